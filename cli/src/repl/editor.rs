//! Completion, and the rule for when an entry goes on in the next line.

use super::workspace::{first_word, is_declaration};
use lamvee::{Error, Program};
use rustyline::completion::{Completer, FilenameCompleter};
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use std::collections::BTreeSet;

const COMMANDS: &[&str] = &[":load", ":explain", ":why", ":list", ":forget", ":reset", ":help", ":quit"];

pub struct Helper {
    names: Vec<String>,
}

impl Helper {
    pub fn new(mut names: Vec<String>) -> Helper {
        names.extend(COMMANDS.iter().map(|&command| command.to_owned()));
        Helper { names }
    }
}

impl Completer for Helper {
    type Candidate = String;

    fn complete(&self, line: &str, at: usize, _: &rustyline::Context<'_>) -> rustyline::Result<(usize, Vec<String>)> {
        if line.starts_with(":load ") {
            let (start, files) = FilenameCompleter::new().complete_path(line, at)?;
            return Ok((start, files.into_iter().map(|file| file.replacement).collect()));
        }
        let start = line[..at].trim_end_matches(|c: char| c.is_alphanumeric() || c == '_' || c == '.').len();
        let start = if &line[..start] == ":" { 0 } else { start };
        let typed = &line[start..at];
        // A standard module needs no `import` here, so the session does not know its members until it uses one.
        let module = typed.split_once('.').and_then(|(module, _)| Program::compile(&format!("import {module}")).ok());
        let names = self.names.iter().map(String::as_str).chain(module.iter().flat_map(Program::names));
        let fitting: BTreeSet<&str> = names.filter(|name| name.starts_with(typed)).collect();
        Ok((start, fitting.into_iter().map(str::to_owned).collect()))
    }
}

impl Validator for Helper {
    /// An entry is unfinished if the parser runs into its end. An empty line ends it anyway.
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        let entry = context.input();
        let parsed = match entry.trim_start() {
            text if first_word(text).is_empty() || text.starts_with(':') || entry.ends_with('\n') => {
                return Ok(ValidationResult::Valid(None));
            }
            text if text.starts_with("\\/") => Program::compile(&format!("def _ = bot {text}")),
            // A stray `)` stops the compiler after parsing, and is an error of its own only where the text was whole.
            text if is_declaration(text) => Program::compile(&format!("{text}\ndef )")),
            text => Program::compile(&format!("def _ = {text}\ndef )")),
        };
        let runs_out = |message: &str| {
            ["found the end of the text", "found the keyword `def`", "no closing quote"]
                .iter()
                .any(|end| message.ends_with(end))
        };
        let unfinished = matches!(parsed, Err(Error::Compile(errors)) if runs_out(errors[0].message()));
        Ok(if unfinished { ValidationResult::Incomplete } else { ValidationResult::Valid(None) })
    }
}

impl rustyline::hint::Hinter for Helper {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Helper {}

impl rustyline::Helper for Helper {}
