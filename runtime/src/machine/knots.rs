//! Cells that hold each other open.
//!
//! A cell is sealed when its last holder ends, and in a cycle none does. If all the holders in a strongly connected
//! component are waiting, and only for cells that can change no more, the component has reached its least fixed point. But
//! a `freeze` among them waits for its own result, and is `bot`.

use super::Machine;
use super::cells::CellId;
use super::tasks::{State, TaskId, Work};
use crate::value::Verdict;
use indexmap::IndexSet;
use lamvee_compiler::ir::Code;
use lamvee_compiler::util::{components, membership};

/// While other work goes on, the steps between two searches: at least, and for each task.
const MIN_PAUSE: u64 = 1 << 20;
const PAUSE_PER_TASK: u64 = 256;
/// A warning names so many calls.
const MAX_NAMED_CALLS: usize = 4;

#[derive(Clone, Default)]
struct Holders {
    has_ready_one: bool,
    /// Those that are a `freeze`, each with the cell that it waits for.
    freezes: Vec<(TaskId, usize)>,
}

impl Machine {
    pub(super) fn untie(&mut self) {
        self.next_untying = self.clock.steps() + MIN_PAUSE.max(PAUSE_PER_TASK * self.tasks.count() as u64);
        let mut cells = IndexSet::<CellId, foldhash::fast::FixedState>::default();
        let (mut edges, mut holders) = (Vec::<Vec<usize>>::new(), Vec::<Holders>::new());
        for (id, task) in self.tasks.iter().filter(|(_, task)| self.cells[task.target].is_open()) {
            let held = cells.insert_full(task.target).0;
            let awaited = if let State::Waiting(cell) = task.state { Some(cells.insert_full(cell).0) } else { None };
            edges.resize(cells.len(), Vec::new());
            holders.resize(cells.len(), Holders::default());
            edges[held].extend(awaited);
            holders[held].has_ready_one |= awaited.is_none();
            let is_freeze = matches!(&task.work, Work::Watch(watch) if watch.freezes);
            holders[held].freezes.extend(awaited.filter(|_| is_freeze).map(|awaited| (id, awaited)));
        }
        self.clock.charge(self.tasks.count());
        let knots = components(&edges);
        let (knot_of, mut may_change) = (membership(&knots), vec![false; knots.len()]);
        for (at, knot) in knots.iter().enumerate() {
            let freezes = || knot.iter().flat_map(|&cell| &holders[cell].freezes);
            may_change[at] = knot.iter().any(|&cell| holders[cell].has_ready_one)
                || knot.iter().flat_map(|&cell| &edges[cell]).any(|&awaited| may_change[knot_of[awaited]])
                || freezes().any(|&(_, awaited)| knot_of[awaited] != at);
            if may_change[at] {
                continue;
            }
            may_change[at] = freezes().next().is_some();
            match may_change[at] {
                true => self.give_up(&Vec::from_iter(freezes().map(|&(task, _)| task))),
                false => knot.iter().for_each(|&cell| self.seal(cells[cell])),
            }
        }
    }

    /// Makes `bot` of the calls of `freeze` that wait for these tasks.
    fn give_up(&mut self, watches: &[TaskId]) {
        let mut calls = Vec::new();
        for &watch in watches {
            let (done, State::Waiting(awaited)) = (self.tasks[watch].target, self.tasks[watch].state) else { continue };
            for waiter in self.cells[done].waiters.clone() {
                let position = std::mem::replace(&mut self.tasks[waiter].position, Code::FAIL as usize);
                let is_news = !self.reported.contains(&(self.code.spans[position], false));
                calls.extend(is_news.then(|| (self.call_of(waiter, position), position)));
            }
            self.cells[awaited].waiters.retain(|other| *other != watch);
            self.end(watch);
        }
        calls.sort();
        let mut names: Vec<&str> = calls.iter().take(MAX_NAMED_CALLS).map(|(name, _)| name.as_str()).collect();
        names.extend((calls.len() > MAX_NAMED_CALLS).then_some("more"));
        for &(_, position) in &calls {
            self.running.position = position;
            let message = || format!("`freeze` waits for itself, and so has no answer, in {}", names.join(" and "));
            self.report(false, |_| Verdict::Warning(message()));
        }
    }

    /// As in "`wins` with p = 1".
    fn call_of(&mut self, task: TaskId, position: usize) -> String {
        let code = std::sync::Arc::clone(&self.code);
        let Some(procedure) = code.procedure_at(position).map(|id| &code.procedures[id]) else { return String::new() };
        let Work::Fiber(fiber) = &self.tasks[task].work else { return String::new() };
        let values = fiber.stack[fiber.base + 1..][..procedure.parameters.len()].to_vec();
        let named = procedure.parameters.iter().zip(values).filter(|(name, _)| !name.is_empty());
        let variables = Vec::from_iter(named.map(|(name, value)| {
            let word = self.stand_in(value);
            format!("{name} = {}", self.store.brief(word))
        }));
        let with = if variables.is_empty() { "" } else { " with " };
        format!("`{}`{with}{}", procedure.name, variables.join(", "))
    }
}
