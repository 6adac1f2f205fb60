//! The nodes that pipelines start from: a seed, or the rows that a table has.

use super::executor::{Executor, Table, Turn};
use crate::flow::BATCH_ROWS;
use crate::words::Word;
use lamvee_compiler::plan::{GroupId, NodeId, Operator, Value};
use std::ops::Range;

impl Executor<'_> {
    /// Gives the next rows of a seed or a scan. What is `left` counts rows of a hashed table, and batches of a bag.
    pub(super) fn scan(&mut self, group: GroupId, id: NodeId, left: Range<usize>) {
        let (node, from, mut out) = (&self.plan.nodes[id], left.start, self.router.buffer());
        let mut emit = |row: &[Word]| out.extend(node.output.iter().map(|&at| row[at]));
        let next = match node.operator {
            Operator::Scan(table) => match &self.tables[table.index()] {
                Table::Hashed(rows) => {
                    let last = rows.len().min(left.end);
                    let (end, counts) = (last.min(from + BATCH_ROWS), self.plan.tables[table].value == Value::Count);
                    for row in (from..end).map(|at| rows.row(at)) {
                        match row.split_last().filter(|_| counts) {
                            Some((&count, key)) => emit(&[key, &[self.store.int(count.into())]].concat()),
                            None => emit(row),
                        }
                    }
                    (end < last).then_some(end)
                }
                Table::Bag(batches) => {
                    batches.get(from).into_iter().flat_map(|batch| batch.chunks_exact(node.width)).for_each(emit);
                    (from + 1 < batches.len()).then_some(from + 1)
                }
                Table::Grouped(_) | Table::Ordered(_) | Table::Folded(_) | Table::Lent(_) | Table::Freed(_) => None,
            },
            _ => {
                emit(&[0]);
                None
            }
        };
        self.router.queues[group.index()].turns.extend(next.map(|next| Turn::Scan(id, next..left.end)));
        node.next.into_iter().for_each(|next| self.send(next, std::mem::take(&mut out)));
    }
}
