//! Gives a relation to the members of frozen sets that are words, where a rule joins on their parts.
//!
//! A generator cannot be looked into by key, so each row of the other side would go through the whole set.
//! Only by the first part of its pairs can a set be searched as it is.

use crate::ir::simplify;
use crate::ir::{Action, Generator, Op, Operand, Program, RealmId, Relation, RelationId, Role, Rule, Step, Tag};
use hashbrown::HashMap;

/// The relation that has been made for each realm, body that finds a set, and body that takes its members apart.
type Known = HashMap<(Option<RealmId>, [(Vec<Operand>, Vec<Step>); 2]), RelationId>;

pub fn index(program: &mut Program) {
    let (mut position, mut known) = (0, Known::new());
    while let Some(rule) = program.rules.get(position) {
        if let Some((at, search)) = (0..rule.body.len()).find_map(|at| Some((at, as_search(program, rule, at)?))) {
            program.rules[position].body[at] = search;
            continue;
        }
        match (0..rule.body.len()).find_map(|at| joined_members(rule, at)) {
            Some(steps) => store(program, position, &steps, &mut known),
            None => position += 1,
        }
    }
}

/// The search that can take the place of the generator at `at`. That needs the first part of the member, and from steps
/// that each have a key: otherwise it may be better to start from the members.
fn as_search(program: &Program, rule: &Rule, at: usize) -> Option<Step> {
    let (Action::Generate(Generator::Members), &[set, member]) = (rule.body[at].action, &rule.body[at].operands[..])
    else {
        return None;
    };
    let is_known = |end: usize, operand: Operand| operand.var().is_some() && is_bound_before(rule, end, operand);
    let pair =
        rule.body[at..].iter().find(|step| step.action == Action::Node(Tag::Pair) && step.operands[0] == member)?;
    let has_key = |(other, step): (usize, &Step)| match step.matched() {
        Some((id, columns)) => {
            other == 0
                || program.relations[id].role == Role::Gate && columns.len() == 1
                || columns.iter().any(|&column| is_known(other, column))
        }
        None => true,
    };
    // The set and the key must come together, or each set would meet each key.
    let comes_first = rule.body[0].operands.contains(&set);
    (comes_first && is_known(at, pair.operands[1]) && rule.body[..at].iter().enumerate().all(has_key))
        .then(|| Step::new(Action::Generate(Generator::MembersFrom), [set, pair.operands[1], member]))
}

/// The positions of the generator at `at` and of the steps that take its members apart, if another step has a key there.
fn joined_members(rule: &Rule, at: usize) -> Option<Vec<usize>> {
    let generator = Some(&rule.body[at]).filter(|step| step.action == Action::Generate(Generator::Members))?;
    let (mut steps, mut parts) = (vec![at], vec![generator.operands[1]]);
    for (later, step) in rule.body.iter().enumerate().skip(at + 1) {
        let reads_field = step.action == Action::Compute(Op::Field, None) && step.operands[1].var().is_none();
        if (reads_field || matches!(step.action, Action::Node(_)))
            && step.operands[0].var().is_some()
            && parts.contains(&step.operands[0])
        {
            steps.push(later);
            parts.extend(&step.operands[1..]);
        }
    }
    let binds_a_part = |(other, step): (usize, &Step)| {
        // A set may be a member of itself only in a rule that never fires, so the set is no key.
        let mut results =
            step.operands[step.needs()..].iter().filter(|o| o.var().is_some() && **o != generator.operands[0]);
        let only_builds = matches!(step.action, Action::Node(_)) && !is_bound_before(rule, other, step.operands[0]);
        !steps.contains(&other) && !only_builds && results.any(|operand| parts.contains(operand))
    };
    rule.body.iter().enumerate().any(binds_a_part).then_some(steps)
}

fn is_bound_before(rule: &Rule, at: usize, operand: Operand) -> bool {
    rule.body[..at].iter().any(|step| step.operands.contains(&operand))
}

/// `sets(s) :- the steps that find s`, and `members(s, parts) :- sets(s), the steps at these positions`.
fn store(program: &mut Program, position: usize, steps: &[usize], known: &mut Known) {
    let rule = program.rules[position].clone();
    let (set, span) = (rule.body[steps[0]].operands[0], rule.span);
    let mut columns: Vec<Operand> = Vec::new();
    for operand in steps.iter().flat_map(|&at| rule.body[at].vars()).map(Operand::Var) {
        columns.extend((!columns.contains(&operand)).then_some(operand));
    }
    let Relation { name, realm, .. } = program.relations[rule.head].clone();
    let sets = program.add(Relation::new(format!("{name}.sets"), span, 1, realm));
    // The columns are the set, the member, and then the member's parts.
    let members = Relation::new(format!("{name}.members"), span, columns.len(), realm);
    let context = if columns.len() > 2 { 2 } else { columns.len().saturating_sub(1) };
    let members = program.add(Relation { determined_by: columns.len().min(2), context, ..members });

    let found = (0..steps[0]).find(|&end| is_bound_before(&rule, end, set)).unwrap_or(steps[0]);
    let taken = steps.iter().map(|&at| rule.body[at].clone());
    let mut added = [
        Rule { head: sets, columns: vec![set], body: rule.body[..found].to_vec(), span },
        Rule { head: members, columns: columns.clone(), body: taken.collect(), span },
    ];
    let definition = added.clone().map(|mut rule| {
        rule.renumber();
        (rule.columns, rule.body)
    });
    let shared = *known.entry((realm, definition)).or_insert(members);
    let others = rule.body.iter().enumerate().filter_map(|(at, step)| match at {
        _ if at == steps[0] => Some(Step::matching(shared, &columns[..])),
        _ => (!steps.contains(&at)).then(|| step.clone()),
    });
    program.rules[position].body = others.collect();
    program.rules[position].renumber();
    if shared == members {
        added[1].body.insert(0, Step::matching(sets, [set]));
        program.rules.extend(added.into_iter().filter_map(|mut rule| simplify(&mut rule).then_some(rule)));
    }
}
