//! What the rows of a frozen set come to: see [`Reduction`].

use super::exact::ExactSum;
use super::operations::{OVERFLOW, Outcome};
use super::unboxed::{load, values};
use super::{Store, Unboxed, Word};
use lamvee_compiler::ir::{Reduction, Tag};
use lamvee_compiler::repr::Layout;
use smallvec::SmallVec;
use std::cmp::Ordering;

/// An exact sum, whose terms can be taken back.
#[derive(Clone, Default)]
pub struct Total {
    ints: i128,
    floats: ExactSum,
    /// How many terms are ints, and how many are not.
    int_terms: i64,
    float_terms: i64,
}

impl Total {
    pub fn of(terms: impl IntoIterator<Item = Word>, store: &Store) -> Total {
        let mut total = Total::default();
        for term in terms {
            total.add(Unboxed::Word(term), 1, store);
        }
        total
    }

    /// Adds a number so many times. That may be fewer than none.
    #[inline(always)]
    pub fn add(&mut self, term: Unboxed, times: i64, store: &Store) {
        match store.unboxed(term) {
            Unboxed::Int(n) => {
                self.ints += i128::from(n) * i128::from(times);
                self.int_terms += times;
            }
            Unboxed::Float(x) => {
                for _ in 0..times.abs() {
                    self.floats.add(if times < 0 { -x } else { x });
                }
                self.float_terms += times;
            }
            Unboxed::Word(_) => {}
        }
    }

    /// Adds another total, or with a `sign` of -1 takes it off.
    #[inline]
    pub fn merge(&mut self, other: &Total, sign: i64) {
        self.ints += other.ints * i128::from(sign);
        self.int_terms += other.int_terms * sign;
        self.float_terms += other.float_terms * sign;
        self.floats.merge(&other.floats, sign < 0);
    }

    /// [`as_terms`](Self::as_terms), where an ordinary sum need not be interned.
    #[inline]
    pub fn unboxed(&self, store: &Store) -> Unboxed {
        match (self.int_terms, self.float_terms) {
            (1.., 0) if let Ok(sum) = i64::try_from(self.ints) => Unboxed::Int(sum),
            (0, 1..)
                if let sum = self.floats.rounded()
                    && sum.is_finite() =>
            {
                Unboxed::Float(sum + 0.0)
            }
            _ => Unboxed::Word(self.as_terms(store)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.int_terms == 0 && self.float_terms == 0
    }

    /// `None` if ints and floats are mixed.
    pub fn sum(&self, store: &Store) -> Option<Outcome> {
        match self.float_terms {
            0 => Some(i64::try_from(self.ints).map(|total| store.int(total)).or(Err(OVERFLOW))),
            _ => (self.int_terms == 0).then(|| store.finite(self.floats.rounded())),
        }
    }

    /// The sum, or else a list whose sum is 0 or fails in the same way. One of ints ends in the sum as it wraps.
    pub fn as_terms(&self, store: &Store) -> Word {
        let terms = match self.sum(store) {
            _ if self.is_empty() => vec![],
            Some(Ok(sum)) => return sum,
            Some(Err(_)) if self.float_terms == 0 => {
                [i64::MAX, i64::MAX, i64::MAX, self.ints as i64].map(|n| store.int(n)).into()
            }
            Some(Err(_)) => vec![store.float(f64::MAX.copysign(self.floats.rounded())); 2],
            None => vec![store.int(0), store.float(0.0)],
        };
        store.list(terms.into_iter())
    }
}

/// Takes `offers`, which come from the best on, among the `count` best so far. Equal ones count once.
#[inline]
pub fn keep_best<T: Clone, const N: usize>(
    best: &mut SmallVec<[T; N]>,
    offers: &[T],
    count: usize,
    order: impl Fn(&T, &T) -> Ordering,
) where
    [T; N]: smallvec::Array<Item = T>,
{
    for offer in offers {
        if best.len() == count && order(offer, &best[count - 1]).is_ge() {
            return;
        }
        if let Err(at) = best.binary_search_by(|own| order(own, offer)) {
            best.truncate(count - 1);
            best.insert(at, offer.clone());
        }
    }
}

impl Store {
    /// For narrow rows.
    pub fn reduce<'r>(&self, how: Reduction, rows: impl Iterator<Item = &'r [Word]>) -> Word {
        let mut rows = rows.peekable();
        match (how, rows.peek().map(|row| Layout::narrow(row.len()))) {
            (_, None) => self.nothing_reduced(),
            (Reduction::Sum(column), _) => Total::of(rows.map(|row| row[column]), self).as_terms(self),
            (_, Some(layout)) => self.extreme(how, &layout, rows),
        }
    }

    /// What no rows come to.
    pub fn nothing_reduced(&self) -> Word {
        self.list(std::iter::empty())
    }

    /// The list of the rows at one end, each as a tuple.
    pub fn extreme<'r>(&self, how: Reduction, layout: &Layout, rows: impl Iterator<Item = &'r [Word]>) -> Word {
        let tuple = |row: &[Word]| {
            let words: SmallVec<[Word; 4]> = values(layout, row).map(|value| self.boxed(value)).collect();
            words.into_iter().rev().reduce(|rest, word| self.node(Tag::Pair, word, rest))
        };
        self.list(self.first_rows(how, layout, rows).into_iter().filter_map(tuple))
    }

    /// The distinct rows at one end, from that end on.
    pub fn first_rows<'r>(
        &self,
        how: Reduction,
        layout: &Layout,
        rows: impl Iterator<Item = &'r [Word]>,
    ) -> SmallVec<[&'r [Word]; 1]> {
        let count = how.rows();
        let order = |a: &&[Word], b: &&[Word]| self.nearer_end(how, layout, a, b);
        if count == 1 {
            return rows.min_by(order).into_iter().collect();
        }
        let mut rows = SmallVec::from_iter(rows);
        rows.sort_by(order);
        rows.dedup();
        rows.truncate(count);
        rows
    }

    /// The order in which a reduction takes rows.
    #[inline]
    pub fn nearer_end(&self, how: Reduction, layout: &Layout, a: &[Word], b: &[Word]) -> Ordering {
        let order = self.compare_rows(layout, a, b);
        if matches!(how.end(), Some((true, _))) { order.reverse() } else { order }
    }

    /// The printing order.
    #[inline]
    pub fn compare_rows(&self, layout: &Layout, a: &[Word], b: &[Word]) -> Ordering {
        for &(repr, offset) in layout.columns() {
            let (own, other) = (load(repr, &a[offset..]), load(repr, &b[offset..]));
            if own != other {
                return self.compare_in(repr, own, other);
            }
        }
        Ordering::Equal
    }
}
