//! Records as rows.
//!
//! A record is a function, so it would capture whatever its fields mention, and `{x = r.x + 1}` would hold all of `r`.
//! Where each field is cheap and sure to end, it is computed at once instead. The record then captures just those values,
//! under a lambda that all records with these fields share. So equal records are equal rows, wherever they were made.
//!
//! Fields must still seem lazy. An operation that fails gives a *fault*, a word that holds its arguments and passes
//! through further operations. Invariant: a fault is only ever a whole field of a row, and reading it reports it.

use super::context::test;
use super::eager::{Attempt, Risk};
use super::evaluate::Scope;
use super::shape::Shape;
use super::{Context, Lowering};
use crate::constant::ConstId;
use crate::ir::{Action, Op, Operand, RealmId, RelationId, Step, Tag};
use crate::primitive::Primitive;
use crate::source::Span;
use crate::term::{Lambda, Term, TermId};
use hashbrown::HashSet;
use indexmap::IndexSet;

#[derive(Default)]
pub struct Faults {
    /// The operations that can leave one. Its tag has the position here.
    operations: IndexSet<(Primitive, Span)>,
    /// The symbols of the fields that can hold one.
    fields: HashSet<ConstId>,
    /// Those whose fault may stand for `bot`, as a wrong kind of argument does, and not for `top`.
    may_be_bot: HashSet<ConstId>,
}

impl Faults {
    pub fn may_be_bot(&self, field: ConstId) -> bool {
        self.may_be_bot.contains(&field)
    }
}

impl Lowering<'_> {
    /// The lambda of the row and the values of the fields, if the term is a record that can be one.
    pub fn record_as_row(
        &mut self,
        record: TermId,
        scope: &Scope,
        context: &mut Context,
    ) -> Option<(TermId, Vec<Shape>)> {
        self.program.rows.get(&record)?;
        let mut attempt = Attempt::new(context.clone());
        let row = self.row(record, scope, &mut attempt)?;
        *context = attempt.context;
        Some(row)
    }

    pub fn row(&mut self, record: TermId, scope: &Scope, attempt: &mut Attempt) -> Option<(TermId, Vec<Shape>)> {
        let (program, row) = (self.program, *self.program.rows.get(&record)?);
        let Term::Lambda(Lambda { body, .. }) = program.terms[record].term else { return None };
        let Term::Choice(arms) = &program.terms[body].term else { return None };
        let mut fields = Vec::new();
        for &arm in arms {
            let Term::Threshold { symbol, body, .. } = program.terms[arm].term else { return None };
            fields.push((symbol, self.field_at_once(body, scope, attempt)?));
        }
        for (symbol, field) in &fields {
            self.stale |= attempt.risk(field) >= Risk::Top && self.knowledge.faults.fields.insert(*symbol);
            self.stale |= attempt.risk(field) == Risk::Bot && self.knowledge.faults.may_be_bot.insert(*symbol);
        }
        fields.sort_by_key(|&(symbol, _)| symbol);
        Some((row, fields.into_iter().map(|(_, field)| field).collect()))
    }

    /// The number for the faults of an operation.
    pub fn fault_number(&mut self, primitive: Primitive, span: Span) -> u32 {
        let (number, is_new) = self.knowledge.faults.operations.insert_full((primitive, span));
        self.stale |= is_new;
        number as u32
    }

    pub fn risk_of_field(&self, field: ConstId, value: &Shape) -> Risk {
        match self.may_hold_fault(field, value) {
            None => Risk::None,
            Some(_) if self.knowledge.faults.may_be_bot(field) => Risk::Bot,
            Some(_) => Risk::Top,
        }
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
