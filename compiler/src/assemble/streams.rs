//! Functions such as `list.map`, whose result is joined with `botv`. A call of such a *stream* has a value at once, so where it
//! calls itself last, or for the rest of a list, it can go round a loop and make the list from the front.
//!
//! A function `f` that has `x :: (f y \/ botv)` gets a twin for `f y \/ botv`, which is a stream.

use super::bindings::Binding;
use super::procedures::Subject;
use super::{Assembled, Assembler, Goal};
use crate::constant::ConstId;
use crate::ir::{Instruction, ProcedureId, Register};
use crate::term::{Term, TermId};
use crate::util::deeper;

/// The lub that is the whole body of the procedure at hand.
#[derive(Clone, Copy)]
pub struct Stream {
    lub: Register,
    /// The `nesting` of its only side.
    nesting: usize,
}

impl Assembler<'_> {
    /// Whether a lub with `botv` that comes here is all that the procedure does.
    pub(super) fn is_whole_body(&self, goal: Goal) -> bool {
        goal == Goal::Return && self.current.body_start == Some(self.out.position())
    }

    /// Writes the body of a stream.
    pub(super) fn stream(&mut self, write: impl FnOnce(&mut Self, Goal) -> Assembled) -> Assembled {
        let (lub, then, literal) = (self.out.registers(3)?, self.out.label(), self.out.literal(ConstId::UNIT));
        (1..3).for_each(|offset| self.out.emit(Instruction::Load { to: lub + offset, literal }));
        self.out.emit(Instruction::Open { lub, has_botv: true, then });
        self.out.here();
        (self.current.loop_start, self.current.stream) =
            (Some(self.out.position()), Some(Stream { lub, nesting: self.nesting }));
        write(self, Goal::Give(lub))?;
        (self.out.free, self.current.stream) = (lub + 3, None);
        self.out.place(then);
        self.out.emit(Instruction::Close { lub });
        self.out.emit(Instruction::Prefix { lub });
        self.deliver(lub, Goal::Return)
    }

    /// The arguments, if the term calls the procedure at hand, or its twin.
    fn own_call(&self, term: TermId) -> Option<Vec<(TermId, TermId)>> {
        let (Subject::Lambdas(lambda, count) | Subject::Stream(lambda, count)) = self.subjects[self.current.number]
        else {
            return None;
        };
        let (function, arguments) = self.spine(term);
        let has_own_closure = !self.needs_closure(lambda) || self.register_of(function) == Some(0);
        (self.known_lambda(function) == Some(lambda) && arguments.len() == count && has_own_closure)
            .then_some(arguments)
    }

    /// The same, for `f y \/ botv`. That has a value even if an argument has none, so each must be sure to.
    fn own_call_or_botv(&self, term: TermId) -> Option<Vec<(TermId, TermId)>> {
        let is_botv = |side: TermId| matches!(self.program.terms[side].term, Term::Const(ConstId::BOTV));
        let Term::Lub(ref sides) = self.program.terms[term].term else { return None };
        let [call, other] = sides[..] else { return None };
        let arguments =
            self.own_call(if is_botv(call) { other } else { call }).filter(|_| is_botv(call) || is_botv(other))?;
        arguments.iter().all(|&(argument, _)| self.is_total(argument)).then_some(arguments)
    }

    fn is_total(&self, term: TermId) -> bool {
        match self.program.terms[term].term {
            Term::Pair(left, right) => deeper(|| self.is_total(left) && self.is_total(right)),
            _ => self.is_inert(term),
        }
    }

    /// Writes the term if it is a call of a stream by itself, or a list with that for its rest, and tells whether it has.
    pub(super) fn stream_call(&mut self, term: TermId, goal: Goal) -> Assembled<bool> {
        let (terms, is_twin) = (&self.program.terms, matches!(self.subjects[self.current.number], Subject::Stream(..)));
        let stream =
            self.current.stream.filter(|stream| goal == Goal::Give(stream.lub) && stream.nesting == self.nesting);
        let (head, rest) = match terms[term].term {
            Term::Pair(tag, cell)
                if stream.is_some()
                    && let (Term::Const(ConstId::CONS), &Term::Pair(head, rest)) =
                        (&terms[tag].term, &terms[cell].term) =>
            {
                (Some(head), rest)
            }
            _ => (None, term),
        };
        // The function itself may be `bot` where its twin is `botv`.
        let plain = || self.own_call(rest).filter(|_| stream.is_some() && (head.is_none() || !is_twin));
        let Some(arguments) = self.own_call_or_botv(rest).or_else(plain).filter(|_| !self.is_lattice(rest)) else {
            return Ok(false);
        };
        let (Subject::Lambdas(lambda, count) | Subject::Stream(lambda, count)) = self.subjects[self.current.number]
        else {
            return Ok(false);
        };
        let procedure = match self.current.loop_start {
            Some(_) => ProcedureId::new(self.current.number),
            None => self.procedure(Subject::Stream(lambda, count)),
        };
        let head = head.map(|head| self.operand(head)).transpose()?;
        let at =
            if self.needs_closure(lambda) { self.gather(&[Binding::Register(0)])? } else { self.out.register()? };
        self.arguments(&arguments)?;
        if let Some(Stream { lub, .. }) = stream {
            self.out.emit(Instruction::Again { procedure, at, lub, head });
        }
        self.out.emit(Instruction::Call { procedure, at });
        self.out.free = at + 1;
        if let Some(left) = head {
            let symbol = self.out.literal(ConstId::CONS);
            self.out.emit(Instruction::Tagged { to: at, symbol, left, right: at });
        }
        self.deliver(at, goal).map(|()| true)
    }
}
