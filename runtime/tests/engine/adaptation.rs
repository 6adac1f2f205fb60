//! Joins that change their order as they run, and demand, against the plan that does neither.
//!
//! A scrambled engine reviews each rule at once, and takes other orders at random.

use crate::support::{commit, for_most_seeds, limited, row, run};
use lamvee::{Explain, Optimization, Program};
use lamvee_testkit::random::{Dice, INPUTS, Sample, joins_sample};
use lamvee_testkit::reference::{Facts, Meaning};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

fn plainly(text: &str) -> impl Fn(&Facts) -> Option<Meaning> + use<> {
    let plain = Program::compiler().without(Optimization::Adapt).without(Optimization::Demand).compile(text).unwrap();
    move |facts| run(plain.engine().batch().workers(1), facts)
}

#[test]
fn a_batch_gives_the_same_whatever_orders_it_takes_and_whatever_it_leaves_out() {
    let [seeds, revised, restricted, condensed] = [(); 4].map(|()| AtomicU64::new(0));
    for_most_seeds(300, 95, |seed| {
        let Sample { program: text, facts } = joins_sample(seed);
        let (expected, program) = (plainly(&text)(&facts)?, Program::compile(&text).unwrap());
        let engine =
            limited(program.engine().profiled().workers(1 + seed as usize % 3).scrambled(seed)).start().unwrap();
        facts.iter().for_each(|(name, rows)| engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap());
        let plan = engine.explain(Explain::Dot).unwrap();
        assert_eq!(commit(&engine), Some(expected), "{text}\n{facts:?}");
        let is_revised =
            engine.profile().unwrap().iter().flat_map(|line| &line.remarks).any(|text| text.contains("in vain"));
        seeds.fetch_add(1, Relaxed);
        revised.fetch_add(is_revised.into(), Relaxed);
        restricted.fetch_add((plan.contains(".wanted") || plan.contains(".visits")).into(), Relaxed);
        condensed.fetch_add(plan.contains(".cyclic").into(), Relaxed);
        Some(())
    });
    let [seeds, revised, restricted, condensed] = [seeds, revised, restricted, condensed].map(AtomicU64::into_inner);
    let told = format!("of {seeds}: {revised} revised, {restricted} restricted, {condensed} condensed");
    println!("{told}");
    assert!(revised * 3 > seeds && restricted * 10 > seeds && condensed * 100 > seeds, "{told}");
}

#[test]
fn a_growing_stream_gives_the_same() {
    for_most_seeds(150, 95, |seed| {
        let (Sample { program: text, facts }, mut dice) = (joins_sample(seed + (1 << 32)), Dice::new(seed));
        let (expected, program) = (plainly(&text)(&facts)?, Program::compile(&text).unwrap());
        let engine = limited(program.engine().workers(1 + dice.below(3)).scrambled(seed)).start().unwrap();
        let mut found = None;
        for part in 0..3 {
            for (name, rows) in &facts {
                engine.insert(name, rows.iter().skip(part).step_by(3).map(|cells| row(cells))).unwrap();
            }
            facts.keys().filter(|_| part == 2).for_each(|name| engine.close(name).unwrap());
            found = commit(&engine);
            if found == Some(Meaning::Top) {
                break;
            }
        }
        assert_eq!(found, Some(expected), "{text}\n{facts:?}\n{}", engine.explain(Explain::Text).unwrap());
        Some(())
    });
}

#[test]
fn each_retractable_commit_gives_the_same() {
    for_most_seeds(120, 95, |seed| {
        let (Sample { program: text, mut facts }, mut dice) = (joins_sample(seed + (2 << 32)), Dice::new(seed));
        let (expected, program) = (plainly(&text), Program::compile(&text).unwrap());
        let engine =
            limited(program.engine().retractable().workers(1 + dice.below(3)).scrambled(seed)).start().unwrap();
        let mut absent = Facts::new();
        // Late rows meet walks that have not run yet, in traces that have a history.
        for &(name, _) in INPUTS {
            let rows = facts.get_mut(name).unwrap();
            absent.insert(name.to_owned(), rows.split_off(dice.below(rows.len() + 1)));
            engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap();
        }
        for number in 0..5 {
            assert_eq!(commit(&engine), Some(expected(&facts)?), "{text}\n{facts:?}\ncommit {number}");
            for (name, rows) in &mut facts {
                let absent = absent.get_mut(name).unwrap();
                let gone = Vec::from_iter(rows.iter().filter(|_| dice.one_in(5)).cloned());
                let come = Vec::from_iter(absent.extract_if(.., |_| dice.one_in(2)));
                engine.remove(name, gone.iter().map(|cells| row(cells))).unwrap();
                engine.insert(name, come.iter().map(|cells| row(cells))).unwrap();
                rows.retain(|cells| !gone.contains(cells));
                rows.extend(come);
                absent.extend(gone);
            }
        }
        Some(())
    });
}

#[test]
fn many_keys_of_one_relation_share_its_indexes() {
    const KEYS: [&[usize]; 6] = [&[0], &[0, 1], &[0, 1, 2], &[1], &[1, 2], &[0, 2]];
    let mut dice = Dice::new(1);
    let rows =
        Vec::from_iter((0..60_000).map(|at| [dice.below(300), dice.below(300), dice.below(3), at].map(|n| n as i64)));
    let mut text = String::from(
        "input r(a: int, b: int, c: int, d: int)\ndef asked = { (n, n + 1, n % 3, n) | n in range 0 50 }\n",
    );
    for (number, key) in KEYS.iter().enumerate() {
        let own = Vec::from_iter((0..3).map(|at| if key.contains(&at) { ["a", "b", "c"][at] } else { "_" })).join(", ");
        text += &format!("output o{number} = {{ (a, b, c, d) | ({own}, n) in asked, (a, b, c, d) in r, d != n }}\n");
        text += &format!("def asked = {{ (a, b, c, d) | (a, b, c, d) in o{number}, d < 0 }}\n");
    }
    let engine = limited(Program::compile(&text).unwrap().engine().batch().workers(3)).start().unwrap();
    engine.insert("r", rows.iter().map(|&[a, b, c, d]| (a, b, c, d))).unwrap();
    engine.commit().unwrap();
    for (number, key) in KEYS.iter().enumerate() {
        let is_asked =
            |row: &&[i64; 4]| (0..50).any(|n| row[3] != n && key.iter().all(|&at| row[at] == [n, n + 1, n % 3][at]));
        assert_eq!(
            engine.count(&format!("o{number}")).unwrap(),
            Some(rows.iter().filter(is_asked).count() as u64),
            "{key:?}"
        );
    }
    let plan = engine.explain(Explain::Text).unwrap();
    assert!((1..=3).contains(&plan.matches("index r: built once").count()), "{plan}");
}

/// A worker that has the witness looks for it no more, so the order that found it must still bring it to the others.
#[test]
fn a_witness_that_is_on_its_way_survives_a_change_of_order() {
    let program = Program::compile(
        "import graph input edge(a: int, b: int)
         def back = { (y, x) | (x, y) in edge, x < y } \\/ { (x, (x + y) % 4) | (x, 70) in back, (x, y) in edge }
         output found = { 1 | (3, y) in back, (y, 0) in graph.closure edge }
         output back",
    )
    .unwrap();
    let edges =
        [(3, 3), (5, 3), (5, 5), (1, 3), (0, 5), (3, 5), (4, 1_i64 << 40), (1, 0), (0, 1), (3, 0), (2, 2), (0, 2)];
    crate::support::for_seeds(200, |seed| {
        let engine = limited(program.engine().workers(2).scrambled(seed)).start().unwrap();
        for part in 0..3 {
            engine.insert("edge", edges.into_iter().skip(part).step_by(3)).unwrap();
            engine.commit().unwrap();
        }
        assert_eq!(engine.snapshot("found").unwrap().to_string(), "{1}");
    });
}
