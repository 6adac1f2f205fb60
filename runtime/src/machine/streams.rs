//! The loops of streams. See [`Instruction::Again`](lamvee_compiler::ir::Instruction).

use super::Machine;
use super::cells::Content;
use super::heap::Heap;
use super::value::{Value, View};
use crate::words::CONS;
use lamvee_compiler::ir::{Label, ProcedureId, Register};

impl Heap {
    /// Adds an element to a list that nobody has seen yet, given by its first cell and its last.
    #[inline(always)]
    pub fn push(&mut self, [first, last]: [Value; 2], head: Value) -> [Value; 2] {
        let cell = Value::new(View::Tagged(CONS, self.add_two(head, Value::BOTV)));
        [self.prefixed([first, last], cell), cell]
    }

    #[inline(always)]
    pub fn prefixed(&mut self, [first, last]: [Value; 2], rest: Value) -> Value {
        let View::Tagged(_, at) = last.view() else { return rest };
        self.write(at as usize + 1, rest);
        first
    }
}

impl Machine {
    /// For a task that is about to read the very cell that it is to give to, as a stream that reads itself does. It gives the
    /// next element at once, and goes on for a new cell. Otherwise it would wait for each element.
    pub(super) fn hand_on(
        &mut self,
        procedure: ProcedureId,
        at: Register,
        lub: Register,
        head: Register,
    ) -> Option<Label> {
        let (own, task) = (&self.code.procedures[procedure], self.running.task?);
        let (start, arity, View::Gathering(cell)) = (own.loop_start?, own.arity, self.get(lub).view()) else {
            return None;
        };
        let is_alone =
            self.running.handlers.is_empty() && self.tasks[task].target == cell && self.cells[cell].holds == 1;
        let reads_itself = (1..=arity).any(|offset| self.get(at + offset) == Value::cell(cell));
        if !is_alone || !reads_itself || self.memo.starts[procedure.index()] != own.start {
            return None;
        }
        let (head, next) = (self.get(head), self.cells.add(Content::Botv, 0));
        let pair = Value::new(View::Tagged(CONS, self.heap.add_two(head, Value::cell(next))));
        self.give(cell, pair, true);
        self.retarget(task, next);
        // Later readers can do without the cell. A cycle cannot, and this pair leads to none but through a cell.
        if let View::Tagged(_, last) = self.get(lub + 2).view()
            && self.heap.two(last)[1] == Value::cell(cell)
            && head.is_flat()
        {
            self.heap.write(last as usize + 1, pair);
        }
        for offset in 1..=arity {
            let argument = self.get(at + offset);
            self.set(offset, if argument == Value::cell(cell) { pair } else { argument });
        }
        self.set(lub, Value::new(View::Gathering(next)));
        self.set(lub + 2, pair);
        Some(start)
    }
}
