//! The rows of a live engine, as a query reads them: in place, through indexes that the engine keeps up to date.

use crate::flow::row_set::RowSet;
use crate::words::unboxed::{append, load, values};
use crate::words::{Store, Word};
use lamvee_compiler::ir::{self, Role};
use lamvee_compiler::plan;
use lamvee_compiler::repr::Layout;
use std::sync::Arc;

/// The rows of each of a query's inputs that is lent. They have an index for each key that its plan looks up.
pub type Loans = [Option<Arc<RowSet>>];

pub struct Loan {
    rows: Arc<RowSet>,
    columns: Vec<usize>,
    /// That of the table, which need not be that of the rows.
    layout: Layout,
    keys: usize,
}

impl Loan {
    pub fn new(table: &plan::Table, keys: usize, ir: &ir::Program, loans: &Loans) -> Loan {
        let Role::Input(input) = ir.relations[table.relation].role else { unreachable!("only an input is lent") };
        let rows = loans[input.index()].clone().expect("a query is lent all that it looks into");
        Loan { rows, columns: table.columns.clone(), layout: table.layout.clone(), keys }
    }

    /// Appends up to `most` of the table's rows with this key.
    pub fn matches(&self, key: &[Word], most: usize, into: &mut Vec<Word>, store: &Store) {
        let (lent, mut own_key) = (self.rows.layout(), Vec::with_capacity(2 * self.keys));
        for (value, &column) in values(&self.layout, key).zip(&self.columns) {
            append(lent.repr(column), store.encode(value, lent.repr(column)), &mut own_key);
        }
        for row in self.rows.matches(&self.columns[..self.keys], &own_key).take(most) {
            for (&column, repr) in self.columns.iter().zip(self.layout.reprs()) {
                let (from, offset) = lent.columns()[column];
                append(repr, store.recode(load(from, &row[offset..]), from, repr), into);
            }
            into.extend(self.columns.is_empty().then_some(0));
        }
    }
}
