//! A worker's share of the outputs.

use super::executor::{Executor, Table};
use super::hashed::Hashed;
use super::messages::Share;
use crate::words::{UNIT, Word, masked_words};
use lamvee_compiler::ir::{OutputForm, RealmId, RelationId, Tag};
use lamvee_compiler::plan::{self, TableId, Value};

/// Appends the relation's rows that one row of its table stands for.
pub fn unpack(layout: &plan::Table, row: &[Word], into: &mut Vec<Word>) {
    if layout.value != Value::Mask {
        return into.extend_from_slice(row);
    }
    let keys = layout.columns.len() - 1;
    let (before, after) = row[..keys].split_at(layout.columns[keys]);
    masked_words(row[keys], row[keys + 1]).for_each(|word| into.extend(before.iter().chain([&word]).chain(after)));
}

impl Executor<'_> {
    fn stored(&self, relation: RelationId) -> (TableId, &Hashed) {
        match self.plan.table_of[relation.index()].map(|id| (id, &self.tables[id.index()])) {
            Some((id, Table::Hashed(table))) => (id, table),
            _ => unreachable!("an output's relation has a hashed table"),
        }
    }

    pub fn log_outputs(&mut self) {
        for output in &self.ir.outputs {
            if let OutputForm::Set { relation, .. } = output.form {
                let table = self.stored(relation).0;
                self.logs[table.index()] = Some(Vec::new());
            }
        }
    }

    /// For each output that is a set, the rows that are new or better since the last call.
    pub fn take_logs(&mut self) -> Vec<Share> {
        let logged = |form: &OutputForm| {
            let &OutputForm::Set { relation, exists, .. } = form else { return Share::default() };
            let (table, mut words) = (self.stored(relation).0, Vec::new());
            let (layout, log) = (&self.plan.tables[table], self.logs[table.index()].as_deref().unwrap_or_default());
            log.chunks_exact(layout.width()).for_each(|row| unpack(layout, row, &mut words));
            Share { is_set: self.stored(exists).1.len() > 0, count: 0, words }
        };
        let shares = self.ir.outputs.iter().map(|output| logged(&output.form)).collect();
        self.logs.iter_mut().flatten().for_each(|log| *log = Vec::new());
        shares
    }

    /// With `count_only`, a set's share has no words. The count is of rows, whether or not one dominates another.
    pub fn share(&self, output: usize, count_only: bool) -> Share {
        let (relation, is_set) = match self.ir.outputs[output].form {
            OutputForm::Set { relation, exists, .. } => (relation, self.stored(exists).1.len() > 0),
            OutputForm::Value { relation, .. } => (relation, false),
            OutputForm::Cell(place) => {
                return self.share_of_cell(self.store.node(Tag::Cell(place), UNIT, UNIT), count_only);
            }
        };
        let ((id, table), mut words) = (self.stored(relation), Vec::new());
        let layout = &self.plan.tables[id];
        if !count_only {
            (0..table.len()).for_each(|at| unpack(layout, table.row(at), &mut words));
        }
        Share { is_set, count: if layout.value == Value::Mask { table.facts } else { table.len() as u64 }, words }
    }

    fn share_of_cell(&self, cell: Word, count_only: bool) -> Share {
        let Some(realm) = self.plan.cells.iter().position(|cells| cells.realm == RealmId::MAIN) else {
            return Share::default();
        };
        let mut observer = self.observer(realm);
        match observer.elements(cell) {
            Some(words) => {
                Share { is_set: true, count: words.len() as u64, words: if count_only { vec![] } else { words } }
            }
            None if count_only => Share::default(),
            None => Share { is_set: false, count: 0, words: observer.cell(cell).into_iter().collect() },
        }
    }
}
