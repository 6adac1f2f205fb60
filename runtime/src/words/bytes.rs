//! Soufflé's symbols are bytes, and strings here are UTF-8.
//!
//! So a byte that is no part of a character is held as one of the last 128 code points, which are for private use.
//! Should the bytes spell one of those, each of them is held so too. Then every text stands for its own bytes, and
//! nearly every text is those bytes.

use std::borrow::Cow;

/// The code point that holds a byte is this plus the byte, which is from 128 on.
const BASE: u32 = 0x10_ff00;
/// The first byte of each of them in UTF-8.
const LEAD: u8 = 0xf4;

fn holder(byte: u8) -> char {
    if byte.is_ascii() { byte.into() } else { char::from_u32(BASE + u32::from(byte)).expect("it is a code point") }
}

fn held(character: char) -> Option<u8> {
    u8::try_from(u32::from(character).checked_sub(BASE)?).ok().filter(|byte| !byte.is_ascii())
}

/// Whether the text is sure to be its own bytes.
#[inline]
pub fn is_literal(text: &str) -> bool {
    memchr::memchr(LEAD, text.as_bytes()).is_none()
}

pub fn to_text(bytes: &[u8]) -> Cow<'_, str> {
    if let Some(text) = str::from_utf8(bytes).ok().filter(|text| is_literal(text)) {
        return text.into();
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match held(character) {
                None => text.push(character),
                Some(_) => text.extend(character.encode_utf8(&mut [0; 4]).bytes().map(holder)),
            }
        }
        text.extend(chunk.invalid().iter().copied().map(holder));
    }
    text.into()
}

pub fn from_text(text: &str) -> Cow<'_, [u8]> {
    if is_literal(text) {
        return text.as_bytes().into();
    }
    let mut bytes = Vec::with_capacity(text.len());
    for character in text.chars() {
        match held(character) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend(character.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    bytes.into()
}

/// The text with a character for each of its bytes.
pub fn spread(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { text.into() } else { from_text(text).iter().copied().map(holder).collect() }
}

/// The characters of [`spread`] for the bytes from `first` to `last`, as a part of a class in a pattern.
pub fn spread_range(first: u8, last: u8) -> String {
    format!(r"\x{{{:x}}}-\x{{{:x}}}", u32::from(holder(first)), u32::from(holder(last)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn any_bytes_come_back() {
        let mut dice = lamvee_testkit::random::Dice::new(0);
        let pieces: [&[u8]; 7] = [b"a", b"\xc3", b"\xa9", b"\xc0\x80", b"\xf4\x8f", b"\xbf", "\u{10ff80}".as_bytes()];
        for _ in 0..2_000 {
            let bytes = Vec::from_iter((0..dice.below(6)).map(|_| dice.pick(&pieces))).concat();
            assert_eq!(super::from_text(&super::to_text(&bytes)), bytes);
        }
        assert_eq!(super::to_text("né".as_bytes()), "né");
    }
}
