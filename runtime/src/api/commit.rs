//! A commit: from staged rows to the state folder, and to the subscribers.
//!
//! Transactions that wait together form a *group*. Each is a commit of its own, but the folder is synced once, after the last.
//! The engine's lock is held throughout, so nobody sees a commit before it is on disk.

use super::Commit;
use super::session::{Session, State, digest, failure};
use super::snapshot::check_size;
use super::staging::Staging;
use super::subscription::{self, News};
use crate::base::limits::Limit;
use crate::base::{Diagnostic, EngineState, Error};
use crate::cluster::{Ending, Identity};
use crate::drive::Retractable;
use crate::durable::Unfinished;
use crate::files::Keys;
use crate::flow::Edit;
use crate::flow::outcome::{Committed, Difference, Stop};
use crate::words::Wrap;
use lamvee_compiler::source::{self, Span};
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::mpsc::{Sender, channel};

/// Queries wait for a whole group, so it ends at so many transactions or rows.
const MAX_GROUP: usize = 32;
const MAX_GROUP_ROWS: usize = 4_096;
/// From so many words on, the folder is written while the engine computes.
const WORDS_WORTH_A_THREAD: usize = 4_096;

type Outcome = Result<Commit, Error>;

/// The transactions that wait for the engine, each with the way to its owner.
pub type Waiting = VecDeque<(Staging, Sender<Outcome>)>;

/// What one commit of a group takes from those before it.
struct Turn<'a> {
    number: u64,
    unfinished: &'a mut Option<Unfinished>,
    is_last: bool,
}

/// Whether a commit's rows stay, as they do after `top`.
fn stands<T>(outcome: &Result<T, Stop>, is_retractable: bool) -> bool {
    outcome.is_ok() || is_retractable && matches!(outcome, Err(Stop::Top(..)))
}

impl Session {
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

    pub fn commit(&self, staging: &Mutex<Staging>) -> Outcome {
        self.commit_group(&mut self.state.lock(), &[staging]).remove(0)
    }

    pub fn commit_alone(&self, staging: Staging) -> Outcome {
        self.commit_together(vec![Some(staging)]).remove(0)
    }

    /// Whoever gets the lock commits all that waits ahead of its own. `None` is a transaction of another engine.
    pub fn commit_together(&self, stagings: Vec<Option<Staging>>) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        let mut waiting = self.waiting.lock();
        for staging in stagings {
            let (sender, receiver) = channel();
            waiting.extend(staging.map(|staging| (staging, sender)));
            outcomes.push(receiver);
        }
        drop(waiting);
        let outcome = |receiver: std::sync::mpsc::Receiver<Outcome>| loop {
            let state = &mut *self.state.lock();
            match receiver.try_recv() {
                Ok(outcome) => return outcome,
                Err(std::sync::mpsc::TryRecvError::Empty) => self.commit_waiting(state),
                Err(_) => return Err(Error::Usage("this transaction is not of this engine".to_owned())),
            }
        };
        outcomes.into_iter().map(outcome).collect()
    }

    fn commit_waiting(&self, state: &mut State) {
        let (mut waiting, mut rows) = (self.waiting.lock(), 0);
        let fits = |(staging, _): &&(Staging, _)| {
            rows += staging.rows();
            state.folder.is_some() && rows <= MAX_GROUP_ROWS
        };
        let count = waiting.iter().take(MAX_GROUP).take_while(fits).count().max(1);
        let (stagings, owners): (Vec<_>, Vec<_>) =
            waiting.drain(..count).map(|(own, owner)| (Mutex::new(own), owner)).unzip();
        drop(waiting);
        for (owner, outcome) in owners.into_iter().zip(self.commit_group(state, &Vec::from_iter(&stagings))) {
            // Its owner waits for it.
            let _ = owner.send(outcome);
        }
    }

    fn commit_group(&self, state: &mut State, stagings: &[&Mutex<Staging>]) -> Vec<Outcome> {
        let (mut unfinished, mut computed) = (None, Vec::new());
        for (at, staging) in stagings.iter().enumerate() {
            let own = self.compute(state, staging, &mut unfinished, at + 1 == stagings.len());
            if own.as_ref().is_ok_and(|(_, outcome)| !stands(outcome, self.settings.retractable)) {
                self.refusals.lock().is_stopped = true;
            }
            computed.push(own);
        }
        // The last one may have been refused.
        let synced = state.folder.as_mut().zip(unfinished).map_or(Ok(()), |(folder, own)| folder.finish(own));
        let trouble = computed.iter().flatten().find_map(|(_, own)| {
            if let Err(Stop::Failed(Error::Folder(why))) = own { Some(why.clone()) } else { None }
        });
        let trouble = synced.err().map(|error| error.to_string()).or(trouble);
        let mut outcomes = Vec::new();
        for own in computed {
            outcomes.push(own.and_then(|(number, outcome)| {
                let outcome = trouble.clone().map_or(outcome, |why| Err(Error::Folder(why).into()));
                let committed = outcome.map_err(|stop| self.fail(state, stop))?;
                self.publish(state, number, committed);
                Ok(Commit { number })
            }));
        }
        if let (Err(error), Some(last)) = (self.clear_store(state), outcomes.last_mut()) {
            *last = Err(error);
        }
        outcomes
    }

    /// The outer error refuses the commit, which then has no number.
    fn compute(
        &self,
        state: &mut State,
        staging: &Mutex<Staging>,
        unfinished: &mut Option<Unfinished>,
        is_last: bool,
    ) -> Result<(u64, Result<Committed, Stop>), Error> {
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
        let outcome =
            self.apply(state, Turn { number, unfinished, is_last }, edits, (&closed, &staged.digests), &mut warnings);
        self.warn(state, warnings);
        self.tell_wrap(state);
        state.top = if let Err(Stop::Top(span, why)) = &outcome { Some((*span, why.clone())) } else { None };
        let outcome =
            outcome.inspect(|committed| _ = span.record("facts", committed.facts).record("rounds", committed.rounds));
        Ok((number, outcome.and_then(|committed| self.check_sizes(committed))))
    }

    /// The rows count on disk only once they have been computed with, so that a commit which passes a limit cannot keep
    /// the folder from starting again.
    fn apply(
        &self,
        state: &mut State,
        Turn { number, unfinished, is_last }: Turn<'_>,
        mut edits: Vec<Edit>,
        (closed, digests): (&[bool], &[u64]),
        warnings: &mut Vec<(Span, String)>,
    ) -> Result<Committed, Stop> {
        if self.gauges.is_cancelled() {
            return Err(Stop::Limit(Limit::Cancelled, None));
        }
        let (mut restored, State { retractable, folder, .. }) = (std::mem::take(&mut state.restored), &mut *state);
        if let Some(retractable) = retractable {
            [&mut restored, &mut edits].into_iter().try_for_each(|edits| retractable.take_in(edits))?;
        }
        let folder = folder.as_mut().filter(|folder| !folder.has(number));
        let outdated = if folder.as_ref().is_some_and(|own| own.is_outdated()) { restored.clone() } else { Vec::new() };
        let (stored, store) = (if folder.is_some() { edits.clone() } else { Vec::new() }, self.store());
        let write = |earlier| {
            folder.as_ref().map(|own| own.write(earlier, number, (&outdated, &stored), self.unit().inputs(), &store))
        };
        edits.splice(..0, restored);

        let is_large = stored.iter().map(|edit| edit.rows.words.len()).sum::<usize>() >= WORDS_WORTH_A_THREAD;
        let (outcome, written) = std::thread::scope(|scope| {
            let writer = (is_large && unfinished.is_none()).then(|| scope.spawn(|| write(None)));
            let outcome = match (&mut *retractable, &self.growing) {
                (Some(retractable), _) => retractable.update(edits, warnings),
                (_, growing) => {
                    let growing = growing.as_ref().expect("an engine that is not retractable grows");
                    growing.commit(edits, closed, || self.identity(digests), warnings)
                }
            };
            let early = writer.map(|own| own.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            let written =
                stands(&outcome, self.settings.retractable).then(|| early.unwrap_or_else(|| write(unfinished.take())));
            (outcome, written.flatten())
        });
        if let Some((folder, written)) = folder.zip(written) {
            let stored = written.map(|own| *unfinished = Some(own));
            let stored = stored.and_then(|()| unfinished.take_if(|_| is_last).map_or(Ok(()), |own| folder.finish(own)));
            stored.inspect_err(|_| retractable.iter_mut().for_each(Retractable::reject))?;
        }
        let Some(retractable) = retractable else { return outcome };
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
}
