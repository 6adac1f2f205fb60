//! What is scheduled together, and how each relation's rows are kept and spread over the workers.

pub mod bounds;
pub mod groups;
pub mod homes;
pub mod masks;
pub mod pins;
pub mod pivots;
pub mod repeats;
pub mod witnesses;
