//! Relations that do more than collect rows: `eqrel`, subsumption, `choice-domain` and `.limitsize`.
//!
//! Each gets the cheapest rules that are right for it. What none of these fits goes in [rounds](super::rounds).

use super::emit::{Body, Emitter};
use crate::ir::{
    Action, Arithmetic, Functor, Merge, Numeric, Op, Operand, Query, RealmId, Reduction, RelationId, Role, Rule, Seal,
    Sense, Step, Var,
};
use crate::primitive::Primitive;
use crate::souffle::declare::Declared;
use crate::souffle::syntax::ast::{self, Term, Test};
use crate::souffle::{Checked, Kind};
use crate::util::components;
use hashbrown::{HashMap, HashSet};

/// A subsumption that keeps the least or the greatest number of one column, for each value of the others.
#[derive(Clone, Copy)]
struct Extreme {
    column: usize,
    sense: Sense,
}

impl Declared<'_> {
    fn subsumptions(&self) -> impl Iterator<Item = (&[Term], &[Term], &ast::Body)> {
        self.definitions.iter().filter_map(|own| {
            Some((&own.head.arguments[..], &own.clause.dominant.as_ref()?.arguments[..], &own.clause.body))
        })
    }

    pub fn drops_rows(&self) -> bool {
        !self.domains.is_empty() || self.limit.is_some() || self.subsumptions().next().is_some()
    }

    fn extreme(&self) -> Option<Extreme> {
        let [(worse, better, ast::Body::Test(Test::Less | Test::AtMost, sides, _))] =
            Vec::from_iter(self.subsumptions())[..]
        else {
            return None;
        };
        let [worse, better] = [worse, better].map(|row| row.iter().map(Term::variable).collect::<Option<Vec<&str>>>());
        let (worse, better, compared) = (worse?, better?, [sides[0].variable()?, sides[1].variable()?]);
        let [column] = Vec::from_iter((0..worse.len()).filter(|&at| worse[at] != better[at]))[..] else { return None };
        let sense = match compared {
            _ if compared == [better[column], worse[column]] => Sense::AtMost,
            _ if compared == [worse[column], better[column]] => Sense::AtLeast,
            _ => return None,
        };
        let are_distinct = worse.iter().chain(&better).collect::<HashSet<_>>().len() == worse.len() + 1;
        let is_number = matches!(self.schema.columns[column].1, Kind::Number(_));
        (are_distinct && is_number && self.domains.is_empty() && self.limit.is_none())
            .then_some(Extreme { column, sense })
    }
}

/// Whether a better number in the body only ever gives a better one in the head. Then it does not matter which of the
/// worse numbers a run has seen on the way. A head that keeps all its rows must not get such a number at all.
fn is_monotone(rule: &Rule, extremes: &HashMap<RelationId, Extreme>) -> bool {
    use Arithmetic::*;
    let (mut senses, mut seen) = (HashMap::<Operand, Sense>::new(), HashSet::new());
    for step in &rule.body {
        let sense = |at: usize| senses.get(&step.operands[at]).copied();
        let is_apart = (0..step.operands.len()).all(|at| sense(at).is_none());
        let result = match step.action {
            Action::Match(id) if is_apart => extremes.get(&id).map(|extreme| (extreme.column, extreme.sense)),
            _ if is_apart => None,
            Action::Compute(Op::Souffle(Functor::Arithmetic(operator, _)), _) => match (operator, sense(0), sense(1)) {
                (Add | Min | Max, Some(left), Some(right)) if left == right => Some((2, left)),
                (Add | Min | Max | Subtract, Some(only), None) | (Add | Min | Max, None, Some(only)) => Some((2, only)),
                _ => return false,
            },
            Action::Compute(
                Op::Primitive(Primitive::Less | Primitive::LessOrEqual)
                | Op::Souffle(Functor::FloatLess | Functor::FloatAtMost),
                _,
            ) if sense(0) != Some(Sense::AtLeast) && sense(1) != Some(Sense::AtMost) => None,
            _ => return false,
        };
        if let Some((at, sense)) = result {
            let number = step.operands[at];
            if number.var().is_none()
                || seen.contains(&number)
                || step.operands.iter().filter(|&&other| other == number).count() > 1
            {
                return false;
            }
            senses.insert(number, sense);
        }
        seen.extend(step.operands.iter().copied());
    }
    let is_kept =
        |at: usize, sense: Sense| extremes.get(&rule.head).is_some_and(|own| (own.column, own.sense) == (at, sense));
    rule.columns.iter().enumerate().all(|(at, word)| senses.get(word).is_none_or(|&sense| is_kept(at, sense)))
}

/// The row with these columns first.
fn leading<T: Copy>(row: &[T], first: &[usize]) -> Vec<T> {
    first.iter().copied().chain((0..row.len()).filter(|at| !first.contains(at))).map(|at| row[at]).collect()
}

impl Emitter<'_> {
    pub fn declared(&self, id: RelationId) -> Option<&Declared<'_>> {
        self.declarations.relations.get_index(id.index()).map(|(_, declared)| declared)
    }

    pub fn subsumed(&mut self, id: RelationId) -> RelationId {
        let known = self.subsumed.get(&id).copied();
        let rows = known.unwrap_or_else(|| self.relation("subsumed", self.ir.relations[id].arity, RealmId::MAIN));
        self.subsumed.insert(id, rows);
        rows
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
        self.subsumed.iter().for_each(|(id, subsumed)| edges[id.index()].push(subsumed.index()));
        for component in components(&edges) {
            let members =
                component.into_iter().map(RelationId::new).filter(|id| !self.subsumed.values().any(|rows| rows == id));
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
        let own_rules = || self.ir.rules.iter().filter(|rule| members.contains(&rule.head));
        let dropping = members.iter().filter_map(|&id| Some((id, self.declared(id).filter(|own| own.drops_rows())?)));
        let extremes: Option<HashMap<_, _>> = dropping.map(|(id, declared)| Some((id, declared.extreme()?))).collect();
        let are_plain = members.iter().all(|&id| self.ir.relations[id].role == Role::Plain);
        if let Some(extremes) =
            extremes.filter(|extremes| are_plain && own_rules().all(|rule| is_monotone(rule, extremes)))
        {
            self.keep_extremes(members, &extremes);
            return Ok(());
        }
        let id = self.owner;
        let is_recursive =
            members.len() > 1 || own_rules().flat_map(|rule| &rule.body).any(|step| step.read() == Some(id));
        match (&self.declarations.get(id).domains[..], self.subsumed.get(&id).copied()) {
            _ if is_recursive => return self.in_rounds(members),
            ([], None) => {}
            ([], Some(subsumed)) => {
                let (all, row) = (self.redirect(id, "derived", &[]), Operand::row(self.ir.relations[id].arity));
                for step in
                    self.ir.rules.iter_mut().filter(|rule| rule.head == subsumed).flat_map(|rule| &mut rule.body)
                {
                    step.action = if step.action == Action::Match(id) { Action::Match(all) } else { step.action };
                }
                self.add(id, &row, &[Step::matching(all, &row[..]), Seal::STRATUM.lacks(subsumed, &row)]);
            }
            ([domain], None) => self.keep_least(id, domain),
            _ => return self.in_rounds(members),
        }
        Ok(())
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

    fn keep_least(&mut self, id: RelationId, domain: &[usize]) {
        let arity = self.ir.relations[id].arity;
        let key: Vec<usize> = (0..arity).filter(|column| domain.contains(column)).collect();
        if key.len() == arity {
            return;
        }
        let loading = self.ir.rules.iter().position(|rule| rule.head == id && self.loads(rule));
        let loading = loading.map(|position| self.ir.rules.remove(position));
        let (all, keys) = (self.redirect(id, "derived", &key), self.relation("keys", key.len(), RealmId::MAIN));
        let mut sorted = self.ir.fresh_many(arity);
        self.add(keys, &sorted[..key.len()], &[Step::matching(all, &sorted[..])]);
        sorted.truncate(key.len());
        let mut body = Body::of([Step::matching(keys, &sorted[..])]);
        if let Some(loading) = loading {
            let taken = self.relation("taken", key.len(), RealmId::MAIN);
            self.add(taken, &leading(&loading.columns, &key)[..key.len()], &loading.body);
            body.steps.push(Seal::STRATUM.lacks(taken, &sorted));
            self.ir.rules.push(loading);
        }
        sorted.extend(self.extreme(Reduction::Least, all, &sorted.clone(), Seal::STRATUM, &mut body));
        let mut row = sorted.clone();
        leading(&Vec::from_iter(0..arity), &key).into_iter().zip(sorted).for_each(|(column, word)| row[column] = word);
        self.add(id, &row, &body.steps);
    }

    fn keep_extremes(&mut self, members: &[RelationId], extremes: &HashMap<RelationId, Extreme>) {
        let (mut bounds, (bounded, plain)) =
            (HashMap::new(), members.iter().partition::<Vec<RelationId>, _>(|id| extremes.contains_key(*id)));
        for &id in &bounded {
            self.attend_to(id);
            let (Extreme { column, sense }, arity) = (extremes[&id], self.ir.relations[id].arity);
            let key: Vec<usize> = (0..arity).filter(|&at| at != column).collect();
            let (best, row, loose) = (self.redirect(id, "best", &key), self.ir.fresh_many(arity), self.ir.fresh());
            (self.ir.relations[best].merge, self.ir.relations[best].determined_by) = (Merge::Bound(sense), key.len());
            let sorted = leading(&row, &key);
            let has_some = Step::matching(best, [&sorted[..key.len()], &[loose]].concat());
            self.add(id, &row, &[has_some, Seal::STRATUM.read(Query::Value, best, &sorted, &[])]);
            bounds.insert(id, (best, key));
        }
        let is_own =
            |rule: &&mut Rule| plain.contains(&rule.head) || bounds.values().any(|(best, _)| *best == rule.head);
        for step in self.ir.rules.iter_mut().filter(is_own).flat_map(|rule| &mut rule.body) {
            if let Some((best, key)) = step.joined().and_then(|id| bounds.get(&id)) {
                *step = Step::matching(*best, leading(&step.operands, key));
            }
        }
        for id in bounded {
            if self.declarations.get(id).schema.columns[extremes[&id].column].1 == Kind::Number(Numeric::Float) {
                self.store_as_ranks(bounds[&id].0);
            }
        }
    }

    /// A bound cannot hold an infinity, so one of floats holds their ranks.
    fn store_as_ranks(&mut self, best: RelationId) {
        let convert = |functor: Functor, from: Operand, to: Operand| {
            Step::new(Action::Compute(Op::Souffle(functor), None), [from, to])
        };
        for rule in &mut self.ir.rules {
            let (mut ranks, mut conversions) =
                ((rule.variables()..).map(|var| Operand::Var(Var::new(var))), Vec::new());
            for float in rule
                .body
                .iter_mut()
                .filter(|step| step.read() == Some(best))
                .filter_map(|step| step.operands.last_mut())
            {
                let rank = ranks.next().expect("variables do not run out");
                conversions.push(convert(Functor::RankedFloat, rank, std::mem::replace(float, rank)));
            }
            if let Some((float, rank)) = rule.columns.last_mut().filter(|_| rule.head == best).zip(ranks.next()) {
                conversions.push(convert(Functor::FloatRank, std::mem::replace(float, rank), rank));
            }
            rule.body.append(&mut conversions);
        }
    }
}
