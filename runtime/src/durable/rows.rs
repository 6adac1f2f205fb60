//! A row as bytes. Equal rows have equal bytes.

use crate::value::{Quotes, Spelling};
use crate::words::{Store, Word};
use lamvee_compiler::input::{ColumnType, Input, Scalar};
use lamvee_compiler::ir::Numeric;
use lamvee_compiler::souffle::{Compound, Kind, Schema};

/// The input's column types, as they are declared.
pub fn signature(input: &Input) -> String {
    if let Some(schema) = &input.schema {
        return souffle_signature(schema);
    }
    let name = |(_, kind): &(String, ColumnType)| {
        let scalar = match kind.scalar {
            Scalar::Int => "int",
            Scalar::Float => "float",
            Scalar::String => "string",
        };
        format!("{scalar}{}", if kind.is_optional { "?" } else { "" })
    };
    input.columns.iter().map(name).collect::<Vec<_>>().join(", ")
}

/// With the fields of each record and branch that the columns lead to.
fn souffle_signature(Schema { columns, types }: &Schema) -> String {
    let names = |kinds: &[Kind]| Vec::from_iter(kinds.iter().map(|&kind| types.name(kind))).join(", ");
    let mut kinds: Vec<Kind> = columns.iter().map(|&(_, kind)| kind).collect();
    let (mut text, mut done) = (format!("Soufflé's {}", names(&kinds)), 0);
    while let Some(&kind) = kinds.get(done) {
        let compounds = match kind {
            _ if kinds[..done].contains(&kind) => &[],
            Kind::Record(record) => &types.records[record..=record],
            Kind::Sum(sum) => &types.sums[sum].branches[..],
            _ => &[],
        };
        for Compound { name, fields } in compounds {
            text += &format!("; {name} has {}", names(fields));
            kinds.extend(fields);
        }
        done += 1;
    }
    text
}

/// How a Soufflé column is spelled, unless it is stored as one of λ∨ is.
fn spelled<'a>(input: &'a Input, column: usize, store: &'a Store) -> Option<(Spelling<'a>, Kind)> {
    let Schema { columns, types } = input.schema.as_ref()?;
    let kind = columns[column].1;
    (!matches!(kind, Kind::Number(Numeric::Signed | Numeric::Unsigned))).then_some((Spelling { store, types }, kind))
}

pub fn encode(row: &[Word], input: &Input, store: &Store, into: &mut Vec<u8>) {
    let mut spelling_of_cell = String::new();
    for (column, (&word, (_, kind))) in row.iter().zip(&input.columns).enumerate() {
        let (mut number, mut text) = (store.as_int(word).map(i64::to_be_bytes), store.as_str(word));
        if let Some((spelling, kind)) = spelled(input, column, store) {
            spelling_of_cell.clear();
            spelling.write(word, kind, Quotes::Plain, &mut spelling_of_cell);
            text = Some(&spelling_of_cell);
        } else {
            number = number.or_else(|| store.as_float(word).map(f64::to_be_bytes));
        }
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

/// `None` if the bytes are no such row.
pub fn decode(mut bytes: &[u8], input: &Input, store: &Store, into: &mut Vec<Word>) -> Option<()> {
    fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
        bytes.split_off(..N)?.try_into().ok()
    }
    fn take_text<'a>(bytes: &mut &'a [u8]) -> Option<&'a str> {
        let length = u32::from_be_bytes(take(bytes)?) as usize;
        str::from_utf8(bytes.split_off(..length)?).ok()
    }
    for (column, (_, kind)) in input.columns.iter().enumerate() {
        into.push(match kind.scalar {
            _ if let Some((spelling, kind)) = spelled(input, column, store) => {
                spelling.read(take_text(&mut bytes)?, kind)?
            }
            _ if kind.is_optional && take(&mut bytes)? == [0] => store.null(),
            Scalar::Int => store.int(i64::from_be_bytes(take(&mut bytes)?)),
            Scalar::Float => store.float(Some(f64::from_be_bytes(take(&mut bytes)?)).filter(|x| x.is_finite())?),
            Scalar::String => store.string(take_text(&mut bytes)?),
        });
    }
    bytes.is_empty().then_some(())
}
