//! The files and flags of Soufflé programs.

use crate::support::Folder;

const PATHS: &str = ".decl edge(a: number, b: number) .input edge
.decl unused(a: number) .input unused
.decl path(a: number, b: number) .output path .printsize path
path(a, b) :- edge(a, b) ; path(a, c), edge(c, b).";

#[test]
fn the_folders_are_the_current_one_unless_flags_name_others() {
    let folder = Folder::with(&[
        ("p.dl", PATHS),
        ("edge.facts", "1\t2\r\n\r\n2\t-3"),
        ("in/edge.facts", "7\t8\n"),
        ("e.csv", "a,b\n5,6\n"),
    ]);
    assert_eq!(folder.run("run p.dl").success(), "path\t3\n");
    assert_eq!(folder.read("path.csv"), "1\t-3\n1\t2\n2\t-3\n");
    assert_eq!(folder.run("run p.dl -F in -D out").success(), "path\t1\n");
    assert_eq!(folder.read("out/path.csv"), "7\t8\n");
    let frame = "===============";
    assert_eq!(
        folder.run("run p.dl -F in -D -").success(),
        format!("---------------\npath\na\tb\n{frame}\n7\t8\n{frame}\npath\t1\n")
    );
    assert_eq!(folder.run("run p.dl -i edge=e.csv --format text").success(), "path = {(5, 6)}\n");
    folder.run("run p.dl -F out").fails(1, "there is no file out/edge.facts");
}

#[test]
fn directives_say_how_files_are_spelled() {
    let program = r#".type R = [s: symbol, n: unsigned]
        .decl a(r: R, x: float) .input a(filename="a.txt", delimiter=",", headers=true, columns="2:0")
        .decl b(s: symbol, t: symbol) .input b(IO=stdin, rfc4180=true)
        .output a(filename="a.out", delimiter=";", headers=true)
        .output b(rfc4180=true)
        .output a(compress=true)"#;
    let again = r#".type R = [s: symbol, n: unsigned] .decl a(r: R, x: float) .input a(filename="a.csv.gz") .output a(IO=stdout)"#;
    let folder =
        Folder::with(&[("p.dl", program), ("q.dl", again), ("a.txt", "x,skipped,r\n1e3,?,[w, 0x10]\n-inf,,nil\n")]);
    folder.feed("run p.dl", "\"two\nlines, too\",\n").success();
    assert_eq!(folder.read("a.out"), "r;x\nnil;-inf\n[w, 16];1000\n");
    assert_eq!(folder.read("b.csv"), "\"two\nlines, too\",\"\"\n");
    assert!(folder.run("run q.dl").success().contains("=\nnil\t-inf\n[w, 16]\t1000\n="));
}

#[test]
fn a_bad_row_is_told_with_its_place_and_nothing_is_written() {
    for (facts, message) in [
        ("1\t2\n3\n", "expected 2 fields, found 1"),
        ("1\t2\n3\t2147483648\n", "this is no `number`, which the column `b` holds"),
        ("1\t2\r3\t4\r", "end in a carriage return alone"),
        ("1\t2\n3\t4x\n", "edge.facts:2:3"),
    ] {
        let folder = Folder::with(&[("p.dl", PATHS), ("edge.facts", facts)]);
        folder.run("run p.dl").fails(1, message);
        assert!(!folder.path("path.csv").exists());
    }
    let ended = Folder::with(&[("p.dl", PATHS), ("edge.facts", "1\t2\t3\n")]).run("run p.dl");
    assert!(ended.out == "path\t1\n" && ended.err.contains("are left out"), "{ended:?}");
}

#[test]
fn includes_are_found_and_errors_point_into_them() {
    let folder = Folder::with(&[
        ("p.dl", "#include \"n.dl\"\n.include \"n.dl\"\n#include <facts/f.dl>\n.printsize n"),
        ("lib/n.dl", "// Old line ends.\r.once\r#define NUMBER number\r.decl n(x: NUMBER)"),
        ("lib/facts/f.dl", "#include \"../n.dl\"\nn(range(0, MANY))."),
        ("loop.dl", "#include \"loop.dl\""),
    ]);
    assert_eq!(folder.run("run p.dl -I lib -M MANY=4").success(), "n\t4\n");
    folder.run("check p.dl -I lib").fails(1, "lib/facts/f.dl:2:12");
    folder.run("check loop.dl").fails(1, "nested 200 deep");
}

#[test]
fn a_stream_takes_rows_back_and_answers_queries() {
    let folder = Folder::with(&[("p.dl", PATHS), ("edge.facts", "1\t2\n2\t3\n")]);
    let requests =
        "{\"remove\": \"edge\", \"rows\": [[1, 2]]}\n{\"commit\": true}\n{\"query\": \"{ b | (2, b) in path }\"}\n";
    let answers = folder.feed("stream p.dl --retractable", requests).success();
    assert!(answers.contains(r#""removed": [[1, 2], [1, 3]]"#) && answers.contains(r#"{"set": [3]}"#), "{answers}");
}

#[test]
fn a_size_is_printed_under_its_name() {
    let folder = Folder::with(&[("p.dl", ".decl a(x: number) a(1). .printsize a(name=\"total\")")]);
    assert_eq!(folder.run("run p.dl").success(), "total\t1\n");
}

#[test]
fn a_stream_keeps_standard_input_for_its_requests() {
    let folder = Folder::with(&[("p.dl", ".decl a(x: number) .input a(IO=stdin) .output a")]);
    folder.feed("stream p.dl", "{\"commit\": true}\n").fails(2, "no input can be read from there");
}

#[test]
fn rows_go_through_json_and_sqlite_unchanged() {
    let types = r#".type R = [n: number, next: R] .decl a(s: symbol, u: unsigned, x: float, r: R)"#;
    let rows = "it's \"quoted\" \\ é\t4294967295\t0.5\t[1, [-2, nil]]\n";
    for options in
        ["IO=jsonfile", "IO=jsonfile, format=object", r#"IO=sqlite, dbname="a.db", name="x'; DROP TABLE \"y""#]
    {
        let (write, read) =
            (format!("{types} .input a .output a({options})"), format!("{types} .input a({options}) .output a"));
        let folder = Folder::with(&[("write.dl", &write), ("read.dl", &read), ("a.facts", rows)]);
        // The second run replaces what the first has written.
        for program in ["write.dl", "write.dl", "read.dl"] {
            folder.run(&format!("run {program}")).success();
        }
        assert_eq!(folder.read("a.csv"), rows, "{options}");
    }
}

#[test]
fn json_comes_from_standard_input_and_its_mistakes_have_a_place() {
    let folder = Folder::with(&[
        ("p.dl", ".decl a(s: symbol, n: number) .input a(IO=json) .output a(IO=json, format=object)"),
        ("q.dl", ".decl a(n: number) .input a(IO=sqlite) .output a"),
        ("a.sqlite", "no database"),
    ]);
    let printed: serde_json::Value = serde_json::from_str(&folder.feed("run p.dl", r#"[["x", 1]]"#).success()).unwrap();
    assert_eq!(printed, serde_json::json!([{"s": "x", "n": 1}]));
    for input in ["[[\"x\", 1],\n[\"y\"]]", "[[\"x\", 1],\n[\"y\", 1.5]]", "[[\"x\", 1],\n[\"y\", 2147483648]]", "[\n["]
    {
        folder.feed("run p.dl", input).fails(1, ":2:");
    }
    folder.run("run q.dl").fails(1, "a.sqlite");
}

#[test]
fn why_takes_a_float_in_the_word_size_of_its_program() {
    let folder =
        Folder::with(&[("p.dl", ".decl a, b(n: number, x: float) .output b a(1, 0.1). b(n + 1, x) :- a(n, x).")]);
    for size in [32, 64] {
        let derivation = folder.run(&format!("why p.dl b (2,0.1) --word-size {size}")).success();
        assert!(derivation.contains("a(1, 0.1"), "{derivation}");
    }
}
