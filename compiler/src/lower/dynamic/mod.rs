//! Values whose shape is not known until the run: they become words, and those that can grow become cells.

pub mod cells;
pub mod elements;
pub mod words;
