//! Gives the groups their turns on one worker, and decides when each may start and has finished.
//!
//! An ordinary group has an epoch for each commit, and a group behind a gate one for each batch of requests. A worker
//! holds a capability for the current epoch until no new work can come from outside the group, and another while it has
//! work. So once the group's [frontier](super::frontier) has passed an epoch, every worker is done with it.
//!
//! A group with rounds has them within its epoch. A worker whose rows wait for the next round holds a capability for that, and
//! begins it once the frontier has come there. A parcel of that round shows as much, since its sender has seen it.

use super::frontier::{Frontiers, Time, no_operator};
use super::worker::State;
use crate::cluster::Wire;
use crate::flow::BACKLOG_WORDS;
use crate::flow::router::Task;
use crate::flow::scramble::Scramble;
use crate::grow::messages::{Content, Parcel};
use crate::grow::operators::executor::Turn;
use hashbrown::HashMap;
use lamvee_compiler::plan::{GroupId, NodeId, Operator};
use std::sync::atomic::Ordering::Relaxed;
use timely::Bincode;
use timely::communication::{Pull, Push};
use timely::worker::Worker;

/// What a worker knows of a group's progress.
#[derive(Default)]
pub struct Progress {
    /// The epoch that new work belongs to.
    epoch: u64,
    /// The capability that this worker holds while it has work.
    working: Option<Time>,
    /// The capability for the round that this worker's rows wait for, and the group's frontier.
    next_round: Option<Time>,
    frontier: Time,
    /// What has come from other workers since the group's last turn.
    arrived: Vec<Arrival>,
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

struct Arrival {
    time: Time,
    content: Content,
    /// Whether it counts towards the group's backlog.
    owed: bool,
}

/// A group, a time, and parcels for one worker.
type Shipment = Bincode<(u32, Time, Vec<Parcel>)>;

pub struct Scheduler {
    frontiers: Frontiers,
    /// All groups share one channel.
    senders: Vec<Box<dyn Push<Shipment>>>,
    receiver: Box<dyn Pull<Shipment>>,
    wire: Wire,
    /// The groups whose turn it is in this step.
    due: Vec<GroupId>,
    scrambles: HashMap<GroupId, Scramble<Arrival>>,
}

impl Scheduler {
    pub fn new(worker: &mut Worker, groups: usize) -> Scheduler {
        let (senders, receiver) = worker.allocate(worker.new_identifier(), no_operator());
        let frontiers = Frontiers::new(worker, groups);
        Scheduler { frontiers, senders, receiver, wire: Wire::default(), due: Vec::new(), scrambles: HashMap::new() }
    }

    /// Gives a turn to each group that has been woken. Tells whether anything has happened.
    pub fn step(&mut self, state: &mut State<'_>) -> bool {
        while let Some(Bincode { payload: (group, time, parcels) }) = self.receiver.recv() {
            for parcel in parcels {
                let owed = !state.is_remote(parcel.from as usize);
                let content = state.import(parcel, &mut self.wire);
                state.progress[group as usize].arrived.push(Arrival { time, content, owed });
            }
            state.executor.router.woken.push(GroupId(group));
        }
        self.frontiers.listen(|group, frontier| state.note_frontier(group, frontier));

        std::mem::swap(&mut self.due, &mut state.executor.router.woken);
        self.due.sort_unstable();
        self.due.dedup();
        let has_turns = !self.due.is_empty();
        for position in 0..self.due.len() {
            self.take_turn(self.due[position], state);
        }
        self.due.clear();
        self.frontiers.broadcast() || has_turns
    }

    fn take_turn(&mut self, group: GroupId, state: &mut State<'_>) {
        if let Some(seed) = state.shared.mode.scramble {
            let place = (state.executor.router.worker, group);
            let scramble = self.scrambles.entry(group).or_insert_with(|| Scramble::new(seed, place));
            let wake = || state.executor.router.woken.push(group);
            if !scramble.intercept(&mut state.progress[group.index()].arrived, wake) {
                return;
            }
        }
        let progress = &mut state.progress[group.index()];
        let (epoch_before, working_before) = (Time::start_of(progress.epoch), progress.working);
        // Rows of a later epoch may have come from a worker that is ahead. What waited here is still of this one.
        let mut working = working_before.map_or(epoch_before, |held| held.min(epoch_before));
        let round_before = progress.next_round;
        let has_come =
            |round: &mut Time| progress.frontier >= *round || progress.arrived.iter().any(|own| own.time >= *round);
        if let Some(round) = progress.next_round.take_if(has_come) {
            working = working.min(round);
            state.executor.begin_round(group);
        }
        for Arrival { time, content, owed } in std::mem::take(&mut state.progress[group.index()].arrived) {
            working = working.min(time);
            self.frontiers.count(group, time, -1);
            state.receive(group, content, owed);
        }

        let is_busy = state.work(group);
        let parcels = state.departures(group, &mut self.wire);
        self.send(group, working.next_hop(), parcels);
        let (epoch, progress) = (Time::start_of(state.advance(group)), &mut state.progress[group.index()]);
        if state.executor.rounds_to_come.has_rows(group) {
            progress.next_round.get_or_insert(working.next_round());
        }
        progress.working = is_busy.then_some(working);
        let held = [(working_before, progress.working), (round_before, progress.next_round)];
        for (before, after) in [(Some(epoch_before), Some(epoch))].into_iter().chain(held) {
            if before != after {
                before.into_iter().for_each(|time| self.frontiers.count(group, time, -1));
                after.into_iter().for_each(|time| self.frontiers.count(group, time, 1));
            }
        }
        state.after_slice();
    }

    fn send(&mut self, group: GroupId, time: Time, mut parcels: Vec<Parcel>) {
        if !parcels.is_empty() {
            self.frontiers.count(group, time, parcels.len() as i64);
        }
        // The sort is stable: a parcel for another process may rest on the definitions in the one before.
        parcels.sort_by_key(|parcel| parcel.to);
        while let Some(to) = parcels.last().map(|parcel| parcel.to) {
            let own = parcels.split_off(parcels.partition_point(|parcel| parcel.to < to));
            self.senders[to as usize].send((group.0, time, own).into());
            self.senders[to as usize].done();
        }
    }
}

impl State<'_> {
    fn receive(&mut self, group: GroupId, content: Content, owed: bool) {
        match content {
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

    fn note_frontier(&mut self, group: GroupId, frontier: Time) {
        let (progress, finished) = (&mut self.progress[group.index()], frontier.epoch);
        progress.frontier = frontier;
        self.executor.router.woken.extend(progress.next_round.is_some_and(|round| frontier >= round).then_some(group));
        debug_assert!(finished >= progress.finished, "a frontier never goes back");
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
        let planned = &self.shared.compiled.plan.groups[group];
        self.executor.router.current = group;
        if self.is_halted() || self.is_paused() {
            return true;
        }
        if !self.progress[group.index()].started {
            // Until it starts, the group's capability for its epoch stands for the rows that wait here.
            if self.commits == 0 || self.is_blocked(group) || !self.all_finished(&planned.waits_for) {
                return false;
            }
            self.progress[group.index()].started = true;
            self.executor.prepare(group, &self.shared.gauges);
            self.executor.router.queues[group.index()]
                .turns
                .extend(self.executor.plan.groups[group].sources.iter().map(|&node| Turn::Scan(node, 0..usize::MAX)));
        }
        // A worker that ran ahead would fill memory with rows for the others, and keep them from their own turns.
        let backlog = &self.shared.backlogs[group.index()];
        let may_lead = backlog.load(Relaxed) <= BACKLOG_WORDS * self.shared.mode.threads;
        match self.executor.run_slice(group, may_lead, &self.shared.gauges) {
            0 if !may_lead => std::thread::yield_now(),
            0 => {}
            paid => _ = backlog.fetch_sub(paid, Relaxed),
        }
        if planned.may_starve {
            self.shared.stakes.behind_gates.fetch_add(self.executor.new_facts, Relaxed);
        } else if planned.is_gamble {
            self.shared.stakes.awaited.fetch_add(self.executor.new_facts, Relaxed);
        }
        let waiting =
            (0..self.progress[group.index()].gates.len()).filter(|&gate| self.serve_gate(group, gate)).count();
        let has_work = self.executor.router.queues[group.index()].has_work();
        self.executor.router.woken.extend(has_work.then_some(group));
        self.complain() || has_work || waiting > 0
    }

    /// Answers the requests that the realm has finished, and admits the next. Tells whether an answer is still due.
    ///
    /// One batch is admitted at a time, so that a stream of requests cannot keep an epoch from ending.
    fn serve_gate(&mut self, group: GroupId, gate: usize) -> bool {
        let (id, realm) = self.progress[group.index()].gates[gate];
        let (node, blocked) = (&self.shared.compiled.plan.nodes[id], self.is_blocked(realm));
        let (&Operator::Gate { admitted: entrance }, Some(sealed)) = (&node.operator, node.next) else { return false };
        let Some(requests) = self.executor.gates.get_mut(&id).filter(|_| !blocked) else { return false };
        let progress = &mut self.progress[realm.index()];
        let answered = requests.admitted.take_if(|(_, epoch)| progress.finished > *epoch);
        let mut keys = Vec::new();
        if requests.admitted.is_none() && !requests.waiting.is_empty() {
            let (rows, width) = (std::mem::take(&mut requests.waiting), node.output.len());
            rows.chunks_exact(width + 1).for_each(|row| keys.extend_from_slice(&row[..width.max(1)]));
            if self.shared.compiled.plan.groups[realm].may_starve {
                self.shared.stakes.keys.fetch_add((rows.len() / (width + 1)) as u64, Relaxed);
            }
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
