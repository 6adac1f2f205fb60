//! The Lamvee compiler: source text to a dataflow plan. It is internal to the `lamvee` crate, and has no stable API.
//!
//! ```text
//! source → syntax → term → infer → lower ────→ ir → optimize → plan
//!        └ souffle ──────────────┘ └ assemble ┘
//! ```
//!
//! [`Unit`] drives these passes, and is the runtime's way in.

mod assemble;
pub mod calendar;
pub mod check;
pub mod constant;
pub mod editor;
mod imports;
pub mod infer;
pub mod input;
pub mod interface;
pub mod ir;
pub mod kind;
mod lower;
mod optimize;
mod options;
pub mod order;
pub mod plan;
pub mod primitive;
pub mod repr;
pub mod souffle;
pub mod source;
mod syntax;
pub mod term;
mod unit;
pub mod util;
pub mod why;

pub use imports::MAX_SOURCE_BYTES;
pub use options::{Optimization, Options};
pub use syntax::{KEYWORDS, MAX_NESTING};
pub use term::Request;
pub use unit::{Arrival, Compiled, Partition, Phases, Statistics, Unit};
