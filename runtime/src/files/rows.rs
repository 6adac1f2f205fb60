//! Records to rows of words, on several threads where the text can be cut at line ends.

use super::cells::{self, Cell};
use super::dialect::Dialect;
use super::records::Records;
use super::undeclared::{Fingerprints, hasher};
use super::values::{cell_word, each_cell, is_missing, unknown_keys};
use super::{Column, ColumnType};
use super::{Problem, Remark, Target};
use crate::base::limits::Limit;
use crate::flow::BATCH_ROWS;
use crate::value::JsonRow;
use crate::value::Value;
use crate::words::Word;
use serde_json::value::RawValue;
use std::hash::{Hash, Hasher};
use std::ops::Range;

/// Less text than this is not worth a thread.
const MIN_PART_BYTES: usize = 128 << 10;

pub(super) type Batches = Result<Vec<Vec<Word>>, Problem>;

/// Collects rows in batches, and keeps this process's share of them.
pub(super) struct Sink<'a> {
    target: &'a Target<'a>,
    batches: Vec<Vec<Word>>,
    pub open: Vec<Word>,
    seen: usize,
    /// For each column, its last string. Rows in a file often repeat the one above.
    strings: Vec<(&'a str, Word)>,
    pub fingerprints: Fingerprints,
}

impl<'a> Sink<'a> {
    pub fn new(target: &'a Target<'a>) -> Self {
        let has_strings = target.columns.iter().any(|column| column.kind == ColumnType::String);
        let strings = if has_strings { vec![("", target.store.string("")); target.columns.len()] } else { vec![] };
        Sink { target, batches: vec![], open: vec![], seen: 0, strings, fingerprints: Fingerprints::default() }
    }

    #[inline]
    pub fn string(&mut self, column: usize, text: &str) -> Word {
        let (store, last) = (self.target.store, &mut self.strings[column]);
        if !self.target.ignored[column] && last.0 != text {
            let word = store.string(text);
            *last = (store.as_str(word).unwrap_or_default(), word);
        }
        last.1
    }

    /// Whether the next row is this process's. Every process checks every row, so that all fail alike.
    #[inline]
    pub fn wants_next(&self) -> bool {
        self.target.share.is_none_or(|(index, processes)| self.seen % processes == index)
    }

    #[inline]
    pub fn end_row(&mut self) -> Result<(), Problem> {
        self.seen += 1;
        if self.open.len() < BATCH_ROWS * self.target.columns.len() {
            return Ok(());
        }
        let next = Vec::with_capacity(self.open.len());
        self.batches.push(std::mem::replace(&mut self.open, next));
        let gauges = self.target.gauges;
        let memory = self.batches.len().is_multiple_of(128).then(|| gauges.memory_limit()).flatten();
        gauges.is_cancelled().then_some(Limit::Cancelled).or(memory).map_or(Ok(()), |limit| Err(Problem::Limit(limit)))
    }

    pub fn finish(mut self) -> Batches {
        self.target.undeclared.absorb(self.fingerprints);
        self.open.shrink_to_fit();
        self.batches.extend((!self.open.is_empty()).then_some(self.open));
        Ok(self.batches)
    }
}

/// Reads the parts of `text[start..]` side by side. The first problem in the text is the one that is told.
pub(super) fn in_parts(
    text: &str,
    start: usize,
    threads: usize,
    read: impl Fn(Range<usize>) -> Batches + Sync,
) -> Batches {
    let count = threads.min((text.len() - start) / MIN_PART_BYTES).max(1);
    let cut = |part: usize| {
        let at = start + (text.len() - start) / count * part;
        if part == 0 {
            start
        } else {
            memchr::memchr(b'\n', &text.as_bytes()[at..])
                .filter(|_| part < count)
                .map_or(text.len(), |end| at + end + 1)
        }
    };
    std::thread::scope(|scope| {
        let read = &read;
        let others: Vec<_> =
            (1..count).map(|part| cut(part)..cut(part + 1)).map(|range| scope.spawn(move || read(range))).collect();
        let mut batches = read(start..cut(1))?;
        for other in others {
            batches.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(batches)
    })
}

pub(super) fn delimited(text: &str, start: usize, dialect: &Dialect, target: &Target<'_>) -> Batches {
    let (columns, store) = (target.columns, target.store);
    // A line end inside quotes is no place to cut.
    let quoted = dialect.syntax.quoting && memchr::memchr(b'"', &text.as_bytes()[start..]).is_some();
    let plain_ints = columns.iter().all(|column| column.kind == ColumnType::Int && column.souffle.is_none())
        && dialect.fields == columns.len()
        && dialect.positions.is_sorted();
    let alike = target.numbers_alike(text.len() as u64) && !plain_ints;
    let undeclared: Vec<usize> = (0..dialect.fields).filter(|at| !dialect.positions.contains(at)).collect();
    in_parts(text, start, if quoted || alike { 1 } else { target.threads }, |range| {
        let (mut records, mut record) = (Records::new(&text[..range.end], range.start, dialect.syntax), Vec::new());
        let mut sink = Sink::new(target);
        loop {
            if plain_ints {
                records.at =
                    clean_ints(records.text.as_bytes(), records.at, (dialect.syntax.delimiter, i64::MAX), &mut sink)?;
            }
            if !records.next(&mut record)? {
                return sink.finish();
            }
            if dialect.is_blank(&record, columns) {
                continue;
            }
            dialect.check_width(&record, columns)?;
            let mut declared = (!undeclared.is_empty()).then(hasher);
            for (number, (column, &at)) in columns.iter().zip(&dialect.positions).enumerate() {
                let cell = cells::parse(&record[at], at, column, dialect.spelling)?;
                if let Some(declared) = &mut declared {
                    cell.hash(declared);
                }
                if column.souffle.is_some() {
                    let value = match cell {
                        Cell::Null => Value::Bot,
                        Cell::Int(n) => Value::Int(n),
                        Cell::Float(x) => Value::Float(x),
                        Cell::Str(text) => Value::from(text),
                    };
                    let wrong =
                        |why| Remark::new(record[at].range.clone(), format!("the column `{}` {why}", column.name));
                    let word = cell_word(&value, column, store).map_err(wrong)?;
                    sink.open.extend(sink.wants_next().then_some(word));
                } else if sink.wants_next() || alike {
                    let word = match cell {
                        Cell::Null => store.null(),
                        Cell::Int(n) => store.int(n),
                        Cell::Float(x) => store.float(x),
                        Cell::Str(text) => sink.string(number, text),
                    };
                    sink.open.extend(sink.wants_next().then_some(word));
                }
            }
            if let Some(declared) = declared {
                let mut others = hasher();
                for &at in &undeclared {
                    record.get(at).map_or("", |field| &field.text).hash(&mut others);
                }
                sink.fingerprints.add(&declared, &others);
            }
            sink.end_row()?;
        }
    })
}

/// Reads lines of digits and delimiters alone, and gives the start of the first line that is anything else, or has more than `most`.
pub(super) fn clean_ints(
    bytes: &[u8],
    mut start: usize,
    (delimiter, most): (u8, i64),
    sink: &mut Sink<'_>,
) -> Result<usize, Problem> {
    let (width, store) = (sink.target.columns.len(), sink.target.store);
    loop {
        let (mut at, before, wanted) = (start, sink.open.len(), sink.wants_next());
        for column in 1..=width {
            let (value, digits) = leading_int(&bytes[at..]);
            at += digits;
            let digits = if value > most { 0 } else { digits };
            at += match bytes[at..] {
                [next, ..] if digits > 0 && next == if column < width { delimiter } else { b'\n' } => 1,
                [b'\r', b'\n', ..] if digits > 0 && column == width => 2,
                _ => {
                    sink.open.truncate(before);
                    return Ok(start);
                }
            };
            if wanted {
                sink.open.push(store.int(value));
            }
        }
        sink.end_row()?;
        start = at;
    }
}

/// The value of the first digits, and how many they are. It takes at most 18, which cannot overflow.
#[inline(always)]
fn leading_int(bytes: &[u8]) -> (i64, usize) {
    let (mut value, mut digits) = (0, 0);
    // Eight bytes at once, since a branch for each digit is mispredicted at the end of most numbers.
    if let Some(&eight) = bytes.first_chunk::<8>() {
        let lanes = u64::from_le_bytes(eight) ^ 0x3030_3030_3030_3030;
        digits =
            ((lanes.wrapping_add(0x7676_7676_7676_7676) | lanes) & 0x8080_8080_8080_8080).trailing_zeros() as usize / 8;
        let lanes = lanes.checked_shl(64 - 8 * digits as u32).unwrap_or(0);
        let pairs = (lanes.wrapping_mul(10).wrapping_add(lanes >> 8)) & 0x00ff_00ff_00ff_00ff;
        let quads = (pairs.wrapping_mul(100).wrapping_add(pairs >> 16)) & 0x0000_ffff_0000_ffff;
        value = ((quads & 0xffff) * 10_000 + (quads >> 32)) as i64;
        if digits < 8 {
            return (value, digits);
        }
    }
    while let Some(digit) = bytes.get(digits).filter(|byte| byte.is_ascii_digit() && digits < 18) {
        (value, digits) = (value * 10 + i64::from(digit - b'0'), digits + 1);
    }
    (value, digits)
}

/// `text` starts at byte `start` of its file.
fn not_json(error: &serde_json::Error, text: &str, start: usize, help: &str) -> Remark {
    let lines: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let (at, why) = (start + lines + error.column().saturating_sub(1), error.to_string());
    Remark::new(at..at + 1, format!("this is not the JSON expected: {}", why.split(" at line ").next().unwrap_or(&why)))
        .help(help)
}

/// Files quote numbers that are too long for JavaScript, and leave ids unquoted, so the column decides what a cell is.
fn json_cell(cell: &RawValue, column: &Column) -> Result<Value, String> {
    let text = cell.get();
    if column.kind == ColumnType::String && text.starts_with(|first: char| first == '-' || first.is_ascii_digit()) {
        return Ok(Value::from(text));
    }
    let value = Value::cell_from_json(cell).map_err(|why| format!("cannot hold {text:.60}: {why}"))?;
    let converted = match (column.kind, &value) {
        (ColumnType::Int, Value::Float(_)) => cells::whole_number(text, '.').ok().map(Value::Int),
        (ColumnType::Int | ColumnType::Float, Value::Str(text)) if text.is_empty() => Some(Value::Bot),
        (ColumnType::Int, Value::Str(text)) => cells::whole_number(text.trim(), '.').ok().map(Value::Int),
        (ColumnType::Float, Value::Str(text)) => {
            text.trim().parse().ok().filter(|x: &f64| x.is_finite()).map(Value::Float)
        }
        _ => None,
    };
    Ok(converted.unwrap_or(value))
}

fn json_row(text: &str, start: usize, sink: &mut Sink<'_>) -> Result<(), Problem> {
    let help = "a row is an array, or an object by column name, and in .jsonl it is one line";
    let row = JsonRow::parse(text).map_err(|error| not_json(&error, text, start, help))?;
    let (named, listed) = match &row {
        JsonRow::Named(fields) => (Some(&fields[..]), &[][..]),
        JsonRow::Listed(cells) => (None, &cells[..]),
    };
    let before = sink.open.len();
    let read = each_cell(named, listed, sink.target.columns, |cell, column| {
        let value = cell.map_or(Ok(Value::Bot), |cell| json_cell(cell, column))?;
        sink.open.push(cell_word(&value, column, sink.target.store)?);
        Ok(())
    });
    read.map_err(|why| Remark::new(start..start + text.len(), why))?;
    if let Some(fields) = named {
        note_undeclared(fields, before, sink);
    }
    if !sink.wants_next() {
        sink.open.truncate(before);
    }
    sink.end_row()
}

/// Any object may be the twin of one with more keys, so each leaves a fingerprint. Its words are open from `start` on.
fn note_undeclared(fields: &[(String, &RawValue)], start: usize, sink: &mut Sink<'_>) {
    let columns = sink.target.columns;
    let mut declared = hasher();
    sink.open[start..].hash(&mut declared);
    // A sum, since the order of keys means nothing.
    let mut sum = 0u64;
    for field in unknown_keys(fields, columns) {
        let mut own = hasher();
        (&field.0, field.1.get()).hash(&mut own);
        sum = sum.wrapping_add(own.finish());
        for missing in (0..columns.len()).filter(|&at| columns[at].is_optional && is_missing(fields, &columns[at])) {
            if lamvee_compiler::util::closest(&field.0, [columns[missing].name.as_str()]).is_some() {
                sink.fingerprints.add_key(&field.0, missing);
            }
        }
    }
    let mut others = hasher();
    sum.hash(&mut others);
    sink.fingerprints.add(&declared, &others);
}

pub(super) fn json_lines(text: &str, target: &Target<'_>) -> Batches {
    in_parts(text, 0, target.threads, |range| {
        let (mut sink, mut start) = (Sink::new(target), range.start);
        for line in text[range].split_inclusive(['\n', '\r']) {
            if !line.trim().is_empty() {
                json_row(line.trim_end(), start, &mut sink)?;
            }
            start += line.len();
        }
        sink.finish()
    })
}

pub(super) fn json_array(text: &str, target: &Target<'_>) -> Batches {
    let help = "a .json file is one array of rows; for a row on each line, name it .jsonl";
    let rows: Vec<&RawValue> = serde_json::from_str(text).map_err(|error| not_json(&error, text, 0, help))?;
    let mut sink = Sink::new(target);
    rows.into_iter()
        .try_for_each(|row| json_row(row.get(), row.get().as_ptr().addr() - text.as_ptr().addr(), &mut sink))?;
    sink.finish()
}
