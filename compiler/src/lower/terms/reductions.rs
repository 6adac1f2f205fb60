//! Sums and extremes of a frozen set that is a relation. The set is never built as a value.

use super::evaluate::{Scope, settled};
use crate::constant::{ConstId, Constant};
use crate::ir::{Action, Aggregate, Op, Operand, Query, Reduction, Role, Tag};
use crate::lower::shape::{MAX_WIDTH, Shape, Type};
use crate::lower::{Context, Lowering};
use crate::primitive::Primitive;
use crate::term::{Term, TermId};

impl Lowering<'_> {
    /// Whether this is a function that can neither grow, nor wait for an input, nor lead into a recursion.
    pub fn is_plain_function(&self, value: &Shape) -> bool {
        let may_change = |part: &Shape| match part {
            Shape::Function(code, _) => !self.program.is_plain(*code),
            _ => !part.is_data(),
        };
        matches!(value, Shape::Function(..)) && !value.any(&may_change)
    }

    /// The column of the frozen set's rows that the function picks, if that is all it does.
    pub fn picked_column(&mut self, function: &Shape, set: &Shape) -> Option<(usize, Type)> {
        let (&Shape::Function(code, _), &Shape::Frozen(site, ..)) = (function, set) else { return None };
        let element = self.element_shape(site)?;
        let Term::Lambda(lambda) = &self.program.terms[code].term else { return None };
        match self.picked_part(lambda.body, Scope::from([(lambda.param, element)]))? {
            Shape::Word(Operand::Var(column), kind) => Some((column.index(), kind)),
            _ => None,
        }
    }

    /// Evaluates a term that only takes pairs and frozen records apart.
    fn picked_part(&self, mut term: TermId, mut scope: Scope) -> Option<Shape> {
        let named = |scope: &Scope, term: TermId| match self.program.terms[term].term {
            Term::Local(local) => scope.get(&local).cloned(),
            Term::Apply(record, field) if let Term::Const(field) = self.program.terms[field].term => {
                scope.get(&self.local_of(record)?)?.field(&Shape::constant(self.program, field)).cloned()
            }
            _ => None,
        };
        loop {
            term = match self.program.terms[term].term {
                Term::Let { local, value, body } => {
                    scope.insert(local, named(&scope, value)?);
                    body
                }
                Term::LetPair { left, right, value, body } => {
                    let Shape::Pair(first, second) = named(&scope, value)? else { return None };
                    scope.extend([(left, *first), (right, *second)]);
                    body
                }
                _ => return named(&scope, term),
            }
        }
    }

    /// The function must pick a column, unless the set can have no elements.
    pub fn sum_of_column(&mut self, function: &Shape, set: &Shape, context: &mut Context) -> Option<Shape> {
        let Some((column, kind)) = self.picked_column(function, set) else {
            return Some(Shape::Word(Operand::Const(ConstId::ZERO), Type::Int));
        };
        let terms = self.reduced(Reduction::Sum(column), set, context)?;
        let sum = self.compute_checked(Op::Primitive(Primitive::Sum), &[terms], context);
        // The sum of no floats is an int.
        Some(Shape::Word(sum, if kind == Type::Int { kind } else { Type::Data }))
    }

    /// Under retraction no aggregate can be part of a recursion, and `why` has no words for this one.
    pub fn can_await(&mut self, set: &Shape) -> bool {
        let &Shape::Frozen(site, ..) = set else { return false };
        let is_narrow = self.element_shape(site).is_some_and(|element| element.width() + 2 <= MAX_WIDTH);
        is_narrow && self.keeps_shapes() && !self.is_stratified() && !self.options.has_captions
    }

    pub fn sum_of_all(&mut self, terms: &Shape, context: &mut Context) -> Option<Shape> {
        let &Shape::Set(site, ref key) = terms else { return None };
        self.element_shape(site)?;
        let visit = self.visit(site);
        let sums = self.relation(".sum", key.len() + 2, visit.realm, visit.span);
        self.ir.relations[sums].role = Role::Aggregate(Aggregate::SumOfAll, visit.result);
        self.ir.relations[sums].determined_by = key.len();
        // A set with an element exists.
        context.steps.retain(|step| step.action != Action::Match(visit.exists) || step.operands != *key);
        let rest = self.ir.fresh_many(2);
        context.wait_for(sums, [&key[..], &rest].concat());
        Some(Shape::Word(rest[1], Type::Data))
    }

    /// The least or the greatest element.
    pub fn extreme(&mut self, how: Reduction, set: &Shape, context: &mut Context) -> Option<Shape> {
        let &Shape::Frozen(site, ..) = set else { return None };
        let (element, list) = (self.element_shape(site)?, self.reduced(how, set, context)?);
        // An empty list has no cell to take apart.
        let cell = self.split(Tag::Pair, list, 2, context)[1];
        let mut columns = vec![self.split(Tag::Pair, cell, 2, context)[0]];
        while columns.len() < element.columns() {
            let rest = columns.pop()?;
            columns.extend(self.split(Tag::Pair, rest, 2, context));
        }
        Some(element.instantiate(&columns))
    }

    /// What `set.largest` or `set.smallest` takes of a set, if the `count` is a constant.
    pub fn end(&self, primitive: Primitive, count: &Shape) -> Option<Reduction> {
        let &Shape::Word(Operand::Const(count), _) = count else { return None };
        let &Constant::Int(count @ 1..) = self.program.constants.get(count) else { return None };
        let count = u32::try_from(count).ok()?;
        Some(if primitive == Primitive::Largest { Reduction::Largest(count) } else { Reduction::Smallest(count) })
    }

    /// The list of the elements at one end. A row is its element only if that is a flat tuple.
    pub fn first_elements(&mut self, how: Reduction, set: &Shape, context: &mut Context) -> Option<Shape> {
        let &Shape::Frozen(site, realm, ref key) = set else { return None };
        let rows = match self.element_shape(site).is_some_and(|element| element.is_row()) {
            true => self.visit(site).result,
            false => self.packed_elements(site),
        };
        let list = self.ir.fresh();
        context.steps.push(settled(Query::Reduce(how), rows, realm, key, &[list]));
        Some(Shape::Word(list, Type::Data))
    }

    fn reduced(&mut self, how: Reduction, set: &Shape, context: &mut Context) -> Option<Operand> {
        let &Shape::Frozen(site, realm, ref key) = set else { return None };
        let (rows, list) = (self.visit(site).result, self.ir.fresh());
        context.steps.push(settled(Query::Reduce(how), rows, realm, key, &[list]));
        Some(list)
    }
}
