//! Tests of the engine through its public API. They are one binary, since each would link all of timely again.

mod random_programs;
mod support;
