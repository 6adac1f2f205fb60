//! What a store remembers of its large sets and lists: the answers of functions on them, and indexes.

use super::heap::hash;
use super::operations::Outcome;
use super::shard::Shard;
use super::{Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::Tag;
use lamvee_compiler::primitive::Primitive;
use std::hash::Hash;
use std::ops::Range;

/// A function of so many elements is worth remembering.
const LARGE: usize = 256;

/// Among so few, a pair is quicker sought than indexed.
const FEW_PAIRS: usize = 16;

/// A plan may ask the same once for each row of a join.
pub struct Remembered<K, V> {
    answers: boxcar::Vec<(K, V)>,
    /// The positions of those, counted from 1.
    index: Box<Shard>,
}

pub type Answers = Remembered<(Primitive, Word, Word), Outcome>;
pub type Indexes = Remembered<Word, Runs>;
/// For each first part, where its pairs are. They lie side by side, since a frozen set is sorted.
type Runs = HashMap<Word, Range<u32>>;

impl<K, V> Default for Remembered<K, V> {
    fn default() -> Self {
        Remembered { answers: boxcar::Vec::new(), index: Box::default() }
    }
}

impl<K: Copy + Eq + Hash, V> Remembered<K, V> {
    pub fn remembered(&self, question: K, answer: impl Fn() -> V) -> &V {
        let known = |number: Word| &self.answers[number as usize - 1];
        let add = || self.answers.push((question, answer())) as Word + 1;
        &known(self.index.find_or_add(hash(question), |number| known(number).0 == question, add)).1
    }
}

/// A frozen set, in which pairs are found by their first part.
pub struct Pairs<'a> {
    store: &'a Store,
    pub set: Word,
    members: &'a [Word],
    runs: Option<&'a Runs>,
}

impl<'a> Pairs<'a> {
    pub fn from(&self, first: Word) -> &'a [Word] {
        let fits = |member: &Word| self.store.parts(Tag::Pair, *member).is_some_and(|(own, _)| own == first);
        let run = match &self.runs {
            Some(runs) => runs.get(&first).map(|run| run.start as usize..run.end as usize),
            None => self.members.iter().position(fits).zip(self.members.iter().rposition(fits)).map(|(a, z)| a..z + 1),
        };
        &self.members[run.unwrap_or_default()]
    }
}

impl Store {
    pub(super) fn is_large(&self, collection: Word) -> bool {
        let tail = |&list: &Word| Some(self.parts(Tag::Pair, self.parts(Tag::Pair, list)?.1)?.1);
        match self.frozen_set(collection) {
            Some(elements) => elements.len() > LARGE,
            None => std::iter::successors(Some(collection), tail).nth(LARGE).is_some(),
        }
    }

    /// Readies a frozen set to be searched. A large one gets an index, which is made once.
    pub fn searchable(&self, set: Word) -> Pairs<'_> {
        let members = self.frozen_set(set).unwrap_or_default();
        let index = || {
            let mut runs = HashMap::with_capacity(members.len());
            for (&member, at) in members.iter().zip(0..) {
                if let Some((first, _)) = self.parts(Tag::Pair, member) {
                    runs.entry(first).or_insert(at..at).end = at + 1;
                }
            }
            runs
        };
        let runs = (members.len() > FEW_PAIRS).then(|| self.indexes.remembered(set, index));
        Pairs { store: self, set, members, runs }
    }
}
