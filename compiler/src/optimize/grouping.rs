//! Computes a `freeze` for all its keys at once, where it only picks the rows of one relation that have the key.
//!
//! `size (freeze { y | (x, y) in edge })` then needs no request for each `x`, and no rule waits for one. That costs one
//! pass over a relation which is there anyway, and cannot be observed, since such a realm ends and reports nothing.
//!
//! ```text
//! part(x, y) :- admitted(x), edge(x, y).    becomes    part(x, y) :- edge(x, y).
//! ```

use crate::ir::{Action, Analysis, Bindings, Gate, Merge, Operand, Program, RelationId, Role, Rule, Step, Var};
use crate::util::{components, membership};

/// Tells whether there was such a `freeze`.
pub fn speculate(program: &mut Program) -> bool {
    if program.gates.is_empty() {
        return false;
    }
    let unbounded = Analysis::new(program).unbounded;
    let mut by_realm = vec![Vec::new(); program.realms.len()];
    for rule in &program.rules {
        if let Some(realm) = program.freeze_realm(rule.head) {
            by_realm[realm.index()].push(rule);
        }
    }
    let component = membership(&components(&program.dependencies(false)));
    let is_grouping = |gate: &&Gate| {
        let ends = |source: RelationId, head: RelationId| match program.relations[source].realm == Some(gate.realm) {
            true => component[source.index()] != component[head.index()],
            false => !unbounded[source.index()] && !program.relations[source].is_lent,
        };
        let picks =
            |rule: &&Rule| only_source(program, rule, gate.admitted).is_some_and(|source| ends(source, rule.head));
        [gate.request, gate.admitted, gate.sealed].iter().all(|&id| !program.relations[id].is_journaled)
            && by_realm[gate.realm.index()].iter().all(picks)
            && program.rules.iter().all(|rule| has_own_keys(rule, gate.sealed))
    };
    let gates: Vec<Gate> = program.gates.iter().filter(is_grouping).cloned().collect();
    for &Gate { request, admitted, sealed, .. } in &gates {
        program.rules.retain(|rule| rule.head != request);
        program.rules.push(Rule {
            head: request,
            columns: vec![],
            body: vec![],
            span: program.relations[request].span,
        });
        for (id, arity) in [(request, 0), (admitted, 0), (sealed, 1)] {
            let relation = &mut program.relations[id];
            (relation.arity, relation.determined_by) = (arity, 0);
            relation.realm.take_if(|_| id != admitted);
        }
        for rule in &mut program.rules {
            rule.body.retain(|step| step.joined() != Some(admitted));
            for step in rule.body.iter_mut().filter(|step| step.joined() == Some(sealed)) {
                step.operands.drain(..step.operands.len() - 1);
            }
        }
    }
    program.rules.iter_mut().for_each(Rule::renumber);
    !gates.is_empty()
}

/// Whether the rule knows the keys that it waits for, and does not learn them from the gate.
fn has_own_keys(rule: &Rule, sealed: RelationId) -> bool {
    let is_bound = |key: &Operand| {
        let mut others = rule.body.iter().filter(|step| step.joined() != Some(sealed));
        key.var().is_none() || others.any(|step| step.operands[step.needs()..].contains(key))
    };
    let mut waits = rule.body.iter().filter(|step| step.joined() == Some(sealed));
    waits.all(|step| step.operands[..step.operands.len() - 1].iter().all(is_bound))
}

/// The relation that the rule goes through once, if without its guard that is all it does, and it cannot report.
fn only_source(program: &Program, rule: &Rule, admitted: RelationId) -> Option<RelationId> {
    let head = &program.relations[rule.head];
    let steps = || rule.body.iter().filter(|step| step.joined() != Some(admitted));
    let sources: Vec<RelationId> = steps().filter_map(Step::read).collect();
    let mut bound = Bindings::default();
    let can_run = |step: &Step| {
        let is_plain = matches!(step.action, Action::Match(_) | Action::Compute(_, None) | Action::Node(_));
        let is_ready = is_plain && bound.can_run(step);
        bound.run(step);
        is_ready
    };
    let is_silent = head.role == Role::Plain && !matches!(head.merge, Merge::Unique(_));
    let can_run_alone = steps().all(can_run) && (0..rule.variables()).all(|var| bound.has(Var::new(var)));
    (is_silent && sources.len() == 1 && can_run_alone).then(|| sources[0])
}
