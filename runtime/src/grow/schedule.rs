//! One timely operator for each group, and the use of timely's progress tracking to learn when a group has finished.
//!
//! A time is an epoch and a number of hops round the group's loop. An ordinary group has an epoch for each commit,
//! and a group behind a gate one for each batch of requests. A worker holds a capability for the current epoch until
//! no new work can come from outside the group, and another while it has work. So once the loop's frontier has passed
//! an epoch, every worker is done with it.

use super::executor::Turn;
use super::messages::{Content, Parcel};
use super::worker::{OwnedState, State};
use crate::cluster::Wire;
use crate::flow::BACKLOG_WORDS;
use crate::flow::router::Task;
use crate::flow::scramble::Scramble;
use lamvee_compiler::plan::{GroupId, NodeId, Operator};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::Scope;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::{Capability, ConnectLoop, Feedback, Operator as _};
use timely::scheduling::Activator;

pub type Time = u128;

fn start_of(epoch: u64) -> Time {
    Time::from(epoch) << 64
}

/// What a worker knows of a group's progress.
#[derive(Default)]
pub struct Progress {
    /// The epoch that new work belongs to.
    epoch: u64,
    /// Every worker is done with the epochs before this one.
    pub finished: u64,
    started: bool,
    /// A gate here waits for the end of the current epoch.
    flush_wanted: bool,
    /// Some gate waits for the end of the epochs before this one.
    flush_until: u64,
    /// The groups to wake when this one finishes an epoch.
    pub watchers: Vec<GroupId>,
    /// Its gates, each with the group behind it.
    pub gates: Vec<(NodeId, GroupId)>,
}

pub fn build(scope: Scope<'_, Time>, group: GroupId, state: Rc<RefCell<OwnedState>>) -> Activator {
    let (handle, arrivals) = scope.feedback::<Vec<Parcel>>(1);
    let mut activator = None;
    let by_address = Exchange::new(|parcel: &Parcel| u64::from(parcel.to));
    let seed = state.borrow().borrow_owner().mode.scramble;
    let mut scramble = seed.map(|seed| Scramble::new(seed, (scope.index(), group)));
    let operator = arrivals.unary_frontier::<CapacityContainerBuilder<Vec<Parcel>>, _, _, _>(
        by_address,
        "Group",
        |mut epoch, info| {
            let again = activator.insert(scope.activator_for(info.address)).clone();
            let mut working = None::<Capability<Time>>;
            let mut wire = Wire::default();
            let mut arrived = Vec::new();
            move |(input, frontier), output| {
                input.for_each(|time, parcels| {
                    let time = time.retain_least(output.output_index());
                    arrived.extend(parcels.drain(..).map(|parcel| (time.clone(), parcel)));
                });
                if scramble.as_mut().is_some_and(|scramble| !scramble.intercept(&mut arrived, &again)) {
                    return;
                }
                state.borrow_mut().with_dependent_mut(|_, state| {
                    for (time, parcel) in arrived.drain(..) {
                        working = [working.take(), time].into_iter().flatten().min_by_key(|held| *held.time());
                        state.receive(group, parcel, &mut wire);
                    }
                    let finished = frontier.frontier().first().map_or(u64::MAX, |time| (time >> 64) as u64);
                    state.note_frontier(group, finished);
                    let busy = state.work(group);
                    let mut parcels = state.departures(group, &mut wire);
                    // Rows of a later epoch may have come from a worker that is ahead. What waited here is still of this one.
                    working.take_if(|held| held.time() > epoch.time());
                    let held = working.get_or_insert_with(|| epoch.clone());
                    if !parcels.is_empty() {
                        output.session(&*held).give_container(&mut parcels);
                    }
                    working.take_if(|_| !busy);
                    epoch.downgrade(&start_of(state.advance(group)));
                    state.after_slice();
                })
            }
        },
    );
    operator.connect_loop(handle);
    activator.expect("timely builds an operator at once")
}

impl State<'_> {
    fn receive(&mut self, group: GroupId, parcel: Parcel, wire: &mut Wire) {
        let owed = !self.is_remote(parcel.from as usize);
        match self.import(parcel, wire) {
            Content::Rows { node, words } => {
                let inbox = &mut self.executor.router.queues[group.index()].inbox;
                inbox.push_back(Task { owed, ..Task::new(NodeId(node), words) });
            }
            Content::Flush(epoch) => {
                let progress = &mut self.progress[group.index()];
                progress.flush_until = progress.flush_until.max(epoch + 1);
            }
            Content::Command(_) | Content::Event(_) => {}
        }
    }

    fn note_frontier(&mut self, group: GroupId, finished: u64) {
        let progress = &mut self.progress[group.index()];
        if std::mem::replace(&mut progress.finished, finished) != finished {
            self.executor.router.woken.extend(&progress.watchers);
            if let Some(retirement) = self.retirement.as_mut().filter(|_| finished == 1) {
                retirement.finish(group, &mut self.executor);
            }
        }
    }

    /// Whether the group cannot start during this commit, because an input is still open.
    fn is_blocked(&self, group: GroupId) -> bool {
        // Before the first commit, no input is known to be closed.
        self.executor.plan.groups[group].needs_closed.iter().any(|input| self.closed.get(input.index()) != Some(&true))
    }

    fn all_finished(&self, groups: &[GroupId]) -> bool {
        groups.iter().all(|group| self.progress[group.index()].finished >= self.commits)
    }

    /// Gives the group its slice, and tells whether it has more to do in this epoch.
    fn work(&mut self, group: GroupId) -> bool {
        let planned = &self.executor.plan.groups[group];
        self.executor.router.current = group;
        if self.is_halted() {
            return true;
        }
        if !self.progress[group.index()].started {
            // Until it starts, the group's capability for its epoch stands for the rows that wait here.
            if self.commits == 0 || self.is_blocked(group) || !self.all_finished(&planned.waits_for) {
                return false;
            }
            self.progress[group.index()].started = true;
            self.executor.prepare(group);
            self.executor.router.queues[group.index()]
                .turns
                .extend(planned.sources.iter().map(|&node| Turn::Scan(node, 0)));
        }
        // A worker that ran ahead would fill memory with rows for the others, and keep them from their own turns.
        let backlog = &self.shared.backlogs[group.index()];
        let may_lead = backlog.load(Relaxed) <= BACKLOG_WORDS * self.shared.mode.threads;
        match self.executor.run_slice(group, may_lead) {
            0 if !may_lead => std::thread::yield_now(),
            0 => {}
            paid => _ = backlog.fetch_sub(paid, Relaxed),
        }
        if planned.is_gamble {
            self.shared.staked.fetch_add(self.executor.new_facts, Relaxed);
        }
        let waiting =
            (0..self.progress[group.index()].gates.len()).filter(|&gate| self.serve_gate(group, gate)).count();
        let has_work = self.executor.router.queues[group.index()].has_work();
        self.executor.router.woken.extend(has_work.then_some(group));
        has_work || waiting > 0
    }

    /// Answers the requests that the realm has finished, and admits the next. Tells whether an answer is still due.
    ///
    /// One batch is admitted at a time, so that a stream of requests cannot keep an epoch from ending.
    fn serve_gate(&mut self, group: GroupId, gate: usize) -> bool {
        let (id, realm) = self.progress[group.index()].gates[gate];
        let (node, blocked) = (&self.executor.plan.nodes[id], self.is_blocked(realm));
        let (&Operator::Gate { admitted: entrance }, Some(sealed)) = (&node.operator, node.next) else { return false };
        let Some(requests) = self.executor.gates.get_mut(&id).filter(|_| !blocked) else { return false };
        let progress = &mut self.progress[realm.index()];
        let answered = requests.admitted.take_if(|(_, epoch)| progress.finished > *epoch);
        let mut keys = Vec::new();
        if requests.admitted.is_none() && !requests.waiting.is_empty() {
            let (rows, width) = (std::mem::take(&mut requests.waiting), node.output.len());
            rows.chunks_exact(width + 1).for_each(|row| keys.extend_from_slice(&row[..width.max(1)]));
            (requests.admitted, progress.flush_wanted) = (Some((rows, progress.epoch)), true);
            self.executor.router.woken.push(realm);
        }
        let due = requests.admitted.is_some();
        self.executor.send(entrance, keys);
        answered.into_iter().for_each(|(rows, _)| self.executor.send(sealed, rows));
        due
    }

    fn departures(&mut self, group: GroupId, wire: &mut Wire) -> Vec<Parcel> {
        let (router, progress) = (&mut self.executor.router, &mut self.progress[group.index()]);
        let rows = router.queues[group.index()].outbox.drain(..);
        let mut contents: Vec<_> = rows.map(|(to, node, words)| (to, Content::Rows { node: node.0, words })).collect();
        if std::mem::take(&mut progress.flush_wanted) {
            contents.extend(
                (0..router.workers).filter(|&to| to != router.worker).map(|to| (to, Content::Flush(progress.epoch))),
            );
            progress.flush_until = progress.flush_until.max(progress.epoch + 1);
        }
        for (to, content) in &contents {
            if let (Content::Rows { words, .. }, false) = (content, self.is_remote(*to)) {
                self.shared.backlogs[group.index()].fetch_add(words.len(), Relaxed);
            }
        }
        contents.into_iter().map(|(to, content)| self.export(to, content, wire)).collect()
    }

    /// The epoch that the group's new work belongs to from now on.
    fn advance(&mut self, group: GroupId) -> u64 {
        let (planned, progress) = (&self.executor.plan.groups[group], &self.progress[group.index()]);
        let next = match planned.behind_gate {
            true if progress.started => progress.flush_until,
            false if (progress.started || self.is_blocked(group)) && self.all_finished(&planned.follows) => {
                self.commits
            }
            _ => 0,
        };
        let epoch = &mut self.progress[group.index()].epoch;
        *epoch = next.max(*epoch);
        *epoch
    }
}
