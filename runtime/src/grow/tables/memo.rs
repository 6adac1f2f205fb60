//! The table of a routine: for each key, its answers and who waits for them.

use crate::flow::growth;
use crate::flow::slots::{Slots, same, tiled_hash};
use crate::words::Word;

/// The end of a list that is linked by position.
pub const NONE: Word = Word::MAX;

const MARKED: Word = 1;
const ANSWERED: Word = 2;

/// An entry is its key, its flags, its first waiter, and then its one answer, or the position of the newest of many.
pub struct Memo {
    keys: usize,
    stride: usize,
    entries: Vec<Word>,
    len: usize,
    slots: Slots,
    /// The entry that was found last. A call is marked, and then at once awaited.
    last: usize,
    /// Each of many answers, after the position of the one before.
    answers: Vec<Word>,
}

/// Where an entry's flags are.
#[derive(Clone, Copy)]
pub struct Entry(usize);

impl Memo {
    /// `single` is the width of an answer, if a key has at most one.
    pub fn new(keys: usize, single: Option<usize>) -> Memo {
        let stride = keys + 2 + single.unwrap_or(1);
        Memo { keys, stride, entries: Vec::new(), len: 0, slots: Slots::new(0, 0), last: 0, answers: Vec::new() }
    }

    /// The greatest position that it has had to put in a word.
    pub fn reach(&self) -> usize {
        self.len.max(self.answers.len())
    }

    /// The [`growth`] for so many more entries.
    pub fn growth(&self, entries: usize) -> usize {
        let vectors =
            growth::of_vector(&self.entries, entries * self.stride) + growth::of_vector(&self.answers, entries);
        vectors + 2 * self.slots.growth(self.len + entries, self.len + entries)
    }

    /// Adds an entry for the key if there is none.
    #[inline(always)]
    pub fn entry(&mut self, key: &[Word]) -> Entry {
        if self.len == 0 || !same(&self.entries[self.last..], key) {
            self.last = self.find_or_add(key) * self.stride;
        }
        Entry(self.last + self.keys)
    }

    #[inline(always)]
    fn find_or_add(&mut self, key: &[Word]) -> usize {
        if !self.slots.has_room(self.len + 1, self.len + 1) {
            self.grow();
        }
        let hash = tiled_hash(key);
        let (slot, found) = self.slots.find(hash, |at| same(&self.entries[at * self.stride..], key));
        found.unwrap_or_else(|| {
            self.slots.set(slot, hash, self.len);
            self.entries
                .extend(key.iter().copied().chain([0]).chain(std::iter::repeat_n(NONE, self.stride - self.keys - 1)));
            self.len += 1;
            self.len - 1
        })
    }

    #[inline(never)]
    fn grow(&mut self) {
        self.slots = Slots::new(0, 0);
        self.slots = Slots::over(&self.entries, self.stride, 2 * self.len + 1, |entry| tiled_hash(&entry[..self.keys]));
    }

    /// Tells whether the entry had no mark.
    #[inline(always)]
    pub fn mark(&mut self, Entry(at): Entry) -> bool {
        let flags = self.entries[at];
        self.entries[at] = flags | MARKED;
        flags & MARKED == 0
    }

    #[inline(always)]
    pub fn waiters(&mut self, Entry(at): Entry) -> &mut Word {
        &mut self.entries[at + 1]
    }

    #[inline(always)]
    pub fn only_answer(&self, Entry(at): Entry) -> Option<&[Word]> {
        (self.entries[at] & ANSWERED != 0).then(|| &self.entries[at + 2..at + self.stride - self.keys])
    }

    #[inline(always)]
    pub fn set_only_answer(&mut self, Entry(at): Entry, answer: impl Iterator<Item = Word>) {
        self.entries[at] |= ANSWERED;
        for (stored, word) in self.entries[at + 2..].iter_mut().zip(answer) {
            *stored = word;
        }
    }

    pub fn add_answer(&mut self, Entry(at): Entry, answer: impl Iterator<Item = Word>) {
        let before = std::mem::replace(&mut self.entries[at + 2], self.answers.len() as Word);
        self.answers.extend([before].into_iter().chain(answer));
    }

    pub fn answers(&self, Entry(at): Entry, width: usize) -> impl Iterator<Item = &[Word]> {
        let linked = |position: Word| (position != NONE).then_some(position as usize);
        let positions = std::iter::successors(linked(self.entries[at + 2]), move |&at| linked(self.answers[at]));
        positions.map(move |at| &self.answers[at + 1..][..width])
    }
}
