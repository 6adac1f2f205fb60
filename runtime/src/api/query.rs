//! Expressions that are asked of a live engine.

use super::program::located;
use super::session::{Session, failure};
use super::{Engine, Snapshot};
use crate::base::limits::{Gauges, Limits};
use crate::base::{Diagnostic, EngineState, Error};
use crate::drive::{Argument, Ready, WORTH_SHARING};
use crate::value::Value;
use crate::words::Store;
use lamvee_compiler::source;
use std::sync::Arc;

/// An expression for [`Engine::query`](crate::Engine::query), in the scope of the engine's program.
///
/// ```
/// use lamvee::{Program, Query};
///
/// let program = Program::compile(
///     "input edge(src: int, dst: int)
///      def reaches x = {x} \\/ for (x, y) in edge -> reaches y",
/// )?;
/// let engine = program.engine().retractable().start()?;
/// engine.insert("edge", [(1, 2), (2, 3)])?;
/// engine.commit()?;
/// let answer = engine.query(&Query::new("reaches start").with("start", 2))?;
/// assert_eq!(answer.value.to::<Vec<i64>>(), Some(vec![2, 3]));
/// # Ok::<(), lamvee::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Query {
    pub(super) expression: String,
    pub(super) values: Vec<(String, Value)>,
    pub(super) limits: Limits,
}

/// What a [`Query`] has found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The value of the expression.
    pub value: Snapshot,
    /// The number of the commit that it has seen, which is the last good one.
    pub as_of: u64,
    /// Why the value may not be the one that was meant: a name of [`Query::with`] is unused, something has met the
    /// wrong kind of value, or the last commit is `top`, so that an older one has answered.
    pub warnings: Vec<Diagnostic>,
}

impl Query {
    /// The first query with this text, and with values of these types, is planned. The next ones use that plan.
    pub fn new(expression: impl Into<String>) -> Query {
        Query { expression: expression.into(), values: Vec::new(), limits: Limits::default() }
    }

    /// Binds a name as a local variable of the expression, so a pattern that repeats the name compares with the value.
    ///
    /// A record is frozen. A set inside another value must be [`Value::Frozen`].
    pub fn with(mut self, name: impl Into<String>, value: impl Into<Value>) -> Query {
        let name = name.into();
        self.values.retain(|(other, _)| *other != name);
        self.values.push((name, value.into()));
        self
    }

    /// Its own limits. Those that are not set are the engine's, and the time is 10 seconds if neither has one. It never
    /// takes more than half of the memory that the engine has left.
    pub fn limits(self, limits: Limits) -> Query {
        Query { limits, ..self }
    }
}

/// A query that has its commit, and has not run yet. [`Engine::pin`] makes one.
#[must_use]
pub struct Pinned {
    pub(super) engine: Engine,
    pub(super) started: Started,
}

impl Pinned {
    /// Evaluates it, on this thread.
    ///
    /// # Errors
    /// As for [`Engine::query`].
    pub fn run(self) -> Result<Answer, Error> {
        self.engine.session().finish_query(self.started)
    }
}

pub(super) struct Started {
    ready: Ready,
    limits: Limits,
    as_of: u64,
    staleness: Option<Diagnostic>,
}

impl Query {
    /// In the order of their names.
    pub(super) fn arguments(&self, store: &Store) -> Result<Vec<Argument>, Error> {
        let mut arguments = Vec::new();
        for (name, value) in &self.values {
            let wrong = |why: String| Error::Usage(format!("the value for `{name}` is wrong: {why}"));
            let (given, words) = store.given(value).map_err(wrong)?;
            arguments.push(Argument { name: name.clone(), given, words, has_bounds: value.has_bound() });
        }
        arguments.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(arguments)
    }
}

impl Session {
    pub(super) fn start_query(&self, query: &Query) -> Result<Started, Error> {
        let state = &mut *self.state.lock();
        let usage = |message: &str| Error::Usage(message.to_owned());
        let engine = state.retractable.as_mut().ok_or_else(|| usage("a query needs a retractable engine"))?;
        let as_of = state.last_good.ok_or_else(|| usage("a query needs a commit that has succeeded"))?;
        let arguments = query.arguments(&engine.setting().store)?;
        let ready = state.queries.ready(engine, &query.expression, arguments);
        let ready = ready.map_err(|(found, sources)| Error::Compile(located(found, &sources)))?;
        Ok(Started { ready, limits: query.limits, as_of, staleness: self.staleness(state) })
    }

    pub fn query(&self, query: &Query) -> Result<Answer, Error> {
        let started = self.start_query(query).inspect_err(|_| _ = self.tidy())?;
        self.finish_query(started)
    }

    fn finish_query(&self, started: Started) -> Result<Answer, Error> {
        let _span = tracing::info_span!("query").entered();
        let answer = self.answer(started);
        self.tidy()?;
        answer.and_then(|answer| Ok(Answer { warnings: self.tolerate(answer.warnings)?, ..answer }))
    }

    /// A commit that is running will see to this itself.
    fn tidy(&self) -> Result<(), Error> {
        self.state.try_lock().map_or(Ok(()), |mut state| self.clear_store(&mut state))
    }

    /// Has the engine maintain what a query has found dear to compute.
    fn share(&self, query: &lamvee_compiler::Unit, work: u64) {
        let begin = || self.state.lock().retractable.as_mut()?.share(query, work);
        while let Some(load) = begin() {
            let loaded = load.run();
            self.state.lock().retractable.as_mut().expect("it has begun the load").shared.finish(loaded);
        }
    }

    pub(super) fn answer(&self, Started { ready, limits, as_of, staleness }: Started) -> Result<Answer, Error> {
        let (unit, store, mut found) = (ready.unit.clone(), ready.store.clone(), Vec::new());
        let gauges = Arc::new(Gauges::new(limits.for_query(self.settings.limits)));
        let observation = ready.run(Arc::clone(&gauges), &mut found, &mut || self.gauges.is_cancelled());
        let observation = observation.map_err(|stop| failure(stop, EngineState::Unchanged, unit.sources()))?;
        if gauges.work() >= WORTH_SHARING {
            self.share(&unit, gauges.work());
        }

        // What the program warns of anyway is no news, unless this run has met it.
        let known = self.settings.program.0.unit.warnings();
        let is_new = |found: &&source::Diagnostic| known.iter().all(|other| other.span != found.span);
        let mut warnings: Vec<_> = unit.warnings().iter().filter(is_new).cloned().collect();
        found.retain(|(span, _)| warnings.iter().all(|told| told.span != *span));
        warnings.extend(found.into_iter().map(|(span, message)| source::Diagnostic::warning(span, message)));
        let warnings = staleness.into_iter().chain(located(warnings, unit.sources())).collect();
        Ok(Answer { warnings, value: Snapshot::new(observation, store, self)?, as_of })
    }
}
