//! The rows of a request, one at a time, since as values they take many times the room of their text.

use lamvee::{Error, Value};
use serde_json::value::RawValue;

/// The items of an array that is known to be well formed.
pub fn rows(array: &RawValue) -> impl Iterator<Item = Result<Value, Error>> {
    let (mut rest, mut width) = (array.get(), 0);
    std::iter::from_fn(move || {
        // One mark stands before each row.
        rest = rest.trim_ascii_start().get(1..)?.trim_ascii_start();
        let mut cells = Vec::with_capacity(width);
        if let Some(after) = plain_row(rest, &mut cells) {
            (rest, width) = (after, cells.len());
            return Some(Ok(Value::tuple(cells)));
        }
        let mut parser = serde_json::Deserializer::from_str(rest).into_iter::<&RawValue>();
        let row = parser.next()?.ok()?;
        rest = &rest[parser.byte_offset()..];
        Some(Value::row_from_json(row.get()))
    })
}

/// Reads an array of numbers and of strings without escapes, in one pass where the general reader takes three.
/// It gives the text after it.
fn plain_row<'a>(text: &'a str, cells: &mut Vec<Value>) -> Option<&'a str> {
    let mut rest = text.strip_prefix('[')?;
    loop {
        rest = rest.trim_ascii_start();
        let end = if let Some(inside) = rest.strip_prefix('"') {
            let length = inside
                .bytes()
                .position(|byte| matches!(byte, b'"' | b'\\'))
                .filter(|&at| inside.as_bytes()[at] == b'"')?;
            cells.push(Value::from(&inside[..length]));
            length + 2
        } else if let Some((n, length)) = small_int(rest.as_bytes()) {
            cells.push(Value::Int(n));
            length
        } else {
            let length = rest.bytes().position(|byte| !matches!(byte, b'0'..=b'9' | b'-' | b'.'))?;
            let number = &rest[..length];
            let float =
                || number.parse().ok().filter(|own: &f64| own.is_finite() && number.contains('.')).map(Value::Float);
            cells.push(number.parse().ok().map(Value::Int).or_else(float)?);
            length
        };
        rest = rest[end..].trim_ascii_start();
        match rest.strip_prefix(',') {
            Some(after) => rest = after,
            None => return rest.strip_prefix(']'),
        }
    }
}

/// One of digits alone, too few to overflow, with its length.
fn small_int(text: &[u8]) -> Option<(i64, usize)> {
    let mut n = 0;
    for (length, &byte) in text.iter().take(18).enumerate() {
        match byte {
            b'0'..=b'9' => n = n * 10 + i64::from(byte - b'0'),
            b',' | b']' if length > 0 => return Some((n, length)),
            _ => break,
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_readers_agree() {
        let cells = [
            "0",
            "-0",
            "-7",
            "1.5",
            "0.1",
            "-0.0",
            "1e3",
            "2.5E-3",
            "9223372036854775807",
            "9223372036854775808",
            r#""""#,
            r#""é, ]""#,
            r#""a\"b""#,
            "null",
            "true",
            "[1]",
            r#"{"symbol": "null"}"#,
        ];
        let pairs = cells.iter().flat_map(|a| cells.map(|b| format!("[ {a} ,{b}]")));
        let texts = Vec::from_iter(pairs.chain(cells.map(|cell| format!("[{cell}]"))).chain(cells.map(String::from)));
        let array = RawValue::from_string(format!("[ {} ]", texts.join(" , "))).unwrap();
        let expected = Vec::from_iter(texts.iter().map(|text| format!("{:?}", Value::row_from_json(text))));
        assert_eq!(Vec::from_iter(rows(&array).map(|row| format!("{row:?}"))), expected);
        assert_eq!(rows(&RawValue::from_string("[ ]".to_owned()).unwrap()).count(), 0);
    }
}
