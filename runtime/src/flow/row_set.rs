//! A set of rows that the host keeps: an input as it is now, or an output as it was last told.

use super::BATCH_ROWS;
use super::row_index::Index;
use crate::words::slots::{hash, same, scattered};
use crate::words::{Chunk, Marks, Store, Word};
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use lamvee_compiler::repr::Layout;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The rows lie one after another without gaps, and the table has the position of each.
#[derive(Clone)]
pub struct RowSet {
    layout: Layout,
    width: usize,
    words: Vec<Word>,
    positions: HashTable<usize>,
    /// Those that queries need.
    indexes: Vec<Index>,
}

/// The rows, for changing. A query that is still reading them gets a moment to end, and then keeps a copy to itself.
pub fn unshared(rows: &mut Arc<RowSet>) -> &mut RowSet {
    if Arc::strong_count(rows) > 1 {
        // Waiting longer than a copy takes would gain nothing.
        let deadline = Instant::now() + Duration::from_nanos(4 * rows.words.len() as u64);
        while Arc::strong_count(rows) > 1 && Instant::now() < deadline {
            std::thread::yield_now();
        }
    }
    Arc::make_mut(rows)
}

fn hash_of(row: &[Word]) -> u64 {
    scattered(hash(row.iter().copied())).rotate_left(32)
}

impl RowSet {
    /// A relation without columns has rows of one word.
    pub fn narrow(columns: usize) -> RowSet {
        RowSet::new(Layout::narrow(columns.max(1)))
    }

    fn new(layout: Layout) -> RowSet {
        RowSet { width: layout.width(), layout, words: Vec::new(), positions: HashTable::new(), indexes: Vec::new() }
    }

    /// The same rows in another layout, without indexes.
    pub fn converted(&self, layout: Layout, store: &Store) -> RowSet {
        let mut other = RowSet::new(layout);
        other.reserve(self.len());
        for chunk in self.chunks() {
            for row in chunk.into_words(&other.layout, store).chunks_exact(other.width) {
                other.insert(row);
            }
        }
        other
    }

    /// A copy of the rows, in batches.
    pub fn chunks(&self) -> impl Iterator<Item = Chunk> + '_ {
        let batches = self.words.chunks(BATCH_ROWS * self.width);
        batches.map(|words| Chunk { layout: self.layout.clone(), words: words.to_vec() })
    }

    pub fn mark(&self, marks: &mut Marks) {
        for row in self.words.chunks_exact(self.width) {
            marks.add_row(&self.layout, row);
        }
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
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

    /// Whether [`matches`](Self::matches) can look these columns up.
    pub fn has_index(&self, columns: &[usize]) -> bool {
        [0, self.layout.arity()].contains(&columns.len()) || self.index(columns).is_some()
    }

    fn index(&self, columns: &[usize]) -> Option<usize> {
        let words = || columns.iter().flat_map(|&column| self.layout.words(column));
        self.indexes.iter().position(|index| index.columns().iter().copied().eq(words()))
    }

    pub fn add_index(&mut self, columns: &[usize]) {
        self.indexes.push(Index::new(&self.layout.words_of(columns), &self.words, self.width));
    }

    pub fn remove_index(&mut self, columns: &[usize]) {
        if let Some(at) = self.index(columns) {
            self.indexes.remove(at);
        }
    }

    /// The rows that have the key in these columns, which are in ascending order.
    pub fn matches<'a>(&'a self, columns: &[usize], key: &[Word]) -> Box<dyn Iterator<Item = &'a [Word]> + 'a> {
        let row_at = |at: usize| &self.words[at..][..self.width];
        if columns.is_empty() {
            return Box::new(self.words.chunks_exact(self.width));
        }
        if columns.len() == self.layout.arity() {
            return Box::new(
                self.positions.find(hash_of(key), |&at| same(row_at(at), key)).map(|&at| row_at(at)).into_iter(),
            );
        }
        let index = &self.indexes[self.index(columns).expect("the index has been added")];
        Box::new(index.rows(key, &self.words, self.width).map(move |row| row_at(row * self.width)))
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
        for index in &mut self.indexes {
            index.push(&self.words, self.width);
        }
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
        for index in &mut self.indexes {
            index.swap_remove(gap / self.width, &self.words, self.width);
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
        let (mut rows, mut model) = (super::RowSet::narrow(2), BTreeSet::new());
        for step in 0..20_000 {
            if step == 300 {
                rows.add_index(&[1]);
            } else if step > 300 {
                let key = dice.below(30) as u32;
                let mut found: Vec<&[u32]> = rows.matches(&[1], &[key]).collect();
                found.sort();
                assert!(found.into_iter().eq(model.iter().filter(|row: &&[u32; 2]| row[1] == key)));
            }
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
