//! Finds the recursions that each worker can run alone.
//!
//! In `path(a, c) :- path(a, b), edge(b, c)`, a row has the same `a` as the row that it comes from. That column is a
//! *pivot*. If `path` is spread by it, and each worker has all of `edge`, no row travels until the recursion ends.
//! Spread by the key `b`, a deep recursion would change worker every few steps, a few rows at a time.

use crate::ir::{Action, Merge, Operand, Program, Query, RelationId, Role, Step, Var};
use crate::plan::{GroupId, Planned};
use hashbrown::HashMap;

/// A column with less variety than this would leave some workers idle.
const LEAST_VARIETY: f64 = 1024.0;
/// The most rows of a relation that each worker gets a copy of.
const MAX_COPIED_ROWS: f64 = (1 << 20) as f64;

/// A recursive rule, and its one match that grows.
type Linear<'a> = (&'a Planned, &'a Step);
type Columns = HashMap<RelationId, usize>;

/// For each relation, its pivot if it has one and its group is `allowed` one.
pub fn pivots(
    program: &Program,
    rules: &[Planned],
    group_of: &[GroupId],
    allowed: impl Fn(GroupId) -> bool,
) -> Vec<Option<usize>> {
    let mut recursions: HashMap<GroupId, Vec<&Planned>> = HashMap::new();
    for planned in rules.iter().filter(|planned| super::groups::is_recursive(&planned.rule, group_of)) {
        recursions.entry(group_of[planned.rule.head.index()]).or_default().push(planned);
    }
    recursions.retain(|&group, _| allowed(group));
    let mut pivots = vec![None; program.relations.len()];
    for (relation, column) in recursions.values().filter_map(|rules| widest(program, rules)).flatten() {
        pivots[relation.index()] = Some(column);
    }
    pivots
}

/// Of the ways to give each relation of a recursion a pivot, the one with the most variety.
fn widest(program: &Program, rules: &[&Planned]) -> Option<Columns> {
    let rules: Vec<Linear<'_>> = rules.iter().map(|planned| linear(program, planned)).collect::<Option<_>>()?;
    let first = rules[0].0.rule.head;
    let variety = |(&id, &column): (&RelationId, &usize)| {
        let relation = &program.relations[id];
        let is_key = relation.merge == Merge::Set || column + 1 < relation.arity;
        relation.estimate.as_ref().filter(|_| is_key).map_or(0.0, |size| size.variety[column])
    };
    let choices = (0..program.relations[first].arity).filter_map(|column| follow(program, &rules, (first, column)));
    let rated = choices.map(|columns| (columns.iter().map(variety).fold(f64::MAX, f64::min), columns));
    rated.filter(|(variety, _)| *variety >= LEAST_VARIETY).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, best)| best)
}

fn linear<'a>(program: &Program, planned: &'a Planned) -> Option<Linear<'a>> {
    let Planned { rule, changing, .. } = planned;
    let is_plain = program.relations[rule.head].role == Role::Plain && program.freeze_realm(rule.head).is_none();
    let &[growing] = &changing[..] else { return None };
    is_plain.then(|| (planned, &rule.body[growing]))
}

/// Follows a column back through the rules. `None` if one of them changes it, or needs other workers' rows.
fn follow(program: &Program, rules: &[Linear<'_>], start: (RelationId, usize)) -> Option<Columns> {
    let (mut columns, mut pending) = (Columns::from([start]), vec![start]);
    while let Some((head, column)) = pending.pop() {
        for &(Planned { rule, .. }, growing) in rules.iter().filter(|(planned, _)| planned.rule.head == head) {
            let pivot = rule.columns[column].var()?;
            let source = (growing.joined()?, growing.operands.iter().position(|&at| at == Operand::Var(pivot))?);
            rule.body.iter().all(|step| step == growing || is_at_hand(program, step, pivot)).then_some(())?;
            match columns.insert(source.0, source.1) {
                None => pending.push(source),
                Some(earlier) => (earlier == source.1).then_some(())?,
            }
        }
    }
    rules.iter().all(|(planned, _)| columns.contains_key(&planned.rule.head)).then_some(columns)
}

/// Whether a worker can have what the step reads: its share by the pivot, or all of it.
fn is_at_hand(program: &Program, step: &Step, pivot: Var) -> bool {
    let Some(relation) = step.read().map(|id| &program.relations[id]) else { return true };
    let is_small = relation.estimate.as_ref().is_some_and(|size| !size.is_rough && size.rows <= MAX_COPIED_ROWS);
    matches!(step.action, Action::Match(_) | Action::Demand(_) | Action::Settled(Query::Contains | Query::Rows, ..))
        && relation.merge == Merge::Set
        && !relation.is_lent
        && (is_small || step.vars().any(|var| var == pivot))
}
