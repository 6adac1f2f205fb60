//! The interner: it gives each distinct [`Entry`] a position, from any thread.
//!
//! Invariant: an entry never changes or goes, so that a reader needs no lock. To free what nothing holds, an engine
//! makes a new heap that has the other entries at their old positions, and the gaps between them are filled first. The
//! old heap goes with its last reader.

use super::shard::Shard;
use super::unboxed::{Unboxed, values};
use super::{DATA, Entry, POSITION, Word, small_int};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::repr::Layout;
use std::hash::BuildHasher;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

const SHARDS: usize = 64;
/// About what an entry takes with its slot and a short content. Longer contents are counted apart.
const ENTRY_BYTES: usize = 96;
const SHORT_CONTENT_BYTES: usize = 48;
/// New entries may take this much, or as much as the old ones, or so much for each fact, before the heap is cleared.
const TOLERATED_BYTES: usize = 2 << 20;
const TOLERATED_BYTES_PER_FACT: usize = 16;

struct Stored {
    entry: Entry,
    /// A hash of its content that is the same in every process.
    hash: u32,
    /// The first node to have this as its highest part, or 0. Such a node is in no shard. A list is built from its
    /// newest cell, so this finds most of its nodes in memory that has just been used.
    first_parent: AtomicU32,
}

pub struct Heap {
    /// The positions that the heap before this one had in use, and which of them are gaps.
    inherited: Box<[OnceLock<Stored>]>,
    gaps: Vec<u32>,
    filled_gaps: AtomicUsize,
    /// The positions after those.
    appended: boxcar::Vec<Stored>,
    shards: Box<[Shard; SHARDS]>,
    /// The positions of the entries that are in no use, since another thread has added an equal one first.
    repeated: boxcar::Vec<Word>,
    /// With more positions than this, the heap is full.
    capacity: usize,
    full: AtomicBool,
    inherited_bytes: usize,
    long_content_bytes: AtomicUsize,
}

/// Words that are in use.
#[derive(Default)]
pub struct Marks {
    is_marked: Vec<u64>,
    words: Vec<Word>,
}

impl Marks {
    #[inline]
    pub fn add(&mut self, word: Word) {
        if small_int(word).is_none() {
            let at = (word & POSITION) as usize / 64;
            self.is_marked.resize(self.is_marked.len().max(at + 1), 0);
            let (bits, bit) = (&mut self.is_marked[at], 1 << (word % 64));
            if *bits & bit == 0 {
                *bits |= bit;
                self.words.push(word);
            }
        }
    }

    #[inline]
    pub fn add_all(&mut self, words: &[Word]) {
        for &word in words {
            self.add(word);
        }
    }

    /// Adds the words of a row, or of its first columns.
    #[inline]
    pub fn add_row(&mut self, layout: &Layout, row: &[Word]) {
        if layout.is_narrow() {
            return self.add_all(row);
        }
        for value in values(layout, row) {
            if let Unboxed::Word(word) = value {
                self.add(word);
            }
        }
    }

    pub fn merge(&mut self, other: &Marks) {
        self.add_all(&other.words);
    }
}

pub fn hash(content: impl std::hash::Hash) -> u32 {
    (foldhash::quality::FixedState::default().hash_one(content) >> 32) as u32
}

/// The low bits of a `place` have chosen the shard, and the next choose the slot.
fn within_shard(place: u32) -> u32 {
    place / SHARDS as u32
}

/// Nodes that differ only a little in their left part, as those of a counting recursion do, get places side by side.
fn place_of_node(tag: Tag, [left, right]: [Word; 2]) -> u32 {
    hash((tag, left >> 8, right)).wrapping_add((left & 255) * 3 * SHARDS as u32)
}

fn long_content_bytes(entry: &Entry) -> usize {
    let bytes = match entry {
        Entry::Symbol(text) | Entry::Str(text) => text.len(),
        Entry::Collection(_, items) => size_of_val(&**items),
        _ => 0,
    };
    bytes.saturating_sub(SHORT_CONTENT_BYTES)
}

impl Heap {
    pub fn new(capacity: usize) -> Heap {
        Heap {
            inherited: Box::default(),
            gaps: Vec::new(),
            filled_gaps: AtomicUsize::new(0),
            appended: boxcar::Vec::new(),
            shards: Box::new(std::array::from_fn(|_| Shard::default())),
            repeated: boxcar::Vec::new(),
            capacity,
            full: AtomicBool::new(false),
            inherited_bytes: 0,
            long_content_bytes: AtomicUsize::new(0),
        }
    }

    #[inline]
    fn stored(&self, word: Word) -> &Stored {
        let position = (word & POSITION) as usize;
        match self.inherited.get(position) {
            None => &self.appended[position - self.inherited.len()],
            Some(slot) => slot.get().expect("a word that is in use has been marked"),
        }
    }

    #[inline]
    pub fn entry(&self, word: Word) -> &Entry {
        &self.stored(word).entry
    }

    #[inline]
    pub fn hash(&self, word: Word) -> u32 {
        self.stored(word).hash
    }

    /// How many positions it has given out.
    pub fn positions(&self) -> usize {
        self.inherited.len() + self.appended.count()
    }

    /// The hash of each entry, in order. That of a repeated one differs, or two heaps could seem to agree on its word.
    pub fn hashes(&self) -> impl Iterator<Item = u32> + '_ {
        let repeated: hashbrown::HashSet<Word> = self.repeated.iter().map(|(_, &position)| position).collect();
        (0..self.positions() as Word).map(move |position| self.hash(position) ^ u32::from(repeated.contains(&position)))
    }

    pub fn is_full(&self) -> bool {
        self.full.load(Relaxed)
    }

    pub fn push(&self, class: Word, hash: u32, entry: Entry) -> Word {
        if let bytes @ 1.. = long_content_bytes(&entry) {
            self.long_content_bytes.fetch_add(bytes, Relaxed);
        }
        let stored = Stored { entry, hash, first_parent: AtomicU32::new(0) };
        if self.filled_gaps.load(Relaxed) < self.gaps.len()
            && let Some(&gap) = self.gaps.get(self.filled_gaps.fetch_add(1, Relaxed))
        {
            assert!(self.inherited[gap as usize].set(stored).is_ok(), "a gap is filled once");
            return class | gap;
        }
        let position = self.inherited.len() + self.appended.push(stored);
        if position > self.capacity {
            self.full.store(true, Relaxed);
            return super::UNIT;
        }
        class | position as Word
    }

    pub fn intern(&self, class: Word, hash: u32, is: impl Fn(&Entry) -> bool, make: impl Fn() -> Entry) -> Word {
        self.find_or_add(hash, is, || self.push(class, hash, make()))
    }

    #[inline]
    fn find_or_add(&self, place: u32, is: impl Fn(&Entry) -> bool, add: impl Fn() -> Word) -> Word {
        let (shard, mut added) = (&self.shards[place as usize % SHARDS], None);
        let word = shard.find_or_add(within_shard(place), |word| is(self.entry(word)), || *added.insert(add()));
        if let Some(added) = added.filter(|&added| added != word) {
            self.repeated.push(added & POSITION);
        }
        word
    }

    #[inline]
    pub fn node(&self, class: Word, tag: Tag, parts: [Word; 2], hash: impl Fn() -> u32) -> Word {
        self.find_or_add_node(tag, parts, || self.push(class, hash(), Entry::Node(tag, parts[0], parts[1])))
    }

    #[inline]
    fn find_or_add_node(&self, tag: Tag, parts: [Word; 2], add: impl Fn() -> Word) -> Word {
        let is =
            |entry: &Entry| matches!(*entry, Entry::Node(other, left, right) if (other, [left, right]) == (tag, parts));
        if let Some(highest) =
            parts.into_iter().filter(|&part| small_int(part).is_none()).map(|part| part & POSITION).max()
        {
            let slot = &self.stored(highest).first_parent;
            let mut first = slot.load(Acquire);
            if first == 0 {
                let word = add();
                let Err(other) = slot.compare_exchange(0, word, Release, Acquire) else { return word };
                self.repeated.push(word & POSITION);
                first = other;
            }
            if is(self.entry(first)) {
                return first;
            }
        }
        self.find_or_add(place_of_node(tag, parts), is, add)
    }

    /// Gives scalars the next positions. The shards are brought up to date one by one, so that each stays in the cache.
    /// No other thread may add to the heap meanwhile.
    pub fn reissue(&self, words: &mut [Word]) {
        let mut moves = vec![Vec::new(); SHARDS];
        for word in words {
            let (hash, entry) = match small_int(*word) {
                Some(n) => (hash(n), Entry::Int(n)),
                None => (self.hash(*word), self.entry(*word).clone()),
            };
            let new = self.push(DATA, hash, entry);
            moves[hash as usize % SHARDS].push((hash, std::mem::replace(word, new), new));
        }
        for (shard, moves) in self.shards.iter().zip(moves) {
            shard.reserve(moves.iter().filter(|&&(_, old, _)| small_int(old).is_some()).count());
            for (hash, old, new) in moves {
                if small_int(old).is_some() || !shard.replace(within_shard(hash), old, new) {
                    shard.find_or_add(within_shard(hash), |_| false, || new);
                }
            }
        }
    }

    pub fn is_worth_clearing(&self, facts: u64) -> bool {
        let entries = self.filled_gaps.load(Relaxed).min(self.gaps.len()) + self.appended.count();
        let tolerated = TOLERATED_BYTES.max(self.inherited_bytes).max(facts as usize * TOLERATED_BYTES_PER_FACT);
        entries * ENTRY_BYTES + self.long_content_bytes.load(Relaxed) > tolerated || self.is_full()
    }

    /// A heap with the marked entries and their parts.
    pub fn retaining(&self, mut marks: Marks) -> Heap {
        let (mut next, mut bytes, mut positions) = (0, 0, 0);
        while let Some(&word) = marks.words.get(next) {
            match self.entry(word) {
                &Entry::Node(_, left, right) => marks.add_all(&[left, right]),
                Entry::Collection(_, items) => marks.add_all(items),
                _ => {}
            }
            bytes += ENTRY_BYTES + long_content_bytes(self.entry(word));
            positions = positions.max((word & POSITION) as usize + 1);
            next += 1;
        }
        let is_marked = |position: usize| marks.is_marked[position / 64] >> (position % 64) & 1 == 1;
        let slot = |position: usize| match is_marked(position).then(|| self.stored(position as Word)) {
            Some(Stored { entry, hash, .. }) => {
                OnceLock::from(Stored { entry: entry.clone(), hash: *hash, first_parent: AtomicU32::new(0) })
            }
            None => OnceLock::new(),
        };
        let heap = Heap {
            inherited: (0..positions).map(slot).collect(),
            gaps: (0..positions).filter(|&position| !is_marked(position)).map(|position| position as u32).collect(),
            // Making the gaps has a cost too, which later entries must pay for.
            inherited_bytes: bytes.max(positions * size_of::<Stored>()),
            ..Heap::new(self.capacity)
        };
        for &word in &marks.words {
            match *heap.entry(word) {
                Entry::Mark => {}
                Entry::Node(tag, left, right) => _ = heap.find_or_add_node(tag, [left, right], || word),
                _ => _ = heap.find_or_add(heap.hash(word), |_| false, || word),
            }
        }
        heap
    }
}
