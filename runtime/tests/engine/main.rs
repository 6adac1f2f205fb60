//! Tests of the engine through its public API. They are one binary, since each would link all of timely again.

mod adaptation;
mod api;
mod cases;
mod cliffs;
mod cost;
mod cycles;
mod diagnostics;
mod files;
mod floors;
mod functions;
mod laws;
mod limits;
mod memory;
mod numbers;
mod order;
mod queries;
mod random_programs;
mod released;
mod released_29e276d;
mod rounds;
mod scale;
mod souffle;
mod state;
mod stdlib;
mod support;
mod why;
