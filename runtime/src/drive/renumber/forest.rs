//! A spanning forest of the ids, and an order of them that keeps each subtree together.
//!
//! Ids come in no order, so nearly each step misses the cache. Hence the passes, in which no step waits for the one before.

use crate::words::slots::prefetch;

const AHEAD: usize = 16;
const MANY_IDS: usize = 100_000;
const SMALL_TREE: usize = 16;

/// Disjoint sets: for each member, one that is nearer to its set's leader, which is its least member.
#[derive(Default)]
pub struct Leaders(Vec<u32>);

impl Leaders {
    /// Adds sets of one, up to so many members in all.
    pub fn extend_to(&mut self, members: usize) {
        self.0.extend(self.0.len() as u32..members as u32);
    }

    pub fn leader(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            self.0[member as usize] = self.0[self.0[member as usize] as usize];
            member = self.0[member as usize];
        }
        member
    }

    /// Tells whether the two were apart.
    pub fn unite(&mut self, a: u32, b: u32) -> bool {
        let (a, b) = (self.leader(a), self.leader(b));
        self.0[a.max(b) as usize] = a.min(b);
        a != b
    }
}

#[derive(Default)]
pub struct Forest {
    trees: Leaders,
    edges: Vec<[u32; 2]>,
    /// How many pairs it has been offered.
    pairs: usize,
}

impl Forest {
    /// Keeps the pairs that close no cycle. There are so many `ids` by now.
    pub fn add(&mut self, pairs: &[[u32; 2]], ids: usize) {
        self.trees.extend_to(ids);
        self.pairs += pairs.len();
        for (at, &[a, b]) in pairs.iter().enumerate() {
            pairs.get(at + AHEAD).into_iter().flatten().for_each(|&id| prefetch(&self.trees.0, id as usize));
            if self.trees.unite(a, b) {
                self.edges.push([a, b]);
            }
        }
    }

    /// Whether the ids are many, and in small trees that few further pairs connect. No order of those fills a mask.
    pub fn is_scattered(&self) -> bool {
        let ids = self.trees.0.len();
        ids > MANY_IDS && self.pairs < ids && ids < (ids - self.edges.len()) * SMALL_TREE
    }

    /// All the ids, with siblings side by side, and likewise all the ids below any one.
    pub fn into_order(self) -> Vec<u32> {
        let Levels { ids, roots, children_end } = self.by_levels();
        let children = |at: usize| {
            at.checked_sub(1).map_or(roots, |before| children_end[before] as usize)..children_end[at] as usize
        };
        let mut below = vec![0; ids.len()];
        for at in (0..ids.len()).rev() {
            below[at] = children(at).map(|child| 1 + below[child]).sum::<u32>();
        }
        // From here on, a count gives way to the position from which that many ids are laid out.
        let (mut order, mut next) = (vec![0; ids.len()], 0);
        for root in 0..roots {
            order[next as usize] = ids[root];
            next += 1 + std::mem::replace(&mut below[root], next + 1);
        }
        for at in 0..ids.len() {
            let (own, first) = (children(at), below[at] as usize);
            order[first..][..own.len()].copy_from_slice(&ids[own.clone()]);
            let mut next = (first + own.len()) as u32;
            own.for_each(|child| next += std::mem::replace(&mut below[child], next));
        }
        order
    }

    fn by_levels(self) -> Levels {
        let (count, Forest { trees: Leaders(leaders), edges, .. }) = (self.trees.0.len(), self);
        let mut ids: Vec<u32> = (0..).zip(leaders).filter(|(id, leader)| id == leader).map(|(id, _)| id).collect();
        let (roots, (starts, neighbours)) = (ids.len(), neighbours(edges, count));
        ids.reserve_exact(count - roots);
        let (mut parents, mut children_end) = (ids.clone(), Vec::with_capacity(count));
        for at in 0..count {
            ids.get(at + AHEAD).inspect(|&&far| prefetch(&starts, far as usize));
            ids.get(at + AHEAD / 2).inspect(|&&near| prefetch(&neighbours, starts[near as usize] as usize));
            let (id, parent) = (ids[at], parents[at]);
            let around = &neighbours[starts[id as usize] as usize..starts[id as usize + 1] as usize];
            ids.extend(around.iter().filter(|&&other| other != parent));
            parents.resize(ids.len(), id);
            children_end.push(ids.len() as u32);
        }
        Levels { ids, roots, children_end }
    }
}

/// The ids breadth first, so that the children of each follow those of the one before.
struct Levels {
    ids: Vec<u32>,
    roots: usize,
    children_end: Vec<u32>,
}

/// Where the neighbours of each id start, and all of those, in the order of the edges.
fn neighbours(edges: Vec<[u32; 2]>, ids: usize) -> (Vec<u32>, Vec<u32>) {
    let (ends, mut starts, mut sum) = (edges.as_flattened(), vec![0; ids + 1], 0);
    ends.iter().for_each(|&id| starts[id as usize] += 1);
    for start in &mut starts {
        sum += *start;
        *start = sum;
    }
    let mut neighbours = vec![0; ends.len()];
    for (at, &id) in ends.iter().enumerate().rev() {
        prefetch(&starts, ends[at.saturating_sub(2 * AHEAD)] as usize);
        prefetch(&neighbours, starts[ends[at.saturating_sub(AHEAD)] as usize] as usize);
        starts[id as usize] -= 1;
        neighbours[starts[id as usize] as usize] = ends[at ^ 1];
    }
    (starts, neighbours)
}

#[cfg(test)]
mod tests {
    #[test]
    fn siblings_come_first_and_then_each_ones_subtree() {
        let mut forest = super::Forest::default();
        forest.add(&[[0, 4], [4, 2], [0, 1], [2, 0], [3, 3]], 5);
        forest.add(&[[1, 5], [6, 2], [4, 7], [8, 3]], 10);
        assert_eq!(forest.into_order(), [0, 4, 1, 2, 7, 6, 5, 3, 8, 9]);
    }
}
