//! Cells: what has flowed into each, and how its value is read.

pub mod cells;
pub mod observe;
pub mod watch;
