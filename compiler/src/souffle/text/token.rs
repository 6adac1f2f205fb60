//! Text to the tokens that a C preprocessor sees.

use crate::souffle::Checked;
use crate::source::{Diagnostic, Span};
use hashbrown::HashSet;
use std::rc::Rc;

const LONG_MARKS: [&str; 12] = ["...", ":-", "<:", "<=", ">=", "!=", "==", "&&", "||", "<<", ">>", "##"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Name,
    Number,
    /// With its quotes and escapes.
    Text,
    Mark,
    /// Such as `.decl`, without its dot.
    Keyword,
    End,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub class: Class,
    pub text: Rc<str>,
    pub span: Span,
    /// Whether space or a comment comes before it.
    pub is_spaced: bool,
    pub starts_line: bool,
    /// Whether it is the name of a macro, and was met inside that macro. It is never expanded.
    pub is_spent: bool,
}

impl Token {
    /// Whether it is this mark or this name.
    pub fn is(&self, text: &str) -> bool {
        matches!(self.class, Class::Mark | Class::Name) && *self.text == *text
    }

    /// Another token in the same place.
    pub fn replaced(&self, class: Class, text: &str) -> Token {
        Token { class, text: text.into(), is_spent: false, ..self.clone() }
    }

    /// A string literal in the same place.
    pub fn quoting(&self, text: &str) -> Token {
        self.replaced(Class::Text, &format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")))
    }

    /// The content of a string literal.
    pub fn unquoted(&self) -> Checked<String> {
        let (mut content, mut characters) = (String::new(), self.text[1..self.text.len() - 1].chars().peekable());
        while let Some(character) = characters.next() {
            let Some(escaped) = characters.next_if(|_| character == '\\') else {
                content.push(character);
                continue;
            };
            content.push(match escaped {
                '"' | '\'' | '\\' => escaped,
                'a' => '\x07',
                'b' => '\x08',
                'f' => '\x0c',
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'v' => '\x0b',
                '\r' | '\n' => {
                    characters.next_if(|&next| escaped == '\r' && next == '\n');
                    continue;
                }
                _ => {
                    let message = format!("unknown escape `\\{}`", escaped.escape_debug());
                    return Err(Diagnostic::error(self.span, message).help("write `\\\\` for a backslash"));
                }
            });
        }
        Ok(content)
    }

    pub fn unexpected(&self, wanted: &str) -> Diagnostic {
        let found = match self.class {
            Class::End => "the end".to_owned(),
            Class::Keyword => format!("`.{}`", self.text),
            _ if self.is("\"") => "a string that does not end on its line".to_owned(),
            _ => format!("`{:.40}`", crate::source::printable(&self.text)),
        };
        Diagnostic::error(self.span, format!("expected {wanted}, found {found}"))
    }
}

/// The length of a backslash that joins two lines, if the text starts with one.
fn splice(text: &str) -> Option<usize> {
    ["\\\n", "\\\r\n", "\\\r"].into_iter().find(|splice| text.starts_with(splice)).map(str::len)
}

/// The length of the line, with those that are joined to it.
fn line(text: &str) -> usize {
    let mut ends = text.match_indices(['\n', '\r']).map(|(at, _)| at);
    ends.find(|&at| !text[..at].trim_end_matches('\r').ends_with('\\')).unwrap_or(text.len())
}

fn word(text: &str) -> usize {
    text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len())
}

fn number(text: &str) -> usize {
    let mut length = word(text);
    while let [b'.', b'0'..=b'9', ..] = text.as_bytes()[length..] {
        length += 1 + word(&text[length + 1..]);
    }
    length
}

/// The length of a string literal, or else of the rest of its line.
fn string(text: &str) -> Result<usize, usize> {
    let mut at = 1;
    loop {
        at += match text.as_bytes().get(at) {
            Some(b'"') => return Ok(at + 1),
            Some(b'\\') => splice(&text[at..]).unwrap_or(2),
            Some(b'\n') | None => return Err(at.min(text.len())),
            Some(_) => 1,
        };
    }
}

/// Anything but an unclosed comment is some token, since it may stand where an `#if` skips it.
pub fn lex(file: u32, text: &str) -> Checked<Vec<Token>> {
    let (mut tokens, mut known) = (Vec::new(), HashSet::<Rc<str>>::new());
    let (mut at, mut is_spaced, mut starts_line) = (0, true, true);
    let span = |start: usize, length: usize| Span { file, start: start as u32, end: (start + length) as u32 };
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let blank = match first {
            '/' if rest.starts_with("//") => Some(line(rest)),
            '/' if rest.starts_with("/*") => {
                let unclosed = || Diagnostic::error(span(at, 2), "this comment is never closed");
                Some(rest[2..].find("*/").ok_or_else(unclosed)? + 4)
            }
            '\\' => splice(rest),
            _ => (first.is_whitespace() || first == '\u{feff}').then(|| first.len_utf8()),
        };
        if let Some(length) = blank {
            (at, is_spaced, starts_line) = (at + length, true, starts_line || first == '\n' || first == '\r');
            continue;
        }
        let mark = || LONG_MARKS.iter().find(|mark| rest.starts_with(**mark)).map_or(first.len_utf8(), |m| m.len());
        let (class, length, taken) = match first {
            '0'..='9' => (Class::Number, number(rest), 0),
            'a'..='z' | 'A'..='Z' | '_' => (Class::Name, word(rest), 0),
            '"' => string(rest).map_or_else(|line| (Class::Mark, 1, line), |length| (Class::Text, length, 0)),
            _ => (Class::Mark, mark(), 0),
        };
        let text = Rc::clone(known.get_or_insert_with(&rest[..length], |text| text.into()));
        tokens.push(Token { class, text, span: span(at, length), is_spaced, starts_line, is_spent: false });
        (at, is_spaced, starts_line) = (at + length.max(taken), false, false);
    }
    Ok(tokens)
}
