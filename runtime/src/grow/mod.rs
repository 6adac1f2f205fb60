//! The grow-only rendering of a plan, on timely. Nothing is ever retracted, so tables keep no history.
//!
//! Each group of the plan is one timely operator in a loop of its own (`schedule`). When it is scheduled it runs its
//! nodes for a bounded slice (`executor`), and sends on only the rows that belong to other workers (`router`).

mod cells;
mod dataflow;
mod deferral;
mod executor;
mod grouped;
mod hashed;
mod lookup;
mod messages;
mod observe;
mod outputs;
mod ranking;
mod router;
mod schedule;
mod slots;
#[cfg(test)]
mod table_tests;
mod worker;

pub use dataflow::{Committed, Dataflow, Mode};
pub use messages::{Answer, Content, Event};

/// How many rows a node takes, or gives, before the next node has its turn.
pub const BATCH_ROWS: usize = 2048;

/// The most rows of one table on one worker. Row numbers are 32 bits wide, with room for the batch that passes this.
const MAX_ROWS: usize = i32::MAX as usize;
