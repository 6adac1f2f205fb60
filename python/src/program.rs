//! Compiled programs.

use crate::compiler::Options;
use crate::engine::Engine;
use crate::errors::{OrRaise, texts, usage_error};
use crate::wait::on_thread;
use lamvee::{Compiler, EngineBuilder, Explain, Limits};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::time::Duration;

#[pyclass(frozen, module = "lamvee._native")]
pub struct Program(lamvee::Program);

/// As `lamvee.Settings` has them.
#[derive(FromPyObject)]
pub struct Settings {
    workers: Option<usize>,
    timeout: Option<f64>,
    max_facts: Option<u64>,
    max_memory: Option<u64>,
}

pub fn seconds(py: Python<'_>, seconds: Option<f64>) -> PyResult<Option<Duration>> {
    seconds
        .map(Duration::try_from_secs_f64)
        .transpose()
        .map_err(|_| usage_error(py, "a timeout is a number of seconds, from 0"))
}

/// The position of an `.input`, its relation, its file, and whether a run cannot do without that.
type Directed = (usize, String, Option<PathBuf>, bool);

#[pymethods]
impl Program {
    /// Without a source, it reads the path.
    #[new]
    fn new(py: Python<'_>, source: Option<String>, path: Option<PathBuf>, options: Options) -> PyResult<Self> {
        let compiler = options.compiler(py)?;
        let compile = move || match source {
            Some(source) => path.into_iter().fold(compiler, Compiler::path).compile(&source),
            None => compiler.load(path.unwrap_or_default()),
        };
        on_thread(py, compile, || ())?.map(Program).or_raise(py)
    }

    fn warnings(&self) -> Vec<String> {
        texts(self.0.warnings())
    }

    /// Each with its columns, and the file that its `from` names.
    fn inputs(&self) -> Vec<(String, Vec<String>, Option<PathBuf>)> {
        let columns = |input: &lamvee::Input| input.columns.iter().map(|column| column.name.clone()).collect();
        self.0.inputs().iter().map(|input| (input.name.clone(), columns(input), input.file.clone())).collect()
    }

    fn outputs(&self) -> Vec<&str> {
        self.0.outputs().collect()
    }

    fn directives(&self, folder: Option<PathBuf>) -> Vec<Directed> {
        let inputs = self.0.directives().iter().enumerate().filter(|(_, own)| own.is_input());
        inputs
            .map(|(at, own)| {
                (at, own.relation().to_owned(), own.file(folder.as_deref()), own.is_used() && !own.is_optional())
            })
            .collect()
    }

    fn explain(&self, py: Python<'_>) -> PyResult<String> {
        let program = self.0.clone();
        on_thread(py, move || program.explain(Explain::Text), || ())
    }

    fn start(
        &self,
        py: Python<'_>,
        settings: Settings,
        batch: bool,
        retractable: bool,
        strict: bool,
        state: Option<PathBuf>,
    ) -> PyResult<Engine> {
        let limits = seconds(py, settings.timeout)?.into_iter().fold(Limits::default(), Limits::time);
        let limits = settings
            .max_memory
            .into_iter()
            .fold(settings.max_facts.into_iter().fold(limits, Limits::facts), Limits::memory);
        // The limit on memory bounds the rows that wait.
        let builder = settings
            .workers
            .into_iter()
            .fold(self.0.engine().limits(limits).max_staged_rows(usize::MAX), EngineBuilder::workers);
        let builder = match state.into_iter().fold(builder, EngineBuilder::state) {
            builder if batch => builder.batch(),
            builder if retractable => builder.retractable(),
            builder => builder,
        };
        let builder = if strict { builder.strict() } else { builder };
        on_thread(py, || builder.start(), || ())?.map(Engine::new).or_raise(py)
    }
}
