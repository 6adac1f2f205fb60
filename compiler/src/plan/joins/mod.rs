//! The order of each rule's steps, which of its partial joins are stored, and its delta rules.

pub mod estimate;
pub mod keys;
pub mod maintain;
pub mod order;
pub mod split;
pub mod walk;
