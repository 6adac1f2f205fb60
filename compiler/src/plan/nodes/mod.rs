//! Turns each delta rule into a pipeline of nodes, and makes the tables that those look into.

pub mod builder;
pub mod cells;
mod partners;
pub mod pipeline;
pub mod probes;
pub mod ranges;
pub mod sets;
pub mod sharing;
mod tables;
pub mod traces;
