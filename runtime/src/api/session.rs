//! The life of an engine: its rendering, its commits and its subscribers.

use super::snapshot::check_size;
use super::staging::Staging;
use super::subscription::{self, News, Subscriber};
use super::{Commit, EngineBuilder, Explain, Subscription};
use crate::base::limits::{Gauges, Limit};
use crate::base::{Diagnostic, EngineState, Error};
use crate::cluster::{Ending, Identity};
use crate::drive::{Growing, Retractable, Setting};
use crate::flow::outcome::{Committed, Difference, Observation, Stop};
use crate::words::Store;
use hashbrown::HashSet;
use lamvee_compiler::Arrival;
use lamvee_compiler::source::{self, Span};
use parking_lot::Mutex;
use std::hash::BuildHasher;
use std::sync::Arc;

pub struct Session {
    pub settings: EngineBuilder,
    pub store: Arc<Store>,
    pub gauges: Arc<Gauges>,
    pub staging: Mutex<Staging>,
    /// Unless the engine is retractable. It can be read while a commit runs.
    pub growing: Growing,
    /// Held for the whole of a commit.
    pub state: Mutex<State>,
    /// The warnings that nobody has taken yet.
    pub warnings: Mutex<Vec<Diagnostic>>,
}

pub struct State {
    retractable: Option<Retractable>,
    commits: u64,
    has_succeeded: bool,
    subscribers: Vec<Vec<Subscriber>>,
    /// The places that have been warned of.
    warned: HashSet<Span>,
    ending: Ending,
}

pub fn digest(content: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(content)
}

impl Session {
    pub fn new(settings: EngineBuilder) -> Result<Session, Error> {
        let unit = Arc::clone(&settings.program.0.unit);
        let gauges = Arc::new(Gauges::new(settings.limits));
        let store = Arc::new(Store::new(unit.constants(), unit.order(), settings.max_values));
        let staging = Mutex::new(Staging::new(unit.inputs().len()));
        let subscribers = unit.outputs().map(|_| Vec::new()).collect();
        let setting = Setting {
            unit,
            store: Arc::clone(&store),
            gauges: Arc::clone(&gauges),
            threads: settings.workers,
            scramble: settings.scramble,
        };
        let state = Mutex::new(State {
            retractable: settings.retractable.then(|| Retractable::new(setting.clone())),
            commits: 0,
            has_succeeded: false,
            subscribers,
            warned: HashSet::new(),
            ending: Ending::Done,
        });
        let arrival = match (settings.batch, settings.watched) {
            (false, _) => Arrival::Stream,
            (true, false) => Arrival::Batch,
            (true, true) => Arrival::Watched,
        };
        let growing = Growing::new(setting, arrival, settings.profiled, settings.until_final, settings.cluster.clone());
        Ok(Session { settings, store, gauges, staging, growing, state, warnings: Mutex::default() })
    }

    pub fn commit(&self) -> Result<Commit, Error> {
        let state = &mut *self.state.lock();
        let (edits, closed, digests) = {
            let mut staging = self.staging.lock();
            if staging.is_stopped {
                return Err(Error::Stopped);
            }
            if self.settings.batch {
                staging.closed.fill(true);
                staging.is_stopped = true;
            }
            staging.rows = 0;
            (std::mem::take(&mut staging.edits), staging.closed.clone(), staging.digests.clone())
        };
        let (number, empty) = (state.commits, tracing::field::Empty);
        let span = tracing::info_span!("commit", number, facts = empty, rounds = empty).entered();
        state.commits += 1;
        let mut warnings = Vec::new();
        let outcome = match &mut state.retractable {
            _ if self.gauges.is_cancelled() => Err(Stop::Limit(Limit::Cancelled, None)),
            Some(retractable) => retractable.commit(edits, &mut warnings),
            None => self.growing.commit(edits, &closed, || self.identity(&digests), &mut warnings),
        };
        self.warn(state, warnings);
        let committed =
            outcome.and_then(|committed| self.check_sizes(committed)).map_err(|stop| self.fail(state, stop))?;
        span.record("facts", committed.facts).record("rounds", committed.rounds);
        let is_first = !std::mem::replace(&mut state.has_succeeded, true);
        for (subscribers, mut differences) in state.subscribers.iter_mut().zip(committed.differences) {
            // A subscriber starts with no elements, so an output that starts as `{}` is no news.
            differences
                .retain(|step| !is_first || !matches!(step, Difference::Elements { added, .. } if added.len() == 0));
            let news = News { commit: number, is_snapshot: false, differences };
            subscription::publish(subscribers, news, &self.store, self.settings.max_queued_changes);
        }
        Ok(Commit { number })
    }

    /// The plan that runs, or before the first commit the one that the staged rows would give.
    pub fn explain(&self, what: Explain) -> Result<String, Error> {
        let (program, state) = (&self.settings.program, self.state.lock());
        let edits = || if state.commits == 0 { self.staging.lock().edits.clone() } else { Vec::new() };
        if let Some(retractable) = &state.retractable {
            let shown = retractable.with_plan(&edits(), |compiled| program.explanation(what, compiled, &[]));
            return shown.map_err(|stop| self.error(stop, EngineState::Mendable));
        }
        Ok(match self.growing.dataflow() {
            Some(dataflow) => program.explanation(what, Some(dataflow.compiled()), &dataflow.measure()?),
            None => program.explanation(what, Some(&self.growing.preview(&edits())), &[]),
        })
    }

    fn identity(&self, digests: &[u64]) -> Identity {
        let (settings, unit) = (&self.settings, &self.settings.program.0.unit);
        let texts: Vec<&str> = unit.sources().files.iter().map(|file| file.text.as_str()).collect();
        let inputs =
            unit.inputs().iter().zip(digests).map(|(input, &digest)| (format!("input `{}`", input.name), digest));
        let all = [
            ("program".to_owned(), digest(texts)),
            ("choice of options".to_owned(), digest((unit.options(), settings.watched, settings.profiled))),
        ];
        all.into_iter().chain(inputs).map(|(name, digest)| (name, format!("digest {digest:016x}"))).collect()
    }

    fn check_sizes(&self, committed: Committed) -> Result<Committed, Stop> {
        for difference in committed.differences.iter().flatten() {
            let words = match difference {
                Difference::Elements { added, .. } => &added.words[..],
                Difference::Value(word) => word.as_slice(),
            };
            check_size(words, &self.store, self.settings.limits.memory_bytes(), EngineState::Stopped)?;
        }
        Ok(committed)
    }

    fn warn(&self, state: &mut State, mut warnings: Vec<(Span, String)>) {
        let program = &self.settings.program;
        let place = |found: &Diagnostic| (found.file().to_owned(), found.line(), found.column());
        warnings.sort();
        let new = warnings.into_iter().filter(|(span, _)| state.warned.insert(*span));
        let located = new.map(|(span, message)| {
            program
                .diagnostic(source::Diagnostic::warning(span, message).help("so it is `bot` here, and gives nothing"))
        });
        self.warnings
            .lock()
            .extend(located.filter(|warning| !program.warnings().iter().any(|known| place(known) == place(warning))));
    }

    fn fail(&self, state: &mut State, stop: Stop) -> Error {
        let mendable = self.settings.retractable && matches!(stop, Stop::Top(..));
        let engine = if mendable { EngineState::Mendable } else { EngineState::Stopped };
        state.ending = Ending::of(&stop);
        if !mendable {
            self.staging.lock().is_stopped = true;
            state.subscribers.iter_mut().for_each(Vec::clear);
        }
        self.error(stop, engine)
    }

    fn error(&self, stop: Stop, engine: EngineState) -> Error {
        let at =
            |span: Span, message: String| self.settings.program.diagnostic(source::Diagnostic::error(span, message));
        match stop {
            Stop::Top(span, message) => {
                Error::Top { cause: at(span, format!("the result is `top`: {message}")), state: engine }
            }
            Stop::Limit(limit, span) => {
                Error::Limit { place: span.map(|span| at(span, limit.to_string())), limit, state: engine }
            }
            Stop::Failed(error) => error,
        }
    }

    /// The output after the last commit.
    pub fn committed(&self, state: &State, output: usize) -> Result<Observation, Error> {
        match (&state.retractable, self.growing.dataflow()) {
            (Some(retractable), _) => Ok(retractable.observe(output)),
            (_, Some(dataflow)) => dataflow.observe(output),
            _ => Ok(Observation::Bot),
        }
    }

    pub fn subscribe<T>(&self, output: usize) -> Result<Subscription<T>, Error> {
        if self.settings.batch {
            return Err(Error::Usage("a batch has no subscriptions: take a snapshot after its commit".to_owned()));
        }
        let state = &mut *self.state.lock();
        if self.staging.lock().is_stopped {
            return Err(Error::Stopped);
        }
        let so_far = match self.committed(state, output)? {
            Observation::Bot => None,
            Observation::Value(word) => Some(Difference::Value(Some(word))),
            Observation::Set(added) => {
                Some(Difference::Elements { removed: crate::words::Rows::of_words(vec![]), added })
            }
        };
        let (subscriber, subscription) = subscription::channel(&self.store);
        let mut new = vec![subscriber];
        let news =
            News { commit: state.commits.saturating_sub(1), is_snapshot: true, differences: Vec::from_iter(so_far) };
        subscription::publish(&mut new, news, &self.store, usize::MAX);
        state.subscribers[output].append(&mut new);
        Ok(subscription)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(dataflow) = self.growing.dataflow() {
            dataflow.dismiss(&self.state.get_mut().ending);
        }
    }
}
