//! The reducer of a relation that merges its last column: bounds, and values that must agree.
//!
//! Each value that is derived for a key is a *candidate*, with support of its own. The key *tells* its tightest standing
//! candidate, and the others wait in order, so a change costs the logarithm of their number.
//!
//! In a recursion the tighter value may have been derived from a looser one. So a value that is told stays told beside
//! a tighter one, unless its rank is at least as high. Outside a recursion all ranks are equal, and one value is told.

use super::pace::Pace;
use super::support::{Agenda, Event, Support};
use super::update::{Deltas, Round, TRAILER, Weight, parts};
use crate::flow::growth;
use crate::words::slots::{Slots, hash, prefetch, same};
use crate::words::unboxed::{Wide, is_inline, load};
use crate::words::{BOTV, Marks, Store, Unboxed, Word};
use hashbrown::HashSet;
use lamvee_compiler::ir::Sense;
use lamvee_compiler::repr::{Layout, Repr};
use smallvec::SmallVec;
use std::collections::BTreeMap;

pub type Key = SmallVec<[Word; 4]>;

/// A key with more candidates than this keeps them in a tree.
const FEW: usize = 24;
/// How many updates have their cache lines fetched together.
const AHEAD: usize = 32;
/// Keys with no candidate are cleared away once they are more than this many, and more than the others.
const TOLERATED_VACANT: usize = 64;

/// Lower is tighter.
type Tightness = u64;

/// In place of the word of a bound that has none. Its tightness tells its number.
const INLINE: Word = BOTV;

/// The last column of the rows.
#[derive(Clone, Copy)]
struct Merged {
    repr: Repr,
    /// `None` is for values that must agree.
    sense: Option<Sense>,
}

pub struct Best {
    /// The words of a key.
    width: usize,
    merged: Merged,
    pace: Option<Box<Pace>>,
    /// In order of arrival.
    keys: Vec<Word>,
    entries: Vec<Entry>,
    /// How many entries have no candidate.
    vacant: usize,
    slots: Slots,
    agenda: Agenda<(u32, Tightness)>,
    /// The entries with several standing values that must agree.
    clashing: HashSet<u32>,
}

#[derive(Default)]
struct Entry {
    candidates: Candidates,
    told: SmallVec<[Told; 1]>,
    standing: u32,
    is_unsettled: bool,
}

#[derive(Clone, Copy)]
struct Told {
    tightness: Tightness,
    value: Word,
    rank: Round,
}

#[derive(Clone, Copy)]
struct Candidate {
    value: Word,
    support: Support,
}

enum Candidates {
    /// Sorted.
    Few(Vec<(Tightness, Candidate)>),
    Many(BTreeMap<Tightness, Candidate>),
}

impl Default for Candidates {
    fn default() -> Self {
        Candidates::Few(Vec::new())
    }
}

impl Candidates {
    fn get_or_add(&mut self, tightness: Tightness, value: Word) -> &mut Candidate {
        if let Candidates::Few(few) = self
            && few.len() > FEW
        {
            *self = Candidates::Many(few.drain(..).collect());
        }
        let new = Candidate { value, support: Support::default() };
        match self {
            Candidates::Many(many) => many.entry(tightness).or_insert(new),
            Candidates::Few(few) => {
                let at = few.partition_point(|&(other, _)| other < tightness);
                if few.get(at).is_none_or(|&(other, _)| other != tightness) {
                    // Most keys have one candidate.
                    few.reserve_exact(if few.len() == few.capacity() { few.len().max(1) } else { 0 });
                    few.insert(at, (tightness, new));
                }
                &mut few[at].1
            }
        }
    }

    fn get(&mut self, tightness: Tightness) -> Option<&mut Candidate> {
        match self {
            Candidates::Many(many) => many.get_mut(&tightness),
            Candidates::Few(few) => {
                few.iter_mut().find(|(other, _)| *other == tightness).map(|(_, candidate)| candidate)
            }
        }
    }

    fn remove(&mut self, tightness: Tightness) {
        match self {
            Candidates::Many(many) => _ = many.remove(&tightness),
            Candidates::Few(few) => few.retain(|&(other, _)| other != tightness),
        }
    }

    fn is_empty(&self) -> bool {
        match self {
            Candidates::Many(many) => many.is_empty(),
            Candidates::Few(few) => few.is_empty(),
        }
    }

    /// The tightest first.
    fn iter(&self) -> impl Iterator<Item = (Tightness, Candidate)> + '_ {
        let (few, many) = match self {
            Candidates::Few(few) => (&few[..], None),
            Candidates::Many(many) => (&[][..], Some(many)),
        };
        few.iter().copied().chain(many.into_iter().flatten().map(|(&tightness, &candidate)| (tightness, candidate)))
    }
}

impl Merged {
    /// Turns a number's order into its tightness, and back.
    fn directed(self, order: u64) -> u64 {
        if self.sense == Some(Sense::AtLeast) { !order } else { order }
    }

    fn tell(self, deltas: &mut Deltas, key: &[Word], told: Told, weight: Weight) {
        let mut row: SmallVec<[Word; 8]> = SmallVec::from_slice(key);
        if self.repr == Repr::Word {
            row.push(told.value);
        } else {
            let wide = if told.value == INLINE { self.directed(told.tightness) } else { told.value.into() };
            row.extend([(wide >> Word::BITS) as Word, wide as Word]);
        }
        deltas.push(&row, told.rank, weight);
    }
}

impl Best {
    pub fn new(width: usize, repr: Repr, sense: Option<Sense>, pace: Option<Pace>) -> Best {
        Best {
            width,
            merged: Merged { repr, sense },
            pace: pace.map(Box::new),
            keys: Vec::new(),
            entries: Vec::new(),
            vacant: 0,
            slots: Slots::new(0, 0),
            agenda: Agenda::new(),
            clashing: HashSet::new(),
        }
    }

    pub fn next_round(&self) -> Option<Round> {
        self.agenda.next_round()
    }

    /// The [`growth`] for so many more keys.
    pub fn growth(&self, keys: usize) -> usize {
        let all = self.entries.len() + keys;
        self.slots.growth(all, all) + growth::of_vector(&self.entries, keys)
    }

    fn key(&self, at: usize) -> &[Word] {
        &self.keys[at * self.width..][..self.width]
    }

    pub fn insert(&mut self, updates: &[Word], store: &Store) {
        let (width, stride) = (self.width, self.width + self.merged.repr.words() + TRAILER);
        for block in updates.chunks(AHEAD * stride) {
            if self.slots.is_large() && block.len() > stride {
                let hashes = || block.chunks_exact(stride).map(|update| hash(update[..width].iter().copied()));
                hashes().for_each(|hash| self.slots.prefetch(hash));
                let guesses: SmallVec<[usize; AHEAD]> = hashes().map(|hash| self.slots.guess_present(hash)).collect();
                self.prefetch_entries(guesses.iter().copied());
            }
            for (row, rank, weight) in block.chunks_exact(stride).map(parts) {
                self.add(&row[..width], load(self.merged.repr, &row[width..]), rank + 1, weight, store);
            }
        }
    }

    fn prefetch_entries(&self, entries: impl Iterator<Item = usize> + Clone) {
        for at in entries.clone() {
            prefetch(&self.keys, at * self.width);
            prefetch(&self.entries, at);
        }
        for entry in entries.filter_map(|at| self.entries.get(at)) {
            if let Candidates::Few(few) = &entry.candidates {
                prefetch(few, 0);
            }
        }
    }

    pub fn add(&mut self, key: &[Word], value: Wide, mut round: Round, weight: Weight, store: &Store) {
        if let Some(pace) = &mut self.pace {
            round = pace.round(key, Unboxed::of(self.merged.repr, value), round, store);
        }
        let (tightness, value) = match self.merged.sense {
            None => (value, value as Word),
            Some(_) if is_inline(value) => (self.merged.directed(value), INLINE),
            Some(_) => (self.merged.directed(store.ordinal(value as Word)), value as Word),
        };
        let at = self.find_or_add(key);
        let candidates = &mut self.entries[at].candidates;
        self.vacant -= usize::from(candidates.is_empty());
        let support = &mut candidates.get_or_add(tightness, value).support;
        if support.add(round, weight) {
            self.agenda.push(support.boundary(), (at as u32, tightness));
        }
    }

    fn find_or_add(&mut self, key: &[Word]) -> usize {
        let len = self.entries.len();
        if !self.slots.has_room(len + 1, len + 1) {
            self.index();
        }
        let hash = hash(key.iter().copied());
        let (slot, found) = self.slots.find(hash, |at| same(self.key(at), key));
        found.unwrap_or_else(|| {
            self.slots.set(slot, hash, len);
            self.keys.extend_from_slice(key);
            self.entries.push(Entry::default());
            self.vacant += 1;
            len
        })
    }

    /// Makes the slots afresh, with room to spare.
    fn index(&mut self) {
        let room = self.entries.len() + 1;
        self.slots = Slots::new(room, room);
        for at in 0..self.entries.len() {
            self.slots.add(hash(self.key(at).iter().copied()), at);
        }
    }

    pub fn advance(&mut self, now: Round, deltas: &mut Deltas) {
        let mut unsettled: SmallVec<[u32; 8]> = SmallVec::new();
        for block in self.agenda.take(now).chunks(AHEAD) {
            self.prefetch_entries(block.iter().map(|&(at, _)| at as usize));
            for &(at, tightness) in block {
                if self.visit(at, tightness, now, deltas) {
                    unsettled.push(at);
                }
            }
        }
        for block in unsettled.chunks(AHEAD) {
            self.prefetch_entries(block.iter().map(|&at| at as usize));
            block.iter().for_each(|&at| self.settle(at, now, deltas));
        }
    }

    /// Tells whether the key has become unsettled.
    fn visit(&mut self, at: u32, tightness: Tightness, now: Round, deltas: &mut Deltas) -> bool {
        let (key, entry) = (&self.keys[at as usize * self.width..][..self.width], &mut self.entries[at as usize]);
        let Some(Candidate { support, .. }) = entry.candidates.get(tightness) else { return false };
        let (event, again) = support.visit(now);
        if support.is_absent() {
            entry.candidates.remove(tightness);
            self.vacant += usize::from(entry.candidates.is_empty());
        }
        if let Some(round) = again {
            self.agenda.push(round, (at, tightness));
        }
        entry.standing = entry.standing + u32::from(event == Event::Rise) - u32::from(event == Event::Fall);
        if let Some(gone) = entry.told.iter().position(|told| event == Event::Fall && told.tightness == tightness) {
            self.merged.tell(deltas, key, entry.told.swap_remove(gone), -1);
        }
        let is_beaten = self.merged.sense.is_some() && entry.told.iter().any(|told| told.tightness < tightness);
        !is_beaten && !std::mem::replace(&mut entry.is_unsettled, true)
    }

    /// Tells the tightest candidate that stands by now, unless a tighter one is told.
    fn settle(&mut self, at: u32, now: Round, deltas: &mut Deltas) {
        let (key, entry) = (&self.keys[at as usize * self.width..][..self.width], &mut self.entries[at as usize]);
        entry.is_unsettled = false;
        if self.merged.sense.is_none() {
            match entry.standing {
                2.. => _ = self.clashing.insert(at),
                _ => _ = self.clashing.remove(&at),
            }
        }
        // Of values that must agree, the first stays, so that a clash cannot feed itself.
        let is_open = |tightness: Tightness, told: &[Told]| {
            told.iter().all(|told| self.merged.sense.is_some() && tightness < told.tightness)
        };
        for (tightness, Candidate { value, support }) in entry.candidates.iter() {
            if !is_open(tightness, &entry.told) {
                break;
            }
            if support.is_standing() && support.boundary() > now {
                // Whether it still stands is known only then.
                self.agenda.push(support.boundary(), (at, tightness));
            } else if support.is_standing() {
                for looser in entry.told.iter().filter(|looser| looser.rank >= now) {
                    self.merged.tell(deltas, key, *looser, -1);
                }
                entry.told.retain(|looser| looser.rank < now);
                let told = Told { tightness, value, rank: now };
                entry.told.push(told);
                self.merged.tell(deltas, key, told, 1);
                break;
            }
        }
    }

    /// Between commits.
    pub fn tidy(&mut self) {
        if self.vacant <= TOLERATED_VACANT.max(self.entries.len() / 2) {
            return;
        }
        let (keys, clashing) = (std::mem::take(&mut self.keys), std::mem::take(&mut self.clashing));
        for (at, entry) in std::mem::take(&mut self.entries).into_iter().enumerate() {
            if !entry.candidates.is_empty() {
                self.clashing.extend(clashing.contains(&(at as u32)).then_some(self.entries.len() as u32));
                self.keys.extend_from_slice(&keys[at * self.width..][..self.width]);
                self.entries.push(entry);
            }
        }
        self.vacant = 0;
        self.index();
    }

    /// A vacant key is only ever compared, so its words may come to mean something else.
    pub fn mark(&self, layout: &Layout, marks: &mut Marks) {
        for (at, entry) in self.entries.iter().enumerate().filter(|(_, entry)| !entry.candidates.is_empty()) {
            marks.add_row(layout, self.key(at));
            entry.candidates.iter().for_each(|(_, candidate)| marks.add(candidate.value));
        }
    }

    /// Two values of one key that should agree.
    pub fn clash(&self) -> Option<[Word; 2]> {
        let entry = &self.entries[*self.clashing.iter().next()? as usize];
        let mut values = entry.candidates.iter().map(|(_, candidate)| candidate.value);
        Some([values.next()?, values.next()?])
    }
}
