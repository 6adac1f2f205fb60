//! The numbers of Soufflé programs, which have 32 or 64 bits, and wrap. As in [`numbers`](super::numbers), nothing here interns.

use super::numbers::Computed;
use super::operations::BY_ZERO;
use super::{Failure, Unboxed, boolean};
use lamvee_compiler::ir::{Arithmetic, Functor, Numeric, Width};

/// What [`Functor::Comparable`] makes of every vast `unsigned`. Indexes still take it for an ordinary int.
const VAST: u64 = 1 << 60;

#[inline(always)]
pub fn wrapped(n: i64, numeric: Numeric, width: Width) -> i64 {
    match (width, numeric) {
        (Width::Wide, _) => n,
        (_, Numeric::Unsigned) => (n as u32).into(),
        _ => (n as i32).into(),
    }
}

/// The number that an int stands for.
#[inline(always)]
pub fn meant(n: i64, numeric: Numeric) -> i128 {
    if numeric == Numeric::Unsigned { (n as u64).into() } else { n.into() }
}

/// The int for a number, if the type has room for that.
pub fn integer(n: i128, numeric: Numeric, width: Width) -> Option<Unboxed> {
    (meant(wrapped(n as i64, numeric, width), numeric) == n).then_some(Unboxed::Int(n as i64))
}

#[inline(always)]
pub fn rounded(x: f64, width: Width) -> f64 {
    if width == Width::Wide { x } else { (x as f32).into() }
}

/// A float that is not finite is a symbol, which only the store has.
#[inline(always)]
fn finite(x: f64, width: Width) -> Option<Computed> {
    let x = rounded(x, width);
    x.is_finite().then_some(Ok(Unboxed::Float(x)))
}

/// A wrap that is watched for is left to the store, which notes it.
#[inline(always)]
pub fn on_ints(functor: Functor, width: Width, x: i64, y: i64) -> Option<Computed> {
    let int = match functor {
        Functor::Arithmetic(operator, numeric) if numeric != Numeric::Float => {
            let whole = match arithmetic(operator, numeric, width, x, y) {
                Ok(whole) => whole,
                Err(failure) => return Some(Err(failure)),
            };
            let kept = wrapped(whole, numeric, width);
            (kept == whole || !matches!(width, Width::Watched(_))).then_some(kept)?
        }
        Functor::Convert(Numeric::Float) => return finite(x as f64, width),
        Functor::FloatOfUnsigned => return finite(x as u64 as f64, width),
        Functor::Bits => wrapped(x, Numeric::Signed, width),
        Functor::Convert(numeric) | Functor::FromBits(numeric) if numeric != Numeric::Float => {
            wrapped(x, numeric, width)
        }
        Functor::Less(Numeric::Unsigned) => return Some(Ok(Unboxed::Word(boolean((x as u64) < y as u64)))),
        Functor::AtMost(Numeric::Unsigned) => return Some(Ok(Unboxed::Word(boolean(x as u64 <= y as u64)))),
        Functor::Comparable(Numeric::Unsigned) => (x as u64).min(VAST) as i64,
        Functor::Rank(Numeric::Unsigned) | Functor::Ranked(Numeric::Unsigned) => x ^ i64::MIN,
        _ => return None,
    };
    Some(Ok(Unboxed::Int(int)))
}

/// The result, before it is cut to 32 bits.
#[inline(always)]
fn arithmetic(operator: Arithmetic, numeric: Numeric, width: Width, x: i64, y: i64) -> Result<i64, Failure> {
    let (is_unsigned, places) = (numeric == Numeric::Unsigned, y & i64::from(width.bits() - 1));
    Ok(match operator {
        Arithmetic::Add => x.wrapping_add(y),
        Arithmetic::Subtract => x.wrapping_sub(y),
        Arithmetic::Multiply => x.wrapping_mul(y),
        Arithmetic::Divide | Arithmetic::Remainder if y == 0 => return Err(BY_ZERO),
        Arithmetic::Divide if is_unsigned => (x as u64 / y as u64) as i64,
        Arithmetic::Divide => x.wrapping_div(y),
        Arithmetic::Remainder if is_unsigned => (x as u64 % y as u64) as i64,
        Arithmetic::Remainder => x.wrapping_rem(y),
        // Soufflé goes through a float.
        Arithmetic::Power => truncated((meant(x, numeric) as f64).powf(meant(y, numeric) as f64), numeric, width),
        Arithmetic::Min => meant(x, numeric).min(meant(y, numeric)) as i64,
        Arithmetic::Max => meant(x, numeric).max(meant(y, numeric)) as i64,
        Arithmetic::And => x & y,
        Arithmetic::Or => x | y,
        Arithmetic::Xor => x ^ y,
        Arithmetic::ShiftLeft => x << places,
        Arithmetic::ShiftRight if !is_unsigned => x >> places,
        Arithmetic::ShiftRight | Arithmetic::ShiftRightUnsigned => {
            (wrapped(x, Numeric::Unsigned, width) as u64 >> places) as i64
        }
        Arithmetic::BothTrue => i64::from(x != 0 && y != 0),
        Arithmetic::EitherTrue => i64::from(x != 0 || y != 0),
        Arithmetic::OneTrue => i64::from((x != 0) != (y != 0)),
    })
}

/// A float's whole part as x86 takes it, before it is cut to 32 bits. One that is too large gives the least signed number.
pub fn truncated(x: f64, numeric: Numeric, width: Width) -> i64 {
    let half = (1u64 << (width.bits() - 1)) as f64;
    match numeric {
        Numeric::Signed if x.is_nan() || x.abs() >= half => half as u64 as i64,
        Numeric::Unsigned if width == Width::Wide && x > 0.0 => x as u64 as i64,
        _ => x as i64,
    }
}

#[inline(always)]
pub fn on_floats(functor: Functor, width: Width, x: f64, y: f64) -> Option<Computed> {
    match functor {
        Functor::Arithmetic(operator, Numeric::Float) => finite(float_arithmetic(operator, width, x, y)?, width),
        Functor::Convert(Numeric::Float) | Functor::Finite | Functor::Comparable(_) => finite(x + 0.0, width),
        Functor::Oddity => Some(Ok(Unboxed::Int(0))),
        Functor::Less(_) => Some(Ok(Unboxed::Word(boolean(x < y)))),
        Functor::AtMost(_) => Some(Ok(Unboxed::Word(boolean(x <= y)))),
        _ => None,
    }
}

/// A double has so many more digits than a single that rounding twice changes no sum, product or quotient.
#[inline(always)]
pub fn float_arithmetic(operator: Arithmetic, width: Width, x: f64, y: f64) -> Option<f64> {
    Some(match operator {
        Arithmetic::Add => x + y,
        Arithmetic::Subtract => x - y,
        Arithmetic::Multiply => x * y,
        Arithmetic::Divide => x / y,
        Arithmetic::Power if width == Width::Wide => x.powf(y),
        Arithmetic::Power => (x as f32).powf(y as f32).into(),
        Arithmetic::Min => x.min(y),
        Arithmetic::Max => x.max(y),
        _ => return None,
    })
}

/// The signed number with a float's bits.
pub fn float_bits(x: f64, width: Width) -> i64 {
    if width == Width::Wide { x.to_bits() as i64 } else { ((x as f32).to_bits() as i32).into() }
}

pub fn float_from_bits(bits: i64, width: Width) -> f64 {
    if width == Width::Wide { f64::from_bits(bits as u64) } else { f32::from_bits(bits as u32).into() }
}
