//! The operations that rules apply to words.

use super::numbers::{on_floats, on_ints};
use super::reduction::Total;
use super::{
    BOTV, Callee, Entry, FALSE, SET_MARK, Store, TRUE, UNIT, Unboxed, Word, boolean, fixed, is_data, is_reference,
    small_int,
};
use lamvee_compiler::constant::write_float;
use lamvee_compiler::ir::{Expected, Functor, Generator, Op, Sense, Tag};
use lamvee_compiler::primitive::Primitive::{self, *};
use lamvee_compiler::primitive::TextFunction;
use std::cmp::Ordering;

/// The longest string, whether it is read or computed.
pub const MAX_STRING_BYTES: usize = 64 << 20;
/// The most elements of one `range`.
pub const MAX_RANGE: i64 = 1 << 31;

/// Why an operation has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Too little is known of the arguments, which is no fault.
    Bot,
    WrongKind,
    Top(&'static str),
    TooLong,
    /// One of the user's functions has failed on these arguments.
    Call(Callee, [Word; 2]),
}

pub(super) type Outcome = Result<Word, Failure>;
pub(super) const OVERFLOW: Failure = Failure::Top("integer overflow");
pub(super) const BY_ZERO: Failure = Failure::Top("division by zero");
pub(super) const DIFFERENT_WIDTHS: Failure = Failure::Top("versions of different widths");
pub(super) const NOT_FINITE: Failure = Failure::Top("a float that is not finite");

#[inline]
fn holds(primitive: Primitive, order: Ordering) -> Word {
    boolean(match primitive {
        Less => order.is_lt(),
        LessOrEqual => order.is_le(),
        Greater => order.is_gt(),
        _ => order.is_ge(),
    })
}

impl Store {
    /// An operation of one argument gets that as both `a` and `b`.
    #[inline]
    pub fn apply(&self, op: Op, a: Word, b: Word) -> Outcome {
        match (op, small_int(a), small_int(b)) {
            (Op::Primitive(Equal), ..) => Ok(boolean(a == b)),
            (Op::Primitive(NotEqual), ..) => Ok(boolean(a != b)),
            (Op::Primitive(Add) | Op::Shift(Add, _), Some(x), Some(y)) => Ok(self.int(x + y)),
            (Op::Primitive(Subtract) | Op::Shift(Subtract, _), Some(x), Some(y)) => Ok(self.int(x - y)),
            (Op::Primitive(Multiply), Some(x), Some(y)) => Ok(self.int(x * y)),
            (Op::Primitive(Divide), Some(x), Some(y)) if y != 0 => Ok(self.int((x as i32 / y as i32).into())),
            (Op::Primitive(Remainder), Some(x), Some(y)) if y != 0 => Ok(self.int((x as i32 % y as i32).into())),
            (Op::Primitive(Abs), Some(x), _) => Ok(self.int(x.abs())),
            (Op::Primitive(Sum), Some(_), _) => Ok(a),
            (Op::Primitive(primitive), Some(x), Some(y)) if primitive.is_ordering() => Ok(holds(primitive, x.cmp(&y))),
            (Op::Souffle(functor @ Functor::Arithmetic(..), width), Some(x), Some(y))
                if let Some(computed) = fixed::on_ints(functor, width, x, y) =>
            {
                computed.map(|value| self.boxed(value))
            }
            (Op::IsReference, ..) => Ok(boolean(is_reference(a))),
            (Op::IsData, ..) => Ok(boolean(is_data(a))),
            _ => self.apply_slowly(op, a, b),
        }
    }

    /// `None` unless the words are two ints or two floats, and the operation is one on those.
    pub(super) fn on_numbers(&self, op: Op, a: Word, b: Word) -> Option<Outcome> {
        let computed = match self.unbox(a) {
            Unboxed::Int(x) => on_ints(op, x, self.as_int(b)?),
            Unboxed::Float(x) => on_floats(op, x, self.as_float(b)?),
            Unboxed::Word(_) => None,
        };
        Some(computed?.map(|value| self.boxed(value)))
    }

    fn apply_slowly(&self, op: Op, a: Word, b: Word) -> Outcome {
        match op {
            Op::Primitive(Host(number)) if is_data(a) => self.call(Callee::Function(number), a, UNIT),
            Op::Primitive(_) | Op::Souffle(..) if let Some(outcome) = self.on_numbers(op, a, b) => outcome,
            Op::Reaches | Op::Primitive(Reaches) => Ok(boolean(self.below(a, b))),
            Op::IsClosure => Ok(boolean(self.is_closure(a))),
            Op::IsFault => Ok(boolean(self.is_fault(a))),
            Op::Defer(..) if let Some(fault) = [a, b].into_iter().find(|&word| self.is_fault(word)) => Ok(fault),
            Op::Defer(primitive, number) => {
                self.apply(Op::Primitive(primitive), a, b).or_else(|_| Ok(self.node(Tag::Fault(number), a, b)))
            }
            Op::When => Ok(match a {
                TRUE => b,
                FALSE => self.absent(),
                fault => fault,
            }),
            Op::Otherwise => Ok(if self.parts(Tag::ABSENT, a).is_some() { b } else { a }),
            Op::SymbolLub => self.symbol_lub(a, b).ok_or(Failure::Top("symbols without an upper bound")),
            Op::Souffle(functor, width) => self.functor(functor, width, a, b).unwrap_or(Err(Failure::WrongKind)),
            Op::Solve(_) => {
                let number = |word: Word| self.as_bound(word).map_or(word, |(_, number)| number);
                self.on_numbers(op, number(a), number(b)).unwrap_or_else(|| Ok(self.absent()))
            }
            Op::Kind { spare_bits: None, .. } if self.as_str(a).is_some() => Ok(self.int(self.rank(a).into())),
            Op::Kind { mark, .. } => self.on_numbers(op, a, a).unwrap_or(Ok(boolean(mark))),
            Op::Draw => Ok(self.draw(a)),
            Op::Observe(how) => self.observe(how, a, b).ok_or(Failure::Bot),
            Op::Field if a == BOTV => Err(Failure::Bot),
            Op::Field => {
                let mut fields = self.frozen_record(a).ok_or(Failure::WrongKind)?.chunks(2);
                fields.find(|field| self.below(field[0], b)).map(|field| field[1]).ok_or(Failure::Bot)
            }
            _ if a == BOTV || b == BOTV => Err(Failure::Bot),
            Op::Expect(_) if is_reference(a) => Err(Failure::Bot),
            Op::Expect(expected) => self.is_kind(expected, a).then_some(TRUE).ok_or(Failure::WrongKind),
            Op::LaterVersion => {
                let (xs, ys): (Vec<Word>, Vec<Word>) = (self.components(a).collect(), self.components(b).collect());
                let later = xs.iter().zip(&ys).rev().map(|(&x, &y)| if self.compare(x, y).is_lt() { y } else { x });
                let version =
                    later.reduce(|rest, part| self.node(Tag::Pair, part, rest)).filter(|_| xs.len() == ys.len());
                version.ok_or(DIFFERENT_WIDTHS)
            }
            Op::Primitive(primitive) => {
                let answer = || self.primitive(primitive, a, b).unwrap_or(Err(Failure::WrongKind));
                let is_linear =
                    matches!(primitive, Elements | Sort | Sum | Largest | Smallest | Latest | Text(TextFunction::Join));
                if is_linear && self.is_large(b) {
                    *self.answers.remembered((primitive, a, b), answer)
                } else {
                    answer()
                }
            }
            Op::Shift(primitive, sense) => self.shift(primitive, sense, a, b).unwrap_or(Err(Failure::WrongKind)),
            Op::Scale => self.scale(a, b).map(|scale| self.int(scale)).ok_or(Failure::Bot),
            Op::Bucket => self.as_int(b).and_then(|scale| self.bucket(a, scale)).ok_or(Failure::Bot),
            Op::IsReference | Op::IsData => self.apply(op, a, b),
        }
    }

    fn is_kind(&self, expected: Expected, word: Word) -> bool {
        match expected {
            Expected::Set => word == SET_MARK || self.frozen_set(word).is_some(),
            Expected::Function => self.is_closure(word) || self.frozen_record(word).is_some(),
            Expected::Versioned => self.parts(Tag::Write, word).is_some(),
            Expected::Data | Expected::Countable => is_data(word) || self.parts(Tag::Pair, word).is_some(),
        }
    }

    pub fn as_float(&self, word: Word) -> Option<f64> {
        if let Some(Entry::Float(bits)) = self.entry(word) { Some(f64::from_bits(*bits)) } else { None }
    }

    /// An int or a float, roughly.
    pub fn as_number(&self, word: Word) -> Option<f64> {
        self.roughly(Unboxed::Word(word))
    }

    fn as_bound(&self, word: Word) -> Option<(Sense, Word)> {
        if let Some((Tag::Bound(sense), number, _)) = self.as_node(self.thaw(word)) {
            Some((sense, number))
        } else {
            None
        }
    }

    pub(super) fn finite(&self, x: f64) -> Outcome {
        if x.is_finite() { Ok(self.float(x)) } else { Err(NOT_FINITE) }
    }

    /// What is left once [`numbers`](super::numbers) has had its turn. `None` is for a wrong kind of argument.
    fn primitive(&self, primitive: Primitive, a: Word, b: Word) -> Option<Outcome> {
        let (int, float) = (self.as_int(a), self.as_float(a));
        Some(Ok(match primitive {
            Condition | Not => (a == TRUE || a == FALSE).then(|| boolean((a == TRUE) == (primitive == Condition)))?,
            Range => int.and(self.as_int(b)).map(|_| TRUE)?,
            Chars => self.as_str(a).map(|_| TRUE)?,
            Versioned => self.components(a).all(|part| self.as_int(part).is_some()).then_some(TRUE)?,
            Length => self.int(self.as_str(a)?.chars().count() as i64),
            ToString if let Some(x) = float => self.string(&std::fmt::from_fn(|out| write_float(out, x)).to_string()),
            ToString => self.string(itoa::Buffer::new().format(int?)),
            ToFloat => return Some(self.finite(self.as_str(a)?.trim().parse().ok()?)),
            ToInt => match self.as_str(a)?.trim().parse::<i64>() {
                Ok(n) => self.int(n),
                Err(error) => {
                    use std::num::IntErrorKind::{NegOverflow, PosOverflow};
                    return matches!(error.kind(), PosOverflow | NegOverflow).then_some(Err(OVERFLOW));
                }
            },
            AtLeast | AtMost => {
                let sense = if primitive == AtLeast { Sense::AtLeast } else { Sense::AtMost };
                (int.is_some() || float.is_some()).then(|| self.node(Tag::Bound(sense), a, UNIT))?
            }
            Size => self.int(self.frozen_set(a)?.len() as i64),
            Member => boolean(self.frozen_set(b)?.binary_search_by(|&element| self.compare(element, a)).is_ok()),
            Elements => self.list(self.frozen_set(a)?.iter().copied()),
            IsNumber => FALSE,
            IsPair => boolean(self.parts(Tag::Pair, a).is_some()),
            HasField => boolean(self.apply(Op::Field, a, b).is_ok()),
            Abs | AsFloat | Number | Float(_) | Bits(_) | Host(_) => return None,
            AddTerm if self.parts(Tag::Pair, b).is_some() => {
                self.node(Tag::Pair, super::CONS, self.node(Tag::Pair, a, b))
            }
            AddTerm => self.list([a, b].into_iter()),
            Sum => return Total::of(self.items(a)?, self).sum(self),
            Min | Max if let Some(order) = self.order(a, b) => {
                if order.is_le() == (primitive == Min) {
                    a
                } else {
                    b
                }
            }
            Text(function) => return self.text_function(function, a, b),
            Time(function) => self.time_function(function, a, b)?,
            Sort => self.sorted(a)?,
            Least => return Some(self.frozen_set(a)?.first().copied().ok_or(Failure::Bot)),
            Greatest => return Some(self.frozen_set(a)?.last().copied().ok_or(Failure::Bot)),
            Largest => self.list(self.frozen_set(b)?.iter().rev().take(int?.max(0) as usize).copied()),
            Smallest => self.list(self.frozen_set(b)?.iter().take(int?.max(0) as usize).copied()),
            Latest => return Some(self.latest(self.frozen_set(a)?)),
            Components | StrongComponents => self.frozen_set(a).map(|_| TRUE)?,
            Bound => self.as_bound(a).filter(|_| is_data(a))?.1,
            _ => return self.binary(primitive, a, b),
        }))
    }

    fn binary(&self, primitive: Primitive, a: Word, b: Word) -> Option<Outcome> {
        if let (Some(x), Some(y)) = (self.as_str(a), self.as_str(b)) {
            return match primitive {
                Concat if x.len() + y.len() > MAX_STRING_BYTES => Some(Err(Failure::TooLong)),
                Concat => Some(Ok(self.string(&[x, y].concat()))),
                _ => primitive.is_ordering().then(|| Ok(holds(primitive, x.cmp(y)))),
            };
        }
        if primitive.is_ordering() && self.parts(Tag::Pair, a).is_some() {
            return Some(Ok(holds(primitive, self.order(a, b)?)));
        }
        let [(left, x), (right, y)] =
            [a, b].map(|word| self.as_bound(word).map_or((None, word), |(sense, number)| (Some(sense), number)));
        if right.is_none() && left?.can_pass(primitive) {
            let answer = self.on_numbers(Op::Primitive(primitive), x, y)?;
            return Some(if answer == Ok(TRUE) { answer } else { Err(Failure::Bot) });
        }
        let is_negative = self.as_number(if right.is_none() { y } else { x })? < 0.0;
        let sense = Sense::after(primitive, [left, right], is_negative)?;
        Some(self.shift(primitive, sense, x, y)?.map(|number| self.node(Tag::Bound(sense), number, UNIT)))
    }

    /// The number of the bound that arithmetic gives. A run sees whichever loose bounds its schedule gives it, so only what
    /// fails for every tighter bound too may be `top`.
    fn shift(&self, primitive: Primitive, sense: Sense, a: Word, b: Word) -> Option<Outcome> {
        let outcome = self.on_numbers(Op::Primitive(primitive), a, b)?;
        let (x, y) = (self.as_number(a)?, self.as_number(b)?);
        let rises = match primitive {
            Add => y > 0.0,
            Multiply => (x > 0.0) == (y > 0.0),
            _ => y < 0.0,
        };
        Some(if outcome.is_err() && rises == (sense == Sense::AtMost) { Err(Failure::Bot) } else { outcome })
    }

    /// The results of a generator, each with its second word if it has one. A `range` may be very long.
    pub fn generate(&self, generator: Generator, a: Word, b: Word) -> Box<dyn Iterator<Item = [Word; 2]> + '_> {
        match generator {
            Generator::Range => {
                let (low, high) = self.as_int(a).zip(self.as_int(b)).unwrap_or_default();
                Box::new((low..high).map(|n| [self.int(n), UNIT]))
            }
            Generator::Chars => {
                let characters = self.as_str(a).unwrap_or_default().chars().zip(0..);
                Box::new(characters.map(|(c, position)| [self.int(position), self.string(c.encode_utf8(&mut [0; 4]))]))
            }
            Generator::Call(_) => unreachable!("code needs a machine"),
            Generator::Buckets => Box::new(self.buckets(a, b).map(|bucket| [bucket, UNIT])),
            Generator::Components { is_directed } => {
                let components = self.graph_components(self.frozen_set(a).unwrap_or_default(), is_directed);
                Box::new(components.into_iter().map(|component| [component, UNIT]))
            }
            Generator::MembersFrom => Box::new(self.searchable(a).from(b).iter().map(|&element| [element, UNIT])),
            Generator::Members => {
                Box::new(self.frozen_set(a).unwrap_or_default().iter().map(|&element| [element, UNIT]))
            }
        }
    }

    /// The refusal of a `range` with these bounds, if it is too long.
    pub fn refuse_range(&self, low: Word, high: Word) -> Option<String> {
        let (low, high) = self.as_int(low).zip(self.as_int(high))?;
        (high.saturating_sub(low) > MAX_RANGE)
            .then(|| format!("`range {low} {high}` has more than {MAX_RANGE} elements"))
    }
}
