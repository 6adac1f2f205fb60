//! The value of an `#if`, once its macros are expanded.

use super::MAX_NESTING;
use super::token::{Class, Token};
use crate::souffle::Checked;
use crate::source::Diagnostic;
use crate::util::deeper;

/// From the loosest to the tightest.
const OPERATORS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", "<=", ">", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

struct Condition<'a> {
    rest: &'a [Token],
    end: Token,
    depth: usize,
}

/// `None` after a division by zero, which counts only if the answer depends on it.
type Value = Option<i64>;

pub fn holds(directive: &Token, tokens: &[Token]) -> Checked<bool> {
    let end = tokens.last().unwrap_or(directive).replaced(Class::End, "");
    let mut condition = Condition { rest: tokens, end, depth: 0 };
    let value = condition.choice()?;
    if let Some(extra) = condition.rest.first() {
        return Err(extra.unexpected("an operator"));
    }
    value.map(|value| value != 0).ok_or_else(|| Diagnostic::error(directive.span, "this condition divides by zero"))
}

impl Condition<'_> {
    fn next(&mut self) -> Token {
        self.rest.split_off_first().unwrap_or(&self.end).clone()
    }

    fn expect(&mut self, mark: &str) -> Checked<()> {
        let token = self.next();
        if token.is(mark) { Ok(()) } else { Err(token.unexpected(&format!("`{mark}`"))) }
    }

    fn nested(&mut self, read: fn(&mut Self) -> Checked<Value>) -> Checked<Value> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return Err(Diagnostic::error(self.next().span, format!("a condition may nest {MAX_NESTING} deep")));
        }
        let value = deeper(|| read(self));
        self.depth -= 1;
        value
    }

    fn choice(&mut self) -> Checked<Value> {
        let test = self.binary(0)?;
        if !self.rest.first().is_some_and(|next| next.is("?")) {
            return Ok(test);
        }
        self.next();
        let then = self.nested(Self::choice)?;
        self.expect(":")?;
        let otherwise = self.nested(Self::choice)?;
        Ok(test.and_then(|test| if test != 0 { then } else { otherwise }))
    }

    fn binary(&mut self, level: usize) -> Checked<Value> {
        let Some(operators) = OPERATORS.get(level) else { return self.unary() };
        let mut left = self.binary(level + 1)?;
        while self.rest.first().is_some_and(|next| operators.iter().any(|operator| next.is(operator))) {
            let (operator, right) = (self.next(), self.binary(level + 1)?);
            left = match (&*operator.text, left) {
                ("&&", Some(0)) => Some(0),
                ("||", Some(left)) if left != 0 => Some(1),
                (operator, _) => left.zip(right).and_then(|(left, right)| apply(operator, left, right)),
            };
        }
        Ok(left)
    }

    fn unary(&mut self) -> Checked<Value> {
        let token = self.next();
        match (token.class, &*token.text) {
            (Class::Name, _) => Ok(Some(0)),
            (Class::Number, text) => {
                let digits = text.trim_end_matches(['u', 'U', 'l', 'L']).to_lowercase();
                let radix = if digits.starts_with('0') { 8 } else { 10 };
                let (digits, radix) = digits.strip_prefix("0x").map_or((&*digits, radix), |digits| (digits, 16));
                i64::from_str_radix(digits, radix).map(Some).map_err(|_| token.unexpected("an integer"))
            }
            (_, "(") => self.nested(Self::choice).and_then(|value| self.expect(")").map(|()| value)),
            (_, "+") => self.nested(Self::unary),
            (_, "-") => Ok(self.nested(Self::unary)?.map(i64::wrapping_neg)),
            (_, "~") => Ok(self.nested(Self::unary)?.map(|value| !value)),
            (_, "!") => Ok(self.nested(Self::unary)?.map(|value| i64::from(value == 0))),
            _ => Err(token.unexpected("a value")),
        }
    }
}

fn apply(operator: &str, left: i64, right: i64) -> Value {
    Some(match operator {
        "||" | "&&" => i64::from(right != 0),
        "|" => left | right,
        "^" => left ^ right,
        "&" => left & right,
        "==" => i64::from(left == right),
        "!=" => i64::from(left != right),
        "<" => i64::from(left < right),
        "<=" => i64::from(left <= right),
        ">" => i64::from(left > right),
        ">=" => i64::from(left >= right),
        "<<" => left.wrapping_shl(right as u32),
        ">>" => left.wrapping_shr(right as u32),
        "+" => left.wrapping_add(right),
        "-" => left.wrapping_sub(right),
        "*" => left.wrapping_mul(right),
        "/" => left.checked_div(right)?,
        _ => left.checked_rem(right)?,
    })
}
