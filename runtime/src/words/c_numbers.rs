//! Numbers as C reads them from the start of a text, which is how Soufflé does.

use lamvee_compiler::souffle::prefixed_digits;

/// The sign, and what comes after it.
fn signed(text: &str) -> (i8, &str) {
    let text = text.trim_start();
    text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest))
}

pub fn leading_integer(text: &str) -> Option<i64> {
    let (sign, text) = signed(text);
    let (text, radix) = prefixed_digits(text).unwrap_or((text, 10));
    Some(i64::from(sign) * i64::from_str_radix(text.split(|c: char| !c.is_digit(radix)).next()?, radix).ok()?)
}

pub fn leading_float(text: &str) -> Option<f32> {
    let text = text.trim_start();
    let short = || (1..=text.len()).rev().find_map(|end| text.get(..end)?.parse().ok());
    hexadecimal_float(text).map(|(x, _)| x).or_else(|| if text.len() <= 64 { short() } else { text.parse().ok() })
}

/// Such as `0x1.8p1`, with what comes after it.
pub fn hexadecimal_float(text: &str) -> Option<(f32, &str)> {
    fn digits(text: &str, radix: u32) -> (&str, &str) {
        text.split_at(text.find(|c: char| !c.is_digit(radix)).unwrap_or(text.len()))
    }
    let (sign, text) = signed(text);
    let (whole, rest) = digits(text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))?, 16);
    let (fraction, mut rest) = rest.strip_prefix('.').map_or(("", rest), |after| digits(after, 16));
    let values = whole.chars().chain(fraction.chars()).filter_map(|digit| digit.to_digit(16).map(f64::from));
    let mantissa = values.reduce(|sum, digit| sum * 16.0 + digit)?;
    let mut exponent = -4.0 * fraction.len() as f64;
    if let Some((sign, after)) = rest.strip_prefix(['p', 'P']).map(signed)
        && let (written, after) = digits(after, 10)
        && let Ok(written) = written.parse::<f64>()
    {
        exponent += f64::from(sign) * written;
        rest = after;
    }
    Some(((f64::from(sign) * mantissa * exponent.min(1_000.0).exp2()) as f32, rest))
}
