//! `why` on the command line, in the REPL and in a stream.

use crate::support::{Ended, Folder, PATHS, lamvee, root};

fn folder() -> Folder {
    Folder::with(&[
        ("p.lv", PATHS),
        ("edge.facts", "1\t2\n2\t3\n3\t4\n"),
        ("top.lv", "input edge(a: int, b: int)\noutput it = for (x, _) in edge -> x / 3"),
    ])
}

#[test]
fn a_chain_reads_as_a_chain_in_each_format() {
    let (folder, rule) = (folder(), PATHS.lines().last().unwrap().trim());
    let text = format!(
        "(1, 3) in path\n│  by p.lv:2: {rule}\n│  with x = 1, y = 2, z = 3\n├─ (1, 2) in edge\n(2, 3) in path\n│  by p.lv:2\n└─ (2, 3) in edge\n"
    );
    assert_eq!(folder.run("why p.lv path (1,3) -F .").success(), text);
    assert_eq!(
        folder
            .feed("repl p.lv -F .", ":why path (1, 3)\n")
            .out
            .lines()
            .filter(|line| line.ends_with("in edge"))
            .count(),
        2
    );

    let json: serde_json::Value =
        serde_json::from_str(&folder.run("why p.lv path (1,3) -F . --format json").success()).unwrap();
    assert_eq!(json["inputs"], serde_json::json!({"edge": [[1, 2], [2, 3]]}));
    assert_eq!(json["tree"][0]["with"]["y"], "2");
    assert_eq!(json["tree"][json["tree"][0]["because"][0].as_u64().unwrap() as usize]["kind"], "input");
    assert_eq!(folder.run("why p.lv path (1,3) -F . --format dot").success().matches(" -> ").count(), 3);
}

#[test]
fn what_cannot_be_explained_has_its_exit_code() {
    let folder = folder();
    folder.run("why p.lv path (3,1) -F .").fails(1, "(3, 1) is not in `path`");
    folder.run("why p.lv road (1,2) -F .").fails(1, "its outputs are path");
    folder.run("why p.lv path (1, -F .").fails(1, "<expression>");
    folder.run("why p.lv top -F .").fails(1, "not `top`");
    folder.run("why p.lv path (1,2)").fails(1, "has no file");

    let Ended { code, out: tree, err } = folder.run("why top.lv top -F .");
    assert!(code == 0 && err.starts_with("warning: this `for` joins an int"), "{err}");
    assert!(tree.starts_with("top: 0 and 1 clash") && tree.contains("(3, 4) in edge"), "{tree}");
    let ended = folder.run("why top.lv it 0 -F .");
    assert!(ended.code == 3 && ended.out.starts_with("top: "), "{ended:?}");
}

#[test]
fn a_stream_answers_for_its_last_commit() {
    let requests = r#"{"insert": "edge", "rows": [[1, 4]]}
{"why": "path", "row": [3, 4]}
{"why": "path", "row": [4, 1]}
"#;
    let out = folder().feed("stream p.lv --retractable -F .", requests).success();
    assert!(
        out.contains(r#"{"answer": {"inputs": {"edge": [[3, 4]]}, "tree": [{"id": 0"#)
            && out.contains(r#"]}, "as_of": 0}"#),
        "{out}"
    );
    assert!(out.contains(r#"{"error": "(4, 1) is not in `path`\n"#), "{out}");
    assert!(out.contains(r#""line": 3, "why_not": {"fact": "(4, 1) is not in `path`", "clauses": [{"#), "{out}");
    assert!(folder().feed("stream p.lv", requests).success().contains("`why` needs --retractable"));
}

#[test]
fn users_text_stays_text() {
    let folder = Folder::with(&[("p.lv", "input r(s: string) output r"), ("r.jsonl", r#"["\"];\u001b[31m\\\n"]"#)]);
    let dot = folder.run("why p.lv r -F . --format dot").success();
    assert!(dot.contains(r#"[label="\"\\\"];\\u{1b}[31m\\\\\\n\" in r""#), "{dot}");
    assert!(!folder.run("why p.lv r -F .").success().contains('\x1b'));
}

/// A block that is marked `console` has a command, whose arguments may be in single quotes, and what it prints.
#[test]
fn the_manuals_questions_get_the_answers_that_it_shows() {
    let pages =
        ["docs/tutorial.md", "docs/why.md"].map(|page| std::fs::read_to_string(root().join(page)).unwrap()).concat();
    let blocks: Vec<&str> = pages.split("```").filter_map(|block| block.strip_prefix("console\n$ lamvee ")).collect();
    assert!(blocks.len() >= 2);
    for (line, expected) in blocks.iter().map(|block| block.split_once('\n').unwrap()) {
        let parts = line.split('\'').zip([false, true].into_iter().cycle());
        let arguments: Vec<&str> = parts
            .flat_map(|(part, is_quoted)| if is_quoted { vec![part] } else { part.split_whitespace().collect() })
            .collect();
        let ended = Ended::of(lamvee(root(), &arguments).spawn().unwrap());
        let printed = if expected.starts_with("error: ") && ended.code == 1 { ended.err } else { ended.success() };
        assert_eq!(printed, expected, "{line}");
    }
}

#[test]
fn a_call_is_explained_whether_it_holds_or_not() {
    let program = "input user{id: int, name: string, is_active: bool} key id
        def names = { u.name | u in user, u.is_active }
        def may name = member name (freeze names)";
    let folder = Folder::with(&[("p.lv", program), ("user.csv", "id,name,is_active\n1,ada,true\n2,bob,false\n")]);
    let ask = |call: &str| Ended::of(lamvee(&folder.path(""), &["why", "p.lv", call, "-F", "."]).spawn().unwrap());
    assert!(ask(r#"may "ada""#).success().contains(r#"(1, "ada", true) in user"#));
    ask(r#"may "bob""#).fails(1, "p.lv:2 fails at: u.is_active");

    assert!(folder.run("why p.lv user {id=2} -F .").success().contains(r#"(2, "bob", false) in user"#));

    let requests = ["ada", "bob"].map(|who| format!(r#"{{"why": "may who", "with": {{"who": "{who}"}}}}"#)).join("\n");
    let out = folder.feed("stream p.lv --retractable -F .", &requests).success();
    assert!(out.contains(r#"{"answer": {"inputs": {"user": [[1, "ada", true]]}"#), "{out}");
    assert!(out.contains(r#""failed": "u.is_active""#), "{out}");
}
