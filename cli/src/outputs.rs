//! Prints the outputs, or writes them to a folder.

use crate::arguments::{OutputFormat, Showing};
use crate::failure::Failure;
use crate::supervise::is_interrupted;
use lamvee::{Engine, Error, Format, Limit, Value};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

const BUFFER_BYTES: usize = 1 << 16;
const MAX_LINKS: usize = 40;

/// The files being written, for a handler that must end the process at once.
static DRAFTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub fn discard_drafts() {
    DRAFTS.lock().into_iter().for_each(|drafts| drafts.iter().for_each(|draft| _ = std::fs::remove_file(draft)));
}

impl OutputFormat {
    /// The format of rows that it is, unless it is text.
    pub fn of_rows(self) -> Option<Format> {
        match self {
            OutputFormat::Text => None,
            OutputFormat::Json => Some(Format::Json),
            OutputFormat::Csv => Some(Format::Csv),
            OutputFormat::Tsv => Some(Format::Tsv),
            OutputFormat::Facts => Some(Format::Facts),
            OutputFormat::Jsonl => Some(Format::JsonLines),
        }
    }
}

/// A writer that Ctrl-C can stop. The error is not of the kind `Interrupted`, which would be retried.
struct Stoppable<W>(W);

impl<W: Write> Write for Stoppable<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if is_interrupted() { Err(io::Error::other("interrupted")) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn unless_interrupted(result: Result<(), Failure>) -> Result<(), Failure> {
    result.map_err(|failure| match failure {
        _ if is_interrupted() => Failure::Stopped(Limit::Cancelled),
        Failure::Engine(Error::Usage(message)) => Failure::Input(message),
        other => other,
    })
}

/// Without `named`, the only output's value stands alone.
pub fn print(engine: &Engine, showing: &Showing, format: OutputFormat, named: bool) -> Result<(), Failure> {
    let (mut out, is_json) =
        (BufWriter::with_capacity(BUFFER_BYTES, Stoppable(io::stdout().lock())), format == OutputFormat::Json);
    let mut print_all = || {
        // Everything is read first, so that a failure leaves no part of an answer.
        let read = |name| {
            let count = if showing.count { engine.count(name)? } else { None };
            Ok((name, count.map_or_else(|| engine.snapshot(name).map(Err), |count| Ok(Ok(count)))?))
        };
        let outputs = engine.program().outputs().map(read).collect::<Result<Vec<_>, Error>>()?;
        out.write_all(if is_json && named { b"{" } else { b"" })?;
        for (position, (name, shown)) in outputs.into_iter().enumerate() {
            match (named, &shown) {
                (true, _) if is_json => {
                    write!(out, "{}{}: ", if position > 0 { ", " } else { "" }, Value::from(name).json())?
                }
                (true, Ok(_)) => write!(out, "{name}\t")?,
                (true, Err(_)) if format == OutputFormat::Text || showing.count => write!(out, "{name} = ")?,
                _ => {}
            }
            match (shown, format.of_rows()) {
                (Ok(count), _) => write!(out, "{count}{}", if is_json { "" } else { "\n" })?,
                (Err(snapshot), _) if is_json => write!(out, "{}", snapshot.json())?,
                (Err(snapshot), Some(format)) if !showing.count => snapshot.write(&mut out, format, showing.header)?,
                (Err(snapshot), _) => writeln!(out, "{snapshot}")?,
            }
        }
        if is_json {
            out.write_all(if named { b"}\n" } else { b"\n" })?;
        }
        Ok(out.flush()?)
    };
    unless_interrupted(print_all())
}

/// Writes all the outputs under other names, and only then puts them in place.
pub fn write_folder(engine: &Engine, folder: &Path, format: OutputFormat, header: bool) -> Result<(), Failure> {
    let write_all = || {
        std::fs::create_dir_all(folder).map_err(cannot_write(folder))?;
        let mut drafts = Vec::new();
        for name in engine.program().outputs() {
            let file = folder.join(format!("{name}.{}", format.of_rows().map_or("txt", Format::extension)));
            let file = behind_links(&file).map_err(cannot_write(&file))?;
            let (snapshot, old) = (engine.snapshot(name)?, file.metadata().ok());
            let write = |to: &File| -> Result<(), Failure> {
                let mut out = BufWriter::with_capacity(BUFFER_BYTES, Stoppable(to));
                match format.of_rows() {
                    Some(format) => snapshot.write(&mut out, format, header)?,
                    None => writeln!(out, "{snapshot}").map_err(cannot_write(&file))?,
                }
                out.flush().map_err(cannot_write(&file))
            };
            // A pipe or a device is written to, and never replaced. A folder fails here.
            if old.as_ref().is_some_and(|old| !old.is_file()) {
                write(&File::options().write(true).open(&file).map_err(cannot_write(&file))?)?;
                continue;
            }
            // A plain create gives the permissions of any new file, and not those of a private one.
            let draft = tempfile::Builder::new()
                .prefix(".lamvee-")
                .make_in(file.parent().unwrap_or(folder), |path| File::create_new(path))
                .map_err(cannot_write(&file))?;
            DRAFTS.lock().into_iter().for_each(|mut drafts| drafts.push(draft.path().to_owned()));
            write(draft.as_file())?;
            draft.as_file().sync_data().map_err(cannot_write(&file))?;
            if let Some(old) = old {
                draft.as_file().set_permissions(old.permissions()).map_err(cannot_write(&file))?;
            }
            drafts.push((draft.into_temp_path(), file));
        }
        drafts
            .into_iter()
            .try_for_each(|(draft, file)| draft.persist(&file).map_err(|failed| cannot_write(&file)(failed.error)))
    };
    unless_interrupted(write_all())
}

/// Where a chain of symbolic links ends, even if nothing is there yet.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    // What `/dev/stdout` leads to may have no name.
    if path.metadata().is_ok_and(|target| !target.is_file()) {
        return Ok(path.to_owned());
    }
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = path.read_link() else { return Ok(path) };
        path = path.parent().unwrap_or(Path::new("")).join(target);
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Failure + '_ {
    move |why| Failure::Input(format!("cannot write {}: {why}", path.display()))
}
