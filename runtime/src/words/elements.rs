//! The maximal elements of an output whose rows are not simply its elements.

use super::{BOTV, Collection, Rows, SET_MARK, Store, Word, is_data, sort_rows};
use lamvee_compiler::ir::Template;

impl Rows {
    pub fn maximal(self, store: &Store) -> Rows {
        let rows = self.gathered(store);
        if rows.are_incomparable(store) { rows } else { Rows::of_words(store.maximal(rows.to_words(store))) }
    }

    /// These columns of each row, sorted.
    fn sorted_columns(&self, columns: &[usize]) -> Vec<Word> {
        let mut words: Vec<Word> = self.iter().flat_map(|row| columns.iter().map(|&column| row[column])).collect();
        sort_rows(&mut words, columns.len());
        words
    }

    /// See [`Template::Gathered`].
    fn gathered(self, store: &Store) -> Rows {
        let Template::Gathered { element, columns, holes } = &self.template else { return self };
        let keys: Vec<usize> = (0..self.width).filter(|column| !holes.contains(column)).collect();
        let sorted = self.sorted_columns(&[&keys[..], holes].concat());
        let pieces: Vec<&[Word]> = sorted.chunks_exact(self.width).collect();
        let (mut row, mut words) = (vec![BOTV; self.width], Vec::new());
        for group in pieces.chunk_by(|a, b| a[..keys.len()] == b[..keys.len()]) {
            keys.iter().zip(group[0]).for_each(|(&column, &word)| row[column] = word);
            for (&hole, at) in holes.iter().zip(keys.len()..) {
                let given = group.iter().map(|piece| piece[at]).filter(|&word| word != BOTV);
                row[hole] = if given.clone().any(|word| word == SET_MARK) {
                    store.collection(Collection::Set, &store.maximal(given.filter(|&word| word != SET_MARK).collect()))
                } else {
                    given.reduce(|a, b| store.pointwise_lub(a, b)).unwrap_or_else(|| store.absent())
                };
            }
            words.extend(&row[..*columns]);
        }
        Rows { template: (**element).clone(), width: *columns, words }
    }

    /// Whether no field is lacking, and any two rows differ in a column that holds only data.
    fn are_incomparable(&self, store: &Store) -> bool {
        fn numbers_of_bounds(template: &Template) -> Vec<usize> {
            match template {
                Template::Bound(..) => template.columns(),
                Template::Pair(left, right) => {
                    [left, right].into_iter().flat_map(|part| numbers_of_bounds(part)).collect()
                }
                Template::Record { fields, .. } => {
                    fields.iter().flat_map(|(_, field)| numbers_of_bounds(field)).collect()
                }
                _ => Vec::new(),
            }
        }
        let growing = numbers_of_bounds(&self.template);
        let is_fixed = |column: &usize| !growing.contains(column) && self.iter().all(|row| is_data(row[*column]));
        let fixed: Vec<usize> = (0..self.width).filter(is_fixed).collect();
        !fixed.is_empty()
            && !self.words.iter().any(|&word| store.is_fault(word))
            && self.sorted_columns(&fixed).chunks_exact(fixed.len()).is_sorted_by(|a, b| a < b)
    }
}
