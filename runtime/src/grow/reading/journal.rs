//! When each row came, for `why`.
//!
//! Each batch that a table takes gets the next number of one clock. It does so before any of its rows can be
//! read, since only its own worker reads a table. So a row's premises have lower numbers than it.

use crate::grow::operators::executor::{Executor, Table};
use crate::words::Word;
use lamvee_compiler::ir::RelationId;
use lamvee_compiler::plan::{TableId, Value};
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The rows of one relation, and each better value or further mask, in the layout of its table.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Journal {
    pub words: Vec<Word>,
    /// For each batch, where its words end, and its time.
    pub batches: Vec<(usize, u64)>,
}

/// One worker's.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Journals {
    pub relations: Vec<Journal>,
    /// For each clash in a cell: the position of its realm, the cell, and the two words.
    pub clashes: Vec<(u32, [Word; 3])>,
}

/// The views of inputs come after those, which have the time 0, and before all that a run derives.
pub const TIME_OF_VIEWS: u64 = 1;

/// Nothing is compared between runs, so they can share it.
static CLOCK: AtomicU64 = AtomicU64::new(TIME_OF_VIEWS + 1);

fn now() -> u64 {
    CLOCK.fetch_add(1, Relaxed)
}

impl Journal {
    pub fn add(&mut self, time: u64, words: impl Iterator<Item = Word>) {
        let before = self.words.len();
        self.words.extend(words);
        self.batches.extend((self.words.len() > before).then_some((self.words.len(), time)));
    }
}

impl Executor<'_> {
    pub fn begin_journals(&mut self) {
        let journaled = self.ir.relation_ids().filter(|&id| self.ir.relations[id].is_journaled);
        for table in journaled.filter_map(|id| self.plan.table_of[id.index()]) {
            self.journals.relations.resize(self.ir.relations.len(), Journal::default());
            if let Table::Hashed(table) = &mut self.tables[table.index()] {
                table.news = Some(Vec::new());
            }
        }
    }

    /// Files what the table has just gained.
    pub fn note_news(&mut self, id: TableId) {
        let (layout, Table::Hashed(table)) = (&self.plan.tables[id], &mut self.tables[id.index()]) else { return };
        let Some(news) = &mut table.news else { return };
        for count in
            news.iter_mut().skip(layout.width() - 1).step_by(layout.width()).filter(|_| layout.value == Value::Count)
        {
            *count = self.store.int((*count).into());
        }
        self.journals.relations[layout.relation.index()].add(now(), news.drain(..));
    }

    /// What flows into a cell is in no table.
    pub fn note_flows(&mut self, relation: RelationId, flows: impl Iterator<Item = [Word; 2]>) {
        if self.ir.relations[relation].is_journaled {
            self.journals.relations[relation.index()].add(now(), flows.flatten());
        }
    }
}
