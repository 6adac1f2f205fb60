//! A worker's count of each walk's work, and the rows that the walk has lately started from.

use crate::flow::review::{Evidence, LEAST_WORK, Picked, Quota};
use crate::flow::{BATCH_ROWS, SLICE};
use crate::retract::executor::{Executor, Table};
use crate::retract::timeline::Moment;
use crate::retract::update::TRAILER;
use crate::words::Word;
use hashbrown::HashMap;
use lamvee_compiler::plan::{ChoiceId, NodeId, Plan, Route, TableId};

/// Waste begins at this many times the rows that a walk takes and derives.
const PROPORTION: u64 = 16;
const FIRST_SLICE: usize = 16;
const REMEMBERED_ROWS: usize = 256;

/// What a worker knows of one walk, since it took its present order.
#[derive(Clone, Default)]
struct Standing {
    /// Where its deltas go.
    entrance: NodeId,
    reviews: u32,
    /// The work up to which it is left alone.
    allowance: u64,
    started: u64,
    /// The rows of its last slice, and its work before that.
    slice: usize,
    work_before: u64,
    /// Some of the latest rows, in the layout of their table.
    recent: Vec<Word>,
}

pub struct Audit {
    /// For each node, the words that it has taken.
    pub taken: Vec<u64>,
    standings: Vec<Standing>,
    /// The choice that each node is an entrance of, or has been.
    choice_at: HashMap<NodeId, ChoiceId>,
    /// In tests, whose walks have few rows.
    is_eager: bool,
}

/// A worker has found a walk wasteful, and waits.
pub struct Complaint {
    pub worker: usize,
    pub choice: ChoiceId,
    pub moment: Moment,
    /// How many reviews of the walk the worker knows of.
    pub reviews: u32,
    /// For each step, how many of its rows are worth a look.
    pub quotas: Vec<Quota>,
}

/// What to do with the next deltas of a reader.
pub enum Admission {
    /// Send up to so many rows to this node.
    Send(NodeId, usize),
    Complain(Complaint),
}

impl Audit {
    pub fn new(plan: &Plan, is_eager: bool) -> Audit {
        let standings = vec![Standing::default(); plan.choices.len()];
        let mut audit = Audit { taken: vec![0; plan.nodes.len()], standings, choice_at: HashMap::new(), is_eager };
        (0..plan.choices.len()).for_each(|id| audit.switch(ChoiceId::new(id), plan));
        audit
    }

    /// Sends the walk's deltas to its latest order. That may have as much work as the old one had.
    pub fn switch(&mut self, id: ChoiceId, plan: &Plan) {
        let (entrance, old) = (plan.choices[id].nodes[0], &self.standings[id.index()]);
        self.standings[id.index()] =
            Standing { entrance, reviews: old.reviews, allowance: old.allowance / 2, ..Standing::default() };
        self.choice_at.insert(entrance, id);
    }

    /// The words of the rows that it remembers are about to lose their meaning.
    pub fn forget_rows(&mut self) {
        self.standings.iter_mut().for_each(|standing| standing.recent.clear());
    }

    /// The rows that have passed between the walk's steps, and those that have come to its head.
    fn work_and_results(&self, id: ChoiceId, plan: &Plan) -> (u64, u64) {
        let (choice, mut sums) = (&plan.choices[id], [0, 0]);
        for &node in &choice.nodes {
            sums[usize::from(choice.ends_at(node, plan))] +=
                self.taken[node.index()] / (plan.nodes[node].width + TRAILER) as u64;
        }
        sums.into()
    }
}

impl Executor<'_> {
    pub fn admit(&mut self, reader: NodeId, updates: &[Word]) -> Admission {
        let Some(&id) = self.audit.choice_at.get(&reader) else { return Admission::Send(reader, BATCH_ROWS) };
        let (plan, (work, results)) = (self.plan, self.audit.work_and_results(id, self.plan));
        let standing = &mut self.audit.standings[id.index()];
        // A revised plan's entrance is in use only once all the workers have its traces.
        let is_settled = standing.entrance == plan.choices[id].nodes[0];
        let is_much = self.audit.is_eager || work > LEAST_WORK && work > PROPORTION * (standing.started + results);
        if is_settled && is_much && work > standing.allowance && !standing.recent.is_empty() {
            let (worker, reviews) = (self.router.worker, standing.reviews);
            let quota = |table: Option<TableId>| Quota::new(work, table.map_or(0, |table| self.rows_in_trace(table)));
            let quotas = plan.choices[id].sources(plan).map(quota).collect();
            return Admission::Complain(Complaint { worker, choice: id, moment: self.now, reviews, quotas });
        }
        let (width, was_cheap) = (plan.nodes[reader].width, work.saturating_sub(standing.work_before) < SLICE as u64);
        let most = if was_cheap { 4 * standing.slice } else { standing.slice };
        let most = if self.audit.is_eager { 2 } else { most.clamp(FIRST_SLICE, BATCH_ROWS) };
        let rows = most.min(updates.len() / (width + TRAILER));
        (standing.slice, standing.work_before, standing.started) = (rows, work, standing.started + rows as u64);
        if standing.recent.len() >= 2 * REMEMBERED_ROWS * width {
            standing.recent.drain(..REMEMBERED_ROWS * width);
        }
        let spread = updates.chunks_exact(width + TRAILER).take(rows).step_by(rows.div_ceil(FIRST_SLICE));
        spread.for_each(|update| standing.recent.extend_from_slice(&update[..width]));
        Admission::Send(standing.entrance, rows)
    }

    fn rows_in_trace(&self, table: TableId) -> usize {
        if let Table::Trace(trace) = &self.tables[table.index()] { trace.len() } else { 0 }
    }

    pub fn evidence(&mut self, complaint: &Complaint) -> Evidence {
        self.reach(complaint.moment);
        let (plan, id) = (self.plan, complaint.choice);
        let (choice, (work, _)) = (&plan.choices[id], self.audit.work_and_results(id, plan));
        let mut picked =
            Vec::from_iter(choice.sources(plan).zip(&complaint.quotas).map(|(table, &quota)| match table {
                Some(table) if plan.tables[table].home != Route::Everywhere || self.router.worker == 0 => {
                    self.pick(table, quota)
                }
                _ => Picked::default(),
            }));

        let standing = &mut self.audit.standings[id.index()];
        standing.reviews += 1;
        standing.allowance = standing.allowance.max(2 * work);
        let (node, start) = (&plan.nodes[standing.entrance], choice.start());
        let mut own = Picked { rows: standing.started, ..Picked::default() };
        for row in standing.recent.chunks_exact(node.width) {
            self.scalars.store.box_row(&node.layout, row, &mut own.words);
            own.len += 1;
        }
        picked[start] = own;
        Evidence { work, stored: 0, picked }
    }

    /// A column that the trace lacks is one that the rule does not read.
    fn pick(&mut self, id: TableId, quota: Quota) -> Picked {
        let (table, clock) = (&self.plan.tables[id], self.clock());
        let Table::Trace(trace) = &mut self.tables[id.index()] else { return Picked::default() };
        trace.seal(clock);
        let (arity, mut boxed) = (self.ir.relations[table.relation].arity, Vec::new());
        let mut picked = Picked { rows: trace.len() as u64, ..Picked::default() };
        trace.pick(quota.share(trace.len()), &mut |row| {
            boxed.clear();
            self.scalars.store.box_row(&table.layout, row, &mut boxed);
            picked.words.resize((picked.len + 1) * arity, 0);
            table
                .columns
                .iter()
                .zip(&boxed)
                .for_each(|(&column, &word)| picked.words[picked.len * arity + column] = word);
            picked.len += 1;
        });
        picked
    }
}
