//! Guards what has threads against use in a forked process, which has none of them.

use crate::errors::usage_error;
use pyo3::prelude::*;

pub struct ProcessBound<T> {
    /// It is `None` only while it is dropped.
    value: Option<T>,
    process: u32,
}

impl<T> ProcessBound<T> {
    pub fn new(value: T) -> Self {
        ProcessBound { value: Some(value), process: std::process::id() }
    }

    pub fn get(&self, py: Python<'_>) -> PyResult<&T> {
        let message =
            "an engine and its outputs do not survive a fork: read them before it, or run again in this process";
        self.value.as_ref().filter(|_| self.process == std::process::id()).ok_or_else(|| usage_error(py, message))
    }
}

impl<T> Drop for ProcessBound<T> {
    fn drop(&mut self) {
        // Dropping it would wait for the threads.
        if self.process != std::process::id() {
            std::mem::forget(self.value.take());
        }
    }
}
