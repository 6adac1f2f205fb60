//! The instructions that move values, put them together, and take them apart.

use super::exchange::Exchange;
use super::region::Region;
use super::registers::{Held, HeldKind, SLOT};
use crate::machine::texts::{Ascii, RECENT_TEXTS};
use crate::machine::value::{Kind, Value as Datum, View};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use lamvee_compiler::ir::{Code, Instruction, Label, Literal, ProcedureId, Register};
use std::mem::offset_of;

impl Region<'_, '_> {
    /// Tells whether the instruction is one of these.
    pub fn patterns(&mut self, instruction: Instruction) -> bool {
        match instruction {
            Instruction::Load { to, literal } => {
                let value = self.literal(literal);
                self.finish(to, value);
            }
            Instruction::Given { to, given, thawed } => {
                let value = self.constant(self.machine.given(given, thawed));
                self.finish(to, value);
            }
            Instruction::Move { to, from } => {
                let value = self.get(from);
                self.finish(to, value);
            }
            Instruction::MoveTwo { to, first, second } => {
                let values = [self.get(first), self.get(second)];
                self.set_all(to, &values);
                self.go_on();
            }
            Instruction::Captured { to, position } => {
                let closure = self.get(0);
                let parts = self.object(closure);
                let value = self.read(parts, position.into());
                self.finish(to, value);
            }
            Instruction::Closure { to, procedure, from } => {
                let captured = self.get_all(from, self.code().procedures[procedure].captures);
                let closure = self.closure(procedure, &captured);
                self.finish(to, closure);
            }
            Instruction::Pair { to, left, right } => self.pair(to, left, right),
            Instruction::Tagged { to, symbol, left, right } => {
                let parts = [self.get(left), self.get(right)];
                let (symbol, at) = (self.literal(symbol).bits, self.allocate(&parts));
                let value = self.halves(Kind::Tagged, symbol, at);
                self.finish(to, value);
            }
            Instruction::Field { at, symbol, then } => self.field(at, symbol, then),
            Instruction::Force { at } => self.force(at),
            Instruction::Remember { from } => {
                let thunk = self.code().procedure_at(self.position).expect("a thunk is a procedure");
                let (value, parts) = (self.get(from), self.young_object(0));
                self.write_at(parts, self.code().procedures[thunk].captures.into(), value);
                self.go_on();
            }

            Instruction::Split { left, right, from, otherwise } => {
                self.split(from, otherwise, |this, [first, second]| {
                    this.set(left, first);
                    this.finish(right, second);
                })
            }
            Instruction::Untag { to, from, symbol, otherwise } => {
                self.untag(from, symbol, otherwise, |this, rest| this.finish(to, rest))
            }
            Instruction::UntagPair { to, from, symbol, otherwise } => {
                self.untag(from, symbol, otherwise, |this, rest| {
                    let finish = |this: &mut Self, parts: [Held; 2]| {
                        this.set_all(to, &parts);
                        this.go_on();
                    };
                    this.split_as(rest, [Kind::Pair, Kind::Tagged].into(), otherwise, finish);
                })
            }
            Instruction::Reaches { from, literal, otherwise } if self.machine.constants[literal as usize].is_flat() => {
                let (value, literal) = (self.get(from), self.literal(literal));
                self.match_datum(value, literal, otherwise, Self::go_on);
            }
            Instruction::Undecided { .. } => {
                let has_doubts = self.load(I8, self.exchange, offset_of!(Exchange, has_doubts));
                self.forbid(has_doubts);
                self.go_on();
            }
            Instruction::Character { to, text, position } => self.character(to, text, position),
            _ => return false,
        }
        true
    }

    pub fn closure(&mut self, procedure: ProcedureId, captured: &[Held]) -> Held {
        if captured.is_empty() {
            return self.constant(Datum::new(View::Closure(procedure, 0)));
        }
        let (procedure, at) = (self.int(procedure.0.into()), self.allocate(captured));
        self.halves(Kind::Closure, procedure, at)
    }

    /// As [`Heap::pair`](crate::machine::heap::Heap::pair).
    fn pair(&mut self, to: Register, left: Register, right: Register) {
        let parts @ [first, second] = [self.get(left), self.get(right)];
        let tests = [self.is(first, Kind::Word), self.is(second, Kind::Pair), self.is_data_word(first.bits)];
        let is_tagged = tests.into_iter().reduce(|a, b| self.out.ins().band(a, b)).expect("there are three");
        if self.notes().has_met(0, Kind::Word) && self.notes().has_met(1, Kind::Pair) {
            self.when(is_tagged, |this| {
                let value = this.halves(Kind::Tagged, first.bits, second.bits);
                this.finish(to, value);
            });
        } else if may_be(first, Kind::Word) && may_be(second, Kind::Pair) {
            self.forbid(is_tagged);
        }
        let at = self.allocate(&parts);
        self.finish(to, Held::new(Kind::Pair, at));
    }

    fn split(&mut self, from: Register, otherwise: Label, finish: impl Fn(&mut Self, [Held; 2])) {
        let (value, notes) = (self.get(from), self.notes());
        // The store has the parts of a word.
        self.is_odd |= notes.has_met(0, Kind::Word);
        let kinds = [Kind::Tagged, Kind::Pair].into_iter().filter(|&kind| notes.has_met(0, kind));
        self.split_as(value, kinds.collect(), otherwise, finish);
    }

    /// Has a case for each of the kinds of pair.
    fn split_as(&mut self, value: Held, kinds: Vec<Kind>, otherwise: Label, finish: impl Fn(&mut Self, [Held; 2])) {
        let case = |this: &mut Self, kind: Kind| {
            let parts = match kind {
                Kind::Tagged => [Held::new(Kind::Word, this.high(value)), Held::new(Kind::Pair, this.low(value))],
                _ => {
                    let parts = this.object(value);
                    [this.read(parts, 0), this.read(parts, 1)]
                }
            };
            finish(this, parts);
        };
        if let HeldKind::Known(kind @ (Kind::Pair | Kind::Tagged)) = value.kind {
            return case(self, kind);
        }
        for kind in kinds {
            let fits = self.is(value, kind);
            self.when(fits, |this| case(this, kind));
        }
        let may_be_pair = self.is_among(value, &[Kind::Pair, Kind::Tagged, Kind::Word, Kind::Cell]);
        self.forbid(may_be_pair);
        self.go(otherwise);
    }

    fn untag(&mut self, from: Register, symbol: Literal, otherwise: Label, finish: impl Fn(&mut Self, Held)) {
        self.split(from, otherwise, |this, [tag, rest]| {
            let symbol = this.literal(symbol);
            this.match_datum(tag, symbol, otherwise, |this| finish(this, rest));
        });
    }

    /// Nothing is above a datum, and only a cell may yet become one.
    fn match_datum(&mut self, value: Held, datum: Held, otherwise: Label, finish: impl FnOnce(&mut Self)) {
        let is_same = match value.kind == datum.kind {
            true => self.out.ins().icmp(IntCC::Equal, value.bits, datum.bits),
            false => self.are_identical(value, datum),
        };
        self.when(is_same, finish);
        if may_be(value, Kind::Cell) {
            let is_cell = self.is(value, Kind::Cell);
            self.forbid(is_cell);
        }
        self.go(otherwise);
    }

    fn field(&mut self, at: Register, symbol: Literal, then: Label) {
        let record = self.get(at);
        let is_closure = self.is(record, Kind::Closure);
        self.when(is_closure, |this| {
            let (slot, is_missing) = this.about(record, |own| own.fields.iter().position(|&field| field == symbol));
            this.when(is_missing, Self::go_on);
            let (parts, offset) = (this.object(record), this.out.ins().imul_imm_u(slot, SLOT));
            let place = this.out.ins().iadd(parts, offset);
            let value = this.read(place, 0);
            this.set(at, value);
            this.go(then);
        });
        self.go_on();
    }

    fn force(&mut self, at: Register) {
        let value = self.get(at);
        let needs_care = self.is_among(value, &[Kind::Nothing, Kind::Closure, Kind::Cell]);
        self.when(needs_care, |this| {
            let is_nothing = this.is(value, Kind::Nothing);
            this.when(is_nothing, |this| this.go(Code::FAIL));
            let closure = this.get_as(at, Kind::Closure);
            let (_, is_no_thunk) = this.about(closure, |own| own.is_thunk.then_some(0));
            this.require(is_no_thunk);
            this.go_on();
        });
        self.go_on();
    }

    /// The common case is a text in ASCII that has lately been looked into.
    fn character(&mut self, to: Register, text: Register, position: Register) {
        self.is_odd = true;
        let (text, position) = (self.get_as(text, Kind::Word).bits, self.get_as(position, Kind::Int));
        let (texts, index) = (&self.machine.texts, self.out.ins().band_imm_u(text, RECENT_TEXTS as i64 - 1));
        let (all, offset) =
            (self.address_of(&texts.recent[..]), self.out.ins().imul_imm_u(index, size_of::<Ascii>() as i64));
        let recent = self.out.ins().iadd(all, offset);
        let [word, start, length] = [offset_of!(Ascii, word), offset_of!(Ascii, start), offset_of!(Ascii, length)]
            .map(|field| self.load(I64, recent, field));
        let is_recent = self.out.ins().icmp(IntCC::Equal, word, text);
        self.require(is_recent);
        let is_outside = self.out.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, position.bits, length);
        self.when(is_outside, |this| this.go(Code::FAIL));
        let place = self.out.ins().iadd(start, position.bits);
        let (byte, letters) = (self.load(I8, place, 0), self.address_of(&texts.letters[..]));
        let byte = self.out.ins().uextend(I64, byte);
        let letter = self.lookup(letters, byte);
        self.require(letter);
        let letter = self.out.ins().uextend(I64, letter);
        self.set_all(to, &[position, Held::new(Kind::Word, letter)]);
        self.go_on();
    }
}

fn may_be(value: Held, kind: Kind) -> bool {
    !matches!(value.kind, HeldKind::Known(other) if other != kind)
}
