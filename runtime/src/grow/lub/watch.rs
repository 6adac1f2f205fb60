//! Brings the cells that are read as whole values to the first worker, where a realm's cells are spread.
//!
//! A worker that is asked to watch a cell sends all that the cell has, and from then on all that it gains. Whatever that
//! refers to is watched in turn. These are rows of the cells' own group, so the copies are complete when it finishes.

use super::cells::Cells;
use super::observe::{Holdings, Observer, held};
use crate::grow::operators::executor::Executor;
use crate::words::{SET_MARK, Store, Word, is_data, is_reference};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::plan::{Holding, Watch, Watching};
use smallvec::SmallVec;

/// One worker's, for one realm.
#[derive(Default)]
pub struct Watched {
    /// Its own cells that are watched.
    cells: HashSet<Word>,
    /// The words whose references have been asked for.
    followed: HashSet<Word>,
    /// On the first worker: the copies.
    pub copies: Copies,
}

#[derive(Default)]
pub struct Copies {
    pub cells: Cells,
    /// The closures or the writes of each cell.
    pub contents: HashMap<Word, SmallVec<[Word; 2]>>,
    pub elements: HashMap<Word, SmallVec<[Word; 2]>>,
}

impl Watched {
    /// Appends the references in what the cell holds that have not been asked for.
    fn follow(&mut self, store: &Store, holding: Holding, [cell, word]: [Word; 2], references: &mut Vec<Word>) {
        let mut pending: SmallVec<[Word; 8]> = SmallVec::from_slice(&[word]);
        if let Some((version, _)) = store.parts(Tag::Write, word).filter(|_| holding == Holding::Content) {
            pending.push(store.node(Tag::Payload, cell, version));
        }
        while let Some(word) = pending.pop() {
            match store.as_node(word) {
                _ if is_data(word) || !self.followed.insert(word) => {}
                _ if is_reference(word) => references.push(word),
                Some((Tag::Pair | Tag::Write, left, right)) => pending.extend([left, right]),
                _ => {}
            }
        }
    }
}

impl<'a> Executor<'a> {
    /// `None` if the first worker has all the cells.
    fn watch_of(&self, realm: usize) -> Option<&'a Watch> {
        self.first_plan.cells[realm].watch.as_ref().filter(|_| self.router.workers > 1)
    }

    pub fn observer(&self, realm: usize) -> Observer<'_> {
        let holdings = match self.watch_of(realm) {
            Some(_) => Holdings::Copied(&self.watched[realm].copies),
            None => Holdings::Own(&self.cells[realm], &self.tables, &self.first_plan.cells[realm]),
        };
        Observer::new(self.ir, self.store, holdings)
    }

    /// Whether [`note_lubs`](Self::note_lubs) is needed.
    pub fn has_spread_cells(&self, realm: usize) -> bool {
        self.watch_of(realm).is_some()
    }

    /// Tells of cells whose lub is new, or has met a frozen set. Not all of that shows in their contents.
    pub fn note_lubs(&mut self, realm: usize, changed: &[Word]) {
        let Some(watch) = self.watch_of(realm) else { return };
        let (mut roots, mut contents) = (Vec::new(), Vec::new());
        for &cell in changed {
            let is_root = self.store.as_node(cell).is_some_and(|(tag, ..)| watch.roots.contains(&tag));
            if self.watched[realm].cells.contains(&cell) {
                self.push_lub(realm, cell, &mut contents);
            } else if is_root || self.cells[realm].frozen.contains(&cell) {
                roots.push(cell);
            }
        }
        self.watch(realm, Watching::Begin, &roots);
        self.show(realm, watch, Holding::Content, contents);
    }

    pub fn watch(&mut self, realm: usize, step: Watching, rows: &[Word]) {
        let Some(watch) = self.watch_of(realm) else { return };
        match step {
            Watching::Begin => self.begin_watching(realm, watch, rows),
            Watching::Follow(holding) => {
                let rows = rows.chunks_exact(2).filter(|row| self.watched[realm].cells.contains(&row[0]));
                self.show(realm, watch, holding, rows.flatten().copied().collect());
            }
            Watching::Keep(holding) => {
                let copies = &mut self.watched[realm].copies;
                for &[cell, word] in rows.as_chunks().0 {
                    if holding == Holding::Element {
                        copies.elements.entry(cell).or_default().push(word);
                        continue;
                    }
                    copies.cells.catch_up(self.store, cell, word);
                    if let Some((Tag::Closure(_) | Tag::Write, ..)) = self.store.as_node(word) {
                        copies.contents.entry(cell).or_default().push(word);
                    }
                }
            }
        }
    }

    fn begin_watching(&mut self, realm: usize, watch: &Watch, cells: &[Word]) {
        let (layout, mut contents, mut elements) = (&self.first_plan.cells[realm], Vec::new(), Vec::new());
        for &cell in cells {
            if self.watched[realm].cells.insert(cell) {
                self.push_lub(realm, cell, &mut contents);
                contents.extend(held(&self.tables, layout.contents, cell).into_iter().flat_map(|word| [cell, word]));
                elements.extend(held(&self.tables, layout.elements, cell).into_iter().flat_map(|word| [cell, word]));
            }
        }
        self.show(realm, watch, Holding::Content, contents);
        self.show(realm, watch, Holding::Element, elements);
    }

    fn push_lub(&self, realm: usize, cell: Word, contents: &mut Vec<Word>) {
        let cells = &self.cells[realm];
        let met_set = cells.frozen.contains(&cell).then_some(&SET_MARK);
        contents.extend(cells.lubs.get(&cell).into_iter().chain(met_set).flat_map(|&word| [cell, word]));
    }

    /// Sends rows to the first worker, and has what they refer to watched.
    fn show(&mut self, realm: usize, watch: &Watch, holding: Holding, rows: Vec<Word>) {
        let mut references = Vec::new();
        for &row in rows.as_chunks().0 {
            self.watched[realm].follow(self.store, holding, row, &mut references);
        }
        self.send(watch.begin, references);
        self.send(if holding == Holding::Content { watch.contents } else { watch.elements }, rows);
    }
}
