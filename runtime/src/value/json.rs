//! Values to and from JSON.

use super::print::separated;
use super::{JsonRow, Value};
use serde_json::value::RawValue;
use std::fmt::{Display, Formatter, Result};
use std::result::Result as Parsed;

const MAX_DEPTH: usize = 128;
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
    /// If the text is not JSON, or is an object with a key twice.
    pub fn row_from_json(text: &str) -> std::result::Result<Value, crate::base::Error> {
        let row = JsonRow::parse(text).map_err(|why| crate::base::Error::Usage(format!("this is not a row: {why}")))?;
        let cell = |cell: &RawValue| {
            Value::cell_from_json(cell).map_err(|why| crate::base::Error::Usage(format!("this is not a row: {why}")))
        };
        Ok(match row {
            JsonRow::Listed(cells) => Value::tuple(cells.into_iter().map(cell).collect::<Parsed<Vec<_>, _>>()?),
            JsonRow::Named(fields) => {
                let fields = fields.into_iter().map(|(name, text)| Ok((name, cell(text)?)));
                Value::Record(fields.collect::<Parsed<_, crate::base::Error>>()?)
            }
        })
    }

    /// Reads what [`json`](Self::json) writes. `null` is the symbol `'null`, as in an optional column.
    ///
    /// # Errors
    /// [`Error::Usage`](crate::Error::Usage) if the text is not such JSON, or nests more than 128 deep.
    pub fn from_json(text: &str) -> Parsed<Value, crate::base::Error> {
        let value = serde_json::from_str(text).and_then(|text| Value::nested_from_json(text, 0));
        value.map_err(|why| crate::base::Error::Usage(format!("this is not a value: {why}")))
    }

    fn nested_from_json(json: &RawValue, depth: usize) -> serde_json::Result<Value> {
        use serde::de::Error;
        if depth > MAX_DEPTH {
            return Err(Error::custom(format!("it nests more than {MAX_DEPTH} deep")));
        }
        let inner = |json: &RawValue| Value::nested_from_json(json, depth + 1);
        let items = |json: &RawValue| -> serde_json::Result<Vec<Value>> {
            serde_json::from_str::<Vec<&RawValue>>(json.get())?.into_iter().map(inner).collect()
        };
        let text = json.get();
        let (kind, content) = match text.as_bytes()[0] {
            b'n' => return Ok(Value::Symbol("null".to_owned())),
            b'[' => return Ok(Value::tuple(items(json)?)),
            b'{' => match JsonRow::parse(text)? {
                JsonRow::Named(mut fields) if fields.len() == 1 => fields.remove(0),
                _ => (String::new(), json),
            },
            b'-' | b'0'..=b'9' if !text.contains(['.', 'e', 'E']) => {
                return text.parse().map(Value::Int).map_err(|_| Error::custom(format!("{text:.60} is no 64-bit int")));
            }
            _ => return Value::cell_from_json(json),
        };
        Ok(match (kind.as_str(), content.get()) {
            ("botv", "true") => Value::BotV,
            ("function", "true") => Value::Function,
            ("versioned", writes) => {
                let writes: Vec<(&RawValue, &RawValue)> = serde_json::from_str(writes)?;
                let writes = writes.into_iter().map(|(version, payload)| Ok((inner(version)?, inner(payload)?)));
                Value::Versioned(writes.collect::<serde_json::Result<_>>()?)
            }
            ("symbol", name) => Value::Symbol(serde_json::from_str(name)?),
            ("set", _) => Value::Set(items(content)?.into()),
            ("list", _) => Value::List(items(content)?.into()),
            ("at_least", _) => Value::AtLeast(inner(content)?.into()),
            ("at_most", _) => Value::AtMost(inner(content)?.into()),
            ("frozen", _) => Value::Frozen(inner(content)?.into()),
            ("record", fields) if let JsonRow::Named(fields) = JsonRow::parse(fields)? => {
                let fields = fields.into_iter().map(|(name, json)| Ok((name, inner(json)?)));
                Value::Record(fields.collect::<serde_json::Result<_>>()?)
            }
            _ => {
                return Err(Error::custom(
                    "an object has one key: symbol, set, list, record, at_least, at_most, frozen, versioned, botv or function",
                ));
            }
        })
    }

    /// No column holds an array or an object, so what is inside those is left out. The one exception is how `'null`
    /// is written.
    pub(crate) fn cell_from_json(cell: &RawValue) -> serde_json::Result<Value> {
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Symbol {
            symbol: String,
        }
        let text = cell.get();
        Ok(match text.as_bytes()[0] {
            b'n' => Value::Bot,
            b't' | b'f' => Value::Bool(text == "true"),
            b'"' => Value::Str(serde_json::from_str(text)?),
            b'[' => Value::List(vec![].into()),
            b'{' => serde_json::from_str(text)
                .map_or(Value::Record(vec![].into()), |Symbol { symbol }| Value::Symbol(symbol)),
            _ => text.parse().map(Value::Int).or_else(|_| serde_json::from_str(text).map(Value::Float))?,
        })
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
