//! The run that `why` searches: a batch that notes when each row comes.

use super::batch::Batch;
use super::{Setting, renumber, statistics};
use crate::base::limits::Watchdog;
use crate::flow::Edit;
use crate::flow::outcome::{Observation, Stop};
use crate::grow::{Journals, Mode};
use crate::words::{Store, Word, position};
use lamvee_compiler::Compiled;
use lamvee_compiler::Optimization;
use lamvee_compiler::ir::OutputForm;
use lamvee_compiler::repr::Layout;
use lamvee_compiler::source::Span;
use lamvee_compiler::why::{Inquiry, Topic};
use std::borrow::Cow;
use std::sync::Arc;

pub struct Journaled<'a> {
    pub inquiry: Inquiry,
    /// Its tables give the layout of the journals.
    pub compiled: Arc<Compiled>,
    /// The store that the journals' words are of, and the inputs as narrow rows of those words.
    pub store: Arc<Store>,
    pub edits: Cow<'a, [Edit]>,
    pub journals: Vec<Journals>,
    /// The value of each output that is a cell.
    pub cells: Vec<Observation>,
    /// The place and the message, if the run has ended in `top`.
    pub top: Option<(Span, String)>,
}

impl<'a> Journaled<'a> {
    /// `None` if the program cannot be planned for this topic.
    pub fn run(
        setting: &Setting,
        topic: Topic,
        edits: &'a [Edit],
        watchdog: &mut Watchdog<'_>,
    ) -> Result<Option<Self>, Stop> {
        let Setting { unit, gauges, threads, scramble, .. } = setting;
        let known = statistics::of_edits(unit.inputs(), edits, 1, &setting.store);
        let Some((inquiry, mut compiled)) = unit.inquiry(topic, &known) else { return Ok(None) };
        let mut edits = Cow::Borrowed(edits);
        if !edits.iter().all(|edit| edit.rows.layout.is_narrow()) {
            for Edit { rows, .. } in edits.to_mut() {
                rows.convert(&Layout::narrow(rows.layout.arity()), &setting.store);
            }
        }
        let (store, edits) = if unit.options().has(Optimization::Renumber) && renumber::has_ids(&compiled) {
            let (store, mut edits) = copied(setting, &edits);
            renumber::renumber(&compiled, unit.inputs(), &mut edits, &store, *threads);
            (Arc::new(store), Cow::Owned(edits))
        } else {
            (Arc::clone(&setting.store), edits)
        };
        let setting = &Setting { store: Arc::clone(&store), ..setting.clone() };
        compiled.plan.least_grain = statistics::grain(unit.inputs(), &edits, *threads);
        store.link(unit.constants());
        gauges.add_facts(-(gauges.facts() as i64));

        let mode = Mode { threads: *threads, scramble: *scramble, ..Mode::default() };
        // Rules that read what is merely collected must keep to their strata.
        let batch = Batch { setting, mode, is_fair: topic != Topic::Observations, announce: &|_| {} };
        let (dataflow, outcome) = batch.run(Arc::new(compiled), edits.to_vec(), watchdog, &mut Vec::new())?;
        let top = match outcome {
            Ok(_) => None,
            Err(Stop::Top(span, message)) => Some((span, message)),
            Err(stop) => return Err(stop),
        };
        let compiled = dataflow.compiled();
        let count = compiled
            .ir
            .outputs
            .iter()
            .filter(|output| matches!(output.form, OutputForm::Cell(_)) && top.is_none())
            .count();
        let cells = (0..count).map(|output| dataflow.observe(output)).collect::<Result<_, _>>()?;
        Ok(Some(Journaled { inquiry, compiled, store, edits, journals: dataflow.journals()?, cells, top }))
    }
}

/// The rows in a store of their own, since the engine's words must stay as they are.
fn copied(Setting { unit, store: from, .. }: &Setting, edits: &[Edit]) -> (Store, Vec<Edit>) {
    let (store, mut edits) =
        (Store::new(unit.constants(), unit.order(), None).with_host(from.host.clone()), edits.to_vec());
    let mut known: Vec<Option<Word>> = Vec::new();
    for word in edits.iter_mut().flat_map(|edit| &mut edit.rows.words) {
        let Some(at) = position(*word) else { continue };
        known.resize(known.len().max(at + 1), None);
        *word = *known[at].get_or_insert_with(|| store.import(from, *word));
    }
    (store, edits)
}
