//! One meaning: random programs against the reference interpreter, and the renderings against each other.

use crate::support::{commit, for_most_seeds, limited, row, run, run_within};
use lamvee::{Change, Compiler, Engine, Optimization, Program, Subscription, Value};
use lamvee_testkit::random::{
    Dice, Sample, any_sample, functional_sample, inputs_of, large_numeric_sample, large_sample,
};
use lamvee_testkit::reference::{Facts, Meaning, Reference};
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

fn meaning(program: &str, facts: &Facts) -> Option<Meaning> {
    Reference::new(program).expect("random programs compile").meaning(facts, 24, 2_000_000)
}

/// Inputs this small would keep all cells on the first worker, so every other program has them spread.
fn compile(text: &str, seed: u64) -> Program {
    let off = (seed % 2 == 1).then_some(Optimization::Pin);
    off.into_iter().fold(Program::compiler(), Compiler::without).compile(text).unwrap()
}

/// A program whose meaning is finite may still make endless distinct calls, so a few runs cannot be compared.
#[derive(Default)]
struct Tally {
    tried: AtomicU64,
    telling: AtomicU64,
    unfinished: AtomicU64,
}

impl Tally {
    fn compare(&self, found: Option<Meaning>, expected: &Meaning, context: &str) {
        self.tried.fetch_add(1, Relaxed);
        if found.is_none() {
            println!("unfinished: {context}");
            self.unfinished.fetch_add(1, Relaxed);
        }
        let telling = matches!(&found, Some(Meaning::Outputs(text)) if text.lines().any(|line| !line.ends_with("= bot") && !line.ends_with("= {}")));
        self.telling.fetch_add(telling.into(), Relaxed);
        assert!(
            found.as_ref().is_none_or(|found| found == expected),
            "{context}\nfound    {found:?}\nexpected {expected:?}"
        );
    }

    fn check(self) {
        let [tried, telling, unfinished] = [self.tried, self.telling, self.unfinished].map(AtomicU64::into_inner);
        println!("{tried} runs, {telling} with a value, {unfinished} unfinished");
        assert!(
            telling * 2 > tried && unfinished * 50 <= tried,
            "{tried} runs, {telling} with a value, {unfinished} unfinished"
        );
    }
}

#[test]
fn any_number_of_workers_agrees_with_the_reference() {
    let tally = Tally::default();
    for_most_seeds(1875, 85, |seed| {
        let Sample { program: text, facts } = any_sample(seed);
        let expected = meaning(&text, &facts)?;
        let program = compile(&text, seed);
        for workers in 1..=3 {
            tally.compare(
                run(program.engine().batch().workers(workers), &facts),
                &expected,
                &format!("{text}\n{facts:?}\n{workers} workers"),
            );
        }
        Some(())
    });
    tally.check();
}

#[test]
fn no_optimization_changes_a_result() {
    let tally = Tally::default();
    for_most_seeds(300, 85, |seed| {
        let Sample { program: text, facts } = any_sample(seed + (1 << 32));
        let expected = meaning(&text, &facts)?;
        for off in Optimization::ALL.chunks(1).chain([Optimization::ALL]) {
            let program = off.iter().copied().fold(Program::compiler(), Compiler::without).compile(&text).unwrap();
            tally.compare(
                // Without some, a bound that goes round a cycle never settles.
                run_within(program.engine().batch().workers(2), &facts, Duration::from_secs(10)),
                &expected,
                &format!("{text}\n{facts:?}\nwithout {off:?}"),
            );
        }
        Some(())
    });
    tally.check();
}

#[test]
fn code_agrees_with_the_reference_and_with_rules_at_any_pace() {
    let tally = Tally::default();
    for_most_seeds(400, 75, |seed| {
        let Sample { program: text, facts } = functional_sample(seed);
        let expected = meaning(&text, &facts)?;
        let code = Program::compile(&text);
        // A recursion through `freeze` may be refused for its records.
        if code.as_ref().is_err_and(|why| why.to_string().contains("a recursion through `freeze` cannot have a join")) {
            return None;
        }
        let (code, rules) = (code.unwrap(), Program::compiler().without(Optimization::Compile));
        let builders = [
            code.engine().batch().workers(2),
            code.engine().batch().workers(1).scrambled(seed),
            code.engine().retractable().workers(1).scrambled(!seed),
            rules.compile(&text).unwrap().engine().batch().workers(1),
        ];
        for (position, builder) in builders.into_iter().enumerate() {
            let context = format!("{text}\n{facts:?}\nseed {seed}, builder {position}");
            tally.compare(run(builder, &facts), &expected, &context);
        }
        Some(())
    });
    tally.check();
}

#[test]
fn inference_covers_every_value_of_every_term() {
    for_most_seeds(3000, 95, |seed| {
        let Sample { program: text, facts } = any_sample(seed + (5 << 32));
        let reference = Reference::new(&text).expect("random programs compile");
        (reference.check_inference(&facts, 12, 100_000) > 0).then_some(())
    });
}

/// What a subscriber makes of the changes that it is told.
struct Replica {
    name: String,
    subscription: Subscription<Value>,
    elements: BTreeSet<String>,
    value: Value,
}

impl Replica {
    fn all(engine: &Engine) -> Vec<Replica> {
        let replica = |name: &str| Replica {
            name: name.to_owned(),
            subscription: engine.subscribe(name).unwrap(),
            elements: BTreeSet::new(),
            value: Value::Bot,
        };
        engine.program().outputs().map(replica).collect()
    }

    fn check(&mut self, engine: &Engine, context: &str) {
        for change in self.subscription.try_iter() {
            match change {
                // Hidden writes can make two elements that print alike.
                Change::Added(element) => assert!(
                    self.elements.insert(element.to_string()) || context.contains("versioned"),
                    "{element} twice\n{context}"
                ),
                Change::Removed(element) => assert!(
                    self.elements.remove(&element.to_string()) || context.contains("versioned"),
                    "no {element}\n{context}"
                ),
                Change::Replaced(value) => self.value = value,
                other => panic!("{other:?}"),
            }
        }
        match engine.snapshot(&self.name).unwrap().value() {
            Value::Set(elements) => {
                assert_eq!(self.elements, elements.iter().map(Value::to_string).collect(), "{context}")
            }
            value => assert_eq!((&self.value, self.elements.len()), (&value, 0), "{context}"),
        }
    }
}

#[test]
fn each_retractable_commit_equals_a_fresh_run() {
    let tally = Tally::default();
    for_most_seeds(570, 80, |seed| {
        let sample = if seed % 8 == 7 { functional_sample } else { any_sample };
        let (Sample { program: text, mut facts }, mut dice) = (sample(seed + (2 << 32)), Dice::new(seed));
        let program = compile(&text, seed);
        let builder = program.engine().retractable().workers(1 + dice.below(3));
        let engine = limited(if dice.one_in(4) { builder.scrambled(seed) } else { builder }).start().unwrap();
        let mut replicas = Replica::all(&engine);
        facts.iter().for_each(|(name, rows)| engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap());
        for number in 0..6 {
            let context = format!("{text}\n{facts:?}\ncommit {number}");
            let expected = meaning(&text, &facts).and_then(|_| run(program.engine().batch().workers(1), &facts))?;
            let found = commit(&engine);
            tally.compare(found.clone(), &expected, &context);
            found?;
            replicas.iter_mut().for_each(|replica| replica.check(&engine, &context));
            for _ in 0..1 + dice.below(8) {
                let (name, columns) = dice.pick(inputs_of(&facts));
                let rows = facts.get_mut(name).unwrap();
                let chosen = if rows.is_empty() || dice.one_in(2) { dice.row(columns) } else { dice.pick(rows) };
                if dice.one_in(2) {
                    engine.insert(name, [row(&chosen)]).unwrap();
                    rows.push(chosen);
                } else {
                    engine.remove(name, [row(&chosen)]).unwrap();
                    rows.retain(|other| *other != chosen);
                }
            }
        }
        Some(())
    });
    tally.check();
}

#[test]
fn a_growing_stream_ends_as_a_fresh_run_does() {
    let tally = Tally::default();
    for_most_seeds(750, 85, |seed| {
        let (Sample { program: text, facts }, mut dice) = (any_sample(seed + (3 << 32)), Dice::new(seed));
        let expected = meaning(&text, &facts)?;
        let (program, context) = (compile(&text, seed), format!("{text}\n{facts:?}"));
        let builder = program.engine().workers(1 + dice.below(3));
        let engine = limited(if dice.one_in(4) { builder.scrambled(seed) } else { builder }).start().unwrap();
        let (mut replicas, mut waiting, mut given) = (Replica::all(&engine), facts.clone(), Facts::new());
        loop {
            for (name, rows) in &mut waiting {
                let some: Vec<_> =
                    (0..dice.below(8).min(rows.len())).map(|_| rows.swap_remove(dice.below(rows.len()))).collect();
                // An input that starts with many rows is planned in another way.
                let copies = if !given.contains_key(name) && dice.one_in(2) { 1000 } else { 1 };
                engine.insert(name, some.iter().cycle().take(some.len() * copies).map(|cells| row(cells))).unwrap();
                given.entry(name.clone()).or_default().extend(some);
            }
            waiting.retain(|name, rows| !(rows.is_empty() && dice.one_in(2) && engine.close(name).is_ok()));
            let found = commit(&engine);
            if !matches!(found, Some(Meaning::Outputs(_))) {
                tally.compare(found.clone(), &expected, &context);
                return found.map(drop);
            }
            replicas.iter_mut().for_each(|replica| replica.check(&engine, &context));
            if waiting.is_empty() {
                tally.compare(found, &expected, &context);
                return Some(());
            }
            if !text.contains("freeze")
                && let Some(so_far) = meaning(&text, &given)
            {
                tally.compare(found, &so_far, &format!("{text}\n{given:?}"));
            }
        }
    });
    tally.check();
}

#[test]
fn no_delay_or_order_of_messages_changes_a_result() {
    let tally = Tally::default();
    for_most_seeds(375, 85, |seed| {
        let Sample { program: text, facts } = any_sample(seed + (4 << 32));
        let expected = meaning(&text, &facts)?;
        let program = compile(&text, seed);
        for builder in [program.engine().batch(), program.engine().watched()] {
            tally.compare(run(builder.workers(3).scrambled(seed), &facts), &expected, &format!("{text}\n{facts:?}"));
        }
        Some(())
    });
    tally.check();
}

/// These inputs are beyond the reference interpreter. It vouches for the plainest plan on small ones, and that plan
/// for masks, bulk indexes, statistics and renumbering on these.
#[test]
fn large_inputs_give_what_the_plainest_plan_gives() {
    compare_with_the_plainest_plan(large_sample);
}

#[test]
fn large_inputs_of_floats_and_wide_ints_give_what_interned_ones_give() {
    compare_with_the_plainest_plan(large_numeric_sample);
}

fn compare_with_the_plainest_plan(large_sample: fn(u64) -> Sample) {
    use Optimization::*;
    let tally = Tally::default();
    for_most_seeds(40, 50, |seed| {
        let (Sample { program: text, mut facts }, mut dice) = (large_sample(seed), Dice::new(seed));
        let off = [Factor, Imply, Linearize, Intersect, Masks, Stage, Renumber, Prioritize, Trust, Replicate, Share];
        let plain = off.into_iter().fold(Program::compiler().without(Unbox), Compiler::without).compile(&text).unwrap();
        let plainly = |facts: &Facts| run_within(plain.engine().batch().workers(1), facts, Duration::from_millis(500));
        let expected = plainly(&facts)?;
        let program = Program::compile(&text).unwrap();
        for builder in [program.engine().batch(), program.engine()] {
            tally.compare(run(builder.workers(2), &facts), &expected, &text);
        }
        let engine = limited(program.engine().retractable().workers(2)).start().unwrap();
        facts.iter().for_each(|(name, rows)| engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap());
        tally.compare(commit(&engine), &expected, &text);
        for (name, rows) in &mut facts {
            let gone: Vec<_> = (0..50).map(|_| dice.pick(rows)).collect();
            engine.remove(name, gone.iter().map(|cells| row(cells))).unwrap();
            rows.retain(|cells| !gone.contains(cells));
        }
        tally.compare(commit(&engine), &plainly(&facts)?, &text);
        Some(())
    });
    tally.check();
}
