//! A worker takes a revised plan, and fills its new traces from those that it has.
//!
//! A walk may look at a trace as it was before this commit, or before this round. So each update is copied with its *age*.
//! Ticks are each worker's own, and could not be.

use crate::flow::BATCH_ROWS;
use crate::flow::router::{Deliveries, Task};
use crate::retract::executor::{Executor, Table};
use crate::retract::trace::Tick;
use crate::retract::update::{TRAILER, Weight, parts, trailer};
use crate::words::Word;
use lamvee_compiler::plan::{ChoiceId, NodeId, Plan, Revision, Route, TableId};

/// Before this commit, earlier in it, and in this round. On its way, an update has its age for the size of its weight.
const AGES: [Weight; 3] = [1, 2, 3];

impl<'a> Executor<'a> {
    /// The first tick of each age.
    fn ticks_of_ages(&self) -> [Tick; 3] {
        [self.first_tick - 1, self.first_tick, self.tick]
    }

    /// Gives the rows that other workers need for the new traces.
    pub fn install(&mut self, plan: &'a Plan, revision: &Revision) -> Deliveries {
        self.plan = plan;
        let new = plan.tables[self.tables.len()..].iter().map(|table| Table::trace(table, plan));
        self.tables.extend(new.collect::<Vec<_>>());
        self.audit.taken.resize(plan.nodes.len(), 0);
        self.copied = Some(Vec::new());
        let mut deliveries = Vec::new();
        for &(source, copier) in &revision.traces {
            if plan.tables[source].home != Route::Everywhere || self.router.worker == 0 {
                for updates in self.history(source, copier) {
                    deliveries.extend(self.run_apart(copier, updates, true));
                }
            }
        }
        deliveries
    }

    /// All the updates of a trace, as rows of its relation.
    fn history(&mut self, id: TableId, copier: NodeId) -> Vec<Vec<Word>> {
        let (table, whole) = (&self.plan.tables[id], &self.plan.nodes[copier].layout);
        let (clock, ticks) = (self.clock(), self.ticks_of_ages());
        let Table::Trace(trace) = &mut self.tables[id.index()] else { unreachable!("a trace is copied from a trace") };
        trace.seal(clock);
        let (places, stride) = (whole.words_of(&table.columns), whole.width() + TRAILER);
        let (mut batches, mut row) = (Vec::<Vec<Word>>::new(), vec![0; whole.width()]);
        trace.each_update(&mut |words, rank, tick, weight| {
            places.iter().zip(words).for_each(|(&place, &word)| row[place] = word);
            let age = AGES[ticks.iter().rposition(|&first| first <= tick).unwrap_or(0)];
            for _ in 0..weight.abs() {
                if batches.last().is_none_or(|batch| batch.len() >= BATCH_ROWS * stride) {
                    batches.push(Vec::new());
                }
                batches
                    .last_mut()
                    .into_iter()
                    .for_each(|batch| batch.extend(row.iter().chain(&trailer(rank, age * weight.signum()))));
            }
        });
        batches
    }

    /// Runs a copier on these updates, apart from the work that its group has. They are `unrouted` unless another worker sent them.
    fn run_apart(&mut self, node: NodeId, updates: Vec<Word>, unrouted: bool) -> Deliveries {
        let group = self.plan.nodes[node].group;
        let others = std::mem::take(&mut self.router.queues[group.index()]);
        let current = std::mem::replace(&mut self.router.current, group);
        match unrouted {
            true => self.send(node, updates),
            false => self.router.queues[group.index()].stack.push(Task::new(node, updates)),
        }
        while let Some(task) = self.router.queues[group.index()].stack.pop() {
            self.run(task);
        }
        self.router.current = current;
        std::mem::replace(&mut self.router.queues[group.index()], others).into_deliveries()
    }

    /// Takes the other workers' rows, and makes the new traces of all that has come.
    pub fn take_deliveries(&mut self, deliveries: Deliveries) {
        for (_, node, updates) in deliveries {
            let further = self.run_apart(NodeId(node), updates, false);
            assert!(further.is_empty(), "a row travels once on its way to a trace");
        }
        let (copied, clock, ticks) = (self.copied.take().unwrap_or_default(), self.clock(), self.ticks_of_ages());
        let mut of_age = Vec::new();
        for (age, tick) in AGES.into_iter().zip(ticks) {
            for (id, updates) in &copied {
                let Table::Trace(trace) = &mut self.tables[id.index()] else {
                    unreachable!("only a trace is copied to")
                };
                let updates = updates.chunks_exact(self.plan.tables[*id].width() + TRAILER).map(parts);
                of_age.clear();
                for (row, rank, weight) in updates.filter(|(.., weight)| weight.abs() == age) {
                    of_age.extend(row.iter().chain(&trailer(rank, weight.signum())));
                }
                trace.insert(&of_age, tick);
            }
            for (id, _) in &copied {
                if let Table::Trace(trace) = &mut self.tables[id.index()] {
                    trace.seal(clock);
                }
            }
        }
    }

    /// All the workers have the new traces.
    pub fn switch(&mut self, choice: ChoiceId) {
        self.audit.switch(choice, self.plan);
        self.has_dropped_traces = true;
    }

    /// Between commits, when no row is on its way through an old order.
    pub fn free_dropped_traces(&mut self) {
        if std::mem::take(&mut self.has_dropped_traces) {
            let tables = self.tables.iter_mut().zip(&self.plan.tables).filter(|(_, planned)| planned.is_dropped);
            tables.for_each(|(table, planned)| *table = Table::trace(planned, self.plan));
        }
    }
}
