//! Runs a batch in [phases](Phases). Between them the rows that are still needed wait here, with no index.

use super::Setting;
use super::statistics::{Part, of_parts};
use crate::base::limits::{Watchdog, resident_bytes};
use crate::flow::Edit;
use crate::flow::outcome::{Committed, Stop};
use crate::grow::{Dataflow, Mode, NodeCost};
use crate::words::Chunk;
use hashbrown::HashMap;
use lamvee_compiler::ir::{Estimate, RelationId};
use lamvee_compiler::repr::{Layout, Repr};
use lamvee_compiler::source::Span;
use lamvee_compiler::{Compiled, Phases, Statistics};
use std::sync::Arc;
use tracing::field::Empty;

/// What a profile needs of a phase that has ended.
pub struct Record {
    pub compiled: Arc<Compiled>,
    pub costs: Vec<NodeCost>,
    pub sizes: Vec<Option<Estimate>>,
}

/// A finished relation. One without columns has no chunks, and tells by its statistics whether it holds.
#[derive(Default)]
struct Held {
    chunks: Vec<Chunk>,
    known: Statistics,
    /// Whether its rows have been counted as facts.
    is_counted: bool,
}

pub struct Phased<'a> {
    pub setting: &'a Setting,
    pub mode: Mode,
    /// Is told of the dataflow that has the outputs, and of each earlier phase if the run is profiled.
    pub announce: &'a dyn Fn(Option<&Arc<Dataflow>>),
    pub note: &'a dyn Fn(Record),
}

impl Phased<'_> {
    pub fn run(
        &self,
        phases: &Phases,
        (edits, known): (Vec<Edit>, Vec<Statistics>),
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
    ) -> Result<Committed, Stop> {
        let Setting { unit, store, gauges, .. } = self.setting;
        let numbered = phases.phases.iter().enumerate();
        let last_use: HashMap<RelationId, usize> =
            numbered.clone().flat_map(|(number, phase)| phase.given.iter().map(move |&id| (id, number))).collect();
        let mut inputs = Vec::from_iter(known.into_iter().map(|known| Held { known, ..Held::default() }));
        for Edit { input, mut rows, .. } in edits {
            // Each phase would intern its wide ints anew.
            if rows.layout.reprs().all(|repr| repr != Repr::Float) {
                rows.convert(&Layout::narrow(rows.layout.arity()), store);
            }
            inputs[input.index()].chunks.push(rows);
        }
        let used = phases.inputs().filter(|(_, id)| last_use.contains_key(id));
        let mut held: HashMap<RelationId, Held> =
            used.map(|(input, id)| (id, std::mem::take(&mut inputs[input.index()]))).collect();
        drop(inputs);

        let mut total = Committed::default();
        for (number, phase) in numbered {
            let span = tracing::debug_span!("phase", number, facts = Empty, memory = Empty).entered();
            let is_last = number + 1 == phases.phases.len();
            let compiled = phases.plan(unit, number, &Vec::from_iter(phase.given.iter().map(|id| &held[id].known)));
            let (mut edits, mut counted) = (Vec::new(), 0);
            for &(input, _) in &compiled.plan.inputs {
                let id = phase.given[input.index()];
                let own = held.get_mut(&id).expect("an earlier phase has kept it");
                let chunks = if last_use[&id] == number { std::mem::take(&mut own.chunks) } else { own.chunks.clone() };
                if std::mem::replace(&mut own.is_counted, true) {
                    counted += chunks.iter().map(|rows| rows.len() as u64).sum::<u64>();
                }
                edits.extend(chunks.into_iter().map(|rows| Edit { input, adds: true, rows }));
            }
            phase.given.iter().filter(|&id| last_use[id] == number).for_each(|id| _ = held.remove(id));
            gauges.add_facts(-(counted as i64));

            let mode = Mode { forgets_sizes: !is_last && !self.mode.profiling, ..self.mode };
            let (program, words) = ((Arc::clone(unit), Arc::new(compiled)), (Arc::clone(store), Box::default()));
            let dataflow = Arc::new(Dataflow::start(program, words, Arc::clone(gauges), mode, None)?);
            (self.announce)(is_last.then_some(&dataflow));
            let outcome = dataflow.commit(edits, &vec![true; phase.given.len()], watchdog, warnings, &mut || false);
            if self.mode.profiling && !is_last {
                let (compiled, costs) = dataflow.costs()?;
                (self.note)(Record { compiled, costs, sizes: dataflow.measure()? });
            }
            let Committed { rounds, facts, .. } = outcome?;
            span.record("facts", facts).record("memory", span.id().map(|_| resident_bytes()));
            (total.rounds, total.facts) = (total.rounds + rounds, (total.facts + facts).saturating_sub(counted));
            if !is_last {
                for (&id, chunks) in phase.kept.iter().zip(dataflow.hand_over()?) {
                    held.insert(id, self.held(chunks, phases.arity(id)));
                }
            }
        }
        Ok(total)
    }

    fn held(&self, chunks: Vec<Chunk>, columns: usize) -> Held {
        let stays_empty = chunks.is_empty();
        if columns == 0 {
            return Held { known: Statistics { stays_empty, ..Statistics::default() }, ..Held::default() };
        }
        let parts: Vec<Part<'_>> = chunks.iter().map(|rows| (&rows.layout, &rows.words[..])).collect();
        let known = Statistics { stays_empty, ..of_parts(&parts, columns, 1, &self.setting.store) };
        Held { chunks, known, is_counted: true }
    }
}
