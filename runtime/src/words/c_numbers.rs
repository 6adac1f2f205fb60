//! Numbers as C reads them from the start of a text, which is how Soufflé does.

use super::fixed::rounded;
use lamvee_compiler::ir::Width;
use lamvee_compiler::souffle::prefixed_digits;

/// The sign, and what comes after it.
fn signed(text: &str) -> (i8, &str) {
    let text = text.trim_start();
    text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest))
}

pub fn leading_integer(text: &str) -> Option<i128> {
    let (sign, text) = signed(text);
    let (text, radix) = prefixed_digits(text).unwrap_or((text, 10));
    Some(i128::from(sign) * i128::from_str_radix(text.split(|c: char| !c.is_digit(radix)).next()?, radix).ok()?)
}

/// A whole text, rounded once.
pub fn parse_float(text: &str, width: Width) -> Option<f64> {
    if width == Width::Wide { text.parse().ok() } else { text.parse::<f32>().ok().map(f64::from) }
}

pub fn leading_float(text: &str, width: Width) -> Option<f64> {
    let text = text.trim_start();
    let short = || (1..=text.len()).rev().find_map(|end| parse_float(text.get(..end)?, width));
    let decimal = || if text.len() <= 64 { short() } else { parse_float(text, width) };
    hexadecimal_float(text, width).map(|(x, _)| x).or_else(decimal)
}

/// Such as `0x1.8p1`, with what comes after it.
pub fn hexadecimal_float(text: &str, width: Width) -> Option<(f64, &str)> {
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
    // In two halves, since either end of the doubles has no power of its own.
    let half = (exponent.min(2_000.0) / 2.0).floor();
    Some((rounded(f64::from(sign) * mantissa * half.exp2() * (exponent.min(2_000.0) - half).exp2(), width), rest))
}
