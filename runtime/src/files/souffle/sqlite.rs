//! `IO=sqlite`.
//!
//! A relation is read from the table or view of its name. It is written as Soufflé does: its rows go to the table `_NAME`, with
//! each symbol as an id of `__SymbolTable`, and the view `NAME` puts them together. Soufflé stores a float as its bits and a
//! record as its position, which nothing can read back. Here they are a `REAL` and a `TEXT`.

use super::each_row;
use crate::base::Error;
use crate::files::Target;
use crate::files::rows::{Batches, Sink};
use crate::value::{Quotes, Spelling, Value};
use crate::words::fixed::wrapped;
use crate::words::{Rows, Store, Unboxed, Word, bytes};
use hashbrown::HashMap;
use lamvee_compiler::ir::Numeric;
use lamvee_compiler::souffle::{Directive, Kind};
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, OpenFlags};
use std::path::Path;

const SYMBOLS: &str = "\"__SymbolTable\"";

type Fallible<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A name that starts with `file:` stays a name.
fn open(path: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    Connection::open_with_flags(Path::new(".").join(path), flags)
}

fn cell(stored: ValueRef<'_>, kind: Kind, spelling: Spelling<'_>) -> Option<Unboxed> {
    let width = spelling.types.width;
    match (stored, kind) {
        (_, Kind::Unit) => spelling.read_unboxed("", kind),
        (ValueRef::Text(text) | ValueRef::Blob(text), _) => spelling.read_unboxed(&bytes::to_text(text), kind),
        (ValueRef::Null, Kind::Symbol) => spelling.read_unboxed("", kind),
        (ValueRef::Integer(n), Kind::Symbol) => spelling.read_unboxed(&n.to_string(), kind),
        (ValueRef::Real(x), Kind::Symbol) => spelling.read_unboxed(&format!("{x:?}"), kind),
        // Soufflé stores a large `unsigned` as the signed number with its bits.
        (ValueRef::Integer(n @ ..0), Kind::Number(Numeric::Unsigned)) if wrapped(n, Numeric::Signed, width) == n => {
            Some(Unboxed::Int(wrapped(n, Numeric::Unsigned, width)))
        }
        (ValueRef::Integer(n), _) => spelling.cell(&Value::Int(n), kind),
        (ValueRef::Real(x), Kind::Number(Numeric::Float)) if x.is_infinite() => {
            Some(spelling.store.any_float(x, width))
        }
        (ValueRef::Real(x), Kind::Number(Numeric::Float)) => spelling.cell(&Value::Float(x), kind),
        (ValueRef::Real(x), _) if x == (x as i64) as f64 && x.abs() < i64::MAX as f64 => {
            spelling.cell(&Value::Int(x as i64), kind)
        }
        _ => None,
    }
}

pub(in crate::files) fn read(path: &Path, directive: &Directive, target: &Target<'_>) -> Result<Batches, Error> {
    let (columns, spelling) =
        (&directive.schema.columns, Spelling { store: target.store, types: &directive.schema.types });
    let read_all = || -> Fallible<Batches> {
        let database = open(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let mut select = database.prepare(&format!("SELECT * FROM {}", quoted(&directive.title)))?;
        if select.column_count() < columns.len() {
            return Err(format!("expected {} columns, found {}", columns.len(), select.column_count()).into());
        }
        let (mut rows, mut sink, mut number) = (select.query([])?, Sink::new(target), 0);
        while let Some(row) = rows.next()? {
            number += 1;
            for (column, (name, kind)) in columns.iter().enumerate() {
                let wrong = || format!("row {number} has no `{}` for the column `{name}`", spelling.types.name(*kind));
                sink.push(column, cell(row.get_ref(directive.positions[column])?, *kind, spelling).ok_or_else(wrong)?);
            }
            if let Err(problem) = sink.end_row() {
                return Ok(Err(problem));
            }
        }
        Ok(sink.finish())
    };
    let context = format!("cannot read `{}` in {}", directive.title, path.display());
    read_all().map_err(std::io::Error::other).map_err(Error::io(context))
}

/// The statements that leave the relation's table empty, and its view in place.
fn definitions(directive: &Directive) -> String {
    let (table, view) = (quoted(&format!("_{}", directive.title)), quoted(&directive.title));
    let (mut columns, mut shown, mut joined) = (Vec::new(), Vec::new(), String::new());
    for (at, (name, kind)) in directive.schema.columns.iter().enumerate() {
        let stored = match kind {
            Kind::Number(Numeric::Float) => "REAL",
            Kind::Number(_) | Kind::Symbol => "INTEGER",
            _ => "TEXT",
        };
        columns.push(format!("\"{at}\" {stored}"));
        if *kind == Kind::Symbol {
            joined += &format!(" JOIN {SYMBOLS} AS symbols{at} ON symbols{at}.id = own.\"{at}\"");
            shown.push(format!("symbols{at}.symbol AS {}", quoted(name)));
        } else {
            shown.push(format!("own.\"{at}\" AS {}", quoted(name)));
        }
    }
    format!(
        "CREATE TABLE IF NOT EXISTS {SYMBOLS} (id INTEGER PRIMARY KEY, symbol TEXT UNIQUE);
         DROP VIEW IF EXISTS {view};
         DROP TABLE IF EXISTS {table};
         CREATE TABLE {table} ({});
         CREATE VIEW {view} AS SELECT {} FROM {table} AS own{joined};",
        columns.join(", "),
        shown.join(", "),
    )
}

/// In one transaction. All else in the database stays.
pub fn write(path: &Path, rows: &Rows, store: &Store, directive: &Directive) -> Result<(), Error> {
    let (columns, spelling) = (&directive.schema.columns, Spelling { store, types: &directive.schema.types });
    let write_all = || -> Fallible<()> {
        let mut database = open(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        let transaction = database.transaction()?;
        transaction.execute_batch(&definitions(directive))?;
        let (table, marks) = (quoted(&format!("_{}", directive.title)), vec!["?"; columns.len()].join(", "));
        let mut insert = transaction.prepare(&format!("INSERT INTO {table} VALUES ({marks})"))?;
        let upsert = format!("INSERT INTO {SYMBOLS} VALUES (NULL, ?) ON CONFLICT DO UPDATE SET id = id RETURNING id");
        let (mut intern, mut ids, mut text) =
            (transaction.prepare(&upsert)?, HashMap::<Word, i64>::new(), String::new());
        each_row(rows, spelling, columns.len(), |words| {
            for ((&word, &(_, kind)), mark) in words.iter().zip(columns).zip(1..) {
                if let Some(n) = store.as_int(word).or(ids.get(&word).copied()) {
                    insert.raw_bind_parameter(mark, n)?;
                } else if let Some(x) = store.as_any_float(word).filter(|x| !x.is_nan()) {
                    insert.raw_bind_parameter(mark, x)?;
                } else {
                    text.clear();
                    spelling.write(word, kind, Quotes::Plain, &mut text);
                    let bytes = bytes::from_text(&text);
                    let text = ToSqlOutput::Borrowed(ValueRef::Text(&bytes));
                    if kind == Kind::Symbol {
                        let id = intern.query_row([text], |row| row.get(0))?;
                        insert.raw_bind_parameter(mark, *ids.entry(word).or_insert(id))?;
                    } else {
                        insert.raw_bind_parameter(mark, text)?;
                    }
                }
            }
            insert.raw_execute().map(drop)
        })?;
        drop((insert, intern));
        Ok(transaction.commit()?)
    };
    let context = format!("cannot write `{}` in {}", directive.title, path.display());
    write_all().map_err(std::io::Error::other).map_err(Error::io(context))
}
