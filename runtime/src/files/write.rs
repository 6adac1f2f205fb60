//! Rows to text.

use super::Format;
use super::cells::needs_guard;
use super::values::is_null;
use crate::base::Error;
use crate::value::Value;
use std::fmt::Write as _;
use std::io::Write;

/// `header` is the number of columns that a header has if there is no row to tell. With `has_nulls`, `'null` is an
/// empty cell.
pub fn write_rows(
    out: &mut dyn Write,
    rows: impl Iterator<Item = Value>,
    format: Format,
    header: Option<usize>,
    has_nulls: bool,
) -> Result<(), Error> {
    let (mut rows, mut line) = (rows.peekable(), Vec::new());
    let delimiter = if format == Format::Csv { b',' } else { b'\t' };
    let mut write = |line: &[u8]| out.write_all(line).map_err(Error::io("cannot write the output"));
    if let (Some(width), Format::Csv | Format::Tsv) = (header, format) {
        let names =
            (1..=rows.peek().map_or(width, |row| row.components().len())).map(|number| format!("column{number}"));
        write((names.collect::<Vec<_>>().join(&char::from(delimiter).to_string()) + "\n").as_bytes())?;
    }
    let (mut text, quoter) = (String::new(), csv_core::WriterBuilder::new().delimiter(delimiter).build());
    for row in rows {
        line.clear();
        let cells = if format == Format::JsonLines { &[] } else { row.components() };
        for (position, cell) in cells.iter().enumerate() {
            line.extend((position > 0).then_some(delimiter));
            text.clear();
            // Writing to a string cannot fail.
            let _ = if let Value::Str(plain) = cell { text.write_str(plain) } else { write!(text, "{cell}") };
            match (format, cell) {
                _ if has_nulls && is_null(cell) => {}
                (_, Value::Int(_) | Value::Float(_)) => line.extend_from_slice(text.as_bytes()),
                (Format::Facts, _) => verbatim(&text, has_nulls, &mut line)?,
                _ => quoted(&mut text, &quoter, &mut line),
            }
        }
        if format == Format::JsonLines {
            let [open, close] = if matches!(row, Value::Tuple(_)) { ["", ""] } else { ["[", "]"] };
            let _ = write!(line, "{open}{}{close}", row.json());
        }
        line.push(b'\n');
        write(&line)?;
    }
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
