//! The procedures: one for each lambda, chain of lambdas, definition and `freeze` that the entry leads to.

use super::bindings::{ALLOWANCE, Binding, Scope};
use super::streams::Stream;
use super::{Assembled, Assembler, Goal, JOINS};
use crate::infer::Outline;
use crate::ir::{Instruction, Label, Procedure, ProcedureId, Register};
use crate::term::{DefId, Lambda, Local, Term, TermId};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Subject {
    ApplyEach,
    /// A lambda, and how many of the lambdas that start there get their arguments at once.
    Lambdas(TermId, usize),
    /// The same, as a side of the lub that calls it.
    Side(TermId, usize),
    /// The same, joined with `botv`.
    Stream(TermId, usize),
    Record(TermId),
    /// A field of a record.
    Thunk(TermId),
    Definition(DefId),
    /// Its parameters are its free variables.
    Freeze(TermId),
}

/// The procedure that is being written.
pub struct Current {
    pub number: usize,
    /// Whether it is the entry or a definition, other than the one that each `freeze` of an input gets.
    pub runs_once: bool,
    /// How many more terms it may gain from functions that are written in place.
    pub allowance: u32,
    /// If it is a recursion on sets, the lub that is its result has an accumulator and an `Unpark`.
    pub is_set_recursion: bool,
    pub own: Option<(Register, Label)>,
    /// Where its body starts if that recurs, and its loop if it is a stream.
    pub body_start: Option<Label>,
    pub loop_start: Option<Label>,
    pub stream: Option<Stream>,
}

impl Current {
    pub fn new(number: usize, runs_once: bool) -> Current {
        Current {
            number,
            runs_once,
            allowance: ALLOWANCE,
            is_set_recursion: false,
            own: None,
            body_start: None,
            loop_start: None,
            stream: None,
        }
    }
}

impl<'a> Assembler<'a> {
    pub(super) fn procedure(&mut self, subject: Subject) -> ProcedureId {
        ProcedureId::new(self.subjects.insert_full(subject).0)
    }

    /// The lambdas that start at the term, with nothing between them.
    pub(super) fn chain(&self, term: TermId) -> Vec<&'a Lambda> {
        let program = self.program;
        let lambda =
            |term: TermId| if let Term::Lambda(lambda) = &program.terms[term].term { Some(lambda) } else { None };
        let inner =
            |outer: &&Lambda| lambda(outer.body).filter(|inner| inner.itself.is_none() && inner.fields.is_none());
        std::iter::successors(lambda(term), inner).collect()
    }

    pub(super) fn closure(&mut self, lambda: TermId, captured: &[Binding], to: Register) -> Assembled {
        if let Some(fields) = self.program.fields(lambda) {
            let variables = self.program.terms[lambda].free.iter().copied().zip(captured.iter().cloned()).collect();
            let outer = std::mem::replace(&mut self.scope, Scope { variables, ..Scope::default() });
            self.record(lambda, &fields, to)?;
            self.scope = outer;
            return Ok(());
        }
        let (procedure, from) = (self.procedure(Subject::Lambdas(lambda, 1)), self.gather(captured)?);
        self.out.emit(Instruction::Closure { to, procedure, from });
        Ok(())
    }

    /// Writes each procedure that has been named, and those that they name.
    pub(super) fn procedures(&mut self) -> Assembled {
        let mut done = 0;
        while let Some(&subject) = self.subjects.get_index(done) {
            let runs_once = matches!(subject, Subject::Definition(def) if self.frozen_input(self.program.definitions[def].body).is_none());
            (self.scope, self.current, self.out.free) = (Scope::default(), Current::new(done, runs_once), 1);
            let start = self.out.position();
            let mut procedure = match subject {
                Subject::ApplyEach => self.apply_each()?,
                Subject::Lambdas(term, count) | Subject::Stream(term, count) => self.lambdas(term, count, false)?,
                Subject::Side(term, count) => self.lambdas(term, count, true)?,
                Subject::Record(term) => self.selector(term)?,
                Subject::Thunk(term) => self.thunk(term)?,
                Subject::Definition(def) => {
                    self.body(self.program.definitions[def].body, Goal::Return)?;
                    Procedure { is_memoized: true, ..Procedure::default() }
                }
                Subject::Freeze(term) => self.freezing(term)?,
            };
            (procedure.start, procedure.memoized_start) = (start, start);
            if !procedure.is_side {
                procedure.memoized_start = self.out.position();
                self.memoizing(ProcedureId::new(done), procedure.arity)?;
            }
            self.out.add(procedure);
            done += 1;
        }
        Ok(())
    }

    fn parameters(&mut self, locals: impl IntoIterator<Item = Local>) -> Assembled<u8> {
        let first = self.out.free;
        for local in locals {
            self.scope.variables.insert(local, Binding::Register(self.out.register()?));
        }
        Ok(self.out.free - first)
    }

    /// Copies the term's free variables from the closure into the next registers, and tells how many they are.
    pub(super) fn captures(&mut self, term: TermId) -> Assembled<u8> {
        let (program, first) = (self.program, self.out.free);
        let captures = self.parameters(program.terms[term].free.iter().copied())?;
        let free = std::mem::replace(&mut self.out.free, first);
        (0..captures).for_each(|position| self.out.emit(Instruction::Captured { to: first + position, position }));
        self.out.free = free;
        Ok(captures)
    }

    /// Tells whether the body is a recursion in a lattice.
    pub(super) fn body(&mut self, body: TermId, goal: Goal) -> Assembled<bool> {
        let is_lattice = self.survey.recurs(body) && self.is_lattice(body);
        let has_joins = || self.program.subterms(body).any(|node| matches!(node.term, Term::For { .. }));
        // The machine keeps an element beside one with a tighter bound, so it would go round a cycle for ever.
        let drops_elements = || matches!(self.types.outline(body), Outline::Set(element) if element.has_bound());
        if is_lattice && (!self.takes_lattices || !self.is_required && drops_elements()) && has_joins() {
            return self.out.refuse(JOINS);
        }
        self.term(body, goal)?;
        Ok(is_lattice)
    }

    fn lambdas(&mut self, term: TermId, count: usize, is_side: bool) -> Assembled<Procedure> {
        let (chain, node) = (self.chain(term), &self.program.terms[term]);
        self.out.span = node.span;
        self.has_ordered_fields |= chain[0].fields.is_some();
        self.scope.variables.extend(chain[0].itself.map(|itself| (itself, Binding::Register(0))));
        let arity = self.parameters(chain[..count].iter().map(|lambda| lambda.param))?;
        let (body, uncurried) =
            (chain[count - 1].body, (count < chain.len()).then(|| self.procedure(Subject::Lambdas(term, chain.len()))));
        self.current.is_set_recursion =
            !is_side && self.survey.recurs(body) && matches!(self.types.outline(body), Outline::Set(_));
        let lub = is_side.then(|| self.out.register()).transpose()?;
        let arity = arity + u8::from(is_side);
        let captures = self.captures(term)?;
        if let Some(lub) = lub {
            self.body(body, Goal::Give(lub))?;
            return Ok(Procedure { arity, captures, is_side, ..Procedure::default() });
        }
        self.current.body_start = self.survey.recurs(body).then(|| self.out.position());
        let mut is_memoized = false;
        let mut write = |this: &mut Self, goal: Goal| this.body(body, goal).map(|is_lattice| is_memoized = is_lattice);
        match self.subjects[self.current.number] {
            Subject::Stream(..) => self.stream(write)?,
            _ => write(self, Goal::Return)?,
        }
        Ok(Procedure {
            arity,
            captures,
            is_memoized,
            uncurried,
            loop_start: self.current.loop_start,
            ..Procedure::default()
        })
    }

    fn freezing(&mut self, term: TermId) -> Assembled<Procedure> {
        let (program, node) = (self.program, &self.program.terms[term]);
        let Term::Freeze(inner) = node.term else { unreachable!("the subject is a freeze") };
        self.out.span = node.span;
        self.freezes_functions = self.freezes_functions.or(self.types.may_hold_functions(inner).then_some(node.span));
        let arity = self.parameters(node.free.iter().copied())?;
        let from = self.operand(inner)?;
        self.out.emit(Instruction::Freeze { to: from, from });
        self.out.emit(Instruction::Return { from });
        let is_around = |span: crate::source::Span| (span.file, span.start) <= (node.span.file, node.span.start);
        let owners = program.definitions.iter().filter(|owner| !owner.anonymous && is_around(owner.span));
        Ok(Procedure {
            arity,
            // A call can be seen to wait for itself only if it finds itself.
            is_memoized: program.recursion.recursive[term.index()],
            name: owners.max_by_key(|owner| owner.span).map(|owner| owner.name.clone()).unwrap_or_default(),
            parameters: node.free.iter().map(|local| program.names.get(local).cloned().unwrap_or_default()).collect(),
            ..Procedure::default()
        })
    }

    /// `for f in functions -> f x`
    fn apply_each(&mut self) -> Assembled<Procedure> {
        let argument = self.out.register()?;
        self.gathering(false, Goal::Return, |this, lub| {
            let (set, zero) = (this.out.copies(&[0, 0])?, this.out.literal(crate::constant::ConstId::ZERO));
            this.out.emit(Instruction::Load { to: set + 1, literal: zero });
            this.each(set, lub, |this, function| {
                let at = this.out.copies(&[function, argument])?;
                this.out.emit(Instruction::Apply { at, is_tail: false });
                this.deliver(at, Goal::Give(lub))
            })
        })?;
        Ok(Procedure { arity: 1, captures: 1, ..Procedure::default() })
    }

    /// A memoized call is a lub of one side, whose value later calls find.
    fn memoizing(&mut self, procedure: ProcedureId, arity: u8) -> Assembled {
        self.out.free = 1 + arity;
        let (lub, known) = (self.out.register()?, self.out.label());
        self.out.emit(Instruction::Recall { procedure, lub, known });
        self.out.emit(Instruction::Try { lub, then: known });
        let at = self.out.copies(&Vec::from_iter(0..=arity))?;
        self.out.emit(Instruction::Enter { procedure, at });
        self.out.emit(Instruction::Give { lub, from: at });
        self.out.free = at;
        self.out.place(known);
        self.out.emit(Instruction::Close { lub });
        self.out.emit(Instruction::Return { from: lub });
        Ok(())
    }
}
