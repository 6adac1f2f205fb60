//! A sorted set whose nodes know what their items come to, so that a range is summed up, or searched, in logarithmic time.
//!
//! It is a B-tree. A node's summary is made when it is first asked for, and forgotten when something beneath it changes, so a
//! large batch of changes pays for each summary once. Nodes that shrink are not merged: they go when they are empty.

use std::cell::OnceCell;
use std::cmp::Ordering;

const MOST_ITEMS: usize = 16;
const MOST_CHILDREN: usize = 8;

/// How items are ordered and summed up.
pub trait Measure {
    type Item: Clone;
    type Summary: Default;

    fn compare(&self, a: &Self::Item, b: &Self::Item) -> Ordering;
    fn add(&self, summary: &mut Self::Summary, item: &Self::Item);
    fn merge(&self, summary: &mut Self::Summary, other: &Self::Summary);
}

pub enum Tree<Item, Summary> {
    Leaf(Vec<Item>),
    /// None is empty.
    Branches(Vec<Branch<Item, Summary>>),
}

pub struct Branch<Item, Summary> {
    /// No item of the tree is before this one, and all those of the branch before are.
    first: Item,
    summary: OnceCell<Summary>,
    tree: Tree<Item, Summary>,
}

/// What a [walk](Tree::walk) comes to: an item, or a whole branch.
pub enum Piece<'a, Item, Summary> {
    Item(&'a Item),
    Branch(&'a Summary),
}

pub enum Next {
    /// On to what follows the piece.
    Pass,
    /// Into the branch.
    Enter,
    Stop,
}

impl<Item, Summary> Default for Tree<Item, Summary> {
    fn default() -> Self {
        Tree::Leaf(Vec::new())
    }
}

impl<Item: Clone, Summary: Default> Branch<Item, Summary> {
    fn new(tree: Tree<Item, Summary>) -> Self {
        let first = match &tree {
            Tree::Leaf(items) => items[0].clone(),
            Tree::Branches(branches) => branches[0].first.clone(),
        };
        Branch { first, summary: OnceCell::new(), tree }
    }

    fn summary(&self, measure: &impl Measure<Item = Item, Summary = Summary>) -> &Summary {
        self.summary.get_or_init(|| {
            let mut summary = Summary::default();
            match &self.tree {
                Tree::Leaf(items) => items.iter().for_each(|item| measure.add(&mut summary, item)),
                Tree::Branches(branches) => {
                    branches.iter().for_each(|own| measure.merge(&mut summary, own.summary(measure)))
                }
            }
            summary
        })
    }
}

impl<Item: Clone, Summary: Default> Tree<Item, Summary> {
    pub fn is_empty(&self) -> bool {
        matches!(self, Tree::Leaf(items) if items.is_empty())
    }

    /// It must not have the item yet.
    pub fn insert(&mut self, item: Item, measure: &impl Measure<Item = Item, Summary = Summary>) {
        if let Some(later) = self.insert_or_split(item, measure) {
            *self = Tree::Branches(vec![Branch::new(std::mem::take(self)), Branch::new(later)]);
        }
    }

    /// Gives the part that has been split off, if this node was full. Items that come in order leave full nodes behind.
    fn insert_or_split(&mut self, item: Item, measure: &impl Measure<Item = Item, Summary = Summary>) -> Option<Self> {
        let middle = |at: usize, len: usize| if at + 1 == len { at } else { len / 2 };
        match self {
            Tree::Leaf(items) => {
                let at = items.partition_point(|other| measure.compare(other, &item).is_lt());
                items.reserve_exact(if items.len() == items.capacity() {
                    items.len().clamp(1, MOST_ITEMS / 2 + 1)
                } else {
                    0
                });
                items.insert(at, item);
                (items.len() > MOST_ITEMS).then(|| Tree::Leaf(items.split_off(middle(at, items.len()))))
            }
            Tree::Branches(branches) => {
                let after = branches.partition_point(|branch| measure.compare(&branch.first, &item).is_le());
                let (at, branch) = (after.max(1), &mut branches[after.max(1) - 1]);
                if after == 0 {
                    branch.first = item.clone();
                }
                branch.summary.take();
                let later = branch.tree.insert_or_split(item, measure)?;
                branches.insert(at, Branch::new(later));
                (branches.len() > MOST_CHILDREN).then(|| Tree::Branches(branches.split_off(middle(at, branches.len()))))
            }
        }
    }

    /// It must have an item that compares as equal.
    pub fn remove(&mut self, item: &Item, measure: &impl Measure<Item = Item, Summary = Summary>) {
        match self {
            Tree::Leaf(items) => {
                items.remove(
                    items.binary_search_by(|other| measure.compare(other, item)).expect("the tree has the item"),
                );
            }
            Tree::Branches(branches) => {
                let at = branches.partition_point(|branch| measure.compare(&branch.first, item).is_le()) - 1;
                branches[at].tree.remove(item, measure);
                // Its first item is always one that it has, so that it holds no word of one that has gone.
                match std::mem::take(&mut branches[at].tree) {
                    tree if tree.is_empty() => _ = branches.remove(at),
                    tree => branches[at] = Branch::new(tree),
                }
                if let [only] = &mut branches[..] {
                    *self = std::mem::take(&mut only.tree);
                }
            }
        }
        if matches!(self, Tree::Branches(branches) if branches.is_empty()) {
            *self = Tree::default();
        }
    }

    /// Shows the items of a range in order, and tells whether it has got to the end. `place` tells whether an item is before the
    /// range, in it, or after it. A branch that is all in the range is shown as a whole first.
    pub fn walk<'a>(
        &'a self,
        measure: &impl Measure<Item = Item, Summary = Summary>,
        place: &impl Fn(&Item) -> Ordering,
        visit: &mut impl FnMut(Piece<'a, Item, Summary>) -> Next,
    ) -> bool {
        self.walk_from(measure, place, visit, false)
    }

    /// If it `ends_inside`, no item of this node is after the range.
    fn walk_from<'a>(
        &'a self,
        measure: &impl Measure<Item = Item, Summary = Summary>,
        place: &impl Fn(&Item) -> Ordering,
        visit: &mut impl FnMut(Piece<'a, Item, Summary>) -> Next,
        ends_inside: bool,
    ) -> bool {
        match self {
            Tree::Leaf(items) => {
                let rest = &items[items.partition_point(|item| place(item).is_lt())..];
                let end = if ends_inside { rest.len() } else { rest.partition_point(|item| place(item).is_eq()) };
                rest[..end].iter().all(|item| !matches!(visit(Piece::Item(item)), Next::Stop))
            }
            Tree::Branches(branches) => {
                let inside = branches.partition_point(|branch| place(&branch.first).is_lt());
                let rest = &branches[inside..];
                let end = inside
                    + if ends_inside { rest.len() } else { rest.partition_point(|own| place(&own.first).is_eq()) };
                (inside.saturating_sub(1)..end).all(|at| {
                    let ends_inside = ends_inside || at + 1 < end;
                    let is_whole = at >= inside && ends_inside;
                    match if is_whole { visit(Piece::Branch(branches[at].summary(measure))) } else { Next::Enter } {
                        Next::Pass => true,
                        Next::Enter => branches[at].tree.walk_from(measure, place, visit, ends_inside),
                        Next::Stop => false,
                    }
                })
            }
        }
    }

    pub fn for_each(&self, show: &mut impl FnMut(&Item)) {
        match self {
            Tree::Leaf(items) => items.iter().for_each(show),
            Tree::Branches(branches) => branches.iter().for_each(|branch| branch.tree.for_each(show)),
        }
    }
}
