//! Stores floats and wide ints in the rows themselves, so that they need not be interned.
//!
//! The planner counts in columns, each of which is one word. This last step chooses a [`Repr`](crate::repr::Repr) for
//! each (`classes`), and then makes the nodes count in words. A wide column is two of those, so a lookup by
//! `(shop, price)` becomes one by three words, and nothing that only hashes, compares or copies rows knows of numbers.

mod classes;

use super::{Finds, Node, NodeId, Operator, Plan, Route, TableId};
use crate::constant::Constants;
use crate::ir::Program;
use crate::repr::Layout;
use classes::Classes;

pub fn unbox(plan: &mut Plan, program: &Program, constants: &Constants) {
    let classes = Classes::new(plan, program, constants);
    for (id, table) in plan.tables.iter_mut().enumerate() {
        let (all, arity) = (classes.of_table(TableId::new(id)), table.layout.arity());
        table.layout = all.part(0..arity);
        table.reduced = all.part(arity..all.arity());
    }
    let paddings: Vec<Vec<usize>> = plan.nodes.iter().map(|node| node.raw.clone()).collect();
    for (id, node) in plan.nodes.iter_mut().enumerate() {
        let raw_in_next = node.next.map_or(&[][..], |next| &paddings[next.index()]);
        count_in_words(node, &classes.of_node(NodeId::new(id)), raw_in_next);
    }
}

impl Plan {
    pub(super) fn is_narrow(&self) -> bool {
        self.tables.iter().all(|table| table.layout.is_narrow() && table.reduced.is_narrow())
            && self.nodes.iter().all(|node| node.layout.is_narrow())
    }
}

/// `at_hand` is the node's row, and then what it finds.
fn count_in_words(node: &mut Node, at_hand: &Layout, raw_in_next: &[usize]) {
    let first_word = |position: &mut usize| *position = at_hand.offset(*position);
    node.layout = at_hand.part(0..node.width);
    node.width = node.layout.width();
    node.block.iter_mut().chain(&mut node.raw).for_each(first_word);
    if let Route::By { columns, .. } = &mut node.route {
        *columns = at_hand.words_of(columns);
    }
    match &mut node.operator {
        // These read their rows by the layout.
        Operator::Compute { .. } | Operator::Report(_) => return,
        Operator::Lookup { key, finds, .. } => {
            *key = at_hand.words_of(key);
            match finds {
                Finds::Sift { mask, .. } => first_word(mask),
                Finds::Range(range) => first_word(&mut range.limit),
                Finds::Within { limits, sum, .. } => {
                    limits.iter_mut().flatten().for_each(first_word);
                    *sum = at_hand.repr(node.layout.arity());
                }
                _ => {}
            }
        }
        Operator::Expand { block } => first_word(block),
        Operator::Generate { arguments: positions, .. } | Operator::Choose { counts: positions, .. } => {
            positions.iter_mut().for_each(first_word)
        }
        Operator::Answers { stored, .. } => stored.iter_mut().for_each(first_word),
        _ => {}
    }
    let words = |(position, &column): (usize, &usize)| {
        // Padding is one word, whatever it is taken from.
        at_hand.words(column).take(if raw_in_next.contains(&position) { 1 } else { 2 })
    };
    node.output = node.output.iter().enumerate().flat_map(words).collect();
}
