//! Indexes in which code searches a frozen set or a table, by some places in its elements.

use super::{Store, Word};
use lamvee_compiler::ir::{Op, Path, Tag};
use std::ops::Range;
use std::sync::Arc;

pub type Places = [Option<Path>; Path::MAX_KEYS];

/// The rows that have all the places, by the hash of what is there. A frozen set's rows have one word.
pub struct Index {
    /// Each row follows its hash.
    entries: Vec<Word>,
    stride: usize,
    /// Where the entries of each bucket start, and where the last end. Within one they are sorted by hash.
    starts: Vec<u32>,
}

impl Index {
    /// Adds a part to the hash of a key. An int alone is its own hash, so a recursion that counts stays in the cache.
    #[inline]
    pub fn with_part(hash: u32, part: u32) -> u32 {
        hash.wrapping_mul(0x9e37_79b9).wrapping_add(part)
    }

    fn new(rows: std::slice::ChunksExact<'_, Word>, paths: &[Path], store: &Store) -> Index {
        let hash =
            |row| paths.iter().try_fold(0, |hash, &path| Some(Index::with_part(hash, store.hash_at(row, path)?)));
        let hashes = Vec::from_iter(rows.clone().map(hash));
        let (buckets, stride) = (rows.len().next_power_of_two(), 1 + rows.clone().next().map_or(0, <[Word]>::len));
        let mut starts = vec![0; buckets + 1];
        hashes.iter().flatten().for_each(|&hash| starts[Index::bucket(hash, buckets)] += 1);
        (1..=buckets).for_each(|at| starts[at] += starts[at - 1]);
        let mut entries = vec![0; starts[buckets] as usize * stride];
        for (hash, row) in hashes.into_iter().zip(rows).rev().filter_map(|(hash, row)| Some((hash?, row))) {
            let start = &mut starts[Index::bucket(hash, buckets)];
            *start -= 1;
            let entry = &mut entries[*start as usize * stride..][..stride];
            entry[0] = hash;
            entry[1..].iter_mut().zip(row).for_each(|(to, &word)| *to = word);
        }
        for bucket in starts.windows(2).filter(|bucket| bucket[1] > bucket[0] + 1) {
            let run = &mut entries[bucket[0] as usize * stride..bucket[1] as usize * stride];
            if !run.iter().step_by(stride).is_sorted() {
                let mut sorted = Vec::from_iter(run.chunks_exact(stride));
                sorted.sort_by_key(|entry| entry[0]);
                let sorted = sorted.concat();
                run.copy_from_slice(&sorted);
            }
        }
        Index { entries, stride, starts }
    }

    /// The high bits count too, for ids that are all multiples of some power of two.
    #[inline]
    fn bucket(hash: u32, buckets: usize) -> usize {
        let high = (u64::from(hash) >> buckets.trailing_zeros()) as u32;
        hash.wrapping_add(high.wrapping_mul(0x9e37_79b9)) as usize & (buckets - 1)
    }

    /// The positions of the rows that may have the key with this hash.
    #[inline]
    pub fn run(&self, hash: u32) -> Range<u32> {
        let bucket = Index::bucket(hash, self.starts.len() - 1);
        let first_that = |is_late: &dyn Fn(u32) -> bool| {
            let (mut low, mut high) = (self.starts[bucket], self.starts[bucket + 1]);
            while low < high {
                let middle = low + (high - low) / 2;
                if is_late(self.entries[middle as usize * self.stride]) { high = middle } else { low = middle + 1 }
            }
            low
        };
        first_that(&|other| other >= hash)..first_that(&|other| other > hash)
    }

    #[inline]
    pub fn row(&self, position: usize) -> &[Word] {
        &self.entries[position * self.stride..][1..self.stride]
    }
}

impl Store {
    /// For a frozen set or a table. A table stands for an input, so all the workers share its indexes.
    pub fn index(&self, rows: Word, paths: &[Path]) -> Arc<Index> {
        let new = || Arc::new(Index::new(self.rows_of(rows).expect("code searches only rows"), paths, self));
        let places = std::array::from_fn(|at| paths.get(at).copied());
        if self.frozen_set(rows).is_some() { new() } else { Arc::clone(self.searches.remembered((rows, places), new)) }
    }

    /// The content hash of a part of the tuple that the row stands for, if it has that part.
    fn hash_at(&self, mut row: &[Word], path: Path) -> Option<u32> {
        if let Some(symbol) = path.field() {
            return self.apply(Op::Field, row[0], self.constant(symbol)).ok().map(|field| self.content_hash(field));
        }
        let mut turns = path.turns();
        while row.len() > 1 {
            row = match turns.next() {
                Some(true) => &row[1..],
                Some(false) => &row[..1],
                None => {
                    let hashes = row.iter().rev().map(|&word| self.content_hash(word));
                    return hashes.reduce(|rest, first| Store::hash_of_pair(first, rest));
                }
            };
        }
        let part =
            |word, goes_right| self.parts(Tag::Pair, word).map(|(left, right)| if goes_right { right } else { left });
        Some(self.content_hash(turns.try_fold(row[0], part)?))
    }
}
