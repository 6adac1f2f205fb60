//! The operations of Soufflé programs.

/// How many bits numbers have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Width {
    /// 32.
    #[default]
    Narrow,
    /// 32, where nobody has asked for that. The first wrap is told, at the place with this number.
    Watched(u16),
    /// 64. An `unsigned` from 2⁶³ on is then the negative int with the same bits.
    Wide,
}

impl Width {
    #[inline(always)]
    pub fn bits(self) -> u32 {
        if self == Width::Wide { 64 } else { 32 }
    }

    /// Whether ints sort otherwise than the numbers that they stand for, or cannot stand for them at all.
    pub fn needs_ranks(self, numeric: Numeric) -> bool {
        numeric == Numeric::Float || numeric == Numeric::Unsigned && self == Width::Wide
    }
}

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
    /// `Show` and `Convert(Float)`, of an `unsigned` of 64 bits.
    ShowUnsigned,
    FloatOfUnsigned,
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
    /// For the numbers that [need ranks](Width::needs_ranks).
    Less(Numeric),
    AtMost(Numeric),
    /// A finite float that compares as this one does. NaN stays a symbol, which compares with nothing. For an `unsigned`, an
    /// int in the same order, which is the same for all that are vast.
    Comparable(Numeric),
    /// An int that sorts as the number does, and back.
    Rank(Numeric),
    Ranked(Numeric),
    /// A sum of floats is that of the finite ones, and one of ints that count the others.
    Finite,
    Oddity,
    /// The number that an exact sum comes to, and the float that a sum of oddities does.
    Total(Numeric),
    OddTotal,
    /// 1 or -1: the step from one number towards another.
    Direction(Numeric),
    /// Of `(from, to)` and a step: how many integers the range has, or the frozen set of its floats.
    Steps(Numeric),
    FloatRange,
    /// An int of 62 bits that depends on the value alone.
    Fingerprint,
    /// An int that is greater for a record than for any of its parts.
    Height,
    /// The user's functor with this number, of its first argument and the tuple of the others.
    Call(u16),
    /// That functor, from a first value through the second parts of a frozen set of pairs.
    Fold(u16),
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
                | ShowUnsigned
                | FloatOfUnsigned
                | Length
                | Comparable(_)
                | Rank(_)
                | Ranked(_)
                | Finite
                | Oddity
                | Total(_)
                | OddTotal
                | Fingerprint
                | Height
        )
    }

    /// Whether it has a result for all numbers of its type.
    pub fn is_total(self) -> bool {
        matches!(self, Functor::Comparable(_) | Functor::Rank(_))
            || matches!(self, Functor::Arithmetic(operator, numeric)
            if numeric == Numeric::Float || !matches!(operator, Arithmetic::Divide | Arithmetic::Remainder))
    }

    /// Whether its result can be too large for its type.
    #[inline(always)]
    pub fn can_wrap(self) -> bool {
        use Arithmetic::*;
        let (Functor::Arithmetic(Add | Subtract | Multiply | Power | ShiftLeft, numeric) | Functor::Total(numeric)) =
            self
        else {
            return false;
        };
        numeric != Numeric::Float
    }

    pub fn gives_text(self) -> bool {
        matches!(self, Functor::Show | Functor::ShowUnsigned | Functor::Concatenate)
    }

    pub fn is_test(self) -> bool {
        use Functor::*;
        matches!(self, Contains | Matches | Precedes | Less(_) | AtMost(_))
    }

    /// As Soufflé spells it, where it has it.
    pub fn name(self) -> String {
        let name = match self {
            Functor::Arithmetic(operator, _) => return format!("{operator:?}").to_lowercase(),
            Functor::Convert(Numeric::Signed) => "to_number",
            Functor::Convert(Numeric::Unsigned) => "to_unsigned",
            Functor::Convert(Numeric::Float) | Functor::FloatOfUnsigned => "to_float",
            Functor::FromBits(_) => "as",
            Functor::Show | Functor::ShowUnsigned => "to_string",
            Functor::Fingerprint => "ord",
            Functor::Call(number) => return format!("@{number}"),
            Functor::Fold(number) => return format!("@@{number}"),
            Functor::Length => "strlen",
            Functor::Concatenate => "cat",
            Functor::Substring => "substr",
            Functor::Matches => "match",
            Functor::Total(_) => "sum",
            Functor::FloatRange => "range",
            other => return format!("{other:?}").split('(').take(1).collect::<String>().to_lowercase(),
        };
        name.to_owned()
    }
}
