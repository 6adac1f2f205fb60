//! What primitives have lately given for words, such as strings, which they would otherwise look up in the store each time.

use super::value::Value;
use crate::words::Word;

pub const BITS: u32 = 9;
pub const MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

#[derive(Clone, Copy)]
pub struct Known {
    pub operands: u64,
    /// That of the instruction. No primitive is at 0.
    pub position: u64,
    /// It is flat.
    pub result: Value,
}

/// It is empty until machine code, which alone reads it, is made.
#[derive(Default)]
pub struct Results(pub Vec<Known>);

impl Results {
    pub fn with_room() -> Results {
        Results(vec![Known { operands: 0, position: 0, result: Value::NOTHING }; 1 << BITS])
    }

    #[inline]
    pub fn note(&mut self, position: usize, [a, b]: [Word; 2], result: Value) {
        let (operands, position) = (u64::from(a) << 32 | u64::from(b), position as u64);
        let place = (operands ^ position << 16).wrapping_mul(MULTIPLIER) >> (64 - BITS);
        if let Some(known) = self.0.get_mut(place as usize) {
            *known = Known { operands, position, result };
        }
    }
}
