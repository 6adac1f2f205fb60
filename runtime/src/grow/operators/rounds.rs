//! The tables whose rows wait for the end of a round.

use super::executor::{Executor, Table};
use crate::flow::BATCH_ROWS;
use crate::grow::tables::hashed::Hashed;
use crate::grow::tables::judge::Judge;
use crate::words::Word;
use hashbrown::HashMap;
use lamvee_compiler::ir::Role;
use lamvee_compiler::plan::{GroupId, TableId};

/// A table is rebuilt once most of its rows are subsumed, if it has so many.
const WORTH_REBUILDING: usize = 256;

#[derive(Default)]
pub struct Rounds {
    /// For each group that has any, the rows that wait for each of its tables.
    waiting: HashMap<GroupId, HashMap<TableId, Vec<Word>>>,
    judges: HashMap<TableId, Judge>,
}

impl Rounds {
    pub fn hold(&mut self, group: GroupId, table: TableId, rows: &[Word]) {
        self.waiting.entry(group).or_default().entry(table).or_default().extend_from_slice(rows);
    }

    pub fn has_rows(&self, group: GroupId) -> bool {
        self.waiting.contains_key(&group)
    }
}

impl Executor<'_> {
    /// Every worker is done with the round before. No row of this one may have been handled here yet.
    pub fn begin_round(&mut self, group: GroupId) {
        let plan = self.plan.clone();
        for (id, proposals) in self.rounds_to_come.waiting.remove(&group).unwrap_or_default() {
            let (table, relation) = (&plan.tables[id], &self.ir.relations[plan.tables[id].relation]);
            if let Role::Admitted { halt: Some(halt), .. } = relation.role
                && plan.table_of[halt.index()].is_some_and(|halt| self.rows_here(halt) > 0)
            {
                continue;
            }
            let [come, gone] = if relation.admission.takes_all() {
                [proposals, Vec::new()]
            } else {
                let new = || Judge::new(&relation.admission, relation.arity, self.store);
                let judge = self.rounds_to_come.judges.entry(id).or_insert_with(new);
                let Table::Hashed(rows) = &mut self.tables[id.index()] else { unreachable!("such a table is a set") };
                // Lookups would go through the rows that have gone, only to find that out.
                if table.subsumed.is_some()
                    && !relation.is_journaled
                    && rows.len() > WORTH_REBUILDING.max(2 * judge.standing)
                {
                    *rows = Hashed::with_told_rows(table, &judge.standing_rows(), self.store);
                }
                judge.admit(proposals, self.store)
            };
            come.chunks(BATCH_ROWS * table.width()).for_each(|rows| self.store_rows(id, rows));
            table.subsumed.into_iter().for_each(|subsumed| self.store_rows(subsumed, &gone));
        }
    }
}
