//! A bit for each word that a table of one column has had. Where ids are dense, the bits stay in the cache long after
//! the table has left it, and most rows of a search are repeats.

use crate::words::Word;

/// The bits may take about as much room as the rows do.
const BITS_PER_ROW: usize = 32;

#[derive(Default)]
pub struct Seen {
    bits: Vec<u64>,
}

impl Seen {
    /// The words, without some that have come before. The table has so many `rows`.
    pub fn unseen(&mut self, words: &[Word], rows: usize) -> Vec<Word> {
        self.bits.resize((rows * BITS_PER_ROW / 64).max(self.bits.len()), 0);
        let (mut unseen, mut count) = (vec![0; words.len()], 0);
        for &word in words {
            // Ints and data entries take turns, and other kinds of word come far behind.
            let at = word.rotate_left(1) as usize;
            let (bit, mut beyond) = (1 << (at % 64), 0);
            let bits = self.bits.get_mut(at / 64).unwrap_or(&mut beyond);
            unseen[count] = word;
            count += usize::from(*bits & bit == 0);
            *bits |= bit;
        }
        unseen.truncate(count);
        unseen
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_repeats_are_left_out() {
        let (mut seen, entry) = (super::Seen::default(), crate::words::UNIT);
        let small = crate::words::position(entry).unwrap() as u32;
        let cell = crate::words::reference(entry);
        assert_eq!(seen.unseen(&[entry, small, entry, 9_000, cell, small], 100), [entry, small, 9_000, cell]);
        assert_eq!(seen.unseen(&[9_000, small, 9_000], 1_000), [9_000]);
    }
}
