//! Tests of the engine through its public API. They are one binary, since each would link all of timely again.

mod api;
mod cases;
mod diagnostics;
mod files;
mod floors;
mod laws;
mod limits;
mod random_programs;
mod scale;
mod stdlib;
mod support;
