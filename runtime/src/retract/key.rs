//! A row as the key of a trace. Short rows are integers, which sort and compare fastest.

use crate::words::Word;

/// Room for the words of any key that is not on the heap.
pub type Unpacked = [Word; 8];

/// Keys sort as their words do.
pub trait Key: Ord + Clone + 'static {
    /// The key of `width` words that starts with these, and has `fill` for the rest.
    fn pack(words: impl Iterator<Item = Word>, fill: Word, width: usize) -> Self;

    fn unpack<'a>(&'a self, room: &'a mut Unpacked) -> &'a [Word];

    fn first(&self) -> Word;
}

macro_rules! integer_key {
    ($integer:ty, $words:literal) => {
        impl Key for $integer {
            #[inline(always)]
            fn pack(mut words: impl Iterator<Item = Word>, fill: Word, _: usize) -> Self {
                (0..$words).fold(0, |key, _| key << Word::BITS | Self::from(words.next().unwrap_or(fill)))
            }

            #[inline(always)]
            fn unpack<'a>(&'a self, room: &'a mut Unpacked) -> &'a [Word] {
                for (at, word) in room[..$words].iter_mut().rev().enumerate() {
                    *word = (self >> (at as u32 * Word::BITS)) as Word;
                }
                room
            }

            #[inline(always)]
            fn first(&self) -> Word {
                (self >> (Self::BITS - Word::BITS)) as Word
            }
        }
    };
}

integer_key!(u64, 2);
integer_key!(u128, 4);

impl Key for Unpacked {
    #[inline(always)]
    fn pack(mut words: impl Iterator<Item = Word>, fill: Word, _: usize) -> Self {
        std::array::from_fn(|_| words.next().unwrap_or(fill))
    }

    fn unpack<'a>(&'a self, _: &'a mut Unpacked) -> &'a [Word] {
        self
    }

    fn first(&self) -> Word {
        self[0]
    }
}

impl Key for Box<[Word]> {
    fn pack(words: impl Iterator<Item = Word>, fill: Word, width: usize) -> Self {
        words.chain(std::iter::repeat(fill)).take(width).collect()
    }

    fn unpack<'a>(&'a self, _: &'a mut Unpacked) -> &'a [Word] {
        self
    }

    fn first(&self) -> Word {
        self[0]
    }
}
