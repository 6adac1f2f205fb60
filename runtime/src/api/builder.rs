//! The settings of an engine.

use super::{Engine, Pending, Program};
use crate::base::Error;
use crate::base::limits::Limits;
use crate::cluster::Cluster;
use std::path::PathBuf;

const MAX_WORKERS: usize = 256;

/// The settings of an engine that has not started. [`Program::engine`] makes one.
///
/// An engine is one of three kinds. By default it is a stream that only grows: rows are inserted, and a `freeze`
/// waits for its inputs to close. [`retractable`](Self::retractable) and [`batch`](Self::batch) choose the others.
#[derive(Clone, Debug)]
#[must_use]
pub struct EngineBuilder {
    pub(super) program: Program,
    pub(super) workers: usize,
    pub(super) retractable: bool,
    pub(super) batch: bool,
    pub(super) watched: bool,
    pub(super) until_final: bool,
    pub(super) profiled: bool,
    pub(super) strict: bool,
    pub(super) limits: Limits,
    pub(super) cluster: Option<Cluster>,
    pub(super) state: Option<PathBuf>,
    pub(super) max_staged_rows: usize,
    pub(super) max_queued_changes: usize,
    pub(super) scramble: Option<u64>,
    pub(super) max_values: Option<usize>,
}

impl EngineBuilder {
    pub(super) fn new(program: Program) -> Self {
        EngineBuilder {
            program,
            workers: std::thread::available_parallelism().map_or(1, |cores| cores.get().min(MAX_WORKERS)),
            retractable: false,
            batch: false,
            watched: false,
            until_final: false,
            profiled: false,
            strict: false,
            limits: Limits::default(),
            cluster: None,
            state: None,
            max_staged_rows: 1 << 24,
            max_queued_changes: 1 << 20,
            scramble: None,
            max_values: None,
        }
    }

    /// The number of worker threads, from 1 to 256. By default, one for each core.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers, ..self }
    }

    /// Allows rows to be removed. After each commit, the outputs are those of a fresh run on the rows then present.
    pub fn retractable(self) -> Self {
        Self { retractable: true, ..self }
    }

    /// Makes an engine for one commit, which closes all inputs. It is the fastest kind, and has no subscriptions.
    pub fn batch(self) -> Self {
        Self { batch: true, ..self }
    }

    /// Makes a batch in which all outputs grow at once, and none waits for a relation to be finished. It is slower,
    /// and is for showing the outputs with [`Engine::observe`] while the commit runs.
    pub fn watched(self) -> Self {
        Self { watched: true, ..self.batch() }
    }

    /// Makes a watched batch whose commit ends as soon as every output is data. A later `top` goes unseen.
    pub fn until_final(self) -> Self {
        Self { until_final: true, ..self.watched() }
    }

    /// Makes a batch that measures the time of each operator, for [`Engine::profile`].
    pub fn profiled(self) -> Self {
        Self { profiled: true, ..self.batch() }
    }

    /// Makes a batch that is one process of several. Each must get the same rows, and keeps its share of them.
    ///
    /// Only process 0 can read the outputs. The commits of the others return when process 0 drops its engine.
    pub fn cluster(self, cluster: Cluster) -> Self {
        Self { cluster: Some(cluster), ..self.batch() }
    }

    /// Keeps the inputs' rows in this folder. A commit is on disk before it returns.
    ///
    /// If the folder has a commit, the engine starts with its rows, and [`Engine::restored`] has its number. A first
    /// commit without changes then computes the outputs under that same number. The program may be another one:
    /// columns are matched by name, and may be renamed in their place, become optional, or be new and optional.
    pub fn state(self, folder: impl Into<PathBuf>) -> Self {
        Self { state: Some(folder.into()), ..self }
    }

    /// Refuses what would otherwise be taken with a warning: a row with an unknown key is an [`Error::Row`], and an
    /// [`Answer`](crate::Answer) or a [`Derivation`](crate::Derivation) with warnings is an [`Error::Strict`].
    pub fn strict(self) -> Self {
        Self { strict: true, ..self }
    }

    /// Limits time, facts and memory.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// How many rows may wait for a commit before [`Engine::insert`] and [`Engine::remove`] fail with
    /// [`Error::Full`]. By default, 2^24. Files do not count.
    pub fn max_staged_rows(self, max_staged_rows: usize) -> Self {
        Self { max_staged_rows, ..self }
    }

    /// How many changes may wait for a subscriber before it is cut off with [`Change::Lagged`](crate::Change).
    /// By default, 2^20. One commit's changes always fit in an empty queue.
    pub fn max_queued_changes(self, max_queued_changes: usize) -> Self {
        Self { max_queued_changes, ..self }
    }

    /// For tests: delays and reorders the workers' messages, from a seed.
    #[cfg(feature = "testing")]
    pub fn scrambled(self, seed: u64) -> Self {
        Self { scramble: Some(seed), ..self }
    }

    /// For tests: makes the store of values count as full after so many.
    #[cfg(feature = "testing")]
    pub fn max_values(self, max_values: usize) -> Self {
        Self { max_values: Some(max_values), ..self }
    }

    /// Starts the engine. Its outputs have no values before the first commit.
    ///
    /// # Errors
    /// [`Error::Usage`] for settings that contradict each other, or [`Error::Folder`].
    pub fn start(self) -> Result<Engine, Error> {
        let complaint = match &self.cluster {
            _ if !(1..=MAX_WORKERS).contains(&self.workers) => {
                format!("the number of workers must be from 1 to {MAX_WORKERS}")
            }
            _ if self.retractable && self.batch => "a batch cannot be retractable".to_owned(),
            _ if self.state.is_some() && self.batch => "a batch has no state folder".to_owned(),
            Some(Cluster { hosts, index, .. }) if *index >= hosts.len() => {
                format!("there is no process {index}: processes count from 0, and there are {} hosts", hosts.len())
            }
            Some(cluster) if cluster.patience.is_zero() => "a cluster's patience cannot be zero".to_owned(),
            _ => return Engine::start(self),
        };
        Err(Error::Usage(complaint))
    }

    /// Like [`start`](Self::start), without blocking while a state folder is read.
    pub fn start_async(self) -> Pending<Engine> {
        super::pending::on_its_own(|| self.start())
    }
}
