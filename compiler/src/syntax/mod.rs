//! Source text to syntax trees.

pub mod ast;
mod datalog;
mod declaration;
mod expression;
mod lexer;
mod parser;
mod pattern;

pub use lexer::KEYWORDS;
pub use parser::{MAX_NESTING, parse, parse_expression};
