//! `freeze`: a call, through a gate, into a realm that can be seen to finish.

use crate::assemble::{Starving, Supply};
use crate::ir::{Action, Analysis, Expected, Finding, Gate, Merge, Operand, Query, RealmId, RelationId, Step, Var};
use crate::lower::shape::{BoundKind, Shape, Type};
use crate::lower::sites::site::SiteId;
use crate::lower::terms::cuts::varies;
use crate::lower::terms::evaluate::{Scope, settled};
use crate::lower::{Context, Lowering, RealmKey};
use crate::term::TermId;
use crate::util::deeper;
use hashbrown::HashMap;

#[derive(Default)]
pub struct Freezes {
    /// For each realm, its relation of admitted keys and its limit.
    realms: HashMap<RealmId, (RelationId, Option<Limit>)>,
    counts: HashMap<SiteId, RelationId>,
    /// For the realm of each `freeze` that the user has written, and whose variables are plain words that vary: its term.
    keyed: HashMap<RealmId, TermId>,
}

/// Where a realm leaves its value for each key.
#[derive(Clone)]
struct Limit {
    /// The value, over the key's columns and then those of `stored`.
    shape: Shape,
    /// A relation from the key to further columns. Without it, the realm gives the value unconditionally.
    stored: Option<RelationId>,
}

impl Lowering<'_> {
    /// [`freeze`](Self::freeze), for the whole term.
    pub fn freeze_as_written(
        &mut self,
        (whole, inner): (TermId, TermId),
        scope: &Scope,
        context: &mut Context,
    ) -> Option<Shape> {
        let (before, variables) =
            (context.sealed.len(), || self.program.terms[inner].free.iter().map(|local| &scope[local]));
        let is_keyed = variables().any(|value| value.any(&varies))
            && !variables().any(|value| value.any(&|part| matches!(part, Shape::Frozen(..))))
            && !self.program.standard_freezes.contains(&inner);
        let limit = self.freeze(inner, scope, context);
        if let Some(&(realm, ..)) = context.sealed.get(before).filter(|_| is_keyed) {
            self.observing.freezes.keyed.insert(realm, whole);
        }
        limit
    }

    /// Marks their realms, and gives the terms that have yet to be tried as code. A gate seals its calls in batches, so one that
    /// diverges holds up others. That cannot show in a commit that must end before it is seen.
    pub fn starving_freezes(&mut self, analysis: &Analysis) -> Vec<TermId> {
        if self.is_stratified() {
            return Vec::new();
        }
        let mut terms = Vec::new();
        for &relation in &analysis.inventive {
            let Some(realm) = self.ir.relations[relation].realm else { continue };
            let Some(&term) = self.observing.freezes.keyed.get(&realm) else { continue };
            match self.supply {
                Supply::Closed(_, Starving::Rules) => self.ir.realms[realm].may_starve = true,
                _ => terms.extend((!self.knowledge.starving.contains(&term)).then_some(term)),
            }
        }
        terms
    }

    pub fn freeze(&mut self, term: TermId, scope: &Scope, context: &mut Context) -> Option<Shape> {
        let variables = self.data_variables(term, scope, context)?;
        let evaluate = |this: &mut Self, values: Vec<Shape>, context: &mut Context| {
            let mut scope: Scope = this.program.terms[term].free.iter().copied().zip(values).collect();
            if this.knowledge.unions.contains(&term) {
                return this.value_of_site(term, &scope, context);
            }
            let value = this.value(term, &mut scope, context)?;
            if value.leaves().into_iter().any(|part| this.has_growing_key(part)) {
                this.stale |= this.knowledge.unions.insert(term);
            }
            Some(value)
        };
        let limit = self.through_gate(term, &variables, evaluate, context)?;
        self.with_final_bounds(term, limit, context)
    }

    /// Whether this is a set whose key can grow. Each stage of that key then has a set of its own, and the limit is their union.
    fn has_growing_key(&self, value: &Shape) -> bool {
        let Shape::Set(site, _) = *value else { return false };
        let grows = |part: &Shape| match part {
            Shape::Set(..) => deeper(|| self.has_growing_key(part)),
            Shape::Function(..) => false,
            _ => part.never_data() || part.is_dynamic(),
        };
        self.key(site).variables.iter().any(|variable| variable.any(&grows))
    }

    /// The bounds in a set are as tight as they get once its gate has sealed it. Behind a second gate they become data.
    fn with_final_bounds(&mut self, term: TermId, limit: Shape, context: &mut Context) -> Option<Shape> {
        match limit {
            Shape::Pair(left, right) => Some(Shape::pair(
                self.with_final_bounds(term, *left, context)?,
                self.with_final_bounds(term, *right, context)?,
            )),
            Shape::Frozen(site, ..) if self.element_shape(site).is_some_and(|element| !element.is_data()) => {
                let evaluate =
                    |this: &mut Self, set: Vec<Shape>, context: &mut Context| Some(this.frozen_rows(&set[0], context));
                self.through_gate(term, &[limit], evaluate, context)
            }
            data => Some(data),
        }
    }

    /// The limit of what `evaluate` makes of the `values`, in a realm of its own.
    fn through_gate(
        &mut self,
        term: TermId,
        values: &[Shape],
        evaluate: impl FnOnce(&mut Self, Vec<Shape>, &mut Context) -> Option<Shape>,
        context: &mut Context,
    ) -> Option<Shape> {
        let mut columns = 0;
        let variables: Vec<Shape> =
            values.iter().map(|value| value.generalized(false).numbered(&mut columns)).collect();
        let mut key = vec![Operand::UNIT; columns];
        values.iter().zip(&variables).for_each(|(value, shape)| self.fit(value, shape, &mut key, context));
        let owner = self.ir.realms[context.realm].owner;
        let realm = self.realm(RealmKey::Freeze { term, variables: variables.clone(), owner });
        if !self.observing.freezes.realms.contains_key(&realm) {
            let place = (self.owner(context.span), context.span);
            let admitted = self.ir.admitted(place, columns, realm);
            let key = self.ir.fresh_many(columns);
            self.observing.freezes.realms.insert(realm, (admitted, None));
            let mut inner = Context::new(realm, self.program.terms[term].span, [Step::matching(admitted, &key[..])]);
            let value = evaluate(self, variables.iter().map(|shape| shape.instantiate(&key)).collect(), &mut inner);
            let limit = value.map(|value| self.limit(value, admitted, &key, inner));
            self.observing.freezes.realms.insert(realm, (admitted, limit));
        }
        let (admitted, limit) = self.observing.freezes.realms[&realm].clone();
        let token = self.await_seal(realm, admitted, &key, context);
        let (Limit { shape, stored }, sealed_key) = (limit?, [&key[..], &[token]].concat());
        let mut columns = key;
        if let Some(stored) = stored {
            let rest = self.ir.fresh_many(self.ir.relations[stored].arity - columns.len());
            let query = if self.ir.relations[stored].merge == Merge::Set { Query::Rows } else { Query::Value };
            context.steps.push(settled(query, stored, realm, &sealed_key, &rest));
            columns.extend(rest);
        }
        Some(match shape.instantiate(&columns) {
            Shape::Bound(kind, number) => Shape::Bound(BoundKind { frozen: true, ..kind }, number),
            Shape::Word(cell, Type::Any) => {
                let report =
                    self.ir.report(Finding::Warning(Finding::NO_LIMIT.to_owned()), context.realm, context.span);
                self.note_frozen_words();
                let (content, datum) = (self.machinery(realm).content, self.ir.fresh());
                context.steps.push(settled(Query::Limit(report), content, realm, &[cell, token], &[datum]));
                Shape::Word(datum, Type::Data)
            }
            other => with_sets_frozen(other, realm, token),
        })
    }

    /// Calls the realm through a gate, and gives the token.
    ///
    /// `max (s k) - min (s k)` calls only once. A second request would rest on the first answer, and that cycle
    /// cannot be stratified.
    fn await_seal(&mut self, realm: RealmId, admitted: RelationId, key: &[Operand], context: &mut Context) -> Operand {
        if let Some(&(.., token)) = context.sealed.iter().find(|(other, known, _)| *other == realm && known == key) {
            return token;
        }
        let place = (self.owner(context.span), context.span);
        let Gate { request, sealed, .. } = self.ir.gate(place, admitted, context.realm);
        self.request(request, key, context);
        let token = self.ir.fresh();
        context.push(Action::Match(sealed), [key, &[token]].concat());
        context.sealed.push((realm, key.to_vec(), token));
        token
    }

    /// Waits until each local variable of the term is data, and gives those.
    pub fn data_variables(&mut self, term: TermId, scope: &Scope, context: &mut Context) -> Option<Vec<Shape>> {
        let mut values = Vec::new();
        for local in self.program.terms[term].free.iter() {
            let value = &scope[local];
            let is_plain = self.program.standard_freezes.contains(&term) && self.is_plain_function(value);
            if let Some(part) = value.leaves().into_iter().find(|part| part.never_data() && !is_plain) {
                let message = format!(
                    "`freeze` never starts: a local variable in it holds {}, which is not data",
                    part.describe()
                );
                return self.warn(message, context);
            }
            if let Shape::Word(word, Type::Any) = *value {
                self.expect(Expected::Data, word, Type::Any, context);
            }
            values.push(if is_plain { value.clone() } else { self.resolve(value, context)? });
        }
        Some(values)
    }

    /// The value with its flat records frozen, those in its sets included. They need not wait for anything.
    fn with_frozen_records(&mut self, value: &Shape, context: &mut Context) -> Shape {
        let holds_records = |this: &Self, element: Shape| !element.is_data() && this.is_flat(&element);
        match *value {
            Shape::Pair(ref left, ref right) => {
                Shape::pair(self.with_frozen_records(left, context), self.with_frozen_records(right, context))
            }
            Shape::Set(site, _) if self.element_shape(site).is_some_and(|element| holds_records(self, element)) => {
                self.frozen_rows(value, context)
            }
            Shape::Function(..) if self.is_flat(value) => self.frozen_row(value, false, context),
            _ => value.clone(),
        }
    }

    /// Leaves the value where it can be read once its realm has finished.
    fn limit(&mut self, mut value: Shape, admitted: RelationId, key: &[Operand], mut context: Context) -> Limit {
        let (realm, span) = (context.realm, context.span);
        if self.keeps_shapes() {
            value = self.with_frozen_records(&value, &mut context);
        }
        let has_second_gate = self.keeps_shapes() && !self.can_observe();
        let is_plain_element =
            |element: Shape| element.is_data() || has_second_gate && element.merging_sense().is_some();
        let is_plain_part = |part: &Shape| match *part {
            Shape::Set(site, _) => self.element_shape(site).is_none_or(is_plain_element),
            _ => part.is_data(),
        };
        let plain = value.sense().is_some() || value.leaves().into_iter().all(is_plain_part);
        if !plain && self.can_observe() {
            value = self.frozen(&value, key, &mut context);
        } else if !plain {
            let (word, tag) = (self.word(&value, &mut context), self.cell_tag(span));
            let (cell, cells) = (self.build(tag, key, &mut context), self.machinery(realm));
            self.emit(cells.flow, [cell, word], &context);
            self.observe(tag, cell, &context);
            value = Shape::Word(cell, Type::Any);
        }
        let mut row = key.to_vec();
        let merging = value.sense();
        let shape = value.map(&mut |word| {
            let known =
                key.iter().position(|&column| column == word).filter(|_| merging.is_none() || context.steps.len() == 1);
            let column = known.unwrap_or_else(|| {
                row.push(word);
                row.len() - 1
            });
            Operand::Var(Var::new(column))
        });
        let is_unconditional = context.steps == [Step::matching(admitted, key)];
        if is_unconditional && row.len() == key.len() {
            return Limit { shape, stored: None };
        }
        let stored = self.relation(".limit", row.len(), realm, span);
        self.ir.relations[stored].merge = merging.filter(|_| row.len() > key.len()).map_or(Merge::Set, Merge::Bound);
        self.ir.relations[stored].determined_by = key.len();
        self.emit(stored, row, &context);
        Limit { shape, stored: Some(stored) }
    }

    /// The relation of how many elements each key of a site has.
    pub fn counted(&mut self, site: SiteId) -> RelationId {
        let visit = self.visit(site);
        if let Some(&counted) = self.observing.freezes.counts.get(&site) {
            return counted;
        }
        let counted = self.relation(".count", visit.keys + 1, visit.realm, visit.span);
        self.ir.relations[counted].count(visit.result);
        self.observing.freezes.counts.insert(site, counted);
        counted
    }
}

fn with_sets_frozen(value: Shape, realm: RealmId, token: Operand) -> Shape {
    match value {
        Shape::Set(site, key) => Shape::Frozen(site, realm, [&key[..], &[token]].concat()),
        Shape::Pair(left, right) => {
            Shape::pair(with_sets_frozen(*left, realm, token), with_sets_frozen(*right, realm, token))
        }
        data => data,
    }
}
