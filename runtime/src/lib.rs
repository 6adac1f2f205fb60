//! Lamvee runs λ∨: a functional language whose values only grow, with Datalog as a special case.
//!
//! Compile a [`Program`] once, start an [`Engine`], feed it rows, and be told what changed.
//!
//! ```
//! use lamvee::{Change, Program};
//!
//! let program = Program::compile(
//!     "input edge(src: int, dst: int)
//!      output path = edge \\/ { (x, z) | (x, y) in edge, (y, z) in path }",
//! )?;
//! let engine = program.engine().workers(2).retractable().start()?;
//! let paths = engine.subscribe::<(i64, i64)>("path")?;
//!
//! engine.insert("edge", [(1, 2), (2, 3)])?;
//! engine.commit()?;
//! assert_eq!(paths.try_iter().count(), 3);
//!
//! engine.remove("edge", [(2, 3)])?;
//! engine.commit()?;
//! assert_eq!(paths.try_iter().collect::<Vec<_>>(), [Change::Removed((1, 3)), Change::Removed((2, 3))]);
//! # Ok::<(), lamvee::Error>(())
//! ```

#![warn(missing_docs)]

// The floors, from the top. Each imports only from those below it, which `tests/engine/floors.rs` checks.
mod api;

mod why;

mod drive;

mod durable;
mod files;

mod grow;
mod retract;

mod cluster;

mod flow;
mod host;
mod machine;

mod value;

mod words;

mod base;

pub use api::{
    Absence, Analysis, Answer, Change, Changes, Commit, Compiler, Engine, EngineBuilder, Explain, Input, LineCost,
    Pending, Pinned, Program, Query, Snapshot, Subscription, Symbol, SymbolKind, Transaction, Usage, WordSize,
};
pub use base::limits::{Limit, Limits};
pub use base::{Diagnostic, EngineState, Error, Severity};
pub use cluster::Cluster;
pub use files::{Cells, Column, ColumnType, Directive, Format, Heading, Source};
pub use lamvee_compiler::Optimization;
pub use value::{FromValue, Items, Value};
pub use why::Derivation;
