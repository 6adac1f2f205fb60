//! From known shapes to words: the bridge between plain relations and cells.

use crate::constant::ConstId;
use crate::ir::{BirthplaceId, Observe, Op, Operand, Query, RealmId, RelationId, Step, Tag, Var};
use crate::lower::shape::{Shape, Type};
use crate::lower::sites::site::SiteId;
use crate::lower::terms::evaluate::settled;
use crate::lower::{Context, Lowering};
use crate::term::TermId;
use hashbrown::HashMap;
use indexmap::IndexMap;

/// The functions and sets that have become words. Their rules are added once everything else is lowered.
#[derive(Default)]
pub struct Escapes {
    /// A lambda, with the types of the words that it captures.
    pub closures: IndexMap<(RealmId, TermId, Vec<Type>), BirthplaceId>,
    /// A site's tag, and the relation of its keys that have become references.
    sets: IndexMap<(RealmId, SiteId), (Tag, RelationId)>,
    /// The tag for the lubs that a joining lambda stands for, or without one for sets of writes.
    lubs: HashMap<(RealmId, Option<TermId>), Tag>,
    finished_closures: usize,
    finished_sets: usize,
    /// For a site, the relation of its elements as single words.
    packed: HashMap<SiteId, RelationId>,
}

impl Lowering<'_> {
    /// The value as one word.
    pub fn word(&mut self, value: &Shape, context: &mut Context) -> Operand {
        match *value {
            Shape::Word(word, _) => word,
            Shape::Pair(ref left, ref right) => {
                let parts = [self.word(left, context), self.word(right, context)];
                self.build(Tag::Pair, &parts, context)
            }
            Shape::Bound(kind, number) => {
                self.stale |= !std::mem::replace(&mut self.knowledge.bound_words, true);
                let bound = self.build(Tag::Bound(kind.sense), &[number], context);
                if kind.frozen { self.build(Tag::Frozen, &[bound], context) } else { bound }
            }
            Shape::Record(ref fields, ref values) => {
                let words = self.words(values, context);
                self.record_word(Observe::FrozenRecord, fields, &words, context)
            }
            Shape::Versioned(ref writes) => self.word_of_writes(writes, context),
            Shape::Function(code, ref captured) if self.program.is_join(code) => {
                self.cell_of_closures(code, captured, context)
            }
            Shape::Function(code, ref captured) => {
                let tag = self.closure_tag(code, captured, context.realm);
                let words = self.words(captured, context);
                self.build(tag, &words, context)
            }
            Shape::Set(site, ref key) => {
                let span = self.visit(site).span;
                let known = self.dynamic.escapes.sets.get(&(context.realm, site)).copied();
                let (tag, escaped) = known.unwrap_or_else(|| {
                    (self.cell_tag(span), self.relation(".escaped", key.len(), context.realm, span))
                });
                self.dynamic.escapes.sets.insert((context.realm, site), (tag, escaped));
                self.note_demand(escaped);
                self.emit(escaped, &key[..], context);
                self.build(tag, key, context)
            }
            Shape::Frozen(site, realm, ref key) => {
                self.note_frozen_words();
                let (packed, set) = (self.packed_elements(site), self.ir.fresh());
                context.steps.push(settled(Query::Collect, packed, realm, key, &[set]));
                set
            }
        }
    }

    pub fn words(&mut self, values: &[Shape], context: &mut Context) -> Vec<Operand> {
        values.iter().map(|value| self.word(value, context)).collect()
    }

    /// The word of a record as it prints, or of a frozen one.
    pub fn record_word(
        &mut self,
        how: Observe,
        fields: &[ConstId],
        words: &[Operand],
        context: &mut Context,
    ) -> Operand {
        let mut chains = [Operand::UNIT; 2];
        for (&field, &word) in fields.iter().zip(words) {
            for (chain, word) in chains.iter_mut().zip([Operand::Const(field), word]) {
                *chain = self.build(Tag::Pack, &[word, *chain], context);
            }
        }
        self.compute(Op::Observe(how), &chains, context)
    }

    pub fn closure_tag(&mut self, code: TermId, captured: &[Shape], realm: RealmId) -> Tag {
        let kinds = captured.iter().map(|value| if value.is_data() { Type::Data } else { Type::Any });
        let key = (realm, code, kinds.collect());
        let known = self.dynamic.escapes.closures.get(&key).copied();
        let place = known.unwrap_or_else(|| self.place(self.program.terms[code].span, Some(code)));
        self.dynamic.escapes.closures.insert(key, place);
        Tag::Closure(place)
    }

    pub fn cell_tag_of(&mut self, join: Option<TermId>, context: &Context) -> Tag {
        let known = self.dynamic.escapes.lubs.get(&(context.realm, join)).copied();
        let tag = known.unwrap_or_else(|| self.cell_tag(context.span));
        self.dynamic.escapes.lubs.insert((context.realm, join), tag);
        tag
    }

    pub fn as_word(&mut self, value: &Shape, context: &mut Context) -> Shape {
        let word = self.word(value, context);
        value.collapsed().instantiate(&[word])
    }

    /// The row that stores a value in a shape that is at least as wide as its own.
    pub fn columns(&mut self, value: &Shape, shape: &Shape, context: &mut Context) -> Vec<Operand> {
        let mut row = vec![Operand::UNIT; shape.columns()];
        self.fit(value, shape, &mut row, context);
        row
    }

    /// Fills the columns of `row` that the shape names.
    pub fn fit(&mut self, value: &Shape, shape: &Shape, row: &mut [Operand], context: &mut Context) {
        let mut fill = |columns: &[Operand], words: &[Operand]| {
            for (column, &word) in columns.iter().zip(words) {
                column.var().into_iter().for_each(|column| row[column.index()] = word);
            }
        };
        match (value, shape) {
            (_, Shape::Word(column, _)) => fill(&[*column], &[self.word(value, context)]),
            (Shape::Bound(_, number), Shape::Bound(_, column)) => fill(&[*column], &[*number]),
            (Shape::Set(_, key), Shape::Set(_, columns)) | (Shape::Frozen(.., key), Shape::Frozen(.., columns)) => {
                fill(columns, key)
            }
            (Shape::Pair(a, b), Shape::Pair(left, right)) => {
                self.fit(a, left, row, context);
                self.fit(b, right, row, context);
            }
            (Shape::Versioned(writes), Shape::Versioned(shape)) => self.fit(writes, shape, row, context),
            (Shape::Function(_, values), Shape::Function(_, shapes))
            | (Shape::Record(_, values), Shape::Record(_, shapes)) => {
                values.iter().zip(shapes).for_each(|(value, shape)| self.fit(value, shape, row, context));
            }
            // A set's element was assumed narrower than it has turned out to be.
            _ => self.stale = true,
        }
    }

    /// The relation of a site's keys, each with each of its elements as one word.
    pub fn packed_elements(&mut self, site: SiteId) -> RelationId {
        let visit = self.visit(site);
        if let Some(Shape::Word(Operand::Var(Var(0)), _)) = self.element_shape(site) {
            return visit.result;
        }
        if let Some(&packed) = self.dynamic.escapes.packed.get(&site) {
            return packed;
        }
        let packed = self.relation(".words", visit.keys + 1, visit.realm, visit.span);
        self.dynamic.escapes.packed.insert(site, packed);
        self.caption_words(site, packed);
        let (key, mut context) = (self.ir.fresh_many(visit.keys), Context::new(visit.realm, visit.span, []));
        if let Some(element) = self.iterate(&Shape::Set(site, key.clone()), &mut context) {
            let word = self.word(&element, &mut context);
            self.emit(packed, [&key[..], &[word]].concat(), &context);
        }
        packed
    }

    /// Adds the rules of everything that has become a word, which may make more words.
    pub fn finish_escapes(&mut self) {
        loop {
            let escapes = &mut self.dynamic.escapes;
            if let Some((key, &place)) = escapes.closures.get_index(escapes.finished_closures) {
                let (realm, code, kinds) = key.clone();
                escapes.finished_closures += 1;
                self.dispatch(realm, code, &kinds, place);
            } else if let Some((&(realm, site), &(tag, escaped))) = escapes.sets.get_index(escapes.finished_sets) {
                escapes.finished_sets += 1;
                self.fill_cell(realm, site, tag, escaped);
            } else {
                return;
            }
        }
    }

    /// `returned(f, a, v) :- call(f, a), f is this closure, its body gives v`.
    fn dispatch(&mut self, realm: RealmId, code: TermId, kinds: &[Type], place: BirthplaceId) -> Option<()> {
        let (cells, closure, argument) = (self.machinery(realm), self.ir.fresh(), self.ir.fresh());
        let mut context =
            Context::new(realm, self.program.terms[code].span, [Step::matching(cells.call, [closure, argument])]);
        let words = self.split(Tag::Closure(place), closure, kinds.len(), &mut context);
        let function =
            Shape::Function(code, words.into_iter().zip(kinds).map(|(word, &kind)| Shape::Word(word, kind)).collect());
        // Storing the calls of this closure spares each of the rules below a pass over the calls of all closures.
        context.waits = true;
        let (site, key) = self.call_site(code, &function, Shape::Word(argument, Type::Any), &mut context);
        let result = self.call(site, &key, &mut context)?;
        let result = self.word(&result, &mut context);
        self.emit(cells.returned, [closure, argument, result], &context);
        Some(())
    }

    /// Gives the cell of each escaped key the elements of the site's set.
    fn fill_cell(&mut self, realm: RealmId, site: SiteId, tag: Tag, escaped: RelationId) {
        let (cells, visit) = (self.machinery(realm), self.visit(site));
        let key = self.ir.fresh_many(visit.keys);
        let mut context = Context::new(realm, visit.span, [Step::matching(escaped, &key[..])]);
        let cell = self.build(tag, &key, &mut context);
        self.emit(cells.flow, [cell, Operand::Const(ConstId::SET_MARK)], &context);
        if let Some(element) = self.iterate(&Shape::Set(site, key), &mut context) {
            let element = self.element_word(&element, &mut context);
            self.emit(cells.element, [cell, element], &context);
        }
    }
}
