//! Opens a state folder, and writes commits to it.

use super::backup::Backup;
use super::directory::{DATABASE_FILE, Directory, VERSION};
use super::layout::declared_columns;
use super::restore::{Adaptation, COLUMNS, COMMIT, NUMBERS, ROW_BYTES, Reader, Restored, UNNAMED};
use super::rows::{self, RowTable};
use super::trouble::Trouble;
use super::view::View;
use crate::base::Error;
use crate::base::limits::Gauges;
use crate::flow::Edit;
use crate::words::Store;
use crate::words::unboxed::values;
use lamvee_compiler::interface::Input;
use redb::{CompactionMode, Database, ReadableDatabase};
use std::path::Path;

const CACHE_BYTES: usize = 8 << 20;
/// The file is compacted once it has this many times the bytes of its rows, and so many more.
const TOLERATED_GROWTH: u64 = 4;
const TOLERATED_BYTES: u64 = 4 << 20;

pub struct Folder {
    /// It is closed before the directory is unlocked.
    database: Database,
    directory: Directory,
    version: Option<u64>,
    /// The number of the last commit on disk.
    commit: Option<u64>,
    /// They wait for the first commit.
    adaptations: Vec<Adaptation>,
    row_bytes: u64,
    /// The bytes of the file and of the rows after the last compaction.
    compacted: [u64; 2],
}

/// A commit that has been written, and does not count yet. Dropping it leaves the folder as it was.
pub struct Unfinished {
    transaction: redb::WriteTransaction,
    commit: u64,
    row_bytes: u64,
}

pub(super) fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

pub(super) fn begin(database: &Database) -> Result<redb::WriteTransaction, Trouble> {
    let mut transaction = database.begin_write()?;
    transaction.set_two_phase_commit(true);
    Ok(transaction)
}

fn create_database(path: &Path) -> Result<(), Trouble> {
    let database = builder().create(path)?;
    let transaction = begin(&database)?;
    transaction.open_table(NUMBERS)?.insert(ROW_BYTES, 0)?;
    transaction.commit()?;
    Ok(database.close()?)
}

impl Folder {
    /// Makes the folder if there is none. It keeps the rows of inputs that the program does not have.
    pub fn open(path: &Path, inputs: &[Input], store: &Store, gauges: &Gauges) -> Result<(Folder, Restored), Error> {
        let _span = tracing::info_span!("restore").entered();
        let opened = Directory::lock(path).and_then(|directory| Folder::restore(directory, inputs, store, gauges));
        opened.map_err(|trouble| trouble.at(path, "open"))
    }

    fn restore(
        directory: Directory,
        inputs: &[Input],
        store: &Store,
        gauges: &Gauges,
    ) -> Result<(Folder, Restored), Trouble> {
        let version = directory.version()?;
        let acknowledged = directory.acknowledged()?;
        let file = directory.database();
        if !file.try_exists()? {
            if version.is_some() || acknowledged.is_some() {
                return Err(Trouble::damage("the file rows.redb is missing"));
            }
            directory.put_in_place(DATABASE_FILE, create_database)?;
        }

        let viewed = builder().set_check_integrity_on_open(true).create_with_backend(View::of(&file)?)?;
        let reader = Reader { transaction: viewed.begin_read()?, store, gauges };
        let commit = reader.number(COMMIT)?;
        if version.is_none() && commit.is_some() {
            return Err(Trouble::damage("the file FORMAT is missing"));
        }
        if let Some(lost) = acknowledged.filter(|_| commit < acknowledged) {
            return Err(Trouble::damage(format!("commit {lost} was acknowledged, and rows.redb ends before it")));
        }
        let row_bytes = reader.number(ROW_BYTES)?.ok_or_else(|| Trouble::damage("it has no size"))?;
        let (restored, adaptations) = reader.restore(inputs)?;
        drop(reader);
        drop(viewed);

        let database = builder().open(file)?;
        Ok((Folder { database, directory, version, commit, adaptations, row_bytes, compacted: [0; 2] }, restored))
    }

    /// Whether the folder has this commit already, as the program declares its inputs.
    pub fn has(&self, commit: u64) -> bool {
        self.commit == Some(commit) && self.adaptations.is_empty()
    }

    /// Whether the next commit must write some stored rows anew.
    pub fn is_outdated(&self) -> bool {
        self.adaptations.iter().any(|own| own.outdated_bytes.is_some())
    }

    /// The last commit on disk, if there is one. Later ones do not change it.
    pub fn backup(&self) -> Option<Result<Backup, Error>> {
        let (commit, version) = self.commit.zip(self.version)?;
        let transaction = self.database.begin_read().map_err(|why| Trouble::from(why).at(&self.directory.path, "read"));
        Some(transaction.map(|transaction| Backup { transaction, commit, version }))
    }

    /// `restored` are the rows that the folder was opened with, if it is outdated. The commit joins an `earlier` one that is not
    /// finished yet.
    pub fn write(
        &self,
        earlier: Option<Unfinished>,
        commit: u64,
        (restored, edits): (&[Edit], &[Edit]),
        inputs: &[Input],
        store: &Store,
    ) -> Result<Unfinished, Error> {
        let _span = tracing::info_span!("write").entered();
        let write = || -> Result<Unfinished, Trouble> {
            let adaptations = if earlier.is_some() { &[][..] } else { &self.adaptations };
            let mut unfinished = match earlier {
                Some(earlier) => Unfinished { commit, ..earlier },
                None => Unfinished { transaction: begin(&self.database)?, commit, row_bytes: self.row_bytes },
            };
            for &adaptation in adaptations {
                unfinished.adapt(adaptation, restored, &inputs[adaptation.input.index()], store)?;
            }
            for alike in edits.chunk_by(|a, b| (a.input, a.adds) == (b.input, b.adds)) {
                unfinished.apply(alike, &inputs[alike[0].input.index()], store)?;
            }
            let mut numbers = unfinished.transaction.open_table(NUMBERS)?;
            numbers.insert(COMMIT, commit)?;
            numbers.insert(ROW_BYTES, unfinished.row_bytes)?;
            drop(numbers);
            Ok(unfinished)
        };
        write().map_err(|trouble| trouble.at(&self.directory.path, "write to"))
    }

    /// Once this has succeeded, the commit is on disk.
    pub fn finish(&mut self, Unfinished { transaction, commit, row_bytes }: Unfinished) -> Result<(), Error> {
        let _span = tracing::info_span!("sync").entered();
        let path = self.directory.path.clone();
        // First, so that no older release ever meets what it cannot read.
        if self.version != Some(VERSION) {
            self.directory.write_version(VERSION).map_err(|trouble| trouble.at(&path, "write to"))?;
            self.version = Some(VERSION);
        }
        // redb may have switched to the new commit before its last sync fails.
        transaction.commit().map_err(|why| {
            let message = format!(
                "{why}; the outcome of commit {commit} is unknown: the next start has all of it or none, as its \
                 number will tell"
            );
            Trouble::Said(message).at(&path, "write to")
        })?;
        self.commit = Some(commit);
        self.row_bytes = row_bytes;
        self.adaptations.clear();
        // The commit stands whatever happens here. If the disk has failed, the next one will find that.
        if let Err(trouble) = self.directory.acknowledge(commit).map_err(Trouble::from).and_then(|()| self.compact()) {
            tracing::warn!("{}", trouble.at(&path, "tidy"));
        }
        Ok(())
    }

    fn compact(&mut self) -> Result<(), Trouble> {
        let size = || std::fs::metadata(self.directory.database()).map(|file| file.len());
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
    fn adapt(
        &mut self,
        adaptation: Adaptation,
        restored: &[Edit],
        input: &Input,
        store: &Store,
    ) -> Result<(), Trouble> {
        let columns = serde_json::to_string(&declared_columns(input)).expect("columns are plain data");
        self.transaction.open_table(COLUMNS)?.insert(input.name.as_str(), columns.as_str())?;
        self.transaction.open_table(UNNAMED)?.remove(input.name.as_str())?;
        let Some(outdated_bytes) = adaptation.outdated_bytes else { return Ok(()) };
        self.transaction.delete_table(RowTable::new(&rows::table_name(input)))?;
        self.row_bytes -= outdated_bytes;
        let mut by_input = restored.chunk_by(|a, b| a.input == b.input);
        let own = by_input.find(|edits| edits[0].input == adaptation.input).expect("outdated rows have been read");
        self.apply(own, input, store)
    }

    /// The edits are all of this input, and all add or all remove.
    fn apply(&mut self, edits: &[Edit], input: &Input, store: &Store) -> Result<(), Trouble> {
        let (mut bytes, mut ranges) = (Vec::new(), Vec::new());
        for row in edits.iter().flat_map(|Edit { rows, .. }| rows.rows().map(|row| values(&rows.layout, row))) {
            let start = bytes.len();
            rows::encode(row, input, store, &mut bytes);
            ranges.push(start..bytes.len());
        }
        // In order, each page is written once.
        ranges.sort_unstable_by(|a, b| bytes[a.clone()].cmp(&bytes[b.clone()]));
        let name = rows::table_name(input);
        let mut table = self.transaction.open_table(RowTable::new(&name))?;
        for row in ranges.into_iter().map(|range| &bytes[range]) {
            match edits[0].adds {
                true if table.insert(row, ())?.is_none() => self.row_bytes += rows::size(row),
                false if table.remove(row)?.is_some() => self.row_bytes -= rows::size(row),
                _ => {}
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use redb::backends::FileBackend;
    use redb::{BackendError, StorageBackend};
    use std::sync::Arc;
    use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

    /// A disk that fails once it has synced so many times.
    #[derive(Debug)]
    struct Failing(FileBackend, Arc<AtomicI32>);

    impl StorageBackend for Failing {
        fn len(&self) -> Result<u64, BackendError> {
            self.0.len()
        }
        fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
            self.0.read(offset, out)
        }
        fn set_len(&self, len: u64) -> Result<(), BackendError> {
            self.0.set_len(len)
        }
        fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
            self.0.write(offset, data)
        }
        fn sync_data(&self) -> Result<(), BackendError> {
            if self.1.fetch_sub(1, Relaxed) > 0 { Ok(()) } else { Err(std::io::Error::other("no disk").into()) }
        }
    }

    #[test]
    fn a_commit_whose_sync_fails_has_an_unknown_outcome() {
        let store = Store::new(&Default::default(), &Default::default(), None);
        let gauges = Gauges::new(Default::default());
        for (good_syncs, found_later) in [(0, None), (1, Some(0))] {
            let path = tempfile::tempdir().unwrap();
            let (mut folder, _) = Folder::open(path.path(), &[], &store, &gauges).unwrap();
            folder.database.close().unwrap();
            let file = std::fs::File::options().read(true).write(true).open(folder.directory.database()).unwrap();
            let syncs = Arc::new(AtomicI32::new(i32::MAX));
            folder.database = builder().create_with_backend(Failing(FileBackend::new(file), syncs.clone())).unwrap();

            let written = folder.write(None, 0, (&[], &[]), &[], &store).unwrap();
            syncs.store(good_syncs, Relaxed);
            let message = folder.finish(written).unwrap_err().to_string();
            assert!(message.contains("no disk; the outcome of commit 0 is unknown"), "{message}");
            drop(folder);
            assert_eq!(Folder::open(path.path(), &[], &store, &gauges).unwrap().1.commit, found_later);
        }
    }
}
