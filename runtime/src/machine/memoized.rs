//! The calls of one function that are memoized.

use super::heap::make_room;
use super::value::Value;
use crate::words::slots::{self, NEAR, Slots, scattered};

/// Each row has a call's key and then its result: a value, `Nothing` for `bot`, a cell, or a link to the accumulator of a
/// call that is running. So a call gets a cell only if it has to wait, or is waited for.
pub struct Memoized {
    pub rows: Vec<Value>,
    /// For each row, when the call began, and once it has ended, how long it took.
    pub times: Vec<u32>,
    pub hashes: Vec<u32>,
    index: Slots,
}

impl Default for Memoized {
    fn default() -> Memoized {
        Memoized::with_room(0, 0)
    }
}

/// Adds a part to the hash of a key. The low bits of the last stay as they are, so that a dynamic program finds its neighbours in the cache.
#[inline]
pub fn with_part(hash: u32, part: u32) -> u32 {
    let mixed = (scattered(u64::from(hash) << 32 | u64::from(part) & !NEAR) >> 32) as u32;
    mixed & !(NEAR as u32) | part & NEAR as u32
}

#[inline]
fn widened(hash: u32) -> u64 {
    slots::hash(std::iter::once(hash))
}

impl Memoized {
    pub fn with_room(count: usize, width: usize) -> Memoized {
        let (times, hashes) = (Vec::with_capacity(count), Vec::with_capacity(count));
        Memoized { rows: Vec::with_capacity(count * width), times, hashes, index: Slots::new(count, count) }
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    #[inline]
    pub fn find(&self, hash: u32, is_same: impl Fn(u32) -> bool) -> Option<u32> {
        self.index.find(widened(hash), |row| is_same(row as u32)).1.map(|row| row as u32)
    }

    /// The call must be new.
    pub fn add(&mut self, hash: u32, row: impl IntoIterator<Item = Value>, time: u32) -> u32 {
        let (number, values) = (self.len(), self.rows.len());
        if !self.index.has_room(number + 1, number + 1) {
            self.index = Slots::over(&self.hashes, 1, 2 * number, |hash| widened(hash[0]));
            make_room(&mut self.rows, 2 * values);
        }
        self.index.add(widened(hash), number);
        self.rows.extend(row);
        self.times.push(time);
        self.hashes.push(hash);
        number as u32
    }
}
