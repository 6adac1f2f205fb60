//! Each instruction in full: on cells, on values of the wrong kind, and where it has to wait.

use super::cells::{CellId, Content, Seen};
use super::fibers::Frame;
use super::value::{Value, View};
use super::{Halt, Machine, Stepped};
use crate::value::Verdict;
use crate::words::Failure;
use lamvee_compiler::ir::{Code, Instruction, Label, Literal, Op, Register};
use lamvee_compiler::primitive::Primitive::{self, *};

impl Machine {
    #[inline(always)]
    pub(super) fn get(&self, register: Register) -> Value {
        self.running.stack[self.running.base + usize::from(register)]
    }

    #[inline(always)]
    pub(super) fn set(&mut self, register: Register, value: Value) {
        self.running.stack[self.running.base + usize::from(register)] = value;
    }

    /// Runs the instruction at hand.
    #[inline(never)]
    pub(super) fn step(&mut self) -> Stepped {
        self.step_with(self.code.instructions[self.running.position])
    }

    /// A caller that knows which instruction that is gets only its case.
    #[inline(always)]
    pub(super) fn step_with(&mut self, instruction: Instruction) -> Stepped {
        let jump = self.effect(instruction)?;
        self.running.position = jump.map_or(self.running.position + 1, |label| label as usize);
        Ok(())
    }

    /// Gives where to go on, unless that is the next instruction.
    #[inline(always)]
    fn effect(&mut self, instruction: Instruction) -> Stepped<Option<Label>> {
        let unless = |holds: bool, otherwise: Label| Ok((!holds).then_some(otherwise));
        let int = |n: i32| Value::int(n.into());
        match instruction {
            Instruction::Given { to, given, thawed } => self.set(to, self.given(given, thawed)),
            Instruction::Add { to, a, b } => self.assign(to, Add, a, self.get(b))?,
            Instruction::Subtract { to, a, b } => self.assign(to, Subtract, a, self.get(b))?,
            Instruction::Multiply { to, a, b } => self.assign(to, Multiply, a, self.get(b))?,
            Instruction::AddInt { to, a, n } => self.assign(to, Add, a, int(n))?,
            Instruction::SubtractInt { to, a, n } => self.assign(to, Subtract, a, int(n))?,
            Instruction::MultiplyInt { to, a, n } => self.assign(to, Multiply, a, int(n))?,
            Instruction::DivideInt { to, a, n } => self.assign(to, Divide, a, int(n))?,
            Instruction::RemainderInt { to, a, n } => self.assign(to, Remainder, a, int(n))?,
            Instruction::Test { to, test, a, b } => self.assign(to, test.primitive(), a, self.get(b))?,
            Instruction::Primitive { to, primitive, a, b } => self.assign(to, primitive, a, self.get(b))?,
            Instruction::Require { at } => {
                let datum = self.required(self.get(at))?;
                self.set(at, datum);
            }
            Instruction::Freeze { to, from } => {
                let limit = self.frozen(self.get(from))?;
                self.set(to, limit);
            }

            Instruction::If { condition, otherwise } => {
                return unless(self.holds(Condition, condition, self.get(condition))?, otherwise);
            }
            Instruction::Compare { test, a, b, otherwise } => {
                return unless(self.holds(test.primitive(), a, self.get(b))?, otherwise);
            }
            Instruction::CompareInt { test, a, n, otherwise } => {
                return unless(self.holds(test.primitive(), a, int(n))?, otherwise);
            }
            Instruction::Split { left, right, from, otherwise } => {
                let Some([first, second]) = self.split_so_far(self.get(from)) else { return Ok(Some(otherwise)) };
                self.set(left, first);
                self.set(right, second);
            }
            Instruction::Untag { to, from, symbol, otherwise } => match self.untag_so_far(self.get(from), symbol) {
                Some(rest) => self.set(to, rest),
                None => return Ok(Some(otherwise)),
            },
            Instruction::UntagPair { to, from, symbol, otherwise } => {
                let rest = self.untag_so_far(self.get(from), symbol);
                let Some([first, second]) = rest.and_then(|rest| self.split_so_far(rest)) else {
                    return Ok(Some(otherwise));
                };
                self.set(to, first);
                self.set(to + 1, second);
            }
            Instruction::Reaches { from, literal, otherwise } => {
                return unless(self.reaches_so_far(self.get(from), self.constants[literal as usize]), otherwise);
            }
            Instruction::Undecided { retry } => return self.decide(retry),

            Instruction::Again { procedure, at, lub, head } => {
                return Ok(head.and_then(|head| self.hand_on(procedure, at, lub, head)));
            }
            Instruction::Apply { at, .. } => return self.apply(at),
            Instruction::Recall { procedure, lub, known } if self.attempts.is_within_one() => {
                let Some(result) = self.finished_call(procedure) else {
                    return Ok(Some(self.code.procedures[procedure].start));
                };
                self.set(lub, result);
                return Ok(Some(known));
            }
            Instruction::Recall { procedure, lub, known } => return unless(!self.recall(procedure, lub), known),

            Instruction::Visit { .. } if self.attempts.forbids() => {}
            Instruction::Visit { procedure, at, to, lub } => {
                let cell = self.cell_of(self.running.base + usize::from(lub));
                self.set(to, self.get(lub));
                self.visit(procedure, at, cell)?;
            }

            Instruction::Mark { lub } if let Some(set) = self.as_few(self.get(lub)) => self.set(lub, set),
            Instruction::Mark { lub } => {
                let cell = self.cell_of(self.running.base + usize::from(lub));
                self.make_set(cell);
            }
            Instruction::Element { lub, from } => {
                if let Some(set) = self.as_few(self.get(lub)).and_then(|set| self.with_element(set, self.get(from))) {
                    self.set(lub, set);
                    return Err(Halt::Bot);
                }
                let cell = self.cell_of(self.running.base + usize::from(lub));
                self.make_set(cell);
                self.add_element(cell, self.get(from));
                return Err(Halt::Bot);
            }
            Instruction::Give { lub, from } => {
                self.accumulate(lub, self.get(from));
                return Err(Halt::Bot);
            }
            Instruction::Fail => return Err(Halt::Bot),
            Instruction::Top => {
                self.report(true, |_| Verdict::Top("evaluation reached `top`".to_owned()));
                return Err(Halt::Bot);
            }
            Instruction::Close { lub } | Instruction::Force { at: lub } => self.close(lub)?,

            Instruction::Iterate { set } => self.iterate(set)?,
            Instruction::Select { set, paths } => self.select(set, paths)?,
            Instruction::Foresee { to, primitive, a, b } => {
                let key = self.foresee(primitive, [self.get(a), self.get(b)])?;
                self.set(to, key);
            }
            Instruction::Character { to, text, position } => {
                let [position, letter] = self.character(self.get(text), self.get(position))?;
                self.set(to, position);
                self.set(to + 1, letter);
            }
            Instruction::Own { set } => {
                [Value::EMPTY, int(0), int(0)].into_iter().zip(set..).for_each(|(value, to)| self.set(to, value))
            }
            Instruction::NextOwn { to, set, lub, unpark } => {
                let element = self.next_own(set, lub, unpark)?;
                self.set(to, element);
            }
            Instruction::Unpark { lub } => return Ok(self.unpark(lub)),
            Instruction::EmptySet { to } => {
                let cell = self.cells.add(Content::Set(Box::default()), 0);
                self.set(to, Value::cell(cell));
            }
            Instruction::Distinct { seen, from } => {
                let seen = self.get(seen).as_cell().expect("a set is a cell");
                return unless(self.insert(seen, self.get(from)), Code::FAIL);
            }
            Instruction::Next { to, set, done } => match self.next(set)? {
                Some(element) => self.set(to, element),
                None => return Ok(Some(done)),
            },

            Instruction::Answer { from } => {
                let word = self.intern(self.get(from));
                self.calls.answers.push((self.call_number(), word));
                return Err(Halt::Bot);
            }
            Instruction::Offer { from, is_trusted } => {
                return Err(self.offer(self.call_number(), self.get(from), is_trusted));
            }
            other => unreachable!("the inner loop has every case of {other:?}"),
        }
        Ok(None)
    }

    pub(super) fn given(&self, given: u32, thawed: bool) -> Value {
        let word = self.givens[given as usize];
        if thawed { Value::new(View::Thawed(word)) } else { Value::of(word, &self.store) }
    }

    fn call_number(&self) -> usize {
        self.get(1).as_int().expect("a call keeps its number") as usize
    }

    fn assign(&mut self, to: Register, primitive: Primitive, a: Register, b: Value) -> Stepped {
        let result = self.result(primitive, self.get(a), b)?;
        self.set(to, result);
        Ok(())
    }

    fn holds(&mut self, primitive: Primitive, a: Register, b: Value) -> Stepped<bool> {
        Ok(self.result(primitive, self.get(a), b)? == Value::TRUE)
    }

    fn result(&mut self, primitive: Primitive, a: Value, b: Value) -> Stepped<Value> {
        let result = self.compute(primitive, [a, b])?;
        if let (Some(a), Some(b), true) = (a.as_word(), b.as_word(), result.is_flat()) {
            self.results.note(self.running.position, [a, b], result);
        }
        Ok(result)
    }

    fn split_so_far(&mut self, value: Value) -> Option<[Value; 2]> {
        match self.cells.see(value) {
            Seen::Formed(value) => self.heap.split(value, &self.store),
            Seen::Growing(..) => None,
            Seen::Pending(cell) => {
                self.undecided.push(cell);
                None
            }
        }
    }

    fn untag_so_far(&mut self, value: Value, symbol: Literal) -> Option<Value> {
        let [tag, rest] = self.split_so_far(value)?;
        self.reaches_so_far(tag, self.constants[symbol as usize]).then_some(rest)
    }

    fn reaches_so_far(&mut self, value: Value, literal: Value) -> bool {
        let (value, growing) = match self.cells.see(value) {
            Seen::Formed(value) => (value, None),
            Seen::Growing(cell, value) => (value, Some(cell)),
            Seen::Pending(cell) => (Value::BOTV, Some(cell)),
        };
        let is_above = |(low, high)| self.store.below(low, high);
        let reaches =
            value == literal || !literal.is_flat() && literal.as_word().zip(value.as_word()).is_some_and(is_above);
        self.undecided.extend(growing.filter(|_| !reaches));
        reaches
    }

    /// No arm has matched. The undecided cells may be left from earlier choices, so the tests run once more.
    fn decide(&mut self, retry: Label) -> Stepped<Option<Label>> {
        if !std::mem::take(&mut self.is_retrying) && !self.undecided.is_empty() {
            self.undecided.clear();
            self.is_retrying = true;
            return Ok(Some(retry));
        }
        if self.undecided.is_empty() {
            return Ok(None);
        }
        let mut cells = std::mem::take(&mut self.undecided);
        self.running.position = retry as usize;
        let awaited = self.any_of(&cells);
        cells.clear();
        self.undecided = cells;
        Err(Halt::Waits(awaited))
    }

    /// What is applied is no closure, or not plainly one.
    fn apply(&mut self, at: Register) -> Stepped<Option<Label>> {
        let function = self.so_far(self.get(at))?;
        self.set(at, function);
        match function.view() {
            View::Closure(..) => return Ok(Some(self.running.position as Label)),
            View::Cell(cell) if let Content::Functions(_) = self.cells[cell].content => {
                self.running.frames.push(Frame { position: self.running.position as u32 + 1, shift: at.into() });
                self.running.base += usize::from(at);
                return Ok(Some(self.memo.starts[Code::APPLY_EACH.index()]));
            }
            _ => {}
        }
        let (record, field) = (self.stand_in(function), self.cells.see(self.get(at + 1)));
        let (field, growing) = match field {
            Seen::Formed(field) => (field, None),
            Seen::Growing(cell, field) => (field, Some(cell)),
            Seen::Pending(cell) => (Value::BOTV, Some(cell)),
        };
        let field = self.stand_in(field);
        match self.store.apply(Op::Field, record, field) {
            Ok(word) => self.set(at, Value::of(word, &self.store)),
            Err(Failure::Bot) => return Err(growing.map_or(Halt::Bot, Halt::Waits)),
            Err(failure) => return Err(self.fail(Op::Field, [record, field], failure)),
        }
        Ok(None)
    }

    /// The value as far as it is known, once that is more than `botv` or sure to stay so.
    pub(super) fn so_far(&mut self, value: Value) -> Stepped<Value> {
        match self.cells.see(value) {
            Seen::Formed(value) | Seen::Growing(_, value) => Ok(value),
            Seen::Pending(cell) => Err(Halt::Waits(cell)),
        }
    }

    fn accumulate(&mut self, lub: Register, value: Value) {
        let so_far = self.get(lub);
        if let View::Link(procedure, row) = so_far.view() {
            self.remember(procedure, row, value);
            return self.set(lub, value);
        }
        if let Some(joined) = self.with_elements(so_far, value) {
            return self.set(lub, joined);
        }
        if let Some(joined) = if value == Value::BOTV { None } else { self.atom_lub(so_far, value) } {
            return self.set(lub, joined);
        }
        if value == Value::BOTV && !matches!(so_far.view(), View::Gathering(_)) {
            return;
        }
        let cell: CellId = self.cell_of(self.running.base + usize::from(lub));
        let is_close = |then: Label| matches!(self.code.instructions[then as usize], Instruction::Close { .. });
        let is_ending = self.running.handlers.last().is_none_or(|side| is_close(side.then));
        self.give(cell, value, is_ending);
    }

    fn close(&mut self, lub: Register) -> Stepped {
        if let View::Link(procedure, row) = self.get(lub).view() {
            self.remember(procedure, row, Value::NOTHING);
        }
        let cell = match self.get(lub).view() {
            View::Gathering(cell) | View::Cell(cell) => cell,
            View::Nothing | View::Link(..) => return Err(Halt::Bot),
            _ => return Ok(()),
        };
        if self.get(lub).as_cell().is_none() {
            self.set(lub, Value::cell(cell));
            self.release(cell);
        }
        let is_open = self.cells[cell].is_open();
        let value = match self.cells[cell].content {
            Content::Nothing => return Err(if is_open { Halt::Waits(cell) } else { Halt::Bot }),
            Content::Botv if !is_open => Value::BOTV,
            Content::Atom(atom) if !is_open || atom.is_flat() => atom,
            _ => self.cells.follow(Value::cell(cell)),
        };
        self.set(lub, value);
        Ok(())
    }
}
