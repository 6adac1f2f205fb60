//! The Lamvee compiler: source text to a dataflow plan. It is internal to the `lamvee` crate, and has no stable API.
//!
//! ```text
//! source → syntax → term → lower → ir → optimize → plan
//! ```

pub mod constant;
pub mod ir;
mod lower;
pub mod optimize;
mod options;
pub mod plan;
pub mod source;
mod syntax;
pub mod term;
pub mod util;

pub use lower::lower;
pub use options::{Optimization, Options};
pub use syntax::{KEYWORDS, MAX_NESTING};
