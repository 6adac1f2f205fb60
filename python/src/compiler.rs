//! The settings of a compilation, and Python's functions as the host's.

use crate::errors::usage_error;
use crate::values::Classes;
use lamvee::{Compiler, Value, WordSize};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use std::path::PathBuf;

/// As `lamvee._program.Options` has them.
#[derive(FromPyObject)]
pub struct Options {
    macros: Vec<String>,
    include: Vec<PathBuf>,
    word_size: Option<i64>,
    libraries: Vec<PathBuf>,
    functions: Vec<(String, Py<PyAny>)>,
}

impl Options {
    pub fn compiler(self, py: Python<'_>) -> PyResult<Compiler> {
        let mut compiler = match self.word_size {
            None => Compiler::default(),
            Some(32) => Compiler::default().word_size(WordSize::Bits32),
            Some(64) => Compiler::default().word_size(WordSize::Bits64),
            Some(_) => return Err(usage_error(py, "`word_size` is 32 or 64")),
        };
        compiler =
            self.include.into_iter().fold(self.macros.into_iter().fold(compiler, Compiler::define), Compiler::include);
        for library in self.libraries {
            compiler = compiler.library([library]);
        }
        for (name, function) in self.functions {
            if !function.bind(py).is_callable() {
                return Err(usage_error(py, format!("the function `{name}` cannot be called")));
            }
            compiler = compiler.try_function(name, move |arguments| {
                let outcome =
                    Python::try_attach(|py| call(function.bind(py), &arguments).map_err(|error| error.to_string()));
                outcome.unwrap_or_else(|| Err("Python is shutting down".to_owned()))
            });
        }
        Ok(compiler)
    }
}

fn call(function: &Bound<'_, PyAny>, arguments: &[Value]) -> PyResult<Value> {
    let classes = Classes::new(function.py())?;
    let arguments = arguments.iter().map(|argument| classes.to_python(argument, 0)).collect::<PyResult<Vec<_>>>()?;
    classes.to_value(&function.call1(PyTuple::new(function.py(), arguments)?)?, 0)
}
