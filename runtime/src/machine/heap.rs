//! The parts of pairs and closures. Making one is a push, and nothing is interned until it leaves the machine.

use super::value::{Address, Value, View};
use crate::base::machine;
use crate::words::{Store, Word};
use lamvee_compiler::ir::{Code, Tag};
use lamvee_compiler::util::deeper;

/// A constant is copied into the heap up to so many pairs. The rest is read in the store.
const MAX_IMPORTED_PAIRS: usize = 4096;
const LARGE_BYTES: usize = 1 << 20;
const MAX_SPARE_BYTES: usize = 1 << 28;
const MAX_PLAIN_DEPTH: u32 = 16;

#[derive(Default)]
pub struct Heap {
    pub slots: Vec<Value>,
    /// Where the collector copies to.
    pub spare: Vec<Value>,
    /// The most slots that it has had.
    spare_used: usize,
    /// The slots that have been through a collection, and those of them that have been written since.
    pub old: usize,
    pub changed: Vec<usize>,
    /// With about so many, it is time to collect the old ones too.
    pub limit: usize,
    /// How many of the young slots are the list of a set's elements, which is about to be read.
    pub listed: usize,
    /// The values outside the heap at the last collection.
    pub roots: usize,
    /// What has been found out about the object at each address since it last moved.
    pub hashes: Notes<u32>,
    pub words: Notes<Word>,
    pub are_data: Notes<bool>,
}

/// The default value stands for none.
#[derive(Default)]
pub struct Notes<T>(Vec<T>);

impl<T: Copy + Default + PartialEq> Notes<T> {
    #[inline]
    pub fn get(&self, at: Address) -> Option<T> {
        self.0.get(at as usize).copied().filter(|&note| note != T::default())
    }

    #[inline]
    pub fn set(&mut self, at: Address, note: T) {
        if self.0.len() <= at as usize {
            self.0.resize(at as usize + 1024, T::default());
        }
        self.0[at as usize] = note;
    }

    pub fn forget(&mut self, at: Address) {
        self.0.get_mut(at as usize).into_iter().for_each(|note| *note = T::default());
    }
}

impl Heap {
    #[inline(always)]
    pub fn add(&mut self, parts: &[Value]) -> Address {
        let at = self.slots.len() as Address;
        self.slots.extend(parts.iter().copied());
        at
    }

    #[inline(always)]
    pub fn add_two(&mut self, left: Value, right: Value) -> Address {
        let at = self.slots.len() as Address;
        self.slots.extend([left, right]);
        at
    }

    /// Changes a part of an object.
    #[inline]
    pub fn write(&mut self, slot: usize, value: Value) {
        if std::mem::replace(&mut self.slots[slot], value) != value && slot < self.old {
            self.changed.push(slot);
        }
    }

    pub fn make_room(&mut self, slots: usize) {
        [&mut self.slots, &mut self.spare].into_iter().for_each(|half| make_room(half, slots));
    }

    /// Makes all slots old where they are.
    pub fn keep_all(&mut self) {
        self.changed.clear();
        (self.old, self.listed) = (self.slots.len(), 0);
    }

    /// Puts what a collection has kept in the place of the slots from `first` on.
    pub fn replace_from(&mut self, first: usize, mut copies: Vec<Value>) {
        // To swap the two would spare a copy, but make both as large as the heap ever gets.
        self.slots.truncate(first);
        self.slots.extend_from_slice(&copies);
        self.spare_used = self.spare_used.max(copies.len());
        copies.clear();
        self.spare = copies;
        self.keep_all();
        self.hashes.0.truncate(first);
        self.words.0.truncate(first);
        self.are_data.0.truncate(first);
    }

    #[inline(always)]
    pub fn two(&self, at: Address) -> [Value; 2] {
        let parts = &self.slots[at as usize..at as usize + 2];
        [parts[0], parts[1]]
    }

    #[inline(always)]
    pub fn parts(&self, at: Address, count: usize) -> &[Value] {
        &self.slots[at as usize..at as usize + count]
    }

    #[inline(always)]
    pub fn pair(&mut self, left: Value, right: Value) -> Value {
        Value::new(match (left.as_word(), right.view()) {
            (Some(word), View::Pair(at)) if left.is_flat() => View::Tagged(word, at),
            _ => View::Pair(self.add_two(left, right)),
        })
    }

    /// The value that a row of a table stands for.
    #[inline]
    pub fn tuple(&mut self, row: &[Word], store: &Store) -> Value {
        let columns = row.iter().rev().map(|&word| Value::of(word, store));
        columns.reduce(|rest, column| self.pair(column, rest)).unwrap_or(Value::UNIT)
    }

    /// Of a [`View::Few`], from the newest.
    #[inline(always)]
    pub fn elements(&self, mut set: Value) -> impl Iterator<Item = Value> {
        std::iter::from_fn(move || {
            let View::Few(1.., at) = set.view() else { return None };
            let element;
            [element, set] = self.two(at);
            Some(element)
        })
    }

    /// The parts of a pair, however it is held. A cell is not looked into.
    #[inline(always)]
    pub fn split(&self, value: Value, store: &Store) -> Option<[Value; 2]> {
        // A `match` would be a jump through a table, which is slower here.
        if !value.is_pair() {
            return split_word(value.as_word()?, store);
        }
        Some(match value.view() {
            View::Tagged(word, at) => [Value::word(word), Value::new(View::Pair(at))],
            _ => self.two(value.address()),
        })
    }

    /// Whether a look at its newest parts shows that the value is data.
    #[inline(always)]
    pub fn is_plainly_data(&mut self, value: Value) -> bool {
        self.is_data_within(value, MAX_PLAIN_DEPTH)
    }

    #[inline(always)]
    fn is_data_within(&mut self, value: Value, depth: u32) -> bool {
        match value.view() {
            View::Pair(at) | View::Tagged(_, at) => self.are_data.get(at).is_some() || self.has_data(at, depth),
            _ => value.is_flat(),
        }
    }

    fn has_data(&mut self, at: Address, depth: u32) -> bool {
        let [first, second] = self.two(at);
        let is_data = depth > 0 && self.is_data_within(first, depth - 1) && self.is_data_within(second, depth - 1);
        if is_data {
            self.are_data.set(at, true);
        }
        is_data
    }

    pub fn import(&mut self, word: Word, store: &Store) -> Value {
        fn import(heap: &mut Heap, word: Word, store: &Store, room: &mut usize) -> Value {
            let Some((left, right)) = store.parts(Tag::Pair, word).filter(|_| *room > 0) else {
                return Value::of(word, store);
            };
            *room -= 1;
            let [left, right] = [left, right].map(|part| deeper(|| import(heap, part, store, room)));
            heap.pair(left, right)
        }
        import(self, word, store, &mut { MAX_IMPORTED_PAIRS })
    }

    pub fn growth(&self) -> usize {
        self.slots.len().saturating_sub(self.spare_used) * size_of::<Value>()
    }
}

/// For a vector that is to have so many items. Room that is not used takes no memory, and spares copies that would each
/// touch new pages. If it is refused, the vector grows as usual.
pub fn make_room<T>(vector: &mut Vec<T>, items: usize) {
    if items * size_of::<T>() <= LARGE_BYTES || vector.capacity() >= 2 * items || machine::reserving_costs() {
        return;
    }
    // To grow in place would copy the unused room too.
    let mut larger = Vec::new();
    if larger.try_reserve_exact(4 * items + (64 * items).min(MAX_SPARE_BYTES / size_of::<T>())).is_ok() {
        larger.append(vector);
        *vector = larger;
    }
}

#[inline(never)]
fn split_word(word: Word, store: &Store) -> Option<[Value; 2]> {
    store.parts(Tag::Pair, word).map(|(left, right)| [Value::of(left, store), Value::of(right, store)])
}

/// The slot in which a thunk keeps its value. It follows those of the [`object`].
#[inline(always)]
pub fn kept_slot(value: Value, code: &Code) -> Option<usize> {
    let View::Closure(id, at) = value.view() else { return None };
    code.procedures[id].is_thunk.then(|| at as usize + usize::from(code.procedures[id].captures))
}

/// As [`object`], with the [`kept_slot`].
#[inline(always)]
pub fn extent(value: Value, code: &Code) -> Option<(Address, usize)> {
    match kept_slot(value, code) {
        Some(last) => Some((value.address(), last + 1 - value.address() as usize)),
        None => object(value, code),
    }
}

/// Where the value's parts are, and how many.
#[inline(always)]
pub fn object(value: Value, code: &Code) -> Option<(Address, usize)> {
    match value.view() {
        View::Pair(at) | View::Tagged(_, at) | View::Range(at) | View::Few(1.., at) => Some((at, 2)),
        View::Parked(count, at) => Some((at, count as usize)),
        View::Closure(procedure, at) => Some((at, code.procedures[procedure].captures.into())).filter(|&(_, n)| n > 0),
        _ => None,
    }
}
