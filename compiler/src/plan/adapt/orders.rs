//! The orders that a rule could take, with what each would have cost on the rows so far.

use super::Choice;
use crate::ir::{Action, Estimate, Program, Relation, RelationId};
use crate::plan::joins::order::{Counts, Order, Orderer, multiplies};

/// How many of a rule's matches are tried as its start.
const MAX_STARTS: usize = 24;

/// The relations that a rule reads, as they are now.
pub type Sizes = [(RelationId, Estimate)];

#[derive(Clone, Debug)]
pub struct Candidate {
    /// Positions in the body.
    pub order: Vec<usize>,
    /// In rows that pass between steps, with more for those that are stored.
    pub cost: f64,
}

impl Choice {
    /// Its present order, then the one that is written, and then the cheapest from each match.
    pub(crate) fn candidates(&self, program: &Program, sizes: &Sizes, counts: &Counts<'_>) -> Vec<Candidate> {
        // A program of this rule alone, since a copy of the whole would cost more than the search.
        let (mut own, mut rule) = (Program::default(), self.rule.clone());
        for step in &mut rule.body {
            if let Action::Match(id) | Action::Demand(id) | Action::Settled(_, id, _) = &mut step.action {
                let Relation { span, arity, determined_by, .. } = program.relations[*id];
                let estimate = sizes.iter().find(|(other, _)| other == id).map(|(_, size)| size.clone());
                *id = own.add(Relation { estimate, determined_by, ..Relation::new(String::new(), span, arity, None) });
            }
        }
        let orderer = Orderer::new(&own, &rule, &[]).storing_before(self.growing.iter().copied());
        let orderer = orderer.counting(counts);
        let starts = || (0..self.rule.movable()).filter(|&at| self.rule.body[at].joined().is_some());
        let given = [orderer.along(&self.order), orderer.as_written(starts().next())];
        let cheapest = starts().take(MAX_STARTS).map(|start| orderer.cheapest(Some(start)));
        given.into_iter().chain(cheapest).map(|Order { steps, cost, .. }| Candidate { order: steps, cost }).collect()
    }

    /// Whether two orders join in the same way, wherever they have their tests.
    pub fn are_alike(&self, a: &[usize], b: &[usize]) -> bool {
        let joins = |order: &[usize]| {
            let mut joins = Vec::from_iter(order.iter().copied().filter(|&at| multiplies(&self.rule.body[at])));
            // The first two meet from both sides.
            joins[..2].sort_unstable();
            joins
        };
        joins(a) == joins(b)
    }
}
