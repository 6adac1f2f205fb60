//! Memoization, where it pays.
//!
//! Most calls never come again, and remembering one costs as much as ten calls. So the machine looks at one call in about a
//! thousand. When it sees one for the second time, it puts that function on *trial*: its calls are memoized, and stay so
//! as long as that saves more than it costs. If a run makes `n` distinct calls over and over, two of some `√n` samples are
//! equal. So `fib` is linear, and a loop that repeats itself comes to wait for itself, and ends.
//!
//! A trial that fails is twice as long the next time, and comes no sooner than its cost has become small beside the rest.
//!
//! A recursion in a lattice is always memoized. Between two calls from rules it forgets its cheap results, until a sample of
//! those shows that they are asked for again.

use super::cells::{CellId, spread};
use super::collect::Collector;
use super::memoized::{Memoized, with_part};
use super::value::{Value, View};
use super::{Halt, Machine, Stepped};
use hashbrown::HashSet;
use lamvee_compiler::ir::{Code, Label, ProcedureId, Register};
use std::ops::Range;

const MAX_SAMPLES: usize = 1 << 20;
const FIRST_TRIAL_CALLS: u64 = 256;
/// The steps that a memoized call must save on average.
const BREAK_EVEN: u64 = 8;
/// The steps after a failed trial, for each of its calls.
const PAUSE_PER_CALL: u64 = 128;
/// No call counts for more, or the counts would grow as fast as `fib` does.
const MAX_SAVED: u32 = 1 << 20;
/// A table forgets once it has gained so many rows, but never those that have taken so many steps.
pub const FORGOTTEN_ROWS: usize = 512;
const DEAR_STEPS: u32 = 1024;
/// One in so many forgotten calls is in the sample. If one in so many of those comes again, the table stops forgetting.
const FORGOTTEN_PER_SAMPLE: u32 = 32;
const SAMPLES_PER_REGRET: u64 = 8;
/// In the place of a time.
const IN_ITS_CELL: u32 = u32::MAX;

pub struct Memo {
    /// For each procedure, where its calls start for now.
    pub starts: Vec<Label>,
    tables: Vec<Table>,
    samples: HashSet<u64>,
    random: u32,
    /// The steps that memoized calls have saved.
    saved: u32,
    /// Those of all tables, since they last had the chance to forget.
    pub new_rows: usize,
}

#[derive(Default)]
struct Table {
    calls: Memoized,
    /// The registers that tell calls apart.
    key: Range<usize>,
    /// The length of the trial, how much of it has passed, and what that has saved.
    trial_calls: u64,
    seen_calls: u64,
    saved: u64,
    next_trial: u64,
    /// The calls that have been looked at, and those of them that had been seen before.
    samples: u64,
    repeats: u64,
    /// The hashes of some calls that it has forgotten, and the rows that it kept.
    forgotten: HashSet<u32>,
    kept: usize,
}

impl Table {
    fn row(&self, number: u32) -> &[Value] {
        &self.calls.rows[number as usize * (self.key.len() + 1)..][..=self.key.len()]
    }

    fn outcome(&mut self, number: u32) -> (&mut Value, &mut u32) {
        let end = (number as usize + 1) * (self.key.len() + 1);
        (&mut self.calls.rows[end - 1], &mut self.calls.times[number as usize])
    }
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
            new_rows: 0,
        }
    }

    pub fn growth(&self) -> usize {
        self.tables.iter().map(|table| size_of_val(&table.calls.rows[..])).max().unwrap_or(0)
    }

    pub fn keep(&mut self, collector: &mut Collector<'_>) {
        self.tables.iter_mut().for_each(|table| collector.keep(&mut table.calls.rows));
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

    /// The row of the call that the registers from `at` on make, or else its hash.
    fn find_call(&mut self, id: ProcedureId, at: Register) -> Result<u32, u32> {
        let (key, mut hash) = (self.key_registers(id, at), 0);
        for place in key.clone() {
            let value = self.running.stack[place];
            let part = value.as_int().map_or_else(|| self.hash(value), |n| (n ^ n >> 32) as u32);
            hash = with_part(hash, part);
        }
        let (table, key) = (&self.memo.tables[id.index()], &self.running.stack[key]);
        table.calls.find(hash, |row| key.iter().zip(table.row(row)).all(|(&a, &b)| self.same(a, b))).ok_or(hash)
    }

    fn key_registers(&self, id: ProcedureId, at: Register) -> Range<usize> {
        let (key, base) = (&self.memo.tables[id.index()].key, self.running.base + usize::from(at));
        base + key.start..base + key.end
    }

    fn add_call(&mut self, id: ProcedureId, at: Register, hash: u32, result: Value) -> u32 {
        let (key, now) = (&self.running.stack[self.key_registers(id, at)], self.memo_time());
        self.memo.new_rows += 1;
        self.memo.tables[id.index()].calls.add(hash, key.iter().copied().chain([result]), now)
    }

    /// Puts the result of this call into the register, or makes that its accumulator. Tells whether it was known.
    pub(super) fn recall(&mut self, id: ProcedureId, lub: Register) -> bool {
        let (found, mut saved) = (self.find_call(id, 0), 0);
        let value = match found {
            Ok(row) => {
                if let View::Link(_, accumulator) = self.memo.tables[id.index()].outcome(row).0.view() {
                    self.cell_of(accumulator as usize);
                }
                let (&mut result, &mut time) = self.memo.tables[id.index()].outcome(row);
                // One that has not ended may never end.
                let time_of = |cell: CellId| if self.cells[cell].is_open() { MAX_SAVED } else { self.cells[cell].time };
                saved = if time == IN_ITS_CELL { result.as_cell().map_or(0, time_of) } else { time };
                result
            }
            Err(hash) => {
                let accumulator = (self.running.base + usize::from(lub)) as u32;
                Value::new(View::Link(id, self.add_call(id, 0, hash, Value::new(View::Link(id, accumulator)))))
            }
        };
        self.set(lub, value);
        self.judge(id, saved.min(MAX_SAVED));
        found.is_ok()
    }

    /// Ends a call that has had no cell.
    pub(super) fn remember(&mut self, id: ProcedureId, row: u32, value: Value) {
        let now = self.memo_time();
        let (result, time) = self.memo.tables[id.index()].outcome(row);
        (*result, *time) = (value, now.wrapping_sub(*time).min(MAX_SAVED));
    }

    /// From now on the cell stands for the call.
    pub(super) fn move_into_cell(&mut self, id: ProcedureId, row: u32, cell: CellId) {
        let (result, time) = self.memo.tables[id.index()].outcome(row);
        (*result, self.cells[cell].time) = (Value::cell(cell), std::mem::replace(time, IN_ITS_CELL));
    }

    /// The result of this call, if that has been memoized and has ended.
    pub(super) fn finished_call(&mut self, id: ProcedureId) -> Option<Value> {
        let row = self.find_call(id, 0).ok()?;
        let result = *self.memo.tables[id.index()].outcome(row).0;
        match result.view() {
            View::Link(..) => None,
            View::Cell(cell) if self.cells[cell].is_open() => None,
            _ => Some(result),
        }
    }

    /// A side need be evaluated only once for its lub.
    pub(super) fn visit(&mut self, id: ProcedureId, at: Register, lub: CellId) -> Stepped {
        let hash = self.find_call(id, at).err().ok_or(Halt::Bot)?;
        self.add_call(id, at, hash, Value::cell(lub));
        Ok(())
    }

    pub(super) fn forget_finished_sides(&mut self) {
        for (table, _) in self.memo.tables.iter_mut().zip(&self.code.procedures).filter(|(_, own)| own.is_side) {
            let is_open = |row: &[Value]| row[row.len() - 1].as_cell().is_some_and(|cell| self.cells[cell].is_open());
            if table.calls.rows.chunks(table.key.len() + 1).all(is_open) {
                continue;
            }
            let mut kept = Memoized::default();
            for (&hash, row) in table.calls.hashes.iter().zip(0..).filter(|&(_, row)| is_open(table.row(row))) {
                kept.add(hash, table.row(row).iter().copied(), 0);
            }
            table.calls = kept;
        }
    }

    /// Only while no call is running.
    pub(super) fn forget_cheap_calls(&mut self) {
        self.memo.new_rows = 0;
        for (table, _) in self.memo.tables.iter_mut().zip(&self.code.procedures).filter(|(_, own)| own.is_memoized) {
            if table.calls.len() < 2 * table.kept + FORGOTTEN_ROWS || table.repeats * SAMPLES_PER_REGRET > table.samples
            {
                continue;
            }
            if table.forgotten.len() >= MAX_SAMPLES {
                table.forgotten.clear();
            }
            let mut kept = Memoized::with_room(table.calls.len(), table.key.len() + 1);
            for (&hash, number) in table.calls.hashes.iter().zip(0..) {
                let (row, time) = (table.row(number), table.calls.times[number as usize]);
                let in_cell = row[row.len() - 1].as_cell().filter(|_| time == IN_ITS_CELL);
                if in_cell.map_or(time, |cell| self.cells[cell].time) >= DEAR_STEPS {
                    kept.add(hash, row.iter().copied(), time);
                } else if (spread(hash) as u32).is_multiple_of(FORGOTTEN_PER_SAMPLE) {
                    table.samples += 1;
                    table.repeats += u64::from(!table.forgotten.insert(hash));
                }
            }
            (table.kept, table.calls) = (kept.len(), kept);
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
            table.next_trial = self.clock.steps() + PAUSE_PER_CALL * table.seen_calls;
            for row in std::mem::take(&mut table.calls).rows.chunks(table.key.len() + 1) {
                if let View::Link(_, accumulator) = row[row.len() - 1].view() {
                    self.running.stack[accumulator as usize] = Value::NOTHING;
                }
            }
        }
        (table.trial_calls, table.seen_calls, table.saved) = (2 * table.trial_calls, 0, 0);
    }
}
