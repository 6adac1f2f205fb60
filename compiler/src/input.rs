//! The inputs that a program declares.

use crate::source::Span;
use crate::util::index_type;

index_type!(InputId => Input);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnType {
    pub scalar: Scalar,
    /// Whether a cell may be the symbol `'null` instead.
    pub is_optional: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    Int,
    Float,
    String,
}

#[derive(Clone, Debug)]
pub struct Input {
    pub name: String,
    pub span: Span,
    pub columns: Vec<(String, ColumnType)>,
    /// The `from` path, already joined to the folder of the file that declares it.
    pub file: Option<std::path::PathBuf>,
    /// For a value that a query is given. It then has no `columns`.
    pub given: Option<crate::question::Given>,
    /// For an input of a Soufflé program, the types that its rows must have.
    pub schema: Option<crate::souffle::Schema>,
}
