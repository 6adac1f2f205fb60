//! The orders that a rule could take, with what each would have cost on the rows so far.

use super::{Choice, Way};
use crate::ir::{Action, Bindings, Estimate, Program, Relation};
use crate::plan::joins::order::{Counts, Order, Orderer, multiplies};
use crate::plan::joins::split::MAX_WALKS;
use std::collections::BTreeSet;

/// How many of a rule's matches are tried as its start.
const MAX_STARTS: usize = 24;

/// For each step of a rule, the size that its relation has now.
pub type Sizes = [Option<Estimate>];

#[derive(Clone, Debug)]
pub struct Candidate {
    pub way: Way,
    /// In rows that pass between steps, with more for those that are stored.
    pub cost: f64,
    /// The rows of its partial joins.
    pub stored: f64,
}

impl Choice {
    /// Its present way, then the order that is written, the cheapest from each match, and the way that stores nothing.
    pub(crate) fn candidates(&self, program: &Program, sizes: &Sizes, counts: &Counts<'_>) -> Vec<Candidate> {
        // A program of this rule alone, since a copy of the whole would cost more than the search.
        let (mut own, mut rule) = (Program::default(), self.rule.clone());
        for (step, size) in rule.body.iter_mut().zip(sizes) {
            if let Action::Match(id) | Action::Demand(id) | Action::Settled(_, id, _) = &mut step.action {
                let Relation { span, arity, determined_by, .. } = program.relations[*id];
                let estimate = size.clone();
                *id = own.add(Relation { estimate, determined_by, ..Relation::new(String::new(), span, arity, None) });
            }
        }
        let walking = Orderer::new(&own, &rule, &[]).counting(counts);
        let storing = Orderer::new(&own, &rule, &[]).counting(counts).storing_before(self.growing.iter().copied());
        let stored = |Order { steps, cost, stored, .. }| Candidate { way: Way::Stored(steps), cost, stored };
        let walked = |orders: Vec<Order>| {
            // Each walk finds all that its order would if its own rows came last. No two of them can.
            let costs = || orders.iter().map(|order| order.cost);
            let cost = costs().sum::<f64>().midpoint(costs().fold(0.0, f64::max));
            Candidate { way: Way::Walked(orders.into_iter().map(|order| order.steps).collect()), cost, stored: 0.0 }
        };
        let present = match &self.way {
            Way::Stored(order) => stored(storing.along(order)),
            Way::Walked(orders) => walked(orders.iter().map(|order| walking.along(order)).collect()),
        };
        let may_start = |&at: &usize| rule.body[at].joined().is_some() && (self.walk.is_none() || at == self.start());
        let starts = || (0..rule.movable()).filter(may_start);
        let cheapest = starts().take(MAX_STARTS).map(|start| storing.cheapest(Some(start)));
        let orders = [storing.as_written(starts().next())].into_iter().chain(cheapest).map(stored);
        let mut candidates = Vec::from_iter([present].into_iter().chain(orders));

        let growing = Vec::from_iter((0..rule.body.len()).filter(|&at| self.growing[at]));
        if (2..=MAX_WALKS).contains(&growing.len()) && growing.iter().all(|&at| at < rule.movable()) {
            let mut orders = Vec::from_iter(growing.iter().map(|&start| walking.cheapest(Some(start))));
            // The first goes through all the rows so far.
            orders.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            candidates.extend(orders.iter().all(|order| self.has_keys(order)).then(|| walked(orders)));
        }
        candidates
    }

    /// Only a join of two can do without a key, since one of them is then on every worker.
    fn has_keys(&self, order: &Order) -> bool {
        let mut bound = Bindings::of(&self.rule.body[order.steps[0]]);
        order.steps[1..].iter().all(|&at| {
            let has_key = !self.growing[at] || bound.has_any(&self.rule.body[at].operands);
            bound.run(&self.rule.body[at]);
            has_key
        })
    }

    /// Whether two ways join alike, wherever they have their tests.
    pub fn are_alike(&self, a: &Way, b: &Way) -> bool {
        let joins =
            |order: &[usize]| Vec::from_iter(order.iter().copied().filter(|&at| multiplies(&self.rule.body[at])));
        let outline = |way: &Way| match way {
            Way::Stored(order) => {
                let mut joins = joins(order);
                // Where nothing is retracted, the first two meet from both sides.
                joins[..if self.walk.is_none() { 2 } else { 0 }].sort_unstable();
                BTreeSet::from([joins])
            }
            Way::Walked(orders) => orders.iter().map(|order| joins(order)).collect(),
        };
        outline(a) == outline(b)
    }
}
