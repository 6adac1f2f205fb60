//! The engine's errors and warnings, as those of `lamvee._errors`.

use lamvee::{Diagnostic, Error};
use pyo3::prelude::*;

fn raised(py: Python<'_>, class: &str, message: String, place: Option<&Diagnostic>) -> PyErr {
    let place = place.map(|place| (place.file(), place.line(), place.column()));
    let exception = py.import("lamvee._errors").and_then(|module| module.getattr(class)?.call1((message, place)));
    exception.map_or_else(|failure| failure, PyErr::from_value)
}

pub fn input_error(py: Python<'_>, message: String) -> PyErr {
    raised(py, "InputError", message, None)
}

pub fn usage_error(py: Python<'_>, message: impl Into<String>) -> PyErr {
    raised(py, "LamveeError", message.into(), None)
}

pub trait OrRaise<T> {
    fn or_raise(self, py: Python<'_>) -> PyResult<T>;
}

impl<T> OrRaise<T> for Result<T, Error> {
    fn or_raise(self, py: Python<'_>) -> PyResult<T> {
        self.map_err(|error| match &error {
            Error::Compile(found) => raised(py, "CompileError", error.to_string(), found.first()),
            Error::Strict(found) => raised(py, "StrictError", error.to_string(), found.first()),
            Error::File(found) => raised(py, "InputError", found.to_string(), Some(found)),
            Error::Top { cause, .. } => raised(py, "TopError", cause.to_string(), Some(cause)),
            Error::Limit { place, .. } => raised(py, "LimitError", error.to_string(), place.as_ref()),
            Error::Io { .. } | Error::Row { .. } | Error::UnknownInput(_) | Error::Closed(_) => {
                input_error(py, error.to_string())
            }
            _ => usage_error(py, error.to_string()),
        })
    }
}

pub fn texts(warnings: &[Diagnostic]) -> Vec<String> {
    warnings.iter().map(Diagnostic::to_string).collect()
}
