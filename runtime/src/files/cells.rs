//! One field to one value.

use super::Remark;
use super::records::Field;
use super::values::how_to_allow_null;
use super::{Column, ColumnType};
use crate::words::MAX_STRING_BYTES;
use lamvee_compiler::calendar::{Unreadable, read_date, read_timestamp};
use std::hash::{Hash, Hasher};
use std::num::IntErrorKind::{NegOverflow, PosOverflow};
use std::num::ParseIntError;

pub enum Cell<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Str(&'a str),
}

/// Cells that give the same word have the same hash.
impl Hash for Cell<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match *self {
            Cell::Null => state.write_u8(0),
            Cell::Bool(holds) => (1u8, holds).hash(state),
            Cell::Int(n) => (1u8, n).hash(state),
            Cell::Float(x) => (1u8, (x + 0.0).to_bits()).hash(state),
            Cell::Str(text) => (1u8, text).hash(state),
        }
    }
}

/// What a file as a whole shows of how it spells values.
#[derive(Clone, Copy, Default)]
pub struct Spelling {
    /// Whether a comma in a float is sure to be its decimal mark.
    pub decimal_comma: bool,
    /// Whether a point may stand between thousands: semicolons suggest so, and no number in the file rules it out.
    pub doubtful_point: bool,
    /// Whether a leading `'` keeps a formula from running.
    pub guards_formulas: bool,
    /// Whether one space follows each delimiter.
    pub padded: bool,
}

/// Whether a spreadsheet would run the text as a formula, or would after our reader took one `'` from it.
pub fn needs_guard(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r', '\n', '＝', '＋', '－', '＠'])
        || text.trim_start_matches('\'').trim_start().starts_with(['=', '+', '-', '@'])
}

/// Whether the number could as well be one with a mark between its thousands: `1,234`.
pub fn looks_grouped(number: &str, mark: char) -> bool {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let (whole, rest) = number.trim_start_matches(['-', '+']).split_once(mark).unwrap_or_default();
    (1..=3).contains(&whole.len()) && !whole.starts_with('0') && digits(whole) && rest.len() == 3 && digits(rest)
}

/// An int, perhaps with zeros after a decimal mark, as pandas writes a column that has gaps. `1.000` may be a thousand.
pub fn whole_number(number: &str, mark: char) -> Result<i64, ParseIntError> {
    number.parse().or_else(|error| match number.split_once(mark) {
        Some((whole, zeros)) if zeros.bytes().all(|byte| byte == b'0') && !looks_grouped(number, mark) => whole.parse(),
        _ => Err(error),
    })
}

/// As databases, spreadsheets and people write one.
pub fn boolean(text: &str) -> Option<bool> {
    let is = |spellings: [&str; 5]| spellings.iter().any(|own| own.eq_ignore_ascii_case(text));
    [true, false]
        .into_iter()
        .find(|&holds| is(if holds { ["true", "t", "yes", "y", "1"] } else { ["false", "f", "no", "n", "0"] }))
}

/// A date or a timestamp, or else why the text is none.
pub fn time(text: &str, kind: ColumnType) -> Result<i64, &'static str> {
    let read = if kind == ColumnType::Date { read_date(text) } else { read_timestamp(text) };
    read.map_err(|why| match (why, kind) {
        (Unreadable::TwoWays, _) => "this date is ambiguous: it could be read two ways. Write it as 2024-01-31, or declare a `string` and use `time.parse`",
        (Unreadable::TooExact, ColumnType::Date) => "it has a time of day: declare a `timestamp`",
        (Unreadable::TooExact, _) => "a timestamp has whole microseconds, and no leap seconds",
        (Unreadable::Other, ColumnType::Date) => "write a day that there is as 2024-01-31, or declare a `string` and use `time.parse`",
        (Unreadable::Other, _) => "write it as 2024-01-31T09:30:00Z, or declare a `string` and use `time.parse`",
    })
}

pub fn parse<'a>(
    field: &'a Field<'_>,
    position: usize,
    column: &Column,
    spelling: Spelling,
) -> Result<Cell<'a>, Remark> {
    let wrong = |what: &str| {
        let shown: String = field.text.chars().take(40).collect();
        let found = if field.text.trim().is_empty() { "nothing".to_owned() } else { format!("`{shown}`") };
        Remark::new(field.range.clone(), format!("expected {what} in the column `{}`, found {found}", column.name))
    };
    if column.kind == ColumnType::String {
        let text = field
            .text
            .strip_prefix(' ')
            .filter(|_| spelling.padded && position > 0 && !field.quoted)
            .unwrap_or(&field.text);
        if column.is_optional && text.is_empty() && !field.quoted {
            return Ok(Cell::Null);
        }
        let text = text.strip_prefix('\'').filter(|rest| spelling.guards_formulas && needs_guard(rest)).unwrap_or(text);
        return if text.len() <= MAX_STRING_BYTES {
            Ok(Cell::Str(text))
        } else {
            Err(wrong(&format!("at most {} MiB", MAX_STRING_BYTES >> 20)))
        };
    }
    let number = field.text.trim();
    let expected = || format!("{} {}", if column.kind == ColumnType::Int { "an" } else { "a" }, column.kind.name());
    if number.is_empty() || number.eq_ignore_ascii_case("null") {
        return if column.is_optional {
            Ok(Cell::Null)
        } else {
            Err(wrong(&expected()).help(how_to_allow_null(column)))
        };
    }
    if column.kind == ColumnType::Bool {
        return boolean(number).map(Cell::Bool).ok_or_else(|| wrong("`true` or `false`"));
    }
    if column.kind.is_time() {
        return time(number, column.kind).map(Cell::Int).map_err(|why| {
            let remark = wrong(&expected());
            Remark { message: format!("{}: {why}", remark.message), ..remark }
        });
    }
    let number = if number.starts_with('−') { &number.replacen('−', "-", 1) } else { number };
    let separated = number.contains([',', '.', ' ', '\'', '\u{a0}', '\u{202f}', '_'])
        && number.ends_with(|c: char| c.is_ascii_digit());
    if column.kind == ColumnType::Int {
        let whole = whole_number(number, '.').or_else(|error| whole_number(number, ',').or(Err(error)));
        return whole.map(Cell::Int).map_err(|error| match error.kind() {
            PosOverflow | NegOverflow => {
                wrong("an int of 64 bits").help("ints run from -9223372036854775808 to 9223372036854775807")
            }
            _ if separated => wrong("an int").help("write digits alone, or declare the column as `float` or `string`"),
            _ => wrong("an int"),
        });
    }
    let ambiguous = (spelling.decimal_comma || spelling.doubtful_point) && looks_grouped(number, '.')
        || !spelling.decimal_comma && looks_grouped(number, ',');
    if ambiguous {
        return Err(wrong("a float")
            .help("the mark could be a decimal one or stand between thousands: write numbers without grouping"));
    }
    let parsed = if number.contains(',') { number.replacen(',', ".", 1).parse() } else { number.parse() };
    parsed.ok().filter(|x: &f64| x.is_finite()).map(Cell::Float).ok_or_else(|| match separated {
        true => wrong("a float").help("write numbers without marks between their thousands"),
        false => wrong("a finite float"),
    })
}
