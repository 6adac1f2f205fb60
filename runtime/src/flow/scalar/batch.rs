//! Runs the steps of a node over many rows, a column at a time.
//!
//! A register is a column of numbers or of words, with a place for each row that has held so far. It is filled when a
//! step first needs it. A number in a register is never interned: only an operation on other values, or a narrow column
//! of the result, makes it a word.
//!
//! For `d = x - y, d < 5.0`, one loop subtracts and another compares. A row that a loop cannot handle, such as an overflow
//! or a `'null`, gets a mark in place of its result, and goes through the store afterwards. If it fails there too, it is
//! reported and dropped, with those that do not pass the test.

use super::Fault;
use super::kernels::{self, IRREGULAR, converted};
use crate::words::unboxed::{Wide, load};
use crate::words::{Failure, Store, Unboxed, Word, block_and_mask};
use lamvee_compiler::constant::ConstId;
use lamvee_compiler::ir::{Op, ReportId, Tag};
use lamvee_compiler::plan::{Instruction, Target};
use lamvee_compiler::primitive::Primitive;
use lamvee_compiler::repr::{Layout, Repr};

/// With so many rows, a few registers stay in the first cache.
pub const ROWS: usize = 512;

#[derive(Default)]
struct Register {
    /// `None` until it is filled.
    repr: Option<Repr>,
    values: Vec<Wide>,
}

/// The room that batches work in, which is kept from one to the next.
#[derive(Default)]
pub struct Registers {
    /// Those of the plan, and then two for results on their way to a target.
    all: Vec<Register>,
    /// For each place in a register, where its row starts.
    starts: Vec<usize>,
    /// For each place, whether the step at hand holds.
    holds: Vec<bool>,
    rooms: [Vec<Wide>; 2],
}

/// A row on which an operation has no result: its place, the arguments, and why.
type Failed = (usize, [Word; 2], Failure);

pub struct Batch<'a, 'r> {
    registers: &'a mut Registers,
    store: &'a Store,
    rows: &'r [Word],
    layout: &'a Layout,
    trailer: usize,
    constants: &'a [ConstId],
    /// The first of the two registers for results.
    spare: usize,
    /// The register of a mask that has lost bits.
    changed: Option<usize>,
}

impl<'a, 'r> Batch<'a, 'r> {
    /// Each of the `rows` has `trailer` words after those of the layout.
    pub fn new(
        registers: &'a mut Registers,
        (rows, layout, trailer): (&'r [Word], &'a Layout, usize),
        (constants, count): (&'a [ConstId], usize),
        store: &'a Store,
    ) -> Self {
        registers.all.resize_with(registers.all.len().max(count + 2), Register::default);
        for register in &mut registers.all[..count + 2] {
            register.repr = None;
        }
        registers.starts.clear();
        registers.starts.extend((0..rows.len()).step_by(layout.width() + trailer));
        Batch { registers, store, rows, layout, trailer, constants, spare: count, changed: None }
    }

    pub fn is_empty(&self) -> bool {
        self.registers.starts.is_empty()
    }

    /// Leaves the rows for which the step holds.
    pub fn run(&mut self, step: &Instruction, report: &mut impl FnMut(Fault<'r>)) {
        match *step {
            Instruction::Equal(a, b) => self.keep_equal(a, b),
            Instruction::Apply { op, arguments, result, report: reported } => {
                let failed = self.apply(op, arguments);
                if !failed.is_empty() {
                    self.drop_failed(&failed, reported, report);
                }
                self.assign(self.spare, result);
            }
            Instruction::Fails { op, arguments } => {
                let failed = self.apply(op, arguments);
                self.set_holds(false);
                for (place, _, failure) in failed {
                    self.registers.holds[place] = failure != Failure::Bot;
                }
                self.keep_holding();
            }
            Instruction::Build { tag, parts, whole } => self.build(tag, parts, whole),
            Instruction::Split { tag, whole, parts } => {
                self.split(tag, whole);
                self.assign(self.spare, parts[0]);
                self.assign(self.spare + 1, parts[1]);
            }
            Instruction::Exclude { block, word } => self.exclude(block, word),
            Instruction::Weight { mask, result } => self.weigh(mask, result),
        }
    }

    /// Appends a row for each that is left, with these registers as its columns.
    pub fn emit(&mut self, output: &[usize], layout: &Layout, out: &mut Vec<Word>) {
        let (first, stride) = (out.len(), layout.width() + self.trailer);
        out.resize(first + self.registers.starts.len() * stride, 0);
        let out = &mut out[first..];
        for (&register, &(repr, offset)) in output.iter().zip(layout.columns()) {
            if register < self.layout.arity() && Some(register) != self.changed {
                let from = self.layout.offset(register);
                (0..repr.words()).for_each(|word| self.copy(from + word, out, (offset + word, stride)));
                continue;
            }
            let own = self.fill(register);
            let Registers { all, rooms: [room, _], .. } = &mut *self.registers;
            let places =
                out.chunks_exact_mut(stride).zip(converted(&all[register].values, [own, repr], room, self.store));
            match repr {
                Repr::Word => places.for_each(|(row, &wide)| row[offset] = wide as Word),
                _ => places
                    .for_each(|(row, &wide)| (row[offset], row[offset + 1]) = ((wide >> 32) as Word, wide as Word)),
            }
        }
        for word in 0..self.trailer {
            self.copy(self.layout.width() + word, out, (layout.width() + word, stride));
        }
    }

    /// Copies one word of each row that is left.
    fn copy(&self, from: usize, out: &mut [Word], (to, stride): (usize, usize)) {
        for (row, start) in out.chunks_exact_mut(stride).zip(&self.registers.starts) {
            row[to] = self.rows[start + from];
        }
    }

    /// Fills a register from the rows or with its constant, unless that is done.
    fn fill(&mut self, at: usize) -> Repr {
        let (register, starts, rows) = (&mut self.registers.all[at], &self.registers.starts, self.rows);
        if let Some(repr) = register.repr {
            return repr;
        }
        register.values.clear();
        let repr = match self.layout.columns().get(at) {
            Some(&(Repr::Word, offset)) => {
                register.values.extend(starts.iter().map(|start| Wide::from(rows[start + offset])));
                Repr::Word
            }
            Some(&(repr, offset)) => {
                register.values.extend(starts.iter().map(|start| load(Repr::Int, &rows[start + offset..][..2])));
                repr
            }
            None => {
                let constant = self.store.unbox(self.store.constant(self.constants[at - self.layout.arity()]));
                register.values.resize(starts.len(), self.store.encode(constant, constant.repr()));
                constant.repr()
            }
        };
        *register.repr.insert(repr)
    }

    /// Makes the results those of the first spare register. A row that has failed has no result there.
    fn apply(&mut self, op: Op, arguments: [usize; 2]) -> Vec<Failed> {
        let (store, reprs) = (self.store, arguments.map(|at| self.fill(at)));
        let mut results = std::mem::take(&mut self.registers.all[self.spare].values);
        results.clear();
        let columns = arguments.map(|at| &self.registers.all[at].values[..]);
        let domain = match reprs {
            [Repr::Word, Repr::Word] if matches!(op, Op::Primitive(Primitive::Equal | Primitive::NotEqual)) => {
                Repr::Word
            }
            // The first row is as a rule like the others.
            [Repr::Word, Repr::Word] => columns[0].first().map_or(Repr::Word, |&wide| store.unbox(wide as Word).repr()),
            [Repr::Word, repr] | [repr, _] => repr,
        };
        let [room, other_room] = &mut self.registers.rooms;
        let a = converted(columns[0], [reprs[0], domain], room, store);
        let b = converted(columns[1], [reprs[1], domain], other_room, store);
        let repr = kernels::run(store.as_it_runs(op), domain, [a, b], &mut results).unwrap_or_else(|| {
            results.resize(a.len(), IRREGULAR);
            Repr::Word
        });

        let mut failed = Vec::new();
        let has_irregular = results.iter().fold(false, |any, &result| any | (result == IRREGULAR));
        // A join gives runs of equal arguments.
        let mut last = None;
        for place in (0..results.len()).take_while(|_| has_irregular) {
            if results[place] != IRREGULAR {
                continue;
            }
            let arguments = columns.map(|column| column[place]);
            if let Some((_, result)) = last.filter(|&(known, _)| known == arguments) {
                results[place] = result;
                continue;
            }
            let words = [0, 1].map(|at| store.boxed(Unboxed::of(reprs[at], arguments[at])));
            match store.apply(op, words[0], words[1]) {
                Ok(word) => results[place] = last.insert((arguments, store.encode(Unboxed::Word(word), repr))).1,
                Err(failure) => failed.push((place, words, failure)),
            }
        }
        self.registers.all[self.spare] = Register { repr: Some(repr), values: results };
        failed
    }

    fn drop_failed(&mut self, failed: &[Failed], reported: Option<ReportId>, report: &mut impl FnMut(Fault<'r>)) {
        self.set_holds(true);
        for &(place, arguments, failure) in failed {
            self.registers.holds[place] = false;
            if let Some(id) = reported.filter(|_| failure != Failure::Bot) {
                let row = &self.rows[self.registers.starts[place]..][..self.layout.width() + self.trailer];
                report(Fault { report: id, arguments, failure, row });
            }
        }
        self.keep_holding();
    }

    /// Moves a spare register to its target, or compares the two.
    fn assign(&mut self, spare: usize, target: Target) {
        match target {
            Target::Fresh(at) => self.registers.all.swap(spare, at),
            Target::Bound(at) => self.keep_equal(spare, at),
        }
        self.registers.all[spare].repr = None;
    }

    fn keep_equal(&mut self, a: usize, b: usize) {
        let reprs = [self.fill(a), self.fill(b)];
        let common = if reprs[0] == Repr::Word { reprs[1] } else { reprs[0] };
        let Registers { all, holds, rooms: [room, other_room], .. } = &mut *self.registers;
        let a = converted(&all[a].values, [reprs[0], common], room, self.store);
        let b = converted(&all[b].values, [reprs[1], common], other_room, self.store);
        holds.clear();
        holds.extend(a.iter().zip(b).map(|(a, b)| a == b));
        self.keep_holding();
    }

    fn set_holds(&mut self, holds: bool) {
        self.registers.holds.clear();
        self.registers.holds.resize(self.registers.starts.len(), holds);
    }

    /// Closes the gaps of the rows that do not hold.
    fn keep_holding(&mut self) {
        fn compact<T: Copy>(values: &mut Vec<T>, holds: &[bool]) {
            let mut kept = 0;
            for (place, &holds) in holds.iter().enumerate() {
                values[kept] = values[place];
                kept += usize::from(holds);
            }
            values.truncate(kept);
        }
        let Registers { all, starts, holds, .. } = &mut *self.registers;
        let Some(first) = holds.iter().position(|&holds| !holds) else { return };
        let holds = &holds[..holds.iter().rposition(|&holds| holds).map_or(0, |last| last + 1).max(first)];
        compact(starts, holds);
        for register in all[..self.spare + 2].iter_mut().filter(|register| register.repr.is_some()) {
            compact(&mut register.values, holds);
        }
    }

    /// Takes a register's room, to fill it anew with words.
    fn emptied(&mut self, at: usize) -> Vec<Wide> {
        let mut values = std::mem::take(&mut self.registers.all[at].values);
        values.clear();
        values
    }

    fn set_words(&mut self, at: usize, values: Vec<Wide>) {
        self.registers.all[at] = Register { repr: Some(Repr::Word), values };
    }

    /// Two registers as words.
    fn words(&mut self, [a, b]: [usize; 2]) -> impl Iterator<Item = [Word; 2]> + '_ {
        let reprs = [self.fill(a), self.fill(b)];
        let Registers { all, rooms: [room, other_room], .. } = &mut *self.registers;
        let a = converted(&all[a].values, [reprs[0], Repr::Word], room, self.store);
        let b = converted(&all[b].values, [reprs[1], Repr::Word], other_room, self.store);
        a.iter().zip(b).map(|(&a, &b)| [a as Word, b as Word])
    }

    fn build(&mut self, tag: Tag, parts: [usize; 2], whole: usize) {
        let (store, mut wholes) = (self.store, self.emptied(whole));
        wholes.extend(self.words(parts).map(|[left, right]| Wide::from(store.node(tag, left, right))));
        self.set_words(whole, wholes);
    }

    /// Leaves the parts in the two spare registers.
    fn split(&mut self, tag: Tag, whole: usize) {
        let repr = self.fill(whole);
        let [mut lefts, mut rights] = [self.spare, self.spare + 1].map(|at| self.emptied(at));
        let Registers { all, holds, .. } = &mut *self.registers;
        holds.clear();
        for &wide in &all[whole].values {
            let parts =
                if let Unboxed::Word(word) = Unboxed::of(repr, wide) { self.store.parts(tag, word) } else { None };
            let (left, right) = parts.unwrap_or_default();
            holds.push(parts.is_some());
            lefts.push(left.into());
            rights.push(right.into());
        }
        self.set_words(self.spare, lefts);
        self.set_words(self.spare + 1, rights);
        self.keep_holding();
    }

    fn exclude(&mut self, block: usize, word: usize) {
        let mask = block + 1;
        self.fill(mask);
        let mut masks = std::mem::take(&mut self.registers.all[mask].values);
        for (mask, [block, word]) in masks.iter_mut().zip(self.words([block, word])) {
            let [own, bit] = block_and_mask(word);
            *mask &= !Wide::from(if own == block { bit } else { 0 });
        }
        self.registers.holds.clear();
        self.registers.holds.extend(masks.iter().map(|&mask| mask != 0));
        self.set_words(mask, masks);
        self.changed = Some(mask);
        self.keep_holding();
    }

    fn weigh(&mut self, mask: Option<usize>, result: usize) {
        let mut weights = self.emptied(result);
        match mask {
            Some(mask) => weights.extend(self.words([mask; 2]).map(|[mask, _]| Wide::from(mask.count_ones()))),
            None => weights.resize(self.registers.starts.len(), 1),
        }
        self.set_words(result, weights);
    }
}
