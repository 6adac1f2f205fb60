//! The host's part: it weighs the orders of a walk that a worker has found wasteful, and revises the plan.

use super::audit::Complaint;
use crate::base::Error;
use crate::base::limits::POLL;
use crate::flow::review::{Evidence, History};
use crate::flow::router::{Deliveries, by_worker};
use crate::flow::threads::Workers;
use crate::retract::timeline::{Command, Edition, Shared};
use crate::words::Store;
use lamvee_compiler::Unit;
use lamvee_compiler::plan::{Candidate, ChoiceId};
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};

/// What the host asks of the workers during a commit.
pub enum Step {
    Evidence(Arc<Complaint>, Sender<Evidence>),
    /// Takes the latest plan.
    Install(Sender<Deliveries>),
    Deliver(Deliveries, Sender<()>),
    Switch(ChoiceId),
    /// Answers the worker's complaint.
    Proceed,
}

pub struct Review<'a> {
    pub workers: &'a Workers<Command>,
    pub shared: &'a Shared,
    pub unit: &'a Unit,
    pub store: &'a Store,
}

impl Review<'_> {
    pub fn answer(&self, complaint: Complaint, history: &mut History) -> Result<(), Error> {
        let worker = complaint.worker;
        // Another worker may have complained of the same walk just before.
        if complaint.reviews == history.reviews {
            self.revise(Arc::new(complaint), history)?;
        }
        self.workers.send(worker, Command::Review(Step::Proceed));
        Ok(())
    }

    fn revise(&self, complaint: Arc<Complaint>, history: &mut History) -> Result<(), Error> {
        let (latest, id) = (self.shared.edition.latest(), complaint.choice);
        let evidence = self.ask(|answer| Step::Evidence(Arc::clone(&complaint), answer))?;
        let evidence = evidence.into_iter().reduce(Evidence::merged).unwrap_or_default();
        let scales = evidence.weigh(&latest.compiled, id, history, self.store);
        let revised = |chosen: &Candidate| {
            latest.compiled.revised(self.unit, id, (&chosen.way, self.workers.len()), &scales.sizes)
        };
        let outcome = match self.shared.scramble {
            Some(seed) => scales.any(seed ^ u64::from(id.0)).and_then(|chosen| revised(&chosen)),
            // The work so far must also have been enough to pay for the new traces.
            None => scales.quicker(0.0).and_then(|chosen| revised(&chosen)).filter(|(new, revision)| {
                let sources =
                    revision.traces.iter().map(|&(source, _)| &new.ir.relations[new.plan.tables[source].relation]);
                sources.filter_map(|relation| relation.estimate.as_ref()).map(|size| size.rows).sum::<f64>()
                    < evidence.work as f64
            }),
        };
        tracing::debug!(choice = id.0, work = evidence.work, is_revised = outcome.is_some(), "reviewed");
        let Some((compiled, revision)) = outcome else { return Ok(()) };
        scales.note_change();
        latest.append(Edition::new(compiled, revision));
        let mut shares = by_worker(self.ask(Step::Install)?, self.workers.len()).into_iter();
        self.ask(|answer| Step::Deliver(shares.next().unwrap_or_default(), answer))?;
        (0..self.workers.len()).for_each(|worker| self.workers.send(worker, Command::Review(Step::Switch(id))));
        Ok(())
    }

    fn ask<T>(&self, mut question: impl FnMut(Sender<T>) -> Step) -> Result<Vec<T>, Error> {
        let ((answer, answers), mut received) = (channel(), Vec::new());
        (0..self.workers.len()).for_each(|worker| self.workers.send(worker, Command::Review(question(answer.clone()))));
        while received.len() < self.workers.len() {
            match answers.recv_timeout(POLL) {
                Ok(answer) => received.push(answer),
                Err(_) => self.workers.check()?,
            }
        }
        Ok(received)
    }
}
