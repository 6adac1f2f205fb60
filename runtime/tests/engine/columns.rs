//! Named columns, their types, and keys.

use crate::support::{for_most_seeds, for_seeds, limited, printed, run};
use lamvee::{Engine, EngineBuilder, Error, Format, Optimization, Program, Query, Source, Value};
use lamvee_testkit::random::{Dice, Sample, numeric_sample, sample};
use std::collections::BTreeMap;

const EVENT: &str = "input event{id: int, day: date, at: timestamp?, ok: bool, note: string} key id\noutput event";
const EVENTS: &str = "id,day,at,ok,note\n1,2024-02-29,2024-02-29T10:00:00.5Z,true,a\n2,1969-12-31,,false,b\n";

fn loaded(program: &str, format: Format, content: impl Into<Vec<u8>>) -> Result<Engine, Error> {
    let engine = limited(Program::compile(program).unwrap().engine().batch().workers(2)).start()?;
    let source = Source::reader("file", std::io::Cursor::new(content.into())).format(format);
    engine.load(&engine.program().inputs()[0].name.clone(), source)?;
    engine.commit().map(|_| engine)
}

fn written(engine: &Engine, output: &str, format: Format) -> Vec<u8> {
    let mut bytes = Vec::new();
    engine.snapshot(output).unwrap().write(&mut bytes, format, true).unwrap();
    bytes
}

#[test]
fn names_and_types_go_through_every_format() {
    let engine = loaded(EVENT, Format::Csv, EVENTS).unwrap();
    let first = "frozen {at = 1709200800500000, day = 19782, id = 1, note = \"a\", ok = true}";
    assert!(printed(&engine).contains(first), "{}", printed(&engine));
    assert_eq!(String::from_utf8(written(&engine, "event", Format::Csv)).unwrap(), EVENTS);
    let line = r#"{"id": 2, "day": "1969-12-31", "at": null, "ok": false, "note": "b"}"#;
    assert!(String::from_utf8(written(&engine, "event", Format::JsonLines)).unwrap().contains(line));
    for format in [Format::Tsv, Format::Facts, Format::JsonLines, Format::Parquet] {
        assert_eq!(
            printed(&loaded(EVENT, format, written(&engine, "event", format)).unwrap()),
            printed(&engine),
            "{format:?}"
        );
    }
}

#[test]
fn declared_columns_name_tuples_and_pick_fields() {
    let program = format!(
        "{EVENT}
         output next(id, day: date) = {{ (e.id, e.day + 1) | e in event }}
         output picked(note, id) = event
         output none(a, b: date) = {{ (e.id, e.day) | e in event, e.id > 5 }}
         output plain = {{ (e.id, e.day) | e in event }}"
    );
    let engine = loaded(&program, Format::Csv, EVENTS).unwrap();
    for (output, expected) in [
        ("next", "id,day\n1,2024-03-01\n2,1970-01-01\n"),
        ("picked", "note,id\na,1\nb,2\n"),
        ("none", "a,b\n"),
        ("plain", "column1,column2\n1,19782\n2,-1\n"),
    ] {
        assert_eq!(String::from_utf8(written(&engine, output, Format::Csv)).unwrap(), expected);
    }
    assert_eq!(engine.snapshot("next").unwrap().json().to_string(), r#"[[1, "2024-03-01"], [2, "1970-01-01"]]"#);
}

#[test]
fn a_cell_that_is_not_sure_is_an_error_at_its_place() {
    for (format, content, expected) in [
        (Format::Csv, "1,2024-01-01\n2,01/02/2024\n", "two ways\n --> file:2:3"),
        (Format::Csv, "1,2024-02-30\n", "expected a date"),
        (Format::Csv, "1,2024-02-03 10:00\n", "time of day"),
        (Format::JsonLines, "[1, 1704067200000]\n", "days, seconds or milliseconds"),
        (Format::Csv, "1,2024-01-01\n2,2024-01-01\n1,2024-01-01\n2,2024-01-02\n", "same key: id = 2\n --> file:4:1"),
        (Format::JsonLines, "[1, \"2024-01-01\"]\n[1, \"2024-01-02\"]\n", "same key: id = 1\n --> file:2:1"),
    ] {
        let error = loaded("input t(id: int, day: date) key id output t", format, content).unwrap_err().to_string();
        let (message, place) = expected.split_once('\n').unwrap_or((expected, ""));
        assert!(error.contains(message) && error.contains(place), "{error}");
    }
}

#[test]
fn a_key_is_checked_on_columns_that_nothing_reads_and_a_repeated_row_counts_once() {
    let program =
        "import set input t{id: int, n: int, note: string} key id output total = set.sum_by (fun r -> r.n) (freeze t)";
    assert_eq!(printed(&loaded(program, Format::Csv, "2,5,a\n1,5,b\n2,5,a\n").unwrap()), "total = 10\n");
    assert!(loaded(program, Format::Csv, "2,5,a\n1,5,b\n2,5,c\n").unwrap_err().to_string().contains("same key"));
}

#[test]
fn parquet_tells_what_is_wrong_with_a_file() {
    let file = written(&loaded(EVENT, Format::Csv, EVENTS).unwrap(), "event", Format::Parquet);
    for (columns, expected) in [
        ("id: int, when: date", "no column `when`"),
        ("id: string", "has ints, and is declared as `string`"),
        ("at: timestamp", "row 2: the column `at` is empty"),
        ("at: date?", "row 1: the column `at` has a time of day"),
    ] {
        let error =
            loaded(&format!("input t({columns}) output t"), Format::Parquet, file.clone()).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    for length in (0..file.len()).step_by(37) {
        assert!(loaded(EVENT, Format::Parquet, &file[..length]).is_err());
    }
    let wide = loaded("input t(a: int, b: int) output u(a, b) = t", Format::Csv, "1,1\n1,2\n").unwrap();
    let narrow = loaded("input t(a: int) output t", Format::Parquet, written(&wide, "u", Format::Parquet)).unwrap();
    assert!(narrow.take_warnings()[0].message().contains("loses 1 row"));
}

#[test]
fn only_a_retractable_engine_replaces_a_row() {
    let program = Program::compile("input t(id: int, n: int) key id output total = count t").unwrap();
    for builder in [program.engine(), program.engine().batch()] {
        let engine = limited(builder).start().unwrap();
        engine.insert("t", [(1, 1), (2, 1), (1, 1)]).unwrap();
        engine.insert("t", [(2, 1)]).unwrap();
        assert!(matches!(engine.insert("t", [(3, 1), (2, 2)]), Err(Error::Row { row: 1, .. })));
        engine.commit().unwrap();
        assert_eq!(printed(&engine), "total = at_least 2\n");
    }
    let engine = limited(program.engine()).start().unwrap();
    let [mut first, mut second] = [engine.transaction(), engine.transaction()];
    first.insert("t", [(1, 1)]).and_then(|()| second.insert("t", [(1, 2)])).and_then(|()| first.commit()).unwrap();
    assert!(matches!(second.commit(), Err(Error::Row { .. })));
}

#[test]
fn a_key_that_the_stored_rows_do_not_have_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let start = |key: &str| {
        Program::compile(&format!("input t(id: int, ok: bool) {key} output t"))
            .unwrap()
            .engine()
            .retractable()
            .state(folder.path())
            .start()
    };
    let engine = start("").unwrap();
    engine.insert("t", [(1, true), (1, false)]).and_then(|()| engine.commit()).unwrap();
    drop(engine);
    assert!(start("key id").unwrap_err().to_string().contains("To migrate"));
    let engine = start("key ok").unwrap();
    engine.commit().unwrap();
    assert_eq!(printed(&engine), "t = {(1, false), (1, true)}\n");
}

/// The same outputs, on rows that are records and on rows that are tuples.
fn twins() -> [String; 2] {
    let outputs = "import set
        output sums = { (shop, set.sum_by AMOUNT (freeze { r | r in sale, (SHOP) r == shop })) | r in sale, let shop = (SHOP) r }
        output rows = size (freeze { r | r in sale, AMOUNT r > 0.5 })
        output dearest = {(ID) (set.max_by (fun r -> (AMOUNT r, (ID) r, (SHOP) r)) (freeze { r | r in other }))}
        output pairs = { ((ID) a, (ID) b) | a in sale, b in other, (SHOP) a == (SHOP) b }
        def shop_of id = { (SHOP) r | r in sale, (ID) r == id }";
    let columns = "id: int, note: string, shop: string, amount: float";
    let with = |[open, close]: [char; 2], [id, shop, amount]: [&str; 3]| {
        let inputs =
            ["sale", "other"].map(|name| format!("input {name}{open}{columns}{close} key shop, id\n")).concat();
        inputs
            + &outputs
                .replace("AMOUNT", &format!("(fun {amount})"))
                .replace("SHOP", &format!("fun {shop}"))
                .replace("ID", &format!("fun {id}"))
    };
    [
        with(['{', '}'], ["r -> r.id", "{shop} -> shop", "r -> r.amount"]),
        with(['(', ')'], ["(i, _, _, _) -> i", "(_, _, s, _) -> s", "(_, _, _, a) -> a"]).replace(" key shop, id", ""),
    ]
}

#[test]
fn keyed_records_give_what_plain_tuples_do() {
    let [records, tuples] = twins();
    for_seeds(12, |seed| {
        let (mut dice, folder) = (Dice::new(seed), tempfile::tempdir().unwrap());
        let compiler = Program::compiler().without(dice.pick(Optimization::ALL));
        let programs = [compiler.compile(&records).unwrap(), Program::compile(&tuples).unwrap()];
        let start = || limited(programs[0].engine().workers(2).retractable().state(folder.path())).start().unwrap();
        let (mut live, mut model) = (start(), BTreeMap::new());
        for round in 0..5 {
            for _ in 0..8 {
                let (input, shop, id) =
                    (dice.pick(&["sale", "other"]), dice.pick(&["a", "b"]), dice.pick(&[1, 2, 1i64 << 40]));
                let rows =
                    [0, 1].map(|_| Value::from((id, dice.pick(&["x", "y"]), shop, dice.pick(&[0.25, 1.5, 3.0]))));
                match dice.one_in(4) {
                    true => live.remove_keys(input, [(shop, id)]).map(|()| model.remove(&(input, shop, id))).unwrap(),
                    false => {
                        live.insert(input, &rows).map(|()| model.insert((input, shop, id), rows[1].clone())).unwrap()
                    }
                };
            }
            live.commit().unwrap();
            for builder in programs.iter().map(Program::engine).map(EngineBuilder::batch) {
                let batch = limited(builder.workers(2)).start().unwrap();
                model.iter().for_each(|((input, ..), row)| batch.insert(input, [row]).unwrap());
                batch.commit().unwrap();
                assert_eq!(printed(&live), printed(&batch));
            }
            let shops =
                Vec::from_iter(model.keys().filter(|key| (key.0, key.2) == ("sale", 1)).map(|key| key.1.to_owned()));
            assert_eq!(live.query(&Query::new("shop_of 1")).unwrap().value.to(), Some(shops));
            if round == 2 {
                drop(live);
                live = start();
            }
        }
    });
}

#[test]
fn a_key_that_holds_changes_no_answer() {
    for_most_seeds(80, 50, |seed| {
        let Sample { mut program, mut facts } =
            if seed % 4 == 0 { numeric_sample(seed) } else { sample(seed + (9 << 32)) };
        let (mut dice, mut keyed) = (Dice::new(seed), program.clone());
        for input in Program::compile(&program).unwrap().inputs().iter().filter(|own| !own.columns[0].is_optional) {
            let (name, width, mut seen) = (&input.name, 1 + dice.below(input.columns.len()), Vec::new());
            facts
                .get_mut(name.as_str())?
                .retain(|row| !seen.contains(&row[..width].to_vec()) && (seen.push(row[..width].to_vec()), true).1);
            let start = keyed.find(&format!("input {name}("))?;
            let key = Vec::from_iter(input.columns[..width].iter().map(|column| column.name.as_str())).join(", ");
            keyed.insert_str(start + keyed[start..].find(')')? + 1, &format!(" key {key}"));
            let whole = dice
                .pick(&["", "", "\noutput all_@ = @", "\noutput n_@ = size (freeze @)", "\noutput n_@ = count @"])
                .replace('@', name);
            [&mut program, &mut keyed].into_iter().for_each(|text| text.push_str(&whole));
        }
        let patience = std::time::Duration::from_secs(2);
        let expected =
            crate::support::run_within(Program::compile(&program).unwrap().engine().batch(), &facts, patience)?;
        let engine = || Program::compile(&keyed).unwrap().engine().workers(2);
        for builder in [engine().batch(), engine(), engine().retractable()] {
            assert_eq!(run(builder, &facts)?, expected, "{keyed}\n{facts:?}");
        }
        Some(())
    });
}
