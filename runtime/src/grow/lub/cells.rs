//! The lub operator: the one part of a cell that is not a rule, because it keeps a running join.
//!
//! Law: a cell's contents and elements together denote the lub of all that has flowed into it, and the greatest word
//! that it yields denotes the same.

use crate::grow::messages::Finding;
use crate::grow::operators::executor::Executor;
use crate::words::slots::{hash, scattered};
use crate::words::{BOTV, SET_MARK, Store, Word, is_data, is_reference};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::{self, Tag};
use lamvee_compiler::plan::NodeId;
use lamvee_compiler::source::Span;
use lamvee_compiler::util::deeper;
use std::hash::{BuildHasherDefault, Hasher};

/// The cells of one realm.
#[derive(Default)]
pub struct Cells {
    /// For each cell that anything has flowed into, the running join of its pairs or atoms. For the other kinds it is
    /// the first word of that kind, or the set mark.
    pub lubs: HashMap<Word, Word, BuildHasherDefault<InOrder>>,
    /// Cells in which a set met a frozen one. Their elements must stay below it.
    pub frozen: HashSet<Word>,
    /// Where the cells with each tag yield to.
    yields: HashMap<Tag, NodeId>,
    /// What a join has let flow into the cells of parts and payloads.
    pending: Vec<[Word; 2]>,
    path: Vec<Word>,
}

/// Keeps cells that were made one after another side by side. The table takes a key's place from the low bits.
#[derive(Default)]
pub struct InOrder(u64);

impl Hasher for InOrder {
    fn write_u32(&mut self, word: Word) {
        let run = hash([word].into_iter());
        self.0 =
            scattered(run) & !u64::from(u32::MAX) | (run >> 32).wrapping_add(u64::from(word)) & u64::from(u32::MAX);
    }

    fn write(&mut self, _: &[u8]) {
        unreachable!("keys are words")
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Nothing,
    Atom,
    Pair,
    Set,
    Function,
    Versioned,
    Reference,
}

fn kind(store: &Store, word: Word) -> Kind {
    match (word, store.as_node(word)) {
        (BOTV, _) => Kind::Nothing,
        (SET_MARK, _) => Kind::Set,
        (_, Some((Tag::Pair, ..))) => Kind::Pair,
        (_, Some((Tag::Closure(_), ..))) => Kind::Function,
        (_, Some((Tag::Write, ..))) => Kind::Versioned,
        _ if is_reference(word) => Kind::Reference,
        _ => Kind::Atom,
    }
}

/// Two words without an upper bound.
type Clash = [Word; 2];

impl Cells {
    /// The cell's new lub, once the word is in it.
    fn join(&mut self, store: &Store, cell: Word, lub: Word, word: Word) -> Result<Word, Clash> {
        if let Some((version, payload)) = store.parts(Tag::Write, word) {
            self.pending.push([store.node(Tag::Payload, cell, version), payload]);
        }
        let width = |write: Word| store.parts(Tag::Write, write).map(|(version, _)| store.components(version).count());
        match (kind(store, lub), kind(store, word)) {
            (Kind::Nothing, _) => Ok(word),
            (Kind::Set, Kind::Set) | (Kind::Function, Kind::Function) => Ok(lub),
            (Kind::Versioned, Kind::Versioned) if width(lub) == width(word) => Ok(lub),
            (Kind::Pair, Kind::Pair) | (Kind::Atom, Kind::Atom) => {
                self.path.clear();
                self.merge(store, cell, lub, word)
            }
            (Kind::Set, _) | (_, Kind::Set)
                if let Some(frozen) = [lub, word].into_iter().find(|&w| store.frozen_set(w).is_some()) =>
            {
                self.frozen.insert(cell);
                Ok(frozen)
            }
            _ => Err([lub, word]),
        }
    }

    /// Joins into a copy of a cell a word that the cell itself has had as its lub or a content. In whatever order those
    /// come, their join is the cell's last lub.
    pub fn catch_up(&mut self, store: &Store, cell: Word, word: Word) {
        let lub = *self.lubs.entry(cell).or_insert(BOTV);
        if word != BOTV
            && word != lub
            && let Ok(new) = self.join(store, cell, lub, word)
        {
            self.lubs.insert(cell, new);
        }
        self.pending.clear();
    }

    /// Joins two parts of pairs. Only a collision of words that can still grow needs a cell, named by its path.
    fn merge(&mut self, store: &Store, cell: Word, a: Word, b: Word) -> Result<Word, Clash> {
        if a == b || a == BOTV || b == BOTV {
            return Ok(if a == BOTV { b } else { a });
        }
        if let (Some(left), Some(right)) = (store.parts(Tag::Pair, a), store.parts(Tag::Pair, b)) {
            let mut side = |step: Word, a: Word, b: Word| {
                self.path.push(step);
                let merged = deeper(|| self.merge(store, cell, a, b));
                self.path.pop();
                merged
            };
            return Ok(store.node(Tag::Pair, side(0, left.0, right.0)?, side(1, left.1, right.1)?));
        }
        let datum = [a, b].into_iter().find(|&word| is_data(word));
        let part = match (kind(store, a), kind(store, b)) {
            (Kind::Atom, Kind::Atom) => return store.atom_lub(a, b).ok_or([a, b]),
            (Kind::Reference, _) | (_, Kind::Reference) if datum.is_some() => {
                store.node(Tag::Part, cell, store.node(Tag::Pack, a, b))
            }
            _ if datum.is_some() => return Err([a, b]),
            _ => self.path.iter().fold(cell, |outer, &step| store.node(Tag::Part, outer, step)),
        };
        self.pending.extend([[part, a], [part, b]]);
        // A datum cannot grow, so it stays the answer, and the part only checks that the reference agrees.
        Ok(datum.unwrap_or(part))
    }
}

impl Executor<'_> {
    /// Lets each word flow into its cell.
    pub fn lub(&mut self, realm: usize, mut flows: impl Iterator<Item = [Word; 2]>) {
        let is_spread = self.has_spread_cells(realm);
        let (tables, store, cells) = (&self.first_plan.cells[realm], self.store, &mut self.cells[realm]);
        if cells.lubs.is_empty() {
            cells.yields = tables.yields.iter().copied().collect();
        }
        let (mut sources, mut contents) = (self.router.buffer(), self.router.buffer());
        let mut yielded: Option<(NodeId, Vec<Word>)> = None;
        let mut touched = Vec::new();
        while let Some([cell, word]) = cells.pending.pop_if(|_| !is_spread).or_else(|| flows.next()) {
            if is_reference(word) {
                sources.extend([cell, word].into_iter().filter(|_| word != cell));
                continue;
            }
            let old = cells.lubs.get(&cell).copied();
            let lub = old.unwrap_or(BOTV);
            let new = match if word == BOTV { Ok(lub) } else { cells.join(store, cell, lub, word) } {
                Ok(new) => new,
                Err([a, b]) => {
                    self.journals
                        .clashes
                        .extend((!self.journals.relations.is_empty()).then_some((tables.realm.0, [cell, lub, word])));
                    let whole = if kind(store, lub) == Kind::Pair { [lub, word] } else { [a, b] };
                    self.findings
                        .add(tables.clash, true, origin(self.ir, store, cell), || store.clash(whole[0], whole[1]));
                    continue;
                }
            };
            let (changed, new_kind) = (old != Some(new), kind(store, new));
            match new_kind {
                Kind::Function if word != BOTV => contents.extend([cell, word]),
                Kind::Atom | Kind::Pair | Kind::Set if changed => contents.extend([cell, new]),
                _ => {}
            }
            if is_spread && (changed || cells.frozen.contains(&cell)) {
                touched.push(cell);
            }
            if !changed {
                continue;
            }
            cells.lubs.insert(cell, new);
            // Yielding each better pair would multiply the instances along a list, so readers get the reference.
            let answer = match new_kind {
                Kind::Nothing | Kind::Atom => new,
                _ if lub != BOTV => continue,
                _ if is_data(new) => new,
                _ => cell,
            };
            let Some(&node) = store.as_node(cell).and_then(|(tag, ..)| cells.yields.get(&tag)) else { continue };
            if let Some((other, rows)) = yielded.take_if(|(other, _)| *other != node) {
                self.router.send(&self.plan, store, other, rows);
            }
            yielded.get_or_insert_with(|| (node, self.router.buffer())).1.extend([cell, answer]);
        }
        // The stack has these beneath the contents, so that a cell's contents get to their table in order.
        let elsewhere = cells.pending.drain(..).flatten().collect();
        self.send(tables.flow, elsewhere);
        self.note_lubs(realm, &touched);
        [(tables.source, sources), (tables.content, contents)]
            .into_iter()
            .chain(yielded)
            .for_each(|(node, rows)| self.send(node, rows));
    }

    /// Reports the sets that have outgrown a frozen set that they were joined with.
    pub fn check_frozen_sets(&mut self) {
        for realm in 0..self.cells.len() {
            let mut observer = self.observer(realm);
            let cells = observer.cells;
            let mut sides = cells.frozen.iter().map(|&cell| (cell, observer.elements_as_set(cell), cells.lubs[&cell]));
            if let Some((cell, set, frozen)) = sides.find(|&(_, set, frozen)| !self.store.below(set, frozen)) {
                let (report, span) = (self.first_plan.cells[realm].clash, origin(self.ir, self.store, cell));
                self.findings.untold.push(Finding::new(Some(report), span, self.store.clash(set, frozen)));
            }
        }
    }
}

/// The place in the source that a cell comes from.
fn origin(ir: &ir::Program, store: &Store, mut cell: Word) -> Span {
    loop {
        match store.as_node(cell) {
            Some((Tag::Cell(place) | Tag::Closure(place), ..)) => return ir.birthplaces[place].span,
            Some((_, outer, _)) => cell = outer,
            None => return Span::default(),
        }
    }
}
