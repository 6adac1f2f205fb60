//! Runs a plan's nodes on one worker, over updates.

use super::adapt::audit::{Admission, Audit, Complaint};
use super::calls::{Calls, Told};
use super::reducer::Reducer;
use super::timeline::{Moment, Phase};
use super::trace::{self, Clock, Index, Tick};
use super::update::{Deltas, Round, TRAILER, Weight, parts, trailer};
use crate::base::limits::Gauges;
use crate::flow::router::{Router, Task};
use crate::flow::scalar::{self, Fault, Leftovers, RangeRest, Steps};
use crate::flow::{BATCH_COST, BATCH_ROWS, Edit, SLICE};
use crate::machine::{Pace, STEPS_PER_FACT};
use crate::value::Verdict;
use crate::words::{Chunk, Marks, Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::Compiled;
use lamvee_compiler::ir::{self, EntryId, Generator, RelationId, ReportId};
use lamvee_compiler::plan::{GroupId, NodeId, Operator, Plan, Storage, TableId, Value};
use lamvee_compiler::source::Span;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

type Scalars = scalar::Machine<TRAILER>;

pub enum Turn {
    /// Deltas for a reader, from this word on. Those of another group lose their ranks.
    Deltas {
        reader: NodeId,
        updates: Rc<Vec<Word>>,
        from: usize,
        is_foreign: bool,
    },
    /// Rows from outside, which all come or all go.
    Rows(NodeId, Chunk, Weight),
    Seed(NodeId),
    Range(RangeRest),
    Call(NodeId, EntryId),
}

pub enum Table {
    Reducer(Reducer),
    Trace(Box<dyn Index>),
}

impl Table {
    pub fn trace(table: &lamvee_compiler::plan::Table, plan: &Plan) -> Table {
        Table::Trace(trace::new(table.key_width(), plan.groups[table.group].is_recursive))
    }
}

/// What the user may have to be told of. Like a row, it holds while it has a derivation.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Cause {
    Report(ReportId),
    /// A `range` at this node is too long.
    Range(NodeId),
    /// The table that this node inserts into has too many rows.
    Rows(NodeId),
    /// This code has a warning for this place, or else something that ends the run.
    Code(EntryId, Option<Span>),
}

/// What one worker has to tell of a commit.
#[derive(Default)]
pub struct Outcome {
    /// The updates of the outputs' relations, with one word for each column.
    pub logs: Vec<(RelationId, Vec<Word>)>,
    /// The change in the weight of each cause, with its words.
    pub findings: HashMap<(Cause, [Word; 2]), Weight>,
    /// What those come to that are of code.
    pub verdicts: HashMap<(Cause, [Word; 2]), (Span, Verdict)>,
    /// The values that clash now.
    pub clashes: Vec<(ReportId, [Word; 2])>,
    pub changed_facts: u64,
    pub rounds: u64,
    pub last_round: Round,
}

pub struct Executor<'a> {
    pub plan: &'a Plan,
    pub ir: &'a ir::Program,
    /// It also holds the store.
    pub scalars: Scalars,
    /// They hold words that nothing marks, so they go at the end of each commit.
    calls: HashMap<NodeId, Calls<'a>>,
    pace: Pace,
    pub router: Router<Turn>,
    pub tables: Vec<Table>,
    is_output: Vec<bool>,
    pub now: Moment,
    pub tick: Tick,
    /// The first tick of this commit.
    pub first_tick: Tick,
    /// The reducers that have something to decide, and the walks that are to begin.
    due: BTreeSet<(Moment, TableId)>,
    waiting: BTreeMap<Moment, Vec<Turn>>,
    /// The tables that this commit has changed.
    touched: BTreeSet<TableId>,
    clashing: BTreeMap<TableId, (ReportId, [Word; 2])>,
    outcome: Outcome,
    /// How many more facts there are, and how many more of them are in partial joins.
    growth: i64,
    partial_growth: i64,
    /// The relations from this one on are partial joins.
    first_partial: usize,
    pub audit: Audit,
    /// While it waits for the answer to a complaint, it does no work. This has the complaint until that is sent.
    pub is_paused: bool,
    pub complaint: Option<Complaint>,
    /// While a revised plan is taken, the updates for its new traces.
    pub copied: Option<Vec<(TableId, Vec<Word>)>>,
    pub has_dropped_traces: bool,
}

impl<'a> Executor<'a> {
    pub fn new(
        compiled @ Compiled { ir, plan, .. }: &'a Compiled,
        store: Arc<Store>,
        worker: usize,
        workers: usize,
        scramble: Option<u64>,
    ) -> Self {
        let table = |table: &lamvee_compiler::plan::Table| match table.storage {
            Storage::Trace => Table::trace(table, plan),
            _ => Table::Reducer(Reducer::new(table, ir.relations[table.relation].estimate.as_ref(), workers)),
        };
        let mut is_output = vec![false; ir.relations.len()];
        for relation in ir.outputs.iter().flat_map(|output| output.form.relations()) {
            is_output[relation.index()] = true;
        }
        Executor {
            plan,
            ir,
            scalars: Scalars::new(store),
            calls: HashMap::new(),
            pace: Pace::new(scramble),
            router: Router::new(plan, worker, workers, false, TRAILER),
            tables: plan.tables.iter().map(table).collect(),
            is_output,
            now: Moment::start_of(0),
            tick: 0,
            first_tick: 0,
            due: BTreeSet::new(),
            waiting: BTreeMap::new(),
            touched: BTreeSet::new(),
            clashing: BTreeMap::new(),
            outcome: Outcome::default(),
            growth: 0,
            partial_growth: 0,
            first_partial: compiled.first_partial_join(),
            audit: Audit::new(plan, scramble.is_some()),
            is_paused: false,
            complaint: None,
            copied: None,
            has_dropped_traces: false,
        }
    }

    pub fn begin_commit(&mut self, commit: u64, edits: Vec<Edit>) {
        let plan = self.plan;
        self.now = Moment::start_of(commit);
        self.tick += 1;
        self.first_tick = self.tick;
        for Edit { input, adds, rows } in edits {
            if let Some(&(_, node)) = plan.inputs.iter().find(|(id, _)| *id == input) {
                self.await_group(node, Turn::Rows(node, rows, if adds { 1 } else { -1 }));
            }
        }
        if commit > 0 {
            return;
        }
        for &seed in plan.groups.iter().flat_map(|group| &group.sources) {
            self.await_group(seed, Turn::Seed(seed));
        }
        for &(node, relation) in &plan.facts {
            let batches = self.ir.relations[relation].facts.chunks(BATCH_ROWS);
            for rows in batches.skip(self.router.worker).step_by(self.router.workers) {
                self.await_group(node, Turn::Rows(node, Chunk::of_constants(rows, &self.scalars.store), 1));
            }
        }
    }

    pub fn end_commit(&mut self) -> Outcome {
        assert!(self.next_moment().is_none() && !self.has_work(), "a commit has ended with work left");
        self.calls.clear();
        // Sealing now spares the next commit that, and shows no tick to be the present one.
        self.tick += 1;
        let clock = self.clock();
        for id in std::mem::take(&mut self.touched) {
            match (&mut self.tables[id.index()], self.plan.tables[id].value) {
                (Table::Trace(trace), _) => trace.seal(clock),
                (Table::Reducer(Reducer::Best(values)), Value::Unique(report)) => match values.clash() {
                    Some(values) => _ = self.clashing.insert(id, (report, values)),
                    None => _ = self.clashing.remove(&id),
                },
                _ => {}
            }
            if let Table::Reducer(reducer) = &mut self.tables[id.index()] {
                reducer.tidy();
            }
        }
        self.free_dropped_traces();
        Outcome { clashes: self.clashing.values().copied().collect(), ..std::mem::take(&mut self.outcome) }
    }

    /// Between commits: every word in the tables.
    pub fn marks(&self) -> Marks {
        let mut marks = Marks::default();
        for (table, planned) in self.tables.iter().zip(&self.plan.tables) {
            match table {
                Table::Reducer(reducer) => reducer.mark(&planned.layout, &mut marks),
                Table::Trace(trace) => trace.mark(&planned.layout, &mut marks),
            }
        }
        marks
    }

    /// Goes on with a store in which those words mean the same.
    pub fn adopt(&mut self, store: Arc<Store>) {
        self.scalars.store = store;
        self.audit.forget_rows();
    }

    pub fn clock(&self) -> Clock {
        // The walks of the first commit never look at what another group had before it.
        Clock { now: self.tick, forgotten: if self.now.commit == 0 { self.tick } else { self.first_tick } - 1 }
    }

    /// Keeps the turn until the group of the node begins.
    fn await_group(&mut self, node: NodeId, turn: Turn) {
        let start = Moment { group: self.plan.nodes[node].group, round: 0, phase: Phase::Join, ..self.now };
        assert!(start > self.now, "a group comes after those that it reads");
        self.waiting.entry(start).or_default().push(turn);
    }

    /// When this worker next has something to begin.
    pub fn next_moment(&self) -> Option<Moment> {
        self.due.first().map(|&(moment, _)| moment).into_iter().chain(self.waiting.keys().next().copied()).min()
    }

    pub fn has_work(&self) -> bool {
        self.router.queues.get(self.now.group.index()).is_some_and(|queues| queues.has_work())
    }

    /// Goes on to a moment, once all workers are done with those before it.
    pub fn reach(&mut self, moment: Moment) {
        if moment == self.now {
            return;
        }
        assert!(moment > self.now && !self.has_work(), "moments come in order");
        if (moment.group, moment.round) != (self.now.group, self.now.round) {
            self.tick += 1;
            self.outcome.rounds += 1;
            self.outcome.last_round = self.outcome.last_round.max(moment.round);
        }
        (self.now, self.router.current) = (moment, moment.group);
        while let Some(&(_, table)) = self.due.first().filter(|(due, _)| *due == moment) {
            self.due.pop_first();
            let Table::Reducer(reducer) = &mut self.tables[table.index()] else {
                unreachable!("only a reducer is due")
            };
            let deltas = reducer.advance(moment.round, &self.scalars.store);
            self.note_due(table);
            self.publish(table, deltas);
        }
        let turns = self.waiting.remove(&moment).unwrap_or_default();
        self.router.queues[moment.group.index()].turns.extend(turns);
    }

    fn note_due(&mut self, table: TableId) {
        if let Table::Reducer(reducer) = &self.tables[table.index()]
            && let Some(round) = reducer.next_round()
        {
            let moment = Moment { round, phase: Phase::Reduce, ..self.now };
            assert!(moment > self.now, "an update has come for a round that is over");
            self.due.insert((moment, table));
        }
    }

    /// The traces get the deltas now, and the walks once every worker's traces have theirs.
    fn publish(&mut self, id: TableId, deltas: Deltas) {
        let plan = self.plan;
        let table = &plan.tables[id];
        self.outcome.changed_facts += deltas.count;
        self.growth += deltas.growth;
        self.partial_growth += if table.relation.index() >= self.first_partial { deltas.growth } else { 0 };
        let late_readers = if self.now.commit == 0 { &[][..] } else { &table.late_readers[..] };
        for batch in deltas.batches {
            if self.is_output[table.relation.index()] {
                let mut boxed = Vec::with_capacity(batch.len());
                for (row, trailer) in
                    batch.chunks_exact(table.width() + TRAILER).map(|update| update.split_at(table.width()))
                {
                    self.scalars.store.box_row(&table.layout, row, &mut boxed);
                    boxed.extend_from_slice(trailer);
                }
                self.outcome.logs.push((table.relation, boxed));
            }
            let batch = Rc::new(batch);
            let turn = |reader: NodeId, is_foreign: bool| Turn::Deltas {
                reader,
                updates: Rc::clone(&batch),
                from: 0,
                is_foreign,
            };
            self.router.queues[table.group.index()]
                .turns
                .extend(table.copiers.iter().map(|&copier| turn(copier, false)));
            for &reader in table.readers.iter().chain(late_readers) {
                if plan.nodes[reader].group == table.group {
                    self.waiting
                        .entry(Moment { phase: Phase::Join, ..self.now })
                        .or_default()
                        .push(turn(reader, false));
                } else {
                    self.await_group(reader, turn(reader, true));
                }
            }
        }
    }

    pub fn receive(&mut self, node: NodeId, updates: Vec<Word>) {
        self.router.queues[self.now.group.index()].inbox.push_back(Task { owed: true, ..Task::new(node, updates) });
    }

    /// The updates for other workers.
    pub fn departures(&mut self) -> Vec<(usize, NodeId, Vec<Word>)> {
        self.router
            .queues
            .get_mut(self.now.group.index())
            .map(|queues| std::mem::take(&mut queues.outbox))
            .unwrap_or_default()
    }

    /// How many more facts there are than at the last call, and how many more in partial joins.
    pub fn take_growth(&mut self) -> [i64; 2] {
        [&mut self.growth, &mut self.partial_growth].map(std::mem::take)
    }

    /// Works until there is nothing to do at this moment, or for a slice. Unless it `may_lead`, it takes no turns.
    /// Gives the words that it has taken of the backlog.
    pub fn run_slice(&mut self, may_lead: bool, gauges: &Gauges) -> usize {
        let mut spent = 0;
        let mut paid = 0;
        while spent < SLICE && !self.is_paused {
            let Some(queues) = self.router.queues.get_mut(self.now.group.index()) else { break };
            spent += BATCH_COST;
            if let Some(mut task) = queues.stack.pop().or_else(|| queues.inbox.pop_front()) {
                let Some(_reserved) = gauges.reserve(self.growth_in(&task)) else {
                    self.router.queues[self.now.group.index()].stack.push(task);
                    break;
                };
                if std::mem::take(&mut task.owed) {
                    paid += task.rows.len();
                }
                spent += self.run(task);
            } else if let Some(turn) = queues.turns.pop_front_if(|_| may_lead) {
                let growth = if let Turn::Call(node, _) = turn { self.calls[&node].growth() } else { 0 };
                let Some(_reserved) = gauges.reserve(growth) else {
                    self.router.queues[self.now.group.index()].turns.push_front(turn);
                    break;
                };
                match turn {
                    Turn::Call(node, entry) => spent += self.answer(node, entry, gauges),
                    _ => self.take_turn(self.now.group, turn),
                }
            } else {
                break;
            }
        }
        if spent > BATCH_COST {
            gauges.add_work(spent);
        }
        paid
    }

    fn growth_in(&self, task: &Task) -> usize {
        let Operator::Insert { table, .. } = self.plan.nodes[task.node].operator else { return 0 };
        let most_updates = task.rows.len() / TRAILER;
        match &self.tables[table.index()] {
            Table::Reducer(reducer) => reducer.growth(most_updates),
            Table::Trace(trace) => trace.growth(most_updates),
        }
    }

    pub fn send(&mut self, node: NodeId, updates: Vec<Word>) {
        self.router.send(self.plan, &self.scalars.store, node, updates);
    }

    fn take_turn(&mut self, group: GroupId, turn: Turn) {
        let (nodes, mut out) = (&self.plan.nodes, self.router.buffer());
        let next = |node: NodeId| nodes[node].next.expect("a pipeline ends in an insertion");
        let to = match turn {
            Turn::Deltas { reader, updates, from, is_foreign } => {
                let (entrance, rows) = match self.admit(reader, &updates[from..]) {
                    Admission::Send(entrance, rows) => (entrance, rows),
                    Admission::Complain(complaint) => {
                        (self.complaint, self.is_paused) = (Some(complaint), true);
                        (reader, 0)
                    }
                };
                let end = updates.len().min(from + rows * (nodes[reader].width + TRAILER));
                out.extend_from_slice(&updates[from..end]);
                if end < updates.len() {
                    self.router.queues[group.index()].turns.push_front(Turn::Deltas {
                        reader,
                        updates,
                        from: end,
                        is_foreign,
                    });
                }
                for update in out.chunks_exact_mut(nodes[reader].width + TRAILER).filter(|_| is_foreign) {
                    update[nodes[reader].width] = 0;
                }
                entrance
            }
            Turn::Rows(node, rows, weight) => {
                for row in rows.into_words(&nodes[node].layout, &self.scalars.store).chunks_exact(nodes[node].width) {
                    out.extend_from_slice(row);
                    out.extend_from_slice(&trailer(0, weight));
                }
                node
            }
            Turn::Seed(node) => {
                out.extend(nodes[node].output.iter().map(|_| 0).chain(trailer(0, 1)));
                next(node)
            }
            Turn::Range(rest) => {
                let node = rest.node;
                let rest = self.scalars.resume(&nodes[node], rest, &mut out);
                self.router.queues[group.index()].turns.extend(rest.map(Turn::Range));
                next(node)
            }
            Turn::Call(..) => unreachable!("a call has a turn of its own"),
        };
        self.send(to, out);
    }

    /// Gives a measure of the work.
    fn answer(&mut self, id: NodeId, entry: EntryId, gauges: &Gauges) -> usize {
        let (node, mut out) = (&self.plan.nodes[id], self.router.buffer());
        let calls = self.calls.get_mut(&id).expect("a node that has a turn has been asked");
        let steps = calls.run(&self.scalars.store, &mut out, |Told { span, verdict, call, weight }| {
            let key = (Cause::Code(entry, matches!(verdict, Verdict::Warning(_)).then_some(span)), [call; 2]);
            let total = self.outcome.findings.entry(key).or_default();
            *total = total.wrapping_add(weight);
            self.outcome.verdicts.insert(key, (span, verdict));
        });
        // Only rows count as facts here, since those can go again. But one call alone can pass the limit.
        if calls.steps / STEPS_PER_FACT > gauges.most_facts() {
            self.growth += (calls.steps / STEPS_PER_FACT) as i64;
        }
        self.router.queues[node.group.index()].turns.extend(calls.has_work().then_some(Turn::Call(id, entry)));
        self.send(node.next.expect("a pipeline ends in an insertion"), out);
        steps as usize
    }

    /// Handles some of a task's updates, and gives a measure of that work.
    pub fn run(&mut self, task: Task) -> usize {
        let node = &self.plan.nodes[task.node];
        let (updates, mut out) = (&task.rows[task.taken..], self.router.buffer());
        let (mut taken, mut unseen) = (updates.len(), 0);
        let findings = &mut self.outcome.findings;
        let mut find = |cause: Cause, words: [Word; 2], update: &[Word]| {
            let weight = findings.entry((cause, words)).or_default();
            *weight = weight.wrapping_add(parts(update).2);
        };
        match &node.operator {
            &Operator::Insert { table, .. } => self.insert(task.node, table, Scalars::arrange(node, updates, &mut out)),
            &Operator::Ask(table) => {
                let Table::Reducer(Reducer::Windows(windows)) = &mut self.tables[table.index()] else {
                    unreachable!("only windows are asked")
                };
                windows.ask(Scalars::arrange(node, updates, &mut out));
                self.note_due(table);
            }
            &Operator::Lookup { table, ref key, finds, version, .. } => {
                (taken, unseen) = self.look_up(node, (table, version), key, finds, updates, &mut out);
            }
            &Operator::Answers { finds, stored } => self.answers(node, finds, stored, updates, &mut out),
            Operator::Compute { .. } => {
                let report = |fault: Fault<'_>| find(Cause::Report(fault.report), fault.arguments, fault.row);
                taken = self.scalars.compute(Steps::of(node, self.plan), updates, &mut out, report);
            }
            &Operator::Generate { generator: Generator::Call(entry), ref arguments } => {
                let new = || Calls::new(node, &self.ir.entries[entry].code, arguments, self.pace);
                let calls = self.calls.entry(task.node).or_insert_with(new);
                self.router.queues[node.group.index()]
                    .turns
                    .extend((!calls.has_work()).then_some(Turn::Call(task.node, entry)));
                calls.add(updates);
            }
            Operator::Generate { generator, arguments } => {
                let mut left = Leftovers::default();
                taken = self.scalars.generate((task.node, node), (*generator, arguments), updates, &mut out, &mut left);
                self.router.queues[node.group.index()].turns.extend(left.rests.into_iter().map(Turn::Range));
                for (update, bounds) in left.refused {
                    find(Cause::Range(task.node), bounds, update);
                }
            }
            Operator::Choose { counts, nodes } => {
                for (&branch, part) in nodes.iter().zip(Scalars::choose(node, counts, updates)) {
                    self.send(branch, part);
                }
            }
            &Operator::Report(report) => {
                for update in updates.chunks_exact(node.width + TRAILER) {
                    find(Cause::Report(report), self.scalars.reported(node, update), update);
                }
            }
            other => unreachable!("a plan for retraction sends no rows to {other:?}"),
        }
        self.audit.taken[task.node.index()] += (taken + unseen * (node.width + TRAILER)) as u64;
        let work = (taken + out.len()) / 4 + unseen;
        self.router.pass_on(self.plan, &self.scalars.store, task, taken, out);
        work
    }

    fn insert(&mut self, node: NodeId, id: TableId, updates: &[Word]) {
        if let Some(copied) = self.copied.as_mut().filter(|_| self.plan.tables[id].storage == Storage::Trace) {
            return copied.push((id, updates.to_vec()));
        }
        self.touched.insert(id);
        match &mut self.tables[id.index()] {
            Table::Trace(trace) => trace.insert(updates, self.tick),
            Table::Reducer(reducer) if reducer.is_too_large() => {
                _ = self.outcome.findings.insert((Cause::Rows(node), [0; 2]), 1)
            }
            Table::Reducer(reducer) => reducer.insert(updates, &self.scalars.store),
        }
        self.note_due(id);
    }
}
