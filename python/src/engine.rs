//! Engines, and the rows that are staged on them.

use crate::arrow_in;
use crate::errors::{OrRaise, input_error, texts, usage_error};
use crate::process::ProcessBound;
use crate::results::{Derivation, Snapshot, Subscription};
use crate::rows::Target;
use crate::values::Classes;
use crate::wait::on_thread;
use lamvee::{Error, Query, Source, Transaction, Value};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

const ROWS_BETWEEN_LOOKS: usize = 1 << 14;

/// The engine, until it is stopped. Nothing waits while it holds the lock.
#[derive(Clone)]
struct Handle(Arc<ProcessBound<Mutex<Option<lamvee::Engine>>>>);

impl Handle {
    fn get(&self, py: Python<'_>) -> PyResult<lamvee::Engine> {
        self.0
            .get(py)?
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
            .ok_or_else(|| usage_error(py, "this engine has been stopped"))
    }
}

fn query(py: Python<'_>, expression: String, values: Vec<(String, Bound<'_, PyAny>)>) -> PyResult<Query> {
    let classes = Classes::new(py)?;
    values
        .into_iter()
        .try_fold(Query::new(expression), |query, (name, value)| Ok(query.with(name, classes.to_value(&value, 0)?)))
}

#[pyclass(frozen, module = "lamvee._native")]
pub struct Engine(Handle);

impl Engine {
    pub fn new(engine: lamvee::Engine) -> Engine {
        Engine(Handle(Arc::new(ProcessBound::new(Mutex::new(Some(engine))))))
    }

    /// A call that changes nothing, and so can be left to itself at Ctrl-C.
    fn ask<T: Send + 'static>(
        &self,
        py: Python<'_>,
        call: impl FnOnce(&lamvee::Engine) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<T> {
        let engine = self.0.get(py)?;
        on_thread(py, move || call(&engine), || ())?.or_raise(py)
    }
}

#[pymethods]
impl Engine {
    fn stage(&self, py: Python<'_>, is_private: bool) -> PyResult<Stage> {
        let engine = self.0.get(py)?;
        Ok(Stage {
            handle: self.0.clone(),
            transaction: ProcessBound::new(is_private.then(|| Arc::new(Mutex::new(Some(engine.transaction()))))),
        })
    }

    fn restored(&self, py: Python<'_>) -> PyResult<Option<u64>> {
        Ok(self.0.get(py)?.restored())
    }

    fn is_restored(&self, py: Python<'_>, input: &str) -> PyResult<bool> {
        Ok(self.0.get(py)?.is_restored(input))
    }

    fn take_warnings(&self, py: Python<'_>) -> Vec<String> {
        self.0.get(py).map(|engine| texts(&engine.take_warnings())).unwrap_or_default()
    }

    fn close(&self, py: Python<'_>, input: &str) -> PyResult<()> {
        self.0.get(py)?.close(input).or_raise(py)
    }

    fn snapshot(&self, py: Python<'_>, output: String) -> PyResult<Snapshot> {
        let program = self.0.get(py)?.program().clone();
        let of = Some((program, output.clone()));
        self.ask(py, move |engine| engine.snapshot(&output)).map(|value| Snapshot { value, of })
    }

    fn count(&self, py: Python<'_>, output: String) -> PyResult<Option<u64>> {
        self.ask(py, move |engine| engine.count(&output))
    }

    fn subscribe(&self, py: Python<'_>, output: String) -> PyResult<Subscription> {
        self.ask(py, move |engine| engine.subscribe(&output)).map(|own| Subscription(ProcessBound::new(own)))
    }

    fn query<'py>(
        &self,
        py: Python<'py>,
        expression: String,
        values: Vec<(String, Bound<'py, PyAny>)>,
    ) -> PyResult<(Snapshot, Vec<String>)> {
        let query = query(py, expression, values)?;
        self.ask(py, move |engine| engine.query(&query))
            .map(|answer| (Snapshot { value: answer.value, of: None }, texts(&answer.warnings)))
    }

    fn why(&self, py: Python<'_>, output: String, element: &Bound<'_, PyAny>) -> PyResult<Option<Derivation>> {
        let element = Classes::new(py)?.to_value(element, 0)?;
        Ok(self.ask(py, move |engine| engine.why(&output, element))?.map(Derivation))
    }

    fn why_query(
        &self,
        py: Python<'_>,
        expression: String,
        element: &Bound<'_, PyAny>,
        values: Vec<(String, Bound<'_, PyAny>)>,
    ) -> PyResult<Option<Derivation>> {
        let (query, element) = (query(py, expression, values)?, Classes::new(py)?.to_value(element, 0)?);
        Ok(self.ask(py, move |engine| engine.why_query(&query, element))?.map(Derivation))
    }

    /// As text, and as JSON.
    fn why_not(
        &self,
        py: Python<'_>,
        expression: String,
        element: &Bound<'_, PyAny>,
        values: Vec<(String, Bound<'_, PyAny>)>,
    ) -> PyResult<(String, String)> {
        let (query, element) = (query(py, expression, values)?, Classes::new(py)?.to_value(element, 0)?);
        self.ask(py, move |engine| engine.why_not(&query, element)).map(|own| (own.to_string(), own.json().to_string()))
    }

    fn backup(&self, py: Python<'_>, folder: PathBuf) -> PyResult<u64> {
        self.ask(py, move |engine| engine.backup(folder))
    }

    fn why_top(&self, py: Python<'_>) -> PyResult<Option<Derivation>> {
        Ok(self.ask(py, lamvee::Engine::why_top)?.map(Derivation))
    }

    fn stop(&self, py: Python<'_>) {
        let Ok(own) = self.0.0.get(py) else { return };
        let engine = own.lock().unwrap_or_else(PoisonError::into_inner).take();
        py.detach(|| engine.inspect(lamvee::Engine::cancel).map(drop));
    }
}

/// An engine's own rows, or those of a transaction.
#[pyclass(frozen, module = "lamvee._native")]
pub struct Stage {
    handle: Handle,
    transaction: ProcessBound<Option<Arc<Mutex<Option<Transaction>>>>>,
}

impl Stage {
    fn target(&self, py: Python<'_>) -> PyResult<Target> {
        Ok(Target { engine: self.handle.get(py)?, transaction: self.transaction.get(py)?.clone() })
    }

    fn with_values(
        &self,
        py: Python<'_>,
        input: &str,
        rows: &Bound<'_, PyAny>,
        stage: impl FnOnce(&Target, &mut dyn Iterator<Item = Value>) -> Result<(), Error>,
    ) -> PyResult<()> {
        let (classes, mut failure) = (Classes::new(py)?, None);
        let mut values = rows.try_iter()?.enumerate().map(|(number, row)| {
            let looked = if number % ROWS_BETWEEN_LOOKS == 0 { py.check_signals() } else { Ok(()) };
            let placed = |why: PyErr| input_error(py, format!("row {} for `{input}`: {}", number + 1, why.value(py)));
            let is_ours = |why: &PyErr| why.is_instance_of::<pyo3::exceptions::PyException>(py);
            let value = looked
                .and(row)
                .and_then(|row| classes.row(&row).map_err(|why| if is_ours(&why) { placed(why) } else { why }));
            // No input takes a function, so the engine refuses all the rows.
            value.map_err(|why| failure = Some(why)).unwrap_or(Value::Function)
        });
        let staged = stage(&self.target(py)?, &mut values);
        failure.map_or_else(|| staged.or_raise(py), Err)
    }

    /// A call that changes something. Ctrl-C stops the engine, since the change could otherwise come later.
    fn change<T: Send + 'static>(
        &self,
        py: Python<'_>,
        call: impl FnOnce(&Target) -> T + Send + 'static,
    ) -> PyResult<T> {
        let target = self.target(py)?;
        let engine = target.engine.clone();
        on_thread(py, move || call(&target), || engine.cancel())
    }
}

#[pymethods]
impl Stage {
    fn rows(&self, py: Python<'_>, input: &str, adds: bool, rows: &Bound<'_, PyAny>) -> PyResult<()> {
        self.with_values(py, input, rows, |target, values| target.edit(input, adds, values))
    }

    fn keys(&self, py: Python<'_>, input: &str, keys: &Bound<'_, PyAny>) -> PyResult<()> {
        self.with_values(py, input, keys, |target, values| target.remove_keys(input, values))
    }

    fn columns(&self, py: Python<'_>, input: &str) -> PyResult<Vec<String>> {
        let engine = self.handle.get(py)?;
        let declared = engine.program().inputs().iter().filter(|own| own.name == input);
        Ok(declared.flat_map(|own| &own.columns).map(|column| column.name.clone()).collect())
    }

    /// Gives the warnings.
    fn arrow(&self, py: Python<'_>, input: String, adds: bool, table: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
        let (stream, what) = (arrow_in::take_stream(table)?, format!("the table for `{input}`"));
        let staged = self.change(py, move |target| arrow_in::stage(target, &input, adds, stream))?;
        staged.map_err(|why| input_error(py, format!("{what} cannot be read: {why}")))?.or_raise(py)
    }

    /// With the position of an `.input`, the file is read as that says.
    fn file(&self, py: Python<'_>, input: String, path: PathBuf, directive: Option<usize>) -> PyResult<()> {
        let load = move |target: &Target| {
            let directive = directive.and_then(|at| target.engine.program().directives().get(at));
            target.load(&input, || directive.into_iter().fold(Source::file(&path), Source::directed))
        };
        self.change(py, load)?.or_raise(py)
    }

    fn commit(&self, py: Python<'_>) -> PyResult<u64> {
        Ok(self.change(py, Target::commit)?.or_raise(py)?.number)
    }

    fn rollback(&self, py: Python<'_>) -> PyResult<()> {
        self.target(py)?.rollback().or_raise(py)
    }
}
