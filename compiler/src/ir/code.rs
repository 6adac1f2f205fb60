//! The functions that rules call: code for a register machine.
//!
//! A call's registers start at the caller's register `at`. The first holds the closure and then the result, and the
//! arguments follow. A lub has an *accumulator*, and each of its sides runs under a *handler*, which says where to go on
//! once the side has given its value, has turned out to be `bot`, or has to wait. An instruction that must wait is run
//! again later.

use super::ReportId;
use crate::constant::ConstId;
use crate::primitive::Primitive;
use crate::source::Span;
use crate::util::index_type;
use std::sync::Arc;

index_type!(EntryId => Entry);
index_type!(ProcedureId => Procedure);

pub type Register = u8;
/// The position of an instruction.
pub type Label = u32;
/// A position in [`Code::constants`].
pub type Literal = u32;

/// A place where rules call code.
#[derive(Clone, Debug)]
pub struct Entry {
    pub code: Arc<Code>,
    /// Stands for all that the code can report.
    pub report: ReportId,
}

/// One term whose value is data, or a set of data, with all the functions that it leads to.
#[derive(Clone, Debug, Default)]
pub struct Code {
    pub instructions: Vec<Instruction>,
    /// For each instruction, its term, and how many registers are in use.
    pub spans: Vec<Span>,
    pub live: Vec<Register>,
    pub procedures: Vec<Procedure>,
    pub constants: Vec<ConstId>,
    /// For each [`Instruction::Select`], the places of its keys.
    pub paths: Vec<Vec<Path>>,
    /// A call brings so many words for the registers from [`Code::FIRST_ARGUMENT`] on, and then so many *givens*, which
    /// are the same for all calls as long as the inputs are.
    pub arguments: usize,
    pub givens: usize,
}

impl Code {
    /// The instruction that is `bot`.
    pub const FAIL: Label = 0;
    /// Runs the thunk in the second register, and gives its value to the accumulator in the first.
    pub const GIVE_FIELD: Label = 1;
    /// Where a call from a rule starts.
    pub const START: Label = 3;
    /// Applies each function of a lub.
    pub const APPLY_EACH: ProcedureId = ProcedureId(0);
    pub const DECLINED: ConstId = ConstId::SET_MARK;
    pub const SET: ConstId = ConstId::SET_MARK;
    pub const WRONG_GUESS: &str = "a value that was taken for data is none";
    /// The registers before it hold an accumulator, and the number of the call.
    pub const FIRST_ARGUMENT: usize = 2;

    /// `None` for the instructions of the entry.
    pub fn procedure_at(&self, position: usize) -> Option<ProcedureId> {
        self.procedures.partition_point(|own| own.start as usize <= position).checked_sub(1).map(ProcedureId::new)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Procedure {
    pub start: Label,
    /// Where to start while its calls are memoized.
    pub memoized_start: Label,
    /// Whether they always are. Otherwise the machine finds out whether that pays.
    pub is_memoized: bool,
    /// For a stream, where [`Instruction::Again`] goes.
    pub loop_start: Option<Label>,
    /// Whether it gives to its caller's accumulator, which is its last argument.
    pub is_side: bool,
    pub arity: u8,
    pub captures: u8,
    pub is_record: bool,
    /// For a record, the symbols of the fields that it captures.
    pub fields: Vec<Literal>,
    /// Whether it computes a field. Its closure then has one more slot, for the value.
    pub is_thunk: bool,
    /// For the first lambda of a chain, the procedure that takes all the chain's arguments at once.
    pub uncurried: Option<ProcedureId>,
    /// For a `freeze`, the definition that it stands in, and the names of its variables.
    pub name: String,
    pub parameters: Vec<String>,
}

/// The orderings for which a comparison holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Comparison(u8);

impl Comparison {
    /// Each one's position, plus one, has a bit for less, one for equal and one for greater.
    const PRIMITIVES: [Primitive; 6] = {
        use Primitive::*;
        [Less, Equal, LessOrEqual, Greater, NotEqual, GreaterOrEqual]
    };

    pub fn of(primitive: Primitive) -> Option<Comparison> {
        Self::PRIMITIVES.iter().position(|&other| other == primitive).map(|at| Comparison(at as u8 + 1))
    }

    pub fn primitive(self) -> Primitive {
        Self::PRIMITIVES[usize::from(self.0) - 1]
    }

    #[inline(always)]
    pub fn holds(self, order: std::cmp::Ordering) -> bool {
        self.0 >> (order as i8 + 1) & 1 == 1
    }

    pub fn is_ordering(self) -> bool {
        self.primitive().is_ordering()
    }
}

/// The way to a part of a tuple. Below a leading 1, from the highest bit, 0 goes left and 1 right. With the highest bit
/// of all, it is the symbol of a frozen record's field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Path(u32);

impl Path {
    pub const WHOLE: Path = Path(1);
    /// A search goes by so many at most.
    pub const MAX_KEYS: usize = 4;

    const FIELD: u32 = 1 << 31;

    pub fn to_field(symbol: ConstId) -> Path {
        Path(Path::FIELD | symbol.0)
    }

    pub fn field(self) -> Option<ConstId> {
        self.0.checked_sub(Path::FIELD).map(ConstId)
    }

    /// The column that it leads to, in a flat tuple.
    pub fn column(self, width: usize) -> Option<usize> {
        let rights = self.turns().take_while(|&goes_right| goes_right).count();
        (rights < width && self.turns().count() == rights + usize::from(rights + 1 < width)).then_some(rights)
    }

    pub fn then(self, goes_right: bool) -> Option<Path> {
        self.0.checked_mul(2).filter(|&bits| bits < Path::FIELD).map(|bits| Path(bits | u32::from(goes_right)))
    }

    pub fn turns(self) -> impl Iterator<Item = bool> {
        (0..self.0.ilog2()).rev().map(move |bit| self.0 >> bit & 1 == 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[rustfmt::skip]
pub enum Instruction {
    Load { to: Register, literal: Literal },
    /// An input is given frozen or as a table, and is `thawed` here.
    Given { to: Register, given: u32, thawed: bool },
    Move { to: Register, from: Register },
    /// Into two registers in a row.
    MoveTwo { to: Register, first: Register, second: Register },
    /// Copies one of the values that the closure has captured.
    Captured { to: Register, position: u8 },
    Closure { to: Register, procedure: ProcedureId, from: Register },
    Pair { to: Register, left: Register, right: Register },
    /// `(symbol, (left, right))`
    Tagged { to: Register, symbol: Literal, left: Register, right: Register },

    /// Makes a thunk of the registers after the slot, puts it into the first two of them, and pushes a handler that
    /// gives to the slot. An attempt that is abandoned goes on just before `then`.
    Attempt { slot: Register, procedure: ProcedureId, then: Label },
    Attempted,
    /// If the value is a record with this field, replaces it by that slot and goes on at `then`.
    Field { at: Register, symbol: Literal, then: Label },
    /// Replaces what a slot held by the field's value.
    Force { at: Register },
    /// Keeps the value in the thunk that is running.
    Remember { from: Register },

    Add { to: Register, a: Register, b: Register },
    Subtract { to: Register, a: Register, b: Register },
    Multiply { to: Register, a: Register, b: Register },
    AddInt { to: Register, a: Register, n: i32 },
    SubtractInt { to: Register, a: Register, n: i32 },
    MultiplyInt { to: Register, a: Register, n: i32 },
    /// The divisor is positive.
    DivideInt { to: Register, a: Register, n: i32 },
    RemainderInt { to: Register, a: Register, n: i32 },
    Test { to: Register, test: Comparison, a: Register, b: Register },
    /// One of a single argument gets that twice.
    Primitive { to: Register, primitive: Primitive, a: Register, b: Register },
    /// Waits until a variable of a `freeze` is data, and warns if it never is.
    Require { at: Register },
    Freeze { to: Register, from: Register },

    Jump { to: Label },
    If { condition: Register, otherwise: Label },
    Compare { test: Comparison, a: Register, b: Register, otherwise: Label },
    CompareInt { test: Comparison, a: Register, n: i32, otherwise: Label },

    // The tests of patterns. They never wait: a value that may yet pass counts as *undecided*, and fails for now.
    Split { left: Register, right: Register, from: Register, otherwise: Label },
    /// Takes the rest of a pair that starts with the symbol.
    Untag { to: Register, from: Register, symbol: Literal, otherwise: Label },
    /// The same, where that rest is a pair too. Its parts go into two registers in a row.
    UntagPair { to: Register, from: Register, symbol: Literal, otherwise: Label },
    /// Whether the value is at or above the literal.
    Reaches { from: Register, literal: Literal, otherwise: Label },
    /// Comes after all the arms. If a test was undecided, it waits and then goes back.
    Undecided { retry: Label },

    Call { procedure: ProcedureId, at: Register },
    /// The closure and the arguments are in place.
    TailCall { procedure: ProcedureId },
    /// A call that is never memoized.
    Enter { procedure: ProcedureId, at: Register },
    /// Hands the accumulator to a call as its last argument, at `to`. It is `bot` if that call has been made before.
    Visit { procedure: ProcedureId, at: Register, to: Register, lub: Register },
    /// A call that goes on with the side at hand, and so never returns.
    Continue { procedure: ProcedureId, at: Register, count: u8 },
    /// Comes before a stream's call of itself, whose result is all of the lub, or follows `head` in a list. Where it can, it goes
    /// round a loop instead. The two registers after the accumulator have the first and the last cell of the list so far.
    Again { procedure: ProcedureId, at: Register, lub: Register, head: Option<Register> },
    /// Puts that list before the lub's value.
    Prefix { lub: Register },
    /// Applies a value to one argument.
    Apply { at: Register, is_tail: bool },
    /// If the value is a closure that takes just so many arguments at once, calls it and goes on at `then`.
    ApplyAll { at: Register, count: u8, is_tail: bool, then: Label },
    Return { from: Register },
    /// Finds the result of this call and goes on at `known`, or starts an accumulator for it.
    Recall { procedure: ProcedureId, lub: Register, known: Label },

    /// Starts an accumulator, from `bot` or from `botv`, and pushes a handler.
    Open { lub: Register, has_botv: bool, then: Label },
    /// Pushes a handler.
    Try { lub: Register, then: Label },
    /// Joins the empty set.
    Mark { lub: Register },
    /// These three end a side: with a value, with an element, or with nothing.
    Give { lub: Register, from: Register },
    Element { lub: Register, from: Register },
    Fail,
    Top,
    /// Waits until the accumulator has a value, and leaves that in its place.
    Close { lub: Register },

    /// Waits until the value is a set. The register after it becomes a position in that.
    Iterate { set: Register },
    /// Narrows an iteration to the elements that may have the keys which follow it, if that is quick.
    Select { set: Register, paths: u32 },
    /// Computes such a key. Unless that succeeds on numbers it leaves a blank, and the loop's body will find out why.
    Foresee { to: Register, primitive: Primitive, a: Register, b: Register },
    /// The element of `chars` at a position, in two registers in a row. Without one it is `bot`.
    Character { to: Register, text: Register, position: Register },
    Next { to: Register, set: Register, done: Label },
    /// A left recursion goes through the elements of its own accumulator. This starts that, with three registers.
    Own { set: Register },
    /// At the end of those so far, it *parks* the loop in the register after the accumulator, and ends the side.
    NextOwn { to: Register, set: Register, lub: Register, unpark: Label },
    /// Comes after all the sides. It goes on with a parked loop that has more to do, and comes back.
    Unpark { lub: Register },
    EmptySet { to: Register },
    /// It is `bot` if the value is in that set, and otherwise adds it.
    Distinct { seen: Register, from: Register },

    /// Hands a datum to the rule that has called, and ends a side. For a set that is [`Code::SET`], and then each element.
    Answer { from: Register },
    /// The same, for a value that may be no datum. While it grows, the rule gets some of its beginnings. If it turns out
    /// to be no datum, the rule gets [`Code::DECLINED`]. A trusted one has no beginnings, and reports [`Code::WRONG_GUESS`].
    Offer { from: Register, is_trusted: bool },
}

impl Instruction {
    /// Whether the next instruction can follow it.
    pub fn goes_on(self) -> bool {
        use Instruction::*;
        let ends_side = matches!(self, Give { .. } | Element { .. } | Fail | Top | Answer { .. } | Offer { .. });
        !ends_side && !matches!(self, Jump { .. } | TailCall { .. } | Continue { .. } | Return { .. })
    }

    pub fn label_mut(&mut self) -> Option<&mut Label> {
        use Instruction::*;
        match self {
            If { otherwise, .. } | Compare { otherwise, .. } | CompareInt { otherwise, .. } => Some(otherwise),
            Split { otherwise, .. } | Untag { otherwise, .. } | Reaches { otherwise, .. } => Some(otherwise),
            UntagPair { otherwise: label, .. } | Open { then: label, .. } => Some(label),
            Jump { to: label } | Undecided { retry: label } | Recall { known: label, .. } => Some(label),
            ApplyAll { then: label, .. } | Try { then: label, .. } | Next { done: label, .. } => Some(label),
            Attempt { then, .. } | Field { then, .. } | NextOwn { unpark: then, .. } => Some(then),
            _ => None,
        }
    }
}

impl std::fmt::Display for Code {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (position, instruction) in self.instructions.iter().enumerate() {
            if let Some(id) = self.procedure_at(position).filter(|&id| self.procedures[id].start as usize == position) {
                writeln!(out, "procedure {}", id.0)?;
            }
            writeln!(out, "{position:6}  {instruction:?}")?;
        }
        Ok(())
    }
}
