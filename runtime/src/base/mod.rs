//! What every floor needs in order to fail well: errors, their places, and limits.

mod diagnostic;
mod error;
pub mod limits;
pub mod machine;

pub use diagnostic::{Diagnostic, Severity};
pub use error::{EngineState, Error};
