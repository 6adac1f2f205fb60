//! Values that are read whole: by a `freeze`, or as an output.

pub mod freeze;
pub mod limits;
pub mod outputs;
pub mod pieces;
