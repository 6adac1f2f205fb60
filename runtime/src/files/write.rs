//! Rows to text.

use super::cells::needs_guard;
use super::headings::{cells, shown_time};
use super::values::is_null;
use super::{Format, Heading};
use crate::base::Error;
use crate::value::Value;
use std::fmt::Write as _;
use std::io::Write;

/// How an output is laid out in a file.
pub struct Table<'a> {
    pub format: Format,
    pub has_header: bool,
    /// Those that the output has, if any.
    pub headings: &'a [Heading],
    /// Otherwise, the number of columns if there is no row to tell.
    pub width: usize,
    /// Whether `'null` is an empty cell.
    pub has_nulls: bool,
}

pub fn write_rows(out: &mut dyn Write, rows: impl Iterator<Item = Value>, table: &Table<'_>) -> Result<(), Error> {
    let (&Table { format, has_nulls, .. }, mut rows, mut line) = (table, rows.peekable(), Vec::new());
    let numbered = |number: usize| Heading { name: format!("column{number}"), kind: None };
    let headings = match table.headings {
        [] => (1..=rows.peek().map_or(table.width, |row| row.components().len())).map(numbered).collect(),
        named => named.to_vec(),
    };
    if format == Format::Parquet {
        let mut columns = vec![Vec::new(); headings.len()];
        for row in rows {
            let cells = cells(row, table.headings)?;
            if cells.len() != columns.len() {
                return Err(Error::Usage(format!(
                    "the row {:.80} has another width than the first",
                    Value::tuple(cells).to_string()
                )));
            }
            columns.iter_mut().zip(cells).for_each(|(column, cell)| column.push(cell));
        }
        return super::parquet::write(out, &headings, columns);
    }
    let delimiter = if format == Format::Csv { b',' } else { b'\t' };
    let mut write = |line: &[u8]| out.write_all(line).map_err(Error::io("cannot write the output"));
    if table.has_header && matches!(format, Format::Csv | Format::Tsv) {
        let names = Vec::from_iter(headings.iter().map(|own| own.name.as_str()));
        write((names.join(&char::from(delimiter).to_string()) + "\n").as_bytes())?;
    }
    let (mut text, quoter) = (String::new(), csv_core::WriterBuilder::new().delimiter(delimiter).build());
    for row in rows {
        line.clear();
        if format == Format::JsonLines {
            json_line(row, table.headings, &mut line)?;
        } else {
            for (position, cell) in cells(row, table.headings)?.iter().enumerate() {
                line.extend((position > 0).then_some(delimiter));
                text.clear();
                // Writing to a string cannot fail.
                let _ = if let Value::Str(plain) = cell { text.write_str(plain) } else { write!(text, "{cell}") };
                match (format, cell) {
                    _ if is_null(cell) && (has_nulls || !table.headings.is_empty()) || *cell == Value::Bot => {}
                    _ if let Some(time) = time_text(cell, table.headings.get(position))? => line.extend(time.bytes()),
                    (_, Value::Int(_) | Value::Float(_)) => line.extend_from_slice(text.as_bytes()),
                    (Format::Facts, _) => verbatim(&text, has_nulls, &mut line)?,
                    _ => quoted(&mut text, &quoter, &mut line),
                }
            }
        }
        line.push(b'\n');
        write(&line)?;
    }
    Ok(())
}

/// `None` in a column of any other type.
fn time_text(cell: &Value, heading: Option<&Heading>) -> Result<Option<String>, Error> {
    let Some(Heading { name, kind: Some(kind) }) = heading.filter(|own| own.kind.is_some_and(|kind| kind.is_time()))
    else {
        return Ok(None);
    };
    let wrong =
        || Error::Usage(format!("the column `{name}` has {:.60}, which is no {}", cell.to_string(), kind.name()));
    shown_time(cell, Some(*kind)).map(Some).ok_or_else(wrong)
}

/// An object by the columns' names, or else an array.
fn json_line(row: Value, headings: &[Heading], line: &mut Vec<u8>) -> Result<(), Error> {
    if headings.is_empty() {
        let [open, close] = if matches!(row, Value::Tuple(_)) { ["", ""] } else { ["[", "]"] };
        let _ = write!(line, "{open}{}{close}", row.json());
        return Ok(());
    }
    for (cell, heading) in cells(row, headings)?.into_iter().zip(headings) {
        let cell = if is_null(&cell) || cell == Value::Bot {
            Value::Bot
        } else {
            time_text(&cell, Some(heading))?.map_or(cell, Value::Str)
        };
        let _ = write!(
            line,
            "{}{}: {}",
            if line.is_empty() { "{" } else { ", " },
            Value::from(heading.name.as_str()).json(),
            cell.json()
        );
    }
    line.push(b'}');
    Ok(())
}

fn verbatim(text: &str, has_nulls: bool, line: &mut Vec<u8>) -> Result<(), Error> {
    if text.contains(['\t', '\n', '\r', '\0'])
        || text.starts_with('\u{feff}') && line.is_empty()
        || text.is_empty() && has_nulls
    {
        let shown = Value::from(text.chars().take(60).collect::<String>());
        return Err(Error::Usage(format!(
            "the .facts format cannot hold the string {shown}, since it has no quoting: use CSV or JSON"
        )));
    }
    line.extend_from_slice(text.as_bytes());
    Ok(())
}

/// Quotes also keep our own reader from taking the text for an empty row, padding, a mark or another dialect.
fn quoted(text: &mut String, quoter: &csv_core::Writer, line: &mut Vec<u8>) {
    if needs_guard(text) {
        text.insert(0, '\'');
    }
    let edgy = text.trim().len() != text.len()
        || text.is_empty()
        || text.starts_with(['\u{feff}', '[', '{'])
        || text.contains(char::is_control)
        || text.eq_ignore_ascii_case("column1")
        || text.starts_with("sep=");
    if !edgy && !quoter.should_quote(text.as_bytes()) && !text.contains([',', ';', '\t', '|']) {
        return line.extend_from_slice(text.as_bytes());
    }
    let start = line.len() + 1;
    line.resize(start + 2 * text.len(), b'"');
    let written = csv_core::quote(text.as_bytes(), &mut line[start..], b'"', b'"', true).2;
    line.truncate(start + written);
    line.push(b'"');
}
