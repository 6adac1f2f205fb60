//! In a batch, a loop over a finite relation that has been frozen is a plain match: no row can come too late.
//!
//! The planner may then start from it, and need not copy it to an index without a key.

use crate::ir::{Action, Analysis, Merge, Program, Query, RelationId, Step};

/// For each relation, whether it is a set that gets all its rows unasked, and soon.
pub fn finite_sets(program: &Program, analysis: &Analysis) -> Vec<bool> {
    let is_finite = |id: RelationId| {
        let relation = &program.relations[id];
        relation.merge == Merge::Set
            && !relation.is_lent
            && !analysis.unbounded[id.index()]
            && program.freeze_realm(id).is_none()
    };
    program.relation_ids().map(is_finite).collect()
}

/// Tells whether there was such a loop.
pub fn thaw(program: &mut Program) -> bool {
    let is_plain = finite_sets(program, &Analysis::new(program));
    let mut has_changed = false;
    for step in program.rules.iter_mut().flat_map(|rule| &mut rule.body) {
        if let Action::Settled(Query::Rows, id, _) = step.action
            && is_plain[id.index()]
        {
            (*step, has_changed) = (Step::matching(id, &step.operands[1..]), true);
        }
    }
    has_changed
}
