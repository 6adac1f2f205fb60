//! What the operations mean on two ints, and on two floats. Nothing here interns.
//!
//! [`Store::apply`](super::Store::apply) and the loops of the scalar machine both come here, so they cannot disagree. An
//! operation of one argument gets that twice. `None` leaves the operation to the store, which knows the other kinds.

use super::compare::{RANK_OF_FLOATS, RANK_OF_INTS};
use super::operations::{BY_ZERO, NOT_FINITE, OVERFLOW};
use super::solve::{solve_conversion, solve_floats, solve_ints};
use super::{FALSE, Failure, TRUE, Unboxed, boolean, fixed};
use lamvee_compiler::ir::{Op, Unknown};
use lamvee_compiler::primitive::Primitive::{self, *};
use lamvee_compiler::primitive::{BitFunction, FloatFunction};

/// Four numbers below these add up without an overflow. A time in nanoseconds is one of them.
const ORDINARY_INT: u64 = 1 << 61;
const ORDINARY_FLOAT: f64 = 1e300;

pub type Computed = Result<Unboxed, Failure>;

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
        Op::Primitive(AddTerm) => Some(x.checked_add(y)?),
        Op::Primitive(ToFloat | AsFloat) => return Some(Ok(Unboxed::Float(x as f64))),
        Op::Primitive(Bits(function)) => return Some(on_bits(function, x, y).map(Unboxed::Int)),
        Op::Souffle(functor, width) => return fixed::on_ints(functor, width, x, y),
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
        Op::Souffle(functor, width) => return fixed::on_floats(functor, width, x, y),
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
