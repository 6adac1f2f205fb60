//! The grow-only rendering of a plan, on timely. Nothing is ever retracted, so tables keep no history.
//!
//! The groups of the plan take turns on each worker (`schedule`). In its turn a group runs its nodes for a bounded slice
//! (`executor`), and sends on only the rows that belong to other workers (`flow::router`).

mod cells;
mod dataflow;
mod deferral;
mod executor;
mod folded;
mod frontier;
mod grouped;
mod hashed;
mod journal;
mod loan;
mod lookup;
mod measure;
mod memo;
mod messages;
mod observe;
mod outputs;
mod ranking;
mod retire;
mod routine;
mod schedule;
mod seen;
#[cfg(test)]
mod table_tests;
mod watch;
mod worker;

pub use dataflow::{Dataflow, Mode};
pub use journal::{Journal, Journals, TIME_OF_VIEWS};
pub use loan::Loans;
