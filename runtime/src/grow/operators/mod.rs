//! What each kind of node does with a batch of rows.

pub mod calls;
pub mod deferral;
pub mod executor;
pub mod findings;
mod join;
pub mod lookup;
pub mod rounds;
mod scan;
