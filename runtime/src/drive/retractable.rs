//! An engine whose inputs can lose rows.
//!
//! Outputs whose rules are plain relations, bounds and stratified `freeze` are maintained, at a cost in proportion to the
//! change. Their plan is made for the rows of the first commit: a *trial* runs them as a batch, which costs a fraction of
//! the load, and measures every relation. Later rows change the order of a walk in place. The plan is made again
//! only by a commit that brings a large part of all the rows, or one that a stored partial join would swamp.
//!
//! Any other output is computed afresh, as a batch, whenever one of its inputs changes. An output joins those once
//! some code has given it a closure or a partial list, where data were expected.

use super::Setting;
use super::batch::Batch;
use super::keyed;
use super::shared::{Load, Shared};
use super::statistics::{self, TELLING_ROWS};
use crate::base::Error;
use crate::base::limits::Watchdog;
use crate::flow::Edit;
use crate::flow::mirror::Mirror;
use crate::flow::outcome::{Committed, Observation, Stop};
use crate::flow::row_set::{RowSet, unshared};
use crate::grow;
use crate::retract;
use crate::words::{Chunk, Marks, Store};
use lamvee_compiler::input::InputId;
use lamvee_compiler::ir::{Code, Numbers};
use lamvee_compiler::repr::{Layout, Repr};
use lamvee_compiler::source::Span;
use lamvee_compiler::{Compiled, Partition, Unit};
use std::sync::Arc;

/// An input that has this many times the rows that it was planned for is planned again, if that takes at most this many times
/// the commit's own rows, or hardly any time.
const OUTGROWN: usize = 4;
const QUICKLY_LOADED: usize = 1 << 14;

pub struct Retractable {
    setting: Setting,
    partition: Partition,
    inputs: Vec<Arc<RowSet>>,
    last_good: LastGood,
    /// The rows of each input when the plans were made.
    planned_rows: Option<Vec<usize>>,
    maintained: Option<retract::Dataflow>,
    recomputed: Recomputed,
    pub shared: Shared,
}

/// The inputs as they were after the last good commit, which is what a query sees.
enum LastGood {
    None,
    /// They are the present ones, but for these edits of the commit that is under way.
    Before(Vec<Edit>),
    /// A commit has failed since.
    Apart(Vec<Arc<RowSet>>),
}

#[derive(Default)]
struct Recomputed {
    compiled: Option<Arc<Compiled>>,
    /// The outputs after the last good commit, and, if they differ from that, for the present rows.
    mirrors: Vec<Mirror>,
    present: Option<Vec<Observation>>,
    is_stale: bool,
}

impl Retractable {
    pub fn new(setting: Setting) -> Retractable {
        setting.store.link(setting.unit.constants());
        let partition = setting.unit.partition(true);
        let inputs = setting.unit.inputs().iter().map(|input| Arc::new(RowSet::narrow(input.columns.len()))).collect();
        let mirrors = vec![Mirror::UNSEEN; partition.reasons().iter().flatten().count()];
        let recomputed = Recomputed { mirrors, ..Recomputed::default() };
        Retractable {
            setting,
            partition,
            inputs,
            last_good: LastGood::None,
            planned_rows: None,
            maintained: None,
            recomputed,
            shared: Shared::default(),
        }
    }

    /// Begins a commit: applies the edits to the inputs, and leaves in them the whole rows that have come or gone.
    pub fn take_in(&mut self, edits: &mut Vec<Edit>) -> Result<(), Stop> {
        let gauges = Arc::clone(&self.setting.gauges);
        self.keep_effective(edits, &mut Watchdog::new(&gauges)).inspect_err(|_| self.reject())
    }

    /// The first half of a commit, with the edits that have been taken in. Those stand even if it fails, and the outputs stay as they were.
    pub fn update(&mut self, edits: Vec<Edit>, warnings: &mut Vec<(Span, String)>) -> Result<Committed, Stop> {
        self.shared.note(&edits);
        let outcome = self.apply(edits, warnings);
        if outcome.is_err() {
            self.reject();
        }
        outcome
    }

    /// Takes the place of [`accept`](Self::accept) for a commit that has failed after all.
    pub fn reject(&mut self) {
        let LastGood::Before(edits) = &self.last_good else { return };
        let mut inputs = self.inputs.clone();
        for Edit { input, adds, rows: changed } in edits.iter().rev() {
            let rows = Arc::make_mut(&mut inputs[input.index()]);
            for row in changed.clone().into_words(rows.layout(), &self.setting.store).chunks_exact(rows.width()) {
                if *adds {
                    rows.remove(row)
                } else {
                    rows.insert(row)
                };
            }
        }
        self.last_good = LastGood::Apart(inputs);
    }

    fn apply(&mut self, mut edits: Vec<Edit>, warnings: &mut Vec<(Span, String)>) -> Result<Committed, Stop> {
        let gauges = Arc::clone(&self.setting.gauges);
        let watchdog = &mut Watchdog::new(&gauges);
        if let Some(compiled) = &self.recomputed.compiled {
            let is_read = |edit: &Edit| compiled.plan.inputs.iter().any(|(input, _)| *input == edit.input);
            self.recomputed.is_stale |= edits.iter().any(is_read);
        }
        if self.needs_plan(edits.iter().map(|edit| edit.rows.len()).sum()) {
            drop(edits);
            self.plan(self.partition.clone(), watchdog)?;
            edits = self.all_rows();
        }
        let mut committed = match self.maintain(edits, watchdog, warnings) {
            Err(Stop::Top(_, why)) if why == Code::WRONG_GUESS => {
                self.plan(self.setting.unit.partition(false), watchdog)?;
                self.maintain(self.all_rows(), watchdog, warnings)?
            }
            Ok(_) if self.maintained.as_ref().is_some_and(retract::Dataflow::has_given_up) => {
                tracing::debug!("loading again");
                self.setting.gauges.add_facts(-(self.setting.gauges.facts() as i64));
                self.plan(self.partition.clone(), watchdog)?;
                self.maintain(self.all_rows(), watchdog, warnings)?
            }
            outcome => outcome?,
        };
        self.recompute(watchdog, warnings, &mut committed)?;
        Ok(committed)
    }

    fn maintain(
        &mut self,
        edits: Vec<Edit>,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
    ) -> Result<Committed, Stop> {
        let mut committed = Committed::default();
        if let Some(maintained) = &mut self.maintained {
            maintained.update(edits, watchdog, warnings, &mut committed)?;
        }
        Ok(committed)
    }

    /// The second half, which makes the outputs what the first has found, and tells how they have changed.
    pub fn accept(&mut self, mut committed: Committed) -> Result<Committed, Stop> {
        self.last_good = LastGood::Before(Vec::new());
        self.shared.follow();

        let maintained = self.maintained.as_mut().map(retract::Dataflow::accept).transpose()?;
        let mut maintained = maintained.into_iter().flatten();
        let present = self.recomputed.present.take().into_iter().flatten();
        let mut recomputed = self
            .recomputed
            .mirrors
            .iter_mut()
            .zip(present)
            .map(|(mirror, present)| mirror.replace(present, &self.setting.store));
        for reason in self.partition.reasons() {
            committed
                .differences
                .push(if reason.is_some() { recomputed.next() } else { maintained.next() }.unwrap_or_default());
        }
        Ok(committed)
    }

    /// The output after the last good commit.
    pub fn observe(&self, output: usize) -> Observation {
        let reasons = self.partition.reasons();
        let position = self.position(output);
        match (reasons[output], &self.maintained) {
            (Some(_), _) if let Mirror::Whole(last) = &self.recomputed.mirrors[position] => last.clone(),
            (None, Some(maintained)) => maintained.observe(position),
            _ => Observation::Bot,
        }
    }

    /// Among the maintained outputs, or among the others.
    fn position(&self, output: usize) -> usize {
        let reasons = self.partition.reasons();
        reasons[..output].iter().filter(|other| other.is_some() == reasons[output].is_some()).count()
    }

    pub fn setting(&self) -> &Setting {
        &self.setting
    }

    /// The rows of an input after the last good commit, if there has been one.
    pub fn good_input(&mut self, input: usize) -> Option<&mut Arc<RowSet>> {
        match &mut self.last_good {
            LastGood::None => None,
            LastGood::Before(_) => Some(&mut self.inputs[input]),
            LastGood::Apart(inputs) => Some(&mut inputs[input]),
        }
    }

    pub fn is_all_maintained(&self) -> bool {
        self.partition.reasons().iter().all(Option::is_none)
    }

    /// The outputs, and then the shared definitions.
    pub fn kept_positions(&self) -> Vec<usize> {
        (0..self.partition.reasons().len()).chain(self.shared.engines.iter().map(|&(position, _)| position)).collect()
    }

    /// Begins to share a definition that a query has computed with so much work, if there is one. That waits for a good commit.
    pub fn share(&mut self, query: &Unit, work: u64) -> Option<Load> {
        let LastGood::Before(_) = self.last_good else { return None };
        let candidates = self.setting.unit.shared_by(query, |position| self.shared.refused.contains(&position));
        candidates.into_iter().find_map(|position| self.shared.begin(position, &self.setting, &self.inputs, work))
    }

    /// The dataflow that maintains an output or a shared definition, and its position there.
    pub fn maintaining(&mut self, output: usize) -> Option<(&mut retract::Dataflow, usize)> {
        if output >= self.partition.reasons().len() {
            return self.shared.engines.iter_mut().find(|(own, _)| *own == output)?.1.maintaining(0);
        }
        let position = self.position(output);
        Some((self.maintained.as_mut().filter(|_| self.partition.reasons()[output].is_none())?, position))
    }

    /// Between commits: frees the values that nothing holds, if they may be many. Gives the store that follows.
    pub fn clear_store(&mut self) -> Result<Option<Arc<Store>>, Error> {
        let rows: usize = self.inputs.iter().map(|rows| rows.len()).sum();
        let facts =
            self.shared.engines.iter().map(|(_, own)| own).chain([&*self]).map(|own| own.setting.gauges.facts());
        if self.shared.holds_loose_words() || !self.setting.store.is_worth_clearing(facts.sum::<u64>().max(rows as u64))
        {
            return Ok(None);
        }
        let _span = tracing::debug_span!("clear").entered();
        let store = Arc::new(self.setting.store.retaining(self.marks()?));
        self.adopt(&store);
        Ok(Some(store))
    }

    fn marks(&self) -> Result<Marks, Error> {
        let mut marks = self.maintained.as_ref().map(retract::Dataflow::marks).transpose()?.unwrap_or_default();
        let earlier = if let LastGood::Apart(inputs) = &self.last_good { &inputs[..] } else { &[] };
        self.inputs.iter().chain(earlier).for_each(|rows| rows.mark(&mut marks));
        self.recomputed.mirrors.iter().for_each(|mirror| mirror.mark(&mut marks));
        self.recomputed.present.iter().flatten().for_each(|present| marks.add_all(present.words()));
        for (_, engine) in &self.shared.engines {
            marks.merge(&engine.marks()?);
        }
        Ok(marks)
    }

    fn adopt(&mut self, store: &Arc<Store>) {
        self.setting.store = Arc::clone(store);
        self.maintained.iter_mut().for_each(|maintained| maintained.adopt(store));
        self.shared.engines.iter_mut().for_each(|(_, engine)| engine.adopt(store));
    }

    /// Shows the plan that runs, or before the first commit the one that these edits would give.
    pub fn with_plan<T>(&self, edits: &[Edit], show: impl FnOnce(Option<&Compiled>) -> T) -> Result<T, Stop> {
        if self.planned_rows.is_some() {
            return Ok(show(self.maintained.as_ref().map(retract::Dataflow::compiled)));
        }
        let (mut fresh, watchdog) = (Retractable::new(self.setting.clone()), &mut Watchdog::new(&self.setting.gauges));
        fresh.keep_effective(&mut edits.to_vec(), watchdog)?;
        fresh.plan(self.partition.clone(), watchdog)?;
        fresh.with_plan(&[], show)
    }

    /// Applies the edits to the inputs, and leaves in them only the rows that have changed something.
    fn keep_effective(&mut self, edits: &mut Vec<Edit>, watchdog: &mut Watchdog<'_>) -> Result<(), Stop> {
        let (store, mut coming) = (&self.setting.store, vec![0; self.inputs.len()]);
        for edit in edits.iter().filter(|edit| edit.adds) {
            coming[edit.input.index()] += edit.rows.len();
        }
        for (id, (rows, coming)) in self.inputs.iter_mut().zip(coming).enumerate() {
            if coming > OUTGROWN * rows.len() {
                let parts = statistics::parts(edits, InputId::new(id));
                widen(rows, &statistics::of_parts(&parts, rows.layout().arity(), 1, store).numbers, store);
                unshared(rows).reserve(coming);
            }
        }
        for mut edit in std::mem::take(edits) {
            let rows = unshared(&mut self.inputs[edit.input.index()]);
            let key = &self.setting.unit.inputs()[edit.input.index()].key;
            let replaced = keyed::replaced(rows, key, &mut edit, store);
            for mut edit in replaced.into_iter().chain([edit]).filter(|edit| !edit.rows.is_empty()) {
                edit.rows.convert(rows.layout(), store);
                keep_changes(rows, edit.adds, &mut edit.rows);
                if let LastGood::Before(since) = &mut self.last_good {
                    since.push(edit.clone());
                }
                edits.push(edit);
            }
            watchdog.check().map_or(Ok(()), |limit| Err(Stop::Limit(limit, None)))?;
        }
        edits.retain(|edit| !edit.rows.is_empty());
        Ok(())
    }

    /// The commit at hand changes so many rows.
    fn needs_plan(&self, changed: usize) -> bool {
        let Some(planned) = &self.planned_rows else { return true };
        let all: usize = self.inputs.iter().map(|rows| rows.len()).sum();
        let is_cheap = all <= QUICKLY_LOADED.max(OUTGROWN * changed);
        let has_outgrown = |(rows, planned): (&Arc<RowSet>, &usize)| rows.len() >= TELLING_ROWS.max(OUTGROWN * planned);
        is_cheap && self.inputs.iter().zip(planned).any(has_outgrown)
            || self.maintained.as_ref().is_some_and(|dataflow| dataflow.is_worn() || dataflow.has_given_up())
    }

    /// Makes the plans, and starts new workers that have no rows.
    fn plan(&mut self, partition: Partition, watchdog: &mut Watchdog<'_>) -> Result<(), Stop> {
        let Setting { unit, store, gauges, threads, scramble } = &self.setting;
        let is_telling = self.inputs.iter().map(|rows| rows.len()).sum::<usize>() >= TELLING_ROWS;
        let mut known = Vec::from_iter(self.inputs.iter().map(|rows| statistics::of_set(rows, store)));
        for (rows, known) in self.inputs.iter_mut().zip(&mut known) {
            widen(rows, &known.numbers, store);
            known.size.take_if(|_| !is_telling);
        }
        self.planned_rows = Some(self.inputs.iter().map(|rows| rows.len()).collect());
        let compiled = match unit.trial(&partition, &known) {
            Some(trial) if is_telling => {
                Some(self.as_batch(Arc::new(trial), false, watchdog, &mut Vec::new(), |batch, outcome| {
                    match outcome {
                        // A `top` can be mended, and the load will find it again.
                        Ok(_) | Err(Stop::Top(..)) => Ok(batch.compiled().maintained(unit, &batch.measure()?)),
                        Err(stop) => Err(stop),
                    }
                })?)
            }
            trial => trial.map(|trial| trial.maintained(unit, &[])),
        };
        let outputs = |are_recomputed: bool| {
            let chosen = partition.reasons().iter().enumerate().filter(|(_, why)| why.is_some() == are_recomputed);
            Vec::from_iter(chosen.map(|(output, _)| self.observe(output)))
        };
        let (told, mirrors) = (outputs(false), outputs(true).into_iter().map(Mirror::Whole).collect());
        let recomputed = unit.recomputed(&partition, &known).map(Arc::new);
        self.recomputed = Recomputed { compiled: recomputed, mirrors, present: None, is_stale: true };
        self.partition = partition;
        if self.maintained.take().is_some() {
            gauges.add_facts(-(gauges.facts() as i64));
        }
        let (store, gauges) = (Arc::clone(store), Arc::clone(gauges));
        let start =
            |compiled| retract::Dataflow::start((Arc::clone(unit), compiled), told, store, gauges, *threads, *scramble);
        self.maintained = compiled.map(start).transpose()?;
        Ok(())
    }

    pub fn all_rows(&self) -> Vec<Edit> {
        as_edits(&self.inputs)
    }

    /// The rows after the last good commit.
    pub fn good_rows(&self) -> Vec<Edit> {
        as_edits(if let LastGood::Apart(inputs) = &self.last_good { inputs } else { &self.inputs })
    }

    /// Runs a plan over all the rows, and lets `read` have the result. Its facts count only while it runs.
    fn as_batch<T>(
        &self,
        compiled: Arc<Compiled>,
        is_fair: bool,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
        read: impl FnOnce(&grow::Dataflow, Result<Committed, Stop>) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let Setting { gauges, threads, scramble, .. } = &self.setting;
        let (mode, facts) =
            (grow::Mode { threads: *threads, scramble: *scramble, ..grow::Mode::default() }, gauges.facts());
        let batch = Batch { setting: &self.setting, mode, is_fair, announce: &|_| {} };
        let result = batch
            .run(compiled, self.all_rows(), watchdog, warnings)
            .and_then(|(dataflow, outcome)| read(&dataflow, outcome));
        gauges.add_facts(facts as i64 - gauges.facts() as i64);
        result
    }

    fn recompute(
        &mut self,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
        total: &mut Committed,
    ) -> Result<(), Stop> {
        let Some(compiled) = self.recomputed.compiled.as_ref().filter(|_| self.recomputed.is_stale) else {
            return Ok(());
        };
        let present = self.as_batch(Arc::clone(compiled), true, watchdog, warnings, |batch, committed| {
            let committed = committed?;
            total.rounds += committed.rounds;
            total.facts += committed.facts;
            Ok((0..compiled.ir.outputs.len()).map(|output| batch.observe(output)).collect::<Result<_, _>>()?)
        })?;
        self.recomputed.present = Some(present);
        self.recomputed.is_stale = false;
        Ok(())
    }
}

/// Adds or removes rows in the set's own layout, and leaves in the chunk only those that have changed it.
fn keep_changes(rows: &mut RowSet, adds: bool, Chunk { words, .. }: &mut Chunk) {
    let (width, mut kept) = (rows.width(), 0);
    for at in (0..words.len()).step_by(width) {
        let row = &words[at..at + width];
        let has_changed = if adds { rows.insert(row) } else { rows.remove(row) };
        if has_changed {
            words.copy_within(at..at + width, kept);
            kept += width;
        }
    }
    words.truncate(kept);
}

/// Widens the columns whose numbers would otherwise be interned.
fn widen(rows: &mut Arc<RowSet>, numbers: &[Numbers], store: &Store) {
    let wider = |(repr, numbers): (Repr, &Numbers)| if repr == Repr::Word { numbers.repr() } else { repr };
    let layout: Layout = rows.layout().reprs().zip(numbers).map(wider).collect();
    if layout != *rows.layout() {
        *rows = Arc::new(rows.converted(layout, store));
    }
}

pub fn as_edits(inputs: &[Arc<RowSet>]) -> Vec<Edit> {
    let mut edits = Vec::new();
    for (id, rows) in inputs.iter().enumerate() {
        edits.extend(rows.chunks().map(|rows| Edit { input: InputId::new(id), adds: true, rows }));
    }
    edits
}
