//! The arithmetic that bounds have. Inference, lowering and the runtime all go by it.

use super::Sense;
use crate::primitive::Primitive::{self, *};

impl Sense {
    fn turned(self) -> Sense {
        if self == Sense::AtLeast { Sense::AtMost } else { Sense::AtLeast }
    }

    /// The sense of the result, if the operation is monotone. An operand without a sense is a number, and `-b` has `b`
    /// twice. Only a product depends on whether its number `is_negative`.
    pub fn after(primitive: Primitive, operands: [Option<Sense>; 2], is_negative: bool) -> Option<Sense> {
        match (primitive, operands) {
            (Add | Min | Max, [None, sense] | [sense, None]) | (Subtract, [sense, None]) => sense,
            (Add | Min | Max, [left, right]) if left == right => left,
            (Subtract, [Some(left), Some(right)]) if left != right => Some(left),
            (Multiply, [None, sense] | [sense, None]) => {
                sense.map(|sense| if is_negative { sense.turned() } else { sense })
            }
            (Negate, [sense, _]) => sense.map(Sense::turned),
            _ => None,
        }
    }

    /// Whether a bound of this sense, on the left, can come to pass this test against a number.
    pub fn can_pass(self, test: Primitive) -> bool {
        matches!((test, self), (Greater | GreaterOrEqual, Sense::AtLeast) | (Less | LessOrEqual, Sense::AtMost))
    }
}
