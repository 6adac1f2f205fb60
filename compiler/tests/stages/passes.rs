//! What each pass does to the rules of a small program. `LAMVEE_BLESS=1` writes the rules into `passes.cases`.

use lamvee_compiler::{Options, Request, Unit};
use std::path::Path;

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stages/passes.cases");

/// The lines of `these` that `others` has less often.
fn only_in(these: &[String], others: &[String], mark: char) -> String {
    let (mut others, mut only) = (others.to_vec(), String::new());
    for line in these {
        match others.iter().position(|other| other == line) {
            Some(at) => _ = others.remove(at),
            None => only += &format!("{mark} {line}\n"),
        }
    }
    only
}

/// The rules that go and come, the first time that the pass changes any.
fn change(pass: &str, text: &str) -> String {
    let path = text.starts_with(".decl").then(|| Path::new("case.dl"));
    let Ok(unit) = Unit::compile(Request { text, path, ..Request::default() }, Options::default()) else {
        panic!("{text}")
    };
    let stages = unit.rules_by_pass();
    let changes = stages.windows(2).filter(|pair| pair[1].0 == pass).map(|pair| {
        let (before, after) = (&pair[0].1, &pair[1].1);
        only_in(before, after, '-') + &only_in(after, before, '+')
    });
    changes.into_iter().find(|change| !change.is_empty()).unwrap_or_default()
}

#[test]
fn each_pass_rewrites_its_case() {
    let recorded = std::fs::read_to_string(CASES).unwrap();
    let (mut found, mut tested, mut idle) = (String::new(), Vec::new(), Vec::new());
    for case in recorded.split("=== ").skip(1) {
        let (pass, rest) = case.split_once('\n').unwrap();
        let (text, _) = rest.split_once("--\n").unwrap();
        let change = change(pass, text);
        idle.extend(change.is_empty().then_some(pass));
        found += &format!("=== {pass}\n{text}--\n{change}\n");
        tested.push(pass);
    }
    let found = found.trim_end().to_owned() + "\n";
    if std::env::var_os("LAMVEE_BLESS").is_some() {
        std::fs::write(CASES, &found).unwrap();
    } else {
        assert_eq!(found, recorded);
    }
    assert!(idle.is_empty(), "these change nothing: {idle:?}");
    for name in Unit::passes().chain(["inline"]) {
        assert!(tested.contains(&name), "`{name}` has no case");
    }
}
