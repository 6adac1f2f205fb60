//! An index on some columns of rows that come and go.
//!
//! The rows with one key form a list that is linked both ways, so any of them can be taken out at once.

use crate::words::Word;
use crate::words::slots::{hash, scattered};
use hashbrown::HashTable;

const NONE: u32 = u32::MAX;

/// The rows are not in here. Each call gets their words, one row after another, and their width.
#[derive(Clone)]
pub struct Index {
    columns: Vec<usize>,
    /// The number of the first row of each list.
    firsts: HashTable<u32>,
    links: Vec<Links>,
}

#[derive(Clone, Copy)]
struct Links {
    before: u32,
    after: u32,
}

fn key_of<'a>(columns: &'a [usize], row: usize, words: &'a [Word], width: usize) -> impl Iterator<Item = Word> + 'a {
    columns.iter().map(move |column| words[row * width + column])
}

fn hash_of(key: impl Iterator<Item = Word>) -> u64 {
    scattered(hash(key)).rotate_left(32)
}

impl Index {
    pub fn new(columns: &[usize], words: &[Word], width: usize) -> Index {
        let rows = words.len() / width;
        let mut index = Index { columns: columns.to_vec(), firsts: HashTable::new(), links: Vec::with_capacity(rows) };
        for _ in 0..rows {
            index.push(words, width);
        }
        index
    }

    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// Adds the first row that it does not have.
    pub fn push(&mut self, words: &[Word], width: usize) {
        let row = self.links.len() as u32;
        let key = |row: u32| key_of(&self.columns, row as usize, words, width);
        let entry =
            self.firsts.entry(hash_of(key(row)), |&other| key(other).eq(key(row)), |&other| hash_of(key(other)));
        let after = std::mem::replace(entry.or_insert(NONE).into_mut(), row);
        self.links.push(Links { before: NONE, after });
        if after != NONE {
            self.links[after as usize].before = row;
        }
    }

    /// Takes a row out, and gives its number to the last. The words must not have changed yet.
    pub fn swap_remove(&mut self, row: usize, words: &[Word], width: usize) {
        let Links { before, after } = self.links[row];
        self.redirect(row, Links { before, after }, words, width);
        let last = self.links.len() - 1;
        if row != last {
            self.redirect(last, Links { before: row as u32, after: row as u32 }, words, width);
        }
        self.links.swap_remove(row);
    }

    /// Makes the neighbours of a row point elsewhere: the one before it to `to.after`, and the one after to `to.before`.
    fn redirect(&mut self, row: usize, to: Links, words: &[Word], width: usize) {
        let Links { before, after } = self.links[row];
        if after != NONE {
            self.links[after as usize].before = to.before;
        }
        if before != NONE {
            self.links[before as usize].after = to.after;
            return;
        }
        let hash = hash_of(key_of(&self.columns, row, words, width));
        let first = self.firsts.find_entry(hash, |&first| first as usize == row).expect("a list has its first row");
        match to.after {
            NONE => _ = first.remove(),
            next => *first.into_mut() = next,
        }
    }

    pub fn rows<'a>(&'a self, key: &[Word], words: &[Word], width: usize) -> impl Iterator<Item = usize> + use<'a> {
        let is_key = |&row: &u32| key_of(&self.columns, row as usize, words, width).eq(key.iter().copied());
        let first = self.firsts.find(hash_of(key.iter().copied()), is_key).map(|&row| row as usize);
        std::iter::successors(first, |&row| {
            Some(self.links[row].after).filter(|&row| row != NONE).map(|row| row as usize)
        })
    }
}
