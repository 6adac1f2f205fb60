//! Runs a plan's nodes on one worker, a batch of rows at a time.

use super::deferral::Deferral;
use super::findings::Findings;
use super::lookup::{Collected, Lookup};
use super::rounds::Rounds;
use crate::base::limits::Gauges;
use crate::flow::emit::Emitter;
use crate::flow::router::{Router, Task};
use crate::flow::scalar::{self, Fault, Leftovers, RangeRest, Steps};
use crate::flow::{BATCH_COST, BATCH_ROWS, SLICE};
use crate::grow::adapt::audit::Audit;
use crate::grow::adapt::install::Running;
use crate::grow::lub::cells::Cells;
use crate::grow::lub::watch::Watched;
use crate::grow::messages::Finding;
use crate::grow::reading::journal::Journals;
use crate::grow::reading::measure::Sample;
use crate::grow::tables::folded::Folded;
use crate::grow::tables::grouped::Grouped;
use crate::grow::tables::hashed::Hashed;
use crate::grow::tables::loan::{Loan, Loans};
use crate::grow::tables::ordered::Ordered;
use crate::machine::{Machine, Pace};
use crate::value::Verdict;
use crate::words::{Chunk, Store, UNIT, Word, block_and_mask, masked_words, with_width};
use hashbrown::HashMap;
use lamvee_compiler::Compiled;
use lamvee_compiler::ir::{self, EntryId, Generator, Reduction, ReportId};
use lamvee_compiler::plan::{Finds, GroupId, Node, NodeId, Operator, Plan, Storage, TableId, Value};
use lamvee_compiler::repr::Layout;
use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Rows here are their words and nothing more.
type Scalars = scalar::Machine<0>;

/// Work that could go on for ever, and so takes turns.
pub enum Turn {
    Delta(TableId),
    /// A scan, and the rows that are left of it.
    Scan(NodeId, Range<usize>),
    Range(RangeRest),
    /// Rows from outside, still to be routed.
    Input(NodeId, Chunk),
    Call(NodeId, EntryId),
}

pub enum Table {
    Hashed(Hashed),
    Grouped(Grouped),
    Ordered(Box<Ordered>),
    Folded(Folded),
    Bag(Vec<Vec<Word>>),
    Lent(Loan),
    /// Nothing needs it any more. A later plan may still want to know its size.
    Freed(Option<Sample>),
}

impl Table {
    pub fn new(table: &lamvee_compiler::plan::Table, ir: &ir::Program, loans: &Loans) -> Table {
        match table.storage {
            Storage::Hashed => Table::Hashed(Hashed::new(table)),
            Storage::Sorted { key } => Table::Ordered(Box::new(Ordered::new(table, key))),
            Storage::Grouped { key } | Storage::Sieve { key } => {
                Table::Grouped(Grouped::new(table.layout.offset(key), table.width(), table.value == Value::Mask))
            }
            Storage::Folded { key, how } => Table::Folded(Folded::new(how, key, &table.layout)),
            Storage::Bag { .. } => Table::Bag(Vec::new()),
            Storage::Lent { key } => Table::Lent(Loan::new(table, key, ir, loans)),
            Storage::Trace => unreachable!("a growing relation has no history"),
        }
    }

    #[inline]
    fn growth_in_building(&self) -> usize {
        match self {
            Table::Grouped(table) => table.growth(),
            Table::Ordered(table) => table.growth(),
            _ => 0,
        }
    }

    /// Builds an index on a finished relation, unless that is done.
    #[inline]
    fn build(&mut self, store: &Store) {
        match self {
            Table::Grouped(table) => table.finish(),
            Table::Ordered(table) => table.finish(store),
            _ => {}
        }
    }
}

/// The requests that a gate has not answered yet.
#[derive(Default)]
pub struct Requests {
    pub waiting: Vec<Word>,
    /// The rows that the realm is working on, and the epoch of the realm that they belong to.
    pub admitted: Option<(Vec<Word>, u64)>,
}

#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct NodeCost {
    pub time: Duration,
    pub facts: u64,
    /// The rows that it has taken, and those that it has passed on.
    pub rows: u64,
    pub given: u64,
}

impl NodeCost {
    pub fn add(&mut self, other: NodeCost) {
        self.time += other.time;
        self.facts += other.facts;
        self.rows += other.rows;
        self.given += other.given;
    }
}

pub struct Executor<'a> {
    pub plan: Running,
    /// No revision changes its cells. Its IR lacks only the partial joins that came later.
    pub first_plan: &'a Plan,
    pub ir: &'a ir::Program,
    pub store: &'a Store,
    pub router: Router<Turn>,
    pub tables: Vec<Table>,
    /// For each table, whether it is waiting for a turn.
    pub queued: Vec<bool>,
    /// For each table whose changes the host wants, its deltas since the last commit.
    pub logs: Vec<Option<Vec<Word>>>,
    pub journals: Journals,
    pub cells: Vec<Cells>,
    pub watched: Vec<Watched>,
    pub gates: HashMap<NodeId, Requests>,
    pub rounds_to_come: Rounds,
    pub findings: Findings,
    pub new_facts: u64,
    pub rounds: u64,
    /// About the words that its nodes have taken and given.
    pub work: u64,
    /// Empty unless the run is profiled.
    pub costs: Vec<NodeCost>,
    pub scalars: Scalars,
    /// For each node that calls code.
    pub machines: HashMap<NodeId, Machine>,
    /// For each node that sums.
    sums: HashMap<NodeId, Folded>,
    pub pace: Pace,
    collected: RefCell<Collected>,
    pub deferral: Deferral,
    pub audit: Audit,
    /// Whether it is copying rows to new indexes, whose readers are not to hear of those.
    pub is_filling: bool,
}

impl<'a> Executor<'a> {
    pub fn new(
        compiled: &'a Arc<Compiled>,
        store: &'a Arc<Store>,
        loans: &'a Loans,
        router: Router<Turn>,
        pace: Pace,
        audit: Audit,
    ) -> Self {
        let Compiled { plan, ir, .. } = &**compiled;
        let tables = plan.tables.iter().map(|table| Table::new(table, ir, loans));
        Executor {
            plan: Running::new(compiled),
            first_plan: plan,
            ir,
            store,
            router,
            tables: tables.collect(),
            queued: vec![false; plan.tables.len()],
            logs: vec![None; plan.tables.len()],
            journals: Journals::default(),
            cells: plan.cells.iter().map(|_| Cells::default()).collect(),
            watched: plan.cells.iter().map(|_| Watched::default()).collect(),
            gates: HashMap::new(),
            rounds_to_come: Rounds::default(),
            findings: Findings::default(),
            new_facts: 0,
            rounds: 0,
            work: 0,
            costs: Vec::new(),
            scalars: Scalars::new(Arc::clone(store)),
            machines: HashMap::new(),
            sums: HashMap::new(),
            pace,
            collected: RefCell::default(),
            deferral: Deferral::new(plan),
            audit,
            is_filling: false,
        }
    }

    pub fn send(&mut self, node: NodeId, rows: Vec<Word>) {
        self.router.send(&self.plan, self.store, node, rows);
    }

    /// Runs the group until it has nothing to do, or has had its slice. Unless it `may_lead`, it takes no turns.
    /// Gives the words that it has taken of the group's backlog.
    pub fn run_slice(&mut self, group: GroupId, may_lead: bool, gauges: &Gauges) -> usize {
        let (mut spent, mut had_turn, mut paid) = (0, !may_lead, 0);
        while spent < SLICE {
            let queues = &mut self.router.queues[group.index()];
            // Each slice has a turn, however full the inbox is.
            let inbox_first = had_turn || queues.turns.is_empty();
            spent += BATCH_COST;
            if let Some(mut task) = queues.stack.pop().or_else(|| queues.inbox.pop_front_if(|_| inbox_first)) {
                let Some(_reserved) = gauges.reserve(self.growth_in_task(&task)) else {
                    self.router.queues[group.index()].stack.push(task);
                    break;
                };
                if std::mem::take(&mut task.owed) {
                    paid += task.rows.len();
                    self.note_arrival(task.node);
                }
                spent += self.timed(task.node, |this| this.run(task));
            } else if let Some(turn) = queues.turns.pop_front_if(|_| may_lead) {
                let Some(_reserved) = gauges.reserve(self.growth_in_turn(&turn)) else {
                    self.router.queues[group.index()].turns.push_front(turn);
                    break;
                };
                had_turn = true;
                spent += self.take_turn(group, turn);
                if self.deferral.is_due() {
                    self.release();
                }
            } else if !self.release() {
                break;
            }
        }
        self.release();
        self.work += spent as u64;
        if spent > BATCH_COST {
            gauges.add_work(spent);
        }
        paid
    }

    /// Rows from another worker do not follow from the row that a survey has just told here.
    fn note_arrival(&mut self, node: NodeId) {
        if let Operator::Insert { table, .. } = self.plan.nodes[node].operator
            && let Table::Hashed(table) = &mut self.tables[table.index()]
        {
            table.stop_listening();
        }
    }

    #[inline]
    fn growth_in_task(&self, task: &Task) -> usize {
        let node = &self.plan.nodes[task.node];
        // A row has at least one word, and a division would cost more than the rest.
        let most_rows = task.rows.len();
        match node.operator {
            Operator::Insert { table, .. } => match &self.tables[table.index()] {
                Table::Hashed(table) => table.growth(most_rows),
                Table::Folded(table) => table.growth(most_rows),
                _ => 0,
            },
            Operator::Lookup { table, .. } => self.tables[table.index()].growth_in_building(),
            Operator::SumOfAll => self.sums.get(&task.node).map_or(0, |sums| sums.growth(most_rows)),
            _ => 0,
        }
    }

    #[inline]
    fn growth_in_turn(&self, turn: &Turn) -> usize {
        match *turn {
            Turn::Delta(id) if let Table::Hashed(table) = &self.tables[id.index()] => {
                table.growth_of_indexes(BATCH_ROWS)
            }
            Turn::Call(node, _) => self.machines[&node].growth(),
            _ => 0,
        }
    }

    /// Hands out the deltas that were held back, and tells whether there were any.
    fn release(&mut self) -> bool {
        self.deferral.release().into_iter().map(|(reader, rows)| self.send(reader, rows)).count() > 0
    }

    /// Builds the indexes that the group probes. Left to the first probe, each worker would build while the others wait.
    pub fn prepare(&mut self, group: GroupId, gauges: &Gauges) {
        for table in self.plan.groups[group].probes.iter().filter(|_| self.router.workers > 1) {
            let table = &mut self.tables[table.index()];
            if let Some(_reserved) = gauges.reserve(table.growth_in_building()) {
                table.build(self.store);
            }
        }
    }

    /// Does some work, and charges it to the node if the run is profiled.
    #[inline(always)]
    fn timed(&mut self, node: NodeId, work: impl FnOnce(&mut Self) -> usize) -> usize {
        if self.costs.is_empty() {
            return work(self);
        }
        let (start, facts) = (Instant::now(), self.new_facts);
        let work = work(self);
        let cost = &mut self.costs[node.index()];
        (cost.time, cost.facts) = (cost.time + start.elapsed(), cost.facts + self.new_facts - facts);
        work
    }

    /// Gives a measure of the work that it does itself. Most turns only hand rows on.
    fn take_turn(&mut self, group: GroupId, turn: Turn) -> usize {
        match turn {
            Turn::Call(node, entry) => return self.timed(node, |this| this.answer(node, entry)),
            Turn::Range(rest) => {
                let (node, mut out) = (&self.plan.nodes[rest.node], self.router.buffer());
                let rest = self.scalars.resume(node, rest, &mut out);
                self.router.queues[group.index()].turns.extend(rest.map(Turn::Range));
                self.send(node.next.expect("a pipeline ends in an insertion"), out);
            }
            Turn::Input(node, rows) => self.send(node, rows.into_words(&self.plan.nodes[node].layout, self.store)),
            Turn::Scan(node, rows) => self.scan(group, node, rows),
            Turn::Delta(id) => {
                let (mut delta, Table::Hashed(table)) = (self.router.buffer(), &mut self.tables[id.index()]) else {
                    return 0;
                };
                table.take_delta(BATCH_ROWS, &mut delta, self.store);
                self.rounds += 1;
                self.queued[id.index()] = table.has_delta();
                self.router.queues[group.index()].turns.extend(table.has_delta().then_some(Turn::Delta(id)));
                self.logs[id.index()].iter_mut().for_each(|log| log.extend_from_slice(&delta));
                self.publish(id, delta);
            }
        }
        0
    }

    fn publish(&mut self, table: TableId, delta: Vec<Word>) {
        let mut waiting = None;
        let readers = if self.is_filling { &[][..] } else { &self.plan.tables[table].readers[..] };
        for &reader in readers.iter().filter(|&&reader| !self.deferral.hold(reader, &delta)) {
            if let Some(earlier) = waiting.replace(reader) {
                self.router.send_copy(&self.plan, self.store, earlier, &delta);
            }
        }
        match waiting {
            Some(last) => self.send(last, delta),
            None => self.router.recycle(delta),
        }
    }

    /// Handles some of a task's rows, and gives a measure of that work.
    fn run(&mut self, task: Task) -> usize {
        let (plan, store) = (&*self.plan.clone(), self.store);
        let node = &plan.nodes[task.node];
        self.deferral.note_task(task.node);
        let has_row = |table: TableId| matches!(&self.tables[table.index()], Table::Hashed(table) if table.len() > 0);
        // An order that is dropped still delivers what it has derived. Another worker may have that row, and so not look for it again.
        let delivers = || matches!(node.operator, Operator::Insert { table, .. } if !plan.tables[table].is_dropped);
        if node.is_dropped && !delivers() || node.until.is_some_and(has_row) {
            return 0;
        }
        let (rows, mut out) = (&task.rows[task.taken..], self.router.buffer());
        let mut taken = rows.len();
        match &node.operator {
            &Operator::Insert { table, spread } => self.insert(node, table, spread, rows, &mut out),
            &Operator::Lookup { table, index, ref key, finds, .. } => {
                self.tables[table.index()].build(store);
                if let (Table::Ordered(table), Finds::Within { window, .. }) = (&mut self.tables[table.index()], finds)
                {
                    table.summarize(window, store);
                }
                let (layout, table) = (&plan.tables[table], &self.tables[table.index()]);
                taken = Lookup { node, table, layout, index, key, finds, store, collected: &self.collected }
                    .run(rows, &mut out);
            }
            Operator::Compute { .. } => {
                let report = |fault: Fault<'_>| self.findings.fault(fault, self.ir, store);
                taken = self.scalars.compute(Steps::of(node, plan), rows, &mut out, report);
            }
            &Operator::Expand { block } => {
                taken = with_width!(node.output.len(), W => expand::<W>(node, block, rows, &mut out))
            }
            &Operator::Generate { generator: Generator::Call(entry), ref arguments } => {
                self.ask(task.node, entry, arguments, rows)
            }
            Operator::Generate { generator, arguments } => {
                let mut left = Leftovers::default();
                taken = self.scalars.generate((task.node, node), (*generator, arguments), rows, &mut out, &mut left);
                self.router.queues[node.group.index()].turns.extend(left.rests.into_iter().map(Turn::Range));
                if let Some(refusal) = left.refused.first().and_then(|&(_, [low, high])| store.refuse_range(low, high))
                {
                    self.findings.untold.push(Finding::new(None, node.span, Verdict::TooLarge(refusal)));
                }
            }
            Operator::Choose { counts, nodes } => {
                for (&branch, part) in nodes.iter().zip(Scalars::choose(node, counts, rows)) {
                    self.send(branch, part);
                }
            }
            &Operator::Limit { cells, cell, report } => self.limits(node, cells, cell, report, rows, &mut out),
            &Operator::Report(report) => {
                for row in rows.chunks_exact(node.width) {
                    self.findings.report(report, self.scalars.reported(node, row), self.ir, store);
                }
            }
            &Operator::Lub(cells) => {
                let flows = rows.chunks_exact(node.width).map(|row| [0, 1].map(|at| row[node.output[at]]));
                // What the operator passes on by itself has no rule, and `why` finds it from the whole.
                if let Some(own) = self.ir.realms[plan.cells[cells].realm]
                    .cells
                    .as_ref()
                    .filter(|_| task.node != plan.cells[cells].flow)
                {
                    self.note_flows(own.flow, flows.clone());
                }
                self.lub(cells, flows)
            }
            Operator::SumOfAll => {
                let (width, mut scratch) = (node.output.len(), Vec::new());
                let new = || Folded::new(Reduction::Sum(0), width - 1, &Layout::narrow(width));
                let terms = Scalars::arrange(node, rows, &mut scratch);
                self.sums.entry(task.node).or_insert_with(new).add_until_whole(terms, store, &mut out);
            }
            &Operator::Watch(cells, step) => self.watch(cells, step, rows),
            Operator::Gate { .. } => {
                let waiting = &mut self.gates.entry(task.node).or_default().waiting;
                // The token is there already, which also keeps a row without a key from being empty.
                rows.chunks_exact(node.width)
                    .for_each(|row| waiting.extend(node.output.iter().map(|&at| row[at]).chain([UNIT])));
            }
            &Operator::Scan(table) => {
                // Later rows come as deltas.
                let end = if let Table::Hashed(table) = &self.tables[table.index()] { table.len() } else { usize::MAX };
                self.router.queues[node.group.index()].turns.push_back(Turn::Scan(task.node, 0..end));
            }
            Operator::Seed | Operator::Answers { .. } | Operator::Ask(_) => unreachable!("no rows are sent here"),
        }
        self.audit.count(task.node, taken);
        if let Some(cost) = self.costs.get_mut(task.node.index()) {
            cost.rows += (taken / node.width) as u64;
            cost.given += node.next.map_or(0, |next| out.len() / plan.nodes[next].width) as u64;
        }
        let work = (taken + out.len()) / 2;
        self.router.pass_on(&self.plan, self.store, task, taken, out);
        work
    }

    fn insert(&mut self, node: &Node, id: TableId, spread: bool, rows: &[Word], scratch: &mut Vec<Word>) {
        let layout = &self.plan.tables[id];
        let rows = if let Some(block) = layout.block().filter(|_| spread) {
            with_width!(node.output.len(), W => arrange_masked::<W>(node, layout.layout.offset(block), rows, scratch));
            scratch
        } else {
            Scalars::arrange(node, rows, scratch)
        };
        match layout.admits {
            true => self.rounds_to_come.hold(layout.group, id, rows),
            false => self.store_rows(id, rows),
        }
    }

    /// The rows are as the table has them.
    pub(super) fn store_rows(&mut self, id: TableId, rows: &[Word]) {
        let layout = &self.plan.tables[id];
        match &mut self.tables[id.index()] {
            Table::Grouped(table) => table.insert(rows),
            Table::Ordered(table) => table.rows.insert(rows),
            Table::Folded(table) => table.insert(rows, self.store),
            Table::Lent(_) => unreachable!("a query changes nothing"),
            Table::Freed(_) => unreachable!("a finished group gets no rows"),
            Table::Bag(batches) => {
                self.new_facts += (rows.len() / layout.width()) as u64;
                batches.extend((layout.storage == Storage::Bag { scanned: true }).then(|| rows.to_vec()));
                layout.readers.iter().for_each(|&reader| self.router.send_copy(&self.plan, self.store, reader, rows));
            }
            Table::Hashed(table) => {
                let before = table.facts;
                match layout.readers.is_empty() && self.logs[id.index()].is_none() {
                    true => table.insert_unheard(rows, self.store),
                    false => table.insert(rows, self.store),
                }
                self.new_facts += table.facts - before;
                if table.has_delta() && !std::mem::replace(&mut self.queued[id.index()], true) {
                    self.deferral.note_delta(id);
                    self.router.queues[layout.group.index()].turns.push_back(Turn::Delta(id));
                }
                if let (Some([a, b]), Value::Unique(report)) = (table.clash, layout.value) {
                    self.findings.add(report, true, self.ir.reports[report].span, || self.store.clash(a, b));
                }
            }
        }
        if !self.journals.relations.is_empty() {
            self.note_news(id);
        }
        let is_too_large = match &self.tables[id.index()] {
            Table::Hashed(table) => table.is_too_large(),
            Table::Grouped(table) => table.is_too_large(),
            Table::Ordered(table) => table.rows.is_too_large(),
            Table::Folded(table) => table.is_too_large(),
            Table::Bag(_) | Table::Lent(_) | Table::Freed(_) => false,
        };
        if is_too_large {
            let span = self.ir.relations.get(self.plan.tables[id].relation.index()).map(|relation| relation.span);
            self.findings.too_many_rows(span.unwrap_or_default());
        }
    }

    fn limits(&mut self, node: &Node, cells: usize, cell: usize, report: ReportId, rows: &[Word], out: &mut Vec<Word>) {
        let (mut observer, mut is_stuck) = (self.observer(cells), false);
        let (mut emitter, mut frozen) = (Emitter::<0>::new(node, out), HashMap::new());
        for row in rows.chunks_exact(node.width) {
            match observer.cell(row[cell]).map(|value| self.store.freeze(value, &mut frozen)) {
                Some(Some(datum)) => emitter.emit(row, &[datum]),
                Some(None) => is_stuck = true,
                None => {}
            }
        }
        if is_stuck {
            self.findings.report(report, [UNIT; 2], self.ir, self.store);
        }
    }
}

/// Copies the words that an insertion names into the order of its table. The one at `block` becomes a block and a mask.
fn arrange_masked<const W: usize>(node: &Node, block: usize, rows: &[Word], out: &mut Vec<Word>) {
    let mut emitter = Emitter::<W>::new(node, out);
    for row in rows.chunks_exact(node.width) {
        emitter.emit(row, &[]);
        let at = emitter.out.len() - node.output.len() + block;
        let [block, mask] = block_and_mask(emitter.out[at]);
        emitter.out[at] = block;
        emitter.out.push(mask);
    }
}

fn expand<const W: usize>(node: &Node, block: usize, rows: &[Word], out: &mut Vec<Word>) -> usize {
    let (mut emitter, mut taken) = (Emitter::<W>::new(node, out), 0);
    for row in rows.chunks_exact(node.width) {
        masked_words(row[block], row[block + 1]).for_each(|word| emitter.emit(row, &[word]));
        taken += node.width;
        if emitter.is_full() {
            break;
        }
    }
    taken
}
