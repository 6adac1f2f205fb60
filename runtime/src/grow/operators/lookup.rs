//! The lookup operator: a batch of rows against one table.

use super::executor::Table;
use super::join;
use crate::flow::emit::Emitter;
use crate::grow::tables::grouped::Grouped;
use crate::grow::tables::hashed::AHEAD;
use crate::grow::tables::loan::Loan;
use crate::grow::tables::ordered::{Ordered, SEARCHES};
use crate::words::slots::{hash, prefetch};
use crate::words::unboxed::value_at;
use crate::words::{Collection, Interval, Position, Store, Word, block_and_mask, boolean, with_width};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::plan::{self, Finds, Node, Value};
use smallvec::SmallVec;
use std::cell::RefCell;

/// What fewer rows than this come to is quicker found again than kept.
const FEW_ROWS: usize = 8;
/// So many chains are followed in step, each for so many links at a time.
const LANES: usize = 8;
const LINKS: usize = 8;

pub struct Lookup<'a> {
    pub node: &'a Node,
    pub table: &'a Table,
    pub layout: &'a plan::Table,
    pub index: Option<usize>,
    pub key: &'a [usize],
    pub finds: Finds,
    pub store: &'a Store,
    /// What each large key has been collected or reduced to. A finished key gets no more rows.
    pub collected: &'a RefCell<Collected>,
}

pub type Collected = hashbrown::HashMap<(plan::TableId, Finds, SmallVec<[Word; 4]>), Word>;

/// What [`Finds::Sift`] needs for each row.
#[derive(Clone, Copy)]
struct Sieve {
    present: bool,
    mask: usize,
    keys: usize,
    stride: usize,
    /// How far from the end of an output row the new mask is, if it is passed on.
    from_end: Option<usize>,
}

impl Sieve {
    fn new(lookup: &Lookup<'_>) -> Option<Sieve> {
        let Finds::Sift { present, mask } = lookup.finds else { return None };
        let (node, (stride, keys)) = (lookup.node, lookup.shape());
        let from_end = node.output.iter().rev().position(|&at| at == node.width + stride - keys - 1);
        Some(Sieve { present, mask, keys, stride, from_end })
    }

    #[inline(always)]
    fn sift<const W: usize>(self, row: &[Word], mut found: &[Word], emitter: &mut Emitter<'_, W>) {
        let mask = row[self.mask];
        if !self.present {
            let left = mask & !found.last().unwrap_or(&0);
            if left != 0 {
                emitter.emit(row, &[left]);
            }
            return;
        }
        while let Some((first, rest)) = found.split_at_checked(self.stride) {
            let shared = mask & first[self.stride - 1];
            if shared != 0 {
                emitter.emit(row, &first[self.keys..]);
                if let Some(from_end) = self.from_end {
                    let at = emitter.out.len() - 1 - from_end;
                    emitter.out[at] = shared;
                }
            }
            found = rest;
        }
    }
}

impl Lookup<'_> {
    /// Handles rows until the output is full, and tells how many words of them it took.
    pub fn run(&self, rows: &[Word], out: &mut Vec<Word>) -> usize {
        if let Table::Ordered(table) = self.table {
            return self.run_ordered(table, rows, Emitter::new(self.node, out));
        }
        if let Table::Grouped(table) = self.table
            && self.key.len() > table.keys()
        {
            return self.run_longer(table, rows, Emitter::new(self.node, out));
        }
        if let (Table::Grouped(table), Finds::Rows) = (self.table, self.finds) {
            return join::run(self.node, (table, self.shape().1), self.key, rows, out);
        }
        with_width!(self.node.output.len(), W => match self.key.len() {
            1 => self.run_fixed::<1, W>(rows, Emitter::new(self.node, out)),
            2 => self.run_fixed::<2, W>(rows, Emitter::new(self.node, out)),
            _ => self.run_fixed::<0, W>(rows, Emitter::new(self.node, out)),
        })
    }

    fn run_ordered(&self, table: &Ordered, rows: &[Word], mut emitter: Emitter<'_, 0>) -> usize {
        let (store, width, mut taken, mut answer) = (self.store, self.node.width, 0, Vec::new());
        let key = |row: &[Word]| SmallVec::<[Word; 8]>::from_iter(self.key.iter().map(|&at| row[at]));
        let position = |row: &[Word], at: usize| Position::of(value_at(&self.node.layout, row, at), store);
        while taken < rows.len() && !emitter.is_full() {
            match self.finds {
                Finds::Range(range) => {
                    let row = &rows[taken..][..width];
                    let key = key(row);
                    table
                        .beyond(&key, position(row, range.limit), range, store)
                        .for_each(|at| emitter.emit(row, table.row(at)));
                    taken += width;
                }
                Finds::Within { window, limits: [low, high], sum } => {
                    let block = rows[taken..].chunks_exact(width).take(SEARCHES);
                    let search = |row: &[Word]| {
                        let limit = |at: usize| position(row, at);
                        let interval = Interval::new(low.map(limit).zip(window.low), high.map(limit).zip(window.high));
                        interval.map_or((0..0, Interval::ALL_INTS), |interval| (table.rows.run_of(&key(row)), interval))
                    };
                    let searches: SmallVec<[_; SEARCHES]> = block.clone().map(search).collect();
                    for (row, found) in block.zip(table.among(&searches, store)) {
                        answer.clear();
                        if table.answer(found, (window, sum), &mut answer, store) {
                            emitter.emit(row, &answer);
                        }
                        taken += width;
                    }
                }
                _ => unreachable!("a sorted index is searched by a limit"),
            }
        }
        taken
    }

    /// In an index that is shared with a shorter key.
    fn run_longer(&self, table: &Grouped, rows: &[Word], mut emitter: Emitter<'_, 0>) -> usize {
        let ((stride, skipped), mut taken) = (self.shape(), 0);
        for row in rows.chunks_exact(self.node.width) {
            let key: SmallVec<[Word; 8]> = self.key.iter().map(|&at| row[at]).collect();
            let found = table.matches_longer(&key).chunks_exact(stride);
            match self.finds {
                Finds::Rows => found.for_each(|found| emitter.emit(row, &found[skipped..])),
                _ => self.summarize(row, found, 0, &mut emitter),
            }
            taken += row.len();
            if emitter.is_full() {
                break;
            }
        }
        taken
    }

    /// The words in a row that is found, and how many of them are the key.
    #[inline(always)]
    fn shape(&self) -> (usize, usize) {
        let width = self.layout.width();
        let stride = if let Table::Grouped(table) = self.table { table.stride() } else { width };
        (stride, self.key.len() + stride - width)
    }

    fn run_fixed<const K: usize, const W: usize>(&self, rows: &[Word], mut emitter: Emitter<'_, W>) -> usize {
        let (width, keys) = (self.node.width, if K == 0 { self.key.len() } else { K });
        let bit = matches!(self.finds, Finds::Filter { bit: true, .. } | Finds::Answer { bit: true });
        let mut spilled: SmallVec<[Word; 8]> = SmallVec::from_elem(0, if K == 0 { keys } else { 0 });
        let (mut fixed, mut hashes, mut taken) = ([0; K], [0; AHEAD], 0);
        let key: &mut [Word] = if K == 0 { &mut spilled } else { &mut fixed };
        let (positions, sieve) = (&self.key[..keys], Sieve::new(self));
        // Gives the mask that the key's last word stands for, where that is masked.
        let gather = |row: &[Word], key: &mut [Word]| {
            key.iter_mut().zip(positions).for_each(|(word, &at)| *word = row[at]);
            let Some(last) = key.last_mut().filter(|_| bit) else { return 0 };
            let [block, mask] = block_and_mask(*last);
            *last = block;
            mask
        };
        while taken < rows.len() && !emitter.is_full() {
            let block = &rows[taken..rows.len().min(taken + AHEAD * width)];
            let mut count = 0;
            for (row, slot) in block.chunks_exact(width).zip(&mut hashes) {
                gather(row, key);
                *slot = if let Table::Grouped(table) = self.table {
                    table.bucket(key) as u64
                } else {
                    hash(key.iter().copied())
                };
                count += 1;
            }
            match self.table {
                Table::Grouped(table) if count > 1 => table.prefetch(&hashes[..count]),
                Table::Folded(table) if count > 1 => table.prefetch(&hashes[..count]),
                Table::Hashed(table) if count > 1 && table.is_large() => table.prefetch(self.index, &hashes[..count]),
                _ => {}
            }
            if let (Table::Hashed(table), Some(index), Finds::Rows, 0) = (self.table, self.index, self.finds, W)
                && table.is_large()
                && !self.layout.supersedes
            {
                let mut chains = block.chunks_exact(width).zip(&hashes).map(|(row, &hash)| {
                    gather(row, key);
                    (row, table.matches(index, key, hash))
                });
                while chains.len() > 0 && !emitter.is_full() {
                    // The first goes alone, since one chain may fill the output many times over.
                    taken += width
                        * self.answer_in_step(chains.by_ref().take(if taken == 0 { 1 } else { LANES }), &mut emitter);
                }
                continue;
            }
            let (stride, _) = self.shape();
            for (row, &hash) in block.chunks_exact(width).zip(&hashes) {
                let mask = gather(row, key);
                match (self.table, self.index) {
                    (Table::Grouped(table), _) if let Some(sieve) = sieve => {
                        sieve.sift(row, table.matches(key, hash as usize), &mut emitter)
                    }
                    (Table::Hashed(table), _) if let Some(sieve) = sieve => {
                        sieve.sift(row, table.get(key, hash).unwrap_or_default(), &mut emitter)
                    }
                    (Table::Grouped(table), _) => {
                        self.summarize(row, table.matches(key, hash as usize).chunks_exact(stride), mask, &mut emitter)
                    }
                    (Table::Hashed(table), Some(index)) if matches!(self.finds, Finds::Degree) => {
                        if let Some(degree) = table.degree(index, key, hash) {
                            emitter.emit(row, &[degree]);
                        }
                    }
                    (Table::Hashed(table), Some(index)) if self.layout.supersedes => {
                        // A cell's newest pair is above its earlier ones, which a late reader can therefore skip.
                        let mut found = table.matches(index, key, hash).peekable();
                        let is_pair =
                            found.peek().is_some_and(|newest| self.store.parts(Tag::Pair, newest[1]).is_some());
                        self.answer(row, found.take(if is_pair { 1 } else { usize::MAX }), mask, &mut emitter)
                    }
                    (Table::Hashed(table), Some(index)) => {
                        self.answer(row, table.matches(index, key, hash), mask, &mut emitter)
                    }
                    (Table::Hashed(table), None) => {
                        self.answer(row, table.get(key, hash).into_iter(), mask, &mut emitter)
                    }
                    (Table::Folded(table), _) => emitter.emit(row, &[table.answer(key, hash, self.store)]),
                    (Table::Lent(loan), _) => self.answer_from_loan(loan, row, key, &mut emitter),
                    (Table::Bag(_) | Table::Freed(_) | Table::Ordered(_), _) => {
                        unreachable!("no key alone looks into such a table")
                    }
                }
                taken += width;
                if emitter.is_full() {
                    break;
                }
            }
        }
        taken
    }

    /// Each link of a chain misses the cache, and a long row takes too many steps for the processor to look past it. So this
    /// follows a few chains in step, and asks for their rows before it writes any. It tells how many chains it took.
    #[inline(never)]
    fn answer_in_step<'r, 't, const W: usize>(
        &self,
        chains: impl Iterator<Item = (&'r [Word], impl Iterator<Item = &'t [Word]>)>,
        emitter: &mut Emitter<'_, W>,
    ) -> usize {
        let mut chains: SmallVec<[_; LANES]> = chains.collect();
        let (taken, mut found) = (chains.len(), [[&[][..]; LANES]; LINKS]);
        while !chains.is_empty() {
            let mut counts = [0; LANES];
            for (link, found) in found.iter_mut().enumerate() {
                for (lane, (_, chain)) in chains.iter_mut().enumerate() {
                    if let Some(row) = chain.next() {
                        [0, row.len() - 1].into_iter().for_each(|at| prefetch(row, at));
                        (found[lane], counts[lane]) = (row, link + 1);
                    }
                }
                if !counts.contains(&(link + 1)) {
                    break;
                }
            }
            let mut lanes = counts.into_iter().enumerate();
            chains.retain(|(row, _)| {
                lanes.next().is_some_and(|(lane, count)| {
                    self.answer(row, found[..count].iter().map(|found| found[lane]), 0, emitter);
                    count == LINKS
                })
            });
        }
        taken
    }

    #[inline(never)]
    fn answer_from_loan<const W: usize>(&self, loan: &Loan, row: &[Word], key: &[Word], emitter: &mut Emitter<'_, W>) {
        let most = if matches!(self.finds, Finds::Filter { .. } | Finds::Answer { .. }) { 1 } else { usize::MAX };
        let mut found = Vec::new();
        loan.matches(key, most, &mut found, self.store);
        let found = found.chunks_exact(self.layout.width());
        match self.finds {
            Finds::Rows => found.for_each(|found| emitter.emit(row, &found[key.len()..])),
            _ => self.summarize(row, found, 0, emitter),
        }
    }

    #[inline(always)]
    fn answer<'t, const W: usize>(
        &self,
        row: &[Word],
        found: impl Iterator<Item = &'t [Word]>,
        mask: u32,
        emitter: &mut Emitter<'_, W>,
    ) {
        if matches!(self.finds, Finds::Rows) && !matches!(self.layout.value, Value::Count) {
            found.for_each(|found| emitter.emit(row, found));
        } else {
            self.summarize(row, found, mask, emitter);
        }
    }

    /// The lookups that give at most one row.
    #[inline(always)]
    fn summarize<'t, const W: usize>(
        &self,
        row: &[Word],
        mut found: impl Iterator<Item = &'t [Word]>,
        mask: u32,
        emitter: &mut Emitter<'_, W>,
    ) {
        let last = |found: &[Word]| found[found.len() - 1];
        let mut present = || found.next().is_some_and(|found| mask == 0 || last(found) & mask != 0);
        let result = match self.finds {
            Finds::Filter { present: wanted, .. } if present() != wanted => return,
            Finds::Filter { .. } => 0,
            Finds::Answer { .. } => boolean(present()),
            Finds::Degree => match found.count() {
                0 => return,
                count => count as Word,
            },
            _ => return self.rarely(row, &mut found, emitter),
        };
        emitter.emit(row, &[result]);
    }

    #[inline(never)]
    fn rarely<const W: usize>(
        &self,
        row: &[Word],
        found: &mut dyn Iterator<Item = &[Word]>,
        emitter: &mut Emitter<'_, W>,
    ) {
        let (store, last) = (self.store, |found: &[Word]| found[found.len() - 1]);
        match self.finds {
            // A rule may have worked the count out, as an int like any other.
            Finds::Size if self.layout.value != Value::Count => {
                emitter.emit(row, &[found.next().map_or(store.int(0), last)])
            }
            Finds::Size => emitter.emit(row, &[store.int(found.next().map_or(0, last).into())]),
            Finds::Collect | Finds::Table | Finds::Reduce(_) => {
                let plan::Operator::Lookup { table, .. } = self.node.operator else { return };
                let key = || (table, self.finds, SmallVec::from_iter(self.key.iter().map(|&at| row[at])));
                let known = Some(self.collected.borrow())
                    .filter(|all| !all.is_empty())
                    .and_then(|all| all.get(&key()).copied());
                if let Some(answer) = known {
                    return emitter.emit(row, &[answer]);
                }
                let few: SmallVec<[&[Word]; FEW_ROWS]> = found.take(FEW_ROWS).collect();
                let found = few.iter().copied().chain(found);
                let collect = || match self.finds {
                    Finds::Reduce(how) => store.reduce(how, found.map(|found| &found[self.shape().1..])),
                    Finds::Table => store.table(found),
                    _ => store.collection(Collection::FrozenSet, &store.maximal(found.map(last).collect())),
                };
                let answer = match few.len() {
                    ..FEW_ROWS => collect(),
                    _ => *self.collected.borrow_mut().entry(key()).or_insert_with(collect),
                };
                emitter.emit(row, &[answer]);
            }
            _ => found.for_each(|found| {
                emitter.emit(row, &[&found[..found.len() - 1], &[store.int(last(found).into())]].concat())
            }),
        }
    }
}
