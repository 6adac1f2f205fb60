//! What the runtime must know of a Soufflé program in order to read and write its rows.

use crate::input::{ColumnType, Scalar};
use crate::ir::Numeric;
use crate::kind::Type;
use std::path::PathBuf;
use std::sync::Arc;

/// The symbols that stand for the floats which λ∨ lacks.
pub const NON_FINITE: [(&str, f32); 3] = [("inf", f32::INFINITY), ("-inf", f32::NEG_INFINITY), ("nan", f32::NAN)];

/// A type without its subtypes, which change no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Number(Numeric),
    Symbol,
    /// A position in [`Types::records`].
    Record(usize),
    /// A position in [`Types::sums`].
    Sum(usize),
    /// The one column that stands in for those of a relation that has none.
    Unit,
}

#[derive(Clone, Debug, Default)]
pub struct Types {
    pub records: Vec<Compound>,
    pub sums: Vec<Sum>,
}

/// A record type, or a branch.
#[derive(Clone, Debug)]
pub struct Compound {
    pub name: String,
    pub fields: Vec<Kind>,
}

/// An algebraic data type.
#[derive(Clone, Debug)]
pub struct Sum {
    pub name: String,
    pub branches: Vec<Compound>,
}

#[derive(Clone, Debug)]
pub struct Schema {
    /// There is at least one.
    pub columns: Vec<(String, Kind)>,
    pub types: Arc<Types>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Input,
    Output,
    PrintSize,
}

#[derive(Clone, Debug)]
pub struct Directive {
    pub purpose: Purpose,
    pub relation: String,
    pub schema: Schema,
    /// The name that is printed.
    pub title: String,
    /// `None` is standard input or output.
    pub file: Option<PathBuf>,
    /// The folder that a pragma names.
    pub folder: Option<PathBuf>,
    pub delimiter: String,
    pub has_headers: bool,
    pub is_rfc4180: bool,
    pub is_compressed: bool,
    /// For each column, the field of a line that has it.
    pub positions: Vec<usize>,
    pub may_be_missing: bool,
    /// Whether an output depends on the relation.
    pub is_used: bool,
}

impl Kind {
    /// How the rows of an input give such a column. What is nested comes as text.
    pub fn column_type(self) -> ColumnType {
        let scalar = match self {
            Kind::Number(Numeric::Float) => Scalar::Float,
            Kind::Number(_) => Scalar::Int,
            _ => Scalar::String,
        };
        ColumnType { scalar, is_optional: false }
    }

    pub fn word_type(self) -> Type {
        match self {
            Kind::Number(Numeric::Signed | Numeric::Unsigned) => Type::Int,
            Kind::Symbol => Type::Str,
            _ => Type::Data,
        }
    }
}

impl Types {
    pub fn name(&self, kind: Kind) -> &str {
        match kind {
            Kind::Number(Numeric::Signed) => "number",
            Kind::Number(Numeric::Unsigned) => "unsigned",
            Kind::Number(Numeric::Float) => "float",
            Kind::Symbol => "symbol",
            Kind::Record(record) => &self.records[record].name,
            Kind::Sum(sum) => &self.sums[sum].name,
            Kind::Unit => "()",
        }
    }
}
