//! The grammar of expressions.

use super::ast::{Clause, Expr, ExprId, PatternId, Qualifier};
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use crate::constant::ConstId;
use crate::primitive::Primitive;
use crate::source::Span;

/// Binary operators, loosest first.
const LEVELS: &[&[&str]] =
    &[&["\\/"], &["||"], &["&&"], &["==", "!=", "<", "<=", ">", ">="], &["::", "++"], &["+", "-"], &["*", "/", "%"]];

impl Parser<'_> {
    pub fn expression(&mut self) -> Parsed<ExprId> {
        self.operators(0)
    }

    /// Parameters, the `arrow`, and a body.
    pub fn clause(&mut self, arrow: &str) -> Parsed<Clause> {
        self.nested(|parser| {
            let mut params = Vec::new();
            while !parser.eat(arrow) {
                if !parser.sees_atom() {
                    return Err(parser.expected(&format!("a parameter or `{arrow}`")));
                }
                parser.descend()?;
                params.push(parser.atomic_pattern()?);
            }
            Ok(Clause { params, body: parser.expression()? })
        })
    }

    fn add(&mut self, expr: Expr, start: Span) -> ExprId {
        let span = self.since(start);
        self.arena.exprs.push((expr, span));
        ExprId::new(self.arena.exprs.len() - 1)
    }

    /// An expression whose operators are at `loosest` or tighter.
    fn operators(&mut self, loosest: usize) -> Parsed<ExprId> {
        self.nested(|parser| {
            let start = parser.span();
            let mut left = parser.operand()?;
            while let Some(level) = (loosest..LEVELS.len()).find(|&level| parser.sees_any(LEVELS[level])) {
                let expr = parser.operator(left, level)?;
                left = parser.add(expr, start);
            }
            Ok(left)
        })
    }

    fn operator(&mut self, left: ExprId, level: usize) -> Parsed<Expr> {
        let &Token::Fixed(mark) = self.peek() else { return Err(self.expected("an operator")) };
        if mark == "\\/" {
            let mut sides = vec![left];
            while self.eat(mark) {
                sides.push(self.operators(level + 1)?);
            }
            return Ok(Expr::Lub(sides));
        }
        self.descend()?;
        self.at += 1;
        let to_the_right = matches!(mark, "::" | "++");
        self.depth -= usize::from(to_the_right);
        let right = self.operators(level + usize::from(!to_the_right))?;
        Ok(match Primitive::operator(mark) {
            Some(primitive) => Expr::Operator(primitive, vec![left, right]),
            None if mark == "&&" => Expr::And(left, right),
            None if mark == "||" => Expr::Or(left, right),
            None => Expr::Cons(left, right),
        })
    }

    fn operand(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let expr = if self.eat("fun") {
            if self.sees_any(&["->"]) {
                return Err(self.expected("a parameter"));
            }
            Expr::Fun(self.clause("->")?)
        } else if self.eat("let") {
            self.binding()?
        } else if self.eat("if") {
            let condition = self.expression()?;
            self.need("then")?;
            let then = self.expression()?;
            Expr::If { condition, then, otherwise: self.eat("else").then(|| self.expression()).transpose()? }
        } else if self.eat("for") {
            Expr::For(self.qualifiers("->")?, self.expression()?)
        } else if self.eat("bind") {
            let (pattern, value) = self.equation()?;
            self.need("in")?;
            Expr::Bind { pattern, value, body: self.expression()? }
        } else if self.eat("freeze") {
            let frozen = self.atom()?;
            if self.sees_atom() {
                return Err(self.expected("an operator").help("`freeze` takes one atom: write `freeze (f x)`"));
            }
            Expr::Freeze(frozen)
        } else if self.sees_any(&["-"]) {
            match self.literal(true)? {
                Some(number) => Expr::Literal(number),
                None => {
                    self.at += 1;
                    Expr::Operator(Primitive::Negate, vec![self.operators(LEVELS.len())?])
                }
            }
        } else {
            let (depth, mut function) = (self.depth, self.atom()?);
            while self.sees_atom() {
                self.descend()?;
                let argument = self.atom()?;
                function = self.add(Expr::Apply(function, argument), start);
            }
            if self.sees_any(&["freeze", "fun"]) {
                return Err(self.expected("an operator").help("as an argument, this needs parentheses"));
            }
            self.depth = depth;
            return Ok(function);
        };
        Ok(self.add(expr, start))
    }

    fn equation(&mut self) -> Parsed<(PatternId, ExprId)> {
        let pattern = self.pattern()?;
        self.need("=")?;
        Ok((pattern, self.expression()?))
    }

    /// What follows `let`.
    fn binding(&mut self) -> Parsed<Expr> {
        if self.eat("rec") {
            let name = self.name()?;
            if self.sees_any(&["="]) && *self.ahead(1) != Token::Fixed("fun") {
                return Err(self.expected("a parameter").help("`let rec` defines a function; use `def` for a value"));
            }
            let mut function = self.clause("=")?;
            if let (true, Expr::Fun(inner)) = (function.params.is_empty(), &self.arena.exprs[function.body].0) {
                function = inner.clone();
            }
            self.need("in")?;
            return Ok(Expr::LetRec { name, function, body: self.expression()? });
        }
        let (pattern, value) = self.local_definition()?;
        self.need("in")?;
        Ok(Expr::Let { pattern, value, body: self.expression()? })
    }

    /// `pattern = value`, or `name params = body`.
    fn local_definition(&mut self) -> Parsed<(PatternId, ExprId)> {
        let start = self.span();
        if !matches!(self.peek(), Token::Name(_)) || matches!(self.ahead(1), Token::Fixed("=" | "::")) {
            return self.equation();
        }
        let name = self.atomic_pattern()?;
        let function = self.clause("=")?;
        Ok((name, self.add(Expr::Fun(function), start)))
    }

    /// Qualifiers, up to and including `close`.
    fn qualifiers(&mut self, close: &str) -> Parsed<Vec<Qualifier>> {
        if self.sees_any(&[close]) {
            return Err(self.expected("a generator, such as `x in s`"));
        }
        let depth = self.depth;
        let qualifiers = self.listed(close, |parser| parser.descend().and_then(|()| parser.qualifier()));
        self.depth = depth;
        qualifiers
    }

    fn qualifier(&mut self) -> Parsed<Qualifier> {
        let (start, at) = (self.span(), self.at);
        if *self.ahead(1) != Token::Fixed("rec") && self.eat("let") {
            let (pattern, value) = self.local_definition()?;
            if !self.eat("in") {
                return Ok(Qualifier::Let(pattern, value));
            }
            let body = self.expression()?;
            return Ok(Qualifier::Guard(self.add(Expr::Let { pattern, value, body }, start)));
        }
        if let Ok(pattern) = self.pattern()
            && self.eat("in")
        {
            return Ok(Qualifier::Generator(pattern, self.expression()?));
        }
        self.at = at;
        let guard = self.expression()?;
        match self.peek() {
            Token::Fixed("=") => Err(self.expected("`,`").help("compare with `==`, or bind with `let x = ...`")),
            Token::Fixed("in") => Err(self.expected("`,`").help("only a pattern can stand before `in`")),
            _ => Ok(Qualifier::Guard(guard)),
        }
    }

    fn sees_atom(&self) -> bool {
        !matches!(self.peek(), Token::Fixed(_) | Token::End)
            || self.sees_any(&["(", "[", "{", "case", "bot", "top", "botv", "true", "false"])
    }

    fn atom(&mut self) -> Parsed<ExprId> {
        let (start, depth) = (self.span(), self.depth);
        let mut atom = self.primary()?;
        while self.eat(".") {
            self.descend()?;
            // A dot at the end of a line is a slip, and the next declaration no field.
            let field = if self.span().start == self.since(start).end { self.column_name()? } else { self.name()? };
            atom = self.add(Expr::Field(atom, field), start);
        }
        self.depth = depth;
        Ok(atom)
    }

    fn primary(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let expr = if let Some(literal) = self.literal(false)? {
            Expr::Literal(literal)
        } else if self.eat("bot") {
            Expr::Bot
        } else if self.eat("top") {
            Expr::Top
        } else if self.eat("botv") {
            Expr::Literal(ConstId::BOTV)
        } else if self.eat("(") {
            match self.listed(")", Self::expression)? {
                items if items.len() == 1 => return Ok(items[0]),
                items => Expr::Tuple(items),
            }
        } else if self.eat("[") {
            Expr::List(self.listed("]", Self::expression)?)
        } else if self.eat("{") {
            self.braces()?
        } else if self.eat("case") {
            self.case()?
        } else if let Token::Name(_) = self.peek() {
            Expr::Name(self.name()?.text)
        } else {
            return Err(self.expected("an expression"));
        };
        Ok(self.add(expr, start))
    }

    fn case(&mut self) -> Parsed<Expr> {
        let subject = self.expression()?;
        self.need("of")?;
        self.eat("|");
        let (mut arms, mut otherwise) = (Vec::new(), None);
        while arms.is_empty() || otherwise.is_none() && self.eat("|") {
            if !arms.is_empty() && self.eat("else") {
                self.need("->")?;
                otherwise = Some(self.expression()?);
                continue;
            }
            let params = vec![self.pattern()?];
            self.need("->")?;
            arms.push(Clause { params, body: self.expression()? });
        }
        if otherwise.is_some() && self.sees_any(&["|"]) {
            return Err(self.expected("`end`").help("the `else` arm comes last"));
        }
        self.need("end")?;
        Ok(Expr::Case { subject, arms, otherwise })
    }

    /// What follows `{`: a record, a set or a comprehension.
    fn braces(&mut self) -> Parsed<Expr> {
        if self.eat("=") {
            return self.need("}").map(|()| Expr::Record(vec![]));
        }
        if self.eat("}") {
            return Ok(Expr::Set(vec![]));
        }
        if matches!((self.peek(), self.ahead(1)), (Token::Name(_) | Token::Fixed(_), Token::Fixed("=")))
            && !self.sees_any(&["{"])
        {
            let field =
                |parser: &mut Self| Ok((parser.column_name()?, parser.need("=").and_then(|()| parser.expression())?));
            return Ok(Expr::Record(self.listed("}", field)?));
        }
        let mut items = vec![self.expression()?];
        if self.eat("|") {
            return Ok(Expr::Comprehension(items[0], self.qualifiers("}")?));
        }
        if !self.eat(",") && !self.sees_any(&["}"]) {
            return Err(self.expected("`,`, `|` or `}`"));
        }
        items.extend(self.listed("}", Self::expression)?);
        Ok(Expr::Set(items))
    }
}
