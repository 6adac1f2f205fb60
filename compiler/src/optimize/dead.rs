//! Removes the rules that can never fire, and those whose rows nobody would see.

use crate::ir::{Action, Finding, Generator, Merge, Program, Query, RealmId, RelationId, Role, Rule, Step};
use crate::util::reachable;

pub fn remove(program: &mut Program) {
    let derivable = remove_underivable(program);
    for realm in &mut program.realms {
        realm.cells.take_if(|cells| {
            !derivable[cells.flow.index()] && !derivable[cells.content.index()] && !derivable[cells.element.index()]
        });
    }
    program.gates.retain(|gate| derivable[gate.request.index()]);
    remove_needless_uses(program);
    remove_unobserved(program);
}

/// The relation that must have a row for the step to hold.
fn premise(step: &Step) -> Option<RelationId> {
    match step.action {
        Action::Settled(Query::Rows | Query::Value, relation, _) => Some(relation),
        _ => step.joined(),
    }
}

/// Gives, for each relation, whether it can have a row.
fn remove_underivable(program: &mut Program) -> Vec<bool> {
    let count = program.relations.len();
    let (mut waiting_rules, mut implied) = (vec![Vec::new(); count], vec![Vec::new(); count]);
    let mut missing: Vec<usize> = vec![0; program.rules.len()];
    let mut found: Vec<RelationId> = Vec::new();
    for (position, rule) in program.rules.iter().enumerate() {
        for relation in rule.body.iter().filter_map(premise) {
            waiting_rules[relation.index()].push(position);
            missing[position] += 1;
        }
        found.extend((missing[position] == 0).then_some(rule.head));
    }
    for id in program.relation_ids() {
        match program.relations[id].role {
            Role::Input(_) => found.extend((!program.relations[id].stays_empty).then_some(id)),
            Role::Aggregate(_, source) | Role::Admitted { proposed: source, .. } | Role::Subsumed(source) => {
                implied[source.index()].push(id)
            }
            _ => found.extend((!program.relations[id].facts.is_empty()).then_some(id)),
        }
    }
    program.gates.iter().for_each(|gate| implied[gate.request.index()].extend([gate.admitted, gate.sealed]));
    for cells in program.realms.iter().filter_map(|realm| realm.cells.as_ref()) {
        let yields = cells.yields.iter().map(|&(_, relation)| relation);
        implied[cells.flow.index()].extend(yields.chain([cells.source, cells.content]));
    }
    let mut derivable = vec![false; count];
    while let Some(relation) = found.pop() {
        if !std::mem::replace(&mut derivable[relation.index()], true) {
            found.extend(&implied[relation.index()]);
            for &position in &waiting_rules[relation.index()] {
                missing[position] -= 1;
                found.extend((missing[position] == 0).then_some(program.rules[position].head));
            }
        }
    }
    let mut missing = missing.into_iter();
    program.rules.retain(|_| missing.next() == Some(0));
    derivable
}

/// Nothing needs to track the use of a realm that is always used, or that has nothing to report.
fn remove_needless_uses(program: &mut Program) {
    let count = program.realms.len();
    let as_use = |program: &Program, rule: &Rule| -> Option<(RealmId, RealmId)> {
        let Role::Report(report) = program.relations[rule.head].role else { return None };
        let Finding::Uses(used) = program.reports[report].finding else { return None };
        Some((program.reports[report].owner, used))
    };
    let (mut always_uses, mut users, mut reporting) = (vec![Vec::new(); count], vec![Vec::new(); count], Vec::new());
    for rule in &program.rules {
        if let Some((user, used)) = as_use(program, rule) {
            users[used.index()].push(user.index());
            always_uses[user.index()].extend(rule.body.is_empty().then_some(used.index()));
            continue;
        }
        let head = &program.relations[rule.head];
        let of_head = match (head.role, head.merge) {
            (Role::Report(report), _) | (_, Merge::Unique(report)) => Some(report),
            _ => None,
        };
        let of_steps = rule.body.iter().filter_map(|step| match step.action {
            Action::Compute(_, report) => report,
            Action::Generate(Generator::Call(entry)) => Some(program.entries[entry].report),
            Action::Settled(Query::Limit(report), ..) => Some(report),
            _ => None,
        });
        reporting.extend(of_steps.chain(of_head).map(|report| program.reports[report].owner.index()));
    }
    reporting.extend(program.realms.iter().filter(|realm| realm.cells.is_some()).map(|realm| realm.owner.index()));
    let used = reachable(&always_uses, (0..count).filter(|&realm| program.realms[realm].used));
    let reporting = reachable(&users, reporting);
    program.realms.iter_mut().zip(&used).for_each(|(realm, &used)| realm.used = used);
    let mut rules = std::mem::take(&mut program.rules);
    rules
        .retain(|rule| as_use(program, rule).is_none_or(|(_, realm)| reporting[realm.index()] && !used[realm.index()]));
    program.rules = rules;
}

fn remove_unobserved(program: &mut Program) {
    let mut needs = vec![Vec::new(); program.relations.len()];
    let mut roots: Vec<RelationId> = program.outputs.iter().flat_map(|output| output.form.relations()).collect();
    for rule in &program.rules {
        needs[rule.head.index()].extend(rule.body.iter().filter_map(Step::read).map(RelationId::index));
        let head = &program.relations[rule.head];
        let reports = matches!(head.role, Role::Report(_) | Role::Cell) || matches!(head.merge, Merge::Unique(_));
        roots.extend((reports || rule.body.iter().any(Step::is_barrier)).then_some(rule.head));
    }
    for id in program.relation_ids() {
        needs[id.index()].extend(program.relations[id].role.sources().map(RelationId::index));
    }
    for gate in &program.gates {
        needs[gate.sealed.index()].push(gate.request.index());
        needs[gate.admitted.index()].push(gate.request.index());
    }
    let observed = reachable(&needs, roots.into_iter().map(RelationId::index));
    program.rules.retain(|rule| observed[rule.head.index()]);
    program.gates.retain(|gate| observed[gate.request.index()]);
}
