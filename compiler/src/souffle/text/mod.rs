//! Source files to tokens, through a built-in C preprocessor.

mod condition;
mod directives;
mod macros;
mod token;

pub use directives::Files;
pub use token::{Class, Token};

use super::{Checked, Settings, spanning};
use crate::source::{Diagnostic, File, Sources, Span};
use std::path::Path;

/// How deep parentheses, operators, components and the arguments of macros may nest.
pub const MAX_NESTING: usize = 1_000;

const KEYWORDS: [&str; 15] = [
    "decl",
    "functor",
    "input",
    "output",
    "printsize",
    "limitsize",
    "type",
    "comp",
    "init",
    "number_type",
    "symbol_type",
    "override",
    "pragma",
    "plan",
    "lattice",
];

/// A file and all that it includes as one text, without macros or comments. Lines stay apart as they were.
pub fn expand(main: File, path: &Path, settings: &Settings) -> Result<String, (Diagnostic, Sources)> {
    let (mut sources, mut imported) = (Sources { files: vec![main] }, Default::default());
    let tokens = match directives::run(0, path, Files { sources: &mut sources, imported: &mut imported, settings }) {
        Ok(tokens) => tokens,
        Err(error) => return Err((error, sources)),
    };
    let (mut text, mut last) = (String::new(), Span::default());
    for token in tokens.iter().filter(|token| token.class != Class::End) {
        let between = sources.file(token.span).text.get(last.end as usize..token.span.start as usize);
        if token.is_spaced {
            let is_apart = last.file != token.span.file || between.is_some_and(|gap| gap.contains('\n'));
            text.push(if is_apart { '\n' } else { ' ' });
        }
        text.push_str(&token.text);
        last = token.span;
    }
    Ok(text + "\n")
}

/// The tokens of a file and of all that it includes. The last is [`Class::End`].
pub fn preprocess(file: u32, path: &Path, files: Files<'_>) -> Checked<Vec<Token>> {
    let mut pieces = directives::run(file, path, files)?.into_iter().peekable();
    // C reads `?x` and `.decl` as two tokens each.
    let mut tokens: Vec<Token> = Vec::new();
    while let Some(mut token) = pieces.next() {
        let is_wordy = |token: &Token| token.class == Class::Name || token.is("?");
        if is_wordy(&token) {
            let mut rest = String::new();
            let continues = |next: &Token| !next.is_spaced && (is_wordy(next) || next.class == Class::Number);
            while let Some(next) = pieces.next_if(continues) {
                rest.push_str(&next.text);
                token.span = spanning(token.span, next.span);
            }
            token.class = Class::Name;
            if !rest.is_empty() {
                token.text = format!("{}{rest}", token.text).into();
            }
        }
        let ends_word = pieces.peek().is_none_or(|next| next.is_spaced);
        if token.class == Class::Name
            && !token.is_spaced
            && ends_word
            && KEYWORDS.contains(&&*token.text)
            && let Some(dot) = tokens.pop_if(|last| last.is("."))
        {
            token = Token { class: Class::Keyword, span: spanning(dot.span, token.span), ..token };
        }
        tokens.push(token);
    }
    Ok(tokens)
}
