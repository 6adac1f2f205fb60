//! Numbers that depend on a value alone, and stand in for those that Soufflé gives in the order in which it makes values.

use super::{Entry, Store, Word};
use lamvee_compiler::util::deeper;

/// The last step of SplitMix64, in which each bit bears on all.
fn mixed(state: u64, next: u64) -> u64 {
    let x = (state ^ next).wrapping_add(0x9e37_79b9_7f4a_7c15);
    let x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}

fn of_parts(kind: u64, parts: impl IntoIterator<Item = u64>) -> u64 {
    parts.into_iter().fold(mixed(0, kind), mixed)
}

fn of_text(kind: u64, text: &str) -> u64 {
    let blocks = text.as_bytes().chunks(8).map(|block| block.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)));
    of_parts(kind, blocks.chain([text.len() as u64]))
}

impl Store {
    /// How deep its pairs nest.
    pub(super) fn height(&self, word: Word) -> u32 {
        let Some(&Entry::Node(_, left, right)) = self.entry(word) else { return 0 };
        let known = self.heights.lock().get(&word).copied();
        known.unwrap_or_else(|| {
            let height = 1 + deeper(|| self.height(left).max(self.height(right)));
            *self.heights.lock().entry(word).or_insert(height)
        })
    }

    /// Users store these as ids, so the function must never change.
    pub(super) fn lasting_hash(&self, word: Word) -> u64 {
        match self.entry(word) {
            Some(Entry::Str(text)) => of_text(1, text),
            Some(Entry::Symbol(name)) => of_text(2, name),
            Some(&Entry::Float(bits)) => of_parts(3, [bits]),
            Some(&Entry::Node(_, left, right)) => {
                // A list that grows by a cell costs a cell.
                let known = self.fingerprints.lock().get(&word).copied();
                known.unwrap_or_else(|| {
                    let print = of_parts(4, deeper(|| [left, right].map(|part| self.lasting_hash(part))));
                    *self.fingerprints.lock().entry(word).or_insert(print)
                })
            }
            _ => of_parts(5, self.as_int(word).map(|n| n as u64)),
        }
    }
}
