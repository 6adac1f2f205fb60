//! The workers that keep a differential dataflow up to date, and the host's copy of its outputs.

use super::Row;
use super::partition::Stratified;
use super::render::{Sink, render};
use crate::Error;
use crate::grow::Committed;
use crate::limits::{Gauges, POLL, Watchdog};
use crate::outcome::{Difference, Observation, Reported, Stop, judge, rows_are_elements, set_differences, store_limit};
use crate::threads::{Workers, local_network};
use crate::words::{Rows, Store, Word};
use differential_dataflow::consolidation::consolidate;
use differential_dataflow::input::Input;
use hashbrown::HashMap;
use lamvee_compiler::ir::{OutputForm, RelationId, ReportId, Role};
use lamvee_compiler::source::Span;
use lamvee_compiler::term::InputId;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use timely::dataflow::ProbeHandle;
use timely::worker::Worker;

/// A small commit is many short rounds, and waking a parked worker takes longer than one. So for this long none parks.
const EAGER: Duration = Duration::from_millis(5);

pub type Update = (InputId, Row, isize);
type Changes = Vec<((Sink, Row), isize)>;

pub struct Shared {
    pub program: Stratified,
    pub store: Arc<Store>,
    pub gauges: Arc<Gauges>,
    pub halted: AtomicBool,
    /// A value that was too large to make.
    pub refusal: OnceLock<Reported>,
    /// Whether anyone wants the counts of facts and rounds, which cost an operator for each relation.
    pub counting: bool,
    pub changed: AtomicU64,
    pub rounds: AtomicU64,
}

pub struct Maintained {
    workers: Workers<Vec<Update>>,
    shared: Arc<Shared>,
    changes: Receiver<Changes>,
    /// The relations of the outputs after the last good commit.
    accepted: HashMap<RelationId, hashbrown::HashSet<Row>>,
    /// Their changes since.
    pending: Changes,
    /// The rows that each report has now.
    reports: HashMap<ReportId, HashMap<Row, isize>>,
    /// For each output whose rows are not simply its elements, its last value.
    last: Vec<Observation>,
}

fn work(worker: &mut Worker, shared: &Arc<Shared>, commits: Receiver<Vec<Update>>, results: Sender<Changes>) {
    let (ir, is_first) = (&shared.program.ir, worker.index() == 0);
    let (probe, changes) = (ProbeHandle::new(), Rc::new(RefCell::new(Changes::new())));
    let mut sessions = HashMap::new();
    worker.dataflow::<u64, _, _>(|scope| {
        let mut given = HashMap::new();
        for (id, used) in ir.relation_ids().zip(lamvee_compiler::plan::in_use(ir)) {
            let relation = &ir.relations[id];
            if used && (matches!(relation.role, Role::Input(_)) || !relation.facts.is_empty()) {
                let facts = relation
                    .facts
                    .iter()
                    .filter(|_| is_first)
                    .map(|row| row.iter().map(|&id| shared.store.constant(id)).collect());
                let (session, rows) = scope.new_collection_from(facts.collect::<hashbrown::HashSet<Row>>());
                given.insert(id, rows);
                if let Role::Input(input) = relation.role {
                    sessions.insert(input, session);
                }
            }
        }
        let seed =
            scope.new_collection_from(is_first.then(Row::new).into_iter().collect::<hashbrown::HashSet<Row>>()).1;
        for (sink, rows) in render(shared, seed, given) {
            let changes = Rc::clone(&changes);
            let record =
                move |(row, _, change): &(Row, u64, isize)| changes.borrow_mut().push(((sink, row.clone()), *change));
            rows.inspect(record).probe_with(&probe);
        }
    });
    for (time, updates) in (1..).zip(commits) {
        updates.into_iter().for_each(|(input, row, change)| {
            sessions.get_mut(&input).into_iter().for_each(|s| s.update(row.clone(), change))
        });
        for session in sessions.values_mut() {
            session.advance_to(time);
            session.flush();
        }
        // The first step also sends on this worker's progress, which the others may be waiting for.
        worker.step();
        let start = Instant::now();
        while probe.less_than(&time) && !shared.halted.load(Relaxed) {
            if start.elapsed() < EAGER {
                worker.step();
                std::thread::yield_now();
            } else {
                worker.step_or_park(Some(POLL));
            }
        }
        let mut changes = changes.take();
        consolidate(&mut changes);
        if results.send(changes).is_err() {
            break;
        }
    }
    worker.installed_dataflows().into_iter().for_each(|dataflow| worker.drop_dataflow(dataflow));
}

impl Maintained {
    pub fn start(
        program: Stratified,
        store: Arc<Store>,
        gauges: Arc<Gauges>,
        threads: usize,
    ) -> Result<Maintained, Error> {
        let last = vec![Observation::Bot; program.ir.outputs.len()];
        let counting = gauges.limits_facts() || tracing::enabled!(tracing::Level::INFO);
        let (halted, refusal, changed, rounds) = Default::default();
        let shared = Arc::new(Shared { program, store, gauges, halted, refusal, counting, changed, rounds });
        let ((results, changes), for_workers) = (channel(), Arc::clone(&shared));
        let workers = Workers::start(local_network(threads)?, move |worker, commits| {
            work(worker, &for_workers, commits, results.clone())
        })?;
        Ok(Maintained {
            workers,
            shared,
            changes,
            accepted: HashMap::new(),
            pending: vec![],
            reports: HashMap::new(),
            last,
        })
    }

    /// Brings the dataflow up to date. The outputs' changes wait for [`Self::accept`].
    pub fn update(
        &mut self,
        updates: Vec<Update>,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
        total: &mut Committed,
    ) -> Result<(), Stop> {
        let (share, mut updates) = (updates.len().div_ceil(self.workers.len()), updates.into_iter());
        (0..self.workers.len()).for_each(|worker| self.workers.send(worker, updates.by_ref().take(share).collect()));
        let mut waiting = self.workers.len();
        while waiting > 0 {
            if let Ok(changes) = self.changes.recv_timeout(POLL) {
                waiting -= 1;
                self.record(changes);
            }
            let refusal =
                judge(&self.shared.program.ir, &mut self.shared.refusal.get().cloned().into_iter().collect(), warnings);
            let refusal = refusal.or_else(|| store_limit(&self.shared.store).map(|limit| Stop::Limit(limit, None)));
            let stop = self
                .workers
                .check()
                .err()
                .map(Stop::Failed)
                .or(refusal)
                .or(watchdog.check().map(|limit| Stop::Limit(limit, None)));
            if let Some(stop) = stop {
                self.shared.halted.store(true, Relaxed);
                return Err(stop);
            }
        }
        (total.facts, total.rounds) = (self.shared.changed.swap(0, Relaxed), self.shared.rounds.swap(0, Relaxed));
        let stop = judge(&self.shared.program.ir, &mut self.reported(), warnings);
        if stop.is_some() {
            consolidate(&mut self.pending);
        }
        stop.map_or(Ok(()), Err)
    }

    fn record(&mut self, changes: Changes) {
        for ((sink, row), change) in changes {
            let Sink::Report(report) = sink else {
                self.pending.push(((sink, row), change));
                continue;
            };
            let rows = self.reports.entry(report).or_default();
            *rows.entry(row.clone()).or_default() += change;
            if rows[&row] == 0 {
                rows.remove(&row);
            }
        }
    }

    /// One row for each report that has any, a fatal one if there is such.
    fn reported(&self) -> Vec<Reported> {
        let (ir, store) = (&self.shared.program.ir, &self.shared.store);
        let told = self.reports.iter().filter_map(|(&report, rows)| {
            let (found, mut words) = (&ir.reports[report], rows.keys().map(|row| [row[0], row[1]]));
            let words = words.clone().find(|&words| store.is_fatal(&found.finding, words)).or(words.next())?;
            Some(Reported {
                report: Some(report),
                span: found.span,
                verdict: store.report_verdict(&found.finding, words),
            })
        });
        let mut told: Vec<Reported> = told.collect();
        told.sort_by_key(|reported| reported.span);
        told
    }

    /// Makes the pending changes part of the outputs, and tells how each has changed.
    pub fn accept(&mut self) -> Vec<Vec<Difference>> {
        let shared = Arc::clone(&self.shared);
        let (ir, mut changed) = (&shared.program.ir, HashMap::<RelationId, [Vec<Word>; 2]>::new());
        consolidate(&mut self.pending);
        for ((sink, row), change) in std::mem::take(&mut self.pending) {
            let Sink::Relation(relation) = sink else { continue };
            changed.entry(relation).or_default()[usize::from(change < 0)].extend_from_slice(&row);
            let rows = self.accepted.entry(relation).or_default();
            if change > 0 { _ = rows.insert(row) } else { _ = rows.remove(&row) }
        }
        let of_output = |output: usize| {
            let (form, was_set) = (&ir.outputs[output].form, self.last[output].is_set());
            match form {
                _ if !form.relations().iter().any(|relation| changed.contains_key(relation)) => vec![],
                OutputForm::Set { relation, exists, template }
                    if rows_are_elements(ir, form) && was_set && self.has_rows(*exists) =>
                {
                    let rows = |words: Vec<Word>| Rows {
                        template: template.clone(),
                        width: ir.relations[*relation].arity,
                        words,
                    };
                    let [added, removed] = changed.get(relation).cloned().unwrap_or_default().map(rows);
                    set_differences(true, true, added, removed)
                }
                _ => {
                    let (last, present) = (&self.last[output], self.observe(output));
                    let before =
                        if rows_are_elements(ir, form) && was_set { &self.before(output, &changed) } else { last };
                    let differences = before.differences(&present, &shared.store);
                    self.last[output] = present;
                    differences
                }
            }
        };
        (0..ir.outputs.len()).map(of_output).collect()
    }

    /// What a set whose rows are its elements was before these changes.
    fn before(&self, output: usize, changed: &HashMap<RelationId, [Vec<Word>; 2]>) -> Observation {
        let ir = &self.shared.program.ir;
        let relation = ir.outputs[output].form.relations()[0];
        let ([added, mut words], width) =
            (changed.get(&relation).cloned().unwrap_or_default(), ir.relations[relation].arity);
        let added: hashbrown::HashSet<&[Word]> = added.chunks_exact(width).collect();
        words.extend(
            self.accepted.get(&relation).into_iter().flatten().filter(|row| !added.contains(&row[..])).flatten(),
        );
        Observation::new(ir, output, true, words, &self.shared.store)
    }

    fn has_rows(&self, relation: RelationId) -> bool {
        self.accepted.get(&relation).is_some_and(|rows| !rows.is_empty())
    }

    pub fn observe(&self, output: usize) -> Observation {
        let ir = &self.shared.program.ir;
        let relations = ir.outputs[output].form.relations();
        let words = relations
            .first()
            .and_then(|relation| self.accepted.get(relation))
            .into_iter()
            .flatten()
            .flatten()
            .copied()
            .collect();
        Observation::new(
            ir,
            output,
            relations.get(1).is_some_and(|&exists| self.has_rows(exists)),
            words,
            &self.shared.store,
        )
    }
}

impl Drop for Maintained {
    fn drop(&mut self) {
        self.shared.halted.store(true, Relaxed);
    }
}
