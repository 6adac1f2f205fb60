//! What the runtime must know of a Soufflé program in order to read and write its rows.

use crate::input::{ColumnType, Scalar};
use crate::ir::{Numeric, Width};
use crate::kind::Type;
use crate::source::Span;
use std::path::PathBuf;
use std::sync::Arc;

/// The symbols that stand for the floats which λ∨ lacks.
pub const NON_FINITE: [(&str, f64); 3] = [("inf", f64::INFINITY), ("-inf", f64::NEG_INFINITY), ("nan", f64::NAN)];

/// A type without its subtypes, which change no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
    pub width: Width,
}

/// A record type, or a branch.
#[derive(Clone, Debug)]
pub struct Compound {
    pub name: String,
    pub fields: Vec<Kind>,
    pub field_names: Vec<String>,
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

/// A `.functor`.
#[derive(Clone, Debug)]
pub struct Signature {
    pub name: String,
    pub span: Span,
    pub parameters: Vec<Kind>,
    pub result: Kind,
    /// Whether it gets the tables of symbols and records, and positions in those.
    pub is_stateful: bool,
    pub types: Arc<Types>,
}

/// What a directive's rows are kept in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    Text,
    /// Rows and records are written as arrays, or else as objects.
    Json {
        has_objects: bool,
    },
    Sqlite,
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
    pub medium: Medium,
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

impl Sum {
    /// Whether no branch has a field.
    pub fn is_enumeration(&self) -> bool {
        self.branches.iter().all(|branch| branch.fields.is_empty())
    }

    /// The branches as Soufflé numbers them.
    pub fn by_name(&self) -> Vec<&Compound> {
        let mut branches = Vec::from_iter(&self.branches);
        branches.sort_by_key(|branch| &branch.name);
        branches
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
