//! The host's side of the retractable rendering: it starts the workers, commits, and keeps a copy of the outputs.

use super::adapt::review::Review;
use super::board::Board;
use super::executor::{Cause, Outcome};
use super::timeline::{self, Command, Edition, News, Shared};
use super::update::{Round, TRAILER, Weight, parts};
use crate::base::Error;
use crate::base::limits::{Gauges, POLL, Watchdog};
use crate::flow::mirror::{Mirror, RowChanges};
use crate::flow::outcome::{Committed, Difference, Observation, Reported, Stop, judge, store_limit};
use crate::flow::review::History;
use crate::flow::row_set::{RowSet, unshared};
use crate::flow::threads::{Workers, local_network};
use crate::flow::{Edit, MAX_ROWS};
use crate::value::Verdict;
use crate::words::{Marks, Store, Word};
use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use lamvee_compiler::ir::RelationId;
use lamvee_compiler::plan::{ChoiceId, Revision};
use lamvee_compiler::source::Span;
use lamvee_compiler::{Compiled, Unit};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, channel};

/// Ranks can creep upwards as rows fall and return. Past this one, it is time to start afresh.
const WORN_ROUND: Round = 1 << 28;
/// Partial joins are swollen at this many times their first size and all the other facts, if that is so many rows.
const SWOLLEN: i64 = 8;
const MANY_PARTIAL_ROWS: i64 = 1 << 18;

pub struct Dataflow {
    workers: Workers<Command>,
    store: Arc<Store>,
    shared: Arc<Shared>,
    unit: Arc<Unit>,
    news: Receiver<News>,
    histories: HashMap<ChoiceId, History>,
    /// The rows of the partial joins after the first commit.
    loaded_partial_rows: Option<i64>,
    /// The relations of the outputs after the last good commit, and their updates since.
    accepted: HashMap<RelationId, Arc<RowSet>>,
    pending: HashMap<RelationId, Vec<Vec<Word>>>,
    /// One for each output, and whether it has been brought up to date since the workers started.
    mirrors: Vec<Mirror>,
    has_accepted: bool,
    has_given_up: bool,
    /// For each cause, and whether it is fatal, the words that it holds of now.
    findings: HashMap<(Cause, bool), HashMap<[Word; 2], Weight>>,
    verdicts: HashMap<(Cause, [Word; 2]), (Span, Verdict)>,
    last_round: Round,
}

impl Dataflow {
    /// `told` has the value that each output was last told to have.
    pub fn start(
        (unit, compiled): (Arc<Unit>, Compiled),
        told: Vec<Observation>,
        store: Arc<Store>,
        gauges: Arc<Gauges>,
        threads: usize,
        scramble: Option<u64>,
    ) -> Result<Dataflow, Error> {
        let relations = compiled.ir.outputs.iter().flat_map(|output| output.form.relations());
        let accepted = relations.map(|id| (id, Arc::new(RowSet::narrow(compiled.ir.relations[id].arity)))).collect();
        let ((halted, backlog, partial_rows), edition) =
            (Default::default(), Edition::new(compiled, Revision::default()));
        let board = Board::new(threads);
        let shared = Arc::new(Shared { board, edition, partial_rows, gauges, halted, backlog, scramble });
        let (sender, news) = channel();
        let for_workers = Arc::clone(&shared);
        let workers = Workers::start(local_network(threads)?, move |worker, commits| {
            timeline::run(worker, &for_workers, commits, &sender)
        })?;
        (0..workers.len()).for_each(|worker| workers.send(worker, Command::Adopt(Arc::clone(&store))));
        Ok(Dataflow {
            workers,
            store,
            shared,
            unit,
            news,
            histories: HashMap::new(),
            loaded_partial_rows: None,
            accepted,
            pending: HashMap::new(),
            mirrors: told.into_iter().map(Mirror::Whole).collect(),
            has_accepted: false,
            has_given_up: false,
            findings: HashMap::new(),
            verdicts: HashMap::new(),
            last_round: 0,
        })
    }

    /// The plan as it runs now.
    pub fn compiled(&self) -> &Compiled {
        &self.shared.edition.latest().compiled
    }

    /// Whether the last update has stopped half way, since the partial joins were growing out of all proportion. No walk can mend
    /// that: it takes another plan, and a new load.
    pub fn has_given_up(&self) -> bool {
        self.has_given_up
    }

    fn is_swollen(&self) -> bool {
        let rows = self.shared.partial_rows.load(Relaxed);
        let others = self.shared.gauges.facts() as i64 - rows;
        self.loaded_partial_rows.is_some_and(|loaded| rows > MANY_PARTIAL_ROWS.max(SWOLLEN * others.max(loaded)))
    }

    pub fn is_worn(&self) -> bool {
        self.last_round > WORN_ROUND
    }

    /// Applies edits that each change their input. The outputs' changes wait for [`Self::accept`].
    pub fn update(
        &mut self,
        edits: Vec<Edit>,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
        total: &mut Committed,
    ) -> Result<(), Stop> {
        let mut shares = vec![Vec::new(); self.workers.len()];
        for (at, edit) in edits.into_iter().enumerate() {
            shares[at % self.workers.len()].push(edit);
        }
        for (worker, share) in shares.into_iter().enumerate() {
            self.workers.send(worker, Command::Commit(share));
        }
        let mut reports = Vec::new();
        let mut waiting = self.workers.len();
        while waiting > 0 {
            match self.news.recv_timeout(POLL) {
                Ok(News::Done(outcome)) => {
                    waiting -= 1;
                    total.facts += outcome.changed_facts;
                    total.rounds = total.rounds.max(outcome.rounds);
                    self.record(outcome, &mut reports);
                }
                Ok(News::Complaint(complaint)) => {
                    let review =
                        Review { workers: &self.workers, shared: &self.shared, unit: &self.unit, store: &self.store };
                    let history = self.histories.entry(complaint.choice).or_default();
                    review.answer(complaint, history)?;
                }
                Err(_) => {}
            }
            if self.is_swollen() {
                self.has_given_up = true;
                self.shared.halted.store(true, Relaxed);
                // Their tables must make room for the new load.
                self.workers.stop();
                return Ok(());
            }
            let limit = store_limit(&self.store).or_else(|| watchdog.check());
            if let Some(stop) =
                self.workers.check().err().map(Stop::Failed).or(limit.map(|limit| Stop::Limit(limit, None)))
            {
                self.shared.halted.store(true, Relaxed);
                return Err(stop);
            }
        }
        self.loaded_partial_rows.get_or_insert(self.shared.partial_rows.load(Relaxed));
        reports.extend(
            self.findings.iter().filter_map(|(&(cause, _), words)| Some(self.reported(cause, *words.keys().next()?))),
        );
        reports.sort_by_key(|reported| reported.span);
        judge(&self.shared.edition.compiled.ir, &mut reports, warnings).map_or(Ok(()), Err)
    }

    fn record(&mut self, outcome: Outcome, reports: &mut Vec<Reported>) {
        self.last_round = self.last_round.max(outcome.last_round);
        for (relation, updates) in outcome.logs {
            self.pending.entry(relation).or_default().push(updates);
        }
        reports
            .extend(outcome.clashes.into_iter().map(|(report, values)| self.reported(Cause::Report(report), values)));
        self.verdicts.extend(outcome.verdicts);
        for ((cause, words), change) in outcome.findings {
            let is_fatal = match cause {
                Cause::Report(report) => {
                    self.store.is_fatal(&self.shared.edition.compiled.ir.reports[report].finding, words)
                }
                Cause::Range(_) | Cause::Rows(_) => true,
                Cause::Code(_, warning) => warning.is_none(),
            };
            let holding = self.findings.entry((cause, is_fatal)).or_default();
            let weight = holding.entry(words).or_default();
            *weight = weight.wrapping_add(change);
            if *weight == 0 {
                holding.remove(&words);
                self.verdicts.remove(&(cause, words));
            }
        }
    }

    fn reported(&self, cause: Cause, words: [Word; 2]) -> Reported {
        let (Compiled { ir, plan, .. }, store) = (self.compiled(), &self.store);
        let (node, why) = match cause {
            Cause::Report(id) => {
                let report = &ir.reports[id];
                return Reported {
                    report: Some(id),
                    span: report.span,
                    verdict: store.report_verdict(&report.finding, words),
                };
            }
            Cause::Code(entry, _) => {
                let (span, verdict) = self.verdicts[&(cause, words)].clone();
                return Reported { report: Some(ir.entries[entry].report), span, verdict };
            }
            Cause::Range(node) => (node, store.refuse_range(words[0], words[1]).unwrap_or_default()),
            Cause::Rows(node) => (node, format!("a relation has more than {MAX_ROWS} rows on one worker")),
        };
        Reported { report: None, span: plan.nodes[node].span, verdict: Verdict::TooLarge(why) }
    }

    /// Makes the pending updates part of the outputs, and tells how each has changed.
    pub fn accept(&mut self) -> Result<Vec<Vec<Difference>>, Error> {
        let (ir, store) = (&self.shared.edition.compiled.ir, &self.store);
        let mut changed = HashMap::new();
        for (relation, batches) in std::mem::take(&mut self.pending) {
            let rows = self.accepted.get_mut(&relation).expect("only outputs are logged");
            changed.insert(relation, apply(unshared(rows), batches));
        }
        let mut differences = Vec::new();
        for (output, mirror) in self.mirrors.iter_mut().enumerate() {
            let relations = ir.outputs[output].form.relations();
            if self.has_accepted && !relations.iter().any(|relation| changed.contains_key(relation)) {
                differences.push(Vec::new());
                continue;
            }
            let is_set = is_set(&self.accepted, &relations);
            // A mirror that has not followed these rows reads them whole.
            let [added, removed] =
                changed.get(&relations[0]).filter(|_| self.has_accepted).cloned().unwrap_or_default();
            let read = || Ok((is_set, self.accepted[&relations[0]].words().to_vec()));
            differences.push(mirror.follow((ir, output), store, RowChanges { is_set, added, removed }, read)?);
        }
        self.has_accepted = true;
        Ok(differences)
    }

    /// Between commits: every word that the workers and the host hold.
    pub fn marks(&self) -> Result<Marks, Error> {
        let (answer, answers) = channel();
        (0..self.workers.len()).for_each(|worker| self.workers.send(worker, Command::Mark(answer.clone())));
        drop(answer);
        let mut marks = Marks::default();
        self.accepted.values().for_each(|rows| rows.mark(&mut marks));
        self.mirrors.iter().for_each(|mirror| mirror.mark(&mut marks));
        self.findings.values().flat_map(HashMap::keys).for_each(|words| marks.add_all(words));
        for (relation, batches) in &self.pending {
            let updates =
                batches.iter().flat_map(|batch| batch.chunks_exact(self.accepted[relation].width() + TRAILER));
            updates.for_each(|update| marks.add_all(parts(update).0));
        }
        let answered = answers.iter().map(|of_worker| marks.merge(&of_worker)).count();
        (answered == self.workers.len()).then_some(marks).ok_or_else(|| Error::Internal("a worker is gone".to_owned()))
    }

    pub fn adopt(&mut self, store: &Arc<Store>) {
        self.store = Arc::clone(store);
        (0..self.workers.len()).for_each(|worker| self.workers.send(worker, Command::Adopt(Arc::clone(store))));
    }

    /// The rows of an output after the last good commit, if those are the elements of a set.
    pub fn rows(&mut self, output: usize) -> Option<&mut Arc<RowSet>> {
        let relation = self.shared.edition.compiled.ir.outputs[output].form.relations()[0];
        self.accepted.get_mut(&relation).filter(|_| matches!(self.mirrors[output], Mirror::Rows))
    }

    /// An output after the last good commit, if it is neither a set nor `bot`.
    pub fn value(&self, output: usize) -> Option<Word> {
        if let Mirror::Whole(Observation::Value(word)) = self.mirrors[output] { Some(word) } else { None }
    }

    /// The output after the last good commit.
    pub fn observe(&self, output: usize) -> Observation {
        let (ir, store) = (&self.shared.edition.compiled.ir, &self.store);
        if let Mirror::Whole(observation) = &self.mirrors[output] {
            return observation.clone();
        }
        let relations = ir.outputs[output].form.relations();
        Observation::new(ir, output, true, self.accepted[&relations[0]].words().to_vec(), store)
    }
}

/// A set has a second relation, whose one row says that it is not `bot`.
fn is_set(accepted: &HashMap<RelationId, Arc<RowSet>>, relations: &[RelationId]) -> bool {
    relations.get(1).is_some_and(|exists| accepted[exists].len() > 0)
}

/// Gives the rows that are added, and those that are removed, in sum.
fn apply(rows: &mut RowSet, batches: Vec<Vec<Word>>) -> [Vec<Word>; 2] {
    let stride = rows.width() + TRAILER;
    let updates =
        || batches.iter().flat_map(|batch| batch.chunks_exact(stride)).map(parts).map(|(row, _, weight)| (row, weight));
    let mut changes = [Vec::new(), Vec::new()];
    if updates().all(|(_, weight)| weight > 0) {
        rows.reserve(updates().count());
    }
    let mut take = |(row, weight): (&[Word], Weight)| {
        let is_news = if weight > 0 { rows.insert(row) } else { rows.remove(row) };
        assert!(is_news, "an output gains only rows that it lacks, and loses only those that it has");
        changes[usize::from(weight < 0)].extend_from_slice(row);
    };
    if updates().all(|(_, weight)| weight > 0) {
        updates().for_each(take);
    } else {
        let mut net: Vec<_> = updates().collect();
        consolidate(&mut net);
        net.into_iter().for_each(&mut take);
    }
    changes
}

impl Drop for Dataflow {
    fn drop(&mut self) {
        self.shared.halted.store(true, Relaxed);
    }
}
