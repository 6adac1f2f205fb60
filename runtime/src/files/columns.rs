//! The columns that rows are read into, and those that they are written from.

use lamvee_compiler::calendar::{DAYS, MICROS_IN_DAY};
use lamvee_compiler::input::Scalar;
use lamvee_compiler::souffle::{Kind, Types};
use std::sync::Arc;

/// A column of an [`Input`](crate::Input).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Column {
    /// Its name.
    pub name: String,
    /// What it holds.
    pub kind: ColumnType,
    /// Whether it was declared with `?`, so that a cell may be the symbol `'null`.
    pub is_optional: bool,
    /// Its type in a Soufflé program. A record or a branch is given as a string, as in Soufflé's files.
    pub(crate) souffle: Option<(Kind, Arc<Types>)>,
}

/// What a [`Column`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// 64-bit ints.
    Int,
    /// Finite floats.
    Float,
    /// Strings.
    String,
    /// `true` and `false`.
    Bool,
    /// Days from 1970. A cell may be given as that int, or as a text in ISO 8601.
    Date,
    /// Microseconds in UTC from 1970, which may be given likewise.
    Timestamp,
}

/// A named column of an output.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Heading {
    /// Its name.
    pub name: String,
    /// What it holds besides `'null`, if that is declared or sure.
    pub kind: Option<ColumnType>,
}

impl Heading {
    pub(crate) fn new((name, kind): &lamvee_compiler::interface::Heading) -> Heading {
        Heading { name: name.clone(), kind: kind.map(|kind| ColumnType::of(kind.scalar)) }
    }
}

impl ColumnType {
    fn of(scalar: Scalar) -> ColumnType {
        match scalar {
            Scalar::Int => ColumnType::Int,
            Scalar::Float => ColumnType::Float,
            Scalar::String => ColumnType::String,
            Scalar::Bool => ColumnType::Bool,
            Scalar::Date => ColumnType::Date,
            Scalar::Timestamp => ColumnType::Timestamp,
        }
    }

    /// As it is declared.
    pub(crate) fn name(self) -> &'static str {
        Scalar::ALL.into_iter().find(|&scalar| ColumnType::of(scalar) == self).map_or("", Scalar::name)
    }

    pub(crate) fn is_time(self) -> bool {
        matches!(self, ColumnType::Date | ColumnType::Timestamp)
    }

    /// Whether the int is a date or a timestamp of a year that there is, where this type is one of those.
    pub(crate) fn holds(self, n: i64) -> bool {
        match self {
            ColumnType::Date => DAYS.contains(&n),
            ColumnType::Timestamp => DAYS.contains(&n.div_euclid(MICROS_IN_DAY)),
            _ => self == ColumnType::Int,
        }
    }
}

impl Column {
    pub(crate) fn declared(input: &lamvee_compiler::interface::Input, position: usize) -> Column {
        let (name, declared) = &input.columns[position];
        let souffle = input.schema.as_ref().map(|schema| (schema.columns[position].1, Arc::clone(&schema.types)));
        let kind = ColumnType::of(declared.scalar);
        Column { name: name.clone(), kind, is_optional: declared.is_optional, souffle }
    }
}
