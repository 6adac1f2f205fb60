//! Applications: expanded in place, memoized for each shape of their arguments, or dispatched at run time.

use super::evaluate::Scope;
use crate::constant::ConstId;
use crate::ir::{Expected, Op, Operand};
use crate::lower::shape::{Shape, Type};
use crate::lower::sites::forms::{Form, Leaves};
use crate::lower::sites::site::{SiteId, Subject};
use crate::lower::{Context, Lowering};
use crate::options::Optimization;
use crate::term::{Lambda, Term, TermId};

/// The largest body, in terms, that is expanded in place.
const MAX_INLINE_SIZE: u32 = 200;
/// How often a function may be lowered inside itself, for new shapes, before the shapes are widened.
const MAX_UNROLLING: usize = 3;

impl<'a> Lowering<'a> {
    fn lambda(&self, code: TermId) -> &'a Lambda {
        match &self.program.terms[code].term {
            Term::Lambda(lambda) => lambda,
            _ => unreachable!("a function's shape names a lambda"),
        }
    }

    /// The body of a known function, and its scope.
    pub fn open(&self, function: &Shape, argument: Shape) -> (TermId, Scope) {
        let Shape::Function(code, captured) = function else { unreachable!("only known functions are opened") };
        let lambda = self.lambda(*code);
        let mut scope: Scope = self.program.terms[*code].free.iter().copied().zip(captured.iter().cloned()).collect();
        scope.insert(lambda.param, argument);
        scope.extend(lambda.itself.map(|itself| (itself, function.clone())));
        (lambda.body, scope)
    }

    pub fn apply(&mut self, function: &Shape, argument: Shape, context: &mut Context) -> Option<Shape> {
        match *function {
            Shape::Record(..) if let Some(value) = function.field(&argument) => Some(value.clone()),
            Shape::Function(code, _) if self.inlines(code, context) => {
                let ((body, mut scope), named) = (self.open(function, argument), context.named.len());
                self.expansion.inlining.push(code);
                let value = self.value(body, &mut scope, context);
                self.expansion.inlining.pop();
                context.named.truncate(named);
                value
            }
            _ if context.holds_failures() => None,
            Shape::Function(code, _) => {
                let (site, key) = self.call_site(code, function, argument, context);
                self.call(site, &key, context)
            }
            Shape::Word(function, Type::Any) => {
                self.expect(Expected::Function, function, Type::Any, context);
                let (argument, result) = (self.word(&argument, context), self.ir.fresh());
                let cells = self.machinery(context.realm);
                self.request(cells.call, [function, argument], context);
                context.wait_for(cells.returned, [function, argument, result]);
                Some(Shape::Word(result, Type::Any))
            }
            // A word may be a frozen record.
            Shape::Record(..) | Shape::Word(_, Type::Data) if self.program.may_have_records() => {
                let (record, field) = (self.word(function, context), self.word(&argument, context));
                Some(Shape::Word(self.compute_checked(Op::Field, &[record, field], context), Type::Data))
            }
            _ => self.warn(format!("expected a function, found {}", function.describe()), context),
        }
    }

    /// An application whose result goes straight into a site's lub.
    pub fn collect_application(
        &mut self,
        term: TermId,
        (function, argument): (&Shape, Shape),
        mut context: Context,
        leaves: &mut Leaves,
    ) {
        let value = match *function {
            Shape::Function(code, _) if self.inlines(code, &context) => {
                let (body, mut scope) = self.open(function, argument);
                self.expansion.inlining.push(code);
                self.collect(body, &mut scope, context, leaves);
                self.expansion.inlining.pop();
                return;
            }
            Shape::Function(code, _) => {
                let (site, key) = self.call_site(code, function, argument, &mut context);
                if site == leaves.site {
                    match self.form(site) {
                        Form::Set { .. } => return leaves.recursion(context, key),
                        _ => self.enter(site, &key, &mut context),
                    }
                } else {
                    self.call(site, &key, &mut context)
                }
            }
            _ => self.apply(function, argument, &mut context),
        };
        if let Some(value) = value {
            leaves.value(context, self.with_inferred_kind(term, value));
        }
    }

    pub fn call(&mut self, site: SiteId, key: &[Operand], context: &mut Context) -> Option<Shape> {
        if key.iter().any(|word| word.var().is_some()) && !self.summary(site).many_roots {
            self.summary(site).many_roots = true;
            self.stale |= self.summary(site).factored;
        }
        self.enter(site, key, context)
    }

    /// Whether the lambda is like `fun k -> if k == key then ..`, of which a join is a map.
    fn is_entry(&self, code: TermId) -> bool {
        let (terms, lambda) = (&self.program.terms, self.lambda(code));
        let mut body = lambda.body;
        while let Term::Let { value, body: rest, .. } | Term::LetPair { value, body: rest, .. } = terms[body].term
            && self.local_of(value).is_some()
        {
            body = rest;
        }
        self.program.joins.contains_key(&code)
            && matches!(terms[body].term, Term::Threshold { symbol: ConstId::TRUE, .. })
    }

    /// Decides whether to expand this call in place, and charges for it if so.
    fn inlines(&mut self, code: TermId, context: &Context) -> bool {
        if context.holds_failures() {
            return !self.expansion.inlining.contains(&code);
        }
        let (terms, lambda) = (&self.program.terms, self.lambda(code));
        let recursive = |term: TermId| {
            self.program.recursion.recursive[term.index()]
                || lambda.itself.is_some_and(|name| terms[term].free.contains(&name))
        };
        let work = match terms[lambda.body].term {
            Term::Lambda(_) => return true,
            // One of several parameters: the body only checks the argument, and returns a function.
            Term::Let { value, body, .. } if matches!(terms[body].term, Term::Lambda(_)) => value,
            _ => lambda.body,
        };
        // A record evaluates one field.
        let size = terms[work].size / lambda.fields.as_ref().map_or(1, |fields| fields.len().max(1) as u32);
        // A recursion through a map is memoized at the map, by its key. At an entry, that would be for all keys and entries.
        let is_in_recursive_entry =
            || self.expansion.inlining.iter().any(|&outer| recursive(outer) && self.is_entry(outer));
        let worthwhile = self.options.has(Optimization::Inline)
            && size <= MAX_INLINE_SIZE.min(self.expansion.allowance)
            && (!recursive(work) || self.is_entry(code))
            && !(self.program.is_join(code) && is_in_recursive_entry())
            && !self.shows_calls(code)
            && !self.expansion.inlining.contains(&code);
        self.expansion.allowance -= if worthwhile { size } else { 0 };
        worthwhile
    }

    pub fn call_site(
        &mut self,
        code: TermId,
        function: &Shape,
        argument: Shape,
        context: &mut Context,
    ) -> (SiteId, Vec<Operand>) {
        let lambda = self.lambda(code);
        let ignored = !self.program.terms[lambda.body].free.contains(&lambda.param);
        let values = [function.clone(), if ignored { Shape::UNIT } else { argument }];
        let mut shapes = values.clone().map(|value| value.generalized(true));
        let same_function =
            |site: &&SiteId| self.callee(**site) == Some(code) && self.key(**site).realm == context.realm;
        let around: Vec<SiteId> = self.expansion.calls.iter().filter(same_function).copied().collect();
        if let Some(&innermost) = around.last().filter(|_| around.len() >= MAX_UNROLLING) {
            let mut columns = 0;
            let exact = shapes.clone().map(|shape| shape.numbered(&mut columns));
            if !around.iter().any(|&site| self.key(site).variables == exact) {
                shapes = [0, 1].map(|at| shapes[at].widen(&self.key(innermost).variables[at]));
            }
        }
        self.site(Subject::Call(code), &shapes, &values, context)
    }
}
