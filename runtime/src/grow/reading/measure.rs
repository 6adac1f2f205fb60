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
}

impl Sample {
    pub fn merged(mut self, other: Sample) -> Sample {
        self.rows += other.rows;
        self.cells.extend(other.cells);
        self.numbers.extend(other.numbers);
        self
    }

    pub fn estimate(mut self, arity: usize) -> Estimate {
        self.numbers.sort_by(f64::total_cmp);
        // One huge weight should not decide the scale.
        let outliers = self.numbers.len() / 100;
        let span = self.numbers.get(outliers).map(|&least| [least, self.numbers[self.numbers.len() - 1 - outliers]]);
        Estimate { span, ..Estimate::sampled(self.rows, arity, &self.cells) }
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
        let is_masked = layout.value == Value::Mask;
        let rows = if is_masked { table.facts as usize } else { table.len() };
        let (mut cells, mut numbers) = (Vec::new(), Vec::new());
        // The stored row that holds the next pick, and how many of the relation's rows come before it.
        let (mut at, mut passed) = (0, 0);
        let weight = |at: usize| if is_masked { table.row(at)[layout.width() - 1].count_ones() as usize } else { 1 };
        for pick in Estimate::picks(rows) {
            if !is_masked {
                (at, passed) = (pick, pick);
            }
            while passed + weight(at) <= pick {
                passed += weight(at);
                at += 1;
            }
            let mut row: SmallVec<[Unboxed; 8]> = values(&layout.layout, table.row(at)).collect();
            if is_masked && let [.., block, mask] = *table.row(at) {
                let keys = layout.columns.len() - 1;
                row.truncate(keys);
                row.insert(layout.columns[keys], Unboxed::Word(masked_words(block, mask).nth(pick - passed)?));
            }
            if let (Value::Bound(_), Some(&bound)) = (layout.value, row.last()) {
                numbers.extend(self.store.roughly(bound));
            }
            cells.extend(row.into_iter().map(Unboxed::bits));
        }
        Some(Sample { rows: rows as u64, cells, numbers })
    }
}
