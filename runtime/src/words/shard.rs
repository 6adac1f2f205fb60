//! One part of the interner's index: from the place of an entry to its word.
//!
//! A slot holds both, so a new entry misses the cache once. A table with its tags apart from its slots, as hashbrown's,
//! misses twice, and here the second cannot overlap with other work, since the lock waits for it.

use super::Word;

/// The slots in a cache line. A search goes through those before it jumps.
const LINE: usize = 8;
/// Places that differ only in so many bits jump alike, and so stay near each other.
const NEAR_BITS: u32 = 8;
/// No entry has this word, which is an int.
const FREE: Word = 0;

#[derive(Default)]
pub struct Shard {
    /// None, or a power of two of them. At most seven in eight are taken.
    slots: Vec<(u32, Word)>,
    taken: usize,
}

impl Shard {
    /// The word at this place that `is` the one, or else the new one. The low bits of a place choose its slot.
    #[inline]
    pub fn find_or_add(&mut self, place: u32, is: impl Fn(Word) -> bool, add: impl FnOnce() -> Word) -> &mut Word {
        self.reserve(1);
        let at = self.search(place, is);
        if self.slots[at].1 == FREE {
            self.slots[at] = (place, add());
            self.taken += 1;
        }
        &mut self.slots[at].1
    }

    /// The slot of such a word, or else the free one where it belongs.
    #[inline]
    fn search(&self, place: u32, is: impl Fn(Word) -> bool) -> usize {
        let (mask, mut line) = (self.slots.len() - 1, place as usize & !(LINE - 1));
        // Related entries have places side by side, so they fill whole stretches. An odd jump comes to every line.
        let jump = ((place >> NEAR_BITS).wrapping_mul(0x9e37_79b9) >> NEAR_BITS | 1) as usize * LINE;
        loop {
            for at in (0..LINE).map(|step| (line + (place as usize + step) % LINE) & mask) {
                let (other, word) = self.slots[at];
                if word == FREE || other == place && is(word) {
                    return at;
                }
            }
            line = (line + jump) & mask;
        }
    }

    #[inline]
    pub fn reserve(&mut self, more: usize) {
        if (self.taken + more) * 8 > self.slots.len() * 7 {
            self.grow(self.taken + more);
        }
    }

    #[cold]
    fn grow(&mut self, words: usize) {
        let count = (words * 8).div_ceil(7).next_power_of_two().max(LINE);
        for (place, word) in std::mem::replace(&mut self.slots, vec![(0, FREE); count]) {
            if word != FREE {
                let at = self.search(place, |_| false);
                self.slots[at] = (place, word);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_word_is_found_again_however_the_places_crowd() {
        for place_of in [|word: Word| word.wrapping_mul(0x85eb_ca6b), |word| word * 3, |word| word % 5 * 4096] {
            let mut shard = Shard::default();
            for word in 1..2_000 {
                assert_eq!(*shard.find_or_add(place_of(word), |other| other == word, || word), word);
            }
            for word in 1..2_000 {
                assert_eq!(*shard.find_or_add(place_of(word), |other| other == word, || unreachable!()), word);
            }
        }
    }
}
