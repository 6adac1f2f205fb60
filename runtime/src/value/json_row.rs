//! One row of JSON, with its cells still as text: a number keeps its digits, and nesting costs no memory.

use serde::de::{Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

/// The most cells in one row.
const MAX_CELLS: usize = 1 << 16;

pub enum JsonRow<'a> {
    /// An array, or one scalar.
    Listed(Vec<&'a RawValue>),
    Named(Vec<(String, &'a RawValue)>),
}

impl<'a> JsonRow<'a> {
    pub fn parse(text: &'a str) -> serde_json::Result<JsonRow<'a>> {
        if !text.trim_start().starts_with(['[', '{']) {
            return Ok(JsonRow::Listed(vec![serde_json::from_str(text)?]));
        }
        let mut parser = serde_json::Deserializer::from_str(text);
        let row = parser.deserialize_any(Cells)?;
        parser.end().map(|()| row)
    }
}

struct Cells;

fn check_room<E: Error>(cells: usize) -> Result<(), E> {
    if cells < MAX_CELLS { Ok(()) } else { Err(E::custom(format!("a row has at most {MAX_CELLS} cells"))) }
}

impl<'a> Visitor<'a> for Cells {
    type Value = JsonRow<'a>;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an array or an object")
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut array: A) -> Result<JsonRow<'a>, A::Error> {
        let mut cells = Vec::new();
        while let Some(cell) = array.next_element()? {
            check_room(cells.len())?;
            cells.push(cell);
        }
        Ok(JsonRow::Listed(cells))
    }

    fn visit_map<A: MapAccess<'a>>(self, mut object: A) -> Result<JsonRow<'a>, A::Error> {
        let mut fields: Vec<(String, &RawValue)> = Vec::new();
        while let Some(field) = object.next_entry()? {
            check_room(fields.len())?;
            fields.push(field);
        }
        let mut names: Vec<&str> = fields.iter().map(|(name, _)| name.as_str()).collect();
        names.sort_unstable();
        match names.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(twice) => Err(A::Error::custom(format!("the key `{:.60}` is there twice", twice[0]))),
            None => Ok(JsonRow::Named(fields)),
        }
    }
}
