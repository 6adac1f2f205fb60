//! Where a value lies among those that `<` can compare it with, and ranges of such positions.

use super::unboxed::{wide_float, wide_int};
use super::{Entry, Marks, Store, Unboxed, Word};
use lamvee_compiler::ir::{Edge, Tag};
use lamvee_compiler::util::deeper;
use std::cmp::Ordering;

const INTS: Word = 0;
const FLOATS: Word = 1;
const STRINGS: Word = 2;
const INCOMPARABLE: Word = Word::MAX;

/// Positions sort by class, and within one as `<` has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// Two values can be compared if they have the same. For a tuple it is a tuple with the classes of its parts.
    class: Word,
    /// The value, unless `ordinal` tells all.
    word: Word,
    ordinal: u64,
}

impl Position {
    #[inline]
    pub fn of(value: Unboxed, store: &Store) -> Position {
        match store.unboxed(value) {
            Unboxed::Int(n) => Position { class: INTS, word: 0, ordinal: wide_int(n) },
            Unboxed::Float(x) => Position { class: FLOATS, word: 0, ordinal: wide_float(x) },
            Unboxed::Word(word) => Position::of_other(word, store),
        }
    }

    fn of_other(word: Word, store: &Store) -> Position {
        match store.class(word) {
            Some(class) => Position { class, word, ordinal: store.sort_key(store.leading(word)).1 },
            None => Position { class: INCOMPARABLE, word, ordinal: word.into() },
        }
    }

    /// Whether `<` works on the value in the ordinary way. On a bound it has ways of its own.
    #[inline]
    pub fn is_comparable(self) -> bool {
        self.class != INCOMPARABLE
    }

    #[inline]
    pub fn is_like(self, other: Position) -> bool {
        self.class == other.class
    }

    #[inline(always)]
    pub fn compare(self, other: Position, store: &Store) -> Ordering {
        // As one number they compare without a branch, which a binary search would guess wrong half the time.
        let [own, others] = [self, other].map(|at| u128::from(at.class) << u64::BITS | u128::from(at.ordinal));
        if self.word != other.word && own == others { store.compare(self.word, other.word) } else { own.cmp(&others) }
    }

    pub fn mark(self, marks: &mut Marks) {
        marks.add(self.class);
        marks.add(self.word);
    }
}

/// The positions of one class between up to two limits.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    class: Word,
    pub low: Option<(Position, Edge)>,
    pub high: Option<(Position, Edge)>,
}

impl Interval {
    pub const ALL_INTS: Interval = Interval { class: INTS, low: None, high: None };

    /// `None` if the limits are such that nothing can be compared with both.
    #[inline]
    pub fn new(low: Option<(Position, Edge)>, high: Option<(Position, Edge)>) -> Option<Interval> {
        let (limit, _) = low.or(high)?;
        let is_sound = limit.is_comparable() && high.is_none_or(|(high, _)| high.is_like(limit));
        is_sound.then_some(Interval { class: limit.class, low, high })
    }

    #[inline(always)]
    pub fn starts_after(&self, position: Position, store: &Store) -> bool {
        match self.low {
            Some((low, Edge::Open)) => position.compare(low, store).is_le(),
            Some((low, Edge::Closed)) => position.compare(low, store).is_lt(),
            None => position.class < self.class,
        }
    }

    #[inline(always)]
    pub fn ends_before(&self, position: Position, store: &Store) -> bool {
        match self.high {
            Some((high, Edge::Open)) => position.compare(high, store).is_ge(),
            Some((high, Edge::Closed)) => position.compare(high, store).is_gt(),
            None => position.class > self.class,
        }
    }
}

impl Store {
    fn class(&self, word: Word) -> Option<Word> {
        match self.entry(word) {
            None | Some(Entry::Int(_)) => Some(INTS),
            Some(Entry::Float(_)) => Some(FLOATS),
            Some(Entry::Str(_)) => Some(STRINGS),
            Some(&Entry::Node(Tag::Pair, left, right)) => {
                deeper(|| Some(self.node(Tag::Pair, self.class(left)?, self.class(right)?)))
            }
            Some(_) => None,
        }
    }

    /// What is compared first: the first component of a tuple, or the number of a bound.
    pub(super) fn leading(&self, mut word: Word) -> Word {
        while let Some((Tag::Pair | Tag::Bound(_) | Tag::Frozen, first, _)) = self.as_node(word) {
            word = first;
        }
        word
    }
}
