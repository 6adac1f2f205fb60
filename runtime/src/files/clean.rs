//! The fast way through delimited text: lines that are plain in every way. The first other line is left to the caller.

use super::ColumnType;
use super::rows::Sink;
use super::{Problem, cells};
use crate::words::{MAX_STRING_BYTES, Unboxed, boolean};
use std::ops::RangeInclusive;

/// So many digits cannot overflow 64 bits.
const MOST_DIGITS: usize = 19;
const POWERS_OF_TEN: [u64; MOST_DIGITS + 1] = {
    let mut powers = [1; MOST_DIGITS + 1];
    let mut at = 1;
    while at <= MOST_DIGITS {
        powers[at] = 10 * powers[at - 1];
        at += 1;
    }
    powers
};

/// What counts as plain in a file whose fields are just its columns.
#[derive(Clone)]
pub struct Clean {
    pub delimiter: u8,
    pub ints: RangeInclusive<i64>,
}

impl Clean {
    /// Reads lines from `start` on, and gives the start of the first that is not plain.
    pub fn read(&self, text: &str, mut start: usize, sink: &mut Sink<'_>) -> Result<usize, Problem> {
        let (bytes, columns) = (text.as_bytes(), sink.columns());
        loop {
            let mut at = start;
            for (number, column) in columns.iter().enumerate() {
                let is_last = number + 1 == columns.len();
                let field = match column.kind {
                    ColumnType::Int => self.int(&bytes[at..]),
                    ColumnType::Float => float(text, at),
                    ColumnType::Bool | ColumnType::Date | ColumnType::Timestamp => self.spelled(text, at, column.kind),
                    ColumnType::String => self.string(text, at, number, sink),
                };
                // A line of empty fields may be no row, so the first is never taken for `'null`.
                let empty = || (column.is_optional && number > 0).then(|| (Unboxed::Word(sink.null()), 0));
                let ended = field.or_else(empty).and_then(|(value, length)| match bytes[at + length..] {
                    [next, ..] if next == if is_last { b'\n' } else { self.delimiter } => Some((value, length + 1)),
                    [b'\r', b'\n', ..] if is_last => Some((value, length + 2)),
                    _ => None,
                });
                let Some((value, length)) = ended else {
                    sink.drop_open_row();
                    return Ok(start);
                };
                sink.push(number, value);
                at += length;
            }
            sink.end_row()?;
            start = at;
        }
    }

    /// This and the next three give a field's value and its length.
    #[inline(always)]
    fn int(&self, bytes: &[u8]) -> Option<(Unboxed, usize)> {
        let sign = usize::from(bytes.first() == Some(&b'-') && *self.ints.start() < 0);
        let (magnitude, digits) = leading_digits(&bytes[sign..]);
        let n = i64::try_from(magnitude).ok().map(|n| if sign == 0 { n } else { -n })?;
        (digits > 0 && self.ints.contains(&n)).then_some((Unboxed::Int(n), sign + digits))
    }

    fn spelled(&self, text: &str, at: usize, kind: ColumnType) -> Option<(Unboxed, usize)> {
        let length = memchr::memchr3(self.delimiter, b'\n', b'\r', &text.as_bytes()[at..])?;
        let value = match (kind, &text[at..at + length]) {
            (ColumnType::Bool, field) => Unboxed::Word(boolean(cells::boolean(field)?)),
            (_, field) => Unboxed::Int(cells::time(field, kind).ok()?),
        };
        Some((value, length))
    }

    /// Blanks, quotes and the guard of a formula have a meaning at the start of a field.
    #[inline(always)]
    fn string(&self, text: &str, at: usize, column: usize, sink: &mut Sink<'_>) -> Option<(Unboxed, usize)> {
        let length = memchr::memchr3(self.delimiter, b'\n', b'\r', &text.as_bytes()[at..])?;
        let field = &text[at..at + length];
        let is_plain = field.starts_with(|first: char| !first.is_whitespace() && first != '"' && first != '\'');
        (is_plain && length <= MAX_STRING_BYTES).then(|| (Unboxed::Word(sink.string(column, field)), length))
    }
}

/// Digits, perhaps with a sign before them and a point among them.
#[inline(always)]
fn float(text: &str, at: usize) -> Option<(Unboxed, usize)> {
    let bytes = &text.as_bytes()[at..];
    let sign = usize::from(bytes.first() == Some(&b'-'));
    let (whole, digits) = leading_digits(&bytes[sign..]);
    let has_point = bytes.get(sign + digits) == Some(&b'.');
    let (fraction, places) = if has_point { leading_digits(&bytes[sign + digits + 1..]) } else { (0, 0) };
    let length = sign + digits + usize::from(has_point) + places;
    // With 15 digits, both sides of the division are exact, so it rounds only once.
    let x = match digits + places {
        _ if digits == 0 => return None,
        ..=15 => (whole * POWERS_OF_TEN[places] + fraction) as f64 / POWERS_OF_TEN[places] as f64,
        _ => text[at + sign..at + length].parse().ok()?,
    };
    Some((Unboxed::Float(if sign == 0 { x } else { -x }), length))
}

/// The value of the first digits, and how many they are. It takes no more than cannot overflow.
#[inline(always)]
fn leading_digits(bytes: &[u8]) -> (u64, usize) {
    let (mut value, mut digits) = (0, 0);
    // Eight bytes at once, since a branch for each digit is mispredicted at the end of most numbers.
    while let Some(&eight) = bytes[digits..].first_chunk::<8>().filter(|_| digits < 16) {
        let lanes = u64::from_le_bytes(eight) ^ 0x3030_3030_3030_3030;
        let others = (lanes.wrapping_add(0x7676_7676_7676_7676) | lanes) & 0x8080_8080_8080_8080;
        let more = others.trailing_zeros() as usize / 8;
        let lanes = lanes.checked_shl(64 - 8 * more as u32).unwrap_or(0);
        let pairs = (lanes.wrapping_mul(10).wrapping_add(lanes >> 8)) & 0x00ff_00ff_00ff_00ff;
        let quads = (pairs.wrapping_mul(100).wrapping_add(pairs >> 16)) & 0x0000_ffff_0000_ffff;
        value = value * POWERS_OF_TEN[more] + (quads & 0xffff) * 10_000 + (quads >> 32);
        digits += more;
        if more < 8 {
            return (value, digits);
        }
    }
    while let Some(digit) = bytes.get(digits).filter(|byte| byte.is_ascii_digit() && digits < MOST_DIGITS) {
        value = value * 10 + u64::from(digit - b'0');
        digits += 1;
    }
    (value, digits)
}

#[cfg(test)]
mod tests {
    use super::*;
    use lamvee_testkit::random::Dice;

    #[test]
    fn a_plain_number_is_what_the_standard_library_reads() {
        let (mut dice, clean) = (Dice::new(0), Clean { delimiter: b',', ints: i64::MIN..=i64::MAX });
        for _ in 0..50_000 {
            let [sign, end] = [dice.pick(&["", "-"]), dice.pick(&["", ",", ",12345678"])];
            let mut digits =
                || String::from_iter((0..1 + dice.below(19)).map(|_| (b'0' + dice.below(10) as u8) as char));
            let (int, fraction) = (format!("{sign}{}", digits()), digits());
            let expected = int.parse().ok().map(|n| (Unboxed::Int(n), int.len()));
            assert_eq!(clean.int(format!("{int}{end}").as_bytes()), expected);
            let number = format!("{int}.{fraction}");
            assert_eq!(
                float(&format!("{number}{end}"), 0),
                Some((Unboxed::Float(number.parse().unwrap()), number.len()))
            );
        }
    }
}
