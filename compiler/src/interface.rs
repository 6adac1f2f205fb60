//! What a program is given from outside: its inputs, the names of its outputs' columns, and queries.

use crate::constant::ConstId;
use crate::input::ColumnType;
use crate::ir::Template;
use crate::kind::Type;
use crate::souffle::Schema;
use crate::source::Span;

#[derive(Clone, Debug, Default)]
pub struct Input {
    pub name: String,
    pub span: Span,
    pub columns: Vec<(String, ColumnType)>,
    /// If each row is a frozen record, the symbol of each column.
    pub fields: Option<Vec<ConstId>>,
    /// The columns in which no two rows agree, as `key` lists them. Without a `key` there are none.
    pub key: Vec<usize>,
    /// The `from` path, already joined to the folder of the file that declares it.
    pub file: Option<std::path::PathBuf>,
    /// For a value that a query is given. It then has no `columns`.
    pub given: Option<Given>,
    /// For an input of a Soufflé program, the types that its rows must have.
    pub schema: Option<Schema>,
}

impl Input {
    pub fn arity(&self) -> usize {
        self.given.as_ref().map_or(self.columns.len(), |given| given.columns.len())
    }
}

/// A named column of an output. Its type is there if it is declared, or sure.
pub type Heading = (String, Option<ColumnType>);

/// A query: an expression in a program's scope, with some values given to it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub expression: String,
    /// The names that the expression has as local variables. Each becomes an input, after the program's own.
    pub parameters: Vec<(String, Given)>,
    /// The outputs whose values the engine has at hand, by position. Each becomes an input, after the parameters. Past the
    /// outputs, positions count through all definitions.
    pub kept: Vec<(usize, Given)>,
    /// Whether a word that is given may hold a bound.
    pub has_bounds: bool,
    /// Whether it looks into the rows where the engine has them. Otherwise it is given them, as a batch is.
    pub borrows_rows: bool,
}

/// How rows stand for a value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Given {
    /// Whether each row is an element. Otherwise there is one row.
    pub is_set: bool,
    pub template: Template,
    pub columns: Vec<Type>,
}
