//! Small sets, as lists in the heap. An accumulator stays one until it has many elements, or one of its sides is put aside.
//! So most sets need no cell, and neither does a left recursion, whose loops are *parked* and not made tasks.

use super::cells::{CellId, Content};
use super::fibers::Handler;
use super::value::{Value, View};
use super::{Halt, Machine, Stepped};
use lamvee_compiler::ir::{Label, Register};
use smallvec::SmallVec;

const MAX_FEW: u32 = 32;
/// Elements that agree in more pairs are better told apart by their hashes.
const MAX_COMPARED_PAIRS: u32 = 12;

/// The slots of a parked loop that come before its registers.
const EARLIER: usize = 0;
const POSITION: usize = 1;
const TAKEN: usize = 2;
const REGISTERS: usize = 3;

impl Machine {
    /// The accumulator as a small set, if it is one or is blank.
    #[inline(always)]
    pub(super) fn as_few(&self, so_far: Value) -> Option<Value> {
        match so_far.view() {
            View::Few(..) => Some(so_far),
            _ => matches!(so_far, Value::NOTHING | Value::BOTV).then_some(Value::EMPTY),
        }
    }

    /// `None` where that needs a cell.
    #[inline(always)]
    pub(super) fn with_element(&mut self, set: Value, element: Value) -> Option<Value> {
        let View::Few(count @ ..MAX_FEW, _) = set.view() else { return None };
        for other in self.heap.elements(set) {
            if self.plainly_same(element, other, &mut { MAX_COMPARED_PAIRS })? {
                return Some(set);
            }
        }
        Some(Value::new(View::Few(count + 1, self.heap.add_two(element, set))))
    }

    /// The same, for the elements of a small set.
    pub(super) fn with_elements(&mut self, set: Value, more: Value) -> Option<Value> {
        let View::Few(..) = more.view() else { return None };
        match self.as_few(set)? {
            Value::EMPTY => Some(more),
            set => self.few_elements(more).into_iter().try_fold(set, |set, element| self.with_element(set, element)),
        }
    }

    /// From the oldest.
    pub(super) fn few_elements(&self, set: Value) -> SmallVec<[Value; 8]> {
        let mut elements = SmallVec::from_iter(self.heap.elements(set));
        elements.reverse();
        elements
    }

    /// As [`same`](Self::same). `None` if a short look does not tell.
    #[inline(always)]
    fn plainly_same(&self, a: Value, b: Value, room: &mut u32) -> Option<bool> {
        if let (View::Pair(x), View::Pair(y)) = (a.view(), b.view()) {
            let ([a, b], [c, d]) = (self.heap.two(x), self.heap.two(y));
            if a != c && a.is_flat() && c.is_flat() || b != d && b.is_flat() && d.is_flat() {
                return Some(false);
            }
        }
        if a == b || a.is_flat() && b.is_flat() { Some(a == b) } else { self.have_same_parts(a, b, room) }
    }

    fn have_same_parts(&self, a: Value, b: Value, room: &mut u32) -> Option<bool> {
        *room = room.checked_sub(1)?;
        match (self.heap.split(a, &self.store), self.heap.split(b, &self.store)) {
            (Some([a, b]), Some([c, d])) => Some(self.plainly_same(a, c, room)? && self.plainly_same(b, d, room)?),
            (Some(_), None) | (None, Some(_)) => Some(false),
            (None, None) => (a.as_unboxed().is_some() || b.as_unboxed().is_some()).then_some(false),
        }
    }

    /// The loop has the small set that it is going through, how many elements it has *taken* with that, and how many before.
    /// A cell that is made of a small set has the elements in their order, so the loop can go on there.
    pub(super) fn next_own(&mut self, set: Register, lub: Register, unpark: Label) -> Stepped<Value> {
        let [taken, before] = [set + 1, set + 2].map(|register| self.get(register).as_int().unwrap_or_default());
        if let View::Few(count, at) = self.get(set).view()
            && i64::from(count) > before
        {
            let [element, rest] = self.heap.two(at);
            self.set(set, rest);
            return Ok(element);
        }
        if let Some(so_far) = self.as_few(self.get(lub)) {
            let count = self.count_of(so_far);
            if count == taken {
                return self.park(lub, taken);
            }
            self.set(set, so_far);
            self.set(set + 1, Value::int(count));
            self.set(set + 2, Value::int(taken));
            return self.next_own(set, lub, unpark);
        }
        let cell = self.cell_of(self.running.base + usize::from(lub));
        if let Some(&element) = self.cells[cell].elements().and_then(|elements| elements.items.get(taken as usize)) {
            self.set(set + 1, Value::int(taken + 1));
            return Ok(element);
        }
        // A side that has been put aside never comes to the `Unpark`.
        let mut own = self.running.handlers.iter().rev().take_while(|handler| handler.base == self.running.base);
        match own.any(|handler| handler.then == unpark) && !self.has_other_holders(cell) {
            true => self.park(lub, taken),
            false if self.cells[cell].is_open() => Err(Halt::Waits(cell)),
            false => Err(Halt::Bot),
        }
    }

    fn has_other_holders(&self, cell: CellId) -> bool {
        self.cells[cell].holds > 1
    }

    /// The elements that an accumulator has so far.
    fn count_of(&self, so_far: Value) -> i64 {
        match so_far.view() {
            View::Few(count, _) => count.into(),
            View::Gathering(cell) if let Content::Set(elements) = &self.cells[cell].content => {
                elements.items.len() as i64
            }
            _ => 0,
        }
    }

    fn park(&mut self, lub: Register, taken: i64) -> Stepped<Value> {
        let (position, base) = (self.running.position, self.running.base);
        let at = self.heap.add(&[self.get(lub + 1), Value::int(position as i64), Value::int(taken)]);
        self.heap.add(&self.running.stack[base + usize::from(lub) + 2..base + usize::from(self.code.live[position])]);
        self.set(lub + 1, Value::new(View::Parked(self.heap.slots.len() as u32 - at, at)));
        Err(Halt::Bot)
    }

    /// Gives the position of a loop that goes on. If other tasks may add to the set, each does, and then waits for them.
    pub(super) fn unpark(&mut self, lub: Register) -> Option<Label> {
        let mut parked = self.get(lub + 1);
        let View::Parked(..) = parked.view() else { return None };
        let is_shared = self.as_few(self.get(lub)).is_none() && {
            let cell = self.cell_of(self.running.base + usize::from(lub));
            self.has_other_holders(cell)
        };
        let (count, mut later) = (self.count_of(self.get(lub)), None);
        while let View::Parked(size, at) = parked.view() {
            let slots = self.heap.parts(at, size as usize);
            parked = slots[EARLIER];
            if !is_shared && slots[TAKEN] == Value::int(count) {
                later = Some(at);
                self.clock.charge(1);
                continue;
            }
            let (position, first) = (slots[POSITION].as_int()?, self.running.base + usize::from(lub) + 2);
            self.running.stack[first..][..slots.len() - REGISTERS].copy_from_slice(&slots[REGISTERS..]);
            match later {
                Some(later) => self.heap.write(later as usize + EARLIER, parked),
                None => self.set(lub + 1, parked),
            }
            let (frames, base, then) = (self.running.frames.len(), self.running.base, self.running.position as Label);
            self.running.handlers.push(Handler { frames, base, then, lub });
            return Some(position as Label);
        }
        None
    }
}
