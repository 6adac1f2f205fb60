//! The warnings for a file that can be read in two ways. Each says which was taken, and how to get the other.

use super::Remark;
use super::cells::needs_guard;
use super::records::{Field, Syntax};
use super::{Column, ColumnType};

fn delimiters(syntax: Syntax) -> &'static str {
    match syntax.delimiter {
        b',' => "commas",
        b';' => "semicolons",
        b'\t' => "tabs",
        b'|' => "bars",
        _ => "spaces",
    }
}

pub fn delimiter(first: &[Field<'_>], taken: Syntax, other: Syntax) -> Remark {
    let message =
        format!("this file is split at its {}, but its {} would fit too", delimiters(taken), delimiters(other));
    Remark::new(first[0].range.start..first[first.len() - 1].range.end, message)
        .help("name a tab-separated file .facts or .tsv; in any other, add a header, or put the text in quotes")
}

/// The first field of tab-separated text that is one string in TSV, and another in `.facts`.
pub fn quoting(text: &str, columns: &[Column]) -> Option<Remark> {
    columns.iter().find(|column| column.kind == ColumnType::String)?;
    let bytes = text.as_bytes();
    let differs = |&at: &usize| {
        let starts_field = at == 0 || matches!(bytes[at - 1], b'\t' | b'\n' | b'\r');
        let rest = || text[at + 1..].split(['\t', '\n', '\r']).next().unwrap_or_default();
        starts_field && (bytes[at] == b'"' || needs_guard(rest()))
    };
    let at = memchr::memchr2_iter(b'"', b'\'', bytes).find(differs)?;
    let help =
        "to keep it, name the file .facts, or for a pipe pass --input-format facts; .tsv and tsv say that it is right";
    Some(Remark::new(at..at + 1, "this quote is taken off, as in TSV, though Soufflé would keep it").help(help))
}

/// The first empty line of a `.facts` file with one column of strings.
pub fn empty_line(text: &str, columns: &[Column]) -> Option<Remark> {
    let [Column { kind: ColumnType::String, is_optional: false, .. }] = columns else { return None };
    let at = match text.starts_with(['\n', '\r']) {
        true => 0,
        false => ["\n\n", "\n\r", "\r\r"].iter().filter_map(|ends| text.find(ends)).min()? + 1,
    };
    let remark = Remark::new(at..at, "this empty line is read as the empty string, as in Soufflé");
    Some(remark.help("if it is no row, remove it"))
}
