//! The sum, the least or the greatest few of each key's rows. They are never part of a recursion, so all their changes are
//! of round 1. A change costs O(1) for a sum, and O(log n) for an extreme, besides a look at rows that differ only
//! in sets or records.

use super::best::Key;
use super::update::{Deltas, Round, TRAILER, Weight, parts};
use crate::words::unboxed::{load, values};
use crate::words::{Marks, SortBytes, Store, Total, Unboxed, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::Reduction;
use lamvee_compiler::repr::Layout;
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

type Row = SmallVec<[Word; 4]>;

pub struct Summaries {
    how: Reduction,
    keys: usize,
    /// The columns after the key.
    rest: Layout,
    groups: HashMap<Key, Group>,
    changed: Vec<Key>,
}

#[derive(Default)]
struct Group {
    total: Total,
    rows: BTreeMap<(SortBytes, Row), Weight>,
    /// The list that the readers have been given.
    told: Option<Word>,
    is_changed: bool,
}

impl Summaries {
    pub fn new(how: Reduction, keys: usize, rest: Layout) -> Summaries {
        Summaries { how, keys, rest, groups: HashMap::new(), changed: Vec::new() }
    }

    pub fn mark(&self, layout: &Layout, marks: &mut Marks) {
        for (key, group) in &self.groups {
            marks.add_row(layout, key);
            marks.add_all(group.told.as_slice());
            group.rows.keys().for_each(|(_, row)| marks.add_row(&self.rest, row));
        }
    }

    pub fn next_round(&self) -> Option<Round> {
        (!self.changed.is_empty()).then_some(1)
    }

    pub fn insert(&mut self, updates: &[Word], store: &Store) {
        for (row, _, weight) in updates.chunks_exact(self.keys + self.rest.width() + TRAILER).map(parts) {
            let (key, row) = row.split_at(self.keys);
            let group = self.groups.entry(Key::from_slice(key)).or_default();
            if !std::mem::replace(&mut group.is_changed, true) {
                self.changed.push(Key::from_slice(key));
            }
            if let Reduction::Sum(column) = self.how {
                let (repr, offset) = self.rest.columns()[column];
                group.total.add(Unboxed::of(repr, load(repr, &row[offset..])), weight, store);
                continue;
            }
            match group.rows.entry((store.sort_bytes(values(&self.rest, row)), Row::from_slice(row))) {
                Entry::Occupied(known) if *known.get() == -weight => _ = known.remove(),
                other => *other.or_default() += weight,
            }
        }
    }

    pub fn advance(&mut self, now: Round, deltas: &mut Deltas, store: &Store) {
        for key in self.changed.drain(..) {
            let group = self.groups.get_mut(&key).expect("a changed key has a group");
            let new = group.summary(self.how, &self.rest, store);
            let old = std::mem::replace(&mut group.told, new);
            group.is_changed = false;
            for (list, weight) in [(old, -1), (new, 1)].into_iter().filter(|_| old != new) {
                if let Some(list) = list {
                    deltas.push(&[&key[..], &[list]].concat(), now, weight);
                }
            }
            if new.is_none() {
                self.groups.remove(&key);
            }
        }
    }
}

impl Group {
    fn summary(&self, how: Reduction, layout: &Layout, store: &Store) -> Option<Word> {
        let Some((is_from_last, count)) = how.end() else {
            return (!self.total.is_empty()).then(|| self.total.as_terms(store));
        };
        let mut from_the_end: Box<dyn Iterator<Item = &(SortBytes, Row)>> =
            if is_from_last { Box::new(self.rows.keys().rev()) } else { Box::new(self.rows.keys()) };
        let mut rows = Vec::from_iter(from_the_end.by_ref().take(count));
        let last = *rows.last()?;
        rows.extend(from_the_end.take_while(|(bytes, _)| *bytes == last.0));
        Some(store.extreme(how, layout, rows.into_iter().map(|(_, row)| &row[..])))
    }
}
