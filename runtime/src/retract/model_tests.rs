//! The reducers and the traces, each beside a plain model of it.

use super::reducer::Reducer;
use super::trace::{self, Clock, Lookup};
use super::update::{TRAILER, Weight, parts, trailer};
use crate::words::{Collection, Store, Word};
use lamvee_compiler::ir::Sense;
use lamvee_compiler::plan::{Finds, Node, Operator, Route, Storage, Table, Value};
use lamvee_testkit::for_seeds;
use lamvee_testkit::random::Dice;
use std::collections::{BTreeMap, BTreeSet};

fn add(weights: &mut BTreeMap<Vec<Word>, Weight>, row: &[Word], weight: Weight) {
    *weights.entry(row.to_vec()).or_default() += weight;
    weights.retain(|_, weight| *weight != 0);
}

#[test]
fn a_reducer_tells_what_its_derivations_come_to() {
    let values = [Value::None, Value::Bound(Sense::AtMost), Value::Bound(Sense::AtLeast), Value::Count, Value::Collect];
    for_seeds(100, |seed| {
        let (mut dice, store) = (Dice::new(seed), Store::new(&Default::default(), &Default::default(), None));
        let value = dice.pick(&values);
        let columns = if value == Value::None { vec![0, 1] } else { vec![0] };
        let table = Table::new(Default::default(), Default::default(), Storage::Hashed, columns, value, Route::Local);
        let mut reducer = Reducer::new(&table, None, 1);
        let (rounds, variety) = (if value == Value::Collect { 1 } else { dice.pick(&[1, 6]) }, dice.pick(&[3, 200]));
        let (mut derivations, mut told) = (BTreeSet::<[Word; 3]>::new(), BTreeMap::new());
        for commit in 0..30 {
            for _ in 0..dice.pick(&[1, 10, 150]) {
                let mut derivation = [dice.below(3), dice.below(variety), dice.below(rounds)].map(|n| n as Word);
                if commit % 10 > 5 {
                    derivation = derivations.range(derivation..).next().copied().unwrap_or(derivation);
                }
                let weight = if derivations.remove(&derivation) { -1 } else { derivations.insert(derivation).into() };
                let row = &derivation[..if value == Value::Count { 1 } else { 2 }];
                reducer.insert(&[row, &trailer(derivation[2], weight)].concat(), &store);
            }
            while let Some(round) = reducer.next_round() {
                for (row, _, weight) in
                    reducer.advance(round, &store).batches.concat().chunks_exact(2 + TRAILER).map(parts)
                {
                    add(&mut told, row, weight);
                }
            }
            if let Reducer::Distinct(rows) = &mut reducer {
                rows.tidy();
            }
            assert!(told.values().all(|&weight| weight == 1));
            for key in 0..3 {
                let derived =
                    || derivations.iter().filter(|derivation| derivation[0] == key).map(|derivation| derivation[1]);
                let distinct = Vec::from_iter(BTreeSet::from_iter(derived()));
                let found = Vec::from_iter(told.keys().filter(|row| row[0] == key).map(|row| row[1]));
                // Over several rounds, looser bounds may be told too.
                assert!(rounds > 1 || value == Value::None || found.len() <= 1);
                match value {
                    Value::None => assert_eq!(found, distinct),
                    Value::Bound(Sense::AtMost) => assert_eq!(found.first(), distinct.first()),
                    Value::Bound(Sense::AtLeast) => assert_eq!(found.last(), distinct.last()),
                    Value::Count => assert_eq!(found.last().map_or(0, |&count| count as usize), derived().count()),
                    _ => assert_eq!(
                        found,
                        Vec::from_iter(
                            (!distinct.is_empty()).then(|| store.collection(Collection::FrozenSet, &distinct))
                        )
                    ),
                }
            }
        }
    });
}

#[test]
fn a_trace_finds_what_a_map_has_and_what_it_had() {
    for_seeds(60, |seed| {
        let mut dice = Dice::new(seed);
        let (width, variety, stride) = (dice.pick(&[1, 2, 3, 6, 9]), dice.pick(&[2, 40]), dice.pick(&[1, 100_000_000]));
        let (mut index, mut model) = (trace::new(width, false), BTreeSet::<Vec<Word>>::new());
        for now in 1..40 {
            let before = model.clone();
            for _ in 0..dice.pick(&[0, 3, 3, 300]) {
                let row: Vec<Word> = (0..width).map(|_| (dice.below(variety) * stride) as Word).collect();
                let weight = if model.remove(&row) { -1 } else { model.insert(row.clone()).into() };
                index.insert(&[&row[..], &trailer(0, weight)].concat(), now);
            }
            if dice.one_in(2) {
                continue;
            }
            index.seal(Clock { now, forgotten: now - 1 });
            let row: Vec<Word> = (0..width).map(|_| (dice.below(variety) * stride) as Word).collect();
            let key: Vec<usize> = (0..dice.below(width.min(3) + 1)).collect();
            let output = key.iter().copied().chain(width..2 * width - key.len()).collect();
            let (group, span, operator) = (Default::default(), Default::default(), Operator::Seed);
            let node = Node {
                rule: None,
                is_dropped: false,
                group,
                layout: lamvee_compiler::repr::Layout::narrow(width),
                width,
                block: None,
                raw: vec![],
                route: Route::Local,
                operator,
                output,
                next: None,
                until: None,
                span,
            };
            for (tick, expected) in [(now, &before), (now + 1, &model)] {
                let (mut out, mut found) = (Vec::new(), BTreeMap::new());
                let lookup = Lookup {
                    node: &node,
                    key: &key,
                    finds: Finds::Rows,
                    before: tick,
                    has_ranks: false,
                    absent: 0,
                    layout: &node.layout,
                    store: &Store::new(&Default::default(), &Default::default(), None),
                    unseen: Default::default(),
                };
                index.look_up(&lookup, &[&row[..], &trailer(0, 1)].concat(), &mut out);
                for (row, _, weight) in out.chunks_exact(width + TRAILER).map(parts) {
                    *found.entry(row.to_vec()).or_insert(0) += weight;
                }
                found.retain(|_, weight| *weight != 0);
                let expected = expected.iter().filter(|other| other[..key.len()] == row[..key.len()]);
                assert_eq!(found, expected.map(|row| (row.clone(), 1)).collect());
            }
        }
    });
}
