//! Strings by position, in constant time, so that a loop over a long one is linear.

use super::Machine;
use super::value::{Value, View};
use crate::words::{self, Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::Register;

/// A string of so many bytes is quicker to go through than to look up.
const MAX_SCANNED: usize = 128;

#[derive(Default)]
pub struct Texts {
    /// For each long string that has been asked about, where its characters start. `None` stands for ASCII.
    starts: HashMap<Word, Option<Box<[u32]>>>,
    /// The strings of one byte.
    letters: Vec<Option<Word>>,
}

impl Texts {
    pub fn word(&mut self, text: &str, store: &Store) -> Word {
        let &[letter] = text.as_bytes() else { return store.string(text) };
        self.letters.resize(128, None);
        *self.letters[usize::from(letter)].get_or_insert_with(|| store.string(text))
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
    /// See [`Instruction::Character`](lamvee_compiler::ir::Instruction). `None` leaves the registers as they are.
    pub(super) fn character(&mut self, set: Register) -> Option<()> {
        let (text, position) = (self.get(set).as_word()?, self.get(set + 1).as_int()?);
        let found = self.texts.slice(text, [position, position.saturating_add(1)], &self.store)?;
        let only = match found {
            "" => Value::new(View::Selection(0)),
            found => self.heap.pair(Value::int(position), Value::word(self.texts.word(found, &self.store))),
        };
        self.set(set, only);
        self.set(set + 1, Value::int(0));
        Some(())
    }
}
