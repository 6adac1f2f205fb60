//! The real sizes of a run's relations, for a better plan and for `--profile`.

use crate::grow::operators::executor::{Executor, Table};
use crate::words::unboxed::values;
use crate::words::{Unboxed, masked_words};
use lamvee_compiler::ir::Estimate;
use lamvee_compiler::plan::{Route, TableId, Value};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// One worker's part of a relation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    rows: u64,
    /// Some of them, with the [`Unboxed::bits`] of each column.
    cells: Vec<u64>,
    /// Their last column, if that is a bound.
    numbers: Vec<f64>,
    /// For [`Estimate::order`].
    #[serde(skip)]
    order: Vec<u64>,
}

impl Sample {
    pub fn merged(mut self, other: Sample) -> Sample {
        self.rows += other.rows;
        self.cells.extend(other.cells);
        self.numbers.extend(other.numbers);
        self.order.extend(other.order);
        self
    }

    pub fn estimate(mut self, arity: usize) -> Estimate {
        self.numbers.sort_by(f64::total_cmp);
        // One that is far from all the others should not count.
        let least = self.numbers.get(self.numbers.len() / 100).copied();
        let order = (!self.order.is_empty()).then(|| self.order.into());
        Estimate { least, order, ..Estimate::sampled(self.rows, arity, &self.cells) }
    }
}

impl Executor<'_> {
    pub fn samples(&self) -> Vec<Option<Sample>> {
        self.plan.table_of.iter().map(|&table| self.sample(table?)).collect()
    }

    pub fn sample(&self, id: TableId) -> Option<Sample> {
        let layout = &self.plan.tables[id];
        let table = match &self.tables[id.index()] {
            Table::Hashed(table) if self.plan.table_of[layout.relation.index()] == Some(id) => table,
            Table::Freed(sample) => return sample.clone(),
            _ => return None,
        };
        if layout.home == Route::Everywhere && self.router.worker != 0 {
            return None;
        }
        let (mut cells, mut numbers) = (Vec::new(), Vec::new());
        self.pick(id, Estimate::SAMPLED_ROWS, |row| {
            if let (Value::Bound(_), Some(&bound)) = (layout.value, row.last()) {
                numbers.extend(self.store.roughly(bound));
            }
            cells.extend(row.iter().map(|value| value.bits()));
        });
        let key = |row: u32| values(&layout.layout, &table.row(row as usize)[..layout.key_width()]);
        let order = table.order(self.store).into_iter().map(|row| self.store.fingerprint(key(row))).collect();
        Some(Sample { rows: self.rows_here(id) as u64, cells, numbers, order })
    }

    /// This worker's rows of a relation's own table. Each bit of a mask is one.
    pub fn rows_here(&self, id: TableId) -> usize {
        let layout = &self.plan.tables[id];
        match &self.tables[id.index()] {
            Table::Hashed(table) if layout.value == Value::Mask => table.facts as usize,
            Table::Hashed(table) => table.len(),
            Table::Bag(batches) => batches.iter().map(Vec::len).sum::<usize>() / layout.width(),
            _ => 0,
        }
    }

    /// Shows up to `wanted` scattered rows of a relation's own table, as the relation has them, and tells how many.
    pub fn pick(&self, id: TableId, wanted: usize, mut show: impl FnMut(&[Unboxed])) -> usize {
        let (layout, table) = (&self.plan.tables[id], &self.tables[id.index()]);
        let (width, is_masked) = (layout.width(), layout.value == Value::Mask);
        // A piece is a batch of a bag, or a stored row. It holds the next pick, and so many rows come before it.
        let (mut piece, mut passed) = (0, 0);
        let rows_of = |piece: usize| match table {
            Table::Bag(batches) => batches[piece].len() / width,
            Table::Hashed(table) if is_masked => table.row(piece)[width - 1].count_ones() as usize,
            _ => 1,
        };
        let picks = Estimate::scattered(self.rows_here(id), wanted);
        for &pick in &picks {
            if matches!(table, Table::Hashed(_)) && !is_masked {
                (piece, passed) = (pick, pick);
            }
            while passed + rows_of(piece) <= pick {
                (passed, piece) = (passed + rows_of(piece), piece + 1);
            }
            let stored = match table {
                Table::Bag(batches) => &batches[piece][(pick - passed) * width..][..width],
                Table::Hashed(table) => table.row(piece),
                _ => unreachable!("no other table has rows to pick"),
            };
            let mut row: SmallVec<[Unboxed; 8]> = values(&layout.layout, stored).collect();
            match (layout.value, stored) {
                (Value::Mask, &[.., block, mask]) => {
                    let (keys, word) = (layout.columns.len() - 1, masked_words(block, mask).nth(pick - passed));
                    row.truncate(keys);
                    row.insert(layout.columns[keys], Unboxed::Word(word.unwrap_or_default()));
                }
                (Value::Count, &[.., count]) => row[layout.columns.len()] = Unboxed::Word(self.store.int(count.into())),
                (Value::None, _) => row.truncate(layout.columns.len()),
                _ => {}
            }
            show(&row);
        }
        picks.len()
    }
}
