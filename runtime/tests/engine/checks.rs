//! Warnings before the run, and what an editor is told.

use crate::support::{for_seeds, mutated};
use lamvee::{Program, SymbolKind};
use lamvee_testkit::random::{Dice, functional_sample, sample};
use lamvee_testkit::reference::check_claims;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const MARK: &str = "  -- ! ";

#[test]
fn each_mistake_is_found_at_its_line_and_no_right_program_has_a_warning() {
    let mut wrong = Vec::new();
    for marked in include_str!("mistakes.txt").split("\n\n") {
        let expected = BTreeMap::from_iter(
            (1..).zip(marked.lines()).filter_map(|(at, line)| Some((at, line.split_once(MARK)?.1))),
        );
        let text = Vec::from_iter(marked.lines().map(|line| line.split(MARK).next().unwrap())).join("\n");
        let program = Program::compile(&text).unwrap_or_else(|why| panic!("{why}"));
        let found = program.warnings();
        assert_eq!(found, Program::compiler().analyze(&text).diagnostics());
        let is_told = |(&line, part): (&usize, &&str)| {
            found.iter().any(|own| {
                own.line() == line && format!("{} {}", own.message(), own.help().unwrap_or("")).contains(part)
            })
        };
        if !expected.iter().all(is_told)
            || found.iter().any(|own| own.file() != "<program>" || !expected.contains_key(&own.line()))
        {
            wrong.push(format!("{marked}\n{found:#?}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n\n"));
}

#[test]
fn a_mistake_in_calling_an_imported_function_is_told_at_the_call() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("lib.lv"), "def apply f x = f x\ndef double n = apply (fun m -> 2 * m) n")
        .unwrap();
    let text = "import \"lib.lv\" as lib\noutput a = lib.double 1\noutput b = lib.double \"one\"";
    let analysis = Program::compiler().path(folder.path().join("main.lv")).analyze(text);
    let [warning] = analysis.diagnostics() else { panic!("{analysis:?}") };
    assert!(warning.file().ends_with("main.lv") && warning.line() == 3, "{warning}");
    assert!(warning.help().unwrap().contains("lib.lv:2:32"), "{warning}");
}

/// The text with a few of its numbers, names and marks swapped for others, so that it still parses.
fn with_slips(text: &str, dice: &mut Dice) -> String {
    let mut text = text.to_owned();
    for _ in 0..1 + dice.below(3) {
        let swaps: &[(&str, &[&str])] = &[
            ("(1)", &["\"a\"", "1.5", "'a", "(1, 2)", "{1}", "[1]", "botv"]),
            ("(0)", &["\"a\"", "(at_least 0)", "true", "((0, botv) \\/ (botv, 1))"]),
            (" edge", &[" node", " arc", " label"]),
            (" node", &[" edge", " label"]),
            (" + ", &[" ++ ", " :: ", " < ", " == "]),
            ("freeze ", &[""]),
            (", _", &["", ", _, _", ", \"a\""]),
            (" == ", &[" + "]),
        ];
        let (old, new) = dice.pick(swaps);
        let start = text.rfind("input ").map_or(0, |at| at + text[at..].find('\n').unwrap());
        let places = Vec::from_iter(text.match_indices(old).map(|(at, _)| at).filter(|&at| at > start));
        if !places.is_empty() {
            let at = dice.pick(&places);
            text.replace_range(at..at + old.len(), dice.pick(new));
        }
    }
    text
}

#[test]
fn what_a_warning_calls_sure_holds_in_random_programs() {
    let claims = AtomicUsize::new(0);
    for_seeds(1_500, |seed| {
        let own = if seed % 4 == 0 { functional_sample(seed) } else { sample(seed) };
        claims.fetch_add(check_claims(&with_slips(&own.program, &mut Dice::new(seed)), &own.facts, 6, 30_000), Relaxed);
    });
    assert!(claims.load(Relaxed) > 150, "{claims:?}");
}

#[test]
fn names_have_their_types() {
    let text = "import list
input sale{id: int, day: date, note: string?}
-- Twice as much.
def twice n = 2 * n
def shape big = if big then ('circle, 1.5) else 'dot
output o = ({ (s.day, twice s.id) | s in sale }, list.map shape [true, false], count sale)";
    let analysis = Program::compiler().analyze(text);
    let at = |word: &str| analysis.at(text.rfind(word).unwrap()).unwrap();
    for (word, expected) in [
        ("sale", "{{id: int, day: date, note: string | 'null}}"),
        ("twice", "int -> int"),
        ("day", "date"),
        ("big", "bool"),
        ("shape", "bool -> 'dot | ('circle, float)"),
        ("o =", "({(date, int)}, ['dot | ('circle, float)], at_least int)"),
    ] {
        assert_eq!(at(word).detail.unwrap(), expected, "{word}");
    }
    let twice = at("twice");
    assert_eq!((twice.kind, twice.comment.unwrap()), (SymbolKind::Function, "Twice as much.".to_owned()));
    assert_eq!(twice.declaration.unwrap().1.start, text.find("twice").unwrap());
}

#[test]
fn half_written_texts_are_analysed_without_a_panic() {
    let (cases, pieces) =
        (lamvee_testkit::cases::all(), ["(", "}", ".", "'", "é", "def ", "\"", " :- ", ".decl "].map(str::as_bytes));
    for_seeds(1_500, |seed| {
        let mut dice = Dice::new(seed);
        let case = dice.pick(&cases);
        let bytes = mutated(case.program.as_bytes(), &pieces, &mut dice);
        let text =
            String::from_utf8_lossy(&bytes[..if dice.one_in(2) { dice.below(bytes.len() + 1) } else { bytes.len() }]);
        let analysis = Program::compiler().path(if seed % 8 == 0 { "case.dl" } else { &case.name }).analyze(&text);
        let offset = dice.below(text.len() + 3);
        for symbol in analysis.outline().into_iter().chain(analysis.at(offset)).chain(analysis.completions(offset)) {
            assert!(symbol.declaration.is_none_or(|(_, bytes)| text.get(bytes).is_some()));
        }
    });
}

fn warnings_after_a_chain(first: &str, next: &str) -> Vec<String> {
    let link = |n: usize| {
        format!("def d{n} = {}\n", next.replace("LAST", &format!("d{}", n - 1)).replace('N', &n.to_string()))
    };
    let text =
        format!("def d0 = {first}\n{}output o = {{ x ++ \"a\" | x in d2999 }}", String::from_iter((1..3000).map(link)));
    Program::compiler().analyze(&text).diagnostics().iter().map(|warning| warning.message().to_owned()).collect()
}

#[test]
fn a_mistake_is_found_after_thousands_of_definitions_that_each_add_to_the_last() {
    for (first, next) in [
        ("{0}", r"LAST \/ {N}"),
        ("{(0, 0.5)}", r"LAST \/ { (x + N, y) | (x, y) in LAST }"),
        ("{{a = 0}}", r"LAST \/ { {a = r.a + N} | r in LAST }"),
    ] {
        let warnings = warnings_after_a_chain(first, next);
        assert!(matches!(&warnings[..], [only] if only.starts_with("`++`")), "{next}: {warnings:?}");
    }
}

#[test]
fn checks_that_give_up_say_so() {
    let warnings = warnings_after_a_chain("{}", r"LAST \/ {'tN}");
    assert!(matches!(&warnings[..], [only] if only.contains("is not checked for mistakes")), "{warnings:?}");
}
