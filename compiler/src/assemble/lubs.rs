//! Lubs, sets and loops. Law: lubs associate, so one that is a side of another shares its accumulator.

use super::{Assembled, Assembler, Goal};
use crate::constant::ConstId;
use crate::infer::Outline;
use crate::ir::{Code, Instruction, Register};
use crate::primitive::Primitive;
use crate::term::{Node, Term, TermId};

impl Assembler<'_> {
    pub(super) fn lub(&mut self, term: TermId, goal: Goal) -> Assembled {
        let terms = &self.program.terms;
        let is_botv = |side: &TermId| matches!(terms[*side].term, Term::Const(ConstId::BOTV));
        match terms[term].term {
            Term::Lub(ref all) => {
                let starts_from_botv = all.iter().any(is_botv) && !matches!(goal, Goal::Give(_));
                let sides = Vec::from_iter(all.iter().copied().filter(|side| !(starts_from_botv && is_botv(side))));
                match self.is_choice(&sides) {
                    is_choice if starts_from_botv && (is_choice || sides.len() == 1) && self.is_whole_body(goal) => {
                        self.stream(
                            |this, goal| {
                                if is_choice { this.arms(&sides, None, goal) } else { this.term(sides[0], goal) }
                            },
                        )?
                    }
                    true if starts_from_botv => {
                        self.as_sides(true, goal, |this, goal| this.arms(&sides, None, goal))?
                    }
                    true => self.arms(&sides, None, goal)?,
                    false => {
                        if sides.len() > 1 {
                            self.note_join(term);
                        }
                        self.as_sides(starts_from_botv, goal, |this, goal| this.sides(&sides, goal))?
                    }
                }
            }
            Term::Set(ref items) => self.as_sides(false, goal, |this, goal| this.set(items, goal))?,
            Term::For { local, set, body } if let Some(key) = self.position_in_text(local, set, body) => {
                self.character((local, set, body), key, goal)?
            }
            Term::For { local, set, body } => self.as_sides(false, goal, |this, goal| {
                this.note_join(term);
                this.loop_over((local, set, body), goal)
            })?,
            _ => unreachable!("the term is a lub"),
        }
        Ok(())
    }

    fn set(&mut self, items: &[TermId], goal: Goal) -> Assembled {
        let lub = self.lub_of(goal);
        // An element that is at hand makes the set by itself.
        let is_plain = |node: &Node| matches!(node.term, Term::Pair(..) | Term::Local(_) | Term::Const(_));
        if goal == Goal::Give(lub) && items.first().is_none_or(|&first| !self.program.subterms(first).all(is_plain)) {
            self.out.emit(Instruction::Mark { lub });
        }
        self.in_turn(items, lub, |this, item| {
            if let Goal::Feed(feed) = goal {
                return this.binding(item).map(|element| this.feed(feed, element));
            }
            let from = this.operand(item)?;
            this.out.emit(Instruction::Element { lub, from });
            Ok(())
        })
    }

    /// The accumulator that a goal which ends a side gives to.
    pub(super) fn lub_of(&self, goal: Goal) -> Register {
        match goal {
            Goal::Give(lub) => lub,
            Goal::Feed(feed) => self.feeds[feed].lub,
            Goal::Into(_) | Goal::Return => unreachable!("the goal ends a side"),
        }
    }

    /// As [`gathering`](Self::gathering), for terms that can also feed a loop.
    fn as_sides(&mut self, has_botv: bool, goal: Goal, write: impl FnOnce(&mut Self, Goal) -> Assembled) -> Assembled {
        match goal {
            Goal::Feed(_) => write(self, goal),
            _ => self.gathering(has_botv, goal, |this, lub| write(this, Goal::Give(lub))),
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
            let (then, is_own) = (this.out.label(), goal == Goal::Return && this.current.is_set_recursion);
            if is_own {
                let parked = this.out.register()?;
                this.load(ConstId::UNIT, Goal::Into(parked))?;
                this.current.own = Some((lub, then));
            }
            let free = this.out.free;
            this.out.emit(Instruction::Open { lub, has_botv, then });
            write(this, lub)?;
            this.out.free = free;
            this.out.place(then);
            if is_own {
                this.current.own = None;
                this.out.emit(Instruction::Unpark { lub });
            }
            this.out.emit(Instruction::Close { lub });
            Ok(())
        })
    }

    pub(super) fn sides(&mut self, mut sides: &[TermId], goal: Goal) -> Assembled {
        // A comprehension starts from the empty set, which needs no side of its own.
        if let [first, _, ..] = *sides
            && matches!(&self.program.terms[first].term, Term::Set(items) if items.is_empty())
        {
            sides = &sides[1..];
            if let Goal::Give(lub) = goal {
                self.out.emit(Instruction::Mark { lub });
            }
        }
        self.in_turn(sides, self.lub_of(goal), |this, side| this.term(side, goal))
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
        // Even the last comes after others that may have given.
        let nesting = self.nesting;
        self.nesting += others.len();
        for &term in others {
            let (then, free) = (self.out.label(), self.out.free);
            self.out.emit(Instruction::Try { lub, then });
            write(self, term)?;
            self.out.free = free;
            self.out.place(then);
        }
        write(self, last)?;
        self.nesting = nesting;
        Ok(())
    }

    /// The registers of a set and of a position in it.
    pub(super) fn iteration_of(&mut self, from: Register) -> Assembled<Register> {
        let set = self.out.copies(&[from])?;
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
        self.nesting += 1;
        write(self, to)?;
        self.nesting -= 1;
        Ok(())
    }

    /// `at_least` each position in the set of the elements that are data.
    pub(super) fn count(&mut self, term: TermId, goal: Goal) -> Assembled {
        let set = self.operand(term)?;
        let (set, data) = (self.iteration_of(set)?, self.out.registers(2)?);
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
            this.deliver(to, Goal::Give(lub))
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
