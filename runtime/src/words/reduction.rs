//! What the rows of a frozen set come to: see [`Reduction`].

use super::exact::ExactSum;
use super::operations::{OVERFLOW, Outcome};
use super::{Store, Word};
use lamvee_compiler::ir::{Reduction, Tag};
use std::cmp::Ordering;

/// An exact sum, whose terms can be taken back.
#[derive(Default)]
pub struct Total {
    ints: i128,
    floats: Option<Box<ExactSum>>,
    /// How many terms are ints, and how many are not.
    int_terms: i64,
    float_terms: i64,
}

impl Total {
    pub fn of(terms: impl IntoIterator<Item = Word>, store: &Store) -> Total {
        let mut total = Total::default();
        terms.into_iter().for_each(|term| total.add(term, 1, store));
        total
    }

    /// Adds a number so many times. That may be fewer than none.
    pub fn add(&mut self, term: Word, times: i64, store: &Store) {
        if let Some(n) = store.as_int(term) {
            self.ints += i128::from(n) * i128::from(times);
            self.int_terms += times;
        } else if let Some(x) = store.as_float(term) {
            let floats = self.floats.get_or_insert_default();
            (0..times.abs()).for_each(|_| floats.add(if times < 0 { -x } else { x }));
            self.float_terms += times;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.int_terms == 0 && self.float_terms == 0
    }

    /// `None` if ints and floats are mixed.
    pub(super) fn sum(&self, store: &Store) -> Option<Outcome> {
        match self.floats.as_ref().filter(|_| self.float_terms != 0) {
            None => Some(i64::try_from(self.ints).map(|total| store.int(total)).or(Err(OVERFLOW))),
            Some(floats) => (self.int_terms == 0).then(|| store.finite(floats.rounded())),
        }
    }

    /// The sum, or else a list whose sum is 0 or fails in the same way.
    pub fn as_terms(&self, store: &Store) -> Word {
        let terms = match self.sum(store) {
            _ if self.is_empty() => vec![],
            Some(Ok(sum)) => return sum,
            Some(Err(_)) if self.float_terms == 0 => vec![store.int(i64::MAX); 2],
            Some(Err(_)) => vec![store.float(f64::MAX); 2],
            None => vec![store.int(0), store.float(0.0)],
        };
        store.list(terms.into_iter())
    }
}

impl Store {
    pub fn reduce<'r>(&self, how: Reduction, rows: impl Iterator<Item = &'r [Word]>) -> Word {
        match how {
            Reduction::Sum(column) => Total::of(rows.map(|row| row[column]), self).as_terms(self),
            _ => self.list_of_row(self.extreme(how, rows)),
        }
    }

    /// The least or the greatest row.
    pub fn extreme<'r>(&self, how: Reduction, rows: impl Iterator<Item = &'r [Word]>) -> Option<&'r [Word]> {
        rows.reduce(|best, row| if self.is_more_extreme(how, row, best) { row } else { best })
    }

    #[inline]
    pub fn is_more_extreme(&self, how: Reduction, row: &[Word], other: &[Word]) -> bool {
        let Some((&own, &other)) = row.iter().zip(other).find(|(x, y)| x != y) else { return false };
        self.compare(own, other) == if how == Reduction::Least { Ordering::Less } else { Ordering::Greater }
    }

    /// The list that holds the row, if there is one, as a tuple.
    pub fn list_of_row(&self, row: Option<&[Word]>) -> Word {
        let words = row.unwrap_or_default().iter().copied().rev();
        self.list(words.reduce(|rest, word| self.node(Tag::Pair, word, rest)).into_iter())
    }
}
