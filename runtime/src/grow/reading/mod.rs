//! What the host can ask of a worker's tables.

pub mod journal;
pub mod measure;
pub mod outputs;
