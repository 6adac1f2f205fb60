//! The value of an output at one moment.

use super::session::Session;
use crate::base::limits::Limit;
use crate::base::{EngineState, Error};
use crate::files::{Cells, Directive, Format, Heading, with_times_shown};
use crate::flow::outcome::Observation;
use crate::value::separated;
use crate::value::{FromValue, Table, Value};
use crate::words::{Rows, Store, Word};
use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, OnceLock};

/// The value of an output at one moment. It displays as `lamvee run` prints it.
///
/// A large set stays compact here: its elements become [`Value`]s one at a time.
#[derive(Clone)]
pub struct Snapshot {
    store: Arc<Store>,
    /// A `table` has its observation made only if something needs its words.
    observation: OnceLock<Observation>,
    table: Option<Arc<Table>>,
    /// Whether `'null` is written as an empty cell.
    has_nulls: bool,
    headings: Arc<[Heading]>,
}

/// Refuses values that share parts so heavily that they would not fit in memory once spelled out.
pub(super) fn check_size(words: &[Word], store: &Store, memory: u64, state: EngineState) -> Result<(), Error> {
    let mut known = hashbrown::HashMap::new();
    match words.iter().all(|&word| store.expanded_bytes(word, &mut known) <= memory / 2) {
        true => Ok(()),
        false => {
            Err(Error::Limit { limit: Limit::Size("a value is too large to spell out".to_owned()), place: None, state })
        }
    }
}

impl Snapshot {
    pub(super) fn new(mut observation: Observation, store: Arc<Store>, session: &Session) -> Result<Snapshot, Error> {
        let memory = session.settings.limits.memory_bytes();
        if let Observation::Set(rows) = &mut observation {
            rows.sort(&store);
        }
        check_size(observation.words(), &store, memory, EngineState::Mendable)?;
        let has_nulls = session.settings.program.has_optional_column();
        Ok(Snapshot { store, observation: observation.into(), table: None, has_nulls, headings: Arc::new([]) })
    }

    pub(super) fn of_table(table: Table, store: Arc<Store>, session: &Session) -> Snapshot {
        let has_nulls = session.settings.program.has_optional_column();
        Snapshot {
            store,
            observation: OnceLock::new(),
            table: Some(Arc::new(table)),
            has_nulls,
            headings: Arc::new([]),
        }
    }

    pub(super) fn of_output(self, output: usize, session: &Session) -> Snapshot {
        Snapshot { headings: Arc::clone(&session.settings.program.0.headings[output]), ..self }
    }

    /// The columns that the output declares, or else the fields of its records, as they are written. Any other has none.
    pub fn headings(&self) -> &[Heading] {
        &self.headings
    }

    /// The word of a value that is neither a set nor `bot`.
    fn word(&self) -> Option<Word> {
        if let Some(&Observation::Value(word)) = self.observation.get() { Some(word) } else { None }
    }

    fn rows(&self) -> Option<&Rows> {
        let boxed =
            || self.table.as_ref().map_or(Observation::Bot, |table| Observation::Set(table.to_rows(&self.store)));
        if let Observation::Set(rows) = self.observation.get_or_init(boxed) { Some(rows) } else { None }
    }

    /// The number of elements, if the output is a set that is not frozen.
    pub fn count(&self) -> Option<usize> {
        self.table.as_deref().map(Table::len).or_else(|| self.rows().map(Rows::len))
    }

    /// The elements of a set, frozen or not, in printing order. Any other value has none.
    pub fn elements(&self) -> impl Iterator<Item = Value> + '_ {
        let frozen = self.word().and_then(|word| self.store.frozen_set(word)).unwrap_or_default();
        let of_table = self.table.iter().flat_map(|table| table.elements(&self.store));
        let rows = if self.table.is_some() { None } else { self.rows() };
        let of_rows = rows.into_iter().flat_map(|rows| rows.iter().map(|row| self.store.element(&rows.template, row)));
        of_table.chain(of_rows).chain(frozen.iter().map(|&word| self.store.value(word)))
    }

    /// Lends the elements column by column, in printing order, which is far quicker than [`elements`](Self::elements).
    ///
    /// It gives `None`, and does not call `read`, unless the engine holds the set as a table of scalars or bounds.
    pub fn with_columns<T>(&self, read: impl FnOnce(&[Cells<'_>]) -> T) -> Option<T> {
        match &self.table {
            Some(table) => Some(crate::files::with_table_columns(table, &self.store, read)),
            None => crate::files::with_columns(self.rows()?, &self.store, read),
        }
    }

    /// The whole value.
    pub fn value(&self) -> Value {
        match self.count() {
            Some(_) => Value::Set(self.elements().collect()),
            None => self.word().map_or(Value::Bot, |word| self.store.value(word)),
        }
    }

    /// The value as a Rust type, if it is of that kind. A set converts to a `Vec`.
    pub fn to<T: FromValue>(&self) -> Option<T> {
        self.value().to()
    }

    /// The elements that an `earlier` snapshot, from the same engine, does not have.
    pub fn elements_since<'a>(&'a self, earlier: &'a Snapshot) -> impl Iterator<Item = Value> + 'a {
        // The engine may have gone on to another store in between.
        let shares_words = self.store.shares_words(&earlier.store);
        // An output that needs no search for its maximal elements is held column by column, and else word by word.
        let are_alike = self.rows().zip(earlier.rows()).is_none_or(|(own, other)| own.template == other.template);
        let comparable = move |rows: &Rows, row: Cow<'a, [Word]>| {
            if are_alike { row } else { vec![self.store.instantiate(&rows.template, &row)].into() }
        };
        let imported = move |row: &'a [Word]| match shares_words {
            true => Cow::Borrowed(row),
            false => row.iter().map(|&word| self.store.import(&earlier.store, word)).collect(),
        };
        let each = |of: &'a Snapshot| of.rows().into_iter().flat_map(|rows| rows.iter().map(move |row| (rows, row)));
        let known: hashbrown::HashSet<_> = each(earlier).map(|(rows, row)| comparable(rows, imported(row))).collect();
        let new = each(self).filter(move |&(rows, row)| !known.contains(&comparable(rows, row.into())));
        new.map(|(rows, row)| self.store.element(&rows.template, row))
    }

    /// The value as JSON text, where a set is a plain array. Columns of dates and timestamps have them in ISO 8601.
    pub fn json(&self) -> impl fmt::Display + '_ {
        fmt::from_fn(|out| match self.count() {
            Some(_) => {
                let elements = self.elements().map(|element| with_times_shown(element, &self.headings));
                separated(out, ["[", ", ", "]"], elements, |out, element| write!(out, "{}", element.json()))
            }
            None => write!(out, "{}", with_times_shown(self.value(), &self.headings).json()),
        })
    }

    /// Writes a row for each element of a set, or one row for any other value but `bot`. [`Format::Json`] writes
    /// [`json`](Self::json).
    ///
    /// With `header`, CSV and TSV start with the [headings](Self::headings). Without those, it has `column1`, `column2` and so on,
    /// which the reader takes by position.
    ///
    /// # Errors
    /// [`Error::Io`], or [`Error::Usage`] for a cell that the format or its column cannot hold.
    pub fn write(&self, out: &mut dyn std::io::Write, format: Format, header: bool) -> Result<(), Error> {
        if format == Format::Json {
            return writeln!(out, "{}", self.json()).map_err(Error::io("cannot write the output"));
        }
        let alone = self.word().is_some_and(|word| self.store.frozen_set(word).is_none());
        let width = self
            .table
            .as_ref()
            .map_or_else(|| self.rows().map_or(1, |rows| rows.width), |table| table.columns().count());
        let table = crate::files::Table {
            format,
            has_header: header,
            headings: &self.headings,
            width,
            has_nulls: self.has_nulls,
        };
        crate::files::write_rows(out, self.elements().chain(alone.then(|| self.value())), &table)
    }

    /// Writes the file that a directive of a Soufflé program asks for. This must be a snapshot of its relation.
    ///
    /// # Errors
    /// [`Error::Io`].
    pub fn write_directed(&self, out: &mut dyn std::io::Write, directive: &Directive) -> Result<(), Error> {
        self.write_relation(out, directive, false)
    }

    /// Writes what Soufflé prints for a directive on standard output.
    ///
    /// # Errors
    /// [`Error::Io`].
    pub fn print_directed(&self, out: &mut dyn std::io::Write, directive: &Directive) -> Result<(), Error> {
        self.write_relation(out, directive, true)
    }

    /// Replaces the relation in an SQLite database, as an `.output` with `IO=sqlite` does. It needs the feature `sqlite`.
    ///
    /// # Errors
    /// [`Error::Io`], and the database is then as it was.
    pub fn write_database(&self, file: &std::path::Path, directive: &Directive) -> Result<(), Error> {
        let none = Rows::of_words(Vec::new());
        crate::files::sqlite::write(file, self.rows().unwrap_or(&none), &self.store, &directive.0)
    }

    fn write_relation(&self, out: &mut dyn std::io::Write, directive: &Directive, is_shown: bool) -> Result<(), Error> {
        let none = Rows::of_words(Vec::new());
        crate::files::write_relation(out, self.rows().unwrap_or(&none), &self.store, directive, is_shown)
    }
}

impl fmt::Display for Snapshot {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count() {
            Some(_) => separated(out, ["{", ", ", "}"], self.elements(), |out, element| element.fmt(out)),
            None => self.value().fmt(out),
        }
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Snapshot({self})")
    }
}
