//! The columns that rows are read into.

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
}

impl Column {
    pub(crate) fn declared(input: &lamvee_compiler::interface::Input, position: usize) -> Column {
        let (name, declared) = &input.columns[position];
        let souffle = input.schema.as_ref().map(|schema| (schema.columns[position].1, Arc::clone(&schema.types)));
        let kind = match declared.scalar {
            Scalar::Int => ColumnType::Int,
            Scalar::Float => ColumnType::Float,
            Scalar::String => ColumnType::String,
        };
        Column { name: name.clone(), kind, is_optional: declared.is_optional, souffle }
    }
}
