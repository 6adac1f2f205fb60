//! Apache Parquet, a column at a time. Only the columns in use are read, and row groups are read side by side.

mod cells;
mod read;
mod write;

pub use read::read;
pub use write::write;
