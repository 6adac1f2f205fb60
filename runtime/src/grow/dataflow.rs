//! The host's side of the grow-only rendering: it starts the workers, commits, and reads.

use super::messages::{Answer, Command, Event, Note, Share, Wanted};
use super::operators::executor::NodeCost;
use super::reading::journal::Journals;
use super::reading::measure::Sample;
use super::tables::loan::Loans;
use super::turns::worker::{self, Shared};
use crate::base::limits::{Gauges, Limit, POLL, Watchdog};
use crate::base::{EngineState, Error};
use crate::cluster::{Ending, Membership};
use crate::flow::Edit;
use crate::flow::mirror::{Mirror, RowChanges};
use crate::flow::outcome::{Committed, Difference, Observation, Reported, Stop, judge, rows_are_elements, store_limit};
use crate::flow::review::History;
use crate::flow::threads::{Workers, local_network};
use crate::value::Table;
use crate::words::{Chunk, Store, Word, is_data};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Estimate, Merge, OutputForm, Relation};
use lamvee_compiler::plan::{Revision, Value};
use lamvee_compiler::source::Span;
use lamvee_compiler::{Compiled, Unit};
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

/// How long a process that has lost another waits for the first to say how the run has ended.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Default)]
pub struct Mode {
    /// The workers of each process.
    pub threads: usize,
    /// The seed from which messages are delayed and reordered, in tests.
    pub scramble: Option<u64>,
    /// Whether commits tell how the outputs changed.
    pub changes: bool,
    pub profiling: bool,
    /// Whether a commit ends as soon as every output is data.
    pub until_final: bool,
    /// Whether nobody will ask what size a table had, once it is freed.
    pub forgets_sizes: bool,
}

pub struct Dataflow {
    workers: Workers<Command>,
    unit: Arc<Unit>,
    shared: Arc<Shared>,
    mode: Mode,
    cluster: Option<Membership>,
    committer: Mutex<Committer>,
    /// The channel of answers, and the last ticket.
    reader: Mutex<(Receiver<Event>, u64)>,
}

struct Committer {
    events: Receiver<Event>,
    reports: Vec<Reported>,
    /// One for each output, if changes are told.
    mirrors: Vec<Mirror>,
    /// For each output whose rows end in a bound, the last that each key has had.
    bounds: Vec<HashMap<SmallVec<[Word; 4]>, Word>>,
    histories: HashMap<u32, History>,
}

impl Dataflow {
    pub fn start(
        (unit, compiled): (Arc<Unit>, Arc<Compiled>),
        (store, loans): (Arc<Store>, Box<Loans>),
        gauges: Arc<Gauges>,
        mode: Mode,
        cluster: Option<(Membership, crate::flow::threads::Network)>,
    ) -> Result<Dataflow, Error> {
        let ((events, event_receiver), (answers, answer_receiver)) = (channel(), channel());
        let followed = if mode.changes { compiled.ir.outputs.len() } else { 0 };
        let (mirrors, bounds) = (vec![Mirror::UNSEEN; followed], vec![HashMap::new(); followed]);
        let halted = AtomicBool::new(false);
        let backlogs = compiled.plan.groups.iter().map(|_| Default::default()).collect();
        let shared = Arc::new(Shared {
            revised: Mutex::new((Arc::clone(&compiled), Revision::default())),
            compiled,
            store,
            loans,
            gauges,
            halted,
            backlogs,
            stakes: Default::default(),
            mode,
            events,
            answers,
        });
        let (cluster, network) = match cluster {
            Some((membership, network)) => (Some(membership), network),
            None => (None, local_network(mode.threads)?),
        };
        let for_workers = Arc::clone(&shared);
        let workers = Workers::start(network, move |worker, commands| worker::run(worker, &for_workers, commands))?;
        let committer = Mutex::new(Committer {
            events: event_receiver,
            reports: vec![],
            mirrors,
            bounds,
            histories: HashMap::new(),
        });
        Ok(Dataflow { workers, unit, shared, mode, cluster, committer, reader: Mutex::new((answer_receiver, 0)) })
    }

    fn processes(&self) -> usize {
        self.cluster.as_ref().map_or(1, |cluster| cluster.hosts.len())
    }

    fn check(&self) -> Result<(), Error> {
        self.workers.check()?;
        self.cluster.as_ref().map_or(Ok(()), Membership::check)
    }

    /// Adds the rows, and runs until nothing more follows. After a [`Stop`] the workers only answer reads.
    /// `gives_up` is asked now and then, and can cancel the commit.
    pub fn commit(
        &self,
        edits: Vec<Edit>,
        closed: &[bool],
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
        gives_up: &mut dyn FnMut() -> bool,
    ) -> Result<Committed, Stop> {
        let committer = &mut *self.committer.lock();
        let mut shares = vec![Vec::new(); self.workers.len()];
        for (at, edit) in edits.into_iter().enumerate() {
            shares[at % self.workers.len()].push((edit.input.0, edit.rows));
        }
        shares
            .into_iter()
            .enumerate()
            .for_each(|(worker, rows)| self.workers.send(worker, Command::Commit { rows, closed: closed.to_vec() }));
        if self.cluster.as_ref().is_some_and(|cluster| cluster.index != 0) {
            return self.follow(committer, watchdog).map(|()| Committed::default());
        }
        let outcome = self.lead(committer, watchdog, warnings, gives_up);
        if let Ok(Some(committed)) = outcome {
            return Ok(committed);
        }
        self.shared.halted.store(true, Relaxed);
        if !matches!(outcome, Err(Stop::Failed(_))) {
            // A `top` that was on its way when the run stopped still counts.
            self.ask(|ticket| Command::Halt { ticket })?;
            committer.reports.extend(committer.events.try_iter().filter_map(|event| match event {
                Event::Found(finding) => Some(finding.into_reported()),
                _ => None,
            }));
        }
        match (outcome, judge(&self.shared.compiled.ir, &mut committer.reports, warnings)) {
            (Err(Stop::Limit(..)), Some(top @ Stop::Top(..))) => Err(top),
            (outcome, _) => outcome.map(Option::unwrap_or_default),
        }
    }

    /// `None` is for a run that has ended because its outputs are final.
    fn lead(
        &self,
        committer: &mut Committer,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
        gives_up: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Committed>, Stop> {
        let (ir, gauges) = (&self.shared.compiled.ir, &self.shared.gauges);
        let (mut committed, mut logs) = (Committed::default(), Vec::new());
        let (mut facts_of, mut next_look) = (vec![0; self.processes()], Instant::now() + POLL);
        while logs.len() < self.processes() * self.workers.len() {
            match committer.events.recv_timeout(POLL) {
                Ok(Event::Found(finding)) => {
                    committer.reports.push(finding.into_reported());
                    judge(ir, &mut committer.reports, warnings).map_or(Ok(()), Err)?;
                }
                Ok(Event::Complaint(complaint)) => {
                    let history = committer.histories.entry(complaint.choice).or_default();
                    self.review(complaint, history, &self.unit)?;
                }
                Ok(Event::Done { logs: shares, rounds, facts }) => {
                    logs.push(shares);
                    (committed.rounds, committed.facts) = (committed.rounds + rounds, committed.facts + facts);
                }
                Ok(Event::Note(Note::Facts { process, facts })) => facts_of[process] = facts,
                Ok(Event::Note(Note::Stopping(limit))) => return Err(Stop::Limit(limit, None)),
                _ => {}
            }
            self.check()?;
            let full = store_limit(&self.shared.store);
            let elsewhere = facts_of.iter().sum::<u64>().max(if self.cluster.is_some() {
                committed.facts.saturating_sub(gauges.facts())
            } else {
                0
            });
            let limit = watchdog.check().or(gauges.fact_limit(elsewhere)).or(full);
            let limit = limit.or_else(|| (logs.is_empty() && gives_up()).then_some(Limit::Cancelled));
            if self.mode.until_final && (limit.is_some() || Instant::now() >= next_look) {
                let start = Instant::now();
                if self.is_final()? {
                    return Ok(None);
                }
                next_look = Instant::now() + POLL.max(start.elapsed() * 4);
            }
            limit.map_or(Ok(()), |limit| Err(Stop::Limit(limit, None)))?;
        }
        for output in 0..committer.mirrors.len() {
            let shares = logs.iter_mut().map(|shares| std::mem::take(&mut shares[output]));
            committed.differences.push(self.differences(output, committer, merge(shares))?);
        }
        Ok(Some(committed))
    }

    /// A process other than the first works until it is told how the run has ended.
    fn follow(&self, committer: &mut Committer, watchdog: &mut Watchdog<'_>) -> Result<(), Stop> {
        let (mut stopping, mut lost_since) = (false, None::<Instant>);
        loop {
            if let Ok(Event::Note(Note::Ending(ending))) = committer.events.recv_timeout(POLL) {
                return ending.into_result();
            }
            self.workers.check()?;
            if let Err(error) = self.check()
                && lost_since.get_or_insert_with(Instant::now).elapsed() > GRACE
            {
                return Err(error.into());
            }
            if let Some(limit) = watchdog.check().filter(|_| !stopping) {
                self.shared.halted.store(true, Relaxed);
                self.workers.send(0, Command::Tell(0, Note::Stopping(limit)));
                stopping = true;
            }
        }
    }

    /// Tells the other processes of a cluster how the run has ended. They answer no reads after that.
    pub fn dismiss(&self, ending: &Ending) {
        if self.cluster.as_ref().is_some_and(|cluster| cluster.index == 0) {
            (1..self.processes())
                .for_each(|process| self.workers.send(0, Command::Tell(process, Note::Ending(ending.clone()))));
        }
    }

    fn differences(&self, output: usize, committer: &mut Committer, log: Share) -> Result<Vec<Difference>, Error> {
        let ir = &self.shared.compiled.ir;
        let mut changes = RowChanges { is_set: log.is_set, added: log.words, removed: Vec::new() };
        if let OutputForm::Set { relation, .. } = ir.outputs[output].form
            && let Relation { merge: Merge::Bound(_), arity, .. } = ir.relations[relation]
        {
            // A key's later row is its tighter one, and takes the place of the one before.
            let log = std::mem::take(&mut changes.added);
            let latest: HashMap<&[Word], Word> =
                log.chunks_exact(arity).map(|row| (&row[..arity - 1], row[arity - 1])).collect();
            for (key, bound) in latest {
                if let Some(looser) = committer.bounds[output].insert(key.into(), bound) {
                    changes.removed.extend(key.iter().chain([&looser]));
                }
                changes.added.extend(key.iter().chain([&bound]));
            }
        }
        let read = || self.shares(output, Wanted::Words).map(merge).map(|share| (share.is_set, share.words));
        committer.mirrors[output].follow((ir, output), &self.shared.store, changes, read)
    }

    /// Puts a question to every worker.
    pub(super) fn ask(&self, mut question: impl FnMut(u64) -> Command) -> Result<Vec<Answer>, Error> {
        if self.cluster.as_ref().is_some_and(|cluster| cluster.index != 0) {
            return Err(Error::Cluster("only process 0 can read the outputs".to_owned()));
        }
        let (answers, ticket) = &mut *self.reader.lock();
        let (local, mut received) = (self.workers.len(), Vec::new());
        *ticket += 1;
        (0..local).for_each(|worker| self.workers.send(worker, question(*ticket)));
        (local..local * self.processes())
            .for_each(|worker| self.workers.send(0, Command::Forward(worker, Box::new(question(*ticket)))));
        while received.len() < local * self.processes() {
            match answers.recv_timeout(POLL) {
                Ok(Event::Answer { ticket: answered, answer }) if answered == *ticket => received.push(answer),
                _ => self.check()?,
            }
        }
        Ok(received)
    }

    fn shares(&self, output: usize, wanted: Wanted) -> Result<impl Iterator<Item = Share>, Error> {
        let answers = self.ask(|ticket| Command::Read { ticket, output, wanted })?;
        let share = |answer: Answer| if let Answer::Share(share) = answer { Some(share) } else { None };
        let shares = Vec::from_iter(answers.into_iter().filter_map(share));
        // Reading gives words to the numbers that had none.
        match shares.iter().find_map(|share| share.limit.clone()).or_else(|| store_limit(&self.shared.store)) {
            Some(limit) => Err(Error::Limit { limit, place: None, state: EngineState::Unchanged }),
            None => Ok(shares.into_iter()),
        }
    }

    /// The output as it is now. During a commit, that is a lower bound of what it will be.
    pub fn observe(&self, output: usize) -> Result<Observation, Error> {
        let share = merge(self.shares(output, Wanted::Words)?);
        Ok(Observation::new(&self.shared.compiled.ir, output, share.is_set, share.words, &self.shared.store))
    }

    /// The same as a table, if the output is a set of flat rows with wide columns.
    pub fn table(&self, output: usize) -> Result<Option<Table>, Error> {
        let Compiled { ir, plan, .. } = &*self.shared.compiled;
        let form @ OutputForm::Set { relation, template, .. } = &ir.outputs[output].form else { return Ok(None) };
        let is_fit = |stored: &&lamvee_compiler::plan::Table| {
            stored.value != Value::Mask && Table::suits(template, &stored.layout) && rows_are_elements(ir, form)
        };
        let stored = plan.table_of[relation.index()].map(|id| &plan.tables[id]).filter(is_fit);
        let Some(stored) = stored.filter(|_| self.cluster.is_none()) else { return Ok(None) };
        let Share { is_set, words, .. } = merge(self.shares(output, Wanted::Rows)?);
        let rows = is_set.then(|| Chunk { layout: stored.layout.clone(), words });
        Ok(rows.and_then(|rows| Table::new(template, rows, &self.shared.store)))
    }

    /// Takes the rows of each output's relation out of a batch that has ended. No chunk is empty.
    pub fn hand_over(&self) -> Result<Vec<Vec<Chunk>>, Error> {
        let mut outputs = vec![Vec::new(); self.shared.compiled.ir.outputs.len()];
        for answer in self.ask(|ticket| Command::HandOver { ticket })? {
            let Answer::Chunks(shares) = answer else { continue };
            outputs.iter_mut().zip(shares).for_each(|(all, share)| all.extend(share));
        }
        Ok(outputs)
    }

    /// The number of elements, if the output is a set.
    pub fn count(&self, output: usize) -> Result<Option<u64>, Error> {
        let (ir, share) = (&self.shared.compiled.ir, merge(self.shares(output, Wanted::Count)?));
        let form = &ir.outputs[output].form;
        if !share.is_set || rows_are_elements(ir, form) || matches!(form, OutputForm::Cell(_)) {
            return Ok(share.is_set.then_some(share.count));
        }
        Ok(if let Observation::Set(rows) = self.observe(output)? { Some(rows.len() as u64) } else { None })
    }

    /// Whether every output is data, and so can change no more.
    pub fn is_final(&self) -> Result<bool, Error> {
        let outputs = &self.shared.compiled.ir.outputs;
        if outputs.iter().any(|output| matches!(output.form, OutputForm::Set { .. })) {
            return Ok(false);
        }
        for output in 0..outputs.len() {
            if !matches!(self.observe(output)?, Observation::Value(word) if is_data(word)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The plan as it runs now.
    pub fn compiled(&self) -> Arc<Compiled> {
        Arc::clone(&self.shared.revised.lock().0)
    }

    /// Makes this the plan that the workers take when they are told to.
    pub(super) fn publish(&self, compiled: Arc<Compiled>, revision: Revision) {
        *self.shared.revised.lock() = (compiled, revision);
    }

    pub(super) fn send(&self, worker: usize, command: Command) {
        self.workers.send(worker, command);
    }

    pub(super) fn shared(&self) -> &Shared {
        &self.shared
    }

    /// The facts of the groups that are gambles.
    pub fn staked(&self) -> u64 {
        self.shared.stakes.awaited.load(Relaxed)
    }

    /// The facts of the realms that may starve, and their keys.
    pub fn staked_behind_gates(&self) -> (u64, u64) {
        (self.shared.stakes.behind_gates.load(Relaxed), self.shared.stakes.keys.load(Relaxed))
    }

    /// The size of each relation that has a table of its own.
    pub fn measure(&self) -> Result<Vec<Option<Estimate>>, Error> {
        let relations = &self.compiled().ir.relations;
        let mut samples = vec![None; relations.len()];
        for answer in self.ask(|ticket| Command::Measure { ticket })? {
            let Answer::Samples(of_worker) = answer else { continue };
            for (all, share) in samples.iter_mut().zip(of_worker) {
                *all = [all.take(), share].into_iter().flatten().reduce(Sample::merged);
            }
        }
        Ok(samples
            .into_iter()
            .zip(relations)
            .map(|(sample, relation)| Some(sample?.estimate(relation.arity)))
            .collect())
    }

    /// Takes each worker's journals, once the run has ended.
    pub fn journals(&self) -> Result<Vec<Journals>, Error> {
        let answers = self.ask(|ticket| Command::Journals { ticket })?.into_iter();
        Ok(answers
            .filter_map(|answer| if let Answer::Journals(journals) = answer { Some(journals) } else { None })
            .collect())
    }

    /// The plan, and what each of its nodes has cost on all the workers.
    pub fn costs(&self) -> Result<(Arc<Compiled>, Vec<NodeCost>), Error> {
        let (answers, compiled) = (self.ask(|ticket| Command::Profile { ticket })?, self.compiled());
        let mut costs = vec![NodeCost::default(); compiled.plan.nodes.len()];
        for answer in answers {
            let Answer::Costs(of_worker) = answer else { continue };
            costs.iter_mut().zip(of_worker).for_each(|(all, own)| all.add(own));
        }
        Ok((compiled, costs))
    }
}

fn merge(shares: impl Iterator<Item = Share>) -> Share {
    let both = |mut all: Share, share: Share| {
        all.words.extend(share.words);
        Share { is_set: all.is_set || share.is_set, count: all.count + share.count, ..all }
    };
    shares.reduce(both).unwrap_or_default()
}

impl Drop for Dataflow {
    fn drop(&mut self) {
        self.shared.halted.store(true, Relaxed);
    }
}
