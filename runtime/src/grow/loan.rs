//! The rows of a live engine, as a query reads them: in place, through indexes that the engine keeps up to date.

use crate::flow::row_set::RowSet;
use crate::words::Word;
use lamvee_compiler::ir::{self, Role};
use lamvee_compiler::plan;
use std::sync::Arc;

/// The rows of each of a query's inputs that is lent. They have an index for each key that its plan looks up.
pub type Loans = [Option<Arc<RowSet>>];

pub struct Loan {
    rows: Arc<RowSet>,
    columns: Vec<usize>,
    keys: usize,
}

impl Loan {
    pub fn new(table: &plan::Table, keys: usize, ir: &ir::Program, loans: &Loans) -> Loan {
        let Role::Input(input) = ir.relations[table.relation].role else { unreachable!("only an input is lent") };
        let rows = loans[input.index()].clone().expect("a query is lent all that it looks into");
        Loan { rows, columns: table.columns.clone(), keys }
    }

    /// Up to `most` of the table's rows with this key, one after another.
    pub fn matches(&self, key: &[Word], most: usize, into: &mut Vec<Word>) {
        into.clear();
        for row in self.rows.matches(&self.columns[..self.keys], key).take(most) {
            into.extend(self.columns.iter().map(|&column| row[column]));
            into.extend(self.columns.is_empty().then_some(0));
        }
    }
}
