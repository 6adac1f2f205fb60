//! A copy of one commit of a state folder, which is made while the engine goes on.

use super::directory::{DATABASE_FILE, Directory, sync_folder};
use super::folder::{begin, builder};
use super::restore::{COLUMNS, NUMBERS, UNNAMED};
use super::rows::RowTable;
use super::trouble::Trouble;
use crate::base::Error;
use redb::{Key, ReadTransaction, ReadableTable, TableDefinition, TableHandle, Value, WriteTransaction};
use std::path::Path;

pub struct Backup {
    pub(super) transaction: ReadTransaction,
    pub(super) commit: u64,
    pub(super) version: u64,
}

impl Backup {
    /// Gives the number of the commit.
    pub fn write(self, path: &Path) -> Result<u64, Error> {
        let _span = tracing::info_span!("backup").entered();
        self.put_in_place(path).map(|()| self.commit).map_err(|trouble| trouble.at(path, "back up to"))
    }

    /// A folder that is cut short could pass for a new one, so it gets its name last.
    fn put_in_place(&self, path: &Path) -> Result<(), Trouble> {
        let path = std::path::absolute(path)?;
        if path.symlink_metadata().is_ok()
            && !std::fs::read_dir(&path).is_ok_and(|mut entries| entries.next().is_none())
        {
            return Err(Trouble::Said("something is there already".to_owned()));
        }
        let draft = path.components().as_path().with_added_extension("partial");
        let directory = Directory::lock(&draft)?;
        let written = directory.put_in_place(DATABASE_FILE, |file| self.copy_tables(file));
        let written = written.and_then(|()| directory.write_version(self.version));
        drop(directory);
        written?;
        std::fs::rename(&draft, &path)?;
        Ok(path.parent().map_or(Ok(()), sync_folder)?)
    }

    fn copy_tables(&self, file: &Path) -> Result<(), Trouble> {
        let database = builder().create(file)?;
        let copy = begin(&database)?;
        for table in self.transaction.list_tables()? {
            match table.name() {
                name if name == NUMBERS.name() => self.copy(NUMBERS, &copy)?,
                name if name == COLUMNS.name() => self.copy(COLUMNS, &copy)?,
                name if name == UNNAMED.name() => self.copy(UNNAMED, &copy)?,
                name => self.copy(RowTable::new(name), &copy)?,
            }
        }
        copy.commit()?;
        Ok(database.close()?)
    }

    fn copy<K: Key + 'static, V: Value + 'static>(
        &self,
        table: TableDefinition<'_, K, V>,
        to: &WriteTransaction,
    ) -> Result<(), Trouble> {
        let mut copy = to.open_table(table)?;
        for entry in self.transaction.open_table(table)?.iter()? {
            let (key, value) = entry?;
            copy.insert(key.value(), value.value())?;
        }
        Ok(())
    }
}
