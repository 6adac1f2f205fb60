//! The host's part: it weighs the orders of a rule that a worker has found wasteful, and revises the plan.

use super::audit::many_stored;
use crate::base::Error;
use crate::flow::review::{Evidence, History};
use crate::flow::router::by_worker;
use crate::grow::Dataflow;
use crate::grow::messages::{Answer, Command, Complaint};
use lamvee_compiler::plan::{Candidate, ChoiceId, Revision};
use lamvee_compiler::{Compiled, Unit};
use std::sync::Arc;

/// A way that is taken to save memory must store this many times less.
const LEANER: f64 = 3.0;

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
        let answers =
            self.ask(|ticket| Command::Evidence { ticket, choice: id.0, quotas: complaint.quotas.clone() })?;
        let evidence = answers.into_iter().filter_map(|answer| match answer {
            Answer::Evidence(evidence) => Some(evidence),
            _ => None,
        });
        let evidence = evidence.reduce(Evidence::merged).unwrap_or_default();
        let (mode, scales) = (self.shared().mode, evidence.weigh(&compiled, id, history, &self.shared().store));
        let revised = |chosen: &Candidate| compiled.revised(unit, id, (&chosen.way, mode.threads), &scales.sizes);
        let quicker = || revised(&scales.quicker(scales.sizes.iter().flatten().map(|size| size.rows).sum())?);
        let leaner = || {
            (evidence.stored > many_stored(scales.choice)).then_some(())?;
            let chosen = scales.leaner()?;
            revised(&chosen).filter(|(new, _)| LEANER * (chosen.stored + copied(new, id)) < scales.present.stored)
        };
        let outcome = match mode.scramble {
            Some(seed) => scales.any(seed ^ u64::from(id.0)).and_then(|chosen| revised(&chosen)),
            None => quicker().or_else(leaner),
        };
        tracing::debug!(choice = id.0, evidence.work, evidence.stored, is_revised = outcome.is_some(), "reviewed");
        if outcome.is_some() {
            scales.note_change();
        }
        Ok(outcome)
    }

    fn install(&self, compiled: Compiled, revision: Revision, choice: ChoiceId) -> Result<(), Error> {
        self.publish(Arc::new(compiled), revision);
        let mut answers = self.ask(|ticket| Command::Install { ticket, choice: choice.0 })?;
        loop {
            let rows = |answer: Answer| if let Answer::Deliveries(rows) = answer { rows } else { Vec::new() };
            let shares = by_worker(answers.into_iter().map(rows), self.shared().mode.threads);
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

/// The rows of the copies that a revised choice looks into.
fn copied(Compiled { plan, ir, .. }: &Compiled, id: ChoiceId) -> f64 {
    let copies = plan.choices[id]
        .stores(plan)
        .into_iter()
        .filter(|&id| plan.table_of[plan.tables[id].relation.index()] != Some(id));
    copies.filter_map(|id| ir.relations[plan.tables[id].relation].estimate.as_ref()).map(|size| size.rows).sum()
}
