//! The order in which a recursion tells its bounds: tightest first, as in Dijkstra's algorithm, so that few have to be
//! told again. Any order gives the same result.

use crate::words::{Store, Word};
use lamvee_compiler::ir::Sense;
use std::collections::BinaryHeap;
use std::ops::Range;

/// How many rows each turn looks at whatever their rank, so that bounds which tighten for ever starve no other.
const SWEEP_ROWS: usize = 16;

pub struct Ranking {
    sense: Sense,
    /// A rank, above a row's number. A row that has tightened again is in here twice.
    heap: BinaryHeap<u64>,
    sweep: Range<usize>,
}

impl Ranking {
    pub fn new(sense: Sense) -> Ranking {
        Ranking { sense, heap: BinaryHeap::new(), sweep: 0..0 }
    }

    pub fn is_empty(&self) -> bool {
        self.heap.is_empty()
    }

    pub fn push(&mut self, row: usize, number: Word, store: &Store) {
        let number = store.as_number(number).unwrap_or(0.0);
        let bits = (if self.sense == Sense::AtLeast { number } else { -number } as f32).to_bits();
        let rank = if bits >> 31 == 0 { bits | 1 << 31 } else { !bits };
        self.heap.push(u64::from(rank) << 32 | row as u64);
    }

    /// The rows to tell next, out of `rows`, unless they have been told already.
    pub fn next(&mut self, limit: usize, rows: usize) -> Vec<usize> {
        if self.sweep.is_empty() {
            self.sweep = 0..rows;
        }
        let count = limit.min(self.heap.len() / 16 + SWEEP_ROWS);
        let best = std::iter::from_fn(|| self.heap.pop()).take(count).map(|entry| entry as u32 as usize);
        best.chain(self.sweep.by_ref().take(SWEEP_ROWS.min(count / 16))).collect()
    }
}
