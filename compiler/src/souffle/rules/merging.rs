//! Relations that do more than collect rows: `eqrel`, subsumption, `choice-domain` and `.limitsize`.
//!
//! Where no order of rows matters they become plain rules and bounds, which are maintained. The rest goes in
//! [rounds](super::rounds).

use super::emit::{Body, Emitter};
use crate::ir::{Action, Functor, Operand, RealmId, Reduction, RelationId, Role, Rule, Seal, Step, Width};
use crate::souffle::declare::Declared;
use crate::souffle::{Checked, Kind};
use crate::util::components;

impl Declared<'_> {
    pub fn drops_rows(&self) -> bool {
        let subsumes = self.definitions.iter().any(|own| own.clause.dominant.is_some());
        !self.domains.is_empty() || self.limit.is_some() || !self.lattices.is_empty() || subsumes
    }
}

/// The row with these columns first.
fn leading<T: Copy>(row: &[T], first: &[usize]) -> Vec<T> {
    first.iter().copied().chain((0..row.len()).filter(|at| !first.contains(at))).map(|at| row[at]).collect()
}

impl Emitter<'_> {
    pub fn declared(&self, id: RelationId) -> Option<&Declared<'_>> {
        self.declarations.relations.get_index(id.index()).map(|(_, declared)| declared)
    }

    pub fn attend_to(&mut self, id: RelationId) {
        (self.owner, self.span) = (id, self.ir.relations[id].span);
    }

    pub fn merge_rows(&mut self) -> Checked<()> {
        let declarations = self.declarations;
        for stratum in &declarations.strata {
            let drops_rows = stratum.iter().any(|&id| declarations.relations[id].drops_rows());
            for id in stratum
                .iter()
                .filter(|&&id| declarations.relations[id].written.is("eqrel"))
                .map(|&id| RelationId::new(id))
            {
                self.attend_to(id);
                if drops_rows { self.equivalence_by_rules(id) } else { self.equivalence_by_labels(id) }
            }
        }
        let mut edges = self.ir.dependencies(true);
        self.dominated.iter().for_each(|(id, subsumed)| edges[id.index()].push(subsumed.index()));
        for component in components(&edges) {
            let members =
                component.into_iter().map(RelationId::new).filter(|id| !self.dominated.values().any(|rows| rows == id));
            let members: Vec<RelationId> = members.collect();
            if let Some(&id) = members.iter().find(|&&id| self.declared(id).is_some_and(Declared::drops_rows)) {
                self.attend_to(id);
                self.drop_rows(&members)?;
            }
        }
        Ok(())
    }

    /// The members are recursive together, or there is only one.
    fn drop_rows(&mut self, members: &[RelationId]) -> Checked<()> {
        let id = self.owner;
        if self.keep_extremes(members).is_some() {
            return Ok(());
        }
        let mut own_steps =
            self.ir.rules.iter().filter(|rule| members.contains(&rule.head)).flat_map(|rule| &rule.body);
        let is_recursive = members.len() > 1 || own_steps.any(|step| step.read() == Some(id));
        match (&self.declarations.get(id).domains[..], self.dominated.contains_key(&id)) {
            _ if is_recursive || !self.declarations.get(id).lattices.is_empty() => return self.in_rounds(members),
            ([], false) => {}
            ([], true) if self.subsumptions(id).is_none() => self.drop_subsumed(id),
            ([domain], false) => self.keep_least(id, domain),
            _ => return self.in_rounds(members),
        }
        Ok(())
    }

    fn drop_subsumed(&mut self, id: RelationId) {
        let Some(subsumed) = self.subsumed_by_rules(id) else { return };
        let (all, row) = (self.redirect(id, "derived", &[]), Operand::row(self.ir.relations[id].arity));
        for step in self.ir.rules.iter_mut().filter(|rule| rule.head == subsumed).flat_map(|rule| &mut rule.body) {
            step.action = if step.action == Action::Match(id) { Action::Match(all) } else { step.action };
        }
        self.add(id, &row, &[Step::matching(all, &row[..]), Seal::STRATUM.lacks(subsumed, &row)]);
    }

    /// A new relation takes the place of this one in the heads of its rules, with these columns first.
    pub fn redirect(&mut self, id: RelationId, suffix: &str, first: &[usize]) -> RelationId {
        let other = self.relation(suffix, self.ir.relations[id].arity, RealmId::MAIN);
        for rule in self.ir.rules.iter_mut().filter(|rule| rule.head == id) {
            (rule.head, rule.columns) = (other, leading(&rule.columns, first));
        }
        other
    }

    /// Whether the rule is an `.input`. No choice is made among its rows: they are all there, and their keys are taken.
    pub fn loads(&self, rule: &Rule) -> bool {
        rule.body.iter().filter_map(Step::joined).any(|id| matches!(self.ir.relations[id].role, Role::Input(_)))
    }

    /// Soufflé takes the record that it has made first, and so never one that holds another candidate. Analyses rely on that: they
    /// choose a shortest context. Programs of 32 bits have been promised the least row.
    ///
    /// The rows of `all` start with the key. This puts the heights of their other records next, and tells how many those are.
    fn lowest_records_first(&mut self, id: RelationId, all: RelationId, key: &[usize]) -> (RelationId, usize) {
        let kinds = Vec::from_iter(self.declarations.get(id).schema.columns.iter().map(|&(_, kind)| kind));
        let kinds = leading(&kinds, key);
        let records =
            Vec::from_iter((key.len()..kinds.len()).filter(|&at| matches!(kinds[at], Kind::Record(_) | Kind::Sum(_))));
        if records.is_empty() || self.width() != Width::Wide {
            return (all, 0);
        }
        let mut row = self.ir.fresh_many(kinds.len());
        let mut body = Body::of([Step::matching(all, &row[..])]);
        let heights = Vec::from_iter(records.iter().map(|&at| self.functor(Functor::Height, &[row[at]], &mut body)));
        row.splice(key.len()..key.len(), heights);
        let ranked = self.relation("ranked", row.len(), RealmId::MAIN);
        self.add(ranked, &row, &body.steps);
        (ranked, records.len())
    }

    fn keep_least(&mut self, id: RelationId, domain: &[usize]) {
        let arity = self.ir.relations[id].arity;
        let key: Vec<usize> = (0..arity).filter(|column| domain.contains(column)).collect();
        if key.len() == arity {
            return;
        }
        let loading = self.ir.rules.iter().position(|rule| rule.head == id && self.loads(rule));
        let loading = loading.map(|position| self.ir.rules.remove(position));
        let (all, keys) = (self.redirect(id, "derived", &key), self.relation("keys", key.len(), RealmId::MAIN));
        let (all, heights) = self.lowest_records_first(id, all, &key);
        let mut sorted = self.ir.fresh_many(arity + heights);
        self.add(keys, &sorted[..key.len()], &[Step::matching(all, &sorted[..])]);
        sorted.truncate(key.len());
        let mut body = Body::of([Step::matching(keys, &sorted[..])]);
        if let Some(loading) = loading {
            let taken = self.relation("taken", key.len(), RealmId::MAIN);
            self.add(taken, &leading(&loading.columns, &key)[..key.len()], &loading.body);
            body.steps.push(Seal::STRATUM.lacks(taken, &sorted));
            self.ir.rules.push(loading);
        }
        sorted.extend(self.extreme(Reduction::Least, all, &sorted.clone(), Seal::STRATUM, &mut body).drain(heights..));
        let mut row = sorted.clone();
        leading(&Vec::from_iter(0..arity), &key).into_iter().zip(sorted).for_each(|(column, word)| row[column] = word);
        self.add(id, &row, &body.steps);
    }
}
