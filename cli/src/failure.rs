//! What the user is told when something goes wrong, and the exit code for it.

use lamvee::{Diagnostic, Error, Limit, Severity};
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub enum Failure {
    Engine(Error),
    /// The command line is wrong.
    Usage(String),
    /// Something that it names is wrong or missing.
    Input(String),
    /// A limit was reached before the engine could run.
    Stopped(Limit),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Engine(error)
    }
}

/// An error in writing to standard output.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        if error.kind() == io::ErrorKind::BrokenPipe {
            std::process::exit(0);
        }
        Failure::Input(format!("cannot write the output: {error}"))
    }
}

fn has_colour() -> bool {
    let unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
        || std::env::var_os("TERM").is_some_and(|term| term == "dumb");
    io::stderr().is_terminal() && !unwanted
}

/// Writes a line to standard error, which may well be closed.
pub fn say(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

static IS_QUIET: AtomicBool = AtomicBool::new(false);

/// From here on, only errors are told.
pub fn keep_quiet() {
    IS_QUIET.store(true, Relaxed);
}

pub fn warn(diagnostics: &[Diagnostic]) {
    let told = diagnostics.iter().filter(|found| found.severity() == Severity::Error || !IS_QUIET.load(Relaxed));
    told.for_each(|found| say(if has_colour() { format!("{found:#}\n") } else { format!("{found}\n") }));
}

fn headline(label: &str, message: impl std::fmt::Display) {
    say(if has_colour() {
        format!("\x1b[1;31m{label}\x1b[0m\x1b[1m: {message}\x1b[0m")
    } else {
        format!("{label}: {message}")
    });
}

/// The limit, by the flag that sets it.
pub fn describe(limit: &Limit) -> String {
    match limit {
        Limit::Time(_) => format!("{limit} (--timeout)"),
        Limit::Facts(_) => format!("{limit} (--max-facts)"),
        Limit::Memory(_) => format!("{limit} (--max-memory)"),
        Limit::Cancelled => "interrupted".to_owned(),
        _ => limit.to_string(),
    }
}

impl Failure {
    /// Tells the user, and gives the exit code.
    pub fn report(self) -> i32 {
        let code = match &self {
            Failure::Engine(Error::Io { source, .. }) if source.kind() == io::ErrorKind::BrokenPipe => return 0,
            Failure::Usage(_) | Failure::Engine(Error::Usage(_)) => 2,
            Failure::Engine(Error::Top { .. }) => 3,
            Failure::Stopped(_) | Failure::Engine(Error::Limit { .. }) => 4,
            Failure::Input(_) | Failure::Engine(_) => 1,
        };
        match self {
            Failure::Engine(Error::Compile(errors)) => warn(&errors),
            Failure::Engine(
                Error::File(found) | Error::Top { cause: found, .. } | Error::Limit { place: Some(found), .. },
            ) => warn(&[found]),
            Failure::Stopped(limit) | Failure::Engine(Error::Limit { limit, .. }) => {
                headline("stopped", describe(&limit))
            }
            Failure::Usage(message) | Failure::Input(message) => headline("error", message),
            Failure::Engine(error) => headline("error", error),
        }
        code
    }
}
