//! An index from a hash, the *place*, to words. Any thread can search it and add to it, and none waits for another.
//!
//! A slot holds both the place and the word, so a new entry misses the cache once, and one compare-and-swap adds it.
//! Invariant: a slot that is not free stays as it is. So of two threads that add equal entries, the second meets the first's.
//!
//! To grow, a thread *seals* the free slots and copies the others. Whoever meets a sealed slot does the same, and the first
//! copy to be ready takes over.

use super::Word;
use arc_swap::ArcSwap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// The slots in a cache line. A search goes through those before it jumps.
const LINE: usize = 8;
/// Places that differ only in so many bits jump alike, and so stay near each other.
const NEAR_BITS: u32 = 8;
/// These have the word 0, which is never stored.
const FREE: u64 = 0;
const SEALED: u64 = 1 << Word::BITS;

#[derive(Default)]
pub struct Shard {
    /// None, or a power of two of them. About seven in eight are taken at most.
    slots: ArcSwap<Box<[AtomicU64]>>,
    taken: Count,
}

/// It has a cache line of its own, so that an addition does not slow the searches of other threads.
#[repr(align(64))]
#[derive(Default)]
struct Count(AtomicUsize);

fn slot_of(place: u32, word: Word) -> u64 {
    u64::from(place) << Word::BITS | u64::from(word)
}

fn place_in(slot: u64) -> u32 {
    (slot >> Word::BITS) as u32
}

/// The first answer for the positions of so many slots, in the order of the place. Its low bits choose the first.
#[inline(always)]
fn probe<T>(slots: usize, place: u32, mut look: impl FnMut(usize) -> Option<T>) -> Option<T> {
    // Related entries have places side by side, so they fill whole stretches. An odd jump comes to every line.
    let jump = ((place >> NEAR_BITS).wrapping_mul(0x9e37_79b9) >> NEAR_BITS | 1) as usize * LINE;
    let mut line = place as usize & !(LINE - 1);
    for _ in 0..slots / LINE {
        for step in 0..LINE {
            if let answer @ Some(_) = look((line + (place as usize + step) % LINE) & (slots - 1)) {
                return answer;
            }
        }
        line = line.wrapping_add(jump) & (slots - 1);
    }
    None
}

impl Shard {
    /// The word at this place that `is` the one, or else a new one. `add` is called once at most, and its word is left out if
    /// another thread has been quicker.
    #[inline]
    pub fn find_or_add(&self, place: u32, is: impl Fn(Word) -> bool, mut add: impl FnMut() -> Word) -> Word {
        let mut new = None;
        loop {
            let (slots, mut is_crowded) = (self.slots.load(), false);
            let found = probe(slots.len(), place, |at| {
                let mut slot = slots[at].load(Acquire);
                if slot == FREE {
                    let word = *new.get_or_insert_with(&mut add);
                    let Err(other) = slots[at].compare_exchange(FREE, slot_of(place, word), AcqRel, Acquire) else {
                        is_crowded = (self.taken.0.fetch_add(1, Relaxed) + 1) * 8 > slots.len() * 7;
                        return Some(Some(word));
                    };
                    slot = other;
                }
                match slot {
                    SEALED => Some(None),
                    _ => (place_in(slot) == place && is(slot as Word)).then_some(Some(slot as Word)),
                }
            });
            if is_crowded || found.flatten().is_none() {
                self.grow(&slots, 0);
            }
            if let Some(word) = found.flatten() {
                return word;
            }
        }
    }

    /// Puts a new word in the slot of an old one, if that has one. No other thread may use the index meanwhile.
    pub fn replace(&self, place: u32, old: Word, new: Word) -> bool {
        let slots = self.slots.load();
        let replace = |at: usize| match slots[at].load(Acquire) {
            FREE => Some(false),
            slot => (slot == slot_of(place, old)).then(|| slots[at].store(slot_of(place, new), Release)).map(|()| true),
        };
        probe(slots.len(), place, replace).unwrap_or(false)
    }

    pub fn reserve(&self, more: usize) {
        let (slots, words) = (self.slots.load(), self.taken.0.load(Relaxed) + more);
        if words * 8 > slots.len() * 7 {
            self.grow(&slots, words);
        }
    }

    /// Replaces these slots, unless another thread has. The new ones have room for so many words, and are at least twice as many.
    #[cold]
    fn grow(&self, old: &Arc<Box<[AtomicU64]>>, words: usize) {
        let count = (words * 8).div_ceil(7).next_power_of_two().max(2 * old.len()).max(LINE);
        let mut new: Box<[AtomicU64]> = (0..count).map(|_| AtomicU64::new(FREE)).collect();
        for stretch in old.chunks(LINE * 512) {
            if !Arc::ptr_eq(old, &self.slots.load()) {
                return;
            }
            for slot in stretch {
                let kept = match slot.load(Acquire) {
                    FREE => slot.compare_exchange(FREE, SEALED, AcqRel, Acquire).err().unwrap_or(SEALED),
                    kept => kept,
                };
                if kept != SEALED {
                    probe(count, place_in(kept), |at| (*new[at].get_mut() == FREE).then(|| *new[at].get_mut() = kept));
                }
            }
        }
        self.slots.compare_and_swap(old, Arc::new(new));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLACES: [fn(Word) -> u32; 3] =
        [|word| word.wrapping_mul(0x85eb_ca6b), |word| word * 3, |word| word % 5 * 4096];

    #[test]
    fn each_word_is_found_again_however_the_places_crowd() {
        for place_of in PLACES {
            let shard = Shard::default();
            for word in 1..2_000 {
                assert_eq!(shard.find_or_add(place_of(word), |other| other == word, || word), word);
            }
            for word in 1..2_000 {
                assert_eq!(shard.find_or_add(place_of(word), |other| other == word, || unreachable!()), word);
            }
        }
    }

    /// A word is a value, and in its low bits the thread that has added it.
    #[test]
    fn threads_that_add_the_same_values_while_it_grows_get_the_same_words() {
        for place_of in PLACES[..2].iter().cycle().take(40) {
            let (shard, start) = (Shard::default(), std::sync::Barrier::new(4));
            let add_all = |thread: Word| {
                start.wait();
                let add =
                    |value: Word| shard.find_or_add(place_of(value), |word| word / 4 == value, || value * 4 + thread);
                Vec::from_iter((1..20_000).map(add))
            };
            let found = std::thread::scope(|scope| {
                [0, 1, 2, 3].map(|thread| scope.spawn(move || add_all(thread))).map(|thread| thread.join().unwrap())
            });
            assert!(found.iter().all(|words| *words == found[0]));
            assert!(found[0].iter().map(|word| word / 4).eq(1..20_000));
        }
    }
}
