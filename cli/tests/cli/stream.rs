//! The JSON Lines protocol.

use crate::support::{Ended, Folder, PATHS};
use std::io::{BufRead, BufReader, Write};

/// Plays a dialogue: `>` lines are sent, and `<` lines must come back before more is sent. `...` stands for any text,
/// and `end` closes the input.
fn play(program: &str, flags: &str, dialogue: &str) -> i32 {
    let folder = Folder::with(&[("p.lv", program), ("edge.csv", "0,1\n")]);
    let mut child = folder.command(&format!("stream p.lv {flags}")).spawn().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    for line in dialogue.trim().lines().map(str::trim) {
        match line.split_once(' ') {
            Some((">", request)) => writeln!(child.stdin.as_ref().unwrap(), "{request}").unwrap(),
            Some(("<", expected)) => {
                let answer = answers.next().unwrap();
                let (start, end) = expected.split_once("...").unwrap_or((expected, expected));
                assert!(answer.starts_with(start) && answer.ends_with(end), "{answer} is not {expected}");
            }
            _ => drop(child.stdin.take()),
        }
    }
    assert_eq!(answers.next(), None);
    Ended::of(child).code
}

#[test]
fn insertions_and_removals() {
    let dialogue = r#"
        < {"commit": 0, "output": "path", "added": [[0, 1]], "removed": []}
        < {"commit": 0, "done": true}
        > {"insert": "edge", "rows": [[1, 2], [2, 3], [1, 2]]}
        > {"remove": "edge", "rows": [[0, 1], [7, 7]]}
        > {"commit": true}
        < {"commit": 1, "output": "path", "added": [[1, 2], [1, 3], [2, 3]], "removed": [[0, 1]]}
        < {"commit": 1, "done": true}
        > {"insert": "edge", "rows": [{"dst": 2, "src": 1}]}
        end
        < {"commit": 2, "done": true}"#;
    assert_eq!(play(PATHS, "--retractable -F .", dialogue), 0);
}

#[test]
fn a_bad_line_changes_nothing() {
    let dialogue = r#"
        < {"commit": 0, "done": true}
        > nonsense
        < {"error": "..., "line": 1}
        > {"insert": "edge", "rows": [[1, 2], [1, 2.5]]}
        < {"error": "row 2 for `edge`: the column `dst`..., "line": 2}
        > {"insert": "egde", "rows": []}
        < {"error": "the program has no input `egde`", "line": 3}
        > {"remove": "edge", "rows": [[1, 2]]}
        < {"error": "rows can be removed only with --retractable", "line": 4}
        > {"close": "edge"}
        > {"insert": "edge", "rows": [[1, 2]]}
        < {"error": "the input `edge` is closed", "line": 6}
        end
        < {"commit": 1, "done": true}"#;
    assert_eq!(play(PATHS, "", dialogue), 0);
}

#[test]
fn dominated_elements_leave_and_a_freeze_waits_for_the_close() {
    let program = "input r(n: int) output best = { ('n, at_least n) | n in r } output total = size (freeze r)";
    let dialogue = r#"
        < {"commit": 0, "done": true}
        > {"insert": "r", "rows": [[1]]}
        > {"commit": true}
        < {"commit": 1, "output": "best", "added": [[{"symbol": "n"}, {"at_least": 1}]], "removed": []}
        < {"commit": 1, "done": true}
        > {"insert": "r", "rows": [[5], [2]]}
        end
        < {"commit": 2, "output": "best", "added": [[...{"at_least": 5}]], "removed": [[{"symbol": "n"}, {"at_least": 1}]]}
        < {"commit": 2, "output": "total", "value": 3}
        < {"commit": 2, "done": true}"#;
    assert_eq!(play(program, "", dialogue), 0);
}

#[test]
fn top_ends_a_growing_stream_and_can_be_mended_in_a_retractable_one() {
    let program = "input r(n: int) output shares = { 6 / n | n in r }";
    let broken = r#"
        < {"commit": 0, "done": true}
        > {"insert": "r", "rows": [[0], [2]]}
        > {"commit": true}
        < {"commit": 1, "error": "the result is `top`: division by zero..."}"#;
    assert_eq!(play(program, "", broken), 3);
    let mended = r#"
        < {"commit": 1, "done": true}
        > {"remove": "r", "rows": [[0]]}
        end
        < {"commit": 2, "output": "shares", "added": [3], "removed": []}
        < {"commit": 2, "done": true}"#;
    assert_eq!(play(program, "--retractable", &format!("{broken}{mended}")), 0);
}

#[test]
fn a_recomputed_output_answers_in_its_own_commit_and_an_empty_one_gets_no_line() {
    let program = "input edge(item: int, price: int)
        output best = { (i, bound p) | (i, p) in freeze { (i, at_most p) | (i, p) in edge } }
        output plain = { i | (i, 7) in edge }
        output in_a_cell = botv \\/ { i | (i, 7) in edge }
        output conditional = if size (freeze edge) > 0 then { i | (i, 7) in edge }";
    let dialogue = r#"
        < {"commit": 0, "output": "best", "added": [[0, 1]], "removed": []}
        < {"commit": 0, "done": true}
        > {"insert": "edge", "rows": [[0, -4]]}
        end
        < {"commit": 1, "output": "best", "added": [[0, -4]], "removed": [[0, 1]]}
        < {"commit": 1, "done": true}"#;
    assert_eq!(play(program, "--retractable -F .", dialogue), 0);
}

#[test]
fn a_writer_that_dies_in_mid_line_commits_nothing() {
    let folder = Folder::with(&[("p.lv", PATHS), ("edge.csv", "0,1\n")]);
    let (first, last) = (r#"{"remove": "edge", "rows": [[0, 1]]}"#, r#"{"insert": "edge", "rows": [[0, 2]]}"#);
    for length in [1, 12, last.len() - 1] {
        let ended = folder.feed("stream p.lv -F . --retractable", &format!("{first}\n{}", &last[..length]));
        assert!(ended.code == 1 && ended.err.contains("cut off") && !ended.out.contains(r#""commit": 1"#), "{ended:?}");
    }
    let whole = folder.feed("stream p.lv -F . --retractable", &format!("{first}\n{last}")).success();
    assert!(whole.contains(r#"{"commit": 1, "output": "path", "added": [[0, 2]], "removed": [[0, 1]]}"#), "{whole}");
}

#[test]
fn a_request_with_a_key_twice_takes_none_of_its_rows() {
    let dialogue = r#"
        < {"commit": 0, "done": true}
        > {"insert": "edge", "rows": [ [1, 2] , {"src": 1, "dst": 2, "src": 3} ]}
        < {"error": "this is not a row: the key `src` is there twice..., "line": 1}
        > {"insert": "edge", "rows": [ ]}
        end
        < {"commit": 1, "done": true}"#;
    assert_eq!(play(PATHS, "", dialogue), 0);
}

#[test]
fn a_transaction_is_a_commit_of_its_own_and_a_rollback_drops_what_is_staged() {
    let dialogue = r#"
        < {"commit": 0, "output": "path", "added": [[0, 1]], "removed": []}
        < {"commit": 0, "done": true}
        > {"insert": "edge", "rows": [[7, 8]]}
        > {"transaction": [{"remove": "edge", "rows": [[0, 1]]}, {"insert": "edge", "rows": [[1, "2"]]}]}
        < {"error": "part 2 of the transaction: row 1 for `edge`..., "line": 2}
        > {"transaction": [{"remove": "edge", "rows": [[0, 1]]}, {"commit": true}]}
        < {"error": "part 2 of the transaction: expected..., "line": 3}
        > {"transaction": [{"insert": "edge", "rows": [[2, 3], [4, 5]]}, {"remove": "edge", "rows": [[4, 5]]}]}
        < {"commit": 1, "output": "path", "added": [[2, 3]], "removed": []}
        < {"commit": 1, "done": true}
        > {"commit": true}
        < {"commit": 2, "output": "path", "added": [[7, 8]], "removed": []}
        < {"commit": 2, "done": true}
        > {"remove": "edge", "rows": [[7, 8]]}
        > {"rollback": true, "commit": true}
        < {"error": "expected..., "line": 7}
        > {"rollback": true}
        end
        < {"commit": 3, "done": true}"#;
    assert_eq!(play(PATHS, "--retractable -F .", dialogue), 0);
}

#[test]
fn a_query_is_answered_or_fails_alone() {
    let dialogue = r#"
        < {"commit": 0, "output": "path", "added": [[0, 1]], "removed": []}
        < {"commit": 0, "done": true}
        > {"insert": "edge", "rows": [[1, 2]]}
        > {"query": "{ y | (x, y) in path }", "with": {"x": 0}}
        < {"answer": {"set": [1]}, "as_of": 0}
        > {"query": "(x, size (freeze path))", "with": {"x": {"symbol": "a"}}}
        < {"answer": [{"symbol": "a"}, 1], "as_of": 0}
        > {"query": "paht"}
        < {"error": "unknown name `paht` at <expression>:1:1", "line": 4}
        > {"query": "1 / 0"}
        < {"error": "the result is `top`: division by zero..., "line": 5}
        > {"query": "let rec f n = f (n + 1) in f 0"}
        < {"error": "the limit of 9000 facts was passed (--max-facts); only this query has failed", "line": 6}
        > {"query": "x", "with": {"x": 1, "x": 2}}
        < {"error": "`x` in `with`: it is there twice..., "line": 7}
        end
        < {"commit": 1, "output": "path", "added": [[0, 2], [1, 2]], "removed": []}
        < {"commit": 1, "done": true}"#;
    assert_eq!(play(PATHS, "--retractable -F . --max-facts 9000", dialogue), 0);
}

#[test]
fn a_doubtful_answer_has_warnings_and_is_a_bad_line_if_strict() {
    let program = "input grant(user: string, doc: string, until: int?) input size(n: int)
        def docs user = { d | (user, d, _) in grant }
        def next n = n + 1
        output grant output shares = { 6 / n | n in size }";
    let folder = Folder::with(&[("p.lv", program), ("grant.csv", "ada,plan,\n")]);
    let top =
        r#"{"transaction": [{"remove": "grant", "rows": [["ada", "plan", null]]}, {"insert": "size", "rows": [0]}]}"#;
    for (before, request, expected) in [
        ("", r#"{"query": "{ d | (u, d, _) in grant }", "with": {"user": "ada"}}"#, "does not use `user`"),
        ("", r#"{"query": "(fun u -> u) 1", "with": {"u": 2}}"#, "does not use `u`"),
        ("", r#"{"query": "docs u", "with": {"u": 7}}"#, "never match"),
        ("", r#"{"query": "graph.reaches {(1, 2)} u", "with": {"u": "1"}}"#, "never match"),
        ("", r#"{"query": "next u", "with": {"u": "1"}}"#, "`+` does not work"),
        ("", r#"{"query": "{ t + 1 | (_, _, t) in grant }"}"#, "`+` does not work"),
        (top, r#"{"query": "docs u", "with": {"u": "ada"}}"#, "from commit 0, since commit 1 is `top`"),
        (top, r#"{"why": "grant"}"#, "from commit 0, since commit 1 is `top`"),
    ] {
        let reply = |flags: &str| -> serde_json::Value {
            let out =
                folder.feed(&format!("stream p.lv -F . --retractable {flags}"), &format!("{before}\n{request}\n")).out;
            serde_json::from_str(out.lines().find(|line| !line.starts_with(r#"{"commit""#)).unwrap()).unwrap()
        };
        let (lenient, strict) = (reply(""), reply("--strict"));
        assert!(lenient["warnings"][0].as_str().is_some_and(|text| text.contains(expected)), "{request}: {lenient}");
        assert!(
            strict["error"].as_str().is_some_and(|text| text.contains(expected)) && strict["line"] == 2,
            "{strict}"
        );
    }
    let sound = folder.feed("stream p.lv -F . --retractable --strict", r#"{"query": "docs u", "with": {"u": "ada"}}"#);
    assert!(sound.out.contains("{\"answer\": {\"set\": [\"plan\"]}, \"as_of\": 0}\n"), "{sound:?}");

    let misspelt = r#"{"insert": "grant", "rows": [{"User": "bob", "doc": "plan", "untill": 9}]}"#;
    let (lenient, strict) = (folder.feed("stream p.lv", misspelt), folder.feed("stream p.lv --strict", misspelt));
    assert!(lenient.out.contains("bob") && lenient.err.contains("the key `untill` is no column"), "{lenient:?}");
    assert!(!strict.out.contains("bob") && strict.out.contains("the key `untill` is no column"), "{strict:?}");
}

#[test]
fn a_write_that_does_not_show_is_no_change() {
    let program = "input w(k: int, v: int)
        def register k = for (k, v) in w -> versioned v (10 * v)
        output keyed = { (k, register k) | (k, _) in w } output one = register 1 output alike = { register k | (k, _) in w }";
    let growth = r#"
        < {"commit": 0, "done": true}
        > {"transaction": [{"insert": "w", "rows": [[1, 3], [2, 3], [2, 2]]}]}
        < {"commit": 1, "output": "keyed", ...[2, {"versioned": [[3, 30]]}]], "removed": []}
        < {"commit": 1, "output": "one", "value": {"versioned": [[3, 30]]}}
        < {"commit": 1, "output": "alike", "added": [{"versioned": [[3, 30]]}], "removed": []}
        < {"commit": 1, "done": true}
        > {"transaction": [{"insert": "w", "rows": [[1, 1]]}]}
        < {"commit": 2, "done": true}"#;
    assert_eq!(play(program, "", &format!("{growth}\nend\n< {{\"commit\": 3, \"done\": true}}")), 0);
    let removals = r#"
        > {"transaction": [{"remove": "w", "rows": [[2, 3], [2, 2]]}]}
        < {"commit": 3, "output": "keyed", "added": [], "removed": [[2, {"versioned": [[3, 30]]}]]}
        < {"commit": 3, "done": true}
        > {"remove": "w", "rows": [[1, 3]]}
        end
        < {"commit": 4, "output": "keyed", "added": [[1, {"versioned": [[1, 10]]}]], ...}
        < {"commit": 4, "output": "one", "value": {"versioned": [[1, 10]]}}
        < {"commit": 4, "output": "alike", "added": [{"versioned": [[1, 10]]}], "removed": [{"versioned": [[3, 30]]}]}
        < {"commit": 4, "done": true}"#;
    assert_eq!(play(program, "--retractable", &format!("{growth}{removals}")), 0);
}

#[test]
fn why_takes_each_row_as_the_stream_prints_it() {
    for element in [
        "versioned x 'a \\/ versioned 0 'b",
        "(x, versioned (1, 0) {x} \\/ versioned (0, 1) {})",
        "botv",
        "(botv, x)",
        "(x, botv)",
        "x :: 5 :: botv",
        "(x, [x], (x :: botv) :: botv)",
        "(x, fun y -> y)",
        "{a = botv, b = {x, (x, botv)}}",
        "(x, 'null, frozen_one, at_least x)",
    ] {
        let program = format!("input r(x: int) def frozen_one = freeze {{1}} output o = {{ {element} | x in r }}");
        let folder = Folder::with(&[("p.lv", &program), ("r.csv", "1\n")]);
        let lines = |request: &str| -> Vec<serde_json::Value> {
            let out = folder.feed("stream p.lv -F . --retractable", request).out;
            out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
        };
        let row = lines("")[0]["added"][0].clone();
        let reply = lines(&serde_json::json!({"why": "o", "row": row}).to_string()).remove(2);
        assert_eq!(reply["answer"]["inputs"]["r"], serde_json::json!([[1]]), "{element}: {row}: {reply}");
    }
}

#[test]
fn a_key_is_enough_to_replace_or_remove_a_row() {
    let folder = Folder::with(&[("p.lv", "input user(id: int, name: string) key id  output user")]);
    let requests = r#"{"transaction": [{"insert": "user", "rows": [[7, "ada"], [8, "bob"]]}]}
{"transaction": [{"insert": "user", "rows": [[7, "eve"]]}, {"remove": "user", "keys": [8, 9]}]}
{"remove": "user", "keys": ["7"]}
{"insert": "user", "keys": [7]}
{"remove": "user", "keys": [7]}
"#;
    // With a folder, the transactions share a sync, and must still be told one by one.
    let [out, grouped] =
        ["", "--state s"].map(|flag| folder.feed(&format!("stream p.lv --retractable {flag}"), requests).success());
    let lines = Vec::from_iter(out.lines());
    assert_eq!(
        lines[3],
        r#"{"commit": 2, "output": "user", "added": [[7, "eve"]], "removed": [[7, "ada"], [8, "bob"]]}"#
    );
    assert!(lines[5].ends_with(r#""line": 3}"#) && lines[6].ends_with(r#""line": 4}"#), "{out}");
    assert_eq!(lines[7], r#"{"commit": 3, "output": "user", "added": [], "removed": [[7, "eve"]]}"#);
    assert_eq!(out, grouped);
}

#[test]
fn a_question_with_an_id_holds_up_nothing_and_sees_the_commit_before_it() {
    let folder = Folder::with(&[("p.lv", "input r(x: int)  def _up n = _up (n + 1)  output r")]);
    let requests = r#"{"query": "_up 0", "id": "slow"}
{"query": "r", "id": 1}
{"transaction": [{"insert": "r", "rows": [5]}]}
{"query": "r", "id": [2]}
{"query": "r +", "id": 3}
{"query": "r", "row": 1, "id": 4}
"#;
    let out = folder.feed("stream p.lv --retractable --timeout 2 --max-memory 4G", requests).success();
    let at = |text: &str| out.find(text).unwrap_or_else(|| panic!("{text} is not in {out}"));
    let slow = at(r#""line": 1, "id": "slow"}"#);
    assert!(at(r#"{"answer": {"set": []}, "as_of": 0, "id": 1}"#) < slow, "{out}");
    assert!(at(r#"{"answer": {"set": [5]}, "as_of": 1, "id": [2]}"#) < slow, "{out}");
    assert!(at(r#""line": 5, "id": 3}"#) < at(r#""line": 6, "id": 4}"#));
}
