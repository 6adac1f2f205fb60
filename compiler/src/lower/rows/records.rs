//! Records as rows.
//!
//! A record is a function, so it would capture whatever its fields mention, and `{x = r.x + 1}` would hold all of `r`.
//! Where each field is cheap and sure to end, it is computed at once instead. The record then captures just those values,
//! under a lambda that all records with these fields share. So equal records are equal rows, wherever they were made.
//!
//! Fields must still seem lazy. An operation that fails gives a *fault*, a word that holds its arguments and passes
//! through further operations. Invariant: a fault is only ever a whole field of a row, and reading it reports it.

use super::held::Risk;
use crate::constant::{ConstId, Constant};
use crate::ir::{Action, Op, Operand, RealmId, RelationId, Step, Tag};
use crate::lower::context::test;
use crate::lower::shape::{BoundKind, MAX_WIDTH, Shape};
use crate::lower::terms::evaluate::Scope;
use crate::lower::{Context, Lowering};
use crate::primitive::Primitive;
use crate::source::Span;
use crate::term::{Term, TermId};
use hashbrown::HashSet;
use indexmap::IndexSet;
use std::collections::BTreeMap;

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
        let row = *self.program.rows.get(&record)?;
        let mut fields = self.holding_failures(context, |this, context| {
            let written = this.program.fields(record)?.into_iter();
            written
                .map(|(symbol, term)| Some((symbol, this.field_at_once(term, scope, context)?)))
                .collect::<Option<Vec<_>>>()
        })?;
        for &(symbol, (_, risk)) in &fields {
            self.stale |= risk >= Risk::Top && self.knowledge.faults.fields.insert(symbol);
            self.stale |= risk == Risk::Bot && self.knowledge.faults.may_be_bot.insert(symbol);
        }
        fields.sort_by_key(|&(symbol, _)| symbol);
        Some((row, fields.into_iter().map(|(_, (field, _))| field).collect()))
    }

    /// `None` if the field must stay lazy.
    fn field_at_once(&mut self, term: TermId, scope: &Scope, context: &mut Context) -> Option<(Shape, Risk)> {
        let value = self.value_or_fault(term, &mut scope.clone(), context)?;
        // A new closure holds whatever it mentions, so a row would gain nothing.
        let is_closure = |part: &Shape| matches!(part, Shape::Function(code, _) if self.fields_of_row(*code).is_none());
        let is_new = |part: &Shape| {
            is_closure(part) && !self.program.terms[term].free.iter().any(|local| scope[local].any(&|old| old == part))
        };
        let risk = context.risk(&value);
        (!value.any(&is_new)).then_some((value, risk))
    }

    /// The value of a `\/`, if its sides are rows that are sure to agree.
    pub fn lub_as_row(&mut self, lub: TermId, scope: &Scope, context: &mut Context) -> Option<Shape> {
        (!self.program.rows.is_empty()).then_some(())?;
        let sides = self.program.terms[lub].term.children();
        self.holding_failures(context, |this, context| {
            let mut scope = scope.clone();
            let row = |side: TermId| {
                let value = this.value_or_fault(side, &mut scope, context)?;
                matches!(value, Shape::Function(code, _) if this.is_plain_row(code)).then_some(value)
            };
            let rows: Vec<Shape> = sides.into_iter().map(row).collect::<Option<_>>()?;
            this.joined_row(&rows, this.program.terms[lub].span)
        })
    }

    fn joined_row(&mut self, rows: &[Shape], span: Span) -> Option<Shape> {
        self.keeps_shapes().then_some(())?;
        let mut joined = BTreeMap::new();
        for row in rows {
            let Shape::Function(code, values) = row else { return None };
            for (&field, value) in self.fields_of_row(*code)?.iter().zip(values) {
                joined.insert(field, value.clone()).is_none_or(|other| other == *value).then_some(())?;
            }
        }
        let (fields, values): (Vec<ConstId>, Vec<Shape>) = joined.into_iter().unzip();
        (!fields.is_empty() && values.iter().map(Shape::width).sum::<usize>() <= MAX_WIDTH).then_some(())?;
        let row = self.program.row_of_fields.get(&fields).map(|&row| Shape::Function(row, values));
        if row.is_none() {
            self.rows.missing.push((fields, span));
            self.stale = true;
        }
        row
    }

    /// The fields of a record that is no row, in the order of their names, if none of them answers for another.
    pub fn lazy_fields(&self, value: &Shape) -> Option<Vec<ConstId>> {
        let Shape::Function(code, _) = value else { return None };
        let row = self.program.rows.get(code).copied().filter(|&row| self.is_plain_row(row))?;
        Some(self.printed_fields(row, std::iter::repeat(())).into_iter().map(|(field, ())| field).collect())
    }

    /// The word of a lazy record's field, if that is data at once.
    pub fn sure_field(&mut self, record: &Shape, field: ConstId, context: &mut Context) -> Option<Operand> {
        let Shape::Function(code, _) = *record else { return None };
        let (_, term) = self.program.fields(code)?.into_iter().find(|&(symbol, _)| symbol == field)?;
        let (_, scope) = self.open(record, Shape::UNIT);
        let (value, _) = self.holding_failures(context, |this, context| {
            this.field_at_once(term, &scope, context).filter(|(value, risk)| value.is_data() && *risk == Risk::None)
        })?;
        Some(self.word(&value, context))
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

    /// Whether the value is data but for rows, none of which may lack a field. Such a value cannot grow.
    pub fn is_flat(&self, value: &Shape) -> bool {
        match value {
            Shape::Pair(left, right) => self.is_flat(left) && self.is_flat(right),
            Shape::Function(code, values) if self.is_plain_row(*code) => {
                let mut fields = self.fields_of_row(*code).unwrap_or_default().iter().zip(values);
                fields.all(|(&field, value)| self.risk_of_field(field, value) < Risk::Bot && self.is_flat(value))
            }
            _ => value.is_data(),
        }
    }

    /// A row's fields, in the order of their names.
    pub fn printed_fields<T>(&self, code: TermId, values: impl IntoIterator<Item = T>) -> Vec<(ConstId, T)> {
        let mut fields: Vec<_> = self.fields_of_row(code).unwrap_or_default().iter().copied().zip(values).collect();
        fields.sort_by_key(|&(field, _)| match self.program.constants.get(field) {
            Constant::Symbol(name) => Some(name),
            _ => None,
        });
        fields
    }

    /// Reads every field of the rows in the value. The context does not wait for those that may be `bot`.
    pub fn force_all(&mut self, value: &Shape, context: &mut Context) {
        let (mut pending, start) = (value.leaves(), context.clone());
        while let Some(part) = pending.pop() {
            let Shape::Function(code, values) = part else { continue };
            for (field, value) in self.printed_fields(*code, values) {
                // One field's failure must not hide another's.
                let mut reading = start.clone();
                self.force(value, field, &mut reading);
                if self.risk_of_field(field, value) == Risk::Top {
                    context.steps.extend(reading.steps.pop());
                }
                pending.extend(value.leaves());
            }
        }
    }

    /// The value with its rows frozen, which must be flat. If it `is_final`, its bounds are frozen too.
    pub fn frozen_row(&mut self, value: &Shape, is_final: bool, context: &mut Context) -> Shape {
        self.force_all(value, context);
        self.marked_frozen(value, is_final, context)
    }

    fn marked_frozen(&mut self, value: &Shape, is_final: bool, context: &mut Context) -> Shape {
        match *value {
            Shape::Pair(ref left, ref right) => {
                Shape::pair(self.marked_frozen(left, is_final, context), self.marked_frozen(right, is_final, context))
            }
            Shape::Bound(kind, number) if is_final => Shape::Bound(BoundKind { frozen: true, ..kind }, number),
            // Equal sets must make equal rows.
            Shape::Frozen(..) => self.as_word(value, context),
            Shape::Function(code, ref values) => {
                let (fields, values): (_, Vec<&Shape>) = self.printed_fields(code, values).into_iter().unzip();
                Shape::Record(
                    fields,
                    values.into_iter().map(|value| self.marked_frozen(value, is_final, context)).collect(),
                )
            }
            _ => value.clone(),
        }
    }

    /// Reads a field of a row.
    pub fn force(&mut self, value: &Shape, field: ConstId, context: &mut Context) -> Shape {
        if let Some(word) = self.may_hold_fault(field, value) {
            if context.holds_failures() {
                context.run_risk(word, self.risk_of_field(field, value));
                return value.clone();
            }
            let raised = self.raised_faults(context.realm);
            self.emit(raised, [word], &context.and(Action::Compute(Op::IsFault, None), [word, Operand::TRUE]));
            context.steps.push(test(Op::IsFault, word, false));
        }
        value.clone()
    }

    /// Whether this closure is a row with a field that may hold a fault.
    pub fn may_have_failed(&self, code: TermId, values: &[Shape]) -> bool {
        self.printed_fields(code, values).into_iter().any(|(field, value)| self.may_hold_fault(field, value).is_some())
    }

    /// The relation of the faults that a realm has read. Each is reported where its operation stands.
    fn raised_faults(&mut self, realm: RealmId) -> RelationId {
        if let Some(&raised) = self.rows.raised.get(&realm) {
            return raised;
        }
        let raised = self.shared_relation("raised", 1, realm);
        self.rows.raised.insert(realm, raised);
        for (&(primitive, span), number) in self.knowledge.faults.operations.clone().iter().zip(0..) {
            let fault = self.ir.fresh();
            let mut context = Context::new(realm, span, [Step::matching(raised, [fault])]);
            let arguments = self.split(Tag::Fault(number), fault, 2, &mut context);
            self.report_failure(Op::Primitive(primitive), &arguments[..primitive.arity()], &context);
        }
        raised
    }
}
