//! Strings by position, in constant time, so that a loop over a long one is linear.

use super::value::Value;
use super::{Halt, Machine, Stepped};
use crate::words::{self, Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::primitive::Primitive;

/// A string of so many bytes is quicker to go through than to look up.
const MAX_SCANNED: usize = 128;

pub const RECENT_TEXTS: usize = 8;

pub struct Texts {
    /// For each long string that has been asked about, where its characters start. `None` stands for ASCII.
    starts: HashMap<Word, Option<Box<[u32]>>>,
    /// The strings of one byte, or 0.
    pub letters: Box<[Word; 128]>,
    /// Some strings in ASCII, each at the low bits of its word.
    pub recent: Box<[Ascii; RECENT_TEXTS]>,
}

/// For machine code. The store keeps each string in its place.
#[derive(Clone, Copy, Default)]
pub struct Ascii {
    pub word: u64,
    pub start: usize,
    pub length: usize,
}

impl Default for Texts {
    fn default() -> Texts {
        Texts { starts: HashMap::new(), letters: Box::new([0; 128]), recent: Box::default() }
    }
}

impl Texts {
    pub fn word(&mut self, text: &str, store: &Store) -> Word {
        let &[letter] = text.as_bytes() else { return store.string(text) };
        let word = &mut self.letters[usize::from(letter)];
        if *word == 0 {
            *word = store.string(text);
        }
        *word
    }

    fn note(&mut self, word: Word, text: &str) {
        let place = word as usize % RECENT_TEXTS;
        if self.recent[place].word != u64::from(word)
            && if text.len() > MAX_SCANNED { self.starts(word, text).is_none() } else { text.is_ascii() }
        {
            self.recent[place] =
                Ascii { word: word.into(), start: text.as_ptr().expose_provenance(), length: text.len() };
        }
    }

    fn starts(&mut self, word: Word, text: &str) -> Option<&[u32]> {
        let find = || (!text.is_ascii()).then(|| text.char_indices().map(|(at, _)| at as u32).collect());
        self.starts.entry(word).or_insert_with(find).as_deref()
    }

    pub fn length(&mut self, word: Word, store: &Store) -> Option<usize> {
        Some(match store.as_str(word)? {
            text if text.len() > MAX_SCANNED => self.starts(word, text).map_or(text.len(), <[u32]>::len),
            text if text.is_ascii() => text.len(),
            text => text.chars().count(),
        })
    }

    pub fn slice<'s>(&mut self, word: Word, [start, stop]: [i64; 2], store: &'s Store) -> Option<&'s str> {
        let text = store.as_str(word)?;
        let starts = match text.len() > MAX_SCANNED {
            true => self.starts(word, text),
            false if text.is_ascii() => None,
            false => return Some(words::text::slice(text, start, stop)),
        };
        let offset = |position: i64| match starts {
            Some(starts) => starts.get(position.max(0) as usize).map_or(text.len(), |&offset| offset as usize),
            None => text.len().min(position.max(0) as usize),
        };
        Some(&text[offset(start)..offset(stop.max(start))])
    }
}

impl Machine {
    /// The position and the letter there.
    pub(super) fn character(&mut self, text: Value, position: Value) -> Stepped<[Value; 2]> {
        let text = self.so_far(text)?;
        let Some((word, whole)) = text.as_word().and_then(|word| Some((word, self.store.as_str(word)?))) else {
            return self.compute(Primitive::Chars, [text; 2]).and(Err(Halt::Bot));
        };
        self.texts.note(word, whole);
        let position = self.datum(position)?.and_then(Value::as_int).ok_or(Halt::Bot)?;
        let found = self.texts.slice(word, [position, position.saturating_add(1)], &self.store);
        let letter = found.filter(|letter| !letter.is_empty()).ok_or(Halt::Bot)?;
        Ok([Value::int(position), Value::word(self.texts.word(letter, &self.store))])
    }
}
