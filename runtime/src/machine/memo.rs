//! Memoization, where it pays.
//!
//! Most calls never come again, and remembering one costs as much as ten calls. So the machine looks at one call in about a
//! thousand. When it sees one for the second time, it puts that function on *trial*: its calls are memoized, and stay so
//! as long as that saves more than it costs. If a run makes `n` distinct calls over and over, two of some `√n` samples are
//! equal. So `fib` is linear, and a loop that repeats itself comes to wait for itself, and ends.
//!
//! A trial that fails is twice as long the next time, and comes no sooner than its cost has become small beside the rest.

use super::Machine;
use super::cells::{CellId, Content, spread};
use super::collect::Collector;
use super::heap::object;
use super::value::{Address, Value, View};
use crate::words::Store;
use hashbrown::{HashSet, HashTable};
use lamvee_compiler::ir::{Code, Label, ProcedureId, Register};
use smallvec::SmallVec;

/// The steps between two samples are from half of this to one and a half. At a fixed distance, they could miss a cycle.
const SAMPLE_DISTANCE: u32 = 1024;
const MAX_SAMPLES: usize = 1 << 20;
/// A sample looks at so many parts of each argument.
const SAMPLED_PARTS: usize = 24;
const FIRST_TRIAL_CALLS: u64 = 256;
/// The steps that a memoized call must save on average.
const BREAK_EVEN: u64 = 8;
/// The steps after a failed trial, for each of its calls.
const PAUSE_PER_CALL: u64 = 128;
/// No call counts for more, or the counts would grow as fast as `fib` does.
const MAX_SAVED: u32 = 1 << 20;
/// A comparison of so many parts starts to look out for those that it has seen.
const MAX_UNCHECKED_PARTS: usize = 1000;

pub struct Memo {
    /// For each procedure, where its calls start for now.
    pub starts: Vec<Label>,
    tables: Vec<Table>,
    samples: HashSet<u64>,
    random: u32,
    /// The steps that memoized calls have saved.
    saved: u32,
}

#[derive(Default)]
struct Table {
    calls: HashTable<Call>,
    /// The registers that tell calls apart.
    key: std::ops::Range<usize>,
    /// The length of the trial, how much of it has passed, and what that has saved.
    trial_calls: u64,
    seen_calls: u64,
    saved: u64,
    next_trial: u64,
}

struct Call {
    hash: u32,
    key: Address,
    cell: CellId,
}

impl Memo {
    pub fn new(code: &Code) -> Memo {
        let procedures = code.procedures.iter();
        let table = |procedure: &lamvee_compiler::ir::Procedure| Table {
            key: usize::from(procedure.captures == 0)..1 + usize::from(procedure.arity),
            trial_calls: FIRST_TRIAL_CALLS,
            ..Table::default()
        };
        Memo {
            starts: procedures
                .clone()
                .map(|own| if own.is_memoized { own.memoized_start } else { own.start })
                .collect(),
            tables: procedures.map(table).collect(),
            samples: HashSet::new(),
            random: 1,
            saved: 0,
        }
    }

    pub fn growth(&self) -> usize {
        self.tables.iter().map(|table| table.calls.len()).max().unwrap_or(0) * 2 * size_of::<Call>()
    }

    pub fn keep(&mut self, collector: &mut Collector<'_>) {
        for table in &mut self.tables {
            for call in &mut table.calls {
                collector.keep_cell(call.cell);
                if !table.key.is_empty() {
                    call.key = collector.keep_object(call.key, table.key.len());
                }
            }
        }
    }
}

impl Machine {
    /// The steps that would have been taken by now without memoization.
    pub(super) fn memo_time(&self) -> u32 {
        (self.clock.steps() as u32).wrapping_add(self.memo.saved)
    }

    /// Looks at the call that has just begun, and sets the time for the next look.
    pub(super) fn sample(&mut self, called: Option<ProcedureId>) {
        self.memo.random = self.memo.random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        self.clock.refuel(SAMPLE_DISTANCE / 2 + (self.memo.random >> 16) % SAMPLE_DISTANCE);
        let Some(id) = called.filter(|id| self.memo.starts[id.index()] == self.code.procedures[*id].start) else {
            return;
        };
        let table = &self.memo.tables[id.index()];
        if self.clock.steps() < table.next_trial {
            return;
        }
        let key = table.key.clone().map(|register| self.get(register as Register));
        let sample = key.fold(u64::from(id.0), |sample, value| self.rough_hash(value, sample));
        if self.memo.samples.len() >= MAX_SAMPLES {
            self.memo.samples.clear();
        }
        if !self.memo.samples.insert(sample) {
            self.memo.starts[id.index()] = self.code.procedures[id].memoized_start;
        }
    }

    /// Puts the cell of this call into the register, and tells whether it was known.
    pub(super) fn recall(&mut self, id: ProcedureId, lub: Register) -> bool {
        let key = self.memo.tables[id.index()].key.clone().map(|register| self.get(register as Register));
        let key: SmallVec<[Value; 8]> = key.collect();
        let hash = key.iter().fold(0, |hash, &value| Store::hash_of_pair(hash, self.hash(value)));
        let is_same = |call: &Call| {
            call.hash == hash && key.iter().zip(self.heap.parts(call.key, key.len())).all(|(&a, &b)| self.same(a, b))
        };
        let known = self.memo.tables[id.index()].calls.find(spread(hash), is_same).map(|call| call.cell);
        let saved = match known {
            Some(cell) => {
                self.set(lub, Value::cell(cell));
                // One that has not ended may never end.
                if self.cells[cell].is_open() { MAX_SAVED } else { self.cells[cell].time.min(MAX_SAVED) }
            }
            None => {
                let (cell, key) =
                    (self.cells.add(Content::Nothing, 1), if key.is_empty() { 0 } else { self.heap.add(&key) });
                self.cells[cell].time = self.memo_time();
                self.set(lub, Value::new(View::Gathering(cell)));
                self.memo.tables[id.index()]
                    .calls
                    .insert_unique(spread(hash), Call { hash, key, cell }, |call| spread(call.hash));
                0
            }
        };
        self.judge(id, saved);
        known.is_some()
    }

    fn judge(&mut self, id: ProcedureId, saved: u32) {
        let (procedure, table) = (&self.code.procedures[id], &mut self.memo.tables[id.index()]);
        self.memo.saved = self.memo.saved.wrapping_add(saved);
        (table.seen_calls, table.saved) = (table.seen_calls + 1, table.saved + u64::from(saved));
        if table.seen_calls < table.trial_calls || procedure.is_memoized {
            return;
        }
        if table.saved < BREAK_EVEN * table.seen_calls {
            self.memo.starts[id.index()] = procedure.start;
            (table.calls, table.next_trial) =
                (HashTable::new(), self.clock.steps() + PAUSE_PER_CALL * table.seen_calls);
        }
        (table.trial_calls, table.seen_calls, table.saved) = (2 * table.trial_calls, 0, 0);
    }

    /// A hash of the first few parts of the value.
    fn rough_hash(&self, value: Value, mut hash: u64) -> u64 {
        let mut pending = SmallVec::<[Value; 16]>::from_slice(&[value]);
        for _ in 0..SAMPLED_PARTS {
            let Some(value) = pending.pop() else { break };
            let (at, count) = object(value, &self.code).unwrap_or_default();
            pending.extend(self.heap.parts(at, count).iter().rev().copied());
            hash = spread(self.outer_hash(value)) ^ hash.wrapping_mul(0x2545_F491_4F6C_DD1D).rotate_left(31);
        }
        hash
    }

    /// A hash of all but what the value has in the heap. A cell counts as itself, unless it is a finished set.
    #[inline]
    fn outer_hash(&self, value: Value) -> u32 {
        match value.view() {
            _ if let Some(flat) = value.as_unboxed() => self.store.hash_of(flat),
            View::Tagged(word, _) | View::Thawed(word) => self.store.content_hash(word),
            View::Closure(procedure, _) => procedure.0,
            View::Cell(id) => {
                self.cells[id].elements().filter(|_| !self.cells[id].is_open()).map_or(id.0, |all| all.hash)
            }
            _ => 0,
        }
    }

    /// For data it is the store's hash, so that it does not matter which of the two holds a pair.
    #[inline]
    pub(super) fn hash(&mut self, value: Value) -> u32 {
        if let Some((at, count)) = object(value, &self.code).filter(|&(at, _)| self.heap.hashes.get(at).is_none()) {
            self.hash_object(at, count);
        }
        self.noted_hash(value)
    }

    #[inline]
    fn noted_hash(&self, value: Value) -> u32 {
        let Some((at, _)) = object(value, &self.code) else { return self.outer_hash(value) };
        let inner = self.heap.hashes.get(at).unwrap_or_default();
        if let View::Pair(_) = value.view() { inner } else { Store::hash_of_pair(self.outer_hash(value), inner) }
    }

    fn hash_object(&mut self, at: Address, count: usize) {
        let mut pending = SmallVec::<[(Address, usize); 8]>::from_slice(&[(at, count)]);
        while let Some(&(at, count)) = pending.last() {
            let parts = self.heap.parts(at, count);
            let objects = parts.iter().filter_map(|&part| object(part, &self.code));
            let before = pending.len();
            pending.extend(objects.filter(|&(at, _)| self.heap.hashes.get(at).is_none()));
            if pending.len() == before {
                let hash = parts.iter().map(|&part| self.noted_hash(part)).reduce(Store::hash_of_pair);
                self.heap.hashes.set(at, hash.unwrap_or_default().max(1));
                pending.pop();
            }
        }
    }

    /// Whether two values are sure to be equal. For data without cells, whether they are.
    #[inline]
    pub(super) fn same(&self, a: Value, b: Value) -> bool {
        a == b || !(a.is_flat() && b.is_flat()) && self.same_parts(a, b)
    }

    fn same_parts(&self, a: Value, b: Value) -> bool {
        let (mut pending, mut seen, mut count) = (SmallVec::<[_; 8]>::from_slice(&[(a, b)]), HashSet::new(), 0);
        while let Some((a, b)) = pending.pop() {
            count += 1;
            if a == b || count > MAX_UNCHECKED_PARTS && !seen.insert((a, b)) {
                continue;
            }
            let halves;
            let (left, right) = match (a.view(), b.view()) {
                _ if a.is_flat() && b.is_flat() => return false,
                _ if let (Some(x), Some(y)) = (self.heap.split(a, &self.store), self.heap.split(b, &self.store)) => {
                    halves = [x, y];
                    (&halves[0][..], &halves[1][..])
                }
                (View::Range(x), View::Range(y)) => (self.heap.parts(x, 2), self.heap.parts(y, 2)),
                (View::Closure(f, x), View::Closure(g, y)) if f == g => {
                    let count = self.code.procedures[f].captures.into();
                    (self.heap.parts(x, count), self.heap.parts(y, count))
                }
                (View::Cell(x), View::Cell(y)) if !self.cells[x].is_open() && !self.cells[y].is_open() => {
                    match (&self.cells[x].content, &self.cells[y].content) {
                        (Content::Set(x), Content::Set(y)) | (Content::Functions(x), Content::Functions(y))
                            if (x.items.len(), x.limit) == (y.items.len(), y.limit) =>
                        {
                            (&x.items[..], &y.items[..])
                        }
                        _ => return false,
                    }
                }
                _ => return false,
            };
            pending.extend(left.iter().copied().zip(right.iter().copied()).rev());
        }
        true
    }
}
