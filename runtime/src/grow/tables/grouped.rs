//! An index on a finished relation: rows sorted into buckets by one counting pass.

use super::screen::Screen;
use crate::flow::MAX_ROWS;
use crate::words::slots::{CACHED_WORDS, hash, prefetch, same, scattered};
use crate::words::{Word, sort_rows, with_width};
use std::ops::Range;

/// How many rows ahead the build asks for cache lines.
const LOOKAHEAD: usize = 16;
/// Near the size of a batch, so that the allocator can use the room that batches leave.
const CHUNK_WORDS: usize = 1 << 14;

pub struct Grouped {
    keys: usize,
    width: usize,
    /// Whether rows end in a block and a mask.
    masked: bool,
    /// The rows so far, until the first probe.
    unsealed: Vec<Vec<Word>>,
    screen: Screen<14>,
    /// How many rows have come, but for repeats that were left out at once.
    offered: usize,
    /// How many leading words the built rows leave out, since their bucket tells them.
    implied: usize,
    /// Sorted within each bucket, and without duplicates.
    rows: Vec<Word>,
    /// The first row of each bucket, and the end of the last. Empty until the index is built.
    starts: Vec<u32>,
    buckets: Buckets,
}

#[derive(Clone, Copy)]
enum Buckets {
    /// Keys are single words that lie close together, so each has a bucket of its own.
    Dense {
        first: Word,
        count: u32,
    },
    /// The same for keys of two words.
    Grid {
        firsts: [Word; 2],
        counts: [u32; 2],
    },
    Hashed {
        shift: u32,
    },
}

impl Buckets {
    #[inline(always)]
    fn of(self, key: &[Word]) -> usize {
        match self {
            // The bucket after the last is empty.
            Buckets::Dense { first, count } => key[0].wrapping_sub(first).min(count) as usize,
            Buckets::Grid { firsts, counts } => {
                let place =
                    |at: usize| key.get(at).map_or(0, |word| word.wrapping_sub(firsts[at]).min(counts[at]) as usize);
                place(0) * (counts[1] as usize + 1) + place(1)
            }
            Buckets::Hashed { shift } => (scattered(hash(key.iter().copied())) >> shift) as usize,
        }
    }

    fn count(self) -> usize {
        match self {
            Buckets::Dense { count, .. } => count as usize + 1,
            Buckets::Grid { counts, .. } => (counts[0] as usize + 1) * (counts[1] as usize + 1),
            Buckets::Hashed { shift } => 1 << (64 - shift),
        }
    }
}

impl Grouped {
    pub fn new(keys: usize, width: usize, masked: bool) -> Grouped {
        Grouped {
            keys,
            width,
            masked,
            unsealed: vec![],
            screen: Screen::after(CHUNK_WORDS * width),
            offered: 0,
            implied: 0,
            rows: vec![],
            starts: vec![],
            buckets: Buckets::Hashed { shift: 63 },
        }
    }

    /// Whether rows were left out, because there are more than can be numbered.
    pub fn is_too_large(&self) -> bool {
        self.offered > MAX_ROWS
    }

    pub fn insert(&mut self, rows: &[Word]) {
        assert!(self.starts.is_empty(), "a row has come for an index that is already built");
        let rows = match self.width {
            _ if !self.screen.wants(rows) => rows,
            1 => self.screen.distinct::<1>(rows),
            2 => self.screen.distinct::<2>(rows),
            3 => self.screen.distinct::<3>(rows),
            _ => rows,
        };
        self.offered += rows.len() / self.width;
        if self.offered > MAX_ROWS {
            return;
        }
        let (size, mut rest) = (CHUNK_WORDS.next_multiple_of(self.width), rows);
        while !rest.is_empty() {
            if self.unsealed.last().is_none_or(|last| last.len() == size) {
                self.unsealed.push(Vec::with_capacity(if self.unsealed.is_empty() { 0 } else { size }));
            }
            let last = self.unsealed.last_mut().expect("a chunk");
            let (fitting, others) = rest.split_at(rest.len().min(size - last.len()));
            last.extend_from_slice(fitting);
            rest = others;
        }
    }

    /// The [growth](crate::flow::growth) in [`finish`](Self::finish): a copy of the rows, and about a bucket for each.
    #[inline]
    pub fn growth(&self) -> usize {
        if self.starts.is_empty() { self.offered * (self.width + 1) * size_of::<Word>() } else { 0 }
    }

    /// Builds the index, unless that is done. No row may come after.
    pub fn finish(&mut self) {
        if self.starts.is_empty() {
            with_width!(self.width, W => self.build::<W>());
        }
    }

    fn build<const W: usize>(&mut self) {
        let (width, keys) = (if W == 0 { self.width } else { W }, self.keys);
        let unsealed = std::mem::take(&mut self.unsealed);
        self.screen = Screen::default();
        let total = unsealed.iter().map(Vec::len).sum::<usize>() / width;
        let extent = |at: usize| {
            let words = unsealed.iter().flat_map(|chunk| chunk.chunks_exact(width).map(|row| row[at]));
            let (low, high) = words.fold((Word::MAX, 0), |(low, high), word| (low.min(word), high.max(word)));
            Some((low, high.checked_sub(low)?.checked_add(1)?))
                .filter(|&(_, count)| count as usize <= (4 * total + 1024).min(MAX_ROWS))
        };
        let buckets = match keys {
            1 if let Some((first, count)) = extent(0) => Buckets::Dense { first, count },
            2 if let Some((top, rows)) = extent(0)
                && let Some((left, columns)) = extent(1)
                && (u64::from(rows) + 1) * (u64::from(columns) + 1) <= (2 * total + 1024).min(MAX_ROWS) as u64 =>
            {
                Buckets::Grid { firsts: [top, left], counts: [rows, columns] }
            }
            _ => Buckets::Hashed { shift: 64 - (total / 2).next_power_of_two().trailing_zeros().max(1) },
        };

        let (mut ends, mut positions) = (vec![0u32; buckets.count() + 1], Vec::new());
        let number = |chunk: &[Word], into: &mut Vec<u32>| {
            into.clear();
            into.extend(chunk.chunks_exact(width).map(|row| buckets.of(&row[..keys]) as u32));
        };
        let ahead =
            |positions: &[u32], at: usize| positions.get(at + LOOKAHEAD).map_or(0, |&position| position as usize);
        for chunk in &unsealed {
            number(chunk, &mut positions);
            for at in 0..positions.len() {
                prefetch(&ends, ahead(&positions, at));
                ends[positions[at] as usize] += 1;
            }
        }
        ends.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
        self.implied = usize::from(matches!(buckets, Buckets::Dense { .. }) && width > 1);
        let (implied, stride) = (self.implied, self.stride());
        let mut rows = vec![0; total * stride];
        for chunk in unsealed {
            number(&chunk, &mut positions);
            for at in 0..positions.len() {
                prefetch(&ends, ahead(&positions, at));
                let end = &mut ends[positions[at] as usize];
                positions[at] = *end;
                *end += 1;
            }
            for (at, row) in chunk.chunks_exact(width).enumerate() {
                prefetch(&rows, ahead(&positions, at) * stride);
                let start = positions[at] as usize * stride;
                if implied == 0 {
                    rows[start..][..width].copy_from_slice(row);
                } else {
                    rows[start..][..width - 1].copy_from_slice(&row[1..]);
                }
            }
        }
        (self.rows, self.starts, self.buckets) = (rows, ends, buckets);
        with_width!(stride, S => self.merge_duplicates::<S>());
    }

    /// The words in a built row.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.width - self.implied
    }

    /// Sorts each bucket and closes the gaps, and so turns the buckets' ends into their starts.
    fn merge_duplicates<const W: usize>(&mut self) {
        let width = if W == 0 { self.stride() } else { W };
        let (rows, compared) = (&mut self.rows, width - usize::from(self.masked));
        let (mut from, mut kept) = (0, 0);
        for bucket in &mut self.starts {
            let (start, end) = (kept, std::mem::replace(bucket, kept as u32) as usize);
            if end - from > 1 {
                sort_rows(&mut rows[from * width..end * width], width);
            }
            for row in from..end {
                if kept > start && same(&rows[(kept - 1) * width..][..compared], &rows[row * width..][..compared]) {
                    rows[kept * width - 1] |= rows[(row + 1) * width - 1];
                } else {
                    (0..width).for_each(|at| rows[kept * width + at] = rows[row * width + at]);
                    kept += 1;
                }
            }
            from = end;
        }
        rows.truncate(kept * width);
    }

    /// How many rows have come, duplicates and all.
    pub fn offered(&self) -> usize {
        self.offered
    }

    /// The words of its key that a built row starts with.
    pub fn key_words(&self) -> usize {
        self.keys - self.implied
    }

    /// The built rows. Those of one key may be put in another order.
    pub fn words(&self) -> &[Word] {
        &self.rows
    }

    pub fn words_mut(&mut self) -> &mut [Word] {
        &mut self.rows
    }

    /// The numbers of the rows of each key.
    pub fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        let key = |row: usize| &self.rows[row * self.stride()..][..self.key_words()];
        self.starts.windows(2).flat_map(move |bucket| {
            let (mut start, end) = (bucket[0] as usize, bucket[1] as usize);
            std::iter::from_fn(move || {
                let next = (start < end).then(|| first_where(start, end, |row| key(row) != key(start)))?;
                Some(std::mem::replace(&mut start, next)..next)
            })
        })
    }

    #[inline(always)]
    pub fn run_of(&self, key: &[Word]) -> Range<usize> {
        self.run_in(key, self.bucket(key))
    }

    #[inline(always)]
    pub fn bucket(&self, key: &[Word]) -> usize {
        self.buckets.of(key)
    }

    /// Asks for the cache lines of these buckets.
    #[inline]
    pub fn prefetch(&self, buckets: &[u64]) {
        if self.rows.len() > CACHED_WORDS {
            buckets.iter().for_each(|&bucket| prefetch(&self.starts, bucket as usize));
            buckets
                .iter()
                .for_each(|&bucket| prefetch(&self.rows, self.starts[bucket as usize] as usize * self.stride()));
        }
    }

    /// The rows with this key, which is in this bucket. Each has [`stride`](Self::stride) words, and may lack its key.
    #[inline(always)]
    pub fn matches(&self, key: &[Word], bucket: usize) -> &[Word] {
        let Range { start, end } = self.run_in(key, bucket);
        &self.rows[start * self.stride()..end * self.stride()]
    }

    /// The numbers of the [`matches`](Self::matches).
    #[inline(always)]
    pub fn run_in(&self, key: &[Word], bucket: usize) -> Range<usize> {
        let (mut start, mut end, width) =
            (self.starts[bucket] as usize, self.starts[bucket + 1] as usize, self.stride());
        let key_of = |row: usize| &self.rows[row * width..][..key.len()];
        if matches!(self.buckets, Buckets::Hashed { .. }) {
            if end - start > 8 {
                start = first_where(start, end, |row| key_of(row) >= key);
                end = first_where(start, end, |row| key_of(row) > key);
            }
            while start < end && !same(key_of(start), key) {
                start += 1;
            }
            while start < end && !same(key_of(end - 1), key) {
                end -= 1;
            }
        }
        start..end
    }

    /// The words of its own key.
    pub fn keys(&self) -> usize {
        self.keys
    }

    /// The same as [`matches`](Self::matches), for a key that goes on into the words after the index's own.
    pub fn matches_longer(&self, key: &[Word]) -> &[Word] {
        let (own, further) = key.split_at(self.keys);
        let (rows, stride) = (self.matches(own, self.bucket(own)), self.stride());
        let words = |row: usize| &rows[row * stride + self.keys - self.implied..][..further.len()];
        let start = first_where(0, rows.len() / stride, |row| words(row) >= further);
        &rows[start * stride..first_where(start, rows.len() / stride, |row| words(row) > further) * stride]
    }
}

fn first_where(mut start: usize, mut end: usize, holds: impl Fn(usize) -> bool) -> usize {
    while start < end {
        let middle = start + (end - start) / 2;
        if holds(middle) { end = middle } else { start = middle + 1 }
    }
    start
}
