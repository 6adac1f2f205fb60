//! Users' files: reading them as they are really saved, and writing what reads back unchanged.
//!
//! A reader never drops or changes a row in silence. What is ambiguous is an error, and what is a guess is a warning.

mod blocks;
mod bytes;
mod cells;
mod clean;
mod columnar;
mod columns;
mod decode;
mod dialect;
mod doubts;
mod headings;
mod keys;
#[cfg(feature = "parquet")]
mod parquet;
mod records;
mod rows;
mod souffle;
mod undeclared;
mod values;
mod write;

pub use columnar::{Cells, column_chunks, with_columns, with_table_columns};
pub use columns::{Column, ColumnType, Heading};
pub use decode::decode_source;
pub use headings::{with_times_read, with_times_shown};
pub use keys::{Keys, conflict, may_repeat};
pub use souffle::{Directive, sqlite, write_relation};
pub use undeclared::Undeclared;
pub use values::{push_row, unknown_keys};
pub use write::{Table, write_rows};

use crate::base::limits::Gauges;
use crate::base::limits::Limit;
use crate::base::{Diagnostic, EngineState, Error};
use crate::words::{Chunk, Store};
use lamvee_compiler::source::{self, Span};
use std::hash::BuildHasher;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// A format for rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Soufflé's: tab-separated, with no header and no quoting.
    Facts,
    /// Comma-separated, with RFC 4180 quoting.
    Csv,
    /// Tab-separated, with RFC 4180 quoting.
    Tsv,
    /// A JSON array, or an object by column name, on each line.
    JsonLines,
    /// One JSON array of such rows.
    Json,
    /// Apache Parquet. It needs the feature `parquet`.
    Parquet,
}

impl Format {
    /// The formats, in the order that a folder is searched for an input.
    pub const ALL: &[Format] =
        &[Format::Facts, Format::Csv, Format::Tsv, Format::JsonLines, Format::Json, Format::Parquet];

    /// The extension of a file in this format, without its dot.
    pub fn extension(self) -> &'static str {
        match self {
            Format::Facts => "facts",
            Format::Csv => "csv",
            Format::Tsv => "tsv",
            Format::JsonLines => "jsonl",
            Format::Json => "json",
            Format::Parquet => "parquet",
        }
    }

    /// The format that a file's name gives: `edge.facts`, or `edge.facts.gz`.
    pub fn of(path: &Path) -> Option<Format> {
        let is_packed = path.extension()?.eq_ignore_ascii_case("gz");
        let path = if is_packed { Path::new(path.file_stem()?) } else { path };
        let extension = path.extension()?.to_str()?.to_lowercase().replace("ndjson", "jsonl");
        Format::ALL.iter().copied().find(|format| format.extension() == extension)
    }

    /// The format of text that has no telling name, by its first line.
    fn guess(text: &str) -> Format {
        let line = text.lines().find(|line| !line.trim().is_empty()).unwrap_or("").trim_start();
        match line.chars().next() {
            Some('[' | '{') if serde_json::from_str::<serde::de::IgnoredAny>(line).is_ok() => Format::JsonLines,
            _ if line.contains('\t') => Format::Tsv,
            _ => Format::Csv,
        }
    }
}

/// Where [`Engine::load`](crate::Engine::load) gets rows.
pub struct Source {
    name: String,
    origin: Origin,
    format: Option<Format>,
    encoding: Option<String>,
    has_header: bool,
    directive: Option<Directive>,
}

enum Origin {
    File(PathBuf),
    Reader(Box<dyn Read + Send>),
}

impl Source {
    /// A file, perhaps packed with gzip. Its extension gives its format, and otherwise its first line does.
    pub fn file(path: impl Into<PathBuf>) -> Source {
        let path = path.into();
        Source {
            name: path.display().to_string(),
            format: Format::of(&path),
            origin: Origin::File(path),
            encoding: None,
            has_header: false,
            directive: None,
        }
    }

    /// Bytes from elsewhere, with a name for messages. The first line gives the format.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Source {
        Source {
            name: name.into(),
            origin: Origin::Reader(Box::new(reader)),
            format: None,
            encoding: None,
            has_header: false,
            directive: None,
        }
    }

    /// Reads the rows as an `.input` of a Soufflé program says, whatever the format and the file's name.
    pub fn directed(self, directive: &Directive) -> Source {
        Source { directive: Some(directive.clone()), ..self }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Whether its rows can be those of the input.
    pub(crate) fn suits(&self, input: &lamvee_compiler::interface::Input) -> bool {
        self.directive.as_ref().is_none_or(|Directive(own)| {
            input.schema.as_ref().is_some_and(|schema| {
                schema.columns == own.schema.columns && std::sync::Arc::ptr_eq(&schema.types, &own.schema.types)
            })
        })
    }

    /// States the format.
    pub fn format(self, format: Format) -> Source {
        Source { format: Some(format), ..self }
    }

    /// States that the first row of CSV or TSV is a header. If it has other names than the input's columns, they are
    /// taken by position.
    pub fn header(self) -> Source {
        Source { has_header: true, ..self }
    }

    /// States the encoding of a file that is not Unicode, by a label such as `windows-1251` or `shift_jis`, or by
    /// Python's name for it.
    pub fn encoding(self, label: impl Into<String>) -> Source {
        Source { encoding: Some(label.into()), ..self }
    }
}

/// What rows are read for.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub columns: &'a [Column],
    pub store: &'a Store,
    pub gauges: &'a Gauges,
    pub threads: usize,
    /// In a cluster: this process, and how many there are.
    pub share: Option<(usize, usize)>,
    /// For each column, whether its values make no difference, so that they need not be kept.
    pub ignored: &'a [bool],
    /// Whether the text is only a block of its file.
    pub is_block: bool,
    pub undeclared: &'a Undeclared,
    /// The columns in which no two rows may agree. With a key, there is no `share`.
    pub key: &'a [usize],
    /// A row that is known to be wrong, by its position, and why. The reader is to find its place.
    pub culprit: Option<(usize, &'a str)>,
}

/// In a cluster, each process keeps all the strings of a file up to this size, though only its share of the rows.
const MAX_COMMON_BYTES: u64 = 16 << 20;

impl Target<'_> {
    /// Whether a text of this size is read in order, so that processes number its strings alike, and can exchange masks.
    fn numbers_alike(&self, bytes: u64) -> bool {
        self.share.is_some() && !self.is_block && bytes <= MAX_COMMON_BYTES
    }
}

pub struct Loaded {
    pub batches: Vec<Chunk>,
    pub warnings: Vec<Diagnostic>,
    /// Of the file's bytes, in a cluster.
    pub digest: u64,
}

/// Something to tell the user about a range of a text.
#[derive(Debug)]
struct Remark {
    range: Range<usize>,
    message: String,
    help: Option<String>,
}

impl Remark {
    fn new(range: Range<usize>, message: impl Into<String>) -> Remark {
        Remark { range, message: message.into(), help: None }
    }

    fn help(self, help: impl Into<String>) -> Remark {
        Remark { help: Some(help.into()), ..self }
    }

    fn locate(self, severity: source::Severity, name: &str, text: &str) -> Diagnostic {
        let found = source::Diagnostic { severity, span: Span::default(), message: self.message, help: self.help };
        Diagnostic::in_text(found, name, text, self.range)
    }
}

/// Why reading has ended early.
enum Problem {
    Bad(Remark),
    Limit(Limit),
}

impl From<Remark> for Problem {
    fn from(remark: Remark) -> Problem {
        Problem::Bad(remark)
    }
}

fn stopped(limit: Limit) -> Error {
    Error::Limit { limit, place: None, state: EngineState::Mendable }
}

/// The bytes of a source, unpacked.
fn whole(source: &mut Source, target: &Target<'_>) -> Result<Vec<u8>, Error> {
    let (memory, name) = (target.gauges.limits.memory_bytes(), &source.name);
    let bytes = bytes::read(&mut source.origin, memory / 2).map_err(Error::io(format!("cannot read {name}")))?;
    let too_large = || Limit::Size(format!("{name} is larger than half the memory limit of {} MiB", memory >> 20));
    bytes.ok_or_else(|| stopped(too_large()))
}

pub fn read(mut source: Source, target: &Target<'_>) -> Result<Loaded, Error> {
    if target.key.is_empty() {
        return read_rows(&mut source, target);
    }
    // A pipe cannot be read twice.
    let is_file = matches!(&source.origin, Origin::File(path) if path.is_file());
    let kept: Option<std::sync::Arc<[u8]>> =
        (!is_file).then(|| whole(&mut source, target)).transpose()?.map(Into::into);
    let name = source.name.clone();
    let mut pass = |target: &Target<'_>| {
        if let Some(bytes) = &kept {
            source.origin = Origin::Reader(Box::new(std::io::Cursor::new(bytes.clone())));
        }
        read_rows(&mut source, target)
    };
    let loaded = pass(target)?;
    if !keys::may_repeat(&loaded.batches, target.key, target.store) {
        return Ok(loaded);
    }
    // Rows with one key may be one row twice, or differ in a column that has been left out.
    let (nothing, undeclared) = (vec![false; target.columns.len()], Undeclared::default());
    let all = Target { ignored: &nothing, undeclared: &undeclared, ..*target };
    let mut batches = pass(&all)?.batches;
    let checked = Keys::default().add(&Keys::default(), &mut batches, (all.columns, all.key), &[], all.store);
    let Err((row, message)) = checked else { return Ok(Loaded { batches, ..loaded }) };
    pass(&Target { culprit: Some((row, &message)), threads: 1, ..all })?;
    Err(Error::io(format!("cannot read {name}"))(std::io::Error::other(format!("row {}: {message}", row + 1))))
}

#[cfg(not(feature = "parquet"))]
mod parquet {
    use super::*;

    fn missing<T>() -> Result<T, Error> {
        Err(Error::Usage("Parquet needs the feature `parquet` of the crate `lamvee`".to_owned()))
    }

    pub fn read(_: &str, _: Result<&Path, Vec<u8>>, _: &Target<'_>) -> Result<Loaded, Error> {
        missing()
    }

    pub fn write(_: &mut dyn std::io::Write, _: &[Heading], _: Vec<Vec<crate::value::Value>>) -> Result<(), Error> {
        missing()
    }
}

fn read_rows(source: &mut Source, target: &Target<'_>) -> Result<Loaded, Error> {
    if let Some(directive) = source.directive.as_ref().filter(|directive| directive.is_database()) {
        let Origin::File(path) = &source.origin else {
            return Err(Error::Usage("a database must be a file".to_owned()));
        };
        return match sqlite::read(path, &directive.0, target)? {
            Ok(batches) => Ok(Loaded { batches, warnings: Vec::new(), digest: 0 }),
            Err(Problem::Bad(remark)) => Err(Error::Usage(remark.message)),
            Err(Problem::Limit(limit)) => Err(stopped(limit)),
        };
    }
    let is_parquet = source.format == Some(Format::Parquet) && source.directive.is_none();
    // Blocks are read side by side, so they do not know the positions of their rows.
    let mut is_tried = target.culprit.is_some();
    if let Origin::File(path) = &source.origin
        && let Some(size) = bytes::plain_size(path).filter(|_| !is_tried || is_parquet)
    {
        if is_parquet {
            return parquet::read(&source.name, Ok(path), target);
        }
        is_tried = true;
        if let Some(loaded) = blocks::read(blocks::Content::File(path), size, source, target) {
            return loaded.map_err(stopped);
        }
    }
    let (bytes, name) = (whole(source, target)?, &source.name);
    if is_parquet || source.directive.is_none() && bytes.starts_with(b"PAR1") && bytes.ends_with(b"\0PAR1") {
        return parquet::read(name, Err(bytes), target);
    }
    if !is_tried && let Some(loaded) = blocks::read(blocks::Content::Bytes(&bytes), bytes.len() as u64, source, target)
    {
        return loaded.map_err(stopped);
    }
    let digest = target.share.map_or(0, |_| foldhash::quality::FixedState::default().hash_one(&bytes));
    let encoding = source
        .encoding
        .as_deref()
        .map(|label| decode::encoding_named(label).ok_or_else(|| Error::Usage(format!("unknown encoding `{label}`"))));
    // The blocks that were read before one gave up are read again.
    target.undeclared.take();
    let mut remarks = Vec::new();
    let text = decode::decode(&bytes, encoding.transpose()?, source.directive.is_some(), name, &mut remarks)
        .map_err(Error::File)?;
    let is_guessed = !remarks.is_empty() && source.encoding.is_none();
    let batches = match source.format.unwrap_or_else(|| Format::guess(&text)) {
        _ if let Some(Directive(directive)) = &source.directive => {
            souffle::read(&text, directive, target, Some(&mut remarks))
        }
        Format::JsonLines => rows::json_lines(&text, target),
        Format::Json => rows::json_array(&text, target),
        format => {
            let told = dialect::Told { format, is_guessed: source.format.is_none(), has_header: source.has_header };
            let dialect = dialect::detect(&text, told, target.columns, &mut remarks).map_err(Problem::Bad);
            dialect.and_then(|dialect| rows::delimited(&text, dialect.start, &dialect, target))
        }
    };
    match batches {
        Ok(batches) => {
            let warnings =
                remarks.into_iter().map(|remark| remark.locate(source::Severity::Warning, name, &text)).collect();
            Ok(Loaded { batches, warnings, digest })
        }
        Err(Problem::Bad(mut remark)) => {
            if is_guessed {
                let guess = "the file is not UTF-8, and was read as Windows-1252: --encoding names another code page";
                remark.help = Some(remark.help.map_or(guess.to_owned(), |help| format!("{help}; also, {guess}")));
            }
            Err(Error::File(remark.locate(source::Severity::Error, name, &text)))
        }
        Err(Problem::Limit(limit)) => Err(stopped(limit)),
    }
}
