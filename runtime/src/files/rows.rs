//! Records to rows, on several threads where the text can be cut at line ends.

use super::cells::{self, Cell};
use super::clean::Clean;
use super::dialect::Dialect;
use super::records::Records;
use super::undeclared::{Fingerprints, RowHasher, hasher};
use super::values::{cell_value, each_cell, is_missing, unknown_keys};
use super::{Column, ColumnType};
use super::{Problem, Remark, Target};
use crate::base::limits::Limit;
use crate::flow::BATCH_ROWS;
use crate::value::JsonRow;
use crate::value::Value;
use crate::words::{Chunk, Unboxed, Word, boolean};
use serde_json::value::RawValue;
use std::hash::{Hash, Hasher};
use std::ops::Range;

/// Less text than this is not worth a thread.
const MIN_PART_BYTES: usize = 128 << 10;

const KEY_HELP: &str = "no two rows may have the same key";

pub(super) type Batches = Result<Vec<Chunk>, Problem>;

/// Collects rows in batches, and keeps this process's share of them.
pub(super) struct Sink<'a> {
    target: &'a Target<'a>,
    batches: Vec<Chunk>,
    open: Chunk,
    seen: usize,
    /// Whether the next row is this process's. Every process checks every row, so that all fail alike.
    is_wanted: bool,
    /// For each column, its last string. Rows in a file often repeat the one above.
    strings: Vec<(&'a str, Word)>,
    null: Option<Word>,
    pub fingerprints: Fingerprints,
}

impl<'a> Sink<'a> {
    pub fn new(target: &'a Target<'a>) -> Self {
        let has_strings = target.columns.iter().any(|column| column.kind == ColumnType::String);
        Sink {
            target,
            batches: vec![],
            open: Chunk::narrow(target.columns.len(), vec![]),
            seen: 0,
            is_wanted: target.share.is_none_or(|(index, _)| index == 0),
            strings: if has_strings { vec![("", target.store.string("")); target.columns.len()] } else { vec![] },
            null: None,
            fingerprints: Fingerprints::default(),
        }
    }

    pub fn columns(&self) -> &'a [Column] {
        self.target.columns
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

    pub fn null(&mut self) -> Word {
        *self.null.get_or_insert_with(|| self.target.store.null())
    }

    /// Takes the next value of the row at hand.
    #[inline(always)]
    pub fn push(&mut self, column: usize, value: Unboxed) {
        if self.is_wanted {
            self.open.push(column, value, self.target.store);
        }
    }

    pub fn drop_open_row(&mut self) {
        self.open.drop_open_row();
    }

    /// Fails at the row that the reader is to find, which stands at this range.
    pub fn check_row(&self, range: Range<usize>) -> Result<(), Remark> {
        match self.target.culprit {
            Some((row, message)) if row == self.seen => Err(Remark::new(range, message).help(KEY_HELP)),
            _ => Ok(()),
        }
    }

    #[inline]
    pub fn end_row(&mut self) -> Result<(), Problem> {
        self.seen += 1;
        self.is_wanted = self.target.share.is_none_or(|(index, processes)| self.seen % processes == index);
        if self.open.words.len() < BATCH_ROWS * self.open.layout.width() {
            return Ok(());
        }
        self.batches.push(self.open.take());
        let gauges = self.target.gauges;
        let memory = self.batches.len().is_multiple_of(128).then(|| gauges.memory_limit()).flatten();
        gauges.is_cancelled().then_some(Limit::Cancelled).or(memory).map_or(Ok(()), |limit| Err(Problem::Limit(limit)))
    }

    pub fn finish(mut self) -> Batches {
        self.target.undeclared.absorb(self.fingerprints);
        self.open.words.shrink_to_fit();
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
    let has = |kind: ColumnType| columns.iter().any(|column| column.kind == kind);
    let (spelling, delimiter) = (dialect.spelling, dialect.syntax.delimiter);
    let alike = target.numbers_alike(text.len() as u64) && has(ColumnType::String);
    let may_be_clean = columns.iter().all(|column| column.souffle.is_none())
        && dialect.fields == columns.len()
        && dialect.positions.is_sorted()
        && target.culprit.is_none()
        && !(has(ColumnType::Float) && (spelling.decimal_comma || spelling.doubtful_point))
        && !(has(ColumnType::String) && target.share.is_some())
        // Between runs of blanks no field is empty.
        && !(delimiter == b' ' && columns.iter().any(|column| column.is_optional));
    let clean = may_be_clean.then_some(Clean { delimiter, ints: i64::MIN..=i64::MAX });
    let undeclared: Vec<usize> = (0..dialect.fields).filter(|at| !dialect.positions.contains(at)).collect();
    in_parts(text, start, if quoted || alike { 1 } else { target.threads }, |range| {
        let (mut records, mut record) = (Records::new(&text[..range.end], range.start, dialect.syntax), Vec::new());
        let mut sink = Sink::new(target);
        loop {
            if let Some(clean) = &clean {
                records.at = clean.read(records.text, records.at, &mut sink)?;
            }
            if !records.next(&mut record)? {
                return sink.finish();
            }
            if dialect.is_blank(&record, columns) {
                continue;
            }
            dialect.check_width(&record, columns)?;
            sink.check_row(record[0].range.start..record[record.len() - 1].range.end)?;
            let mut declared = (!undeclared.is_empty()).then(hasher);
            for (number, (column, &at)) in columns.iter().zip(&dialect.positions).enumerate() {
                let cell = cells::parse(&record[at], at, column, dialect.spelling)?;
                if let Some(declared) = &mut declared {
                    cell.hash(declared);
                }
                if column.souffle.is_some() {
                    let value = match cell {
                        Cell::Null => Value::Bot,
                        Cell::Bool(holds) => Value::Bool(holds),
                        Cell::Int(n) => Value::Int(n),
                        Cell::Float(x) => Value::Float(x),
                        Cell::Str(text) => Value::from(text),
                    };
                    let wrong =
                        |why| Remark::new(record[at].range.clone(), format!("the column `{}` {why}", column.name));
                    sink.push(number, cell_value(&value, column, store).map_err(wrong)?);
                } else if sink.is_wanted || alike {
                    let value = match cell {
                        Cell::Null => Unboxed::Word(sink.null()),
                        Cell::Bool(holds) => Unboxed::Word(boolean(holds)),
                        Cell::Int(n) => Unboxed::Int(n),
                        Cell::Float(x) => Unboxed::Float(x),
                        Cell::Str(text) => Unboxed::Word(sink.string(number, text)),
                    };
                    sink.push(number, value);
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
        (kind, Value::Str(text)) if text.is_empty() && kind != ColumnType::String => Some(Value::Bot),
        (ColumnType::Bool, Value::Str(text)) => cells::boolean(text.trim()).map(Value::Bool),
        (ColumnType::Bool, &Value::Int(n @ (0 | 1))) => Some(Value::Bool(n == 1)),
        (kind, Value::Int(_)) if kind.is_time() => {
            return Err(format!(
                "cannot hold {text:.60}: it could be read as days, seconds or milliseconds. Write it in ISO 8601"
            ));
        }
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
    sink.check_row(start..start + text.len())?;
    let (named, listed) = match &row {
        JsonRow::Named(fields) => (Some(&fields[..]), &[][..]),
        JsonRow::Listed(cells) => (None, &cells[..]),
    };
    let (columns, mut declared) = (sink.columns(), hasher());
    let read = each_cell(named, listed, columns, |cell, position| {
        let value = cell.map_or(Ok(Value::Bot), |cell| json_cell(cell, &columns[position]))?;
        let value = cell_value(&value, &columns[position], sink.target.store)?;
        (value.repr(), value.bits()).hash(&mut declared);
        sink.push(position, value);
        Ok(())
    });
    read.map_err(|why| Remark::new(start..start + text.len(), why))?;
    if let Some(fields) = named {
        note_undeclared(fields, &declared, sink);
    }
    sink.end_row()
}

/// Any object may be the twin of one with more keys, so each leaves a fingerprint.
fn note_undeclared(fields: &[(String, &RawValue)], declared: &RowHasher, sink: &mut Sink<'_>) {
    let columns = sink.columns();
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
    sink.fingerprints.add(declared, &others);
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
