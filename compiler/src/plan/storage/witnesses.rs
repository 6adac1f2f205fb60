//! Finds the relations that only serve a test for existence, so that their work can end at its first witness.

use crate::ir::{Merge, Program, RelationId, Role, Step};
use crate::util::{components, membership};

/// For each relation, the one without columns that all its readers lead to, if there is such a one.
pub fn served_flags(program: &Program) -> Vec<Option<RelationId>> {
    let is_plain = |id: RelationId| {
        let relation = &program.relations[id];
        relation.role == Role::Plain
            && !matches!(relation.merge, Merge::Unique(_))
            && program.freeze_realm(id).is_none()
    };
    let mut counts_itself = Vec::from_iter(program.relation_ids().map(|id| !is_plain(id)));
    program.outputs.iter().flat_map(|output| output.form.relations()).for_each(|id| counts_itself[id.index()] = true);
    let mut readers = vec![Vec::new(); program.relations.len()];
    for rule in &program.rules {
        let reports = rule.body.iter().any(Step::is_barrier);
        counts_itself[rule.head.index()] |= reports;
        for id in rule.body.iter().filter_map(Step::read) {
            counts_itself[id.index()] |= reports;
            readers[id.index()].push(rule.head);
        }
    }
    for source in program.relations.iter().flat_map(|relation| relation.role.sources()) {
        counts_itself[source.index()] = true;
    }

    let mut served = vec![None; readers.len()];
    let found = components(&program.dependencies(true));
    let component = membership(&found);
    for members in found.iter().rev() {
        let flag_of = |head: RelationId| {
            if program.relations[head].arity == 0 && is_plain(head) { Some(head) } else { served[head.index()] }
        };
        let outside = members
            .iter()
            .flat_map(|&member| &readers[member])
            .filter(|head| component[head.index()] != component[members[0]]);
        let flags = Vec::from_iter(outside.map(|&head| flag_of(head)));
        if members.iter().all(|&member| !counts_itself[member]) && flags.windows(2).all(|pair| pair[0] == pair[1]) {
            members.iter().for_each(|&member| served[member] = flags.first().copied().flatten());
        }
    }
    served
}
