//! The retractable rendering of a plan: rows come and go, and the work is in proportion to what changes.
//!
//! As in differential dataflow, what moves is an *update*: a row, a weight that is positive or negative, and the round
//! of its recursion that it belongs to. The plan's walks turn the updates of one relation into those of another
//! (`executor`), by looking into differential's traces (`trace`). At the end of each walk, a *reducer* sums up the
//! derivations of each row, and decides whether the row is there (`distinct`, `best`, `aggregate`, `windows`).
//!
//! Commits come one after another, and so do the groups within a commit and the rounds within a group (`timeline`).
//! With times in one line, a reducer needs no history, but only two counts for each row (`support`).

mod adapt;
mod aggregate;
mod best;
mod board;
mod calls;
mod dataflow;
mod distinct;
mod executor;
mod key;
mod lookups;
#[cfg(test)]
mod model_tests;
mod pace;
mod reducer;
mod summary;
mod support;
mod timeline;
mod trace;
mod update;
mod windows;

pub use dataflow::Dataflow;
