//! The hash index under every table: open addressing over row numbers, four bytes a slot.
//!
//! A general hash table keeps its control bytes and its buckets apart, and hides both, so that a batch of lookups
//! cannot ask for its cache lines ahead of time. Large joins are bound by just those misses.

use super::Word;

/// Keys whose words all lie this many low bits apart stay near each other, and take every so manyth slot.
const NEAR_BITS: u32 = 8;
const NEAR_SPACING: usize = 3;
pub const NEAR: u64 = (1 << NEAR_BITS) - 1;
/// How many slots in a row are tried before a search jumps elsewhere.
const WINDOW: usize = 8;

/// A deep recursion meets its keys one at a time, so nothing can be fetched ahead. But it meets them in the order that
/// they were numbered, so the low bits of the first word are kept as they are, and the other words count from it.
#[inline(always)]
pub fn hash(mut key: impl Iterator<Item = Word>) -> u64 {
    let (first, mix) =
        (key.next().unwrap_or(0), |sum: u64, word: Word| (sum.rotate_left(29) ^ u64::from(word)).wrapping_mul(GOLDEN));
    let mixed = key.fold(mix(1, first >> NEAR_BITS), |sum, word| mix(sum, word.wrapping_sub(first)));
    (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) & !NEAR | u64::from(first) & NEAR
}

/// A hash whose high bits depend on all of the key.
#[inline(always)]
pub fn scattered(hash: u64) -> u64 {
    hash.wrapping_mul(GOLDEN)
}

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Compares word by word. For short keys that is far quicker than the call that `==` on slices makes.
#[inline(always)]
pub fn same(a: &[Word], b: &[Word]) -> bool {
    a.iter().zip(b).all(|(a, b)| a == b)
}

/// Asks for the cache line of `items[at]`, which need not exist.
#[inline(always)]
pub fn prefetch<T>(items: &[T], at: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that reads nothing and never faults, whatever the address, and SSE is part of
    // x86-64. Without it, the benchmark's tc_sparse, same_generation and reach take 1.55, 1.09 and 1.43 times as long.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(items.as_ptr().wrapping_add(at).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (items, at);
}

/// With more words than this, a table is not in the cache by the time that a batch comes back to it.
pub const CACHED_WORDS: usize = 1 << 13;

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
        // Zeroed pages from the system would be read before they are written, and each copy then interrupts every core.
        let mut slots = std::hint::black_box(Vec::with_capacity(size));
        slots.resize(size, 0);
        Slots { slots, row_bits, shift: 64 - size.trailing_zeros() }
    }

    /// Room for `room` keys, with those of the `rows`.
    #[inline(always)]
    pub fn over(rows: &[Word], stride: usize, room: usize, hash_of: impl Fn(&[Word]) -> u64) -> Slots {
        const AHEAD: usize = 32;
        let (mut slots, mut hashes) = (Slots::new(room, room), [0; AHEAD]);
        for (number, block) in rows.chunks(AHEAD * stride).enumerate() {
            for (row, slot) in block.chunks_exact(stride).zip(&mut hashes) {
                *slot = hash_of(row);
                slots.prefetch(*slot);
            }
            for (at, &hash) in (number * AHEAD..).zip(&hashes[..block.len() / stride]) {
                slots.add(hash, at);
            }
        }
        slots
    }

    pub fn has_room(&self, keys: usize, rows: usize) -> bool {
        // Where the slots are far beyond any cache, a further probe costs little beside the first.
        let eighths = if self.slots.len() > 1 << 20 { 6 } else { 5 };
        keys * 8 <= self.slots.len() * eighths && rows <= self.row_bits as usize
    }

    /// The bytes that it would grow by for so many keys, whose rows have numbers below `rows`.
    #[inline]
    pub fn growth(&self, keys: usize, rows: usize) -> usize {
        if self.has_room(keys, rows) { 0 } else { (keys * 2).next_power_of_two() * size_of::<u32>() }
    }

    /// Whether the slots are too many to stay in the cache.
    pub fn is_large(&self) -> bool {
        self.slots.len() > 1 << 15
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, self.first_slot(hash));
    }

    #[inline(always)]
    fn first_slot(&self, hash: u64) -> usize {
        ((hash >> self.shift) as usize + (hash & NEAR) as usize * NEAR_SPACING) & (self.slots.len() - 1)
    }

    #[inline(always)]
    fn tag(&self, hash: u64) -> u32 {
        (scattered(hash) >> 32) as u32 & !self.row_bits
    }

    /// The row that the key with this hash most likely has.
    #[inline(always)]
    pub fn guess(&self, hash: u64) -> usize {
        let slot = self.slots[self.first_slot(hash)];
        let likely = slot & !self.row_bits == self.tag(hash);
        if likely { (slot & self.row_bits).saturating_sub(1) as usize } else { 0 }
    }

    /// The same for a key that is likely to be there, and so is worth a look at a few more slots.
    #[inline(always)]
    pub fn guess_present(&self, hash: u64) -> usize {
        let (first, tag) = (self.first_slot(hash), self.tag(hash));
        let Some(slots) = self.slots[first..].first_chunk::<4>() else { return self.guess(hash) };
        let best = slots
            .iter()
            .rfold(0, |best, &slot| std::hint::select_unpredictable(slot & !self.row_bits == tag, slot, best));
        (best & self.row_bits).saturating_sub(1) as usize
    }

    /// The slot of the key, and its row if it has one.
    #[inline(always)]
    pub fn find(&self, hash: u64, mut is_key: impl FnMut(usize) -> bool) -> (usize, Option<usize>) {
        let (mut at, tag, mut tried) = (self.first_slot(hash), self.tag(hash), 0);
        loop {
            let slot = self.slots[at];
            if slot == 0 {
                return (at, None);
            }
            let row = (slot & self.row_bits) as usize - 1;
            if slot & !self.row_bits == tag && is_key(row) {
                return (at, Some(row));
            }
            tried += 1;
            // Near keys jump alike, and by an odd number of windows in all, so that a search comes to every slot.
            let jump = if tried % WINDOW == 0 { (hash >> NEAR_BITS) as u32 as usize * 2 * WINDOW } else { 0 };
            at = at.wrapping_add(1 + jump) & (self.slots.len() - 1);
        }
    }

    /// The row of a key that is likely to be among so many `rows`, or else its slot. It spares the wrong guesses at how far the search goes.
    #[inline(always)]
    pub fn find_present(&self, hash: u64, rows: usize, mut is_key: impl FnMut(usize) -> bool) -> Result<usize, usize> {
        let guess = self.guess_present(hash);
        if guess < rows && is_key(guess) {
            return Ok(guess);
        }
        let (slot, row) = self.find(hash, is_key);
        row.ok_or(slot)
    }

    #[inline(always)]
    pub fn set(&mut self, at: usize, hash: u64, row: usize) {
        self.slots[at] = self.tag(hash) | (row as u32 + 1);
    }

    /// Adds a row whose key is known to be absent.
    #[inline(always)]
    pub fn add(&mut self, hash: u64, row: usize) {
        self.set(self.find(hash, |_| false).0, hash, row);
    }

    pub fn rows(&self) -> impl Iterator<Item = usize> + '_ {
        self.slots.iter().filter(|&&slot| slot != 0).map(|&slot| (slot & self.row_bits) as usize - 1)
    }
}
