//! The garbage collector. It copies the objects that are in use, and frees the cells that are not.
//!
//! What has been through a collection is *old*. A *minor* collection leaves the old objects and cells
//! alone. So new objects stay in the processor's cache, and a large structure is not copied again and again.

use super::Machine;
use super::cells::{CellId, Content};
use super::heap::extent;
use super::value::{Address, Value, View};
use crate::value::Verdict;
use lamvee_compiler::ir::Code;

/// What a cell or a task counts for, beside the slots.
const SLOTS_PER_CELL: usize = 4;
/// How many times as large a heap may get before the next full collection, where little of it is garbage.
const LARGE_GROWTH: usize = 3;
/// Leaves room for what is made between two collections.
const MAX_LIVE_SLOTS: usize = Address::MAX as usize / 4;

pub struct Collector<'a> {
    code: &'a Code,
    from: &'a mut [Value],
    /// The objects before this address stay, and the copies will follow them.
    first: Address,
    copies: Vec<Value>,
    is_marked: Vec<bool>,
    unvisited: Vec<CellId>,
    roots: usize,
}

impl Collector<'_> {
    #[inline(always)]
    fn keep_object(&mut self, at: Address, count: usize) -> Address {
        let parts = &mut self.from[at as usize..at as usize + count];
        if let View::Moved(moved) = parts[0].view() {
            return moved;
        }
        let moved = self.first + self.copies.len() as Address;
        match *parts {
            [left, right] => self.copies.extend([left, right]),
            _ => self.copies.extend_from_slice(parts),
        }
        parts[0] = Value::new(View::Moved(moved));
        moved
    }

    pub fn keep_cell(&mut self, cell: CellId) {
        if self.is_marked.get_mut(cell.index()).is_some_and(|is_marked| !std::mem::replace(is_marked, true)) {
            self.unvisited.push(cell);
        }
    }

    #[inline(always)]
    fn kept(&mut self, value: Value) -> Value {
        let object = match value.view() {
            View::Int(_) | View::Word(_) => None,
            View::Pair(at) | View::Tagged(_, at) => Some((at, 2)),
            View::Cell(cell) | View::Gathering(cell) => {
                self.keep_cell(cell);
                None
            }
            _ => extent(value, self.code),
        };
        match object {
            Some((at, count)) if at >= self.first => value.at(self.keep_object(at, count)),
            _ => value,
        }
    }

    pub fn keep<'v>(&mut self, values: impl IntoIterator<Item = &'v mut Value>) {
        for value in values {
            *value = self.kept(*value);
            self.roots += 1;
        }
    }

    fn keep_content(&mut self, content: &mut Content) {
        match content {
            Content::Same(value) => self.keep([value]),
            Content::Pair(pair, parts) => {
                self.keep([pair]);
                parts.iter().for_each(|&part| self.keep_cell(part));
            }
            Content::Set(elements) | Content::Functions(elements) => self.keep(&mut elements.items),
            Content::Nothing | Content::Botv | Content::Atom(_) => {}
        }
    }
}

impl Machine {
    /// Only between instructions, when every value is in a register.
    #[inline]
    pub(super) fn collect_if_due(&mut self) {
        let (heap, cells, free) = (&self.heap, SLOTS_PER_CELL * self.cells.in_use(), self.pace.free_slots);
        let young = heap.slots.len() - heap.old;
        // The time to collect stays in proportion to the time between collections.
        let is_minor_due = young > free + 2 * heap.roots + 4 * (self.cells.kept + self.tasks.count());
        if is_minor_due && heap.listed > heap.slots.len() / 8 * 7 && heap.listed < MAX_LIVE_SLOTS / 4 {
            // A collection would only copy that list.
            self.heap.keep_all();
            self.cells.keep_all();
            self.heap.limit = self.heap.limit.max(LARGE_GROWTH * self.heap.old);
        } else if heap.old + cells + if is_minor_due { 0 } else { young } > heap.limit.max(free) + 2 * heap.roots + free
        {
            self.collect(0);
        } else if is_minor_due {
            self.collect(heap.old);
        }
    }

    fn collect(&mut self, first: usize) {
        let is_minor = first > 0;
        self.forget_finished_sides();
        self.heap.make_room(self.heap.slots.len());
        let before = self.heap.slots.len();
        let mut collector = Collector {
            code: &self.code,
            from: &mut self.heap.slots,
            first: first as Address,
            copies: std::mem::take(&mut self.heap.spare),
            is_marked: self.cells.iter_mut().map(|cell| is_minor && cell.is_old).collect(),
            unvisited: Vec::new(),
            roots: 0,
        };
        collector.keep(&mut self.constants);
        self.running.keep(&self.code, &mut collector);
        self.tasks.keep(&mut collector);
        self.memo.keep(&mut collector);
        for kept in self.indexes.lists.values_mut() {
            kept.take_if(|kept| !is_minor && !std::mem::take(&mut kept.is_used));
            collector.keep(kept.as_mut().map(|kept| &mut kept.list));
            collector.roots += 1;
        }
        if is_minor {
            self.cells.iter_mut().filter(|cell| cell.is_old).for_each(|cell| collector.keep_content(&mut cell.content));
            self.heap.changed.sort_unstable();
            self.heap.changed.dedup();
            self.heap.changed.iter().for_each(|&slot| collector.from[slot] = collector.kept(collector.from[slot]));
        }
        let mut scanned = 0;
        loop {
            while let Some(&value) = collector.copies.get(scanned) {
                collector.copies[scanned] = collector.kept(value);
                scanned += 1;
            }
            let Some(cell) = collector.unvisited.pop() else { break };
            collector.keep_content(&mut self.cells[cell].content);
        }
        let Collector { copies, is_marked, roots, .. } = collector;
        self.undecided.clear();
        self.heap.replace_from(first, copies);
        self.heap.roots = roots;
        self.cells.sweep(&is_marked);
        if !is_minor {
            tracing::trace!(
                before,
                kept = self.heap.slots.len(),
                cells = self.cells.in_use(),
                roots,
                "the heap is collected"
            );
            let in_use = self.heap.slots.len() + SLOTS_PER_CELL * self.cells.in_use();
            // A heap that has had little garbage is likely to have little again.
            let factor =
                if 4 * self.heap.slots.len() > 3 * before && in_use < MAX_LIVE_SLOTS / 4 { LARGE_GROWTH } else { 2 };
            self.heap.limit = factor * in_use + self.cells.count() + self.tasks.count();
            if in_use > MAX_LIVE_SLOTS {
                self.report(true, |_| Verdict::TooLarge("a function holds more than 2^30 values".to_owned()));
            }
        }
    }
}
