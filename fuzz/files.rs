//! Any bytes are rows, or an error that can be shown. The first byte chooses the columns, the format and the header.

#![no_main]

use lamvee::{Error, Format, Program, Source};
use std::sync::LazyLock;

const COLUMNS: [&str; 6] =
    ["a: string", "a: int, b: int", "a: string, b: string", "a: string, b: int, c: float", "a: int?, b: string?", "a: float?"];

static PROGRAMS: LazyLock<[Program; 6]> = LazyLock::new(|| {
    COLUMNS.map(|columns| Program::compile(&format!("input r({columns}) output r")).expect("a program"))
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, content)) = bytes.split_first() else { return };
    let choice = usize::from(choice);
    let engine = PROGRAMS[choice % 6].engine().batch().workers(1).start().expect("an engine");
    let mut source = Source::reader("file", std::io::Cursor::new(content.to_vec()));
    if let Some(&format) = Format::ALL.get(choice / 6 % 6) {
        source = source.format(format);
    }
    source = match choice / 36 {
        0 => source.header(),
        1 => source.encoding("shift_jis"),
        _ => source,
    };
    match engine.load("r", source) {
        Ok(()) => engine.take_warnings().iter().for_each(|warning| drop(warning.to_string())),
        // A damaged gzip file has no lines to point at.
        Err(Error::Io { .. }) => {}
        Err(error) => assert!(error.to_string().contains("--> file:"), "an error without a place: {error}"),
    }
});
