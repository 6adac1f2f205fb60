//! Calls, and the sides of lubs.

use super::exchange::Exchange;
use super::region::Region;
use super::registers::{SLOT, Vector};
use crate::machine::attempts::Attempt;
use crate::machine::fibers::{Frame, Handler};
use crate::machine::value::{Kind, Value as Datum};
use crate::words::CONS;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use lamvee_compiler::ir::{Code, Instruction, Label, ProcedureId, Register};
use std::mem::offset_of;

const FRAMES: Vector = Vector { place: offset_of!(Exchange, frames), item: size_of::<Frame>() };
const HANDLERS: Vector = Vector { place: offset_of!(Exchange, handlers), item: size_of::<Handler>() };
const ATTEMPTS: Vector = Vector { place: offset_of!(Exchange, attempts), item: size_of::<Attempt>() };

impl Region<'_, '_> {
    /// Tells whether the instruction is one of these.
    pub fn control(&mut self, instruction: Instruction) -> bool {
        let next = self.position as Label + 1;
        match instruction {
            Instruction::Jump { to } => self.go(to),
            Instruction::Call { procedure, at } => {
                let procedure = self.int(procedure.0.into());
                self.call(procedure, at, next);
            }
            Instruction::TailCall { procedure } => self.tail_call(procedure),
            Instruction::Enter { procedure, at } => {
                let (registers, start) =
                    (self.push_frame(at, next), self.label(self.code().procedures[procedure].start));
                self.leave(registers, start);
            }
            Instruction::Continue { procedure, at, count } => {
                let (procedure, handlers) = (self.int(procedure.0.into()), self.length(HANDLERS));
                self.when(handlers, |this| {
                    let handler = this.last(HANDLERS, handlers);
                    let is_own = this.is_of_this_call(handler);
                    this.when(is_own, |this| this.call(procedure, at, next - 1));
                    this.call_in_place(procedure, at, count);
                });
                self.call_in_place(procedure, at, count);
            }
            Instruction::Apply { at, is_tail } => {
                let closure = self.get_as(at, Kind::Closure);
                let procedure = self.high(closure);
                if is_tail { self.call_in_place(procedure, at, 2) } else { self.call(procedure, at, next) }
            }
            Instruction::ApplyAll { at, count, is_tail, then } => self.apply_all(at, count, is_tail, then),
            Instruction::Again { procedure, at, lub, head } => self.again(procedure, at, lub, head),
            Instruction::Prefix { lub } => {
                let (rest, first) = (self.get(lub), self.get(lub + 1));
                let has_list = self.is(first, Kind::Tagged);
                self.when(has_list, |this| {
                    let last = this.young_object(lub + 2);
                    this.write_at(last, 1, rest);
                    this.finish(lub, first);
                });
                self.go_on();
            }
            Instruction::Return { from } => self.return_(from),

            Instruction::Open { lub, has_botv, then } => {
                let handlers = self.room(HANDLERS, 1);
                if has_botv {
                    let is_too_deep = self.out.ins().icmp_imm_u(
                        IntCC::UnsignedGreaterThanOrEqual,
                        handlers,
                        self.machine.pace.piece as i64,
                    );
                    self.forbid(is_too_deep);
                }
                self.push_handler(handlers, lub, then);
                let start = self.constant(if has_botv { Datum::BOTV } else { Datum::NOTHING });
                self.finish(lub, start);
            }
            Instruction::Try { lub, then } => {
                let handlers = self.room(HANDLERS, 1);
                self.push_handler(handlers, lub, then);
                self.go_on();
            }
            Instruction::Give { lub, from } => {
                let (is_blank, value) = (self.is_blank(lub), self.get(from));
                self.require(is_blank);
                self.set(lub, value);
                self.end_side(true);
            }
            Instruction::Fail if self.position == Code::FAIL as usize => self.unwind(),
            Instruction::Fail => self.end_side(false),
            Instruction::Close { lub } => {
                let so_far = self.get(lub);
                let is_nothing = self.is(so_far, Kind::Nothing);
                self.when(is_nothing, |this| this.end_side(false));
                let is_unfinished = self.is_among(so_far, &[Kind::Gathering, Kind::Link, Kind::Cell]);
                self.forbid(is_unfinished);
                self.go_on();
            }
            Instruction::Attempt { slot, procedure, then } => self.attempt(slot, procedure, then),
            Instruction::Attempted => {
                let attempts = self.length(ATTEMPTS);
                self.require(attempts);
                self.set_length(ATTEMPTS, attempts, -1);
                self.go_on();
            }
            _ => return false,
        }
        true
    }

    /// The interpreter takes the last step, and then looks up from its work.
    pub fn require_fuel(&mut self) {
        let fuel = self.out.use_var(self.fuel);
        let is_last = self.equals(fuel, 1);
        self.when(is_last, Self::pause);
    }

    pub fn take_step(&mut self) {
        let fuel = self.out.use_var(self.fuel);
        let less = self.out.ins().iadd_imm_s(fuel, -1);
        self.out.def_var(self.fuel, less);
    }

    fn last(&mut self, vector: Vector, length: Value) -> Value {
        let index = self.out.ins().iadd_imm_s(length, -1);
        self.item(vector, index)
    }

    /// Gives the address of the callee's registers.
    fn push_frame(&mut self, at: Register, then: Label) -> Value {
        let registers = self.out.ins().iadd_imm_u(self.registers, i64::from(at) * SLOT);
        let last_base = self.load(I64, self.exchange, offset_of!(Exchange, last_base));
        let fits = self.out.ins().icmp(IntCC::UnsignedLessThanOrEqual, registers, last_base);
        self.require(fits);
        let frames = self.room(FRAMES, 1);
        let (frame, then, shift) = (self.item(FRAMES, frames), self.label(then), self.label(at.into()));
        self.store(then, frame, offset_of!(Frame, position));
        self.store(shift, frame, offset_of!(Frame, shift));
        self.set_length(FRAMES, frames, 1);
        registers
    }

    /// Takes a call's step, and gives where it starts for now.
    fn start_of(&mut self, procedure: Value) -> Value {
        self.take_step();
        let starts = self.address_of(&self.machine.memo.starts);
        self.lookup(starts, procedure)
    }

    fn call(&mut self, procedure: Value, at: Register, then: Label) {
        self.require_fuel();
        let (registers, start) = (self.push_frame(at, then), self.start_of(procedure));
        self.leave(registers, start);
    }

    fn call_in_place(&mut self, procedure: Value, at: Register, count: u8) {
        self.require_fuel();
        let values = self.get_all(at, count);
        self.set_all(0, &values);
        let start = self.start_of(procedure);
        self.leave(self.registers, start);
    }

    fn tail_call(&mut self, procedure: ProcedureId) {
        self.require_fuel();
        let (usual, procedure) = (self.code().procedures[procedure].start, self.int(procedure.0.into()));
        let start = self.start_of(procedure);
        if self.loops.contains_key(&(usual as usize)) {
            let is_usual = self.equals(start, usual.into());
            self.when(is_usual, |this| this.go(usual));
        }
        self.leave(self.registers, start);
    }

    fn again(&mut self, procedure: ProcedureId, at: Register, lub: Register, head: Option<Register>) {
        self.require_fuel();
        let (own, so_far, botv) = (&self.code().procedures[procedure], self.get(lub), self.constant(Datum::BOTV));
        let (starts, index) = (self.address_of(&self.machine.memo.starts), self.int(procedure.0.into()));
        let start = self.lookup(starts, index);
        for is_common in [self.are_identical(so_far, botv), self.equals(start, own.start.into())] {
            self.require(is_common);
        }
        let arguments = self.get_all(at + 1, own.arity);
        let go_round = |this: &mut Self| {
            this.take_step();
            this.set_all(1, &arguments);
            this.go(own.loop_start.expect("a stream has a loop"));
        };
        let Some(head) = head.map(|head| self.get(head)) else { return go_round(self) };
        let new_cell = |this: &mut Self| {
            let (cons, at) = (this.word(CONS).bits, this.allocate(&[head, botv]));
            this.halves(Kind::Tagged, cons, at)
        };
        let last = self.get(lub + 2);
        let has_list = self.is(last, Kind::Tagged);
        self.when(has_list, |this| {
            let (last, cell) = (this.young_object(lub + 2), new_cell(this));
            this.write_at(last, 1, cell);
            this.set(lub + 2, cell);
            go_round(this);
        });
        let cell = new_cell(self);
        self.set_all(lub + 1, &[cell, cell]);
        go_round(self);
    }

    fn apply_all(&mut self, at: Register, count: u8, is_tail: bool, then: Label) {
        let (function, procedures) = (self.get(at), &self.code().procedures);
        let is_closure = self.is(function, Kind::Closure);
        self.when(is_closure, |this| {
            let (procedure, is_missing) = this.about(function, |own| {
                own.uncurried.filter(|&all| procedures[all].arity == count).map(ProcedureId::index)
            });
            this.when(is_missing, Self::go_on);
            if is_tail { this.call_in_place(procedure, at, count + 1) } else { this.call(procedure, at, then) }
        });
        self.go_on();
    }

    fn return_(&mut self, from: Register) {
        let (frames, result) = (self.length(FRAMES), self.get(from));
        self.require(frames);
        self.set(0, result);
        let frame = self.last(FRAMES, frames);
        self.set_length(FRAMES, frames, -1);
        let (then, shift) =
            (self.load(I32, frame, offset_of!(Frame, position)), self.load(I32, frame, offset_of!(Frame, shift)));
        let shift = self.out.ins().uextend(I64, shift);
        let offset = self.out.ins().imul_imm_u(shift, SLOT);
        let registers = self.out.ins().isub(self.registers, offset);
        self.leave(registers, then);
    }

    /// There must be room for it.
    fn push_handler(&mut self, handlers: Value, lub: Register, then: Label) {
        let (handler, frames) = (self.item(HANDLERS, handlers), self.length(FRAMES));
        let stack = self.load(I64, self.exchange, offset_of!(Exchange, stack));
        let offset = self.out.ins().isub(self.registers, stack);
        let base = self.out.ins().ushr_imm_u(offset, i64::from(SLOT.ilog2()));
        let (label, lub) = (self.label(then), self.out.ins().iconst(I8, i64::from(lub)));
        self.store(frames, handler, offset_of!(Handler, frames));
        self.store(base, handler, offset_of!(Handler, base));
        self.store(label, handler, offset_of!(Handler, then));
        self.store(lub, handler, offset_of!(Handler, lub));
        self.set_length(HANDLERS, handlers, 1);
        self.known.handlers.push(then);
    }

    /// Whether the accumulator is still `bot` or `botv`.
    pub fn is_blank(&mut self, lub: Register) -> Value {
        let (so_far, botv) = (self.get(lub), self.constant(Datum::BOTV));
        let (is_nothing, is_botv) = (self.is(so_far, Kind::Nothing), self.are_identical(so_far, botv));
        self.out.ins().bor(is_nothing, is_botv)
    }

    /// Requires a handler, and tells whether it goes on there.
    pub fn ends_at(&mut self, then: Label) -> Value {
        let handlers = self.length(HANDLERS);
        self.require(handlers);
        let handler = self.last(HANDLERS, handlers);
        self.goes_on_at(handler, then)
    }

    fn goes_on_at(&mut self, handler: Value, then: Label) -> Value {
        let found = self.load(I32, handler, offset_of!(Handler, then));
        self.equals(found, then.into())
    }

    fn is_of_this_call(&mut self, handler: Value) -> Value {
        let (own, frames) = (self.load(I64, handler, offset_of!(Handler, frames)), self.length(FRAMES));
        self.out.ins().icmp(IntCC::Equal, own, frames)
    }

    /// Goes on at the innermost handler. If the side `has_given` a first value, closing the lub would change nothing.
    pub fn end_side(&mut self, has_given: bool) {
        let handlers = self.length(HANDLERS);
        let pop = |this: &mut Self, then: Label| {
            this.set_length(HANDLERS, handlers, -1);
            let is_close = matches!(this.code().instructions[then as usize], Instruction::Close { .. });
            this.go(then + Label::from(has_given && is_close));
        };
        if let Some(then) = self.known.handlers.pop() {
            return pop(self, then);
        }
        if let Some(then) = self.profile.handlers[self.position] {
            self.when(handlers, |this| {
                let handler = this.last(HANDLERS, handlers);
                let (is_there, is_own) = (this.goes_on_at(handler, then), this.is_of_this_call(handler));
                let is_expected = this.out.ins().band(is_there, is_own);
                this.when(is_expected, |this| pop(this, then));
                this.leave_for(Code::FAIL);
            });
        }
        self.leave_for(Code::FAIL);
    }

    /// The same, for the handler of any call.
    fn unwind(&mut self) {
        let handlers = self.length(HANDLERS);
        self.require(handlers);
        let handler = self.last(HANDLERS, handlers);
        self.set_length(HANDLERS, handlers, -1);
        let (frames, base) =
            (self.load(I64, handler, offset_of!(Handler, frames)), self.load(I64, handler, offset_of!(Handler, base)));
        self.set_length(FRAMES, frames, 0);
        let (stack, offset) =
            (self.load(I64, self.exchange, offset_of!(Exchange, stack)), self.out.ins().imul_imm_u(base, SLOT));
        let (registers, then) =
            (self.out.ins().iadd(stack, offset), self.load(I32, handler, offset_of!(Handler, then)));
        self.leave(registers, then);
    }

    fn attempt(&mut self, slot: Register, procedure: ProcedureId, then: Label) {
        let (next_look, fuel) =
            (self.load(I64, self.exchange, offset_of!(Exchange, next_look)), self.out.use_var(self.fuel));
        let (now, resumes) = (
            self.out.ins().isub(next_look, fuel),
            self.address_of(&self.machine.attempts.resumes[procedure.index()..]),
        );
        let resumes = self.load(I64, resumes, 0);
        let is_left_alone = self.out.ins().icmp(IntCC::UnsignedLessThan, now, resumes);
        self.forbid(is_left_alone);
        let (attempts, handlers, nothing) =
            (self.room(ATTEMPTS, 1), self.room(HANDLERS, 1), self.constant(Datum::NOTHING));
        let captured = self.get_all(slot.wrapping_add(1), self.code().procedures[procedure].captures);
        let thunk = self.closure(procedure, &[&captured[..], &[nothing]].concat());
        let (attempt, procedure) = (self.item(ATTEMPTS, attempts), self.label(procedure.0));
        self.store(procedure, attempt, offset_of!(Attempt, procedure));
        self.store(handlers, attempt, offset_of!(Attempt, handler));
        self.store(now, attempt, offset_of!(Attempt, began));
        self.set_length(ATTEMPTS, attempts, 1);
        self.push_handler(handlers, slot, then);
        self.set_all(slot, &[nothing, thunk, thunk]);
        self.go_on();
    }
}
