//! Soufflé's rows as lines of fields.

use super::each_row;
use crate::files::clean::Clean;
use crate::files::rows::{Batches, Sink, in_parts};
use crate::files::{Remark, Target};
use crate::value::{Quotes, Spelling};
use crate::words::{MAX_STRING_BYTES, Rows, Store, Unboxed, bytes};
use lamvee_compiler::ir::Numeric;
use lamvee_compiler::souffle::{self, Kind};
use std::borrow::Cow;
use std::io::Write;
use std::ops::Range;

/// A field's content, and its place.
type Field<'a> = (Cow<'a, str>, Range<usize>);

/// The fields of the lines of a text.
struct Fields<'a> {
    text: &'a str,
    at: usize,
    /// Where the present line ends, before its line break.
    end: usize,
    directive: &'a souffle::Directive,
}

impl<'a> Fields<'a> {
    fn find_end(&mut self) {
        let rest = &self.text.as_bytes()[self.at..];
        let line = &rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())];
        self.end = self.at + line.strip_suffix(b"\r").unwrap_or(line).len();
    }

    fn skip_line(&mut self) {
        let rest = &self.text.as_bytes()[self.end..];
        self.at = self.end + memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1);
    }

    /// The next field of this line with its place, if it has one more.
    fn next(&mut self) -> Result<Option<Field<'a>>, Remark> {
        let Some(line) = self.text.get(self.at..self.end) else { return Ok(None) };
        let (start, delimiter) = (self.at, self.directive.delimiter.as_str());
        if self.directive.is_rfc4180 && line.starts_with('"') {
            return self.quoted().map(Some);
        }
        let length = match delimiter.as_bytes() {
            // The commas of a record are its own.
            _ if !self.directive.is_rfc4180 && delimiter.contains(',') => {
                let mut depth = 0;
                let mut is_outside = |(at, byte): &(usize, u8)| {
                    let is_here = depth == 0 && line.as_bytes()[*at..].starts_with(delimiter.as_bytes());
                    depth += i64::from(*byte == b'[') - i64::from(*byte == b']');
                    is_here
                };
                line.bytes().enumerate().find(&mut is_outside).map(|(at, _)| at)
            }
            &[byte] => memchr::memchr(byte, line.as_bytes()),
            _ => line.find(delimiter),
        };
        let length = length.unwrap_or(line.len());
        self.at += length + delimiter.len();
        Ok(Some((line[..length].into(), start..start + length)))
    }

    fn quoted(&mut self) -> Result<Field<'a>, Remark> {
        let (start, mut close) = (self.at, self.at + 1);
        loop {
            close += self.text[close..]
                .find('"')
                .ok_or_else(|| Remark::new(start..start + 1, "this quote is never closed"))?;
            if !self.text[close..].starts_with("\"\"") {
                break;
            }
            close += 2;
        }
        self.at = close + 1;
        if close >= self.end {
            self.find_end();
        }
        if self.at < self.end && !self.text[self.at..].starts_with(&self.directive.delimiter) {
            return Err(Remark::new(close..close + 1, "expected the delimiter after this closing quote"));
        }
        self.at += self.directive.delimiter.len();
        Ok((self.text[start + 1..close].replace("\"\"", "\"").into(), start..close + 1))
    }
}

/// Only the start of a file comes with `remarks`.
pub fn read(
    text: &str,
    directive: &souffle::Directive,
    target: &Target<'_>,
    remarks: Option<&mut Vec<Remark>>,
) -> Batches {
    let (columns, spelling) =
        (&directive.schema.columns, Spelling { store: target.store, types: &directive.schema.types });
    let start =
        if directive.has_headers && remarks.is_some() { text.find('\n').map_or(text.len(), |end| end + 1) } else { 0 };
    let width = directive.positions.iter().max().map_or(0, |last| last.saturating_add(1));
    let is_plain = directive.positions.iter().copied().eq(0..columns.len());
    let is_integer = |(_, kind): &(String, Kind)| matches!(kind, Kind::Number(Numeric::Signed | Numeric::Unsigned));
    let plain_ints = match *directive.delimiter.as_bytes() {
        [delimiter] if is_plain && columns.iter().all(is_integer) && !delimiter.is_ascii_digit() => Some(delimiter),
        _ => None,
    };

    let may_be_blank = width == 1 && matches!(columns[0].1, Kind::Symbol | Kind::Unit);
    if let Some(at) = text.find('\n').is_none().then(|| text.trim_end().find('\r')).flatten() {
        return Err(Remark::new(at..at + 1, "the lines of this file end in a carriage return alone")
            .help("save it with LF or CRLF")
            .into());
    }

    let mut first = Fields { text, at: start, end: start, directive };
    first.find_end();
    if let Some(remarks) = remarks
        && let Some((_, place)) =
            std::iter::from_fn(|| first.next().ok()?).nth(width).filter(|(extra, _)| is_plain && !extra.is_empty())
    {
        let message = format!("`{}` has {width} columns, so the fields from here on are left out", directive.relation);
        remarks.push(Remark::new(place, message).help("`columns=\"0:2\"` in the `.input` picks fields"));
    }

    let is_serial = directive.is_rfc4180 || target.numbers_alike(text.len() as u64) && plain_ints.is_none();
    in_parts(text, start, if is_serial { 1 } else { target.threads }, |range| {
        let mut fields = Fields { text: &text[..range.end], at: range.start, end: range.start, directive };
        let (mut sink, mut line) = (Sink::new(target), Vec::new());
        loop {
            if let Some(delimiter) = plain_ints {
                fields.at = Clean { delimiter, ints: 0..=i32::MAX.into() }.read(fields.text, fields.at, &mut sink)?;
            }
            if fields.at == range.end {
                return sink.finish();
            }
            fields.find_end();
            if fields.at == fields.end && !may_be_blank {
                fields.skip_line();
                continue;
            }
            line.clear();
            while line.len() < width {
                let too_few = |fields: &Fields<'_>| {
                    Remark::new(fields.end..fields.end, format!("expected {width} fields, found {}", line.len()))
                };
                let field = fields.next()?.ok_or_else(|| too_few(&fields))?;
                line.push(field);
            }
            for (number, ((name, kind), &position)) in columns.iter().zip(&directive.positions).enumerate() {
                let (field, place) = &line[position];
                let wrong = || {
                    Remark::new(
                        place.clone(),
                        format!("this is no `{}`, which the column `{name}` holds", spelling.types.name(*kind)),
                    )
                };
                let value = match kind {
                    Kind::Symbol if field.len() <= MAX_STRING_BYTES => Unboxed::Word(sink.string(number, field)),
                    _ => spelling.read_unboxed(field, *kind).ok_or_else(wrong)?,
                };
                sink.push(number, value);
            }
            sink.end_row()?;
            fields.skip_line();
        }
    })
}

/// With `is_shown`, the rows stand in the frame that Soufflé prints on standard output.
pub fn write(
    out: &mut dyn Write,
    rows: &Rows,
    store: &Store,
    directive: &souffle::Directive,
    is_shown: bool,
) -> std::io::Result<()> {
    if is_shown {
        writeln!(out, "---------------\n{}", directive.title)?;
        write_header(out, directive, directive.has_headers || directive.file.is_some())?;
        writeln!(out, "===============")?;
        write_lines(out, rows, store, directive)?;
        return writeln!(out, "===============");
    }
    let write_all = |out: &mut dyn Write| {
        write_header(out, directive, directive.has_headers).and_then(|()| write_lines(out, rows, store, directive))
    };
    if directive.is_compressed {
        let mut packed = flate2::write::GzEncoder::new(out, flate2::Compression::fast());
        write_all(&mut packed).and_then(|()| packed.try_finish())
    } else {
        write_all(out)
    }
}

fn write_header(out: &mut dyn Write, directive: &souffle::Directive, is_wanted: bool) -> std::io::Result<()> {
    let names = directive.schema.columns.iter().filter(|(_, kind)| *kind != Kind::Unit).map(|(name, _)| name.as_str());
    if is_wanted { writeln!(out, "{}", Vec::from_iter(names).join(&directive.delimiter)) } else { Ok(()) }
}

fn write_lines(out: &mut dyn Write, rows: &Rows, store: &Store, directive: &souffle::Directive) -> std::io::Result<()> {
    const BUFFER_BYTES: usize = 1 << 16;
    let (columns, spelling) = (&directive.schema.columns, Spelling { store, types: &directive.schema.types });
    let mut text = String::new();
    each_row(rows, spelling, columns.len(), |words| {
        for (position, (&word, &(_, kind))) in words.iter().zip(columns).enumerate() {
            text.push_str(if position > 0 { &directive.delimiter } else { "" });
            match kind {
                Kind::Symbol if directive.is_rfc4180 => {
                    text.extend(["\"", &store.as_str(word).unwrap_or_default().replace('"', "\\\"\""), "\""])
                }
                Kind::Record(_) | Kind::Sum(_) if directive.is_rfc4180 => {
                    text.push('"');
                    spelling.write(word, kind, Quotes::Doubled, &mut text);
                    text.push('"');
                }
                _ => spelling.write(word, kind, Quotes::None, &mut text),
            }
        }
        text.push('\n');
        if text.len() >= BUFFER_BYTES {
            out.write_all(&bytes::from_text(&text))?;
            text.clear();
        }
        Ok::<(), std::io::Error>(())
    })?;
    out.write_all(&bytes::from_text(&text))
}
