//! The order in which each recursion tells its bounds.

use super::groups::is_recursive;
use crate::ir::{Action, Arithmetic, Functor, Merge, Op, Program, Rule, Sense, Step};
use crate::plan::{Group, GroupId, Telling};
use crate::primitive::Primitive;

/// Only where it `may_hurry` is a recursion on intervals taken to be wide and shallow, as most are. A sweep would cost that a round
/// for each key, and keep it on one worker.
pub fn choose(program: &Program, groups: &mut [Group], group_of: &[GroupId], may_hurry: bool) {
    let mut senses = vec![[false; 2]; groups.len()];
    for rule in &program.rules {
        let group = group_of[rule.head.index()].index();
        if let Merge::Bound(sense) = program.relations[rule.head].merge {
            senses[group][usize::from(sense == Sense::AtMost)] = true;
        }
        if lengthens(program, rule, group_of) {
            groups[group].bounds = Telling::Sweep;
        }
    }
    for (group, senses) in groups.iter_mut().zip(senses) {
        if may_hurry && group.bounds == Telling::Sweep && senses == [true; 2] {
            group.bounds = Telling::AsTheyCome;
        }
    }
}

/// Whether the rule is a recursion's, and moves a bound the way that tightens it, as a longest path does.
fn lengthens(program: &Program, rule: &Rule, group_of: &[GroupId]) -> bool {
    let keeps = |sense: Sense| program.relations[rule.head].merge == Merge::Bound(sense);
    let tightens = |step: &Step| match step.action {
        Action::Compute(
            Op::Shift(Primitive::Add, Sense::AtLeast) | Op::Shift(Primitive::Subtract, Sense::AtMost),
            _,
        ) => true,
        Action::Compute(Op::Souffle(Functor::Arithmetic(Arithmetic::Add, _), _), _) => keeps(Sense::AtLeast),
        Action::Compute(Op::Souffle(Functor::Arithmetic(Arithmetic::Subtract, _), _), _) => keeps(Sense::AtMost),
        _ => false,
    };
    is_recursive(rule, group_of) && rule.body.iter().any(tightens)
}
