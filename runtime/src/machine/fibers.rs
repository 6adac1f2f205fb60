//! Evaluation in progress: the stack that is running, and the pieces that are cut off it.

use super::cells::{CellId, Content};
use super::collect::Collector;
use super::heap::make_room;
use super::interpret::Pause;
use super::memo::FORGOTTEN_ROWS;
use super::tasks::{TaskId, Work};
use super::value::{Value, View};
use super::{Halt, Machine, Stepped};
use lamvee_compiler::ir::{Code, Register};

/// How many registers a call can name.
pub const WINDOW: usize = Register::MAX as usize + 1;
/// A longer stack changes hands, and is not copied.
const MAX_COPIED: usize = 1024;

/// Where a call returns to, and how far before its own the registers of the caller start.
#[derive(Clone, Copy)]
pub struct Frame {
    pub position: u32,
    pub shift: u32,
}

/// A side of a lub that is being evaluated.
#[derive(Clone, Copy)]
pub struct Handler {
    pub frames: usize,
    pub base: usize,
    pub then: u32,
    pub lub: Register,
}

/// Evaluation that has been put aside. It has no handlers: it is one side, and ends with that.
pub struct Fiber {
    pub stack: Vec<Value>,
    frames: Vec<Frame>,
    pub base: usize,
}

impl Fiber {
    pub fn new(registers: Vec<Value>) -> Fiber {
        Fiber { stack: registers, frames: Vec::new(), base: 0 }
    }
}

#[derive(Default)]
pub struct Running {
    /// `None` between turns.
    pub task: Option<TaskId>,
    /// Invariant: a value in here that is no longer in use is still a valid one.
    pub stack: Vec<Value>,
    pub frames: Vec<Frame>,
    pub handlers: Vec<Handler>,
    /// Where the registers of the innermost call start, and its instruction.
    pub base: usize,
    pub position: usize,
}

impl Running {
    fn top(&self, code: &Code) -> usize {
        self.base + usize::from(code.live[self.position])
    }

    /// About the bytes by which its stack may grow at once.
    pub fn growth(&self) -> usize {
        if self.task.is_some() { size_of_val(&self.stack[..]) } else { 0 }
    }

    pub fn keep(&mut self, code: &Code, collector: &mut Collector<'_>) {
        self.stack.truncate(if self.task.is_some() { self.top(code) } else { 0 });
        collector.keep(&mut self.stack);
    }

    #[inline(always)]
    pub fn registers(&mut self) -> &mut [Value; WINDOW] {
        window(&mut self.stack, self.base)
    }

    /// Leaves the innermost side, and tells whether there was one.
    #[inline(always)]
    pub fn leave_side(&mut self) -> bool {
        let Some(handler) = self.handlers.pop() else { return false };
        self.frames.truncate(handler.frames);
        (self.base, self.position) = (handler.base, handler.then as usize);
        true
    }
}

#[inline(always)]
pub fn window(stack: &mut Vec<Value>, base: usize) -> &mut [Value; WINDOW] {
    #[cold]
    fn grow(stack: &mut Vec<Value>, base: usize) {
        if stack.capacity() < base + 2 * WINDOW {
            make_room(stack, base);
        }
        stack.resize(base + 2 * WINDOW, Value::NOTHING);
    }
    if stack.len() < base + WINDOW {
        grow(stack, base);
    }
    stack[base..].first_chunk_mut().expect("the stack has just been made long enough")
}

impl Machine {
    pub(super) fn start_call(&mut self) {
        if self.tasks.is_empty() && self.memo.new_rows >= FORGOTTEN_ROWS {
            self.forget_cheap_calls();
        }
        let (at, root) = (self.calls.started, self.cells.add(Content::Nothing, 0));
        self.calls.started += self.calls.width;
        self.cells[root].is_wanted = true;
        (self.running.base, self.running.position) = (0, Code::START as usize);
        let registers = self.running.registers();
        registers[1] = Value::int(at as i64);
        let arguments = self.calls.arguments[..self.code.arguments].iter().map(|column| self.calls.rows[at + column]);
        for (register, word) in registers[Code::FIRST_ARGUMENT..].iter_mut().zip(arguments) {
            *register = Value::of(word, &self.store);
        }
        self.running.task = Some(self.add_task(root));
        self.go_on_with_call();
    }

    /// The first turn of a call, which may pause and stay the one that is running.
    pub(super) fn go_on_with_call(&mut self) {
        self.evaluate(self.running.task.expect("a call is running"), self.clock.grace_ends);
        if self.running.task.is_none() {
            self.go_on_with_turn();
        }
    }

    pub(super) fn resume(&mut self, task: TaskId, fiber: Fiber) {
        let running = &mut self.running;
        running.base = fiber.base;
        if fiber.stack.len() > MAX_COPIED {
            (running.stack, running.frames) = (fiber.stack, fiber.frames);
        } else {
            window(&mut running.stack, fiber.stack.len());
            running.stack[..fiber.stack.len()].copy_from_slice(&fiber.stack);
            running.frames.extend(fiber.frames);
        }
        self.evaluate(task, 0);
    }

    /// One turn.
    fn evaluate(&mut self, task: TaskId, grace_ends: u64) {
        self.running.task = Some(task);
        loop {
            let goes_on = match self.proceed() {
                Pause::Done => true,
                Pause::Step => {
                    let outcome = self.step();
                    self.see_to(task, outcome)
                }
                Pause::Stepped(outcome) => self.see_to(task, outcome),
                Pause::TooDeep => self.put_side_aside(task, None),
                Pause::OutOfFuel(_) if self.attempts.is_within_one() => {
                    self.check_on_attempts();
                    self.collect_if_due();
                    true
                }
                Pause::OutOfFuel(_) if self.clock.left() == 0 && self.clock.steps() < grace_ends => {
                    return self.clock.refuel(self.pace.sample_distance);
                }
                // Each side that takes another step is put aside, from the innermost. So the sides after it get to run.
                Pause::OutOfFuel(_) if self.clock.left() == 0 => {
                    self.clock.refuel(1);
                    self.put_side_aside(task, None)
                }
                Pause::OutOfFuel(called) => {
                    self.sample(called.or_else(|| self.code.procedure_at(self.running.position)));
                    self.undecided.clear();
                    self.collect_if_due();
                    true
                }
            };
            if !goes_on {
                break;
            }
        }
        self.running.task = None;
        self.running.frames.clear();
    }

    /// Acts on what has come of an instruction, and tells whether the task goes on.
    #[inline(always)]
    fn see_to(&mut self, task: TaskId, outcome: Stepped) -> bool {
        match outcome {
            _ if self.attempts.take_spoilt() => self.abandon_innermost(),
            Ok(()) => {}
            Err(Halt::Waits(cell)) => return self.put_side_aside(task, Some(cell)),
            Err(Halt::Bot) if self.running.leave_side() => {}
            Err(Halt::Bot) => {
                self.end(task);
                return false;
            }
        }
        true
    }

    /// Tells whether that was a side within the task, which then goes on.
    fn put_side_aside(&mut self, task: TaskId, awaited: Option<CellId>) -> bool {
        if self.attempts.is_within_one() {
            self.abandon_innermost();
            return true;
        }
        let (handler, top) = (self.running.handlers.last().copied(), self.running.top(&self.code));
        window(&mut self.running.stack, self.running.base);
        let task = match handler {
            Some(handler) => {
                let cell = self.cell_of(handler.base + usize::from(handler.lub));
                self.add_task(cell)
            }
            None => task,
        };
        let (running, (frames, base)) = (&mut self.running, handler.map_or((0, 0), |side| (side.frames, side.base)));
        let fiber = if handler.is_none() && top > MAX_COPIED {
            running.stack.truncate(top);
            Fiber {
                stack: std::mem::take(&mut running.stack),
                frames: std::mem::take(&mut running.frames),
                base: running.base,
            }
        } else {
            Fiber {
                stack: running.stack[base..top].to_vec(),
                frames: running.frames[frames..].to_vec(),
                base: running.base - base,
            }
        };
        self.tasks[task].position = running.position;
        self.put_aside(task, Work::Fiber(fiber), awaited);
        self.running.leave_side()
    }

    /// Makes a cell of the accumulator at this place in the stack, unless it is one.
    pub(super) fn cell_of(&mut self, at: usize) -> CellId {
        let so_far = self.running.stack[at];
        if let View::Gathering(cell) = so_far.view() {
            return cell;
        }
        let cell = self.cells.add(if so_far == Value::BOTV { Content::Botv } else { Content::Nothing }, 1);
        self.running.stack[at] = Value::new(View::Gathering(cell));
        match so_far.view() {
            View::Link(procedure, row) => self.move_into_cell(procedure, row, cell),
            View::Few(..) => {
                self.make_set(cell);
                for element in self.few_elements(so_far) {
                    let hash = self.hash(element);
                    self.append(cell, element, hash);
                }
            }
            _ if so_far == Value::NOTHING || so_far == Value::BOTV => {}
            _ => self.give(cell, so_far, false),
        }
        cell
    }
}
