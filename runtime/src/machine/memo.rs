//! Memoization, where it pays.
//!
//! Most calls never come again, and remembering one costs as much as ten calls. So the machine looks at one call in about a
//! thousand. When it sees one for the second time, it puts that function on *trial*: its calls are memoized, and stay so
//! as long as that saves more than it costs. If a run makes `n` distinct calls over and over, two of some `√n` samples are
//! equal. So `fib` is linear, and a loop that repeats itself comes to wait for itself, and ends.
//!
//! A trial that fails is twice as long the next time, and comes no sooner than its cost has become small beside the rest.

use super::cells::{CellId, Content, spread};
use super::collect::Collector;
use super::value::{Address, Value, View};
use super::{Halt, Machine, Stepped};
use crate::words::Store;
use hashbrown::{HashSet, HashTable};
use lamvee_compiler::ir::{Code, Label, ProcedureId, Register};
use smallvec::SmallVec;

const MAX_SAMPLES: usize = 1 << 20;
const FIRST_TRIAL_CALLS: u64 = 256;
/// The steps that a memoized call must save on average.
const BREAK_EVEN: u64 = 8;
/// The steps after a failed trial, for each of its calls.
const PAUSE_PER_CALL: u64 = 128;
/// No call counts for more, or the counts would grow as fast as `fib` does.
const MAX_SAVED: u32 = 1 << 20;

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
    /// The calls that have been looked at, and those of them that had been seen before.
    samples: u64,
    repeats: u64,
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

    /// Looks at the call that is running, and sets the time for the next look.
    pub(super) fn sample(&mut self, called: Option<ProcedureId>) {
        self.memo.random = self.memo.random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let distance = self.pace.sample_distance;
        self.clock.refuel(distance / 2 + (self.memo.random >> 16) % distance);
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
        let (is_repeat, table) = (!self.memo.samples.insert(sample), &mut self.memo.tables[id.index()]);
        (table.samples, table.repeats) = (table.samples + 1, table.repeats + u64::from(is_repeat));
        if is_repeat {
            // A trial must be long enough for calls to come again. The birthday bound tells about how many differ.
            let (distinct, all) =
                (table.samples.saturating_pow(2) / (2 * table.repeats), table.samples * u64::from(distance));
            table.trial_calls = table.trial_calls.max((4 * distinct).min(all / 8));
            self.memo.starts[id.index()] = self.code.procedures[id].memoized_start;
        }
    }

    /// Finds the call that the registers from `at` on make. If it is new, `make` may give it a cell.
    fn find_call(
        &mut self,
        id: ProcedureId,
        at: Register,
        make: impl FnOnce(&mut Self) -> Option<CellId>,
    ) -> Option<CellId> {
        let key = self.memo.tables[id.index()].key.clone().map(|register| self.get(at + register as Register));
        let key: SmallVec<[Value; 8]> = key.collect();
        let hash = key.iter().fold(0, |hash, &value| Store::hash_of_pair(hash, self.hash(value)));
        let is_same = |call: &Call| {
            call.hash == hash && key.iter().zip(self.heap.parts(call.key, key.len())).all(|(&a, &b)| self.same(a, b))
        };
        let known = self.memo.tables[id.index()].calls.find(spread(hash), is_same).map(|call| call.cell);
        if known.is_none()
            && let Some(cell) = make(self)
        {
            let call = Call { hash, cell, key: if key.is_empty() { 0 } else { self.heap.add(&key) } };
            self.memo.tables[id.index()].calls.insert_unique(spread(hash), call, |call| spread(call.hash));
        }
        known
    }

    /// Puts the cell of this call into the register, and tells whether it was known.
    pub(super) fn recall(&mut self, id: ProcedureId, lub: Register) -> bool {
        let known = self.find_call(id, 0, |this| {
            let cell = this.cells.add(Content::Nothing, 1);
            this.cells[cell].time = this.memo_time();
            this.set(lub, Value::new(View::Gathering(cell)));
            Some(cell)
        });
        let saved = known.map_or(0, |cell| {
            self.set(lub, Value::cell(cell));
            // One that has not ended may never end.
            if self.cells[cell].is_open() { MAX_SAVED } else { self.cells[cell].time.min(MAX_SAVED) }
        });
        self.judge(id, saved);
        known.is_some()
    }

    /// The cell of this call, if that has been memoized and has ended.
    pub(super) fn finished_call(&mut self, id: ProcedureId) -> Option<CellId> {
        self.find_call(id, 0, |_| None).filter(|&cell| !self.cells[cell].is_open())
    }

    /// A side need be evaluated only once for its lub.
    pub(super) fn visit(&mut self, id: ProcedureId, at: Register, lub: CellId) -> Stepped {
        self.find_call(id, at, |_| Some(lub)).map_or(Ok(()), |_| Err(Halt::Bot))
    }

    pub(super) fn forget_finished_sides(&mut self) {
        for (table, _) in self.memo.tables.iter_mut().zip(&self.code.procedures).filter(|(_, own)| own.is_side) {
            table.calls.retain(|call| self.cells[call.cell].is_open());
        }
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
}
