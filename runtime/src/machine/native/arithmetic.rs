//! Arithmetic and comparisons, for the kinds that an instruction has met. A case that fails is not a common one.

use super::region::Region;
use super::registers::Held;
use crate::machine::results::{self, Known};
use crate::machine::value::Kind;
use crate::words::{FALSE, TRUE, boolean};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};
use lamvee_compiler::ir::{Comparison, Instruction, Register};
use lamvee_compiler::primitive::Primitive::{self, *};
use lamvee_compiler::primitive::{BitFunction, FloatFunction};
use std::mem::offset_of;

impl Region<'_, '_> {
    /// Tells whether the instruction is one of these.
    pub fn arithmetic(&mut self, instruction: Instruction) -> bool {
        match instruction {
            Instruction::Add { to, a, b } => self.compute(Add, to, [a, b]),
            Instruction::Subtract { to, a, b } => self.compute(Subtract, to, [a, b]),
            Instruction::Multiply { to, a, b } => self.compute(Multiply, to, [a, b]),
            Instruction::Primitive { to, primitive: Not, a, .. } => {
                let holds = self.truth(a);
                let opposite = self.equals(holds, 0);
                self.finish_test(to, opposite);
            }
            Instruction::Primitive { to, primitive: Condition, a, .. } => {
                let holds = self.truth(a);
                self.finish_test(to, holds);
            }
            Instruction::Primitive { to, primitive: IsPair, a, .. } => {
                let value = self.get(a);
                let (is_pair, yes) = (self.is_among(value, &[Kind::Pair, Kind::Tagged]), self.word(TRUE));
                self.when(is_pair, |this| this.finish(to, yes));
                self.compute(IsPair, to, [a, a]);
            }
            Instruction::Primitive { to, primitive: Reaches, a, b } => {
                let (literal, value) = (self.get(a), self.get(b));
                let (is_flat, is_pair) = (self.is_flat(value), self.is_among(value, &[Kind::Pair, Kind::Tagged]));
                let is_pair = self.out.ins().ireduce(I8, is_pair);
                for is_plain in [self.is_flat(literal), self.out.ins().bor(is_flat, is_pair)] {
                    self.require(is_plain);
                }
                let holds = self.are_identical(literal, value);
                self.finish_test(to, holds);
            }
            Instruction::Primitive { to, primitive: primitive @ (Earlier | Later), a, b } => {
                self.pick(primitive == Earlier, to, [a, b])
            }
            Instruction::Primitive { to, primitive, a, b } => self.compute(primitive, to, [a, b]),
            Instruction::AddInt { to, a, n } => self.with_int(Add, to, a, n),
            Instruction::SubtractInt { to, a, n } => self.with_int(Subtract, to, a, n),
            Instruction::MultiplyInt { to, a, n } => self.with_int(Multiply, to, a, n),
            Instruction::DivideInt { to, a, n } => self.with_int(Divide, to, a, n),
            Instruction::RemainderInt { to, a, n } => self.with_int(Remainder, to, a, n),
            Instruction::Test { to, test, a, b } => {
                self.compare(test, [a, b], |this, holds| this.finish_test(to, holds))
            }
            Instruction::Compare { test, a, b, otherwise } => {
                self.compare(test, [a, b], |this, holds| this.go_on_if(holds, otherwise))
            }
            Instruction::CompareInt { test, a, n, otherwise } => {
                let x = self.get_as(a, Kind::Int).bits;
                let holds = self.out.ins().icmp_imm_s(conditions(test).0, x, i64::from(n));
                self.go_on_if(holds, otherwise);
            }
            Instruction::If { condition, otherwise } => {
                let holds = self.truth(condition);
                self.go_on_if(holds, otherwise);
            }
            _ => return false,
        }
        true
    }

    /// Between two pairs that start with numbers of one kind, and differ in those. The library has data for their second parts.
    fn pick(&mut self, is_earlier: bool, to: Register, registers: [Register; 2]) {
        self.is_odd = true;
        let pairs = registers.map(|register| self.get_as(register, Kind::Pair));
        let [x, y] = pairs.map(|pair| {
            let parts = self.object(pair);
            self.read(parts, 0)
        });
        let differ = self.out.ins().icmp(IntCC::NotEqual, x.bits, y.bits);
        self.require(differ);
        for kind in [Kind::Int, Kind::Float] {
            let kinds = [x, y].map(|number| self.is(number, kind));
            let fit = self.out.ins().band(kinds[0], kinds[1]);
            self.when(fit, |this| {
                let is_less = if kind == Kind::Int {
                    this.out.ins().icmp(IntCC::SignedLessThan, x.bits, y.bits)
                } else {
                    let [x, y] = [x, y].map(|number| this.float(number.bits));
                    this.out.ins().fcmp(FloatCC::LessThan, x, y)
                };
                let [when_less, otherwise] = if is_earlier { pairs } else { [pairs[1], pairs[0]] };
                let picked = this.out.ins().select(is_less, when_less.bits, otherwise.bits);
                this.finish(to, Held::new(Kind::Pair, picked));
            });
        }
        self.only_in_full();
    }

    /// Requires a boolean.
    fn truth(&mut self, register: Register) -> Value {
        let word = self.get_as(register, Kind::Word).bits;
        let offset = self.out.ins().iadd_imm_s(word, -i64::from(FALSE));
        let is_boolean = self.out.ins().icmp_imm_u(IntCC::UnsignedLessThanOrEqual, offset, i64::from(TRUE - FALSE));
        self.require(is_boolean);
        self.equals(word, TRUE.into())
    }

    fn finish_test(&mut self, to: Register, holds: Value) {
        let offset = self.out.ins().uextend(I64, holds);
        let word = self.out.ins().iadd_imm_u(offset, i64::from(FALSE));
        self.finish(to, Held::new(Kind::Word, word));
    }

    /// Writes a case for each of the kinds that both operands have been of. It ends with the instruction's result.
    fn for_kinds(&mut self, kinds: &[Kind], [a, b]: [Register; 2], write: impl Fn(&mut Self, Kind, [Value; 2])) {
        let notes = self.notes();
        let met =
            Vec::from_iter(kinds.iter().copied().filter(|&kind| notes.has_met(0, kind) && notes.has_met(1, kind)));
        let Some((&last, others)) = met.split_last() else { return self.only_in_full() };
        let case = |this: &mut Self, kind: Kind| {
            let operands = [a, b].map(|register| this.get_as(register, kind).bits);
            write(this, kind, operands);
        };
        for &kind in others {
            let first = self.get(a);
            let fits = self.is(first, kind);
            self.when(fits, |this| {
                this.learn(a, kind);
                case(this, kind);
            });
        }
        case(self, last);
    }

    /// Requires that the instruction has lately had these words, as [`Results::note`](results::Results::note) has them.
    fn known_result(&mut self, [a, b]: [Value; 2]) -> Held {
        self.is_odd = true;
        let (operands, position) = (self.halves(Kind::Int, a, b).bits, self.position as i64);
        let mixed = self.out.ins().bxor_imm_u(operands, position << 16);
        let spread = self.out.ins().imul_imm_s(mixed, results::MULTIPLIER as i64);
        let index = self.out.ins().ushr_imm_u(spread, i64::from(64 - results::BITS));
        let (all, offset) =
            (self.address_of(&self.machine.results.0), self.out.ins().imul_imm_u(index, size_of::<Known>() as i64));
        let known = self.out.ins().iadd(all, offset);
        let (own_operands, own_position) =
            (self.load(I64, known, offset_of!(Known, operands)), self.load(I64, known, offset_of!(Known, position)));
        for is_same in [self.out.ins().icmp(IntCC::Equal, own_operands, operands), self.equals(own_position, position)]
        {
            self.require(is_same);
        }
        let result = self.out.ins().iadd_imm_u(known, offset_of!(Known, result) as i64);
        self.read(result, 0)
    }

    fn compare(&mut self, test: Comparison, operands: [Register; 2], finish: impl Fn(&mut Self, Value)) {
        self.for_kinds(&[Kind::Int, Kind::Float, Kind::Word], operands, |this, kind, [x, y]| {
            let holds = match kind {
                Kind::Word if test.is_ordering() => {
                    let result = this.known_result([x, y]);
                    this.equals(result.bits, TRUE.into())
                }
                Kind::Float => {
                    let [x, y] = [x, y].map(|bits| this.float(bits));
                    this.out.ins().fcmp(conditions(test).1, x, y)
                }
                _ => {
                    for word in [x, y].into_iter().filter(|_| kind == Kind::Word) {
                        let is_data = this.is_data_word(word);
                        this.require(is_data);
                    }
                    this.out.ins().icmp(conditions(test).0, x, y)
                }
            };
            finish(this, holds);
        });
    }

    fn with_int(&mut self, primitive: Primitive, to: Register, a: Register, n: i32) {
        let operands = [self.get_as(a, Kind::Int).bits, self.int(n.into())];
        let result = self.on_ints(primitive, operands);
        self.finish(to, result);
    }

    fn compute(&mut self, primitive: Primitive, to: Register, operands: [Register; 2]) {
        let kinds: &[Kind] = match primitive {
            Add | Subtract | Multiply | Divide | Negate | Abs | Min | Max | Number | AsFloat | Datum | IsNumber
            | IsPair => &[Kind::Int, Kind::Float],
            Remainder
            | ToFloat
            | Bits(BitFunction::And | BitFunction::Or | BitFunction::Xor | BitFunction::ShiftRight) => &[Kind::Int],
            Float(FloatFunction::Sqrt) => &[Kind::Float],
            _ => &[],
        };
        self.for_kinds(&[kinds, &[Kind::Word]].concat(), operands, |this, kind, operands| {
            let result = match primitive {
                Datum if kind == Kind::Word => {
                    let is_data = this.is_data_word(operands[0]);
                    this.require(is_data);
                    Held::new(kind, operands[0])
                }
                _ if kind == Kind::Word => this.known_result(operands),
                Number | Datum => Held::new(kind, operands[0]),
                IsNumber | IsPair => this.word(boolean(primitive == IsNumber)),
                _ if kind == Kind::Int => this.on_ints(primitive, operands),
                _ => this.on_floats(primitive, operands),
            };
            this.finish(to, result);
        });
    }

    fn on_ints(&mut self, primitive: Primitive, [x, y]: [Value; 2]) -> Held {
        let mut require = |condition: IntCC, value: Value, limit: i64| {
            let holds = self.out.ins().icmp_imm_s(condition, value, limit);
            self.require(holds);
        };
        match primitive {
            Divide | Remainder => require(IntCC::SignedGreaterThan, y, 0),
            Negate | Abs => require(IntCC::NotEqual, x, i64::MIN),
            Bits(BitFunction::ShiftRight) => require(IntCC::UnsignedLessThan, y, 64),
            _ => {}
        }
        let out = self.out.ins();
        let (result, overflows) = match primitive {
            Add => out.sadd_overflow(x, y),
            Subtract => out.ssub_overflow(x, y),
            Multiply => out.smul_overflow(x, y),
            ToFloat | AsFloat => {
                let float = out.fcvt_from_sint(F64, x);
                return Held::new(Kind::Float, self.out.ins().bitcast(I64, MemFlagsData::new(), float));
            }
            _ => {
                let result = match primitive {
                    Divide => out.sdiv(x, y),
                    Remainder => out.srem(x, y),
                    Negate => out.ineg(x),
                    Abs => out.iabs(x),
                    Min => out.smin(x, y),
                    Max => out.smax(x, y),
                    Bits(BitFunction::And) => out.band(x, y),
                    Bits(BitFunction::Or) => out.bor(x, y),
                    Bits(BitFunction::Xor) => out.bxor(x, y),
                    Bits(BitFunction::ShiftRight) => out.sshr(x, y),
                    _ => unreachable!("`compute` lists the operations on ints"),
                };
                return Held::new(Kind::Int, result);
            }
        };
        self.forbid(overflows);
        Held::new(Kind::Int, result)
    }

    fn float(&mut self, bits: Value) -> Value {
        self.out.ins().bitcast(F64, MemFlagsData::new(), bits)
    }

    fn on_floats(&mut self, primitive: Primitive, operands: [Value; 2]) -> Held {
        let [x, y] = operands.map(|bits| self.float(bits));
        let out = self.out.ins();
        let result = match primitive {
            Add => out.fadd(x, y),
            Subtract => out.fsub(x, y),
            Multiply => out.fmul(x, y),
            Divide => out.fdiv(x, y),
            Negate => out.fneg(x),
            Abs => out.fabs(x),
            Min => out.fmin(x, y),
            Max => out.fmax(x, y),
            Float(FloatFunction::Sqrt) => out.sqrt(x),
            AsFloat => x,
            _ => unreachable!("`compute` lists the operations on floats"),
        };
        let (size, infinity, zero) =
            (self.out.ins().fabs(result), self.out.ins().f64const(f64::INFINITY), self.out.ins().f64const(0.0));
        let is_finite = self.out.ins().fcmp(FloatCC::LessThan, size, infinity);
        self.require(is_finite);
        // There is one zero.
        let result = self.out.ins().fadd(result, zero);
        Held::new(Kind::Float, self.out.ins().bitcast(I64, MemFlagsData::new(), result))
    }
}

fn conditions(test: Comparison) -> (IntCC, FloatCC) {
    match test.primitive() {
        Less => (IntCC::SignedLessThan, FloatCC::LessThan),
        LessOrEqual => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
        Greater => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
        GreaterOrEqual => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
        Equal => (IntCC::Equal, FloatCC::Equal),
        _ => (IntCC::NotEqual, FloatCC::NotEqual),
    }
}
