//! How each relation is laid out: which column is carried as masks, and which columns choose a row's worker.

use super::Planned;
use crate::ir::{Action, Merge, Operand, Program, Query, Relation, RelationId, Role, Rule, Step};
use crate::util::{components, membership};

/// The match and the column that the head's `column` is copied from, if the rule does nothing else with it.
pub fn passed_through(rule: &Rule, column: usize, occurrences: &[u32]) -> Option<(usize, usize)> {
    let operand = rule.columns[column];
    operand.var().filter(|var| occurrences[var.index()] == 2)?;
    let joins = rule.body.iter().enumerate().filter(|(_, step)| step.joined().is_some());
    joins.filter_map(|(at, step)| Some((at, step.operands.iter().position(|&other| other == operand)?))).next()
}

/// For each relation, its masked column: one that a recursion passes all the way round, or a copy of such a column.
pub fn masked_columns(
    program: &Program,
    rules: &[Planned],
    excluded: impl Fn(RelationId) -> bool,
) -> Vec<Option<usize>> {
    // One vertex for each column of each relation.
    let mut first = Vec::new();
    let owners: Vec<(usize, usize)> = (program.relations.iter().enumerate())
        .flat_map(|(id, relation)| (0..relation.arity).map(move |column| (id, column)))
        .collect();
    program.relations.iter().fold(0, |next, relation| {
        first.push(next);
        next + relation.arity
    });
    let eligible = |id: RelationId| {
        let relation = &program.relations[id];
        relation.role == Role::Plain && relation.merge == Merge::Set && relation.arity > 1 && !excluded(id)
    };
    let mut edges = vec![Vec::new(); owners.len()];
    let joined = rules.iter().filter(|planned| !planned.is_resumed());
    for rule in joined.map(|planned| &planned.rule).filter(|rule| eligible(rule.head)) {
        let occurrences = rule.occurrences();
        for column in 0..rule.columns.len() {
            if let Some((at, from)) = passed_through(rule, column, &occurrences)
                && let Some(source) = rule.body[at].joined().filter(|&source| eligible(source))
            {
                edges[first[source.index()] + from].push(first[rule.head.index()] + column);
            }
        }
    }
    let found = components(&edges);
    let component = membership(&found);
    let inner_edges = |members: &Vec<usize>| -> usize {
        members.iter().map(|&from| edges[from].iter().filter(|&&to| component[to] == component[from]).count()).sum()
    };
    let mut loops: Vec<(usize, usize)> = found.iter().map(|members| (inner_edges(members), members[0])).collect();
    loops.retain(|&(count, _)| count > 0);
    loops.sort_by_key(|&(count, vertex)| std::cmp::Reverse((count, owners[vertex].1)));

    let mut masked = vec![None; program.relations.len()];
    // Each loop takes its own columns before any takes the columns that merely copy from it.
    for within_loop in [true, false] {
        let chosen = |masked: &[Option<usize>], vertex: usize| masked[owners[vertex].0] == Some(owners[vertex].1);
        let starts: Vec<usize> = match within_loop {
            true => loops.iter().map(|&(_, vertex)| vertex).collect(),
            false => {
                (0..owners.len()).filter(|&vertex| chosen(&masked, vertex)).flat_map(|v| edges[v].clone()).collect()
            }
        };
        for start in starts {
            let mut pending = vec![start];
            while let Some(vertex) = pending.pop() {
                let (relation, column) = owners[vertex];
                if masked[relation].is_none() {
                    masked[relation] = Some(column);
                    pending
                        .extend(edges[vertex].iter().filter(|&&to| !within_loop || component[to] == component[vertex]));
                }
            }
        }
    }
    masked
}

/// The columns of `step` that hold a variable of `other`, each variable once.
pub fn shared_columns(step: &Step, other: &Step) -> Vec<usize> {
    let first_use = |at: usize, operand: &Operand| !step.operands[..at].contains(operand);
    let columns = step.operands.iter().enumerate();
    columns
        .filter(|&(at, o)| o.var().is_some() && other.operands.contains(o) && first_use(at, o))
        .map(|(at, _)| at)
        .collect()
}

/// For each relation, the columns that its rows are spread by: the key of a join that it takes part in, so that its
/// deltas need not travel and its table can be probed as it is.
pub fn home_columns(program: &Program, rules: &[Planned], masked: &[Option<usize>]) -> Vec<Vec<usize>> {
    let usable = |relation: RelationId, column: usize| {
        let Relation { merge, role, arity, .. } = program.relations[relation];
        let merges = (merge != Merge::Set || matches!(role, Role::Aggregate(..))) && column + 1 == arity;
        !merges && masked[relation.index()] != Some(column)
    };
    let mut homes: Vec<Vec<usize>> = vec![Vec::new(); masked.len()];
    // A join of two changing relations has the first choice, since it looks into both.
    for is_mutual in [true, false] {
        for Planned { rule, changing, walks } in rules {
            let walks = walks.iter().filter(|walk| !walk.is_late && !changing.is_empty());
            for walk in walks.clone().filter(|_| (walks.clone().count() > 1) == is_mutual) {
                let (Some(start), Some(other)) = (walk.start, walk.first_lookup(rule)) else { continue };
                let Some(relation) = rule.body[start].joined() else { continue };
                let (home, key) = (&mut homes[relation.index()], shared_columns(&rule.body[start], other));
                // A subset of the earlier choice serves both joins.
                let serves = |column: &usize| {
                    usable(relation, *column) && (home.is_empty() || is_mutual && home.contains(column))
                };
                if !key.is_empty() && key.iter().all(serves) {
                    *home = key;
                }
            }
        }
    }
    // Behind a gate, a frozen set is then collected or reduced straight from its table.
    for step in rules.iter().flat_map(|planned| &planned.rule.body) {
        if let Action::Settled(Query::Collect | Query::Reduce(_), relation, _) = step.action
            && program.freeze_realm(relation).is_some()
            && homes[relation.index()].is_empty()
        {
            homes[relation.index()] = (0..step.operands.len() - 2).filter(|&column| usable(relation, column)).collect();
        }
    }
    for relation in program.relation_ids().filter(|relation| homes[relation.index()].is_empty()).collect::<Vec<_>>() {
        homes[relation.index()] =
            (0..program.relations[relation].arity).filter(|&column| usable(relation, column)).collect();
    }
    homes
}
