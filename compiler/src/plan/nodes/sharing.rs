//! Lets one index serve several keys, where a relation is searched by many subsets of its columns.
//!
//! Rows that are spread by `a` are in the right place for `(a, b)` too. So the keys are covered by chains, each key a subset
//! of the next, and a chain needs the rows once. A finished relation's index is by the shortest key, with the rest in order, so
//! a longer key costs a binary search more. That is why the first few keys get indexes of their own.

use super::builder::{Builder, Copy};
use super::pipeline::Pipeline;
use crate::ir::{Operand, RelationId};
use crate::plan::{Planned, Route, Storage, Table, TableId, Value};
use hashbrown::HashMap;
use petgraph::algo::maximum_matching;
use petgraph::graph::UnGraph;
use std::collections::{BTreeMap, BTreeSet};

/// A relation that is searched by more keys than this shares its indexes, if it may have so many rows.
const FEW_KEYS: usize = 3;
const MANY_ROWS: f64 = 50_000.0;

/// For a relation, all the columns that a lookup reads, and its key: those columns in the index's order, and how many of them
/// are its own key.
pub type SharedOrders = HashMap<(RelationId, BTreeSet<usize>, Vec<usize>), (Vec<usize>, usize)>;

impl Builder<'_> {
    pub fn share_indexes(&mut self, rules: &[Planned]) {
        let mut keys: BTreeMap<(RelationId, BTreeSet<usize>), BTreeSet<Vec<usize>>> = BTreeMap::new();
        let mut joins_of_growing = Vec::new();
        for planned @ Planned { rule, changing, walks } in rules {
            let (occurrences, mut shortest) = (rule.occurrences(), usize::MAX);
            for (at, bound) in walks.iter().flat_map(|walk| walk.steps(rule)) {
                let Some((id, operands)) = rule.body[at].matched() else { continue };
                let key = Vec::from_iter((0..operands.len()).filter(|&column| bound.knows(operands[column])));
                let is_read = |&column: &usize| operands[column].var().is_none_or(|var| occurrences[var.index()] > 1);
                let is_large = self.program.relations[id].estimate.as_ref().is_none_or(|size| size.rows >= MANY_ROWS);
                if changing.contains(&at) {
                    shortest = shortest.min(key.len());
                } else if is_large && !key.is_empty() && key.iter().all(|&column| operands[column].var().is_some()) {
                    keys.entry((id, (0..operands.len()).filter(is_read).collect())).or_default().insert(key);
                }
            }
            joins_of_growing.extend((shortest < usize::MAX).then_some((shortest, planned)));
        }
        for ((id, columns), keys) in keys.into_iter().filter(|(_, keys)| keys.len() > FEW_KEYS) {
            for chain in chains(keys) {
                let mut order = Vec::new();
                for &column in chain.iter().flatten().chain(&columns) {
                    order.extend((!order.contains(&column)).then_some(column));
                }
                let shared = (order, chain[0].len());
                self.draft
                    .shared_orders
                    .extend(chain.into_iter().map(|key| ((id, columns.clone(), key), shared.clone())));
            }
        }
        // A growing relation's copies are made for the shortest keys first, so that longer ones find them.
        joins_of_growing.sort_by_key(|&(shortest, _)| shortest);
        joins_of_growing.into_iter().for_each(|(_, planned)| drop(self.growing_partners(planned)));
    }
}

impl Builder<'_> {
    /// Of the copies that a growing relation has many of, one with the same columns that is spread by a part of the key.
    pub fn copy_to_share(&self, wanted: &Copy, key: &[usize]) -> Option<TableId> {
        let copies = self.copies_of.get(&wanted.relation).filter(|copies| copies.len() >= FEW_KEYS - 1)?;
        let Route::By { grain, .. } = wanted.home else { return None };
        let has_same_columns = |table: &Table| {
            (table.group, table.storage, table.value) == (wanted.group, wanted.storage, wanted.value)
                && BTreeSet::from_iter(&table.columns) == BTreeSet::from_iter(&wanted.columns)
                && (table.value == Value::None || table.columns.last() == wanted.columns.last())
        };
        let is_reached = |table: &Table| matches!(&table.home, Route::By { columns, grain: own } if *own == grain && columns.iter().all(|&at| key.contains(&table.columns[at])));
        let serves = |&id: &TableId| {
            let table = &self.plan.tables[id];
            !table.is_dropped && self.can_search(id) && has_same_columns(table) && is_reached(table)
        };
        self.copies.get(wanted).into_iter().chain(copies).copied().find(serves)
    }
}

impl Pipeline<'_, '_> {
    /// As [`arranged`](Self::arranged), if this key shares its index with others.
    pub fn shared_index(
        &mut self,
        relation: RelationId,
        key: &[usize],
        payload: &[usize],
        operands: &[Operand],
    ) -> Option<(TableId, Vec<usize>, Route)> {
        (self.pivot.is_none() && key.iter().all(|&column| operands[column].var().is_some())).then_some(())?;
        let read = key.iter().chain(payload).copied().collect();
        let (columns, own_key) = self.builder.shared_orders.get(&(relation, read, key.to_vec()))?.clone();
        let (group, home) =
            (self.builder.group_of[relation.index()], self.builder.spread(self.head, (0..own_key).collect()));
        let storage = Storage::Grouped { key: own_key };
        self.once();
        let copy = Copy { relation, group, storage, columns, value: Value::None, home: home.clone() };
        Some((self.builder.copy(copy), (0..key.len()).collect(), home))
    }
}

/// The fewest chains that cover the keys. Each link saves one, so the links are a largest matching of keys with those that contain them.
fn chains(keys: BTreeSet<Vec<usize>>) -> Vec<Vec<Vec<usize>>> {
    let (keys, mut graph) = (Vec::from_iter(keys), UnGraph::<(), ()>::default());
    let [lesser, greater] = [(); 2].map(|()| Vec::from_iter(keys.iter().map(|_| graph.add_node(()))));
    for (part, &from) in keys.iter().zip(&lesser) {
        let wholes = keys
            .iter()
            .zip(&greater)
            .filter(|(whole, _)| *whole != part && part.iter().all(|column| whole.contains(column)));
        wholes.for_each(|(_, &to)| _ = graph.add_edge(from, to, ()));
    }
    let links = maximum_matching(&graph);
    let next = |&at: &usize| links.mate(lesser[at]).map(|to| to.index() - keys.len());
    let firsts = (0..keys.len()).filter(|&at| links.mate(greater[at]).is_none());
    firsts.map(|first| std::iter::successors(Some(first), next).map(|at| keys[at].clone()).collect()).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_subsets_of_three_columns_need_three_orders() {
        let keys = [&[0][..], &[1], &[2], &[0, 1], &[1, 2], &[0, 2], &[0, 1, 2]].map(<[usize]>::to_vec);
        assert_eq!(super::chains(keys.into()).len(), 3);
    }
}
