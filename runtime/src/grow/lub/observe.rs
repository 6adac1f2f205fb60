//! Reads the value behind a word, following references into cells. What it reads is a word without references.

use super::cells::Cells;
use super::watch::Copies;
use crate::grow::operators::executor::Table;
use crate::words::slots::hash;
use crate::words::{BOTV, Collection, SET_MARK, Store, Word, is_data, is_reference};
use hashbrown::HashMap;
use lamvee_compiler::ir::{self, Tag};
use lamvee_compiler::plan::{CellTables, Holding, TableId};

/// An infinite value is cut off at the greatest of these depths that leaves at most `MAX_CUT_SIZE` parts.
const CUT_DEPTHS: [u32; 5] = [32, 16, 8, 4, 2];
const MAX_CUT_SIZE: u64 = 2_000;

/// Where the cells are found.
#[derive(Clone, Copy)]
pub enum Holdings<'a> {
    Own(&'a Cells, &'a [Table], &'a CellTables),
    Copied(&'a Copies),
}

/// The words that one of the cells' tables has for a cell.
pub fn held(tables: &[Table], (table, index): (TableId, usize), cell: Word) -> Vec<Word> {
    match &tables[table.index()] {
        Table::Hashed(table) => table.matches(index, &[cell], hash([cell].into_iter())).map(|row| row[1]).collect(),
        _ => Vec::new(),
    }
}

pub struct Observer<'a> {
    ir: &'a ir::Program,
    store: &'a Store,
    holdings: Holdings<'a>,
    pub cells: &'a Cells,
    /// The value of each word read so far. `None` is for one that is infinite, or still being read.
    known: HashMap<Word, Option<Word>>,
}

/// The outermost layer of a value, over words that may still be references.
enum Layer {
    Whole(Word),
    Pair([Word; 2]),
    Collection(Collection, Vec<Word>),
}

impl Layer {
    fn parts(&self) -> &[Word] {
        match self {
            Layer::Whole(_) => &[],
            Layer::Pair(parts) => parts,
            Layer::Collection(_, parts) => parts,
        }
    }

    fn assemble(&self, parts: Vec<Word>, store: &Store) -> Word {
        match *self {
            Layer::Whole(word) => word,
            Layer::Pair(_) => store.node(Tag::Pair, parts[0], parts[1]),
            Layer::Collection(Collection::Set, _) => store.collection(Collection::Set, &store.maximal(parts)),
            Layer::Collection(kind, _) => store.collection(kind, &parts),
        }
    }
}

impl<'a> Observer<'a> {
    pub fn new(ir: &'a ir::Program, store: &'a Store, holdings: Holdings<'a>) -> Self {
        let (Holdings::Own(cells, ..) | Holdings::Copied(Copies { cells, .. })) = holdings;
        Observer { ir, store, holdings, cells, known: HashMap::new() }
    }

    /// The value of a cell, unless it is `bot`.
    pub fn cell(&mut self, cell: Word) -> Option<Word> {
        self.cells.lubs.contains_key(&cell).then(|| self.value(cell))
    }

    /// The maximal elements of a cell, if it is a set.
    pub fn elements(&mut self, cell: Word) -> Option<Vec<Word>> {
        (self.cells.lubs.get(&cell) == Some(&SET_MARK)).then(|| self.read_elements(cell))
    }

    pub fn elements_as_set(&mut self, cell: Word) -> Word {
        self.store.collection(Collection::Set, &self.read_elements(cell))
    }

    fn read_elements(&mut self, cell: Word) -> Vec<Word> {
        let elements = self.rows(Holding::Element, cell).into_iter().map(|element| self.value(element)).collect();
        self.store.maximal(elements)
    }

    fn value(&mut self, word: Word) -> Word {
        self.finite(word).unwrap_or_else(|| {
            let mut cuts = HashMap::new();
            let mut small = CUT_DEPTHS.into_iter().map(|depth| self.cut(word, depth, &mut cuts));
            small.find(|&(_, size)| size <= MAX_CUT_SIZE).map_or(BOTV, |(value, _)| value)
        })
    }

    /// The value, unless it leads to a cycle. A long list must not use up the stack, so this keeps its own.
    fn finite(&mut self, root: Word) -> Option<Word> {
        let mut pending = vec![(root, None)];
        while let Some((word, layer)) = pending.pop() {
            match layer {
                None if is_data(word) || self.known.contains_key(&word) => {}
                None => {
                    self.known.insert(word, None);
                    let layer = self.layer(word);
                    let parts: Vec<_> = layer.parts().iter().map(|&part| (part, None)).collect();
                    pending.push((word, Some(layer)));
                    pending.extend(parts);
                }
                Some(layer) => {
                    let parts: Option<Vec<Word>> = layer.parts().iter().map(|&part| self.already_read(part)).collect();
                    self.known.insert(word, parts.map(|parts| layer.assemble(parts, self.store)));
                }
            }
        }
        self.already_read(root)
    }

    fn already_read(&self, word: Word) -> Option<Word> {
        if is_data(word) { Some(word) } else { self.known.get(&word).copied().flatten() }
    }

    /// The value with its infinite parts cut off below `depth`, and the number of infinite parts that are left.
    /// The cut goes by depth, and not by where a reference comes back, so that it depends on the value alone.
    fn cut(&self, word: Word, depth: u32, cuts: &mut HashMap<(Word, u32), (Word, u64)>) -> (Word, u64) {
        if let Some(known) =
            self.already_read(word).map(|value| (value, 0)).or_else(|| cuts.get(&(word, depth)).copied())
        {
            return known;
        }
        if depth == 0 {
            return (BOTV, 1);
        }
        let layer = self.layer(word);
        let mut parts: Vec<(Word, u64)> = layer.parts().iter().map(|&part| self.cut(part, depth - 1, cuts)).collect();
        let value = layer.assemble(parts.iter().map(|&(part, _)| part).collect(), self.store);
        if let Layer::Collection(Collection::Set, _) = layer {
            let kept = self.store.maximal(parts.iter().map(|&(part, _)| part).collect());
            parts = kept.iter().filter_map(|element| parts.iter().find(|(part, _)| part == element).copied()).collect();
        }
        let cut = (value, parts.iter().fold(1u64, |sum, &(_, size)| sum.saturating_add(size)));
        cuts.insert((word, depth), cut);
        cut
    }

    fn rows(&self, holding: Holding, cell: Word) -> Vec<Word> {
        let copied = match (self.holdings, holding) {
            (Holdings::Own(_, tables, layout), Holding::Content) => return held(tables, layout.contents, cell),
            (Holdings::Own(_, tables, layout), Holding::Element) => return held(tables, layout.elements, cell),
            (Holdings::Copied(copies), Holding::Content) => &copies.contents,
            (Holdings::Copied(copies), Holding::Element) => &copies.elements,
        };
        copied.get(&cell).map_or(Vec::new(), |words| words.to_vec())
    }

    fn layer(&self, word: Word) -> Layer {
        let store = self.store;
        let lub = if is_reference(word) { self.cells.lubs.get(&word).copied().unwrap_or(BOTV) } else { word };
        let contents = || {
            if is_reference(word) { [self.rows(Holding::Content, word), vec![lub]].concat() } else { vec![word] }
        };
        // Each key in order, with the cell that holds its value, where that is not `bot`.
        let keyed = |kind: Collection, tag: Tag, mut keys: Vec<Word>| {
            keys.sort_unstable_by(|&a, &b| store.compare(a, b));
            keys.dedup();
            let entries = keys.into_iter().map(|key| [key, store.node(tag, word, key)]);
            Layer::Collection(kind, entries.filter(|[_, cell]| self.cells.lubs.contains_key(cell)).flatten().collect())
        };
        match store.as_node(lub) {
            _ if lub == SET_MARK => Layer::Collection(Collection::Set, self.rows(Holding::Element, word)),
            Some((Tag::Pair, left, right)) => Layer::Pair([left, right]),
            Some((Tag::Write, version, payload)) if lub == word => {
                Layer::Collection(Collection::Versioned, vec![version, payload])
            }
            Some((Tag::Write, ..)) => {
                let versions = contents().into_iter().filter_map(|write| store.parts(Tag::Write, write));
                keyed(Collection::Versioned, Tag::Payload, versions.map(|(version, _)| version).collect())
            }
            Some((Tag::Closure(_), ..)) => {
                let fields = |closure: Word| match store.as_node(closure) {
                    Some((Tag::Closure(place), ..)) => self.ir.birthplaces[place].fields.as_ref(),
                    _ => None,
                };
                match contents().into_iter().map(fields).collect::<Option<Vec<_>>>() {
                    Some(fields) => keyed(
                        Collection::Record,
                        Tag::Field,
                        fields.into_iter().flatten().map(|&id| store.constant(id)).collect(),
                    ),
                    None => Layer::Collection(Collection::Function, vec![]),
                }
            }
            _ => Layer::Whole(lub),
        }
    }
}
