//! `lamvee stream`: the JSON Lines protocol.

use crate::arguments::Stream;
use crate::failure::{Failure, describe, warn};
use crate::inputs;
use lamvee::{Engine, EngineState, Error, Limit, Subscription, Value};
use serde::Deserialize;
use serde_json::value::RawValue;
use std::io::{BufRead, BufWriter, Read, StdoutLock, Write};

/// The longest line of the protocol.
const MAX_LINE_BYTES: u64 = 256 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `insert`, `remove`, `close` or `commit`")]
struct Request<'a> {
    insert: Option<String>,
    remove: Option<String>,
    close: Option<String>,
    commit: Option<bool>,
    #[serde(borrow)]
    rows: Option<Vec<&'a RawValue>>,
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
    let _ = ctrlc::set_handler(|| std::process::exit(Failure::Stopped(Limit::Cancelled).report()));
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
        for number in 1u64.. {
            line.clear();
            if requests.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line).map_err(unreadable)? == 0 {
                break;
            }
            let handled = if line.len() as u64 == MAX_LINE_BYTES && !line.ends_with(b"\n") {
                requests.skip_until(b'\n').map_err(unreadable)?;
                Err(format!("this line is longer than {} MiB", MAX_LINE_BYTES >> 20))
            } else {
                self.handle(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii())
            };
            match handled {
                Ok(true) => self.commit()?,
                Ok(false) => {}
                Err(message) => {
                    writeln!(self.out, r#"{{"error": {}, "line": {number}}}"#, Value::from(message).json())?;
                    self.out.flush()?;
                }
            }
        }
        self.engine.program().inputs().iter().try_for_each(|input| self.engine.close(&input.name))?;
        self.commit()
    }

    /// Stages a request, and tells whether it is a commit.
    fn handle(&self, line: &[u8]) -> Result<bool, String> {
        if line.is_empty() {
            return Ok(false);
        }
        let shapes = r#"expected {"insert": NAME, "rows": [...]}, {"remove": NAME, "rows": [...]}, {"close": NAME} or {"commit": true}"#;
        let request: Request<'_> =
            serde_json::from_slice(line).map_err(|why| why.to_string().replace(" at line 1 ", " at "))?;
        let rows = |rows: Vec<&RawValue>| {
            rows.into_iter().map(|row| Value::row_from_json(row.get())).collect::<Result<Vec<_>, _>>()
        };
        let staged = match (request.insert, request.remove, request.close, request.commit, request.rows) {
            _ if !line.starts_with(b"{") => return Err(shapes.to_owned()),
            (Some(input), None, None, None, Some(given)) => {
                rows(given).and_then(|rows| self.engine.insert(&input, rows))
            }
            (None, Some(input), None, None, Some(given)) => {
                rows(given).and_then(|rows| self.engine.remove(&input, rows))
            }
            (None, None, Some(input), None, None) => self.engine.close(&input),
            (None, None, None, Some(true), None) => return Ok(true),
            _ => return Err(shapes.to_owned()),
        };
        staged.map(|()| false).map_err(|error| match error {
            Error::NotRetractable => "rows can be removed only with --retractable".to_owned(),
            other => other.to_string(),
        })
    }

    fn commit(&mut self) -> Result<(), Failure> {
        let (number, outcome) = (self.commits, self.engine.commit());
        self.commits += 1;
        warn(&self.engine.take_warnings());
        for (name, subscription) in &self.subscriptions {
            if let Some(changes) = subscription.try_recv() {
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
