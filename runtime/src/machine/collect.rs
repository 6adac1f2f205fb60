//! The garbage collector. It copies the objects that are in use, and frees the cells that are not.

use super::Machine;
use super::cells::{CellId, Content};
use super::heap::extent;
use super::value::{Address, Value, View};
use crate::value::Verdict;
use lamvee_compiler::ir::Code;

/// What a cell or a task counts for, beside the slots.
const SLOTS_PER_CELL: usize = 4;
/// Leaves room for what is made between two collections.
const MAX_LIVE_SLOTS: usize = Address::MAX as usize / 4;

pub struct Collector<'a> {
    code: &'a Code,
    old: &'a mut [Value],
    new: Vec<Value>,
    is_marked: Vec<bool>,
    unvisited: Vec<CellId>,
    roots: usize,
}

impl Collector<'_> {
    fn keep_object(&mut self, at: Address, count: usize) -> Address {
        let parts = &mut self.old[at as usize..at as usize + count];
        if let View::Moved(moved) = parts[0].view() {
            return moved;
        }
        let moved = self.new.len() as Address;
        self.new.extend(parts.iter().copied());
        parts[0] = Value::new(View::Moved(moved));
        moved
    }

    pub fn keep_cell(&mut self, cell: CellId) {
        if !std::mem::replace(&mut self.is_marked[cell.index()], true) {
            self.unvisited.push(cell);
        }
    }

    #[inline]
    fn kept(&mut self, value: Value) -> Value {
        if let View::Cell(cell) | View::Gathering(cell) = value.view() {
            self.keep_cell(cell);
        }
        extent(value, self.code).map_or(value, |(at, count)| value.at(self.keep_object(at, count)))
    }

    pub fn keep<'v>(&mut self, values: impl IntoIterator<Item = &'v mut Value>) {
        for value in values {
            *value = self.kept(*value);
            self.roots += 1;
        }
    }
}

impl Machine {
    /// Only between instructions, when every value is in a register.
    #[inline]
    pub(super) fn collect_if_due(&mut self) {
        if self.heap.slots.len() + SLOTS_PER_CELL * self.cells.in_use() > self.heap.limit.max(self.pace.free_slots) {
            self.collect();
        }
    }

    fn collect(&mut self) {
        self.forget_finished_sides();
        let mut collector = Collector {
            code: &self.code,
            old: &mut self.heap.slots,
            new: std::mem::take(&mut self.heap.spare),
            is_marked: vec![false; self.cells.count()],
            unvisited: Vec::new(),
            roots: 0,
        };
        collector.keep(&mut self.constants);
        self.running.keep(&self.code, &mut collector);
        self.tasks.keep(&mut collector);
        self.memo.keep(&mut collector);
        let mut scanned = 0;
        loop {
            while let Some(&value) = collector.new.get(scanned) {
                collector.new[scanned] = collector.kept(value);
                scanned += 1;
            }
            let Some(cell) = collector.unvisited.pop() else { break };
            match &mut self.cells[cell].content {
                Content::Same(value) => collector.keep([value]),
                Content::Pair(pair, parts) => {
                    collector.keep([pair]);
                    parts.iter().for_each(|&part| collector.keep_cell(part));
                }
                Content::Set(elements) | Content::Functions(elements) => collector.keep(&mut elements.items),
                Content::Nothing | Content::Botv | Content::Atom(_) => {}
            }
        }
        let Collector { new, is_marked, roots, .. } = collector;
        self.cells.sweep(&is_marked);
        self.undecided.clear();
        self.indexes.lists.clear();
        let heap = &mut self.heap;
        heap.spare = std::mem::replace(&mut heap.slots, new);
        heap.spare.clear();
        heap.hashes.clear();
        heap.words.clear();
        heap.are_data.clear();
        // So the time to collect stays in proportion to the time between collections.
        let in_use = heap.slots.len() + SLOTS_PER_CELL * self.cells.in_use();
        heap.limit = 2 * in_use + self.pace.free_slots + roots + self.cells.count() + self.tasks.count();
        if in_use > MAX_LIVE_SLOTS {
            self.report(true, |_| Verdict::TooLarge("a function holds more than 2^30 values".to_owned()));
        }
    }
}
