//! Whole lists and frozen sets, and the native functions on them.

use super::operations::{DIFFERENT_WIDTHS, Outcome};
use super::{CONS, Collection, Entry, NIL, Store, UNIT, Word, small_int};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::repr::Layout;
use smallvec::SmallVec;
use std::slice::ChunksExact;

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
}
