//! Functions of the host, and functors in a library.

use crate::souffle::run;
use crate::support::limited;
use lamvee::{Compiler, Error, Program, Query};

fn outcome(compiler: Compiler, text: &str) -> Result<String, Error> {
    let program = compiler.path("test.dl").compile(text)?;
    let rows = run(program.engine().batch().workers(2))?;
    assert_eq!(run(program.engine().retractable().workers(2))?, rows);
    Ok(rows)
}

#[test]
fn a_closure_is_a_functor_or_a_function() {
    let compiler =
        || Program::compiler().function("repeat", |(text, times): (String, u32)| text.repeat(times as usize));
    let text = r#".functor repeat(text: symbol, times: number): symbol .decl s(x: symbol) .output s
        s("a"). s(@repeat(x, 2)) :- s(x), strlen(x) < 4."#;
    assert_eq!(outcome(compiler(), text).unwrap(), "s: a | aa | aaaa\n");

    let program = compiler().compile("input n(n: int) output lines = { repeat (\"ab\", k) | k in n }").unwrap();
    let engine = limited(program.engine().retractable()).start().unwrap();
    engine.insert("n", [1, 2]).and_then(|()| engine.commit()).unwrap();
    engine.remove("n", [1]).and_then(|()| engine.commit()).unwrap();
    assert_eq!(engine.snapshot("lines").unwrap().to_string(), r#"{"abab"}"#);
    assert_eq!(engine.query(&Query::new("repeat (\"x\", 3)")).unwrap().value.to_string(), "\"xxx\"");
}

#[test]
fn a_closure_that_fails_is_told_with_its_place() {
    let compiler = || {
        Program::compiler()
            .function("inverse", |n: i64| 12 / n)
            .function("word", |_: i64| "text")
            .try_function("refuse", |_| Err::<i64, _>("not today"))
    };
    for (name, message) in [("inverse", "it has panicked"), ("word", "is no `number`"), ("refuse", "not today")] {
        let text =
            format!(".functor {name}(n: number): number .decl n, m(x: number) .output m n(0).\nm(@{name}(x)) :- n(x).");
        let error = outcome(compiler(), &text).unwrap_err();
        let shown = error.to_string();
        assert!(
            matches!(error, Error::Top { .. }) && shown.contains(message) && shown.contains("test.dl:2:"),
            "{shown}"
        );
    }
    let program = compiler().path("test.lv").compile("output a = 1\noutput b = inverse 0").unwrap();
    let error = limited(program.engine()).start().unwrap().commit().unwrap_err().to_string();
    assert!(error.contains("`inverse` has failed on 0") && error.contains("test.lv:2:"), "{error}");
}

#[test]
fn all_missing_functors_are_listed() {
    let text = ".functor f(): number .functor g(): number .functor unused(): number .decl n(x: number) .output n n(@f() + @g()).";
    let error = outcome(Program::compiler().library(["./no-such-library.so"]), text).unwrap_err().to_string();
    assert!(error.contains("missing: `f`, `g`\n") && error.contains("no-such-library.so cannot be loaded"), "{error}");
}

#[cfg(target_os = "linux")]
mod library {
    use super::*;
    use lamvee::WordSize;

    const HEADER: &str = ".type List = [item: number, rest: List] .type Range = [low: number, high: number]
        .type Shape = Rectangle { width: number, height: number } | Dot {} | Circle { radius: number }
        .functor answer(): number .functor hex(n: number): symbol .functor nothing(): symbol
        .functor hypotenuse(a: float, b: float): float .functor compute(opcode: symbol, a: number, b: number): number
        #define PAIR number, float
        .functor listed(PAIR, PAIR, PAIR, PAIR, PAIR, PAIR, PAIR, PAIR, PAIR, PAIR): symbol
        .functor shout(text: symbol): symbol stateful .functor halve(x: float): float stateful
        .functor push(item: number, list: List, depth: number): List stateful .functor bounds(shape: Shape): Shape stateful
        .functor misread(n: number): number stateful .functor times(a: number, b: number): number stateful
        .functor hull(a: Range, b: Range): Range stateful .functor overlap(a: Range, b: Range): Range stateful
        .lattice Range<> { Bottom -> nil, Lub -> @hull(_, _), Glb -> @overlap(_, _) }\n";

    const CASES: [(&str, &str); 8] = [
        ("o(x: number) o(@answer()). o(@compute(\"sub\", 1, 3)).", "-2 | 42"),
        (
            "o(x: symbol) o(cat(@hex(10), @hex(255))). o(@shout(\"a text too long to be kept in its string\")).",
            "0xa0xff | A TEXT TOO LONG TO BE KEPT IN ITS STRING",
        ),
        ("o(x: float) o(@hypotenuse(3, 4)). o(@halve(-1.5)).", "-0.75 | 5"),
        (
            "o(x: symbol) o(@listed(1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, -8, 8, 9, -9, 10, 0.5)).",
            "[1, 2, 3, 4, 5, 6, 7, -8, 9, 10][1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, -9.0, 0.5]",
        ),
        ("o(x: List) o(nil). o(@push(7, x, 2)) :- o(x).", "[7, [7, nil]] | [7, nil] | nil"),
        (
            "o(x: Shape) o(@bounds($Circle(2))). o(@bounds($Dot())). o(@bounds($Rectangle(1, 2))).",
            "$Circle(0) | $Rectangle(1, 2) | $Rectangle(4, 4)",
        ),
        ("o(x: number) .decl n(x: number) n(range(2, 6)). o(p) :- p = @@times x : 1, { n(x) }.", "120"),
        (
            "o(k: number, r: Range<>) o(0, [0, 0]). o(0, [a, b + 1]) :- o(0, r), r = [a, b], b < 5. o(1, [1, 2]). o(1, [8, 9]).",
            "0 [0, 5] | 1 [1, 9]",
        ),
    ];

    #[test]
    fn functors_of_each_kind_are_called_in_both_word_sizes() {
        for (size, bits) in [(WordSize::Bits32, 32), (WordSize::Bits64, 64)] {
            let folder = tempfile::tempdir().unwrap();
            let library = lamvee_testkit::functors::build(folder.path(), bits);
            let compiler = || Program::compiler().word_size(size).library([&library]);
            let outcome = |case: &str| outcome(compiler(), &format!("{HEADER}.output o .decl {case}"));
            for (case, expected) in CASES {
                assert_eq!(outcome(case).unwrap_or_else(|why| panic!("{case}: {why}")), format!("o: {expected}\n"));
            }
            for (case, message) in [
                ("o(x: symbol) o(@nothing()).", "null pointer"),
                ("o(x: number) o(@misread(-5)).", "it decodes -5, which is no symbol"),
                ("o(x: number) .functor absent(): number o(@absent()).", "has none of them"),
            ] {
                let error = outcome(case).unwrap_err().to_string();
                assert!(error.contains(message) && error.contains("test.dl:12:"), "{error}");
            }
        }
    }
}
