//! The built-in functions on floats and on the bits of ints.

use super::operations::{OVERFLOW, Outcome};
use super::{Failure, Store};
use lamvee_compiler::primitive::{BitFunction, FloatFunction};

impl Store {
    pub(super) fn float_function(&self, function: FloatFunction, x: f64, y: f64) -> Outcome {
        self.finite(match function {
            FloatFunction::Sqrt => x.sqrt(),
            FloatFunction::Exp => x.exp(),
            FloatFunction::Log => x.ln(),
            FloatFunction::Pow => x.powf(y),
            FloatFunction::Floor => x.floor(),
            FloatFunction::Ceil => x.ceil(),
            FloatFunction::Round => x.round(),
        })
    }

    /// A shift multiplies by a power of two, or divides by one and rounds down.
    pub(super) fn bit_function(&self, function: BitFunction, x: i64, y: i64) -> Outcome {
        Ok(self.int(match function {
            BitFunction::And => x & y,
            BitFunction::Or => x | y,
            BitFunction::Xor => x ^ y,
            _ if y < 0 => return Err(Failure::Top("a shift by a negative number")),
            BitFunction::ShiftLeft => i64::try_from(i128::from(x) << y.min(64)).or(Err(OVERFLOW))?,
            BitFunction::ShiftRight => x >> y.min(63),
        }))
    }
}
