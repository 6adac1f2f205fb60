//! Tokens to a tree.

pub mod ast;
mod clause;
mod declaration;
mod term;

use super::text::{Class, MAX_NESTING, Token};
use super::{Checked, spanning};
use crate::source::{Diagnostic, Span};
use crate::util::deeper;
use ast::{Name, Parsed};

struct Parser {
    tokens: Vec<Token>,
    /// For each opening bracket, the position of its partner, or of the end.
    partners: Vec<usize>,
    at: usize,
    depth: usize,
    parsed: Parsed,
}

pub fn parse(tokens: Vec<Token>) -> Checked<Parsed> {
    let tokens = without_annotations(tokens);
    let mut parser = Parser { partners: partners(&tokens), tokens, at: 0, depth: 0, parsed: Parsed::default() };
    parser.parsed.components.push(ast::Component::default());
    while parser.peek().class != Class::End {
        parser.item(ast::WHOLE_PROGRAM)?;
    }
    Ok(parser.parsed)
}

fn partners(tokens: &[Token]) -> Vec<usize> {
    let (mut partners, mut open) = (vec![tokens.len() - 1; tokens.len()], Vec::new());
    for (at, token) in tokens.iter().enumerate() {
        match &*token.text {
            "(" | "[" | "{" => open.push(at),
            ")" | "]" | "}" => open.pop().into_iter().for_each(|start| partners[start] = at),
            _ => {}
        }
    }
    partners
}

/// `@[..]` and `@![..]` are for other tools.
fn without_annotations(mut tokens: Vec<Token>) -> Vec<Token> {
    let (partners, mut is_kept) = (partners(&tokens), vec![true; tokens.len()]);
    for at in (0..tokens.len()).filter(|&at| tokens[at].is("@")) {
        let open = at + 1 + usize::from(tokens[at + 1].is("!"));
        if is_kept[at] && tokens[open].is("[") && tokens[partners[open]].is("]") {
            is_kept[at..=partners[open]].fill(false);
        }
    }
    let mut is_kept = is_kept.into_iter();
    tokens.retain(|_| is_kept.next() == Some(true));
    tokens
}

fn refusal(span: Span, what: &str) -> Diagnostic {
    Diagnostic::error(span, format!("Lamvee does not support {what}"))
}

impl Parser {
    fn token(&self, at: usize) -> &Token {
        &self.tokens[at.min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> &Token {
        self.token(self.at)
    }

    fn next(&mut self) -> Token {
        self.at += 1;
        self.token(self.at - 1).clone()
    }

    fn eat(&mut self, text: &str) -> bool {
        let is_there = self.peek().is(text);
        self.at += usize::from(is_there);
        is_there
    }

    fn expect(&mut self, text: &str) -> Checked<()> {
        if self.eat(text) { Ok(()) } else { Err(self.peek().unexpected(&format!("`{text}`"))) }
    }

    fn take(&mut self, class: Class, wanted: &str) -> Checked<Token> {
        if self.peek().class == class { Ok(self.next()) } else { Err(self.peek().unexpected(wanted)) }
    }

    /// From `start` to the last token that was taken.
    fn since(&self, start: Span) -> Span {
        spanning(start, self.token(self.at - 1).span)
    }

    fn name(&mut self) -> Checked<Name> {
        self.take(Class::Name, "a name").map(|token| Name { text: token.text, span: token.span })
    }

    /// The position after the name with dots that starts here.
    fn end_of_qualified_name(&self) -> usize {
        let mut end = self.at + 1;
        while self.token(end).is(".") && self.token(end + 1).class == Class::Name {
            end += 2;
        }
        end
    }

    fn qualified_name(&mut self) -> Checked<Name> {
        let (start, end, first) = (self.at, self.end_of_qualified_name(), self.name()?);
        if end == self.at {
            return Ok(first);
        }
        self.at = end;
        let text: String = self.tokens[start..end].iter().map(|token| &*token.text).collect();
        Ok(Name { text: text.into(), span: self.since(first.span) })
    }

    /// One item or more.
    fn separated<T>(&mut self, separator: &str, mut item: impl FnMut(&mut Self) -> Checked<T>) -> Checked<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn enclosed<T>(&mut self, [open, close]: [&str; 2], item: impl FnMut(&mut Self) -> Checked<T>) -> Checked<Vec<T>> {
        self.expect(open)?;
        let items = if self.peek().is(close) { Vec::new() } else { self.separated(",", item)? };
        if self.eat(close) { Ok(items) } else { Err(self.peek().unexpected(&format!("`,` or `{close}`"))) }
    }

    fn descend(&mut self) -> Checked<()> {
        self.depth += 1;
        match self.depth > MAX_NESTING {
            true => Err(Diagnostic::error(self.peek().span, format!("a program may nest {MAX_NESTING} deep"))),
            false => Ok(()),
        }
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        let outer = self.depth;
        self.descend()?;
        let result = deeper(|| read(self));
        self.depth = outer;
        result
    }
}
