//! The JSON that `lamvee stream` and `lamvee serve` both speak.

mod question;
mod request;
mod rows;

pub use question::{Question, Refusal};
pub use request::{Edit, Request};

use crate::arguments::Stream;
use crate::failure::{Failure, describe, warn};
use crate::inputs;
use lamvee::{Diagnostic, Engine, EngineBuilder, EngineState, Error, Transaction, Value};
use std::path::Path;

/// An engine with the rows of its state folder and of its files, which are not yet committed.
pub fn start(arguments: &Stream, adjust: impl FnOnce(EngineBuilder) -> EngineBuilder) -> Result<Engine, Failure> {
    let program = arguments.resources.tuning.load(&arguments.program)?;
    warn(program.warnings());
    crate::supervise::survive_file_size_limit();
    let builder = arguments.state.iter().fold(arguments.resources.engine(&program), EngineBuilder::state);
    let builder = if arguments.strict { builder.strict() } else { builder };
    let engine = adjust(if arguments.retractable { builder.retractable() } else { builder }).start()?;
    let found = inputs::find_some(&program, &arguments.files, |input| !engine.is_restored(input))?;
    if found.reads_stdin() {
        return Err(Failure::Usage(
            "a stream takes its requests from standard input, so no input can be read from there, in a server either"
                .to_owned(),
        ));
    }
    found.load(&engine)?;
    Ok(engine)
}

/// The error says which part is wrong.
pub fn stage_all(engine: &Engine, edits: &[Edit<'_>]) -> Result<Transaction, String> {
    let mut transaction = engine.transaction();
    for (edit, number) in edits.iter().zip(1..) {
        edit.stage_in(&mut transaction)
            .map_err(|error| format!("part {number} of the transaction: {}", refusal(error)))?;
    }
    Ok(transaction)
}

/// `more` is further fields for the reply.
pub fn backup(engine: &Engine, folder: &Path, more: &str) -> Result<String, Error> {
    let commit = engine.backup(folder)?;
    Ok(format!(r#"{{"backup": {}, "as_of": {commit}{more}}}"#, quoted(&folder.to_string_lossy())))
}

/// Whether the engine goes on after a commit that has failed so.
pub fn is_mendable(error: &Error) -> bool {
    matches!(error, Error::Top { state: EngineState::Mendable, .. })
}

pub fn quoted(text: &str) -> String {
    Value::from(text).json().to_string()
}

/// Why rows have not been taken.
pub fn refusal(error: Error) -> String {
    match error {
        Error::NotRetractable => "rows can be removed only with --retractable".to_owned(),
        Error::Limit { limit, .. } => format!("these rows are not taken: {}", describe(&limit)),
        other => other.to_string(),
    }
}

/// A diagnostic on one line.
fn placed(found: &Diagnostic) -> String {
    format!("{} at {}:{}:{}", found.message(), found.file(), found.line(), found.column())
}

/// Why a commit or a query has failed.
pub fn failed(error: &Error) -> String {
    match error {
        Error::Compile(found) | Error::Strict(found) => Vec::from_iter(found.iter().map(placed)).join("; "),
        Error::Limit { limit, state, .. } => format!("{}; {state}", describe(limit)),
        other => other.to_string(),
    }
}
