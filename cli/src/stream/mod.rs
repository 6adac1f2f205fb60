//! `lamvee stream`: the JSON Lines protocol.

mod request;

use crate::arguments::Stream;
use crate::failure::{Failure, describe, warn};
use crate::inputs;
use lamvee::{Commit, Diagnostic, Engine, EngineBuilder, EngineState, Error, Limit, Query, Subscription, Value};
use request::{Edit, Request};
use serde::de::IgnoredAny;
use std::io::{BufRead, BufWriter, Read, StdoutLock, Write};

/// The longest line of the protocol.
const MAX_LINE_BYTES: u64 = 256 << 20;
/// Under a small memory limit, a line may take only one part in so many of it.
const LINES_IN_MEMORY: u64 = 3;
/// What is kept of the room that a long line has taken.
const KEPT_LINE_BYTES: usize = 1 << 16;

struct Session<'a> {
    engine: &'a Engine,
    subscriptions: Vec<(&'a str, Subscription<Value>)>,
    out: BufWriter<StdoutLock<'static>>,
    /// The number of the next.
    commits: u64,
    is_retractable: bool,
}

pub fn stream(arguments: &Stream) -> Result<(), Failure> {
    let program = arguments.resources.tuning.load(&arguments.program)?;
    warn(program.warnings());
    // Whatever has been committed has been flushed, so there is nothing to save.
    crate::supervise::on_interrupt(|| std::process::exit(Failure::Stopped(Limit::Cancelled).report()));
    crate::supervise::survive_file_size_limit();
    let builder = arguments.state.iter().fold(arguments.resources.engine(&program), EngineBuilder::state);
    let builder = if arguments.strict { builder.strict() } else { builder };
    let engine = if arguments.retractable { builder.retractable() } else { builder }.start()?;
    let found = inputs::find_some(&program, &arguments.files, |input| !engine.is_restored(input))?;
    if found.reads_stdin() {
        return Err(Failure::Usage(
            "a stream takes its requests from standard input, so no input can be read from there".to_owned(),
        ));
    }
    found.load(&engine)?;
    let subscriptions =
        program.outputs().map(|name| Ok((name, engine.subscribe(name)?))).collect::<Result<_, Error>>()?;
    let mut session = Session {
        engine: &engine,
        subscriptions,
        out: BufWriter::with_capacity(1 << 16, std::io::stdout().lock()),
        commits: 0,
        is_retractable: arguments.retractable,
    };
    let outcome = session.serve();
    drop(session);
    std::mem::forget(engine);
    outcome
}

impl Session<'_> {
    fn serve(&mut self) -> Result<(), Failure> {
        let first = self.engine.commit();
        self.commits = self.engine.last_commit().unwrap_or(0);
        self.commit(first)?;
        let (mut requests, mut line) = (std::io::stdin().lock(), Vec::new());
        let unreadable = |why| Failure::Input(format!("cannot read standard input: {why}"));
        let longest = MAX_LINE_BYTES.min(self.engine.usage().memory_limit / LINES_IN_MEMORY);
        for number in 1u64.. {
            line.clear();
            line.shrink_to(KEPT_LINE_BYTES);
            if requests.by_ref().take(longest).read_until(b'\n', &mut line).map_err(unreadable)? == 0 {
                break;
            }
            let request = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii();
            let is_too_long = line.len() as u64 == longest && !line.ends_with(b"\n");
            let is_cut_off = match is_too_long {
                true => !skip_line(&mut requests).map_err(unreadable)?,
                false => {
                    !line.ends_with(b"\n")
                        && !request.is_empty()
                        && serde_json::from_slice::<IgnoredAny>(request).is_err()
                }
            };
            if is_cut_off {
                let message = "the last line is cut off, so nothing since the last commit is committed";
                self.refuse(message, number)?;
                return Err(Failure::Input(format!("<stdin>:{number}: {message}")));
            }
            let handled = match is_too_long {
                true => Err(format!("this line is longer than {} KiB: send its rows in several", longest >> 10)),
                false if request.is_empty() => Ok(()),
                false => self.handle(request)?,
            };
            warn(&self.engine.take_warnings());
            if let Err(message) = handled {
                self.refuse(&message, number)?;
            }
        }
        self.engine.program().inputs().iter().try_for_each(|input| self.engine.close(&input.name))?;
        self.commit(self.engine.commit())
    }

    fn refuse(&mut self, message: &str, line: u64) -> std::io::Result<()> {
        writeln!(self.out, r#"{{"error": {}, "line": {line}}}"#, Value::from(message).json())?;
        self.out.flush()
    }

    /// Does what a line asks. The inner error is what is wrong with the line.
    fn handle(&mut self, line: &[u8]) -> Result<Result<(), String>, Failure> {
        let engine = self.engine;
        let done = match Request::parse(line) {
            Err(message) => return Ok(Err(message)),
            Ok(Request::Edit(edit)) if edit.adds => edit.stage(|input, rows| engine.insert(input, rows)),
            Ok(Request::Edit(edit)) => edit.stage(|input, rows| engine.remove(input, rows)),
            Ok(Request::Close(input)) => engine.close(&input),
            Ok(Request::Commit) => return self.commit(engine.commit()).map(Ok),
            Ok(Request::Rollback) => {
                engine.rollback();
                Ok(())
            }
            Ok(Request::Transaction(edits)) => return self.transaction(&edits),
            Ok(Request::Query(_)) if !self.is_retractable => return Ok(Err("a query needs --retractable".to_owned())),
            Ok(Request::Why(..)) if !self.is_retractable => return Ok(Err("`why` needs --retractable".to_owned())),
            Ok(Request::Why(output, element)) => return self.why(&output, element),
            Ok(Request::Query(query)) => return self.answer(&query),
        };
        Ok(done.map_err(refusal))
    }

    fn transaction(&mut self, edits: &[Edit<'_>]) -> Result<Result<(), String>, Failure> {
        let mut transaction = self.engine.transaction();
        for (edit, number) in edits.iter().zip(1..) {
            let staged = edit.stage(|input, rows| match edit.adds {
                true => transaction.insert(input, rows),
                false => transaction.remove(input, rows),
            });
            if let Err(error) = staged {
                return Ok(Err(format!("part {number} of the transaction: {}", refusal(error))));
            }
        }
        self.commit(transaction.commit()).map(Ok)
    }

    fn answer(&mut self, query: &Query) -> Result<Result<(), String>, Failure> {
        let answer = match self.engine.query(query) {
            Ok(answer) => answer,
            Err(error) => return Ok(Err(failed(&error))),
        };
        // An output that is a set is a plain array, but an answer says what kind it is.
        let (open, close) = if answer.value.count().is_some() { (r#"{"set": "#, "}") } else { ("", "") };
        Ok(Ok(self.reply(format_args!("{open}{}{close}", answer.value.json()), answer.as_of, &answer.warnings)?))
    }

    fn reply(&mut self, answer: impl std::fmt::Display, as_of: u64, warnings: &[Diagnostic]) -> std::io::Result<()> {
        warn(warnings);
        write!(self.out, r#"{{"answer": {answer}, "as_of": {as_of}"#)?;
        if !warnings.is_empty() {
            let texts = warnings.iter().map(|warning| Value::from(placed(warning)).json().to_string());
            write!(self.out, r#", "warnings": [{}]"#, Vec::from_iter(texts).join(", "))?;
        }
        writeln!(self.out, "}}")?;
        self.out.flush()
    }

    fn why(&mut self, output: &str, element: Value) -> Result<Result<(), String>, Failure> {
        let (answer, absence) = match output == "top" && self.engine.program().outputs().all(|name| name != output) {
            true => (self.engine.why_top(), "the result is not `top`".to_owned()),
            false => (self.engine.why(output, &element), format!("{element} is not in `{output}`")),
        };
        let derivation = match answer {
            Ok(Some(derivation)) => derivation,
            Ok(None) => return Ok(Err(absence)),
            Err(error) => return Ok(Err(failed(&error))),
        };
        Ok(Ok(self.reply(derivation.json(), derivation.as_of().unwrap_or(0), derivation.warnings())?))
    }

    /// Tells what a commit has done.
    fn commit(&mut self, outcome: Result<Commit, Error>) -> Result<(), Failure> {
        let number = self.commits;
        self.commits += 1;
        warn(&self.engine.take_warnings());
        for (name, subscription) in &self.subscriptions {
            while let Some(changes) = subscription.try_recv() {
                write!(self.out, "{}", changes.json_lines(name))?;
            }
        }
        if let Err(error) = outcome {
            let message = failed(&error);
            writeln!(self.out, r#"{{"commit": {number}, "error": {}}}"#, Value::from(message).json())?;
            if !matches!(error, Error::Top { state: EngineState::Mendable, .. }) {
                self.out.flush()?;
                return Err(error.into());
            }
        }
        writeln!(self.out, r#"{{"commit": {number}, "done": true}}"#)?;
        Ok(self.out.flush()?)
    }
}

/// Why rows have not been taken.
fn refusal(error: Error) -> String {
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
fn failed(error: &Error) -> String {
    match error {
        Error::Compile(found) | Error::Strict(found) => Vec::from_iter(found.iter().map(placed)).join("; "),
        Error::Limit { limit, state, .. } => format!("{}; {state}", describe(limit)),
        other => other.to_string(),
    }
}

/// Passes over the rest of a line, and tells whether it has an end.
fn skip_line(requests: &mut impl BufRead) -> std::io::Result<bool> {
    let mut piece = Vec::new();
    while !piece.ends_with(b"\n") {
        piece.clear();
        if requests.by_ref().take(KEPT_LINE_BYTES as u64).read_until(b'\n', &mut piece)? == 0 {
            return Ok(false);
        }
    }
    Ok(true)
}
