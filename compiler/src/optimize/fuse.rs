//! Merges the rule that reports an operation's failure into a rule that runs it on the very same rows.

use crate::ir::{Action, Finding, Op, Operand, Program, ReportId, Role, Step};
use hashbrown::HashMap;

/// The steps before an operation, the operation, and its arguments.
type Check<'a> = (&'a [Step], Op, &'a [Operand]);

pub fn fuse(program: &mut Program) {
    let mut checks: HashMap<Check<'_>, (usize, ReportId)> = HashMap::new();
    let is_report = |head: crate::ir::RelationId| matches!(program.relations[head].role, Role::Report(_));
    for (position, rule) in program.rules.iter().enumerate() {
        if let Role::Report(report) = program.relations[rule.head].role
            && let [prefix @ .., Step { action: Action::Fails(op), operands }] = &rule.body[..]
            // A step can report only its own failure, and not a clash that this shows.
            && program.reports[report].finding == Finding::Failure(*op)
        {
            checks.insert((prefix, *op, operands), (position, report));
        }
    }
    let (mut marks, mut fused) = (Vec::new(), vec![false; program.rules.len()]);
    for (position, rule) in program.rules.iter().enumerate().filter(|(_, rule)| !is_report(rule.head)) {
        let joins = rule.body.iter().filter(|step| step.read().is_some()).count();
        // A fused step pins itself and all later ones to the end, so none of those may be of use to a join.
        for (at, step) in rule.body.iter().enumerate().rev() {
            let result = match step.action {
                Action::Compute(..) => step.operands[step.needs()],
                Action::Node(_) => step.operands[0],
                _ => break,
            };
            let known =
                result.var().is_none() || rule.body[..at].iter().any(|earlier| earlier.operands.contains(&result));
            if known && joins > 1 {
                break;
            }
            if let Action::Compute(op, None) = step.action
                && let Some((check, report)) = checks.remove(&(&rule.body[..at], op, &step.operands[..step.needs()]))
            {
                marks.push((position, at, Action::Compute(op, Some(report))));
                fused[check] = true;
            }
        }
    }
    drop(checks);
    marks.into_iter().for_each(|(position, at, action)| program.rules[position].body[at].action = action);
    let mut fused = fused.into_iter();
    program.rules.retain(|_| fused.next() == Some(false));
}
