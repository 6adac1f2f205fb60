//! Reading files as people save them, and reading back what we write.

use crate::support::{for_seeds, mutated};
use lamvee::{Engine, Error, Format, Format::*, Program, Source, Value};
use lamvee_testkit::random::Dice;

const PRICES: &str = "name: string, count: int, price: float";
const CLEAN: &str = r#"{("café", 2, 1.5), ("tea", -30, 20.0)}"#;

fn engine(columns: &str) -> Engine {
    Program::compile(&format!("input r({columns}) output r")).unwrap().engine().batch().workers(2).start().unwrap()
}

fn load(columns: &str, format: Format, bytes: impl Into<Vec<u8>>) -> Result<Engine, Error> {
    let engine = engine(columns);
    engine.load("r", Source::reader("file", std::io::Cursor::new(bytes.into())).format(format))?;
    engine.commit().map(|_| engine)
}

fn read(columns: &str, format: Format, bytes: impl Into<Vec<u8>>) -> String {
    load(columns, format, bytes).map_or_else(|why| why.to_string(), |engine| engine.snapshot("r").unwrap().to_string())
}

#[test]
fn ordinary_variations_give_the_clean_files_rows() {
    for (format, text) in [
        (Csv, "café,2,1.5\ntea,-30,20\n"),
        (Csv, "\u{feff}café,2,1.5\r\ntea,-30,20"),
        (Csv, "café,2,1.5\rtea,-30,20\r"),
        (Csv, "\n\ncafé,2,1.5\n,,\n  \ntea,-30,20\n\n"),
        (Csv, "name,count,price\ncafé,2,1.5\ntea,-30,20\n"),
        (Csv, "PRICE,note,Name,Count\n1.5,\"two\nlines\",café,2\n20,,tea,-30\n"),
        (Csv, "Prices in May\n\nname,count,price\ncafé,2,1.5\ntea,-30,20\n"),
        (Csv, "name;count;price\ncafé;2;1,5\ntea;-30;20\n"),
        (Csv, "café;2;1,5\ntea;-30;20,0\n"),
        (Csv, "sep=;\ncafé;2;1.5\ntea;-30;20\n"),
        (Csv, "café, 2, 1.5\ntea, -30, 2e1\n"),
        (Csv, "\"café\",\"2\",\"1,5\"\n\"tea\",\"-30\",\"20\"\n"),
        (Csv, "café,2,1.5,,\ntea,-30,20,,\n"),
        (Tsv, "name\tcount\tprice\r\ncafé\t2\t1.5\r\ntea\t-30\t20\r\n"),
        (Facts, "café\t2\t1.5\r\ntea\t-30\t20\r\n"),
        (JsonLines, "[\"café\", 2, 1.5]\r\n\r\n{\"price\": 20, \"name\": \"tea\", \"count\": -30, \"x\": null}"),
        (Csv, "café,2.0,1.5\ntea,-30.00,20\n"),
        (Csv, "café\t2\t1.5\ntea\t-30\t20\n"),
        (JsonLines, "[\"café\", \"2\", \"1.5\"]\n[\"tea\", -30.0, 20]"),
        (Json, "[[\"caf\\u00e9\", 2, 1.5],\n [\"tea\", -30, 20]]"),
    ] {
        assert_eq!(read(PRICES, format, text), CLEAN, "{text:?}");
        let units = || "\u{feff}".encode_utf16().chain(text.trim_start_matches('\u{feff}').encode_utf16());
        assert_eq!(read(PRICES, format, units().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), CLEAN, "{text:?}");
        assert_eq!(read(PRICES, format, units().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), CLEAN, "{text:?}");
    }
}

#[test]
fn facts_are_verbatim_but_for_line_ends() {
    let text = "\"a\"\t'=b \r\nsrc\tdst\r\n";
    assert_eq!(read("src: string, dst: string", Facts, text), r#"{("\"a\"", "'=b "), ("src", "dst")}"#);
    assert_eq!(read("a: int, b: int", Facts, "1 2\n3   4\n"), "{(1, 2), (3, 4)}");
}

#[test]
fn a_code_page_is_read_with_a_warning_or_as_stated() {
    let guessed = load(PRICES, Csv, b"caf\xe9,2,1.5\ntea,-30,20\n").unwrap();
    assert_eq!(guessed.snapshot("r").unwrap().to_string(), CLEAN);
    assert!(guessed.take_warnings()[0].message().contains("Windows-1252"));

    // In Shift JIS, the second byte of a character can be a backslash.
    let misread = load("word: string", JsonLines, b"[\"\x95\\\"]\n").unwrap_err();
    assert!(misread.to_string().contains("--encoding"), "{misread}");

    let stated = engine("word: string");
    stated.load("r", Source::reader("file", &b"\xe4\xe0\n"[..]).encoding("windows-1251")).unwrap();
    stated.commit().unwrap();
    assert_eq!((stated.snapshot("r").unwrap().to_string(), stated.take_warnings()), (r#"{"да"}"#.to_owned(), vec![]));
}

#[test]
fn what_is_wrong_is_an_error_with_its_place() {
    for (format, text, place, cause) in [
        (Csv, "a,1,1\nb,1.5,1\n", "file:2:3", "expected an int in the column `count`"),
        (Csv, "a,1,1\nb,9223372036854775808,1\n", "file:2:3", "64 bits"),
        (Csv, "a,1,1\r\nb,2\r\n", "file:2:1", "the column `price` is missing"),
        (Csv, "a,1,1\nb,2,3,4\n", "file:2:7", "expected 3 columns"),
        (Csv, "a,1,1\n\"b,2,3\n", "file:2:1", "never closed"),
        (Csv, "a,1,1.5\nb,2,\"1,234\"\n", "file:2:5", "thousands"),
        (Csv, "a,1,1\nb,2,NaN\n", "file:2:5", "finite"),
        (Csv, "name,count,cost\na,1,1\n", "file:1:1", "lacks the column `price`"),
        (Facts, "a 1 1\n", "file:1:1", "spaces where tabs"),
        (JsonLines, "[\"a\", 1, 1]\n[\"a\", 1.5, 1]\n", "file:2:1", "the column `count`"),
        (JsonLines, "[\"a\", 9223372036854775808, 1]\n", "file:1:1", "64-bit"),
        (Csv, "a,1,1\nb,,1\n", "file:2:3", "declare `count: int?`"),
        (Csv, "a;1.000;1\n", "file:1:3", "expected an int"),
        (Csv, "a;1;2\nb;1;1.234\n", "file:2:5", "thousands"),
        (JsonLines, "[\"a\", null, 1]", "file:1:1", "declare `count: int?`"),
        (JsonLines, "{\"name\": \"a\", \"count\": 1, \"price\": 1, \"count\": 2}", "file:1:", "`count` is there twice"),
        (JsonLines, "{\"Name\": \"a\", \"NAME\": \"b\", \"count\": 1, \"price\": 1}", "file:1:", "given twice"),
        (JsonLines, "[\"a\", 1, 1\n", "file:1:10", "JSON"),
    ] {
        let shown = read(PRICES, format, text);
        assert!(shown.contains(place) && shown.contains(cause), "{text:?}: {shown}");
    }
}

#[test]
fn a_large_file_is_read_in_parts_with_every_row_and_the_right_line() {
    let number = |row: i64| (row * 7919 % 19, 10i64.pow((row % 19) as u32) + row);
    let text: String = (0..60_000).map(number).map(|(a, b)| format!("{a}\t{b}\n")).collect();
    let mut expected: Vec<(i64, i64)> = (0..60_000).map(number).collect();
    expected.sort();
    expected.dedup();
    assert!(load("a: int, b: int", Facts, text.clone()).unwrap().snapshot("r").unwrap().to() == Some(expected));
    assert!(read("a: int, b: int", Facts, text + "1\t2x\n").contains("file:60001:3"));
}

const TEXTS: &str = "left: string, right: string";

#[test]
fn where_two_readings_fit_the_doubt_is_named() {
    for (columns, format, text, rows, doubt) in [
        (TEXTS, Csv, "f(a,b)\tg\n", r#"{("f(a,b)", "g")}"#, Some("its commas would fit too")),
        (TEXTS, Csv, "f(a,b)\tg\nh\ti\n", r#"{("f(a,b)", "g"), ("h", "i")}"#, None),
        (TEXTS, Csv, "\"a\" b\tg\n", r#"{("\"a\" b", "g")}"#, None),
        (TEXTS, Csv, "\"a\"\tg\n", r#"{("a", "g")}"#, Some("this quote is taken off")),
        (TEXTS, Csv, "a,b;c\n", r#"{("a", "b;c")}"#, Some("its semicolons would fit too")),
        (TEXTS, Csv, "\"a\tb\",c\n", r#"{("a\tb", "c")}"#, None),
        (TEXTS, Tsv, "\"a\"\tb,c\n", r#"{("a", "b,c")}"#, None),
        ("a: string", Facts, "x\r\n\r\ny\r\n", r#"{"", "x", "y"}"#, Some("the empty string")),
        ("a: string", Facts, "x\r\ny\r\n", r#"{"x", "y"}"#, None),
        ("name: string, x: float", Csv, "a;1.234\nb;0.5\n", r#"{("a", 1.234), ("b", 0.5)}"#, None),
        (TEXTS, JsonLines, "[12345678901234567890123, 1.10]", r#"{("12345678901234567890123", "1.10")}"#, None),
    ] {
        let engine = load(columns, format, text).unwrap_or_else(|why| panic!("{text:?}: {why}"));
        assert_eq!(engine.snapshot("r").unwrap().to_string(), rows, "{text:?}");
        let told = engine.take_warnings();
        assert_eq!(told.len(), usize::from(doubt.is_some()), "{text:?}: {told:?}");
        assert!(doubt.is_none_or(|doubt| told[0].message().contains(doubt)), "{text:?}: {told:?}");
    }
}

#[test]
fn utf_8_wins_over_a_stated_code_page() {
    let engine = engine("word: string");
    engine.load("r", Source::reader("file", "café\n".as_bytes()).encoding("latin1")).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("r").unwrap().to_string(), r#"{"café"}"#);
    assert!(engine.take_warnings()[0].message().contains("valid UTF-8"));
}

#[test]
fn an_optional_column_holds_null_and_writes_it_back_empty() {
    let (columns, expected) = ("id: int, age: int?, note: string?", r#"{(1, 30, ""), (2, 'null, 'null)}"#);
    for (format, text) in [
        (Csv, "id,age,note\n1,30.0,\"\"\n2,,\n"),
        (Csv, "1,30,\"\"\n2,NULL,\n"),
        (JsonLines, "[1, 30, \"\"]\n[2, null, null]"),
        (JsonLines, "[1, 30, \"\"]\n{\"id\": 2}"),
    ] {
        let engine = load(columns, format, text).unwrap();
        assert_eq!(engine.snapshot("r").unwrap().to_string(), expected, "{text:?}");
        assert_eq!(written(&engine, Csv, false).unwrap(), b"1,30,\"\"\n2,,\n");
    }
}

fn written(engine: &Engine, format: Format, header: bool) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    engine.snapshot("r")?.write(&mut bytes, format, header).map(|()| bytes)
}

#[test]
fn formulas_stay_text_in_a_spreadsheet() {
    let engine = load("s: string, n: int", JsonLines, "[\"=1+1\", -1]\n[\"@x\", 2]\n[\"'-\", 3]").unwrap();
    assert_eq!(written(&engine, Csv, false).unwrap(), b"''-,3\n'=1+1,-1\n'@x,2\n");
    assert_eq!(written(&engine, Facts, false).unwrap(), b"'-\t3\n=1+1\t-1\n@x\t2\n");
}

#[test]
fn what_we_write_reads_back_unchanged() {
    let pieces = [
        "",
        " ",
        "a",
        "b",
        "c",
        "é",
        "\"",
        "'",
        ",",
        ";",
        "\t",
        "\n",
        "\r",
        "=",
        "-",
        "1",
        "|",
        "\u{feff}",
        "\0",
        "[",
        "sep=",
        "column1",
        "PK\u{3}\u{4}",
    ];
    for_seeds(1500, |seed| {
        let mut dice = Dice::new(seed);
        let kinds: Vec<&str> = (0..1 + dice.below(3))
            .map(|_| dice.pick(&["string", "string", "int", "float", "string?", "int?"]))
            .collect();
        let columns: Vec<String> = kinds.iter().zip('x'..).map(|(kind, name)| format!("{name}: {kind}")).collect();
        let (columns, rows) = (columns.join(", "), dice.below(4));
        let mut cell = |kind: &&str| match *kind {
            "int?" | "string?" if dice.one_in(2) => Value::Symbol("null".to_owned()),
            "int" | "int?" => Value::Int(dice.pick(&[0, -1, 1234, i64::MAX, i64::MIN])),
            "float" => Value::Float(dice.pick(&[1.234, -0.5, 1e300, 5e-324, 123.0])),
            _ => Value::Str((0..dice.below(3)).map(|_| dice.pick(&pieces)).collect()),
        };
        let original = engine(&columns);
        original.insert("r", (0..rows).map(|_| Value::tuple(kinds.iter().map(&mut cell)))).unwrap();
        original.commit().unwrap();
        let (format, expected) = (dice.pick(Format::ALL), original.snapshot("r").unwrap().to_string());
        match written(&original, format, dice.one_in(2)) {
            Ok(bytes) => {
                assert_eq!(
                    read(&columns, format, &bytes[..]),
                    expected,
                    "{format:?} {:?}",
                    String::from_utf8_lossy(&bytes)
                )
            }
            Err(error) => assert!(format == Facts && error.to_string().contains("cannot hold"), "{error}"),
        }
    });
}

#[test]
fn mutated_files_never_panic() {
    let samples = [
        (Csv, "Title\nname;count;price\n\"a\"\"\nb\";1;2,5\r\né;2;3\n"),
        (Tsv, "a\t1\t2.5\n\"b\"\t2\t3\n"),
        (Facts, "12345678\t123456789012\t2\n1\t2\t3\n"),
        (JsonLines, "[\"é\", 1, 2.5]\n{\"name\": \"b\", \"count\": 1, \"price\": 2}\n"),
        (Json, "[[\"é\", 1, 2.5],\n [\"b\", 2, 3]]"),
    ];
    let pieces: [&[u8]; 12] = [
        b"\"",
        b",",
        b"\t",
        b"\r",
        b"\n",
        b"\0",
        b"\xff\xfe",
        b"\xef\xbb\xbf",
        "é".as_bytes(),
        b"[",
        b" ",
        b"9999999999",
    ];
    let engines = [PRICES, "a: int, b: int, c: int", "name: string"].map(engine).map(std::panic::AssertUnwindSafe);
    for_seeds(20_000, |seed| {
        let mut dice = Dice::new(seed);
        let (format, text) = dice.pick(&samples);
        let source = Source::reader("file", std::io::Cursor::new(mutated(text.as_bytes(), &pieces, &mut dice)));
        let source = if dice.one_in(4) { source } else { source.format(format) };
        let outcome = engines[dice.below(3)].load("r", source);
        assert!(outcome.as_ref().err().is_none_or(|error| error.to_string().contains("--> file:")), "{outcome:?}");
    });
}

/// Several blocks of rows, with `middle` far into them.
fn long_file(head: &str, row: impl Fn(usize) -> String, middle: &str) -> String {
    let rows = |range: std::ops::Range<usize>| range.map(&row).collect::<String>();
    format!("{head}{}{middle}{}", rows(0..50_000), rows(50_000..70_000))
}

#[test]
fn a_large_file_gives_each_row_once_whatever_comes_late_in_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("r.csv");
    let long = "x".repeat(600_000);
    for (middle, name) in [
        (String::new(), None),
        ("\n\n-1,é\r\n".to_owned(), Some("é")),
        ("-1,\"two\n7,lines\"\n".to_owned(), Some("two\n7,lines")),
        (format!("-1,{long}\n"), Some(&long[..])),
    ] {
        let text = long_file("count,name\n", |n| format!("{n},name {}\n", n / 3), &middle);
        std::fs::write(&path, text.trim_end()).unwrap();
        let rows = (0..70_000).map(|n| (format!("name {}", n / 3), n));
        let mut expected: Vec<(String, i64)> = rows.chain(name.map(|name| (name.to_owned(), -1))).collect();
        expected.sort();
        let from_file = engine("name: string, count: int");
        from_file.load("r", Source::file(&path)).unwrap();
        from_file.commit().unwrap();
        for engine in [from_file, load("name: string, count: int", Csv, text).unwrap()] {
            assert!(engine.snapshot("r").unwrap().to() == Some(expected.clone()), "{middle:.20}");
        }
    }
}

#[test]
fn a_bad_row_far_into_a_large_file_is_told_with_its_line() {
    let text = long_file("", |n| format!("{n}\t{n}\n"), "1\tx\n");
    assert!(read("a: int, b: int", Facts, text).contains("file:50001:3"));
}

#[test]
fn a_column_that_nothing_reads_is_still_checked_and_changes_no_count() {
    let program = Program::compile(
        "input r(name: string, note: string, count: int)
         input s(name: string, note: string)
         output names = { name | (name, _, _) in r }
         output rows = size (freeze s)",
    );
    let engine = program.unwrap().engine().batch().start().unwrap();
    let file = |text: &'static str| Source::reader("file", text.as_bytes()).format(Facts);
    assert!(engine.load("r", file("a\tb\tc\n")).is_err());
    engine.load("r", file("a\tb\t1\nc\td\t2\n")).unwrap();
    engine.load("s", file("a\tb\na\tc\n")).unwrap();
    engine.commit().unwrap();
    assert_eq!(crate::support::printed(&engine), "names = {\"a\", \"c\"}\nrows = 2\n");
}

#[test]
fn columns_give_the_rows_that_tuples_do_or_none() {
    use lamvee::Cells;
    let counts: Vec<i64> = (0..100_000).map(|n| n << (n % 40)).collect();
    let names: Vec<String> = (0..100_000).map(|n| format!("n{}", n / 3)).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let mut prices: Vec<Value> = (0..100_000).map(Value::Int).collect();
    let [by_rows, by_columns] = [engine(PRICES), engine(PRICES)];
    by_rows.insert("r", (0..100_000).map(|at| (names[at], counts[at], &prices[at]))).unwrap();
    by_columns.insert_columns("r", &[Cells::Strings(&names), Cells::Ints(&counts), Cells::Values(&prices)]).unwrap();

    prices[70_000] = Value::Bot;
    let bad_row = |columns: &[Cells<'_>]| match by_columns.insert_columns("r", columns) {
        Err(Error::Row { row, .. }) => row,
        other => panic!("{other:?}"),
    };
    assert_eq!(bad_row(&[Cells::Strings(&names), Cells::Ints(&counts), Cells::Values(&prices)]), 70_000);
    assert_eq!(bad_row(&[Cells::Strings(&["x"; 3]), Cells::Ints(&[1, 2]), Cells::Ints(&[1; 3])]), 2);
    assert_eq!(bad_row(&[Cells::Strings(&["x"])]), 0);
    let [expected, found] =
        [by_rows, by_columns].map(|engine| engine.commit().and_then(|_| engine.snapshot("r")).unwrap().value());
    assert!(expected == found);
}

#[test]
fn an_output_lends_its_columns_where_it_is_a_table() {
    let columns = |expression: &str| {
        let source = format!("input r(name: string, n: int) output it = {expression}");
        let engine = Program::compile(&source).unwrap().engine().batch().start().unwrap();
        engine.insert("r", [("b", -1), ("a", i64::MAX)]).unwrap();
        engine.commit().unwrap();
        engine.snapshot("it").unwrap().with_columns(|columns| format!("{columns:?}"))
    };
    assert_eq!(columns("r").unwrap(), r#"[Strings(["a", "b"]), Ints([9223372036854775807, -1])]"#);
    assert_eq!(
        columns("{ (n > 0, at_most 1) | (_, n) in r }").unwrap(),
        "[Values([Bool(false), Bool(true)]), Values([AtMost(Int(1)), AtMost(Int(1))])]"
    );
    assert_eq!(columns("{ if n > 0 then (n, n, n) else (n, name) | (name, n) in r }"), None);
    assert_eq!(columns("{ [n] | (_, n) in r }"), None);
    assert_eq!(columns("size (freeze r)"), None);
}

#[test]
fn strings_that_begin_alike_print_in_order() {
    for_seeds(20, |seed| {
        let dice = &mut Dice::new(seed);
        let pieces = ["", "\0", "a", "é", "java.lang.", "12345678"];
        let text = |_| (0..6).map(|_| pieces[dice.below(pieces.len())]).collect::<String>();
        let texts: std::collections::BTreeSet<String> = (0..3_000).map(text).collect();
        let engine = engine("text: string");
        engine.insert("r", texts.iter().rev().map(String::as_str)).unwrap();
        engine.commit().unwrap();
        assert!(engine.snapshot("r").unwrap().to::<Vec<String>>() == Some(Vec::from_iter(texts)));
    });
}

fn warnings(columns: &str, format: Format, text: &str) -> Vec<String> {
    load(columns, format, text).unwrap().take_warnings().iter().map(|found| found.message().to_owned()).collect()
}

#[test]
fn rows_that_only_an_undeclared_column_tells_apart_are_counted() {
    let sale = "shop: int, amount: float";
    // The last row is simply there twice.
    let rows = [(1, "7", "5"), (2, "7", "5.0"), (3, "07", "5"), (4, "8", "5"), (4, "8", "5")];
    let csv: String = rows.iter().map(|(id, shop, amount)| format!("{amount},{id},{shop}\n")).collect();
    let json = rows.map(|(id, shop, amount)| format!(r#"{{"id": {id}, "shop": "{shop}", "amount": {amount}}}"#));
    let expected = ["`r` loses 2 rows of file: only a column that is not declared tells them from others"];
    assert_eq!(warnings(sale, Csv, &format!("amount,id,shop\n{csv}")), expected);
    assert_eq!(warnings(sale, JsonLines, &json.join("\n")), expected);
    assert_eq!(warnings(sale, Json, &format!("[{}]", json.join(","))), expected);
    assert_eq!(warnings("id: int, shop: int", Csv, &format!("amount,id,shop\n{csv}")), [""; 0]);

    // In blocks, and again as a whole once a block has a quote.
    let long: String = (0..100_000).map(|id| format!("{id},{},1\n", id % 1_000)).collect();
    for end in ["", "\"0\",0,1\n"] {
        assert!(warnings(sale, Csv, &format!("id,shop,amount\n{long}{end}"))[0].contains("loses 99000 rows"));
    }
}

#[test]
fn a_misspelt_key_of_an_optional_column_is_warned_of() {
    let columns = "id: int, until: int?";
    assert!(warnings(columns, JsonLines, r#"{"id": 1, "untill": 9}"#)[0].contains("the key `untill`"));
    assert_eq!(warnings(columns, JsonLines, r#"{"id": 1, "note": 9}"#), [""; 0]);
}

#[test]
fn gzip_may_be_padded_with_zeros() {
    let packed = |text: &str| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    assert_eq!(read("n: int", Csv, [packed("1\n"), vec![0; 3], packed("2\n"), vec![0; 20_000]].concat()), "{1, 2}");
    assert!(load("n: int", Csv, [packed("1\n"), vec![0, 0, 7]].concat()).is_err());
}

#[test]
fn an_encoding_may_have_the_name_that_python_gives_it() {
    for (name, bytes, expected) in [
        ("latin_1", &b"\xe9"[..], "é"),
        ("latin-1", b"\xe9", "é"),
        ("utf_8_sig", b"\xef\xbb\xbf\xc3\xa9", "é"),
        ("UTF_16_LE", b"\xe9\0", "é"),
        ("utf-16-be", b"\0\xe9", "é"),
        ("mac_roman", b"\x8e", "é"),
        ("iso8859_2", b"\xb3", "ł"),
        ("koi8_r", b"\xc4", "д"),
        ("cp932", b"\x82\xa0", "あ"),
        ("euc_kr", b"\xb0\xa1", "가"),
    ] {
        let engine = engine("text: string");
        engine.load("r", Source::reader("file", bytes).encoding(name)).and_then(|()| engine.commit()).unwrap();
        assert_eq!(engine.snapshot("r").unwrap().to::<Vec<String>>().unwrap(), [expected], "{name}");
    }
}
