//! Prints the outputs, or writes them to a folder.

use crate::arguments::{OutputFormat, Showing};
use crate::failure::Failure;
use crate::supervise::is_interrupted;
use lamvee::{Directive, Engine, Error, Format, Limit, Value};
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
            OutputFormat::Parquet => Some(Format::Parquet),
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

pub fn write_folder(engine: &Engine, folder: &Path, format: OutputFormat, header: bool) -> Result<(), Failure> {
    let write_all = || {
        std::fs::create_dir_all(folder).map_err(cannot_write(folder))?;
        let mut drafts = Drafts::default();
        for name in engine.program().outputs() {
            let (file, snapshot) = (
                folder.join(format!("{name}.{}", format.of_rows().map_or("txt", Format::extension))),
                engine.snapshot(name)?,
            );
            drafts.write(&file, |out| match format.of_rows() {
                Some(format) => Ok(snapshot.write(out, format, header)?),
                None => writeln!(out, "{snapshot}").map_err(cannot_write(&file)),
            })?;
        }
        drafts.put_in_place()
    };
    unless_interrupted(write_all())
}

/// Does what the `.output` and `.printsize` of a Soufflé program say. The folder `-` is standard output.
pub fn follow_directives(engine: &Engine, folder: Option<&Path>) -> Result<(), Failure> {
    let file = |directive: &Directive| directive.file(folder).filter(|_| folder != Some(Path::new("-")));
    let outputs = || engine.program().directives().iter().filter(|directive| !directive.is_input());
    let write_all = || {
        if let Some(folder) = folder.filter(|_| outputs().any(|directive| file(directive).is_some())) {
            std::fs::create_dir_all(folder).map_err(cannot_write(folder))?;
        }
        let mut drafts = Drafts::default();
        let files = outputs().filter_map(|directive| Some((directive, file(directive)?)));
        let (databases, files): (Vec<_>, Vec<_>) = files.partition(|(directive, _)| directive.is_database());
        for (directive, file) in files {
            let snapshot = engine.snapshot(directive.relation())?;
            drafts.write(&file, |out| Ok(snapshot.write_directed(out, directive)?))?;
        }
        for (directive, file) in databases {
            engine.snapshot(directive.relation())?.write_database(&file, directive)?;
        }
        drafts.put_in_place()?;
        let mut out = BufWriter::with_capacity(BUFFER_BYTES, Stoppable(io::stdout().lock()));
        for directive in outputs().filter(|directive| file(directive).is_none()) {
            match directive.is_size() {
                true => writeln!(out, "{}\t{}", directive.title(), engine.count(directive.relation())?.unwrap_or(0))?,
                false => engine.snapshot(directive.relation())?.print_directed(&mut out, directive)?,
            }
        }
        Ok(out.flush()?)
    };
    unless_interrupted(write_all())
}

pub fn write_executable(file: &Path, content: &str) -> Result<(), Failure> {
    let mut drafts = Drafts::default();
    drafts.write(file, |out| out.write_all(content.as_bytes()).map_err(cannot_write(file)))?;
    #[cfg(unix)]
    for (draft, _) in &drafts.0 {
        use std::os::unix::fs::PermissionsExt;
        // Whoever may read it may run it.
        let mode = draft.metadata().map_err(cannot_write(file))?.permissions().mode();
        std::fs::set_permissions(draft, PermissionsExt::from_mode(mode | (mode & 0o444) >> 2))
            .map_err(cannot_write(file))?;
    }
    drafts.put_in_place()
}

/// Files that are written under other names, and are put in place only once all are whole.
#[derive(Default)]
struct Drafts(Vec<(tempfile::TempPath, PathBuf)>);

impl Drafts {
    fn write(&mut self, file: &Path, fill: impl Fn(&mut dyn Write) -> Result<(), Failure>) -> Result<(), Failure> {
        let file = behind_links(file).map_err(cannot_write(file))?;
        let old = file.metadata().ok();
        let write = |to: &File| -> Result<(), Failure> {
            let mut out = BufWriter::with_capacity(BUFFER_BYTES, Stoppable(to));
            fill(&mut out)?;
            out.flush().map_err(cannot_write(&file))
        };
        // A pipe or a device is written to, and never replaced. A folder fails here.
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return write(&File::options().write(true).open(&file).map_err(cannot_write(&file))?);
        }
        // A plain create gives the permissions of any new file, and not those of a private one.
        let draft = tempfile::Builder::new()
            .prefix(".lamvee-")
            .make_in(file.parent().unwrap_or(Path::new("")), |path| File::create_new(path))
            .map_err(cannot_write(&file))?;
        DRAFTS.lock().into_iter().for_each(|mut drafts| drafts.push(draft.path().to_owned()));
        write(draft.as_file())?;
        if let Some(old) = old {
            // A crash must not leave the file with neither content. Where there was none, hundreds of syncs would only cost time.
            if old.len() > 0 {
                draft.as_file().sync_data().map_err(cannot_write(&file))?;
            }
            draft.as_file().set_permissions(old.permissions()).map_err(cannot_write(&file))?;
        }
        self.0.push((draft.into_temp_path(), file));
        Ok(())
    }

    fn put_in_place(self) -> Result<(), Failure> {
        self.0
            .into_iter()
            .try_for_each(|(draft, file)| draft.persist(&file).map_err(|failed| cannot_write(&file)(failed.error)))
    }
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
