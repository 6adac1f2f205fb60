//! The words of values as they are printed, made by rules: see [`Observe`].

use super::{Collection, Store, UNIT, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Observe, Tag};

impl Store {
    /// `None` is `bot`.
    pub(super) fn observe(&self, how: Observe, a: Word, b: Word) -> Option<Word> {
        let maximal = || Some(self.maximal(self.frozen_set(a)?.to_vec()));
        Some(match how {
            Observe::Maximal => self.collection(Collection::FrozenSet, &maximal()?),
            Observe::Set => self.collection(Collection::Set, &maximal()?),
            Observe::Only => maximal()?.pop().unwrap_or_else(|| self.absent()),
            Observe::Versioned => {
                let writes = self.frozen_set(a).unwrap_or(std::slice::from_ref(&a)).iter();
                let parts = writes.filter_map(|&write| self.parts(Tag::Pair, write)).flat_map(<[Word; 2]>::from);
                self.collection(Collection::Versioned, &Vec::from_iter(parts))
            }
            Observe::Record | Observe::FrozenRecord => {
                let fields = self.chain(a).zip(self.chain(b)).filter(|&(_, value)| !self.is_fault(value));
                let mut fields: Vec<[Word; 2]> = fields.map(Into::into).collect();
                fields.sort_unstable_by(|x, y| self.compare(x[0], y[0]));
                let kind = if how == Observe::Record { Collection::Record } else { Collection::FrozenRecord };
                self.collection(kind, fields.as_flattened())
            }
            Observe::Freeze => self.freeze(a, &mut HashMap::new())?,
        })
    }

    /// The word of a field that has no value.
    pub(super) fn absent(&self) -> Word {
        self.node(Tag::ABSENT, UNIT, UNIT)
    }

    fn chain(&self, first: Word) -> impl Iterator<Item = Word> + '_ {
        let links = std::iter::successors(self.parts(Tag::Pack, first), |&(_, rest)| self.parts(Tag::Pack, rest));
        links.map(|(word, _)| word)
    }

    /// Each step can be undone, so no two words draw the same.
    pub(super) fn draw(&self, word: Word) -> Word {
        let mix = |bits: u32| (bits ^ bits >> 16).wrapping_mul(0x9e37_79b9);
        self.int((mix(mix(word)) as i32).into())
    }
}
