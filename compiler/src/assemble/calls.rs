//! Applications. Arguments go to a function together wherever nobody could tell that from one at a time.

use super::procedures::Subject;
use super::{Assembled, Assembler, Goal};
use crate::infer::Outline;
use crate::ir::{Instruction, Register};
use crate::primitive::Primitive;
use crate::term::{Term, TermId};

impl Assembler<'_> {
    /// The function and the arguments of `f a b ..`, each argument with the application that takes it.
    pub(super) fn spine(&self, mut term: TermId) -> (TermId, Vec<(TermId, TermId)>) {
        let mut arguments = Vec::new();
        while let Term::Apply(function, argument) = self.program.terms[term].term
            && !self.hoisted.contains_key(&term)
        {
            arguments.push((argument, term));
            term = function;
        }
        arguments.reverse();
        (term, arguments)
    }

    /// The term itself, or the body of the definition that it names.
    pub(super) fn meant_by(&self, term: TermId) -> TermId {
        if let Term::Global(def) = self.program.terms[term].term { self.program.definitions[def].body } else { term }
    }

    /// The lambda whose closure the term is sure to give.
    pub(super) fn known_lambda(&self, term: TermId) -> Option<TermId> {
        let term = self.meant_by(term);
        let lambda = match self.program.terms[term].term {
            Term::Lambda(_) => Some(term),
            Term::Local(local) => self.survey.lambda_of(local),
            _ => None,
        };
        lambda.filter(|&lambda| self.program.fields(lambda).is_none())
    }

    /// Whether evaluating the term is sure to give a value, and to do nothing else.
    pub(super) fn is_inert(&self, term: TermId) -> bool {
        matches!(self.program.terms[self.meant_by(term)].term, Term::Lambda(_) | Term::Const(_) | Term::Local(_))
    }

    /// Calls with the registers from `at` on, which are the last in use.
    pub(super) fn call(&mut self, subject: Subject, at: Register, goal: Goal) {
        let procedure = self.procedure(subject);
        if goal == Goal::Return {
            (at..self.out.free).for_each(|from| self.deliver(from, Goal::Into(from - at)));
            return self.out.emit(Instruction::TailCall { procedure });
        }
        self.out.emit(Instruction::Call { procedure, at });
        self.deliver(at, goal);
    }

    pub(super) fn application(&mut self, term: TermId, goal: Goal) -> Assembled {
        let (function, arguments) = self.spine(term);
        let known = self.known_lambda(function).map(|lambda| (lambda, self.chain(lambda)));
        let needs_closure =
            |lambda: TermId| self.chain(lambda)[0].itself.is_some() || !self.program.terms[lambda].free.is_empty();
        let closure = known.as_ref().filter(|(lambda, _)| needs_closure(*lambda)).map(|_| function);
        if let Some((lambda, chain)) =
            known.as_ref().filter(|(_, chain)| goal == Goal::Return && chain.len() == arguments.len())
        {
            let values = closure.into_iter().chain(arguments.iter().map(|&(argument, _)| argument));
            self.replace_registers(u8::from(closure.is_none()), &Vec::from_iter(values))?;
            let procedure = self.procedure(Subject::Lambdas(*lambda, chain.len()));
            self.out.emit(Instruction::TailCall { procedure });
            return Ok(());
        }
        // The result lands where the function was.
        let at = match goal {
            Goal::Into(to) if to + 1 == self.out.free => to,
            _ => self.out.register()?,
        };
        let goal_of = |rest: &[(TermId, TermId)]| if rest.is_empty() { goal } else { Goal::Into(at) };
        let mut rest = &arguments[..];
        match known.filter(|(_, chain)| chain.len() <= rest.len()) {
            Some((lambda, chain)) => {
                if closure.is_some() {
                    self.term(function, Goal::Into(at))?;
                }
                let group;
                (group, rest) = rest.split_at(chain.len());
                self.arguments(group)?;
                match goal_of(rest) {
                    Goal::Give(lub) if self.passes_set_upward(term) => {
                        self.side(Subject::Side(lambda, chain.len()), at, lub)?
                    }
                    goal => self.call(Subject::Lambdas(lambda, chain.len()), at, goal),
                }
            }
            None => self.term(function, Goal::Into(at))?,
        }
        while !rest.is_empty() {
            self.out.free = at + 1;
            if let Term::Const(symbol) = self.program.terms[rest[0].0].term
                && self.is_tag(symbol)
                // A tail call must stay one.
                && goal_of(&rest[1..]) != Goal::Return
            {
                self.field(at, symbol, rest[0].1)?;
                rest = &rest[1..];
                self.deliver(at, goal_of(rest));
                continue;
            }
            let group;
            (group, rest) = rest.split_at(1 + rest[1..].iter().take_while(|&&(term, _)| self.is_inert(term)).count());
            self.apply(at, group, goal_of(rest))?;
        }
        Ok(())
    }

    /// Evaluates the terms into the registers from `first` on. A value goes straight there if no later one needs the old.
    fn replace_registers(&mut self, first: Register, values: &[TermId]) -> Assembled {
        let terms = &self.program.terms;
        self.out.registers((usize::from(first) + values.len()).saturating_sub(self.out.free.into()))?;
        let mut moves = Vec::new();
        for (position, (&value, to)) in values.iter().zip(first..).enumerate() {
            let mut later = values[position + 1..].iter().flat_map(|&later| terms[later].free.iter());
            let writes_last = match terms[value].term {
                Term::Primitive(primitive, _) => primitive != Primitive::Count,
                ref other => matches!(other, Term::Local(_) | Term::Const(_) | Term::Pair(..)),
            };
            if self.register_of(value) == Some(to) || writes_last && later.all(|local| self.scope[local] != to) {
                self.term(value, Goal::Into(to))?;
            } else {
                let from = self.out.register()?;
                self.term(value, Goal::Into(from))?;
                moves.push(Instruction::Move { to, from });
            }
        }
        moves.into_iter().for_each(|instruction| self.out.emit(instruction));
        Ok(())
    }

    fn passes_set_upward(&self, call: TermId) -> bool {
        self.survey.recurs(call) && matches!(self.types.outline(call), Outline::Set(_))
    }

    /// So a recursion such as `{x} \/ f next` fills one set, and not one for each call.
    fn side(&mut self, subject: Subject, at: Register, lub: Register) -> Assembled {
        let (procedure, to) = (self.procedure(subject), self.out.register()?);
        self.out.emit(Instruction::Visit { procedure, at, to, lub });
        self.out.emit(Instruction::Continue { procedure, at, count: self.out.free - at });
        Ok(())
    }

    fn arguments(&mut self, arguments: &[(TermId, TermId)]) -> Assembled {
        arguments.iter().try_for_each(|&(argument, _)| {
            let to = self.out.register()?;
            self.term(argument, Goal::Into(to))
        })
    }

    /// Applies whatever is at `at`. All arguments but the first are inert, and may be evaluated twice.
    fn apply(&mut self, at: Register, arguments: &[(TermId, TermId)], goal: Goal) -> Assembled {
        let (then, is_tail) = (self.out.label(), goal == Goal::Return);
        self.arguments(arguments)?;
        if arguments.len() > 1 {
            self.out.emit(Instruction::ApplyAll { at, count: arguments.len() as u8, is_tail, then });
        }
        self.out.free = at + 2;
        for (position, &(argument, application)) in arguments.iter().enumerate() {
            if position > 0 {
                self.term(argument, Goal::Into(at + 1))?;
            }
            self.out.span = self.program.terms[application].span;
            self.out.emit(Instruction::Apply { at, is_tail: is_tail && position + 1 == arguments.len() });
        }
        self.out.place(then);
        // A frozen record gives its field without a call, so even a tail call may come back.
        self.deliver(at, goal);
        Ok(())
    }
}
