//! The host's part: it weighs the orders of a rule that a worker has found wasteful, and revises the plan.

use super::counting::{Counter, Picked};
use super::install::{Deliveries, Evidence};
use super::scales::Scales;
use crate::base::Error;
use crate::grow::Dataflow;
use crate::grow::messages::{Answer, Command, Complaint};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Estimate, RelationId};
use lamvee_compiler::plan::{Candidate, Choice, ChoiceId, Revision, Route};
use lamvee_compiler::{Compiled, Unit};
use std::cell::RefCell;
use std::sync::Arc;

/// A way that is taken to save memory must store this many times less.
const LEANER: f64 = 3.0;
/// How many solutions are kept of each set of steps, and how much work pays for one.
const KEPT: std::ops::RangeInclusive<u64> = 128..=2048;
const WORK_PER_SOLUTION: u64 = 32;

/// What the host knows of one choice.
#[derive(Default)]
pub struct History {
    reviews: u32,
    /// The ways that it has had, each with the work that it came to.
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
        let evidence = Vec::from_iter(evidence);
        let (work, stored) = evidence.iter().fold((0, 0), |(work, stored), own| (work + own.work, stored + own.stored));
        let relations = gather(&compiled, choice, &evidence);
        let sizes = Vec::from_iter(relations.iter().map(|(&id, picked)| (id, estimate(picked))));
        let steps = choice.rule.body.len() as u64;
        let kept = (work / WORK_PER_SOLUTION / steps / steps).clamp(*KEPT.start(), *KEPT.end());
        let counter = RefCell::new(Counter::new(&choice.rule, &relations, &self.shared().store, kept as usize));
        let candidates = compiled.candidates(id, &sizes, &|steps, guess| counter.borrow_mut().rows(steps, guess));

        let present = Candidate { way: choice.way.clone(), cost: work as f64, stored: stored as f64 };
        let scales = Scales { choice, present: &present, tried: &history.tried, candidates };
        let revised =
            |chosen: &Candidate| compiled.revised(unit, id, (&chosen.way, self.shared().mode.threads), &sizes);
        let outcome = match self.shared().mode.scramble {
            Some(seed) => scales.any(seed ^ u64::from(history.reviews + id.0)).and_then(|chosen| revised(&chosen)),
            None => scales
                .quicker(sizes.iter().map(|(_, size)| size.rows).sum())
                .and_then(|chosen| revised(&chosen))
                .or_else(|| {
                    let chosen = scales.leaner()?;
                    revised(&chosen).filter(|(new, _)| LEANER * (chosen.stored + copied(new, id)) < present.stored)
                }),
        };
        tracing::debug!(choice = id.0, work, stored, is_revised = outcome.is_some(), "reviewed");
        history.tried.extend(outcome.is_some().then_some(present));
        Ok(outcome)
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

/// The workers' samples of each relation.
fn gather(compiled: &Compiled, choice: &Choice, evidence: &[Evidence]) -> HashMap<RelationId, Picked> {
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
    relations
}

fn estimate(picked: &Picked) -> Estimate {
    let rows =
        Estimate::picks(picked.len).into_iter().flat_map(|at| &picked.words[at * picked.arity..][..picked.arity]);
    Estimate::sampled(picked.rows, picked.arity, &Vec::from_iter(rows))
}

/// The rows of the copies that a revised choice looks into.
fn copied(Compiled { plan, ir, .. }: &Compiled, id: ChoiceId) -> f64 {
    let copies = plan.choices[id]
        .stores(plan)
        .into_iter()
        .filter(|&id| plan.table_of[plan.tables[id].relation.index()] != Some(id));
    copies.filter_map(|id| ir.relations[plan.tables[id].relation].estimate.as_ref()).map(|size| size.rows).sum()
}
