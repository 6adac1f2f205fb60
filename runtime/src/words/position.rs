//! Where a value lies among those that `<` can compare it with, and ranges of such positions.

use super::unboxed::{float_in, int_in, wide_float, wide_int};
use super::{Entry, Marks, Store, Unboxed, Word};
use lamvee_compiler::ir::{Edge, Inverse, Tag, Unknown};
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

/// `None` if no int will do.
#[inline]
pub fn solve_ints(Inverse { unknown, is_upper, edge }: Inverse, a: i64, limit: i64) -> Option<i64> {
    let inward = i128::from(edge == Edge::Open);
    let (a, limit) = (i128::from(a), i128::from(limit) + if is_upper { -inward } else { inward });
    let (solution, is_upper) = match unknown {
        Unknown::Summand => (limit - a, is_upper),
        Unknown::Minuend => (limit + a, is_upper),
        Unknown::Subtrahend => (a - limit, !is_upper),
    };
    i64::try_from(if is_upper { solution.min(i64::MAX.into()) } else { solution.max(i64::MIN.into()) }).ok()
}

/// The same for floats. Rounding can put the last one that will do far from the exact solution, so that is where a search begins.
pub fn solve_floats(Inverse { unknown, is_upper, edge }: Inverse, a: f64, limit: f64) -> Option<f64> {
    let (guess, sign) = match unknown {
        Unknown::Summand => (limit - a, 1),
        Unknown::Minuend => (limit + a, 1),
        Unknown::Subtrahend => (a - limit, -1),
    };
    // Floats are numbered so that the test holds for all up to some number.
    let sign: i128 = if is_upper { sign } else { -sign };
    let number = |x: f64| sign * i128::from(int_in(wide_float(x)));
    let float = |number: i128| float_in(wide_int((sign * number) as i64));
    let [first, last] = [f64::MIN, f64::MAX].map(|end| number(end * sign as f64));
    let holds = |number: i128| {
        let result = match unknown {
            Unknown::Summand => float(number) + a,
            Unknown::Minuend => float(number) - a,
            Unknown::Subtrahend => a - float(number),
        };
        if result == limit { edge == Edge::Closed } else { (result < limit) == is_upper }
    };
    let start = number(guess.clamp(f64::MIN, f64::MAX));
    let (mut passing, mut failing, mut step) = (start, start, 1);
    while passing >= first && !holds(passing) {
        (failing, passing, step) = (passing, (passing - step).max(first - 1), 2 * step);
    }
    while failing <= last && holds(failing) {
        (passing, failing, step) = (failing, (failing + step).min(last + 1), 2 * step);
    }
    while failing - passing > 1 {
        let middle = passing + (failing - passing) / 2;
        *(if holds(middle) { &mut passing } else { &mut failing }) = middle;
    }
    (passing >= first).then(|| float(passing) + 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inverses() -> impl Iterator<Item = Inverse> {
        let unknowns = [Unknown::Summand, Unknown::Minuend, Unknown::Subtrahend].into_iter();
        let limits = [(true, Edge::Open), (true, Edge::Closed), (false, Edge::Open), (false, Edge::Closed)];
        unknowns.flat_map(move |unknown| limits.map(|(is_upper, edge)| Inverse { unknown, is_upper, edge }))
    }

    fn check<T>(inverse: Inverse, [x, a, limit]: [T; 3], solution: Option<T>)
    where
        T: Copy + PartialOrd + std::fmt::Debug + std::ops::Add<Output = T> + std::ops::Sub<Output = T>,
    {
        let result = match inverse.unknown {
            Unknown::Summand => x + a,
            Unknown::Minuend => x - a,
            Unknown::Subtrahend => a - x,
        };
        let holds = if result == limit { inverse.edge == Edge::Closed } else { (result < limit) == inverse.is_upper };
        let is_upper = inverse.is_upper != (inverse.unknown == Unknown::Subtrahend);
        let is_within = solution.is_some_and(|end| if is_upper { x <= end } else { x >= end });
        assert_eq!(is_within, holds, "{inverse:?} of {a:?} and {limit:?} gives {solution:?}, for {x:?}");
    }

    #[test]
    fn a_solved_limit_lets_through_just_what_the_test_does() {
        let ints = [i64::MIN, i64::MIN + 1, -3, -1, 0, 1, 2, i64::MAX - 1, i64::MAX];
        let floats = [f64::MIN, -1e17, -0.3, -5e-324, 0.0, 0.1, 0.2, 0.3, 1.0, 1e17, f64::MAX];
        for inverse in inverses() {
            for (a, limit) in ints.iter().flat_map(|&a| ints.map(|limit| (a, limit))) {
                let solution = solve_ints(inverse, a, limit).map(i128::from);
                ints.iter().for_each(|&x| check(inverse, [x, a, limit].map(i128::from), solution));
            }
            for (a, limit) in floats.iter().flat_map(|&a| floats.map(|limit| (a, limit))) {
                let solution = solve_floats(inverse, a, limit);
                let near = solution.into_iter().flat_map(|end| [end.next_down(), end, end.next_up()]);
                near.chain(floats).filter(|x| x.is_finite()).for_each(|x| check(inverse, [x, a, limit], solution));
            }
        }
    }
}
