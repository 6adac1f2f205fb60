//! Small tools that every pass uses: typed indexes, safe recursion and graph components.

use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::VecDeque;

/// Declares an index type, and lets it index a `Vec` of the item it names.
macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident $(=> $item:ty)?) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            #[inline]
            pub fn new(index: usize) -> Self {
                Self(index as u32)
            }

            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        $(impl std::ops::Index<$name> for Vec<$item> {
            type Output = $item;
            #[inline]
            fn index(&self, id: $name) -> &$item {
                &self[id.index()]
            }
        }

        impl std::ops::IndexMut<$name> for Vec<$item> {
            #[inline]
            fn index_mut(&mut self, id: $name) -> &mut $item {
                &mut self[id.index()]
            }
        })?
    };
}
pub(crate) use index_type;

/// Runs one level of a recursion over user data, moving to a stack on the heap when this one is nearly full.
pub fn deeper<R>(work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(256 << 10, 4 << 20, work)
}

/// The strongly connected components of a graph, each after all those that it has an edge to.
pub fn components(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut graph = DiGraph::<(), ()>::new();
    for _ in edges {
        graph.add_node(());
    }
    for (from, targets) in edges.iter().enumerate() {
        for &to in targets {
            graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ());
        }
    }
    // Kosaraju's is the variant that does not recurse.
    let found = petgraph::algo::kosaraju_scc(&graph);
    found.into_iter().map(|nodes| nodes.into_iter().map(NodeIndex::index).collect()).collect()
}

/// Lets `update` work on each node, after those that it has an edge to, and again whenever one of those has changed.
/// It tells whether its node has.
pub fn fixed_point(edges: &[Vec<usize>], mut update: impl FnMut(usize) -> bool) {
    let users = reversed(edges);
    components(edges).iter().for_each(|members| settle(members, &users, &mut update));
}

/// The same for these nodes alone. `users` has the edges turned round.
pub fn settle(members: &[usize], users: &[Vec<usize>], mut update: impl FnMut(usize) -> bool) {
    let mut is_due: hashbrown::HashMap<usize, bool> = members.iter().map(|&node| (node, true)).collect();
    let mut due = VecDeque::from_iter(members.iter().copied());
    while let Some(node) = due.pop_front() {
        is_due.insert(node, false);
        if update(node) {
            due.extend(
                users[node]
                    .iter()
                    .filter(|user| is_due.get_mut(*user).is_some_and(|is_due| !std::mem::replace(is_due, true))),
            );
        }
    }
}

pub fn reversed(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut reversed = vec![Vec::new(); edges.len()];
    for (from, targets) in edges.iter().enumerate() {
        targets.iter().for_each(|&to| reversed[to].push(from));
    }
    reversed
}

/// For each node, the position of its component in `components`.
pub fn membership(components: &[Vec<usize>]) -> Vec<usize> {
    let mut of = vec![0; components.iter().map(Vec::len).sum()];
    for (position, members) in components.iter().enumerate() {
        members.iter().for_each(|&member| of[member] = position);
    }
    of
}

/// Marks the nodes that a path from one of the `roots` leads to, the roots included.
pub fn reachable(edges: &[Vec<usize>], roots: impl IntoIterator<Item = usize>) -> Vec<bool> {
    let mut seen = vec![false; edges.len()];
    let mut pending: Vec<usize> = roots.into_iter().collect();
    while let Some(node) = pending.pop() {
        if !std::mem::replace(&mut seen[node], true) {
            pending.extend(&edges[node]);
        }
    }
    seen
}

/// The candidate that `name` is most likely a misspelling of.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let allowed = name.chars().count().div_ceil(3).min(3);
    let near = candidates.into_iter().filter(|other| other.len().abs_diff(name.len()) <= 4 && other.len() < 200);
    let scored = near.map(|other| (strsim::osa_distance(&name.to_lowercase(), &other.to_lowercase()), other));
    scored.filter(|&(distance, _)| distance <= allowed && distance < name.len()).min().map(|(_, other)| other)
}

/// These columns of a row, in their order.
pub fn picked<T: Copy>(row: &[T], columns: &[usize]) -> Vec<T> {
    columns.iter().map(|&column| row[column]).collect()
}
