//! Facts, rules and their bodies.

use super::Parser;
use super::ast::{Atom, Body, Clause, Form, Literal, Term, Test};
use super::term::{binary_operator, is_reserved};
use crate::souffle::Checked;
use crate::souffle::text::{Class, Token};

/// The test, whether its sides are swapped, and whether it is negated.
fn comparison(token: &Token) -> Option<(Test, bool, bool)> {
    Some(match &*token.text {
        "=" => (Test::Equal, false, false),
        "!=" => (Test::Equal, false, true),
        "<" => (Test::Less, false, false),
        ">" => (Test::Less, true, false),
        "<=" => (Test::AtMost, false, false),
        ">=" => (Test::AtMost, true, false),
        _ => return None,
    })
}

fn joined(mut parts: Vec<Body>, join: fn(Vec<Body>) -> Body) -> Body {
    if parts.len() == 1 { parts.remove(0) } else { join(parts) }
}

impl Parser {
    pub(super) fn clause(&mut self) -> Checked<Clause> {
        let start = self.peek().span;
        if self.peek().class != Class::Name {
            return Err(self.peek().unexpected("a rule or a declaration"));
        }
        let heads = self.separated(",", Self::atom)?;
        let dominant = if heads.len() == 1 && self.eat("<=") { Some(self.atom()?) } else { None };
        let body = if self.eat(":-") { self.body()? } else { Body::All(Vec::new()) };
        if !self.eat(".") {
            return Err(self.peek().unexpected("`.` at the end of the rule"));
        }
        Ok(Clause { heads, dominant, body, plans: Vec::new(), span: self.since(start) })
    }

    pub(super) fn atom(&mut self) -> Checked<Atom> {
        let relation = self.qualified_name()?;
        let arguments = self.enclosed(["(", ")"], Self::term)?;
        Ok(Atom { span: self.since(relation.span), relation, arguments })
    }

    pub(super) fn body(&mut self) -> Checked<Body> {
        let all = |parser: &mut Self| Ok(joined(parser.separated(",", Self::literal)?, Body::All));
        self.nested(|parser| Ok(joined(parser.separated(";", all)?, Body::Any)))
    }

    fn literal(&mut self) -> Checked<Body> {
        let first = self.peek().clone();
        // A parenthesis that an operator follows is around a term.
        let after = self.token(self.partners[self.at.min(self.tokens.len() - 1)] + 1);
        let is_group = first.is("(") && comparison(after).is_none() && binary_operator(after).is_none();
        if is_group {
            self.next();
            return self.body().and_then(|body| self.expect(")").map(|()| body));
        } else if self.eat("!") {
            return Ok(Body::Not(Box::new(self.nested(Self::literal)?)));
        } else if self.eat("true") || self.eat("false") {
            let sides = [1, i128::from(first.is("true"))]
                .map(|n| Term { form: Form::Literal(Literal::Integer(n)), span: first.span });
            return Ok(Body::Test(Test::Equal, Box::new(sides), first.span));
        } else if self.eat("match") || self.eat("contains") {
            let left = self.expect("(").and_then(|()| self.term())?;
            let right = self.expect(",").and_then(|()| self.term())?;
            self.expect(")")?;
            let test = if first.is("match") { Test::Matches } else { Test::Contains };
            return Ok(Body::Test(test, Box::new([left, right]), self.since(first.span)));
        } else if first.class == Class::Name
            && !is_reserved(&first.text)
            && self.token(self.end_of_qualified_name()).is("(")
        {
            return Ok(Body::Atom(self.atom()?));
        }
        let left = self.term()?;
        let operator = self.next();
        let (test, is_swapped, is_negated) =
            comparison(&operator).ok_or_else(|| operator.unexpected("a comparison"))?;
        let right = self.term()?;
        let sides = if is_swapped { [right, left] } else { [left, right] };
        let test = Body::Test(test, Box::new(sides), self.since(first.span));
        Ok(if is_negated { Body::Not(Box::new(test)) } else { test })
    }
}
