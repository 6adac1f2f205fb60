//! Edits of an input that has a `key`, as edits of whole rows.

use crate::flow::Edit;
use crate::flow::row_set::RowSet;
use crate::words::{Chunk, Store, Word};
use hashbrown::HashSet;
use smallvec::SmallVec;

/// The removal of the rows that an edit does away with by their keys. It must be applied first. An insertion is left with its
/// last row for each key, and a removal by keys with nothing.
pub fn replaced(rows: &mut RowSet, key: &[usize], edit: &mut Edit, store: &Store) -> Option<Edit> {
    let (layout, is_keys_alone) = (rows.layout().clone(), edit.rows.layout.arity() < rows.layout().arity());
    if key.is_empty() || !edit.adds && !is_keys_alone {
        return None;
    }
    let mut key = key.to_vec();
    key.sort_unstable();
    if !rows.has_index(&key) {
        rows.add_index(&key);
    }
    let mut gone = Vec::new();
    if is_keys_alone {
        edit.rows.convert(&key.iter().map(|&column| layout.repr(column)).collect(), store);
        edit.rows.rows().for_each(|own| gone.extend(rows.matches(&key, own).flatten()));
        edit.rows.words.clear();
    } else {
        edit.rows.convert(&layout, store);
        let (positions, mut seen, mut kept) =
            (layout.words_of(&key), HashSet::with_capacity(edit.rows.len()), Vec::new());
        for row in edit.rows.rows().rev() {
            let own = SmallVec::<[Word; 4]>::from_iter(positions.iter().map(|&at| row[at]));
            let old = rows.matches(&key, &own).next();
            if seen.insert(own) {
                gone.extend_from_slice(old.filter(|&old| old != row).unwrap_or_default());
                kept.push(row);
            }
        }
        edit.rows.words = kept.into_iter().rev().flatten().copied().collect();
    }
    Some(Edit { input: edit.input, adds: false, rows: Chunk { layout, words: gone } })
}
