//! The operations of Soufflé programs: see [`Functor`].

use super::c_numbers::{leading_float, leading_integer};
use super::ecmascript::is_match;
use super::fixed::{float_arithmetic, float_bits, float_from_bits, integer, meant, rounded, truncated, wrapped};
use super::operations::Outcome;
use super::{Callee, Collection, Entry, Failure, MAX_STRING_BYTES, Store, Unboxed, Word, Wrap, boolean, bytes};
use lamvee_compiler::ir::{Functor, Numeric, Op, Tag, Width};
use lamvee_compiler::souffle::NON_FINITE;

/// What each infinity counts as in a sum of [oddities](Functor::Oddity). A NaN counts as both.
const ABOVE: i64 = 1;
const BELOW: i64 = 1 << 31;
const MAX_FLOAT_RANGE: usize = 1 << 22;

/// Turns the bits of a float into an int of the same order, and back.
fn flipped(bits: i64, width: Width) -> i64 {
    if bits < 0 { bits ^ (i64::MAX >> (64 - width.bits())) } else { bits }
}

impl Store {
    /// A float of a Soufflé program.
    pub fn any_float(&self, x: f64, width: Width) -> Unboxed {
        let x = rounded(x, width);
        match NON_FINITE.iter().find(|(_, other)| *other == x || other.is_nan() && x.is_nan()) {
            Some((name, _)) => Unboxed::Word(self.symbol(&format!("'{name}"))),
            None => Unboxed::Float(x),
        }
    }

    pub fn as_any_float(&self, word: Word) -> Option<f64> {
        match self.entry(word) {
            Some(Entry::Symbol(symbol)) => NON_FINITE.iter().find(|(name, _)| **name == symbol[1..]).map(|&(_, x)| x),
            _ => self.as_number(word),
        }
    }

    /// What is left once [`numbers`](super::numbers) has had its turn. `None` is for a wrong kind of argument. Only a
    /// pattern can be one, since the rest is typed.
    pub(super) fn functor(&self, functor: Functor, width: Width, a: Word, b: Word) -> Option<Outcome> {
        let floats = || self.as_any_float(a).zip(self.as_any_float(b));
        let float = |x: f64| self.boxed(self.any_float(x, width));
        let note_wrap = |arguments: Vec<i64>| {
            if let Width::Watched(place) = width {
                self.wrap.get_or_init(|| Wrap { place, functor, arguments });
            }
        };
        Some(Ok(match functor {
            Functor::Call(number) => return Some(self.call(Callee::Functor(number), a, b)),
            Functor::Fold(number) => {
                let mut targets = self.frozen_set(b)?.iter().filter_map(|&row| self.parts(Tag::Pair, row));
                return Some(
                    targets.try_fold(a, |so_far, (_, target)| self.call(Callee::Functor(number), so_far, target)),
                );
            }
            Functor::Fingerprint => self.int((self.lasting_hash(a) >> 2) as i64),
            Functor::Height => self.int(self.height(a).into()),
            Functor::Arithmetic(operator, Numeric::Float) => {
                float(floats().and_then(|(x, y)| float_arithmetic(operator, width, x, y))?)
            }
            Functor::Arithmetic(..) => {
                note_wrap(vec![self.as_int(a)?, self.as_int(b)?]);
                return self.on_numbers(Op::Souffle(functor, Width::Narrow), a, b);
            }
            Functor::Convert(to) => {
                let reason = if width == Width::Wide { "no number of 64 bits" } else { "no number of 32 bits" };
                return Some(self.convert(a, to, width).ok_or(Failure::Top(reason)));
            }
            Functor::Bits => self.int(float_bits(self.as_any_float(a)?, width)),
            Functor::FromBits(_) => float(float_from_bits(self.as_int(a)?, width)),
            Functor::Show if let Some(n) = self.as_int(a) => self.string(itoa::Buffer::new().format(n)),
            Functor::Show => self.as_any_float(a).map_or(a, |x| self.string(&format!("{x:.6}").to_lowercase())),
            Functor::ShowUnsigned => self.string(itoa::Buffer::new().format(self.as_int(a)? as u64)),
            Functor::FloatOfUnsigned => return None,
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
            Functor::Less(_) => boolean(floats().map(|(x, y)| x < y)?),
            Functor::AtMost(_) => boolean(floats().map(|(x, y)| x <= y)?),
            Functor::Comparable(_) if self.as_any_float(a)?.is_nan() => a,
            Functor::Comparable(_) => self.float(self.as_any_float(a)?.clamp(f64::MIN, f64::MAX)),
            Functor::Rank(_) => self.int(flipped(float_bits(self.as_any_float(a)?, width), width)),
            Functor::Ranked(_) => float(float_from_bits(flipped(self.as_int(a)?, width), width)),
            Functor::Finite => self.float(Some(self.as_any_float(a)?).filter(|x| x.is_finite()).unwrap_or(0.0)),
            Functor::Oddity => self.int(match self.as_any_float(a)? {
                f64::INFINITY => ABOVE,
                f64::NEG_INFINITY => BELOW,
                x => i64::from(x.is_nan()) * (ABOVE + BELOW),
            }),
            Functor::OddTotal => {
                let oddities = self.as_int(a).unwrap_or_default();
                let part = |count: i64, infinity: f64| if count > 0 { infinity } else { 0.0 };
                float(part(oddities % BELOW, f64::INFINITY) + part(oddities / BELOW, f64::NEG_INFINITY))
            }
            // What is no number is a list of terms that stands for the sum of no rows, or for one that is too large.
            Functor::Total(Numeric::Float) => {
                let terms = || self.items(a).into_iter().flatten().filter_map(|term| self.as_float(term)).sum();
                float(self.as_float(a).unwrap_or_else(terms))
            }
            Functor::Total(numeric) => {
                let sum =
                    self.as_int(a).or_else(|| self.as_int(self.items(a)?.into_iter().next_back()?)).unwrap_or_default();
                if wrapped(sum, numeric, width) != sum {
                    note_wrap(vec![sum]);
                }
                self.int(wrapped(sum, numeric, width))
            }
            Functor::Direction(numeric) => {
                let ints = self.as_int(a).zip(self.as_int(b)).map(|(x, y)| meant(x, numeric) > meant(y, numeric));
                self.int(if ints.or_else(|| floats().map(|(x, y)| x > y))? { -1 } else { 1 })
            }
            Functor::Steps(numeric) => {
                let ((from, to), step) = (self.parts(Tag::Pair, a)?, i128::from(self.as_int(b)?));
                let distance = meant(self.as_int(to)?, numeric) - meant(self.as_int(from)?, numeric);
                let steps = (distance + step - step.signum()).checked_div(step).unwrap_or(i128::from(distance != 0));
                self.int(steps.clamp(0, i64::MAX.into()) as i64)
            }
            Functor::FloatRange => return self.float_range(a, self.as_any_float(b)?, width),
            Functor::Position => {
                self.int(self.frozen_set(a)?.binary_search_by(|&element| self.compare(element, b)).ok()? as i64)
            }
        }))
    }

    fn bytes(&self, symbol: Word) -> Option<std::borrow::Cow<'_, [u8]>> {
        self.as_str(symbol).map(bytes::from_text)
    }

    fn convert(&self, word: Word, to: Numeric, width: Width) -> Option<Word> {
        Some(self.boxed(match (self.as_str(word), to) {
            (Some(text), Numeric::Float) => self.any_float(leading_float(text, width)?, width),
            (Some(text), _) => integer(leading_integer(text)?, to, width)?,
            (None, Numeric::Float) => self.any_float(self.as_any_float(word)?, width),
            (None, _) => Unboxed::Int(wrapped(truncated(self.as_any_float(word)?, to, width), to, width)),
        }))
    }

    /// As in C++, a start outside the text gives nothing, and a negative length all the rest.
    fn substring(&self, text: &[u8], range: Word) -> Option<Word> {
        let (start, length) = self.parts(Tag::Pair, range)?;
        let [start, length] =
            [self.as_int(start)?, self.as_int(length)?].map(|n| usize::try_from(n).unwrap_or(usize::MAX));
        Some(self.string(&bytes::to_text(&text[start.min(text.len())..start.saturating_add(length).min(text.len())])))
    }

    /// Each float is the one before plus the step, with the rounding that comes of it.
    fn float_range(&self, ends: Word, step: f64, width: Width) -> Option<Outcome> {
        let (from, to) = self.parts(Tag::Pair, ends)?;
        let (from, to) = (self.as_any_float(from)?, self.as_any_float(to)?);
        let is_inside = |x: &f64| {
            if step > 0.0 {
                *x < to
            } else if step < 0.0 {
                *x > to
            } else {
                *x != to
            }
        };
        let floats = std::iter::successors(Some(from), |x| (step != 0.0).then_some(rounded(x + step, width)))
            .take_while(is_inside);
        if floats.clone().nth(MAX_FLOAT_RANGE).is_some() {
            return Some(Err(Failure::Top("more than 2^22 floats")));
        }
        Some(Ok(self.collection(
            Collection::FrozenSet,
            &self.maximal(floats.map(|x| self.boxed(self.any_float(x, width))).collect()),
        )))
    }
}
