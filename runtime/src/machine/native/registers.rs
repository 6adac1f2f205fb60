//! Values in registers and in the heap. Each value is written to its register at once, and read from there only if the
//! region does not have it already.

use super::backend::TRUSTED;
use super::exchange::{Exchange, Lent};
use super::region::Region;
use crate::machine::value::{Kind, Value as Datum};
use crate::words::{NOT_DATA, Word};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Type, Value};
use lamvee_compiler::ir::{Label, Literal, Procedure, Register};
use std::collections::BTreeMap;
use std::mem::offset_of;

pub const SLOT: i64 = size_of::<Datum>() as i64;

/// A value of the machine, as two of Cranelift's.
#[derive(Clone, Copy, PartialEq)]
pub struct Held {
    pub kind: HeldKind,
    pub bits: Value,
}

#[derive(Clone, Copy, PartialEq)]
pub enum HeldKind {
    Known(Kind),
    Computed(Value),
}

impl Held {
    pub fn new(kind: Kind, bits: Value) -> Held {
        Held { kind: HeldKind::Known(kind), bits }
    }
}

/// What holds on all the ways to an instruction.
#[derive(Clone, Default)]
pub struct Known {
    registers: BTreeMap<Register, Held>,
    /// The innermost handlers, as far as the region itself has pushed them.
    pub handlers: Vec<Label>,
}

impl Known {
    pub fn with_handlers(handlers: Vec<Label>) -> Known {
        Known { registers: BTreeMap::new(), handlers }
    }

    pub fn keep_common(&mut self, other: &Known) {
        self.registers.retain(|register, held| other.registers.get(register) == Some(held));
        if self.handlers != other.handlers {
            self.handlers.clear();
        }
    }
}

/// Where the exchange has a vector, and how large its items are.
#[derive(Clone, Copy)]
pub struct Vector {
    pub place: usize,
    pub item: usize,
}

const HEAP: Vector = Vector { place: offset_of!(Exchange, heap), item: size_of::<Datum>() };

impl Region<'_, '_> {
    pub fn int(&mut self, n: i64) -> Value {
        self.out.ins().iconst(I64, n)
    }

    pub fn load(&mut self, of: Type, address: Value, offset: usize) -> Value {
        self.out.ins().load(of, TRUSTED, address, offset as i32)
    }

    pub fn store(&mut self, value: Value, address: Value, offset: usize) {
        self.out.ins().store(TRUSTED, value, address, offset as i32);
    }

    pub fn equals(&mut self, value: Value, n: i64) -> Value {
        self.out.ins().icmp_imm_u(IntCC::Equal, value, n)
    }

    /// The address of a slice that stays in its place as long as the machine lives.
    pub fn address_of<T>(&mut self, items: &[T]) -> Value {
        self.int(items.as_ptr().expose_provenance() as i64)
    }

    /// One of the 32-bit numbers at an address.
    pub fn lookup(&mut self, table: Value, index: Value) -> Value {
        let offset = self.out.ins().imul_imm_u(index, size_of::<u32>() as i64);
        let place = self.out.ins().iadd(table, offset);
        self.load(I32, place, 0)
    }

    /// A number for the closure's procedure, and whether that is missing.
    pub fn about(&mut self, closure: Held, number: impl Fn(&Procedure) -> Option<usize>) -> (Value, Value) {
        let numbers = self.code().procedures.iter().map(|procedure| number(procedure).map_or(u32::MAX, |n| n as u32));
        let table = self.tables.get_or_insert(numbers.collect()).as_ptr().expose_provenance();
        let (table, procedure) = (self.int(table as i64), self.high(closure));
        let found = self.lookup(table, procedure);
        (self.out.ins().uextend(I64, found), self.equals(found, u32::MAX.into()))
    }

    pub fn high(&mut self, value: Held) -> Value {
        self.out.ins().ushr_imm_u(value.bits, 32)
    }

    pub fn low(&mut self, value: Held) -> Value {
        let low = self.out.ins().ireduce(I32, value.bits);
        self.out.ins().uextend(I64, low)
    }

    pub fn halves(&mut self, kind: Kind, high: Value, low: Value) -> Held {
        let high = self.out.ins().ishl_imm_u(high, 32);
        Held::new(kind, self.out.ins().bor(high, low))
    }

    pub fn constant(&mut self, value: Datum) -> Held {
        Held::new(value.kind(), self.int(value.bits() as i64))
    }

    pub fn literal(&mut self, literal: Literal) -> Held {
        let (constants, at) = (&self.machine.constants, literal as usize);
        if !constants[at].is_pair() {
            return self.constant(constants[at]);
        }
        // The collector moves it.
        let place = self.address_of(&constants[at..]);
        Held::new(constants[at].kind(), self.read(place, 0).bits)
    }

    pub fn kind(&mut self, value: Held) -> Value {
        match value.kind {
            HeldKind::Known(kind) => self.out.ins().iconst(I8, kind as i64),
            HeldKind::Computed(kind) => kind,
        }
    }

    pub fn is(&mut self, value: Held, kind: Kind) -> Value {
        let own = self.kind(value);
        self.equals(own, kind as i64)
    }

    pub fn are_identical(&mut self, a: Held, b: Held) -> Value {
        let kinds = [a, b].map(|value| self.kind(value));
        let (kinds, bits) =
            (self.out.ins().icmp(IntCC::Equal, kinds[0], kinds[1]), self.out.ins().icmp(IntCC::Equal, a.bits, b.bits));
        self.out.ins().band(kinds, bits)
    }

    pub fn is_among(&mut self, value: Held, kinds: &[Kind]) -> Value {
        let (all, own) = (self.int(kinds.iter().map(|&kind| 1 << kind as u8).sum()), self.kind(value));
        let shifted = self.out.ins().ushr(all, own);
        self.out.ins().band_imm_u(shifted, 1)
    }

    pub fn is_data_word(&mut self, word: Value) -> Value {
        let offset = self.out.ins().iadd_imm_s(word, -i64::from(NOT_DATA.start));
        self.out.ins().icmp_imm_u(IntCC::UnsignedGreaterThanOrEqual, offset, NOT_DATA.len() as i64)
    }

    pub fn is_flat(&mut self, value: Held) -> Value {
        let [is_int, is_float, is_word] = [Kind::Int, Kind::Float, Kind::Word].map(|kind| self.is(value, kind));
        let (is_number, is_data) = (self.out.ins().bor(is_int, is_float), self.is_data_word(value.bits));
        let is_data_word = self.out.ins().band(is_word, is_data);
        self.out.ins().bor(is_number, is_data_word)
    }

    pub fn word(&mut self, word: Word) -> Held {
        self.constant(Datum::word(word))
    }

    /// The value so many slots after an address.
    pub fn read(&mut self, address: Value, slot: usize) -> Held {
        let offset = slot * SLOT as usize;
        Held {
            kind: HeldKind::Computed(self.load(I8, address, offset + Datum::KIND)),
            bits: self.load(I64, address, offset + Datum::BITS),
        }
    }

    pub fn write_at(&mut self, address: Value, slot: usize, value: Held) {
        let (offset, kind) = (slot * SLOT as usize, self.kind(value));
        self.store(kind, address, offset + Datum::KIND);
        self.store(value.bits, address, offset + Datum::BITS);
    }

    pub fn get(&mut self, register: Register) -> Held {
        if let Some(&held) = self.known.registers.get(&register) {
            return held;
        }
        let held = self.read(self.registers, register.into());
        self.known.registers.insert(register, held);
        held
    }

    pub fn get_all(&mut self, first: Register, count: u8) -> Vec<Held> {
        (0..count).map(|offset| self.get(first.wrapping_add(offset))).collect()
    }

    /// Requires the kind.
    pub fn get_as(&mut self, register: Register, kind: Kind) -> Held {
        let value = self.get(register);
        if value.kind != HeldKind::Known(kind) {
            let fits = self.is(value, kind);
            self.require(fits);
        }
        self.learn(register, kind)
    }

    /// For where the register has been found to be of the kind.
    pub fn learn(&mut self, register: Register, kind: Kind) -> Held {
        let value = Held::new(kind, self.get(register).bits);
        self.known.registers.insert(register, value);
        value
    }

    pub fn set(&mut self, register: Register, value: Held) {
        match self.known.registers.insert(register, value) {
            Some(old) if old == value => {}
            Some(old) if old.kind == value.kind => {
                self.store(value.bits, self.registers, usize::from(register) * SLOT as usize + Datum::BITS)
            }
            _ => self.write_at(self.registers, register.into(), value),
        }
    }

    pub fn set_all(&mut self, first: Register, values: &[Held]) {
        values.iter().zip(0..).for_each(|(&value, offset)| self.set(first.wrapping_add(offset), value));
    }

    /// Ends an instruction with its result.
    pub fn finish(&mut self, register: Register, value: Held) {
        self.set(register, value);
        self.go_on();
    }

    pub fn length(&mut self, vector: Vector) -> Value {
        self.load(I64, self.exchange, vector.place + offset_of!(Lent, length))
    }

    pub fn set_length(&mut self, vector: Vector, length: Value, change: i64) {
        let length = self.out.ins().iadd_imm_s(length, change);
        self.store(length, self.exchange, vector.place + offset_of!(Lent, length));
    }

    /// Requires room for so many more items, and gives the length.
    pub fn room(&mut self, vector: Vector, count: usize) -> Value {
        let (length, capacity) =
            (self.length(vector), self.load(I64, self.exchange, vector.place + offset_of!(Lent, capacity)));
        let end = self.out.ins().iadd_imm_u(length, count as i64);
        let fits = self.out.ins().icmp(IntCC::UnsignedLessThanOrEqual, end, capacity);
        self.require(fits);
        length
    }

    pub fn item(&mut self, vector: Vector, index: Value) -> Value {
        let start = self.load(I64, self.exchange, vector.place + offset_of!(Lent, start));
        let offset = self.out.ins().imul_imm_u(index, vector.item as i64);
        self.out.ins().iadd(start, offset)
    }

    /// The address of the value's parts.
    pub fn object(&mut self, value: Held) -> Value {
        let index = self.low(value);
        self.item(HEAP, index)
    }

    /// The same for the value in a register, to be written to. It requires that the collector need not be told of that.
    pub fn young_object(&mut self, register: Register) -> Value {
        let value = self.get(register);
        let (at, old) = (self.low(value), self.load(I64, self.exchange, offset_of!(Exchange, old_slots)));
        let is_old = self.out.ins().icmp(IntCC::UnsignedLessThan, at, old);
        self.forbid(is_old);
        self.object(value)
    }

    /// Requires room in the heap, and gives the parts' position there.
    pub fn allocate(&mut self, parts: &[Held]) -> Value {
        let at = self.room(HEAP, parts.len());
        let place = self.item(HEAP, at);
        parts.iter().enumerate().for_each(|(slot, &part)| self.write_at(place, slot, part));
        self.set_length(HEAP, at, parts.len() as i64);
        at
    }
}
