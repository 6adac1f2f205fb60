//! A worker's share of the outputs.

use crate::base::limits::Gauges;
use crate::flow::BATCH_ROWS;
use crate::grow::messages::{Share, Wanted};
use crate::grow::operators::executor::{Executor, Table};
use crate::grow::tables::hashed::Hashed;
use crate::words::{Chunk, Store, UNIT, Word, masked_words};
use lamvee_compiler::ir::{OutputForm, RealmId, RelationId, Tag};
use lamvee_compiler::plan::{self, TableId, Value};

/// How many rows are boxed between two looks at the memory in use.
const ROWS_BETWEEN_LOOKS: usize = 1 << 16;

/// Appends the relation's rows that one row of its table stands for, with one word for each column.
#[inline]
fn unpack(table: &plan::Table, row: &[Word], into: &mut Vec<Word>, store: &Store) {
    if table.value != Value::Mask {
        return store.box_row(&table.layout, row, into);
    }
    let mut boxed = Vec::new();
    let row = if table.layout.is_narrow() {
        row
    } else {
        store.box_row(&table.layout, row, &mut boxed);
        &boxed
    };
    let keys = table.columns.len() - 1;
    let (before, after) = row[..keys].split_at(table.columns[keys]);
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
            log.chunks_exact(layout.width()).for_each(|row| unpack(layout, row, &mut words, self.store));
            Share { is_set: self.stored(exists).1.len() > 0, words, ..Share::default() }
        };
        let shares = self.ir.outputs.iter().map(|output| logged(&output.form)).collect();
        self.logs.iter_mut().flatten().for_each(|log| *log = Vec::new());
        shares
    }

    /// The count is of rows, whether or not one dominates another.
    pub fn share(&self, output: usize, wanted: Wanted, gauges: &Gauges) -> Share {
        let count_only = wanted == Wanted::Count;
        let (relation, is_set) = match self.ir.outputs[output].form {
            OutputForm::Set { relation, exists, .. } => (relation, self.stored(exists).1.len() > 0),
            OutputForm::Value { relation, .. } => (relation, false),
            OutputForm::Cell(place) => {
                return self.share_of_cell(self.store.node(Tag::Cell(place), UNIT, UNIT), count_only);
            }
        };
        let ((id, table), mut words) = (self.stored(relation), Vec::new());
        let layout = &self.plan.tables[id];
        for at in (0..table.len()).take_while(|_| !count_only) {
            // Boxing can take many times the room of the rows.
            let is_time_to_look = !layout.layout.is_narrow() && (at + 1).is_multiple_of(ROWS_BETWEEN_LOOKS);
            if let limit @ Some(_) = is_time_to_look.then(|| gauges.memory_limit()).flatten() {
                return Share { limit, ..Share::default() };
            }
            match wanted {
                Wanted::Rows => words.extend_from_slice(table.row(at)),
                _ => unpack(layout, table.row(at), &mut words, self.store),
            }
        }
        let count = if layout.value == Value::Mask { table.facts } else { table.len() as u64 };
        Share { is_set, count, words, limit: None }
    }

    /// This worker's rows of each output's relation, whose table is then gone.
    pub fn hand_over(&mut self) -> Vec<Vec<Chunk>> {
        let mut outputs = Vec::new();
        for relation in self.ir.outputs.iter().flat_map(|output| output.form.relations()) {
            let ((id, table), arity) = (self.stored(relation), self.ir.relations[relation].arity);
            let (stored, mut chunks) = (&self.plan.tables[id], Vec::new());
            let is_as_stored = stored.value != Value::Mask && arity > 0;
            let mut chunk = match is_as_stored {
                true => Chunk { layout: stored.layout.clone(), words: Vec::new() },
                false => Chunk::narrow(arity.max(1), Vec::new()),
            };
            for row in (0..table.len()).map(|at| table.row(at)) {
                match (is_as_stored, arity) {
                    (true, _) => chunk.words.extend_from_slice(row),
                    (false, 0) => chunk.words.push(UNIT),
                    (false, _) => unpack(stored, row, &mut chunk.words, self.store),
                }
                if chunk.words.len() >= BATCH_ROWS * chunk.layout.width() {
                    chunks.push(chunk.take());
                }
            }
            chunk.words.shrink_to_fit();
            chunks.extend((!chunk.is_empty()).then_some(chunk));
            outputs.push(chunks);
            self.tables[id.index()] = Table::Freed(None);
        }
        outputs
    }

    fn share_of_cell(&self, cell: Word, count_only: bool) -> Share {
        let Some(realm) = self.plan.cells.iter().position(|cells| cells.realm == RealmId::MAIN) else {
            return Share::default();
        };
        let mut observer = self.observer(realm);
        match observer.elements(cell) {
            Some(words) => {
                let count = words.len() as u64;
                Share { is_set: true, count, words: if count_only { vec![] } else { words }, limit: None }
            }
            None if count_only => Share::default(),
            None => Share { words: observer.cell(cell).into_iter().collect(), ..Share::default() },
        }
    }
}
