//! In a batch, a loop over a finite relation that has been frozen is a plain match: no row can come too late.
//!
//! It can then be a side of a band or a window. And the planner may start from it, and need not copy it to an index without a key.

use crate::ir::{Action, Analysis, Merge, Program, Query, RelationId, Rule, Step};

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

/// The same, where each relation waits for all those below it anyway.
pub fn stratified_sets(program: &Program, _: &Analysis) -> Vec<bool> {
    program.relations.iter().map(|relation| relation.merge == Merge::Set && !relation.is_lent).collect()
}

/// One of the two above.
pub type Finished = fn(&Program, &Analysis) -> Vec<bool>;

/// Tells whether there was such a loop.
pub fn thaw(program: &mut Program, finished: Finished) -> bool {
    let is_loop = |step: &Step| matches!(step.action, Action::Settled(Query::Rows, ..));
    if !program.rules.iter().flat_map(|rule| &rule.body).any(is_loop) {
        return false;
    }
    let (analysis, mut has_changed) = (Analysis::new(program), false);
    let is_finished = finished(program, &analysis);
    for Rule { head, body, .. } in &mut program.rules {
        for step in body.iter_mut().filter(|step| is_loop(step)) {
            let is_below = |id: &RelationId| analysis.component[id.index()] != analysis.component[head.index()];
            if let Some(id) = step.read().filter(is_below).filter(|id| is_finished[id.index()]) {
                (*step, has_changed) = (Step::matching(id, &step.operands[1..]), true);
            }
        }
    }
    has_changed
}
