//! The ways in which a worker keeps its share of a relation.

pub mod folded;
pub mod grouped;
pub mod hashed;
pub mod loan;
pub mod memo;
pub mod ranking;
pub mod seen;
#[cfg(test)]
mod tests;
