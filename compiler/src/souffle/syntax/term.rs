//! The arguments of atoms.

use super::ast::{Aggregator, Body, Builtin, Form, Literal, Term};
use super::{Parser, refusal};
use crate::ir::{Arithmetic, Numeric};
use crate::souffle::text::{Class, Token};
use crate::souffle::{Checked, prefixed_digits};
use crate::source::Diagnostic;
use std::ops::RangeInclusive;

/// Only `^` binds tighter than a prefix operator.
const POWER: u8 = 10;

/// With how tightly it binds.
pub(super) fn binary_operator(token: &Token) -> Option<(Arithmetic, u8)> {
    use Arithmetic::*;
    Some(match &*token.text {
        "lor" => (EitherTrue, 1),
        "lxor" => (OneTrue, 2),
        "land" => (BothTrue, 3),
        "bor" => (Or, 4),
        "bxor" => (Xor, 5),
        "band" => (And, 6),
        "bshl" => (ShiftLeft, 7),
        "bshr" => (ShiftRight, 7),
        "bshru" => (ShiftRightUnsigned, 7),
        "+" => (Add, 8),
        "-" => (Subtract, 8),
        "*" => (Multiply, 9),
        "/" => (Divide, 9),
        "%" => (Remainder, 9),
        "^" => (Power, POWER),
        _ => return None,
    })
}

/// With how many arguments it takes.
fn builtin(name: &str) -> Option<(Builtin, RangeInclusive<usize>)> {
    Some(match name {
        "cat" => (Builtin::Concatenate, 1..=usize::MAX),
        "min" => (Builtin::Arithmetic(Arithmetic::Min), 2..=usize::MAX),
        "max" => (Builtin::Arithmetic(Arithmetic::Max), 2..=usize::MAX),
        "strlen" => (Builtin::Length, 1..=1),
        "substr" => (Builtin::Substring, 3..=3),
        "to_number" => (Builtin::Convert(Numeric::Signed), 1..=1),
        "to_unsigned" => (Builtin::Convert(Numeric::Unsigned), 1..=1),
        "to_float" => (Builtin::Convert(Numeric::Float), 1..=1),
        "to_string" => (Builtin::Show, 1..=1),
        "range" => (Builtin::Range, 2..=3),
        "ord" => (Builtin::Ordinal, 1..=1),
        "autoinc" => (Builtin::Counter, 0..=0),
        _ => return None,
    })
}

fn aggregator(name: &str) -> Option<Aggregator> {
    Some(match name {
        "count" => Aggregator::Count,
        "sum" => Aggregator::Sum,
        "mean" => Aggregator::Mean,
        "min" => Aggregator::Min,
        "max" => Aggregator::Max,
        _ => return None,
    })
}

/// Whether the name starts a term, even before a parenthesis.
pub(super) fn is_reserved(name: &str) -> bool {
    builtin(name).is_some()
        || aggregator(name).is_some()
        || ["as", "bnot", "lnot", "recursive_iteration_cnt"].contains(&name)
}

fn number(text: &str) -> Option<Literal> {
    match text.matches('.').count() {
        0 => {}
        1 => return Some(Literal::Float(text.parse().ok()?, text.parse().ok()?)),
        _ => {
            return text
                .parse::<std::net::Ipv4Addr>()
                .ok()
                .map(|address| Literal::Integer((address.to_bits() as i32).into()));
        }
    }
    let digits = text.strip_suffix('u').unwrap_or(text);
    let (digits, radix) = prefixed_digits(digits).unwrap_or((digits, 10));
    let value = i128::from_str_radix(digits, radix).ok()?;
    Some(if text.ends_with('u') { Literal::Unsigned(value) } else { Literal::Integer(value) })
}

impl Parser {
    pub(super) fn term(&mut self) -> Checked<Term> {
        self.operation(0)
    }

    /// A term whose operators bind at least so tightly.
    fn operation(&mut self, least: u8) -> Checked<Term> {
        self.nested(|parser| {
            let start = parser.peek().span;
            let mut left = Term { form: parser.operand()?, span: parser.since(start) };
            while let Some((operator, level)) = binary_operator(parser.peek()).filter(|&(_, level)| level >= least) {
                parser.next();
                parser.descend()?;
                let right = parser.operation(if level == POWER { level } else { level + 1 })?;
                left = Term {
                    form: Form::Call(Builtin::Arithmetic(operator), vec![left, right]),
                    span: parser.since(start),
                };
            }
            Ok(left)
        })
    }

    fn operand(&mut self) -> Checked<Form> {
        if self.peek().is("[") {
            return Ok(Form::Record(self.enclosed(["[", "]"], Self::term)?));
        }
        let token = self.next();
        Ok(match (token.class, &*token.text) {
            (Class::Text, _) => Form::Literal(Literal::Symbol(token.unquoted()?.into())),
            (Class::Number, text) => Form::Literal(number(text).ok_or_else(|| token.unexpected("a number"))?),
            (_, "_") => Form::Wildcard,
            (_, "nil") => Form::Literal(Literal::Nil),
            (_, "(") => self.term().and_then(|inner| self.expect(")").map(|()| inner.form))?,
            (_, "-") => match self.operation(POWER)? {
                Term { form: Form::Literal(Literal::Integer(n)), .. } => Form::Literal(Literal::Integer(-n)),
                Term { form: Form::Literal(Literal::Float(x, y)), .. } => Form::Literal(Literal::Float(-x, -y)),
                operand => Form::Call(Builtin::Negate, vec![operand]),
            },
            (_, "bnot") => Form::Call(Builtin::Complement, vec![self.operation(POWER)?]),
            (_, "lnot") => Form::Call(Builtin::LogicalNot, vec![self.operation(POWER)?]),
            (_, "$") if self.peek().class != Class::Name => Form::Call(Builtin::Counter, Vec::new()),
            (_, "$") => {
                let name = if self.token(self.end_of_qualified_name()).is("(") {
                    self.qualified_name()?
                } else {
                    self.name()?
                };
                let fields = if self.peek().is("(") { self.enclosed(["(", ")"], Self::term)? } else { Vec::new() };
                Form::Branch(name, fields)
            }
            (_, "as") => {
                let inner = self.expect("(").and_then(|()| self.term())?;
                let kind = self.expect(",").and_then(|()| self.qualified_name())?;
                self.expect(")")?;
                Form::Cast(Box::new(inner), kind)
            }
            (_, "@") if self.eat("@") => self.fold()?,
            (_, "@") => Form::Functor(self.name()?, self.enclosed(["(", ")"], Self::term)?),
            (_, "recursive_iteration_cnt") => return Err(refusal(token.span, "`recursive_iteration_cnt`")),
            (Class::Name, name) => match (aggregator(name), builtin(name)) {
                (Some(how), _) if !self.has_several_arguments() => self.aggregate(how)?,
                (_, Some((builtin, counts))) => {
                    let arguments = self.enclosed(["(", ")"], Self::term)?;
                    if !counts.contains(&arguments.len()) {
                        let message = format!("`{name}` cannot take {} arguments", arguments.len());
                        return Err(Diagnostic::error(self.since(token.span), message));
                    }
                    Form::Call(builtin, arguments)
                }
                _ => Form::Variable(token.text),
            },
            _ => return Err(token.unexpected("a term")),
        })
    }

    /// Tells `min(a, b)` from `min (a + b) : ..`.
    fn has_several_arguments(&self) -> bool {
        if !self.peek().is("(") {
            return false;
        }
        let (mut at, end) = (self.at + 1, self.partners[self.at]);
        while at < end && !self.tokens[at].is(",") {
            at = if ["(", "[", "{"].contains(&&*self.tokens[at].text) { self.partners[at] } else { at } + 1;
        }
        at < end
    }

    fn aggregate(&mut self, how: Aggregator) -> Checked<Form> {
        let target = if how == Aggregator::Count { None } else { Some(Box::new(self.term()?)) };
        self.expect(":")?;
        Ok(Form::Aggregate(how, target, self.aggregated()?))
    }

    fn fold(&mut self) -> Checked<Form> {
        let (name, target) = (self.name()?, Box::new(self.term()?));
        let first = self.expect(":").and_then(|()| self.term())?;
        self.expect(",")?;
        let form = Form::Aggregate(Aggregator::Gather, Some(target), self.aggregated()?);
        let gathered = Term { form, span: self.since(name.span) };
        Ok(Form::Fold(name, vec![first, gathered]))
    }

    fn aggregated(&mut self) -> Checked<Box<Body>> {
        Ok(Box::new(match self.eat("{") {
            true => self.body().and_then(|body| self.expect("}").map(|()| body))?,
            false => Body::Atom(self.atom()?),
        }))
    }
}
