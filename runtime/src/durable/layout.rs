//! The columns of a stored input, and where they go when the program declares others.
//!
//! Columns are matched by name. A new name in the place of an old one of the same type is a renaming, a column may
//! become optional, and a new optional column is empty in the old rows. So `(a: int, b: string)` may become
//! `(note: string?, b: string?, a: int)`. Any other change would lose or invent data.

use lamvee_compiler::interface::Input;
use lamvee_compiler::souffle::{Compound, Kind, Types};
use serde::{Deserialize, Serialize};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Column {
    name: String,
    #[serde(rename = "type")]
    kind: String,
    optional: bool,
}

/// What a folder knows of an input's columns.
#[derive(PartialEq)]
pub enum Layout {
    Named(Vec<Column>),
    /// Version 1 has only the types, as one text.
    Unnamed(String),
}

/// A cell of a stored row.
#[derive(Clone, Copy, PartialEq)]
pub struct StoredCell {
    /// The declared column that it goes to.
    pub column: usize,
    pub is_optional: bool,
}

/// With the fields of each record and branch that the kinds lead to.
fn souffle_types(mut kinds: Vec<Kind>, types: &Types) -> String {
    let names = |kinds: &[Kind]| Vec::from_iter(kinds.iter().map(|&kind| types.name(kind))).join(", ");
    let mut text = format!("Soufflé's {}{}", if types.width.bits() == 64 { "64-bit " } else { "" }, names(&kinds));
    let mut done = 0;
    while let Some(&kind) = kinds.get(done) {
        let compounds = match kind {
            _ if kinds[..done].contains(&kind) => &[],
            Kind::Record(record) => &types.records[record..=record],
            Kind::Sum(sum) => &types.sums[sum].branches[..],
            _ => &[],
        };
        for Compound { name, fields, .. } in compounds {
            text += &format!("; {name} has {}", names(fields));
            kinds.extend(fields);
        }
        done += 1;
    }
    text
}

pub fn declared_columns(input: &Input) -> Vec<Column> {
    let mut columns = Vec::new();
    for (position, (name, column)) in input.columns.iter().enumerate() {
        let kind = match (&input.schema, column.scalar) {
            (Some(schema), _) => souffle_types(vec![schema.columns[position].1], &schema.types),
            (None, scalar) => scalar.name().to_owned(),
        };
        columns.push(Column { name: name.clone(), kind, optional: column.is_optional });
    }
    columns
}

/// The cells of a row that is stored as the input declares it.
pub fn declared_cells(input: &Input) -> Vec<StoredCell> {
    let flags = input.columns.iter().map(|(_, kind)| kind.is_optional);
    flags.enumerate().map(|(column, is_optional)| StoredCell { column, is_optional }).collect()
}

impl Column {
    fn full_type(&self) -> String {
        format!("{}{}", self.kind, if self.optional { "?" } else { "" })
    }

    fn can_hold(&self, stored: &Column) -> bool {
        self.kind == stored.kind && (self.optional || !stored.optional)
    }
}

fn listed(columns: &[Column]) -> String {
    Vec::from_iter(columns.iter().map(|column| format!("{}: {}", column.name, column.full_type()))).join(", ")
}

impl Layout {
    /// Where each cell of a stored row goes, or why the rows cannot be this input's.
    pub fn cells(&self, input: &Input) -> Result<Vec<StoredCell>, String> {
        let declared = declared_columns(input);
        let (stored, cells) = match self {
            Layout::Named(stored) => (listed(stored), by_name(stored, &declared)),
            Layout::Unnamed(types) => {
                let why =
                    "the folder has no names for them yet, which it takes from the first program with those types";
                (types.clone(), by_position(types, input, &declared).ok_or_else(|| why.to_owned()))
            }
        };
        cells.map_err(|why| {
            format!(
                "its input `{}` has the columns ({stored}), and the program declares ({}): {why}. Nothing has been \
                 changed. To migrate, declare the input as it was, add one with a new name and the new columns, and \
                 insert the old rows there or give it a file",
                input.name,
                listed(&declared),
            )
        })
    }
}

fn by_name(stored: &[Column], declared: &[Column]) -> Result<Vec<StoredCell>, String> {
    let position = |columns: &[Column], name: &str| columns.iter().position(|column| column.name == name);
    let mut cells = Vec::new();
    for (place, old) in stored.iter().enumerate() {
        let is_renamed = declared
            .get(place)
            .is_some_and(|new| position(stored, &new.name).is_none() && new.full_type() == old.full_type());
        let Some(column) = position(declared, &old.name).or(is_renamed.then_some(place)) else {
            return Err(format!("the column `{}` would be lost", old.name));
        };
        if !declared[column].can_hold(old) {
            let new_type = declared[column].full_type();
            return Err(format!("the column `{}` cannot change from {} to {new_type}", old.name, old.full_type()));
        }
        cells.push(StoredCell { column, is_optional: old.optional });
    }
    for (column, new) in declared.iter().enumerate() {
        if !new.optional && cells.iter().all(|cell| cell.column != column) {
            return Err(format!("the new column `{}` is not optional, and the old rows have nothing for it", new.name));
        }
    }
    Ok(cells)
}

/// Without names, new columns can only come last, and only where no other reading fits the types.
fn by_position(types: &str, input: &Input, declared: &[Column]) -> Option<Vec<StoredCell>> {
    if let Some(schema) = &input.schema {
        let kinds = schema.columns.iter().map(|&(_, kind)| kind).collect();
        return (types == souffle_types(kinds, &schema.types)).then(|| declared_cells(input));
    }
    let types: Vec<&str> = types.split(", ").collect();
    let (kept, added) = declared.split_at_checked(types.len())?;
    if added.iter().any(|new| kept.iter().any(|old| old.optional && old.kind == new.kind)) {
        return None;
    }
    let named = |(new, kind): (&Column, &str)| Column {
        name: new.name.clone(),
        kind: kind.trim_end_matches('?').to_owned(),
        optional: kind.ends_with('?'),
    };
    by_name(&Vec::from_iter(kept.iter().zip(types).map(named)), declared).ok()
}
