//! The operators and built-in functions of the language.

use crate::kind::Type;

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
    /// The exact sum of a list of ints, or of floats. A number stands for the list of itself.
    Sum,
    /// Such a list with one more number. Two ints become one, where that fits.
    AddTerm,
    /// An int or a float, as a float.
    AsFloat,
    Min,
    Max,
    Abs,
    Float(FloatFunction),
    Bits(BitFunction),
    Text(TextFunction),
    Time(TimeFunction),
    /// A list of data in printing order.
    Sort,
    /// Of two data, the one that prints first, or last.
    Earlier,
    Later,
    /// The first and the last element of a frozen set.
    Least,
    Greatest,
    /// The last so many elements of a frozen set, as a list from the last.
    Largest,
    Smallest,
    /// From a frozen set of pairs, those whose first part is no version below that of another.
    Latest,
    /// The set of a frozen graph's components. Its edges count in both directions, or in one.
    Components,
    StrongComponents,
    /// Whether the compiler can tell that a function is as fixed as data are, so that a standard `freeze` may mention
    /// it. Both answers must lead to the same result, here and for the next three.
    IsPlain,
    /// Whether the compiler can tell that a function picks a column of numbers from the rows of a frozen set.
    IsColumn,
    /// Whether the term runs as code, whatever its argument. Rules remember each call, and code can leave one running.
    IsCode,
    /// Whether rules can wait for a term for each element of this frozen set, and then take [`SumOfAll`](Self::SumOfAll).
    CanAwait,
    /// For a set of triples `(n, x, number)` with the same `n`: once it has `n` elements, what [`Sum`](Self::Sum) needs to add
    /// their numbers. It must never have more.
    SumOfAll,
    /// The exact sum of the column that a function picks from the rows of a frozen set.
    SumOfColumn,
    /// A value that a record holds, and the symbol of its field. If computing it has failed, this fails likewise.
    Force,
    /// A value, once it is data. It warns of nothing.
    Datum,
    /// The tests that patterns make, for data: whether it is a pair, is a record with this field, or is at or above the
    /// literal, which comes first.
    IsPair,
    HasField,
    Reaches,
    /// The host's function with this number, from data to data.
    Host(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloatFunction {
    Sqrt,
    Exp,
    Log,
    Pow,
    Floor,
    Ceil,
    Round,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BitFunction {
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

/// The module `string`. A function of three arguments takes the first two as a pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TextFunction {
    Slice,
    Split,
    Join,
    StartsWith,
    EndsWith,
    Contains,
    Replace,
    Lower,
    Upper,
    Trim,
    Matches,
}

/// The module `time`. A day of the calendar is one int, as 20240131 is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TimeFunction {
    ReadDate,
    ReadTimestamp,
    ShowDate,
    ShowTimestamp,
    Parse,
    Format,
    ToCalendar,
    FromCalendar,
    AddMonths,
}

impl TimeFunction {
    /// The kinds of its operands, and of its result.
    pub fn signature(self) -> (&'static [Type], Type) {
        use {TimeFunction::*, Type::*};
        match self {
            ReadDate | ReadTimestamp => (&[Str], Int),
            ShowDate | ShowTimestamp => (&[Int], Str),
            Parse => (&[Str, Str], Int),
            Format => (&[Str, Int], Str),
            ToCalendar | FromCalendar => (&[Int], Int),
            AddMonths => (&[Int, Int], Int),
        }
    }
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

/// What only the standard modules can name, each with what messages call it.
const INTERNAL: &[(&str, &str, Primitive)] = &[
    ("_is_number", "sum", IsNumber),
    ("_number", "sum", Number),
    ("_sum", "sum", Sum),
    ("_add_term", "sum", AddTerm),
    ("_is_plain", "sum", IsPlain),
    ("_is_code", "sum", IsCode),
    ("_is_column", "sum", IsColumn),
    ("_sum_of_column", "sum", SumOfColumn),
    ("_can_await", "sum", CanAwait),
    ("_sum_of_all", "sum", SumOfAll),
    ("_earlier", "set.min_by", Earlier),
    ("_later", "set.max_by", Later),
    ("_as_float", "mean", AsFloat),
    ("_sort", "list.sort", Sort),
    ("_least", "set.min", Least),
    ("_greatest", "set.max", Greatest),
    ("_largest", "set.largest", Largest),
    ("_smallest", "set.smallest", Smallest),
    ("_latest", "crdt.mv_value", Latest),
    ("_components", "graph.components", Components),
    ("_strong_components", "graph.strongly_connected_components", StrongComponents),
    ("_slice", "string.slice", Text(TextFunction::Slice)),
    ("_split", "string.split", Text(TextFunction::Split)),
    ("_join", "string.join", Text(TextFunction::Join)),
    ("_starts_with", "string.starts_with", Text(TextFunction::StartsWith)),
    ("_ends_with", "string.ends_with", Text(TextFunction::EndsWith)),
    ("_contains", "string.contains", Text(TextFunction::Contains)),
    ("_replace", "string.replace", Text(TextFunction::Replace)),
    ("_lower", "string.lower", Text(TextFunction::Lower)),
    ("_upper", "string.upper", Text(TextFunction::Upper)),
    ("_trim", "string.trim", Text(TextFunction::Trim)),
    ("_matches", "string.matches", Text(TextFunction::Matches)),
    ("_read_date", "time.date", Time(TimeFunction::ReadDate)),
    ("_read_timestamp", "time.timestamp", Time(TimeFunction::ReadTimestamp)),
    ("_show_date", "time.show_date", Time(TimeFunction::ShowDate)),
    ("_show_timestamp", "time.show_timestamp", Time(TimeFunction::ShowTimestamp)),
    ("_parse_time", "time.parse", Time(TimeFunction::Parse)),
    ("_format_time", "time.format", Time(TimeFunction::Format)),
    ("_to_calendar", "time.parts", Time(TimeFunction::ToCalendar)),
    ("_from_calendar", "time.make_date", Time(TimeFunction::FromCalendar)),
    ("_add_months", "time.add_months", Time(TimeFunction::AddMonths)),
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
        ("min", Min),
        ("max", Max),
        ("abs", Abs),
        ("sqrt", Float(FloatFunction::Sqrt)),
        ("exp", Float(FloatFunction::Exp)),
        ("log", Float(FloatFunction::Log)),
        ("pow", Float(FloatFunction::Pow)),
        ("floor", Float(FloatFunction::Floor)),
        ("ceil", Float(FloatFunction::Ceil)),
        ("round", Float(FloatFunction::Round)),
        ("bit_and", Bits(BitFunction::And)),
        ("bit_or", Bits(BitFunction::Or)),
        ("bit_xor", Bits(BitFunction::Xor)),
        ("shift_left", Bits(BitFunction::ShiftLeft)),
        ("shift_right", Bits(BitFunction::ShiftRight)),
    ];

    pub fn operator(mark: &str) -> Option<Self> {
        OPERATORS.iter().find(|(other, _)| *other == mark).map(|&(_, primitive)| primitive)
    }

    pub fn built_in(name: &str) -> Option<Self> {
        Self::BUILT_IN.iter().find(|(other, _)| *other == name).map(|&(_, primitive)| primitive)
    }

    pub fn internal(name: &str) -> Option<Self> {
        INTERNAL.iter().find(|(other, ..)| *other == name).map(|&(.., primitive)| primitive)
    }

    pub fn is_operator(self) -> bool {
        OPERATORS.iter().any(|&(_, other)| other == self)
    }

    pub fn arity(self) -> usize {
        match self {
            Text(TextFunction::Lower | TextFunction::Upper | TextFunction::Trim) => 1,
            Time(function) => function.signature().0.len(),
            Range | Member | Versioned | Min | Max | Float(FloatFunction::Pow) | Bits(_) | Text(_) => 2,
            AddTerm | Earlier | Later | Largest | Smallest | IsColumn | SumOfColumn | Force | HasField | Reaches => 2,
            _ => 1 + usize::from(self.is_operator()),
        }
    }

    pub fn is_ordering(self) -> bool {
        matches!(self, Less | LessOrEqual | Greater | GreaterOrEqual)
    }

    pub fn name(self) -> &'static str {
        let listed = OPERATORS.iter().chain(Self::BUILT_IN).find(|&&(_, other)| other == self);
        match (listed, self) {
            (Some(&(name, _)), _) => name,
            (_, Negate) => "-",
            (_, Datum) => "datum",
            (_, IsPair) => "is_pair",
            (_, HasField) => "has_field",
            (_, Reaches) => "reaches",
            (_, Host(_)) => "host",
            _ => INTERNAL.iter().find(|&&(.., other)| other == self).map_or("if", |&(_, name, _)| name),
        }
    }
}
