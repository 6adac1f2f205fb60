//! The files of a state folder, apart from what the database holds.

use super::trouble::Trouble;
use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};

pub const VERSION: u64 = 2;
const VERSION_FILE: &str = "FORMAT";
const VERSION_PREFIX: &str = "lamvee state ";
pub const DATABASE_FILE: &str = "rows.redb";
const LOCK_FILE: &str = "lock";
const ACKNOWLEDGED_FILE: &str = "acknowledged";

/// A folder that this engine has to itself.
pub struct Directory {
    pub path: PathBuf,
    /// The file with the number of the last acknowledged commit, once one has been noted.
    acknowledged: Option<File>,
    /// The system releases it when the process ends, in whatever way.
    _lock: File,
}

pub fn sync_folder(folder: &Path) -> io::Result<()> {
    // Windows cannot open a folder as a file.
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}

/// A folder's name is on disk only once the folder that holds it is synced, so that is done for each new one.
fn create_folders(path: &Path, mut sync: impl FnMut(&Path) -> io::Result<()>) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing = path.ancestors().take_while(|folder| !folder.is_dir()).count();
    std::fs::create_dir_all(&path)?;
    path.ancestors().skip(1).take(missing).try_for_each(&mut sync)
}

impl Directory {
    /// Makes the folder if there is none.
    pub fn lock(path: &Path) -> Result<Directory, Trouble> {
        create_folders(path, sync_folder)?;
        let lock = File::options().create(true).append(true).open(path.join(LOCK_FILE))?;
        match lock.try_lock() {
            Ok(()) => Ok(Directory { path: path.to_owned(), acknowledged: None, _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(Trouble::Said("another engine is using it".to_owned())),
            Err(TryLockError::Error(why)) => Err(why.into()),
        }
    }

    pub fn database(&self) -> PathBuf {
        self.path.join(DATABASE_FILE)
    }

    /// Makes a file under another name, so that it is there whole or not at all.
    pub fn put_in_place(&self, name: &str, make: impl FnOnce(&Path) -> Result<(), Trouble>) -> Result<(), Trouble> {
        let draft = self.path.join(format!("{name}.new"));
        // Windows syncs only through a handle that may write.
        let handle = File::create(&draft)?;
        make(&draft)?;
        handle.sync_all()?;
        drop(handle);
        std::fs::rename(draft, self.path.join(name))?;
        Ok(sync_folder(&self.path)?)
    }

    /// The start of a file that should have one short line, if it is there.
    fn line(&self, name: &str) -> io::Result<Option<String>> {
        let mut bytes = Vec::new();
        match File::open(self.path.join(name)) {
            Err(why) if why.kind() == ErrorKind::NotFound => return Ok(None),
            file => file?.take(100).read_to_end(&mut bytes)?,
        };
        Ok(Some(String::from_utf8_lossy(&bytes).trim_end().to_owned()))
    }

    /// A folder gets its version before its first commit.
    pub fn version(&self) -> Result<Option<u64>, Trouble> {
        let Some(line) = self.line(VERSION_FILE)? else { return Ok(None) };
        match line.strip_prefix(VERSION_PREFIX).and_then(|number| number.parse().ok()) {
            Some(version @ 1..=VERSION) => Ok(Some(version)),
            Some(version @ 1..) => Err(Trouble::Said(format!(
                "it has format version {version}, from a newer release, and this one reads up to version {VERSION}"
            ))),
            _ => Err(Trouble::damage("the file FORMAT names no version")),
        }
    }

    pub fn write_version(&self, version: u64) -> Result<(), Trouble> {
        self.put_in_place(VERSION_FILE, |draft| Ok(std::fs::write(draft, format!("{VERSION_PREFIX}{version}\n"))?))
    }

    /// A commit that the database must have reached.
    ///
    /// One bit of redb's header, which no checksum covers, picks the newer of two whole commits. Only a witness outside
    /// the file can tell that it has picked the older. The witness holds no rows, so one that is lost is no damage.
    pub fn acknowledged(&self) -> Result<Option<u64>, Trouble> {
        let line = self.line(ACKNOWLEDGED_FILE)?.unwrap_or_default();
        Ok(line.split_once(' ').filter(|(number, again)| number == again).and_then(|(number, _)| number.parse().ok()))
    }

    /// Notes a commit that is on disk. The note is not synced: it may lag after a loss of power, but it never leads.
    pub fn acknowledge(&mut self, commit: u64) -> io::Result<()> {
        let line = format!("{commit:020} {commit:020}\n");
        let file = match &mut self.acknowledged {
            Some(file) => file,
            absent => {
                let path = self.path.join(ACKNOWLEDGED_FILE);
                let file = File::options().create(true).write(true).truncate(false).open(path)?;
                file.set_len(line.len() as u64)?;
                absent.insert(file)
            }
        };
        file.rewind()?;
        file.write_all(line.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_folder_that_gets_a_new_entry_is_synced() {
        let root = tempfile::tempdir().unwrap();
        let synced_for = |path: &str| {
            let mut synced = Vec::new();
            let note = |folder: &std::path::Path| {
                synced.push(folder.strip_prefix(root.path()).unwrap().to_str().unwrap().replace('\\', "/"));
                Ok(())
            };
            super::create_folders(&root.path().join(path), note).unwrap();
            synced
        };
        assert_eq!(synced_for("a/b/s"), ["a/b", "a", ""]);
        assert_eq!(synced_for("a/t"), ["a"]);
        assert_eq!(synced_for("a/t"), [""; 0]);
    }
}
