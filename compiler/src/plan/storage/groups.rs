//! Which relations are scheduled together, and what each group waits for.

use crate::input::InputId;
use crate::ir::{Action, Program, RelationId, Role, Rule, Step};
use crate::plan::{Group, GroupId, Planned};
use crate::util::{components, membership};
use std::collections::BTreeSet;

/// Dependencies in which all the relations of a realm behind a gate form one loop.
fn dependencies(program: &Program) -> Vec<Vec<usize>> {
    let mut edges = program.dependencies(false);
    for relation in program.relation_ids() {
        // What a table drops is noted at once, so the two are of one group.
        if let Role::Subsumed(admitted) = program.relations[relation].role {
            edges[admitted.index()].push(relation.index());
        }
    }
    let mut first = vec![None; program.realms.len()];
    for relation in program.relation_ids() {
        if let Some(realm) = program.freeze_realm(relation) {
            let first: usize = *first[realm.index()].get_or_insert(relation.index());
            edges[first].push(relation.index());
            edges[relation.index()].push(first);
        }
    }
    edges
}

/// For each relation, a number that it shares with the others of its group.
pub fn together(program: &Program) -> Vec<usize> {
    membership(&components(&dependencies(program)))
}

/// For each relation, whether the plan needs it.
pub fn in_use(program: &Program) -> Vec<bool> {
    let of_rules = program.rules.iter().flat_map(|rule| rule.body.iter().filter_map(Step::read).chain([rule.head]));
    let of_gates = program.gates.iter().flat_map(|gate| [gate.request, gate.admitted, gate.sealed]);
    let of_cells = program.realms.iter().filter_map(|realm| realm.cells.as_ref());
    let of_cells = of_cells.flat_map(|cells| [cells.flow, cells.source, cells.content, cells.element]);
    let of_outputs = program.outputs.iter().flat_map(|output| output.form.relations());
    program.with_sources(of_rules.chain(of_gates).chain(of_cells).chain(of_outputs))
}

/// The groups, and the group of each relation in use.
pub fn groups(program: &Program, rules: &[Planned], used: &[bool]) -> (Vec<Group>, Vec<GroupId>) {
    let mut edges = dependencies(program);
    // A realm finishes after what is read with its tokens, and a gate answers after its realm.
    let admitted = |realm| program.gates.iter().find(|gate| gate.realm == realm).map(|gate| gate.admitted);
    let mut awaited: BTreeSet<(RelationId, RelationId)> = BTreeSet::new();
    for Planned { rule, .. } in rules {
        for step in &rule.body {
            // Where the gates have become strata, it is the reader that waits.
            if let Action::Settled(_, relation, realm) = step.action {
                awaited.insert((admitted(realm).unwrap_or(rule.head), relation));
            }
        }
    }
    awaited.iter().for_each(|(admitted, relation)| edges[admitted.index()].push(relation.index()));
    program.gates.iter().for_each(|gate| edges[gate.sealed.index()].push(gate.admitted.index()));

    let mut found = components(&edges);
    found.retain(|members| members.iter().any(|&member| used[member]));
    let mut group_of = vec![GroupId(u32::MAX); used.len()];
    found.iter().enumerate().for_each(|(id, members)| members.iter().for_each(|&m| group_of[m] = GroupId::new(id)));
    let of = |relation: RelationId| group_of[relation.index()];

    let mut groups = vec![Group::default(); found.len()];
    for Planned { rule, changing, .. } in rules {
        let group = &mut groups[of(rule.head)];
        for (at, step) in rule.body.iter().enumerate() {
            let Some(other) = step.joined().map(of) else { continue };
            group.is_recursive |= other == of(rule.head);
            if changing.contains(&at) { group.follows.push(other) } else { group.waits_for.push(other) }
        }
    }
    awaited.iter().for_each(|&(admitted, relation)| groups[of(admitted)].waits_for.push(of(relation)));
    for gate in &program.gates {
        groups[of(gate.sealed)].follows.push(of(gate.request));
        groups[of(gate.admitted)].behind_gate = true;
    }
    let mut inputs: Vec<BTreeSet<InputId>> = vec![BTreeSet::new(); groups.len()];
    for relation in program.relation_ids().filter(|relation| used[relation.index()]) {
        match program.relations[relation].role {
            Role::Input(input) => _ = inputs[of(relation).index()].insert(input),
            role @ Role::Admitted { .. } => {
                groups[of(relation)].has_rounds = true;
                groups[of(relation)].waits_for.extend(role.sources().map(of));
            }
            role => groups[of(relation)].follows.extend(role.sources().map(of)),
        }
    }
    for (id, group) in groups.iter_mut().enumerate() {
        for list in [&mut group.waits_for, &mut group.follows] {
            list.retain(|other| other.index() != id);
            list.sort_unstable();
            list.dedup();
        }
        let below: BTreeSet<GroupId> =
            found[id].iter().flat_map(|&member| &edges[member]).map(|&r| group_of[r]).collect();
        let inherited: Vec<InputId> =
            below.iter().filter_map(|other| inputs.get(other.index())).flatten().copied().collect();
        inputs[id].extend(inherited);
        let awaited = group.waits_for.iter().map(|other| other.index()).chain(group.behind_gate.then_some(id));
        let needed: BTreeSet<InputId> = awaited.flat_map(|other| &inputs[other]).copied().collect();
        group.needs_closed = needed.into_iter().collect();
    }
    (groups, group_of)
}

pub fn is_recursive(rule: &Rule, group_of: &[impl PartialEq]) -> bool {
    rule.body.iter().filter_map(Step::joined).any(|id| group_of[id.index()] == group_of[rule.head.index()])
}
