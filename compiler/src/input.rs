//! The columns of an input, and the name by which rules know it.

use crate::kind::Type;
use crate::util::index_type;

index_type!(InputId);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnType {
    pub scalar: Scalar,
    /// Whether a cell may be the symbol `'null` instead.
    pub is_optional: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Int,
    Float,
    String,
    Bool,
    /// In the program, an int of days from 1970.
    Date,
    /// In the program, an int of microseconds in UTC from 1970.
    Timestamp,
}

impl Scalar {
    pub const ALL: [Scalar; 6] =
        [Scalar::Int, Scalar::Float, Scalar::String, Scalar::Bool, Scalar::Date, Scalar::Timestamp];

    /// As it is declared.
    pub fn name(self) -> &'static str {
        match self {
            Scalar::Int => "int",
            Scalar::Float => "float",
            Scalar::String => "string",
            Scalar::Bool => "bool",
            Scalar::Date => "date",
            Scalar::Timestamp => "timestamp",
        }
    }

    /// What the program sees.
    pub fn kind(self) -> Type {
        match self {
            Scalar::Int | Scalar::Date | Scalar::Timestamp => Type::Int,
            Scalar::Float => Type::Float,
            Scalar::String => Type::Str,
            Scalar::Bool => Type::Bool,
        }
    }
}
