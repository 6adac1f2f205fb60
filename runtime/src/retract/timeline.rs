//! The order in which things happen, and the worker thread that keeps to it.
//!
//! Each round of a group has two phases. First the reducers decide, and their deltas go into the traces. Then the walks
//! start from those deltas, and bring updates to the reducers for later rounds. A worker holds a timely capability for
//! the next [`Moment`] at which it has anything to do, and begins a moment once the frontier has come to it. So all the
//! workers are at the same moment, and the moments at which none has work cost nothing. The `board` tells the same sooner.

use super::adapt::audit::Complaint;
use super::adapt::review::Step;
use super::board::{Board, Traffic};
use super::executor::{Executor, Outcome};
use super::update::Round;
use crate::base::limits::{Gauges, POLL};
use crate::flow::scramble::Scramble;
use crate::flow::{BACKLOG_WORDS, Edit};
use crate::words::{Marks, Store, Word};
use lamvee_compiler::Compiled;
use lamvee_compiler::plan::{GroupId, NodeId, Revision};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::Scope;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::{ConnectLoop, Feedback, Operator as _};
use timely::scheduling::Activator;
use timely::worker::Worker;

/// A small commit is many short rounds, and waking a parked worker takes longer than one. So for this long none parks.
/// It is no longer, since on a busy host a spinning worker can keep the other from running.
const EAGER: Duration = Duration::from_millis(1);
/// A worker that goes on by the board looks up after so many moments, to see whether the host has called.
const MOMENTS_AT_ONCE: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    pub commit: u64,
    pub group: GroupId,
    pub round: Round,
    pub phase: Phase,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Reduce,
    Join,
}

/// A moment, and below it how often a message has gone from worker to worker, which is at most once for each node.
type Time = u128;

const PHASE_SHIFT: u32 = 17;
const ROUND_SHIFT: u32 = PHASE_SHIFT + 1;
const GROUP_SHIFT: u32 = ROUND_SHIFT + Round::BITS;
const COMMIT_SHIFT: u32 = GROUP_SHIFT + 24;

impl Moment {
    pub fn start_of(commit: u64) -> Moment {
        Moment { commit, group: GroupId(0), round: 0, phase: Phase::Reduce }
    }

    fn time(self) -> Time {
        Time::from(self.commit) << COMMIT_SHIFT
            | Time::from(self.group.0) << GROUP_SHIFT
            | Time::from(self.round) << ROUND_SHIFT
            | (self.phase as Time) << PHASE_SHIFT
    }

    fn of(time: Time) -> Moment {
        Moment {
            commit: (time >> COMMIT_SHIFT) as u64,
            group: GroupId(((time % (1 << COMMIT_SHIFT)) >> GROUP_SHIFT) as u32),
            round: (time >> ROUND_SHIFT) as Round,
            phase: if time >> PHASE_SHIFT & 1 == 0 { Phase::Reduce } else { Phase::Join },
        }
    }
}

/// A plan, and the revisions that have followed it. Rows can be on their way through any of them.
pub struct Edition {
    pub compiled: Compiled,
    revision: Revision,
    next: OnceLock<Box<Edition>>,
}

impl Edition {
    pub fn new(compiled: Compiled, revision: Revision) -> Edition {
        Edition { compiled, revision, next: OnceLock::new() }
    }

    pub fn latest(&self) -> &Edition {
        std::iter::successors(Some(self), |edition| edition.next.get().map(Box::as_ref)).last().unwrap_or(self)
    }

    pub fn append(&self, next: Edition) {
        self.latest().next.get_or_init(|| Box::new(next));
    }
}

/// What a worker tells the host.
pub enum News {
    Done(Outcome),
    Complaint(Complaint),
}

/// What the workers and the host share.
pub struct Shared {
    pub board: Board,
    pub edition: Edition,
    /// The rows of the stored partial joins.
    pub partial_rows: AtomicI64,
    pub gauges: Arc<Gauges>,
    pub halted: AtomicBool,
    /// The words that the workers have sent each other and not yet handled.
    pub backlog: AtomicUsize,
    pub scramble: Option<u64>,
}

struct State<'a> {
    executor: Executor<'a>,
    /// How many commits have begun, and how many all the workers have finished.
    begun: u64,
    finished: u64,
}

self_cell::self_cell!(
    /// Timely's operators must own what they use, and the state borrows the plan.
    struct OwnedState {
        owner: Arc<Shared>,
        #[not_covariant]
        dependent: State,
    }
);

/// The worker that it is for, the node, and the updates.
type Parcel = (u32, u32, Vec<Word>);

pub enum Command {
    /// It is answered with an outcome.
    Commit(Vec<Edit>),
    /// Asks for the words in use.
    Mark(Sender<Marks>),
    /// Gives the store to work with from now on. The first command is this.
    Adopt(Arc<Store>),
    /// Comes only during a commit.
    Review(Step),
}

pub fn run(worker: &mut Worker, shared: &Arc<Shared>, commands: Receiver<Command>, news: &Sender<News>) {
    let (index, peers) = (worker.index(), worker.peers());
    let Ok(Command::Adopt(store)) = commands.recv() else { return };
    let state = Rc::new(RefCell::new(OwnedState::new(Arc::clone(shared), |shared| State {
        executor: Executor::new(&shared.edition.compiled, store, index, peers, shared.scramble),
        begun: 0,
        finished: 0,
    })));
    let activator = worker.dataflow::<Time, _, _>(|scope| build(scope, Rc::clone(&state)));
    let is_halted = || shared.halted.load(Relaxed);
    let commits = commands.iter().filter_map(|command| {
        state.borrow_mut().with_dependent_mut(|shared, State { executor, .. }| {
            match command {
                Command::Commit(edits) => return Some(edits),
                // A host that has gone has no more use for them.
                Command::Mark(answer) => _ = answer.send(executor.marks()),
                Command::Adopt(store) => executor.adopt(store),
                // The others have finished the commit before this worker has heard that it may switch.
                Command::Review(step) => take_step(step, executor, shared),
            }
            None
        })
    });
    for (commit, edits) in (0..).zip(commits) {
        state.borrow_mut().with_dependent_mut(|_, state| {
            state.executor.begin_commit(commit, edits);
            state.begun = commit + 1;
        });
        activator.activate();
        let start = Instant::now();
        while state.borrow().with_dependent(|_, state| state.finished <= commit) && !is_halted() {
            state.borrow_mut().with_dependent_mut(|shared, State { executor, .. }| {
                // A host that has gone has no more use for it.
                executor.complaint.take().into_iter().for_each(|complaint| _ = news.send(News::Complaint(complaint)));
                while let Ok(Command::Review(step)) = commands.try_recv() {
                    take_step(step, executor, shared);
                    activator.activate();
                }
            });
            if start.elapsed() < EAGER {
                worker.step();
                std::thread::yield_now();
            } else {
                worker.step_or_park(Some(POLL));
            }
        }
        // The others may still be waiting for this worker's last progress.
        worker.step();
        if is_halted()
            || news
                .send(News::Done(state.borrow_mut().with_dependent_mut(|_, state| state.executor.end_commit())))
                .is_err()
        {
            break;
        }
    }
    for dataflow in worker.installed_dataflows() {
        worker.drop_dataflow(dataflow);
    }
}

fn take_step<'a>(step: Step, executor: &mut Executor<'a>, shared: &'a Shared) {
    match step {
        Step::Evidence(complaint, answer) => _ = answer.send(executor.evidence(&complaint)),
        Step::Install(answer) => {
            let latest = shared.edition.latest();
            _ = answer.send(executor.install(&latest.compiled.plan, &latest.revision));
        }
        Step::Deliver(rows, answer) => {
            executor.take_deliveries(rows);
            _ = answer.send(());
        }
        Step::Switch(choice) => executor.switch(choice),
        Step::Proceed => executor.is_paused = false,
    }
}

/// Works for a slice of the present moment, and gives what that has for the other workers.
fn work(executor: &mut Executor<'_>, shared: &Shared, may_lead: bool) -> Vec<Parcel> {
    let paid = executor.run_slice(may_lead, &shared.gauges);
    if paid > 0 {
        shared.backlog.fetch_sub(paid, Relaxed);
    }
    let [facts, partial_rows] = executor.take_growth();
    shared.gauges.add_facts(facts);
    if partial_rows != 0 {
        shared.partial_rows.fetch_add(partial_rows, Relaxed);
    }
    let parcel = |(to, node, updates): (usize, NodeId, Vec<Word>)| {
        shared.backlog.fetch_add(updates.len(), Relaxed);
        (to as u32, node.0, updates)
    };
    executor.departures().into_iter().map(parcel).collect()
}

fn build(scope: Scope<'_, Time>, state: Rc<RefCell<OwnedState>>) -> Activator {
    let (handle, arrivals) = scope.feedback::<Vec<Parcel>>(1);
    let mut activator = None;
    let mut scramble = state.borrow().borrow_owner().scramble.map(|seed| Scramble::new(seed, scope.index()));
    // An update is about twice as long as its row.
    let backlog_limit = 2 * BACKLOG_WORDS * scope.peers();
    let by_address = Exchange::new(|&(to, ..): &Parcel| u64::from(to));
    let operator = arrivals.unary_frontier::<CapacityContainerBuilder<Vec<Parcel>>, _, _, _>(
        by_address,
        "Maintain",
        |mut held, info| {
            let again = activator.insert(scope.activator_for(info.address)).clone();
            let mut arrived = Vec::new();
            move |(input, frontier), output| {
                input.for_each(|time, parcels| {
                    let time = time.retain_least(output.output_index()).expect("a message has a time");
                    arrived.extend(parcels.drain(..).map(|parcel| (time.clone(), parcel)));
                });
                if scramble.as_mut().is_some_and(|scramble| !scramble.intercept(&mut arrived, || again.activate())) {
                    return;
                }
                state.borrow_mut().with_dependent_mut(|shared, State { executor, begun, finished }| {
                    let mut received = arrived.len();
                    // Whoever has sent a message has seen that its moment has come.
                    for (time, (_, node, updates)) in arrived.drain(..) {
                        executor.reach(Moment::of(*time.time()));
                        executor.receive(NodeId(node), updates);
                        if time.time() < held.time() {
                            held = time;
                        }
                    }
                    let reached = frontier.frontier().first().copied().unwrap_or(Time::MAX);
                    *finished = Moment::of(reached).commit;
                    if let Some(next) =
                        executor.next_moment().filter(|next| next.time() <= reached && !executor.has_work())
                    {
                        executor.reach(next);
                    }
                    // A worker that ran ahead would fill memory with updates for the others.
                    let may_lead = shared.backlog.load(Relaxed) <= backlog_limit;
                    let mut parcels = Vec::new();
                    for moments_left in (0..MOMENTS_AT_ONCE).rev() {
                        parcels = work(executor, shared, may_lead);
                        let next = if executor.has_work() { Some(executor.now) } else { executor.next_moment() };
                        let floor = next.unwrap_or(Moment::start_of(*begun));
                        let traffic = Traffic { received: std::mem::take(&mut received), sent: parcels.len() };
                        let is_clear = shared.board.post(executor.router.worker, floor, traffic);
                        if !is_clear || next.is_none() || executor.has_work() || moments_left == 0 {
                            break;
                        }
                        executor.reach(floor);
                    }
                    held.downgrade(&executor.now.time().max(*held.time()));
                    if !parcels.is_empty() {
                        output.session(&held).give_container(&mut parcels);
                    }
                    if executor.has_work() {
                        if !may_lead {
                            std::thread::yield_now();
                        }
                        // A complaint must leave before the worker parks.
                        if !executor.is_paused || executor.complaint.is_some() {
                            again.activate();
                        }
                    } else {
                        held.downgrade(&executor.next_moment().unwrap_or(Moment::start_of(*begun)).time());
                    }
                });
            }
        },
    );
    operator.connect_loop(handle);
    activator.expect("timely builds an operator at once")
}
