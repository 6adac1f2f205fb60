//! An index on a finished relation whose rows, within each key, are in the order of their next column.
//!
//! A range is then a run of rows, found by two binary searches. What the run comes to is read from arrays that are made once
//! for each kind of window: counts and sums up to each row, the best row up to it, or a tree of best rows.

use super::grouped::Grouped;
use crate::words::slots::prefetch;
use crate::words::unboxed::{append, load};
use crate::words::{Interval, Position, Store, Total, Unboxed, Word, keep_best};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Reduction, Summary, Window};
use lamvee_compiler::plan::{Enough, Range, Table};
use lamvee_compiler::repr::{Layout, Repr};
use smallvec::SmallVec;
use std::hint::select_unpredictable;
use std::ops;

/// A sum is kept for every so many rows. The others are added when they are asked for.
const ROWS_PER_TOTAL: usize = 8;
/// So many searches are worth making at once.
pub const SEARCHES: usize = 16;

type Lanes<T> = SmallVec<[T; SEARCHES]>;
type Few = SmallVec<[u32; 4]>;

pub struct Ordered {
    pub rows: Grouped,
    /// The column after the key, and those after it.
    position: Repr,
    element: Layout,
    /// For each row. `None` until the index is built.
    positions: Option<Vec<Position>>,
    summaries: Vec<(Window, Summaries)>,
}

enum Summaries {
    /// For each row, the best of those from the open end of its range up to it.
    BestSoFar(Vec<u32>),
    /// A binary tree in an array, whose second half is the rows.
    BestOfHalves(Vec<u32>),
    /// The same, with several rows for each node, from the best on.
    FewOfHalves(Vec<Few>),
    Additive(Additive),
}

/// An element with several positions counts once. With one limit it is in a range if its outermost row is, so only that one
/// counts. With two, all count, and then each is taken off whose row before is in the range too.
#[derive(Default)]
struct Additive {
    /// How many of the rows before each one count. It is empty if all do.
    counts: Vec<u32>,
    totals: Vec<Total>,
    /// Rows, in order, each with the last one before it that has its element.
    repeats: Vec<(usize, usize)>,
}

impl Ordered {
    pub fn new(table: &Table, key_columns: usize) -> Ordered {
        let layout = &table.layout;
        Ordered {
            rows: Grouped::new(layout.offset(key_columns), layout.width(), false),
            position: layout.repr(key_columns),
            element: layout.part(key_columns + 1..layout.arity()),
            positions: None,
            summaries: Vec::new(),
        }
    }

    /// The [growth](crate::flow::growth) in [`finish`](Self::finish), and in a first summary.
    pub fn growth(&self) -> usize {
        let more = if self.positions.is_none() { 2 * self.rows.offered() * size_of::<Position>() } else { 0 };
        self.rows.growth() + more
    }

    /// Builds the index, unless that is done.
    pub fn finish(&mut self, store: &Store) {
        if self.positions.is_some() {
            return;
        }
        self.rows.finish();
        let (repr, skipped, stride) = (self.position, self.rows.key_words(), self.rows.stride());
        let position = |row: &[Word]| Position::of(Unboxed::of(repr, load(repr, &row[skipped..])), store);
        let mut positions = Vec::from_iter(self.rows.words().chunks_exact(stride).map(position));
        for run in Vec::from_iter(self.rows.runs()) {
            // They are in the order of their words, which is already right for inline numbers, and for small ints from 0 on.
            let own = &mut positions[run.clone()];
            if !own.is_sorted_by(|a, b| a.compare(*b, store).is_le()) {
                let words = &mut self.rows.words_mut()[run.start * stride..run.end * stride];
                let mut rows = Vec::from_iter(own.iter().copied().zip(words.chunks_exact(stride)));
                rows.sort_by(|(a, _), (b, _)| a.compare(*b, store));
                own.iter_mut().zip(&rows).for_each(|(own, (position, _))| *own = *position);
                let sorted = Vec::from_iter(rows.into_iter().flat_map(|(_, row)| row).copied());
                words.copy_from_slice(&sorted);
            }
        }
        self.positions = Some(positions);
    }

    fn positions(&self) -> &[Position] {
        self.positions.as_deref().expect("an index is built before it is looked into")
    }

    /// The row without its key.
    pub fn row(&self, at: usize) -> &[Word] {
        &self.rows.words()[at * self.rows.stride()..][self.rows.key_words()..self.rows.stride()]
    }

    fn element(&self, at: usize) -> &[Word] {
        &self.row(at)[self.position.words()..]
    }

    /// The rows of each search, which is the run of a key and an interval.
    pub fn among(&self, searches: &[(ops::Range<usize>, Interval)], store: &Store) -> Lanes<ops::Range<usize>> {
        let runs = || searches.iter().map(|(run, _)| run.clone()).collect();
        let starts = self.first_unlike(runs(), true, |lane, position| searches[lane].1.starts_after(position, store));
        let ends = self.first_unlike(runs(), false, |lane, position| !searches[lane].1.ends_before(position, store));
        for &at in starts.iter().chain(&ends) {
            prefetch(self.rows.words(), at * self.rows.stride());
        }
        starts.into_iter().zip(ends).map(|(start, end)| start..end.max(start)).collect()
    }

    /// In each run, the first row that is not `is_early`. The binary searches go in step, so that their cache misses overlap.
    /// Without a limit, the answer is as a rule the run's start if `may_be_none`, and else its end.
    #[inline(always)]
    fn first_unlike(
        &self,
        mut runs: Lanes<ops::Range<usize>>,
        may_be_none: bool,
        is_early: impl Fn(usize, Position) -> bool,
    ) -> Lanes<usize> {
        let positions = self.positions();
        for (lane, run) in runs.iter_mut().enumerate().filter(|(_, run)| run.start < run.end) {
            match may_be_none {
                true if !is_early(lane, positions[run.start]) => run.end = run.start,
                false if is_early(lane, positions[run.end - 1]) => run.start = run.end,
                _ => prefetch(positions, run.start.midpoint(run.end)),
            }
        }
        while runs.iter().any(|run| !run.is_empty()) {
            for (lane, run) in runs.iter_mut().enumerate().filter(|(_, run)| run.start < run.end) {
                let middle = run.start.midpoint(run.end);
                *run = select_unpredictable(is_early(lane, positions[middle]), middle + 1..run.end, run.start..middle);
                prefetch(positions, run.start.midpoint(run.end));
            }
        }
        runs.iter().map(|run| run.start).collect()
    }

    /// The rows of a key that a join needs. Bounds compare in ways of their own, so they are never left out.
    pub fn beyond(&self, key: &[Word], limit: Position, range: Range, store: &Store) -> impl Iterator<Item = usize> {
        let (run, positions) = (self.rows.run_of(key), self.positions());
        let [low, high] = [true, false].map(|is_above| (range.is_above == is_above).then_some((limit, range.edge)));
        let Some(interval) = Interval::new(low, high) else { return run.chain(0..0) };
        let ops::Range { mut start, mut end } = self.among(&[(run.clone(), interval)], store)[0].clone();
        let found = &positions[start..end];
        match range.enough {
            Enough::All => {}
            Enough::Any => end = end.min(start + 1),
            Enough::Least => end = start + found.partition_point(|position| *position == found[0]),
            Enough::Greatest => start += found.partition_point(|position| *position != found[found.len() - 1]),
        }
        let odd = positions[run.clone()].iter().rev().take_while(|position| !position.is_comparable()).count();
        (start..end).chain(run.end - odd..run.end)
    }

    /// Makes what the window's answers are read from, unless that is done.
    pub fn summarize(&mut self, window: Window, store: &Store) {
        if self.summaries.iter().any(|(known, _)| *known == window) {
            return;
        }
        let (count, positions) = (self.positions().len(), self.positions());
        let runs = self.rows.runs().flat_map(|run| {
            let alike = positions[run.clone()].chunk_by(|a, b| a.is_like(*b));
            alike.scan(run.start, |end, rows| Some(std::mem::replace(end, *end + rows.len())..*end))
        });
        // From the end at which the ranges are open.
        let inward = |run: ops::Range<usize>| {
            let is_backward = window.high.is_none();
            run.clone().map(move |at| if is_backward { run.start + run.end - 1 - at } else { at })
        };
        let better = |a: u32, b: u32| self.better(window, a, b, store);
        let summaries = match (window.summary.is_extreme(), window.limits()) {
            _ if let Summary::Listed(how) = window.summary => {
                let mut tree = vec![Few::new(); count];
                tree.extend((0..count as u32).map(|at| Few::from_elem(at, 1)));
                (1..count).rev().for_each(|node| tree[node] = self.few(how, &tree, [2 * node, 2 * node + 1], store));
                Summaries::FewOfHalves(tree)
            }
            (true, 1) => {
                let mut best = vec![0; count];
                for run in runs {
                    inward(run).fold(None, |so_far, at| {
                        best[at] = so_far.map_or(at as u32, |so_far| better(at as u32, so_far));
                        Some(best[at])
                    });
                }
                Summaries::BestSoFar(best)
            }
            (true, _) => {
                let mut tree = Vec::from_iter(std::iter::repeat_n(0, count).chain(0..count as u32));
                (1..count).rev().for_each(|node| tree[node] = better(tree[2 * node], tree[2 * node + 1]));
                Summaries::BestOfHalves(tree)
            }
            (false, _) => {
                let (mut repeats, mut latest) = (Vec::new(), HashMap::new());
                for run in runs.filter(|run| window.may_repeat && run.len() > 1) {
                    latest = HashMap::with_capacity(run.len());
                    repeats.extend(inward(run).filter_map(|at| Some((at, latest.insert(self.element(at), at)?))));
                }
                drop(latest);
                Summaries::Additive(self.additive(window, repeats, store))
            }
        };
        self.summaries.push((window, summaries));
    }

    #[inline]
    fn better(&self, window: Window, a: u32, b: u32, store: &Store) -> u32 {
        let order = store.compare_rows(&self.element, self.element(a as usize), self.element(b as usize));
        if order.is_gt() == (window.summary == Summary::Greatest) { a } else { b }
    }

    /// The best rows of some nodes of a tree.
    fn few(&self, how: Reduction, tree: &[Few], nodes: impl IntoIterator<Item = usize>, store: &Store) -> Few {
        let order = |&a: &u32, &b: &u32| {
            store.nearer_end(how, &self.element, self.element(a as usize), self.element(b as usize))
        };
        let mut best = Few::new();
        nodes.into_iter().for_each(|node| keep_best(&mut best, &tree[node], how.rows(), order));
        best
    }

    fn additive(&self, window: Window, repeats: Vec<(usize, usize)>, store: &Store) -> Additive {
        let (count, mut additive) = (self.positions().len(), Additive::default());
        if window.limits() == 2 {
            additive.repeats = repeats;
        } else if !repeats.is_empty() {
            additive.counts = vec![1; count + 1];
            repeats.iter().for_each(|&(at, _)| additive.counts[at] = 0);
            additive.counts.iter_mut().fold(0, |sum, own| sum + std::mem::replace(own, sum));
        }
        if let Summary::Sum(column) = window.summary {
            let mut total = Total::default();
            for start in (0..=count).step_by(ROWS_PER_TOTAL) {
                additive.totals.push(total.clone());
                let rows = additive.counting(start..count.min(start + ROWS_PER_TOTAL));
                rows.for_each(|at| total.add(self.term(at, column), 1, store));
            }
        }
        additive
    }

    #[inline]
    fn term(&self, at: usize, column: usize) -> Unboxed {
        let (repr, offset) = self.element.columns()[column];
        Unboxed::of(repr, load(repr, &self.element(at)[offset..]))
    }

    /// Appends the window's answer for these rows, and tells whether it has one. All but an extreme are one column of the kind `sum`.
    pub fn answer(
        &self,
        rows: ops::Range<usize>,
        (window, sum): (Window, Repr),
        into: &mut Vec<Word>,
        store: &Store,
    ) -> bool {
        let (_, summaries) = self.summaries.iter().find(|(known, _)| *known == window).expect("it is summarized first");
        let best = match summaries {
            Summaries::Additive(additive) => {
                append(sum, store.encode(self.add_up(additive, rows, window.summary, store), sum), into);
                return true;
            }
            Summaries::FewOfHalves(tree) => {
                let how = window.summary.picks().expect("only a list has such a tree");
                let few = self.few(how, tree, covering(rows, tree.len()), store);
                let list = store.extreme(how, &self.element, few.iter().map(|&at| self.element(at as usize)));
                append(sum, store.encode(Unboxed::Word(list), sum), into);
                return true;
            }
            _ if rows.is_empty() => return false,
            Summaries::BestSoFar(best) => best[if window.high.is_none() { rows.start } else { rows.end - 1 }],
            Summaries::BestOfHalves(tree) => {
                let nodes = covering(rows.clone(), tree.len());
                nodes.fold(rows.start as u32, |best, node| self.better(window, tree[node], best, store))
            }
        };
        into.extend_from_slice(self.element(best as usize));
        true
    }

    fn add_up(&self, additive: &Additive, rows: ops::Range<usize>, summary: Summary, store: &Store) -> Unboxed {
        let Additive { counts, totals, repeats } = additive;
        let later = repeats[repeats.partition_point(|&(at, _)| at < rows.start)..].iter();
        let again = later.take_while(|&&(at, _)| at < rows.end).filter(|&&(_, before)| before >= rows.start);
        let Summary::Sum(column) = summary else {
            let all = if counts.is_empty() { rows.len() } else { (counts[rows.end] - counts[rows.start]) as usize };
            return Unboxed::Int(summary.counted((all - again.count()) as i64));
        };
        let mut total = Total::default();
        let [first, last] = [rows.start.div_ceil(ROWS_PER_TOTAL), rows.end / ROWS_PER_TOTAL];
        let mut loose = [rows.clone(), 0..0];
        if first < last {
            total.merge(&totals[last], 1);
            total.merge(&totals[first], -1);
            loose = [rows.start..first * ROWS_PER_TOTAL, last * ROWS_PER_TOTAL..rows.end];
        }
        loose
            .into_iter()
            .flat_map(|rows| additive.counting(rows))
            .for_each(|at| total.add(self.term(at, column), 1, store));
        again.for_each(|&(at, _)| total.add(self.term(at, column), -1, store));
        total.unboxed(store)
    }
}

/// The few nodes, of a tree in an array of this length, whose leaves are the rows.
fn covering(rows: ops::Range<usize>, length: usize) -> impl Iterator<Item = usize> {
    let leaves = (rows.start + length / 2, rows.end + length / 2);
    let levels = std::iter::successors(Some(leaves), |&(low, high)| Some((low.div_ceil(2), high / 2)));
    let ends = |(low, high): (usize, usize)| [(low % 2 == 1).then_some(low), (high % 2 == 1).then_some(high - 1)];
    levels.take_while(|(low, high)| low < high).flat_map(ends).flatten()
}

impl Additive {
    #[inline]
    fn counting(&self, rows: ops::Range<usize>) -> impl Iterator<Item = usize> {
        rows.filter(|&at| self.counts.is_empty() || self.counts[at] != self.counts[at + 1])
    }
}
