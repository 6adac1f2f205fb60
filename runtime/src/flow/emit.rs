//! The way that every operator writes its rows.

use super::BATCH_ROWS;
use crate::words::Word;
use lamvee_compiler::plan::Node;

/// Writes a node's output rows, whose words come from its own row and from what it found.
pub struct Emitter<'a, const W: usize> {
    /// Whether each word is from the node's row, and where.
    sources: [(bool, usize); W],
    node: &'a Node,
    pub out: &'a mut Vec<Word>,
}

impl<'a, const W: usize> Emitter<'a, W> {
    #[inline(always)]
    pub fn new(node: &'a Node, out: &'a mut Vec<Word>) -> Self {
        let source = |at: usize| {
            if node.output[at] < node.width { (true, node.output[at]) } else { (false, node.output[at] - node.width) }
        };
        Emitter { sources: std::array::from_fn(source), node, out }
    }

    #[inline(always)]
    pub fn emit(&mut self, row: &[Word], found: &[Word]) {
        if W == 0 {
            self.out.extend(
                self.node
                    .output
                    .iter()
                    .map(|&at| if at < self.node.width { row[at] } else { found[at - self.node.width] }),
            );
        } else {
            let mut words = [0; W];
            for (word, &(own, at)) in words.iter_mut().zip(&self.sources) {
                *word = if own { row[at] } else { found[at] };
            }
            self.out.extend_from_slice(&words);
        }
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.out.len() >= BATCH_ROWS * self.node.output.len()
    }
}
