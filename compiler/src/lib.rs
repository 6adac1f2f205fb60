//! The Lamvee compiler: source text to a dataflow plan. It is internal to the `lamvee` crate, and has no stable API.
//!
//! ```text
//! source → syntax → term → lower → ir → optimize → plan
//!        └ souffle ──────┘
//! ```
//!
//! [`Unit`] drives these passes, and is the runtime's way in.

mod compiled;
pub mod constant;
pub mod input;
pub mod ir;
pub mod kind;
mod lower;
mod optimize;
mod options;
pub mod order;
pub mod plan;
pub mod primitive;
pub mod question;
pub mod repr;
pub mod souffle;
pub mod source;
mod syntax;
pub mod term;
mod unit;
pub mod util;
pub mod why;

pub use compiled::Compiled;
pub use options::{Optimization, Options};
pub use syntax::{KEYWORDS, MAX_NESTING};
pub use term::{MAX_SOURCE_BYTES, Request};
pub use unit::{Arrival, Partition, Statistics, Unit};
