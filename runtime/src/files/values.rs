//! A row that is a [`Value`] to the values of its columns: what the API is given, and what JSON is read as.

use super::{Column, ColumnType};
use crate::value::{Spelling, Value};
use crate::words::{Chunk, MAX_STRING_BYTES, Store, Unboxed, boolean};
use lamvee_compiler::souffle::Kind;

/// The name of the symbol in an empty cell.
pub const NULL: &str = "null";

pub fn is_null(value: &Value) -> bool {
    matches!(value, Value::Symbol(name) if name == NULL)
}

/// How a column is declared so that it may be empty.
pub fn how_to_allow_null(column: &Column) -> String {
    format!("if the cell may be empty, declare `{}: {}?`", column.name, column.kind.name())
}

/// Appends a row, or tells what is wrong with it. A row is a tuple, a record by column name, or one scalar.
pub fn push_row(row: &Value, columns: &[Column], store: &Store, into: &mut Chunk) -> Result<(), String> {
    let (named, listed) = match row {
        Value::Frozen(row) if matches!(**row, Value::Record(_)) => return push_row(row, columns, store, into),
        Value::Record(fields) => (Some(&fields[..]), &[][..]),
        Value::Unit if matches!(columns[0].souffle, Some((Kind::Unit, _))) => (None, std::slice::from_ref(row)),
        Value::Unit => (None, &[][..]),
        _ => (None, row.components()),
    };
    // The commonest row needs no checks but this one.
    let is_int = |(cell, column): (&Value, &Column)| {
        matches!((cell, column.kind, &column.souffle), (Value::Int(_), ColumnType::Int, None))
    };
    if listed.len() == columns.len() && listed.iter().zip(columns).all(is_int) {
        for (position, cell) in listed.iter().enumerate() {
            if let &Value::Int(n) = cell {
                into.push(position, Unboxed::Int(n), store);
            }
        }
        return Ok(());
    }
    each_cell(named, listed, columns, |cell, position| {
        into.push(position, cell_value(cell.unwrap_or(&Value::Bot), &columns[position], store)?, store);
        Ok(())
    })
}

/// Gives `take` the cell and the position of each column, from `named` if there is that and else from `listed`. An
/// optional column may have none.
pub fn each_cell<T>(
    named: Option<&[(String, T)]>,
    listed: &[T],
    columns: &[Column],
    mut take: impl FnMut(Option<&T>, usize) -> Result<(), String>,
) -> Result<(), String> {
    let names = || columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ");
    if named.is_none() && listed.len() != columns.len() {
        return Err(format!("expected {} columns ({}), found {}", columns.len(), names(), listed.len()));
    }
    for (position, column) in columns.iter().enumerate() {
        let cell = named.map_or(Ok(listed.get(position)), |fields| field(fields, &column.name))?;
        if cell.is_none() && !column.is_optional {
            return Err(format!("the column `{}` is missing: the columns are {}", column.name, names()));
        }
        take(cell, position).map_err(|why| format!("the column `{}` {why}", column.name))?;
    }
    Ok(())
}

pub fn is_missing<T>(fields: &[(String, T)], column: &Column) -> bool {
    matches!(field(fields, &column.name), Ok(None))
}

/// The fields of a row that give no column.
pub fn unknown_keys<'a, T>(fields: &'a [(String, T)], columns: &'a [Column]) -> impl Iterator<Item = &'a (String, T)> {
    let gives = move |(_, cell): &(String, T), column: &Column| matches!(field(fields, &column.name), Ok(Some(found)) if std::ptr::eq(found, cell));
    let is_exact = move |name: &String| columns.iter().any(|column| column.name == *name);
    fields.iter().filter(move |own| !is_exact(&own.0) && !columns.iter().any(|column| gives(own, column)))
}

/// The field with this very name, or else with it in another case.
fn field<'a, T>(fields: &'a [(String, T)], wanted: &str) -> Result<Option<&'a T>, String> {
    let is_exact = fields.iter().any(|(name, _)| name == wanted);
    let fits = |name: &str| if is_exact { name == wanted } else { name.to_lowercase() == wanted.to_lowercase() };
    let mut found = fields.iter().filter(|(name, _)| fits(name));
    match (found.next(), found.next()) {
        (first, None) => Ok(first.map(|(_, cell)| cell)),
        _ => Err(format!("the column `{wanted}` is given twice")),
    }
}

pub fn cell_value(cell: &Value, column: &Column, store: &Store) -> Result<Unboxed, String> {
    if let Some((kind, types)) = &column.souffle {
        let value = Spelling { store, types }.cell(cell, *kind);
        return value
            .ok_or_else(|| format!("holds Soufflé's `{}`, not {:.60}", types.name(*kind), cell.json().to_string()));
    }
    let is_empty = matches!(cell, Value::Bot) || is_null(cell);
    let holds = match (column.kind, cell) {
        _ if is_empty && column.is_optional => return Ok(Unboxed::Word(store.null())),
        (kind, &Value::Int(n)) if kind.holds(n) => return Ok(Unboxed::Int(n)),
        (kind, Value::Str(text)) if kind.is_time() => {
            let read = super::cells::time(text.trim(), kind);
            return read.map(Unboxed::Int).map_err(|why| format!("cannot hold {:.60}: {why}", cell.json().to_string()));
        }
        (ColumnType::Bool, &Value::Bool(holds)) => return Ok(Unboxed::Word(boolean(holds))),
        (ColumnType::Float, &Value::Float(x)) if x.is_finite() => return Ok(Unboxed::Float(x)),
        (ColumnType::Float, &Value::Int(n)) if n as f64 as i128 == i128::from(n) => {
            return Ok(Unboxed::Float(n as f64));
        }
        (ColumnType::String, Value::Str(text)) if text.len() <= MAX_STRING_BYTES => {
            return Ok(Unboxed::Word(store.string(text)));
        }
        (ColumnType::String, Value::Str(_)) => {
            return Err(format!("holds strings of at most {} MiB", MAX_STRING_BYTES >> 20));
        }
        (ColumnType::Int, _) => "64-bit ints",
        (ColumnType::Float, _) => "finite floats",
        (ColumnType::String, _) => "strings",
        (ColumnType::Bool, _) => "booleans",
        (ColumnType::Date, _) => "dates",
        (ColumnType::Timestamp, _) => "timestamps",
    };
    let help = if is_empty { format!("; {}", how_to_allow_null(column)) } else { String::new() };
    Err(format!("holds {holds}, not {:.60}{help}", cell.json().to_string()))
}
