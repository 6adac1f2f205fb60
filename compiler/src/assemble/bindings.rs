//! What is known of a variable's value. A pair or a function is made only where a register must hold it, so small functions
//! can be written in place of their calls, even those that are passed as arguments.

use super::procedures::Subject;
use super::{Assembled, Assembler, Goal};
use crate::constant::ConstId;
use crate::ir::{Instruction, Register};
use crate::primitive::Primitive;
use crate::term::{Local, Node, Term, TermId};
use crate::util::deeper;
use hashbrown::HashMap;
use std::rc::Rc;

/// A binding with more parts is made at once. Each use would make it anew.
const MAX_PARTS: usize = 48;
/// The largest body, in terms, that is written in place.
const MAX_EXPANDED_SIZE: u32 = 120;
/// The terms that one procedure may gain in that way, and the registers that it may have in use for another.
pub const ALLOWANCE: u32 = 3000;
const MAX_REGISTERS: Register = 128;

#[derive(Clone)]
pub enum Binding {
    Register(Register),
    Pair(Rc<[Binding; 2]>),
    Function(Rc<Function>),
}

/// A chain of lambdas, with fewer arguments than it takes.
#[derive(Clone)]
pub struct Function {
    pub lambda: TermId,
    /// Where its closure is, if that has been made. Otherwise it has the values of its free variables.
    pub closure: Option<Register>,
    pub captured: Vec<Binding>,
    pub arguments: Vec<Binding>,
}

/// Where the term at hand has its variables, and the terms that have been evaluated already.
#[derive(Default)]
pub struct Scope {
    pub variables: HashMap<Local, Binding>,
    pub hoisted: HashMap<TermId, Register>,
}

impl Binding {
    pub fn register(&self) -> Option<Register> {
        match self {
            Binding::Register(register) => Some(*register),
            Binding::Function(function) if function.arguments.is_empty() => function.closure,
            _ => None,
        }
    }

    fn parts(&self) -> impl Iterator<Item = &Binding> {
        let (first, second): (&[Binding], &[Binding]) = match self {
            Binding::Register(_) => (&[], &[]),
            Binding::Pair(parts) => (&parts[..], &[]),
            Binding::Function(function) => (&function.captured, &function.arguments),
        };
        first.iter().chain(second)
    }

    fn size(&self) -> usize {
        1 + self.parts().map(Binding::size).sum::<usize>()
    }

    pub fn uses(&self, register: Register) -> bool {
        let own = if let Binding::Function(function) = self { function.closure } else { self.register() };
        own == Some(register) || self.parts().any(|part| part.uses(register))
    }
}

impl Assembler<'_> {
    /// Evaluates the term. The registers that the binding uses stay in use.
    pub(super) fn binding(&mut self, term: TermId) -> Assembled<Binding> {
        let node = &self.program.terms[term];
        let outer = std::mem::replace(&mut self.out.span, node.span);
        let binding = deeper(|| match node.term {
            _ if self.is_hoisted(term) => self.operand(term).map(Binding::Register),
            _ if let Some(function) = self.function(term) => Ok(Binding::Function(Rc::new(function))),
            Term::Local(local) => Ok(self.scope.variables[&local].clone()),
            Term::Pair(left, right) if self.expands && !self.is_tagged(left) => {
                Ok(Binding::Pair(Rc::new([self.binding(left)?, self.binding(right)?])))
            }
            Term::Apply(..) if let Some(function) = self.function(self.spine(term).0) => {
                Ok(self.expand(function, term, None)?.expect("without a goal there is a binding"))
            }
            Term::Let { local, value, body } if self.expands && self.conditional(term).is_none() => {
                let value = self.binding(value)?;
                self.scope.variables.insert(local, value);
                self.binding(body)
            }
            _ => self.operand(term).map(Binding::Register),
        })?;
        self.out.span = outer;
        self.bounded(binding)
    }

    pub(super) fn bounded(&mut self, binding: Binding) -> Assembled<Binding> {
        if binding.size() > MAX_PARTS { self.place(&binding).map(Binding::Register) } else { Ok(binding) }
    }

    fn is_hoisted(&self, term: TermId) -> bool {
        self.scope.hoisted.contains_key(&term) || self.given(term).is_some()
    }

    fn is_tagged(&self, first: TermId) -> bool {
        matches!(self.program.terms[first].term, Term::Const(symbol) if self.is_tag(symbol))
    }

    /// The function that the term is known to be, without any evaluation.
    pub(super) fn function(&self, term: TermId) -> Option<Function> {
        let node = &self.program.terms[term];
        match node.term {
            _ if !self.expands => None,
            Term::Local(local) if let Binding::Function(function) = &self.scope.variables[&local] => {
                Some(Function::clone(function))
            }
            Term::Lambda(_) if !self.is_small_function(term) => None,
            _ => {
                let (lambda, closure) = (self.known_lambda(term)?, self.register_of(term));
                let captured =
                    node.free.iter().filter(|_| closure.is_none()).map(|local| self.scope.variables[local].clone());
                Some(Function { lambda, closure, captured: captured.collect(), arguments: Vec::new() })
            }
        }
    }

    /// A recursion keeps its calls, since they are where it is memoized and takes its steps.
    fn is_small_function(&self, lambda: TermId) -> bool {
        let chain = self.chain(lambda);
        let body = chain[chain.len() - 1].body;
        chain[0].itself.is_none() && self.program.terms[body].size <= MAX_EXPANDED_SIZE && !self.survey.recurs(body)
    }

    /// A loop may be long, and its call may come again. That is worth a table, unless it would have to call a function.
    /// And while a recursion runs, its caller's registers must not hold on to its arguments, which may be endless lists.
    fn is_worth_expanding(&self, function: &Function, body: TermId, goal: Option<Goal>) -> bool {
        let terms = &self.program.terms;
        let is_loop = |node: &Node| matches!(node.term, Term::For { set, .. } if !matches!(terms[set].term, Term::Primitive(Primitive::Chars, _)));
        let takes_function = function.arguments.iter().any(|argument| matches!(argument, Binding::Function(_)));
        function.closure.is_none()
            && self.is_small_function(function.lambda)
            && (matches!(goal, Some(Goal::Return | Goal::Feed(_))) || !self.survey.may_run_long(body))
            && terms[body].size <= self.current.allowance
            && self.out.free < MAX_REGISTERS
            && (takes_function || !self.program.subterms(body).any(is_loop))
    }

    /// Whether an application of the function is better written by [`expand`](Self::expand).
    pub(super) fn gains_from_bindings(&self, function: &Function, goal: Goal) -> bool {
        !function.arguments.is_empty()
            || function.closure.is_none() && self.is_small_function(function.lambda)
            || matches!(goal, Goal::Feed(_))
    }

    /// Writes an application of a known function. Without a goal it gives the result.
    pub(super) fn expand(
        &mut self,
        mut function: Function,
        application: TermId,
        goal: Option<Goal>,
    ) -> Assembled<Option<Binding>> {
        let arguments = self.spine(application).1;
        let (mut rest, first) = (&arguments[..], self.out.free);
        let result = loop {
            let (chain, group);
            chain = self.chain(function.lambda);
            (group, rest) = rest.split_at(rest.len().min(chain.len() - function.arguments.len()));
            for &(argument, _) in group {
                function.arguments.push(self.binding(argument)?);
            }
            if function.arguments.len() < chain.len() {
                break Binding::Function(Rc::new(function));
            }
            let (body, last_goal) = (chain[chain.len() - 1].body, goal.filter(|_| rest.is_empty()));
            let result = match last_goal {
                _ if self.is_worth_expanding(&function, body, last_goal) => {
                    self.in_place(&function, body, last_goal)?
                }
                Some(goal) => self.call_known(&function, (application, first), goal).map(|()| None)?,
                None => {
                    let to = self.out.register()?;
                    self.call_known(&function, (application, first), Goal::Into(to))?;
                    self.out.free = to + 1;
                    Some(Binding::Register(to))
                }
            };
            match result {
                None => return Ok(None),
                Some(result) if rest.is_empty() => break result,
                Some(Binding::Function(next)) => function = Function::clone(&next),
                Some(other) => {
                    let at = self.gather(&[other])?;
                    self.apply_in_turn(at, rest, goal.unwrap_or(Goal::Into(at)))?;
                    self.out.free = at + 1;
                    return Ok(goal.is_none().then_some(Binding::Register(at)));
                }
            }
        };
        goal.map_or(Ok(Some(result.clone())), |goal| self.put(&result, goal).map(|()| None))
    }

    fn in_place(&mut self, function: &Function, body: TermId, goal: Option<Goal>) -> Assembled<Option<Binding>> {
        let free = self.program.terms[function.lambda].free.iter().copied().zip(&function.captured);
        let parameters = self.chain(function.lambda).into_iter().map(|lambda| lambda.param).zip(&function.arguments);
        let variables = free.chain(parameters).map(|(local, value)| (local, value.clone())).collect();
        let outer = (
            std::mem::replace(&mut self.scope, Scope { variables, ..Scope::default() }),
            std::mem::take(&mut self.current.runs_once),
        );
        // Even an empty body counts, so that a function which is applied to itself comes to an end.
        self.current.allowance = self.current.allowance.saturating_sub(self.program.terms[body].size + 8);
        let result = match goal {
            Some(goal) => self.term(body, goal).map(|()| None),
            None => self.binding(body).map(Some),
        };
        (self.scope, self.current.runs_once) = outer;
        result
    }

    /// Calls a function that has all its arguments. The registers from `first` on are in use for those alone.
    fn call_known(&mut self, function: &Function, (application, first): (TermId, Register), goal: Goal) -> Assembled {
        let count = function.arguments.len();
        let has_own_arguments =
            function.arguments.iter().zip(1..).all(|(argument, own)| argument.register() == Some(own));
        let is_own_closure = function.closure.map_or(function.captured.is_empty(), |closure| closure == 0);
        if let (Some((lub, unpark)), Goal::Feed(feed)) = (self.current.own, goal)
            && self.feeds[feed].lub == lub
            && self.subjects[self.current.number] == Subject::Lambdas(function.lambda, count)
            && has_own_arguments
            && is_own_closure
        {
            return self.feed_own_elements(feed, unpark);
        }
        let at = self.landing(goal)?;
        if self.needs_closure(function.lambda) {
            self.put(
                &Binding::Function(Rc::new(Function { arguments: Vec::new(), ..function.clone() })),
                Goal::Into(at),
            )?;
        }
        self.gather(&function.arguments)?;
        for spent in (first..at).filter(|&register| {
            goal != Goal::Return && function.arguments.iter().any(|argument| argument.uses(register))
        }) {
            self.load(ConstId::UNIT, Goal::Into(spent))?;
        }
        self.call_chain((function.lambda, count), application, at, goal)
    }

    /// A register with the value. It may be the binding's own.
    pub(super) fn place(&mut self, binding: &Binding) -> Assembled<Register> {
        binding.register().map_or_else(|| self.gather(std::slice::from_ref(binding)), Ok)
    }

    /// Puts the values into new registers in a row, and gives the first.
    pub(super) fn gather(&mut self, bindings: &[Binding]) -> Assembled<Register> {
        let first = self.out.free;
        for binding in bindings {
            let to = self.out.register()?;
            self.put(binding, Goal::Into(to))?;
        }
        Ok(first)
    }

    pub(super) fn values_of(&self, variables: &[Local]) -> Vec<Binding> {
        variables.iter().map(|local| self.scope.variables[local].clone()).collect()
    }

    /// Delivers the value. The goal's register is written last.
    pub(super) fn put(&mut self, binding: &Binding, goal: Goal) -> Assembled {
        let free = self.out.free;
        match binding {
            _ if let Some(from) = binding.register() => self.deliver(from, goal)?,
            Binding::Register(_) => unreachable!("it has a register"),
            Binding::Pair(parts) => {
                let (left, right) = (self.place(&parts[0])?, self.place(&parts[1])?);
                self.simply(goal, |to| Instruction::Pair { to, left, right })?
            }
            Binding::Function(function) => {
                let at = self.out.register()?;
                match function.closure {
                    Some(from) => self.out.emit(Instruction::Move { to: at, from }),
                    None => self.closure(function.lambda, &function.captured, at)?,
                }
                for argument in &function.arguments {
                    self.out.free = at + 1;
                    self.gather(std::slice::from_ref(argument))?;
                    self.out.emit(Instruction::Apply { at, is_tail: false });
                }
                self.deliver(at, goal)?
            }
        }
        self.out.free = free;
        Ok(())
    }
}
