//! The life of an engine: its state, its rendering and its subscribers.

use super::commit::Waiting;
use super::shown::Shown;
use super::staging::{Refusals, Staging};
use super::subscription::{self, News, Subscriber};
use super::why::LastRecord;
use super::{EngineBuilder, Explain, Snapshot, Subscription};
use crate::base::limits::Gauges;
use crate::base::{Diagnostic, EngineState, Error};
use crate::cluster::Ending;
use crate::drive::{Growing, Queries, Retractable, Setting};
use crate::durable::{Folder, Restored};
use crate::files::{Keys, conflict};
use crate::flow::Edit;
use crate::flow::outcome::{Difference, Observation, Stop};
use crate::grow::Dataflow;
use crate::words::Store;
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
    pub waiting: Mutex<Waiting>,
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
    pub folder: Option<Folder>,
    /// The folder's rows, until the first commit.
    pub restored: Vec<Edit>,
    /// The numbers of this engine's last commit, and of the last good one if it is retractable.
    pub last: Option<u64>,
    pub last_good: Option<u64>,
    /// Where and why the last commit is `top`, if it is.
    pub top: Option<(Span, String)>,
    pub has_published: bool,
    pub shown: Vec<Shown>,
    pub subscribers: Vec<Vec<Subscriber>>,
    /// The places that have been warned of.
    pub warned: HashSet<Span>,
    pub has_told_wrap: bool,
    pub ending: Ending,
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
        Ok(Session {
            settings,
            gauges,
            restored,
            is_stored,
            growing,
            state,
            waiting: Mutex::default(),
            staging,
            refusals,
            store,
            warnings,
        })
    }

    pub fn store(&self) -> Arc<Store> {
        self.store.read().clone()
    }

    pub fn unit(&self) -> &Unit {
        &self.settings.program.0.unit
    }

    /// The workers of an engine that only grows, from its first commit on.
    pub fn dataflow(&self) -> Option<Arc<Dataflow>> {
        self.growing.as_ref()?.dataflow()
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
