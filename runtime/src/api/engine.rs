//! The handle of a running program.

use super::pending::Background;
use super::profile::{self, LineCost};
use super::session::Session;
use super::staging::Staging;
use super::{
    Absence, Answer, EngineBuilder, Explain, Pending, Pinned, Program, Query, Snapshot, Subscription, Transaction,
};
use crate::base::{Diagnostic, Error};
use crate::drive::Growing;
use crate::files::{Cells, Source};
use crate::flow::outcome::Observation;
use crate::value::{FromValue, Value};
use crate::why::Derivation;
use std::sync::Arc;

/// A running program. Clones are handles on the same engine, and can be used from any thread. Dropping the last one
/// cancels what is running and ends the engine's threads.
///
/// Rows wait until a commit, which takes all that any thread has given so far, unless they are in a [`Transaction`]. [`insert`](Self::insert),
/// [`remove`](Self::remove) and [`close`](Self::close) never wait for a running commit. The calls that do wait have
/// `_async` twins.
///
/// ```
/// let program = lamvee::Program::compile(
///     "input score(name: string, points: int)
///      output winners = { name | (name, points) in score, points >= 10 }",
/// )?;
/// let engine = program.engine().start()?;
/// engine.insert("score", [("ada", 12), ("bob", 7)])?;
/// engine.commit()?;
/// assert_eq!(engine.snapshot("winners")?.to::<Vec<String>>(), Some(vec!["ada".to_owned()]));
/// # Ok::<(), lamvee::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine(Arc<Handle>);

struct Handle {
    background: Background,
    askers: Background,
    session: Arc<Session>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.session.gauges.cancel();
    }
}

/// A commit that has succeeded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commit {
    /// How many commits came before it, failed ones included, and those of earlier engines on its state folder.
    pub number: u64,
}

/// What an engine holds now.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Usage {
    /// The facts of this process, intermediate ones included.
    pub facts: u64,
    /// The work of this process's workers so far, in no particular unit. It is counted, and so does not depend on the machine.
    pub work: u64,
    /// The resident memory of the whole process, in bytes.
    pub memory: u64,
    /// The limit on that memory, whether it was set or is the default.
    pub memory_limit: u64,
}

impl Engine {
    pub(super) fn start(settings: EngineBuilder) -> Result<Engine, Error> {
        Ok(Engine(Arc::new(Handle {
            background: Background::new(1),
            askers: Background::new(4),
            session: Arc::new(Session::new(settings)?),
        })))
    }

    pub(super) fn in_background<T: Send + 'static>(
        &self,
        call: impl FnOnce(&Session) -> Result<T, Error> + Send + 'static,
    ) -> Pending<T> {
        let session = Arc::clone(&self.0.session);
        self.0.background.run(move || call(&session))
    }

    pub(super) fn session(&self) -> &Session {
        &self.0.session
    }

    /// The program that it runs.
    pub fn program(&self) -> &Program {
        &self.session().settings.program
    }

    fn output(&self, name: &str) -> Result<usize, Error> {
        self.program().outputs().position(|output| output == name).ok_or_else(|| Error::UnknownOutput(name.to_owned()))
    }

    /// Adds rows to an input, at the next commit. A row is a tuple, or a scalar for one column. Inputs are sets, so a
    /// row that is there already changes nothing. If the input has a `key`, a row replaces the one with its key, or where the engine is
    /// not retractable is refused.
    ///
    /// # Errors
    /// [`Error::Row`], [`Error::Full`], [`Error::Closed`], [`Error::UnknownInput`], [`Error::Stopped`], or
    /// [`Error::Limit`] for rows that do not fit in memory. Then none of the rows is taken.
    pub fn insert(&self, input: &str, rows: impl IntoIterator<Item = impl Into<Value>>) -> Result<(), Error> {
        self.session().stage(&self.session().staging, input, true, &mut rows.into_iter().map(Into::into))
    }

    /// Like [`insert`](Self::insert), for rows that are at hand as columns, in the input's order. It is far quicker.
    ///
    /// # Errors
    /// As for [`insert`](Self::insert).
    pub fn insert_columns(&self, input: &str, columns: &[Cells<'_>]) -> Result<(), Error> {
        self.session().stage_columns(&self.session().staging, input, columns)
    }

    /// Takes rows from an input, at the next commit. A row that is not there changes nothing.
    ///
    /// # Errors
    /// [`Error::NotRetractable`], and those of [`insert`](Self::insert).
    pub fn remove(&self, input: &str, rows: impl IntoIterator<Item = impl Into<Value>>) -> Result<(), Error> {
        self.session().stage(&self.session().staging, input, false, &mut rows.into_iter().map(Into::into))
    }

    /// Takes the rows with these keys from an input that has a `key`, at the next commit. A key of several columns is a tuple, in
    /// the order in which they are listed.
    ///
    /// # Errors
    /// [`Error::Usage`] for an input without a key, and those of [`remove`](Self::remove).
    pub fn remove_keys(&self, input: &str, keys: impl IntoIterator<Item = impl Into<Value>>) -> Result<(), Error> {
        self.session().stage_keys(&self.session().staging, input, &mut keys.into_iter().map(Into::into))
    }

    /// Adds the rows of a file to an input, at the next commit. It blocks while it reads.
    ///
    /// # Errors
    /// [`Error::Io`], or [`Error::File`] with the place of the first bad row. Then none of the rows is taken.
    pub fn load(&self, input: &str, source: Source) -> Result<(), Error> {
        self.session().stage_file(&self.session().staging, input, source)
    }

    /// Promises that an input will change no more. From the next commit on, a `freeze` of it can answer.
    ///
    /// # Errors
    /// [`Error::UnknownInput`].
    pub fn close(&self, input: &str) -> Result<(), Error> {
        self.session().staging.lock().closing[self.session().input(input)?.0.index()] = true;
        Ok(())
    }

    /// Applies the waiting rows, and blocks until the outputs are up to date and the subscribers have their changes.
    ///
    /// # Errors
    /// [`Error::Top`] or [`Error::Limit`], each with the state that the engine is left in, [`Error::Stopped`], or
    /// [`Error::Folder`].
    pub fn commit(&self) -> Result<Commit, Error> {
        self.session().commit(&self.session().staging)
    }

    /// Like [`commit`](Self::commit), without blocking.
    pub fn commit_async(&self) -> Pending<Commit> {
        self.in_background(|session| session.commit(&session.staging))
    }

    /// Commits the transactions one after another, each with its own number and outcome. Small ones share one sync of the
    /// [state folder](EngineBuilder::state), as do those that several threads commit at once.
    pub fn commit_all(&self, transactions: impl IntoIterator<Item = Transaction>) -> Vec<Result<Commit, Error>> {
        let own = |Transaction { engine, staging }| Arc::ptr_eq(&engine.0, &self.0).then(|| staging.into_inner());
        self.session().commit_together(transactions.into_iter().map(own).collect())
    }

    /// Copies the last commit of the [state folder](EngineBuilder::state) to a new one, and gives its number. Commits and queries
    /// go on meanwhile. The copy is there whole or not at all.
    ///
    /// # Errors
    /// [`Error::Usage`] without a stored commit, or [`Error::Folder`], as when something is at that path. The engine goes on.
    pub fn backup(&self, folder: impl AsRef<std::path::Path>) -> Result<u64, Error> {
        let backup = self.session().state.lock().folder.as_ref().and_then(|own| own.backup());
        backup
            .ok_or_else(|| Error::Usage("a backup needs a state folder that has a commit".to_owned()))??
            .write(folder.as_ref())
    }

    /// Drops all that waits for the next commit, whichever thread has given it. A [`Transaction`] keeps its own.
    pub fn rollback(&self) {
        self.session().staging.lock().take();
    }

    /// Begins changes that are private until they are committed.
    pub fn transaction(&self) -> Transaction {
        Transaction { engine: self.clone(), staging: Staging::new(self.program().inputs().len()).into() }
    }

    /// Evaluates an expression over the last good commit of a retractable engine. It waits for a commit that is
    /// running, and later commits do not wait for it.
    ///
    /// # Errors
    /// [`Error::Compile`], [`Error::Top`], [`Error::Limit`] or [`Error::Strict`], which leave the engine as it was.
    /// [`Error::Usage`] for a value that cannot be given, or if no commit of a retractable engine has succeeded.
    pub fn query(&self, query: &Query) -> Result<Answer, Error> {
        self.session().query(query)
    }

    /// The first half of a [`query`](Self::query), which plans it and fixes the commit that it sees.
    ///
    /// # Errors
    /// [`Error::Compile`] or [`Error::Usage`], as there.
    pub fn pin(&self, query: &Query) -> Result<Pinned, Error> {
        Ok(Pinned { started: self.session().start_query(query)?, engine: self.clone() })
    }

    /// Like [`query`](Self::query), without blocking. Up to four run at a time.
    pub fn query_async(&self, query: Query) -> Pending<Answer> {
        let session = Arc::clone(&self.0.session);
        self.0.askers.run(move || session.query(&query))
    }

    /// Why an output has an element, or `None` if it has not. For an output that is no set, `element` is its value.
    /// [`Value::BotV`] fits anything, as a whole or as a part.
    ///
    /// A retractable engine answers for its last good commit. Before its first commit, any engine but a batch answers
    /// for the rows that are staged. The first question runs the program once more, and later ones search that run for as
    /// long as their answers still hold.
    ///
    /// ```
    /// let program = lamvee::Program::compile(
    ///     "input edge(src: int, dst: int)
    ///      output path = edge \\/ { (x, z) | (x, y) in edge, (y, z) in path }",
    /// )?;
    /// let engine = program.engine().retractable().start()?;
    /// engine.insert("edge", [(1, 2), (2, 3), (3, 4)])?;
    /// engine.commit()?;
    /// let derivation = engine.why("path", (1, 3))?.expect("there is such a path");
    /// assert_eq!(derivation.inputs().next(), Some(("edge", &[(1, 2).into(), (2, 3).into()][..])));
    /// # Ok::<(), lamvee::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::UnknownOutput`], [`Error::Usage`] for an engine that cannot be asked, or [`Error::Top`] or
    /// [`Error::Limit`], which leave the engine as it was.
    pub fn why(&self, output: &str, element: impl Into<Value>) -> Result<Option<Derivation>, Error> {
        self.session().why(self.output(output)?, &element.into())
    }

    /// Like [`why`](Self::why), for the value of any expression, such as a call. Each question runs what that needs once more.
    ///
    /// # Errors
    /// [`Error::Compile`], and those of [`why`](Self::why).
    pub fn why_query(&self, query: &Query, element: impl Into<Value>) -> Result<Option<Derivation>, Error> {
        self.session().why_query(query, &element.into())
    }

    /// Why an expression has not this element or value: how far each clause gets that could give it. It is for when
    /// [`why`](Self::why) has found nothing. With [`Value::BotV`], it asks why a set is empty, or why a test does not hold.
    ///
    /// ```
    /// use lamvee::{Program, Query};
    ///
    /// let engine = Program::compile("output even = { n | n in range 0 9, n % 2 == 0 }")?.engine().retractable().start()?;
    /// engine.commit()?;
    /// let text = engine.why_not(&Query::new("even"), 3)?.to_string();
    /// assert!(text.contains("n % 2 == 0") && text.contains("n = 3"));
    /// # Ok::<(), lamvee::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`query`](Self::query).
    pub fn why_not(&self, query: &Query, element: impl Into<Value>) -> Result<Absence, Error> {
        self.session().why_not(query, element.into())
    }

    /// How the result came to be `top`, or `None` if it is not. It speaks of the last commit, which has then failed, or
    /// before the first of the rows that are staged.
    ///
    /// # Errors
    /// As for [`why`](Self::why).
    pub fn why_top(&self) -> Result<Option<Derivation>, Error> {
        self.session().why_top()
    }

    /// Like [`why`](Self::why), without blocking.
    pub fn why_async(&self, output: &str, element: impl Into<Value>) -> Pending<Option<Derivation>> {
        let (session, output, element) = (Arc::clone(&self.0.session), self.output(output), element.into());
        self.0.askers.run(move || session.why(output?, &element))
    }

    /// The number of the commit that the [state folder](EngineBuilder::state) had when the engine started, if it had one.
    pub fn restored(&self) -> Option<u64> {
        self.session().restored
    }

    /// Whether the state folder had this input when the engine started, with or without rows. One that it had not is
    /// new, and should get its first rows before the first commit.
    pub fn is_restored(&self, input: &str) -> bool {
        let session = self.session();
        session.input(input).is_ok_and(|(id, _)| session.is_stored.get(id.index()) == Some(&true))
    }

    /// The number of this engine's last commit, even if that has failed. It waits for a commit that is running.
    pub fn last_commit(&self) -> Option<u64> {
        self.session().state.lock().last
    }

    /// An output after the last commit. It waits for a commit that is running.
    ///
    /// # Errors
    /// [`Error::UnknownOutput`], or [`Error::Limit`] for a value too large to spell out.
    pub fn snapshot(&self, output: &str) -> Result<Snapshot, Error> {
        self.session().snapshot(self.output(output)?)
    }

    /// Like [`snapshot`](Self::snapshot), without blocking.
    pub fn snapshot_async(&self, output: &str) -> Pending<Snapshot> {
        let output = self.output(output);
        self.in_background(move |session| session.snapshot(output?))
    }

    /// An output as it is now, even while a commit runs: a true lower bound of what it will be. For a retractable
    /// engine it is the same as [`snapshot`](Self::snapshot).
    ///
    /// # Errors
    /// As for [`snapshot`](Self::snapshot).
    pub fn observe(&self, output: &str) -> Result<Snapshot, Error> {
        let (session, output) = (self.session(), self.output(output)?);
        let observation = match session.growing.as_ref().map(Growing::dataflow) {
            Some(Some(dataflow)) => dataflow.observe(output)?,
            Some(None) => Observation::Bot,
            None => return session.snapshot(output),
        };
        Ok(Snapshot::new(observation, session.store(), session)?.of_output(output, session))
    }

    /// The number of elements of an output after the last commit, if it is a set. It is quicker than a snapshot.
    ///
    /// # Errors
    /// [`Error::UnknownOutput`].
    pub fn count(&self, output: &str) -> Result<Option<u64>, Error> {
        let (session, output) = (self.session(), self.output(output)?);
        let state = session.state.lock();
        match session.dataflow() {
            Some(dataflow) => dataflow.count(output),
            None => Ok(if let Observation::Set(rows) = session.committed(&state, output)? {
                Some(rows.len() as u64)
            } else {
                None
            }),
        }
    }

    /// Whether every output of a grow-only engine is data by now, so that only a `top` can still change the result.
    pub fn is_final(&self) -> bool {
        self.session().dataflow().is_some_and(|dataflow| dataflow.is_final().unwrap_or(false))
    }

    /// Follows an output. `T` is the type of its elements, such as `(i64, String)` or [`Value`].
    /// It waits for a commit that is running.
    ///
    /// # Errors
    /// [`Error::UnknownOutput`], [`Error::Stopped`], or [`Error::Usage`] for a batch.
    pub fn subscribe<T: FromValue>(&self, output: &str) -> Result<Subscription<T>, Error> {
        self.session().subscribe(self.output(output)?)
    }

    /// Like [`subscribe`](Self::subscribe), without blocking.
    pub fn subscribe_async<T: FromValue + 'static>(&self, output: &str) -> Pending<Subscription<T>> {
        let output = self.output(output);
        self.in_background(move |session| session.subscribe(output?))
    }

    /// Stops the engine for good. The running commit, or else the next, fails with [`Limit::Cancelled`](crate::Limit).
    pub fn cancel(&self) {
        self.session().gauges.cancel();
    }

    /// The warnings from rows, files and commits since the last call. Each place in the program warns once.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        std::mem::take(&mut self.session().warnings.lock())
    }

    /// The facts and the memory in use. It does not wait for a commit.
    pub fn usage(&self) -> Usage {
        let gauges = &self.session().gauges;
        Usage {
            facts: gauges.facts(),
            work: gauges.work(),
            memory: crate::base::limits::resident_bytes(),
            memory_limit: gauges.limits.memory_bytes(),
        }
    }

    /// The plan for the rows at hand, with its estimates. Before the first commit, that is the plan that the staged rows
    /// would give. After it, an engine that only grows sets the real sizes beside the estimates. The kind of engine
    /// decides which plan it is, and `what` only whether it is text or a drawing. It waits for a commit that is running.
    ///
    /// # Errors
    /// [`Error::Limit`], since a retractable engine runs its rows once to measure them, or [`Error::Cluster`].
    pub fn explain(&self, what: Explain) -> Result<String, Error> {
        self.session().explain(what)
    }

    /// What each line of source has cost so far, dearest first. It is empty unless the engine is
    /// [`profiled`](EngineBuilder::profiled).
    ///
    /// # Errors
    /// [`Error::Cluster`] if a process is gone.
    pub fn profile(&self) -> Result<Vec<LineCost>, Error> {
        let (session, unit) = (self.session(), &self.program().0.unit);
        let mut lines = Vec::new();
        if let Some(growing) = &session.growing {
            lines.extend(
                growing.earlier_phases.lock().iter().flat_map(|own| profile::lines(unit, &own.compiled, &own.costs)),
            );
        }
        if let Some((compiled, costs)) = session.dataflow().map(|dataflow| dataflow.costs()).transpose()? {
            lines.extend(profile::lines(unit, &compiled, &costs));
        }
        Ok(profile::ranked(lines))
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Engine").field(self.program()).finish()
    }
}
