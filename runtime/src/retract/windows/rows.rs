//! The rows of one key in order, and what those in a range come to.

use super::tree::{Measure, Next, Piece, Tree};
use crate::words::unboxed::{load, values};
use crate::words::{Interval, Marks, Position, Store, Total, Unboxed, Word, keep_best};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Summary, Window};
use lamvee_compiler::repr::Layout;
use smallvec::SmallVec;
use std::cmp::Ordering;

pub type Element = SmallVec<[Word; 4]>;
pub type Answer = SmallVec<[Unboxed; 2]>;

/// What all the keys of a table have in common.
#[derive(Clone, Copy)]
pub struct Form<'a> {
    pub window: Window,
    pub element: &'a Layout,
    pub store: &'a Store,
}

#[derive(Clone, PartialEq)]
pub struct Row {
    position: Position,
    element: Element,
    /// The position before this one that the element has too. The row counts only for a range that lacks that.
    earlier: Option<Box<Position>>,
}

/// Only what the window asks for is kept up.
#[derive(Default)]
pub struct Totals {
    count: i64,
    sum: Option<Box<Total>>,
    /// From the best on.
    best: SmallVec<[Element; 1]>,
    /// The last of the rows' earlier positions.
    earlier: Option<Position>,
}

#[derive(Default)]
pub struct Rows {
    tree: Tree<Row, Totals>,
    /// For a count or a sum of elements that can have several positions: those of each, in order.
    positions: HashMap<Element, SmallVec<[Position; 1]>>,
}

impl Form<'_> {
    fn later(&self, known: &mut Option<Position>, other: Option<Position>) {
        if other.is_some_and(|other| known.is_none_or(|known| known.compare(other, self.store).is_lt())) {
            *known = other;
        }
    }

    fn offer(&self, totals: &mut Totals, elements: &[Element]) {
        if let Some(how) = self.window.summary.picks() {
            keep_best(&mut totals.best, elements, how.rows(), |a, b| self.store.nearer_end(how, self.element, a, b));
        }
    }

    /// The row that stands in the tree for one of an element's `positions`. With one limit, only the outermost of each class does.
    fn row(&self, element: &Element, positions: &[Position], at: usize) -> Option<Row> {
        let position = *positions.get(at)?;
        let neighbour = |at: usize| positions.get(at).copied().filter(|other| other.is_like(position));
        let (earlier, later) = (neighbour(at.wrapping_sub(1)), neighbour(at + 1));
        let earlier = match (self.window.low, self.window.high) {
            (None, _) => earlier.is_none().then_some(None)?,
            (_, None) => later.is_none().then_some(None)?,
            _ => earlier.map(Box::new),
        };
        Some(Row { position, element: element.clone(), earlier })
    }
}

impl Measure for Form<'_> {
    type Item = Row;
    type Summary = Totals;

    fn compare(&self, a: &Row, b: &Row) -> Ordering {
        a.position.compare(b.position, self.store).then_with(|| a.element.cmp(&b.element))
    }

    #[inline]
    fn add(&self, totals: &mut Totals, row: &Row) {
        self.later(&mut totals.earlier, row.earlier.as_deref().copied());
        match self.window.summary {
            Summary::Count | Summary::CountUpTo(_) => totals.count += 1,
            Summary::Sum(column) => {
                let (repr, offset) = self.element.columns()[column];
                totals.sum.get_or_insert_default().add(
                    Unboxed::of(repr, load(repr, &row.element[offset..])),
                    1,
                    self.store,
                );
            }
            Summary::Least | Summary::Greatest | Summary::Listed(_) => {
                self.offer(totals, std::slice::from_ref(&row.element))
            }
        }
    }

    #[inline]
    fn merge(&self, totals: &mut Totals, other: &Totals) {
        self.later(&mut totals.earlier, other.earlier);
        totals.count += other.count;
        other.sum.iter().for_each(|sum| totals.sum.get_or_insert_default().merge(sum, 1));
        self.offer(totals, &other.best);
    }
}

impl Rows {
    pub fn is_empty(&self) -> bool {
        self.tree.is_empty()
    }

    /// Adds or removes a row, and notes the positions at which that changes what counts.
    pub fn change(
        &mut self,
        (position, element): (Position, Element),
        adds: bool,
        form: Form<'_>,
        changed: &mut Vec<Position>,
    ) {
        let mut apply = |row: Row, adds: bool| {
            changed.push(row.position);
            if adds { self.tree.insert(row, &form) } else { self.tree.remove(&row, &form) }
        };
        if !form.window.may_repeat || form.window.summary.picks().is_some() {
            return apply(Row { position, element, earlier: None }, adds);
        }
        let positions = self.positions.entry(element.clone()).or_default();
        let at = positions.partition_point(|other| other.compare(position, form.store).is_lt());
        let around = |positions: &[Position], has_own: bool| {
            let near = at.saturating_sub(1)..=at + usize::from(has_own);
            SmallVec::<[Row; 3]>::from_iter(near.filter_map(|at| form.row(&element, positions, at)))
        };
        let old = around(positions, !adds);
        if adds {
            positions.insert(at, position)
        } else {
            _ = positions.remove(at)
        }
        let new = around(positions, adds);
        if positions.is_empty() {
            self.positions.remove(&element);
        }
        old.iter().filter(|row| !new.contains(row)).for_each(|row| apply(row.clone(), false));
        new.into_iter().filter(|row| !old.contains(row)).for_each(|row| apply(row, true));
    }

    pub fn answer(&self, interval: Option<Interval>, form: Form<'_>) -> Option<Answer> {
        let (mut totals, store) = (Totals::default(), form.store);
        if let Some(interval) = interval {
            let place = |row: &Row| match interval.starts_after(row.position, store) {
                true => Ordering::Less,
                false if interval.ends_before(row.position, store) => Ordering::Greater,
                false => Ordering::Equal,
            };
            let is_outside =
                |earlier: Option<Position>| earlier.is_none_or(|earlier| interval.starts_after(earlier, store));
            self.tree.walk(&form, &place, &mut |piece| {
                match piece {
                    Piece::Item(row) if is_outside(row.earlier.as_deref().copied()) => form.add(&mut totals, row),
                    Piece::Item(_) => {}
                    Piece::Branch(own) if is_outside(own.earlier) => form.merge(&mut totals, own),
                    Piece::Branch(_) => return Next::Enter,
                }
                Next::Pass
            });
        }
        let only = match form.window.summary {
            count @ (Summary::Count | Summary::CountUpTo(_)) => Unboxed::Int(count.counted(totals.count)),
            Summary::Sum(_) => totals.sum.unwrap_or_default().unboxed(store),
            Summary::Listed(how) => {
                Unboxed::Word(store.extreme(how, form.element, totals.best.iter().map(|best| &best[..])))
            }
            Summary::Least | Summary::Greatest => return Some(values(form.element, totals.best.first()?).collect()),
        };
        Some([only].into_iter().collect())
    }

    pub fn mark(&self, element: &Layout, marks: &mut Marks) {
        self.tree.for_each(&mut |row| {
            row.position.mark(marks);
            marks.add_row(element, &row.element);
        });
        self.positions.values().flatten().for_each(|position| position.mark(marks));
    }
}
