//! A plan as users read it.

pub mod display;
pub mod upkeep;
