//! Moves a realm's reports to a caller, where they hold for the keys that it asks.
//!
//! ```text
//! error(p, q) :- admitted(k), line(k, p, q), fails p * q.   →   failing(k, p, q) :- line(k, p, q), fails p * q.
//!                                                               error(p, q) :- failing(k, p, q), asked(k), sealed(_).
//! ```

use super::parts::Parts;
use crate::ir::{Action, Op, Operand, Program, Relation, RelationId, Rule, Step, Var};

/// Whether the rule tells of two values that cannot be compared. Without one, a test is on values of known kinds.
pub fn is_of_comparison(rule: &Rule) -> bool {
    rule.body.iter().any(|step| matches!(step.action, Action::Fails(Op::Primitive(test)) if test.is_ordering()))
}

/// `asked` has the keys that the gate was asked for. The report waits for the gate's `sealed` relation, if it is given that.
pub fn move_to_caller(
    program: &mut Program,
    report: &Rule,
    (admitted, sealed): (RelationId, Option<RelationId>),
    asked: RelationId,
) {
    let (caller, span) = (program.relations[asked].realm, report.span);
    let Parts { guards, mut of_rows, rows_know, of_keys } = Parts::of(report, admitted);
    let name = program.label(report.head).to_owned();
    // Hardly any row fails, so those are found before the keys are looked at.
    if of_rows.iter().any(|step| matches!(step.action, Action::Fails(_)))
        && of_rows.iter().any(|step| step.matched().is_some())
    {
        let others = guards.iter().chain(&of_keys).flat_map(|step| &step.operands).chain(&report.columns);
        let mut columns =
            Vec::from_iter(others.copied().filter(|word| word.var().is_some_and(|var| rows_know.has(var))));
        columns.sort_unstable();
        columns.dedup();
        let failing = Relation::new(format!("{name}.failing"), span, columns.len(), None);
        let head = program.add(Relation { determined_by: 0, is_rare: true, ..failing });
        let body = std::mem::replace(&mut of_rows, vec![Step::matching(head, &columns[..])]);
        program.rules.push(Rule { head, columns, body, span });
    }
    // A rule without a guard still holds only if the realm is asked at all.
    let any_key =
        Operand::row(report.variables() + 1 + program.relations[asked].arity).split_off(report.variables() + 1);
    let guards = if guards.is_empty() { vec![Step::matching(asked, any_key)] } else { guards };
    let asked = guards.into_iter().map(|guard| Step::matching(asked, guard.operands));
    let is_sealed = sealed.map(|sealed| Step::matching(sealed, [Operand::Var(Var::new(report.variables()))]));
    let body = asked.chain(of_rows).chain(of_keys).chain(is_sealed).collect();
    let head = program.add(Relation { realm: caller, ..program.relations[report.head].clone() });
    program.rules.push(Rule { head, columns: report.columns.clone(), body, span });
}
