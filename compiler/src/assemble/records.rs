//! Records. One is a closure with a slot for each field, which holds the value, `bot`, or a *thunk*.
//!
//! A field is evaluated only when it is read. But a thunk holds on to all that it mentions, and equal records would not
//! look equal. So the machine *attempts* each field at once, and keeps the thunk only if that takes long, waits or fails.

use super::procedures::Subject;
use super::{Assembled, Assembler, Goal};
use crate::constant::ConstId;
use crate::ir::{Instruction, Procedure, Register};
use crate::primitive::Primitive;
use crate::term::{Term, TermId};

impl Assembler<'_> {
    /// Whether the field's value is there without any work.
    fn is_at_hand(&self, field: TermId) -> bool {
        match self.program.terms[field].term {
            Term::Global(_) => self.is_inert(field) && self.program.fields(self.program.meant_by(field)).is_none(),
            Term::Primitive(Primitive::Force, _) => true,
            _ => self.is_inert(field),
        }
    }

    /// Whether a definition with this body is better made anew than remembered.
    pub(super) fn is_cheap(&self, body: TermId) -> bool {
        let is_plain = |&(_, field): &(ConstId, TermId)| self.is_at_hand(field) && self.program.fields(field).is_none();
        matches!(self.program.terms[body].term, Term::Lambda(_) | Term::Const(_))
            && self.program.fields(body).is_none_or(|fields| fields.iter().all(is_plain))
    }

    pub(super) fn record(&mut self, record: TermId, fields: &[(ConstId, TermId)], to: Register) -> Assembled {
        let from = self.out.free;
        for &(_, field) in fields {
            let slot = self.out.register()?;
            match self.is_at_hand(field) {
                true => self.term(field, Goal::Into(slot))?,
                false => self.attempt(field, slot)?,
            }
        }
        let procedure = self.procedure(Subject::Record(record));
        self.out.emit(Instruction::Closure { to, procedure, from });
        Ok(())
    }

    fn attempt(&mut self, field: TermId, slot: Register) -> Assembled {
        let (procedure, then) = (self.procedure(Subject::Thunk(field)), self.out.label());
        let captured = self.values_of(&self.program.terms[field].free);
        let thunk = self.gather(&captured)?;
        self.out.free = thunk;
        self.out.registers(captured.len().max(2))?;
        self.out.emit(Instruction::Attempt { slot, procedure, then });
        self.out.free = thunk + 2;
        self.out.emit(Instruction::Enter { procedure, at: thunk + 1 });
        self.out.emit(Instruction::Give { lub: slot, from: thunk + 1 });
        self.out.emit(Instruction::Move { to: slot, from: thunk });
        self.out.free = thunk;
        self.out.place(then);
        self.out.emit(Instruction::Attempted);
        Ok(())
    }

    /// The function from each field's symbol to its value.
    pub(super) fn selector(&mut self, record: TermId) -> Assembled<Procedure> {
        let fields = self.program.fields(record).expect("the subject is a record");
        (self.out.span, self.has_records) = (self.program.terms[record].span, true);
        let (from, at, retry) = (self.out.register()?, self.out.register()?, self.out.here());
        let fields = Vec::from_iter(fields.iter().map(|&(symbol, _)| self.out.literal(symbol)));
        for (position, &literal) in fields.iter().enumerate() {
            let otherwise = self.out.label();
            self.out.emit(Instruction::Reaches { from, literal, otherwise });
            self.out.emit(Instruction::Captured { to: at, position: position as u8 });
            self.out.emit(Instruction::Force { at });
            self.out.emit(Instruction::Return { from: at });
            self.out.place(otherwise);
        }
        self.out.emit(Instruction::Undecided { retry });
        self.out.emit(Instruction::Fail);
        Ok(Procedure { arity: 1, captures: fields.len() as u8, is_record: true, fields, ..Procedure::default() })
    }

    pub(super) fn thunk(&mut self, field: TermId) -> Assembled<Procedure> {
        self.out.span = self.program.terms[field].span;
        let (captures, from) = (self.captures(field)?, self.out.register()?);
        let is_memoized = self.body(field, Goal::Into(from))?;
        self.out.emit(Instruction::Remember { from });
        self.out.emit(Instruction::Return { from });
        Ok(Procedure { captures, is_memoized, is_thunk: true, ..Procedure::default() })
    }

    /// `r.f`, where `r` is at `at`. The usual application follows, for what is no plain record.
    pub(super) fn field(&mut self, at: Register, symbol: ConstId, application: TermId) -> Assembled {
        let (literal, then) = (self.out.literal(symbol), self.out.label());
        self.out.span = self.program.terms[application].span;
        self.out.emit(Instruction::Field { at, symbol: literal, then });
        let to = self.out.register()?;
        self.out.emit(Instruction::Load { to, literal });
        self.out.emit(Instruction::Apply { at, is_tail: false });
        self.out.free = to;
        self.out.place(then);
        self.out.emit(Instruction::Force { at });
        Ok(())
    }
}
