//! The grammar of declarations.

use super::ast::{Clause, Declaration, Name};
use super::lexer::Token;
use super::parser::{DECLARATIONS, Parsed, Parser};
use crate::input::{ColumnType, Scalar};
use crate::source::{Diagnostic, Span};

impl Parser<'_> {
    pub fn declaration(&mut self, into: &mut Vec<Declaration>) -> Parsed<()> {
        if self.eat("def") {
            into.push(Declaration::Def { name: self.name()?, clause: self.clause("=")? });
        } else if self.eat("output") {
            let name = self.name()?;
            into.push(Declaration::Output(name));
            if self.eat("=") {
                into.push(Declaration::Def { name, clause: Clause { params: vec![], body: self.expression()? } });
            }
        } else if self.eat("input") {
            into.push(self.input()?);
        } else if self.eat("import") {
            let path = self.string();
            if path.is_some() && !self.eat_name("as") {
                return Err(self.expected("`as` and a name for the module"));
            }
            into.push(Declaration::Import { name: self.name()?, path });
        } else if self.eat("order") {
            into.push(self.order()?);
        }
        match self.peek() {
            Token::End => Ok(()),
            _ if self.sees_any(DECLARATIONS) => Ok(()),
            next => {
                let error = self.expected("`def`, `output`, `input`, `import` or `order`");
                Err(match next {
                    Token::Name(name) => error.suggest(name, DECLARATIONS.iter().copied()),
                    Token::Fixed("=") => error.help("a definition starts with `def`, and equality is `==`"),
                    Token::Fixed("/") => error.help("a comment starts with `--`"),
                    _ => error,
                })
            }
        }
    }

    fn input(&mut self) -> Parsed<Declaration> {
        let name = self.name()?;
        self.need("(")?;
        if self.sees_any(&[")"]) {
            return Err(self.expected("a column, such as `src: int`"));
        }
        let columns = self.listed(")", Self::column)?;
        let mut file = None;
        if self.eat_name("from") {
            file = Some(self.string().ok_or_else(|| self.expected("a file name in quotes"))?.0);
        }
        Ok(Declaration::Input { name, columns, file })
    }

    fn column(&mut self) -> Parsed<(Name, ColumnType)> {
        // A column's name only ever meets a file's header, so `end` and `order` will do.
        if let &Token::Fixed(word) = self.peek()
            && word.starts_with(char::is_alphabetic)
        {
            self.tokens[self.at].0 = Token::Name(word);
        }
        let name = self.name()?;
        self.need(":")?;
        let written = self.name()?;
        let scalar = match self.arena.names.resolve(&written.text) {
            "int" => Scalar::Int,
            "float" => Scalar::Float,
            "string" => Scalar::String,
            other => {
                let error = Diagnostic::error(written.span, format!("unknown type `{other}`"));
                return Err(error.help("a column is `int`, `float` or `string`, with `?` after it if it may be empty"));
            }
        };
        Ok((name, ColumnType { scalar, is_optional: self.eat("?") }))
    }

    fn order(&mut self) -> Parsed<Declaration> {
        let mut chain = Vec::new();
        while chain.is_empty() || self.eat("<") {
            let &Token::Symbol(name) = self.peek() else { return Err(self.expected("a symbol, such as `'low`")) };
            chain.push((self.arena.constants.symbol(name), self.span()));
            self.at += 1;
        }
        if chain.len() < 2 { Err(self.expected("`<`")) } else { Ok(Declaration::Order(chain)) }
    }

    fn eat_name(&mut self, word: &str) -> bool {
        let found = *self.peek() == Token::Name(word);
        self.at += usize::from(found);
        found
    }

    fn string(&mut self) -> Option<(String, Span)> {
        let Token::Str(text) = self.peek() else { return None };
        let found = (text.clone(), self.span());
        self.at += 1;
        Some(found)
    }
}
