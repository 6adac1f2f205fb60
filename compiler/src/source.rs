//! Source files, places in them, and the messages that point at those places.

use std::fmt::Write;
use unicode_width::UnicodeWidthStr;

/// A range of bytes in one of the [`Sources`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// From the start of `self` to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end.max(self.end), ..self }
    }
}

#[derive(Clone, Debug)]
pub struct File {
    pub name: String,
    pub text: String,
    /// Whether this is a standard module.
    pub standard: bool,
}

/// The name of the file that holds an expression.
pub const EXPRESSION: &str = "<expression>";

/// The main file, at position 0, and the modules that it imports.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    pub files: Vec<File>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Diagnostic {
    pub severity: Severity,
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        Diagnostic { severity: Severity::Error, span, message: message.into(), help: None }
    }

    pub fn warning(span: Span, message: impl Into<String>) -> Self {
        Diagnostic { severity: Severity::Warning, ..Self::error(span, message) }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Diagnostic { help: Some(help.into()), ..self }
    }

    /// Adds "did you mean", if one of the candidates is close to `name`.
    pub fn suggest<'a>(self, name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        match crate::util::closest(name, candidates) {
            Some(other) => self.help(format!("did you mean `{other}`?")),
            None => self,
        }
    }
}

/// How many characters of a long line are shown on each side of the caret's start.
const CONTEXT: usize = 80;

impl Sources {
    pub fn file(&self, span: Span) -> &File {
        &self.files[span.file as usize]
    }

    /// The line and column of the span's start, both from 1.
    pub fn position(&self, span: Span) -> (usize, usize) {
        let before = &self.file(span).text[..span.start as usize];
        let column = before.chars().rev().take_while(|&c| c != '\n').count();
        (before.bytes().filter(|&byte| byte == b'\n').count() + 1, column + 1)
    }

    /// The span's line, and the marks that go under it.
    pub fn excerpt(&self, span: Span) -> (String, String) {
        let (before, rest) = self.file(span).text.split_at(span.start as usize);
        let before = before.rsplit('\n').next().unwrap_or("");
        let rest = rest.lines().next().unwrap_or("");
        let skipped = before.char_indices().rev().nth(CONTEXT).map_or(0, |(at, _)| at);
        let kept = rest.char_indices().nth(CONTEXT).map_or(rest.len(), |(at, _)| at);
        let lead = format!("{}{}", if skipped > 0 { "..." } else { "" }, printable(&before[skipped..]));
        let marked = printable(&rest[..kept.min((span.end - span.start) as usize)]);
        let line = format!("{lead}{}{}", printable(&rest[..kept]), if kept < rest.len() { "..." } else { "" });
        (line, " ".repeat(lead.width()) + &"^".repeat(marked.width().max(1)))
    }
}

/// Text with nothing in it that a terminal would act on.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\t' => safe.push_str("    "),
            _ if c.is_control() => drop(write!(safe, "{}", c.escape_unicode())),
            _ => safe.push(c),
        }
    }
    safe
}
