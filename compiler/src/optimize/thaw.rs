//! In a batch, a loop over a finite relation that has been frozen is a plain match: no row can come too late.
//!
//! The planner may then start from it, and need not copy it to an index without a key.

use crate::ir::{Action, Analysis, Merge, Program, Query, Step};

/// Tells whether there was such a loop.
pub fn thaw(program: &mut Program) -> bool {
    let unbounded = Analysis::new(program).unbounded;
    let is_plain = |id: crate::ir::RelationId| {
        let relation = &program.relations[id];
        relation.merge == Merge::Set
            && !relation.is_lent
            && !unbounded[id.index()]
            && program.freeze_realm(id).is_none()
    };
    let is_plain = Vec::from_iter(program.relation_ids().map(is_plain));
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
