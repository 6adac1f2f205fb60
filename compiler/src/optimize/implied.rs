//! Drops the matches that another match of the same body implies. Most are guards on calls that are sure to be made.
//!
//! Law: if an implication holds of the program's result, that result also satisfies the shorter rules. They derive no
//! less than the old ones, so their least model is the same.

use crate::ir::{Action, Merge, Operand, Program, RelationId, Role, Rule, Step};
use crate::util::fixed_point;

/// The most implications that are kept for one relation.
const MAX_IMPLIED: usize = 8;

/// Each row of some relation comes with a row of this one, made of these columns of it.
type Implied = (RelationId, Vec<usize>);

pub fn remove(program: &mut Program) {
    let mut implied = by_every_rule(program);
    // A rule of one match and no test makes its head follow from that match.
    for rule in program.rules.iter().filter(|rule| is_droppable(program, rule.head)) {
        if let [only @ Step { action: Action::Match(source), operands }] = &rule.body[..]
            && rule.variables() == operands.len()
            && only.vars().count() == operands.len()
        {
            implied[source.index()].extend(columns_of(&rule.columns, operands).map(|columns| (rule.head, columns)));
        }
    }
    for rule in &mut program.rules {
        while let Some(at) = (0..rule.body.len()).find(|&at| is_implied(rule, at, &implied)) {
            rule.body.remove(at);
            rule.renumber();
        }
    }
}

fn is_droppable(program: &Program, relation: RelationId) -> bool {
    let relation = &program.relations[relation];
    matches!(relation.role, Role::Plain | Role::Input(_) | Role::Gate)
        && relation.merge == Merge::Set
        && relation.arity > 0
}

/// Where `row` has each of the operands.
fn columns_of(operands: &[Operand], row: &[Operand]) -> Option<Vec<usize>> {
    operands.iter().map(|operand| row.iter().position(|other| other == operand)).collect()
}

fn is_implied(rule: &Rule, at: usize, implied: &[Vec<Implied>]) -> bool {
    let step = &rule.body[at];
    let gives_it = |other: &Step| {
        let mut rows = other.joined().into_iter().flat_map(|relation| &implied[relation.index()]);
        rows.any(|(relation, columns)| {
            step.joined() == Some(*relation) && columns.iter().map(|&column| &other.operands[column]).eq(&step.operands)
        })
    };
    // A later match will do only if no step in between needs what this one binds.
    let later = rule.body[at + 1..].iter().take_while(|other| other.joined().is_some());
    step.joined().is_some() && rule.body[..at].iter().chain(later).any(gives_it)
}

/// For each relation, what all its rules require of its rows. `None` is for a relation that has no row yet.
fn by_every_rule(program: &Program) -> Vec<Vec<Implied>> {
    // A key that is sealed has been requested.
    let of_gates: Vec<Rule> = program.gates.iter().map(|gate| program.rules_of(gate)[1].clone()).collect();
    let mut by_head = vec![Vec::new(); program.relations.len()];
    for rule in program.rules.iter().chain(&of_gates) {
        by_head[rule.head.index()].push(rule);
    }
    let by_rules_alone =
        |relation: &crate::ir::Relation| matches!(relation.role, Role::Plain | Role::Gate) && relation.facts.is_empty();
    let mut implied: Vec<Option<Vec<Implied>>> =
        program.relations.iter().map(|relation| (!by_rules_alone(relation)).then(Vec::new)).collect();
    for gate in &program.gates {
        implied[gate.admitted.index()] = Some(Vec::new());
    }
    fixed_point(&program.dependencies(false), |relation| {
        let mut changed = false;
        for rule in &by_head[relation] {
            let Some(required) = required_by(program, rule, &implied) else { continue };
            changed |= implied[relation].is_none();
            let known = implied[relation].get_or_insert_with(|| required.iter().take(MAX_IMPLIED).cloned().collect());
            changed |= known.extract_if(.., |fact| !required.contains(fact)).count() > 0;
        }
        changed
    });
    implied.into_iter().map(Option::unwrap_or_default).collect()
}

fn required_by(program: &Program, rule: &Rule, implied: &[Option<Vec<Implied>>]) -> Option<Vec<Implied>> {
    let key = &rule.columns[..rule.columns.len() - usize::from(program.relations[rule.head].merge != Merge::Set)];
    let mut required = Vec::new();
    for step in &rule.body {
        let Some(relation) = step.joined() else { continue };
        let own = (relation, (0..step.operands.len()).collect());
        let inherited = implied[relation.index()].as_ref()?;
        for (relation, columns) in inherited.iter().chain(is_droppable(program, relation).then_some(&own)) {
            let row: Vec<Operand> = columns.iter().map(|&column| step.operands[column]).collect();
            required.extend(columns_of(&row, key).map(|columns| (*relation, columns)));
        }
    }
    Some(required)
}
