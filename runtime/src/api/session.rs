//! The life of an engine: its rendering, its commits and its subscribers.

use super::shown::Shown;
use super::snapshot::check_size;
use super::staging::{Refusals, Staging};
use super::subscription::{self, News, Subscriber};
use super::why::LastRecord;
use super::{Commit, EngineBuilder, Explain, Snapshot, Subscription};
use crate::base::limits::{Gauges, Limit};
use crate::base::{Diagnostic, EngineState, Error};
use crate::cluster::{Ending, Identity};
use crate::drive::{Growing, Queries, Retractable, Setting};
use crate::durable::{Folder, Restored};
use crate::files::{Keys, conflict};
use crate::flow::Edit;
use crate::flow::outcome::{Committed, Difference, Observation, Stop};
use crate::grow::Dataflow;
use crate::words::{Store, Wrap};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::input::InputId;
use lamvee_compiler::source::{self, Sources, Span};
use lamvee_compiler::{Arrival, Unit};
use parking_lot::{Mutex, RwLock};
use std::hash::BuildHasher;
use std::sync::Arc;

/// Locks are taken in the order of these fields.
pub struct Session {
    pub settings: EngineBuilder,
    pub gauges: Arc<Gauges>,
    pub restored: Option<u64>,
    /// For each input, whether the state folder had it at the start. It is empty without a folder.
    pub is_stored: Vec<bool>,
    /// Unless the engine is retractable. It can be read while a commit runs.
    pub growing: Option<Growing>,
    /// Held for the whole of a commit.
    pub state: Mutex<State>,
    pub staging: Mutex<Staging>,
    pub refusals: Mutex<Refusals>,
    /// It changes only under the lock on `state`.
    store: RwLock<Arc<Store>>,
    /// The warnings that nobody has taken yet.
    pub warnings: Mutex<Vec<Diagnostic>>,
}

pub struct State {
    pub retractable: Option<Retractable>,
    pub queries: Queries,
    pub record: LastRecord,
    folder: Option<Folder>,
    /// The folder's rows, until the first commit.
    restored: Vec<Edit>,
    /// The numbers of this engine's last commit, and of the last good one if it is retractable.
    pub last: Option<u64>,
    pub last_good: Option<u64>,
    /// Where and why the last commit is `top`, if it is.
    top: Option<(Span, String)>,
    has_published: bool,
    shown: Vec<Shown>,
    subscribers: Vec<Vec<Subscriber>>,
    /// The places that have been warned of.
    warned: HashSet<Span>,
    has_told_wrap: bool,
    ending: Ending,
}

pub fn digest(content: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(content)
}

pub fn failure(stop: Stop, state: EngineState, sources: &Sources) -> Error {
    let at = |span: Span, message: String| Diagnostic::new(source::Diagnostic::error(span, message), sources);
    match stop {
        Stop::Top(span, message) => Error::Top { cause: at(span, format!("the result is `top`: {message}")), state },
        Stop::Limit(limit, span) => Error::Limit { place: span.map(|span| at(span, limit.to_string())), limit, state },
        Stop::Failed(error) => error,
    }
}

/// The keys of a state folder's rows, if the engine must know them. The program may have declared a key since those were stored.
fn stored_keys(settings: &EngineBuilder, edits: &[Edit], store: &Store) -> Result<HashMap<InputId, Keys>, Error> {
    let mut all = HashMap::<InputId, Keys>::new();
    for own in edits.chunk_by(|a, b| a.input == b.input) {
        let input = &settings.program.inputs()[own[0].input.index()];
        let mut batches = Vec::from_iter(own.iter().filter(|_| !input.key.is_empty()).map(|edit| edit.rows.clone()));
        let conflict = match settings.retractable {
            true => conflict(&batches, &input.columns, &input.key, store),
            false => all
                .entry(own[0].input)
                .or_default()
                .add(&Keys::default(), &mut batches, (&input.columns, &input.key), &[], store)
                .err(),
        };
        if let Some((_, why)) = conflict {
            return Err(Error::Folder(format!(
                "the stored rows of `{}` do not have its key: {why}. Nothing has been changed. To migrate, start without the \
                 key, and remove one of the two",
                input.name
            )));
        }
    }
    Ok(all)
}

impl Session {
    pub fn new(settings: EngineBuilder) -> Result<Session, Error> {
        let unit = Arc::clone(&settings.program.0.unit);
        let gauges = Arc::new(Gauges::new(settings.limits));
        let store = Store::new(unit.constants(), unit.order(), settings.max_values);
        let store = Arc::new(store.with_host(Some(Arc::clone(&settings.program.0.host.0))));
        let opened = settings.state.as_ref().map(|path| Folder::open(path, unit.inputs(), &store, &gauges));
        let (folder, restored) = opened.transpose()?.unzip();
        let Restored { commit: restored, edits, is_stored } = restored.unwrap_or_default();
        let staging = Mutex::new(Staging::new(unit.inputs().len()));
        let keys = stored_keys(&settings, &edits, &store)?;
        let refusals = Mutex::new(Refusals { closed: vec![false; unit.inputs().len()], is_stopped: false, keys });
        let subscribers = unit.outputs().map(|_| Vec::new()).collect();
        let shown = unit.outputs().map(|_| Shown::default()).collect();
        let setting = Setting {
            unit,
            store: Arc::clone(&store),
            gauges: Arc::clone(&gauges),
            threads: settings.workers,
            scramble: settings.scramble,
        };
        let state = Mutex::new(State {
            retractable: settings.retractable.then(|| Retractable::new(setting.clone())),
            queries: Queries::default(),
            record: None,
            folder,
            restored: edits,
            last: None,
            last_good: None,
            top: None,
            has_published: false,
            shown,
            subscribers,
            warned: HashSet::new(),
            has_told_wrap: false,
            ending: Ending::Done,
        });
        let arrival = match (settings.batch, settings.watched) {
            (false, _) => Arrival::Stream,
            (true, false) => Arrival::Batch,
            (true, true) => Arrival::Watched,
        };
        let growing = (!settings.retractable)
            .then(|| Growing::new(setting, arrival, settings.profiled, settings.until_final, settings.cluster.clone()));
        let (store, warnings) = (RwLock::new(store), Mutex::default());
        Ok(Session { settings, gauges, restored, is_stored, growing, state, staging, refusals, store, warnings })
    }

    pub fn store(&self) -> Arc<Store> {
        self.store.read().clone()
    }

    fn unit(&self) -> &Unit {
        &self.settings.program.0.unit
    }

    /// The workers of an engine that only grows, from its first commit on.
    pub fn dataflow(&self) -> Option<Arc<Dataflow>> {
        self.growing.as_ref()?.dataflow()
    }

    /// Takes what is staged, and gives it with the inputs that are now closed.
    fn admit(&self, staging: &Mutex<Staging>) -> Result<(Staging, Vec<bool>), Error> {
        let (mut staging, mut refusals) = (staging.lock(), self.refusals.lock());
        if refusals.is_stopped {
            return Err(Error::Stopped);
        }
        staging.inputs().try_for_each(|id| refusals.check(id, &self.settings.program.inputs()[id.index()]))?;
        // Another writer may have committed the same keys since.
        let (store, mut keys) = (self.store(), std::mem::take(&mut staging.keys));
        for (&id, own) in &mut keys {
            let Some(committed) = refusals.keys.get(&id) else { continue };
            let input = &self.settings.program.inputs()[id.index()];
            *own = Keys::default();
            for edit in staging.edits(&store).iter_mut().filter(|edit| edit.input == id) {
                let rows = std::slice::from_mut(&mut edit.rows);
                if let Err((row, message)) = own.add(committed, rows, (&input.columns, &input.key), &[], &store) {
                    staging.take();
                    return Err(Error::Row { input: input.name.clone(), row, message });
                }
            }
        }
        for (id, own) in keys {
            refusals.keys.entry(id).or_default().absorb(own);
        }
        for (closed, &closing) in refusals.closed.iter_mut().zip(&staging.closing) {
            *closed |= closing || self.settings.batch;
        }
        refusals.is_stopped = self.settings.batch;
        Ok((staging.take(), refusals.closed.clone()))
    }

    pub fn commit(&self, staging: &Mutex<Staging>) -> Result<Commit, Error> {
        let state = &mut *self.state.lock();
        let (mut staged, closed) = self.admit(staging)?;
        let edits = std::mem::take(staged.edits(&self.store()));
        let number = match (state.last, self.restored) {
            (Some(last), _) => last + 1,
            (None, Some(restored)) => restored + u64::from(!edits.is_empty()),
            (None, None) => 0,
        };
        state.last = Some(number);
        let empty = tracing::field::Empty;
        let span = tracing::info_span!("commit", number, facts = empty, rounds = empty).entered();

        let mut warnings = Vec::new();
        let outcome = self.apply(state, number, edits, (&closed, &staged.digests), &mut warnings);
        self.warn(state, warnings);
        self.tell_wrap(state);
        state.top = if let Err(Stop::Top(span, why)) = &outcome { Some((*span, why.clone())) } else { None };
        let outcome = outcome.and_then(|committed| self.check_sizes(committed)).map_err(|stop| self.fail(state, stop));
        let outcome = outcome.map(|committed| {
            span.record("facts", committed.facts).record("rounds", committed.rounds);
            self.publish(state, number, committed);
        });
        self.clear_store(state)?;
        outcome.map(|()| Commit { number })
    }

    /// The rows count on disk only once they have been computed with, so that a commit which passes a limit cannot keep
    /// the folder from starting again.
    fn apply(
        &self,
        state: &mut State,
        number: u64,
        mut edits: Vec<Edit>,
        (closed, digests): (&[bool], &[u64]),
        warnings: &mut Vec<(Span, String)>,
    ) -> Result<Committed, Stop> {
        if self.gauges.is_cancelled() {
            return Err(Stop::Limit(Limit::Cancelled, None));
        }
        let mut restored = std::mem::take(&mut state.restored);
        if let Some(retractable) = &mut state.retractable {
            [&mut restored, &mut edits].into_iter().try_for_each(|edits| retractable.take_in(edits))?;
        }
        let folder = state.folder.as_mut().filter(|folder| !folder.has(number));
        let written = folder
            .as_ref()
            .map(|folder| folder.write(number, (&restored, &edits), self.unit().inputs(), &self.store()));
        let written = written.transpose().inspect_err(|_| state.retractable.iter_mut().for_each(Retractable::reject));
        let written = folder.zip(written?);
        let finish = || written.map_or(Ok(()), |(folder, written)| folder.finish(written));
        edits.splice(..0, restored);

        let Some(retractable) = &mut state.retractable else {
            let growing = self.growing.as_ref().expect("an engine that is not retractable grows");
            let committed = growing.commit(edits, closed, || self.identity(digests), warnings)?;
            return Ok(finish().map(|()| committed)?);
        };
        let outcome = retractable.update(edits, warnings);
        if let Ok(_) | Err(Stop::Top(..)) = outcome {
            finish().inspect_err(|_| retractable.reject())?;
        }
        let committed = retractable.accept(outcome?)?;
        state.last_good = Some(number);
        Ok(committed)
    }

    fn publish(&self, state: &mut State, number: u64, committed: Committed) {
        let is_first = !std::mem::replace(&mut state.has_published, true);
        let store = self.store();
        let outputs = state.subscribers.iter_mut().zip(&mut state.shown);
        for ((subscribers, shown), mut differences) in outputs.zip(committed.differences) {
            differences.retain_mut(|difference| shown.admit(difference, &store));
            // A subscriber starts with no elements, so an output that starts as `{}` is no news.
            differences
                .retain(|step| !is_first || !matches!(step, Difference::Elements { added, .. } if added.len() == 0));
            let news = News { commit: number, is_snapshot: false, differences };
            subscription::publish(subscribers, news, &store, self.settings.max_queued_changes);
        }
    }

    /// Frees the values that a retractable engine no longer holds, if it is time to.
    pub fn clear_store(&self, state: &mut State) -> Result<(), Error> {
        // The workers of an engine that has stopped may be gone.
        let retractable =
            state.retractable.as_mut().filter(|_| state.last.is_some() && !self.refusals.lock().is_stopped);
        if let Some(store) = retractable.map(Retractable::clear_store).transpose()?.flatten() {
            state.queries.forget_words();
            *self.store.write() = store;
        }
        Ok(())
    }

    /// The plan that runs, or before the first commit the one that the staged rows would give.
    pub fn explain(&self, what: Explain) -> Result<String, Error> {
        let (program, state) = (&self.settings.program, self.state.lock());
        let edits = || match state.last {
            None => [&state.restored[..], self.staging.lock().edits(&self.store())].concat(),
            Some(_) => Vec::new(),
        };
        if let Some(retractable) = &state.retractable {
            let shown = retractable.with_plan(&edits(), |compiled| program.explanation(what, compiled, &[]));
            return shown.map_err(|stop| failure(stop, EngineState::Mendable, self.unit().sources()));
        }
        Ok(match self.dataflow() {
            Some(dataflow) => {
                self.earlier_phases(what) + &program.explanation(what, Some(&dataflow.compiled()), &dataflow.measure()?)
            }
            None => {
                program.explanation(what, self.growing.as_ref().map(|growing| growing.preview(&edits())).as_ref(), &[])
            }
        })
    }

    fn earlier_phases(&self, what: Explain) -> String {
        let mut text = String::new();
        for growing in self.growing.iter().filter(|_| what == Explain::Text) {
            for (record, number) in growing.earlier_phases.lock().iter().zip(1..) {
                text += &format!("phase {number}\n");
                // Writing to a string cannot fail.
                let _ = record.compiled.write_text(&mut text, self.unit(), &record.sizes);
                text.push('\n');
            }
        }
        text
    }

    fn identity(&self, digests: &[u64]) -> Identity {
        let (settings, unit) = (&self.settings, &self.settings.program.0.unit);
        let texts: Vec<&str> = unit.sources().files.iter().map(|file| file.text.as_str()).collect();
        let inputs =
            unit.inputs().iter().zip(digests).map(|(input, &digest)| (format!("input `{}`", input.name), digest));
        let all = [
            ("program".to_owned(), digest(texts)),
            (
                "choice of options".to_owned(),
                digest((unit.options(), unit.width(), settings.watched, settings.profiled)),
            ),
        ];
        all.into_iter().chain(inputs).map(|(name, digest)| (name, format!("digest {digest:016x}"))).collect()
    }

    fn check_sizes(&self, committed: Committed) -> Result<Committed, Stop> {
        for difference in committed.differences.iter().flatten() {
            let words = match difference {
                Difference::Elements { added, .. } => &added.words[..],
                Difference::Value(word) => word.as_slice(),
            };
            check_size(words, &self.store(), self.settings.limits.memory_bytes(), EngineState::Stopped)?;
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

    fn tell_wrap(&self, state: &mut State) {
        let store = self.store();
        let Some(Wrap { place, functor, arguments }) = store.wrap.get().filter(|_| !state.has_told_wrap) else {
            return;
        };
        let message = match arguments[..] {
            [a, b] => format!("`{}` of {a} and {b} does not fit 32 bits, and wraps around", functor.name()),
            _ => format!("the sum {} does not fit 32 bits, and wraps around", arguments[0]),
        };
        let help = "Soufflé's packages have 64 bits: give `--word-size 64`, or `--word-size 32` if this is meant";
        let warning =
            source::Diagnostic::warning(self.unit().linkage().places[usize::from(*place)], message).help(help);
        self.warnings.lock().push(self.settings.program.diagnostic(warning));
        state.has_told_wrap = true;
    }

    fn fail(&self, state: &mut State, stop: Stop) -> Error {
        let mendable = self.settings.retractable && matches!(stop, Stop::Top(..));
        let engine = if mendable { EngineState::Mendable } else { EngineState::Stopped };
        state.ending = Ending::of(&stop);
        if !mendable {
            self.refusals.lock().is_stopped = true;
            state.subscribers.iter_mut().for_each(Vec::clear);
        }
        failure(stop, engine, self.unit().sources())
    }

    /// The warning for an answer from the last good commit, if that is not the last.
    pub fn staleness(&self, state: &State) -> Option<Diagnostic> {
        let (good, last) = state.last_good.zip(state.last).filter(|(good, last)| good != last)?;
        let (span, fate) = match &state.top {
            Some((span, why)) => (*span, format!("is `top`: {why}")),
            None => (Span::default(), "has failed".to_owned()),
        };
        let message = format!("this answer is from commit {good}, since commit {last} {fate}");
        let help = "no change since that commit shows in it, not even a removal";
        Some(self.settings.program.diagnostic(source::Diagnostic::warning(span, message).help(help)))
    }

    /// A strict engine gives no answer that has warnings.
    pub fn tolerate(&self, warnings: Vec<Diagnostic>) -> Result<Vec<Diagnostic>, Error> {
        if self.settings.strict && !warnings.is_empty() { Err(Error::Strict(warnings)) } else { Ok(warnings) }
    }

    pub fn snapshot(&self, output: usize) -> Result<Snapshot, Error> {
        let state = self.state.lock();
        // Soufflé's files are written from words.
        if let Some(dataflow) = self.dataflow().filter(|_| !self.unit().is_souffle())
            && let Some(table) = dataflow.table(output)?
        {
            return Ok(Snapshot::of_table(table, self.store(), self).of_output(output, self));
        }
        let (observation, store) = (self.committed(&state, output)?, self.store());
        drop(state);
        Ok(Snapshot::new(observation, store, self)?.of_output(output, self))
    }

    /// The output after the last commit.
    pub fn committed(&self, state: &State, output: usize) -> Result<Observation, Error> {
        match (&state.retractable, self.dataflow()) {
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
        if self.refusals.lock().is_stopped {
            return Err(Error::Stopped);
        }
        let mut so_far = match self.committed(state, output)? {
            Observation::Bot => None,
            Observation::Value(word) => Some(Difference::Value(Some(word))),
            Observation::Set(added) => {
                Some(Difference::Elements { removed: crate::words::Rows::of_words(vec![]), added })
            }
        };
        if let Some(whole) = &mut so_far {
            Shown::default().admit(whole, &self.store());
        }
        let (subscriber, subscription) = subscription::channel(Arc::clone(&self.settings.program.0.headings[output]));
        let mut new = vec![subscriber];
        let news = News { commit: state.last.unwrap_or(0), is_snapshot: true, differences: Vec::from_iter(so_far) };
        subscription::publish(&mut new, news, &self.store(), usize::MAX);
        state.subscribers[output].append(&mut new);
        Ok(subscription)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(dataflow) = self.dataflow() {
            dataflow.dismiss(&self.state.get_mut().ending);
        }
    }
}
