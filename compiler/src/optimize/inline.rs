//! Replaces a match on a relation by the bodies of its rules, where storing the relation would gain nothing.

use crate::ir::simplify;
use crate::ir::{Action, Merge, Operand, OutputForm, Program, RelationId, Role, Rule, Step, Var};
use crate::source::Span;
use hashbrown::HashSet;

const MAX_ROUNDS: usize = 24;
/// The most steps in the body of a relation that is copied to several uses.
const MAX_COPIED_STEPS: usize = 8;
/// The most rules that one rule may turn into, by inlining relations that have several.
const MAX_BRANCHES: usize = 4;

pub fn inline(program: &mut Program) {
    let budget = 2 * program.rules.len() + 1_000;
    for _ in 0..MAX_ROUNDS {
        drop_subsumed(program);
        let chosen = choose(program, program.rules.len() < budget);
        if chosen.iter().all(Vec::is_empty) {
            break;
        }
        for rule in std::mem::take(&mut program.rules) {
            unfold(rule, &chosen, &mut program.rules);
        }
        super::dead::remove(program);
    }
    read_in_place(program);
}

fn joins(rule: &Rule) -> impl Iterator<Item = &Step> {
    rule.body.iter().filter(|step| matches!(step.action, Action::Match(_)))
}

/// A rule that holds for every call leaves nothing for the other rules of its relation to add.
fn drop_subsumed(program: &mut Program) {
    let always = |rule: &Rule| match &rule.body[..] {
        [] => rule.columns.is_empty(),
        [guard] => {
            matches!(guard.action, Action::Demand(_)) && guard.operands == rule.columns && distinct_vars(&rule.columns)
        }
        _ => false,
    };
    let plain = |rule: &&Rule| program.relations[rule.head].role == Role::Plain || rule.body.is_empty();
    let mut settled: hashbrown::HashMap<RelationId, Vec<Step>> = hashbrown::HashMap::new();
    for rule in program.rules.iter().filter(plain).filter(|rule| always(rule)) {
        settled.entry(rule.head).and_modify(|body| body.truncate(rule.body.len())).or_insert(rule.body.clone());
    }
    let mut kept = HashSet::new();
    program.rules.retain(|rule| match settled.get(&rule.head) {
        Some(body) if rule.body == *body && always(rule) => kept.insert(rule.head),
        Some(body) if body.is_empty() => rule.body.iter().any(Step::is_barrier),
        // Only a rule for the same call is covered: another guard, or another key, means another caller.
        Some(body) => !rule.body.iter().any(|step| step.action == body[0].action && step.operands == rule.columns),
        None => true,
    });
}

fn distinct_vars(operands: &[Operand]) -> bool {
    operands.iter().filter_map(Operand::var).collect::<HashSet<_>>().len() == operands.len()
}

/// For each relation, its rules if this round inlines it. No chosen rule matches on a chosen relation.
fn choose(program: &Program, may_grow: bool) -> Vec<Vec<Rule>> {
    let (by_head, pinned) = (program.rules_by_head(), super::pinned(program));
    let mut users = vec![Vec::new(); program.relations.len()];
    for rule in &program.rules {
        // A relation that guards anything stays until the guards are plain matches.
        let guard = |step: &Step| matches!(step.action, Action::Demand(_));
        rule.body
            .iter()
            .for_each(|step| step.joined().into_iter().for_each(|r| users[r.index()].push((rule, guard(step)))));
    }
    let (mut chosen, mut blocked) = (vec![Vec::new(); by_head.len()], vec![false; by_head.len()]);
    let mut branched = HashSet::new();
    for id in program.relation_ids() {
        let (relation, users) = (&program.relations[id], &users[id.index()]);
        let rules: Vec<&Rule> = by_head[id.index()].iter().map(|&position| &program.rules[position]).collect();
        let eligible = relation.role == Role::Plain
            && !relation.is_journaled
            && !relation.guards_call
            && relation.facts.is_empty()
            && !matches!(relation.merge, Merge::Unique(_));
        if !eligible
            || blocked[id.index()]
            || users.is_empty()
            || rules.is_empty()
            // Calls of code share a memo only as long as one rule makes them all.
            || users.iter().any(|&(user, guard)| guard || user.head == id || user.body.iter().any(Step::calls_code))
        {
            continue;
        }
        let worthwhile = match (&rules[..], &users[..]) {
            ([only], _) if is_view(program, only) => relation.merge == Merge::Set || only.body.len() == 1,
            (_, [(user, _)]) if !pinned[id.index()] && only_forwards(user) && !looks_up_generated(user, id, &rules) => {
                relation.merge == Merge::Set || relation.merge == program.relations[user.head].merge
            }
            // A query should touch only what its keys lead to, so a view of lent rows is not computed whole.
            _ if relation.merge == Merge::Set
                && !pinned[id.index()]
                && rules.iter().all(|rule| reads_lent(program, rule)) =>
            {
                may_grow
                    && rules.len() <= MAX_BRANCHES
                    && users.iter().all(|&(user, _)| branched.insert(std::ptr::from_ref(user)) || rules.len() == 1)
            }
            _ if relation.merge != Merge::Set || !rules.iter().all(|rule| is_scalar(rule)) => false,
            ([_], _) => true,
            _ => {
                let small = may_grow && rules.len() <= MAX_BRANCHES && users.len() <= MAX_BRANCHES;
                small
                    && users.iter().all(|&(user, _)| {
                        user.body.len() <= 4 * MAX_COPIED_STEPS && branched.insert(std::ptr::from_ref(user))
                    })
            }
        };
        if worthwhile && !rules.iter().any(|rule| rule.body.iter().any(Step::is_barrier)) {
            users.iter().for_each(|(user, _)| blocked[user.head.index()] = true);
            rules.iter().flat_map(|rule| joins(rule)).filter_map(Step::joined).for_each(|r| blocked[r.index()] = true);
            chosen[id.index()] = rules.into_iter().cloned().collect();
        }
    }
    chosen
}

fn reads_lent(program: &Program, rule: &Rule) -> bool {
    let is_given = |id: RelationId| matches!(program.relations[id].role, Role::Input(_));
    rule.body.iter().filter_map(Step::joined).all(is_given)
        && rule.body.iter().filter_map(Step::joined).any(|id| program.relations[id].is_lent)
}

/// One match and some tests, so that an index on the matched relation serves as well.
fn is_view(program: &Program, rule: &Rule) -> bool {
    let test = |step: &Step| matches!(step.action, Action::Compute(..)) && step.operands[step.needs()].var().is_none();
    let keyed = rule.body.iter().any(|step| matches!(step.action, Action::Demand(_)) && !step.operands.is_empty());
    // A projection without a key may merge many rows, which is worth storing.
    let is_kept = |operand: Operand| operand.var().is_none() || rule.columns.contains(&operand);
    let keeps_key = |(id, operands): (RelationId, &[Operand])| program.relations[id].has_key_in(operands, is_kept);
    let whole =
        joins(rule).all(|step| step.operands.iter().all(|&own| is_kept(own)) || step.matched().is_some_and(keeps_key));
    let simple = rule.body.iter().all(|step| step.joined().is_some() || test(step));
    joins(rule).count() == 1 && simple && (keyed || whole) && rule.body.len() <= MAX_COPIED_STEPS
}

/// A few computations on the key.
fn is_scalar(rule: &Rule) -> bool {
    let scalar = |step: &Step| matches!(step.action, Action::Demand(_) | Action::Compute(..) | Action::Node(_));
    rule.body.len() <= MAX_COPIED_STEPS && rule.body.iter().all(scalar)
}

/// The rule passes on the rows of one relation, and does little with each.
fn only_forwards(rule: &Rule) -> bool {
    let cheap = |step: &Step| !matches!(step.action, Action::Generate(_) | Action::Settled(..));
    joins(rule).count() == 1 && rule.body.len() <= MAX_COPIED_STEPS && rule.body.iter().all(cheap)
}

/// Whether the user picks some of the rows that a generator gives. Only a stored relation can be looked into by key.
fn looks_up_generated(user: &Rule, relation: RelationId, rules: &[&Rule]) -> bool {
    let is_guard = |step: &&Step| matches!(step.action, Action::Demand(_));
    let guarded = |operand: &Operand| user.body.iter().filter(is_guard).any(|guard| guard.operands.contains(operand));
    rules.iter().any(|rule| {
        let keys = rule.body.iter().find(is_guard).map_or(0, |guard| guard.operands.len());
        let mut uses = user.body.iter().filter(|step| step.joined() == Some(relation));
        rule.body.iter().any(|step| matches!(step.action, Action::Generate(_)))
            && uses.any(|step| step.operands[keys.min(step.operands.len())..].iter().any(guarded))
    })
}

fn unfold(rule: Rule, chosen: &[Vec<Rule>], into: &mut Vec<Rule>) {
    let is_chosen = |step: &Step| step.joined().is_some_and(|relation| !chosen[relation.index()].is_empty());
    if !rule.body.iter().any(is_chosen) {
        return into.push(rule);
    }
    let mut next = rule.variables();
    let mut bodies = vec![(Vec::new(), rule.span)];
    // A rule that only copies rows leaves all the work to the definition, so that is the line to charge.
    let only_copies = rule.body.iter().filter(|step| !step.operands.is_empty()).count() == 1;
    let span_with = |span: Span, step: &Step, definition: &Rule| {
        let takes_over =
            only_copies && !step.operands.is_empty() && definition.span.file == span.file && definition.body.len() > 1;
        if takes_over { definition.span } else { span }
    };
    for step in &rule.body {
        let Some(relation) = step.joined().filter(|_| is_chosen(step)) else {
            bodies.iter_mut().for_each(|(body, _)| body.push(step.clone()));
            continue;
        };
        let mut longer = Vec::new();
        for definition in &chosen[relation.index()] {
            longer.extend(
                bodies
                    .iter()
                    .map(|(body, span)| (spliced(body, step, definition, next), span_with(*span, step, definition))),
            );
            next += definition.variables();
        }
        bodies = longer;
    }
    let unfolded =
        bodies.into_iter().map(|(body, span)| Rule { head: rule.head, columns: rule.columns.clone(), body, span });
    into.extend(unfolded.filter_map(|mut rule| simplify(&mut rule).then_some(rule)));
}

/// `body`, then the definition's body in place of `step`. Its variables are renumbered from `first`.
fn spliced(body: &[Step], step: &Step, definition: &Rule, first: usize) -> Vec<Step> {
    let mut definition = definition.clone();
    for operand in definition.operands_mut() {
        *operand = operand.var().map_or(*operand, |var| Operand::Var(Var::new(var.index() + first)));
    }
    let supplied =
        |operand: &Operand| operand.var().is_none() || body.iter().any(|earlier| earlier.operands.contains(operand));
    let mut body = body.to_vec();
    for mut inner in definition.body {
        if let Action::Demand(guard) = inner.action {
            // The key leads the head. A reader that knows the key has made the call.
            if step.operands[..inner.operands.len()].iter().all(supplied) {
                continue;
            }
            inner.action = Action::Match(guard);
        }
        body.push(inner);
    }
    body.extend(step.operands.iter().zip(&definition.columns).map(|(&a, &b)| Step::new(Action::Equal, [a, b])));
    body
}

/// An output that only copies a relation is read from that relation, and so is a frozen copy of lent rows.
fn read_in_place(program: &mut Program) {
    let by_head = program.rules_by_head();
    let original = |copy: RelationId| {
        let [position] = by_head[copy.index()][..] else { return None };
        let Rule { body, columns, .. } = &program.rules[position];
        let [Step { action: Action::Match(source), operands }] = &body[..] else { return None };
        let (own, other) = (&program.relations[copy], &program.relations[*source]);
        let is_alike =
            own.merge == other.merge && own.role == Role::Plain && !own.is_journaled && other.role != Role::Cell;
        (operands == columns && distinct_vars(columns) && is_alike).then_some(*source)
    };
    let originals: Vec<Option<RelationId>> = program.relation_ids().map(original).collect();
    for output in &mut program.outputs {
        if let OutputForm::Set { relation, .. } | OutputForm::Value { relation, .. } = &mut output.form {
            *relation = originals[relation.index()].unwrap_or(*relation);
        }
    }
    for step in program.rules.iter_mut().flat_map(|rule| &mut rule.body) {
        if let Action::Settled(_, relation, _) = &mut step.action
            && let Some(input) = originals[relation.index()].filter(|&id| program.relations[id].is_lent)
        {
            *relation = input;
        }
    }
}
