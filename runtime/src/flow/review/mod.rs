//! Weighs the ways in which a rule could join, on a sample of its rows. Both renderings ask this once they have counted a rule's
//! work and found it out of proportion.

mod counting;
mod scales;

pub use scales::Scales;

use crate::words::{Store, Word};
use counting::Counter;
use lamvee_compiler::Compiled;
use lamvee_compiler::ir::Estimate;
use lamvee_compiler::plan::{Candidate, ChoiceId};
use serde::{Deserialize, Serialize};
use std::cell::RefCell;
use std::ops::RangeInclusive;

/// A rule that has passed fewer rows on one worker has cost less than a review would.
pub const LEAST_WORK: u64 = 1 << 16;
/// A review may cost only a small part of the work that has led to it. That sets how many rows of a relation each worker picks,
/// and how many solutions are kept of each set of steps.
const WORK_PER_PICK: u64 = 32;
const PICKS: RangeInclusive<u64> = 1 << 11..=1 << 15;
const KEPT: RangeInclusive<u64> = 128..=2048;

/// Some rows of a relation, with a word for each column.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Picked {
    pub words: Vec<Word>,
    pub len: usize,
    /// The rows that they are picked from.
    pub rows: u64,
}

impl Picked {
    fn arity(&self) -> usize {
        self.words.len() / self.len.max(1)
    }

    fn row(&self, at: usize) -> &[Word] {
        &self.words[at * self.arity()..][..self.arity()]
    }
}

/// What one worker has seen of a rule, or all of them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Evidence {
    /// The rows that have passed between its steps, and those that it stores for its joins alone.
    pub work: u64,
    pub stored: u64,
    /// For each step.
    pub picked: Vec<Picked>,
}

/// What the host knows of one choice.
#[derive(Default)]
pub struct History {
    pub reviews: u32,
    /// The ways that it has had, each with the work that it came to.
    pub tried: Vec<Candidate>,
}

/// How much of a relation each worker picks.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Quota {
    rate: f64,
    most: usize,
}

impl Quota {
    /// From the work and the rows of the worker that complains. All pick at its rate, so that a skew between them stays in the
    /// sample, up to a point.
    pub fn new(work: u64, rows: usize) -> Quota {
        let picks = (work / WORK_PER_PICK).clamp(*PICKS.start(), *PICKS.end()) as usize;
        Quota { rate: picks as f64 / rows.max(1) as f64, most: 2 * picks }
    }

    /// The share of a worker's rows to pick, if it has so many.
    pub fn share(self, rows: usize) -> f64 {
        self.rate.min(self.most as f64 / rows.max(1) as f64).min(1.0)
    }
}

impl Evidence {
    pub fn merged(mut self, other: Evidence) -> Evidence {
        for (all, own) in self.picked.iter_mut().zip(other.picked) {
            (all.rows, all.len) = (all.rows + own.rows, all.len + own.len);
            all.words.extend(own.words);
        }
        Evidence { work: self.work + other.work, stored: self.stored + other.stored, ..self }
    }

    /// Counts the ways of the choice, and notes the review.
    pub fn weigh<'a>(
        &self,
        compiled: &'a Compiled,
        id: ChoiceId,
        history: &'a mut History,
        store: &Store,
    ) -> Scales<'a> {
        let choice = &compiled.plan.choices[id];
        let size = |(step, picked): (&lamvee_compiler::ir::Step, &Picked)| {
            let cells = Vec::from_iter(Estimate::picks(picked.len).into_iter().flat_map(|at| picked.row(at)));
            Some(Estimate::sampled(picked.rows, compiled.ir.relations[step.read()?].arity, &cells))
        };
        let sizes = Vec::from_iter(choice.rule.body.iter().zip(&self.picked).map(size));
        let steps = choice.rule.body.len() as u64;
        let kept = (self.work / WORK_PER_PICK / steps / steps).clamp(*KEPT.start(), *KEPT.end());
        let counter = RefCell::new(Counter::new(&choice.rule, &self.picked, store, kept as usize));
        let count = || compiled.candidates(id, &sizes, &|steps, guess| counter.borrow_mut().rows(steps, guess));
        // A later order may find out more of a set of steps, so the first pass only fills the counter.
        count();
        let (candidates, way) = (count(), choice.way.clone());
        history.reviews += 1;
        let present = Candidate { way, cost: self.work as f64, stored: self.stored as f64 };
        Scales { choice, present, history, candidates, sizes }
    }
}
