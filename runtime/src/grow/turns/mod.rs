//! A worker's loop: which group runs next, when one has finished, and what can then be freed.

pub mod frontier;
pub mod retire;
pub mod schedule;
pub mod worker;
