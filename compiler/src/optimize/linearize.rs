//! Makes a rule that composes a relation with itself linear, so that a path is found once and not at each of its nodes.
//!
//! Law: composition associates. If `b` is what the other rules give, `p = b ∪ p;p` and `p = b ∪ b;p` both say `p = b⁺`.

use crate::ir::{Action, Merge, Operand, Program, Relation, Role, Rule, Step};

/// Tells whether there was such a rule.
pub fn linearize(program: &mut Program) -> bool {
    let by_head = program.rules_by_head();
    let before = by_head.len();
    for (head, rules) in program.relation_ids().zip(by_head) {
        let relation = &program.relations[head];
        let plain = relation.role == Role::Plain && relation.merge == Merge::Set && relation.facts.is_empty();
        let Some(&composing) = rules.iter().find(|&&at| plain && composes(&program.rules[at])) else { continue };
        let base = program.add(Relation { name: format!("{}.base", relation.name), ..relation.clone() });
        rules.iter().filter(|&&at| at != composing).for_each(|&at| program.rules[at].head = base);
        let rule = &mut program.rules[composing];
        rule.body[0].action = Action::Match(base);
        let (columns, span): (Vec<Operand>, _) = (Operand::row(rule.columns.len()), rule.span);
        program.rules.push(Rule { head, body: vec![Step::matching(base, &columns[..])], columns, span });
    }
    program.relations.len() > before
}

/// `p(k, x, z) :- p(k, x, y), p(k, y, z)`, where each letter stands for any number of columns, in any places.
fn composes(rule: &Rule) -> bool {
    let [first, second] = &rule.body[..] else { return false };
    let are_distinct =
        |row: &[Operand]| row.iter().enumerate().all(|(at, o)| o.var().is_some() && !row[..at].contains(o));
    let (head, a, b) = (&rule.columns, &first.operands, &second.operands);
    let links = |own: &[Operand], other: &[Operand], at: usize| !head.contains(&own[at]) && other.contains(&own[at]);
    [first, second].iter().all(|step| step.joined() == Some(rule.head))
        && [head, a, b].iter().all(|row| are_distinct(row))
        && (0..head.len()).all(|at| match (a[at] == head[at], b[at] == head[at]) {
            (true, true) => true,
            (true, false) => links(b, a, at),
            (false, true) => links(a, b, at),
            (false, false) => false,
        })
}
