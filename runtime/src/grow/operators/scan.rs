//! The nodes that pipelines start from: a seed, or the rows that a table has.

use super::executor::{Executor, Table, Turn};
use crate::flow::BATCH_ROWS;
use crate::flow::emit::Emitter;
use crate::words::{Word, with_width};
use lamvee_compiler::plan::{GroupId, Node, NodeId, Operator, Value};
use std::ops::Range;

impl Executor<'_> {
    /// Gives the next rows of a seed or a scan. What is `left` counts rows of a hashed table, and batches of a bag.
    pub(super) fn scan(&mut self, group: GroupId, id: NodeId, left: Range<usize>) {
        let (node, from, mut out) = (&self.plan.nodes[id], left.start, self.router.buffer());
        let next = match node.operator {
            Operator::Scan(table) => match &self.tables[table.index()] {
                Table::Hashed(rows) => {
                    let last = rows.len().min(left.end);
                    let (end, counts) = (last.min(from + BATCH_ROWS), self.plan.tables[table].value == Value::Count);
                    if let Some(words) = rows.plain_rows(from..end) {
                        copy_rows(node, words, &mut out);
                    } else {
                        for row in (from..end).map(|at| rows.row(at)) {
                            match row.split_last().filter(|_| counts) {
                                Some((&count, key)) => {
                                    copy_rows(node, &[key, &[self.store.int(count.into())]].concat(), &mut out)
                                }
                                None => out.extend(node.output.iter().map(|&at| row[at])),
                            }
                        }
                    }
                    (end < last).then_some(end)
                }
                Table::Bag(batches) => {
                    batches.get(from).into_iter().for_each(|batch| copy_rows(node, batch, &mut out));
                    (from + 1 < batches.len()).then_some(from + 1)
                }
                Table::Grouped(_) | Table::Ordered(_) | Table::Folded(_) | Table::Lent(_) | Table::Freed(_) => None,
            },
            _ => {
                out.resize(node.output.len(), 0);
                None
            }
        };
        self.router.queues[group.index()].turns.extend(next.map(|next| Turn::Scan(id, next..left.end)));
        node.next.into_iter().for_each(|next| self.send(next, std::mem::take(&mut out)));
    }
}

/// Gives the node's output for each of the rows.
fn copy_rows(node: &Node, rows: &[Word], out: &mut Vec<Word>) {
    if node.output.iter().copied().eq(0..node.width) {
        return out.extend_from_slice(rows);
    }
    with_width!(node.output.len(), W => {
        let mut emitter = Emitter::<W>::new(node, out);
        rows.chunks_exact(node.width).for_each(|row| emitter.emit(row, &[]));
    })
}
