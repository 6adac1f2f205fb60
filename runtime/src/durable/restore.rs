//! Reads the database of a state folder, for one program.

use super::layout::{Layout, StoredCell, declared_cells, declared_columns};
use super::rows::{self, RowTable};
use super::trouble::Trouble;
use crate::base::limits::Gauges;
use crate::base::{EngineState, Error};
use crate::flow::{BATCH_ROWS, Edit};
use crate::words::{Chunk, Store};
use lamvee_compiler::input::InputId;
use lamvee_compiler::interface::Input;
use redb::{Key, ReadOnlyTable, ReadTransaction, ReadableTable, ReadableTableMetadata, TableDefinition, Value};

/// Each number by its name.
pub const NUMBERS: TableDefinition<&str, u64> = TableDefinition::new("numbers");
pub const COMMIT: &str = "commit";
pub const ROW_BYTES: &str = "row bytes";
/// The columns of each input, as JSON.
pub const COLUMNS: TableDefinition<&str, &str> = TableDefinition::new("columns");
/// The column types of each input of version 1 that no program has named since.
pub const UNNAMED: TableDefinition<&str, &str> = TableDefinition::new("inputs");

/// The last commit that a folder has.
#[derive(Default)]
pub struct Restored {
    /// `None` for a folder without a commit.
    pub commit: Option<u64>,
    pub edits: Vec<Edit>,
    /// For each input, whether the folder knows it.
    pub is_stored: Vec<bool>,
}

/// What the first commit must do so that the folder has an input as the program declares it.
#[derive(Clone, Copy)]
pub struct Adaptation {
    pub input: InputId,
    /// If the rows must be written anew, the bytes that they have now.
    pub outdated_bytes: Option<u64>,
}

pub struct Reader<'a> {
    pub transaction: ReadTransaction,
    pub store: &'a Store,
    pub gauges: &'a Gauges,
}

impl Reader<'_> {
    pub fn number(&self, name: &str) -> Result<Option<u64>, Trouble> {
        Ok(self.transaction.open_table(NUMBERS)?.get(name)?.map(|number| number.value()))
    }

    /// A table is made when it is first written.
    fn table<K: Key, V: Value>(&self, table: TableDefinition<K, V>) -> Result<Option<ReadOnlyTable<K, V>>, Trouble> {
        match self.transaction.open_table(table) {
            Err(redb::TableError::TableDoesNotExist(_)) => Ok(None),
            table => Ok(Some(table?)),
        }
    }

    fn layout(&self, input: &Input) -> Result<Option<Layout>, Trouble> {
        let text_in = |table: TableDefinition<&'static str, &'static str>| -> Result<Option<String>, Trouble> {
            let Some(table) = self.table(table)? else { return Ok(None) };
            Ok(table.get(input.name.as_str())?.map(|text| text.value().to_owned()))
        };
        match text_in(COLUMNS)? {
            Some(json) => Ok(Some(Layout::Named(serde_json::from_str(&json).map_err(Trouble::damage)?))),
            None => Ok(text_in(UNNAMED)?.map(Layout::Unnamed)),
        }
    }

    pub fn restore(&self, inputs: &[Input]) -> Result<(Restored, Vec<Adaptation>), Trouble> {
        let mut restored = Restored { commit: self.number(COMMIT)?, ..Restored::default() };
        let mut adaptations = Vec::new();
        for (id, input) in (0..).map(InputId::new).zip(inputs) {
            let layout = self.layout(input)?;
            let mut outdated_bytes = None;
            // An input without rows has nothing to lose, so its columns may change in any way.
            if let Some(table) = self.table(RowTable::new(&rows::table_name(input)))?
                && !table.is_empty()?
            {
                let layout = layout.as_ref().ok_or_else(|| Trouble::damage("it has rows without columns"))?;
                let cells = layout.cells(input).map_err(Trouble::Said)?;
                let bytes = self.read_rows(&table, (id, input), &cells, &mut restored.edits)?;
                outdated_bytes = (cells != declared_cells(input)).then_some(bytes);
            }
            restored.is_stored.push(layout.is_some());
            if layout != Some(Layout::Named(declared_columns(input))) {
                adaptations.push(Adaptation { input: id, outdated_bytes });
            }
        }
        Ok((restored, adaptations))
    }

    /// Gives the bytes that the rows take.
    fn read_rows(
        &self,
        table: &ReadOnlyTable<&'static [u8], ()>,
        (id, input): (InputId, &Input),
        cells: &[StoredCell],
        edits: &mut Vec<Edit>,
    ) -> Result<u64, Trouble> {
        let mut bytes = 0;
        for (at, entry) in table.iter()?.enumerate() {
            if at % BATCH_ROWS == 0 {
                if let Some(limit) = self.gauges.memory_limit() {
                    return Err(Trouble::Other(Error::Limit { limit, place: None, state: EngineState::Stopped }));
                }
                edits.push(Edit { input: id, adds: true, rows: Chunk::narrow(input.columns.len(), Vec::new()) });
            }
            let (row, _) = entry?;
            let chunk = &mut edits.last_mut().expect("a batch has been begun").rows;
            rows::decode(row.value(), cells, input, self.store, chunk)
                .ok_or_else(|| Trouble::damage("a row cannot be read"))?;
            bytes += rows::size(row.value());
        }
        Ok(bytes)
    }
}
