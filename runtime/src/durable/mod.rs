//! The state folder: the inputs' rows after the last commit, on disk. docs/embedding.md has the format.
//!
//! Derived facts are not stored, so any program and any release can start from a folder. A commit is one transaction
//! of the database, in two phases. So after a crash the newest commit is known to be whole, and if its checksums fail,
//! that is damage, and never a reason to fall back in silence to the one before.
//!
//! A folder is first read through a [view](view) that takes no writes, so one that is refused stays as it is. All that
//! a changed program or a newer format asks of it is done with the engine's first commit.

mod backup;
mod directory;
mod folder;
mod layout;
mod restore;
mod rows;
mod trouble;
mod view;

pub use folder::{Folder, Unfinished};
pub use restore::Restored;
