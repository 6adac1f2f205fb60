//! Values as Soufflé's files spell them: `[1, nil]`, `$Leaf(a)`.

use crate::words::fixed::integer;
use crate::words::{Entry, MAX_STRING_BYTES, NIL, Store, UNIT, Unboxed, Word, hexadecimal_float, parse_float};
use lamvee_compiler::ir::{Numeric, Tag, Width};
use lamvee_compiler::souffle::{Kind, Types, prefixed_digits};
use lamvee_compiler::util::deeper;
use std::fmt::Write;

/// How deep the records and branches of a field may nest.
const MAX_DEPTH: usize = 100_000;

#[derive(Clone, Copy)]
pub struct Spelling<'a> {
    pub store: &'a Store,
    pub types: &'a Types,
}

/// How a symbol inside a record or a branch is written.
#[derive(Clone, Copy, PartialEq)]
pub enum Quotes {
    /// As it is, though it may not read back.
    None,
    /// In quotes, so that it reads back.
    Plain,
    /// In doubled quotes, for a field that is in quotes itself.
    Doubled,
}

/// As C's `%.9g` does, or `%.17g`.
fn write_float(out: &mut String, x: f64, width: Width) -> std::fmt::Result {
    let places = if width == Width::Wide { 16 } else { 8 };
    let scientific = format!("{x:.*e}", places as usize);
    let Some((digits, Ok(exponent))) =
        scientific.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>()))
    else {
        return out.write_str(&scientific.to_lowercase());
    };
    let trimmed = |digits: &str| {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.').to_owned()
        } else {
            digits.to_owned()
        }
    };
    match exponent {
        -4.. if exponent <= places => out.write_str(&trimmed(&format!("{x:.*}", (places - exponent) as usize))),
        _ => write!(out, "{}e{exponent:+03}", trimmed(digits)),
    }
}

impl<'a> Spelling<'a> {
    /// A whole field. `None` if it is no value of the type.
    pub fn read(self, text: &str, kind: Kind) -> Option<Word> {
        self.read_unboxed(text, kind).map(|value| self.store.boxed(value))
    }

    /// The same, where a number needs no word.
    pub fn read_unboxed(self, text: &str, kind: Kind) -> Option<Unboxed> {
        let width = self.types.width;
        match kind {
            Kind::Symbol => (text.len() <= MAX_STRING_BYTES).then(|| Unboxed::Word(self.store.string(text))),
            Kind::Unit => Some(Unboxed::Word(UNIT)),
            Kind::Number(Numeric::Float) => {
                let hexadecimal = || hexadecimal_float(text, width).filter(|(_, rest)| rest.is_empty()).map(|(x, _)| x);
                let x = parse_float(text.trim_start(), width).or_else(hexadecimal)?;
                // Digits that are too many for a float do not spell an infinity.
                (x.is_finite() || !text.contains(|c: char| c.is_ascii_digit())).then(|| self.store.any_float(x, width))
            }
            Kind::Number(numeric) => {
                let (digits, radix) =
                    prefixed_digits(text).filter(|_| numeric == Numeric::Unsigned).unwrap_or((text.trim_start(), 10));
                integer(i128::from_str_radix(digits, radix).ok()?, numeric, width)
            }
            Kind::Record(_) | Kind::Sum(_) => {
                let mut rest = text;
                self.read_part(&mut rest, kind, ',', 0).filter(|_| rest.trim().is_empty()).map(Unboxed::Word)
            }
        }
    }

    /// Takes a value from the front of the text. A scalar ends at a comma, or at `close`.
    fn read_part(self, rest: &mut &str, kind: Kind, close: char, depth: usize) -> Option<Word> {
        *rest = rest.trim_start();
        let parts = match kind {
            Kind::Record(_) if let Some(after) = rest.strip_prefix("nil") => {
                *rest = after;
                return Some(NIL);
            }
            Kind::Record(record) => self.read_fields(rest, &self.types.records[record].fields, ['[', ']'], depth)?,
            Kind::Sum(sum) => {
                let (text, name) = (rest.strip_prefix('$')?, |c: char| c.is_ascii_alphanumeric() || "_?.".contains(c));
                let (name, after) = text.split_at(text.find(|c| !name(c)).unwrap_or(text.len()));
                let fields = &self.types.sums[sum].branches.iter().find(|branch| branch.name == name)?.fields;
                *rest = after;
                let is_bare = fields.is_empty() && !rest.starts_with('(');
                let fields = if is_bare { Vec::new() } else { self.read_fields(rest, fields, ['(', ')'], depth)? };
                [vec![self.store.symbol(&format!("'{name}"))], fields].concat()
            }
            Kind::Symbol if rest.starts_with('"') => return self.read(&unquoted(rest)?, kind),
            _ => {
                let text;
                (text, *rest) = rest.split_at(rest.find([',', close])?);
                return self.read(if kind == Kind::Symbol { text } else { text.trim_end() }, kind);
            }
        };
        Some(self.compound(parts))
    }

    /// A record from its fields, or a branch from its symbol and its fields.
    pub fn compound(self, mut parts: Vec<Word>) -> Word {
        parts.extend((parts.len() < 2).then_some(UNIT));
        parts.into_iter().rev().reduce(|right, left| self.store.node(Tag::Pair, left, right)).unwrap_or(UNIT)
    }

    /// The fields of a record that has so many.
    pub fn fields(self, record: Word, count: usize) -> impl Iterator<Item = Word> {
        self.split(record, count.max(2)).take(count)
    }

    /// The name of a branch, and the tuple of its fields.
    pub fn branch(self, word: Word) -> Option<(&'a str, Word)> {
        let (tag, payload) = self.store.parts(Tag::Pair, word)?;
        if let Some(Entry::Symbol(name)) = self.store.entry(tag) { Some((&name[1..], payload)) } else { None }
    }

    fn read_fields(
        self,
        rest: &mut &str,
        fields: &[Kind],
        [open, close]: [char; 2],
        depth: usize,
    ) -> Option<Vec<Word>> {
        *rest = rest.trim_start().strip_prefix(open).filter(|_| depth < MAX_DEPTH)?;
        let mut words = Vec::new();
        for &kind in fields {
            if !words.is_empty() {
                *rest = rest.trim_start().strip_prefix(',')?;
            }
            words.push(deeper(|| self.read_part(rest, kind, close, depth + 1))?);
        }
        *rest = rest.trim_start().strip_prefix(close)?;
        Some(words)
    }

    /// The first so many components of a tuple, and then its rest.
    pub fn split(self, tuple: Word, count: usize) -> impl Iterator<Item = Word> {
        (1..=count).scan(tuple, move |rest, position| {
            let word;
            (word, *rest) = self.store.parts(Tag::Pair, *rest).filter(|_| position < count).unwrap_or((*rest, UNIT));
            Some(word)
        })
    }

    /// A symbol that is a whole field is left to the caller to quote.
    pub fn write(self, word: Word, kind: Kind, quotes: Quotes, out: &mut String) {
        let store = self.store;
        match kind {
            Kind::Unit => out.push_str("()"),
            Kind::Symbol => out.push_str(store.as_str(word).unwrap_or_default()),
            Kind::Number(Numeric::Float) => {
                _ = write_float(out, store.as_any_float(word).unwrap_or_default(), self.types.width)
            }
            Kind::Number(Numeric::Unsigned) => {
                out.push_str(itoa::Buffer::new().format(store.as_int(word).unwrap_or_default() as u64))
            }
            Kind::Number(_) => out.push_str(itoa::Buffer::new().format(store.as_int(word).unwrap_or_default())),
            Kind::Record(_) if word == NIL => out.push_str("nil"),
            Kind::Record(record) => {
                let fields = &self.types.records[record].fields;
                self.write_fields(self.fields(word, fields.len()), fields, ['[', ']'], quotes, out);
            }
            Kind::Sum(sum) => {
                let Some((name, payload)) = self.branch(word) else { return };
                out.extend(["$", name]);
                let branch = self.types.sums[sum].branches.iter().find(|branch| branch.name == name);
                if let Some(fields) = branch.map(|branch| &branch.fields).filter(|fields| !fields.is_empty()) {
                    self.write_fields(self.split(payload, fields.len()), fields, ['(', ')'], quotes, out);
                }
            }
        }
    }

    fn write_fields(
        self,
        words: impl Iterator<Item = Word>,
        fields: &[Kind],
        [open, close]: [char; 2],
        quotes: Quotes,
        out: &mut String,
    ) {
        out.push(open);
        for (position, (word, &kind)) in words.zip(fields).enumerate() {
            out.push_str(if position > 0 { ", " } else { "" });
            match (self.store.as_str(word), quotes) {
                (Some(text), Quotes::Plain) => {
                    out.extend(["\"", &text.replace('\\', "\\\\").replace('"', "\\\""), "\""])
                }
                (Some(text), Quotes::Doubled) => out.extend(["\"\"", &text.replace('"', "\\\"\""), "\"\""]),
                _ => deeper(|| self.write(word, kind, quotes, out)),
            }
        }
        out.push(close);
    }
}

/// Takes a text in quotes, where a backslash stands before a character that counts as it is.
fn unquoted(rest: &mut &str) -> Option<String> {
    let (mut text, mut characters) = (String::new(), rest[1..].chars());
    loop {
        match characters.next()? {
            '"' => break,
            '\\' => text.push(characters.next()?),
            other => text.push(other),
        }
    }
    *rest = characters.as_str();
    Some(text)
}
