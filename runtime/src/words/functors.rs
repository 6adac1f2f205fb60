//! The operations of Soufflé programs: see [`Functor`].

use super::c_numbers::{leading_float, leading_integer};
use super::ecmascript::is_match;
use super::numbers::{integer32, single_arithmetic, wrapped};
use super::operations::Outcome;
use super::{Collection, Entry, Failure, MAX_STRING_BYTES, Store, Unboxed, Word, boolean, bytes};
use lamvee_compiler::ir::{Functor, Numeric, Tag};
use lamvee_compiler::souffle::NON_FINITE;

/// What an infinity and a NaN count as in an exact sum. No number of smaller terms comes near either.
const INFINITE_TERM: f64 = 1e100;
const NAN_TERM: f64 = 1e200;
const MAX_FLOAT_RANGE: usize = 1 << 22;

/// Turns the bits of a float into an int of the same order, and back.
fn flipped(bits: i32) -> i32 {
    if bits < 0 { bits ^ i32::MAX } else { bits }
}

impl Store {
    pub fn float32(&self, x: f32) -> Word {
        self.boxed(self.single(x))
    }

    /// A float of a Soufflé program.
    pub fn single(&self, x: f32) -> Unboxed {
        let is_it = |(_, other): &&(&str, f32)| *other == x || other.is_nan() && x.is_nan();
        match NON_FINITE.iter().find(is_it) {
            Some((name, _)) => Unboxed::Word(self.symbol(&format!("'{name}"))),
            None => Unboxed::Float(x.into()),
        }
    }

    pub fn as_float32(&self, word: Word) -> Option<f32> {
        match self.entry(word) {
            Some(Entry::Symbol(symbol)) => NON_FINITE.iter().find(|(name, _)| **name == symbol[1..]).map(|&(_, x)| x),
            _ => self.as_number(word).map(|x| x as f32),
        }
    }

    /// What is left once [`numbers`](super::numbers) has had its turn. `None` is for a wrong kind of argument. Only a
    /// pattern can be one, since the rest is typed.
    pub(super) fn functor(&self, functor: Functor, a: Word, b: Word) -> Option<Outcome> {
        let floats = || self.as_float32(a).zip(self.as_float32(b));
        Some(Ok(match functor {
            Functor::Arithmetic(operator, Numeric::Float) => {
                self.float32(floats().and_then(|(x, y)| single_arithmetic(operator, x, y))?)
            }
            Functor::Arithmetic(..) => return None,
            Functor::Convert(to) => return Some(self.convert(a, to).ok_or(Failure::Top("no number of 32 bits"))),
            Functor::Bits => self
                .int(wrapped(self.as_int(a).or_else(|| Some(self.as_float32(a)?.to_bits().into()))?, Numeric::Signed)),
            Functor::FromBits(Numeric::Float) => self.float32(f32::from_bits(self.as_int(a)? as u32)),
            Functor::FromBits(numeric) => self.int(wrapped(self.as_int(a)?, numeric)),
            Functor::Show if let Some(n) = self.as_int(a) => self.string(itoa::Buffer::new().format(n)),
            Functor::Show => {
                self.as_float32(a).map_or(a, |x| self.string(&format!("{:.6}", f64::from(x)).to_lowercase()))
            }
            Functor::Length => self.int(self.bytes(a)?.len() as i64),
            Functor::Substring => self.substring(&self.bytes(a)?, b)?,
            Functor::Concatenate => {
                let (left, right) = (self.bytes(a)?, self.bytes(b)?);
                if left.len() + right.len() > MAX_STRING_BYTES {
                    return Some(Err(Failure::TooLong));
                }
                self.string(&bytes::to_text(&[left, right].concat()))
            }
            Functor::Contains => boolean(memchr::memmem::find(&self.bytes(b)?, &self.bytes(a)?).is_some()),
            Functor::Matches => boolean(is_match(self.as_str(a)?, self.as_str(b)?)?),
            Functor::Precedes => boolean(self.compare(a, b).is_lt()),
            Functor::FloatLess => boolean(floats().map(|(x, y)| x < y)?),
            Functor::FloatAtMost => boolean(floats().map(|(x, y)| x <= y)?),
            Functor::Comparable if self.as_float32(a)?.is_nan() => a,
            Functor::Comparable => self.float(f64::from(self.as_float32(a)?).clamp(f64::MIN, f64::MAX) + 0.0),
            Functor::FloatRank => self.int(flipped(self.as_float32(a)?.to_bits() as i32).into()),
            Functor::RankedFloat => self.float32(f32::from_bits(flipped(self.as_int(a)? as i32) as u32)),
            Functor::Summand => {
                let x = f64::from(self.as_float32(a)?);
                self.float(if x.is_nan() {
                    NAN_TERM
                } else if x.is_finite() {
                    x
                } else {
                    x.clamp(0.0, INFINITE_TERM)
                })
            }
            Functor::Deficit => self.float(if self.as_float32(a)? == f32::NEG_INFINITY { INFINITE_TERM } else { 0.0 }),
            // What is no number is the sum of no rows.
            Functor::Total(Numeric::Float) => {
                let sum = self.as_float(a).unwrap_or_default();
                self.float32(if sum >= NAN_TERM / 2.0 { f32::NAN } else { sum as f32 })
            }
            Functor::Total(numeric) => self.int(wrapped(self.as_int(a).unwrap_or_default(), numeric)),
            Functor::Direction => {
                let falls =
                    self.as_int(a).zip(self.as_int(b)).map(|(x, y)| x > y).or_else(|| floats().map(|(x, y)| x > y))?;
                self.int(if falls { -1 } else { 1 })
            }
            Functor::Steps => {
                let ((from, to), step) = (self.parts(Tag::Pair, a)?, self.as_int(b)?);
                let distance = self.as_int(to)? - self.as_int(from)?;
                let steps = (distance + step - step.signum()).checked_div(step).unwrap_or(i64::from(distance != 0));
                self.int(steps.max(0))
            }
            Functor::FloatRange => return self.float_range(a, self.as_float32(b)?),
            Functor::Position => {
                self.int(self.frozen_set(a)?.binary_search_by(|&element| self.compare(element, b)).ok()? as i64)
            }
        }))
    }

    fn bytes(&self, symbol: Word) -> Option<std::borrow::Cow<'_, [u8]>> {
        self.as_str(symbol).map(bytes::from_text)
    }

    fn convert(&self, word: Word, to: Numeric) -> Option<Word> {
        match (self.as_str(word), self.as_int(word)) {
            (Some(text), _) if to == Numeric::Float => Some(self.float32(leading_float(text)?)),
            (Some(text), _) => integer32(leading_integer(text)?, to).map(|n| self.boxed(n)),
            _ if to == Numeric::Float => Some(self.float32(self.as_float32(word)?)),
            (_, Some(n)) => Some(self.int(wrapped(n, to))),
            _ => match self.as_float32(word)? {
                x if to == Numeric::Signed && (x.is_nan() || x.abs() >= i32::MAX as f32) => {
                    Some(self.int(i32::MIN.into()))
                }
                x => Some(self.int(wrapped(x as i64, to))),
            },
        }
    }

    /// As in C++, a start outside the text gives nothing, and a negative length all the rest.
    fn substring(&self, text: &[u8], range: Word) -> Option<Word> {
        let (start, length) = self.parts(Tag::Pair, range)?;
        let [start, length] =
            [self.as_int(start)?, self.as_int(length)?].map(|n| usize::try_from(n).unwrap_or(usize::MAX));
        Some(self.string(&bytes::to_text(&text[start.min(text.len())..start.saturating_add(length).min(text.len())])))
    }

    /// Each float is the one before plus the step, with the rounding that comes of it.
    fn float_range(&self, ends: Word, step: f32) -> Option<Outcome> {
        let (from, to) = self.parts(Tag::Pair, ends)?;
        let (from, to) = (self.as_float32(from)?, self.as_float32(to)?);
        let is_inside = |x: &f32| {
            if step > 0.0 {
                *x < to
            } else if step < 0.0 {
                *x > to
            } else {
                *x != to
            }
        };
        let floats = std::iter::successors(Some(from), |x| (step != 0.0).then_some(x + step)).take_while(is_inside);
        if floats.clone().nth(MAX_FLOAT_RANGE).is_some() {
            return Some(Err(Failure::Top("more than 2^22 floats")));
        }
        Some(Ok(self.collection(Collection::FrozenSet, &self.maximal(floats.map(|x| self.float32(x)).collect()))))
    }
}
