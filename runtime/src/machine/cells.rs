//! Cells: the values of lubs that are not finished, of memoized calls that wait, and of large sets.
//!
//! A cell is *open* while something holds it that may still give to it, and *sealed* from then on.

use super::Machine;
use super::heap::make_room;
use super::tasks::{TaskId, Work};
use super::value::{Value, View};
use crate::words::{SET_MARK, Word};
use hashbrown::HashTable;
use lamvee_compiler::util::deeper;
use smallvec::SmallVec;

/// Once its turn is over, a gift joins only so many parts or elements, and leaves the rest to tasks.
pub const LATE_PARTS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CellId(pub u32);

impl CellId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Default)]
pub struct Cell {
    pub content: Content,
    pub holds: u32,
    /// Whether an answer waits for it. Until then, it knows the tasks that hold it.
    pub is_wanted: bool,
    pub holders: SmallVec<[TaskId; 4]>,
    pub waiters: SmallVec<[TaskId; 4]>,
    /// Whether a walk through a value is inside it.
    pub is_entered: bool,
    /// Whether it has been through a collection.
    pub is_old: bool,
    /// For a memoized call, when it began, and once it is sealed, how long it took.
    pub time: u32,
}

#[derive(Default)]
pub enum Content {
    #[default]
    Nothing,
    Botv,
    /// It is whatever this is, since the last gift was the first to tell anything. So a stream is never copied.
    Same(Value),
    /// A scalar, a frozen value, a bound or an ordered symbol.
    Atom(Value),
    /// The pair of these two cells.
    Pair(Value, [CellId; 2]),
    Set(Box<Elements>),
    Functions(Box<Elements>),
}

#[derive(Default)]
pub struct Elements {
    pub items: Vec<Value>,
    /// The hash and the position of each.
    positions: HashTable<(u32, u32)>,
    /// The sum of those hashes.
    pub hash: u32,
    /// The frozen set that it has been joined with, which is then its value.
    pub limit: Option<Word>,
    /// What freezing it has given, and whether that has left each element as it was.
    pub frozen: Option<(Word, bool)>,
}

#[derive(Default)]
pub struct Cells {
    all: Vec<Cell>,
    free: Vec<CellId>,
    /// The [`count`](Self::count) after the last collection.
    pub kept: usize,
}

/// What is known of a value.
#[derive(Clone, Copy)]
pub enum Seen {
    /// Its outermost part will stay as it is. A set or a lub of functions is still a cell.
    Formed(Value),
    /// A bound or an ordered symbol, so far.
    Growing(CellId, Value),
    /// `botv`, so far.
    Pending(CellId),
}

impl std::ops::Index<CellId> for Cells {
    type Output = Cell;

    #[inline]
    fn index(&self, id: CellId) -> &Cell {
        &self.all[id.index()]
    }
}

impl std::ops::IndexMut<CellId> for Cells {
    #[inline]
    fn index_mut(&mut self, id: CellId) -> &mut Cell {
        &mut self.all[id.index()]
    }
}

impl Cell {
    pub fn is_open(&self) -> bool {
        self.holds > 0
    }

    pub fn elements(&self) -> Option<&Elements> {
        if let Content::Set(elements) | Content::Functions(elements) = &self.content { Some(elements) } else { None }
    }

    pub fn elements_mut(&mut self) -> Option<&mut Elements> {
        if let Content::Set(elements) | Content::Functions(elements) = &mut self.content {
            Some(elements)
        } else {
            None
        }
    }

    fn is_blank(&self) -> bool {
        matches!(self.content, Content::Nothing | Content::Botv)
    }
}

impl Cells {
    pub fn add(&mut self, content: Content, holds: u32) -> CellId {
        let id = self.free.pop().unwrap_or_else(|| {
            if let count = self.all.len()
                && count == self.all.capacity()
            {
                make_room(&mut self.all, count);
            }
            self.all.push(Cell::default());
            CellId(self.all.len() as u32 - 1)
        });
        let cell = &mut self[id];
        (cell.content, cell.holds) = (content, holds);
        id
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Cell> {
        self.all.iter_mut()
    }

    pub fn in_use(&self) -> usize {
        self.all.len() - self.free.len()
    }

    pub fn growth(&self) -> usize {
        size_of_val(&self.all[..]) / 8
    }

    pub fn sweep(&mut self, is_marked: &[bool]) {
        self.all.truncate(is_marked.iter().rposition(|&marked| marked).map_or(0, |last| last + 1));
        self.free.clear();
        for (at, cell) in self.all.iter_mut().enumerate().rev() {
            if is_marked[at] {
                cell.is_old = true;
            } else {
                *cell = Cell::default();
                self.free.push(CellId(at as u32));
            }
        }
        self.kept = self.all.len();
    }

    /// Makes all that are in use old.
    pub fn keep_all(&mut self) {
        self.all.iter_mut().for_each(|cell| cell.is_old = true);
        self.free.iter().for_each(|free| self.all[free.index()].is_old = false);
    }

    /// The value, or the cell that it has turned out to be the same as.
    #[inline]
    pub fn follow(&mut self, value: Value) -> Value {
        let mut end = value;
        while let Some(&Content::Same(next)) = end.as_cell().map(|cell| &self[cell].content) {
            end = next;
        }
        if let Some(first) = value.as_cell().filter(|_| end != value) {
            self[first].content = Content::Same(end);
        }
        end
    }

    #[inline]
    pub fn see(&mut self, value: Value) -> Seen {
        let value = self.follow(value);
        let Some(id) = value.as_cell() else { return Seen::Formed(value) };
        let cell = &self[id];
        match cell.content {
            Content::Nothing | Content::Botv if cell.is_open() => Seen::Pending(id),
            Content::Nothing | Content::Botv => Seen::Formed(Value::BOTV),
            Content::Atom(atom) if cell.is_open() && !atom.is_flat() => Seen::Growing(id, atom),
            Content::Atom(formed) | Content::Pair(formed, _) | Content::Same(formed) => Seen::Formed(formed),
            Content::Set(ref elements) => Seen::Formed(elements.limit.map_or(value, Value::word)),
            Content::Functions(_) => Seen::Formed(value),
        }
    }
}

/// Spreads a hash over the bits that a table looks at.
#[inline]
pub fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(26)
}

impl Machine {
    pub(super) fn release(&mut self, id: CellId) {
        match self.cells[id].holds {
            1 => self.seal(id),
            holds => self.cells[id].holds = holds.saturating_sub(1),
        }
    }

    pub(super) fn seal(&mut self, id: CellId) {
        let (now, cell) = (self.memo_time(), &mut self.cells[id]);
        (cell.holds, cell.time) = (0, now.wrapping_sub(cell.time));
        // A part that stayed open for longer would be copied into, where it could be the same as what it gets.
        if let Content::Pair(..) = cell.content {
            let mut waiters = std::mem::take(&mut cell.waiters);
            let is_part = |task: TaskId| matches!(self.tasks[task].work, Work::Part(_));
            let parts: SmallVec<[TaskId; 2]> = waiters.iter().copied().filter(|&task| is_part(task)).collect();
            waiters.retain(|task| !parts.contains(task));
            self.cells[id].waiters = waiters;
            parts.into_iter().for_each(|part| deeper(|| self.end(part)));
        }
        self.wake(id);
    }

    fn fill(&mut self, id: CellId, content: Content) {
        self.cells[id].content = content;
        self.wake(id);
    }

    /// Joins a value into the cell. If the giver `is_ending`, it releases the cell next.
    pub(super) fn give(&mut self, id: CellId, value: Value, is_ending: bool) {
        let (is_last, cell) = (is_ending && self.cells[id].holds == 1, &self.cells[id]);
        // The other sides may be about to end with nothing. Once they have, the pair need not be taken apart.
        if !is_last && cell.is_blank() && cell.holds > 1 && self.heap.split(value, &self.store).is_some() {
            return self.spawn(id, Work::Flow { value, known: 0 }, None);
        }
        self.give_from(id, value, 0, is_ending);
    }

    /// The same, for a value whose first elements the cell has already.
    pub(super) fn give_from(&mut self, id: CellId, value: Value, known: usize, is_ending: bool) {
        let value = self.cells.follow(value);
        if is_ending && self.cells[id].holds == 1 && self.cells[id].is_blank() && value != Value::cell(id) {
            return self.fill(id, Content::Same(value));
        }
        let mut parts = Vec::new();
        self.join(id, value, known, &mut parts);
        let mut joined = 0;
        while let Some((part, value)) = parts.pop() {
            joined += 1;
            match joined < LATE_PARTS + self.clock.left() {
                true => self.join(part, value, 0, &mut parts),
                false => self.spawn(part, Work::Flow { value, known: 0 }, None),
            }
        }
        self.clock.charge(joined);
    }

    /// Joins the outermost part of the value, and leaves the others in `parts`.
    fn join(&mut self, id: CellId, value: Value, known: usize, parts: &mut Vec<(CellId, Value)>) {
        let value = self.cells.follow(value);
        if !self.cells[id].is_open() || value == Value::cell(id) {
            return;
        }
        match value.view() {
            _ if value == Value::BOTV => {
                if let Content::Nothing = self.cells[id].content {
                    self.fill(id, Content::Botv);
                }
            }
            View::Cell(from) => self.join_cell(id, from, known, parts),
            View::Closure(..) => {
                if self.cells[id].is_blank() {
                    self.fill(id, Content::Functions(Box::default()));
                }
                match self.cells[id].content {
                    Content::Functions(_) => _ = self.insert(id, value),
                    _ => self.clash(id, value),
                }
            }
            View::Few(..) => {
                self.make_set(id);
                self.few_elements(value).into_iter().for_each(|element| self.add_element(id, element));
            }
            View::Range(_) | View::Thawed(_) => {
                self.make_set(id);
                self.add_elements_of(id, value, known);
            }
            _ if let Some(halves) = self.heap.split(value, &self.store) => {
                if self.cells[id].is_blank() {
                    let cells = [(); 2].map(|()| self.cells.add(Content::Botv, 0));
                    let pair = self.heap.pair(Value::cell(cells[0]), Value::cell(cells[1]));
                    self.fill(id, Content::Pair(pair, cells));
                    cells.into_iter().for_each(|part| self.spawn(part, Work::Part(id), Some(id)));
                }
                match self.cells[id].content {
                    Content::Pair(_, cells) => parts.extend(cells.into_iter().zip(halves)),
                    _ => self.clash(id, value),
                }
            }
            _ => match self.cells[id].content {
                Content::Nothing | Content::Botv => self.fill(id, Content::Atom(value)),
                Content::Atom(old) if let Some(new) = self.atom_lub(old, value) => {
                    if new != old {
                        self.fill(id, Content::Atom(new));
                    }
                }
                Content::Set(_) if let Some(set) = self.frozen_set(value) => self.limit_set(id, set),
                _ => self.clash(id, value),
            },
        }
    }

    /// Joins what another cell has, and sees to what it will get.
    fn join_cell(&mut self, id: CellId, from: CellId, mut known: usize, parts: &mut Vec<(CellId, Value)>) {
        let count = self.cells[from].elements().map_or(0, |elements| elements.items.len());
        match self.cells[from].content {
            Content::Nothing | Content::Botv => self.join(id, Value::BOTV, 0, parts),
            Content::Atom(value) | Content::Same(value) => self.join(id, value, 0, parts),
            // Its parts are cells, which tell of their own changes.
            Content::Pair(pair, _) => return self.join(id, pair, 0, parts),
            Content::Set(ref elements) if let Some(limit) = elements.limit => {
                self.join(id, Value::word(limit), 0, parts)
            }
            Content::Set(_) => self.make_set(id),
            Content::Functions(_) => {}
        }
        let end = count.min(known + LATE_PARTS + self.clock.left());
        self.clock.charge(end - known);
        while let Some(&item) = self.cells[from].elements().and_then(|elements| elements.items[..end].get(known)) {
            match self.cells[from].content {
                Content::Set(_) => self.add_element(id, item),
                _ => self.join(id, item, 0, parts),
            }
            known += 1;
        }
        if end < count || self.cells[from].is_open() {
            self.spawn(id, Work::Flow { value: Value::cell(from), known }, (end == count).then_some(from));
        }
    }

    /// `None` for anything but two atoms with an upper bound.
    pub(super) fn atom_lub(&self, a: Value, b: Value) -> Option<Value> {
        if a == b {
            return Some(a);
        }
        let is_atom = |value: Value| value.as_word().filter(|_| self.heap.split(value, &self.store).is_none());
        self.store.atom_lub(is_atom(a)?, is_atom(b)?).map(Value::word)
    }

    fn clash(&mut self, id: CellId, value: Value) {
        self.report(true, |this| {
            let [old, new] = [Value::cell(id), value].map(|side| this.stand_in(side));
            this.store.clash(old, new)
        });
    }

    pub(super) fn frozen_set(&self, value: Value) -> Option<Word> {
        value.as_word().filter(|&word| self.store.frozen_set(word).is_some())
    }

    /// Joins the empty set.
    #[inline]
    pub(super) fn make_set(&mut self, id: CellId) {
        match self.cells[id].content {
            Content::Set(_) => {}
            Content::Nothing | Content::Botv => self.fill(id, Content::Set(Box::default())),
            Content::Atom(atom) if let Some(set) = self.frozen_set(atom) => {
                self.fill(id, Content::Set(Box::default()));
                self.limit_set(id, set);
            }
            _ => self.clash(id, Value::word(SET_MARK)),
        }
    }

    /// Joins a frozen set into one that is not. A loop that is going through the cell gets the further elements.
    fn limit_set(&mut self, id: CellId, limit: Word) {
        let Some(elements) = self.cells[id].elements_mut() else { return };
        match *elements.limit.get_or_insert(limit) == limit {
            true => elements.items.clone().into_iter().for_each(|item| self.check_below(id, item, limit)),
            false => return self.clash(id, Value::word(limit)),
        }
        for at in 0..self.store.frozen_set(limit).map_or(0, <[Word]>::len) {
            let element = self.store.frozen_set(limit).map_or(Value::BOTV, |all| Value::of(all[at], &self.store));
            self.insert(id, element);
        }
        self.wake(id);
    }

    fn check_below(&mut self, id: CellId, element: Value, limit: Word) {
        let word = self.word_below(element);
        if !self.store.below(self.store.collection(crate::words::Collection::Set, &[word]), limit) {
            self.clash(id, Value::word(SET_MARK));
        }
    }

    #[inline]
    pub(super) fn add_element(&mut self, id: CellId, element: Value) {
        match self.cells[id].content {
            Content::Set(ref elements) if let Some(limit) = elements.limit => self.check_below(id, element, limit),
            Content::Set(_) => _ = self.insert(id, element),
            _ => {}
        }
    }

    /// Tells whether it is new.
    pub(super) fn insert(&mut self, id: CellId, item: Value) -> bool {
        let hash = self.hash(item);
        let Some(elements) = self.cells[id].elements() else { return false };
        let is_same = |&(other, at): &(u32, u32)| other == hash && self.same(elements.items[at as usize], item);
        let is_new = elements.positions.find(spread(hash), is_same).is_none();
        if is_new {
            self.append(id, item, hash);
        }
        is_new
    }

    pub(super) fn append(&mut self, id: CellId, item: Value, hash: u32) {
        let Some(elements) = self.cells[id].elements_mut() else { return };
        elements.positions.insert_unique(spread(hash), (hash, elements.items.len() as u32), |&(hash, _)| spread(hash));
        elements.items.push(item);
        elements.hash = elements.hash.wrapping_add((spread(hash) >> 16) as u32);
        self.wake(id);
    }
}
