//! Finds the order in which a recursion's keys depend on each other, where their own order has turned out to be of no use.
//!
//! No rule need be understood for that. Each row is told once by itself, and the rows that are then derived are its
//! successors. A search in depth sorts those, so that each comes after all that lead to it, but for cycles.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::Range;

/// Rows have no more successors than this on average, or the others are not noted.
const MOST_SUCCESSORS: usize = 32;
/// One step in so many.
const FEW_LOOSENING: usize = 1 << 10;
const SPARE_ROWS: usize = 1 << 10;

#[derive(Default)]
pub struct Survey {
    /// For each row that has been told alone, its part of the `successors`.
    spans: Vec<Option<Range<usize>>>,
    successors: Vec<u32>,
    /// The rows that wait to be told alone, and the one that just was.
    waiting: VecDeque<u32>,
    last: Option<usize>,
    /// How many have been since the pass began, and since the rows were sorted.
    in_this_pass: usize,
    unsorted: usize,
    /// For each row, its place.
    places: Vec<u32>,
}

impl Survey {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Takes a row that is to be told, unless its successors are known.
    pub fn takes(&mut self, row: usize) -> bool {
        let is_new = self.spans.get(row).is_none_or(Option::is_none);
        self.waiting.extend(is_new.then_some(row as u32));
        is_new
    }

    /// The row to tell next, by itself, out of so many `rows`. New keys may come for ever, so a pass has a limit to them.
    pub fn next(&mut self, rows: usize) -> Option<usize> {
        let has_room = self.in_this_pass < rows.min(self.places.len() * 16) + SPARE_ROWS;
        self.last = self.waiting.pop_front_if(|_| has_room).map(|row| row as usize);
        let row = self.last?;
        self.spans.resize(rows, None);
        self.spans[row] = Some(self.successors.len()..self.successors.len());
        (self.in_this_pass, self.unsorted) = (self.in_this_pass + 1, self.unsorted + 1);
        Some(row)
    }

    pub fn is_listening(&self) -> bool {
        self.last.is_some() && self.successors.len() < MOST_SUCCESSORS * (self.spans.len() + SPARE_ROWS)
    }

    pub fn stop_listening(&mut self) {
        self.last = None;
    }

    /// A value has been derived for this row, whether tighter or not.
    pub fn note(&mut self, successor: usize) {
        if let Some(span) = self.last.and_then(|row| self.spans[row].as_mut()) {
            self.successors.push(successor as u32);
            span.end = self.successors.len();
        }
    }

    /// Begins a pass, and tells whether the places have changed. Sorting costs as much as telling a share of all `rows`, so it
    /// waits until that many have been `told` since the last time.
    pub fn begin_pass(&mut self, rows: usize, told: usize) -> bool {
        self.in_this_pass = 0;
        let is_due = self.places.is_empty() || self.unsorted > 0 && 8 * told >= rows;
        if is_due {
            self.places = vec![0; rows];
            (0..).zip(self.order(rows)).for_each(|(place, row)| self.places[row as usize] = place);
            self.unsorted = 0;
        }
        is_due
    }

    /// The order of all the `rows` once their bounds are final. The search knows nothing of rows that were so before the survey.
    /// The bounds themselves, from the loosest on, are an order of all, unless too many steps loosen them.
    pub fn final_order(&self, rows: usize, by_bound: impl Fn(u32, u32) -> Ordering) -> Vec<u32> {
        let steps = (0..)
            .zip(&self.spans)
            .flat_map(|(row, span)| self.successors[span.clone().unwrap_or(0..0)].iter().map(move |&next| (row, next)));
        let loosening = steps.filter(|&(row, next)| by_bound(next, row).is_lt()).count();
        tracing::debug!(loosening, steps = self.successors.len(), rows, "a survey has ended");
        let mut order = self.order(rows);
        if loosening <= self.successors.len() / FEW_LOOSENING {
            order.sort_by(|&a, &b| by_bound(a, b));
        }
        order
    }

    /// All the `rows`, each after those that it depends on.
    fn order(&self, rows: usize) -> Vec<u32> {
        let successors =
            |row: u32| self.successors[self.spans.get(row as usize).cloned().flatten().unwrap_or(0..0)].iter();
        let (mut is_seen, mut finished, mut path) = (vec![false; rows], Vec::with_capacity(rows), Vec::new());
        let mut enter =
            |row: u32| (!std::mem::replace(&mut is_seen[row as usize], true)).then(|| (row, successors(row)));
        for root in 0..rows as u32 {
            path.extend(enter(root));
            while let Some((_, rest)) = path.last_mut() {
                match rest.find_map(|&successor| enter(successor)) {
                    Some(next) => path.push(next),
                    None => finished.extend(path.pop().map(|(row, _)| row)),
                }
            }
        }
        finished.reverse();
        finished
    }

    /// A row that came after the last sort is behind all the others.
    pub fn place(&self, row: usize) -> u32 {
        self.places.get(row).copied().unwrap_or(row as u32)
    }
}
