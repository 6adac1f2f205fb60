//! Rows that wait for a commit: an engine's own, or those of one transaction.

use super::Input;
use super::session::{Session, digest};
use crate::base::limits::POLL;
use crate::base::{EngineState, Error};
use crate::files::{self, Cells, Keys, Source, Undeclared, column_chunks, push_row, unknown_keys};
use crate::flow::{BATCH_ROWS, Edit};
use crate::value::Value;
use crate::words::{Chunk, Store, Unboxed};
use hashbrown::HashMap;
use lamvee_compiler::input::InputId;
use lamvee_compiler::source;
use parking_lot::Mutex;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

/// How many rows a long `insert` takes before it looks at the clock, and perhaps at the memory in use.
const ROWS_BETWEEN_LOOKS: usize = 256;
/// A service that never asks for the warnings of its rows must not fill up with them.
const MAX_UNTAKEN_WARNINGS: usize = 1_000;

#[derive(Clone)]
pub struct Staging {
    edits: Vec<Edit>,
    /// The store that their words are of. The engine may have gone on to another.
    store: Option<Arc<Store>>,
    /// How many of the rows count towards the limit.
    rows: usize,
    /// The inputs that the commit is to close.
    pub closing: Vec<bool>,
    /// For each input, a digest of all that it has been given. Only a cluster keeps it.
    pub digests: Vec<u64>,
    /// The keys of the rows, where a row cannot replace another. A batch's first rows for an input are not among them yet.
    pub keys: HashMap<InputId, Keys>,
}

/// What an engine no longer takes.
pub struct Refusals {
    pub closed: Vec<bool>,
    pub is_stopped: bool,
    /// Those of the committed rows, where a row cannot replace another.
    pub keys: HashMap<InputId, Keys>,
}

impl Refusals {
    pub fn check(&self, id: InputId, input: &Input) -> Result<(), Error> {
        match (self.is_stopped, self.closed[id.index()]) {
            (true, _) => Err(Error::Stopped),
            (_, true) => Err(Error::Closed(input.name.clone())),
            _ => Ok(()),
        }
    }
}

impl Staging {
    pub fn new(inputs: usize) -> Staging {
        Staging {
            edits: vec![],
            store: None,
            rows: 0,
            closing: vec![false; inputs],
            digests: vec![0; inputs],
            keys: HashMap::new(),
        }
    }

    pub fn rows(&self) -> usize {
        self.edits.iter().map(|edit| edit.rows.len()).sum()
    }

    pub fn take(&mut self) -> Staging {
        std::mem::replace(self, Staging::new(self.closing.len()))
    }

    pub fn inputs(&self) -> impl Iterator<Item = InputId> + '_ {
        self.edits.iter().map(|edit| edit.input)
    }

    /// The edits, in the words of this store.
    pub fn edits(&mut self, store: &Arc<Store>) -> &mut Vec<Edit> {
        if let Some(old) = self.store.replace(Arc::clone(store)).filter(|old| !old.shares_words(store)) {
            for edit in &mut self.edits {
                edit.rows.change_words(|word| *word = store.import(&old, *word));
            }
        }
        &mut self.edits
    }

    fn add(&mut self, mut edit: Edit, store: &Arc<Store>) {
        match self.edits(store).last_mut() {
            Some(last)
                if (last.input, last.adds, &last.rows.layout) == (edit.input, edit.adds, &edit.rows.layout)
                    && last.rows.words.len() < BATCH_ROWS =>
            {
                last.rows.words.append(&mut edit.rows.words)
            }
            _ if edit.rows.is_empty() => {}
            _ => self.edits.push(edit),
        }
    }
}

impl Session {
    pub fn input(&self, name: &str) -> Result<(InputId, &Input), Error> {
        let found = self.settings.program.inputs().iter().enumerate().find(|(_, input)| input.name == name);
        found.map(|(id, input)| (InputId::new(id), input)).ok_or_else(|| Error::UnknownInput(name.to_owned()))
    }

    fn check_open(&self, staging: &Staging, id: InputId, input: &Input) -> Result<(), Error> {
        self.refusals.lock().check(id, input)?;
        if staging.closing[id.index()] { Err(Error::Closed(input.name.clone())) } else { Ok(()) }
    }

    /// For each column, whether it need not be loaded. Any engine but a batch may be asked for its rows later.
    fn ignored(&self, id: InputId, input: &Input) -> Vec<bool> {
        let is_unread =
            |column: usize| self.settings.program.0.unit.ignores(id, column) && !input.key.contains(&column);
        (0..input.columns.len()).map(|column| self.settings.batch && is_unread(column)).collect()
    }

    /// Refuses rows that have the key of another, unless they can replace it, and drops those that are there already.
    fn check_keys(
        &self,
        staging: &mut Staging,
        (id, input): (InputId, &Input),
        batches: &mut [Chunk],
    ) -> Result<(), Error> {
        if input.key.is_empty() || self.settings.retractable {
            return Ok(());
        }
        let (store, table) = (self.store(), (&input.columns[..], &input.key[..]));
        let wrong = |(row, message)| Error::Row { input: input.name.clone(), row, message };
        let mut first = Vec::new();
        if self.settings.batch && self.settings.cluster.is_none() && !staging.keys.contains_key(&id) {
            first.extend(staging.edits.iter().filter(|edit| edit.input == id).map(|edit| edit.rows.clone()));
            if first.is_empty() && !files::may_repeat(batches, &input.key, &store) {
                return Ok(());
            }
        }
        let (refusals, none, ignored) = (self.refusals.lock(), Keys::default(), self.ignored(id, input));
        let (keys, committed) = (staging.keys.entry(id).or_default(), refusals.keys.get(&id).unwrap_or(&none));
        [&mut first, batches]
            .into_iter()
            .try_for_each(|rows| keys.add(committed, rows, table, &ignored, &store).map_err(wrong))
    }

    /// In a cluster, leaves in the batches the rows of this process.
    fn take_share(&self, staging: &mut Staging, id: InputId, batches: &mut [Chunk], store: &Store) {
        let Some(cluster) = &self.settings.cluster else { return };
        let content = |value: Unboxed| match store.unboxed(value) {
            Unboxed::Word(word) => store.content_hash(word).into(),
            number => number.bits(),
        };
        let contents: Vec<u64> = batches.iter().flat_map(Chunk::values).map(content).collect();
        staging.digests[id.index()] = digest((staging.digests[id.index()], contents));
        let mut is_own = (0..cluster.hosts.len()).cycle().map(|process| process == cluster.index);
        for chunk in batches {
            chunk.words = chunk.rows().filter(|_| is_own.next() == Some(true)).flatten().copied().collect();
        }
    }

    /// Stages the removal of the rows with these keys.
    pub fn stage_keys(
        &self,
        staging: &Mutex<Staging>,
        name: &str,
        keys: &mut dyn Iterator<Item = Value>,
    ) -> Result<(), Error> {
        let ((id, input), store) = (self.input(name)?, self.store());
        if !self.settings.retractable {
            return Err(Error::NotRetractable);
        }
        if input.key.is_empty() {
            return Err(Error::Usage(format!("the input `{name}` has no `key`, so a removal needs whole rows")));
        }
        let columns = Vec::from_iter(input.key.iter().map(|&column| input.columns[column].clone()));
        let mut given = Chunk::narrow(columns.len(), Vec::new());
        for (row, key) in keys.enumerate().take(self.settings.max_staged_rows.saturating_add(1)) {
            push_row(&key, &columns, &store, &mut given).map_err(|message| Error::Row {
                input: name.to_owned(),
                row,
                message,
            })?;
        }
        // An edit has its columns in the input's order.
        let mut order = Vec::from_iter(0..columns.len());
        order.sort_by_key(|&at| input.key[at]);
        let words = given.layout.words_of(&order);
        let rows = given.rows().flat_map(|row| words.iter().map(|&at| row[at])).collect();
        let keys = Chunk { layout: order.iter().map(|&at| given.layout.repr(at)).collect(), words: rows };
        self.stage_chunks(staging, (id, input), false, vec![keys], &store)
    }

    /// Stages all the rows, or none. The lock is taken only once they are words.
    pub fn stage(
        &self,
        staging: &Mutex<Staging>,
        name: &str,
        adds: bool,
        rows: &mut dyn Iterator<Item = Value>,
    ) -> Result<(), Error> {
        if !adds && !self.settings.retractable {
            return Err(Error::NotRetractable);
        }
        let ((id, input), store) = (self.input(name)?, self.store());
        let room = self.settings.max_staged_rows;
        let (mut batches, mut open) = (Vec::new(), Chunk::narrow(input.columns.len(), Vec::new()));
        let mut next_look = Instant::now() + POLL;
        let mut first_unknown = None;
        for (row, value) in rows.enumerate().take(room.saturating_add(1)) {
            if row % ROWS_BETWEEN_LOOKS == 0 && Instant::now() >= next_look {
                if let Some(limit) = self.gauges.memory_limit() {
                    return Err(Error::Limit { limit, place: None, state: EngineState::Mendable });
                }
                next_look = Instant::now() + POLL;
            }
            let wrong = |message| Error::Row { input: name.to_owned(), row, message };
            push_row(&value, &input.columns, &store, &mut open).map_err(wrong)?;
            batches.extend((row + 1).is_multiple_of(BATCH_ROWS).then(|| open.take()));
            if let (Value::Record(fields), None) = (&value, &first_unknown)
                && let Some((key, _)) = unknown_keys(fields, &input.columns).next()
            {
                let names = Vec::from_iter(input.columns.iter().map(|column| column.name.as_str())).join(", ");
                let message = format!("the key `{key:.60}` is no column: the columns are {names}");
                if self.settings.strict {
                    return Err(wrong(message));
                }
                first_unknown = Some(format!("row {} for `{name}`: {message}", row + 1));
            }
        }
        batches.push(open);
        self.stage_chunks(staging, (id, input), adds, batches, &store)?;
        if let Some(message) = first_unknown {
            self.warn_of_input(id, message, "the row is taken without it");
        }
        Ok(())
    }

    /// Warns at the input's declaration, unless the same warning, or too many, wait to be taken.
    fn warn_of_input(&self, id: InputId, message: String, help: &str) {
        let program = &self.settings.program;
        let span = program.0.unit.inputs()[id.index()].span;
        let mut warnings = self.warnings.lock();
        if warnings.len() < MAX_UNTAKEN_WARNINGS && warnings.iter().all(|known| known.message() != message) {
            warnings.push(program.diagnostic(source::Diagnostic::warning(span, message).help(help)));
        }
    }

    fn warn_of_undeclared(&self, (id, input): (InputId, &Input), file: &str, undeclared: Undeclared) {
        let seen = undeclared.take();
        let mut misspelt = Vec::from_iter(&seen.misspelt_keys);
        misspelt.sort();
        for (key, column) in misspelt {
            let column = &input.columns[*column].name;
            let message = format!("{file} has rows with the key `{key:.60}`, in which the column `{column}` is empty");
            self.warn_of_input(id, message, "if that key is meant for the column, give the two one name");
        }
        if let merged @ 1.. = seen.merged_rows() {
            let rows = if merged == 1 { "row" } else { "rows" };
            let message = format!(
                "`{}` loses {merged} {rows} of {file}: only a column that is not declared tells them from others",
                input.name
            );
            self.warn_of_input(id, message, "an input is a set; to count or sum every row, declare that column too");
        }
    }

    pub fn stage_columns(&self, staging: &Mutex<Staging>, name: &str, cells: &[Cells<'_>]) -> Result<(), Error> {
        let ((id, input), store, limit) = (self.input(name)?, self.store(), OnceLock::new());
        let goes_on = || self.gauges.memory_limit().map(|passed| limit.get_or_init(|| passed)).is_none();
        let batches = column_chunks(cells, &input.columns, (&store, self.settings.workers), &goes_on);
        let batches = batches.map_err(|(row, message)| Error::Row { input: name.to_owned(), row, message })?;
        match limit.into_inner() {
            Some(limit) => Err(Error::Limit { limit, place: None, state: EngineState::Mendable }),
            None => self.stage_chunks(staging, (id, input), true, batches, &store),
        }
    }

    fn stage_chunks(
        &self,
        staging: &Mutex<Staging>,
        (id, input): (InputId, &Input),
        adds: bool,
        mut batches: Vec<Chunk>,
        store: &Arc<Store>,
    ) -> Result<(), Error> {
        let (mut staging, room) = (staging.lock(), self.settings.max_staged_rows);
        self.check_open(&staging, id, input)?;
        let rows = batches.iter().map(Chunk::len).sum::<usize>();
        if staging.rows + rows > room {
            return Err(Error::Full(room));
        }
        self.check_keys(&mut staging, (id, input), &mut batches)?;
        staging.rows += rows;
        self.take_share(&mut staging, id, &mut batches, store);
        for rows in batches {
            staging.add(Edit { input: id, adds, rows }, store);
        }
        Ok(())
    }

    pub fn stage_file(&self, staging: &Mutex<Staging>, input: &str, source: Source) -> Result<(), Error> {
        let ((id, declared), store) = (self.input(input)?, self.store());
        let _span = tracing::info_span!("load", input).entered();
        self.check_open(&staging.lock(), id, declared)?;
        if !source.suits(&self.settings.program.0.unit.inputs()[id.index()]) {
            return Err(Error::Usage(format!("this directive is not one of the input `{input}`")));
        }
        let ignored = self.ignored(id, declared);
        let (file, undeclared) = (source.name().to_owned(), Undeclared::default());
        let target = files::Target {
            undeclared: &undeclared,
            ignored: &ignored,
            is_block: false,
            key: &declared.key,
            culprit: None,
            columns: &declared.columns,
            store: &store,
            gauges: &self.gauges,
            threads: self.settings.workers,
            // Keys are checked on all the rows.
            share: self
                .settings
                .cluster
                .as_ref()
                .filter(|_| declared.key.is_empty())
                .map(|cluster| (cluster.index, cluster.hosts.len())),
        };
        let mut loaded = files::read(source, &target)?;
        let mut staging = staging.lock();
        self.check_open(&staging, id, declared)?;
        // The reader has checked the keys of a batch's first file.
        if !self.settings.batch || self.settings.cluster.is_some() || staging.inputs().any(|own| own == id) {
            self.check_keys(&mut staging, (id, declared), &mut loaded.batches)?;
        }
        if target.share.is_none() {
            self.take_share(&mut staging, id, &mut loaded.batches, &store);
        }
        staging.digests[id.index()] = digest((staging.digests[id.index()], loaded.digest));
        staging.edits(&store).extend(loaded.batches.into_iter().map(|rows| Edit { input: id, adds: true, rows }));
        drop(staging);
        self.warnings.lock().extend(loaded.warnings);
        self.warn_of_undeclared((id, declared), &file, undeclared);
        Ok(())
    }
}
