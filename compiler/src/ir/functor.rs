//! The operations of Soufflé programs, whose numbers have 32 bits.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Numeric {
    Signed,
    Unsigned,
    /// A word for one is a float, or a symbol of `souffle::NON_FINITE`.
    Float,
}

/// Integers wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Min,
    Max,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightUnsigned,
    /// These give 0 or 1, and take any other number than 0 for true.
    BothTrue,
    EitherTrue,
    OneTrue,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Functor {
    Arithmetic(Arithmetic, Numeric),
    /// From any number, or from a string.
    Convert(Numeric),
    /// The signed number with the bits of another, and back.
    Bits,
    FromBits(Numeric),
    Show,
    /// In bytes.
    Length,
    Concatenate,
    /// Of a string and `(start, length)`.
    Substring,
    /// Whether the second has the first in it, or matches it whole.
    Contains,
    Matches,
    /// In printing order.
    Precedes,
    FloatLess,
    FloatAtMost,
    /// A finite float that compares as this one does. NaN stays a symbol, which compares with nothing.
    Comparable,
    /// An int that sorts as the float does, and back.
    FloatRank,
    RankedFloat,
    /// A finite float that stands for a number in an exact sum, and the number that such a sum comes to. Minus
    /// infinity counts in a sum of its own, of deficits, or it would cancel infinity.
    Summand,
    Deficit,
    Total(Numeric),
    /// 1 or -1: the step from one number towards another.
    Direction,
    /// Of `(from, to)` and a step: how many integers the range has, or the frozen set of its floats.
    Steps,
    FloatRange,
    /// Of a frozen set and an element.
    Position,
}

impl Functor {
    pub fn is_binary(self) -> bool {
        use Functor::*;
        !matches!(
            self,
            Convert(_)
                | Bits
                | FromBits(_)
                | Show
                | Length
                | Comparable
                | FloatRank
                | RankedFloat
                | Summand
                | Deficit
                | Total(_)
        )
    }

    /// Whether it has a result for all numbers of its type.
    pub fn is_total(self) -> bool {
        self == Functor::Comparable
            || matches!(self, Functor::Arithmetic(operator, numeric)
            if numeric == Numeric::Float || !matches!(operator, Arithmetic::Divide | Arithmetic::Remainder))
    }

    pub fn gives_text(self) -> bool {
        matches!(self, Functor::Show | Functor::Concatenate)
    }

    pub fn is_test(self) -> bool {
        use Functor::*;
        matches!(self, Contains | Matches | Precedes | FloatLess | FloatAtMost)
    }

    /// As Soufflé spells it, where it has it.
    pub fn name(self) -> String {
        let name = match self {
            Functor::Arithmetic(operator, _) => return format!("{operator:?}").to_lowercase(),
            Functor::Convert(Numeric::Signed) => "to_number",
            Functor::Convert(Numeric::Unsigned) => "to_unsigned",
            Functor::Convert(Numeric::Float) => "to_float",
            Functor::FromBits(_) => "as",
            Functor::Show => "to_string",
            Functor::Length => "strlen",
            Functor::Concatenate => "cat",
            Functor::Substring => "substr",
            Functor::Matches => "match",
            Functor::Total(_) => "sum",
            Functor::FloatRange => "range",
            other => return format!("{other:?}").to_lowercase(),
        };
        name.to_owned()
    }
}
