//! Rows that wait for the next commit.

use super::{Column, ColumnType, Error, Input};
use crate::Value;
use crate::grow::BATCH_ROWS;
use crate::retract::Edit;
use crate::words::{MAX_STRING_BYTES, Store, Word};
use lamvee_compiler::term::InputId;

pub struct Staging {
    pub edits: Vec<Edit>,
    /// How many of the rows count towards the limit.
    pub rows: usize,
    pub closed: Vec<bool>,
    /// For each input, a digest of all that it has been given. Only a cluster keeps it.
    pub digests: Vec<u64>,
    pub is_stopped: bool,
}

impl Staging {
    pub fn new(inputs: usize) -> Staging {
        Staging { edits: vec![], rows: 0, closed: vec![false; inputs], digests: vec![0; inputs], is_stopped: false }
    }

    pub fn check_open(&self, id: InputId, input: &Input) -> Result<(), Error> {
        match (self.is_stopped, self.closed[id.index()]) {
            (true, _) => Err(Error::Stopped),
            (_, true) => Err(Error::Closed(input.name.clone())),
            _ => Ok(()),
        }
    }

    pub fn add(&mut self, input: InputId, adds: bool, words: &[Word], width: usize) {
        for batch in words.chunks(BATCH_ROWS * width) {
            match self.edits.last_mut() {
                Some(last) if (last.input, last.adds) == (input, adds) && last.words.len() < BATCH_ROWS => {
                    last.words.extend_from_slice(batch)
                }
                _ => self.edits.push(Edit { input, adds, words: batch.to_vec() }),
            }
        }
    }
}

/// Appends a row's words, or tells what is wrong with it. A row is a tuple, a record by column name, or one scalar.
pub fn row_words(row: &Value, columns: &[Column], store: &Store, into: &mut Vec<Word>) -> Result<(), String> {
    let names = || columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ");
    let cells = if *row == Value::Unit { &[] } else { row.components() };
    if !matches!(row, Value::Record(_)) && cells.len() != columns.len() {
        return Err(format!("expected {} columns ({}), found {}", columns.len(), names(), cells.len()));
    }
    for (position, column) in columns.iter().enumerate() {
        let cell = match row {
            Value::Record(fields) => {
                let exact = fields.iter().find(|(name, _)| *name == column.name);
                let found =
                    exact.or_else(|| fields.iter().find(|(name, _)| name.to_lowercase() == column.name.to_lowercase()));
                &found.ok_or_else(|| format!("the column `{}` is missing: the columns are {}", column.name, names()))?.1
            }
            _ => &cells[position],
        };
        into.push(cell_word(cell, column, store).map_err(|why| format!("the column `{}` {why}", column.name))?);
    }
    Ok(())
}

fn cell_word(cell: &Value, column: &Column, store: &Store) -> Result<Word, String> {
    let holds = match (column.kind, cell) {
        (ColumnType::Int, &Value::Int(n)) => return Ok(store.int(n)),
        (ColumnType::Float, &Value::Float(x)) if x.is_finite() => return Ok(store.float(x)),
        (ColumnType::Float, &Value::Int(n)) if n as f64 as i128 == i128::from(n) => return Ok(store.float(n as f64)),
        (ColumnType::String, Value::Str(text)) if text.len() <= MAX_STRING_BYTES => return Ok(store.string(text)),
        (ColumnType::String, Value::Str(_)) => {
            return Err(format!("holds strings of at most {} MiB", MAX_STRING_BYTES >> 20));
        }
        (ColumnType::Int, _) => "64-bit ints",
        (ColumnType::Float, _) => "finite floats",
        (ColumnType::String, _) => "strings",
    };
    Err(format!("holds {holds}, not {:.60}", cell.json().to_string()))
}
