//! The components of a frozen graph.
//!
//! Large graphs spend their time on cache misses. So each step is a pass of its own over flat arrays, whose reads do not
//! wait for each other as those of petgraph's linked edges do.

use super::{Collection, Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::Tag;
use petgraph::unionfind::UnionFind;

type Node = u32;
const UNSEEN: Node = Node::MAX;

/// The ends of each node's edges, side by side.
struct Adjacency {
    starts: Vec<usize>,
    ends: Vec<Node>,
}

impl Adjacency {
    fn new(nodes: usize, edges: impl Iterator<Item = [Node; 2]> + Clone) -> Adjacency {
        let (mut starts, mut total) = (vec![0; nodes + 1], 0);
        edges.clone().for_each(|[from, _]| starts[from as usize] += 1);
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        let mut ends = vec![0; total];
        for [from, to] in edges {
            starts[from as usize] -= 1;
            ends[starts[from as usize]] = to;
        }
        Adjacency { starts, ends }
    }

    fn of(&self, node: Node) -> &[Node] {
        &self.ends[self.starts[node as usize]..self.starts[node as usize + 1]]
    }
}

/// For each node, one that stands for its strong component. This is Kosaraju's algorithm.
fn strong_labels(nodes: usize, edges: &[[Node; 2]]) -> Vec<Node> {
    let forward = Adjacency::new(nodes, edges.iter().copied());
    let (mut is_seen, mut finished, mut path) = (vec![false; nodes], Vec::with_capacity(nodes), Vec::new());
    for root in 0..nodes as Node {
        let mut is_new = |node: Node| !std::mem::replace(&mut is_seen[node as usize], true);
        path.extend(is_new(root).then(|| (root, forward.of(root).iter())));
        while let Some((node, ends)) = path.last_mut() {
            if let Some(&next) = ends.find(|&&next| is_new(next)) {
                path.push((next, forward.of(next).iter()));
            } else {
                finished.push(*node);
                path.pop();
            }
        }
    }
    let backward = Adjacency::new(nodes, edges.iter().map(|&[from, to]| [to, from]));
    let (mut labels, mut pending) = (vec![UNSEEN; nodes], std::collections::VecDeque::new());
    for root in finished.into_iter().rev() {
        pending.push_back(root);
        while let Some(node) = pending.pop_front() {
            if labels[node as usize] == UNSEEN {
                labels[node as usize] = root;
                pending.extend(backward.of(node));
            }
        }
    }
    labels
}

/// Replaces each word by a number from 0 on, and gives the word of each number.
fn renumber(words: &mut [Word]) -> Vec<Word> {
    let (mut near, mut far, mut by_number) = (vec![UNSEEN; 2 * words.len()], HashMap::new(), Vec::new());
    for word in words {
        let number = near.get_mut(*word as usize).unwrap_or_else(|| far.entry(*word).or_insert(UNSEEN));
        if *number == UNSEEN {
            *number = by_number.len() as Node;
            by_number.push(*word);
        }
        *word = *number;
    }
    by_number
}

impl Store {
    /// Each component, as a frozen set. What is not a pair is no edge.
    pub(super) fn graph_components(&self, edges: &[Word], is_directed: bool) -> Vec<Word> {
        let mut edges: Vec<[Node; 2]> =
            edges.iter().filter_map(|&edge| self.parts(Tag::Pair, edge)).map(Into::into).collect();
        let words = renumber(edges.as_flattened_mut());
        let labels = if is_directed {
            strong_labels(words.len(), &edges)
        } else {
            let mut sets = UnionFind::new(words.len());
            edges.iter().for_each(|&[from, to]| _ = sets.union(from, to));
            sets.into_labeling()
        };
        let mut members = Adjacency::new(words.len(), labels.iter().zip(&words).map(|(&label, &word)| [label, word]));
        let frozen = |ends: &[usize]| {
            let component = &mut members.ends[ends[0]..ends[1]];
            self.sort(component);
            self.collection(Collection::FrozenSet, component)
        };
        members.starts.windows(2).filter(|ends| ends[0] < ends[1]).map(frozen).collect()
    }
}
