//! Applications. Arguments go to a function together wherever nobody could tell that from one at a time.

use super::procedures::Subject;
use super::{Assembled, Assembler, Goal, JOINS};
use crate::infer::Outline;
use crate::ir::{Instruction, Register};
use crate::primitive::Primitive;
use crate::term::{Term, TermId};

impl Assembler<'_> {
    /// The function and the arguments of `f a b ..`, each argument with the application that takes it.
    pub(super) fn spine(&self, mut term: TermId) -> (TermId, Vec<(TermId, TermId)>) {
        let mut arguments = Vec::new();
        while let Term::Apply(function, argument) = self.program.terms[term].term
            && !self.scope.hoisted.contains_key(&term)
        {
            arguments.push((argument, term));
            term = function;
        }
        arguments.reverse();
        (term, arguments)
    }

    /// The lambda whose closure the term is sure to give.
    pub(super) fn known_lambda(&self, term: TermId) -> Option<TermId> {
        let term = self.program.meant_by(term);
        let lambda = match self.program.terms[term].term {
            Term::Lambda(_) => Some(term),
            Term::Local(local) => self.survey.lambda_of(local),
            _ => None,
        };
        lambda.filter(|&lambda| self.program.fields(lambda).is_none())
    }

    /// Whether evaluating the term is sure to give a value, and to do nothing else.
    pub(super) fn is_inert(&self, term: TermId) -> bool {
        matches!(
            self.program.terms[self.program.meant_by(term)].term,
            Term::Lambda(_) | Term::Const(_) | Term::Local(_)
        )
    }

    /// Calls with the registers from `at` on, which are the last in use.
    pub(super) fn call(&mut self, subject: Subject, at: Register, goal: Goal) -> Assembled {
        let procedure = self.procedure(subject);
        if goal == Goal::Return {
            (at..self.out.free).try_for_each(|from| self.deliver(from, Goal::Into(from - at)))?;
            self.out.emit(Instruction::TailCall { procedure });
            return Ok(());
        }
        self.out.emit(Instruction::Call { procedure, at });
        self.out.free = at + 1;
        self.deliver(at, goal)
    }

    /// The same, for a chain of so many lambdas.
    pub(super) fn call_chain(
        &mut self,
        (lambda, count): (TermId, usize),
        application: TermId,
        at: Register,
        goal: Goal,
    ) -> Assembled {
        match goal {
            Goal::Give(lub) if self.passes_set_upward(application) => self.side(Subject::Side(lambda, count), at, lub),
            _ => self.call(Subject::Lambdas(lambda, count), at, goal),
        }
    }

    pub(super) fn needs_closure(&self, lambda: TermId) -> bool {
        self.chain(lambda)[0].itself.is_some() || !self.program.terms[lambda].free.is_empty()
    }

    /// The register for a function, in which its result lands.
    pub(super) fn landing(&mut self, goal: Goal) -> Assembled<Register> {
        match goal {
            Goal::Into(to) if to + 1 == self.out.free => Ok(to),
            _ => self.out.register(),
        }
    }

    pub(super) fn application(&mut self, term: TermId, goal: Goal) -> Assembled {
        let (function, arguments) = self.spine(term);
        if let Some(function) = self.function(function).filter(|function| self.gains_from_bindings(function, goal)) {
            return self.expand(function, term, Some(goal)).map(drop);
        }
        let lambda = self.function(function).map(|function| function.lambda).or_else(|| self.known_lambda(function));
        let Some((lambda, count)) =
            lambda.map(|lambda| (lambda, self.chain(lambda).len())).filter(|&(_, count)| count <= arguments.len())
        else {
            let at = self.landing(goal)?;
            self.term(function, Goal::Into(at))?;
            return self.apply_in_turn(at, &arguments, goal);
        };
        let (closure, (group, rest)) = (self.needs_closure(lambda).then_some(function), arguments.split_at(count));
        if goal == Goal::Return && rest.is_empty() {
            let values = closure.into_iter().chain(group.iter().map(|&(argument, _)| argument));
            self.replace_registers(u8::from(closure.is_none()), &Vec::from_iter(values))?;
            let procedure = self.procedure(Subject::Lambdas(lambda, count));
            self.out.emit(Instruction::TailCall { procedure });
            return Ok(());
        }
        let at = self.landing(goal)?;
        closure.into_iter().try_for_each(|function| self.term(function, Goal::Into(at)))?;
        self.arguments(group)?;
        self.call_chain((lambda, count), term, at, if rest.is_empty() { goal } else { Goal::Into(at) })?;
        self.apply_in_turn(at, rest, goal)
    }

    /// Applies whatever is at `at` to the arguments.
    pub(super) fn apply_in_turn(&mut self, at: Register, mut rest: &[(TermId, TermId)], goal: Goal) -> Assembled {
        let goal_of = |rest: &[(TermId, TermId)]| if rest.is_empty() { goal } else { Goal::Into(at) };
        while !rest.is_empty() {
            self.out.free = at + 1;
            if let Term::Const(symbol) = self.program.terms[rest[0].0].term
                && self.is_tag(symbol)
                // A tail call must stay one.
                && goal_of(&rest[1..]) != Goal::Return
            {
                self.field(at, symbol, rest[0].1)?;
                rest = &rest[1..];
                self.deliver(at, goal_of(rest))?;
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
            if self.register_of(value) == Some(to)
                || writes_last && later.all(|local| !self.scope.variables[local].uses(to))
            {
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
        // Each call from a rule would go the whole way alone. Rules can tell whether sharing is better.
        if self.gives_elements
            && procedure.index() <= self.current.number
            && matches!(self.subjects[self.current.number], Subject::Side(..))
        {
            return self.out.refuse(JOINS);
        }
        self.out.emit(Instruction::Visit { procedure, at, to, lub });
        self.out.emit(Instruction::Continue { procedure, at, count: self.out.free - at });
        Ok(())
    }

    pub(super) fn arguments(&mut self, arguments: &[(TermId, TermId)]) -> Assembled {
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
        self.deliver(at, goal)
    }
}
