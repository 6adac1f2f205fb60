//! Work that has been put aside, and whose turn it is.
//!
//! Evaluation is eager, so every task gets its turns. But those that an answer waits for get most of the time, and a
//! stream that nobody reads yet does not run far ahead.

use super::Machine;
use super::cells::CellId;
use super::collect::Collector;
use super::data::Watch;
use super::fibers::Fiber;
use super::value::Value;
use lamvee_compiler::primitive::Primitive;
use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TaskId(u32);

/// It holds its target open until it has ended.
pub struct Task {
    pub target: CellId,
    pub state: State,
    pub work: Work,
    /// The instruction that it stands at, or that has made it.
    pub position: usize,
    /// The end of the turn in which it was last put aside.
    turn: u64,
    /// Tells this time that it is ready from all others, and from other tasks with its number.
    ticket: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Ready,
    Running,
    Waiting(CellId),
    Ended,
}

#[derive(Default)]
pub enum Work {
    #[default]
    None,
    Fiber(Fiber),
    /// Gives the value, of whose elements the target has so many.
    Flow {
        value: Value,
        known: usize,
    },
    /// Gives the primitive's result each time that the watched operand has grown.
    Derive {
        primitive: Primitive,
        operands: [Value; 2],
        watched: CellId,
    },
    /// Keeps a part of a pair open as long as the whole is.
    Part(CellId),
    /// Gives `()`, to tell that a cell has changed.
    Signal,
    /// Ends once a whole value has stopped growing.
    Watch(Box<Watch>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    Wanted,
    /// The calls from rules that have not begun.
    Calls,
    Background,
}

impl Lane {
    /// What a step counts for.
    fn price(self) -> u64 {
        if self == Lane::Background { 8 } else { 1 }
    }
}

#[derive(Default)]
pub struct Tasks {
    all: Vec<Task>,
    free: Vec<TaskId>,
    /// A task that has come to be wanted is in both. Whoever takes one checks its ticket.
    wanted: VecDeque<(TaskId, u64)>,
    background: VecDeque<(TaskId, u64)>,
    tickets: u64,
    /// Those that have begun to wait in this turn, and need wait no more.
    woken: Vec<TaskId>,
    spent: [u64; 3],
}

impl std::ops::Index<TaskId> for Tasks {
    type Output = Task;

    fn index(&self, id: TaskId) -> &Task {
        &self.all[id.0 as usize]
    }
}

impl std::ops::IndexMut<TaskId> for Tasks {
    fn index_mut(&mut self, id: TaskId) -> &mut Task {
        &mut self.all[id.0 as usize]
    }
}

impl Tasks {
    pub fn is_empty(&self) -> bool {
        self.all.len() == self.free.len()
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    /// For when all have ended.
    pub fn emptied(mut self) -> Tasks {
        self.all.clear();
        self.free.clear();
        Tasks { all: self.all, free: self.free, woken: self.woken, ..Tasks::default() }
    }

    pub fn iter(&self) -> impl Iterator<Item = (TaskId, &Task)> {
        (0..).map(TaskId).zip(&self.all).filter(|(_, task)| task.state != State::Ended)
    }

    /// The lane with work that has had the least time. One without work saves up none.
    pub fn next_lane(&mut self, has_calls: bool) -> Option<Lane> {
        let lanes = [
            (Lane::Wanted, !self.wanted.is_empty()),
            (Lane::Calls, has_calls),
            (Lane::Background, !self.background.is_empty()),
        ];
        let (next, _) =
            lanes.into_iter().filter(|&(_, busy)| busy).min_by_key(|&(lane, _)| self.spent[lane as usize])?;
        let least = self.spent[next as usize];
        self.spent.iter_mut().for_each(|spent| *spent = least.max(*spent));
        Some(next)
    }

    pub fn account(&mut self, lane: Lane, steps: u64) {
        self.spent[lane as usize] += steps * lane.price();
    }

    pub fn take(&mut self, lane: Lane) -> Option<TaskId> {
        let queue = if lane == Lane::Wanted { &mut self.wanted } else { &mut self.background };
        let is_valid = |&(id, ticket): &(TaskId, u64)| {
            (self.all[id.0 as usize].state, self.all[id.0 as usize].ticket) == (State::Ready, ticket)
        };
        std::iter::from_fn(|| queue.pop_front()).find(is_valid).map(|(id, _)| id)
    }

    fn set_ready(&mut self, id: TaskId) -> (TaskId, u64) {
        self.tickets += 1;
        (self[id].state, self[id].ticket) = (State::Ready, self.tickets);
        (id, self.tickets)
    }

    pub fn keep(&mut self, collector: &mut Collector<'_>) {
        for task in self.all.iter_mut().filter(|task| task.state != State::Ended) {
            collector.keep_cell(task.target);
            if let State::Waiting(cell) = task.state {
                collector.keep_cell(cell);
            }
            match &mut task.work {
                Work::Fiber(fiber) => collector.keep(&mut fiber.stack),
                Work::Flow { value, .. } => collector.keep([value]),
                Work::Derive { operands, watched, .. } => {
                    collector.keep(operands);
                    collector.keep_cell(*watched);
                }
                Work::Part(whole) => collector.keep_cell(*whole),
                Work::Watch(watch) => collector.keep(watch.pending.iter_mut().chain([&mut watch.whole])),
                Work::None | Work::Signal => {}
            }
        }
    }
}

impl Machine {
    /// A running task that holds the cell.
    pub(super) fn add_task(&mut self, target: CellId) -> TaskId {
        let task = Task {
            target,
            state: State::Running,
            work: Work::None,
            position: self.running.position,
            turn: 0,
            ticket: 0,
        };
        let id = self.tasks.free.pop().unwrap_or(TaskId(self.tasks.all.len() as u32));
        match self.tasks.all.get_mut(id.0 as usize) {
            Some(slot) => *slot = task,
            None => self.tasks.all.push(task),
        }
        self.hold(id, target);
        id
    }

    fn hold(&mut self, id: TaskId, target: CellId) {
        let cell = &mut self.cells[target];
        cell.holds += 1;
        if !cell.is_wanted {
            cell.holders.push(id);
        }
    }

    /// The task is done with its cell, and goes on for another.
    pub(super) fn retarget(&mut self, id: TaskId, target: CellId) {
        let done = std::mem::replace(&mut self.tasks[id].target, target);
        self.hold(id, target);
        self.release(done);
    }

    pub(super) fn spawn(&mut self, target: CellId, work: Work, awaited: Option<CellId>) {
        if !self.attempts.forbids() {
            let id = self.add_task(target);
            self.put_aside(id, work, awaited);
        }
    }

    /// Until the `awaited` cell, which is open, has changed. Without one, until its next turn.
    pub(super) fn put_aside(&mut self, id: TaskId, work: Work, awaited: Option<CellId>) {
        (self.tasks[id].work, self.tasks[id].turn) = (work, self.clock.turn_ends);
        let Some(cell) = awaited else { return self.make_ready(id) };
        self.tasks[id].state = State::Waiting(cell);
        self.cells[cell].waiters.push(id);
        if self.cells[self.tasks[id].target].is_wanted {
            self.want(cell);
        }
    }

    pub(super) fn end(&mut self, id: TaskId) {
        let task = &mut self.tasks[id];
        (task.state, task.work) = (State::Ended, Work::None);
        self.tasks.free.push(id);
        self.release(self.tasks[id].target);
    }

    fn make_ready(&mut self, id: TaskId) {
        let entry = self.tasks.set_ready(id);
        match self.cells[self.tasks[id].target].is_wanted {
            true => self.tasks.wanted.push_back(entry),
            false => self.tasks.background.push_back(entry),
        }
    }

    #[inline]
    pub(super) fn wake(&mut self, cell: CellId) {
        if !self.cells[cell].waiters.is_empty() {
            for id in std::mem::take(&mut self.cells[cell].waiters) {
                if self.tasks[id].turn == self.clock.turn_ends {
                    self.tasks.set_ready(id);
                    self.tasks.woken.push(id);
                } else {
                    self.make_ready(id);
                }
            }
        }
    }

    /// A stream that reads itself waits once for each element. That is all one turn, so its other readers find many.
    pub(super) fn go_on_with_turn(&mut self) {
        let mut next = 0;
        while let Some(&id) = self.tasks.woken.get(next) {
            next += 1;
            self.clock.charge(1);
            match self.tasks[id].state {
                State::Ready if self.clock.left() > 0 => self.take_turn(id),
                State::Ready => self.make_ready(id),
                _ => {}
            }
        }
        self.tasks.woken.clear();
    }

    /// Whatever a wanted cell waits for is wanted too.
    fn want(&mut self, cell: CellId) {
        let mut pending = smallvec::SmallVec::<[CellId; 8]>::from_slice(&[cell]);
        while let Some(cell) = pending.pop() {
            self.cells[cell].is_wanted = true;
            for id in std::mem::take(&mut self.cells[cell].holders) {
                match self.tasks.all.get(id.0 as usize).filter(|task| task.target == cell).map(|task| task.state) {
                    Some(State::Ready) => self.tasks.wanted.push_back((id, self.tasks[id].ticket)),
                    Some(State::Waiting(next)) => pending.push(next),
                    _ => {}
                }
            }
        }
    }

    /// Waits until one of the cells has changed.
    pub(super) fn any_of(&mut self, cells: &[CellId]) -> CellId {
        if cells.iter().all(|&cell| cell == cells[0]) {
            return cells[0];
        }
        let signal = self.cells.add(Default::default(), 0);
        cells.iter().for_each(|&cell| self.spawn(signal, Work::Signal, Some(cell)));
        signal
    }

    pub(super) fn take_turn(&mut self, id: TaskId) {
        let task = &mut self.tasks[id];
        let (target, work) = (task.target, std::mem::take(&mut task.work));
        (task.state, self.running.position) = (State::Running, task.position);
        let again = match work {
            Work::Fiber(fiber) => return self.resume(id, fiber),
            Work::Flow { value, known } => {
                self.give_from(target, value, known, true);
                None
            }
            Work::Derive { primitive, operands, watched } => {
                if let Ok(value) = self.compute_so_far(primitive, operands) {
                    self.give(target, value, false);
                }
                Some((work, watched))
            }
            Work::Part(whole) => Some((work, whole)),
            Work::Watch(mut watch) => self.first_open(&mut watch).map(|cell| (Work::Watch(watch), cell)),
            Work::Signal => {
                self.give(target, Value::UNIT, false);
                None
            }
            Work::None => None,
        };
        match again.filter(|&(_, cell)| self.cells[cell].is_open()) {
            Some((work, cell)) => self.put_aside(id, work, Some(cell)),
            None => self.end(id),
        }
    }
}
