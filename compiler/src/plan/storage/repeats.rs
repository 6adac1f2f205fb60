//! Which relations need no search for a row before it is stored, because their one rule gives each row about once.

use crate::ir::{
    Action, Aggregate, Bindings, Merge, Program, Query, Reduction, Relation, RelationId, Role, Rule, Step, Var,
};
use crate::plan::Planned;

/// A symmetric join can find a pair from both sides. A row may come this often before a table must merge its copies.
const MAX_COPIES: u32 = 4;

/// The readers of an `exact` relation must get each row just once, as a count must.
pub fn unchecked(program: &Program, rules: &[Planned], exact: &[bool], eligible: impl Fn(usize) -> bool) -> Vec<bool> {
    let by_head = program.rules_by_head();
    let mut copies: Vec<Option<u32>> = vec![None; by_head.len()];
    let mut unchecked = vec![false; by_head.len()];
    for (id, relation) in program.relations.iter().enumerate() {
        let is_yield = |cells: &crate::ir::Cells| cells.yields.iter().any(|(_, other)| other.index() == id);
        match (relation.role, &by_head[id][..]) {
            (Role::Input(_), _) if !relation.key.is_empty() => (copies[id], unchecked[id]) = (Some(1), eligible(id)),
            (Role::Input(_), _) => copies[id] = Some(MAX_COPIES),
            (Role::Plain, &[only])
                if eligible(id)
                    && relation.merge == Merge::Set
                    && relation.facts.is_empty()
                    && keeps_every_variable(program, &rules[only].rule) => {}
            // Its proposals are a set.
            (Role::Admitted { .. }, _) => (copies[id], unchecked[id]) = (Some(1), eligible(id)),
            _ => {
                // The lub operator yields only what is new.
                let cells = program.cells_of(RelationId::new(id));
                // A gate passes each request once.
                let passed =
                    program.gates.iter().filter(|gate| [gate.admitted, gate.sealed].contains(&RelationId::new(id)));
                let is_new = cells.is_some_and(is_yield) || passed.count() == 1;
                (copies[id], unchecked[id]) = (Some(1), eligible(id) && !exact[id] && is_new);
            }
        }
    }
    for id in 0..by_head.len() {
        settle(id, rules, (&by_head, exact), &mut copies, &mut unchecked);
    }
    unchecked
}

/// For each relation that is only summed up, and whose one rule gives a row of its own for each of another relation: that one.
/// If that tells each row once, this needs no table at all.
pub fn images(program: &Program) -> Vec<Option<RelationId>> {
    let mut is_summed = program.relations_read();
    for step in program.rules.iter().flat_map(|rule| &rule.body) {
        let is_summary = matches!(step.action, Action::Settled(Query::Reduce(_) | Query::Within(_), ..));
        step.read().into_iter().for_each(|id| is_summed[id.index()] &= is_summary);
    }
    for relation in program.relations.iter().filter(|relation| !matches!(relation.role, Role::Aggregate(..))) {
        relation.role.sources().for_each(|source| is_summed[source.index()] = false);
    }
    program.outputs.iter().flat_map(|output| output.form.relations()).for_each(|id| is_summed[id.index()] = false);
    let is_plain = |relation: &Relation| relation.merge == Merge::Set && !relation.is_journaled && !relation.is_lent;
    let source = |(id, rules): (RelationId, Vec<usize>)| {
        let (&[only], relation) = (&rules[..], &program.relations[id]) else { return None };
        let rule = &program.rules[only];
        let [source] = Vec::from_iter(rule.body.iter().filter_map(Step::read))[..] else { return None };
        let has_table = matches!(program.relations[source].role, Role::Plain | Role::Input(_));
        let is_fit = is_summed[id.index()] && relation.role == Role::Plain && relation.facts.is_empty() && has_table;
        let is_open =
            [id, source].into_iter().all(|id| program.freeze_realm(id).is_none() && is_plain(&program.relations[id]));
        (is_fit && is_open && source != id && keeps_every_variable(program, rule)).then_some(source)
    };
    program.relation_ids().zip(program.rules_by_head()).map(source).collect()
}

/// The columns of an image that its summaries need, and those of its `home`.
pub fn summed_columns(program: &Program, image: RelationId, home: &[usize]) -> Vec<usize> {
    let (arity, mut columns) = (program.relations[image].arity, home.to_vec());
    for step in program.rules.iter().flat_map(|rule| &rule.body).filter(|step| step.read() == Some(image)) {
        match (step.action, step.needs() - 1) {
            (Action::Settled(Query::Reduce(Reduction::Sum(column)), ..), keys) => {
                columns.extend((0..keys).chain([keys + column]))
            }
            _ => columns.extend(0..arity),
        }
    }
    for relation in program.relations.iter().filter(|relation| relation.role.sources().any(|source| source == image)) {
        let is_count = matches!(relation.role, Role::Aggregate(Aggregate::Count, _));
        columns.extend(0..if is_count { arity.min(relation.arity - 1) } else { arity });
    }
    columns.sort_unstable();
    columns.dedup();
    columns
}

fn settle(
    id: usize,
    rules: &[Planned],
    (by_head, exact): (&[Vec<usize>], &[bool]),
    copies: &mut [Option<u32>],
    unchecked: &mut [bool],
) -> u32 {
    if let Some(known) = copies[id] {
        return known;
    }
    // Any loop keeps a table that merges.
    copies[id] = Some(MAX_COPIES + 1);
    let Planned { rule, walks, .. } = &rules[by_head[id][0]];
    let of_sources = rule
        .body
        .iter()
        .filter_map(Step::read)
        .map(|source| crate::util::deeper(|| settle(source.index(), rules, (by_head, exact), copies, unchecked)));
    let count = of_sources.fold(if walks.len() > 2 { MAX_COPIES + 1 } else { walks.len() as u32 }, u32::saturating_mul);
    unchecked[id] = count <= if exact[id] { 1 } else { MAX_COPIES };
    *copies[id].insert(if unchecked[id] { count } else { 1 })
}

/// Whether the head's row tells what each variable of the body was.
fn keeps_every_variable(program: &Program, rule: &Rule) -> bool {
    let mut known = Bindings::default();
    known.bind_all(&rule.columns);
    for step in rule.body.iter().rev().chain(&rule.body) {
        if step
            .matched()
            .is_some_and(|(id, operands)| program.relations[id].has_key_in(operands, |own| known.knows(own)))
        {
            known.bind_all(&step.operands);
        }
        if matches!(step.action, Action::Node(_) | Action::Compute(..)) && known.can_run(step) {
            known.run(step);
        }
    }
    (0..rule.variables()).all(|var| known.has(Var::new(var)))
}
