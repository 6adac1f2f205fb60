//! The functions of the module `string`.

use super::operations::Outcome;
use super::{Failure, MAX_STRING_BYTES, Store, Word, boolean};
use hashbrown::HashMap;
use lamvee_compiler::ir::Tag;
use lamvee_compiler::primitive::TextFunction::{self, *};
use regex::Regex;
use std::cell::RefCell;

/// How many compiled patterns a thread keeps.
const KEPT_PATTERNS: usize = 256;

thread_local! {
    static PATTERNS: RefCell<HashMap<String, Option<Regex>>> = RefCell::default();
}

impl Store {
    /// `None` for a wrong kind of argument.
    pub(super) fn text_function(&self, function: TextFunction, a: Word, b: Word) -> Option<Outcome> {
        let (first, text) = (self.as_str(a), self.as_str(b));
        Some(match function {
            Slice => {
                let (start, stop) = self.parts(Tag::Pair, a)?;
                Ok(self.string(slice(text?, self.as_int(start)?, self.as_int(stop)?)))
            }
            Split => {
                let (separator, text) = (first?, text?);
                let pieces = text.split(separator).filter(|piece| !separator.is_empty() || !piece.is_empty());
                Ok(self.list(pieces.map(|piece| self.string(piece)).collect::<Vec<_>>().into_iter()))
            }
            Join => {
                let (separator, items) = (first?, self.items(b)?);
                let pieces: Vec<&str> = items.into_iter().map(|item| self.as_str(item)).collect::<Option<_>>()?;
                let bytes = pieces.iter().map(|piece| piece.len() + separator.len()).sum::<usize>();
                self.string_of_length(bytes.saturating_sub(separator.len()), || pieces.join(separator))
            }
            StartsWith => Ok(boolean(text?.starts_with(first?))),
            EndsWith => Ok(boolean(text?.ends_with(first?))),
            Contains => Ok(boolean(text?.contains(first?))),
            Replace => {
                let (old, new) = self.parts(Tag::Pair, a)?;
                let (old, new, text) = (self.as_str(old)?, self.as_str(new)?, text?);
                let count = text.matches(old).count();
                self.string_of_length(text.len() - count * old.len() + count * new.len(), || text.replace(old, new))
            }
            Lower | Upper => {
                let changed = if function == Lower { text?.to_lowercase() } else { text?.to_uppercase() };
                self.string_of_length(changed.len(), || changed)
            }
            Trim => Ok(self.string(text?.trim())),
            Matches => is_match(first?, text?).map(boolean).ok_or(Failure::Top("a pattern that is not valid")),
        })
    }

    fn string_of_length(&self, bytes: usize, make: impl FnOnce() -> String) -> Outcome {
        if bytes > MAX_STRING_BYTES { Err(Failure::TooLong) } else { Ok(self.string(&make())) }
    }
}

pub fn slice(text: &str, start: i64, stop: i64) -> &str {
    let offset = |position: i64| text.char_indices().nth(position.max(0) as usize).map_or(text.len(), |(at, _)| at);
    &text[offset(start)..offset(stop.max(start))]
}

/// `None` if the pattern is not valid.
fn is_match(pattern: &str, text: &str) -> Option<bool> {
    PATTERNS.with_borrow_mut(|known| {
        if known.len() > KEPT_PATTERNS {
            known.clear();
        }
        // It must be valid alone, or `a)|(b` would get out of the anchors.
        let compile = || Regex::new(pattern).and_then(|_| Regex::new(&format!(r"\A(?:{pattern})\z"))).ok();
        known.entry_ref(pattern).or_insert_with(compile).as_ref().map(|regex| regex.is_match(text))
    })
}
