//! What the operations mean on two ints, and on two floats. Nothing here interns.
//!
//! [`Store::apply`](super::Store::apply) and the loops of the scalar machine both come here, so they cannot disagree. An
//! operation of one argument gets that twice. `None` leaves the operation to the store, which knows the other kinds.

use super::compare::{RANK_OF_FLOATS, RANK_OF_INTS};
use super::operations::{BY_ZERO, NOT_FINITE, OVERFLOW};
use super::solve::{solve_conversion, solve_floats, solve_ints};
use super::{FALSE, Failure, TRUE, Unboxed, boolean};
use lamvee_compiler::ir::{Arithmetic, Functor, Numeric, Op, Unknown};
use lamvee_compiler::primitive::Primitive::{self, *};
use lamvee_compiler::primitive::{BitFunction, FloatFunction};

/// Four numbers below these add up without an overflow. A time in nanoseconds is one of them.
const ORDINARY_INT: u64 = 1 << 61;
const ORDINARY_FLOAT: f64 = 1e300;

pub type Computed = Result<Unboxed, Failure>;

/// An int of a Soufflé program, which has 32 bits.
#[inline(always)]
pub(super) fn wrapped(n: i64, numeric: Numeric) -> i64 {
    if numeric == Numeric::Unsigned { (n as u32).into() } else { (n as i32).into() }
}

/// The int, if Soufflé's type has room for it.
pub fn integer32(n: i64, numeric: Numeric) -> Option<Unboxed> {
    (wrapped(n, numeric) == n).then_some(Unboxed::Int(n))
}

/// The tests that are the same for either kind of number.
#[inline(always)]
fn test<T: PartialOrd>(op: Op, x: T, y: T) -> Option<Computed> {
    Some(Ok(Unboxed::Word(match op {
        Op::Primitive(Less) => boolean(x < y),
        Op::Primitive(LessOrEqual) => boolean(x <= y),
        Op::Primitive(Greater) => boolean(x > y),
        Op::Primitive(GreaterOrEqual) => boolean(x >= y),
        Op::Primitive(IsNumber) | Op::IsData => TRUE,
        Op::IsFault | Op::IsReference | Op::IsClosure => FALSE,
        _ => return None,
    })))
}

#[inline(always)]
pub fn on_ints(op: Op, x: i64, y: i64) -> Option<Computed> {
    let result = match op {
        Op::Primitive(Add) => x.checked_add(y),
        Op::Primitive(Subtract) => x.checked_sub(y),
        Op::Primitive(Multiply) => x.checked_mul(y),
        Op::Primitive(Divide | Remainder) if y == 0 => return Some(Err(BY_ZERO)),
        Op::Primitive(Divide) => x.checked_div(y),
        Op::Primitive(Remainder) => Some(x.wrapping_rem(y)),
        Op::Primitive(Negate) => x.checked_neg(),
        Op::Primitive(Abs) => x.checked_abs(),
        Op::Primitive(Min) => Some(x.min(y)),
        Op::Primitive(Max) => Some(x.max(y)),
        Op::Primitive(Number | Sum) => Some(x),
        Op::Primitive(ToFloat | AsFloat) => return Some(Ok(Unboxed::Float(x as f64))),
        Op::Primitive(Bits(function)) => return Some(on_bits(function, x, y).map(Unboxed::Int)),
        Op::Souffle(Functor::Arithmetic(operator, numeric)) if numeric != Numeric::Float => {
            return Some(wrapping(operator, numeric, x, y).map(Unboxed::Int));
        }
        Op::Souffle(Functor::Convert(Numeric::Float)) => return single(x as f64 as f32),
        Op::Kind { spare_bits, .. }
            if spare_bits.is_none_or(|bits| x.unsigned_abs() < ORDINARY_INT.unbounded_shr(bits.into())) =>
        {
            Some(RANK_OF_INTS.into())
        }
        Op::Solve(inverse) => return Some(Ok(Unboxed::Int(solve_ints(inverse, x, y)?))),
        _ => return test(op, x, y),
    };
    Some(result.map(Unboxed::Int).ok_or(OVERFLOW))
}

#[inline(always)]
pub fn on_floats(op: Op, x: f64, y: f64) -> Option<Computed> {
    let result = match op {
        Op::Primitive(Add) => x + y,
        Op::Primitive(Subtract) => x - y,
        Op::Primitive(Multiply) => x * y,
        Op::Primitive(Divide | Remainder) if y == 0.0 => return Some(Err(BY_ZERO)),
        Op::Primitive(Divide) => x / y,
        Op::Primitive(Remainder) => x % y,
        Op::Primitive(Negate) => -x,
        Op::Primitive(Abs) => x.abs(),
        Op::Primitive(Min) => x.min(y),
        Op::Primitive(Max) => x.max(y),
        Op::Primitive(Number | Sum | AsFloat) => x,
        Op::Primitive(Primitive::Float(function)) => float_function(function, x, y),
        Op::Primitive(ToInt) => return Some(i64::try_from(x as i128).map(Unboxed::Int).or(Err(OVERFLOW))),
        Op::Kind { spare_bits, .. }
            if spare_bits.is_none_or(|bits| bits < u8::MAX && x.abs() * 2f64.powi(bits.into()) < ORDINARY_FLOAT) =>
        {
            return Some(Ok(Unboxed::Int(RANK_OF_FLOATS.into())));
        }
        Op::Solve(inverse) if inverse.unknown == Unknown::Converted => {
            return Some(Ok(Unboxed::Int(solve_conversion(inverse, y)?)));
        }
        Op::Solve(inverse) => solve_floats(inverse, x, y)?,
        Op::Souffle(functor) => return on_singles(functor, x as f32, y as f32),
        _ => return test(op, x, y),
    };
    Some(if result.is_finite() { Ok(Unboxed::Float(result)) } else { Err(NOT_FINITE) })
}

#[inline(always)]
fn float_function(function: FloatFunction, x: f64, y: f64) -> f64 {
    match function {
        FloatFunction::Sqrt => x.sqrt(),
        FloatFunction::Exp => x.exp(),
        FloatFunction::Log => x.ln(),
        FloatFunction::Pow => x.powf(y),
        FloatFunction::Floor => x.floor(),
        FloatFunction::Ceil => x.ceil(),
        FloatFunction::Round => x.round(),
    }
}

/// A shift multiplies by a power of two, or divides by one and rounds down.
#[inline(always)]
fn on_bits(function: BitFunction, x: i64, y: i64) -> Result<i64, Failure> {
    Ok(match function {
        BitFunction::And => x & y,
        BitFunction::Or => x | y,
        BitFunction::Xor => x ^ y,
        _ if y < 0 => return Err(Failure::Top("a shift by a negative number")),
        BitFunction::ShiftLeft => i64::try_from(i128::from(x) << y.min(64)).or(Err(OVERFLOW))?,
        BitFunction::ShiftRight => x >> y.min(63),
    })
}

/// Soufflé's arithmetic on integers.
#[inline(always)]
pub(super) fn wrapping(operator: Arithmetic, numeric: Numeric, x: i64, y: i64) -> Result<i64, Failure> {
    let result = match operator {
        Arithmetic::Add => x.wrapping_add(y),
        Arithmetic::Subtract => x.wrapping_sub(y),
        Arithmetic::Multiply => x.wrapping_mul(y),
        Arithmetic::Divide => x.checked_div(y).ok_or(BY_ZERO)?,
        Arithmetic::Remainder => x.checked_rem(y).ok_or(BY_ZERO)?,
        // Soufflé goes through a float, and x86 gives the least int for one that is too large.
        Arithmetic::Power => match (x as f64).powf(y as f64) {
            power if numeric == Numeric::Signed && power.abs() > f64::from(i32::MAX) => i32::MIN.into(),
            power => power as i64,
        },
        Arithmetic::Min => x.min(y),
        Arithmetic::Max => x.max(y),
        Arithmetic::And => x & y,
        Arithmetic::Or => x | y,
        Arithmetic::Xor => x ^ y,
        Arithmetic::ShiftLeft => x << (y & 31),
        Arithmetic::ShiftRight => x >> (y & 31),
        Arithmetic::ShiftRightUnsigned => i64::from(x as u32) >> (y & 31),
        Arithmetic::BothTrue => i64::from(x != 0 && y != 0),
        Arithmetic::EitherTrue => i64::from(x != 0 || y != 0),
        Arithmetic::OneTrue => i64::from((x != 0) != (y != 0)),
    };
    Ok(wrapped(result, numeric))
}

/// Soufflé's operations on floats, as far as those are finite. The others are symbols.
#[inline(always)]
fn on_singles(functor: Functor, x: f32, y: f32) -> Option<Computed> {
    match functor {
        Functor::Arithmetic(operator, Numeric::Float) => single(single_arithmetic(operator, x, y)?),
        Functor::Convert(Numeric::Float) | Functor::Summand => single(x),
        Functor::Comparable => single(x + 0.0),
        Functor::Deficit if x.is_finite() => single(0.0),
        Functor::FloatLess => test(Op::Primitive(Less), x, y),
        Functor::FloatAtMost => test(Op::Primitive(LessOrEqual), x, y),
        _ => None,
    }
}

#[inline(always)]
fn single(x: f32) -> Option<Computed> {
    x.is_finite().then_some(Ok(Unboxed::Float(x.into())))
}

#[inline(always)]
pub(super) fn single_arithmetic(operator: Arithmetic, x: f32, y: f32) -> Option<f32> {
    Some(match operator {
        Arithmetic::Add => x + y,
        Arithmetic::Subtract => x - y,
        Arithmetic::Multiply => x * y,
        Arithmetic::Divide => x / y,
        Arithmetic::Power => x.powf(y),
        Arithmetic::Min => x.min(y),
        Arithmetic::Max => x.max(y),
        _ => return None,
    })
}
