//! The grammar of patterns.

use super::ast::{Pattern, PatternId};
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use crate::constant::ConstId;
use crate::source::Span;

impl Parser<'_> {
    pub fn pattern(&mut self) -> Parsed<PatternId> {
        self.nested(|parser| {
            let start = parser.span();
            let head = match parser.literal(true)? {
                Some(literal) => parser.add_pattern(Pattern::Literal(literal), start),
                None => parser.atomic_pattern()?,
            };
            if !parser.eat("::") {
                return Ok(head);
            }
            let tail = parser.pattern()?;
            Ok(parser.cons_pattern(head, tail, start))
        })
    }

    pub fn atomic_pattern(&mut self) -> Parsed<PatternId> {
        let start = self.span();
        let pattern = if let Some(literal) = self.literal(false)? {
            Pattern::Literal(literal)
        } else if self.eat("(") {
            let items = self.listed(")", Self::pattern)?.into_iter().rev();
            let nested = items.reduce(|rest, item| self.add_pattern(Pattern::Pair(item, rest), start));
            return nested.ok_or_else(|| self.expected("a pattern"));
        } else if self.eat("[") {
            let items = self.listed("]", Self::pattern)?;
            let tag = self.add_pattern(Pattern::Literal(ConstId::NIL), start);
            let anything = self.add_pattern(Pattern::Wildcard, start);
            let nil = self.add_pattern(Pattern::Pair(tag, anything), start);
            return Ok(items.into_iter().rfold(nil, |tail, head| self.cons_pattern(head, tail, start)));
        } else if self.eat("{") {
            if self.sees_any(&["}"]) {
                return Err(self.expected("a field's name").help("no pattern can tell that a growing set is empty"));
            }
            Pattern::Record(self.listed("}", |parser| {
                let field =
                    if *parser.ahead(1) == Token::Fixed("=") { parser.column_name()? } else { parser.name()? };
                let pattern = match parser.eat("=") {
                    true => parser.pattern()?,
                    false => parser.add_pattern(Pattern::Name(field.text), field.span),
                };
                Ok((field, pattern))
            })?)
        } else {
            match self.peek() {
                Token::Name("_") => self.name().map(|_| Pattern::Wildcard)?,
                Token::Name(_) => Pattern::Name(self.name()?.text),
                _ => return Err(self.expected("a pattern")),
            }
        };
        Ok(self.add_pattern(pattern, start))
    }

    fn cons_pattern(&mut self, head: PatternId, tail: PatternId, start: Span) -> PatternId {
        let tag = self.add_pattern(Pattern::Literal(ConstId::CONS), start);
        let cell = self.add_pattern(Pattern::Pair(head, tail), start);
        self.add_pattern(Pattern::Pair(tag, cell), start)
    }

    fn add_pattern(&mut self, pattern: Pattern, start: Span) -> PatternId {
        let span = self.since(start);
        self.arena.patterns.push((pattern, span));
        PatternId::new(self.arena.patterns.len() - 1)
    }
}
