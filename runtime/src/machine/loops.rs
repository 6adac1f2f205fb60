//! Going through sets. A loop holds the set in one register, and its position in the next. Of a small set it holds the rest.

use super::cells::{CellId, Content, LATE_PARTS};
use super::data::Stuck;
use super::interpret::on_numbers;
use super::tasks::Work;
use super::value::{Value, View};
use super::{Halt, Machine, Stepped};
use crate::words::{BOTV, Failure, Index, Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Expected, Op, Path, Register};
use lamvee_compiler::primitive::Primitive;
use std::ops::Range;
use std::sync::Arc;

/// A set this small is quicker to go through than to look into.
const MAX_SCANNED: usize = 12;
/// In the place of the number of a search's paths.
const FOR_MEMBERS: u32 = u32::MAX;

#[derive(Default)]
pub struct Indexes {
    all: Vec<Arc<Index>>,
    /// For a set and some places in its elements. The first loop to ask of a frozen set gets none, since it may be the only one.
    numbers: HashMap<(Word, u32), Option<u32>>,
    pub last_listed: Word,
    /// The frozen sets that have been listed, if they are large or that was twice in a row. Only from the second time on is the list kept.
    pub lists: HashMap<Word, Option<Listed>>,
}

pub struct Listed {
    pub list: Value,
    /// Whether it has been asked for since the last full collection. Otherwise the next one frees it.
    pub is_used: bool,
}

impl Indexes {
    /// Of a [`View::Selection`].
    #[inline]
    pub fn row(&self, index: u32, end: u32, position: i64) -> Option<&[Word]> {
        (position < end.into()).then(|| self.all[index as usize].row(position as usize))
    }

    #[inline]
    fn number(&mut self, (set, id): (Word, u32), paths: &[Path], store: &Store) -> Option<u32> {
        let asked = self.numbers.get(&(set, id)).copied();
        if let Some(Some(number)) = asked {
            return Some(number);
        }
        let elements = store.frozen_set(set).map(<[Word]>::len);
        if elements.is_some_and(|count| count <= MAX_SCANNED) {
            return None;
        }
        let number = (asked.is_some() || elements.is_none()).then(|| {
            self.all.push(store.index(set, paths));
            self.all.len() as u32 - 1
        });
        self.numbers.insert((set, id), number);
        number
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

    pub(super) fn select(&mut self, register: Register, paths: u32) -> Stepped {
        let set = match self.get(register).view() {
            View::Thawed(set) => Some(set),
            View::Cell(cell) => self.as_frozen(cell),
            _ => None,
        };
        let places = &self.code.paths[paths as usize];
        let keys = register + 2..register + 2 + places.len() as Register;
        if let Some(index) = set.and_then(|set| self.indexes.number((set, paths), places, &self.store))
            && let Some(hash) = self.hash_of_keys(keys)?
        {
            let run = self.indexes.all[index as usize].run(hash);
            self.set(register, Value::new(View::Selection(index, run.end)));
            self.set(register + 1, Value::int(run.start.into()));
        }
        Ok(())
    }

    /// `None` if one could not be foreseen. No element gets past a key before that is data.
    #[inline]
    fn hash_of_keys(&mut self, keys: Range<Register>) -> Stepped<Option<u32>> {
        let mut hash = 0;
        for register in keys {
            let key = match self.get(register) {
                Value::NOTHING => return Ok(None),
                key if key.is_flat() => key,
                key => self.datum(key)?.ok_or(Halt::Bot)?,
            };
            hash = Index::with_part(hash, self.hash(key));
        }
        Ok(Some(hash))
    }

    /// Whether the frozen set has the datum. `None` leaves that to a binary search.
    pub(super) fn has_member(&mut self, set: Word, datum: Value) -> Option<bool> {
        let index = self.indexes.number((set, FOR_MEMBERS), &[Path::WHOLE], &self.store)?;
        let (hash, index) = (self.hash(datum), &self.indexes.all[index as usize]);
        Some(index.run(hash).any(|at| self.same(datum, Value::of(index.row(at as usize)[0], &self.store))))
    }

    pub(super) fn foresee(&mut self, primitive: Primitive, operands: [Value; 2]) -> Stepped<Value> {
        Ok(on_numbers(primitive, self.so_far(operands[0])?, self.so_far(operands[1])?).unwrap_or(Value::NOTHING))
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
            View::Selection(index, end) => {
                self.indexes.row(index, end, position).map(|row| self.heap.tuple(row, &self.store))
            }
            View::Thawed(rows) => {
                let row = self.store.rows_of(rows).and_then(|mut rows| rows.nth(position as usize));
                row.map(|row| self.heap.tuple(row, &self.store))
            }
            View::Range(bounds) => {
                Some(Value::int(position)).filter(|_| Some(position) < self.heap.two(bounds)[1].as_int())
            }
            _ => unreachable!("a loop holds a set"),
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
