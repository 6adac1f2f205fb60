//! `run`, `eval`, `check` and `explain`: flags, formats and exit codes.

use crate::support::{EVENS, Ended, Folder, PATHS, lamvee, root};
use std::io::{BufRead, BufReader};

fn paths() -> Folder {
    Folder::with(&[("p.lv", PATHS), ("edge.facts", "1\t2\n2\t3\n")])
}

#[test]
fn every_case_gives_its_output_and_exit_code() {
    for case in lamvee_testkit::cases::all() {
        let folder = Folder::with(&[("case.lv", &case.program)]);
        for workers in 1..=3 {
            folder.run(&format!("run case.lv -j {workers} {}", case.flags.join(" "))).meets(&case);
        }
    }
}

#[test]
fn a_named_file_wins_over_a_folder_which_wins_over_from() {
    let program = ("sub/p.lv", "input r(n: int) from \"own.csv\" output r");
    let folder = Folder::with(&[program, ("sub/own.csv", "1"), ("facts/r.jsonl", "[2]"), ("named.tsv", "3")]);
    assert_eq!(folder.run("run sub/p.lv").success(), "r = {1}\n");
    assert_eq!(folder.run("run sub/p.lv -F facts").success(), "r = {2}\n");
    assert_eq!(folder.run("run sub/p.lv -F facts -i r=named.tsv").success(), "r = {3}\n");
    assert_eq!(folder.feed("run sub/p.lv -i r=-", "n\n4\n").success(), "r = {4}\n");
}

#[test]
fn mistakes_have_their_exit_codes() {
    let folder = paths();
    folder.write("bad.csv", "1,2\n3,x\n");
    folder.run("run p.lv").fails(1, "the input `edge` has no file");
    folder.run("run p.lv -i edge=bad.csv").fails(1, "bad.csv:2:3");
    folder.run("run p.lv -i edge=gone.csv").fails(1, "cannot read gone.csv");
    folder.run("run gone.lv").fails(1, "cannot read gone.lv");
    folder.run("check bad.csv").fails(1, "bad.csv:1:1");
    folder.run("run p.lv -i egde=bad.csv").fails(2, "its inputs are edge");
    folder.run("run p.lv -j 0").fails(2, "--workers");
    folder.run("eval 1\\/2").fails(3, "1 and 2 clash");
    assert_eq!(folder.run("check p.lv").success(), "");
    assert_eq!(folder.run("eval -1+3").success(), "2\n");
}

#[test]
fn each_format_of_output() {
    let folder = paths();
    for (flags, expected) in [
        ("", "path = {(1, 2), (1, 3), (2, 3)}\n"),
        ("--count", "path\t3\n"),
        ("--format json", "{\"path\": [[1, 2], [1, 3], [2, 3]]}\n"),
        ("--format csv", "1,2\n1,3\n2,3\n"),
        ("--format tsv --header", "column1\tcolumn2\n1\t2\n1\t3\n2\t3\n"),
    ] {
        assert_eq!(folder.run(&format!("run p.lv -F . {flags}")).success(), expected);
    }
}

#[test]
fn every_kind_of_value_as_json() {
    for (expression, expected) in [
        ("(1, 2.0, \"a\\n\", true, ())", r#"[1, 2.0, "a\n", true, []]"#),
        ("bot", "null"),
        ("(botv, fun x -> x)", r#"[{"botv": true}, {"function": true}]"#),
        ("({'a}, [1], {f = 1})", r#"[{"set": [{"symbol": "a"}]}, {"list": [1]}, {"record": {"f": 1}}]"#),
        ("(freeze (at_most 3), versioned 1 \"x\")", r#"[{"frozen": {"at_most": 3}}, {"versioned": [[1, "x"]]}]"#),
    ] {
        let child = lamvee(root(), &["eval", expression, "--format", "json"]).spawn().unwrap();
        assert_eq!(Ended::of(child).success().trim_end(), expected);
    }
}

#[test]
fn a_failed_run_harms_no_file() {
    let folder = paths();
    assert_eq!(folder.run("run p.lv -F . -D out").success(), "");
    let whole = folder.read("out/path.csv");
    assert_eq!(whole, "1,2\n1,3\n2,3\n");
    folder.write("out/path.facts", &whole);
    for (program, flags, code) in [
        ("output path = {1} \\/ 2", "", 3),
        ("def from n = {n} \\/ from (n + 1) output path = from 0", "--max-facts 1000", 4),
        ("output path = {1} output second = {\"a\\tb\"}", "--format facts", 1),
    ] {
        folder.write("q.lv", program);
        assert_eq!(folder.run(&format!("run q.lv -D out {flags}")).code, code);
        assert_eq!([folder.read("out/path.csv"), folder.read("out/path.facts")], [&*whole; 2]);
        assert_eq!(std::fs::read_dir(folder.path("out")).unwrap().count(), 2);
    }
}

#[test]
fn a_limit_prints_a_lower_bound_and_names_itself() {
    let folder = Folder::with(&[("evens.lv", EVENS)]);
    for (flag, amount) in [("--max-facts", "5000"), ("--timeout", "1"), ("--max-memory", "50M")] {
        let ended = folder.run(&format!("run evens.lv {flag} {amount}"));
        assert!(ended.code == 4 && ended.err.contains(flag), "{} {}", ended.code, ended.err);
        let numbers = ended.out.strip_prefix("evens = {").unwrap().strip_suffix("}\n").unwrap().split(", ");
        assert!(numbers.map(|n| n.parse::<u64>().unwrap()).all(|n| n % 2 == 0));
    }
}

#[test]
fn watch_shows_growth_and_a_closed_pipe_ends_it_quietly() {
    let folder = Folder::with(&[("evens.lv", EVENS), ("state.lv", "output state = {proposal = 5}")]);
    assert_eq!(folder.run("run state.lv --watch").success(), "state = {proposal = 5}\n");
    let mut child = folder.command("run evens.lv --watch").spawn().unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().take(3);
    assert_eq!(lines.map(Result::unwrap).collect::<Vec<_>>(), ["evens += 0", "evens += 2", "evens += 4"]);
    assert_eq!(Ended::of(child).success(), "");
}

#[test]
fn the_profile_gives_the_facts_of_each_line() {
    let ended = paths().run("run p.lv -F . --profile -j 1");
    let facts = |place: &str| ended.err.lines().find(|line| line.contains(place)).unwrap().split_whitespace().nth(2);
    assert_eq!(facts("p.lv:2"), Some("4"), "three paths, and that they are a set: {}", ended.err);
}

#[test]
fn the_profile_of_a_large_program_opens_with_the_rule_that_fanned_out() {
    let chain = String::from_iter(
        (1..=60).map(|n| format!(".decl r{n}(x: number)\nr{n}(x + 1) :- r{}(x), !r0(-x - 1).\n", n - 1)),
    );
    let text = format!(
        ".decl r0(x: number) r0(1).
         .decl tagged(x: number, tag: number) tagged(x, x % 2) :- x = range(0, 2000).
         .decl alike(x: number, y: number)
         alike(x, y) :- tagged(x, t), tagged(y, t), (x * y) % 101 = 1.
         .printsize alike, r60\n{chain}"
    );
    let folder = Folder::with(&[("large.dl", &text)]);
    let short = folder.run("run large.dl --profile -j 1").err;
    let rule = short.lines().position(|line| line.contains("alike, large.dl:4")).expect(&short);
    assert!(
        short.lines().nth(rule + 1).unwrap().contains("tagged, by columns (2): 2000 rows become 2000000"),
        "{short}"
    );
    assert!(short.lines().count() < 35 && short.contains("other lines"), "{short}");
    let full = folder.run("run large.dl --profile=full -j 1").err;
    assert!(full.contains("r60, large.dl") && full.contains("has 2000"), "{full}");
}

#[test]
fn explain_shows_rules_and_draws_them() {
    let folder = paths();
    let text = folder.run("explain p.lv").success();
    assert!(text.contains("recursive") && text.contains(":- path(") && text.contains("p.lv:2"), "{text}");
    let dot = folder.run("explain p.lv --format dot").success();
    assert!(dot.starts_with("digraph") && dot.matches('{').count() == dot.matches('}').count() && dot.contains("->"));
}

#[test]
fn traces_cover_each_stage_and_count_a_commits_work() {
    let folder = paths();
    for line in ["run p.lv -F .", "stream p.lv -F . --retractable"] {
        let ended = Ended::of(folder.command(line).env("RUST_LOG", "info").spawn().unwrap());
        for part in ["elaborate", "lower", "optimize", "load", "commit{number=0 facts=", "rounds="] {
            assert!(ended.err.contains(part), "{part}: {}", ended.err);
        }
    }
}

#[test]
fn help_version_and_completions() {
    let folder = Folder::with(&[]);
    assert!(folder.run("--help").success().contains("Examples:"));
    assert_eq!(folder.run("--version").success(), concat!("lamvee ", env!("CARGO_PKG_VERSION"), "\n"));
    for shell in ["bash", "zsh", "fish"] {
        assert!(folder.run(&format!("completions {shell}")).success().contains("until-final"));
    }
}

#[test]
fn the_format_and_the_header_of_an_input_can_be_stated() {
    let folder =
        Folder::with(&[("p.lv", "input r(left: string, right: string) output r"), ("r.csv", "from,to\nx,y\n")]);
    let piped = "\"a\"\t'=b\n";
    assert_eq!(
        folder.feed("run p.lv -i r=- --input-format facts", piped).success(),
        "r = {(\"\\\"a\\\"\", \"'=b\")}\n"
    );
    assert_eq!(folder.feed("run p.lv -i r=- --input-format tsv", piped).success(), "r = {(\"a\", \"=b\")}\n");
    assert!(folder.feed("run p.lv -i r=-", piped).err.contains("--input-format facts"));
    for flags in ["--input-header", "--input-header=r", "--input-header --input-format facts"] {
        assert_eq!(folder.run(&format!("run p.lv -F . {flags}")).success(), "r = {(\"x\", \"y\")}\n");
    }
    folder.run("run p.lv -F . --input-header=s").fails(2, "no input `s`");
}

#[test]
fn gzip_reads_like_its_content_within_the_same_limit() {
    let packed = |text: &str| {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut packer, text.as_bytes()).unwrap();
        packer.finish().unwrap()
    };
    let folder = Folder::with(&[("p.lv", "input r(a: string) output r")]);
    let run_on = |bytes: &[u8]| {
        std::fs::write(folder.path("r.facts.gz"), bytes).unwrap();
        folder.run("run p.lv -F . --max-memory 60M")
    };
    let two_members = [packed("\"a\"\n"), packed("b,c\n")].concat();
    assert_eq!(run_on(&two_members).success(), "r = {\"\\\"a\\\"\", \"b,c\"}\n");
    run_on(&two_members[..two_members.len() - 5]).fails(1, "cannot read");
    let bomb = run_on(&packed(&"a\n".repeat(1 << 20)).repeat(100));
    assert!(bomb.code == 4 && bomb.err.contains("larger than half the memory limit"), "{bomb:?}");
}
