//! Merges relations that are defined alike. Each aggregate of a group brings its own copy of that group's rows.

use crate::ir::{Action, Program, Relation, RelationId, Role};
use hashbrown::HashMap;

/// Tells whether there were any. It looks only at relations of no realm, which are computed whoever asks.
pub fn merge(program: &mut Program) -> bool {
    let (by_head, used) = (program.rules_by_head(), program.relations_read());
    let mut first = HashMap::new();
    let mut original = Vec::from_iter(program.relation_ids());
    for (id, relation) in program.relation_ids().zip(&program.relations) {
        let Relation { role, merge, arity, realm: None, is_journaled: false, .. } = *relation else { continue };
        let definition = match (role, &by_head[id.index()][..]) {
            (Role::Plain, &[only]) => Some((&program.rules[only].columns, &program.rules[only].body)),
            (Role::Aggregate(..), []) => None,
            _ => continue,
        };
        if relation.facts.is_empty() && used[id.index()] {
            original[id.index()] = *first.entry((role, merge, arity, definition)).or_insert(id);
        }
    }
    drop(first);
    let mut has_changed = false;
    let mut redirect = |id: &mut RelationId| has_changed |= std::mem::replace(id, original[id.index()]) != *id;
    for step in program.rules.iter_mut().flat_map(|rule| &mut rule.body) {
        if let Action::Match(id) | Action::Settled(_, id, _) = &mut step.action {
            redirect(id);
        }
    }
    for relation in &mut program.relations {
        if let Role::Aggregate(_, source) = &mut relation.role {
            redirect(source);
        }
    }
    program.rules.retain_mut(|rule| !has_changed || crate::ir::simplify(rule));
    has_changed
}
