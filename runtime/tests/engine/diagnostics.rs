//! Errors and warnings about programs.

use crate::support::{for_seeds, limited, mutated};
use lamvee::{Diagnostic, Error, Explain, Program};
use lamvee_testkit::random::Dice;

fn errors(text: &str) -> Vec<Diagnostic> {
    match Program::compile(text) {
        Err(Error::Compile(errors)) => errors,
        other => panic!("{text}: {other:?}"),
    }
}

#[test]
fn an_error_shows_its_line_with_a_caret() {
    let expected = "\
error: unknown name `edgs`
 --> <program>:2:23
  |
2 | output o = { x | x in edgs }
  |                       ^^^^
  = help: did you mean `edges`?";
    assert_eq!(errors("def edges = {1}\noutput o = { x | x in edgs }")[0].to_string(), expected);
}

#[test]
fn several_errors_come_in_one_run() {
    let lines = |text| errors(text).iter().map(Diagnostic::line).collect::<Vec<_>>();
    assert_eq!(lines("def a = (1 +)\ndef b = 2\ndef c = {1,, 2}"), [1, 3]);
    assert_eq!(lines("def a = x\ndef b = y"), [1, 2]);
}

#[test]
fn errors_name_their_cause() {
    for (text, expected) in [
        ("path(x, y) :- edge(x, z), path(z, y).", "def path = { (x, y) | (x, z) in edge, (z, y) in path }"),
        ("a(x) :- b(x), !c(x).", "not (member x (freeze c))"),
        ("import grph", "did you mean `graph`?"),
        ("import graph output o = graph.closur", "did you mean `closure`?"),
        ("import \"no/such.lv\" as m", "cannot read the module"),
        ("def a = freeze b def b = c def c = a output a", "a -> b -> c -> a"),
        ("order 'a < 'c order 'a < 'd order 'b < 'c order 'b < 'd", "least"),
        ("output o = 9223372036854775808", "64"),
        ("output o = \"open", "quote"),
        ("input r(a: int, a: int)", "two columns"),
    ] {
        let shown = errors(text)[0].to_string();
        assert!(shown.contains(expected), "{shown}");
    }
}

#[test]
fn modules_are_relative_to_their_importer_and_may_not_form_a_cycle() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    std::fs::create_dir(folder.path().join("lib")).unwrap();
    write("main.lv", "import \"lib/a.lv\" as a output o = a.twice 4");
    write("lib/a.lv", "import \"b.lv\" as b def twice n = b.two * n");
    write("lib/b.lv", "def two = 2");
    let load = || Program::compiler().load(folder.path().join("main.lv"));
    let engine = load().unwrap().engine().start().unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("o").unwrap().to::<i64>(), Some(8));

    write("lib/b.lv", "def two = 2\nimport \"a.lv\" as a");
    let shown = load().unwrap_err().to_string();
    assert!(shown.contains("the imports form a cycle") && shown.contains("b.lv:2:8"), "{shown}");
}

#[test]
fn a_wrong_kind_of_value_warns_once_for_each_place() {
    let program =
        Program::compile("output o = { x + 1 | x in {\"a\", \"b\", 1} } \\/ (for s in {5, {}}, y in s -> y)").unwrap();
    let engine = program.engine().start().unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.take_warnings().len(), 2);
    assert_eq!(engine.snapshot("o").unwrap().to_string(), "{2}");
}

#[test]
fn top_shows_its_place_and_the_values_that_clashed() {
    let engine = Program::compile("def f n = n\noutput o = f 1 \\/ f 2").unwrap().engine().start().unwrap();
    let Err(Error::Top { cause, .. }) = engine.commit() else { panic!("no top") };
    assert!(cause.line() == 2 && cause.message().contains("1 and 2 clash"), "{cause}");
}

#[test]
fn mutated_programs_never_panic() {
    let cases = lamvee_testkit::cases::all();
    let pieces =
        ["(", ")", "{", "}", " freeze ", "\\/", "'", "\"", "\\u{", "é", "⊥v", ".", ":-", " bot ", "-", "0", "x"];
    let pieces = pieces.map(str::as_bytes);
    for_seeds(6000, |seed| {
        let mut dice = Dice::new(seed);
        let text = mutated(dice.pick(&cases).program.as_bytes(), &pieces, &mut dice);
        match Program::compile(&String::from_utf8_lossy(&text)) {
            Err(error) => assert!(error.to_string().contains("-->"), "{error}"),
            Ok(program) => {
                assert!(program.explain(Explain::Dot).starts_with("digraph"));
                let limits = lamvee::Limits::default().facts(5_000).time(std::time::Duration::from_secs(10));
                let engine = limited(program.engine().workers(1)).limits(limits.memory(4 << 30)).start().unwrap();
                let outcome = engine.commit();
                assert!(matches!(outcome, Ok(_) | Err(Error::Top { .. } | Error::Limit { .. })), "{outcome:?}");
            }
        }
    });
}

#[test]
fn count_warns_of_elements_that_can_never_be_data() {
    for (set, counted, warnings) in [
        ("{{x = 1}, {x = 2}}", 0, 1),
        ("{ {x = n} | n in range 0 3 }", 0, 1),
        ("{1, (2, fun x -> x)}", 1, 1),
        ("{1, (2, {3})}", 1, 1),
        ("{ (n, at_least n) | n in range 0 3 }", 0, 1),
        ("{1, botv, (2, botv), (3, botv) \\/ (botv, 4)}", 2, 0),
    ] {
        let engine = Program::compile(&format!("output n = count {set}")).unwrap().engine().start().unwrap();
        engine.commit().unwrap();
        assert_eq!(engine.snapshot("n").unwrap().to_string(), format!("at_least {counted}"), "{set}");
        let told = [engine.program().warnings(), &engine.take_warnings()].concat();
        assert!(
            told.len() == warnings && told.iter().all(|told| told.message().contains("only data")),
            "{set}: {told:?}"
        );
    }
}
