//! Definitions that queries share. Each is maintained as an output is, and is sent to nobody.
//!
//! Each has an engine and limits of its own, since no commit asks for it: one that is `top`, or grows out of proportion, is only
//! dropped. Queries then compute it again, and meet that themselves.

use super::{Retractable, Setting};
use crate::base::limits::{Gauges, Limits};
use crate::flow::Edit;
use crate::flow::outcome::Stop;
use crate::flow::row_set::RowSet;
use hashbrown::HashSet;
use std::sync::Arc;

/// A query that does less work than this, in the units of [`Gauges::work`], would gain little.
pub const WORTH_SHARING: u64 = 20_000;
/// A definition may have so many facts for each row of the inputs and each unit of its first query's work, and so many more.
const FACTS_PER_ROW: u64 = 16;
const SPARE_FACTS: u64 = 1 << 20;
const MAX_SHARED: usize = 32;

/// Definitions go by their positions in [`Question::kept`](lamvee_compiler::interface::Question).
#[derive(Default)]
pub struct Shared {
    pub engines: Vec<(usize, Retractable)>,
    /// Those that cannot be maintained.
    pub refused: HashSet<usize>,
    /// Those that are being loaded, each with the good commits that it has missed.
    pub loading: Vec<(usize, Vec<Edit>)>,
    /// The edits since the last good commit.
    pending: Vec<Edit>,
}

/// The load of one definition, during which commits and queries go on.
pub struct Load {
    position: usize,
    setting: Setting,
    inputs: Vec<Arc<RowSet>>,
    work: u64,
}

pub struct Loaded(usize, Option<Retractable>);

fn commit(engine: &mut Retractable, mut edits: Vec<Edit>) -> Result<(), Stop> {
    engine.take_in(&mut edits)?;
    engine.update(edits, &mut Vec::new()).and_then(|committed| engine.accept(committed)).map(drop)
}

/// Those of the inputs that the engine reads.
fn own_edits(engine: &Retractable, edits: &[Edit]) -> Vec<Edit> {
    edits.iter().filter(|edit| engine.setting().unit.reads(edit.input)).cloned().collect()
}

impl Shared {
    /// `inputs` are those of the last good commit, and `work` is that of the query.
    pub fn begin(&mut self, position: usize, setting: &Setting, inputs: &[Arc<RowSet>], work: u64) -> Option<Load> {
        let known = self.engines.iter().map(|(own, _)| own).chain(self.loading.iter().map(|(own, _)| own));
        if known.clone().count() >= MAX_SHARED || known.chain(&self.refused).any(|&own| own == position) {
            return None;
        }
        self.loading.push((position, Vec::new()));
        Some(Load { position, setting: setting.clone(), inputs: inputs.to_vec(), work })
    }

    pub fn finish(&mut self, Loaded(position, engine): Loaded) {
        let missed =
            Vec::from_iter(self.loading.extract_if(.., |(own, _)| *own == position).flat_map(|(_, edits)| edits));
        let Some(mut engine) = engine else {
            self.refused.insert(position);
            return;
        };
        let edits = own_edits(&engine, &missed);
        if commit(&mut engine, edits).is_ok() {
            self.engines.push((position, engine));
        }
    }

    /// Takes note of a commit's edits, which may yet fail.
    pub fn note(&mut self, edits: &[Edit]) {
        if !self.engines.is_empty() || !self.loading.is_empty() {
            self.pending.extend_from_slice(edits);
        }
    }

    /// After a good commit.
    pub fn follow(&mut self) {
        let edits = std::mem::take(&mut self.pending);
        self.loading.iter_mut().for_each(|(_, missed)| missed.extend_from_slice(&edits));
        self.engines.retain_mut(|(_, engine)| {
            let own = own_edits(engine, &edits);
            own.is_empty() || commit(engine, own).is_ok() && engine.maintaining(0).is_some()
        });
    }

    /// Whether some words are held where the engine cannot mark them.
    pub fn holds_loose_words(&self) -> bool {
        !self.loading.is_empty() || !self.pending.is_empty()
    }
}

impl Load {
    pub fn run(self) -> Loaded {
        let _span = tracing::info_span!("share").entered();
        let Load { position, setting, inputs, work } = self;
        let load = || {
            let unit = Arc::new(setting.unit.only(position)?);
            let rows: usize = inputs.iter().map(|rows| rows.len()).sum();
            let facts = setting.gauges.most_facts().min(FACTS_PER_ROW * (rows as u64 + work) + SPARE_FACTS);
            let gauges = Arc::new(Gauges::with_limits_beside(&setting.gauges, Limits::default().facts(facts)));
            let mut engine = Retractable::new(Setting { unit, gauges, ..setting });
            engine.is_all_maintained().then_some(())?;
            let edits = own_edits(&engine, &super::retractable::as_edits(&inputs));
            drop(inputs);
            commit(&mut engine, edits).ok()?;
            super::queries::kept(&mut engine, 0, &mut false).map(|_| engine)
        };
        Loaded(position, load())
    }
}
