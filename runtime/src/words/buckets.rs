//! The buckets that turn a join on order into one on equality.
//!
//! Invariant: if `low <= x` and `x <= high`, then the bucket of `x` at the interval's scale is among the interval's.
//! Numbers at scale `s` share a bucket if they differ only in their last `s` bits. Strings at scale `-1 - n` share one if
//! their first `n` bytes agree. Different buckets may get the same word, which costs only a needless test.

use super::{Store, Word};
use std::hash::BuildHasher;

/// Scales are this many bits apart. With more, a point is filed less often, and an interval's buckets fit it less well.
const BITS_PER_SCALE: u32 = 3;
/// Buckets are small ints.
const BUCKETS: u64 = 1 << 29;

impl Store {
    pub(super) fn scale(&self, low: Word, high: Word) -> Option<i64> {
        let (low, high) = (self.leading(low), self.leading(high));
        if let (Some(low), Some(high)) = (self.as_str(low), self.as_str(high)) {
            let shared = low.bytes().zip(high.bytes()).take_while(|(a, b)| a == b).count();
            return (low <= high).then_some(-1 - shared as i64);
        }
        self.as_number(low).and(self.as_number(high))?;
        let bits = u64::BITS - self.ordinal(high).checked_sub(self.ordinal(low))?.leading_zeros();
        Some((bits / BITS_PER_SCALE * BITS_PER_SCALE).into())
    }

    pub(super) fn bucket(&self, point: Word, scale: i64) -> Option<Word> {
        let point = self.leading(point);
        if scale >= 0 {
            return Some(self.numbered_bucket(self.ordinal(point) >> scale, scale));
        }
        let prefix = self.as_str(point)?.as_bytes().get(..(-1 - scale) as usize)?;
        Some(self.numbered_bucket(foldhash::quality::FixedState::default().hash_one(prefix), scale))
    }

    pub(super) fn buckets(&self, low: Word, high: Word) -> impl Iterator<Item = Word> + '_ {
        self.scale(low, high).into_iter().flat_map(move |scale| {
            let [first, last] = [low, high].map(|end| self.ordinal(self.leading(end)) >> scale.max(0));
            let further = (first..last).map(move |number| self.numbered_bucket(number + 1, scale));
            self.bucket(low, scale).into_iter().chain(further)
        })
    }

    /// Neighbours stay neighbours, and each scale starts somewhere else.
    fn numbered_bucket(&self, number: u64, scale: i64) -> Word {
        let start = (scale as u64).wrapping_mul(0x9e37_79b9);
        self.int(((number ^ number >> 29 ^ number >> 58).wrapping_add(start) % BUCKETS) as i64)
    }
}
