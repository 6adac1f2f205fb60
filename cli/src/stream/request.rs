//! One line of the protocol, from the client.

use lamvee::{Error, Query, Value};
use serde::Deserialize;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

const SHAPES: &str = r#"expected {"insert": NAME, "rows": [...]}, {"remove": NAME, "rows": [...]}, {"close": NAME}, {"commit": true}, {"rollback": true}, {"transaction": [...]}, {"query": TEXT, "with": {...}} or {"why": NAME, "row": [...]}"#;

pub enum Request<'a> {
    Edit(Edit<'a>),
    Close(String),
    Commit,
    Rollback,
    Transaction(Vec<Edit<'a>>),
    Query(Query),
    /// An output, or `top`, and an element.
    Why(String, Value),
}

pub struct Edit<'a> {
    pub adds: bool,
    input: String,
    /// An array.
    rows: &'a RawValue,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "an object with `insert`, `remove`, `close`, `commit`, `rollback`, `transaction`, `query` or `why`"
)]
struct Fields<'a> {
    insert: Option<String>,
    remove: Option<String>,
    close: Option<String>,
    commit: Option<bool>,
    rollback: Option<bool>,
    query: Option<String>,
    with: Option<Bindings>,
    why: Option<String>,
    #[serde(borrow)]
    row: Option<&'a RawValue>,
    #[serde(borrow)]
    rows: Option<&'a RawValue>,
    #[serde(borrow)]
    transaction: Option<Vec<&'a RawValue>>,
}

/// Names with their values. No name is there twice.
#[derive(Default)]
struct Bindings(std::collections::BTreeMap<String, Value>);

impl<'a> Deserialize<'a> for Bindings {
    fn deserialize<D: serde::Deserializer<'a>>(deserializer: D) -> Result<Bindings, D::Error> {
        deserializer.deserialize_map(Bindings::default())
    }
}

impl<'a> Visitor<'a> for Bindings {
    type Value = Bindings;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an object from names to values")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut object: A) -> Result<Bindings, A::Error> {
        while let Some((name, json)) = object.next_entry::<String, &RawValue>()? {
            let wrong =
                |why: &dyn std::fmt::Display| serde::de::Error::custom(format!("`{name:.60}` in `with`: {why}"));
            let value = Value::from_json(json.get()).map_err(|why| wrong(&why))?;
            if self.0.insert(name.clone(), value).is_some() {
                return Err(wrong(&"it is there twice"));
            }
        }
        Ok(self)
    }
}

impl<'a> Fields<'a> {
    fn parse(line: &'a [u8]) -> Result<Fields<'a>, String> {
        let fields: Fields<'_> =
            serde_json::from_slice(line).map_err(|why| why.to_string().replace(" at line 1 ", " at "))?;
        let Fields { insert, remove, close, commit, rollback, query, with, why, row, rows, transaction } = &fields;
        let edits = insert.is_some() || remove.is_some();
        let verbs = [insert, remove, close, query, why].into_iter().flatten().count()
            + [commit, rollback].into_iter().flatten().count()
            + transaction.iter().count();
        let has_rows = rows.is_some_and(|rows| rows.get().starts_with('['));
        let fits = verbs == 1
            && edits == has_rows
            && edits == rows.is_some()
            && (with.is_none() || query.is_some())
            && (row.is_none() || why.is_some());
        if fits && line.starts_with(b"{") { Ok(fields) } else { Err(SHAPES.to_owned()) }
    }

    fn edit(&mut self) -> Option<Edit<'a>> {
        Some(Edit { adds: self.insert.is_some(), input: self.insert.take().or(self.remove.take())?, rows: self.rows? })
    }
}

impl<'a> Request<'a> {
    pub fn parse(line: &'a [u8]) -> Result<Request<'a>, String> {
        let mut fields = Fields::parse(line)?;
        if let Some(edit) = fields.edit() {
            return Ok(Request::Edit(edit));
        }
        let part = |(part, number): (&'a RawValue, usize)| {
            let edit = Fields::parse(part.get().as_bytes())
                .and_then(|mut fields| fields.edit().ok_or_else(|| "expected an `insert` or a `remove`".to_owned()));
            edit.map_err(|why| format!("part {number} of the transaction: {why}"))
        };
        Ok(match fields {
            Fields { close: Some(input), .. } => Request::Close(input),
            Fields { commit: Some(true), .. } => Request::Commit,
            Fields { rollback: Some(true), .. } => Request::Rollback,
            Fields { transaction: Some(parts), .. } => {
                Request::Transaction(parts.into_iter().zip(1..).map(part).collect::<Result<_, _>>()?)
            }
            Fields { why: Some(output), row, .. } => {
                let element = row.map_or(Ok(Value::BotV), |row| Value::from_json(row.get()));
                Request::Why(output, element.map_err(|why| format!("`row`: {why}"))?)
            }
            Fields { query: Some(expression), with, .. } => {
                let bindings = with.unwrap_or_default().0.into_iter();
                Request::Query(bindings.fold(Query::new(expression), |query, (name, value)| query.with(name, value)))
            }
            _ => return Err(SHAPES.to_owned()),
        })
    }
}

impl Edit<'_> {
    /// Hands `stage` the input and its rows, one at a time, since as values they take many times the room of their text.
    pub fn stage(
        &self,
        stage: impl FnOnce(&str, &mut dyn Iterator<Item = Value>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (mut rest, mut bad_row) = (self.rows.get(), None);
        let staged = stage(
            &self.input,
            &mut std::iter::from_fn(|| {
                // The array is known to be well formed, so one mark stands before each row.
                rest = &rest.trim_start()[1..];
                let mut parser = serde_json::Deserializer::from_str(rest).into_iter::<&RawValue>();
                let row = parser.next()?.ok()?;
                rest = &rest[parser.byte_offset()..];
                // No input takes a function, so the engine refuses all the rows.
                Some(Value::row_from_json(row.get()).map_err(|why| bad_row = Some(why)).unwrap_or(Value::Function))
            }),
        );
        bad_row.map_or(staged, Err)
    }
}
