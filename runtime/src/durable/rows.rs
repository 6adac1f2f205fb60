//! A row as bytes. Equal rows have equal bytes.

use crate::words::{Store, Word};
use lamvee_compiler::input::{ColumnType, Input, Scalar};

/// The input's column types, as they are declared.
pub fn signature(input: &Input) -> String {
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

pub fn encode(row: &[Word], input: &Input, store: &Store, into: &mut Vec<u8>) {
    for (&word, (_, kind)) in row.iter().zip(&input.columns) {
        let (number, text) = (store.as_int(word).map(i64::to_be_bytes), store.as_str(word));
        let number = number.or_else(|| store.as_float(word).map(f64::to_be_bytes));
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
    for (_, kind) in &input.columns {
        into.push(match kind.scalar {
            _ if kind.is_optional && take(&mut bytes)? == [0] => store.null(),
            Scalar::Int => store.int(i64::from_be_bytes(take(&mut bytes)?)),
            Scalar::Float => store.float(Some(f64::from_be_bytes(take(&mut bytes)?)).filter(|x| x.is_finite())?),
            Scalar::String => {
                let length = u32::from_be_bytes(take(&mut bytes)?) as usize;
                store.string(str::from_utf8(bytes.split_off(..length)?).ok()?)
            }
        });
    }
    bytes.is_empty().then_some(())
}
