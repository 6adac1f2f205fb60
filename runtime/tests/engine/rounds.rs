//! Subsumption, choice and `.limitsize`.

use crate::support::{for_seeds, limited, printed};
use lamvee::{Engine, EngineBuilder, Explain, Program};
use lamvee_testkit::random::{Dice, Dropping, dropping};

type Arc = (i64, i64, i64);

fn compile(text: &str) -> Program {
    Program::compiler().path("test.dl").compile(text).unwrap_or_else(|why| panic!("{why}\n{text}"))
}

fn loaded(builder: EngineBuilder, arcs: &[Arc]) -> Engine {
    let engine = limited(builder).start().unwrap();
    engine
        .insert("arc", arcs.iter().copied())
        .and_then(|()| engine.close("arc"))
        .and_then(|()| engine.commit())
        .unwrap();
    engine
}

fn arc(dice: &mut Dice, nodes: usize) -> Arc {
    (dice.below(nodes) as i64 * 33 % 200, dice.below(nodes) as i64 * 33 % 200, dice.below(6) as i64)
}

/// Bounds, the table that judges, and rules that try pairs are three ways to the same rows.
#[test]
fn every_way_to_drop_rows_gives_the_same_on_any_workers_and_after_any_commit() {
    for_seeds(120, |seed| {
        let (Dropping { program: text, respellings, .. }, mut dice) = (dropping(seed), Dice::new(seed));
        let nodes = 3 + dice.below(7);
        let mut arcs = Vec::from_iter((0..2 * nodes).map(|_| arc(&mut dice, nodes)));
        let program = compile(&text);
        let fresh = |arcs: &[Arc]| printed(&loaded(program.engine().batch().workers(1), arcs));
        let expected = fresh(&arcs);
        for builder in [program.engine().batch().workers(3).scrambled(seed), program.engine().workers(2)] {
            assert_eq!(printed(&loaded(builder, &arcs)), expected, "{text}\n{arcs:?}");
        }
        for other in respellings {
            assert_eq!(
                printed(&loaded(compile(&other).engine().batch().workers(2), &arcs)),
                expected,
                "{other}\n{arcs:?}"
            );
        }
        let engine = limited(program.engine().retractable().workers(2)).start().unwrap();
        engine.insert("arc", arcs.iter().copied()).unwrap();
        for _ in 0..4 {
            engine.commit().unwrap();
            assert_eq!(printed(&engine), fresh(&arcs), "{text}\n{arcs:?}");
            let (gone, new) = (dice.pick(&arcs), arc(&mut dice, nodes));
            engine.remove("arc", [gone]).and_then(|()| engine.insert("arc", [new])).unwrap();
            arcs.retain(|&other| other != gone);
            arcs.push(new);
        }
    });
}

const ROUTES: &str = ".decl arc(a: number, b: number, w: number) .input arc
    .decl r(a: number, b: number, hop: number, d: number) .output r
    r(a, b, b, w) :- arc(a, b, w).";

#[test]
fn what_needs_no_order_is_maintained() {
    let least = "r(a, b, _, d) <= r(a, b, _, e) :- e < d.";
    for (rules, is_maintained) in [
        (format!("r(a, c, h, d + w) :- r(a, b, h, d), arc(b, c, w). {least}"), true),
        (format!("r(a, c, b, max(d, w)) :- r(a, b, _, d), arc(b, c, w). {least}"), true),
        ("r(a, _, h, d) <= r(a, _, g, e) :- e <= d, g < h.".to_owned(), true),
        // A hop may come from a route that is bettered later.
        (format!("r(a, c, h, max(d, w)) :- r(a, b, h, d), arc(b, c, w). {least}"), false),
    ] {
        let explained = compile(&format!("{ROUTES} {rules}")).explain(Explain::Text);
        assert_eq!(explained.contains("r is maintained incrementally"), is_maintained, "{explained}");
    }
}

#[test]
fn a_subsumption_or_a_limit_costs_little_beside_its_recursion() {
    let arcs = Vec::from_iter((0..600).map(|at| (at / 2, (at * 7 + 1) % 300, 1)));
    let closure = format!("{ROUTES} r(a, c, 0, 0) :- r(a, b, _, _), arc(b, c, _).");
    let work =
        |more: &str| loaded(compile(&format!("{closure} {more}")).engine().batch().workers(1), &arcs).usage().work;
    let small = ".decl s(a: number, n: number) s(0, 1) :- r(0, 1, _, _). r(a, n, 0, 0) :- s(a, n). s(a, m) <= s(a, n) :- n < m.";
    for more in [".limitsize r(n = 100000000)", small] {
        assert!(work(more) < 5 * work(""), "{more}: {} against {}", work(more), work(""));
    }
}

#[test]
fn rows_that_have_gone_are_not_gone_through_again() {
    let work = |versions: i64| {
        let text = format!(
            "{ROUTES} .decl tick(a: number, n: number)
            tick(a, d + 1) :- r(a, _, _, d), d < {versions}.
            r(a, b, h, n) :- r(a, b, h, d), tick(a, n), n = d + 1.
            r(a, b, h, d) <= r(a, b, h, e) :- d < e."
        );
        loaded(compile(&text).engine().batch().workers(1), &Vec::from_iter((0..20).map(|a| (a, 0, 0)))).usage().work
    };
    assert!(work(2_000) < 15 * work(200), "{} against {}", work(2_000), work(200));
}

/// The table that judges would compare all these rows with each other, since they share no column.
#[test]
fn a_key_that_is_computed_or_is_a_field_is_looked_up() {
    let arcs = Vec::from_iter((0..60_000).map(|at| (at / 3, at, at % 3)));
    let start = ".type Ends = [a: number, b: number] .decl arc(a: number, b: number, w: number) .input arc";
    for rules in [
        ".decl r(b: number) .output r r(b) :- arc(_, b, w), w < 2. r(b) <= r(c) :- c = b + 1.",
        ".decl r(e: Ends, w: number) .output r r([a, b], w) :- arc(a, b, w). r([a, _], w) <= r([a, _], v) :- v < w.",
    ] {
        let engine = loaded(compile(&format!("{start} {rules}")).engine().batch().workers(1), &arcs);
        assert_eq!(engine.count("r").unwrap(), Some(20_000), "{rules}");
    }
}
