//! The reducers that sum up all the rows of a key.

use super::best::{Best, Key};
use super::update::{Deltas, Round, TRAILER, Weight, parts};
use crate::words::{Collection, Marks, Store, Word};
use differential_dataflow::consolidation::consolidate;
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::Sense;
use lamvee_compiler::repr::{Layout, Repr};
use smallvec::SmallVec;

/// Counts. In a recursion a count is a lower bound that grows: the rows up to each rank derive a value for it.
pub struct Tally {
    keys: usize,
    /// For each key, the rounds in which its count grows, each with the count by then.
    totals: HashMap<Key, SmallVec<[(Round, Weight); 1]>>,
    changes: HashMap<(Key, Round), Weight>,
    /// The earliest round among the changes.
    due: Option<Round>,
    best: Best,
}

impl Tally {
    pub fn new(keys: usize) -> Tally {
        let best = Best::new(keys, Repr::Word, Some(Sense::AtLeast), None);
        Tally { keys, totals: HashMap::new(), changes: HashMap::new(), due: None, best }
    }

    pub fn next_round(&self) -> Option<Round> {
        self.due.into_iter().chain(self.best.next_round()).min()
    }

    pub fn insert(&mut self, updates: &[Word]) {
        for update in updates.chunks_exact(self.keys.max(1) + TRAILER) {
            let (row, rank, weight) = parts(update);
            *self.changes.entry((Key::from_slice(&row[..self.keys]), rank + 1)).or_default() += weight;
            self.due = Some(self.due.map_or(rank + 1, |due| due.min(rank + 1)));
        }
    }

    pub fn advance(&mut self, now: Round, deltas: &mut Deltas, store: &Store) {
        self.due = None;
        for ((key, round), change) in std::mem::take(&mut self.changes) {
            let totals = self.totals.entry(key.clone()).or_default();
            let first = totals.partition_point(|&(earlier, _)| earlier < round);
            let old: SmallVec<[(Round, Weight); 2]> = totals.drain(first..).collect();
            let mut before = totals.last().map_or(0, |&(_, total)| total);
            let inserted = old.first().is_none_or(|&(next, _)| next != round).then_some((round, before));
            for &(round, total) in &old {
                self.best.add(&key, store.int(total).into(), round, -1, store);
            }
            for (round, total) in inserted.into_iter().chain(old) {
                if std::mem::replace(&mut before, total + change) != total + change {
                    totals.push((round, total + change));
                    self.best.add(&key, store.int(total + change).into(), round, 1, store);
                }
            }
            if totals.is_empty() {
                self.totals.remove(&key);
            }
        }
        self.best.advance(now, deltas);
    }

    pub fn tidy(&mut self) {
        self.best.tidy();
    }

    pub fn mark(&self, layout: &Layout, marks: &mut Marks) {
        self.best.mark(layout, marks);
    }
}

/// Frozen sets. They are never part of a recursion, so all their changes are of round 1.
pub struct Collector {
    keys: usize,
    sets: HashMap<Key, Word>,
    changes: Vec<((Key, Word), Weight)>,
}

impl Collector {
    pub fn new(keys: usize) -> Collector {
        Collector { keys, sets: HashMap::new(), changes: Vec::new() }
    }

    pub fn mark(&self, layout: &Layout, marks: &mut Marks) {
        for (key, &set) in &self.sets {
            marks.add_row(layout, key);
            marks.add(set);
        }
    }

    pub fn next_round(&self) -> Option<Round> {
        (!self.changes.is_empty()).then_some(1)
    }

    pub fn insert(&mut self, updates: &[Word]) {
        for (row, _, weight) in updates.chunks_exact(self.keys + 1 + TRAILER).map(parts) {
            self.changes.push(((Key::from_slice(&row[..self.keys]), row[self.keys]), weight));
        }
    }

    pub fn advance(&mut self, now: Round, deltas: &mut Deltas, store: &Store) {
        let mut changes = std::mem::take(&mut self.changes);
        consolidate(&mut changes);
        for of_key in changes.chunk_by(|((a, _), _), ((b, _), _)| a == b) {
            let key = &of_key[0].0.0;
            let with_sign = |sign: Weight| {
                of_key.iter().filter(move |(_, weight)| weight.signum() == sign).map(|&((_, element), _)| element)
            };
            let mut elements = Vec::new();
            if let Some(old) = self.sets.remove(key) {
                deltas.push(&[key, &[old][..]].concat(), now, -1);
                let gone: HashSet<Word> = with_sign(-1).collect();
                elements.extend(
                    store.frozen_set(old).unwrap_or_default().iter().filter(|element| !gone.contains(*element)),
                );
            }
            elements.extend(with_sign(1));
            if !elements.is_empty() {
                // This sort is quick on what is mostly in order.
                elements.sort_by(|&a, &b| store.compare(a, b));
                let new = store.collection(Collection::FrozenSet, &elements);
                deltas.push(&[key, &[new][..]].concat(), now, 1);
                self.sets.insert(key.clone(), new);
            }
        }
    }
}
