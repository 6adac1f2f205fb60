//! What the `<=` clauses of a relation say, from the rules that they were emitted as.

use super::emit::Emitter;
use crate::ir::{Action, Operand, RelationId, Rule, Step, Subsumption, Var};
use hashbrown::HashSet;
use indexmap::IndexMap;

impl Emitter<'_> {
    /// The relation of the pairs of a worse row and a better one. Only its rules are used.
    pub fn dominated(&mut self, id: RelationId) -> RelationId {
        let known = self.dominated.get(&id).copied();
        let pairs =
            known.unwrap_or_else(|| self.relation("dominated", 2 * self.ir.relations[id].arity, Default::default()));
        *self.dominated.entry(id).or_insert(pairs)
    }

    /// `None` if some clause is better left to rules: it needs more than the two rows, or finds one from the other by a key that
    /// is no column of both.
    pub fn subsumptions(&self, id: RelationId) -> Option<Vec<Subsumption>> {
        let Some(&pairs) = self.dominated.get(&id) else { return Some(Vec::new()) };
        // A clause has become one rule for each column in which the rows may differ.
        let mut clauses = IndexMap::<Subsumption, Vec<(Vec<usize>, Subsumption)>>::new();
        for rule in self.ir.rules.iter().filter(|rule| rule.head == pairs) {
            let whole = subsumption(rule, id)?;
            let columns = 0..whole.worse.len();
            let differing = Vec::from_iter(columns.filter(|&column| whole.tests.contains(&whole.difference(column))));
            let mut clause = whole.clone();
            clause.tests.retain(|test| differing.iter().all(|&column| *test != whole.difference(column)));
            clauses.entry(clause).or_default().push((differing, whole));
        }
        let mut found = Vec::new();
        for (clause, rules) in clauses {
            let has_own_rule = |column: usize| rules.iter().any(|(differing, _)| *differing == [column]);
            match (0..clause.worse.len()).all(|column| clause.is_key(column) || has_own_rule(column)) {
                true => found.push(clause),
                false => found.extend(rules.into_iter().map(|(_, whole)| whole)),
            }
        }
        Some(found)
    }

    /// Makes the clauses the rules of a relation of the subsumed rows.
    pub fn subsumed_by_rules(&mut self, id: RelationId) -> Option<RelationId> {
        let (pairs, arity) = (*self.dominated.get(&id)?, self.ir.relations[id].arity);
        let subsumed = self.relation("subsumed", arity, Default::default());
        for rule in self.ir.rules.iter_mut().filter(|rule| rule.head == pairs) {
            rule.head = subsumed;
            rule.columns.truncate(arity);
        }
        Some(subsumed)
    }
}

fn subsumption(rule: &Rule, id: RelationId) -> Option<Subsumption> {
    let (worse, better) = rule.columns.split_at(rule.columns.len() / 2);
    let is_row = |step: &Step, row: &[Operand]| *step == Step::matching(id, row);
    let tests = Vec::from_iter(rule.body.iter().filter(|step| !is_row(step, worse) && !is_row(step, better)).cloned());
    let is_scalar = |step: &Step| matches!(step.action, Action::Compute(..) | Action::Node(_));
    let found = Subsumption { worse: worse.to_vec(), better: better.to_vec(), tests };
    (found.tests.iter().all(is_scalar) && !has_hidden_key(&found)).then_some(found)
}

/// Whether the two rows must agree in something that is computed, is a field, or is in different columns.
fn has_hidden_key(clause: &Subsumption) -> bool {
    let differing = || (0..clause.worse.len()).filter(|&column| !clause.is_key(column));
    let shared =
        Vec::from_iter((0..clause.worse.len()).filter(|&column| clause.is_key(column)).map(|at| clause.worse[at]));
    // All that each row tells alone. What the keys tell alone is known to both.
    let told_by = |words: Vec<Operand>| {
        let mut known = HashSet::<Var>::from_iter(words.iter().chain(&shared).filter_map(Operand::var));
        for step in &clause.tests {
            if step.is_ready(|var| known.contains(&var)) {
                known.extend(step.vars());
            }
        }
        known
    };
    let [worse, better] = [&clause.worse, &clause.better].map(|row| told_by(differing().map(|at| row[at]).collect()));
    worse.intersection(&better).count() > told_by(Vec::new()).len()
}
