//! The operators and built-in functions of the language.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Primitive {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Negate,
    Concat,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// The identity on booleans, which lets an `if` warn of anything else.
    Condition,
    Not,
    Range,
    Length,
    Chars,
    ToString,
    ToInt,
    ToFloat,
    AtLeast,
    AtMost,
    Count,
    Size,
    Member,
    Elements,
    Bound,
    Versioned,
    Writes,
    /// Whether a value is an int or a float.
    IsNumber,
    /// The identity on numbers, which tells the compiler that they are data.
    Number,
    /// The exact sum of a list of ints, or of floats.
    Sum,
}

use Primitive::*;

const OPERATORS: &[(&str, Primitive)] = &[
    ("+", Add),
    ("-", Subtract),
    ("*", Multiply),
    ("/", Divide),
    ("%", Remainder),
    ("++", Concat),
    ("==", Equal),
    ("!=", NotEqual),
    ("<", Less),
    ("<=", LessOrEqual),
    (">", Greater),
    (">=", GreaterOrEqual),
];

/// What only the standard modules can name.
const INTERNAL: &[(&str, Primitive)] = &[("_is_number", IsNumber), ("_number", Number), ("_sum", Sum)];

impl Primitive {
    pub const BUILT_IN: &[(&str, Primitive)] = &[
        ("not", Not),
        ("range", Range),
        ("length", Length),
        ("chars", Chars),
        ("to_string", ToString),
        ("to_int", ToInt),
        ("to_float", ToFloat),
        ("at_least", AtLeast),
        ("at_most", AtMost),
        ("count", Count),
        ("size", Size),
        ("member", Member),
        ("elements", Elements),
        ("bound", Bound),
        ("versioned", Versioned),
        ("writes", Writes),
    ];

    pub fn operator(mark: &str) -> Option<Self> {
        OPERATORS.iter().find(|(other, _)| *other == mark).map(|&(_, primitive)| primitive)
    }

    pub fn built_in(name: &str) -> Option<Self> {
        Self::BUILT_IN.iter().find(|(other, _)| *other == name).map(|&(_, primitive)| primitive)
    }

    pub fn internal(name: &str) -> Option<Self> {
        INTERNAL.iter().find(|(other, _)| *other == name).map(|&(_, primitive)| primitive)
    }

    pub fn is_operator(self) -> bool {
        OPERATORS.iter().any(|&(_, other)| other == self)
    }

    pub fn arity(self) -> usize {
        1 + usize::from(self.is_operator() || matches!(self, Range | Member | Versioned))
    }

    pub fn is_ordering(self) -> bool {
        matches!(self, Less | LessOrEqual | Greater | GreaterOrEqual)
    }

    pub fn name(self) -> &'static str {
        let listed = OPERATORS.iter().chain(Self::BUILT_IN).find(|&&(_, other)| other == self);
        match (listed, self) {
            (Some(&(name, _)), _) => name,
            (_, Negate) => "-",
            (_, IsNumber | Number | Sum) => "sum",
            _ => "if",
        }
    }
}
