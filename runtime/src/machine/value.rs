//! What a register holds.

use super::cells::CellId;
use crate::words::{self, Store, Unboxed, Word};
use lamvee_compiler::ir::ProcedureId;

/// A position in the [`Heap`](super::heap::Heap).
pub type Address = u32;

/// A [`View`] as two plain numbers. An enum with fields of several sizes would be written in pieces and copied whole, and
/// a processor stalls on that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value {
    kind: Kind,
    bits: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Kind {
    Nothing,
    Int,
    Float,
    Word,
    Pair,
    Tagged,
    Closure,
    Few,
    Parked,
    Range,
    Thawed,
    Selection,
    Cell,
    Gathering,
    Link,
    Moved,
}

#[derive(Clone, Copy)]
pub enum View {
    /// An accumulator that is still `bot`.
    Nothing,
    Int(i64),
    Float(f64),
    /// Any other value that the store has. If it is a pair, it is data.
    Word(Word),
    Pair(Address),
    /// The pair of a datum and a pair, such as a list's cell. It takes no more room than the inner one.
    Tagged(Word, Address),
    /// With what it has captured.
    Closure(ProcedureId, Address),
    /// A set of so many elements. Unless it is empty, the heap has the newest and the set of the others.
    Few(u32, Address),
    /// A loop that has been parked, with so many slots: the one parked before it, its position, and its registers.
    Parked(u32, Address),
    /// The set of the ints between the two at this address.
    Range(Address),
    /// The set with the elements of a frozen one. In a loop it may be that of the rows of a table.
    Thawed(Word),
    /// Some rows of one of the [`Indexes`](super::loops::Indexes), up to this position. Only a loop holds one.
    Selection(u32, u32),
    Cell(CellId),
    /// An accumulator that has become a cell, and holds that open.
    Gathering(CellId),
    /// An accumulator of a memoized call holds the number of its row, and that row the accumulator's place in the stack.
    Link(ProcedureId, u32),
    /// What the collector leaves behind.
    Moved(Address),
}

impl Value {
    /// Where machine code finds the two numbers.
    pub const KIND: usize = std::mem::offset_of!(Value, kind);
    pub const BITS: usize = std::mem::offset_of!(Value, bits);

    pub const NOTHING: Value = Value::new(View::Nothing);
    pub const EMPTY: Value = Value::new(View::Few(0, 0));
    pub const BOTV: Value = Value::word(words::BOTV);
    pub const UNIT: Value = Value::word(words::UNIT);
    pub const TRUE: Value = Value::word(words::TRUE);
    pub const FALSE: Value = Value::word(words::FALSE);

    #[inline(always)]
    pub const fn new(view: View) -> Value {
        let (kind, bits) = match view {
            View::Nothing => (Kind::Nothing, 0),
            View::Int(n) => (Kind::Int, n as u64),
            View::Float(x) => (Kind::Float, (x + 0.0).to_bits()),
            View::Word(word) => (Kind::Word, word as u64),
            View::Pair(at) => (Kind::Pair, at as u64),
            View::Tagged(word, at) => (Kind::Tagged, (word as u64) << 32 | at as u64),
            View::Closure(procedure, at) => (Kind::Closure, (procedure.0 as u64) << 32 | at as u64),
            View::Few(count, at) => (Kind::Few, (count as u64) << 32 | at as u64),
            View::Parked(count, at) => (Kind::Parked, (count as u64) << 32 | at as u64),
            View::Range(at) => (Kind::Range, at as u64),
            View::Thawed(word) => (Kind::Thawed, word as u64),
            View::Selection(index, end) => (Kind::Selection, (index as u64) << 32 | end as u64),
            View::Cell(cell) => (Kind::Cell, cell.0 as u64),
            View::Gathering(cell) => (Kind::Gathering, cell.0 as u64),
            View::Link(procedure, at) => (Kind::Link, (procedure.0 as u64) << 32 | at as u64),
            View::Moved(at) => (Kind::Moved, at as u64),
        };
        Value { kind, bits }
    }

    #[inline(always)]
    pub fn view(self) -> View {
        let (high, low) = ((self.bits >> 32) as u32, self.bits as u32);
        match self.kind {
            Kind::Nothing => View::Nothing,
            Kind::Int => View::Int(self.bits as i64),
            Kind::Float => View::Float(f64::from_bits(self.bits)),
            Kind::Word => View::Word(low),
            Kind::Pair => View::Pair(low),
            Kind::Tagged => View::Tagged(high, low),
            Kind::Closure => View::Closure(ProcedureId(high), low),
            Kind::Few => View::Few(high, low),
            Kind::Parked => View::Parked(high, low),
            Kind::Range => View::Range(low),
            Kind::Thawed => View::Thawed(low),
            Kind::Selection => View::Selection(high, low),
            Kind::Cell => View::Cell(CellId(low)),
            Kind::Gathering => View::Gathering(CellId(low)),
            Kind::Link => View::Link(ProcedureId(high), low),
            Kind::Moved => View::Moved(low),
        }
    }

    pub fn kind(self) -> Kind {
        self.kind
    }

    pub fn bits(self) -> u64 {
        self.bits
    }

    #[inline(always)]
    pub const fn int(n: i64) -> Value {
        Value::new(View::Int(n))
    }

    /// The word must be no number.
    #[inline(always)]
    pub const fn word(word: Word) -> Value {
        Value::new(View::Word(word))
    }

    #[inline(always)]
    pub const fn cell(cell: CellId) -> Value {
        Value::new(View::Cell(cell))
    }

    #[inline(always)]
    pub fn of(word: Word, store: &Store) -> Value {
        store.unbox(word).into()
    }

    #[inline(always)]
    pub fn as_int(self) -> Option<i64> {
        (self.kind == Kind::Int).then_some(self.bits as i64)
    }

    #[inline(always)]
    pub fn as_float(self) -> Option<f64> {
        (self.kind == Kind::Float).then_some(f64::from_bits(self.bits))
    }

    #[inline(always)]
    pub fn as_word(self) -> Option<Word> {
        (self.kind == Kind::Word).then_some(self.bits as Word)
    }

    #[inline(always)]
    pub fn as_cell(self) -> Option<CellId> {
        (self.kind == Kind::Cell).then_some(CellId(self.bits as u32))
    }

    /// Whether it is a pair in the heap.
    #[inline(always)]
    pub fn is_pair(self) -> bool {
        matches!(self.kind, Kind::Pair | Kind::Tagged)
    }

    /// The value, if it has nothing in the heap and is no set or cell.
    #[inline(always)]
    pub fn as_unboxed(self) -> Option<Unboxed> {
        match self.view() {
            View::Int(n) => Some(Unboxed::Int(n)),
            View::Float(x) => Some(Unboxed::Float(x)),
            View::Word(word) => Some(Unboxed::Word(word)),
            _ => None,
        }
    }

    /// Whether it is data with nothing in the heap. Two of those are equal only if they are the same bits.
    #[inline(always)]
    pub fn is_flat(self) -> bool {
        matches!(self.kind, Kind::Int | Kind::Float) || self.as_word().is_some_and(words::is_data)
    }

    /// Of a value that has parts in the heap.
    #[inline(always)]
    pub fn address(self) -> Address {
        self.bits as Address
    }

    /// The same kind of value, for an object that has moved.
    #[inline(always)]
    pub fn at(self, address: Address) -> Value {
        Value { bits: self.bits & !u64::from(Address::MAX) | u64::from(address), ..self }
    }
}

impl From<Unboxed> for Value {
    #[inline(always)]
    fn from(value: Unboxed) -> Value {
        Value::new(match value {
            Unboxed::Word(word) => View::Word(word),
            Unboxed::Int(n) => View::Int(n),
            Unboxed::Float(x) => View::Float(x),
        })
    }
}
