//! Groups, windows and joins on order: their meaning, and their counted cost.

use crate::support::{commit, for_most_seeds, for_seeds, limited, row, run};
use lamvee::{Compiler, Engine, Explain, Optimization, Program};
use lamvee_testkit::random::{Dice, Sample, inputs_of, window_sample};
use lamvee_testkit::reference::{Facts, Meaning, Reference};

/// Holds a batch, a stream, and each of some commits that add and remove rows, to what is `expected` of those rows.
fn check(text: &str, mut facts: Facts, seed: u64, expected: impl Fn(&Facts) -> Option<Meaning>) -> Option<()> {
    let (program, mut dice) = (Program::compile(text).unwrap_or_else(|why| panic!("{why}\n{text}")), Dice::new(seed));
    let mut meaning = expected(&facts)?;
    for builder in [program.engine().batch().workers(1), program.engine().workers(3).scrambled(seed)] {
        assert_eq!(run(builder, &facts)?, meaning, "seed {seed}\n{text}\n{facts:?}");
    }
    let engine = limited(program.engine().retractable().workers(1 + dice.below(3))).start().unwrap();
    facts.iter().for_each(|(name, rows)| engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap());
    for number in 0..4 {
        assert_eq!(commit(&engine)?, meaning, "seed {seed}, commit {number}\n{text}\n{facts:?}");
        for &(name, columns) in inputs_of(&facts) {
            let rows = facts.get_mut(name).unwrap();
            let share = dice.pick(&[2, 5, 100]);
            let gone = Vec::from_iter(rows.iter().filter(|_| dice.one_in(share)).cloned());
            engine.remove(name, gone.iter().map(|cells| row(cells))).unwrap();
            rows.retain(|cells| !gone.contains(cells));
            let new = Vec::from_iter((0..dice.below(4)).map(|_| dice.row(columns)));
            engine.insert(name, new.iter().map(|cells| row(cells))).unwrap();
            rows.extend(new);
        }
        meaning = expected(&facts)?;
    }
    Some(())
}

#[test]
fn random_windows_agree_with_the_reference() {
    for_most_seeds(150, 85, |seed| {
        let Sample { program: text, facts } = window_sample(seed, 10);
        let reference = Reference::new(&text).unwrap_or_else(|| panic!("{text}"));
        check(&text, facts, seed, |facts| reference.meaning(facts, 24, 2_000_000))
    });
}

/// The trees then have several levels, and the plans have statistics.
#[test]
fn random_windows_on_many_rows_agree_with_a_freeze_for_each_key() {
    for_most_seeds(24, 85, |seed| {
        let Sample { program: text, facts } = window_sample(seed + (1 << 32), 260);
        let off = [Optimization::Speculate, Optimization::Bucket, Optimization::Unbox];
        let plain = off.into_iter().fold(Program::compiler(), Compiler::without).compile(&text).unwrap();
        check(&text, facts, seed, |facts| run(plain.engine().batch().workers(1), facts))
    });
}

const BIDS: &str = "import set import list input bid(id: int, auction: int, price: int, time: int)
    def digits n = if n < 10 then 1 else 1 + digits (n / 10)
    def rows = { (i, digits p, t) | (i, _, p, t) in bid }
    output answer = ";

fn bid(id: i64) -> (i64, i64, i64, i64) {
    (id, id % 5, id * 7_919 % 100_003, (1 << 50) + 10 * id)
}

fn loaded(output: &str, rows: i64, is_retractable: bool) -> Engine {
    let builder = Program::compile(&format!("{BIDS}{output}")).unwrap().engine().workers(1);
    let engine = limited(if is_retractable { builder.retractable() } else { builder.batch() }).start().unwrap();
    engine.insert("bid", (0..rows).map(bid)).and_then(|()| engine.commit()).unwrap();
    assert!(engine.count("answer").unwrap() > Some(0), "{output}");
    engine
}

/// Each with whether a change of one row concerns only a few others.
const PROBLEMS: [(&str, bool); 25] = [
    ("{ (i, set.max (freeze { t | (_, a, _, t) in bid, t < s })) | (i, a, _, s) in bid }", true),
    (
        "{ (i, set.min_by (fun (t, _) -> t) (freeze { (t, p) | (_, a, p, t) in bid, s < t })) | (i, a, _, s) in bid }",
        true,
    ),
    ("{ (i, size (freeze { j | (j, a, q, _) in bid, q > p })) | (i, a, p, _) in bid }", false),
    (
        "{ (i, set.sum_by (fun (_, p) -> 2 * p) (freeze { (j, p) | (j, _, p, t) in bid, t <= s })) | (i, _, _, s) in bid }",
        false,
    ),
    ("{ (i, set.mean (freeze { p | (_, a, p, t) in bid, t <= s, s - t < 500 })) | (i, a, _, s) in bid }", true),
    ("{ (x, set.next x g) | (_, g) in set.group (freeze { (a, t, p) | (_, a, p, t) in bid }), x in g }", true),
    ("{ (i, j) | (i, _, _, s) in bid, (j, _, _, t) in bid, s + t < 2251799813685348 }", true),
    ("{ (i, size (freeze { j | (j, a, _, t) in bid, abs (s - t) < 500 })) | (i, a, _, s) in bid }", true),
    ("{ (i, size (freeze { j | (j, a, _, t) in bid, t < s, (s - t) / 60 < 9 })) | (i, a, _, s) in bid }", true),
    ("{ (i, j) | (i, _, _, s) in bid, (j, _, _, t) in bid, t < s, 3 * (s - t) < 100 }", true),
    ("{ (i, j) | (i, _, _, s) in bid, (j, _, _, t) in bid, t < s, to_float (s - t) / 60.0 < 0.5 }", true),
    ("{ (i, set.largest 3 (freeze { t | (_, a, _, t) in bid, t < s })) | (i, a, _, s) in bid }", true),
    ("{ i | (i, a, _, s) in bid, (_, a, _, t) in bid, t - s > 50 }", true),
    ("{ (i, for (_, a, _, t) in bid, t > s -> at_most t) | (i, a, _, s) in bid }", true),
    ("{ i | (i, a, p, _) in bid, set.rank p (freeze { q | (_, a, q, _) in bid }) <= 3 }", true),
    ("{ (i, size (freeze { j | (j, a, q, _) in bid, j != i, q >= p })) | (i, a, p, _) in bid }", false),
    ("{ i | (i, a, p, _) in bid, count { j | (j, a, q, _) in bid, q > p } >= 3 }", false),
    ("{ i | (i, a, p, _) in bid, set.all (fun q -> q <= p) (freeze { q | (_, a, q, _) in bid }) }", false),
    ("{ i | (i, a, _, s) in bid, set.any (fun t -> t < s && s - t < 70) (freeze { t | (_, a, _, t) in bid }) }", false),
    ("{ (i, set.max (freeze { u | (_, d, u) in rows, u < t })) | (i, d, t) in rows }", true),
    (
        "{ (s, t) | (_, g) in set.group (freeze { (a, t) | (_, a, _, t) in bid }), s in g, t in g, abs (s - t) < 70 }",
        true,
    ),
    ("list.to_set (set.largest 10 (freeze { (p, i) | (i, _, p, _) in bid }))", true),
    ("set.largest_of_groups 3 (freeze { (a, p, i) | (i, a, p, _) in bid })", true),
    (
        "{ (k, size g, set.sum_by (fun (_, _, p, _) -> p + 1) g) | (k, g) in set.group_by (fun (i, _, _, _) -> i / 4) (freeze bid) }",
        true,
    ),
    ("{ (i, set.max (freeze { p | (_, _, p, _) in bid }) - q) | (i, _, q, _) in bid }", false),
];

#[test]
fn ten_times_the_rows_are_at_most_fifteen_times_the_work() {
    for_seeds(PROBLEMS.len() as u64, |seed| {
        let (output, _) = PROBLEMS[seed as usize % PROBLEMS.len()];
        for is_retractable in [false, true] {
            let [small, large] = [1_500, 15_000].map(|rows| loaded(output, rows, is_retractable).usage().work);
            assert!(large <= 15 * small, "{output}: {small}, and then {large}");
        }
    });
}

/// What `explain` calls incremental, with no remark, must not cost more among more rows. And it must say so where it can.
#[test]
fn explain_is_right_about_the_cost_of_a_commit() {
    for_seeds(PROBLEMS.len() as u64, |seed| {
        let (output, is_local) = PROBLEMS[seed as usize % PROBLEMS.len()];
        let [(small, _), (large, explained)] = [1_500, 15_000].map(|rows| {
            let engine = loaded(output, rows, true);
            let before = engine.usage().work;
            let dearest = (0..rows).map(bid).max_by_key(|&(_, _, price, _)| price);
            for row in [0, 1, 700, 701].map(bid).into_iter().chain(dearest) {
                engine.remove("bid", [row]).and_then(|()| engine.commit()).unwrap();
            }
            (engine.usage().work - before, engine.explain(Explain::Text).unwrap())
        });
        let claim = &explained[explained.find("when retractable").unwrap()..];
        let is_warned = claim.contains("only in part") || claim.contains("beyond it");
        assert!(claim.contains("answer is maintained"), "{output}: {claim}");
        assert_eq!(large <= 2 * small, is_local, "{output}: {small}, and then {large}");
        assert!(is_local || is_warned, "{output}: {claim}");
    });
}
