//! The embedding API.

mod absence;
mod analysis;
mod builder;
mod commit;
mod compiler;
mod engine;
mod pending;
mod profile;
mod program;
mod query;
mod session;
mod shown;
mod snapshot;
mod staging;
mod subscription;
mod transaction;
mod why;
mod why_not;

pub use absence::Absence;
pub use analysis::{Analysis, Symbol, SymbolKind};
pub use builder::EngineBuilder;
pub use compiler::{Compiler, WordSize};
pub use engine::{Commit, Engine, Usage};
pub use pending::Pending;
pub use profile::LineCost;
pub use program::{Explain, Input, Program};
pub use query::{Answer, Pinned, Query};
pub use snapshot::Snapshot;
pub use subscription::{Change, Changes, Subscription};
pub use transaction::Transaction;
