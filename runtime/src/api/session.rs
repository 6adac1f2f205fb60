//! The life of an engine: its rendering, its commits and its subscribers.

use super::renumber::renumber;
use super::snapshot::check_size;
use super::staging::Staging;
use super::statistics;
use super::subscription::{self, News, Subscriber};
use super::{Commit, Diagnostic, EngineBuilder, EngineState, Error, Subscription};
use crate::cluster::{self, Ending, Identity};
use crate::compiled::Compiled;
use crate::grow::{Committed, Dataflow, Mode};
use crate::limits::{Gauges, Limit, Watchdog};
use crate::outcome::{Difference, Observation, Stop};
use crate::retract::{Edit, Partition, Retractable};
use crate::words::{Store, Word};
use hashbrown::HashSet;
use lamvee_compiler::Optimization;
use lamvee_compiler::optimize::{optimize, split_loaded};
use lamvee_compiler::source::{self, Span};
use lamvee_compiler::term::InputId;
use parking_lot::Mutex;
use std::hash::BuildHasher;
use std::sync::{Arc, OnceLock};

pub struct Session {
    pub settings: EngineBuilder,
    pub store: Arc<Store>,
    pub gauges: Arc<Gauges>,
    pub staging: Mutex<Staging>,
    /// The grow-only rendering, which starts at the first commit. It can be read while a commit runs.
    pub dataflow: OnceLock<Dataflow>,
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
        let (program, gauges) = (&settings.program.0, Arc::new(Gauges::new(settings.limits)));
        let store = Arc::new(Store::new(&program.terms.constants, &program.terms.order, settings.max_values));
        let retractable = settings.retractable.then(|| {
            store.link(&program.terms.constants);
            let partition = Partition::new(&program.terms, program.lowered.clone(), program.options);
            let widths = program.terms.inputs.iter().map(|input| input.columns.len()).collect();
            Retractable::start(partition, widths, Arc::clone(&store), Arc::clone(&gauges), settings.workers)
        });
        let subscribers = program.terms.outputs.iter().map(|_| Vec::new()).collect();
        let state = State {
            retractable: retractable.transpose()?,
            commits: 0,
            has_succeeded: false,
            subscribers,
            warned: HashSet::new(),
            ending: Ending::Done,
        };
        let (staging, state) = (Mutex::new(Staging::new(program.terms.inputs.len())), Mutex::new(state));
        Ok(Session { settings, store, gauges, staging, dataflow: OnceLock::new(), state, warnings: Mutex::default() })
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
            Some(retractable) => retractable.commit(edits, &mut Watchdog::new(&self.gauges), &mut warnings),
            None => self.grow(edits, &closed, &digests, &mut warnings),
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

    fn grow(
        &self,
        edits: Vec<Edit>,
        closed: &[bool],
        digests: &[u64],
        warnings: &mut Vec<(Span, String)>,
    ) -> Result<Committed, Stop> {
        let mut batches: Vec<_> = edits.into_iter().map(|edit| (edit.input, edit.words)).collect();
        if self.dataflow.get().is_none() {
            let dataflow = self.start_dataflow(&mut batches, digests)?;
            self.dataflow.get_or_init(|| dataflow);
        }
        // The inputs that hold a stream's first rows come after the program's own.
        let closed = [closed, &vec![true; closed.len()]].concat();
        self.dataflow.wait().commit(batches, &closed, &mut Watchdog::new(&self.gauges), warnings)
    }

    /// Plans for the rows of the first commit, and starts the workers.
    fn start_dataflow(&self, batches: &mut [(InputId, Vec<Word>)], digests: &[u64]) -> Result<Dataflow, Stop> {
        let (settings, program) = (&self.settings, &self.settings.program.0);
        // Where rows keep coming, or are watched as they come, no relation is ever finished for its readers.
        let options = if settings.batch && !settings.watched {
            program.options
        } else {
            program.options.without(Optimization::Stage)
        };
        let cluster = settings.cluster.as_ref().filter(|cluster| cluster.hosts.len() > 1);
        // The processes of a cluster see different shares, and must make the same plan.
        let (sees_all, mut lowered) = (settings.batch && cluster.is_none(), program.lowered.clone());
        if cluster.is_none() {
            statistics::note(&mut lowered, batches, sees_all);
        }
        optimize(&mut lowered, options);
        let splits = !settings.batch && program.options.has(Optimization::Stage);
        let twins = if splits { split_loaded(&mut lowered, program.terms.inputs.len()) } else { Vec::new() };
        let mut compiled = Compiled::optimized(lowered, options);
        if sees_all && options.has(Optimization::Renumber) {
            renumber(&compiled, &program.terms.inputs, batches, &self.store);
        }
        if cluster.is_none() {
            compiled.plan.least_grain = statistics::grain(&program.terms.inputs, batches, settings.workers);
        }
        for (input, twin) in twins {
            batches.iter_mut().filter(|(other, _)| *other == input).for_each(|(other, _)| *other = twin);
        }
        self.store.link(&program.terms.constants);
        let network = cluster.map(|cluster| {
            cluster::connect(cluster, self.identity(digests), settings.workers, &self.store, &self.gauges)
        });
        let mode = Mode {
            threads: settings.workers,
            // Between processes, a word's definition must come before its uses.
            scramble: settings.scramble.filter(|_| cluster.is_none()),
            changes: !settings.batch,
            profiling: settings.profiled,
            until_final: settings.until_final,
        };
        Ok(Dataflow::start(
            Arc::new(compiled),
            Arc::clone(&self.store),
            Arc::clone(&self.gauges),
            mode,
            network.transpose()?,
        )?)
    }

    fn identity(&self, digests: &[u64]) -> Identity {
        let (settings, program) = (&self.settings, &self.settings.program.0);
        let texts: Vec<&str> = program.sources.files.iter().map(|file| file.text.as_str()).collect();
        let inputs = program
            .terms
            .inputs
            .iter()
            .zip(digests)
            .map(|(input, &digest)| (format!("input `{}`", input.name), digest));
        let all = [
            ("program".to_owned(), digest(texts)),
            ("choice of options".to_owned(), digest((program.options, settings.watched, settings.profiled))),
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
        match (&state.retractable, self.dataflow.get()) {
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
        if let Some(dataflow) = self.dataflow.get() {
            dataflow.dismiss(&self.state.get_mut().ending);
        }
    }
}
