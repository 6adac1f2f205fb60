//! Rows from outside, in a layout of their own. Nothing is planned when they are read, so each column is as wide as
//! its values have turned out to be, and a worker converts them for its plan.

use super::unboxed::{Unboxed, append, load, values, word_position};
use super::{Store, Word, fits_word};
use lamvee_compiler::constant::ConstId;
use lamvee_compiler::repr::{Layout, Repr};
use serde::{Deserialize, Serialize};

/// The last row may still lack columns, while it is being [pushed](Self::push).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Chunk {
    pub layout: Layout,
    pub words: Vec<Word>,
}

impl Chunk {
    pub fn narrow(columns: usize, words: Vec<Word>) -> Chunk {
        Chunk { layout: Layout::narrow(columns), words }
    }

    /// There is at least one row.
    pub fn of_constants(rows: &[Vec<ConstId>], store: &Store) -> Chunk {
        Chunk::narrow(rows[0].len().max(1), rows.iter().flatten().map(|&id| store.constant(id)).collect())
    }

    /// So many rows. A column without values makes no difference, and gets zeros.
    #[cfg(feature = "parquet")]
    pub fn of_columns(columns: &[Vec<Unboxed>], rows: usize, store: &Store) -> Chunk {
        let is_wide = |value: &&Unboxed| {
            !matches!(**value, Unboxed::Word(_)) && !matches!(**value, Unboxed::Int(n) if fits_word(n))
        };
        let layout: Layout =
            columns.iter().map(|own| own.iter().find(is_wide).map_or(Repr::Word, |wide| wide.repr())).collect();
        let (width, mut words) = (layout.width(), vec![0; rows * layout.width()]);
        for (values, &(repr, offset)) in columns.iter().zip(layout.columns()) {
            let places = words.chunks_exact_mut(width).zip(values);
            match repr {
                Repr::Word => places.for_each(|(row, &value)| row[offset] = store.boxed(value)),
                _ => places.for_each(|(row, &value)| {
                    let wide = store.encode(value, repr);
                    row[offset..offset + 2].copy_from_slice(&[(wide >> Word::BITS) as Word, wide as Word]);
                }),
            }
        }
        Chunk { layout, words }
    }

    /// Takes the rows so far, and keeps the layout for those to come.
    pub fn take(&mut self) -> Chunk {
        let room = Vec::with_capacity(self.words.len());
        Chunk { layout: self.layout.clone(), words: std::mem::replace(&mut self.words, room) }
    }

    pub fn len(&self) -> usize {
        self.words.len() / self.layout.width()
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    pub fn rows(&self) -> std::slice::ChunksExact<'_, Word> {
        self.words.chunks_exact(self.layout.width())
    }

    /// Adds the next value of the last row. A number that would have to be interned widens its column.
    #[inline(always)]
    pub fn push(&mut self, column: usize, value: Unboxed, store: &Store) {
        match (self.layout.repr(column), value) {
            (Repr::Word, Unboxed::Word(word)) => self.words.push(word),
            (Repr::Word, Unboxed::Int(n)) if fits_word(n) => self.words.push(store.int(n)),
            (Repr::Word, _) => self.push_widening(column, value, store),
            (repr, _) => append(repr, store.encode(value, repr), &mut self.words),
        }
    }

    #[cold]
    fn push_widening(&mut self, column: usize, value: Unboxed, store: &Store) {
        let reprs = self.layout.reprs().enumerate().map(|(at, repr)| if at == column { value.repr() } else { repr });
        self.convert(&reprs.collect(), store);
        append(value.repr(), store.encode(value, value.repr()), &mut self.words);
    }

    /// Drops what has been pushed of a row that is not whole.
    pub fn drop_open_row(&mut self) {
        self.words.truncate(self.len() * self.layout.width());
    }

    /// Gives the rows another layout of as many columns.
    pub fn convert(&mut self, to: &Layout, store: &Store) {
        if self.layout == *to {
            return;
        }
        let mut words = Vec::with_capacity((self.len() + 1) * to.width());
        for row in self.words.chunks(self.layout.width()) {
            let present = self.layout.columns().iter().take_while(|&&(_, offset)| offset < row.len());
            for (&(from, offset), repr) in present.zip(to.reprs()) {
                append(repr, store.recode(load(from, &row[offset..]), from, repr), &mut words);
            }
        }
        *self = Chunk { layout: to.clone(), words };
    }

    pub fn into_words(mut self, layout: &Layout, store: &Store) -> Vec<Word> {
        self.convert(layout, store);
        self.words
    }

    pub fn values(&self) -> impl Iterator<Item = Unboxed> + '_ {
        self.rows().flat_map(|row| values(&self.layout, row))
    }

    /// Lets `change` have each word that stands for a value. An inline number has none.
    #[inline]
    pub fn change_words(&mut self, mut change: impl FnMut(&mut Word)) {
        if self.layout.is_narrow() {
            return self.words.iter_mut().for_each(change);
        }
        for row in self.words.chunks_exact_mut(self.layout.width()) {
            for &column in self.layout.columns() {
                if let Some(at) = word_position(column, row) {
                    change(&mut row[at]);
                }
            }
        }
    }
}
