//! Splits source text into tokens. Unicode spellings become their ASCII twins here.

use crate::source::{Diagnostic, Span, printable};

pub const KEYWORDS: &[&str] = &[
    "def", "output", "input", "import", "order", "fun", "let", "rec", "in", "if", "then", "else", "for", "bind",
    "freeze", "case", "of", "end", "bot", "top", "botv", "true", "false",
];

/// Longer marks come before their prefixes.
const MARKS: &[&str] = &[
    "\\/", "->", "::", "++", "==", "!=", "<=", ">=", "&&", "||", "-", "+", "*", "/", "%", "<", ">", "=", "(", ")", "{",
    "}", "[", "]", ",", "|", ".", ":", "?",
];

const ALIASES: &[(&str, &str)] =
    &[("⊥v", "botv"), ("⊥", "bot"), ("⊤", "top"), ("λ", "fun"), ("→", "->"), ("∨", "\\/"), ("⋁", "for"), ("∈", "in")];

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    /// A keyword or punctuation.
    Fixed(&'static str),
    Name(&'a str),
    /// Without its quote.
    Symbol(&'a str),
    /// Unsigned, so that the parser can read the least int after its `-`.
    Int(u64),
    Float(f64),
    Str(String),
    Invalid(Box<Diagnostic>),
    End,
}

pub fn tokenize(file: u32, text: &str) -> Vec<(Token<'_>, Span)> {
    let mut lexer = Lexer { file, text, start: 0, at: 0 };
    let mut tokens: Vec<(Token<'_>, Span)> = Vec::new();
    loop {
        lexer.skip_blanks();
        let Some(first) = lexer.rest().chars().next() else { break };
        lexer.start = lexer.at;
        let token = lexer.token(first).unwrap_or_else(|error| Token::Invalid(Box::new(error)));
        tokens.push((token, lexer.span()));
    }
    let end = tokens.last().map_or(0, |(_, span)| span.end);
    tokens.push((Token::End, Span { file, start: end, end }));
    tokens
}

struct Lexer<'a> {
    file: u32,
    text: &'a str,
    start: usize,
    at: usize,
}

fn in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn span(&self) -> Span {
        Span { file: self.file, start: self.start as u32, end: self.at as u32 }
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn skip_blanks(&mut self) {
        loop {
            self.take_while(|c| c.is_whitespace() || c == '\u{feff}');
            if !self.eat("--") {
                return;
            }
            self.take_while(|c| c != '\n' && c != '\r');
        }
    }

    fn token(&mut self, first: char) -> Result<Token<'a>, Diagnostic> {
        if !first.is_ascii()
            && let Some((_, plain)) = ALIASES.iter().find(|(alias, _)| self.eat(alias))
        {
            return Ok(Token::Fixed(plain));
        }
        if first.is_ascii_digit() {
            return self.number();
        }
        if in_name(first) {
            let name = self.take_while(in_name);
            return Ok(KEYWORDS
                .iter()
                .find(|&&word| word == name)
                .map_or(Token::Name(name), |word| Token::Fixed(word)));
        }
        if let Some(mark) = MARKS.iter().find(|mark| self.eat(mark)) {
            return Ok(Token::Fixed(mark));
        }
        self.at += first.len_utf8();
        match first {
            '"' => self.string(),
            '\'' => match self.take_while(in_name) {
                name if !name.is_empty() && !self.eat("'") => Ok(Token::Symbol(name)),
                _ => Err(Diagnostic::error(self.span(), "this is neither a symbol nor a string")
                    .help("a symbol is written `'name`, and a string `\"text\"`")),
            },
            _ => {
                let message = format!("unexpected character `{}`", printable(&first.to_string()));
                let error = Diagnostic::error(self.span(), message);
                Err(match first {
                    '#' => error.help("a comment starts with `--`"),
                    '!' => error.help("write `not x`, or `not (member x (freeze s))` for absence from a set"),
                    ';' => error.help("declarations need nothing between them"),
                    '“' | '”' => error.help("strings take straight quotes: `\"text\"`"),
                    _ => error,
                })
            }
        }
    }

    /// Takes one of the `leads` and the digits after it, if there are any.
    fn digits_after(&mut self, leads: &[&str]) -> bool {
        let digit_follows = |lead: &&&str| {
            self.rest().strip_prefix(**lead).is_some_and(|s| s.starts_with(|c: char| c.is_ascii_digit()))
        };
        let Some(lead) = leads.iter().find(digit_follows) else { return false };
        self.at += lead.len();
        self.take_while(|c| c.is_ascii_digit());
        true
    }

    fn number(&mut self) -> Result<Token<'a>, Diagnostic> {
        self.digits_after(&[""]);
        let is_float = self.digits_after(&["."]) | self.digits_after(&["e", "e-", "e+", "E", "E-", "E+"]);
        let digits = &self.text[self.start..self.at];
        if !self.take_while(in_name).is_empty() {
            return Err(Diagnostic::error(self.span(), "a number is digits alone, and a name cannot start with one"));
        }
        if is_float {
            let value = digits.parse().ok().filter(|value: &f64| value.is_finite());
            return value.map(Token::Float).ok_or_else(|| Diagnostic::error(self.span(), "this float is too large"));
        }
        Ok(Token::Int(digits.parse().unwrap_or(u64::MAX)))
    }

    fn string(&mut self) -> Result<Token<'a>, Diagnostic> {
        let (mut text, mut fault) = (String::new(), None);
        loop {
            text.push_str(self.take_while(|c| c != '"' && c != '\\'));
            let escape_start = self.at as u32;
            if self.eat("\"") {
                return fault.map_or(Ok(Token::Str(text)), Err);
            }
            if !self.eat("\\") {
                return Err(Diagnostic::error(self.span(), "this string has no closing quote"));
            }
            match self.escape() {
                Some(c) => text.push(c),
                None => {
                    let error = Diagnostic::error(Span { start: escape_start, ..self.span() }, "unknown escape");
                    fault.get_or_insert(error.help(r#"strings know \n \t \r \" \\ and \u{...}"#));
                }
            }
        }
    }

    fn escape(&mut self) -> Option<char> {
        if self.eat("u{") {
            let code = u32::from_str_radix(self.take_while(|c| c.is_ascii_hexdigit()), 16).ok()?;
            return char::from_u32(code).filter(|_| self.eat("}"));
        }
        let known = [("n", '\n'), ("t", '\t'), ("r", '\r'), ("\"", '"'), ("\\", '\\')];
        known.into_iter().find(|(letter, _)| self.eat(letter)).map(|(_, c)| c)
    }
}
