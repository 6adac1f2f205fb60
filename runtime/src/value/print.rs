//! The canonical text of a value.

use super::Value;
use lamvee_compiler::constant::{write_float, write_string};
use lamvee_compiler::util::deeper;
use std::fmt::{Display, Formatter, Result};

impl Display for Value {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            Value::Bot => out.write_str("bot"),
            Value::BotV => out.write_str("botv"),
            Value::Unit => out.write_str("()"),
            Value::Function => out.write_str("<fun>"),
            Value::Bool(holds) => write!(out, "{holds}"),
            Value::Int(n) => out.write_str(itoa::Buffer::new().format(*n)),
            Value::Float(x) => write_float(out, *x),
            Value::Str(text) => write_string(out, text),
            Value::Symbol(name) => write!(out, "'{name}"),
            Value::Tuple(items) => separated(out, ["(", ", ", ")"], items.iter(), |out, item| item.fmt(out)),
            Value::List(items) => separated(out, ["[", ", ", "]"], items.iter(), |out, item| item.fmt(out)),
            Value::Set(items) => separated(out, ["{", ", ", "}"], items.iter(), |out, item| item.fmt(out)),
            Value::PartialList(items) => separated(out, ["", " :: ", ""], items.iter(), |out, item| match item {
                Value::PartialList(_) => write!(out, "({item})"),
                _ => item.fmt(out),
            }),
            Value::Record(fields) if fields.is_empty() => out.write_str("{=}"),
            Value::Record(fields) => {
                separated(out, ["{", ", ", "}"], fields.iter(), |out, (name, value)| write!(out, "{name} = {value}"))
            }
            Value::AtLeast(number) => write!(out, "at_least {}", Argument(number)),
            Value::AtMost(number) => write!(out, "at_most {}", Argument(number)),
            Value::Frozen(content) => write!(out, "frozen {}", Argument(content)),
            Value::Versioned(writes) => separated(out, ["", " \\/ ", ""], writes.iter(), |out, (version, payload)| {
                write!(out, "versioned {} {}", Argument(version), Argument(payload))
            }),
        }
    }
}

/// A value after a word such as `frozen`, in parentheses where it needs them.
struct Argument<'a>(&'a Value);

impl Display for Argument<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let loose = match self.0 {
            Value::Int(n) => *n < 0,
            Value::Float(x) => *x < 0.0,
            other => matches!(
                other,
                Value::PartialList(_) | Value::AtLeast(_) | Value::AtMost(_) | Value::Frozen(_) | Value::Versioned(_)
            ),
        };
        if loose { write!(out, "({})", self.0) } else { self.0.fmt(out) }
    }
}

pub(crate) fn separated<T>(
    out: &mut Formatter<'_>,
    [open, between, close]: [&str; 3],
    items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut Formatter<'_>, T) -> Result,
) -> Result {
    out.write_str(open)?;
    deeper(|| {
        items.enumerate().try_for_each(|(position, item)| {
            if position > 0 {
                out.write_str(between)?;
            }
            write(out, item)
        })
    })?;
    out.write_str(close)
}
