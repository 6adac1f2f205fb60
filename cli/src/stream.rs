//! `lamvee stream`: the JSON Lines protocol.

use crate::arguments::Stream;
use crate::failure::{Failure, describe, warn};
use crate::inputs;
use lamvee::{Engine, EngineState, Error, Limit, Subscription, Value};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use std::io::{BufRead, BufWriter, Read, StdoutLock, Write};

/// The longest line of the protocol.
const MAX_LINE_BYTES: u64 = 256 << 20;
/// Under a small memory limit, a line may take only one part in so many of it.
const LINES_IN_MEMORY: u64 = 3;
/// What is kept of the room that a long line has taken.
const KEPT_LINE_BYTES: usize = 1 << 16;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `insert`, `remove`, `close` or `commit`")]
struct Request<'a> {
    insert: Option<String>,
    remove: Option<String>,
    close: Option<String>,
    commit: Option<bool>,
    #[serde(borrow)]
    rows: Option<&'a RawValue>,
}

struct Session<'a> {
    engine: &'a Engine,
    subscriptions: Vec<(&'a str, Subscription<Value>)>,
    out: BufWriter<StdoutLock<'static>>,
    commits: u64,
}

pub fn stream(arguments: &Stream) -> Result<(), Failure> {
    let program = arguments.resources.tuning.compiler().load(&arguments.program)?;
    warn(program.warnings());
    let found = inputs::find(&program, &arguments.files)?;
    if found.reads_stdin() {
        return Err(Failure::Usage(
            "a stream takes its requests from standard input, so no input can be read from there".to_owned(),
        ));
    }
    // Whatever has been committed has been flushed, so there is nothing to save.
    crate::supervise::on_interrupt(|| std::process::exit(Failure::Stopped(Limit::Cancelled).report()));
    let builder = arguments.resources.engine(&program);
    let engine = if arguments.retractable { builder.retractable() } else { builder }.start()?;
    found.load(&engine)?;
    let subscriptions =
        program.outputs().map(|name| Ok((name, engine.subscribe(name)?))).collect::<Result<_, Error>>()?;
    let mut session = Session {
        engine: &engine,
        subscriptions,
        out: BufWriter::with_capacity(1 << 16, std::io::stdout().lock()),
        commits: 0,
    };
    let outcome = session.serve();
    drop(session);
    std::mem::forget(engine);
    outcome
}

impl Session<'_> {
    fn serve(&mut self) -> Result<(), Failure> {
        self.commit()?;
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
                false => self.handle(request),
            };
            match handled {
                Ok(true) => self.commit()?,
                Ok(false) => {}
                Err(message) => self.refuse(&message, number)?,
            }
        }
        self.engine.program().inputs().iter().try_for_each(|input| self.engine.close(&input.name))?;
        self.commit()
    }

    fn refuse(&mut self, message: &str, line: u64) -> std::io::Result<()> {
        writeln!(self.out, r#"{{"error": {}, "line": {line}}}"#, Value::from(message).json())?;
        self.out.flush()
    }

    /// Stages a request, and tells whether it is a commit.
    fn handle(&self, line: &[u8]) -> Result<bool, String> {
        if line.is_empty() {
            return Ok(false);
        }
        let shapes = r#"expected {"insert": NAME, "rows": [...]}, {"remove": NAME, "rows": [...]}, {"close": NAME} or {"commit": true}"#;
        let request: Request<'_> =
            serde_json::from_slice(line).map_err(|why| why.to_string().replace(" at line 1 ", " at "))?;
        if request.rows.is_some_and(|rows| !rows.get().starts_with('[')) {
            return Err(shapes.to_owned());
        }
        let staged = match (request.insert, request.remove, request.close, request.commit, request.rows) {
            _ if !line.starts_with(b"{") => return Err(shapes.to_owned()),
            (Some(input), None, None, None, Some(given)) => with_rows(given, |rows| self.engine.insert(&input, rows)),
            (None, Some(input), None, None, Some(given)) => with_rows(given, |rows| self.engine.remove(&input, rows)),
            (None, None, Some(input), None, None) => self.engine.close(&input),
            (None, None, None, Some(true), None) => return Ok(true),
            _ => return Err(shapes.to_owned()),
        };
        staged.map(|()| false).map_err(|error| match error {
            Error::NotRetractable => "rows can be removed only with --retractable".to_owned(),
            Error::Limit { limit, .. } => format!("these rows are not taken: {}", describe(&limit)),
            other => other.to_string(),
        })
    }

    fn commit(&mut self) -> Result<(), Failure> {
        let (number, outcome) = (self.commits, self.engine.commit());
        self.commits += 1;
        warn(&self.engine.take_warnings());
        for (name, subscription) in &self.subscriptions {
            while let Some(changes) = subscription.try_recv() {
                write!(self.out, "{}", changes.json_lines(name))?;
            }
        }
        if let Err(error) = outcome {
            let message = match &error {
                Error::Limit { limit, state, .. } => format!("{}; {state}", describe(limit)),
                other => other.to_string(),
            };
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

/// Hands `stage` the rows of a JSON array one at a time, since as values they take many times the room of their text.
fn with_rows(
    array: &RawValue,
    stage: impl FnOnce(&mut dyn Iterator<Item = Value>) -> Result<(), Error>,
) -> Result<(), Error> {
    let (mut rest, mut bad_row) = (array.get(), None);
    let staged = stage(&mut std::iter::from_fn(|| {
        // The array is known to be well formed, so one mark stands before each row.
        rest = &rest.trim_start()[1..];
        let mut parser = serde_json::Deserializer::from_str(rest).into_iter::<&RawValue>();
        let row = parser.next()?.ok()?;
        rest = &rest[parser.byte_offset()..];
        // No input takes a function, so the engine refuses all the rows.
        Some(Value::row_from_json(row.get()).map_err(|why| bad_row = Some(why)).unwrap_or(Value::Function))
    }));
    bad_row.map_or(staged, Err)
}
