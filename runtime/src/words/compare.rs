//! The two orders on values: the one that they print in, and the one that they grow in.

use super::unboxed::{wide_float, wide_int};
use super::{BOTV, Collection, Entry, FALSE, Store, TRUE, UNIT, Unboxed, Word, is_data};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Sense, Tag};
use lamvee_compiler::util::deeper;
use smallvec::SmallVec;
use std::cmp::Ordering;

/// How deep in an element [`Store::maximal`] looks for scalars to index it by.
const INDEXED_DEPTH: u32 = 12;

pub type SortBytes = SmallVec<[u8; 24]>;

type Scalars = SmallVec<[(u32, Word); 4]>;

pub const RANK_OF_INTS: u8 = 4;
pub const RANK_OF_FLOATS: u8 = 5;
pub const RANK_OF_PAIRS: u8 = 10;

/// Eight bytes of the text, filled up with zeros, as a number that sorts as they do.
pub(super) fn bytes_from(text: &str, offset: usize) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|at| *text.as_bytes().get(offset + at).unwrap_or(&0)))
}

impl Store {
    /// The printing order.
    #[inline]
    pub fn compare(&self, a: Word, b: Word) -> Ordering {
        match (super::small_int(a), super::small_int(b)) {
            (Some(a), Some(b)) => a.cmp(&b),
            _ => self.compare_with(a, b, false).then_with(|| self.compare_with(a, b, true)),
        }
    }

    /// A frozen value sorts as its content does. Only to `break_ties` does it come after.
    fn compare_with(&self, mut a: Word, mut b: Word, break_ties: bool) -> Ordering {
        while a != b {
            // Most comparisons are along tuples and lists, whose first parts are the same or small ints.
            if let (false, Some((w, x)), Some((y, z))) =
                (break_ties, self.parts(Tag::Pair, a), self.parts(Tag::Pair, b))
            {
                let order = match (super::small_int(w), super::small_int(y)) {
                    _ if w == y => Ordering::Equal,
                    (Some(w), Some(y)) => w.cmp(&y),
                    _ => deeper(|| self.compare_with(w, y, false)),
                };
                if order.is_ne() {
                    return order;
                }
                (a, b) = (x, z);
                continue;
            }
            if let (Some(x), Some(y)) = (self.as_int(a), self.as_int(b)) {
                return x.cmp(&y);
            }
            let by_mark = if break_ties { is_data(a).cmp(&is_data(b)) } else { Ordering::Equal };
            (a, b) = (self.thaw(a), self.thaw(b));
            let inner = |x: Word, y: Word| deeper(|| self.compare_with(x, y, break_ties));
            let order =
                self.rank(a).cmp(&self.rank(b)).then(by_mark).then_with(|| match (self.entry(a), self.entry(b)) {
                    (Some(Entry::Float(x)), Some(Entry::Float(y))) => f64::from_bits(*x).total_cmp(&f64::from_bits(*y)),
                    (Some(Entry::Str(x) | Entry::Symbol(x)), Some(Entry::Str(y) | Entry::Symbol(y))) => x.cmp(y),
                    (Some(&Entry::Node(Tag::Bound(_), x, _)), Some(&Entry::Node(_, y, _))) => {
                        self.as_int(x).is_some().cmp(&self.as_int(y).is_some()).then_with(|| inner(x, y))
                    }
                    (Some(&Entry::Node(_, x, _)), Some(&Entry::Node(_, y, _))) => inner(x, y),
                    (Some(Entry::Collection(_, x)), Some(Entry::Collection(_, y))) => x
                        .iter()
                        .zip(y)
                        .map(|(&x, &y)| inner(x, y))
                        .find(|order| order.is_ne())
                        .unwrap_or(x.len().cmp(&y.len())),
                    _ => Ordering::Equal,
                });
            match (self.parts(Tag::Pair, a), self.parts(Tag::Pair, b)) {
                (Some((_, x)), Some((_, y))) if order.is_eq() => (a, b) = (x, y),
                _ => return order,
            }
        }
        Ordering::Equal
    }

    pub(super) fn rank(&self, word: Word) -> u8 {
        match (word, self.entry(word)) {
            (BOTV, _) => 0,
            (UNIT, _) => 1,
            (FALSE, _) => 2,
            (TRUE, _) => 3,
            (_, None | Some(Entry::Int(_))) => RANK_OF_INTS,
            (_, Some(Entry::Float(_))) => RANK_OF_FLOATS,
            (_, Some(Entry::Str(_))) => 6,
            (_, Some(Entry::Symbol(_))) => 7,
            (_, Some(Entry::Node(Tag::Bound(Sense::AtLeast), ..))) => 8,
            (_, Some(Entry::Node(Tag::Bound(Sense::AtMost), ..))) => 9,
            (_, Some(Entry::Node(Tag::Pair, ..))) => RANK_OF_PAIRS,
            (_, Some(Entry::Collection(Collection::Set | Collection::FrozenSet, _))) => 11,
            (_, Some(Entry::Collection(Collection::Record | Collection::FrozenRecord, _))) => 12,
            (_, Some(Entry::Collection(Collection::Function, _))) => 13,
            _ => 14,
        }
    }

    /// The order of `<`: on two ints, two floats, two strings, or two tuples of those with the same kinds in each place.
    pub(super) fn order(&self, mut a: Word, mut b: Word) -> Option<Ordering> {
        let mut order = Ordering::Equal;
        while let (Some((w, x)), Some((y, z))) = (self.parts(Tag::Pair, a), self.parts(Tag::Pair, b)) {
            order = order.then(deeper(|| self.order(w, y))?);
            (a, b) = (x, z);
        }
        let is_scalar = matches!(self.entry(a), None | Some(Entry::Int(_) | Entry::Float(_) | Entry::Str(_)));
        (is_scalar && self.rank(a) == self.rank(b)).then(|| order.then_with(|| self.compare(a, b)))
    }

    /// A number that sorts as the int does among ints, or the float among floats.
    #[inline]
    pub fn ordinal(&self, number: Word) -> u64 {
        match self.unbox(number) {
            Unboxed::Float(x) => wide_float(x),
            Unboxed::Int(n) => wide_int(n),
            Unboxed::Word(_) => wide_int(0),
        }
    }

    /// Values with different keys print in the order of their keys.
    pub fn sort_key(&self, word: Word) -> (u8, u64) {
        let word = self.thaw(word);
        let within_kind = match self.entry(word) {
            None | Some(Entry::Int(_) | Entry::Float(_)) => self.ordinal(word),
            Some(Entry::Str(text)) => bytes_from(text, 0),
            Some(_) => 0,
        };
        (self.rank(word), within_kind)
    }

    /// The same, for a value that may have no word.
    #[inline]
    pub fn sort_key_of(&self, value: Unboxed) -> (u8, u64) {
        match value {
            Unboxed::Word(word) => self.sort_key(word),
            Unboxed::Int(n) => (RANK_OF_INTS, wide_int(n)),
            Unboxed::Float(x) => (RANK_OF_FLOATS, wide_float(x)),
        }
    }

    /// Bytes that sort as the rows print. Only rows that agree up to a set, a record or the like can tie.
    pub fn sort_bytes(&self, row: impl Iterator<Item = Unboxed>) -> SortBytes {
        let mut bytes = SortBytes::new();
        let mut pending: SmallVec<[Unboxed; 8]> = row.collect();
        pending.reverse();
        while let Some(value) = pending.pop() {
            let Unboxed::Word(word) = self.unboxed(value) else {
                let (rank, ordinal) = self.sort_key_of(self.unboxed(value));
                bytes.push(rank);
                bytes.extend(ordinal.to_be_bytes());
                continue;
            };
            bytes.push(self.rank(self.thaw(word)));
            // A frozen symbol sorts among the others.
            let word = if let Some(Entry::Symbol(_)) = self.entry(self.thaw(word)) { self.thaw(word) } else { word };
            match self.entry(word) {
                _ if [UNIT, FALSE, TRUE].contains(&word) => {}
                // No byte of UTF-8 is 255.
                Some(Entry::Str(text) | Entry::Symbol(text)) => {
                    bytes.extend(text.bytes().map(|byte| byte + 1).chain([0]))
                }
                Some(&Entry::Node(Tag::Pair, left, right)) => pending.extend([right, left].map(Unboxed::Word)),
                _ => break,
            }
        }
        bytes
    }

    /// Whether `new` is a tighter bound than `old`. Both are numbers of one kind.
    #[inline]
    pub fn tighter(&self, sense: Sense, new: Word, old: Word) -> bool {
        self.compare(new, old) == if sense == Sense::AtLeast { Ordering::Greater } else { Ordering::Less }
    }

    /// Whether `a ⊑ b`, for values without references.
    pub fn below(&self, mut a: Word, mut b: Word) -> bool {
        while a != b && a != BOTV {
            if is_data(a) && self.parts(Tag::Pair, a).is_none() {
                return false;
            }
            b = self.thaw(b);
            let inner = |x: Word, y: Word| deeper(|| self.below(x, y));
            return match (self.entry(a), self.entry(b)) {
                (Some(&Entry::Node(Tag::Pair, w, x)), Some(&Entry::Node(Tag::Pair, y, z))) => {
                    if is_data(a) || !inner(w, y) {
                        return false;
                    }
                    (a, b) = (x, z);
                    continue;
                }
                (Some(Entry::Symbol(_)), _) => self.symbol_lub(a, b) == Some(b),
                (Some(&Entry::Node(tag @ Tag::Bound(sense), x, _)), Some(&Entry::Node(other, y, _))) => {
                    tag == other && self.rank(x) == self.rank(y) && !self.tighter(sense, x, y)
                }
                (
                    Some(Entry::Collection(Collection::Set, xs)),
                    Some(Entry::Collection(Collection::Set | Collection::FrozenSet, ys)),
                ) => {
                    let listed = |x: Word| ys.binary_search_by(|&y| self.compare(y, x)).is_ok();
                    xs.iter().all(|&x| listed(x) || !is_data(x) && ys.iter().any(|&y| inner(x, y)))
                }
                (Some(Entry::Collection(kind, xs)), Some(Entry::Collection(other, ys)))
                    if kind == other || (*kind, *other) == (Collection::Record, Collection::FrozenRecord) =>
                {
                    xs.chunks(2).all(|x| ys.chunks(2).any(|y| x[0] == y[0] && inner(x[1], y[1])))
                }
                _ => false,
            };
        }
        true
    }

    /// The least upper bound of two atoms: scalars, symbols, bounds and frozen values.
    pub fn atom_lub(&self, a: Word, b: Word) -> Option<Word> {
        [(a, b), (b, a)]
            .into_iter()
            .find(|&(low, high)| self.below(low, high))
            .map(|(_, high)| high)
            .or_else(|| self.symbol_lub(a, b))
    }

    /// The elements that no other dominates, in printing order.
    pub fn maximal(&self, mut elements: Vec<Word>) -> Vec<Word> {
        elements.sort_unstable();
        elements.dedup();
        if elements.len() > 1 && !elements.iter().all(|&element| is_data(element)) {
            // Whatever dominates an element has all its scalars, in the same places.
            let scalars: Vec<Scalars> = elements.iter().map(|&element| self.scalars(element)).collect();
            let mut holders: HashMap<(u32, Word), SmallVec<[Word; 2]>> = HashMap::new();
            for (&element, scalars) in elements.iter().zip(&scalars) {
                scalars.iter().for_each(|&scalar| holders.entry(scalar).or_default().push(element));
            }
            let dominated = |element: Word, scalars: &Scalars| {
                let rivals = scalars
                    .iter()
                    .map(|scalar| &holders[scalar][..])
                    .min_by_key(|rivals| rivals.len())
                    .unwrap_or(&elements);
                // What was made later is as a rule bigger.
                !is_data(element) && rivals.iter().rev().any(|&rival| rival != element && self.below(element, rival))
            };
            elements = elements
                .iter()
                .zip(&scalars)
                .filter(|&(&element, scalars)| !dominated(element, scalars))
                .map(|(&e, _)| e)
                .collect();
        }
        self.sort(&mut elements);
        elements
    }

    /// The scalars near the top of a value, each with a hash of its place.
    fn scalars(&self, value: Word) -> Scalars {
        let (mut found, mut pending) = (Scalars::new(), SmallVec::<[_; 8]>::from_slice(&[(value, 0u32, 0)]));
        while let Some((word, place, depth)) = pending.pop() {
            let inside = |part: Word, step: u32| (part, place.wrapping_mul(31).wrapping_add(step), depth + 1);
            match self.entry(word) {
                _ if depth > INDEXED_DEPTH => {}
                Some(&Entry::Node(Tag::Pair, left, right)) => pending.extend([inside(left, 1), inside(right, 2)]),
                Some(Entry::Collection(Collection::Set | Collection::FrozenSet, items)) => {
                    pending.extend(items.iter().map(|&i| inside(i, 3)))
                }
                Some(Entry::Collection(_, items)) => {
                    pending.extend(items.chunks(2).map(|pair| inside(pair[1], pair[0])))
                }
                _ if is_data(word) => found.push((place, word)),
                _ => {}
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// The datum that an observed value is once it can grow no more, unless it holds `botv` or the like.
    pub fn freeze(&self, value: Word, done: &mut HashMap<Word, Word>) -> Option<Word> {
        if let Some(frozen) = is_data(value).then_some(value).or_else(|| done.get(&value).copied()) {
            return Some(frozen);
        }
        let frozen = deeper(|| match self.entry(value)? {
            &Entry::Node(Tag::Pair, left, right) => {
                Some(self.node(Tag::Pair, self.freeze(left, done)?, self.freeze(right, done)?))
            }
            Entry::Node(Tag::Bound(_), ..) | Entry::Symbol(_) => Some(self.node(Tag::Frozen, value, UNIT)),
            Entry::Collection(Collection::Set, items) => {
                let items = items.iter().map(|&item| self.freeze(item, done)).collect::<Option<_>>()?;
                Some(self.collection(Collection::FrozenSet, &self.maximal(items)))
            }
            Entry::Collection(Collection::Record, fields) => {
                let mut fields = fields.to_vec();
                for value in fields.iter_mut().skip(1).step_by(2) {
                    *value = self.freeze(*value, done)?;
                }
                Some(self.collection(Collection::FrozenRecord, &fields))
            }
            _ => None,
        })?;
        done.insert(value, frozen);
        Some(frozen)
    }

    /// The lub of two results of one term, which differ at most in how tight their bounds are.
    pub fn pointwise_lub(&self, a: Word, b: Word) -> Word {
        match (self.parts(Tag::Pair, a), self.parts(Tag::Pair, b)) {
            (Some((w, x)), Some((y, z))) if !is_data(a) => {
                self.node(Tag::Pair, self.pointwise_lub(w, y), self.pointwise_lub(x, z))
            }
            _ => self.atom_lub(a, b).unwrap_or(a),
        }
    }
}
