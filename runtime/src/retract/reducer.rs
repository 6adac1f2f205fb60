//! The table of a relation: it takes updates to the derivations of rows, and gives the rows that come and go.

use super::aggregate::{Collector, Tally};
use super::best::Best;
use super::distinct::Distinct;
use super::pace::Pace;
use super::summary::Summaries;
use super::update::{Deltas, Round, TRAILER, parts};
use super::windows::Windows;
use crate::flow::MAX_ROWS;
use crate::words::{Marks, Store, Word};
use lamvee_compiler::ir::Estimate;
use lamvee_compiler::plan::{Route, Storage, Table, Value};
use lamvee_compiler::repr::{Layout, Repr};

pub enum Reducer {
    /// The host has already made a set of these rows, so they pass as they come.
    Input {
        width: usize,
        waiting: Deltas,
    },
    Distinct(Distinct),
    Best(Best),
    Tally(Box<Tally>),
    Collector(Collector),
    Summaries(Summaries),
    Windows(Box<Windows>),
}

impl Reducer {
    pub fn new(table: &Table, size: Option<&Estimate>, workers: usize) -> Reducer {
        let (keys, size) = (table.key_width(), size.filter(|size| size.is_measured));
        match table.value {
            _ if matches!(table.storage, Storage::Bag { .. }) => {
                Reducer::Input { width: keys, waiting: Deltas::default() }
            }
            Value::None => {
                let rows = size
                    .filter(|_| matches!(table.home, Route::By { .. }))
                    .map_or(0, |size| size.rows as usize / workers);
                // The shares of the workers are seldom quite equal.
                Reducer::Distinct(Distinct::new(table.width(), rows + rows / 8))
            }
            Value::Bound(sense) => {
                let pace = Pace::of(table, sense, size);
                Reducer::Best(Best::new(keys, table.layout.repr(table.columns.len()), Some(sense), pace))
            }
            Value::Unique(_) => Reducer::Best(Best::new(keys, Repr::Word, None, None)),
            Value::Count => Reducer::Tally(Box::new(Tally::new(keys))),
            Value::Collect => Reducer::Collector(Collector::new(keys)),
            Value::Reduce(how, _) => Reducer::Summaries(Summaries::new(how, keys, table.reduced.clone())),
            Value::Answers(window, _) => Reducer::Windows(Box::new(Windows::new(window, table))),
            Value::Mask => unreachable!("a plan for retraction has no masks"),
        }
    }

    /// The [growth](crate::flow::growth) for so many updates, in the reducers that keep an entry for each row.
    pub fn growth(&self, updates: usize) -> usize {
        match self {
            Reducer::Distinct(rows) => rows.growth(updates),
            Reducer::Best(values) => values.growth(updates),
            _ => 0,
        }
    }

    pub fn insert(&mut self, updates: &[Word], store: &Store) {
        match self {
            Reducer::Input { width, waiting } => {
                for (row, _, weight) in updates.chunks_exact(*width + TRAILER).map(parts) {
                    waiting.push(row, 1, weight);
                }
            }
            Reducer::Distinct(rows) => rows.insert(updates),
            Reducer::Best(values) => values.insert(updates, store),
            Reducer::Tally(counts) => counts.insert(updates),
            Reducer::Collector(sets) => sets.insert(updates),
            Reducer::Summaries(summaries) => summaries.insert(updates, store),
            Reducer::Windows(windows) => windows.insert(updates),
        }
    }

    /// The next round in which it has something to decide.
    pub fn next_round(&self) -> Option<Round> {
        match self {
            Reducer::Input { waiting, .. } => (waiting.count > 0).then_some(1),
            Reducer::Distinct(rows) => rows.next_round(),
            Reducer::Best(values) => values.next_round(),
            Reducer::Tally(counts) => counts.next_round(),
            Reducer::Collector(sets) => sets.next_round(),
            Reducer::Summaries(summaries) => summaries.next_round(),
            Reducer::Windows(windows) => windows.next_round(),
        }
    }

    /// Once all the updates of the rounds up to `now` have come. No delta has a lower rank than that.
    pub fn advance(&mut self, now: Round, store: &Store) -> Deltas {
        let mut deltas = Deltas::default();
        match self {
            Reducer::Input { waiting, .. } => deltas = std::mem::take(waiting),
            Reducer::Distinct(rows) => rows.advance(now, &mut deltas),
            Reducer::Best(values) => values.advance(now, &mut deltas),
            Reducer::Tally(counts) => counts.advance(now, &mut deltas, store),
            Reducer::Collector(sets) => sets.advance(now, &mut deltas, store),
            Reducer::Summaries(summaries) => summaries.advance(now, &mut deltas, store),
            Reducer::Windows(windows) => windows.advance(&mut deltas, store),
        }
        deltas
    }

    /// Between commits: clears away what is left of rows that have gone.
    pub fn tidy(&mut self) {
        match self {
            Reducer::Distinct(rows) => rows.tidy(),
            Reducer::Best(values) => values.tidy(),
            Reducer::Tally(counts) => counts.tidy(),
            _ => {}
        }
    }

    /// Between commits.
    pub fn mark(&self, layout: &Layout, marks: &mut Marks) {
        match self {
            Reducer::Input { .. } => {}
            Reducer::Distinct(rows) => rows.mark(layout, marks),
            Reducer::Best(values) => values.mark(layout, marks),
            Reducer::Tally(counts) => counts.mark(layout, marks),
            Reducer::Collector(sets) => sets.mark(layout, marks),
            Reducer::Summaries(summaries) => summaries.mark(layout, marks),
            Reducer::Windows(windows) => windows.mark(layout, marks),
        }
    }

    pub fn is_too_large(&self) -> bool {
        matches!(self, Reducer::Distinct(rows) if rows.len() > MAX_ROWS)
    }
}
