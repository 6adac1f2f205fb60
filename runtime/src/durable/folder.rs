//! Opens a state folder, and writes commits to it.

use super::rows::{decode, encode, signature};
use crate::base::limits::Gauges;
use crate::base::{EngineState, Error};
use crate::flow::{BATCH_ROWS, Edit};
use crate::words::Store;
use lamvee_compiler::input::{Input, InputId};
use redb::{CompactionMode, Database, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition};
use std::fs::{File, TryLockError};
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

const VERSION: u64 = 1;
const VERSION_FILE: &str = "FORMAT";
const VERSION_PREFIX: &str = "lamvee state ";
const DATABASE_FILE: &str = "rows.redb";
const LOCK_FILE: &str = "lock";

/// Each number by its name, the column types of each input, and the rows of one.
const NUMBERS: TableDefinition<&str, u64> = TableDefinition::new("numbers");
const INPUTS: TableDefinition<&str, &str> = TableDefinition::new("inputs");
type RowTable<'a> = TableDefinition<'a, &'static [u8], ()>;
const COMMIT: &str = "commit";
const ROW_BYTES: &str = "row bytes";

const CACHE_BYTES: usize = 8 << 20;
/// What the database takes for a row besides its bytes.
const ROW_OVERHEAD: u64 = 8;
/// The file is compacted once it has this many times the bytes of its rows, and so many more.
const TOLERATED_GROWTH: u64 = 4;
const TOLERATED_BYTES: u64 = 4 << 20;

pub struct Folder {
    path: PathBuf,
    database: Database,
    row_bytes: u64,
    /// The bytes of the file and of the rows after the last compaction.
    compacted: [u64; 2],
    /// The system releases it when the process ends, in whatever way.
    _lock: File,
}

/// The last commit that a folder has.
pub struct Restored {
    pub commit: u64,
    pub edits: Vec<Edit>,
}

/// A commit that has been written, and does not count yet. Dropping it leaves the folder as it was.
pub struct Unfinished {
    transaction: redb::WriteTransaction,
    row_bytes: u64,
}

/// What is wrong with a folder, without its path.
enum Trouble {
    Database(redb::Error),
    Damage(&'static str),
    Said(String),
    Other(Error),
}

impl<E: Into<redb::Error>> From<E> for Trouble {
    fn from(error: E) -> Trouble {
        Trouble::Database(error.into())
    }
}

impl Trouble {
    fn at(self, path: &Path, doing: &str) -> Error {
        let damaged = |why: &dyn std::fmt::Display| format!("it is damaged ({why}); restore it from a copy");
        let message = match self {
            Trouble::Other(error) => return error,
            Trouble::Database(redb::Error::Io(why))
                if !matches!(why.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) =>
            {
                why.to_string()
            }
            Trouble::Database(why) => damaged(&why),
            Trouble::Damage(why) => damaged(&why),
            Trouble::Said(message) => message,
        };
        Error::Folder(format!("cannot {doing} the state folder {}: {message}", path.display()))
    }
}

fn rows_table(input: &Input) -> String {
    format!("rows of {}", input.name)
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true);
    builder
}

fn begin(database: &Database) -> Result<redb::WriteTransaction, Trouble> {
    let mut transaction = database.begin_write()?;
    transaction.set_two_phase_commit(true);
    Ok(transaction)
}

/// Makes a file under another name, so that it is there whole or not at all.
fn put_in_place(folder: &Path, name: &str, make: impl FnOnce(&Path) -> Result<(), Trouble>) -> Result<(), Trouble> {
    let draft = folder.join(format!("{name}.new"));
    File::create(&draft)?;
    make(&draft)?;
    File::open(&draft)?.sync_all()?;
    std::fs::rename(draft, folder.join(name))?;
    sync_folder(folder)
}

fn sync_folder(folder: &Path) -> Result<(), Trouble> {
    // Windows cannot open a folder as a file.
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}

fn lock(path: &Path) -> Result<File, Trouble> {
    if !path.is_dir() {
        std::fs::create_dir_all(path)?;
        sync_folder(&path.join(".."))?;
    }
    let lock = File::options().create(true).append(true).open(path.join(LOCK_FILE))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(Trouble::Said("another engine is using it".to_owned())),
        Err(TryLockError::Error(why)) => Err(why.into()),
    }
}

/// Tells whether the folder has a version, which it gets once it has a database.
fn check_version(path: &Path) -> Result<bool, Trouble> {
    let mut bytes = Vec::new();
    match File::open(path.join(VERSION_FILE)) {
        Err(why) if why.kind() == ErrorKind::NotFound => return Ok(false),
        file => file?.take(100).read_to_end(&mut bytes)?,
    };
    match str::from_utf8(&bytes).ok().and_then(|text| text.strip_prefix(VERSION_PREFIX)?.trim_end().parse().ok()) {
        Some(VERSION) => Ok(true),
        Some(version @ 1..) => Err(Trouble::Said(format!(
            "it has format version {version}, from a newer release, and this one reads up to version {VERSION}"
        ))),
        _ => Err(Trouble::Damage("the file FORMAT names no version")),
    }
}

fn create_database(path: &Path) -> Result<(), Trouble> {
    let database = builder().create(path)?;
    let transaction = begin(&database)?;
    transaction.open_table(NUMBERS)?.insert(ROW_BYTES, 0)?;
    transaction.open_table(INPUTS)?;
    transaction.commit()?;
    Ok(database.close()?)
}

impl Folder {
    /// Makes the folder if there is none. It keeps the rows of inputs that the program does not have.
    pub fn open(
        path: &Path,
        inputs: &[Input],
        store: &Store,
        gauges: &Gauges,
    ) -> Result<(Folder, Option<Restored>), Error> {
        let _span = tracing::info_span!("restore").entered();
        let opened = Folder::lock_and_check(path).and_then(|mut folder| {
            let restored = folder.restore(inputs, store, gauges)?;
            Ok((folder, restored))
        });
        opened.map_err(|trouble| trouble.at(path, "open"))
    }

    fn lock_and_check(path: &Path) -> Result<Folder, Trouble> {
        let lock = lock(path)?;
        let (has_version, file) = (check_version(path)?, path.join(DATABASE_FILE));
        match file.try_exists()? {
            false if has_version => return Err(Trouble::Damage("the file rows.redb is missing")),
            false => put_in_place(path, DATABASE_FILE, create_database)?,
            true => {}
        }
        let database = builder().open(file)?;
        if !has_version {
            if database.begin_read()?.open_table(NUMBERS)?.get(COMMIT)?.is_some() {
                return Err(Trouble::Damage("the file FORMAT is missing"));
            }
            put_in_place(path, VERSION_FILE, |draft| Ok(writeln!(File::create(draft)?, "{VERSION_PREFIX}{VERSION}")?))?;
        }
        Ok(Folder { path: path.to_owned(), database, row_bytes: 0, compacted: [0; 2], _lock: lock })
    }

    fn restore(&mut self, inputs: &[Input], store: &Store, gauges: &Gauges) -> Result<Option<Restored>, Trouble> {
        let reading = self.database.begin_read()?;
        let (numbers, signatures) = (reading.open_table(NUMBERS)?, reading.open_table(INPUTS)?);
        self.row_bytes = numbers.get(ROW_BYTES)?.ok_or(Trouble::Damage("it has no size"))?.value();
        let Some(commit) = numbers.get(COMMIT)? else { return Ok(None) };
        let mut edits = Vec::new();
        for (id, input) in inputs.iter().enumerate() {
            let Some(stored) = signatures.get(input.name.as_str())? else { continue };
            let (name, stored, declared) = (&input.name, stored.value(), signature(input));
            if stored != declared {
                return Err(Trouble::Said(format!(
                    "its input `{name}` has the columns ({stored}), and the program declares ({declared}); to change the types, give the input a new name"
                )));
            }
            let table = reading.open_table(RowTable::new(&rows_table(input)))?;
            for (at, row) in table.iter()?.enumerate() {
                if at % BATCH_ROWS == 0 {
                    if let Some(limit) = gauges.memory_limit() {
                        return Err(Trouble::Other(Error::Limit { limit, place: None, state: EngineState::Stopped }));
                    }
                    edits.push(Edit { input: InputId::new(id), adds: true, words: Vec::new() });
                }
                let words = &mut edits.last_mut().expect("a batch has been begun").words;
                decode(row?.0.value(), input, store, words).ok_or(Trouble::Damage("a row cannot be read"))?;
            }
        }
        Ok(Some(Restored { commit: commit.value(), edits }))
    }

    pub fn write(&self, commit: u64, edits: &[Edit], inputs: &[Input], store: &Store) -> Result<Unfinished, Error> {
        let _span = tracing::info_span!("write").entered();
        let write = || -> Result<Unfinished, Trouble> {
            let mut unfinished = Unfinished { transaction: begin(&self.database)?, row_bytes: self.row_bytes };
            for alike in edits.chunk_by(|a, b| (a.input, a.adds) == (b.input, b.adds)) {
                unfinished.apply(alike, &inputs[alike[0].input.index()], store)?;
            }
            let mut numbers = unfinished.transaction.open_table(NUMBERS)?;
            numbers.insert(COMMIT, commit)?;
            numbers.insert(ROW_BYTES, unfinished.row_bytes)?;
            drop(numbers);
            Ok(unfinished)
        };
        write().map_err(|trouble| trouble.at(&self.path, "write to"))
    }

    /// Once this has succeeded, the commit is on disk.
    pub fn finish(&mut self, Unfinished { transaction, row_bytes }: Unfinished) -> Result<(), Error> {
        let _span = tracing::info_span!("sync").entered();
        transaction.commit().map_err(|why| Trouble::from(why).at(&self.path, "write to"))?;
        self.row_bytes = row_bytes;
        // The commit stands whatever happens here. If the disk has failed, the next one will find that.
        if let Err(trouble) = self.compact() {
            tracing::warn!("{}", trouble.at(&self.path, "compact"));
        }
        Ok(())
    }

    fn compact(&mut self) -> Result<(), Trouble> {
        let size = || std::fs::metadata(self.path.join(DATABASE_FILE)).map(|file| file.len());
        let (bytes, [compacted, rows_then]) = (size()?, self.compacted);
        // If it did not help the last time, it will not until much has changed.
        let may_help = bytes > 2 * compacted || 2 * self.row_bytes < rows_then;
        if may_help && bytes > TOLERATED_GROWTH * self.row_bytes + TOLERATED_BYTES {
            self.database.compact(CompactionMode::Balanced)?;
            self.compacted = [size()?, self.row_bytes];
        }
        Ok(())
    }
}

impl Unfinished {
    /// The edits are all of this input, and all add or all remove.
    fn apply(&mut self, edits: &[Edit], input: &Input, store: &Store) -> Result<(), Trouble> {
        let (mut bytes, mut ranges) = (Vec::new(), Vec::new());
        for row in edits.iter().flat_map(|edit| edit.words.chunks_exact(input.columns.len())) {
            let start = bytes.len();
            encode(row, input, store, &mut bytes);
            ranges.push(start..bytes.len());
        }
        // In order, each page is written once.
        ranges.sort_unstable_by(|a, b| bytes[a.clone()].cmp(&bytes[b.clone()]));
        let name = rows_table(input);
        let mut table = self.transaction.open_table(RowTable::new(&name))?;
        if table.is_empty()? {
            self.transaction.open_table(INPUTS)?.insert(input.name.as_str(), signature(input).as_str())?;
        }
        for row in ranges.into_iter().map(|range| &bytes[range]) {
            let size = row.len() as u64 + ROW_OVERHEAD;
            match edits[0].adds {
                true if table.insert(row, ())?.is_none() => self.row_bytes += size,
                false if table.remove(row)?.is_some() => self.row_bytes -= size,
                _ => {}
            }
        }
        Ok(())
    }
}
