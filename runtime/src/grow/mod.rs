//! The grow-only rendering of a plan, on timely. Nothing is ever retracted, so tables keep no history.
//!
//! The groups of the plan take turns on each worker (`schedule`). In its turn a group runs its nodes for a bounded slice
//! (`executor`), and sends on only the rows that belong to other workers (`flow::router`).

mod adapt;
mod dataflow;
mod lub;
mod messages;
mod operators;
mod reading;
mod tables;
mod turns;

pub use dataflow::{Dataflow, Mode};
pub use operators::executor::NodeCost;
pub use reading::journal::{Journal, Journals, TIME_OF_VIEWS};
pub use tables::loan::Loans;
