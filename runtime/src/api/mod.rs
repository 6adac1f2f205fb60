//! The embedding API.

mod builder;
mod diagnostic;
mod engine;
mod error;
mod pending;
mod program;
mod renumber;
mod session;
mod snapshot;
mod staging;
mod statistics;
mod subscription;

pub use builder::EngineBuilder;
pub use diagnostic::{Diagnostic, Severity};
pub use engine::{Commit, Engine, LineCost, Usage};
pub use error::{EngineState, Error};
pub use pending::Pending;
pub use program::{Column, ColumnType, Compiler, Explain, Input, Program};
pub use snapshot::Snapshot;
pub use subscription::{Change, Changes, Subscription};
