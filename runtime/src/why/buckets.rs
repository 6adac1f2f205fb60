//! An index that is made in one quick pass, since a question looks into a large journal only a few hundred times.

use crate::words::Word;
use crate::words::slots::{hash, scattered};

const NONE: u32 = u32::MAX;
/// With several rows in a bucket, the buckets fit in a cache while they are filled.
const ROWS_PER_BUCKET: usize = 16;

/// Lists of rows by the hash of some columns. No key is compared, so a list also has rows with other keys.
pub struct Buckets {
    /// The last row of each list.
    lasts: Vec<u32>,
    /// For each row, the one before it in its list.
    earlier: Vec<u32>,
}

impl Buckets {
    pub fn new(columns: &[usize], words: &[Word], width: usize) -> Buckets {
        let mut lasts = vec![NONE; words.len() / width / ROWS_PER_BUCKET + 1];
        let link = |(row, number): (&[Word], u32)| {
            let bucket = bucket(columns.iter().map(|&column| row[column]), lasts.len());
            std::mem::replace(&mut lasts[bucket], number)
        };
        let earlier = words.chunks_exact(width).zip(0..NONE).map(link).collect();
        Buckets { lasts, earlier }
    }

    /// The rows that may have this key.
    pub fn candidates(&self, key: &[Word]) -> impl Iterator<Item = usize> {
        let present = |row: u32| (row != NONE).then_some(row as usize);
        let last = self.lasts[bucket(key.iter().copied(), self.lasts.len())];
        std::iter::successors(present(last), move |&row| present(self.earlier[row]))
    }
}

#[inline(always)]
fn bucket(key: impl Iterator<Item = Word>, buckets: usize) -> usize {
    (((scattered(hash(key)) >> 32) * buckets as u64) >> 32) as usize
}
