//! A row as bytes. Equal rows have equal bytes.

use super::layout::StoredCell;
use crate::value::{Quotes, Spelling};
use crate::words::{Chunk, FALSE, Store, TRUE, Unboxed, boolean};
use lamvee_compiler::input::Scalar;
use lamvee_compiler::interface::Input;
use lamvee_compiler::ir::Numeric;
use lamvee_compiler::souffle::{Kind, Schema};
use smallvec::{SmallVec, smallvec};

/// The rows of one input are the keys of such a table.
pub type RowTable<'a> = redb::TableDefinition<'a, &'static [u8], ()>;

/// What the database takes for a row besides its bytes.
const ROW_OVERHEAD: u64 = 8;

pub fn table_name(input: &Input) -> String {
    format!("rows of {}", input.name)
}

pub fn size(row: &[u8]) -> u64 {
    row.len() as u64 + ROW_OVERHEAD
}

/// How a Soufflé column is spelled, unless it is stored as one of λ∨ is.
fn spelled<'a>(input: &'a Input, column: usize, store: &'a Store) -> Option<(Spelling<'a>, Kind)> {
    let Schema { columns, types } = input.schema.as_ref()?;
    let kind = columns[column].1;
    (!matches!(kind, Kind::Number(Numeric::Signed | Numeric::Unsigned))).then_some((Spelling { store, types }, kind))
}

pub fn encode(row: impl Iterator<Item = Unboxed>, input: &Input, store: &Store, into: &mut Vec<u8>) {
    let mut spelling_of_cell = String::new();
    for (column, (value, (_, kind))) in row.zip(&input.columns).enumerate() {
        let (number, text) = match store.unboxed(value) {
            _ if let Some((spelling, kind)) = spelled(input, column, store) => {
                spelling_of_cell.clear();
                spelling.write(store.boxed(value), kind, Quotes::Plain, &mut spelling_of_cell);
                (None, Some(spelling_of_cell.as_str()))
            }
            Unboxed::Int(n) => (Some(n.to_be_bytes()), None),
            Unboxed::Float(x) => (Some((x + 0.0).to_be_bytes()), None),
            Unboxed::Word(word @ (FALSE | TRUE)) => (Some(i64::from(word == TRUE).to_be_bytes()), None),
            Unboxed::Word(word) => (None, store.as_str(word)),
        };
        if kind.is_optional {
            into.push(u8::from(number.is_some() || text.is_some()));
        }
        into.extend(number.into_iter().flatten());
        if let Some(text) = text {
            into.extend((text.len() as u32).to_be_bytes());
            into.extend(text.as_bytes());
        }
    }
}

/// `None` if the bytes are no row of these cells. A column that none of them goes to is empty.
pub fn decode(mut bytes: &[u8], cells: &[StoredCell], input: &Input, store: &Store, into: &mut Chunk) -> Option<()> {
    fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
        bytes.split_off(..N)?.try_into().ok()
    }
    fn take_text<'a>(bytes: &mut &'a [u8]) -> Option<&'a str> {
        let length = u32::from_be_bytes(take(bytes)?) as usize;
        str::from_utf8(bytes.split_off(..length)?).ok()
    }
    let empty = if cells.len() < input.columns.len() { store.null() } else { 0 };
    let mut row: SmallVec<[Unboxed; 8]> = smallvec![Unboxed::Word(empty); input.columns.len()];
    for &StoredCell { column, is_optional } in cells {
        row[column] = match input.columns[column].1.scalar {
            _ if let Some((spelling, kind)) = spelled(input, column, store) => {
                spelling.read_unboxed(take_text(&mut bytes)?, kind)?
            }
            _ if is_optional && take(&mut bytes)? == [0] => Unboxed::Word(store.null()),
            Scalar::Bool => Unboxed::Word(boolean(take::<8>(&mut bytes)? != [0; 8])),
            Scalar::Int | Scalar::Date | Scalar::Timestamp => Unboxed::Int(i64::from_be_bytes(take(&mut bytes)?)),
            Scalar::Float => Unboxed::Float(Some(f64::from_be_bytes(take(&mut bytes)?)).filter(|x| x.is_finite())?),
            Scalar::String => Unboxed::Word(store.string(take_text(&mut bytes)?)),
        };
    }
    for (column, value) in row.into_iter().enumerate() {
        into.push(column, value, store);
    }
    bytes.is_empty().then_some(())
}
