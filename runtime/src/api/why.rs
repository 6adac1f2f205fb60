//! Asks an engine why something holds.

use super::Query;
use super::program::located;
use super::session::{Session, State, failure};
use crate::base::limits::{Gauges, Watchdog};
use crate::base::{EngineState, Error};
use crate::drive::{Argument, Setting};
use crate::flow::Edit;
use crate::flow::outcome::Stop;
use crate::value::Value;
use crate::why::{Derivation, Found, Record};
use crate::words::Chunk;
use lamvee_compiler::input::InputId;
use lamvee_compiler::interface::Question;
use lamvee_compiler::source;
use lamvee_compiler::why::Topic;
use std::sync::Arc;

/// The last run that `why` has made of a retractable engine's rows, and the number of their commit.
pub type LastRecord = Option<(u64, Arc<Record>)>;

fn record(setting: &Setting, rows: &[Edit], watchdog: &mut Watchdog<'_>) -> Result<Record, Stop> {
    // Where that can be done, records and nested sets are made words, so that one element can be told from another.
    let mut run = |topic: Topic| Record::new(setting, topic, rows, watchdog);
    let observed = if setting.unit.prints_from_cells() { run(Topic::Observations)? } else { None };
    let record = match observed {
        Some(record) => record,
        None => run(Topic::Outputs)?.expect("any program can be planned for its outputs"),
    };
    record.top.clone().map_or(Ok(record), |(span, message)| Err(Stop::Top(span, message)))
}

impl Session {
    /// A question has limits of its own, so that it cannot stop the engine.
    fn setting_for_why(&self) -> Setting {
        let gauges = Arc::new(Gauges::beside(&self.gauges));
        let (unit, settings) = (Arc::clone(&self.settings.program.0.unit), &self.settings);
        Setting { unit, store: self.store(), gauges, threads: settings.workers, scramble: settings.scramble }
    }

    /// The rows that a question speaks of, with the number of their commit.
    fn rows_for_why(&self, state: &mut State, topic: Topic) -> Result<(Vec<Edit>, Option<u64>), Error> {
        match (&state.retractable, state.last, state.last_good) {
            _ if self.settings.batch => Err(Error::Usage("a batch cannot be asked why".to_owned())),
            (_, None, _) if self.restored.is_none() => {
                let staged = self.staging.lock().edits(&self.store()).clone();
                let usage = || {
                    Error::Usage("`why` needs a commit once rows have been removed, or may replace others".to_owned())
                };
                let may_replace =
                    |edit: &Edit| self.settings.retractable && !self.unit().inputs()[edit.input.index()].key.is_empty();
                staged.iter().all(|edit| edit.adds && !may_replace(edit)).then_some((staged, None)).ok_or_else(usage)
            }
            (Some(engine), Some(last), _) if topic == Topic::Top => Ok((engine.all_rows(), Some(last))),
            (Some(engine), _, Some(good)) => Ok((engine.good_rows(), Some(good))),
            (Some(_), ..) => Err(Error::Usage("`why` needs a commit that has succeeded".to_owned())),
            (None, ..) => Err(Error::Usage("after a commit, `why` needs a retractable engine".to_owned())),
        }
    }

    fn stopped(&self, stop: Stop) -> Error {
        failure(stop, EngineState::Unchanged, self.settings.program.0.unit.sources())
    }

    pub fn why(&self, output: usize, element: &Value) -> Result<Option<Derivation>, Error> {
        let _span = tracing::info_span!("why").entered();
        let element = &crate::files::with_times_read(element.clone(), &self.settings.program.0.headings[output]);
        let mut state = self.state.lock();
        let warnings = self.tolerate(Vec::from_iter(self.staleness(&state)))?;
        let setting = self.setting_for_why();
        let watchdog = &mut Watchdog::new(&setting.gauges);
        let ask = |record: &Record, watchdog: &mut Watchdog<'_>| {
            record.why(output, element, watchdog).map_err(|limit| self.stopped(Stop::Limit(limit, None)))
        };

        if let Some((commit, record)) = state.record.clone() {
            let found = ask(&record, watchdog)?;
            if Some(commit) == state.last_good
                || found.as_ref().is_some_and(|found| self.still_holds(&mut state, &record, found))
            {
                return Ok(found.map(|found| found.derivation.dated(state.last_good, warnings)));
            }
        }
        state.record = None;
        let (rows, as_of) = self.rows_for_why(&mut state, Topic::Outputs)?;
        drop(state);

        let record = Arc::new(record(&setting, &rows, watchdog).map_err(|stop| self.stopped(stop))?);
        self.state.lock().record = as_of.map(|commit| (commit, Arc::clone(&record)));
        Ok(ask(&record, watchdog)?.map(|found| found.derivation.dated(as_of, warnings)))
    }

    pub fn why_query(&self, query: &Query, element: &Value) -> Result<Option<Derivation>, Error> {
        let _span = tracing::info_span!("why").entered();
        // A query costs far less than a derivation, and most questions about a call come from one that has failed.
        if self.state.lock().last_good.is_some() && self.settings.retractable {
            let value = self.answer(self.start_query(query)?)?.value;
            let single = value.count().is_none().then(|| value.value());
            if value.count() == Some(0)
                || single == Some(Value::Bot)
                || single == Some(Value::Bool(false)) && *element != Value::Bool(false)
            {
                return Ok(None);
            }
        }
        let mut state = self.state.lock();
        let (mut setting, (mut rows, as_of)) = (self.setting_for_why(), self.rows_for_why(&mut state, Topic::Outputs)?);
        let (arguments, staleness) = (query.arguments(&setting.store)?, self.staleness(&state));
        drop(state);

        let (inputs, has_bounds) = (setting.unit.inputs().len(), arguments.iter().any(|own| own.has_bounds));
        let mut question = Question {
            expression: query.expression.clone(),
            parameters: vec![],
            kept: vec![],
            has_bounds,
            borrows_rows: false,
        };
        for (Argument { name, given, words, .. }, input) in arguments.into_iter().zip(inputs..) {
            rows.push(Edit { input: InputId::new(input), adds: true, rows: Chunk::narrow(given.columns.len(), words) });
            question.parameters.push((name, given));
        }
        let unit = setting.unit.ask(&question).map_err(|(found, sources)| Error::Compile(located(found, &sources)))?;
        let is_new = |own: &&source::Diagnostic| setting.unit.warnings().iter().all(|known| known.span != own.span);
        let warnings = located(unit.warnings().iter().filter(is_new).cloned().collect(), unit.sources());
        let warnings = self.tolerate(staleness.into_iter().chain(warnings).collect())?;
        setting.store = Arc::new(setting.store.for_program(unit.constants(), unit.order()));
        setting.gauges = Arc::new(Gauges::with_limits_beside(&self.gauges, query.limits));
        setting.unit = Arc::new(unit);

        let watchdog = &mut Watchdog::new(&setting.gauges);
        let found = record(&setting, &rows, watchdog)
            .and_then(|own| own.why(0, element, watchdog).map_err(|limit| Stop::Limit(limit, None)));
        let found = found.map_err(|stop| failure(stop, EngineState::Unchanged, setting.unit.sources()))?;
        Ok(found.map(|found| found.derivation.of_first_inputs(inputs).dated(as_of, warnings)))
    }

    /// Whether a derivation from an earlier commit is one of the last good commit too.
    fn still_holds(&self, state: &mut State, record: &Record, found: &Found) -> bool {
        let (Some(leaves), Some(engine), store) = (&found.sufficient, &mut state.retractable, self.store()) else {
            return false;
        };
        leaves.iter().all(|(input, row)| {
            let row = Vec::from_iter(row.iter().map(|&word| store.import(&record.store, word)));
            let columns = Vec::from_iter(0..row.len());
            engine.good_input(input.index()).is_some_and(|rows| {
                let row = Chunk::narrow(row.len(), row).into_words(rows.layout(), &store);
                rows.matches(&columns, &row).next().is_some()
            })
        })
    }

    pub fn why_top(&self) -> Result<Option<Derivation>, Error> {
        let _span = tracing::info_span!("why").entered();
        let mut state = self.state.lock();
        let (setting, (rows, as_of)) = (self.setting_for_why(), self.rows_for_why(&mut state, Topic::Top)?);
        drop(state);
        let watchdog = &mut Watchdog::new(&setting.gauges);
        let Some(record) = Record::new(&setting, Topic::Top, &rows, watchdog).map_err(|stop| self.stopped(stop))?
        else {
            return Ok(None);
        };
        let found = record.why_top(watchdog).map_err(|limit| self.stopped(Stop::Limit(limit, None)))?;
        Ok(found.map(|found| found.derivation.dated(as_of, Vec::new())))
    }
}
