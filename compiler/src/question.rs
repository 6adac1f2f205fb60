//! A query, as the compiler sees it: an expression in a program's scope, with some values given to it.

use crate::ir::Template;
use crate::kind::Type;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub expression: String,
    /// The names that the expression has as local variables. Each becomes an input, after the program's own.
    pub parameters: Vec<(String, Given)>,
    /// The outputs whose values the engine has at hand, by position. Each becomes an input, after the parameters.
    pub kept: Vec<(usize, Given)>,
    /// Whether a word that is given may hold a bound.
    pub has_bounds: bool,
}

/// How rows stand for a value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Given {
    /// Whether each row is an element. Otherwise there is one row.
    pub is_set: bool,
    pub template: Template,
    pub columns: Vec<Type>,
}
