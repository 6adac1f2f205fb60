//! Rewrites patterns, and the functions and `case`s made of them, into pair eliminations and threshold queries.

use super::desugar::Desugarer;
use super::written::{Arm, Form, Hidden, Match, Subject};
use super::{Lambda, Local, Signature, Term, TermId};
use crate::constant::ConstId;
use crate::primitive::Primitive;
use crate::source::Span;
use crate::syntax::ast::{Clause, ExprId, Pattern, PatternId};
use crate::util::deeper;

/// What a name in a pattern does when it is already a local variable.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rebinding {
    Shadows,
    Compares,
}

/// One elimination, waiting for its body.
enum Step {
    Let(Local, TermId),
    Pair(Local, Local, TermId),
    Threshold(ConstId, TermId),
}

/// Past this many clauses, checking each pair for overlap costs more than the lub that it would save.
const MAX_EXCLUSIVE_CLAUSES: usize = 500;

impl Desugarer<'_> {
    /// `let pattern = value in body`.
    pub fn matching(
        &mut self,
        pattern: PatternId,
        value: TermId,
        rebinding: Rebinding,
        body: impl FnOnce(&mut Self) -> TermId,
    ) -> TermId {
        let (outer, mut steps) = (self.scope.len(), Vec::new());
        self.destructure(pattern, value, if rebinding == Rebinding::Compares { 0 } else { outer }, &mut steps);
        let body = body(self);
        self.scope.truncate(outer);
        steps.into_iter().rfold(body, |body, (step, span)| self.eliminating(step, body, span))
    }

    fn eliminating(&mut self, step: Step, body: TermId, span: Span) -> TermId {
        let term = match step {
            Step::Let(local, value) => Term::Let { local, value, body },
            Step::Pair(left, right, value) => Term::LetPair { left, right, value, body },
            Step::Threshold(symbol, value) => Term::Threshold { symbol, value, body },
        };
        self.add(term, span)
    }

    /// The `else` arm: its body, once the subject is data and none of the other arms matches it.
    pub fn unmatched(&mut self, arms: &[Clause], subject: Local, body: ExprId) -> TermId {
        let (span, datum) = (self.arena.exprs[body].1, self.fresh());
        let mut body = self.expr(body);
        for arm in arms.iter().rev() {
            let matches = self.matches(arm.params[0], datum);
            body = self.eliminating(Step::Threshold(ConstId::FALSE, matches), body, span);
        }
        let subject = self.add(Term::Local(subject), span);
        let value = self.add(Term::Primitive(Primitive::Datum, vec![subject]), span);
        self.eliminating(Step::Let(datum, value), body, span)
    }

    /// Whether a datum matches the pattern, as a boolean. Each elimination comes after a test that it will succeed.
    fn matches(&mut self, pattern: PatternId, datum: Local) -> TermId {
        let (outer, mut steps, span) = (self.scope.len(), Vec::new(), self.arena.patterns[pattern].1);
        let value = self.add(Term::Local(datum), span);
        self.destructure(pattern, value, outer, &mut steps);
        self.scope.truncate(outer);
        // It is `None` while nothing is left that could fail.
        let mut rest = None;
        for (step, span) in steps.into_iter().rev() {
            let (Step::Let(_, value) | Step::Pair(.., value) | Step::Threshold(_, value)) = step;
            let test = match step {
                Step::Let(..) => None,
                Step::Pair(..) => Some(Term::Primitive(Primitive::IsPair, vec![value])),
                Step::Threshold(literal, _) => {
                    Some(Term::Primitive(Primitive::Reaches, vec![self.add(Term::Const(literal), span), value]))
                }
            };
            rest = rest.map(|rest| self.eliminating(step, rest, span));
            for test in test.into_iter().chain(self.field_test(value)) {
                let test = self.add(test, span);
                let no = self.add(Term::Const(ConstId::FALSE), span);
                let both = rest.map(|rest| self.branching(test, [rest, no], span));
                rest = Some(both.map_or(test, |both| self.add(both, span)));
            }
        }
        rest.unwrap_or_else(|| self.add(Term::Const(ConstId::TRUE), span))
    }

    /// The test that a record has the field which a step of a pattern reads, if it reads one.
    fn field_test(&self, value: TermId) -> Option<Term> {
        match self.program.terms[value].term {
            Term::Apply(record, field) => Some(Term::Primitive(Primitive::HasField, vec![record, field])),
            Term::Primitive(Primitive::Equal, ref sides) => self.field_test(sides[0]),
            _ => None,
        }
    }

    /// The names in the scope from position `compared` on are tested for equality, not bound again.
    fn destructure(&mut self, pattern: PatternId, value: TermId, compared: usize, steps: &mut Vec<(Step, Span)>) {
        let (pattern, span) = self.arena.patterns[pattern].clone();
        match pattern {
            Pattern::Wildcard => steps.push((Step::Let(self.fresh(), value), span)),
            Pattern::Literal(symbol) => steps.push((Step::Threshold(symbol, value), span)),
            Pattern::Name(name) => match self.scope[compared..].iter().rfind(|(other, _)| *other == name) {
                Some(&(_, earlier)) => {
                    let earlier = self.add(Term::Local(earlier), span);
                    self.written.mentions.push((span, earlier));
                    let equal = self.add(Term::Primitive(Primitive::Equal, vec![value, earlier]), span);
                    steps.push((Step::Threshold(ConstId::TRUE, equal), span));
                }
                None => {
                    let local = self.fresh();
                    let hidden = self.lookup(name).map(Hidden::Local).or(self.global(name).map(Hidden::Definition));
                    self.written.hiding.extend(hidden.map(|hidden| (local, hidden)));
                    self.written.binders.insert(local, span);
                    self.scope.push((name, local));
                    self.program.names.insert(local, self.arena.names.resolve(&name).to_owned());
                    steps.push((Step::Let(local, value), span));
                }
            },
            Pattern::Pair(first, second) => {
                let (left, right) = (self.fresh(), self.fresh());
                steps.push((Step::Pair(left, right, value), span));
                for (part, local) in [(first, left), (second, right)] {
                    let value = self.add(Term::Local(local), span);
                    deeper(|| self.destructure(part, value, compared, steps));
                }
            }
            Pattern::Record(fields) => {
                let local = self.fresh();
                steps.push((Step::Let(local, value), span));
                for (field, part) in fields {
                    let record = self.add(Term::Local(local), span);
                    let value = self.select(record, field, field.span);
                    deeper(|| self.destructure(part, value, compared, steps));
                }
            }
        }
    }

    /// The lub of clauses with equally many parameters, as one function.
    ///
    /// Law: `(fun p -> a) \/ (fun q -> b)` is `fun x -> (let p = x in a) \/ (let q = x in b)`. A partial application
    /// is `bot` unless some clause matches the arguments so far.
    pub fn function(&mut self, clauses: &[Clause], name: Option<String>, itself: Option<Local>, span: Span) -> TermId {
        let params: Vec<Local> = clauses[0].params.iter().map(|_| self.fresh()).collect();
        let mut body = self.alternatives(Form::Function, clauses, &params, span);
        for (position, &param) in params.iter().enumerate().rev() {
            let itself = itself.filter(|_| position == 0);
            body = self.add(Term::Lambda(Lambda { param, body, itself, fields: None }), span);
            if let Some(name) = name.clone().filter(|_| position + 1 == params.len()) {
                let signature = Signature { name, parameters: params.clone(), is_standard: self.is_standard() };
                self.program.signatures.insert(body, signature);
            }
            let plain = |&p: &PatternId| matches!(self.arena.patterns[p].0, Pattern::Wildcard | Pattern::Name(_));
            if position > 0 && !clauses.iter().all(|clause| plain(&clause.params[position - 1])) {
                let unit = |this: &mut Self| this.add(Term::Const(ConstId::UNIT), span);
                let prefix = |clause: &Clause| self.arm(&clause.params[..position], &params, span, &unit);
                let matches = clauses.iter().map(prefix).collect();
                // Every side gives `()`, so they need no merging even where several match.
                let (value, local) = (self.choice(matches, span), self.fresh());
                body = self.add(Term::Let { local, value, body }, span);
            }
        }
        body
    }

    /// The lub of the clauses' bodies, each where its patterns match the `subjects`.
    pub fn alternatives(&mut self, form: Form, clauses: &[Clause], subjects: &[Local], span: Span) -> TermId {
        let (mut arms, mut written) = (Vec::new(), Vec::new());
        for clause in clauses {
            let body = std::cell::Cell::new(None);
            arms.push(self.arm(&clause.params, subjects, span, &|this| {
                let term = this.expr(clause.body);
                body.set(Some(term));
                term
            }));
            written.push(Arm { patterns: clause.params.clone(), body: body.get() });
        }
        let subjects = subjects.iter().copied().map(Subject::Local).collect();
        self.written.matches.push(Match { form, subjects, arms: written, span });
        let apart = |a: &Clause, b: &Clause| a.params.iter().zip(&b.params).any(|(&p, &q)| self.disjoint(p, q));
        let exclusive = clauses.len() <= MAX_EXCLUSIVE_CLAUSES
            && clauses.iter().enumerate().all(|(i, a)| clauses[..i].iter().all(|b| apart(a, b)));
        if exclusive { self.choice(arms, span) } else { self.lub(arms, span) }
    }

    fn choice(&mut self, arms: Vec<TermId>, span: Span) -> TermId {
        if let [only] = arms[..] { only } else { self.add(Term::Choice(arms), span) }
    }

    fn arm(
        &mut self,
        patterns: &[PatternId],
        subjects: &[Local],
        span: Span,
        body: &dyn Fn(&mut Self) -> TermId,
    ) -> TermId {
        let Some((&first, rest)) = patterns.split_first() else { return body(self) };
        let subject = self.add(Term::Local(subjects[0]), span);
        self.matching(first, subject, Rebinding::Shadows, |this| deeper(|| this.arm(rest, &subjects[1..], span, body)))
    }

    /// Whether no value matches both patterns.
    fn disjoint(&self, a: PatternId, b: PatternId) -> bool {
        match (&self.arena.patterns[a].0, &self.arena.patterns[b].0) {
            (&Pattern::Literal(a), &Pattern::Literal(b)) => {
                a != b && (self.program.is_data(a) || self.program.is_data(b))
            }
            (Pattern::Literal(_), Pattern::Pair(..)) | (Pattern::Pair(..), Pattern::Literal(_)) => true,
            (&Pattern::Pair(a, b), &Pattern::Pair(c, d)) => deeper(|| self.disjoint(a, c) || self.disjoint(b, d)),
            _ => false,
        }
    }
}
