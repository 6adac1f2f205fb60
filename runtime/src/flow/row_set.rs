//! A set of rows that the host keeps: an input as it is now, or an output as it was last told.

use super::slots::{hash, same, scattered};
use crate::words::Word;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

/// The rows lie one after another without gaps, and the table has the position of each.
pub struct RowSet {
    width: usize,
    words: Vec<Word>,
    positions: HashTable<usize>,
}

fn hash_of(row: &[Word]) -> u64 {
    scattered(hash(row.iter().copied())).rotate_left(32)
}

impl RowSet {
    /// A relation without columns has rows of one word.
    pub fn new(width: usize) -> RowSet {
        RowSet { width: width.max(1), words: Vec::new(), positions: HashTable::new() }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn len(&self) -> usize {
        self.positions.len()
    }

    pub fn words(&self) -> &[Word] {
        &self.words
    }

    pub fn reserve(&mut self, rows: usize) {
        self.words.reserve(rows * self.width);
        self.positions.reserve(rows, |&at| hash_of(&self.words[at..][..self.width]));
    }

    /// Tells whether the row is new.
    pub fn insert(&mut self, row: &[Word]) -> bool {
        let stored = |&at: &usize| &self.words[at..][..self.width];
        let Entry::Vacant(free) =
            self.positions.entry(hash_of(row), |at| same(stored(at), row), |at| hash_of(stored(at)))
        else {
            return false;
        };
        free.insert(self.words.len());
        self.words.extend_from_slice(row);
        true
    }

    /// Tells whether the row was there. The last row takes its place.
    pub fn remove(&mut self, row: &[Word]) -> bool {
        let Ok(entry) = self.positions.find_entry(hash_of(row), |&at| same(&self.words[at..][..self.width], row))
        else {
            return false;
        };
        let (gap, last) = (entry.remove().0, self.words.len() - self.width);
        if let Some(moved) = self.positions.find_mut(hash_of(&self.words[last..]), |&at| at == last) {
            *moved = gap;
        }
        self.words.copy_within(last.., gap);
        self.words.truncate(last);
        true
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn it_holds_what_a_set_does() {
        let mut dice = lamvee_testkit::random::Dice::new(0);
        let (mut rows, mut model) = (super::RowSet::new(2), BTreeSet::new());
        for _ in 0..20_000 {
            let row = [dice.below(30) as u32, dice.below(30) as u32];
            match dice.one_in(2) {
                true => assert_eq!(rows.insert(&row), model.insert(row)),
                false => assert_eq!(rows.remove(&row), model.remove(&row)),
            }
        }
        assert_eq!(
            (BTreeSet::from_iter(rows.words().as_chunks().0.iter().copied()), rows.len()),
            (model.clone(), model.len())
        );
    }
}
