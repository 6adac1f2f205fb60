//! The way that every operator writes its rows.

use super::BATCH_ROWS;
use crate::words::Word;
use lamvee_compiler::plan::Node;

/// Writes a node's output rows, whose words come from its own row and from what it found.
pub struct Emitter<'a, const W: usize> {
    /// Whether each word is from the node's row, and where.
    sources: [(bool, usize); W],
    /// For a longer row, how many of its first words are from the node's row.
    leading: usize,
    node: &'a Node,
    pub out: &'a mut Vec<Word>,
}

impl<'a, const W: usize> Emitter<'a, W> {
    #[inline(always)]
    pub fn new(node: &'a Node, out: &'a mut Vec<Word>) -> Self {
        let source = |at: usize| {
            if node.output[at] < node.width { (true, node.output[at]) } else { (false, node.output[at] - node.width) }
        };
        let leading = if W == 0 { node.output.iter().take_while(|&&at| at < node.width).count() } else { 0 };
        Emitter { sources: std::array::from_fn(source), leading, node, out }
    }

    #[inline(always)]
    pub fn emit(&mut self, row: &[Word], found: &[Word]) {
        if W == 0 {
            let (width, start) = (self.node.width, self.out.len());
            self.out.resize(start + self.node.output.len(), 0);
            let (leading, rest) = self.out[start..].split_at_mut(self.leading);
            for (word, &at) in leading.iter_mut().zip(&self.node.output) {
                *word = row[at];
            }
            for (word, &at) in rest.iter_mut().zip(&self.node.output[self.leading..]) {
                *word = if at < width { row[at] } else { found[at - width] };
            }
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
