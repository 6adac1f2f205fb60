//! The rule of a `key`: no two different rows agree in it.

use super::{Column, Heading, with_times_shown};
use crate::value::Value;
use crate::words::unboxed::load;
use crate::words::{Chunk, Store, Unboxed, Word, small_int};
use hashbrown::HashMap;
use lamvee_compiler::repr::{Layout, Repr};
use smallvec::SmallVec;
use std::hash::BuildHasher;

/// Cells of one row. Within a column, equal values have equal bits.
type Bits = SmallVec<[(bool, u64); 2]>;

fn cell(layout: &Layout, row: &[Word], column: usize) -> Unboxed {
    let (repr, offset) = layout.columns()[column];
    Unboxed::of(repr, load(repr, &row[offset..]))
}

#[inline(always)]
fn bits(value: Unboxed, store: &Store) -> (bool, u64) {
    match store.unboxed(value) {
        Unboxed::Word(word) => (false, word.into()),
        Unboxed::Int(n) => (true, crate::words::unboxed::wide_int(n)),
        Unboxed::Float(x) => (true, crate::words::unboxed::wide_float(x)),
    }
}

fn rows(batches: &[Chunk]) -> impl Iterator<Item = (&Layout, &[Word])> {
    batches.iter().flat_map(|batch| batch.rows().map(move |row| (&batch.layout, row)))
}

/// Whether the cell's words sort as its number does.
#[inline(always)]
fn is_in_order((repr, offset): (Repr, usize), row: &[Word]) -> bool {
    if repr == Repr::Word { small_int(row[offset]).is_some_and(|n| n >= 0) } else { row[offset] != 0 }
}

/// Tells quickly that no key is there twice, unless one is, or two have the same hash.
pub fn may_repeat(batches: &[Chunk], key: &[usize], store: &Store) -> bool {
    let of = |(layout, row): (&Layout, &[Word]), column: usize| bits(cell(layout, row, column), store);
    // Files are often sorted by their key.
    let is_below = |a: (&Layout, &[Word]), b: (&Layout, &[Word])| {
        key.iter().map(|&at| of(a, at)).lt(key.iter().map(|&at| of(b, at)))
    };
    let is_sorted = |batch: &Chunk| {
        let places = batch.layout.words_of(key);
        let is_natural = |row: &[Word]| key.iter().all(|&at| is_in_order(batch.layout.columns()[at], row));
        batch.rows().all(is_natural)
            && batch.rows().is_sorted_by(|a, b| places.iter().map(|&at| a[at]).lt(places.iter().map(|&at| b[at])))
    };
    let filled = || batches.iter().filter(|batch| !batch.is_empty());
    let seams = filled()
        .zip(filled().skip(1))
        .flat_map(|(a, b)| Some(((&a.layout, a.rows().last()?), (&b.layout, b.rows().next()?))));
    if batches.iter().all(is_sorted) && seams.into_iter().all(|(a, b)| is_below(a, b)) {
        return false;
    }
    let state = foldhash::quality::FixedState::default();
    let hash = |row| key.iter().fold(0, |hash: u64, &column| state.hash_one((hash, of(row, column))));
    let mut hashes = Vec::from_iter(rows(batches).map(hash));
    hashes.sort_unstable();
    hashes.windows(2).any(|pair| pair[0] == pair[1])
}

/// The first row that differs from an earlier one with its key, and what to say of it.
pub fn conflict(batches: &[Chunk], columns: &[Column], key: &[usize], store: &Store) -> Option<(usize, String)> {
    may_repeat(batches, key, store).then_some(())?;
    Keys::default().add(&Keys::default(), &mut batches.to_vec(), (columns, key), &[], store).err()
}

/// The rows of one input by their keys, for an engine that cannot replace one.
#[derive(Clone, Default)]
pub struct Keys(HashMap<Bits, Bits>);

impl Keys {
    /// Takes all the rows, or none if one conflicts with another, here or in `earlier`. `ignored` columns are not compared.
    /// Rows that are there already leave their batches, since plans count on getting each once.
    pub fn add(
        &mut self,
        earlier: &Keys,
        batches: &mut [Chunk],
        (columns, key): (&[Column], &[usize]),
        ignored: &[bool],
        store: &Store,
    ) -> Result<(), (usize, String)> {
        let others =
            Vec::from_iter((0..columns.len()).filter(|at| !key.contains(at) && ignored.get(*at) != Some(&true)));
        let (mut new, mut is_new) = (HashMap::new(), Vec::new());
        for (position, (layout, row)) in rows(batches).enumerate() {
            let [own, rest] =
                [key, &others].map(|part| Bits::from_iter(part.iter().map(|&at| bits(cell(layout, row, at), store))));
            let known = [&new, &self.0, &earlier.0].into_iter().find_map(|rows| rows.get(&own));
            if known.is_some_and(|known| *known != rest) {
                let shown = |&at: &usize| {
                    let heading = Heading { name: String::new(), kind: Some(columns[at].kind) };
                    let value: Value = with_times_shown(store.component(cell(layout, row, at), None), &[heading]);
                    format!("{} = {:.60}", columns[at].name, value.to_string())
                };
                return Err((
                    position,
                    format!("another row has the same key: {}", Vec::from_iter(key.iter().map(shown)).join(", ")),
                ));
            }
            is_new.push(known.is_none());
            new.insert(own, rest);
        }
        let mut is_new = is_new.into_iter();
        for batch in batches {
            batch.words = batch.rows().filter(|_| is_new.next() == Some(true)).flatten().copied().collect();
        }
        self.0.extend(new);
        Ok(())
    }

    pub fn absorb(&mut self, other: Keys) {
        self.0.extend(other.0);
    }
}
