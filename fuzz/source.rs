//! Any text is a program that can be planned, or an error that can be shown.

#![no_main]

use lamvee::{Explain, Program};

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Program::compile(text) {
        Ok(program) => drop(program.explain(Explain::Text)),
        Err(error) => assert!(error.to_string().contains("-->"), "an error without a place: {error}"),
    }
});
