//! The sum or the extremes of each key's rows, kept up as they come, so that the rows need not be stored again.

use crate::flow::{MAX_ROWS, growth};
use crate::words::slots::{CACHED_WORDS, Slots, hash, prefetch, same};
use crate::words::unboxed::load;
use crate::words::{Store, Total, Unboxed, Word};
use lamvee_compiler::ir::Reduction;
use lamvee_compiler::repr::Layout;
use std::cell::OnceCell;

/// So many rows have their entries found together, so that their cache misses overlap.
const BLOCK: usize = 64;
/// A sum's state: two words for its ints, and one more than its position among the `totals`, or 0.
const SUM_WORDS: usize = 3;

/// For a sum, each row must come only once. No row may come for a key that has been asked for.
pub struct Folded {
    how: Reduction,
    /// The words of a row's key, and of the whole row.
    keys: usize,
    width: usize,
    /// The columns after the key.
    rest: Layout,
    /// An entry is a key, and then a sum's state or the best row so far.
    stride: usize,
    entries: Vec<Word>,
    slots: Slots,
    /// The sums that have other terms, or that have overflowed.
    totals: Vec<Total>,
    /// For each entry of a reduction to several rows, those that may be among them. Once there are enough, the entry has the
    /// last of the best, and any that is no better is left out.
    candidates: Vec<Candidates>,
    /// For each total, or else for each entry.
    answers: Vec<OnceCell<Word>>,
    /// For each entry of a sum that is told once it is whole, its terms so far.
    counts: Vec<u32>,
}

#[derive(Default)]
struct Candidates {
    rows: Vec<Word>,
    are_enough: bool,
}

impl Folded {
    pub fn new(how: Reduction, key_columns: usize, layout: &Layout) -> Folded {
        let (keys, width, rest) =
            (layout.offset(key_columns), layout.width(), layout.part(key_columns..layout.arity()));
        let stride = if matches!(how, Reduction::Sum(_)) { keys + SUM_WORDS } else { width };
        let slots = Slots::new(0, 0);
        Folded {
            how,
            keys,
            width,
            rest,
            stride,
            entries: vec![],
            slots,
            totals: vec![],
            candidates: vec![],
            answers: vec![],
            counts: vec![],
        }
    }

    pub fn is_too_large(&self) -> bool {
        self.entries.len() / self.stride > MAX_ROWS
    }

    /// The [`growth`] for so many more rows.
    pub fn growth(&self, rows: usize) -> usize {
        let keys = self.entries.len() / self.stride + rows;
        let vectors = growth::of_vector(&self.entries, rows * self.stride) + growth::of_vector(&self.totals, rows);
        vectors + 2 * self.slots.growth(keys, keys)
    }

    pub fn insert(&mut self, rows: &[Word], store: &Store) {
        let (keys, mut known) = (self.keys, self.entries.len() / self.stride);
        for block in rows.chunks(BLOCK * self.width) {
            let entries = match keys {
                1 => self.enter::<1>(block),
                2 => self.enter::<2>(block),
                _ => self.enter::<0>(block),
            };
            let rests = entries.into_iter().zip(block.chunks_exact(self.width)).map(|(at, row)| {
                // New entries are numbered in order.
                let is_first = at == known;
                known += usize::from(is_first);
                (at, &row[keys..], is_first)
            });
            if let Reduction::Sum(column) = self.how {
                let (repr, offset) = self.rest.columns()[column];
                for (at, rest, is_first) in rests {
                    self.add(at, store.unboxed(Unboxed::of(repr, load(repr, &rest[offset..]))), is_first, store);
                }
            } else {
                rests.for_each(|(at, rest, is_first)| self.offer(at, rest, is_first, store));
            }
        }
    }

    /// For narrow rows of a key and a term. It writes each key that has got so many terms as its last word says, with its answer.
    pub fn add_until_whole(&mut self, rows: &[Word], store: &Store, whole: &mut Vec<Word>) {
        for block in rows.chunks(BLOCK * self.width) {
            for (at, row) in self.enter::<0>(block).into_iter().zip(block.chunks_exact(self.width)) {
                let (key, is_first) = (&row[..self.keys], at == self.counts.len());
                self.counts.extend(is_first.then_some(0));
                self.add(at, store.unbox(row[self.keys]), is_first, store);
                self.counts[at] += 1;
                if store.as_int(key[self.keys - 1]) == Some(self.counts[at].into()) {
                    whole.extend(key.iter().copied().chain([self.answer_of(at, store)]));
                }
            }
        }
    }

    /// The entry of each row, which it adds if need be. `K` is the length of a key, or 0 for any.
    fn enter<const K: usize>(&mut self, rows: &[Word]) -> [usize; BLOCK] {
        let (keys, stride) = (if K == 0 { self.keys } else { K }, self.stride);
        let (mut hashes, mut entries, mut len) = ([0; BLOCK], [0; BLOCK], self.entries.len() / stride);
        if keys == 0 && len > 0 {
            return entries;
        }
        let count = rows.len() / self.width;
        let width = self.width;
        let key_of = |number: usize| &rows[number * width..][..keys];
        (0..count).for_each(|number| hashes[number] = hash(key_of(number).iter().copied()));
        self.prefetch(&hashes[..count]);
        for number in 0..count {
            if !self.slots.has_room(len + 1, len + 1) {
                self.slots =
                    Slots::over(&self.entries, stride, 2 * len + 1, |entry| hash(entry[..keys].iter().copied()));
            }
            let (key, hash) = (key_of(number), hashes[number]);
            let found = self.slots.find_present(hash, len, |at| same(&self.entries[at * stride..][..keys], key));
            entries[number] = found.unwrap_or_else(|slot| {
                self.slots.set(slot, hash, len);
                len += 1;
                self.entries.extend_from_slice(key);
                self.entries.resize(len * stride, 0);
                len - 1
            });
        }
        entries
    }

    #[inline(always)]
    fn find(&self, key: &[Word], hash: u64) -> (usize, Option<usize>) {
        self.slots.find(hash, |at| same(&self.entries[at * self.stride..][..self.keys], key))
    }

    #[inline(always)]
    fn offer(&mut self, at: usize, row: &[Word], is_first: bool, store: &Store) {
        let state = &mut self.entries[at * self.stride + self.keys..(at + 1) * self.stride];
        self.answers.extend(is_first.then(OnceCell::new));
        let is_better = || store.nearer_end(self.how, &self.rest, row, state).is_lt();
        let count @ 2.. = self.how.rows() else {
            if is_first || is_better() {
                state.copy_from_slice(row);
            }
            return;
        };
        self.candidates.extend(is_first.then(Candidates::default));
        let Candidates { rows, are_enough } = &mut self.candidates[at];
        if !*are_enough || is_better() {
            rows.extend_from_slice(row);
        }
        if rows.len() >= 2 * count * row.len() {
            let best = store.first_rows(self.how, &self.rest, rows.chunks_exact(row.len())).concat();
            *rows = best;
            *are_enough = rows.len() == count * row.len();
            state.copy_from_slice(&rows[rows.len() - row.len()..]);
        }
    }

    #[inline(always)]
    fn add(&mut self, at: usize, term: Unboxed, is_first: bool, store: &Store) {
        let state = &mut self.entries[at * self.stride + self.keys..][..SUM_WORDS];
        let sum = match term {
            Unboxed::Int(term) if state[2] == 0 => small_sum(state).checked_add(term),
            _ => None,
        };
        if let Some(sum) = sum {
            (state[0], state[1]) = (sum as Word, (sum >> 32) as Word);
            return;
        }
        if state[2] == 0 {
            self.totals.push(Total::of((!is_first).then(|| store.int(small_sum(state))), store));
            self.answers.push(OnceCell::new());
            state[2] = self.totals.len() as Word;
        }
        self.totals[state[2] as usize - 1].add(term, 1, store);
    }

    /// Asks for the cache lines that the keys with these hashes will need.
    pub fn prefetch(&self, hashes: &[u64]) {
        if self.entries.len() > CACHED_WORDS {
            hashes.iter().for_each(|&hash| self.slots.prefetch(hash));
            hashes.iter().for_each(|&hash| prefetch(&self.entries, self.slots.guess_present(hash) * self.stride));
        }
    }

    /// What [`Store::reduce`] gives for the key's rows.
    pub fn answer(&self, key: &[Word], hash: u64, store: &Store) -> Word {
        self.find(key, hash).1.map_or_else(|| store.nothing_reduced(), |at| self.answer_of(at, store))
    }

    #[inline]
    fn answer_of(&self, at: usize, store: &Store) -> Word {
        let state = &self.entries[at * self.stride + self.keys..(at + 1) * self.stride];
        match self.how {
            Reduction::Sum(_) => match (state[2] as usize).checked_sub(1) {
                None => store.int(small_sum(state)),
                Some(total) => *self.answers[total].get_or_init(|| self.totals[total].as_terms(store)),
            },
            _ => *self.answers[at].get_or_init(|| {
                let rows = self.candidates.get(at).map_or(state, |candidates| &candidates.rows);
                store.extreme(self.how, &self.rest, rows.chunks_exact(state.len()))
            }),
        }
    }
}

#[inline(always)]
fn small_sum(state: &[Word]) -> i64 {
    (u64::from(state[1]) << 32 | u64::from(state[0])) as i64
}
