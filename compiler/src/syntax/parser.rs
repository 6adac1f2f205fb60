//! The state of the recursive-descent parser, and its recovery from errors.

use super::ast::{Arena, Declaration, ExprId, Name};
use super::lexer::{KEYWORDS, Token, tokenize};
use crate::constant::{ConstId, Constant};
use crate::source::{Diagnostic, Span};
use crate::util::deeper;

/// How deep expressions and patterns may nest.
pub const MAX_NESTING: usize = 5_000;
const MAX_ERRORS: usize = 20;
pub(super) const DECLARATIONS: &[&str] = &["def", "output", "input", "import", "order"];

pub(super) type Parsed<T> = Result<T, Diagnostic>;

pub(super) struct Parser<'a> {
    pub text: &'a str,
    pub tokens: Vec<(Token<'a>, Span)>,
    pub at: usize,
    pub arena: &'a mut Arena,
    pub depth: usize,
}

/// Parses a file. After an error it goes on at the next declaration.
pub fn parse(file: u32, text: &str, arena: &mut Arena, errors: &mut Vec<Diagnostic>) -> Vec<Declaration> {
    let mut parser = Parser { text, tokens: tokenize(file, text), at: 0, arena, depth: 0 };
    let mut declarations = Vec::new();
    while *parser.peek() != Token::End && errors.len() < MAX_ERRORS {
        let start = parser.at;
        let Err(error) = parser.declaration(&mut declarations) else { continue };
        (parser.at, parser.depth) = (start + 1, 0);
        // An editor still wants to know the name.
        if matches!(parser.tokens[start].0, Token::Fixed("def" | "output" | "input"))
            && let Ok(name) = parser.name()
        {
            declarations.push(Declaration::Broken(name));
        }
        while *parser.peek() != Token::End && !parser.sees_any(DECLARATIONS) {
            parser.at += 1;
        }
        errors.push(super::datalog::recognize(parser.text, &parser.tokens[start..parser.at]).unwrap_or(error));
    }
    declarations
}

/// Parses a text that is one expression.
pub fn parse_expression(file: u32, text: &str, arena: &mut Arena) -> Result<ExprId, Diagnostic> {
    let mut parser = Parser { text, tokens: tokenize(file, text), at: 0, arena, depth: 0 };
    let parsed = parser.expression().and_then(|expr| match parser.peek() {
        Token::End => Ok(expr),
        _ => Err(parser.expected("an operator or the end of the expression")),
    });
    parsed.map_err(|error| super::datalog::recognize(text, &parser.tokens).unwrap_or(error))
}

impl<'a> Parser<'a> {
    pub fn peek(&self) -> &Token<'a> {
        self.ahead(0)
    }

    pub fn ahead(&self, distance: usize) -> &Token<'a> {
        self.tokens.get(self.at + distance).map_or(&Token::End, |(token, _)| token)
    }

    pub fn span(&self) -> Span {
        self.tokens[self.at].1
    }

    /// From `start` to the last token taken.
    pub fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at.saturating_sub(1)].1)
    }

    pub fn sees_any(&self, words: &[&str]) -> bool {
        matches!(self.peek(), Token::Fixed(word) if words.contains(word))
    }

    pub fn eat(&mut self, word: &str) -> bool {
        let found = self.sees_any(&[word]);
        self.at += usize::from(found);
        found
    }

    pub fn need(&mut self, word: &str) -> Parsed<()> {
        if self.eat(word) { Ok(()) } else { Err(self.expected(&format!("`{word}`"))) }
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        let span = self.span();
        let found = match self.peek() {
            Token::Invalid(error) => return (**error).clone(),
            Token::End => "the end of the text".to_owned(),
            Token::Str(_) => "a string".to_owned(),
            Token::Fixed(word) if KEYWORDS.contains(word) => format!("the keyword `{word}`"),
            _ => format!("`{:.40}`", &self.text[span.start as usize..span.end as usize]),
        };
        Diagnostic::error(span, format!("expected {what}, found {found}"))
    }

    /// Counts one more level of nesting. [`Self::nested`] restores the count.
    pub fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            let message = format!("this is nested too deeply: the limit is {MAX_NESTING} levels");
            return Err(Diagnostic::error(self.span(), message).help("move inner parts to definitions of their own"));
        }
        Ok(())
    }

    pub fn nested<T>(&mut self, inner: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        let result = self.descend().and_then(|()| deeper(|| inner(self)));
        self.depth = depth;
        result
    }

    /// Items between commas, up to and including `close`.
    pub fn listed<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.eat(",") && !self.sees_any(&[close]) {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    pub fn name(&mut self) -> Parsed<Name> {
        let &Token::Name(text) = self.peek() else { return Err(self.expected("a name")) };
        let name = Name { text: self.arena.names.get_or_intern(text), span: self.span() };
        self.at += 1;
        Ok(name)
    }

    /// Takes a literal, if one is next. With `signed`, a number may have a `-`.
    pub fn literal(&mut self, signed: bool) -> Parsed<Option<ConstId>> {
        let negative = signed && self.sees_any(&["-"]);
        let mut length = 1 + usize::from(negative);
        let constant = match self.ahead(length - 1) {
            &Token::Int(n) => {
                let value = i64::try_from(if negative { -i128::from(n) } else { i128::from(n) });
                let span = self.tokens[self.at + length - 1].1;
                Constant::Int(value.map_err(|_| Diagnostic::error(span, "this int does not fit in 64 bits"))?)
            }
            &Token::Float(x) => Constant::float(if negative { -x } else { x }),
            _ if negative => return Ok(None),
            Token::Str(text) => Constant::Str(text.as_str().into()),
            Token::Symbol(name) => Constant::Symbol(format!("'{name}").into()),
            &Token::Fixed(word @ ("true" | "false")) => Constant::Symbol(word.into()),
            Token::Fixed("(") if *self.ahead(1) == Token::Fixed(")") => {
                length = 2;
                Constant::Symbol("()".into())
            }
            _ => return Ok(None),
        };
        self.at += length;
        Ok(Some(self.arena.constants.intern(constant)))
    }
}
