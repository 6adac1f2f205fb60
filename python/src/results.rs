//! What an engine gives back: snapshots, changes and derivations.

use crate::arrow_out::Table;
use crate::errors::{texts, usage_error};
use crate::process::ProcessBound;
use crate::program::seconds;
use crate::values::Classes;
use crate::wait::{on_thread, until_ready};
use lamvee::{Change, Value};
use pyo3::exceptions::PyEOFError;
use pyo3::prelude::*;

#[pyclass(frozen, module = "lamvee._native")]
pub struct Snapshot {
    pub value: lamvee::Snapshot,
    /// The program and the output, unless it is an answer.
    pub of: Option<(lamvee::Program, String)>,
}

impl Snapshot {
    /// Programs rely on a table having the fields of their records by name. Only an input's rows keep their declared order.
    fn column_names(&self) -> Option<Vec<String>> {
        let mut names = Vec::from_iter(self.value.headings().iter().map(|own| own.name.clone()));
        let (program, output) = self.of.as_ref().filter(|_| !names.is_empty())?;
        let is_declared = program.inputs().iter().any(|input| input.columns.iter().map(|own| &own.name).eq(&names));
        match &self.value.elements().next().or_else(|| program.prototype(output)) {
            Some(Value::Record(_)) => names.sort(),
            Some(Value::Frozen(row)) if matches!(**row, Value::Record(_)) && !is_declared => names.sort(),
            _ => {}
        }
        Some(names)
    }

    /// With the types that its cells show.
    fn table_of_cells(&self, names: Option<Vec<String>>) -> Result<Table, String> {
        let snapshot = &self.value;
        if let Some(table) = snapshot.with_columns(|columns| Table::of_columns(columns, names.as_deref())).flatten() {
            return Ok(table);
        }
        let is_set = |value: &Value| matches!(value, Value::Frozen(content) if matches!(**content, Value::Set(_)));
        let alone =
            snapshot.count().is_none().then(|| snapshot.value()).filter(|value| *value != Value::Bot && !is_set(value));
        Table::new(snapshot.elements().chain(alone), names)
    }
}

#[pymethods]
impl Snapshot {
    fn value<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        match self.value.count() {
            Some(_) => Classes::new(py)?.set(self.value.elements()),
            None => Classes::new(py)?.to_python(&self.value.value(), 0),
        }
    }

    fn text(&self, py: Python<'_>) -> String {
        py.detach(|| self.value.to_string())
    }

    /// A row for each element of a set, and one for any other value but `bot`.
    fn table(own: Py<Self>, py: Python<'_>, names: Option<Vec<String>>) -> PyResult<Table> {
        let build = move || -> Result<Table, String> {
            let headings = own.get().value.headings();
            let names = names.or_else(|| own.get().column_names());
            // Other names for the parts of a tuple leave each in its place.
            let kind =
                |(at, name): (usize, &String)| headings.iter().find(|own| own.name == *name).or(headings.get(at))?.kind;
            let kinds = Vec::from_iter(names.iter().flatten().enumerate().map(kind));
            let table = own.get().table_of_cells(names.clone())?;
            let prototype = || own.get().of.as_ref().and_then(|(program, output)| program.prototype(output));
            table.typed_like(|| Table::new(prototype().into_iter(), names).ok()).with_times(&kinds)
        };
        on_thread(py, build, || ())?.map_err(|why| usage_error(py, why))
    }
}

#[pyclass(frozen, module = "lamvee._native")]
pub struct Subscription(pub ProcessBound<lamvee::Subscription<Value>>);

/// A kind, a value and the number of a commit.
type Told<'py> = (&'static str, Bound<'py, PyAny>, u64);

#[pymethods]
impl Subscription {
    /// The changes of the next commit, or `None` if the time runs out. It raises `EOFError` once the engine has stopped.
    fn receive<'py>(&self, py: Python<'py>, timeout: Option<f64>) -> PyResult<Option<Vec<Told<'py>>>> {
        let Some(changes) = until_ready(py, self.0.get(py)?.recv_async(), seconds(py, timeout)?)? else {
            return Ok(None);
        };
        let changes = changes.ok_or_else(|| PyEOFError::new_err(()))?;
        let (commit, classes) = (changes.commit(), Classes::new(py)?);
        let told = |change: Change<Value>| {
            let (kind, value) = match change {
                Change::Added(value) => ("added", value),
                Change::Removed(value) => ("removed", value),
                Change::Replaced(value) => ("replaced", value),
                _ => return Err(usage_error(py, "this subscriber has fallen too far behind: subscribe again")),
            };
            Ok((kind, classes.to_python(&value, 0)?, commit))
        };
        changes.map(told).collect::<PyResult<_>>().map(Some)
    }
}

#[pyclass(frozen, module = "lamvee._native")]
pub struct Derivation(pub lamvee::Derivation);

#[pymethods]
impl Derivation {
    fn text(&self, depth: Option<usize>) -> String {
        depth.map_or_else(|| self.0.to_string(), |depth| self.0.text(depth).to_string())
    }

    fn json(&self) -> String {
        self.0.json().to_string()
    }

    fn warnings(&self) -> Vec<String> {
        texts(self.0.warnings())
    }

    fn dot(&self) -> String {
        self.0.dot().to_string()
    }

    fn inputs<'py>(&self, py: Python<'py>) -> PyResult<Vec<(&str, Bound<'py, PyAny>)>> {
        let classes = Classes::new(py)?;
        self.0.inputs().map(|(name, rows)| Ok((name, classes.set(rows.iter().cloned())?))).collect()
    }
}
