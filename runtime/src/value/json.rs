//! Values to and from JSON.

use super::Value;
use super::print::separated;
use std::fmt::{Display, Formatter, Result};

const ARRAY: [&str; 3] = ["[", ", ", "]"];

impl Value {
    /// The value as JSON text. The mapping is in the manual, under "Files".
    pub fn json(&self) -> impl Display + '_ {
        Json(self)
    }

    /// Reads a row for [`Engine::insert`](crate::Engine::insert): an array of scalars, an object by column name, or
    /// one scalar.
    ///
    /// # Errors
    /// If the text is not JSON.
    pub fn row_from_json(text: &str) -> std::result::Result<Value, crate::Error> {
        let parsed =
            serde_json::from_str(text).map_err(|why| crate::Error::Usage(format!("this is not JSON: {why}")))?;
        Ok(Value::from_parsed(parsed))
    }

    pub(crate) fn from_parsed(json: serde_json::Value) -> Value {
        use serde_json::Value::*;
        let cell = |json: serde_json::Value| match json {
            Null => Value::Bot,
            Bool(holds) => Value::Bool(holds),
            Number(number) => {
                number.as_i64().map_or_else(|| Value::Float(number.as_f64().unwrap_or(f64::NAN)), Value::Int)
            }
            String(text) => Value::Str(text),
            Array(items) => Value::List(items.into_iter().map(Value::from_parsed).collect()),
            Object(_) => Value::Record(vec![].into()),
        };
        match json {
            Array(items) => Value::tuple(items.into_iter().map(cell)),
            Object(fields) => Value::Record(fields.into_iter().map(|(name, value)| (name, cell(value))).collect()),
            scalar => cell(scalar),
        }
    }
}

struct Json<'a>(&'a Value);

fn string(out: &mut Formatter<'_>, text: &str) -> Result {
    out.write_str(&serde_json::to_string(text).map_err(|_| std::fmt::Error)?)
}

/// The components of the right-nested pairs that a value is. A partial list has no form of its own, so it is spelled out.
fn components<'a>(value: &'a Value, cons: &'a Value, into: &mut Vec<&'a Value>) {
    let mut rest = value;
    while let Value::Tuple(items) | Value::PartialList(items) = rest
        && let Some((last, first)) = items.split_last()
    {
        let is_list = matches!(rest, Value::PartialList(_));
        first.iter().for_each(|item| into.extend(is_list.then_some(cons).into_iter().chain([item])));
        rest = last;
    }
    into.push(rest);
}

impl Display for Json<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let item = |out: &mut Formatter<'_>, item: &Value| Json(item).fmt(out);
        match self.0 {
            Value::Bot => out.write_str("null"),
            Value::BotV => out.write_str(r#"{"botv": true}"#),
            Value::Function => out.write_str(r#"{"function": true}"#),
            Value::Unit => out.write_str("[]"),
            Value::Bool(_) | Value::Int(_) | Value::Float(_) => self.0.fmt(out),
            Value::Str(text) => string(out, text),
            Value::Symbol(name) => write!(out, r#"{{"symbol": {}}}"#, Json(&Value::Str(name.clone()))),
            Value::Tuple(items) if !matches!(items.last(), Some(Value::PartialList(_))) => {
                separated(out, ARRAY, items.iter(), item)
            }
            Value::Tuple(_) | Value::PartialList(_) => {
                let (cons, mut all) = (Value::Symbol("cons".to_owned()), Vec::new());
                components(self.0, &cons, &mut all);
                separated(out, ARRAY, all.into_iter(), item)
            }
            Value::List(items) => separated(out, [r#"{"list": ["#, ", ", "]}"], items.iter(), item),
            Value::Set(items) => separated(out, [r#"{"set": ["#, ", ", "]}"], items.iter(), item),
            Value::Record(fields) => {
                separated(out, [r#"{"record": {"#, ", ", "}}"], fields.iter(), |out, (name, value)| {
                    string(out, name)?;
                    write!(out, ": {}", Json(value))
                })
            }
            Value::AtLeast(number) => write!(out, r#"{{"at_least": {}}}"#, Json(number)),
            Value::AtMost(number) => write!(out, r#"{{"at_most": {}}}"#, Json(number)),
            Value::Frozen(content) => write!(out, r#"{{"frozen": {}}}"#, Json(content)),
            Value::Versioned(writes) => {
                separated(out, [r#"{"versioned": ["#, ", ", "]}"], writes.iter(), |out, (version, payload)| {
                    write!(out, "[{}, {}]", Json(version), Json(payload))
                })
            }
        }
    }
}
