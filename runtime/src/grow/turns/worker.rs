//! A worker thread: it obeys the host's commands, and gives the groups their turns in between.

use super::frontier::no_operator;
use super::retire::Retirement;
use super::schedule::{Progress, Scheduler};
use crate::base::limits::Gauges;
use crate::cluster::Wire;
use crate::flow::BATCH_ROWS;
use crate::flow::router::Router;
use crate::grow::Mode;
use crate::grow::adapt::audit::{Audit, Eagerness};
use crate::grow::messages::{Answer, Command, Complaint, Content, Event, Note, Parcel};
use crate::grow::operators::executor::{Executor, NodeCost, Turn};
use crate::grow::tables::loan::Loans;
use crate::machine::Pace;
use crate::words::{Chunk, Store};
use lamvee_compiler::Compiled;
use lamvee_compiler::plan::{Choice, ChoiceId, GroupId, NodeId, Operator, Revision};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::time::{Duration, Instant};
use timely::Bincode;
use timely::communication::{Pull, Push};
use timely::worker::Worker;

/// How often each process of a cluster tells the others that it is there.
const HEARTBEAT: Duration = Duration::from_millis(100);

/// What a batch has spent on its gambles.
#[derive(Default)]
pub struct Stakes {
    /// The facts of the recursions that others wait for.
    pub awaited: AtomicU64,
    /// Those of the realms that may starve, and the keys that these have admitted.
    pub behind_gates: AtomicU64,
    pub keys: AtomicU64,
}

/// What the workers of one process share.
pub struct Shared {
    /// The first plan, and the latest.
    pub compiled: Arc<Compiled>,
    pub revised: Mutex<(Arc<Compiled>, Revision)>,
    pub store: Arc<Store>,
    pub loans: Box<Loans>,
    pub gauges: Arc<Gauges>,
    pub halted: AtomicBool,
    /// For each group, the words that these workers have sent each other and not yet handled.
    pub backlogs: Vec<AtomicUsize>,
    pub stakes: Stakes,
    pub mode: Mode,
    pub events: Sender<Event>,
    pub answers: Sender<Event>,
}

pub struct State<'a> {
    pub executor: Executor<'a>,
    pub progress: Vec<Progress>,
    /// Only a batch has one.
    pub retirement: Option<Retirement>,
    /// The number of commits begun.
    pub commits: u64,
    pub closed: Vec<bool>,
    running: bool,
    /// Whether it waits for the answer to its complaint, and whether for the others to take a revised plan.
    has_complained: bool,
    is_installing: bool,
    facts_in_commit: u64,
    /// Messages for workers of other processes.
    outgoing: Vec<(usize, Content)>,
    pub shared: &'a Shared,
}

/// A timely channel for the commands and events of a cluster.
struct Control {
    senders: Vec<Box<dyn Push<Bincode<Parcel>>>>,
    receiver: Box<dyn Pull<Bincode<Parcel>>>,
    wire: Wire,
    last_beat: Instant,
    has_sent: bool,
}

pub fn run(worker: &mut Worker, shared: &Shared, commands: Receiver<Command>) {
    let mut state = State::new(shared, worker.index(), worker.peers());
    let mut scheduler = Scheduler::new(worker, shared.compiled.plan.groups.len());
    let mut control = (worker.peers() > shared.mode.threads).then(|| {
        let (senders, receiver) = worker.allocate(worker.new_identifier(), no_operator());
        Control { senders, receiver, wire: Wire::default(), last_beat: Instant::now(), has_sent: false }
    });
    while state.take_commands(&commands, control.as_mut()) {
        let is_busy = scheduler.step(&mut state);
        state.send_news(control.as_mut());
        // Messages for other processes leave at the end of timely's step, so that step must not sleep.
        let has_sent = control.as_mut().is_some_and(|control| std::mem::take(&mut control.has_sent));
        let sleep = if is_busy || has_sent { Some(Duration::ZERO) } else { control.as_ref().map(|_| HEARTBEAT) };
        worker.step_or_park(sleep);
    }
    worker.step();
}

impl<'a> State<'a> {
    fn new(shared: &'a Shared, index: usize, peers: usize) -> Self {
        let (plan, ir) = (&shared.compiled.plan, &shared.compiled.ir);
        let eagerness = match shared.mode.scramble {
            _ if peers > shared.mode.threads || plan.choices.is_empty() => Eagerness::Never,
            None => Eagerness::WhereItPays,
            Some(_) => Eagerness::Always,
        };
        let mut executor = Executor::new(
            &shared.compiled,
            &shared.store,
            &shared.loans,
            Router::new(plan, index, peers, peers > shared.mode.threads, 0),
            Pace::new(shared.mode.scramble),
            Audit::new(plan, eagerness),
        );
        executor.costs.resize(if shared.mode.profiling { plan.nodes.len() } else { 0 }, NodeCost::default());
        if shared.mode.changes {
            executor.log_outputs();
        }
        executor.begin_journals();
        let mut progress: Vec<Progress> = plan.groups.iter().map(|_| Progress::default()).collect();
        for (id, group) in plan.groups.iter().enumerate() {
            group
                .waits_for
                .iter()
                .chain(&group.follows)
                .for_each(|other| progress[other.index()].watchers.push(GroupId::new(id)));
        }
        for (id, node) in plan.nodes.iter().enumerate() {
            if let Operator::Gate { admitted } = node.operator {
                let realm = plan.nodes[admitted].group;
                progress[node.group.index()].gates.push((NodeId::new(id), realm));
                progress[realm.index()].watchers.push(node.group);
            }
        }
        State {
            executor,
            progress,
            retirement: (!shared.mode.changes).then(|| Retirement::new(plan, ir, shared.mode)),
            commits: 0,
            closed: Vec::new(),
            running: false,
            has_complained: false,
            is_installing: false,
            facts_in_commit: 0,
            outgoing: Vec::new(),
            shared,
        }
    }

    /// Tells whether the worker should go on.
    fn take_commands(&mut self, commands: &Receiver<Command>, mut control: Option<&mut Control>) -> bool {
        let goes_on = loop {
            match commands.try_recv() {
                Err(TryRecvError::Disconnected) => break false,
                Ok(command) => self.obey(command),
                Err(TryRecvError::Empty) => break true,
            }
        };
        // Words of the program mean nothing here before the first commit.
        if let Some(control) = control.as_mut().filter(|_| self.commits > 0) {
            self.listen(control);
        }
        if !goes_on {
            // The last commands may have been to tell other processes how the run has ended.
            self.send_news(control);
        }
        goes_on
    }

    /// Tells the host once a commit is done, and sends what is for other processes.
    fn send_news(&mut self, control: Option<&mut Control>) {
        let groups = self.executor.plan.groups.iter().zip(&self.progress);
        if self.running
            && !self.is_halted()
            && groups.rev().all(|(group, progress)| group.behind_gate || progress.finished >= self.commits)
        {
            self.running = false;
            self.check();
            let (rounds, facts) =
                (std::mem::take(&mut self.executor.rounds), std::mem::take(&mut self.facts_in_commit));
            let work = std::mem::take(&mut self.executor.work);
            tracing::debug!(worker = self.executor.router.worker, work, "has finished the commit");
            let logs = self.executor.take_logs();
            self.tell_host(Event::Done { logs, rounds, facts });
        }
        if let Some(control) = control {
            for (to, content) in std::mem::take(&mut self.outgoing) {
                let parcel = self.export(to, content, &mut control.wire);
                control.senders[to].send(parcel.into());
                control.senders[to].done();
                control.has_sent = true;
            }
        }
    }

    fn listen(&mut self, control: &mut Control) {
        while let Some(parcel) = control.receiver.recv() {
            match self.import(parcel.payload, &mut control.wire) {
                Content::Command(command) => self.obey(*command),
                Content::Event(event) => self.tell_own_host(*event),
                Content::Rows { .. } | Content::Flush(_) => {}
            }
        }
        let (worker, threads) = (self.executor.router.worker, self.shared.mode.threads);
        if worker.is_multiple_of(threads) && control.last_beat.elapsed() >= HEARTBEAT {
            control.last_beat = Instant::now();
            let note = Note::Facts { process: worker / threads, facts: self.shared.gauges.facts() };
            let others = (0..self.executor.router.workers / threads).filter(|&process| process != worker / threads);
            others.for_each(|process| self.obey(Command::Tell(process, note.clone())));
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Commit { rows, closed } => self.begin_commit(rows, closed),
            Command::Read { ticket, output, wanted } => {
                let share = self.executor.share(output, wanted, &self.shared.gauges);
                self.tell_host(Event::Answer { ticket, answer: Answer::Share(share) });
            }
            Command::Profile { ticket } => {
                let costs = self.executor.costs.clone();
                self.tell_host(Event::Answer { ticket, answer: Answer::Costs(costs) });
            }
            Command::Measure { ticket } => {
                self.tell_host(Event::Answer { ticket, answer: Answer::Samples(self.executor.samples()) });
            }
            Command::HandOver { ticket } => {
                let chunks = self.executor.hand_over();
                self.tell_host(Event::Answer { ticket, answer: Answer::Chunks(chunks) });
            }
            Command::Journals { ticket } => {
                let journals = std::mem::take(&mut self.executor.journals);
                self.tell_host(Event::Answer { ticket, answer: Answer::Journals(journals) });
            }
            Command::Evidence { ticket, choice, quotas } => {
                let evidence = self.executor.evidence(ChoiceId(choice), &quotas);
                self.tell_host(Event::Answer { ticket, answer: Answer::Evidence(evidence) });
            }
            Command::Install { ticket, choice } => {
                let (compiled, revision) = self.shared.revised.lock().clone();
                self.is_installing = true;
                self.executor.audit.note_revision(ChoiceId(choice));
                let rows = self.executor.install(&compiled, &revision, &self.shared.gauges);
                self.renew_retirement();
                self.tell_host(Event::Answer { ticket, answer: Answer::Deliveries(rows) });
            }
            Command::Deliver { ticket, rows } => {
                let rows = self.executor.take_deliveries(rows, &self.shared.gauges);
                self.tell_host(Event::Answer { ticket, answer: Answer::Deliveries(rows) });
            }
            Command::Installed => {
                self.is_installing = false;
                self.wake_all();
            }
            Command::Proceed { starts } => {
                self.has_complained = false;
                if starts {
                    self.executor.replay(&self.shared.revised.lock().1);
                }
                self.wake_all();
            }
            Command::Halt { ticket } => {
                self.shared.halted.store(true, Relaxed);
                self.check();
                self.tell_host(Event::Answer { ticket, answer: Answer::Costs(vec![]) });
            }
            Command::Forward(to, command) => self.outgoing.push((to, Content::Command(command))),
            Command::Tell(process, note) => {
                self.outgoing.push((process * self.shared.mode.threads, Content::Event(Box::new(Event::Note(note)))));
            }
        }
    }

    fn begin_commit(&mut self, rows: Vec<(u32, Chunk)>, closed: Vec<bool>) {
        let (plan, store, router) = (&self.shared.compiled.plan, self.executor.store, &mut self.executor.router);
        let (worker, workers) = (router.worker, router.workers);
        let mut enqueue = |node: NodeId, rows: Chunk| {
            router.queues[plan.nodes[node].group.index()].turns.push_back(Turn::Input(node, rows))
        };
        for (input, chunk) in rows {
            if let Some(&(_, node)) = plan.inputs.iter().find(|(id, _)| id.0 == input) {
                enqueue(node, chunk);
            }
        }
        for &(node, relation) in plan.facts.iter().filter(|_| self.commits == 0) {
            let batches = self.executor.ir.relations[relation].facts.chunks(BATCH_ROWS);
            for rows in batches.skip(worker).step_by(workers) {
                enqueue(node, Chunk::of_constants(rows, store));
            }
        }
        (self.commits, self.closed, self.running) = (self.commits + 1, closed, true);
        self.wake_all();
    }

    fn wake_all(&mut self) {
        self.executor.router.woken.extend((0..self.progress.len()).map(GroupId::new));
    }

    /// Tells the host if the last slice has shown a rule to be wasteful, and then does no more until that has answered.
    pub fn complain(&mut self) -> bool {
        let (plan, commits) = (self.executor.plan.clone(), self.commits);
        let is_ready =
            |choice: &Choice| choice.awaited(&plan).all(|group| self.progress[group.index()].finished >= commits);
        let Some(choice) = self.executor.wasteful_rule(is_ready) else { return false };
        let (worker, reviews) = (self.executor.router.worker, self.executor.audit.standings[choice.index()].reviews);
        let quotas = self.executor.quotas(choice);
        self.tell_host(Event::Complaint(Complaint { worker, choice: choice.0, reviews, quotas }));
        self.has_complained = true;
        true
    }

    pub fn is_paused(&self) -> bool {
        self.has_complained || self.is_installing
    }

    fn renew_retirement(&mut self) {
        let Some(retirement) = &mut self.retirement else { return };
        *retirement = Retirement::new(&self.executor.plan, self.executor.ir, self.shared.mode);
        for (group, _) in self.progress.iter().enumerate().filter(|(_, progress)| progress.finished > 0) {
            retirement.finish(GroupId::new(group), &mut self.executor);
        }
    }

    pub fn is_halted(&self) -> bool {
        self.shared.halted.load(Relaxed) || self.shared.gauges.has_too_many_facts()
    }

    fn check(&mut self) {
        self.executor.check_frozen_sets();
        self.after_slice();
    }

    /// Tells the host what is new.
    pub fn after_slice(&mut self) {
        let facts = std::mem::take(&mut self.executor.new_facts);
        self.facts_in_commit += facts;
        self.shared.gauges.add_facts(facts as i64);
        std::mem::take(&mut self.executor.findings.untold)
            .into_iter()
            .for_each(|finding| self.tell_host(Event::Found(finding)));
    }

    /// The host of the first process is the one that decides.
    fn tell_host(&mut self, event: Event) {
        match self.executor.router.worker < self.shared.mode.threads {
            true => self.tell_own_host(event),
            false => self.outgoing.push((0, Content::Event(Box::new(event)))),
        }
    }

    fn tell_own_host(&self, event: Event) {
        let channel = if let Event::Answer { .. } = event { &self.shared.answers } else { &self.shared.events };
        // A host that has gone has no more use for it.
        let _ = channel.send(event);
    }

    pub fn is_remote(&self, worker: usize) -> bool {
        worker / self.shared.mode.threads != self.executor.router.worker / self.shared.mode.threads
    }

    pub fn export(&self, to: usize, mut content: Content, wire: &mut Wire) -> Parcel {
        let definitions = if self.is_remote(to) {
            wire.export(to, content.payload(&self.executor.plan), self.executor.store)
        } else {
            vec![]
        };
        Parcel { from: self.executor.router.worker as u32, to: to as u32, definitions, content }
    }

    pub fn import(&self, mut parcel: Parcel, wire: &mut Wire) -> Content {
        if self.is_remote(parcel.from as usize) {
            wire.import(
                parcel.from as usize,
                parcel.definitions,
                parcel.content.payload(&self.executor.plan),
                self.executor.store,
            );
        }
        parcel.content
    }
}
