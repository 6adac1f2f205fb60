//! The two word sizes of Soufflé programs, and `ord`.

use crate::souffle::{compile, run};
use lamvee::{Program, WordSize};

/// The rows, which must be the same under each rendering.
fn rows(program: &Program) -> String {
    let builders = [
        program.engine().batch().workers(1),
        program.engine().batch().workers(3).scrambled(5),
        program.engine().workers(2),
        program.engine().retractable().workers(2),
    ];
    let [first, others @ ..] = builders.map(|builder| run(builder).unwrap());
    others.iter().for_each(|other| assert_eq!(*other, first));
    first
}

fn wide(text: &str) -> Program {
    Program::compiler().word_size(WordSize::Bits64).path("test.dl").compile(text).unwrap()
}

#[test]
fn numbers_have_64_bits_on_request() {
    let program = wide(
        r#".decl n(what: symbol, x: number) .decl u(what: symbol, x: unsigned) .decl f(what: symbol, x: float)
        .decl big(x: number) .decl huge(x: unsigned) .output n, u, f
        big(2000000000). big(9223372036854775807). huge(1). huge(0xffffffffffffffff).
        n("double", x + x) :- big(x). n("bits", RAM_DOMAIN_SIZE). n("shift", 1 bshl 40). n("shiftu", -1 bshru 60).
        n("sum", sum x : big(x)). n("text", to_number("-5000000000")). n("cast", as(x, number)) :- huge(x), x > 1.
        u("half", x / 2) :- huge(x). u("most", max x : huge(x)). u("least", min x : huge(x)).
        f("third", 1 / 3). f("whole", to_float(16777217)). f("huge", to_float(x)) :- huge(x), x > 1."#,
    );
    assert_eq!(
        rows(&program),
        "n: bits 64 | cast -1 | double -2 | double 4000000000 | shift 1099511627776 | shiftu 15 \
            | sum -9223372034854775809 | text -5000000000\n\
         u: half 0 | half 9223372036854775807 | least 1 | most 18446744073709551615\n\
         f: huge 1.8446744073709552e+19 | third 0.33333333333333331 | whole 16777217\n"
    );
}

#[test]
fn a_shortest_path_may_be_longer_than_32_bits() {
    let program = wide(
        ".decl arc(a: number, b: number, w: number) .decl far(a: number, d: number) .output far
        arc(0, 1, 3000000000). arc(1, 2, 3000000000). arc(0, 2, 7000000000). arc(2, 0, 1).
        far(0, 0). far(b, d + w) :- far(a, d), arc(a, b, w). far(a, d) <= far(a, e) :- e < d.",
    );
    assert_eq!(rows(&program), "far: 0 0 | 1 3000000000 | 2 6000000000\n");
}

#[test]
fn ord_may_be_compared_in_a_recursion() {
    let text = r#".decl link, least(a: symbol, b: symbol) .output least
        link("c", "b"). link("b", "a"). link("a", "d").
        least(a, a) :- link(a, _). least(a, c) :- least(a, b), link(b, c), ord(c) < ord(b)."#;
    assert_eq!(rows(&compile(text).unwrap()), "least: a a | b a | b b | c a | c b | c c\n");
}

#[test]
fn ord_may_name_what_a_recursion_builds() {
    let text = r#".type Path = [node: number, parent: number] .decl path(p: Path, depth: number) .decl id(x: number)
        .decl total(paths: number, ids: number) .output total, id
        path([0, 0], 0). path([n, ord(p)], d + 1) :- path(p, d), d < 4, n = range(1, 4).
        id(ord(p)) :- path(p, _). total(count : path(_, _), count : id(_))."#;
    for program in [compile(text).unwrap(), wide(text)] {
        assert!(rows(&program).starts_with("total: 121 121\n"));
    }
}

#[test]
fn a_choice_takes_the_shortest_record_with_64_bits_and_the_least_with_32() {
    let text = ".type List = [item: number, rest: List] .decl all(list: List, key: number)
        .decl one(list: List, key: number) choice-domain key .output one
        all([5, nil], 0). all([7, nil], 0). all([1, [5, nil]], 0). all([2, [3, nil]], 1). one(list, key) :- all(list, key).";
    assert_eq!(rows(&wide(text)), "one: [2, [3, nil]] 1 | [5, nil] 0\n");
    assert_eq!(rows(&compile(text).unwrap()), "one: [1, [5, nil]] 0 | [2, [3, nil]] 1\n");
}
