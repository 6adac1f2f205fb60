//! The reducer of a set: a row is there while it has support.

use super::support::{Agenda, Event, SUPPORT_WORDS, Support};
use super::update::{Deltas, Round, TRAILER, parts};
use crate::flow::growth;
use crate::words::slots::{Slots, hash, prefetch, same};
use crate::words::{Marks, Word, with_width};
use lamvee_compiler::repr::Layout;

/// How many updates have their cache lines fetched together.
const AHEAD: usize = 32;
/// Absent rows are cleared away once they are more than this many, and more than the others.
const TOLERATED_ABSENT: usize = 64;

pub struct Distinct {
    width: usize,
    /// Each row with its support, in order of arrival.
    entries: Vec<Word>,
    len: usize,
    absent: usize,
    slots: Slots,
    agenda: Agenda<u32>,
}

impl Distinct {
    /// `expected` is about how many rows are to come.
    pub fn new(width: usize, expected: usize) -> Distinct {
        let entries = Vec::with_capacity(expected * (width + SUPPORT_WORDS));
        Distinct {
            width,
            entries,
            len: 0,
            absent: 0,
            slots: Slots::new(expected * 4 / 5, expected),
            agenda: Agenda::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn next_round(&self) -> Option<Round> {
        self.agenda.next_round()
    }

    /// The [`growth`] for so many more rows.
    pub fn growth(&self, rows: usize) -> usize {
        let keys = self.len + rows + AHEAD;
        self.slots.growth(keys, keys) + growth::of_vector(&self.entries, rows * (self.width + SUPPORT_WORDS))
    }

    pub fn insert(&mut self, updates: &[Word]) {
        with_width!(self.width, W => self.insert_fixed::<W>(updates))
    }

    fn insert_fixed<const W: usize>(&mut self, updates: &[Word]) {
        let width = if W == 0 { self.width } else { W };
        let stride = width + SUPPORT_WORDS;
        let mut hashes = [0; AHEAD];
        for block in updates.chunks(AHEAD * (width + TRAILER)) {
            if !self.slots.has_room(self.len + AHEAD, self.len + AHEAD) {
                self.index();
            }
            let block = || block.chunks_exact(width + TRAILER);
            for (update, slot) in block().zip(&mut hashes) {
                *slot = hash(update[..width].iter().copied());
                self.slots.prefetch(*slot);
            }
            if self.slots.is_large() {
                for (_, &hash) in block().zip(&hashes) {
                    let entry = self.slots.guess(hash) * stride;
                    prefetch(&self.entries, entry);
                    prefetch(&self.entries, entry + stride - 1);
                }
            }
            for (update, &hash) in block().zip(&hashes) {
                let (row, (_, rank, weight)) = (&update[..width], parts(update));
                let at = match self.slots.find(hash, |at| same(&self.entries[at * stride..][..width], row)) {
                    (_, Some(at)) => at,
                    (slot, None) => {
                        self.slots.set(slot, hash, self.len);
                        self.entries.extend_from_slice(row);
                        self.entries.extend_from_slice(&Support::default().words());
                        self.len += 1;
                        self.absent += 1;
                        self.len - 1
                    }
                };
                let stored = &mut self.entries[at * stride + width..][..SUPPORT_WORDS];
                let mut support = Support::load(stored);
                self.absent -= usize::from(support.is_absent());
                if support.add(rank + 1, weight) {
                    self.agenda.push(support.boundary(), at as u32);
                }
                stored.copy_from_slice(&support.words());
            }
        }
    }

    /// Makes the slots afresh, with room to spare.
    fn index(&mut self) {
        self.slots = Slots::new(0, 0);
        let hash_of = |entry: &[Word]| hash(entry[..self.width].iter().copied());
        self.slots = Slots::over(&self.entries, self.width + SUPPORT_WORDS, self.len + AHEAD, hash_of);
    }

    pub fn advance(&mut self, now: Round, deltas: &mut Deltas) {
        let stride = self.width + SUPPORT_WORDS;
        for at in self.agenda.take(now) {
            let (row, stored) = self.entries[at as usize * stride..][..stride].split_at_mut(self.width);
            let mut support = Support::load(stored);
            let was_absent = support.is_absent();
            let (event, again) = support.visit(now);
            stored.copy_from_slice(&support.words());
            self.absent += usize::from(support.is_absent() && !was_absent);
            if event != Event::Nothing {
                deltas.push(row, now, if event == Event::Rise { 1 } else { -1 });
            }
            if let Some(round) = again {
                self.agenda.push(round, at);
            }
        }
    }

    /// An absent row is only ever compared, so its words may come to mean something else.
    pub fn mark(&self, layout: &Layout, marks: &mut Marks) {
        for entry in self.entries.chunks_exact(self.width + SUPPORT_WORDS) {
            if !Support::load(&entry[self.width..]).is_absent() {
                marks.add_row(layout, &entry[..self.width]);
            }
        }
    }

    /// Between commits.
    pub fn tidy(&mut self) {
        if self.absent > TOLERATED_ABSENT.max(self.len / 2) {
            let entries = self.entries.chunks_exact(self.width + SUPPORT_WORDS);
            self.entries =
                entries.filter(|entry| !Support::load(&entry[self.width..]).is_absent()).flatten().copied().collect();
            self.len -= std::mem::take(&mut self.absent);
            self.index();
        }
    }
}
