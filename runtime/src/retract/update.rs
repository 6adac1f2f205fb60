//! An update is a row with a trailer: its round, and the two halves of its weight.

use crate::flow::BATCH_ROWS;
use crate::words::Word;

pub const TRAILER: usize = 3;

/// A row that its recursion gives in some round has that as its *rank*. A derivation belongs to the round after the
/// highest rank among its premises, where those of lower groups count as 0.
pub type Round = u32;

/// A number of derivations. Sums and products wrap, and only zero is told apart from the rest.
pub type Weight = i64;

#[inline(always)]
pub fn trailer(round: Round, weight: Weight) -> [Word; TRAILER] {
    [round, weight as Word, (weight >> 32) as Word]
}

/// The row, the highest rank among its premises, and the weight.
#[inline(always)]
pub fn parts(update: &[Word]) -> (&[Word], Round, Weight) {
    let (row, &[round, low, high]) = update.split_last_chunk().expect("an update has a trailer");
    (row, round, Weight::from(high) << 32 | Weight::from(low))
}

/// The rows that a relation gains and loses in one round, in batches.
#[derive(Default)]
pub struct Deltas {
    pub batches: Vec<Vec<Word>>,
    pub count: u64,
    /// How many more rows the relation has now.
    pub growth: i64,
}

impl Deltas {
    #[inline]
    pub fn push(&mut self, row: &[Word], rank: Round, weight: Weight) {
        let full = BATCH_ROWS * (row.len() + TRAILER);
        let batch = match self.batches.last_mut() {
            Some(open) if open.len() < full => open,
            Some(_) => self.batches.push_mut(Vec::with_capacity(full)),
            None => self.batches.push_mut(Vec::new()),
        };
        batch.extend_from_slice(row);
        batch.extend_from_slice(&trailer(rank, weight));
        self.count += 1;
        self.growth += weight;
    }
}
