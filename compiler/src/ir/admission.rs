//! What a relation that is computed in rounds lets in.

use super::{Action, Op, Operand, RelationId, Rule, Step};
use crate::primitive::Primitive;
use crate::source::Span;

/// The rank of the rows of an `.input`, which are chosen even if they agree in a domain.
pub const LOADED_RANK: i64 = -1;

/// Which of the rows that were proposed in one round join a relation. By default, all do.
#[derive(Clone, Debug, Default)]
pub struct Admission {
    /// In each of these sets of columns, no two rows may agree. A proposal then ends in a rank, and the first in the order
    /// of ranks, and then of rows, is chosen.
    pub domains: Vec<Vec<usize>>,
    /// Of those chosen, one that another subsumes is left out. An older row that a new one subsumes goes.
    pub subsumptions: Vec<Subsumption>,
    /// The columns that are lattices, each with its lub. Rows that agree in all others become one, and the older one goes.
    pub lubs: Vec<(usize, Op)>,
}

/// `worse <= better :- tests`, for two different rows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Subsumption {
    pub worse: Vec<Operand>,
    pub better: Vec<Operand>,
    /// They read no relation, and can run in this order.
    pub tests: Vec<Step>,
}

impl Admission {
    pub fn takes_all(&self) -> bool {
        self.domains.is_empty() && self.subsumptions.is_empty() && self.lubs.is_empty()
    }

    /// Whether two rows that differ in this column have no bearing on each other.
    pub fn is_key(&self, column: usize) -> bool {
        self.domains.iter().all(|domain| domain.contains(&column))
            && self.subsumptions.iter().all(|own| own.is_key(column))
            && self.lubs.iter().all(|&(own, _)| own != column)
    }
}

impl Subsumption {
    pub fn is_key(&self, column: usize) -> bool {
        self.worse[column] == self.better[column]
    }

    /// The test that the rows differ in this column.
    pub fn difference(&self, column: usize) -> Step {
        let operands = [self.worse[column], self.better[column], Operand::TRUE];
        Step::new(Action::Compute(Op::Primitive(Primitive::NotEqual), None), operands)
    }

    /// The rules that find the subsumed among some `rows` by trying pairs.
    pub fn pairwise(&self, head: RelationId, rows: RelationId, span: Span) -> impl Iterator<Item = Rule> {
        (0..self.worse.len()).filter(|&column| !self.is_key(column)).map(move |column| {
            let pair = [&self.worse, &self.better].map(|row| Step::matching(rows, &row[..]));
            let body = [&pair[..], &self.tests, &[self.difference(column)]].concat();
            Rule { head, columns: self.worse.clone(), body, span }
        })
    }
}
