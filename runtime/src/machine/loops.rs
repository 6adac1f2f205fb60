//! Going through sets. A loop holds the set in one register, and its position in the next. Of a small set it holds the rest.

use super::cells::{CellId, Content, LATE_PARTS};
use super::data::Stuck;
use super::tasks::Work;
use super::value::{Value, View};
use super::{Halt, Machine, Stepped};
use crate::words::{BOTV, Failure, Store, Unboxed, Word};
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use lamvee_compiler::ir::{Expected, Op, Path, Register, Tag};

/// A set this small is quicker to go through than to look into.
const MAX_SCANNED: usize = 12;

/// For each hash of a key, where the `elements` that have it start and end.
type Runs = HashMap<u32, [u32; 2]>;

#[derive(Default)]
pub struct Indexes {
    /// For a frozen set and some places in its elements. The first loop to ask gets no index, since it may be the only one.
    runs: HashMap<(Word, u32), Option<Runs>>,
    elements: Vec<Word>,
    /// The large frozen sets that have been listed. Only from the second time on is the list kept.
    pub lists: HashMap<Word, Option<Listed>>,
}

pub struct Listed {
    pub list: Value,
    /// Whether it has been asked for since the last full collection. Otherwise the next one frees it.
    pub is_used: bool,
}

impl Indexes {
    /// Of the [`View::Selection`] that ends there.
    #[inline]
    pub fn element(&self, end: u32, position: usize, store: &Store) -> Option<Value> {
        self.elements[..end as usize].get(position).map(|&word| Value::of(word, store))
    }

    fn run(&mut self, (set, id): (Word, u32), paths: &[Path], key: u32, store: &Store) -> Option<[u32; 2]> {
        let runs = match self.runs.entry((set, id)) {
            Entry::Occupied(asked) => asked.into_mut(),
            Entry::Vacant(first) => {
                first.insert(None);
                return None;
            }
        };
        let runs = runs.get_or_insert_with(|| {
            let part = |word: Word, is_right| store.parts(Tag::Pair, word).map(|(a, b)| if is_right { b } else { a });
            let keyed = |&element: &Word| {
                let add = |key, path: &Path| {
                    Some(Store::hash_of_pair(key, store.content_hash(path.turns().try_fold(element, part)?)))
                };
                Some((paths.iter().try_fold(0, add)?, element))
            };
            let mut keyed: Vec<_> = store.frozen_set(set).unwrap_or_default().iter().filter_map(keyed).collect();
            keyed.sort_by_key(|&(key, _)| key);
            let run = |run: &[(u32, Word)]| {
                let start = self.elements.len() as u32;
                self.elements.extend(run.iter().map(|&(_, element)| element));
                (run[0].0, [start, self.elements.len() as u32])
            };
            keyed.chunk_by(|a, b| a.0 == b.0).map(run).collect()
        });
        Some(runs.get(&key).copied().unwrap_or_default())
    }
}

impl Machine {
    pub(super) fn iterate(&mut self, register: Register) -> Stepped {
        let set = self.so_far(self.get(register))?;
        let (set, start) = match set.view() {
            View::Range(bounds) => (set, self.heap.two(bounds)[0]),
            View::Thawed(_) | View::Few(..) => (set, Value::int(0)),
            View::Cell(cell) if let Content::Set(_) = self.cells[cell].content => (set, Value::int(0)),
            _ if let Some(frozen) = self.frozen_set(set) => (Value::new(View::Thawed(frozen)), Value::int(0)),
            _ => {
                let word = self.stand_in(set);
                let failure = if word == BOTV { Failure::Bot } else { Failure::WrongKind };
                return Err(self.fail(Op::Expect(Expected::Set), [word; 2], failure));
            }
        };
        self.set(register, set);
        self.set(register + 1, start);
        Ok(())
    }

    pub(super) fn select(&mut self, register: Register, paths: u32) {
        let set = match self.get(register).view() {
            View::Thawed(set) => Some(set),
            View::Cell(cell) => self.as_frozen(cell),
            _ => None,
        };
        if let Some(set) = set.filter(|&set| self.store.frozen_set(set).is_some_and(|all| all.len() > MAX_SCANNED))
            && let Some(key) = self.hash_of_keys(register + 2, self.code.paths[paths as usize].len())
            && let Some([start, end]) =
                self.indexes.run((set, paths), &self.code.paths[paths as usize], key, &self.store)
        {
            self.set(register, Value::new(View::Selection(end)));
            self.set(register + 1, Value::int(start.into()));
        }
    }

    /// `None` unless they are all data.
    fn hash_of_keys(&mut self, first: Register, count: usize) -> Option<u32> {
        (first..first + count as Register).try_fold(0, |hash, register| {
            let key = self.settled(self.get(register), false).ok()?;
            let flat = key.as_unboxed().unwrap_or_else(|| Unboxed::Word(self.intern(key)));
            Some(Store::hash_of_pair(hash, self.store.hash_of(flat)))
        })
    }

    /// The frozen set with the very elements of a large set that is finished.
    fn as_frozen(&mut self, cell: CellId) -> Option<Word> {
        let elements = self.cells[cell].elements().filter(|_| !self.cells[cell].is_open())?;
        if elements.frozen.is_none() && elements.items.len() > MAX_SCANNED {
            let _: Result<Value, Stuck> = self.settled(Value::cell(cell), true);
        }
        self.cells[cell].elements()?.frozen.filter(|&(_, is_unchanged)| is_unchanged).map(|(set, _)| set)
    }

    /// `None` at the end.
    pub(super) fn next(&mut self, register: Register) -> Stepped<Option<Value>> {
        let (set, position) = (self.get(register), self.get(register + 1).as_int().expect("a loop keeps its position"));
        let element = match set.view() {
            View::Cell(id) => {
                let cell = &self.cells[id];
                match cell.elements().and_then(|elements| elements.items.get(position as usize)) {
                    None if cell.is_open() => return Err(Halt::Waits(id)),
                    element => element.copied(),
                }
            }
            View::Few(0, _) => None,
            View::Few(_, at) => {
                let [element, rest] = self.heap.two(at);
                self.set(register, rest);
                Some(element)
            }
            View::Selection(end) => self.indexes.element(end, position as usize, &self.store),
            View::Range(bounds) => {
                Some(Value::int(position)).filter(|_| Some(position) < self.heap.two(bounds)[1].as_int())
            }
            _ => self.element_at(set, position as usize),
        };
        self.set(register + 1, Value::int(position.wrapping_add(1)));
        Ok(element)
    }

    /// Of a range or a thawed set.
    pub(super) fn element_at(&self, set: Value, position: usize) -> Option<Value> {
        match set.view() {
            View::Thawed(set) => self.store.frozen_set(set)?.get(position).map(|&word| Value::of(word, &self.store)),
            View::Range(bounds) => {
                let [low, high] = self.heap.two(bounds).map(Value::as_int);
                low?.checked_add(position as i64).filter(|&n| Some(n) < high).map(Value::int)
            }
            _ => None,
        }
    }

    /// Adds those of a range or a thawed set, from a position on.
    pub(super) fn add_elements_of(&mut self, cell: CellId, set: Value, from: usize) {
        let end = from + LATE_PARTS + self.clock.left();
        for position in from..end {
            let Some(element) = self.element_at(set, position) else { return };
            self.add_element(cell, element);
            self.clock.charge(1);
        }
        self.spawn(cell, Work::Flow { value: set, known: end }, None);
    }
}
