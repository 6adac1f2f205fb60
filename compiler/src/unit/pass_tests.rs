//! What each pass does to the rules of a small program. `LAMVEE_BLESS=1` writes the rules into `passes.cases`.

use super::Unit;
use crate::ir::Program;
use crate::optimize;
use crate::options::Options;
use crate::term::Request;

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/unit/passes.cases");

fn rules(program: &Program, unit: &Unit) -> Vec<String> {
    let mut named = program.clone();
    named.distinguish_names(&vec![true; program.relations.len()]);
    let shown = program.rules.iter().map(|rule| {
        let guards = rule.body.iter().filter(|step| matches!(step.action, crate::ir::Action::Demand(_))).count();
        let mut rule = rule.clone();
        rule.renumber();
        named.show_rule(&rule, unit.constants()) + if guards > 0 { "  (guarded)" } else { "" }
    });
    shown.collect()
}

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
    let Ok(unit) = Unit::compile(Request { text, ..Request::default() }, Options::default()) else { panic!("{text}") };
    let (mut program, mut change) = (unit.lowered.clone(), String::new());
    let mut before = rules(&program, &unit);
    optimize::run(optimize::passes(), &mut program, unit.options, &mut |name, program| {
        let after = rules(program, &unit);
        if name == pass && change.is_empty() {
            change = only_in(&before, &after, '-') + &only_in(&after, &before, '+');
        }
        before = after;
    });
    change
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
    for name in optimize::passes().map(|pass| pass.name).chain(["inline"]) {
        assert!(tested.contains(&name), "`{name}` has no case");
    }
}
