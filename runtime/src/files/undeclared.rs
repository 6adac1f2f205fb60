//! What the fields that an input does not declare would have told.
//!
//! An input is a set, so two sales that differ only in an undeclared `id` become one row, and their sum is wrong. The
//! readers leave a fingerprint of each row that has such fields, and the rows that are lost are counted from those:
//! the distinct whole rows, less the distinct declared parts. A row that is simply there twice is not among them.

use hashbrown::HashSet;
use parking_lot::Mutex;
use std::hash::{BuildHasher, Hasher};

/// Fingerprints are kept in parts, by their declared hash, so that each part is counted within the cache.
const PARTS: usize = 256;
/// No more misspelt keys than these are kept.
const MAX_KEYS: usize = 100;

pub type RowHasher = foldhash::quality::FoldHasher<'static>;

pub fn hasher() -> RowHasher {
    static STATE: foldhash::quality::FixedState = foldhash::quality::FixedState::with_seed(0);
    STATE.build_hasher()
}

/// What one thread has seen.
#[derive(Default)]
pub struct Fingerprints {
    /// The hash of the declared cells in two halves, and that of the other fields. There are no parts or all.
    parts: Vec<Vec<[u32; 3]>>,
    /// Each undeclared key that is much like an optional column which its row lacks, with the position of that.
    pub misspelt_keys: HashSet<(String, usize)>,
}

impl Fingerprints {
    pub fn add(&mut self, declared: &RowHasher, others: &RowHasher) {
        let declared = declared.finish();
        self.parts.resize_with(PARTS, Vec::new);
        self.parts[declared as usize % PARTS].push([declared as u32, (declared >> 32) as u32, others.finish() as u32]);
    }

    pub fn add_key(&mut self, key: &str, missing_column: usize) {
        if self.misspelt_keys.len() < MAX_KEYS {
            self.misspelt_keys.insert((key.to_owned(), missing_column));
        }
    }
}

/// What all the threads that read one file have seen.
#[derive(Default)]
pub struct Undeclared(Mutex<Fingerprints>);

impl Undeclared {
    pub fn absorb(&self, more: Fingerprints) {
        let all = &mut *self.0.lock();
        all.misspelt_keys.extend(more.misspelt_keys);
        all.parts.resize_with(all.parts.len().max(more.parts.len()), Vec::new);
        for (part, more) in all.parts.iter_mut().zip(more.parts) {
            part.extend(more);
        }
    }

    pub fn take(&self) -> Fingerprints {
        std::mem::take(&mut self.0.lock())
    }
}

impl Fingerprints {
    /// How many rows become equal to others only because fields are left out.
    pub fn merged_rows(&self) -> usize {
        let mut first_of = hashbrown::HashMap::new();
        let mut lost = HashSet::new();
        let mut merged = 0;
        for part in &self.parts {
            for &[low, high, others] in part {
                if *first_of.entry([low, high]).or_insert(others) != others {
                    lost.insert([low, high, others]);
                }
            }
            merged += lost.len();
            first_of.clear();
            lost.clear();
        }
        merged
    }
}
