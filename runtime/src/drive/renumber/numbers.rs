//! Numbers words from 0, in the order that they first come.

use crate::words::slots::{Slots, hash, prefetch};
use crate::words::{Word, position};

/// How many words ahead of its turn a lookup is prepared.
const AHEAD: usize = 24;
const NONE: u32 = u32::MAX;

pub struct Numbers {
    /// The word of each number.
    pub words: Vec<Word>,
    of_entries: Vec<u32>,
    of_ints: Slots,
    ints: usize,
}

impl Numbers {
    pub fn new() -> Numbers {
        Numbers { words: Vec::new(), of_entries: Vec::new(), of_ints: Slots::new(0, 0), ints: 0 }
    }

    #[inline]
    pub fn get(&self, word: Word) -> Option<usize> {
        match position(word) {
            Some(at) => self.of_entries.get(at).filter(|&&number| number != NONE).map(|&number| number as usize),
            None => self.of_ints.find(hash_of(word), |number| self.words[number] == word).1,
        }
    }

    /// Asks for the memory that the words at the start of `coming` will need.
    #[inline]
    pub fn prepare(&self, coming: &[Word]) {
        let Some((&near, &far)) = coming.get(AHEAD / 2).zip(coming.get(AHEAD)) else { return };
        match position(far) {
            Some(at) => prefetch(&self.of_entries, at),
            None => self.of_ints.prefetch(hash_of(far)),
        }
        if position(near).is_none() {
            prefetch(&self.words, self.of_ints.guess(hash_of(near)));
        }
    }

    #[inline]
    pub fn add(&mut self, word: Word) -> u32 {
        if let Some(number) = self.get(word) {
            return number as u32;
        }
        let number = self.words.len();
        if let Some(at) = position(word) {
            self.of_entries.resize(self.of_entries.len().max(at + 1), NONE);
            self.of_entries[at] = number as u32;
        } else {
            self.ints += 1;
            if !self.of_ints.has_room(self.ints, number + 1) {
                self.grow();
            }
            self.of_ints.add(hash_of(word), number);
        }
        self.words.push(word);
        number as u32
    }

    #[inline(never)]
    fn grow(&mut self) {
        self.of_ints = Slots::new(2 * self.ints, 4 * self.words.len());
        for (number, &word) in self.words.iter().enumerate().filter(|(_, word)| position(**word).is_none()) {
            self.words.get(number + AHEAD).inspect(|&&later| self.of_ints.prefetch(hash_of(later)));
            self.of_ints.add(hash_of(word), number);
        }
    }
}

#[inline(always)]
fn hash_of(word: Word) -> u64 {
    hash([word].into_iter())
}
