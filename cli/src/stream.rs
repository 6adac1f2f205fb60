//! `lamvee stream`: the JSON Lines protocol.

use crate::arguments::Stream;
use crate::failure::{Failure, warn};
use crate::protocol::{self, Question, Refusal, Request, failed, quoted, refusal};
use lamvee::{Changes, Commit, Engine, Error, Limit, Limits, Subscription, Transaction, Value};
use parking_lot::{Condvar, Mutex};
use serde::de::IgnoredAny;
use std::io::{BufRead, BufReader, BufWriter, Read, Stdout, Write};
use std::sync::Arc;

/// The longest line of the protocol.
const MAX_LINE_BYTES: u64 = 256 << 20;
/// Under a small memory limit, a line may take only one part in so many of it.
const LINES_IN_MEMORY: u64 = 3;
/// What is kept of the room that a long line has taken.
const KEPT_LINE_BYTES: usize = 1 << 16;

/// With so many requests at work on the side, the stream waits for one of them.
const MAX_ASIDE: usize = 64;
/// So many transactions that have already arrived share a sync.
const MAX_HELD: usize = 32;
const BUFFER_BYTES: usize = 1 << 16;

/// What the stream shares with the threads of requests that have an id.
struct Shared {
    out: Mutex<BufWriter<Stdout>>,
    aside: Mutex<usize>,
    one_ends: Condvar,
}

struct Output<'a> {
    name: &'a str,
    subscription: Subscription<Value>,
    /// The changes of a later commit, if they have been taken from it already.
    later: Option<Changes<Value>>,
}

struct Session<'a> {
    engine: &'a Engine,
    outputs: Vec<Output<'a>>,
    shared: Arc<Shared>,
    /// The number of the next.
    commits: u64,
    /// Transactions that are staged, and wait for those that follow at once.
    held: Vec<Transaction>,
    arguments: &'a Stream,
}

pub fn stream(arguments: &Stream) -> Result<(), Failure> {
    // Whatever has been committed has been flushed, so there is nothing to save.
    crate::supervise::on_interrupt(|| std::process::exit(Failure::Stopped(Limit::Cancelled).report()));
    let engine = protocol::start(arguments, |builder| builder.max_queued_changes(usize::MAX))?;
    let subscribe = |name| Ok(Output { name, subscription: engine.subscribe(name)?, later: None });
    let outputs = engine.program().outputs().map(subscribe).collect::<Result<_, Error>>()?;
    let out = Mutex::new(BufWriter::with_capacity(BUFFER_BYTES, std::io::stdout()));
    let shared = Arc::new(Shared { out, aside: Mutex::new(0), one_ends: Condvar::new() });
    let outcome = Session { engine: &engine, outputs, shared, commits: 0, held: Vec::new(), arguments }.serve();
    std::mem::forget(engine);
    outcome
}

impl Shared {
    fn send(&self, line: &str) -> std::io::Result<()> {
        let mut out = self.out.lock();
        writeln!(out, "{line}").and_then(|()| out.flush())
    }

    fn wait_until_aside(&self, most: usize) {
        self.one_ends.wait_while(&mut self.aside.lock(), |aside| *aside > most);
    }
}

impl Session<'_> {
    fn serve(&mut self) -> Result<(), Failure> {
        let first = self.engine.commit();
        self.commits = self.engine.last_commit().unwrap_or(0);
        self.commit(first)?;
        let (mut requests, mut line) = (BufReader::with_capacity(BUFFER_BYTES, std::io::stdin().lock()), Vec::new());
        let unreadable = |why| Failure::Input(format!("cannot read standard input: {why}"));
        let longest = MAX_LINE_BYTES.min(self.engine.usage().memory_limit / LINES_IN_MEMORY);
        for number in 1u64.. {
            if self.held.len() >= MAX_HELD || !self.held.is_empty() && !requests.buffer().contains(&b'\n') {
                self.commit_held()?;
            }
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
                self.refuse(message.to_owned(), number)?;
                self.shared.wait_until_aside(0);
                return Err(Failure::Input(format!("<stdin>:{number}: {message}")));
            }
            if is_too_long {
                self.refuse(
                    format!("this line is longer than {} KiB: send its rows in several", longest >> 10),
                    number,
                )?;
            } else if !request.is_empty() {
                self.handle(request, number)?;
            }
            warn(&self.engine.take_warnings());
        }
        self.shared.wait_until_aside(0);
        self.engine.program().inputs().iter().try_for_each(|input| self.engine.close(&input.name))?;
        self.commit(self.engine.commit())
    }

    fn refuse(&mut self, message: String, line: u64) -> Result<(), Failure> {
        self.commit_held()?;
        Ok(self.shared.send(&Refusal::from(message).json(&format!(r#", "line": {line}"#)))?)
    }

    fn handle(&mut self, line: &[u8], number: u64) -> Result<(), Failure> {
        let (engine, (request, id)) = (self.engine, Request::parse(line));
        if !matches!(request, Ok(Request::Transaction(_))) {
            self.commit_held()?;
        }
        let place = format!(r#", "line": {number}{id}"#);
        let done = match request {
            Err(message) => return Ok(self.shared.send(&Refusal::from(message).json(&place))?),
            Ok(Request::Edit(edit)) => edit.stage(engine).map_err(refusal),
            Ok(Request::Close(input)) => engine.close(&input).map_err(refusal),
            Ok(Request::Commit) => return self.commit(engine.commit()),
            Ok(Request::Rollback) => {
                engine.rollback();
                Ok(())
            }
            Ok(Request::Transaction(edits)) => match protocol::stage_all(engine, &edits) {
                Ok(transaction) => return self.hold(transaction),
                Err(message) => Err(message),
            },
            Ok(Request::Question(question)) => return self.ask(question, id, place),
            Ok(Request::Backup(folder)) => {
                let (engine, is_aside) = (engine.clone(), !id.is_empty());
                return self.work(move || Ok(protocol::backup(&engine, folder.as_ref(), &id)?), is_aside, place);
            }
        };
        done.or_else(|message| self.refuse(message, number))
    }

    fn hold(&mut self, transaction: Transaction) -> Result<(), Failure> {
        self.held.push(transaction);
        // Without removals, whether a row is taken depends on the commits before it.
        if self.arguments.retractable && self.arguments.state.is_some() { Ok(()) } else { self.commit_held() }
    }

    fn commit_held(&mut self) -> Result<(), Failure> {
        if self.held.is_empty() {
            return Ok(());
        }
        self.engine.commit_all(self.held.drain(..)).into_iter().try_for_each(|outcome| self.commit(outcome))
    }

    fn ask(&self, question: Question, id: String, place: String) -> Result<(), Failure> {
        let (is_aside, what) = (!id.is_empty(), if question.element.is_some() { "`why`" } else { "a query" });
        let work = match self.arguments.retractable {
            true => question.begin(self.engine, Limits::default(), id),
            false => Err(format!("{what} needs --retractable").into()),
        };
        match work {
            Ok(work) => self.work(work, is_aside, place),
            Err(refusal) => Ok(self.shared.send(&refusal.json(&place))?),
        }
    }

    /// Sends the reply that `work` gives, or its error with the `place`.
    fn work(
        &self,
        work: impl FnOnce() -> Result<String, Refusal> + Send + 'static,
        is_aside: bool,
        place: String,
    ) -> Result<(), Failure> {
        let shared = Arc::clone(&self.shared);
        let reply = move || work().unwrap_or_else(|refusal| refusal.json(&place));
        if !is_aside {
            return Ok(shared.send(&reply())?);
        }
        shared.wait_until_aside(MAX_ASIDE - 1);
        *shared.aside.lock() += 1;
        let thread = std::thread::Builder::new().spawn(move || {
            let sent = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| shared.send(&reply())));
            let failure = sent.map_or_else(
                |_| Some(Error::Internal("a thread has panicked".to_owned()).into()),
                |sent| sent.err().map(Failure::from),
            );
            if let Some(failure) = failure {
                std::process::exit(failure.report());
            }
            *shared.aside.lock() -= 1;
            shared.one_ends.notify_one();
        });
        thread.map(drop).map_err(|why| Failure::Input(format!("cannot start a thread: {why}")))
    }

    /// Tells what a commit has done.
    fn commit(&mut self, outcome: Result<Commit, Error>) -> Result<(), Failure> {
        let (number, mut out) = (self.commits, self.shared.out.lock());
        self.commits += 1;
        warn(&self.engine.take_warnings());
        for Output { name, subscription, later } in &mut self.outputs {
            while let Some(changes) = later.take().or_else(|| subscription.try_recv()) {
                if changes.commit() > number {
                    *later = Some(changes);
                    break;
                }
                write!(out, "{}", changes.json_lines(name))?;
            }
        }
        if let Err(error) = outcome {
            writeln!(out, r#"{{"commit": {number}, "error": {}}}"#, quoted(&failed(&error)))?;
            if !protocol::is_mendable(&error) {
                out.flush()?;
                return Err(error.into());
            }
        }
        writeln!(out, r#"{{"commit": {number}, "done": true}}"#)?;
        Ok(out.flush()?)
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
