//! Queries of a retractable engine.
//!
//! A query is a small program of its own, run as a batch. Its inputs are the values that it is given, and the rows of the
//! engine's inputs and maintained outputs, which it looks into where they are. Its plan, and the indexes that that
//! needs, are kept for as long as it is among the latest queries.

use super::statistics::{self, TELLING_ROWS};
use super::{Retractable, Setting};
use crate::base::limits::{Gauges, Watchdog};
use crate::flow::Edit;
use crate::flow::outcome::{Observation, Stop};
use crate::flow::row_set::{RowSet, unshared};
use crate::grow::{Dataflow, Loans, Mode};
use crate::words::{Store, Word, is_data};
use lamvee_compiler::interface::{Given, Question};
use lamvee_compiler::ir::{Estimate, OutputForm, Role, Template};
use lamvee_compiler::plan::Storage;
use lamvee_compiler::source::{Diagnostic, Sources, Span};
use lamvee_compiler::{Arrival, Compiled, Statistics, Unit};
use std::sync::Arc;

const KEPT_PLANS: usize = 64;
/// A plan must still be good once the rows are many, so a relation that has few is taken to have these.
const ASSUMED_ROWS: f64 = 100_000.0;

/// The latest is last.
#[derive(Default)]
pub struct Queries(Vec<Prepared>);

struct Prepared {
    question: Question,
    unit: Arc<Unit>,
    compiled: Arc<Compiled>,
    /// With its constants, on the heap that the engine had when it last ran.
    store: Option<Arc<Store>>,
    /// The columns that it looks up, each with the position of its input.
    keys: Vec<(usize, Vec<usize>)>,
}

/// A value for a name, as rows.
pub struct Argument {
    pub name: String,
    pub given: Given,
    pub words: Vec<Word>,
    pub has_bounds: bool,
}

/// Where the engine keeps some rows.
#[derive(Clone, Copy, PartialEq)]
enum Shelf {
    Input(usize),
    Output(usize),
}

/// A query with all that it needs. Commits can go on while it runs.
pub struct Ready {
    pub unit: Arc<Unit>,
    pub store: Arc<Store>,
    compiled: Arc<Compiled>,
    loans: Box<Loans>,
    edits: Vec<Edit>,
}

fn rows_on(shelf: Shelf, engine: &mut Retractable) -> Option<&mut Arc<RowSet>> {
    match shelf {
        Shelf::Input(input) => engine.good_input(input),
        Shelf::Output(output) => engine.maintaining(output).and_then(|(dataflow, position)| dataflow.rows(position)),
    }
}

/// An output that need not be computed, with its one row if it is no set.
pub fn kept(engine: &mut Retractable, output: usize, has_bounds: &mut bool) -> Option<(Given, Vec<Word>)> {
    let store = Arc::clone(&engine.setting().store);
    let (dataflow, position) = engine.maintaining(output)?;
    *has_bounds |= dataflow.compiled().ir.has_bound_words;
    if let Some(word) = dataflow.value(position).filter(|&word| is_data(word)) {
        return Some((
            Given { is_set: false, template: Template::Column(0), columns: vec![store.type_of(word)] },
            vec![word],
        ));
    }
    dataflow.rows(position)?;
    let lowered = &dataflow.compiled().ir.outputs[position];
    let OutputForm::Set { template, .. } = &lowered.form else { return None };
    Some((Given { is_set: true, template: template.clone(), columns: lowered.columns.clone()? }, Vec::new()))
}

/// The shelf of one of a query's inputs, unless that is a parameter.
fn shelf(question: &Question, unit: &Unit, input: usize) -> Option<Shelf> {
    let first_kept = unit.inputs().len() - question.kept.len();
    match input.checked_sub(first_kept) {
        Some(at) => Some(Shelf::Output(question.kept[at].0)),
        None => (input < first_kept - question.parameters.len()).then_some(Shelf::Input(input)),
    }
}

fn known_of(rows: &RowSet, is_argument: bool, store: &Store) -> Statistics {
    let mut known = statistics::of_set(rows, store);
    if rows.len() < TELLING_ROWS && !is_argument {
        let variety = vec![ASSUMED_ROWS / 4.0; rows.layout().arity()];
        known.size = Some(Estimate { is_measured: true, ..Estimate::guessed(ASSUMED_ROWS, variety) });
    }
    known
}

impl Queries {
    /// After a good commit. The arguments' words must be of the engine's present store.
    pub fn ready(
        &mut self,
        engine: &mut Retractable,
        expression: &str,
        arguments: Vec<Argument>,
    ) -> Result<Ready, (Vec<Diagnostic>, Sources)> {
        let Setting { unit: program, store, .. } = engine.setting().clone();
        let mut question = Question {
            expression: expression.to_owned(),
            parameters: vec![],
            kept: vec![],
            has_bounds: false,
            borrows_rows: true,
        };
        let mut own: Vec<Option<Arc<RowSet>>> = vec![None; program.inputs().len()];
        let mut give = |given: &Given, words: &[Word]| {
            let mut rows = RowSet::narrow(given.columns.len());
            words.chunks_exact(rows.width()).for_each(|row| _ = rows.insert(row));
            own.push(Some(Arc::new(rows)));
        };
        for Argument { name, given, words, has_bounds } in arguments {
            give(&given, &words);
            question.has_bounds |= has_bounds;
            question.parameters.push((name, given));
        }
        for output in engine.kept_positions() {
            if let Some((given, words)) = kept(engine, output, &mut question.has_bounds) {
                give(&given, &words);
                question.kept.push((output, given));
            }
        }

        let known = self.0.iter().position(|prepared| prepared.question == question).map(|at| self.0.remove(at));
        let mut prepared = known.map_or_else(|| Prepared::new(question, &program, engine, &own), Ok)?;
        let mut loans: Box<Loans> = vec![None; own.len()].into();
        let mut edits = Vec::new();
        for &(input, _) in &prepared.compiled.plan.inputs {
            let rows = prepared.rows(input.index(), engine, &mut own);
            for (_, columns) in prepared.keys.iter().filter(|(of, _)| *of == input.index()) {
                if !rows.has_index(columns) {
                    unshared(rows).add_index(columns);
                }
            }
            if prepared.compiled.goes_through(input) {
                edits.extend(rows.chunks().map(|rows| Edit { input, adds: true, rows }));
            }
            loans[input.index()] = Some(Arc::clone(rows));
        }
        let Prepared { unit, compiled, store: own_store, .. } = &mut prepared;
        let store = own_store.get_or_insert_with(|| Arc::new(store.for_program(unit.constants(), unit.order())));
        let ready =
            Ready { unit: Arc::clone(unit), store: Arc::clone(store), compiled: Arc::clone(compiled), loans, edits };
        self.0.push(prepared);
        if self.0.len() > KEPT_PLANS {
            let oldest = self.0.remove(0);
            self.drop_indexes(&oldest, engine);
        }
        Ok(ready)
    }

    /// Drops the indexes of a plan that no other needs.
    fn drop_indexes(&self, gone: &Prepared, engine: &mut Retractable) {
        let needs = |prepared: &'_ Prepared| -> Vec<(Shelf, Vec<usize>)> {
            let need = |(input, columns): &(usize, Vec<usize>)| {
                Some((shelf(&prepared.question, &prepared.unit, *input)?, columns.clone()))
            };
            prepared.keys.iter().filter_map(need).collect()
        };
        let needed: Vec<_> = self.0.iter().flat_map(needs).collect();
        for (shelf, columns) in needs(gone).into_iter().filter(|need| !needed.contains(need)) {
            if let Some(rows) = rows_on(shelf, engine) {
                unshared(rows).remove_index(&columns);
            }
        }
    }

    /// The engine has gone on to another store.
    pub fn forget_words(&mut self) {
        for prepared in &mut self.0 {
            prepared.store = None;
        }
    }
}

impl Prepared {
    fn new(
        question: Question,
        program: &Unit,
        engine: &mut Retractable,
        own: &[Option<Arc<RowSet>>],
    ) -> Result<Prepared, (Vec<Diagnostic>, Sources)> {
        let _span = tracing::info_span!("prepare").entered();
        let unit = program.ask(&question)?;
        let store = Arc::clone(&engine.setting().store);
        let known = |input: usize| match shelf(&question, &unit, input).and_then(|shelf| rows_on(shelf, engine)) {
            Some(rows) => known_of(rows, false, &store),
            None => own[input].as_ref().map(|rows| known_of(rows, true, &store)).unwrap_or_default(),
        };
        let compiled = unit.growing(Arrival::Batch, &Vec::from_iter((0..own.len()).map(known)));
        let key =
            |table: &lamvee_compiler::plan::Table| match (table.storage, compiled.ir.relations[table.relation].role) {
                (Storage::Lent { key }, Role::Input(input)) => Some((input.index(), table.columns[..key].to_vec())),
                _ => None,
            };
        let keys = compiled.plan.tables.iter().filter_map(key).collect();
        Ok(Prepared { question, unit: Arc::new(unit), compiled: Arc::new(compiled), store: None, keys })
    }

    fn rows<'a>(
        &self,
        input: usize,
        engine: &'a mut Retractable,
        own: &'a mut [Option<Arc<RowSet>>],
    ) -> &'a mut Arc<RowSet> {
        let lent = shelf(&self.question, &self.unit, input).and_then(|shelf| rows_on(shelf, engine));
        lent.or(own[input].as_mut()).expect("a query comes after a good commit")
    }
}

impl Ready {
    /// `gives_up` is asked now and then.
    pub fn run(
        self,
        gauges: Arc<Gauges>,
        warnings: &mut Vec<(Span, String)>,
        gives_up: &mut dyn FnMut() -> bool,
    ) -> Result<Observation, Stop> {
        let mode = Mode { threads: 1, ..Mode::default() };
        let closed = vec![true; self.loans.len()];
        let dataflow =
            Dataflow::start((self.unit, self.compiled), (self.store, self.loans), Arc::clone(&gauges), mode, None)?;
        dataflow.commit(self.edits, &closed, &mut Watchdog::new(&gauges), warnings, gives_up)?;
        Ok(dataflow.observe(0)?)
    }
}
