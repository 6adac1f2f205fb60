//! When another way of joining is worth the change.

use super::History;
use crate::words::slots::scattered;
use lamvee_compiler::ir::Estimate;
use lamvee_compiler::plan::{Candidate, Choice, Way};

/// Another way must have needed this many times less work, since it begins from the first row again.
const GAIN: f64 = 2.0;
/// A count that is this many times too low for the present way says nothing of how others compare with it.
const SURPRISE: f64 = 4.0;
/// A way that stores far less may do this many times the work.
const TOLERATED: f64 = 1.25;
/// How often a rule changes its way at random, in tests.
const RANDOM_REVISIONS: usize = 3;

pub struct Scales<'a> {
    pub choice: &'a Choice,
    /// With the work and the stored rows that it has really come to.
    pub present: Candidate,
    pub history: &'a mut History,
    /// For each step, the size of what it reads.
    pub sizes: Vec<Option<Estimate>>,
    /// These have what the sample gives them. The first is the present way.
    pub candidates: Vec<Candidate>,
}

impl Scales<'_> {
    /// A way that has run costs at least what it did then, whatever the sample says.
    fn corrected(&self, candidate: &Candidate) -> Candidate {
        let same = self
            .history
            .tried
            .iter()
            .chain([&self.present])
            .filter(|other| self.choice.are_alike(&other.way, &candidate.way));
        Candidate { cost: same.map(|other| other.cost).fold(candidate.cost, f64::max), ..candidate.clone() }
    }

    /// The way that would have done with far less work. It has to index up to so many `rows` before it begins.
    pub fn quicker(&self, rows: f64) -> Option<Candidate> {
        let (work, counted) = (self.present.cost, self.candidates[0].cost);
        let best = self
            .candidates
            .iter()
            .map(|candidate| self.corrected(candidate))
            .min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        let is_better = GAIN * best.cost < counted || work > SURPRISE * counted;
        (is_better && GAIN * (best.cost + rows) < work).then_some(best)
    }

    /// Of the ways that cost about the same, the one that stores least. That may be the present one, with fewer copies.
    pub fn leaner(&self) -> Option<Candidate> {
        // A rule that has gone back to storing has done so to save work.
        self.history.tried.iter().all(|tried| matches!(tried.way, Way::Stored(_))).then_some(())?;
        // Masks make the real work less than a count of rows, and another way may lose them.
        let most = (TOLERATED * self.candidates[0].cost).min(GAIN * self.present.cost);
        let is_new = |candidate: &&Candidate| {
            !self.history.tried.iter().any(|other| self.choice.are_alike(&other.way, &candidate.way))
        };
        let affordable = self.candidates.iter().filter(is_new).filter(|candidate| candidate.cost <= most);
        let leanest = affordable
            .min_by(|a, b| (a.stored, a.cost).partial_cmp(&(b.stored, b.cost)).expect("a count is a number"))?;
        (leanest.stored < self.present.stored).then(|| leanest.clone())
    }

    pub fn note_change(self) {
        self.history.tried.push(self.present);
    }

    pub fn any(&self, seed: u64) -> Option<Candidate> {
        let pick =
            (scattered(seed.wrapping_add(self.history.reviews.into())) >> 32) as usize % (self.candidates.len() + 1);
        // The last stores nothing, and differs most from the others.
        self.candidates
            .get(pick)
            .or(self.candidates.last())
            .filter(|_| self.history.tried.len() < RANDOM_REVISIONS)
            .cloned()
    }
}
