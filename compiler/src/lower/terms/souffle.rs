//! The relations of Soufflé programs. Those are rules already, and the ones that are needed are copied.

use crate::ir::{Action, Gate, RealmId, Relation, RelationId, ReportId, Role};
use crate::lower::shape::Shape;
use crate::lower::sites::forms::Leaves;
use crate::lower::{Context, Lowering, RealmKey};
use hashbrown::HashMap;

/// The copy of each relation, by the position of its module and its id there.
pub type Copies = HashMap<(usize, RelationId), RelationId>;

impl Lowering<'_> {
    pub fn souffle_relation(&mut self, module: usize, position: usize, mut context: Context, leaves: &mut Leaves) {
        let export = &self.program.souffle[module].relations[position];
        let (relation, columns) =
            (self.copy_relation(module, export.id), self.ir.fresh_many(export.schema.columns.len()));
        context.steps.clear();
        leaves.empty(context.clone());
        context.push(Action::Match(relation), &columns[..]);
        let words = columns
            .iter()
            .zip(&export.schema.columns)
            .map(|(&column, (_, kind))| Shape::Word(column, kind.word_type()));
        if let Some(row) = words.rev().reduce(|rest, word| self.pair(word, rest, &mut context)) {
            leaves.element(context, row);
        }
    }

    fn copy_realm(&mut self, module: usize, realm: RealmId) -> RealmId {
        if realm == RealmId::MAIN { realm } else { self.realm(RealmKey::Souffle(module, realm)) }
    }

    fn copy_relation(&mut self, position: usize, wanted: RelationId) -> RelationId {
        let module = &self.program.souffle[position];
        let (mut pending, mut new) = (vec![wanted], Vec::new());
        while let Some(id) = pending.pop() {
            if !self.copies.contains_key(&(position, id)) {
                let original = &module.rules.relations[id];
                let realm = original.realm.map(|realm| self.copy_realm(position, realm));
                let is_lent = self.program.borrows_rows && matches!(original.role, Role::Input(_));
                self.copies.insert((position, id), self.ir.add(Relation { realm, is_lent, ..original.clone() }));
                pending.extend(module.needs[id.index()].iter().map(|&needed| RelationId::new(needed)));
                new.push(id);
            }
        }
        let copy = |this: &Self, id: RelationId| this.copies[&(position, id)];
        for &id in &new {
            let head = copy(self, id);
            self.ir.relations[head].role = match module.rules.relations[id].role {
                Role::Report(report) => {
                    self.ir.reports.push(module.rules.reports[report].clone());
                    Role::Report(ReportId::new(self.ir.reports.len() - 1))
                }
                Role::Gate if let Some(gate) = module.rules.gates.iter().find(|gate| gate.sealed == id) => {
                    let [request, admitted] = [gate.request, gate.admitted].map(|id| copy(self, id));
                    let realm = self.copy_realm(position, gate.realm);
                    self.ir.gates.push(Gate { request, admitted, sealed: head, realm });
                    Role::Gate
                }
                other => other.renamed(|id| copy(self, id)),
            };
            if self.options.has_captions
                && let Some(caption) = module.rules.captions.relations.get(&id)
            {
                self.ir.captions.relations.insert(head, caption.clone());
            }
            for mut rule in module.by_head[id.index()].iter().map(|&at| module.rules.rules[at].clone()) {
                if self.options.has_captions
                    && let Some(variables) = module.variables.get(&rule)
                {
                    let position = self.ir.rules.len();
                    self.ir.captions.variables.insert(position, variables.clone());
                }
                rule.head = head;
                for step in &mut rule.body {
                    step.action = match step.action {
                        Action::Match(id) => Action::Match(copy(self, id)),
                        Action::Settled(query, id, realm) => {
                            Action::Settled(query, copy(self, id), self.copy_realm(position, realm))
                        }
                        other => other,
                    };
                }
                self.ir.rules.push(rule);
            }
        }
        copy(self, wanted)
    }
}
