//! The words that all processes happen to have numbered alike, which therefore travel as they are.
//!
//! Each process interns every string of a small file, in the file's order. Masks of those strings then mean the same
//! everywhere. Nothing relies on that: the processes compare digests, and whatever differs is spelled out on the wire.

use crate::words::Store;
use std::hash::BuildHasher;

/// A digest covers so many entries, and there are at most so many digests.
const STRETCH: usize = 1024;
const MAX_DIGESTS: usize = 4096;

/// For each stretch of the store's first entries, where it ends and a digest of it.
pub type Digests = Vec<(usize, u64)>;

pub fn digests(store: &Store) -> Digests {
    let (hashes, hasher) =
        (Vec::from_iter(store.hashes().take(STRETCH * MAX_DIGESTS)), foldhash::quality::FixedState::default());
    hashes
        .chunks(STRETCH)
        .enumerate()
        .map(|(at, stretch)| (at * STRETCH + stretch.len(), hasher.hash_one(stretch)))
        .collect()
}

/// How many entries two stores start with alike.
pub fn agreed(own: &Digests, other: &Digests) -> usize {
    own.iter().zip(other).take_while(|(a, b)| a == b).last().map_or(0, |((end, _), _)| *end)
}
