//! The hash index under every table: open addressing over row numbers, four bytes a slot.
//!
//! A general hash table keeps its control bytes and its buckets apart, and hides both, so that a batch of lookups
//! cannot ask for its cache lines ahead of time. Large joins are bound by just those misses.

use crate::words::Word;

#[inline(always)]
pub fn hash(key: impl Iterator<Item = Word>) -> u64 {
    let mixed = key.fold(0u64, |sum, word| (sum.rotate_left(29) ^ u64::from(word)).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// Asks for the cache line of `items[at]`, which need not exist.
#[inline(always)]
pub fn prefetch<T>(items: &[T], at: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that reads nothing and never faults, whatever the address, and SSE is part of
    // x86-64. docs/performance.md has the gain.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(items.as_ptr().wrapping_add(at).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (items, at);
}

/// A slot is 0 if free. Otherwise its low bits are a row's number plus one, and the rest are bits of the row's hash.
pub struct Slots {
    slots: Vec<u32>,
    /// The bits of a slot that hold the row.
    row_bits: u32,
    shift: u32,
}

impl Slots {
    /// Room for `keys` keys, whose rows have numbers below `rows`.
    pub fn new(keys: usize, rows: usize) -> Slots {
        let size = (keys * 2).next_power_of_two().max(8);
        let row_bits = u32::try_from(size.max(rows + 1).next_power_of_two() - 1).unwrap_or(u32::MAX);
        Slots { slots: vec![0; size], row_bits, shift: 64 - size.trailing_zeros() }
    }

    pub fn has_room(&self, keys: usize, rows: usize) -> bool {
        keys * 8 <= self.slots.len() * 5 && rows <= self.row_bits as usize
    }

    /// Whether the slots are too many to stay in the cache.
    pub fn is_large(&self) -> bool {
        self.slots.len() > 1 << 15
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, (hash >> self.shift) as usize);
    }

    /// The row that the key with this hash most likely has.
    #[inline(always)]
    pub fn guess(&self, hash: u64) -> usize {
        let slot = self.slots[(hash >> self.shift) as usize];
        let likely = (slot ^ hash as u32) & !self.row_bits == 0;
        if likely { (slot & self.row_bits).saturating_sub(1) as usize } else { 0 }
    }

    /// The slot of the key, and its row if it has one.
    #[inline(always)]
    pub fn find(&self, hash: u64, mut is_key: impl FnMut(usize) -> bool) -> (usize, Option<usize>) {
        let mut at = (hash >> self.shift) as usize;
        loop {
            let slot = self.slots[at];
            if slot == 0 {
                return (at, None);
            }
            let row = (slot & self.row_bits) as usize - 1;
            if (slot ^ hash as u32) & !self.row_bits == 0 && is_key(row) {
                return (at, Some(row));
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
    }

    #[inline(always)]
    pub fn set(&mut self, at: usize, hash: u64, row: usize) {
        self.slots[at] = hash as u32 & !self.row_bits | (row as u32 + 1);
    }

    /// Adds a row whose key is known to be absent.
    #[inline(always)]
    pub fn add(&mut self, hash: u64, row: usize) {
        let mut at = (hash >> self.shift) as usize;
        while self.slots[at] != 0 {
            at = (at + 1) & (self.slots.len() - 1);
        }
        self.set(at, hash, row);
    }

    pub fn rows(&self) -> impl Iterator<Item = usize> + '_ {
        self.slots.iter().filter(|&&slot| slot != 0).map(|&slot| (slot & self.row_bits) as usize - 1)
    }
}
