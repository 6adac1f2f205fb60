//! Which columns of each relation choose a row's worker.

use crate::ir::{Action, Merge, Operand, Program, Query, Relation, RelationId, Role, Step};
use crate::plan::Planned;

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
        let is_beyond_key = match role {
            Role::Answers { window, .. } => column >= window.keys,
            Role::Admitted { .. } => !program.relations[relation].admission.is_key(column),
            _ => false,
        };
        !merges && !is_beyond_key && masked[relation.index()] != Some(column)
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
    // A row travels once on its way in, and is dropped where it is.
    for (id, relation) in program.relation_ids().zip(&program.relations) {
        match relation.role {
            Role::Subsumed(admitted) => homes[id.index()] = homes[admitted.index()].clone(),
            Role::Admitted { proposed, .. }
                if program.relations[proposed].role == Role::Plain
                    && !homes[id.index()].is_empty()
                    && homes[id.index()].iter().all(|&column| usable(proposed, column)) =>
            {
                homes[proposed.index()] = homes[id.index()].clone()
            }
            _ => {}
        }
    }
    homes
}

/// Spreads each of the `images` by the key that it is summed up by, and its source too unless that has a key of its own. A
/// row then travels once for all the aggregates of its group.
pub fn align_with_groups(program: &Program, images: &[Option<RelationId>], homes: &mut [Vec<usize>]) {
    let mut keys = vec![None; images.len()];
    for step in program.rules.iter().flat_map(|rule| &rule.body) {
        if let Action::Settled(Query::Reduce(_) | Query::Size, id, _) = step.action {
            keys[program.relations[id].role.sources().next().unwrap_or(id).index()] = Some(step.needs() - 1);
        }
    }
    for rule in &program.rules {
        let Some(source) = images[rule.head.index()] else { continue };
        let row = rule.body.iter().find_map(Step::matched).map_or(&[][..], |(_, row)| row);
        let key = &rule.columns[..keys[rule.head.index()].unwrap_or(0)];
        let place = |word: &Operand| row.iter().position(|own| own == word && word.var().is_some());
        let columns = key.iter().map(place).collect::<Option<Vec<usize>>>().unwrap_or_default();
        let home = &mut homes[source.index()];
        if home.len() == row.len() && !columns.is_empty() {
            home.clone_from(&columns);
        }
        homes[rule.head.index()] = if *home == columns { (0..key.len()).collect() } else { Vec::new() };
    }
}

/// For each relation, whether only its ends or its windows are asked for, so that a row may as well come twice.
pub fn read_only_for_extremes(program: &Program) -> Vec<bool> {
    let mut only = vec![None; program.relations.len()];
    for step in program.rules.iter().flat_map(|rule| &rule.body) {
        if let Some(relation) = step.read() {
            let is_extreme = match step.action {
                Action::Settled(Query::Reduce(how), ..) => how.end().is_some(),
                action => matches!(action, Action::Settled(Query::Within(_), ..)),
            };
            *only[relation.index()].get_or_insert(true) &= is_extreme;
        }
    }
    for (id, relation) in program.relation_ids().zip(&program.relations) {
        relation.role.sources().for_each(|source| only[source.index()] = Some(false));
        if relation.is_journaled {
            only[id.index()] = Some(false);
        }
    }
    program.outputs.iter().flat_map(|output| output.form.relations()).for_each(|id| only[id.index()] = Some(false));
    only.into_iter().map(|only| only == Some(true)).collect()
}
