//! The order in which a recursion tells its bounds, so that few have to be told again. Any order gives the same result.
//!
//! Where bounds loosen along a path, that is tightest first, as in Dijkstra's algorithm. Where they tighten, that order
//! can take exponential time, and the keys are swept.

use super::survey::Survey;
use super::sweep::Sweep;
use crate::words::unboxed::{load, values};
use crate::words::{Store, Unboxed, Word};
use lamvee_compiler::ir::Sense;
use lamvee_compiler::plan::Table;
use lamvee_compiler::repr::Layout;
use std::collections::BinaryHeap;
use std::ops::Range;

/// How many rows each turn looks at whatever their rank, so that bounds which tighten for ever starve no other.
const UNRANKED_ROWS: usize = 16;

/// A bound from here on is taken to stand for "none yet", and so is no good origin.
const INFINITY: f64 = 1e15;

pub enum Ranking {
    Tightest(Tightest),
    Sweep(Box<Sweep>),
}

impl Ranking {
    pub fn new(sense: Sense, table: &Table) -> Ranking {
        match table.sweeps {
            true => Ranking::Sweep(Box::new(Sweep::new(table.is_whole_loop))),
            false => Ranking::Tightest(Tightest::new(sense)),
        }
    }

    #[inline]
    pub fn survey_mut(&mut self) -> Option<&mut Survey> {
        if let Ranking::Sweep(order) = self { order.survey.as_mut() } else { None }
    }

    pub fn survey(&self) -> Option<&Survey> {
        if let Ranking::Sweep(order) = self { order.survey.as_ref() } else { None }
    }

    pub fn is_empty(&self) -> bool {
        match self {
            Ranking::Tightest(order) => order.heap.is_empty(),
            Ranking::Sweep(order) => order.is_empty(),
        }
    }

    /// The `words` of the row with this number end in its bound.
    pub fn push(&mut self, row: usize, layout: &Layout, words: &[Word], store: &Store) {
        let (repr, offset) = layout.columns()[layout.arity() - 1];
        match self {
            Ranking::Tightest(order) => order.push(row, Unboxed::of(repr, load(repr, &words[offset..])), store),
            Ranking::Sweep(order) => order.push(row, values(layout, &words[..offset]), store),
        }
    }

    /// The rows to tell next, out of `rows`, unless they have been told already.
    pub fn next(&mut self, limit: usize, rows: usize) -> Vec<usize> {
        match self {
            Ranking::Tightest(order) => order.next(limit, rows),
            Ranking::Sweep(order) => order.next(rows),
        }
    }
}

pub struct Tightest {
    sense: Sense,
    /// A rank, above a row's number. A row that has tightened again is in here twice.
    heap: BinaryHeap<u64>,
    /// The first number that came. Ranks have few digits, which timestamps would all have in common.
    origin: Option<f64>,
    unranked: Range<usize>,
}

impl Tightest {
    fn new(sense: Sense) -> Tightest {
        Tightest { sense, heap: BinaryHeap::new(), origin: None, unranked: 0..0 }
    }

    fn push(&mut self, row: usize, number: Unboxed, store: &Store) {
        let number = store.roughly(number).unwrap_or(0.0);
        let number = number - *self.origin.get_or_insert(if number.abs() < INFINITY { number } else { 0.0 });
        let bits = (if self.sense == Sense::AtLeast { number } else { -number } as f32).to_bits();
        let rank = if bits >> 31 == 0 { bits | 1 << 31 } else { !bits };
        self.heap.push(u64::from(rank) << 32 | row as u64);
    }

    fn next(&mut self, limit: usize, rows: usize) -> Vec<usize> {
        if self.unranked.is_empty() {
            self.unranked = 0..rows;
        }
        let count = limit.min(self.heap.len() / 16 + UNRANKED_ROWS);
        let best = std::iter::from_fn(|| self.heap.pop()).take(count).map(|entry| entry as u32 as usize);
        best.chain(self.unranked.by_ref().take(UNRANKED_ROWS.min(count / 16))).collect()
    }
}
