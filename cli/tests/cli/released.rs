//! The programs, the flags and the protocol of the releases fa97351 and 29e276d. No test in here, and no case in
//! `released*.cases`, may change.
//!
//! `LAMVEE_RELEASED=BINARY` runs these tests on another binary, to show that they are true of that release.

use crate::support::{Ended, Folder, PATHS};
use std::io::Write;
use std::process::{Command, Stdio};

fn run(folder: &Folder, arguments: &[&str], input: &str) -> Ended {
    let mut command = Command::new(std::env::var_os("LAMVEE_RELEASED").unwrap_or(env!("CARGO_BIN_EXE_lamvee").into()));
    command.current_dir(folder.path("")).args(arguments).env_remove("RUST_LOG");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // It may end without reading.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    Ended::of(child)
}

#[test]
fn its_programs_print_what_they_did() {
    let cases = lamvee_testkit::cases::of_file("released");
    assert!(cases.len() > 20);
    for case in cases {
        let usual = ["run", "p.lv", "--timeout", "120", "--max-memory", "2G"].into_iter();
        let arguments: Vec<&str> = usual.chain(case.flags.iter().map(String::as_str)).collect();
        run(&Folder::with(&[("p.lv", &case.program)]), &arguments, "").meets(&case);
    }
}

#[test]
fn its_commands_and_flags_do_what_they_did() {
    let folder = Folder::with(&[
        ("p.lv", PATHS),
        ("in/edge.facts", "1\t2\n2\t3\n"),
        ("e.csv", "5,6\n"),
        ("hosts", "127.0.0.1:1\n"),
        ("all.lv", crate::support::EVENS),
    ]);
    let off = "specialize,inline,factor,speculate,prune,imply,linearize,fuse,reorder,intersect,masks,stage,renumber,prioritize,trust,replicate";
    let changes = "{\"insert\": \"edge\", \"rows\": [[6, 7]]}\n{\"remove\": \"edge\", \"rows\": [[5, 6]]}\n{\"commit\": true}\n{\"close\": \"edge\"}\n";
    let told = r#"{"commit": 1, "output": "path", "added": [[6, 7]], "removed": [[5, 6]]}"#;
    for (line, input, code, printed) in [
        ("run p.lv -F in -j 2", "", 0, "path = {(1, 2), (1, 3), (2, 3)}\n"),
        ("run p.lv --fact-dir in --workers 1 --count --profile", "", 0, "path\t3\n"),
        (&format!("run p.lv -i edge=e.csv --without {off} --format text"), "", 0, "path = {(5, 6)}\n"),
        ("run p.lv --input edge=- --encoding windows-1251 --format json", "5,6", 0, "{\"path\": [[5, 6]]}\n"),
        ("run p.lv -i edge=e.csv --format csv --header", "", 0, "column1,column2\n5,6\n"),
        ("run p.lv -i edge=e.csv --format tsv", "", 0, "5\t6\n"),
        ("run p.lv -i edge=e.csv --format jsonl", "", 0, "[5, 6]\n"),
        ("run p.lv -i edge=e.csv --watch", "", 0, "path += (5, 6)\n"),
        ("run p.lv -i edge=e.csv -D out", "", 0, ""),
        ("run p.lv -i edge=e.csv --output-dir out --format facts", "", 0, ""),
        ("run p.lv -F in --count --hosts hosts --process 0 --patience 5", "", 0, "path\t3\n"),
        ("run all.lv --max-facts 50 --max-memory 2G --timeout 60", "", 4, "evens = {0"),
        ("run p.lv", "", 1, ""),
        ("run p.lv --no-such-flag", "", 2, ""),
        ("eval 1+1 --until-final --format json", "", 0, "2\n"),
        ("eval top", "", 3, ""),
        ("check p.lv", "", 0, ""),
        ("explain p.lv --format dot", "", 0, "digraph"),
        ("explain p.lv --retractable", "", 0, "path"),
        ("completions bash", "", 0, "lamvee"),
        ("repl p.lv -F in", "def a = 2\n:list\n:explain a\n:forget a\nsize (freeze path)\n:reset\n:quit\n", 0, "\n3\n"),
        ("stream p.lv --retractable -i edge=e.csv", changes, 0, told),
        ("stream p.lv", "{\"insert\": 1}\n", 0, "\"line\": 1}\n{\"commit\": 1, \"done\": true}\n"),
    ] {
        let ended = run(&folder, &Vec::from_iter(line.split(' ')), input);
        assert!(
            ended.code == code && ended.out.contains(printed) && ended.out.is_empty() == printed.is_empty(),
            "{line}: {ended:?}"
        );
    }
    assert_eq!([folder.read("out/path.csv"), folder.read("out/path.facts")], ["5,6\n", "5\t6\n"]);
}

#[test]
fn the_library_of_29e276d_gives_what_it_did() {
    let cases = lamvee_testkit::cases::of_file("released_29e276d");
    assert!(cases.len() > 5);
    for case in cases {
        let arguments = ["run", "p.lv", "--timeout", "120", "--max-memory", "2G"];
        run(&Folder::with(&[("p.lv", &case.program)]), &arguments, "").meets(&case);
    }
}

#[test]
fn the_commands_and_flags_of_29e276d_do_what_they_did() {
    let souffle =
        "#include \"edge.dl\"\n.decl far(a: number)\nfar(b) :- edge(_, b), b > LEAST.\n.output far\n.printsize far";
    let folder = Folder::with(&[
        ("p.lv", PATHS),
        ("optional.lv", "input r(a: int, b: string?) output r"),
        ("p.dl", souffle),
        ("lib/edge.dl", ".decl edge(a: number, b: number)\n.input edge"),
        ("in/edge.facts", "1\t2\n2\t3\n"),
        ("e.csv", "from,to\n5,6\n"),
    ]);
    let transaction = r#"{"transaction": [{"remove": "edge", "rows": [[1, 2]]}, {"insert": "edge", "rows": [{"src": 3, "dst": 4}]}]}"#;
    let rollback = "{\"insert\": \"edge\", \"rows\": [[7, 8]]}\n{\"rollback\": true}\n";
    let query = r#"{"query": "{ y | (x, y) in path }", "with": {"x": 2}}"#;
    let stream = "stream p.lv --retractable --state state -F in";
    for (line, input, code, printed) in [
        ("run p.lv -i edge=e.csv --input-header --without bucket,resume,share,pin", "", 0, "path = {(5, 6)}\n"),
        ("run optional.lv -i r=- --input-format jsonl", "[1, null]", 0, "r = {(1, 'null)}\n"),
        ("run p.dl -F in -D out -I lib -M LEAST=2", "", 0, "far\t1\n"),
        ("run p.dl -F in -D - --include-dir lib --macro LEAST=0", "", 0, "===============\n2\n3\n"),
        ("explain p.lv -F in", "", 0, "path"),
        ("why p.lv path (1,3) -F in --depth 3", "", 0, "(2, 3) in edge"),
        ("why p.lv path (1,3) -F in --format json", "", 0, r#""inputs": {"edge": [[1, 2], [2, 3]]}"#),
        ("why p.lv path (1,3) -F in --format dot", "", 0, "digraph"),
        ("why p.lv path (3,1) -F in", "", 1, ""),
        (stream, transaction, 0, r#""added": [[2, 4], [3, 4]], "removed": [[1, 2], [1, 3]]}"#),
        (stream, query, 0, "{\"answer\": {\"set\": [3, 4]}, \"as_of\": 2}\n"),
        (stream, r#"{"why": "path", "row": [3, 4]}"#, 0, r#"{"answer": {"inputs": {"edge": [[3, 4]]}"#),
        (stream, rollback, 0, "{\"commit\": 4, \"done\": true}\n{\"commit\": 5, \"done\": true}\n"),
    ] {
        let ended = run(&folder, &Vec::from_iter(line.split(' ')), input);
        assert!(ended.code == code && ended.out.contains(printed), "{line}: {ended:?}");
    }
    assert_eq!(folder.read("out/far.csv"), "3\n");
}
