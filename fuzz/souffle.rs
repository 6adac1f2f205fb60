//! Any text is a Soufflé program that can be planned, or an error that can be shown.

#![no_main]

use lamvee::{Explain, Program};

libfuzzer_sys::fuzz_target!(|text: &str| {
    // The text must not get to read this machine's files.
    if text.contains("include") || text.contains("import") {
        return;
    }
    match Program::compiler().path("fuzz.dl").compile(text) {
        Ok(program) => drop(program.explain(Explain::Text)),
        Err(error) => assert!(error.to_string().contains("-->"), "an error without a place: {error}"),
    }
});
