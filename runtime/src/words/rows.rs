//! Rows of words, stored flat, and the values that they stand for.

use super::{Collection, Store, UNIT, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Tag, Template};
use lamvee_compiler::repr::{Layout, Repr};

/// Evaluates `$body` with the constant `$name` set to `$width`, so that loops over a row unroll.
/// For a width of 0 or more than 6 the constant is 0, and the code must use the width that it is given.
macro_rules! with_width {
    ($width:expr, $name:ident => $body:expr) => {
        $crate::words::with_width!(@arms $width, $name, $body, 1 2 3 4 5 6)
    };
    (@arms $width:expr, $name:ident, $body:expr, $($n:literal)*) => {
        match $width {
            $($n => {
                const $name: usize = $n;
                $body
            })*
            _ => {
                const $name: usize = 0;
                $body
            }
        }
    };
}
pub(crate) use with_width;

/// The greatest width that [`with_width`] has a constant for.
pub const MAX_FIXED_WIDTH: usize = 6;

/// Sorts rows by their words.
pub fn sort_rows(words: &mut [Word], width: usize) {
    fn fixed<const W: usize>(words: &mut [Word]) {
        words.as_chunks_mut::<W>().0.sort_unstable();
    }
    // One comparison of numbers has no branch.
    fn as_numbers<const W: usize>(words: &mut [Word]) {
        let number = |row: &[Word; W]| row.iter().fold(0, |all, &word| all << Word::BITS | u128::from(word));
        words.as_chunks_mut::<W>().0.sort_unstable_by_key(number);
    }
    match width {
        1 => words.sort_unstable(),
        2 => words.as_chunks_mut::<2>().0.sort_unstable_by_key(|&[a, b]| u64::from(a) << 32 | u64::from(b)),
        3 => as_numbers::<3>(words),
        4 => as_numbers::<4>(words),
        5 => fixed::<5>(words),
        6 => fixed::<6>(words),
        _ if words.chunks_exact(width).is_sorted() => {}
        _ => {
            let mut rows: Vec<&[Word]> = words.chunks_exact(width).collect();
            rows.sort_unstable();
            let sorted = rows.concat();
            words.copy_from_slice(&sorted);
        }
    }
}

/// Elements of a set: each row, read through the template, is one.
#[derive(Clone, Debug)]
pub struct Rows {
    pub template: Template,
    pub width: usize,
    pub words: Vec<Word>,
}

impl Rows {
    /// Elements that are one word each.
    pub fn of_words(words: Vec<Word>) -> Rows {
        Rows { template: Template::Column(0), width: 1, words }
    }

    pub fn len(&self) -> usize {
        self.words.len() / self.width
    }

    pub fn iter(&self) -> std::slice::ChunksExact<'_, Word> {
        self.words.chunks_exact(self.width)
    }

    /// Each element as one word.
    pub fn to_words(&self, store: &Store) -> Vec<Word> {
        self.iter().map(|row| store.instantiate(&self.template, row)).collect()
    }

    /// Puts the elements in printing order.
    pub fn sort(&mut self, store: &Store) {
        sort_in_layout(&mut self.words, &Layout::narrow(self.width), &self.template.columns(), store);
    }
}

/// Sorts rows as they print, by the columns in this `order`: words become their ranks, rows are sorted as numbers, and
/// ranks turn back. Wide columns are sorted as they are, which is right for inline numbers.
pub fn sort_in_layout(words: &mut [Word], layout: &Layout, order: &[usize], store: &Store) {
    let (order, width) = (layout.words_of(order), layout.width());
    let permute = |words: &mut [Word], forward: bool| {
        let mut old = vec![0; order.len()];
        for row in words.chunks_exact_mut(order.len()).filter(|_| !order.is_sorted()) {
            old.copy_from_slice(row);
            for (at, &position) in order.iter().enumerate() {
                if forward { row[at] = old[position] } else { row[position] = old[at] }
            }
        }
    };
    // A column of small ints from 0 on is in order as it is.
    let narrow = layout.columns().iter().filter(|(repr, _)| *repr == Repr::Word).map(|&(_, offset)| offset);
    let ranked = Vec::from_iter(narrow.filter(|&at| words.chunks_exact(width).any(|row| (row[at] as i32) < 0)));
    let change = |words: &mut [Word], to: &mut dyn FnMut(Word) -> Word| {
        for row in words.chunks_exact_mut(width) {
            ranked.iter().for_each(|&at| row[at] = to(row[at]));
        }
    };
    let (mut by_rank, mut numbers) = (Vec::new(), HashMap::<Word, Word>::new());
    change(words, &mut |word| {
        *numbers.entry(word).or_insert_with(|| {
            by_rank.push(word);
            by_rank.len() as Word - 1
        })
    });
    store.sort(&mut by_rank);
    let mut ranks = vec![0; by_rank.len()];
    by_rank.iter().zip(0..).for_each(|(word, rank)| ranks[numbers[word] as usize] = rank);
    change(words, &mut |number| ranks[number as usize]);

    permute(words, true);
    sort_rows(words, width);
    permute(words, false);
    change(words, &mut |rank| by_rank[rank as usize]);
}

impl Store {
    /// The word of the element that a row stands for.
    pub fn instantiate(&self, template: &Template, row: &[Word]) -> Word {
        match template {
            Template::Column(column) => row[*column],
            Template::Const(constant) => self.constant(*constant),
            Template::Pair(left, right) => {
                self.node(Tag::Pair, self.instantiate(left, row), self.instantiate(right, row))
            }
            Template::Bound(sense, number) => self.node(Tag::Bound(*sense), self.instantiate(number, row), UNIT),
            Template::Gathered { .. } => unreachable!("rows are gathered before they are read"),
            Template::Record { fields, is_frozen, .. } => {
                let fields = fields.iter().map(|(name, field)| [self.constant(*name), self.instantiate(field, row)]);
                let present = fields.filter(|&[_, value]| !self.is_fault(value));
                self.collection(
                    if *is_frozen { Collection::FrozenRecord } else { Collection::Record },
                    &Vec::from_iter(present.flatten()),
                )
            }
        }
    }
}
