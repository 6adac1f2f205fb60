//! The columns of an input, and the name by which rules know it.

use crate::util::index_type;

index_type!(InputId);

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
