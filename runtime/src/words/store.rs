//! Values to words and back, for one program.

use super::heap::{Heap, Marks, hash};
use super::host::Calls;
use super::remembered::{Answers, Indexes, Remembered};
use super::searches::{Index, Places};
use super::{Crossings, DATA, Host, NEGATIVE, OPEN, POSITION, REFERENCE, Unboxed, Word, Wrap, is_data, small_int};
use hashbrown::HashMap;
use lamvee_compiler::constant::{ConstId, Constant, Constants};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::order::Order;
use lamvee_compiler::util::deeper;
use parking_lot::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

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
    /// The width of some rows, and then their words, in printing order. It is no value, but an argument for code.
    Table,
}

/// The workers of a process share one. A query has another, on the same heap.
pub struct Store {
    heap: Arc<Heap>,
    /// Non-negative ints from here on are entries.
    small_limit: AtomicU32,
    common: AtomicU32,
    order: Order,
    ordered: HashMap<Word, ConstId>,
    constants: OnceLock<Vec<Word>>,
    pub(super) answers: Answers,
    pub(super) indexes: Indexes,
    pub(super) searches: Remembered<(Word, Places), Arc<Index>>,
    pub(super) fingerprints: Mutex<HashMap<Word, u64>>,
    pub(super) heights: Mutex<HashMap<Word, u32>>,
    pub host: Option<Arc<dyn Host>>,
    pub crossings: Mutex<Crossings>,
    pub(super) calls: Calls,
    /// The first that was watched for.
    pub wrap: Arc<OnceLock<Wrap>>,
}

impl Store {
    pub fn new(constants: &Constants, order: &Order, capacity: Option<usize>) -> Store {
        Store::on(Arc::new(Heap::new(capacity.unwrap_or(POSITION as usize))), constants, order)
    }

    /// A linked store for another program with the same `order` declarations, in which words mean the same.
    pub fn for_program(&self, constants: &Constants, order: &Order) -> Store {
        let store = Store::on(Arc::clone(&self.heap), constants, order).with_host(self.host.clone());
        store.link(constants);
        store
    }

    pub fn with_host(self, host: Option<Arc<dyn Host>>) -> Store {
        Store { host, ..self }
    }

    fn blank(heap: Arc<Heap>, order: &Order) -> Store {
        Store {
            heap,
            small_limit: AtomicU32::new(DATA),
            common: AtomicU32::new(0),
            order: order.clone(),
            ordered: HashMap::new(),
            constants: OnceLock::new(),
            answers: Answers::default(),
            indexes: Indexes::default(),
            searches: Remembered::default(),
            fingerprints: Mutex::default(),
            heights: Mutex::default(),
            host: None,
            crossings: Mutex::default(),
            calls: Calls::default(),
            wrap: Arc::default(),
        }
    }

    fn on(heap: Arc<Heap>, constants: &Constants, order: &Order) -> Store {
        let is_new = heap.positions() == 0;
        let mut store = Store::blank(heap, order);
        // The words that `words` names come first, as in the constants.
        for (position, constant) in constants.iter().enumerate() {
            let id = ConstId::new(position);
            match constant {
                Constant::BotV | Constant::SetMark if is_new => _ = store.heap.push(OPEN, id.0, Entry::Mark),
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

    /// Whether every int that [fits](super::fits_word) is its own word.
    pub fn keeps_small_ints(&self) -> bool {
        self.small_limit.load(Relaxed) == DATA
    }

    /// Gives distinct scalars the next words, in order. Their old words are void, and nothing may hold those. A small int
    /// must be one that [`intern_ints_from`](Self::intern_ints_from) has just made void.
    pub fn reissue(&self, words: &mut [Word]) {
        self.heap.reissue(words);
    }

    /// Whether enough values have come since the last [`retaining`](Self::retaining) to pay for a look at so many facts.
    pub fn is_worth_clearing(&self, facts: u64) -> bool {
        self.heap.is_worth_clearing(facts)
    }

    /// A store with only the marked values, their parts and the constants. Each keeps its word. This one stays as it is,
    /// for whoever still reads words of it.
    pub fn retaining(&self, mut marks: Marks) -> Store {
        marks.add_all(self.constants.get().expect("the store is linked before the first commit"));
        Store {
            small_limit: AtomicU32::new(self.small_limit.load(Relaxed)),
            ordered: self.ordered.clone(),
            constants: self.constants.clone(),
            host: self.host.clone(),
            wrap: Arc::clone(&self.wrap),
            ..Store::blank(Arc::new(self.heap.retaining(marks)), &self.order)
        }
    }

    /// Whether all words mean the same in the two.
    pub fn shares_words(&self, other: &Store) -> bool {
        Arc::ptr_eq(&self.heap, &other.heap)
    }

    /// The word here for a word of an earlier or later store of the same engine.
    pub fn import(&self, from: &Store, word: Word) -> Word {
        let part = |&word: &Word| deeper(|| self.import(from, word));
        match from.entry(word) {
            None | Some(Entry::Mark) => word,
            Some(Entry::Symbol(name)) => self.symbol(name),
            Some(&Entry::Int(n)) => self.int(n),
            Some(&Entry::Float(bits)) => self.float(f64::from_bits(bits)),
            Some(Entry::Str(text)) => self.string(text),
            Some(Entry::Node(tag, left, right)) => self.node(*tag, part(left), part(right)),
            Some(Entry::Collection(kind, items)) => self.collection(*kind, &Vec::from_iter(items.iter().map(part))),
        }
    }

    /// The content hash of each entry, in order.
    pub fn hashes(&self) -> impl Iterator<Item = u32> + '_ {
        self.heap.hashes()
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
        self.heap.is_full()
    }

    /// `None` for a small int.
    #[inline]
    pub fn entry(&self, word: Word) -> Option<&Entry> {
        small_int(word).is_none().then(|| self.heap.entry(word))
    }

    /// A hash of the value, the same in every process.
    #[inline]
    pub fn content_hash(&self, word: Word) -> u32 {
        if small_int(word).is_some() { word } else { self.heap.hash(word) }
    }

    /// The same, for a number that may have no word.
    #[inline]
    pub fn hash_of(&self, value: Unboxed) -> u32 {
        match value {
            Unboxed::Word(word) => self.content_hash(word),
            Unboxed::Int(n) if self.is_own_word(n) => n as Word,
            Unboxed::Int(n) => hash(n),
            Unboxed::Float(x) => hash((0u8, (x + 0.0).to_bits())),
        }
    }

    /// The same, from those of its parts. It is never 0, which the machine's notes keep for none.
    #[inline]
    pub fn hash_of_pair(left: u32, right: u32) -> u32 {
        hash((Tag::Pair, left, right)).max(1)
    }

    #[inline]
    fn is_own_word(&self, n: i64) -> bool {
        (i64::from(NEGATIVE as i32)..i64::from(self.small_limit.load(Relaxed))).contains(&n)
    }

    #[inline]
    pub fn int(&self, n: i64) -> Word {
        if self.is_own_word(n) { n as Word } else { self.large_int(n) }
    }

    fn large_int(&self, n: i64) -> Word {
        self.heap.intern(DATA, hash(n), |entry| *entry == Entry::Int(n), || Entry::Int(n))
    }

    /// The float must be finite.
    pub fn float(&self, x: f64) -> Word {
        let bits = (x + 0.0).to_bits();
        self.heap.intern(
            DATA,
            self.hash_of(Unboxed::Float(x)),
            |entry| *entry == Entry::Float(bits),
            || Entry::Float(bits),
        )
    }

    pub fn string(&self, text: &str) -> Word {
        self.heap.intern(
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
        self.heap.intern(class, hash((1u8, name)), is, || Entry::Symbol(name.into()))
    }

    pub fn node(&self, tag: Tag, left: Word, right: Word) -> Word {
        let class = match tag {
            Tag::Pair if is_data(left) && is_data(right) => DATA,
            Tag::Frozen | Tag::Fault(_) => DATA,
            _ if tag.is_reference() => REFERENCE,
            _ => OPEN,
        };
        self.heap.node(class, tag, [left, right], || {
            let [left, right] = [left, right].map(|part| self.content_hash(part));
            if tag == Tag::Pair { Store::hash_of_pair(left, right) } else { hash((tag, left, right)) }
        })
    }

    pub fn collection(&self, kind: Collection, items: &[Word]) -> Word {
        let content = items.iter().fold(hash(kind), |sum, &item| hash((sum, self.content_hash(item))));
        let is = |entry: &Entry| matches!(entry, Entry::Collection(other, all) if *other == kind && **all == *items);
        self.heap.intern(
            if matches!(kind, Collection::FrozenSet | Collection::FrozenRecord | Collection::Table) {
                DATA
            } else {
                OPEN
            },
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

    /// Whether it has no parts.
    pub fn is_scalar(&self, word: Word) -> bool {
        !matches!(self.entry(word), Some(Entry::Node(..) | Entry::Collection(..)))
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
