//! The grow-only rendering of a plan, on timely. Nothing is ever retracted, so tables keep no history.
//!
//! Each group of the plan is one timely operator in a loop of its own (`schedule`). When it is scheduled it runs its
//! nodes for a bounded slice (`executor`), and sends on only the rows that belong to other workers (`flow::router`).

mod cells;
mod dataflow;
mod deferral;
mod executor;
mod folded;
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
