//! Leaves out rows that have come lately, before an index stores and sorts them. An index on a few columns of a wide
//! relation can be nearly all repeats.

use crate::flow::slots::{hash, same, scattered};
use crate::words::Word;

const SLOT_BITS: u32 = 14;
/// After each so many rows, it goes on only if half of them were repeats.
const TRIAL_ROWS: usize = 1 << 14;
const MOST_WORDS: usize = 3;

#[derive(Default)]
pub struct Recent {
    /// The last row with each hash.
    rows: Vec<Word>,
    tried: usize,
    kept: usize,
    has_given_up: bool,
}

impl Recent {
    /// The rows, without some that have come before. `None` if a search is not worth its cost. So many were `offered` so far.
    pub fn unseen(&mut self, rows: &[Word], width: usize, offered: usize) -> Option<Vec<Word>> {
        if self.has_given_up || offered < TRIAL_ROWS || rows.is_empty() {
            return None;
        }
        let unseen = match width {
            1 => self.sift::<1>(rows),
            2 => self.sift::<2>(rows),
            MOST_WORDS => self.sift::<MOST_WORDS>(rows),
            _ => return None,
        };
        (self.tried, self.kept) = (self.tried + rows.len() / width, self.kept + unseen.len() / width);
        if self.tried >= TRIAL_ROWS {
            self.has_given_up = 2 * self.kept > self.tried;
            (self.tried, self.kept) = (0, 0);
            if self.has_given_up {
                self.rows = Vec::new();
            }
        }
        Some(unseen)
    }

    fn sift<const W: usize>(&mut self, rows: &[Word]) -> Vec<Word> {
        let rows = rows.as_chunks::<W>().0;
        let (mut unseen, mut count) = (vec![rows[0]; rows.len() + 1], 0);
        // No row can mark a free slot, so all start with the first, which is kept.
        if self.rows.is_empty() {
            (self.rows, count) = (rows[0].repeat(1 << SLOT_BITS), 1);
        }
        let slots = self.rows.as_chunks_mut::<W>().0;
        for row in rows {
            let slot = &mut slots[(scattered(hash(row.iter().copied())) >> (u64::BITS - SLOT_BITS)) as usize];
            unseen[count] = *row;
            count += usize::from(!same(&std::mem::replace(slot, *row), row));
        }
        unseen.truncate(count);
        unseen.into_flattened()
    }
}

#[cfg(test)]
mod tests {
    use super::{Recent, TRIAL_ROWS};

    #[test]
    fn only_repeats_are_left_out_and_only_while_there_are_many() {
        let mut recent = Recent::default();
        assert_eq!(recent.unseen(&[1, 2, 1, 2], 2, 0), None);
        assert_eq!(recent.unseen(&[1, 2, 0, 0, 1, 2, 2, 1], 2, TRIAL_ROWS).unwrap(), [1, 2, 0, 0, 2, 1]);
        let distinct = Vec::from_iter(10..10 + 2 * TRIAL_ROWS as u32);
        assert_eq!(recent.unseen(&distinct, 2, TRIAL_ROWS).unwrap(), distinct);
        assert_eq!(recent.unseen(&[1, 2], 2, TRIAL_ROWS), None);
    }
}
