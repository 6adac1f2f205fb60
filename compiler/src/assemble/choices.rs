//! `let`, `if`, patterns, and the choice between arms of which at most one matches.

use super::bindings::Binding;
use super::{Assembled, Assembler, Goal};
use crate::constant::ConstId;
use crate::ir::{Code, Comparison, Instruction, Label, Literal, Register};
use crate::primitive::Primitive;
use crate::term::{Local, Term, TermId};
use crate::util::deeper;

impl Assembler<'_> {
    pub(super) fn local_of(&self, term: TermId) -> Option<Local> {
        if let Term::Local(local) = self.program.terms[term].term { Some(local) } else { None }
    }

    pub(super) fn elimination(&mut self, term: TermId, goal: Goal) -> Assembled {
        match self.program.terms[term].term {
            _ if let Some((condition, [then, otherwise])) = self.conditional(term) => {
                match self.program.asked_by(term) {
                    Some(Primitive::IsCode) => return self.term(then, goal),
                    _ if self.program.is_aggregate(term) => return self.term(otherwise, goal),
                    _ => {}
                }
                let (other, end) = (self.out.label(), self.out.label());
                self.condition(condition, other)?;
                self.arm(then, goal, end)?;
                self.out.place(other);
                self.term(otherwise, goal)?;
                self.out.place(end);
                Ok(())
            }
            Term::Let { local, value, body } => {
                let value = self.binding(value)?;
                self.scope.variables.insert(local, value);
                self.term(body, goal)
            }
            Term::Threshold { symbol: ConstId::TRUE, value, body } if self.is_boolean(value) => {
                self.condition(value, Code::FAIL)?;
                self.term(body, goal)
            }
            Term::LetPair { value, .. } | Term::Threshold { value, .. } if self.local_of(value).is_some() => {
                self.arms(&[term], None, goal)
            }
            Term::LetPair { value, .. } | Term::Threshold { value, .. } => {
                let is_new = self.register_of(value).is_none();
                let register = self.operand(value)?;
                self.scope.hoisted.extend(is_new.then_some((value, register)));
                self.arms(&[term], None, goal)?;
                self.scope.hoisted.retain(|&other, _| !is_new || other != value);
                Ok(())
            }
            _ => unreachable!("the term is an elimination"),
        }
    }

    fn is_boolean(&self, term: TermId) -> bool {
        use Primitive::{Condition, Equal, HasField, IsPair, Reaches};
        matches!(self.program.terms[term].term, Term::Primitive(Condition | Equal | HasField | IsPair | Reaches, _))
    }

    /// The parts of an `if`.
    pub(super) fn conditional(&self, term: TermId) -> Option<(TermId, [TermId; 2])> {
        let terms = &self.program.terms;
        let Term::Let { local, value, body } = terms[term].term else { return None };
        let Term::Choice(ref arms) = terms[body].term else { return None };
        let branch = |arm: TermId, wanted: ConstId| match terms[arm].term {
            Term::Threshold { symbol, value, body } if symbol == wanted && self.local_of(value) == Some(local) => {
                (!terms[body].free.contains(&local)).then_some(body)
            }
            _ => None,
        };
        let [then, otherwise] = arms[..].try_into().ok().filter(|_| self.is_boolean(value))?;
        Some((value, [branch(then, ConstId::TRUE)?, branch(otherwise, ConstId::FALSE)?]))
    }

    /// Goes on if the term is `true`, and to `otherwise` if it is `false`. `checked` says so with a warning.
    fn condition(&mut self, checked: TermId, otherwise: Label) -> Assembled {
        let (terms, outer) = (&self.program.terms, (self.out.span, self.out.free));
        let term = match terms[checked].term {
            Term::Primitive(Primitive::Condition, ref operands) if self.register_of(checked).is_none() => operands[0],
            _ => checked,
        };
        self.out.span = terms[term].span;
        match terms[term].term {
            Term::Const(ConstId::TRUE) => {}
            Term::Const(ConstId::FALSE) => self.out.emit(Instruction::Jump { to: otherwise }),
            Term::Primitive(primitive, ref operands)
                if let Some(test) = Comparison::of(primitive).filter(|_| !self.survey.reads_inputs(term)) =>
            {
                let a = self.operand(operands[0])?;
                let comparison = match self.small_int(operands[1]) {
                    Some(n) => Instruction::CompareInt { test, a, n, otherwise },
                    None => Instruction::Compare { test, a, b: self.operand(operands[1])?, otherwise },
                };
                self.out.emit(comparison);
            }
            // `a && b`
            _ if let Some((first, [second, no])) =
                self.conditional(term).filter(|_| !self.survey.reads_inputs(term))
                && let Term::Const(ConstId::FALSE) = terms[no].term =>
            {
                deeper(|| self.condition(first, otherwise))?;
                deeper(|| self.condition(second, otherwise))?;
            }
            _ => {
                let condition = self.operand(term)?;
                self.out.emit(Instruction::If { condition, otherwise });
            }
        }
        (self.out.span, self.out.free) = outer;
        Ok(())
    }

    /// A branch that others follow.
    fn arm(&mut self, body: TermId, goal: Goal, end: Label) -> Assembled {
        self.term(body, goal)?;
        if let Goal::Into(_) = goal {
            self.out.emit(Instruction::Jump { to: end });
        }
        Ok(())
    }

    pub(super) fn choice(&mut self, term: TermId, goal: Goal) -> Assembled {
        let terms = &self.program.terms;
        let Term::Choice(ref all) = terms[term].term else { unreachable!("the term is a choice") };
        // An `else` arm waits for the subject to be data, so it cannot apply while another arm is undecided.
        let is_else = |arm: TermId| matches!(terms[arm].term, Term::Let { value, .. } if matches!(terms[value].term, Term::Primitive(Primitive::Datum, _)));
        let (arms, otherwise) = match all[..] {
            [others, last] if is_else(last) => match terms[others].term {
                Term::Choice(ref arms) => (&arms[..], Some(last)),
                _ => (&all[..1], Some(last)),
            },
            _ => (&all[..], None),
        };
        if arms.iter().all(|&arm| self.has_plain_pattern(arm)) {
            return self.arms(arms, otherwise, goal);
        }
        self.gathering(false, goal, |this, lub| this.sides(all, Goal::Give(lub)))
    }

    /// Whether the arm starts with tests of variables, and those are all of its pattern.
    pub(super) fn has_plain_pattern(&self, mut arm: TermId) -> bool {
        let (terms, mut has_tests) = (&self.program.terms, false);
        while let Term::Let { value, body, .. }
        | Term::LetPair { value, body, .. }
        | Term::Threshold { value, body, .. } = terms[arm].term
        {
            match terms[value].term {
                Term::Local(_) => has_tests |= !matches!(terms[arm].term, Term::Let { .. }),
                // A repeated name, or a field of a record.
                Term::Primitive(Primitive::Equal, _) if matches!(terms[arm].term, Term::Threshold { .. }) => {
                    return false;
                }
                Term::Apply(_, field) if matches!(terms[field].term, Term::Const(symbol) if self.is_field(symbol)) => {
                    return false;
                }
                _ => break,
            }
            arm = body;
        }
        has_tests
    }

    fn is_field(&self, constant: ConstId) -> bool {
        matches!(self.program.constants.get(constant), crate::constant::Constant::Symbol(_))
    }

    /// Takes the first arm whose tests all pass.
    pub(super) fn arms(&mut self, arms: &[TermId], otherwise: Option<TermId>, goal: Goal) -> Assembled {
        let (retry, end, free) = (self.out.here(), self.out.label(), self.out.free);
        for &arm in arms {
            let next = self.out.label();
            let body = self.tests(arm, next)?;
            self.arm(body, goal, end)?;
            self.out.place(next);
            self.out.free = free;
        }
        self.out.emit(Instruction::Undecided { retry });
        match otherwise {
            Some(arm) => self.term(arm, goal)?,
            None => self.out.emit(Instruction::Fail),
        }
        self.out.place(end);
        Ok(())
    }

    /// Takes the `rest` of a tagged value, or its two parts at once where the body wants no more than those.
    fn untag(
        &mut self,
        (to, rest): (Register, Local),
        from: Register,
        symbol: Literal,
        body: TermId,
        otherwise: Label,
    ) -> Assembled<TermId> {
        let terms = &self.program.terms;
        if let Term::LetPair { left, right, value, body } = terms[body].term
            && self.local_of(value) == Some(rest)
            && !terms[body].free.contains(&rest)
        {
            self.scope
                .variables
                .extend([(left, Binding::Register(to)), (right, Binding::Register(self.out.register()?))]);
            self.out.emit(Instruction::UntagPair { to, from, symbol, otherwise });
            return Ok(body);
        }
        self.out.emit(Instruction::Untag { to, from, symbol, otherwise });
        Ok(body)
    }

    fn at_hand(&self, term: TermId) -> Option<Binding> {
        self.local_of(term)
            .map(|local| self.scope.variables[&local].clone())
            .or(self.register_of(term).map(Binding::Register))
    }

    /// Writes the eliminations at the start of the term that need no evaluation, and gives the rest.
    fn tests(&mut self, mut term: TermId, otherwise: Label) -> Assembled<TermId> {
        let terms = &self.program.terms;
        loop {
            term = match terms[term].term {
                Term::Let { local, value, body } if let Some(value) = self.at_hand(value) => {
                    self.scope.variables.insert(local, value);
                    body
                }
                Term::Threshold { symbol, value, body } if let Some(value) = self.at_hand(value) => {
                    let (from, literal) = (self.place(&value)?, self.out.literal(symbol));
                    self.out.emit(Instruction::Reaches { from, literal, otherwise });
                    body
                }
                Term::LetPair { left, right, value, body } if let Some(Binding::Pair(parts)) = self.at_hand(value) => {
                    self.scope.variables.extend([left, right].into_iter().zip(parts.iter().cloned()));
                    body
                }
                Term::LetPair { left, right, value, body } if let Some(value) = self.at_hand(value) => {
                    let (from, to) = (self.place(&value)?, self.out.register()?);
                    self.scope.variables.insert(right, Binding::Register(to));
                    match terms[body].term {
                        Term::Threshold { symbol, value, body }
                            if self.local_of(value) == Some(left)
                                && self.is_tag(symbol)
                                && !terms[body].free.contains(&left) =>
                        {
                            let symbol = self.out.literal(symbol);
                            self.untag((to, right), from, symbol, body, otherwise)?
                        }
                        _ => {
                            let first = self.out.register()?;
                            self.scope.variables.insert(left, Binding::Register(first));
                            self.out.emit(Instruction::Split { left: first, right: to, from, otherwise });
                            body
                        }
                    }
                }
                _ => return Ok(term),
            }
        }
    }
}
