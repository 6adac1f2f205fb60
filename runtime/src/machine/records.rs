//! Records as wholes, for `freeze`. Their fields are evaluated side by side.

use super::Machine;
use super::cells::Content;
use super::fibers::Fiber;
use super::heap::kept_slot;
use super::tasks::Work;
use super::value::{Address, Value, View};
use lamvee_compiler::ir::{Code, ProcedureId};

impl Machine {
    /// The procedure and the slots of a record. A lub that has had to wait may hold it as its only function.
    pub(super) fn as_record(&self, value: Value) -> Option<(ProcedureId, Address)> {
        match value.view() {
            View::Closure(id, at) if self.code.procedures[id].is_record => Some((id, at)),
            View::Cell(cell) if let Content::Functions(all) = &self.cells[cell].content => match all.items[..] {
                [only] => self.as_record(only),
                _ => None,
            },
            _ => None,
        }
    }

    /// Each field's symbol and its value so far. One that is `bot` for good is left out, and so is one that nobody has
    /// read, unless this `starts` it.
    pub(super) fn fields(&mut self, (id, at): (ProcedureId, Address), starts: bool) -> Vec<[Value; 2]> {
        let mut fields = Vec::new();
        for position in 0..self.code.procedures[id].fields.len() {
            let value = self.value_in(self.heap.slots[at as usize + position], starts);
            let cell = value.as_cell().map(|cell| &self.cells[cell]);
            let is_bot = cell.is_some_and(|cell| matches!(cell.content, Content::Nothing) && !cell.is_open());
            let symbol = self.constants[self.code.procedures[id].fields[position] as usize];
            fields.extend((value != Value::NOTHING && !is_bot).then_some([symbol, value]));
        }
        fields
    }

    fn value_in(&mut self, slot: Value, starts: bool) -> Value {
        let Some(kept) = kept_slot(slot, &self.code) else { return slot };
        if self.heap.slots[kept] != Value::NOTHING || !starts {
            return self.heap.slots[kept];
        }
        let cell = self.cells.add(Content::Nothing, 1);
        if !self.attempts.forbids() {
            let fiber = Fiber::new(vec![Value::new(View::Gathering(cell)), slot, Value::NOTHING]);
            let position = std::mem::replace(&mut self.running.position, Code::GIVE_FIELD as usize);
            self.spawn(cell, Work::Fiber(fiber), None);
            self.release(cell);
            self.running.position = position;
            self.heap.write(kept, Value::cell(cell));
        }
        Value::cell(cell)
    }
}
