//! Whole lists and frozen sets, and the native functions on them.

use super::operations::{DIFFERENT_WIDTHS, Outcome};
use super::{CONS, Collection, Entry, NIL, Store, UNIT, Unboxed, Word, small_int};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::repr::Layout;
use smallvec::SmallVec;
use std::slice::ChunksExact;

const MANY_TIES: usize = 32;
const MAX_SHORT_PARTS: usize = 16;
const MAX_TOKENS: usize = 15;

impl Store {
    pub fn list(&self, items: impl DoubleEndedIterator<Item = Word>) -> Word {
        let cons = |tail: Word, head: Word| self.node(Tag::Pair, CONS, self.node(Tag::Pair, head, tail));
        items.rfold(self.node(Tag::Pair, NIL, UNIT), cons)
    }

    pub fn table<'r>(&self, rows: impl Iterator<Item = &'r [Word]>) -> Word {
        let (mut rows, mut words) = (rows.peekable(), Vec::new());
        let width = rows.peek().map_or(1, |row| row.len());
        words.push(self.int(width as i64));
        rows.for_each(|row| words.extend(row.iter().copied()));
        let row = |at: u64| &words[1 + at as u32 as usize * width..][..width];
        // Above each row's position is a number that sorts as its first word does, if all of those are small ints.
        let firsts = || words[1..].iter().step_by(width);
        let has_ints = firsts().all(|&word| small_int(word).is_some());
        let key = |word: Word| if has_ints { u64::from(word ^ 1 << 31) << 32 } else { 0 };
        let mut order = Vec::from_iter(firsts().zip(0..).map(|(&word, at)| key(word) | at));
        // Rows tend to come in a few sorted runs.
        order.sort();
        let (layout, mut sorted) = (Layout::narrow(width), Vec::with_capacity(words.len()));
        sorted.push(words[0]);
        for ties in order.chunk_by_mut(|a, b| a >> 32 == b >> 32) {
            ties.sort_unstable_by(|&a, &b| self.compare_rows(&layout, row(a), row(b)));
            ties.chunk_by(|&a, &b| row(a) == row(b)).for_each(|same| sorted.extend(row(same[0]).iter().copied()));
        }
        self.collection(Collection::Table, &sorted)
    }

    /// Of a table, or of a frozen set, whose rows are its elements.
    #[inline]
    pub fn rows_of(&self, word: Word) -> Option<ChunksExact<'_, Word>> {
        match self.entry(word)? {
            Entry::Collection(Collection::FrozenSet, elements) => Some(elements.chunks_exact(1)),
            Entry::Collection(Collection::Table, words) => {
                Some(words[1..].chunks_exact(self.as_int(words[0])? as usize))
            }
            _ => None,
        }
    }

    /// `None` for anything but a whole list.
    pub(super) fn items(&self, mut list: Word) -> Option<Vec<Word>> {
        let mut items = Vec::new();
        loop {
            let (tag, cell) = self.parts(Tag::Pair, list)?;
            if tag != CONS {
                return (tag == NIL).then_some(items);
            }
            let (head, tail) = self.parts(Tag::Pair, cell)?;
            items.push(head);
            list = tail;
        }
    }

    pub(super) fn sorted(&self, list: Word) -> Option<Word> {
        let mut items = self.items(list)?;
        self.sort(&mut items);
        Some(self.list(items.into_iter()))
    }

    /// The frozen set of the writes whose version is not below another's. In printing order, a version comes before all
    /// that are above it. So from the end, each needs comparing only with those that have been kept.
    pub(super) fn latest(&self, writes: &[Word]) -> Outcome {
        let (mut kept, mut maximal) = (Vec::new(), Vec::<SmallVec<[i64; 4]>>::new());
        for &write in writes.iter().rev() {
            let mut version = SmallVec::new();
            let read =
                |(whole, _)| self.components(whole).try_for_each(|part| self.as_int(part).map(|n| version.push(n)));
            if self.parts(Tag::Pair, write).and_then(read).is_some() && maximal.last() != Some(&version) {
                if maximal.first().is_some_and(|other| other.len() != version.len()) {
                    return Err(DIFFERENT_WIDTHS);
                }
                if maximal.iter().any(|other| version.iter().zip(other).all(|(own, other)| own <= other)) {
                    continue;
                }
                maximal.push(version);
            }
            kept.push(write);
        }
        kept.reverse();
        Ok(self.collection(Collection::FrozenSet, &kept))
    }

    /// For tuples of small ints, however they nest: numbers that sort as they print. No value's are a prefix of another's.
    fn tokens(&self, word: Word) -> Option<[u32; MAX_TOKENS]> {
        const PAIR: u32 = u32::MAX;
        let (mut tokens, mut pending, mut depth) = ([0; MAX_TOKENS], [word; MAX_TOKENS + 1], 1);
        for token in &mut tokens {
            depth -= 1;
            if small_int(pending[depth]).is_some() {
                *token = Some(pending[depth] ^ 1 << 31).filter(|&token| token != PAIR)?;
            } else {
                (pending[depth + 1], pending[depth]) = self.parts(Tag::Pair, pending[depth])?;
                (*token, depth) = (PAIR, depth + 2);
            }
            if depth == 0 {
                return Some(tokens);
            }
        }
        None
    }

    fn is_short(&self, word: Word) -> bool {
        let mut pending = SmallVec::<[Word; MAX_SHORT_PARTS]>::from_slice(&[word]);
        for _ in 0..MAX_SHORT_PARTS {
            let Some(word) = pending.pop() else { return true };
            pending.extend(self.parts(Tag::Pair, word).into_iter().flat_map(<[Word; 2]>::from));
        }
        false
    }

    /// Into printing order. Most comparisons are settled by a key, without a look into the store.
    pub fn sort(&self, words: &mut [Word]) {
        if words.iter().all(|&word| small_int(word).is_some()) {
            return words.sort_unstable_by_key(|&word| word as i32);
        }
        let pair_of_ints = |&word: &Word| {
            let (first, second) = self.parts(Tag::Pair, word)?;
            Some(((small_int(first)? << 32) + small_int(second)?, word))
        };
        if let Some(mut keyed) = words.iter().map(pair_of_ints).collect::<Option<Vec<_>>>() {
            keyed.sort_unstable_by_key(|&(key, _)| key);
            return words.iter_mut().zip(keyed).for_each(|(word, (_, sorted))| *word = sorted);
        }
        if let Some(mut keyed) = words.iter().map(|&word| Some((self.tokens(word)?, word))).collect::<Option<Vec<_>>>()
        {
            keyed.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            return words.iter_mut().zip(keyed).for_each(|(word, (_, sorted))| *word = sorted);
        }
        let key = |word: Word| {
            let Some((first, second)) = self.parts(Tag::Pair, word) else {
                return [self.sort_key(word), (0, 0), (0, 0)];
            };
            let [first, second] = self.sort_keys(&[first, second]);
            [self.sort_key(word), first, second]
        };
        let mut keyed: Vec<_> = words.iter().map(|&word| (key(word), word)).collect();
        keyed.sort_unstable_by_key(|&(key, _)| key);
        for ties in keyed.chunk_by_mut(|a, b| a.0 == b.0) {
            // The bytes leave little for the comparisons to do, but a long list would have many.
            if ties.len() > MANY_TIES && ties.iter().all(|&(_, word)| self.is_short(word)) {
                ties.sort_by_cached_key(|&(_, word)| self.sort_bytes(std::iter::once(Unboxed::Word(word))));
            }
            ties.sort_unstable_by(|a, b| self.compare(a.1, b.1));
        }
        words.iter_mut().zip(keyed).for_each(|(word, (_, sorted))| *word = sorted);
    }
}
