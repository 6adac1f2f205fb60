//! A worker's part in a review: it gives a sample of a rule's relations, and takes a revised plan.

use crate::base::limits::Gauges;
use crate::flow::review::{Evidence, Picked, Quota};
use crate::flow::router::{Deliveries, Queues, Task};
use crate::grow::operators::deferral::Deferral;
use crate::grow::operators::executor::{Executor, Table, Turn};
use crate::words::Unboxed;
use lamvee_compiler::Compiled;
use lamvee_compiler::plan::{ChoiceId, NodeId, Plan, Revision, Route, TableId};
use std::rc::Rc;
use std::sync::Arc;

/// The plan that a worker runs now. Its count of references is the worker's own, so a clone costs next to nothing.
#[derive(Clone)]
#[expect(clippy::redundant_allocation, reason = "the workers would contend for the count of an `Arc`")]
pub struct Running(Rc<Arc<Compiled>>);

impl Running {
    pub fn new(compiled: &Arc<Compiled>) -> Running {
        Running(Rc::new(Arc::clone(compiled)))
    }
}

impl std::ops::Deref for Running {
    type Target = Plan;

    #[inline(always)]
    fn deref(&self) -> &Plan {
        &self.0.plan
    }
}

impl Executor<'_> {
    pub fn evidence(&mut self, id: ChoiceId, quotas: &[Quota]) -> Evidence {
        let (work, stored) = (self.audit.work(id, &self.plan), self.rows_stored(&self.plan.choices[id]));
        self.audit.note_review(id, work, stored);
        let share = |(table, quota): (Option<TableId>, &Quota)| {
            let is_own =
                |&table: &TableId| self.plan.tables[table].home != Route::Everywhere || self.router.worker == 0;
            let Some(table) = table.filter(is_own) else { return Picked::default() };
            let (rows, mut words) = (self.rows_here(table), Vec::new());
            let len = self.pick(table, (rows as f64 * quota.share(rows)).ceil() as usize, |row: &[Unboxed]| {
                words.extend(row.iter().map(|&value| self.store.boxed(value)));
            });
            Picked { words, len, rows: rows as u64 }
        };
        Evidence { work, stored, picked: self.plan.choices[id].sources(&self.plan).zip(quotas).map(share).collect() }
    }

    /// For each step of the choice, how many of its rows a review should look at.
    pub fn quotas(&self, id: ChoiceId) -> Vec<Quota> {
        let rows =
            self.plan.choices[id].sources(&self.plan).map(|table| table.map_or(0, |table| self.rows_here(table)));
        rows.map(|rows| Quota::new(self.audit.work(id, &self.plan), rows)).collect()
    }

    /// Goes on with the revised plan, and copies this worker's rows to its new indexes.
    pub fn install(&mut self, compiled: &Arc<Compiled>, revision: &Revision, gauges: &Gauges) -> Deliveries {
        let plan = &compiled.plan;
        self.plan = Running::new(compiled);
        for (table, planned) in self.tables.iter_mut().zip(&plan.tables) {
            match table {
                Table::Hashed(rows) if planned.is_dropped => gauges.add_facts(-(rows.facts as i64)),
                Table::Hashed(rows) => rows.follow(planned),
                _ => {}
            }
            if planned.is_dropped {
                *table = Table::Freed(None);
            }
        }
        let new = plan.tables[self.tables.len()..].iter().map(|table| Table::new(table, self.ir, &[]));
        self.tables.extend(new.collect::<Vec<_>>());
        self.queued.resize(plan.tables.len(), false);
        self.logs.resize(plan.tables.len(), None);
        self.costs.resize(if self.costs.is_empty() { 0 } else { plan.nodes.len() }, Default::default());
        self.deferral = Deferral::new(plan);
        self.audit.extend(plan);
        self.machines.retain(|&node, _| !plan.nodes[node].is_dropped);
        for Queues { turns, .. } in &mut self.router.queues {
            turns.retain(|turn| turn.node().is_none_or(|node| !plan.nodes[node].is_dropped));
        }
        let scans = revision.fills.iter().map(|&scan| Task::new(scan, vec![0]));
        self.fill(scans.collect(), gauges)
    }

    /// Takes what the other workers have for its new indexes.
    pub fn take_deliveries(&mut self, deliveries: Deliveries, gauges: &Gauges) -> Deliveries {
        self.fill(deliveries.into_iter().map(|(_, node, rows)| Task::new(NodeId(node), rows)).collect(), gauges)
    }

    /// Runs each task and all that follows from it, apart from the work that its group has. That group may have finished,
    /// so timely has no time left at which rows could travel: the host carries those.
    fn fill(&mut self, tasks: Vec<Task>, gauges: &Gauges) -> Deliveries {
        let mut deliveries = Vec::new();
        self.is_filling = true;
        for task in tasks {
            let group = self.plan.nodes[task.node].group;
            let others = std::mem::take(&mut self.router.queues[group.index()]);
            self.router.current = group;
            self.router.queues[group.index()].stack.push(task);
            while self.router.queues[group.index()].has_work() && !gauges.has_refused() {
                self.run_slice(group, true, gauges);
            }
            let own = std::mem::replace(&mut self.router.queues[group.index()], others);
            deliveries.extend(own.into_deliveries());
        }
        self.is_filling = false;
        deliveries
    }

    /// Starts the new order on all workers.
    pub fn replay(&mut self, revision: &Revision) {
        for &scan in &revision.replays {
            self.send(scan, vec![0; self.plan.nodes[scan].width]);
        }
    }
}

impl Turn {
    fn node(&self) -> Option<NodeId> {
        match *self {
            Turn::Scan(node, _) | Turn::Call(node, _) => Some(node),
            Turn::Range(ref rest) => Some(rest.node),
            Turn::Delta(_) | Turn::Input(..) => None,
        }
    }
}
