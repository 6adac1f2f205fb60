//! The grammar of declarations.

use super::ast::{Clause, Declaration, InputDeclaration, Name};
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
            let columns = if self.eat("(") { self.columns(")", Self::output_column)? } else { Vec::new() };
            into.push(Declaration::Output { name, columns });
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
        let has_records = self.eat("{");
        if !has_records && !self.eat("(") {
            return Err(self.expected("`(` or `{`"));
        }
        let columns = self.columns(if has_records { "}" } else { ")" }, Self::input_column)?;
        let mut key = Vec::new();
        if self.eat_name("key") {
            while key.is_empty() || self.eat(",") {
                key.push(self.column_name()?);
            }
        }
        let mut file = None;
        if self.eat_name("from") {
            file = Some(self.string().ok_or_else(|| self.expected("a file name in quotes"))?.0);
        }
        if *self.peek() == Token::Name("key") {
            return Err(self.expected("a declaration").help("an input has one `key`, which stands before `from`"));
        }
        Ok(Declaration::Input(InputDeclaration { name, columns, has_records, key, file }))
    }

    fn columns<T>(&mut self, close: &str, column: fn(&mut Self) -> Parsed<(Name, T)>) -> Parsed<Vec<(Name, T)>> {
        if self.sees_any(&[close]) {
            return Err(self.expected("a column, such as `src: int`"));
        }
        let (columns, mut seen) = (self.listed(close, column)?, hashbrown::HashSet::new());
        match columns.iter().find(|(name, _)| !seen.insert(name.text)) {
            Some((twice, _)) => {
                let message = format!("two columns are named `{}`", self.arena.names.resolve(&twice.text));
                Err(Diagnostic::error(twice.span, message))
            }
            None => Ok(columns),
        }
    }

    fn input_column(&mut self) -> Parsed<(Name, ColumnType)> {
        let name = self.column_name()?;
        self.need(":")?;
        Ok((name, self.column_type()?))
    }

    fn output_column(&mut self) -> Parsed<(Name, Option<ColumnType>)> {
        Ok((self.column_name()?, self.eat(":").then(|| self.column_type()).transpose()?))
    }

    /// A column is named by a file's header, so `end` and `order` will do.
    pub fn column_name(&mut self) -> Parsed<Name> {
        if let &Token::Fixed(word) = self.peek()
            && word.starts_with(char::is_alphabetic)
        {
            self.tokens[self.at].0 = Token::Name(word);
        }
        self.name()
    }

    fn column_type(&mut self) -> Parsed<ColumnType> {
        let written = self.name()?;
        let name = self.arena.names.resolve(&written.text);
        let Some(scalar) = Scalar::ALL.into_iter().find(|scalar| scalar.name() == name) else {
            let help = "a column is `int`, `float`, `string`, `bool`, `date` or `timestamp`, with `?` after it if it may be empty";
            return Err(Diagnostic::error(written.span, format!("unknown type `{name}`")).help(help));
        };
        Ok(ColumnType { scalar, is_optional: self.eat("?") })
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
