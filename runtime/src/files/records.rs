//! Text to records of fields, each with its place.
//!
//! `csv-core`, which quotes what we write to files, cannot read them for us: it takes an unclosed quote to run to the end of
//! the file without a word, and tells neither where a field is nor whether it was quoted.

use super::Remark;
use std::borrow::Cow;
use std::ops::Range;

/// How a file separates its fields.
#[derive(Clone, Copy, PartialEq)]
pub struct Syntax {
    /// A space stands for any run of blanks.
    pub delimiter: u8,
    /// Whether a field may be in RFC 4180 quotes.
    pub quoting: bool,
}

pub struct Field<'a> {
    pub text: Cow<'a, str>,
    pub range: Range<usize>,
    pub quoted: bool,
}

pub struct Records<'a> {
    pub text: &'a str,
    pub at: usize,
    syntax: Syntax,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, at: usize, syntax: Syntax) -> Self {
        Records { text, at, syntax }
    }

    /// Reads the next record into `fields`, and tells whether there was one. An empty line is one empty field.
    pub fn next(&mut self, fields: &mut Vec<Field<'a>>) -> Result<bool, Remark> {
        let (bytes, delimiter) = (self.text.as_bytes(), self.syntax.delimiter);
        fields.clear();
        if self.at >= bytes.len() {
            return Ok(false);
        }
        loop {
            let (start, blanks) = (self.at, bytes[self.at..].iter().take_while(|&&byte| byte == b' ').count());
            if delimiter == b' ' {
                self.at += blanks;
            }
            if self.syntax.quoting && bytes.get(start + blanks) == Some(&b'"') {
                self.at = start + blanks;
                fields.push(self.quoted()?);
            } else {
                let range = self.at
                    ..memchr::memchr3(delimiter, b'\n', b'\r', &bytes[self.at..])
                        .map_or(bytes.len(), |end| self.at + end);
                self.at = range.end;
                if delimiter != b' ' || !range.is_empty() || fields.is_empty() {
                    fields.push(Field { text: self.text[range.clone()].into(), range, quoted: false });
                }
            }
            match bytes[self.at..] {
                [b'\r', b'\n', ..] => self.at += 2,
                [b'\n' | b'\r', ..] => self.at += 1,
                [] => {}
                _ => {
                    self.at += 1;
                    continue;
                }
            }
            return Ok(true);
        }
    }

    /// A field that starts with a quote.
    fn quoted(&mut self) -> Result<Field<'a>, Remark> {
        let (bytes, start) = (self.text.as_bytes(), self.at);
        let mut end = start + 1;
        loop {
            let unclosed = || {
                Remark::new(start..start + 1, "this quote is never closed")
                    .help("a quote inside a field is written twice, and the field is put in quotes")
            };
            end += memchr::memchr(b'"', &bytes[end..]).ok_or_else(unclosed)? + 1;
            if bytes.get(end) != Some(&b'"') {
                break;
            }
            end += 1;
        }
        self.at = end + bytes[end..].iter().take_while(|&&byte| byte == b' ' && self.syntax.delimiter != b' ').count();
        if bytes.get(self.at).is_some_and(|&next| next != self.syntax.delimiter && next != b'\n' && next != b'\r') {
            return Err(Remark::new(start..self.at + 1, "this field goes on after its closing quote")
                .help("a quote inside a quoted field is written twice"));
        }
        let inner = &self.text[start + 1..end - 1];
        let text = if inner.contains('"') { inner.replace("\"\"", "\"").into() } else { inner.into() };
        Ok(Field { text, range: start..end, quoted: true })
    }
}
