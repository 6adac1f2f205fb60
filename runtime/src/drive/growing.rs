//! An engine whose relations only grow. It is planned at its first commit, for the rows that it then has.

use super::Setting;
use super::batch::Batch;
use super::phased::{Phased, Record};
use super::renumber::renumber;
use super::statistics::{self, TELLING_ROWS};
use crate::base::limits::Watchdog;
use crate::cluster::{self, Cluster, Identity};
use crate::flow::Edit;
use crate::flow::outcome::{Committed, Stop};
use crate::grow::{Dataflow, Mode};
use lamvee_compiler::input::InputId;
use lamvee_compiler::source::Span;
use lamvee_compiler::{Arrival, Compiled, Optimization, Statistics};
use parking_lot::{Mutex, RwLock};
use std::sync::Arc;

pub struct Growing {
    setting: Setting,
    arrival: Arrival,
    mode: Mode,
    cluster: Option<Cluster>,
    /// It can be read while a commit runs.
    dataflow: RwLock<Option<Arc<Dataflow>>>,
    /// If the run is profiled, its phases before the one that has the outputs.
    pub earlier_phases: Mutex<Vec<Record>>,
}

impl Growing {
    pub fn new(
        setting: Setting,
        arrival: Arrival,
        profiling: bool,
        until_final: bool,
        cluster: Option<Cluster>,
    ) -> Growing {
        let cluster = cluster.filter(|cluster| cluster.hosts.len() > 1);
        // Between processes, a word's definition must come before its uses.
        let scramble = setting.scramble.filter(|_| cluster.is_none());
        let changes = arrival == Arrival::Stream;
        let mode = Mode { threads: setting.threads, scramble, changes, profiling, until_final, forgets_sizes: false };
        Growing { setting, arrival, mode, cluster, dataflow: RwLock::new(None), earlier_phases: Mutex::default() }
    }

    pub fn dataflow(&self) -> Option<Arc<Dataflow>> {
        self.dataflow.read().clone()
    }

    /// The plan that a first commit of these rows would begin with.
    pub fn preview(&self, edits: &[Edit]) -> Compiled {
        self.plan(&self.statistics(edits))
    }

    pub fn commit(
        &self,
        mut edits: Vec<Edit>,
        closed: &[bool],
        identity: impl FnOnce() -> Identity,
        warnings: &mut Vec<(Span, String)>,
    ) -> Result<Committed, Stop> {
        let Setting { unit, store, gauges, threads, .. } = &self.setting;
        let watchdog = &mut Watchdog::new(gauges);
        // The inputs that hold a stream's first rows come after the program's own.
        let closed = [closed, &vec![true; closed.len()]].concat();
        if let Some(dataflow) = self.dataflow() {
            return dataflow.commit(edits, &closed, watchdog, warnings, &mut || false);
        }
        let mut known = self.statistics(&edits);
        let mut network = None;
        if let Some(cluster) = &self.cluster {
            store.link(unit.constants());
            network = Some(cluster::connect(cluster, identity(), &mut known, *threads, store, gauges)?);
        }
        let announce = |dataflow: Option<&Arc<Dataflow>>| *self.dataflow.write() = dataflow.cloned();
        let is_own_batch = self.arrival == Arrival::Batch && self.cluster.is_none();
        let mut compiled =
            match (is_own_batch && unit.has_strata()).then(|| unit.phases(&known, self.mode.scramble.is_some())) {
                Some(Ok(phases)) => {
                    store.link(unit.constants());
                    let note = &|record| self.earlier_phases.lock().push(record);
                    let phased = Phased { setting: &self.setting, mode: self.mode, announce: &announce, note };
                    return phased.run(&phases, (edits, known), watchdog, warnings);
                }
                Some(Err(whole)) => *whole,
                None => self.plan(&known),
            };
        if self.cluster.is_none() {
            if self.arrival != Arrival::Stream && unit.options().has(Optimization::Renumber) {
                renumber(&compiled, unit.inputs(), &mut edits, store, *threads);
            }
            compiled.plan.least_grain = statistics::grain(unit.inputs(), &edits, *threads);
        }
        for edit in &mut edits {
            edit.input =
                compiled.twins.iter().find(|(input, _)| *input == edit.input).map_or(edit.input, |&(_, twin)| twin);
        }
        store.link(unit.constants());
        if is_own_batch {
            let batch = Batch { setting: &self.setting, mode: self.mode, is_fair: true, announce: &announce };
            return batch.run(Arc::new(compiled), edits, watchdog, warnings)?.1;
        }
        let dataflow = Arc::new(Dataflow::start(
            (Arc::clone(unit), Arc::new(compiled)),
            (Arc::clone(store), Box::default()),
            Arc::clone(gauges),
            self.mode,
            network,
        )?);
        *self.dataflow.write() = Some(Arc::clone(&dataflow));
        dataflow.commit(edits, &closed, watchdog, warnings, &mut || false)
    }

    fn statistics(&self, edits: &[Edit]) -> Vec<Statistics> {
        let shares = self.cluster.as_ref().map_or(1, |cluster| cluster.hosts.len());
        let mut known = statistics::of_edits(self.setting.unit.inputs(), edits, shares, &self.setting.store);
        let Setting { unit, store, .. } = &self.setting;
        for (input, Statistics { size, stays_empty, few_rows, .. }) in known.iter_mut().enumerate() {
            if self.cluster.is_none() && self.arrival != Arrival::Stream && unit.is_souffle() {
                *few_rows =
                    statistics::few_rows(&statistics::parts(edits, InputId::new(input)), unit.constants(), store);
            }
            size.take_if(|size| self.arrival == Arrival::Stream && size.rows < TELLING_ROWS as f64);
            *stays_empty = self.cluster.is_none() && size.as_ref().is_some_and(|size| size.rows == 0.0);
        }
        known
    }

    fn plan(&self, known: &[Statistics]) -> Compiled {
        // A program with few rows has nothing to stake, and the processes of a cluster cannot begin again.
        let rows: f64 = known.iter().flat_map(|known| &known.size).map(|size| size.rows).sum();
        let may_gamble = self.arrival == Arrival::Batch && self.cluster.is_none() && rows >= TELLING_ROWS as f64;
        self.setting.unit.growing(if may_gamble { Arrival::Gamble } else { self.arrival }, known)
    }
}
