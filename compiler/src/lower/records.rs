//! Records as rows.
//!
//! A record is a function, so it would capture whatever its fields mention, and `{x = r.x + 1}` would hold all of `r`.
//! Where each field is cheap and sure to end, it is computed at once instead. The record then captures just those values,
//! under a lambda that all records with these fields share. So equal records are equal rows, wherever they were made.
//!
//! Fields must still seem lazy. An operation that fails gives a *fault*, a word that holds its arguments and passes
//! through further operations. Invariant: a fault is only ever a whole field of a row, and reading it reports it.

use super::context::test;
use super::evaluate::Scope;
use super::primitives::is_infallible;
use super::shape::{Shape, Type};
use super::{Context, Lowering};
use crate::constant::ConstId;
use crate::ir::{Action, Op, Operand, RealmId, RelationId, Step, Tag};
use crate::primitive::{Primitive, TextFunction};
use crate::source::Span;
use crate::term::{Lambda, Term, TermId};
use hashbrown::HashSet;
use indexmap::IndexSet;

/// The largest record, in terms, that becomes a row.
const MAX_SIZE: u32 = 400;

#[derive(Default)]
pub struct Faults {
    /// The operations that can leave one. Its tag has the position here.
    operations: IndexSet<(Primitive, Span)>,
    /// The symbols of the fields that can hold one.
    fields: HashSet<ConstId>,
    /// Those whose fault may be a wrong kind of argument, which is `bot` and not `top`.
    may_be_bot: HashSet<ConstId>,
}

impl Faults {
    pub fn may_be_bot(&self, field: ConstId) -> bool {
        self.may_be_bot.contains(&field)
    }
}

struct Computed {
    value: Shape,
    may_be_fault: bool,
    may_be_bot: bool,
}

impl Lowering<'_> {
    /// The lambda of the row and the values of the fields, if the term is a record that can be one.
    pub fn record_as_row(
        &mut self,
        record: TermId,
        scope: &Scope,
        context: &mut Context,
    ) -> Option<(TermId, Vec<Shape>)> {
        let (program, row) = (self.program, *self.program.rows.get(&record)?);
        let Term::Lambda(Lambda { body, .. }) = program.terms[record].term else { return None };
        let Term::Choice(arms) = &program.terms[body].term else { return None };
        if program.terms[record].size > MAX_SIZE {
            return None;
        }
        let (mut fields, mut attempt) = (Vec::new(), context.clone());
        for &arm in arms {
            let Term::Threshold { symbol, body, .. } = program.terms[arm].term else { return None };
            fields.push((symbol, self.at_once(body, scope, &mut attempt)?));
        }
        for (symbol, field) in &fields {
            self.stale |= field.may_be_fault && self.knowledge.faults.fields.insert(*symbol);
            self.stale |= field.may_be_bot && self.knowledge.faults.may_be_bot.insert(*symbol);
        }
        *context = attempt;
        fields.sort_by_key(|&(symbol, _)| symbol);
        Some((row, fields.into_iter().map(|(_, field)| field.value).collect()))
    }

    /// Evaluates a term by steps that always hold, if that can be done.
    fn at_once(&mut self, term: TermId, scope: &Scope, context: &mut Context) -> Option<Computed> {
        let (program, node) = (self.program, &self.program.terms[term]);
        let mut sure = |part: TermId| self.at_once(part, scope, context).filter(|part| !part.may_be_fault);
        let value = match node.term {
            Term::Const(constant) => Shape::constant(program, constant),
            Term::Local(local) => scope[&local].clone(),
            Term::Pair(left, right) => Shape::pair(sure(left)?.value, sure(right)?.value),
            Term::Lambda(_) => {
                self.record_as_row(term, scope, context).map(|(row, values)| Shape::Function(row, values))?
            }
            Term::Apply(record, field) => {
                let (Shape::Function(row, values), Term::Const(symbol)) =
                    (sure(record)?.value, &program.terms[field].term)
                else {
                    return None;
                };
                let value = values[self.fields_of_row(row)?.iter().position(|other| other == symbol)?].clone();
                let may_be_fault = self.may_hold_fault(*symbol, &value).is_some();
                let may_be_bot = may_be_fault && self.knowledge.faults.may_be_bot(*symbol);
                return Some(Computed { value, may_be_fault, may_be_bot });
            }
            Term::Primitive(primitive, ref operands) if is_scalar(primitive) => {
                let operands = operands.iter().map(|&operand| self.at_once(operand, scope, context));
                let operands: Vec<Computed> = operands.collect::<Option<_>>()?;
                return self.deferred(primitive, node.span, &operands, context);
            }
            _ => return None,
        };
        Some(Computed { value, may_be_fault: false, may_be_bot: false })
    }

    fn deferred(
        &mut self,
        primitive: Primitive,
        span: Span,
        operands: &[Computed],
        context: &mut Context,
    ) -> Option<Computed> {
        let values: Vec<Shape> = operands.iter().map(|operand| operand.value.clone()).collect();
        if !values.iter().all(|value| matches!(value, Shape::Word(..)) && value.is_data()) {
            return None;
        }
        let is_sure = matches!(primitive, Primitive::Equal | Primitive::NotEqual) || is_infallible(primitive, &values);
        let may_be_fault = !is_sure || operands.iter().any(|operand| operand.may_be_fault);
        let mut op = Op::Primitive(primitive);
        if may_be_fault {
            let (number, is_new) = self.knowledge.faults.operations.insert_full((primitive, span));
            self.stale |= is_new;
            op = Op::Defer(primitive, number as u32);
        }
        let words: Vec<Operand> = values.iter().map(|value| self.word(value, context)).collect();
        let value = Shape::Word(self.compute(op, &words, context), self.result_type(primitive, &values));
        let may_be_bot =
            !is_sure && !has_right_kinds(primitive, &values) || operands.iter().any(|operand| operand.may_be_bot);
        Some(Computed { value, may_be_fault, may_be_bot })
    }

    /// The symbols of the fields, if the lambda is that of a row.
    pub fn fields_of_row(&self, code: TermId) -> Option<&[ConstId]> {
        let Term::Lambda(lambda) = &self.program.terms[code].term else { return None };
        lambda.fields.as_deref().filter(|_| !self.program.rows.contains_key(&code))
    }

    fn may_hold_fault(&self, field: ConstId, value: &Shape) -> Option<Operand> {
        let &Shape::Word(word @ Operand::Var(_), _) = value else { return None };
        self.knowledge.faults.fields.contains(&field).then_some(word)
    }

    /// Reads a field of a row.
    pub fn force(&mut self, value: &Shape, field: ConstId, context: &mut Context) -> Shape {
        if let Some(word) = self.may_hold_fault(field, value) {
            let raised = self.raised_faults(context.realm);
            self.emit(raised, [word], &context.and(Action::Compute(Op::IsFault, None), [word, Operand::TRUE]));
            context.steps.push(test(Op::IsFault, word, false));
        }
        value.clone()
    }

    /// The relation of the faults that a realm has read. Each is reported where its operation stands.
    fn raised_faults(&mut self, realm: RealmId) -> RelationId {
        if let Some(&raised) = self.raised.get(&realm) {
            return raised;
        }
        let raised = self.shared_relation("raised", 1, realm);
        self.raised.insert(realm, raised);
        for (&(primitive, span), number) in self.knowledge.faults.operations.clone().iter().zip(0..) {
            let fault = self.fresh();
            let mut context = Context::new(realm, span, [Step::matching(raised, [fault])]);
            let arguments = self.split(Tag::Fault(number), fault, 2, &mut context);
            self.report_failure(Op::Primitive(primitive), &arguments[..primitive.arity()], &context);
        }
        raised
    }
}

/// Whether the primitive takes words and gives one, at little cost.
fn is_scalar(primitive: Primitive) -> bool {
    use Primitive::*;
    primitive.is_operator()
        || matches!(
            primitive,
            Not | Negate | Length | ToString | ToInt | ToFloat | Min | Max | Abs | Float(_) | Bits(_)
        )
        || matches!(primitive, Text(function) if function != TextFunction::Join)
}

/// Whether the primitive can fail on these values only by being `top`.
fn has_right_kinds(primitive: Primitive, values: &[Shape]) -> bool {
    use Primitive::*;
    let all = |wanted: Type| values.iter().all(|value| matches!(value, Shape::Word(_, kind) if *kind == wanted));
    match primitive {
        Add | Subtract | Multiply | Divide | Remainder | Negate | Abs => all(Type::Int) || all(Type::Float),
        Concat => all(Type::Str),
        Bits(_) => all(Type::Int),
        Float(_) | ToInt | ToString => all(Type::Float),
        _ => false,
    }
}
