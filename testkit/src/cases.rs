//! The programs in `testkit/cases`, each with its exact output.
//!
//! ```text
//! === name [flags]
//! program
//! --- exit code
//! expected output
//! ```
//!
//! With exit code 1 or 3 there is no output, and the expected text is something that the message must hold.

#[derive(Clone, Debug)]
pub struct Case {
    pub name: String,
    pub flags: Vec<String>,
    pub program: String,
    pub exit_code: i32,
    pub expected: String,
}

/// The cases of one file, named without its extension.
pub fn of_file(name: &str) -> Vec<Case> {
    let path = format!("{}/cases/{name}.cases", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(&path).unwrap_or_else(|why| panic!("{path}: {why}"));
    let parse = |case: &str| {
        let (title, rest) = case.split_once('\n')?;
        let (program, rest) = rest.rsplit_once("\n--- ")?;
        let (code, expected) = rest.split_once('\n').unwrap_or((rest, ""));
        let mut words = title.split_whitespace().map(str::to_owned);
        let (name, program, expected) = (words.next()?, format!("{program}\n"), expected.trim().to_owned());
        Some(Case { name, flags: words.collect(), program, exit_code: code.parse().ok()?, expected })
    };
    format!("\n{text}")
        .split("\n=== ")
        .skip(1)
        .map(|case| parse(case).unwrap_or_else(|| panic!("{path}: bad case {case}")))
        .collect()
}

pub fn all() -> Vec<Case> {
    ["paper", "core", "extensions", "corners", "corrections", "data", "functions"]
        .into_iter()
        .flat_map(of_file)
        .collect()
}
