//! Keeps from subscribers the changes that do not show.
//!
//! A versioned value holds all its writes, and shows only the latest. So a late, older write makes another value that
//! looks the same, and two elements of a set can look the same. A subscriber knows elements only by their looks, so
//! such an element is added with the first value that looks like it, and removed with the last.

use crate::flow::outcome::Difference;
use crate::words::{Collection, Entry, Rows, Store, Word, is_data};
use hashbrown::hash_map::Entry::Occupied;
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::Tag;

/// What one output shows of its versioned values. It holds texts, since words do not outlast their store.
#[derive(Default)]
pub struct Shown {
    /// How many elements have each text.
    elements: HashMap<String, usize>,
    /// For an output that is no set.
    value: Option<String>,
}

fn has_writes(row: &[Word], store: &Store) -> bool {
    let mut pending: Vec<Word> = row.iter().copied().filter(|&word| !is_data(word)).collect();
    let mut seen = HashSet::new();
    while let Some(word) = pending.pop() {
        let parts = match store.entry(word) {
            Some(Entry::Collection(Collection::Versioned, _) | Entry::Node(Tag::Write, ..)) => return true,
            Some(Entry::Collection(_, items)) => items,
            Some(&Entry::Node(Tag::Pair, left, right)) => &[left, right][..],
            _ => continue,
        };
        pending.extend(parts.iter().filter(|&&part| !is_data(part) && seen.insert(part)));
    }
    false
}

/// Keeps the rows without writes, and those whose text `shows`.
fn retain(rows: &mut Rows, store: &Store, mut shows: impl FnMut(String) -> bool) {
    if rows.words.iter().all(|&word| is_data(word)) {
        return;
    }
    let is_kept = |row: &&[Word]| !has_writes(row, store) || shows(store.element(&rows.template, row).to_string());
    rows.words = rows.iter().filter(is_kept).flatten().copied().collect();
}

impl Shown {
    /// Takes note of a difference, leaves in it what shows, and tells whether anything does.
    pub fn admit(&mut self, difference: &mut Difference, store: &Store) -> bool {
        match difference {
            Difference::Value(word) => {
                let text = word.filter(|&word| has_writes(&[word], store)).map(|word| store.value(word).to_string());
                let is_new = text.is_none() || text != self.value;
                self.value = text;
                is_new
            }
            Difference::Elements { added, removed } => {
                self.value = None;
                // Without elements it says that `bot` has become `{}`.
                let was_empty = added.len() + removed.len() == 0;
                // What is added counts first, so that a text which stays never falls to zero.
                retain(added, store, |text| self.add(text));
                retain(removed, store, |text| self.remove(text));
                was_empty || added.len() + removed.len() > 0
            }
        }
    }

    fn add(&mut self, text: String) -> bool {
        let count = self.elements.entry(text).or_default();
        *count += 1;
        *count == 1
    }

    fn remove(&mut self, text: String) -> bool {
        let Occupied(mut count) = self.elements.entry(text) else { unreachable!("an element goes after it has come") };
        *count.get_mut() -= 1;
        let is_last = *count.get() == 0;
        if is_last {
            count.remove();
        }
        is_last
    }
}
