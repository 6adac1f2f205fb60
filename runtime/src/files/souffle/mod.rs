//! The files of Soufflé programs, as their `.input` and `.output` directives describe them.

mod json;
#[cfg(feature = "sqlite")]
pub mod sqlite;
mod text;

#[cfg(not(feature = "sqlite"))]
pub mod sqlite {
    use super::{Batches, Error, Path, Rows, Store, Target, souffle};

    fn refusal() -> Error {
        Error::Usage("`IO=sqlite` needs the feature `sqlite` of the crate `lamvee`".to_owned())
    }

    pub(in crate::files) fn read(_: &Path, _: &souffle::Directive, _: &Target<'_>) -> Result<Batches, Error> {
        Err(refusal())
    }

    pub fn write(_: &Path, _: &Rows, _: &Store, _: &souffle::Directive) -> Result<(), Error> {
        Err(refusal())
    }
}

use super::rows::Batches;
use super::{Remark, Target};
use crate::base::Error;
use crate::value::Spelling;
use crate::words::{Rows, Store, Word};
use lamvee_compiler::ir::Template;
use lamvee_compiler::souffle::{self, Medium, Purpose};
use std::io::Write;
use std::path::{Path, PathBuf};

/// An `.input`, `.output` or `.printsize` of a Soufflé program.
#[derive(Clone, Debug)]
pub struct Directive(pub(crate) souffle::Directive);

impl Directive {
    /// The name of its input or output.
    pub fn relation(&self) -> &str {
        &self.0.relation
    }

    /// The name that it prints: its relation's, unless it has a `name`.
    pub fn title(&self) -> &str {
        &self.0.title
    }

    /// Whether it is an `.input`.
    pub fn is_input(&self) -> bool {
        self.0.purpose == Purpose::Input
    }

    /// Whether it is a `.printsize`.
    pub fn is_size(&self) -> bool {
        self.0.purpose == Purpose::PrintSize
    }

    /// Whether its file is an SQLite database, which [`Snapshot::write_database`](crate::Snapshot::write_database) writes.
    pub fn is_database(&self) -> bool {
        self.0.medium == Medium::Sqlite
    }

    /// Whether an output depends on its relation.
    pub fn is_used(&self) -> bool {
        self.0.is_used
    }

    /// Whether a missing file counts as an empty one.
    pub fn is_optional(&self) -> bool {
        self.0.may_be_missing
    }

    /// Its file, unless it has standard input or output. Without a `folder`, that is the pragma's or the current one.
    pub fn file(&self, folder: Option<&Path>) -> Option<PathBuf> {
        Some(folder.or(self.0.folder.as_deref()).unwrap_or(Path::new("")).join(self.0.file.as_ref()?))
    }
}

/// Only the start of a file comes with `remarks`.
pub(super) fn read(
    text: &str,
    directive: &souffle::Directive,
    target: &Target<'_>,
    remarks: Option<&mut Vec<Remark>>,
) -> Batches {
    match directive.medium {
        Medium::Json { .. } => json::read(text, directive, target),
        _ => text::read(text, directive, target, remarks),
    }
}

/// With `is_shown`, the rows are as Soufflé prints them on standard output.
pub fn write_relation(
    out: &mut dyn Write,
    rows: &Rows,
    store: &Store,
    Directive(directive): &Directive,
    is_shown: bool,
) -> Result<(), Error> {
    let written = match directive.medium {
        _ if directive.purpose == Purpose::PrintSize => writeln!(out, "{}\t{}", directive.title, rows.len()),
        // `-D -` prints the rows of any file alike.
        Medium::Json { has_objects } if !is_shown || directive.file.is_none() => {
            json::write(out, rows, store, directive, has_objects)
        }
        Medium::Sqlite if !is_shown => {
            return Err(Error::Usage("a database is written with `write_database`".to_owned()));
        }
        _ => text::write(out, rows, store, directive, is_shown),
    };
    written.map_err(Error::io("cannot write the output"))
}

/// Gives `take` the words of each row's columns.
fn each_row<E>(
    rows: &Rows,
    spelling: Spelling<'_>,
    columns: usize,
    mut take: impl FnMut(&[Word]) -> Result<(), E>,
) -> Result<(), E> {
    let (store, mut words) = (spelling.store, Vec::new());
    rows.iter().try_for_each(|row| {
        words.clear();
        // The last columns of a wide relation are one word.
        let mut rest = &rows.template;
        while let Template::Pair(left, right) = rest {
            words.push(store.instantiate(left, row));
            rest = right;
        }
        words.extend(spelling.split(store.instantiate(rest, row), columns.saturating_sub(words.len())));
        take(&words)
    })
}
