//! The reducer of a relation that merges its last column: bounds, and values that must agree.
//!
//! Each value that is derived for a key is a *candidate*, with support of its own. The key *tells* its tightest standing
//! candidate, and the others wait in order, so a change costs the logarithm of their number.
//!
//! In a recursion the tighter value may have been derived from a looser one. So a value that is told stays told beside
//! a tighter one, unless its rank is at least as high. Outside a recursion all ranks are equal, and one value is told.

use super::support::{Agenda, Event, Support};
use super::update::{Deltas, Round, TRAILER, Weight, parts};
use crate::flow::growth;
use crate::words::unboxed::{Wide, is_inline, load};
use crate::words::{BOTV, Marks, Store, Unboxed, Word};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::{Estimate, Sense};
use lamvee_compiler::repr::{Layout, Repr};
use smallvec::SmallVec;
use std::collections::BTreeMap;

pub type Key = SmallVec<[Word; 4]>;

/// A key with more candidates than this keeps them in a tree.
const FEW: usize = 24;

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
    keys: usize,
    merged: Merged,
    pace: Option<Pace>,
    entries: HashMap<Key, Entry>,
    agenda: Agenda<(Key, Tightness)>,
    /// The keys with several standing values that must agree.
    clashing: HashSet<Key>,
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

/// Holds a loose upper bound back to a later round, so that the tightest are told first, as in Dijkstra's algorithm.
/// Any pace gives the same result.
#[derive(Clone, Copy)]
pub enum Pace {
    /// Over the values that the relation was seen to have.
    Even { least: f64, rounds_per_unit: f64 },
    /// Where it had too few to tell their scale.
    Logarithmic,
}

impl Pace {
    const ROWS_PER_ROUND: f64 = 32.0;
    const MOST_ROUNDS: f64 = 16_384.0;
    /// For values far beyond those that were measured.
    const LATEST_ROUND: f64 = 1e6;
    const TELLING_ROWS: f64 = 1_000.0;
    /// A pace orders nothing unless its rounds outnumber the steps of a path.
    const ROUNDS_PER_DOUBLING: f64 = 512.0;
    const LEAST_HELD: f64 = 1.0 / 1024.0;

    pub fn new(size: Option<&Estimate>) -> Pace {
        match size.filter(|size| size.rows >= Self::TELLING_ROWS).and_then(|size| Some((size.rows, size.span?))) {
            Some((rows, [least, greatest])) if least < greatest => {
                let rounds = (rows / Self::ROWS_PER_ROUND).min(Self::MOST_ROUNDS);
                Pace::Even { least, rounds_per_unit: rounds / (greatest - least) }
            }
            _ => Pace::Logarithmic,
        }
    }

    fn round(self, number: f64) -> Round {
        let round = match self {
            Pace::Even { least, rounds_per_unit } => (number - least) * rounds_per_unit,
            Pace::Logarithmic => (number / Self::LEAST_HELD).max(1.0).log2() * Self::ROUNDS_PER_DOUBLING,
        };
        round.min(Self::LATEST_ROUND) as Round
    }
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

    fn tell(self, deltas: &mut Deltas, key: &Key, told: Told, weight: Weight) {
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
    pub fn new(keys: usize, repr: Repr, sense: Option<Sense>, pace: Option<Pace>) -> Best {
        let merged = Merged { repr, sense };
        Best { keys, merged, pace, entries: HashMap::new(), agenda: Agenda::new(), clashing: HashSet::new() }
    }

    pub fn next_round(&self) -> Option<Round> {
        self.agenda.next_round()
    }

    /// The [`growth`] for so many more keys.
    pub fn growth(&self, keys: usize) -> usize {
        growth::of_map(&self.entries, keys)
    }

    pub fn insert(&mut self, updates: &[Word], store: &Store) {
        for update in updates.chunks_exact(self.keys + self.merged.repr.words() + TRAILER) {
            let (row, rank, weight) = parts(update);
            self.add(&row[..self.keys], load(self.merged.repr, &row[self.keys..]), rank + 1, weight, store);
        }
    }

    pub fn add(&mut self, key: &[Word], value: Wide, mut round: Round, weight: Weight, store: &Store) {
        if let Some(pace) = self.pace
            && let Some(number) = store.roughly(Unboxed::of(self.merged.repr, value))
        {
            round = round.max(pace.round(number));
        }
        let (tightness, value) = match self.merged.sense {
            None => (value, value as Word),
            Some(_) if is_inline(value) => (self.merged.directed(value), INLINE),
            Some(_) => (self.merged.directed(store.ordinal(value as Word)), value as Word),
        };
        let key = Key::from_slice(key);
        let support = &mut self.entries.entry(key.clone()).or_default().candidates.get_or_add(tightness, value).support;
        if support.add(round, weight) {
            self.agenda.push(support.boundary(), (key, tightness));
        }
    }

    pub fn advance(&mut self, now: Round, deltas: &mut Deltas) {
        let mut unsettled = Vec::new();
        for (key, tightness) in self.agenda.take(now) {
            let Some(entry) = self.entries.get_mut(&key) else { continue };
            let Some(Candidate { support, .. }) = entry.candidates.get(tightness) else { continue };
            let (event, again) = support.visit(now);
            if support.is_absent() {
                entry.candidates.remove(tightness);
            }
            if let Some(round) = again {
                self.agenda.push(round, (key.clone(), tightness));
            }
            entry.standing = entry.standing + u32::from(event == Event::Rise) - u32::from(event == Event::Fall);
            if let Some(at) = entry.told.iter().position(|told| event == Event::Fall && told.tightness == tightness) {
                self.merged.tell(deltas, &key, entry.told.swap_remove(at), -1);
            }
            let is_beaten = self.merged.sense.is_some() && entry.told.iter().any(|told| told.tightness < tightness);
            if !is_beaten && !std::mem::replace(&mut entry.is_unsettled, true) {
                unsettled.push(key);
            }
        }
        for key in unsettled {
            self.settle(key, now, deltas);
        }
    }

    /// Tells the tightest candidate that stands by now, unless a tighter one is told.
    fn settle(&mut self, key: Key, now: Round, deltas: &mut Deltas) {
        let entry = self.entries.get_mut(&key).expect("only a key that is there is unsettled");
        entry.is_unsettled = false;
        if self.merged.sense.is_none() {
            match entry.standing {
                2.. => _ = self.clashing.insert(key.clone()),
                _ => _ = self.clashing.remove(&key),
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
                self.agenda.push(support.boundary(), (key.clone(), tightness));
            } else if support.is_standing() {
                for looser in entry.told.iter().filter(|looser| looser.rank >= now) {
                    self.merged.tell(deltas, &key, *looser, -1);
                }
                entry.told.retain(|looser| looser.rank < now);
                let told = Told { tightness, value, rank: now };
                entry.told.push(told);
                self.merged.tell(deltas, &key, told, 1);
                break;
            }
        }
        if entry.candidates.iter().next().is_none() {
            self.entries.remove(&key);
        }
    }

    pub fn mark(&self, layout: &Layout, marks: &mut Marks) {
        for (key, entry) in &self.entries {
            marks.add_row(layout, key);
            entry.candidates.iter().for_each(|(_, candidate)| marks.add(candidate.value));
        }
    }

    /// Two values of one key that should agree.
    pub fn clash(&self) -> Option<[Word; 2]> {
        let mut values =
            self.entries[self.clashing.iter().next()?].candidates.iter().map(|(_, candidate)| candidate.value);
        Some([values.next()?, values.next()?])
    }
}
