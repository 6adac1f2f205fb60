//! What bounds in a recursion cost under retraction, by their counted work.

use crate::support::{for_seeds, limited};
use lamvee::{Engine, Explain, Optimization, Program};
use lamvee_testkit::random::Dice;
use std::collections::BTreeSet;

const NODES: i64 = 3_000;
const WORK_PER_NODE: u64 = 1_000;
/// A survey gives each row a turn of its own.
const BATCH_WORK_PER_NODE: u64 = 2_000;

type Arc = (i64, i64, i64);

const LONGEST: &str = "input arc(a: int, b: int, w: int)
    def late = { (a, at_least 0) | (a, _, _) in arc } \\/ { (b, t + w) | (a, t) in late, (a, b, w) in arc }
    output answer = late";

const LONGEST_BY_SUBSUMPTION: &str = ".decl arc(a: number, b: number, w: number) .input arc
    .decl answer(a: number, t: number) .output answer
    answer(a, 0) :- arc(a, _, _).
    answer(b, t + w) :- answer(a, t), arc(a, b, w).
    answer(a, s) <= answer(a, t) :- s < t.";

/// A deep graph without cycles, in which node `n` is called `name(n)`.
fn arcs(seed: u64, name: impl Fn(i64) -> i64) -> Vec<Arc> {
    let mut dice = Dice::new(seed);
    let mut arc = |from: i64| (name(from), name(from + 1 + dice.below(20) as i64), 1 + dice.below(99) as i64);
    Vec::from_iter(BTreeSet::from_iter((0..3 * NODES).map(|at| arc(at / 3))))
}

/// Loads the arcs, removes some and puts them back. No commit may do more than a fixed amount for each node.
fn assert_linear(program: &Program, arcs: &[Arc], workers: usize) {
    let fresh = |arcs: &[Arc]| {
        let engine = limited(program.engine().batch()).start().unwrap();
        engine.insert("arc", arcs.iter().copied()).and_then(|()| engine.commit()).unwrap();
        assert!(
            engine.usage().work <= BATCH_WORK_PER_NODE * NODES as u64,
            "a batch has {} for each node",
            engine.usage().work / NODES as u64
        );
        engine.snapshot("answer").unwrap().to_string()
    };
    let commit = |engine: &Engine, arcs: &[Arc]| {
        let before = engine.usage().work;
        engine.commit().unwrap();
        let work = engine.usage().work - before;
        assert!(work <= WORK_PER_NODE * NODES as u64, "{} for each node", work / NODES as u64);
        assert_eq!(engine.snapshot("answer").unwrap().to_string(), fresh(arcs));
    };
    let engine = limited(program.engine().retractable().workers(workers)).start().unwrap();
    engine.insert("arc", arcs.iter().copied()).unwrap();
    commit(&engine, arcs);
    let (gone, kept): (Vec<Arc>, Vec<Arc>) = arcs.iter().partition(|(_, _, weight)| weight % 16 == 0);
    engine.remove("arc", gone.iter().copied()).unwrap();
    commit(&engine, &kept);
    engine.insert("arc", gone).unwrap();
    commit(&engine, arcs);
}

#[test]
fn longest_paths_are_linear_however_their_nodes_are_called() {
    let hashed = |n: i64| (n * n * 7_919 + n).wrapping_mul(0x5851_f42d_4c95_7f2d) >> 1;
    let names: [fn(i64) -> i64; 5] = [|n| n, |n| -n, |n| (1 << 45) + n * 1_000_003, |n| n * 1_543 % 4_001, hashed];
    for_seeds(names.len() as u64, |seed| {
        let arcs = arcs(seed, names[seed as usize % names.len()]);
        assert_linear(&Program::compile(LONGEST).unwrap(), &arcs, 1 + seed as usize % 3);
    });
}

#[test]
fn so_they_are_by_a_subsumption() {
    let program = Program::compiler().path("test.dl").compile(LONGEST_BY_SUBSUMPTION).unwrap();
    assert_linear(&program, &arcs(0, |n| n), 2);
    assert_linear(&program, &arcs(0, |n| n * 1_543 % 4_001), 2);
}

#[test]
#[should_panic(expected = "for each node")]
fn without_a_pace_they_are_not() {
    assert_linear(&Program::compiler().without(Optimization::Prioritize).compile(LONGEST).unwrap(), &arcs(0, |n| n), 1);
}

#[test]
fn shortest_paths_are_linear_from_any_start() {
    for start in ["0", "(0 - 1000000000)", "1700000000000"] {
        let text = format!(
            "import graph input arc(a: int, b: int, w: int) output answer = graph.distances_from arc {{(0, at_most {start})}}"
        );
        assert_linear(&Program::compile(&text).unwrap(), &arcs(1, |n| n), 2);
    }
}

/// Code would keep each looser distance beside the tighter one, and go round the cycle for ever.
#[test]
fn distances_in_a_frozen_graph_with_a_cycle_can_be_frozen() {
    let text = "import graph
        def from arcs source = freeze (graph.distances arcs source)
        output answer = { (x, bound d) | (x, d) in from (freeze {(0, 1, 7), (0, 2, 1), (2, 1, 2), (1, 0, 1)}) 0 }";
    let engine = limited(Program::compile(text).unwrap().engine().batch()).start().unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("answer").unwrap().to_string(), "{(0, 0), (1, 3), (2, 1)}");
}

#[test]
fn a_counter_whose_limit_is_an_input_stays_on_one_worker() {
    let text = "input last(n: int) def steps = {0} \\/ { x + 1 | x in steps, n in last, x < n } output steps";
    let engine = limited(Program::compile(text).unwrap().engine().retractable()).start().unwrap();
    engine.insert("last", [NODES]).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.count("steps").unwrap(), Some(NODES as u64 + 1));
    // With either of these, each step would wait for another worker.
    let plan = engine.explain(Explain::Text).unwrap();
    assert!(
        !plan.contains(".ordered") && plan.contains("index last: a trace, sorted by columns (1), on every worker"),
        "{plan}"
    );
}

#[test]
fn a_stream_that_has_surveyed_its_keys_takes_further_ones() {
    let (program, arcs) = (Program::compile(LONGEST).unwrap(), arcs(2, |n| n * 1_543 % 4_001));
    let stream = limited(program.engine().workers(2)).start().unwrap();
    let mut known = Vec::new();
    for remainder in 0..3 {
        let (new, batch) = (arcs.iter().skip(remainder).step_by(3), limited(program.engine().batch()).start().unwrap());
        known.extend(new.clone().copied());
        stream.insert("arc", new.copied()).and_then(|()| stream.commit()).unwrap();
        batch.insert("arc", known.clone()).and_then(|()| batch.commit()).unwrap();
        assert_eq!(stream.snapshot("answer").unwrap().to_string(), batch.snapshot("answer").unwrap().to_string());
    }
}

/// The survey only orders the work, so a plan without any order is its reference.
#[test]
fn a_survey_changes_no_bound() {
    let loosening = |(a, b, weight): Arc| (a, b, weight - 30);
    let arcs = Vec::from_iter(arcs(3, |n| n * 1_543 % 4_001).into_iter().map(loosening));
    let [ordered, plain] =
        [Program::compiler(), Program::compiler().without(Optimization::Prioritize)].map(|compiler| {
            let engine = limited(compiler.compile(LONGEST).unwrap().engine().batch()).start().unwrap();
            engine.insert("arc", arcs.clone()).and_then(|()| engine.commit()).unwrap();
            engine.snapshot("answer").unwrap().to_string()
        });
    assert_eq!(ordered, plain);
}
