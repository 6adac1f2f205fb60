//! Numbers outside the store: in a register, or in a wide column of a row.
//!
//! A wide column is 64 bits, in two words with the high one first. It holds a number of its [`Repr`] *inline*, with the
//! bits changed so that they sort as the numbers do. No finite float, and no int but the least 2³², then has a high
//! word of zero. So that pattern is free to mean: the low word is an ordinary [`Word`], such as `'null`.
//!
//! | column | `5` | `2.5` | `'null` |
//! |---|---|---|---|
//! | `Word` | `5` | its word | its word |
//! | `Int` | `0x8000_0000, 5` | `0`, its word | `0`, its word |
//! | `Float` | `0, 5` | `0xc004_0000, 0` | `0`, its word |
//!
//! Invariant: what can be inline is. Equal values therefore have equal bits within a column.

use super::{DATA, Entry, NEGATIVE, Store, Word, small_int};
use lamvee_compiler::repr::{Layout, Repr};
use std::cmp::Ordering;
use std::ops::RangeInclusive;

/// What a column holds. That of a narrow column is just its word.
pub type Wide = u64;

const SIGN: Wide = 1 << 63;

/// A value that need not have a word.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unboxed {
    Word(Word),
    Int(i64),
    /// It is finite.
    Float(f64),
}

#[inline(always)]
pub fn is_inline(wide: Wide) -> bool {
    wide >> Word::BITS != 0
}

/// The least ints give what is not inline.
#[inline(always)]
pub fn wide_int(n: i64) -> Wide {
    n as Wide ^ SIGN
}

#[inline(always)]
pub fn int_in(wide: Wide) -> i64 {
    (wide ^ SIGN) as i64
}

#[inline(always)]
pub fn wide_float(x: f64) -> Wide {
    let bits = (x + 0.0).to_bits();
    bits ^ ((bits as i64 >> 63) as Wide | SIGN)
}

#[inline(always)]
pub fn float_in(wide: Wide) -> f64 {
    f64::from_bits(wide ^ ((!wide as i64 >> 63) as Wide | SIGN))
}

/// The column that the words start with.
#[inline(always)]
pub fn load(repr: Repr, words: &[Word]) -> Wide {
    match repr {
        Repr::Word => words[0].into(),
        _ => Wide::from(words[0]) << Word::BITS | Wide::from(words[1]),
    }
}

#[inline(always)]
pub fn append(repr: Repr, wide: Wide, row: &mut Vec<Word>) {
    match repr {
        Repr::Word => row.push(wide as Word),
        _ => row.extend_from_slice(&[(wide >> Word::BITS) as Word, wide as Word]),
    }
}

/// The values in a row, or in its first columns.
#[inline]
pub fn values<'a>(layout: &'a Layout, row: &'a [Word]) -> impl Iterator<Item = Unboxed> + 'a {
    let present = layout.columns().iter().take_while(|&&(_, offset)| offset < row.len());
    present.map(|&(repr, offset)| Unboxed::of(repr, load(repr, &row[offset..])))
}

/// The column whose first word is at this position.
#[inline]
pub fn value_at(layout: &Layout, row: &[Word], offset: usize) -> Unboxed {
    let repr = layout.repr_at(offset);
    Unboxed::of(repr, load(repr, &row[offset..]))
}

/// For a column that is sorted by its bits: runs of those that have all the values from a limit on, or up to it. Only inline
/// numbers and small ints are in order, so all that is interned is among them.
pub fn runs_beyond(repr: Repr, limit: Unboxed, is_above: bool) -> impl Iterator<Item = RangeInclusive<Wide>> {
    let from = |limit: Wide, all: RangeInclusive<Wide>| match is_above {
        true => limit.max(*all.start())..=*all.end(),
        false => *all.start()..=limit.min(*all.end()),
    };
    let [data, negative, words] = [DATA, NEGATIVE, Word::MAX].map(Wide::from);
    let runs = match (repr, limit) {
        (Repr::Int, Unboxed::Int(n)) => [Some(0..=words), Some(from(wide_int(n), words + 1..=Wide::MAX)), None],
        (Repr::Float, Unboxed::Float(x)) => [Some(0..=words), Some(from(wide_float(x), words + 1..=Wide::MAX)), None],
        (Repr::Word, Unboxed::Int(n)) => {
            let of_negative = from(n.saturating_add(1 << Word::BITS).max(0) as Wide, negative..=words);
            let of_others = (is_above || n >= 0).then(|| from(n.max(0) as Wide, 0..=data - 1));
            [Some(data..=negative - 1), Some(of_negative), of_others]
        }
        _ => [Some(0..=Wide::MAX), None, None],
    };
    runs.into_iter().flatten().filter(|run| !run.is_empty())
}

/// Where a column has its word, unless its number is inline.
#[inline(always)]
pub fn word_position((repr, offset): (Repr, usize), row: &[Word]) -> Option<usize> {
    match repr {
        Repr::Word => Some(offset),
        _ => (row[offset] == 0).then_some(offset + 1),
    }
}

impl Unboxed {
    #[inline(always)]
    pub fn of(repr: Repr, wide: Wide) -> Unboxed {
        match repr {
            Repr::Int if is_inline(wide) => Unboxed::Int(int_in(wide)),
            Repr::Float if is_inline(wide) => Unboxed::Float(float_in(wide)),
            _ => Unboxed::Word(wide as Word),
        }
    }

    /// The column that has room for it as it is.
    #[inline(always)]
    pub fn repr(self) -> Repr {
        match self {
            Unboxed::Word(_) => Repr::Word,
            Unboxed::Int(_) => Repr::Int,
            Unboxed::Float(_) => Repr::Float,
        }
    }

    /// Bits that tell it from nearly all other values, for a sample or a fingerprint. A small int has those of its word.
    #[inline]
    pub fn bits(self) -> u64 {
        match self {
            Unboxed::Word(word) => small_int(word).map_or(word.into(), |n| n as u64),
            Unboxed::Int(n) => n as u64,
            Unboxed::Float(x) => wide_float(x).rotate_left(Word::BITS),
        }
    }
}

impl Store {
    /// The same for equal values in any layout, and seldom for others.
    pub fn fingerprint(&self, values: impl Iterator<Item = Unboxed>) -> u64 {
        values.fold(0, |sum, value| {
            (sum.rotate_left(29) ^ self.unboxed(value).bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        })
    }

    /// A number as itself, and anything else as its word.
    #[inline]
    pub fn unbox(&self, word: Word) -> Unboxed {
        match self.entry(word) {
            None => Unboxed::Int((word as i32).into()),
            Some(&Entry::Int(n)) => Unboxed::Int(n),
            Some(&Entry::Float(bits)) => Unboxed::Float(f64::from_bits(bits)),
            Some(_) => Unboxed::Word(word),
        }
    }

    /// The same, for a value that may be a number already.
    #[inline]
    pub fn unboxed(&self, value: Unboxed) -> Unboxed {
        if let Unboxed::Word(word) = value { self.unbox(word) } else { value }
    }

    #[inline]
    pub fn boxed(&self, value: Unboxed) -> Word {
        match value {
            Unboxed::Word(word) => word,
            Unboxed::Int(n) => self.int(n),
            Unboxed::Float(x) => self.float(x),
        }
    }

    /// An int or a float, roughly.
    #[inline]
    pub fn roughly(&self, value: Unboxed) -> Option<f64> {
        match self.unboxed(value) {
            Unboxed::Word(_) => None,
            Unboxed::Int(n) => Some(n as f64),
            Unboxed::Float(x) => Some(x),
        }
    }

    /// The value as a column of this kind holds it.
    #[inline]
    pub fn encode(&self, value: Unboxed, repr: Repr) -> Wide {
        let number = if repr == Repr::Word { value } else { self.unboxed(value) };
        match (repr, number) {
            (Repr::Int, Unboxed::Int(n)) if is_inline(wide_int(n)) => wide_int(n),
            (Repr::Float, Unboxed::Float(x)) => wide_float(x),
            _ => self.boxed(value).into(),
        }
    }

    #[inline]
    pub fn recode(&self, wide: Wide, from: Repr, to: Repr) -> Wide {
        if from == to { wide } else { self.encode(Unboxed::of(from, wide), to) }
    }

    /// Appends a row's columns as one word each.
    pub fn box_row(&self, layout: &Layout, row: &[Word], into: &mut Vec<Word>) {
        match layout.is_narrow() {
            true => into.extend_from_slice(row),
            false => into.extend(values(layout, row).map(|value| self.boxed(value))),
        }
    }

    /// The printing order, within a column.
    #[inline]
    pub fn compare_in(&self, repr: Repr, a: Wide, b: Wide) -> Ordering {
        if is_inline(a) && is_inline(b) {
            return a.cmp(&b);
        }
        let [a, b] = [a, b].map(|wide| self.boxed(Unboxed::of(repr, wide)));
        self.compare(a, b)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_column_holds_every_value_in_one_way_and_in_its_order() {
        let store = Store::new(&Default::default(), &Default::default(), None);
        let ints = [i64::MIN, i64::MIN + (1 << 32) - 1, i64::MIN + (1 << 32), -1 << 30, -1, 0, 7, 1 << 31, i64::MAX];
        let floats = [f64::MIN, -2.5, -f64::MIN_POSITIVE, -5e-324, 0.0, 5e-324, 1.0, f64::MAX];
        let numbers = ints.map(|n| store.int(n)).into_iter().chain(floats.map(|x| store.float(x)));
        let words = Vec::from_iter(numbers.chain([store.string("a"), store.null()]));
        for repr in [Repr::Word, Repr::Int, Repr::Float] {
            let held = Vec::from_iter(words.iter().map(|&word| store.encode(Unboxed::Word(word), repr)));
            for (at, (&wide, &word)) in held.iter().zip(&words).enumerate() {
                assert_eq!(store.boxed(Unboxed::of(repr, wide)), word);
                assert_eq!(store.encode(store.unbox(word), repr), wide);
                for (other_at, &other) in held.iter().enumerate() {
                    assert_eq!(store.compare_in(repr, wide, other), at.cmp(&other_at));
                }
            }
        }
        assert_eq!(wide_float(-0.0), wide_float(0.0));
    }
}
