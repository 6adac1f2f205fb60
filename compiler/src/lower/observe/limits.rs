//! Reads the limit of a value without cells, for a rendering that finishes each stratum before the next.
//!
//! There, any relation can be collected into a frozen set. So a value can be *observed* by its shape: a set is the
//! collection of its observed elements, and a record has its fields evaluated. That gives the word that a reader of
//! cells would get. An output or a frozen set stays a relation, and only its elements become words, so that a change
//! costs no more than the elements that it touches.
//!
//! All that one observation needs is asked for before any of it is read. Otherwise one request would rest on
//! another's answer, and there would be no strata.

use crate::constant::ConstId;
use crate::ir::{Action, Generator, Observe, Op, Operand, Query, RealmKind, RelationId, Step, Tag};
use crate::lower::shape::{BoundKind, Shape, Type};
use crate::lower::sites::forms::Leaves;
use crate::lower::sites::site::{SiteId, Subject};
use crate::lower::terms::evaluate::settled;
use crate::lower::{Context, Lowering};
use crate::source::Span;
use crate::term::{Term, TermId};

/// A value that nests deeper than this is taken to be infinite, and is left to cells.
const MAX_DEPTH: usize = 12;

/// How deep the observation under way has got.
#[derive(Default)]
pub struct Nesting {
    readings: usize,
    records: usize,
}

/// A site that has one variable, and is a set.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Reading {
    pub span: Span,
    what: What,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum What {
    /// The observed elements of the set.
    Elements,
    /// What this field of the record is observed to be, if it is not `bot`.
    Field(ConstId),
    /// The frozen, maximal elements of the set.
    Frozen,
    /// The elements of the set, each frozen part by part. No element may be below another.
    Rows,
    /// The members of a frozen set that is a word, in the shape of this site's elements.
    Members(SiteId),
}

impl Lowering<'_> {
    /// Whether to try. If the value turns out to need cells, the passes begin again without trying.
    pub fn can_observe(&self) -> bool {
        self.is_stratified() && self.keeps_shapes() && !self.knowledge.needs_cells
    }

    fn give_up(&mut self) -> Operand {
        self.stale |= !std::mem::replace(&mut self.knowledge.needs_cells, true);
        Operand::UNIT
    }

    pub fn read_limit(&mut self, query: Query, relation: RelationId, columns: &[Operand], context: &mut Context) {
        self.note_frozen_words();
        context.steps.push(settled(query, relation, context.realm, &[Operand::UNIT], columns));
    }

    /// A context for each `key` of the relation that `source` derives, and the frozen set of its last words.
    pub fn each_group(&mut self, relation: RelationId, key: &[Operand], source: &Context) -> (Context, Operand) {
        let (keys, set) = (self.relation(".groups", key.len(), source.realm, source.span), self.ir.fresh());
        self.emit(keys, key, source);
        let mut context = Context::new(source.realm, source.span, [Step::matching(keys, key)]);
        self.read_limit(Query::Collect, relation, &[key, &[set]].concat(), &mut context);
        (context, set)
    }

    fn ask(&mut self, what: What, value: &Shape, asking: &Context) -> (SiteId, Vec<Operand>) {
        let span = if let Shape::Set(site, _) | Shape::Frozen(site, ..) = *value {
            self.visit(site).span
        } else {
            asking.span
        };
        let (values, mut context) = (std::slice::from_ref(value), asking.clone());
        let (site, key) = self.site(Subject::Limit(Reading { span, what }), values, values, &mut context);
        self.observing.nesting.readings += 1;
        if self.observing.nesting.readings > MAX_DEPTH {
            self.give_up();
        }
        let roots = self.visit(site).roots;
        self.observing.nesting.readings -= 1;
        self.emit(roots, &key[..], &context);
        (site, key)
    }

    /// Asks for a set of observed words, and makes `how` of it.
    fn gathered(
        &mut self,
        what: What,
        how: Observe,
        value: &Shape,
        asking: &Context,
        context: &mut Context,
    ) -> Operand {
        let (site, key) = self.ask(what, value, asking);
        let (words, set) = (self.packed_elements(site), self.ir.fresh());
        self.read_limit(Query::Collect, words, &[&key[..], &[set]].concat(), context);
        self.compute(Op::Observe(how), &[set], context)
    }

    /// The value as a word without references. `context` must begin as `asking`.
    fn observed(&mut self, value: &Shape, asking: &Context, context: &mut Context) -> Operand {
        match value {
            Shape::Word(_, Type::Any) => self.give_up(),
            Shape::Word(..) | Shape::Frozen(..) | Shape::Record(..) => self.word(value, context),
            // A bound in a frozen record is a word of unknown type, and only cells warn of what has no limit.
            Shape::Bound(..) if self.is_in_frozen_record(context) => self.word(value, context),
            Shape::Versioned(_) if self.ir.realms[context.realm].kind == RealmKind::Freeze => self.give_up(),
            Shape::Bound(kind, number) if !kind.frozen => self.build(Tag::Bound(kind.sense), &[*number], context),
            Shape::Bound(..) => self.word(value, context),
            Shape::Pair(left, right) => {
                let parts = [left, right].map(|part| self.observed(part, asking, context));
                self.build(Tag::Pair, &parts, context)
            }
            Shape::Set(..) => self.gathered(What::Elements, Observe::Set, value, asking, context),
            Shape::Versioned(writes) if matches!(**writes, Shape::Set(..)) => {
                self.gathered(What::Elements, Observe::Versioned, writes, asking, context)
            }
            Shape::Versioned(write) => {
                let write = self.word(write, context);
                self.compute(Op::Observe(Observe::Versioned), &[write], context)
            }
            Shape::Function(code, captured) => {
                let Some(fields) = self.fields(value) else { return self.give_up() };
                let mut words = Vec::new();
                self.observing.nesting.records += 1;
                for (at, &field) in fields.iter().enumerate() {
                    words.push(if self.is_plain_row(*code) {
                        self.force(&captured[at], field, &mut asking.clone());
                        self.observed(&captured[at], asking, context)
                    } else {
                        self.gathered(What::Field(field), Observe::Only, value, asking, context)
                    });
                }
                self.observing.nesting.records -= 1;
                self.record_word(Observe::Record, &fields, &words, context)
            }
        }
    }

    fn is_in_frozen_record(&self, context: &Context) -> bool {
        self.observing.nesting.records > 0 && self.ir.realms[context.realm].kind == RealmKind::Freeze
    }

    pub fn observed_word(&mut self, value: &Shape, context: &mut Context) -> Operand {
        self.observed(value, &context.clone(), context)
    }

    /// Whether the lambda captures just its fields, and no field answers for another.
    pub fn is_plain_row(&self, code: TermId) -> bool {
        self.fields_of_row(code).is_some_and(|fields| fields.iter().all(|&field| self.program.is_data(field)))
    }

    /// The fields of a record, or of a lub of records.
    fn fields(&mut self, value: &Shape) -> Option<Vec<ConstId>> {
        let Shape::Function(code, captured) = value else { return None };
        if !self.program.is_join(*code) {
            let Term::Lambda(lambda) = &self.program.terms[*code].term else { return None };
            return lambda.fields.clone();
        }
        let mut fields = Vec::new();
        for part in captured {
            let record = if let Shape::Set(site, _) = *part { self.element_shape(site)? } else { part.clone() };
            fields.extend(self.fields(&record)?);
        }
        fields.sort_unstable();
        fields.dedup();
        Some(fields)
    }

    /// Adds the words of the element that any bigger one of its shape has too, and tells whether those are all of it.
    fn fixed_words(&self, element: &Shape, words: &mut Vec<Operand>) -> bool {
        match element {
            Shape::Pair(left, right) => self.fixed_words(left, words) & self.fixed_words(right, words),
            Shape::Function(code, captured) if self.is_plain_row(*code) => {
                let fields = self.fields_of_row(*code).unwrap_or_default().iter().zip(captured);
                let is_fixed =
                    |(&field, value)| !self.knowledge.faults.may_be_bot(field) && self.fixed_words(value, words);
                fields.map(is_fixed).fold(true, std::ops::BitAnd::bitand)
            }
            Shape::Record(_, values) => values.iter().fold(true, |all, value| all & self.fixed_words(value, words)),
            Shape::Word(word, _) | Shape::Bound(_, word) if element.is_data() => {
                words.push(*word);
                true
            }
            _ => false,
        }
    }

    /// Whether each row of the set's relation is a maximal element.
    fn rows_are_maximal(&mut self, set: &Shape) -> bool {
        let &Shape::Set(site, _) = set else { return false };
        let element = self.element_shape(site);
        let is_maximal =
            |element: Shape| element.merging_sense().is_some() || self.fixed_words(&element, &mut Vec::new());
        element.is_none_or(is_maximal)
    }

    /// Extends the context to each row of the set. A bound is then as tight as it gets.
    fn each_final(&mut self, set: &Shape, context: &mut Context) -> Option<Shape> {
        let Shape::Set(site, key) = set else { return None };
        self.iterate(&Shape::Frozen(*site, context.realm, [&key[..], &[Operand::UNIT]].concat()), context)
    }

    /// Replaces the context by one for each maximal element of the set, as an observed word. `kept` stays bound.
    pub fn each_maximal(&mut self, set: &Shape, kept: &[Operand], context: &mut Context) -> Option<Operand> {
        let element = self.each_final(set, context)?;
        let word = self.observed_word(&element, context);
        if self.rows_are_maximal(set) {
            return Some(word);
        }
        let mut key = kept.to_vec();
        self.fixed_words(&element, &mut key);
        for part in element.leaves() {
            for field in self.lazy_fields(part).unwrap_or_default() {
                key.extend(self.sure_field(part, field, context));
            }
        }
        Some(self.each_maximal_word(word, &key, context))
    }

    fn each_maximal_word(&mut self, word: Operand, key: &[Operand], context: &mut Context) -> Operand {
        let rivals = self.relation(".rivals", key.len() + 1, context.realm, context.span);
        self.emit(rivals, [key, &[word]].concat(), context);
        let (grouped, set) = self.each_group(rivals, key, context);
        *context = grouped;
        let (maximal, element) = (self.compute(Op::Observe(Observe::Maximal), &[set], context), self.ir.fresh());
        context.push(Action::Generate(Generator::Members), [maximal, element]);
        element
    }

    /// The limit of a value that `freeze` waits for, as data and sets of data. `key` stays bound.
    pub fn frozen(&mut self, value: &Shape, key: &[Operand], context: &mut Context) -> Shape {
        if value.leaves().iter().all(|leaf| leaf.is_data() || matches!(leaf, Shape::Set(..))) {
            return self.with_frozen_elements(value, context);
        }
        let word = self.observed_word(value, context);
        let greatest = self.each_maximal_word(word, key, context);
        self.as_frozen(greatest, value, context)
    }

    fn with_frozen_elements(&mut self, value: &Shape, context: &Context) -> Shape {
        match value {
            Shape::Pair(left, right) => {
                Shape::pair(self.with_frozen_elements(left, context), self.with_frozen_elements(right, context))
            }
            &Shape::Set(site, _) if self.element_shape(site).is_some_and(|element| !element.is_data()) => {
                let (site, key) = self.ask(What::Frozen, value, context);
                Shape::Set(site, key)
            }
            _ => value.clone(),
        }
    }

    /// The set of the elements as [`frozen_row`](Self::frozen_row) makes them.
    pub fn frozen_rows(&mut self, set: &Shape, context: &Context) -> Shape {
        let (site, key) = self.ask(What::Rows, set, context);
        Shape::Set(site, key)
    }

    /// Freezes an observed word, which stands for a value of this shape.
    fn as_frozen(&mut self, word: Operand, shape: &Shape, context: &mut Context) -> Shape {
        self.note_frozen_words();
        let frozen = self.compute(Op::Observe(Observe::Freeze), &[word], context);
        self.unpacked(frozen, shape, context)
    }

    /// Takes a frozen word apart, so that its numbers keep their types and its sets are relations.
    fn unpacked(&mut self, word: Operand, shape: &Shape, context: &mut Context) -> Shape {
        match shape {
            Shape::Pair(left, right) => {
                let parts = self.split(Tag::Pair, word, 2, context);
                Shape::pair(self.unpacked(parts[0], left, context), self.unpacked(parts[1], right, context))
            }
            &Shape::Bound(kind, _) => {
                let bound = self.split(Tag::Frozen, word, 1, context)[0];
                Shape::Bound(
                    BoundKind { frozen: true, ..kind },
                    self.split(Tag::Bound(kind.sense), bound, 1, context)[0],
                )
            }
            &Shape::Set(site, _) => {
                let (members, key) = self.ask(What::Members(site), &Shape::Word(word, Type::Data), context);
                Shape::Frozen(members, context.realm, [&key[..], &[Operand::UNIT]].concat())
            }
            &Shape::Word(_, kind) if shape.is_data() => Shape::Word(word, kind),
            _ => Shape::Word(word, Type::Data),
        }
    }

    /// The body of a [`Reading`].
    pub fn limit_set(
        &mut self,
        reading: Reading,
        value: &Shape,
        mut context: Context,
        leaves: &mut Leaves,
    ) -> Option<()> {
        leaves.empty(context.clone());
        (reading.what == What::Rows || self.can_observe()).then_some(())?;
        let element = match reading.what {
            What::Rows => {
                let element = self.iterate(value, &mut context)?;
                let is_final = matches!(value, Shape::Frozen(..));
                // An index may still hold a bound that has been tightened, so each is compared with its key's last.
                if let Some(rows) = context.steps.last().filter(|_| is_final)
                    && let Action::Settled(Query::Rows, relation, realm) = rows.action
                {
                    context.push(Action::Settled(Query::Value, relation, realm), rows.operands.clone());
                }
                self.frozen_row(&element, is_final, &mut context)
            }
            What::Elements => {
                let element = self.each_final(value, &mut context)?;
                Shape::Word(self.observed_word(&element, &mut context), Type::Data)
            }
            What::Field(field) => {
                let field = self.apply(value, Shape::constant(self.program, field), &mut context)?;
                Shape::Word(self.observed_word(&field, &mut context), Type::Data)
            }
            What::Frozen => {
                let &Shape::Set(site, _) = value else { return None };
                let shape = self.element_shape(site)?;
                if shape.merging_sense().is_some() {
                    let element = self.each_final(value, &mut context)?;
                    self.frozen_row(&element, true, &mut context)
                } else {
                    let word = self.each_maximal(value, &context.variables(), &mut context)?;
                    self.as_frozen(word, &shape, &mut context)
                }
            }
            What::Members(site) => {
                let (set, member, shape) = (self.word(value, &mut context), self.ir.fresh(), self.element_shape(site)?);
                context.push(Action::Generate(Generator::Members), [set, member]);
                self.unpacked(member, &shape, &mut context)
            }
        };
        leaves.element(context, element);
        Some(())
    }
}
