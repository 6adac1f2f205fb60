//! A small cache in front of a table, which drops the rows that add nothing to one that has lately passed. A step of a dynamic
//! program gives each key many times over, and an index on a few columns of a wide relation can be nearly all repeats.

use crate::words::Word;
use std::hint::select_unpredictable;

/// When it has not paid, so many words pass unseen for each of its places.
const PAUSE: usize = 256;

/// It has `2^BITS` places. It earns a word for each that it drops, and pays one for each that passes.
#[derive(Default)]
pub struct Screen<const BITS: u32> {
    /// In each place, a row that the table has got.
    known: Vec<Word>,
    /// The words that are still to pass unseen.
    pause: usize,
    debt: usize,
    passed: Vec<Word>,
}

impl<const BITS: u32> Screen<BITS> {
    /// One that starts after so many words, which a small table never gets to.
    pub fn after(pause: usize) -> Self {
        Screen { pause, ..Screen::default() }
    }

    /// Whether these rows are to go through it.
    #[inline]
    pub fn wants(&mut self, rows: &[Word]) -> bool {
        self.pause = self.pause.saturating_sub(rows.len());
        self.pause == 0 && !rows.is_empty()
    }

    pub fn distinct<const W: usize>(&mut self, rows: &[Word]) -> &[Word] {
        self.sift::<W, 0>(rows, |_, _| false)
    }

    /// Rows have `K` words of key, and `V` of value: one at most. `is_better` is also asked about the values of different keys.
    #[inline(never)]
    pub fn sift<const K: usize, const V: usize>(
        &mut self,
        rows: &[Word],
        is_better: impl Fn(Word, Word) -> bool,
    ) -> &[Word] {
        let width = K + V;
        if self.known.is_empty() {
            self.known = rows[..width].repeat(1 << BITS);
        }
        self.passed.resize(self.passed.len().max(rows.len()), 0);
        // The first row always passes, so that the table does get the one that the places start with.
        self.passed[..width].copy_from_slice(&rows[..width]);
        let (all, passed, mut end) = (&mut self.known[..width << BITS], &mut self.passed[..], width);
        for row in rows[width..].chunks_exact(width) {
            let mixed = row[..K].iter().fold(0u32, |sum, &word| (sum ^ word).wrapping_mul(0x9e37_79b9));
            let known = &mut all[(mixed >> (32 - BITS)) as usize * width..][..width];
            let differs = (0..K).fold(0, |bits, at| bits | known[at] ^ row[at]) != 0;
            let is_news = differs | (V > 0 && is_better(row[width - 1], known[width - 1]));
            known[width - 1] = select_unpredictable(is_news, row[width - 1], known[width - 1]);
            known[..width - 1].copy_from_slice(&row[..width - 1]);
            passed[end..][..width].copy_from_slice(row);
            end += width * usize::from(is_news);
        }
        self.debt = (self.debt + 2 * end).saturating_sub(rows.len());
        if self.debt > width << BITS {
            (self.debt, self.pause) = (0, PAUSE << BITS);
        }
        &self.passed[..end]
    }
}

#[cfg(test)]
mod tests {
    use super::Screen;

    #[test]
    fn only_better_values_pass_while_that_pays() {
        let mut screen = Screen::<11>::after(20_000);
        let mut least =
            |rows: &[u32]| screen.wants(rows).then(|| screen.sift::<2, 1>(rows, |new, old| new < old).to_vec());
        let distinct = Vec::from_iter((0..6666).flat_map(|n| [n, 8, n]));
        assert_eq!(least(&distinct), None);
        let repeated = [7, 0, 5, 7, 1, 9, 7, 0, 5, 7, 1, 8, 7, 0, 6, 7, 1, 8];
        assert_eq!(least(&repeated).unwrap(), [7, 0, 5, 7, 1, 9, 7, 1, 8]);
        assert_eq!(least(&repeated).unwrap(), [7, 0, 5]);
        assert_eq!(least(&distinct).unwrap(), distinct);
        assert_eq!(least(&repeated), None);
    }
}
