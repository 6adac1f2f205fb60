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
        listed.map_or(if self == Negate { "-" } else { "if" }, |&(name, _)| name)
    }
}
