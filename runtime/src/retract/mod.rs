//! The retractable rendering of the IR, on differential dataflow.
//!
//! Outputs whose rules are plain relations, bounds and stratified `freeze` are maintained, at a cost in proportion to
//! the change. Any other output is computed afresh by the grow-only rendering whenever one of its inputs changes.

mod maintained;
mod partition;
mod render;
mod stage;

pub use partition::Partition;

use crate::Error;
use crate::compiled::Compiled;
use crate::grow::{Committed, Dataflow, Mode};
use crate::limits::{Gauges, Watchdog};
use crate::outcome::{Observation, Stop};
use crate::words::{Store, Word};
use hashbrown::HashSet;
use lamvee_compiler::source::Span;
use lamvee_compiler::term::InputId;
use maintained::Maintained;
use smallvec::SmallVec;
use std::sync::Arc;

pub type Row = SmallVec<[Word; 4]>;

/// Rows to add to an input, or to take from it.
pub struct Edit {
    pub input: InputId,
    pub adds: bool,
    pub words: Vec<Word>,
}

pub struct Retractable {
    store: Arc<Store>,
    gauges: Arc<Gauges>,
    threads: usize,
    /// For each input, its width and its rows.
    inputs: Vec<(usize, HashSet<Row>)>,
    /// For each output, whether it is maintained, and its position among those of its kind.
    outputs: Vec<(bool, usize)>,
    maintained: Option<Maintained>,
    recomputed: Option<Recomputed>,
}

struct Recomputed {
    compiled: Arc<Compiled>,
    /// The outputs after the last good commit, and, if it is known, for the present rows.
    last: Vec<Observation>,
    present: Option<Vec<Observation>>,
    is_stale: bool,
    facts: u64,
}

impl Retractable {
    pub fn start(
        partition: Partition,
        widths: Vec<usize>,
        store: Arc<Store>,
        gauges: Arc<Gauges>,
        threads: usize,
    ) -> Result<Self, Error> {
        let mut counts = [0, 0];
        let position = |reason: &Option<&str>| {
            counts[usize::from(reason.is_none())] += 1;
            (reason.is_none(), counts[usize::from(reason.is_none())] - 1)
        };
        let outputs = partition.reasons.iter().map(position).collect();
        let maintained = partition
            .maintained
            .map(|rules| Maintained::start(rules, Arc::clone(&store), Arc::clone(&gauges), threads));
        let recomputed = partition.recomputed.map(|compiled| {
            let last = vec![Observation::Bot; compiled.ir.outputs.len()];
            Recomputed { compiled: Arc::new(compiled), last, present: None, is_stale: true, facts: 0 }
        });
        let inputs = widths.into_iter().map(|width| (width, HashSet::new())).collect();
        Ok(Retractable { store, gauges, threads, inputs, outputs, maintained: maintained.transpose()?, recomputed })
    }

    /// After a `top`, the edits stand, and the outputs stay as they were after the last good commit.
    pub fn commit(
        &mut self,
        edits: Vec<Edit>,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
    ) -> Result<Committed, Stop> {
        let mut updates = Vec::new();
        for Edit { input, adds, words } in edits {
            let (width, rows) = &mut self.inputs[input.index()];
            let changes = |row: &Row| if adds { rows.insert(row.clone()) } else { rows.remove(row) };
            updates.extend(
                words
                    .chunks_exact(*width)
                    .map(Row::from_slice)
                    .filter(changes)
                    .map(|row| (input, row, if adds { 1 } else { -1 })),
            );
        }
        if let Some(part) = &mut self.recomputed {
            part.is_stale |=
                part.compiled.plan.inputs.iter().any(|(read, _)| updates.iter().any(|(input, ..)| input == read));
        }
        let mut committed = Committed::default();
        if let Some(maintained) = &mut self.maintained {
            maintained.update(updates, watchdog, warnings, &mut committed)?;
        }
        self.recompute(watchdog, warnings, &mut committed)?;

        let mut differences = [Vec::new(), self.maintained.as_mut().map_or(Vec::new(), Maintained::accept)];
        if let Some(part) = &mut self.recomputed
            && let Some(present) = part.present.take()
        {
            differences[0] =
                part.last.iter().zip(&present).map(|(last, present)| last.differences(present, &self.store)).collect();
            part.last = present;
        }
        let of_output =
            |&(maintained, at): &(bool, usize)| differences[usize::from(maintained)].get_mut(at).map(std::mem::take);
        committed.differences = self.outputs.iter().map(of_output).map(Option::unwrap_or_default).collect();
        Ok(committed)
    }

    fn recompute(
        &mut self,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
        total: &mut Committed,
    ) -> Result<(), Stop> {
        let Some(part) = self.recomputed.as_mut().filter(|part| part.is_stale) else { return Ok(()) };
        let mut batches = Vec::new();
        for &(input, _) in &part.compiled.plan.inputs {
            let (width, rows) = &self.inputs[input.index()];
            let words: Vec<Word> = rows.iter().flatten().copied().collect();
            batches.extend(words.chunks(width * crate::grow::BATCH_ROWS).map(|batch| (input, batch.to_vec())));
        }
        let (mode, before) = (
            Mode { threads: self.threads, ..Mode::default() },
            self.gauges.facts() - part.facts.min(self.gauges.facts()),
        );
        self.gauges.add_facts(-(part.facts as i64));
        let dataflow =
            Dataflow::start(Arc::clone(&part.compiled), Arc::clone(&self.store), Arc::clone(&self.gauges), mode, None)?;
        let outcome = dataflow.commit(batches, &vec![true; self.inputs.len()], watchdog, warnings);
        let present = outcome.and_then(|committed| {
            (total.rounds, total.facts) = (total.rounds + committed.rounds, total.facts + committed.facts);
            Ok((0..part.last.len()).map(|output| dataflow.observe(output)).collect::<Result<_, _>>()?)
        });
        drop(dataflow);
        part.facts = self.gauges.facts().saturating_sub(before);
        (part.present, part.is_stale) = (Some(present?), false);
        Ok(())
    }

    /// The output after the last good commit.
    pub fn observe(&self, output: usize) -> Observation {
        match (self.outputs[output], &self.maintained, &self.recomputed) {
            ((true, at), Some(maintained), _) => maintained.observe(at),
            ((false, at), _, Some(part)) => part.last[at].clone(),
            _ => Observation::Bot,
        }
    }
}
