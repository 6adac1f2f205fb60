//! The ways in which a worker keeps its share of a relation.

pub mod folded;
pub mod grouped;
pub mod hashed;
pub mod judge;
pub mod loan;
pub mod ordered;
pub mod ranking;
mod screen;
mod seen;
mod survey;
mod sweep;
#[cfg(test)]
mod tests;
