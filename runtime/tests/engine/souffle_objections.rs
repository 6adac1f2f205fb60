//! What Soufflé refuses, and Lamvee only warns of unless it is strict.

use lamvee::{Error, Program};

const HEADER: &str = ".type A <: symbol .type B <: symbol .type A1 <: A .type AB = A | B .type Same = A \
    .decl a(x: A) .decl b(x: B) .decl a1(x: A1) .decl ab(x: AB) .decl same(x: Same) .decl s(x: symbol) \
    .decl n(x: number) .decl e(x: number, y: number) .input a, b, a1, ab, same, s, n, e .output a, n, e\n";

fn compile(text: &str, is_strict: bool) -> Result<Program, Error> {
    Program::compiler().strict(is_strict).path("test.dl").compile(&format!("{HEADER}{text}"))
}

#[test]
fn each_is_a_warning_or_an_error_with_its_place() {
    for (text, message, column) in [
        ("a(x) :- s(x).", "the type `symbol`, which is no subtype of `A`", 3),
        ("a(x) :- ab(x), !b(x).", "the type `AB`, which is no subtype of `A`", 3),
        ("a1(y) :- a1(y) ; a(x), y = x.", "the type `A`, which is no subtype of `A1`", 4),
        ("s(x) :- a(x), b(x).", "`x` cannot be both `A` and `B`", 15),
        (".type R = [x: number] .type S <: R", "`S` is a subtype of a record", 29),
        (".decl A(x: number)", "names both a type and a relation", 7),
        (".comp n {}", "the name `n` is taken", 7),
        (".decl r(x: number) output output", "`output` is given twice", 27),
        (".printsize n, n", "has a `.printsize` already", 15),
        (".comp C { .decl r(x: number) overridable .override r }", "is not inherited", 17),
        ("n(autoinc()).", "a fact cannot have `autoinc`", 3),
        ("e(x, z) :- e(x, y), e(y, z). .plan 2: (1, 2)", "versions up to 1", 36),
        ("e(x, z) :- e(x, y), e(y, z). .plan 1: (1, 1)", "each atom once", 36),
        (".decl i(x: number) inline .output i i(x) :- n(x).", "is an input or an output", 7),
        (".decl i(x: number) inline i(x) :- n(x) ; i(y), e(y, x).", "a recursion of `inline` relations", 7),
        (".decl i(x: number) inline i(x) :- e(x, y), y > 0. n(1) :- !i(1).", "has variables beside", 60),
        (".decl i(x: number) inline i(x) :- e(x, x). n(count : i(_)).", "stands in an aggregate", 54),
        (".decl i(x: number) inline no_inline i(x) :- x > 0. n(x) :- e(x, _), i(x).", "is ungrounded", 39),
        ("n(i) :- e(i, j), 0 = count : { e(x, j), x < i }, 0 = count : { e(i, y), y < j }.", "two aggregates", 18),
    ] {
        let warned = format!("{:?}", compile(text, false).unwrap_or_else(|why| panic!("{text}: {why}")).warnings());
        assert!(warned.contains(message), "{text}: {warned}");
        let error = compile(text, true).unwrap_err().to_string();
        assert!(error.contains(message) && error.contains(&format!("test.dl:2:{column}")), "{text}: {error}");
        compile(&format!(".pragma \"legacy\" {text}"), true).unwrap();
    }
}

#[test]
fn what_souffle_accepts_gets_none() {
    for text in [
        "a(x) :- a1(x). ab(x) :- a1(x) ; b(x). s(x) :- ab(x). same(x) :- a(x). a(x) :- same(x).",
        "a(x) :- ab(x), a1(x). a1(y) :- s(x), a1(y), x = y. a(x) :- a(x), !b(x).",
        "a(as(x, A)) :- s(x). a(cat(x, \"!\")) :- b(x), x = \"b\". a(\"a\").",
        ".type R = [x: A] .decl r(r: R) a(x) :- s(x), r([x]).",
        "e(x, z) :- e(x, y), n(y), e(y, z). .plan 0: (2, 1, 3), 1: (3, 2, 1)",
        ".decl none(x: number) e(x, z) :- e(x, z), none(z). .plan 1: (2, 1)",
        "a(x) :- a(x), (a(x) ; b(x)).",
        ".decl i(x: number) inline i(x) :- x > 0. n(x) :- e(x, _), !i(x).",
        "n(i) :- e(i, j), 0 = count : { e(x, j), x < i }, 0 = count : { e(y, j), y < i }.",
    ] {
        assert!(compile(text, true).unwrap_or_else(|why| panic!("{text}: {why}")).warnings().is_empty(), "{text}");
    }
}
