//! The host's part: it weighs the orders of a rule that a worker has found wasteful, and revises the plan.

use super::counting::{Counter, Picked};
use super::install::{Deliveries, Evidence};
use crate::base::Error;
use crate::flow::slots::scattered;
use crate::grow::Dataflow;
use crate::grow::messages::{Answer, Command, Complaint};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Estimate, RelationId};
use lamvee_compiler::plan::{Candidate, Choice, ChoiceId, Revision, Route};
use lamvee_compiler::{Compiled, Unit};
use std::cell::RefCell;
use std::sync::Arc;

/// Another order must have needed this many times less, since it begins from the first row again.
const GAIN: f64 = 2.0;
/// A count that is this many times too low for the present order says nothing of how others compare with it.
const SURPRISE: f64 = 4.0;
/// How many solutions are kept of each set of steps, and how much work pays for one.
const KEPT: std::ops::RangeInclusive<u64> = 128..=2048;
const WORK_PER_SOLUTION: u64 = 32;
/// How often a rule changes its order at random, in tests.
const RANDOM_REVISIONS: usize = 3;

/// What the host knows of one choice.
#[derive(Default)]
pub struct History {
    reviews: u32,
    /// The orders that it has had, each with the work that it came to.
    tried: Vec<Candidate>,
}

impl Dataflow {
    /// The worker that has complained waits until this has ended.
    pub(in crate::grow) fn review(
        &self,
        complaint: Complaint,
        history: &mut History,
        unit: &Unit,
    ) -> Result<(), Error> {
        // Another worker may have complained of the same rule just before.
        let is_news = complaint.reviews == history.reviews;
        let revised = if is_news { self.weigh(&complaint, history, unit)? } else { None };
        let starts = revised.is_some();
        if let Some((compiled, revision)) = revised {
            self.install(compiled, revision, ChoiceId(complaint.choice))?;
        }
        self.send(complaint.worker, Command::Proceed { starts });
        Ok(())
    }

    fn weigh(
        &self,
        complaint: &Complaint,
        history: &mut History,
        unit: &Unit,
    ) -> Result<Option<(Compiled, Revision)>, Error> {
        let (compiled, id) = (self.compiled(), ChoiceId(complaint.choice));
        let answers = self.ask(|ticket| Command::Evidence { ticket, choice: id.0, rates: complaint.rates.clone() })?;
        let evidence = answers.into_iter().filter_map(|answer| match answer {
            Answer::Evidence(evidence) => Some(evidence),
            _ => None,
        });
        history.reviews += 1;
        let choice = &compiled.plan.choices[id];
        let (work, relations) = gather(&compiled, choice, evidence.collect());
        let sizes = Vec::from_iter(relations.iter().map(|(&id, picked)| (id, estimate(picked))));
        let steps = choice.rule.body.len() as u64;
        let kept = (work / WORK_PER_SOLUTION / steps / steps).clamp(*KEPT.start(), *KEPT.end());
        let counter = RefCell::new(Counter::new(&choice.rule, &relations, &self.shared().store, kept as usize));
        let candidates = compiled.candidates(id, &sizes, &|steps, guess| counter.borrow_mut().rows(steps, guess));

        let present = Candidate { order: choice.order.clone(), cost: work as f64 };
        let chosen = match self.shared().mode.scramble {
            None => better(choice, &present, &history.tried, candidates, sizes.iter().map(|(_, size)| size.rows).sum()),
            Some(seed) => {
                let pick = (scattered(seed ^ u64::from(history.reviews + id.0)) >> 32) as usize % candidates.len();
                candidates.into_iter().nth(pick).filter(|_| pick > 0 && history.tried.len() < RANDOM_REVISIONS)
            }
        };
        tracing::debug!(choice = id.0, work, cost = chosen.as_ref().map(|chosen| chosen.cost), "reviewed");
        let Some(chosen) = chosen else { return Ok(None) };
        let revised = compiled.revised(unit, id, &chosen.order, &sizes);
        history.tried.push(if revised.is_some() { present } else { Candidate { cost: f64::INFINITY, ..chosen } });
        Ok(revised)
    }

    fn install(&self, compiled: Compiled, revision: Revision, choice: ChoiceId) -> Result<(), Error> {
        self.publish(Arc::new(compiled), revision);
        let mut answers = self.ask(|ticket| Command::Install { ticket, choice: choice.0 })?;
        loop {
            let mut shares: Vec<Deliveries> = vec![Vec::new(); answers.len()];
            for answer in answers {
                let Answer::Deliveries(deliveries) = answer else { continue };
                deliveries.into_iter().for_each(|delivery| shares[delivery.0].push(delivery));
            }
            // An index that was refused its memory is not whole. The workers stay stopped, and the watchdog ends the run.
            if self.shared().gauges.has_refused() {
                return Ok(());
            }
            if shares.iter().all(Vec::is_empty) {
                break;
            }
            let mut shares = shares.into_iter();
            answers = self.ask(|ticket| Command::Deliver { ticket, rows: shares.next().unwrap_or_default() })?;
        }
        (0..self.shared().mode.threads).for_each(|worker| self.send(worker, Command::Installed));
        Ok(())
    }
}

/// The work of all the workers, and their samples of each relation.
fn gather(compiled: &Compiled, choice: &Choice, evidence: Vec<Evidence>) -> (u64, HashMap<RelationId, Picked>) {
    let mut relations = HashMap::new();
    for (position, table) in choice.tables(&compiled.plan).map(|id| &compiled.plan.tables[id]).enumerate() {
        let arity = compiled.ir.relations[table.relation].arity;
        let mut picked = Picked { words: Vec::new(), arity, len: 0, rows: 0 };
        let workers = if table.home == Route::Everywhere { 1 } else { evidence.len() };
        for (rows, len, words) in evidence[..workers].iter().map(|evidence| &evidence.shares[position]) {
            (picked.rows, picked.len) = (picked.rows + rows, picked.len + len);
            picked.words.extend(words);
        }
        relations.insert(table.relation, picked);
    }
    (evidence.iter().map(|evidence| evidence.work).sum(), relations)
}

fn estimate(picked: &Picked) -> Estimate {
    let rows =
        Estimate::picks(picked.len).into_iter().flat_map(|at| &picked.words[at * picked.arity..][..picked.arity]);
    Estimate::sampled(picked.rows, picked.arity, &Vec::from_iter(rows))
}

/// The first candidate is the `present` order. A new one has to index up to so many `rows` before it begins.
fn better(
    choice: &Choice,
    present: &Candidate,
    tried: &[Candidate],
    candidates: Vec<Candidate>,
    rows: f64,
) -> Option<Candidate> {
    let (work, counted) = (present.cost, candidates[0].cost);
    // An order that has run costs at least what it did then, whatever the sample says.
    let known = |Candidate { order, cost }: Candidate| {
        let same = tried.iter().chain([present]).filter(|other| choice.are_alike(&other.order, &order));
        Candidate { cost: same.map(|other| other.cost).fold(cost, f64::max), order }
    };
    let best = candidates.into_iter().map(known).min_by(|a, b| a.cost.total_cmp(&b.cost))?;
    let is_better = GAIN * best.cost < counted || work > SURPRISE * counted;
    (is_better && GAIN * (best.cost + rows) < work).then_some(best)
}
