//! Rows that one writer stages for a commit of its own.

use super::staging::Staging;
use super::{Commit, Engine, Pending};
use crate::base::Error;
use crate::files::{Cells, Source};
use crate::value::Value;
use parking_lot::Mutex;

/// Changes that nobody else can see or commit. [`Engine::transaction`] makes one, and dropping it takes them back.
///
/// Its commit applies all of them, in order, and nothing that others have staged.
///
/// ```
/// let program = lamvee::Program::compile("input owns(who: string, what: int) output owns")?;
/// let engine = program.engine().retractable().start()?;
/// engine.insert("owns", [("ada", 7)])?;
/// engine.commit()?;
///
/// let mut gift = engine.transaction();
/// gift.remove("owns", [("ada", 7)])?;
/// gift.insert("owns", [("bob", 7)])?;
/// gift.commit()?;
/// assert_eq!(engine.snapshot("owns")?.to_string(), r#"{("bob", 7)}"#);
/// # Ok::<(), lamvee::Error>(())
/// ```
#[must_use]
pub struct Transaction {
    pub(super) engine: Engine,
    pub(super) staging: Mutex<Staging>,
}

impl Transaction {
    /// Adds rows to an input.
    ///
    /// # Errors
    /// As for [`Engine::insert`]. The transaction then stays as it was.
    pub fn insert(&mut self, input: &str, rows: impl IntoIterator<Item = impl Into<Value>>) -> Result<(), Error> {
        self.engine.session().stage(&self.staging, input, true, &mut rows.into_iter().map(Into::into))
    }

    /// Adds rows that are at hand as columns.
    ///
    /// # Errors
    /// As for [`Engine::insert_columns`].
    pub fn insert_columns(&mut self, input: &str, columns: &[Cells<'_>]) -> Result<(), Error> {
        self.engine.session().stage_columns(&self.staging, input, columns)
    }

    /// Takes rows from an input.
    ///
    /// # Errors
    /// As for [`Engine::remove`].
    pub fn remove(&mut self, input: &str, rows: impl IntoIterator<Item = impl Into<Value>>) -> Result<(), Error> {
        self.engine.session().stage(&self.staging, input, false, &mut rows.into_iter().map(Into::into))
    }

    /// Takes the rows with these keys from an input.
    ///
    /// # Errors
    /// As for [`Engine::remove_keys`].
    pub fn remove_keys(&mut self, input: &str, keys: impl IntoIterator<Item = impl Into<Value>>) -> Result<(), Error> {
        self.engine.session().stage_keys(&self.staging, input, &mut keys.into_iter().map(Into::into))
    }

    /// Adds the rows of a file to an input.
    ///
    /// # Errors
    /// As for [`Engine::load`].
    pub fn load(&mut self, input: &str, source: Source) -> Result<(), Error> {
        self.engine.session().stage_file(&self.staging, input, source)
    }

    /// Applies the changes as one commit.
    ///
    /// # Errors
    /// As for [`Engine::commit`], or [`Error::Closed`] if an input has been closed since, and then nothing is applied.
    pub fn commit(self) -> Result<Commit, Error> {
        self.engine.session().commit_alone(self.staging.into_inner())
    }

    /// Like [`commit`](Self::commit), without blocking.
    pub fn commit_async(self) -> Pending<Commit> {
        let Transaction { engine, staging } = self;
        engine.in_background(move |session| session.commit_alone(staging.into_inner()))
    }
}

impl std::fmt::Debug for Transaction {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Transaction").field(&self.engine).finish()
    }
}
