//! What both renderings hand to the engine: observations, their changes, and the reports that count.

use crate::base::Error;
use crate::base::limits::Limit;
use crate::value::Verdict;
use crate::words::{Rows, Store, Word};
use hashbrown::HashSet;
use lamvee_compiler::ir::{self, OutputForm, ReportId};
use lamvee_compiler::source::Span;
use lamvee_compiler::util::reachable;

/// The value of an output at some moment.
#[derive(Clone, Debug)]
pub enum Observation {
    Bot,
    Value(Word),
    /// The maximal elements, in no order.
    Set(Rows),
}

/// How an output differs from what it was.
#[derive(Clone, Debug)]
pub enum Difference {
    Elements {
        added: Rows,
        removed: Rows,
    },
    /// It is no set, and is now this. `None` is `bot`.
    Value(Option<Word>),
}

/// What a commit has done.
#[derive(Default)]
pub struct Committed {
    pub differences: Vec<Vec<Difference>>,
    pub rounds: u64,
    pub facts: u64,
}

/// Why a commit has not finished.
pub enum Stop {
    Top(Span, String),
    Limit(Limit, Option<Span>),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Stop {
        Stop::Failed(error)
    }
}

/// Whether no row of the output can dominate another, so that its rows are its elements.
pub fn rows_are_elements(program: &ir::Program, form: &OutputForm) -> bool {
    matches!(form, OutputForm::Set { relation, template, .. } if !template.has_rivals() || program.relations[*relation].merge != ir::Merge::Set)
}

impl Observation {
    /// An output's value, from the rows of its relation or the words read from its cell.
    pub fn new(program: &ir::Program, output: usize, is_set: bool, words: Vec<Word>, store: &Store) -> Observation {
        let form = &program.outputs[output].form;
        let rows = match form {
            OutputForm::Set { .. } if !is_set => return Observation::Bot,
            OutputForm::Set { relation, template, .. } | OutputForm::Value { relation, template } => {
                Rows { template: template.clone(), width: program.relations[*relation].arity, words }
            }
            OutputForm::Cell(_) if is_set => return Observation::Set(Rows::of_words(words)),
            OutputForm::Cell(_) => Rows::of_words(words),
        };
        match is_set {
            true if rows_are_elements(program, form) => Observation::Set(rows),
            true => Observation::Set(rows.maximal(store)),
            false => rows
                .to_words(store)
                .into_iter()
                .reduce(|a, b| store.pointwise_lub(a, b))
                .map_or(Observation::Bot, Observation::Value),
        }
    }

    pub fn words(&self) -> &[Word] {
        match self {
            Observation::Bot => &[],
            Observation::Value(word) => std::slice::from_ref(word),
            Observation::Set(rows) => &rows.words,
        }
    }

    pub fn is_set(&self) -> bool {
        matches!(self, Observation::Set(_))
    }

    /// The steps from this observation to the next.
    pub fn differences(&self, next: &Observation, store: &Store) -> Vec<Difference> {
        if let (Observation::Bot, Observation::Set(rows)) = (self, next) {
            return set_differences(false, true, rows.clone(), Rows::of_words(vec![]));
        }
        let elements = |of: &Observation| {
            if let Observation::Set(rows) = of { rows.to_words(store).into_iter().collect() } else { HashSet::new() }
        };
        let word = |of: &Observation| if let Observation::Value(word) = *of { Some(word) } else { None };
        let (old, new): (HashSet<Word>, HashSet<Word>) = (elements(self), elements(next));
        let only =
            |these: &HashSet<Word>, not: &HashSet<Word>| Rows::of_words(these.difference(not).copied().collect());
        let steps = set_differences(self.is_set(), next.is_set(), only(&new, &old), only(&old, &new));
        if next.is_set() || word(self) == word(next) {
            return steps;
        }
        steps
            .into_iter()
            .filter(|step| matches!(step, Difference::Elements { .. }))
            .chain([Difference::Value(word(next))])
            .collect()
    }
}

/// The steps for an output that is a set or `bot`, before and after.
pub fn set_differences(was_set: bool, is_set: bool, added: Rows, removed: Rows) -> Vec<Difference> {
    let changed = added.len() + removed.len() > 0 || is_set && !was_set;
    let elements = changed.then_some(Difference::Elements { added, removed });
    elements.into_iter().chain((was_set && !is_set).then_some(Difference::Value(None))).collect()
}

/// A report's row, as the user would be told of it.
#[derive(Clone, Debug)]
pub struct Reported {
    /// `None` for what counts whoever asked for it.
    pub report: Option<ReportId>,
    pub span: Span,
    pub verdict: Verdict,
}

/// Keeps the reports of realms that ran unasked apart, until something that counts uses the realm.
/// Gives the reason to stop, if there is one, and takes the warnings that count out of `reports`.
pub fn judge(program: &ir::Program, reports: &mut Vec<Reported>, warnings: &mut Vec<(Span, String)>) -> Option<Stop> {
    if reports.is_empty() {
        return None;
    }
    let mut uses = vec![Vec::new(); program.realms.len()];
    for report in reports.iter().filter_map(|reported| reported.report).map(|report| &program.reports[report]) {
        if let ir::Finding::Uses(realm) = report.finding {
            uses[report.owner.index()].push(realm.index());
        }
    }
    let used = reachable(&uses, (0..uses.len()).filter(|&realm| program.realms[realm].used));
    let counts = |reported: &mut Reported| {
        reported.verdict != Verdict::Use
            && reported.report.is_none_or(|report| used[program.reports[report].owner.index()])
    };
    let mut stop = None;
    for Reported { span, verdict, .. } in reports.extract_if(.., counts) {
        match verdict {
            Verdict::Warning(message) => warnings.push((span, message)),
            Verdict::Top(message) if !matches!(stop, Some(Stop::Top(..))) => stop = Some(Stop::Top(span, message)),
            Verdict::TooLarge(message) => _ = stop.get_or_insert(Stop::Limit(Limit::Size(message), Some(span))),
            _ => {}
        }
    }
    stop
}

/// Once a value has gone without a word of its own, all results are void.
pub fn store_limit(store: &Store) -> Option<Limit> {
    store.is_full().then(|| Limit::Size("there are more than 2^29 distinct values".to_owned()))
}
