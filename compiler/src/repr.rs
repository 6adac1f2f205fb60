//! How values lie in rows.

use serde::{Deserialize, Serialize};
use std::ops::Range;

/// How a column is stored. Each can hold any value, so a wrong choice costs only time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Repr {
    /// One word: a small int, or the name of an interned value.
    Word,
    /// Two words, which hold an int itself, or else a zero and a word.
    Int,
    /// The same for a float.
    Float,
}

impl Repr {
    #[inline]
    pub fn words(self) -> usize {
        if self == Repr::Word { 1 } else { 2 }
    }
}

/// The columns of a row. It is *narrow* if each is one word.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Layout {
    /// Each with the position of its first word.
    columns: Vec<(Repr, usize)>,
    width: usize,
}

impl FromIterator<Repr> for Layout {
    fn from_iter<I: IntoIterator<Item = Repr>>(reprs: I) -> Layout {
        let mut layout = Layout::default();
        for repr in reprs {
            layout.columns.push((repr, layout.width));
            layout.width += repr.words();
        }
        layout
    }
}

impl Layout {
    pub fn narrow(columns: usize) -> Layout {
        std::iter::repeat_n(Repr::Word, columns).collect()
    }

    #[inline]
    pub fn is_narrow(&self) -> bool {
        self.width == self.columns.len()
    }

    #[inline]
    pub fn arity(&self) -> usize {
        self.columns.len()
    }

    /// The words in a row.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn repr(&self, column: usize) -> Repr {
        self.columns[column].0
    }

    /// That of the column whose first word is at this position.
    #[inline]
    pub fn repr_at(&self, offset: usize) -> Repr {
        self.columns.iter().find(|&&(_, own)| own == offset).expect("a column starts there").0
    }

    pub fn reprs(&self) -> impl Iterator<Item = Repr> + '_ {
        self.columns.iter().map(|&(repr, _)| repr)
    }

    /// Each column, with the position of its first word.
    #[inline]
    pub fn columns(&self) -> &[(Repr, usize)] {
        &self.columns
    }

    /// How many words the columns before this one take.
    #[inline]
    pub fn offset(&self, column: usize) -> usize {
        self.columns.get(column).map_or(self.width, |&(_, offset)| offset)
    }

    pub fn words(&self, column: usize) -> Range<usize> {
        self.offset(column)..self.offset(column + 1)
    }

    /// The positions of the words of these columns.
    pub fn words_of(&self, columns: &[usize]) -> Vec<usize> {
        columns.iter().flat_map(|&column| self.words(column)).collect()
    }

    pub fn part(&self, columns: Range<usize>) -> Layout {
        self.columns[columns].iter().map(|&(repr, _)| repr).collect()
    }
}
