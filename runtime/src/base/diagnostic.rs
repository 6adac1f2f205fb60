//! Messages that point at a place in a program or a file.

use lamvee_compiler::source::{self, File, Sources, Span, printable};
use std::fmt;

/// How bad a [`Diagnostic`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// There is no result.
    Error,
    /// There is a result, but perhaps not the one that was meant.
    Warning,
}

/// A message with its place. It displays with the source line and a caret; `{:#}` adds terminal colours.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    severity: Severity,
    message: String,
    help: Option<String>,
    file: String,
    line: usize,
    column: usize,
    length: usize,
    excerpt: (String, String),
}

impl Diagnostic {
    pub(crate) fn new(found: source::Diagnostic, sources: &Sources) -> Diagnostic {
        let severity = if found.severity == source::Severity::Error { Severity::Error } else { Severity::Warning };
        let ((line, column), excerpt) = (sources.position(found.span), sources.excerpt(found.span));
        let length = sources.file(found.span).text[found.span.start as usize..found.span.end as usize].chars().count();
        let file = sources.file(found.span).name.clone();
        Diagnostic(Box::new(Details {
            severity,
            message: found.message,
            help: found.help,
            file,
            line,
            column,
            length,
            excerpt,
        }))
    }

    /// A diagnostic for a range of bytes in a data file. The span of `found` is ignored.
    pub(crate) fn in_text(
        found: source::Diagnostic,
        name: &str,
        text: &str,
        range: std::ops::Range<usize>,
    ) -> Diagnostic {
        let start = text.floor_char_boundary(range.start);
        let line_start = text[..start].rfind(['\n', '\r']).map_or(0, |at| at + 1);
        let end = text.floor_char_boundary(start + 1_000);
        let shown = &text[line_start..text[start..end].find(['\n', '\r']).map_or(end, |at| start + at)];
        let offset = |at: usize| shown.floor_char_boundary(at.max(start) - line_start) as u32;
        let sources = Sources { files: vec![File { name: name.to_owned(), text: shown.to_owned(), standard: false }] };
        let mut diagnostic = Diagnostic::new(
            source::Diagnostic { span: Span { file: 0, start: offset(start), end: offset(range.end) }, ..found },
            &sources,
        );
        let before = &text.as_bytes()[..line_start];
        diagnostic.0.line += memchr::memchr2_iter(b'\n', b'\r', before)
            .filter(|&at| before[at] == b'\n' || before.get(at + 1) != Some(&b'\n'))
            .count();
        diagnostic
    }

    /// Whether it is an error or a warning.
    pub fn severity(&self) -> Severity {
        self.0.severity
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What might mend it.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The name of the program, module or data file.
    pub fn file(&self) -> &str {
        &self.0.file
    }

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.0.line
    }

    /// The column, in characters from 1.
    pub fn column(&self) -> usize {
        self.0.column
    }

    /// How many characters it speaks of, from there on.
    pub fn length(&self) -> usize {
        self.0.length
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { severity, message, help, file, line, column, excerpt: (text, marks), .. } = &*self.0;
        let (label, colour) =
            if *severity == Severity::Error { ("error", "\x1b[1;31m") } else { ("warning", "\x1b[1;33m") };
        let [colour, bold, blue, plain] =
            if out.alternate() { [colour, "\x1b[1m", "\x1b[1;34m", "\x1b[0m"] } else { [""; 4] };
        let gutter = " ".repeat(line.to_string().len());
        writeln!(out, "{colour}{label}{plain}{bold}: {}{plain}", printable(message))?;
        writeln!(out, "{gutter}{blue}-->{plain} {}:{line}:{column}", printable(file))?;
        writeln!(out, "{gutter} {blue}|{plain}\n{blue}{line} |{plain} {text}")?;
        write!(out, "{gutter} {blue}|{plain} {colour}{marks}{plain}")?;
        help.iter().try_for_each(|help| write!(out, "\n{gutter} {blue}={plain} {bold}help{plain}: {}", printable(help)))
    }
}
