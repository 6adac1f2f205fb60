//! Makes a rule that composes a relation with itself linear, so that a path is found once and not at each of its nodes.
//!
//! Law: composition associates. If `b` is what the other rules give, `p = b ∪ p;p` and `p = b ∪ b;p` both say `p = b⁺`.

use crate::ir::{Action, Merge, Operand, Program, Relation, RelationId, Role, Rule, Step};

/// Tells whether there was such a rule, among those of the relations that are `allowed`.
pub fn linearize(program: &mut Program, allowed: impl Fn(RelationId) -> bool) -> bool {
    let by_head = program.rules_by_head();
    let before = by_head.len();
    for (head, rules) in program.relation_ids().zip(by_head) {
        let relation = &program.relations[head];
        let plain =
            allowed(head) && relation.role == Role::Plain && relation.merge == Merge::Set && relation.facts.is_empty();
        let Some(&composing) = rules.iter().find(|&&at| plain && composes(&program.rules[at])) else { continue };
        let base =
            program.add(Relation { name: format!("{}.base", relation.name), is_journaled: false, ..relation.clone() });
        rules.iter().filter(|&&at| at != composing).for_each(|&at| program.rules[at].head = base);
        let rule = &mut program.rules[composing];
        rule.body[0].action = Action::Match(base);
        let (columns, span): (Vec<Operand>, _) = (Operand::row(rule.columns.len()), rule.span);
        program.rules.push(Rule { head, body: vec![Step::matching(base, &columns[..])], columns, span });
    }
    program.relations.len() > before
}

/// `p(k, x, z) :- p(k, x, y), p(k, y, z)`, where each letter stands for any number of columns, in any places.
pub fn composes(rule: &Rule) -> bool {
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

/// A column must have this many times the values of the other, for a closure to be turned round.
const LOPSIDED: f64 = 2.0;

/// Turns a closure round so that its column with more values passes through the recursion, where it fills masks.
///
/// Law: `p = b ∪ b;p` and `p = b ∪ p;b` both say `p = b⁺`. In a tree, a node then has the set of all below it, which
/// lie side by side, and not the few scattered ones above it.
pub fn orient(program: &mut Program) {
    for (head, rules) in program.relation_ids().zip(program.rules_by_head()) {
        let relation = &program.relations[head];
        let is_plain = relation.role == Role::Plain && relation.merge == Merge::Set && relation.facts.is_empty();
        let (&[first, second], true) = (&rules[..], is_plain && relation.arity == 2) else { continue };
        let [start, longer] = if program.rules[first].body.len() == 1 { [first, second] } else { [second, first] };
        let ([only], [a, b]) = (&program.rules[start].body[..], &program.rules[longer].body[..]) else { continue };
        let Some(base) = only.joined().filter(|&base| base != head) else { continue };
        let Some(size) = program.relations[base].estimate.as_ref().filter(|size| size.is_measured) else { continue };
        let reads = [a.joined(), b.joined()];
        let is_copy = only.operands == program.rules[start].columns && only.operands == Operand::row(2);
        if !is_copy || !reads.contains(&Some(base)) || !reads.contains(&Some(head)) {
            continue;
        }
        let mut rule = program.rules[longer].clone();
        let own = usize::from(b.joined() == Some(head));
        let passed = usize::from(rule.body[own].operands[1] == rule.columns[1]);
        let is_lopsided = size.variety[1 - passed] > LOPSIDED * size.variety[passed];
        rule.body[1 - own].action = Action::Match(head);
        if is_lopsided && composes(&rule) && rule.body.iter().all(|step| step.operands != rule.columns) {
            rule.body[own].action = Action::Match(base);
            program.rules[longer] = rule;
        }
    }
}
