//! Words: the 32-bit names of values. Rows hold those, and numbers that are [`unboxed`].

mod buckets;
pub mod bytes;
mod c_numbers;
mod chunk;
mod collections;
mod compare;
mod ecmascript;
mod elements;
mod exact;
mod fingerprint;
pub mod fixed;
mod functors;
mod graphs;
mod heap;
mod host;
pub mod numbers;
mod observed;
mod operations;
mod position;
mod reduction;
mod remembered;
mod rows;
mod searches;
mod shard;
pub mod slots;
mod solve;
mod sort;
mod store;
pub mod text;
mod time;
pub mod unboxed;

pub use c_numbers::{hexadecimal_float, parse_float};
pub use chunk::Chunk;
pub use compare::{RANK_OF_PAIRS, SortBytes};
pub use heap::Marks;
pub use host::{Callee, Crossings, Host, Wrap};
pub use operations::{Failure, MAX_RANGE, MAX_STRING_BYTES};
pub use position::{Interval, Position};
pub use reduction::{Total, keep_best};
pub use remembered::Pairs;
pub(crate) use rows::with_width;
pub use rows::{MAX_FIXED_WIDTH, Rows, sort_in_layout, sort_rows};
pub use searches::Index;
pub use store::{Collection, Entry, Store};
pub use unboxed::Unboxed;

/// An int that is small enough to stand for itself, or the position of an [`Entry`] in the [`Store`].
///
/// | top bits | the word is |
/// |---|---|
/// | `0` | a non-negative int |
/// | `100` | an entry that is data |
/// | `101` | an entry that can still grow |
/// | `110` | a reference to a cell |
/// | `111` | a negative int |
///
/// Equal values have equal words within one store.
pub type Word = u32;

const DATA: Word = 0b100 << 29;
const OPEN: Word = 0b101 << 29;
const REFERENCE: Word = 0b110 << 29;
const NEGATIVE: Word = 0b111 << 29;
const POSITION: Word = !NEGATIVE;
pub const NOT_DATA: std::ops::Range<Word> = OPEN..NEGATIVE;

pub const UNIT: Word = DATA;
pub const FALSE: Word = DATA | 1;
pub const TRUE: Word = DATA | 2;
pub const NIL: Word = DATA | 3;
pub const CONS: Word = DATA | 4;
pub const BOTV: Word = OPEN | 5;
pub const SET_MARK: Word = OPEN | 6;

#[inline]
pub fn small_int(word: Word) -> Option<i64> {
    (word as i32 >= NEGATIVE as i32).then_some(i64::from(word as i32))
}

/// Whether the int can be its own word.
#[inline]
pub fn fits_word(n: i64) -> bool {
    (i64::from(NEGATIVE as i32)..i64::from(DATA)).contains(&n)
}

/// Where the store has the word's entry. A small int has none.
#[inline]
pub fn position(word: Word) -> Option<usize> {
    small_int(word).is_none().then_some((word & POSITION) as usize)
}

#[inline]
pub fn is_data(word: Word) -> bool {
    !NOT_DATA.contains(&word)
}

/// The reference with this position.
#[inline]
pub fn reference(position: u32) -> Word {
    REFERENCE | position
}

#[inline]
pub fn is_reference(word: Word) -> bool {
    word & NEGATIVE == REFERENCE
}

#[inline]
pub fn boolean(holds: bool) -> Word {
    FALSE + Word::from(holds)
}

/// The words that a block and its mask stand for.
#[inline]
pub fn masked_words(block: u32, mut mask: u32) -> impl Iterator<Item = Word> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then(|| mask.trailing_zeros())?;
        mask &= mask - 1;
        Some(first_of_block(block) | bit)
    })
}

#[inline]
pub fn first_of_block(block: u32) -> Word {
    block << 5
}

/// The block and the mask that stand for one word.
#[inline]
pub fn block_and_mask(word: Word) -> [u32; 2] {
    [word >> 5, 1 << (word & 31)]
}
