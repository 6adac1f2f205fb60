//! The interner that the workers of one process share. It only grows.

use super::{DATA, NEGATIVE, OPEN, POSITION, REFERENCE, Word, is_data, small_int};
use hashbrown::{HashMap, HashTable};
use lamvee_compiler::constant::{ConstId, Constant, Constants};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::order::Order;
use parking_lot::Mutex;
use std::hash::BuildHasher;
use std::sync::OnceLock;
use std::sync::atomic::{
    AtomicBool, AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};

const SHARDS: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    /// `botv` or the set mark.
    Mark,
    Symbol(Box<str>),
    Int(i64),
    Float(u64),
    Str(Box<str>),
    Node(Tag, Word, Word),
    Collection(Collection, Box<[Word]>),
}

/// Rules make only what is frozen. The others are what a reader of cells observes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Collection {
    /// Elements in printing order.
    FrozenSet,
    /// Maximal elements in printing order.
    Set,
    /// Each field's symbol, then its value, by name.
    Record,
    /// Each version, then its payload, by version.
    Versioned,
    /// A function that is not a record. Nothing of it shows.
    Function,
    FrozenRecord,
}

#[repr(align(64))]
#[derive(Default)]
struct Shard(Mutex<HashTable<(u32, Word)>>);

struct Stored {
    entry: Entry,
    /// A hash of its content that is the same in every process.
    hash: u32,
    /// The first node to have this as its newest part, or 0. Such a node is in no shard. A list is built from its
    /// newest cell, so this finds most of its nodes in memory that has just been used, and without a lock.
    first_parent: AtomicU32,
}

pub struct Store {
    entries: boxcar::Vec<Stored>,
    shards: [Shard; SHARDS],
    /// Non-negative ints from here on are entries.
    small_limit: AtomicU32,
    /// With more entries than this, the store is full.
    capacity: usize,
    full: AtomicBool,
    common: AtomicU32,
    order: Order,
    ordered: HashMap<Word, ConstId>,
    constants: OnceLock<Vec<Word>>,
}

fn hash(content: impl std::hash::Hash) -> u32 {
    (foldhash::quality::FixedState::default().hash_one(content) >> 32) as u32
}

/// The hash that a shard's table gets. The low bits of a `place` have chosen the shard, and the rest choose the slot.
fn spread(place: u32) -> u64 {
    u64::from(place).wrapping_mul(0x9e37_79b9_7f4a_7c15) & !u64::from(u32::MAX) | u64::from(place / SHARDS as u32)
}

/// Nodes that differ only a little in their left part, as those of a counting recursion do, get places side by side.
fn place_of_node(tag: Tag, left: Word, right: Word) -> u32 {
    hash((tag, left >> 8, right)).wrapping_add((left & 255) * 3 * SHARDS as u32)
}

impl Store {
    pub fn new(constants: &Constants, order: &Order, capacity: Option<usize>) -> Store {
        let mut store = Store {
            entries: boxcar::Vec::new(),
            shards: std::array::from_fn(|_| Shard::default()),
            small_limit: AtomicU32::new(DATA),
            capacity: capacity.unwrap_or(POSITION as usize),
            full: AtomicBool::new(false),
            common: AtomicU32::new(0),
            order: order.clone(),
            ordered: HashMap::new(),
            constants: OnceLock::new(),
        };
        // The words that `words` names come first, as in the constants.
        for (position, constant) in constants.iter().enumerate() {
            let id = ConstId::new(position);
            match constant {
                Constant::BotV | Constant::SetMark => _ = store.push(OPEN, id.0, Entry::Mark),
                Constant::Symbol(name) if order.contains(id) => {
                    _ = store.ordered.insert(store.symbol_of_class(name, OPEN), id)
                }
                Constant::Symbol(name) => _ = store.symbol(name),
                _ => {}
            }
        }
        store
    }

    /// Interns the program's constants. From here on the encoding of ints is fixed.
    pub fn link(&self, constants: &Constants) {
        self.constants.get_or_init(|| {
            let mut words: Vec<Word> = Vec::new();
            for constant in constants.iter() {
                words.push(match constant {
                    Constant::BotV => super::BOTV,
                    Constant::SetMark => super::SET_MARK,
                    Constant::Symbol(name) => self.symbol(name),
                    Constant::Int(n) => self.int(*n),
                    Constant::Float(bits) => self.float(f64::from_bits(*bits)),
                    Constant::Str(text) => self.string(text),
                    Constant::Pair(left, right) => self.node(Tag::Pair, words[left.index()], words[right.index()]),
                });
            }
            words
        });
    }

    pub fn constant(&self, id: ConstId) -> Word {
        self.constants.get().expect("the store is linked before the first commit")[id.index()]
    }

    /// Makes entries of the ints from `limit` on, so that they are numbered densely. Their old words are void.
    pub fn intern_ints_from(&self, limit: u32) {
        self.small_limit.store(limit, Relaxed);
    }

    /// Gives a scalar the next word. Its old word is void, and nothing may hold that.
    pub fn reissue(&self, old: Word) -> Word {
        let Some(entry) = self.entry(old) else { return self.int(old.into()) };
        let hash = self.content_hash(old);
        let new = self.push(DATA, hash, entry.clone());
        if let Some((_, word)) =
            self.shards[hash as usize % SHARDS].0.lock().find_mut(spread(hash), |&(_, word)| word == old)
        {
            *word = new;
        }
        new
    }

    /// The content hash of each entry, in order.
    pub fn hashes(&self) -> impl Iterator<Item = u32> + '_ {
        self.entries.iter().map(|(_, stored)| stored.hash)
    }

    /// Notes that every process of a cluster starts with these entries.
    pub fn set_common(&self, entries: usize) {
        self.common.store(entries as u32, Relaxed);
    }

    /// Whether the word means the same in every process.
    #[inline]
    pub fn is_common(&self, word: Word) -> bool {
        small_int(word).is_some() || word & POSITION < self.common.load(Relaxed)
    }

    /// Whether a value went without a word of its own, which makes all results void.
    pub fn is_full(&self) -> bool {
        self.full.load(Relaxed)
    }

    fn intern(&self, class: Word, hash: u32, is: impl Fn(&Entry) -> bool, make: impl FnOnce() -> Entry) -> Word {
        self.find_or_add(hash, is, || self.push(class, hash, make()))
    }

    fn find_or_add(&self, place: u32, is: impl Fn(&Entry) -> bool, add: impl FnOnce() -> Word) -> Word {
        let mut shard = self.shards[place as usize % SHARDS].0.lock();
        let same = |&(other, word): &(u32, Word)| other == place && self.entry(word).is_some_and(&is);
        shard.entry(spread(place), same, |&(place, _)| spread(place)).or_insert_with(|| (place, add())).get().1
    }

    fn push(&self, class: Word, hash: u32, entry: Entry) -> Word {
        let position = self.entries.push(Stored { entry, hash, first_parent: AtomicU32::new(0) });
        if position > self.capacity {
            self.full.store(true, Relaxed);
            return super::UNIT;
        }
        class | position as Word
    }

    /// `None` for a small int.
    #[inline]
    pub fn entry(&self, word: Word) -> Option<&Entry> {
        small_int(word).is_none().then(|| &self.entries[(word & POSITION) as usize].entry)
    }

    /// A hash of the value, the same in every process.
    #[inline]
    pub fn content_hash(&self, word: Word) -> u32 {
        if small_int(word).is_some() { word } else { self.entries[(word & POSITION) as usize].hash }
    }

    #[inline]
    pub fn int(&self, n: i64) -> Word {
        if (i64::from(NEGATIVE as i32)..i64::from(self.small_limit.load(Relaxed))).contains(&n) {
            n as Word
        } else {
            self.large_int(n)
        }
    }

    fn large_int(&self, n: i64) -> Word {
        self.intern(DATA, hash(n), |entry| *entry == Entry::Int(n), || Entry::Int(n))
    }

    /// The float must be finite.
    pub fn float(&self, x: f64) -> Word {
        let bits = (x + 0.0).to_bits();
        self.intern(DATA, hash((0u8, bits)), |entry| *entry == Entry::Float(bits), || Entry::Float(bits))
    }

    pub fn string(&self, text: &str) -> Word {
        self.intern(
            DATA,
            hash(text),
            |entry| matches!(entry, Entry::Str(other) if **other == *text),
            || Entry::Str(text.into()),
        )
    }

    pub fn symbol(&self, name: &str) -> Word {
        self.symbol_of_class(name, DATA)
    }

    /// What an empty cell holds.
    pub fn null(&self) -> Word {
        self.symbol("'null")
    }

    fn symbol_of_class(&self, name: &str, class: Word) -> Word {
        let is = |entry: &Entry| matches!(entry, Entry::Symbol(other) if **other == *name);
        self.intern(class, hash((1u8, name)), is, || Entry::Symbol(name.into()))
    }

    pub fn node(&self, tag: Tag, left: Word, right: Word) -> Word {
        let class = match tag {
            Tag::Pair if is_data(left) && is_data(right) => DATA,
            Tag::Frozen | Tag::Fault(_) => DATA,
            _ if tag.is_reference() => REFERENCE,
            _ => OPEN,
        };
        let node = Entry::Node(tag, left, right);
        let add = || self.push(class, hash((tag, self.content_hash(left), self.content_hash(right))), node.clone());
        let newest =
            [left, right].into_iter().filter(|&part| small_int(part).is_none()).map(|part| part & POSITION).max();
        if let Some(slot) = newest.map(|position| &self.entries[position as usize].first_parent) {
            let mut first = slot.load(Acquire);
            if first == 0 {
                // If another thread gets there first, the new entry stays unused.
                let word = add();
                let Err(other) = slot.compare_exchange(0, word, Release, Acquire) else { return word };
                first = other;
            }
            if self.as_node(first) == Some((tag, left, right)) {
                return first;
            }
        }
        self.find_or_add(place_of_node(tag, left, right), |entry| *entry == node, add)
    }

    pub fn collection(&self, kind: Collection, items: &[Word]) -> Word {
        let content = items.iter().fold(hash(kind), |sum, &item| hash((sum, self.content_hash(item))));
        let is = |entry: &Entry| matches!(entry, Entry::Collection(other, all) if *other == kind && **all == *items);
        self.intern(
            if matches!(kind, Collection::FrozenSet | Collection::FrozenRecord) { DATA } else { OPEN },
            content,
            is,
            || Entry::Collection(kind, items.into()),
        )
    }

    #[inline]
    pub fn as_int(&self, word: Word) -> Option<i64> {
        match self.entry(word) {
            None => small_int(word),
            Some(Entry::Int(n)) => Some(*n),
            Some(_) => None,
        }
    }

    pub fn as_str(&self, word: Word) -> Option<&str> {
        if let Some(Entry::Str(text)) = self.entry(word) { Some(text) } else { None }
    }

    #[inline]
    pub fn as_node(&self, word: Word) -> Option<(Tag, Word, Word)> {
        if let Some(&Entry::Node(tag, left, right)) = self.entry(word) { Some((tag, left, right)) } else { None }
    }

    /// The parts of a word with this tag.
    #[inline]
    pub fn parts(&self, tag: Tag, word: Word) -> Option<(Word, Word)> {
        self.as_node(word).filter(|&(other, ..)| other == tag).map(|(_, left, right)| (left, right))
    }

    pub fn frozen_set(&self, word: Word) -> Option<&[Word]> {
        if let Some(Entry::Collection(Collection::FrozenSet, items)) = self.entry(word) { Some(items) } else { None }
    }

    /// Each field's symbol, then its value.
    pub fn frozen_record(&self, word: Word) -> Option<&[Word]> {
        if let Some(Entry::Collection(Collection::FrozenRecord, items)) = self.entry(word) { Some(items) } else { None }
    }

    pub fn is_fault(&self, word: Word) -> bool {
        matches!(self.as_node(word), Some((Tag::Fault(_), ..)))
    }

    pub fn is_closure(&self, word: Word) -> bool {
        matches!(self.as_node(word), Some((Tag::Closure(_), ..)))
    }

    /// A frozen bound or ordered symbol without its mark, and any other word as it is.
    pub fn thaw(&self, word: Word) -> Word {
        self.parts(Tag::Frozen, word).map_or(word, |(content, _)| content)
    }

    /// The least upper bound of two ordered symbols.
    pub fn symbol_lub(&self, a: Word, b: Word) -> Option<Word> {
        self.order.lub(*self.ordered.get(&a)?, *self.ordered.get(&b)?).map(|id| self.constant(id))
    }

    /// The components of a right-nested tuple.
    pub fn components(&self, tuple: Word) -> impl Iterator<Item = Word> + '_ {
        let mut rest = Some(tuple);
        std::iter::from_fn(move || {
            let word = rest?;
            let parts = self.parts(Tag::Pair, word);
            rest = parts.map(|(_, right)| right);
            Some(parts.map_or(word, |(left, _)| left))
        })
    }
}
