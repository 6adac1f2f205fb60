//! `IO=json` and `IO=jsonfile`: one array of rows.
//!
//! A row or a record is an array, or an object by name, and `nil` is `null`. Soufflé has no JSON for a data type or for a float
//! that is not finite. Those are strings here, spelled as in its other files.

use super::each_row;
use crate::files::rows::{Batches, Sink};
use crate::files::{Remark, Target};
use crate::value::{Quotes, Spelling};
use crate::words::fixed::wrapped;
use crate::words::{NIL, Rows, Store, UNIT, Unboxed, Word, bytes};
use lamvee_compiler::ir::Numeric;
use lamvee_compiler::souffle::{Directive, Kind};
use lamvee_compiler::util::deeper;
use serde::Deserialize;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;
use std::io::Write;

/// Each level reads all that is inside it once more.
const MAX_DEPTH: usize = 2_000;

/// The members of an object, with any that is there twice.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: serde::Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

struct Reader<'a> {
    text: &'a str,
    spelling: Spelling<'a>,
}

impl<'a> Reader<'a> {
    fn remark(&self, part: &RawValue, message: String) -> Remark {
        let start = part.get().as_ptr().addr() - self.text.as_ptr().addr();
        Remark::new(start..start + part.get().len(), message)
    }

    /// The parts of a row or a record, in the order of their names.
    fn parts(&self, whole: &'a RawValue, names: &[&str]) -> Result<Vec<&'a RawValue>, Remark> {
        let wrong =
            || self.remark(whole, format!("expected an array or an object with just these: {}", names.join(", ")));
        let by_name = |Members(members): Members<'a>| {
            let part = |name: &&str| members.iter().find(|(own, _)| own == name).map(|&(_, part)| part);
            names.iter().map(part).collect::<Option<Vec<_>>>().filter(|_| members.len() == names.len())
        };
        let parts = match whole.get().starts_with('{') {
            true => serde_json::from_str(whole.get()).ok().and_then(by_name),
            false => serde_json::from_str::<Vec<&RawValue>>(whole.get()).ok(),
        };
        parts.filter(|parts| parts.len() == names.len()).ok_or_else(wrong)
    }

    fn value(&self, written: &'a RawValue, kind: Kind, depth: usize) -> Result<Unboxed, Remark> {
        let (Spelling { store, types }, text) = (self.spelling, written.get());
        let value = match kind {
            _ if depth > MAX_DEPTH => {
                return Err(self.remark(written, format!("records in JSON may nest {MAX_DEPTH} deep")));
            }
            Kind::Record(_) if text == "null" => Some(Unboxed::Word(NIL)),
            Kind::Record(record) => {
                let record = &types.records[record];
                let parts = self.parts(written, &Vec::from_iter(record.field_names.iter().map(String::as_str)))?;
                let field = |(part, &kind)| self.value(part, kind, depth + 1).map(|value| store.boxed(value));
                let fields = deeper(|| parts.into_iter().zip(&record.fields).map(field).collect::<Result<_, _>>())?;
                Some(Unboxed::Word(self.spelling.compound(fields)))
            }
            // Soufflé writes a large `unsigned` as a negative number.
            Kind::Number(Numeric::Unsigned) if let Ok(n @ ..0) = text.parse::<i32>() => {
                Some(Unboxed::Int(wrapped(n.into(), Numeric::Unsigned, types.width)))
            }
            Kind::Number(_) if !text.starts_with('"') => self.spelling.read_unboxed(text, kind),
            Kind::Number(Numeric::Signed | Numeric::Unsigned) => None,
            _ => serde_json::from_str::<String>(text).ok().and_then(|text| self.spelling.read_unboxed(&text, kind)),
        };
        value.ok_or_else(|| self.remark(written, format!("this is no `{}`", types.name(kind))))
    }
}

pub fn read(text: &str, directive: &Directive, target: &Target<'_>) -> Batches {
    let (columns, mut sink) = (&directive.schema.columns, Sink::new(target));
    let reader = Reader { text, spelling: Spelling { store: target.store, types: &directive.schema.types } };
    let rows: Vec<&RawValue> = serde_json::from_str(text).map_err(|error| {
        let line: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let at = (line + error.column().saturating_sub(1)).min(text.len());
        Remark::new(at..at + 1, format!("expected a JSON array of rows: {error}"))
    })?;
    let names = Vec::from_iter(columns.iter().map(|(name, _)| name.as_str()));
    for row in rows {
        if columns[0].1 == Kind::Unit {
            if row.get() != "null" {
                reader.parts(row, &[])?;
            }
            sink.push(0, Unboxed::Word(UNIT));
        } else {
            for (column, part) in reader.parts(row, &names)?.into_iter().enumerate() {
                sink.push(column, reader.value(part, columns[column].1, 0)?);
            }
        }
        sink.end_row()?;
    }
    sink.finish()
}

struct Writer<'a> {
    spelling: Spelling<'a>,
    has_objects: bool,
    text: String,
}

impl Writer<'_> {
    fn string(&mut self, text: &str) {
        self.text.push_str(&serde_json::to_string(text).unwrap_or_default());
    }

    fn parts<'n>(&mut self, parts: impl Iterator<Item = (Word, (&'n String, Kind))>) {
        self.text.push(if self.has_objects { '{' } else { '[' });
        for (position, (word, (name, kind))) in parts.enumerate() {
            self.text.push_str(if position > 0 { ", " } else { "" });
            if self.has_objects {
                self.string(name);
                self.text.push_str(": ");
            }
            deeper(|| self.value(word, kind));
        }
        self.text.push(if self.has_objects { '}' } else { ']' });
    }

    fn value(&mut self, word: Word, kind: Kind) {
        let spelling = self.spelling;
        match kind {
            Kind::Record(_) if word == NIL => self.text.push_str("null"),
            Kind::Record(record) => {
                let record = &spelling.types.records[record];
                let fields = record.field_names.iter().zip(record.fields.iter().copied());
                self.parts(spelling.fields(word, record.fields.len()).zip(fields));
            }
            Kind::Number(_) if spelling.store.as_number(word).is_some() => {
                spelling.write(word, kind, Quotes::None, &mut self.text)
            }
            _ => {
                let mut text = String::new();
                spelling.write(word, kind, Quotes::Plain, &mut text);
                self.string(&text);
            }
        }
    }
}

pub fn write(
    out: &mut dyn Write,
    rows: &Rows,
    store: &Store,
    directive: &Directive,
    has_objects: bool,
) -> std::io::Result<()> {
    let (columns, spelling) = (&directive.schema.columns, Spelling { store, types: &directive.schema.types });
    let (mut writer, mut separator) = (Writer { spelling, has_objects, text: String::new() }, "");
    out.write_all(b"[")?;
    each_row(rows, spelling, columns.len(), |words| {
        writer.text.clear();
        writer.text.push_str(std::mem::replace(&mut separator, ",\n"));
        match columns[0].1 {
            Kind::Unit => writer.text.push_str("null\n"),
            _ => writer.parts(words.iter().copied().zip(columns.iter().map(|(name, kind)| (name, *kind)))),
        }
        out.write_all(&bytes::from_text(&writer.text))
    })?;
    out.write_all(b"]\n")
}
