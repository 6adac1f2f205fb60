//! Lubs, sets and loops. Law: lubs associate, so one that is a side of another shares its accumulator.

use super::{Assembled, Assembler, Goal};
use crate::constant::ConstId;
use crate::infer::Outline;
use crate::ir::{Code, Instruction, Register};
use crate::primitive::Primitive;
use crate::term::{Term, TermId};

impl Assembler<'_> {
    pub(super) fn lub(&mut self, term: TermId, goal: Goal) -> Assembled {
        let terms = &self.program.terms;
        let is_botv = |side: &TermId| matches!(terms[*side].term, Term::Const(ConstId::BOTV));
        match terms[term].term {
            Term::Lub(ref all) => {
                let starts_from_botv = all.iter().any(is_botv) && !matches!(goal, Goal::Give(_));
                let sides = Vec::from_iter(all.iter().copied().filter(|side| !(starts_from_botv && is_botv(side))));
                if sides.len() > 1 {
                    self.note_join(term);
                }
                self.gathering(starts_from_botv, goal, |this, lub| this.sides(&sides, lub))
            }
            Term::Set(ref items) => self.gathering(false, goal, |this, lub| {
                this.out.emit(Instruction::Mark { lub });
                this.in_turn(items, lub, |this, item| {
                    let from = this.operand(item)?;
                    this.out.emit(Instruction::Element { lub, from });
                    Ok(())
                })
            }),
            Term::For { local, set, body } => self.gathering(false, goal, |this, lub| {
                this.note_join(term);
                let set = this.search(local, set, body)?;
                this.each(set, lub, |this, element| {
                    this.scope.insert(local, element);
                    this.term(body, Goal::Give(lub))
                })
            }),
            _ => unreachable!("the term is a lub"),
        }
    }

    fn note_join(&mut self, term: TermId) {
        if self.types.may_hold_functions(term) && !matches!(self.types.outline(term), Outline::Set(_)) {
            self.joins_functions = Some(self.out.span);
        }
    }

    /// Delivers the lub of all that `write` gives to the accumulator. What it writes must end a side.
    pub(super) fn gathering(
        &mut self,
        has_botv: bool,
        goal: Goal,
        write: impl FnOnce(&mut Self, Register) -> Assembled,
    ) -> Assembled {
        if let Goal::Give(lub) = goal {
            return write(self, lub);
        }
        self.making(goal, |this, lub| {
            let (then, free) = (this.out.label(), this.out.free);
            this.out.emit(Instruction::Open { lub, has_botv, then });
            write(this, lub)?;
            this.out.free = free;
            this.out.place(then);
            this.out.emit(Instruction::Close { lub });
            Ok(())
        })
    }

    pub(super) fn sides(&mut self, sides: &[TermId], lub: Register) -> Assembled {
        self.in_turn(sides, lub, |this, side| this.term(side, Goal::Give(lub)))
    }

    /// Each but the last gets a handler of its own.
    fn in_turn(
        &mut self,
        terms: &[TermId],
        lub: Register,
        write: impl Fn(&mut Self, TermId) -> Assembled,
    ) -> Assembled {
        let Some((&last, others)) = terms.split_last() else {
            self.out.emit(Instruction::Fail);
            return Ok(());
        };
        for &term in others {
            let (then, free) = (self.out.label(), self.out.free);
            self.out.emit(Instruction::Try { lub, then });
            write(self, term)?;
            self.out.free = free;
            self.out.place(then);
        }
        write(self, last)
    }

    /// The registers of a set and of a position in it.
    pub(super) fn iteration(&mut self, term: TermId) -> Assembled<Register> {
        let set = self.out.register()?;
        self.term(term, Goal::Into(set))?;
        self.out.register()?;
        self.out.emit(Instruction::Iterate { set });
        Ok(set)
    }

    /// A side for each element.
    pub(super) fn each(
        &mut self,
        set: Register,
        lub: Register,
        write: impl FnOnce(&mut Self, Register) -> Assembled,
    ) -> Assembled {
        let (to, next) = (self.out.register()?, self.out.here());
        self.out.emit(Instruction::Next { to, set, done: Code::FAIL });
        self.out.emit(Instruction::Try { lub, then: next });
        write(self, to)
    }

    /// `at_least` each position in the set of the elements that are data.
    pub(super) fn count(&mut self, term: TermId, goal: Goal) -> Assembled {
        let (set, data) = (self.iteration(term)?, self.out.registers(2)?);
        self.gathering(false, Goal::Into(data), |this, lub| {
            this.out.emit(Instruction::Mark { lub });
            this.each(set, lub, |this, from| {
                this.out.emit(Instruction::Primitive { to: from, primitive: Primitive::Datum, a: from, b: from });
                this.out.emit(Instruction::Element { lub, from });
                Ok(())
            })
        })?;
        self.out.emit(Instruction::Iterate { set: data });
        let give_position = |this: &mut Self, lub: Register| {
            let to = this.out.register()?;
            this.out.emit(Instruction::Primitive { to, primitive: Primitive::AtLeast, a: data + 1, b: data + 1 });
            this.deliver(to, Goal::Give(lub));
            Ok(())
        };
        self.gathering(false, goal, |this, lub| {
            let then = this.out.label();
            this.out.emit(Instruction::Try { lub, then });
            give_position(this, lub)?;
            this.out.place(then);
            this.each(data, lub, |this, _| give_position(this, lub))
        })
    }
}
