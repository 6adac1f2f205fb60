//! One line of the protocol, from the client.

use super::Question;
use lamvee::{Engine, Error, Transaction, Value};
use serde::Deserialize;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

const SHAPES: &str = r#"expected {"insert": NAME, "rows": [...]}, {"remove": NAME, "rows": [...]}, {"remove": NAME, "keys": [...]}, {"close": NAME}, {"commit": true}, {"rollback": true}, {"transaction": [...]}, {"query": TEXT, "with": {...}}, {"why": TEXT, "row": [...]} or {"backup": FOLDER}"#;

pub enum Request<'a> {
    Edit(Edit<'a>),
    Close(String),
    Commit,
    Rollback,
    Transaction(Vec<Edit<'a>>),
    Question(Question),
    Backup(String),
}

#[derive(Clone, Copy)]
enum Verb {
    Insert,
    Remove,
    RemoveKeys,
}

pub struct Edit<'a> {
    verb: Verb,
    input: String,
    /// An array.
    rows: &'a RawValue,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "an object with `insert`, `remove`, `close`, `commit`, `rollback`, `transaction`, `query`, `why` or `backup`"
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
    backup: Option<String>,
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    keys: Option<&'a RawValue>,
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
        let Fields {
            insert,
            remove,
            close,
            commit,
            rollback,
            query,
            with,
            why,
            backup,
            id,
            keys,
            row,
            rows,
            transaction,
        } = &fields;
        let edits = insert.is_some() || remove.is_some();
        let verbs = [insert, remove, close, query, why, backup].into_iter().flatten().count()
            + [commit, rollback].into_iter().flatten().count()
            + transaction.iter().count();
        let (listed, asks) = (rows.or(*keys), query.is_some() || why.is_some());
        let fits = verbs == 1
            && edits == listed.is_some_and(|rows| rows.get().starts_with('['))
            && edits == listed.is_some()
            && (keys.is_none() || remove.is_some() && rows.is_none())
            && (with.is_none() || asks)
            && (id.is_none() || asks || backup.is_some())
            && (row.is_none() || why.is_some());
        if fits && line.starts_with(b"{") { Ok(fields) } else { Err(SHAPES.to_owned()) }
    }

    fn edit(&mut self) -> Option<Edit<'a>> {
        let removal = if self.keys.is_some() { Verb::RemoveKeys } else { Verb::Remove };
        let verb = if self.insert.is_some() { Verb::Insert } else { removal };
        Some(Edit { verb, input: self.insert.take().or(self.remove.take())?, rows: self.rows.or(self.keys)? })
    }
}

impl<'a> Request<'a> {
    /// It comes with its id, as a further field for the reply, which is empty if it has none. A bad request may have one too.
    pub fn parse(line: &'a [u8]) -> (Result<Request<'a>, String>, String) {
        #[derive(Deserialize)]
        struct Named<'a> {
            #[serde(borrow)]
            id: Option<&'a RawValue>,
        }
        let fields = Fields::parse(line);
        let id =
            fields.as_ref().map_or_else(|_| serde_json::from_slice::<Named<'_>>(line).ok()?.id, |fields| fields.id);
        (fields.and_then(Request::of), id.map(|id| format!(r#", "id": {id}"#)).unwrap_or_default())
    }

    fn of(mut fields: Fields<'a>) -> Result<Request<'a>, String> {
        if let Some(edit) = fields.edit() {
            return Ok(Request::Edit(edit));
        }
        let part = |(part, number): (&'a RawValue, usize)| {
            let edit = Fields::parse(part.get().as_bytes())
                .and_then(|mut fields| fields.edit().ok_or_else(|| "expected an `insert` or a `remove`".to_owned()));
            edit.map_err(|why| format!("part {number} of the transaction: {why}"))
        };
        let values = Vec::from_iter(fields.with.take().unwrap_or_default().0);
        Ok(match fields {
            Fields { backup: Some(folder), .. } => Request::Backup(folder),
            Fields { close: Some(input), .. } => Request::Close(input),
            Fields { commit: Some(true), .. } => Request::Commit,
            Fields { rollback: Some(true), .. } => Request::Rollback,
            Fields { transaction: Some(parts), .. } => {
                Request::Transaction(parts.into_iter().zip(1..).map(part).collect::<Result<_, _>>()?)
            }
            Fields { why: Some(text), row, .. } => {
                let element = row.map_or(Ok(Value::BotV), |row| Value::from_json(row.get()));
                Request::Question(Question {
                    text,
                    values,
                    element: Some(element.map_err(|why| format!("`row`: {why}"))?),
                })
            }
            Fields { query: Some(text), .. } => Request::Question(Question { text, values, element: None }),
            _ => return Err(SHAPES.to_owned()),
        })
    }
}

impl Edit<'_> {
    pub fn stage(&self, engine: &Engine) -> Result<(), Error> {
        self.with_rows(|input, rows| match self.verb {
            Verb::Insert => engine.insert(input, rows),
            Verb::Remove => engine.remove(input, rows),
            Verb::RemoveKeys => engine.remove_keys(input, rows),
        })
    }

    pub fn stage_in(&self, transaction: &mut Transaction) -> Result<(), Error> {
        self.with_rows(|input, rows| match self.verb {
            Verb::Insert => transaction.insert(input, rows),
            Verb::Remove => transaction.remove(input, rows),
            Verb::RemoveKeys => transaction.remove_keys(input, rows),
        })
    }

    fn with_rows(
        &self,
        stage: impl FnOnce(&str, &mut dyn Iterator<Item = Value>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut bad_row = None;
        // No input takes a function, so the engine refuses all the rows.
        let or_refused = |row: Result<Value, Error>| row.map_err(|why| bad_row = Some(why)).unwrap_or(Value::Function);
        let staged = stage(&self.input, &mut super::rows::rows(self.rows).map(or_refused));
        bad_row.map_or(staged, Err)
    }
}
