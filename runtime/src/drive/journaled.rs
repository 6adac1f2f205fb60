//! The run that `why` searches: a batch that notes when each row comes.

use super::batch::Batch;
use super::{Setting, statistics};
use crate::base::limits::Watchdog;
use crate::flow::Edit;
use crate::flow::outcome::{Observation, Stop};
use crate::grow::{Journals, Mode};
use lamvee_compiler::Compiled;
use lamvee_compiler::ir::OutputForm;
use lamvee_compiler::source::Span;
use lamvee_compiler::why::{Inquiry, Topic};
use std::sync::Arc;

pub struct Journaled {
    pub inquiry: Inquiry,
    /// Its tables give the layout of the journals.
    pub compiled: Arc<Compiled>,
    pub journals: Vec<Journals>,
    /// The value of each output that is a cell.
    pub cells: Vec<Observation>,
    /// The place and the message, if the run has ended in `top`.
    pub top: Option<(Span, String)>,
}

impl Journaled {
    /// `None` if the program cannot be planned for this topic.
    pub fn run(
        setting: &Setting,
        topic: Topic,
        edits: &[Edit],
        watchdog: &mut Watchdog<'_>,
    ) -> Result<Option<Journaled>, Stop> {
        let Setting { unit, store, gauges, threads, scramble } = setting;
        let Some((inquiry, mut compiled)) = unit.inquiry(topic, &statistics::sizes(unit.inputs(), edits, 1)) else {
            return Ok(None);
        };
        compiled.plan.least_grain = statistics::grain(unit.inputs(), edits, *threads);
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
        let compiled = Arc::clone(dataflow.compiled());
        let count = compiled
            .ir
            .outputs
            .iter()
            .filter(|output| matches!(output.form, OutputForm::Cell(_)) && top.is_none())
            .count();
        let cells = (0..count).map(|output| dataflow.observe(output)).collect::<Result<_, _>>()?;
        Ok(Some(Journaled { inquiry, compiled, journals: dataflow.journals()?, cells, top }))
    }
}
