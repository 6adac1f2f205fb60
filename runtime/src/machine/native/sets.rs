//! Small sets, and loops over those and over ranges.

use super::region::Region;
use super::registers::Held;
use crate::machine::value::{Kind, Value as Datum};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use lamvee_compiler::ir::{Code, Instruction, Label, Register};

impl Region<'_, '_> {
    /// Tells whether the instruction is one of these.
    pub fn sets(&mut self, instruction: Instruction) -> bool {
        match instruction {
            Instruction::Mark { lub } => {
                let so_far = self.get(lub);
                let is_set = self.is(so_far, Kind::Few);
                self.when(is_set, Self::go_on);
                let (is_blank, empty) = (self.is_blank(lub), self.constant(Datum::EMPTY));
                self.require(is_blank);
                self.finish(lub, empty);
            }
            Instruction::Element { lub, from } => {
                let (so_far, empty, element) = (self.get(lub), self.constant(Datum::EMPTY), self.get(from));
                let (is_blank, is_empty) = (self.is_blank(lub), self.are_identical(so_far, empty));
                let is_first = self.out.ins().bor(is_blank, is_empty);
                self.is_odd = true;
                self.require(is_first);
                let (one, at) = (self.int(1), self.allocate(&[element, empty]));
                let set = self.halves(Kind::Few, one, at);
                self.set(lub, set);
                self.end_side(false);
            }
            Instruction::Iterate { set } => {
                self.is_odd = self.notes().has_met_other_than(0, &[Kind::Few, Kind::Thawed]);
                let whole = self.get(set);
                let is_plain = self.is_among(whole, &[Kind::Few, Kind::Thawed]);
                self.require(is_plain);
                let start = self.constant(Datum::int(0));
                self.finish(set + 1, start);
            }
            // A machine keeps its givens.
            Instruction::Given { to, given, thawed } => {
                let value = self.constant(self.machine.given(given, thawed));
                self.finish(to, value);
            }
            Instruction::Next { to, set, done } => self.next(to, set, done),
            Instruction::Own { set } => {
                let state = [Datum::EMPTY, Datum::int(0), Datum::int(0)].map(|value| self.constant(value));
                self.set_all(set, &state);
                self.go_on();
            }
            Instruction::NextOwn { to, set, lub, unpark } => self.next_own(to, set, lub, unpark),
            Instruction::Unpark { lub } => {
                let parked = self.get(lub + 1);
                let has_some = self.is(parked, Kind::Parked);
                self.forbid(has_some);
                self.go_on();
            }
            _ => return false,
        }
        true
    }

    fn next(&mut self, to: Register, set: Register, done: Label) {
        self.require_fuel();
        let (whole, next, notes) = (self.get(set), self.get_as(set + 1, Kind::Int), self.notes());
        let following = Held::new(Kind::Int, self.out.ins().iadd_imm_s(next.bits, 1));
        for kind in [Kind::Few, Kind::Range].into_iter().filter(|&kind| notes.has_met(0, kind)) {
            let fits = self.is(whole, kind);
            self.when(fits, |this| {
                this.take_step();
                let whole = this.learn(set, kind);
                if kind == Kind::Few {
                    let is_over = this.equals(whole.bits, 0);
                    this.when(is_over, |this| this.go(done));
                    this.take_newest(to, set, whole);
                } else {
                    let bounds = this.object(whole);
                    let end = this.read(bounds, 1).bits;
                    let is_over = this.out.ins().icmp(IntCC::SignedGreaterThanOrEqual, next.bits, end);
                    this.when(is_over, |this| this.go(done));
                    this.set(to, next);
                }
                this.finish(set + 1, following);
            });
        }
        if notes.has_met(0, Kind::Selection) {
            self.is_odd = true;
            let (is_selection, end) = (self.is(whole, Kind::Selection), self.low(whole));
            let is_past = self.out.ins().icmp(IntCC::SignedGreaterThanOrEqual, next.bits, end);
            let is_over = self.out.ins().band(is_selection, is_past);
            self.when(is_over, |this| this.go(done));
        }
        let uncommon = self.uncommon();
        self.out.ins().jump(uncommon, &[]);
    }

    /// Of a small set that is not empty. It leaves the rest in the register.
    fn take_newest(&mut self, to: Register, set: Register, whole: Held) {
        let parts = self.object(whole);
        let (element, rest) = (self.read(parts, 0), self.read(parts, 1));
        self.set(to, element);
        self.set(set, Held::new(Kind::Few, rest.bits));
    }

    fn next_own(&mut self, to: Register, set: Register, lub: Register, unpark: Label) {
        self.require_fuel();
        let (rest, taken, before) =
            (self.get_as(set, Kind::Few), self.get_as(set + 1, Kind::Int), self.get_as(set + 2, Kind::Int));
        let count = self.high(rest);
        let has_more = self.out.ins().icmp(IntCC::SignedGreaterThan, count, before.bits);
        self.when(has_more, |this| {
            this.take_step();
            this.take_newest(to, set, rest);
            this.go_on();
        });
        let so_far = self.get_as(lub, Kind::Few);
        let count = self.high(so_far);
        let has_new = self.out.ins().icmp(IntCC::SignedGreaterThan, count, taken.bits);
        self.when(has_new, |this| {
            this.take_step();
            this.set_all(set + 1, &[Held::new(Kind::Int, count), taken]);
            this.take_newest(to, set, so_far);
            this.go_on();
        });
        // After the last side, nothing can be added but by another parked loop.
        let (is_last, parked) = (self.ends_at(unpark), self.get(lub + 1));
        self.require(is_last);
        let has_others = self.is(parked, Kind::Parked);
        self.forbid(has_others);
        self.go(Code::FAIL);
    }
}
