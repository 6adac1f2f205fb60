//! Merges the rows of one batch that share a key, before they get to their table. Where a join gives each key many times over, as
//! a step of a dynamic program does, that costs a fraction of what the table's search would.

use crate::flow::slots::same;
use crate::words::Word;

const PLACE_BITS: u32 = 10;
/// A batch of fewer rows is left as it is.
const LEAST_ROWS: usize = 64;
/// It earns a word for each that it drops, and pays two for each that it keeps. It can save up so many.
const MAX_CREDIT: usize = 1 << 13;
/// When it cannot pay, so many batches are left as they are.
const PAUSE: u32 = 255;

#[derive(Default)]
pub struct Combiner {
    /// For each place, where the last row that has hashed to it starts. It may be left from an earlier batch.
    places: Vec<u32>,
    /// How many batches have come since the pause began. A small table never gets to the end of the first.
    waited: u32,
    credit: usize,
}

impl Combiner {
    /// Rows have `K` words of key, and then one of value at most. `None` leaves them as they are.
    #[inline]
    pub fn combine<const K: usize>(
        &mut self,
        rows: &[Word],
        width: usize,
        is_better: impl Fn(Word, Word) -> bool,
    ) -> Option<Vec<Word>> {
        if K == 0 || rows.len() < LEAST_ROWS * width {
            return None;
        }
        if self.waited < PAUSE {
            self.waited += 1;
            return None;
        }
        self.places.resize(1 << PLACE_BITS, 0);
        let mut merged: Vec<Word> = Vec::with_capacity(rows.len());
        for row in rows.chunks_exact(width) {
            let mixed = row[..K].iter().fold(0u32, |sum, &word| (sum ^ word).wrapping_mul(0x9e37_79b9));
            let (place, end) = (&mut self.places[(mixed >> (32 - PLACE_BITS)) as usize], merged.len());
            match merged.get_mut(*place as usize..*place as usize + width) {
                Some(known) if same(&known[..K], &row[..K]) => {
                    if let (Some(old), Some(&new)) = (known.get_mut(K), row.get(K)) {
                        *old = std::hint::select_unpredictable(is_better(new, *old), new, *old);
                    }
                }
                _ => {
                    *place = end as u32;
                    merged.extend_from_slice(row);
                }
            }
        }
        let left = (self.credit + rows.len()).checked_sub(3 * merged.len());
        (self.credit, self.waited) = left.map_or((0, 0), |credit| (credit.min(MAX_CREDIT), PAUSE));
        Some(merged)
    }
}

#[cfg(test)]
mod tests {
    use super::{Combiner, PAUSE};

    #[test]
    fn each_key_keeps_its_best_value_while_that_pays() {
        let mut combiner = Combiner::default();
        let mut least = |rows: &[u32]| combiner.combine::<2>(rows, 3, |new, old| new < old);
        let repeated = Vec::from_iter((0..100).flat_map(|n| [7, n % 2, 50u32.abs_diff(n)]));
        let distinct = Vec::from_iter((0..3000).flat_map(|n| [n, 7, n]));
        assert!((0..PAUSE).all(|_| least(&repeated).is_none()));
        assert_eq!(least(&repeated).unwrap(), [7, 0, 0, 7, 1, 1]);
        assert_eq!(least(&distinct).unwrap(), distinct);
        assert_eq!(least(&repeated), None);
    }
}
