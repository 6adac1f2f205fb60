//! The code of each core term.

use super::bindings::Binding;
use super::procedures::Subject;
use super::{Assembled, Assembler, Goal};
use crate::constant::{ConstId, Constant};
use crate::ir::{Comparison, Instruction, Register};
use crate::primitive::Primitive::{self, *};
use crate::term::{Term, TermId};
use crate::util::deeper;

impl Assembler<'_> {
    pub(super) fn term(&mut self, term: TermId, goal: Goal) -> Assembled {
        let outer = (std::mem::replace(&mut self.out.span, self.program.terms[term].span), self.out.free);
        deeper(|| self.term_in_place(term, goal))?;
        (self.out.span, self.out.free) = outer;
        Ok(())
    }

    /// A register with the term's value. It may be a variable's own.
    pub(super) fn operand(&mut self, term: TermId) -> Assembled<Register> {
        if let Some(register) = self.register_of(term) {
            return Ok(register);
        }
        let to = self.out.register()?;
        self.term(term, Goal::Into(to))?;
        Ok(to)
    }

    pub(super) fn register_of(&self, term: TermId) -> Option<Register> {
        match self.program.terms[term].term {
            Term::Local(local) => self.scope.variables[&local].register(),
            _ => self.scope.hoisted.get(&term).copied(),
        }
    }

    pub(super) fn deliver(&mut self, from: Register, goal: Goal) -> Assembled {
        match goal {
            Goal::Into(to) if to == from => {}
            Goal::Into(to) => self.out.emit(Instruction::Move { to, from }),
            Goal::Return => self.out.emit(Instruction::Return { from }),
            Goal::Give(lub) => self.out.emit(Instruction::Give { lub, from }),
            Goal::Feed(feed) => {
                let set = self.iteration_of(from)?;
                self.each(set, self.feeds[feed].lub, |this, element| {
                    this.feed(feed, Binding::Register(element));
                    Ok(())
                })?
            }
        }
        Ok(())
    }

    /// Delivers the value that `write` leaves in the register that it is given.
    pub(super) fn making(&mut self, goal: Goal, write: impl FnOnce(&mut Self, Register) -> Assembled) -> Assembled {
        let to = if let Goal::Into(to) = goal { to } else { self.out.register()? };
        write(self, to)?;
        self.deliver(to, goal)
    }

    pub(super) fn simply(&mut self, goal: Goal, instruction: impl FnOnce(Register) -> Instruction) -> Assembled {
        self.making(goal, |this, to| {
            this.out.emit(instruction(to));
            Ok(())
        })
    }

    pub(super) fn load(&mut self, constant: ConstId, goal: Goal) -> Assembled {
        let literal = self.out.literal(constant);
        self.simply(goal, |to| Instruction::Load { to, literal })
    }

    fn term_in_place(&mut self, term: TermId, goal: Goal) -> Assembled {
        let node = &self.program.terms[term];
        if self.deliver_given(term, goal)? {
            return Ok(());
        }
        match node.term {
            _ if let Some(from) = self.register_of(term) => self.deliver(from, goal)?,
            Term::Local(local) => self.put(&self.scope.variables[&local].clone(), goal)?,
            Term::Apply(..) | Term::Pair(..) | Term::Lub(_) if self.expands && self.stream_call(term, goal)? => {}
            Term::Bot => self.out.emit(Instruction::Fail),
            Term::Top => self.out.emit(Instruction::Top),
            Term::Const(constant) => self.load(constant, goal)?,
            Term::Input(_) | Term::Relation(..) => unreachable!("an input is given"),
            Term::Bind { .. } | Term::Primitive(Versioned | Writes, _) => self.out.refuse("a versioned value")?,
            // Rules hand over no record with a failed field.
            Term::Primitive(Force, ref operands) => self.term(operands[0], goal)?,
            Term::Global(_) if self.is_cheap(self.program.meant_by(term)) => {
                self.term(self.program.meant_by(term), goal)?
            }
            Term::Global(def) => {
                let at = self.out.register()?;
                self.call(Subject::Definition(def), at, goal)?;
            }
            Term::Lambda(_) => {
                let captured = self.values_of(&node.free);
                self.making(goal, |this, to| this.closure(term, &captured, to))?
            }
            Term::Apply(..) => self.application(term, goal)?,
            Term::Pair(left, right) => self.pair(left, right, goal)?,
            Term::Let { .. } | Term::LetPair { .. } | Term::Threshold { .. } => self.elimination(term, goal)?,
            Term::Choice(_) => self.choice(term, goal)?,
            Term::Set(_) | Term::Lub(_) | Term::For { .. } => self.lub(term, goal)?,
            Term::Freeze(_) => {
                let at = self.out.register()?;
                self.gather(&self.values_of(&node.free))?;
                (at + 1..self.out.free).for_each(|at| self.out.emit(Instruction::Require { at }));
                self.call(Subject::Freeze(term), at, goal)?;
            }
            Term::Primitive(primitive, ref operands) => self.primitive(primitive, operands, goal)?,
        }
        Ok(())
    }

    fn pair(&mut self, left: TermId, right: TermId, goal: Goal) -> Assembled {
        let terms = &self.program.terms;
        if let (&Term::Const(symbol), &Term::Pair(first, second)) = (&terms[left].term, &terms[right].term)
            && self.is_tag(symbol)
            && !self.survey.reads_inputs(right)
        {
            let (symbol, left, right) = (self.out.literal(symbol), self.operand(first)?, self.operand(second)?);
            return self.simply(goal, |to| Instruction::Tagged { to, symbol, left, right });
        }
        let (left, right) = (self.operand(left)?, self.operand(right)?);
        self.simply(goal, |to| Instruction::Pair { to, left, right })
    }

    pub(super) fn is_tag(&self, constant: ConstId) -> bool {
        matches!(self.program.constants.get(constant), Constant::Symbol(_)) && self.program.is_data(constant)
    }

    /// The term's value, if it is an int that fits an instruction.
    pub(super) fn small_int(&self, term: TermId) -> Option<i32> {
        let Term::Const(constant) = self.program.terms[self.program.meant_by(term)].term else { return None };
        if let Constant::Int(n) = *self.program.constants.get(constant) { n.try_into().ok() } else { None }
    }

    fn primitive(&mut self, primitive: Primitive, operands: &[TermId], goal: Goal) -> Assembled {
        self.makes_bounds |= matches!(primitive, AtLeast | AtMost | Count);
        let (first, last) = (operands[0], operands[operands.len() - 1]);
        match primitive {
            IsPlain | IsColumn | IsCode | CanAwait | SumOfColumn | SumOfAll => {
                return self.out.refuse("an aggregate for relations");
            }
            Count => return self.count(first, goal),
            _ => {}
        }
        let a = self.operand(first)?;
        match (primitive, self.small_int(last)) {
            (Add, Some(n)) => return self.simply(goal, |to| Instruction::AddInt { to, a, n }),
            (Subtract, Some(n)) => return self.simply(goal, |to| Instruction::SubtractInt { to, a, n }),
            (Multiply, Some(n)) => return self.simply(goal, |to| Instruction::MultiplyInt { to, a, n }),
            (Divide, Some(n @ 1..)) => return self.simply(goal, |to| Instruction::DivideInt { to, a, n }),
            (Remainder, Some(n @ 1..)) => return self.simply(goal, |to| Instruction::RemainderInt { to, a, n }),
            _ => {}
        }
        let b = if operands.len() == 1 { a } else { self.operand(last)? };
        self.simply(goal, |to| match primitive {
            Add => Instruction::Add { to, a, b },
            Subtract => Instruction::Subtract { to, a, b },
            Multiply => Instruction::Multiply { to, a, b },
            _ if let Some(test) = Comparison::of(primitive) => Instruction::Test { to, test, a, b },
            _ => Instruction::Primitive { to, primitive, a, b },
        })
    }
}
