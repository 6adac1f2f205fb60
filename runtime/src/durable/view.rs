//! A file as redb may see it without changing it.
//!
//! redb writes to a file as it opens it, before it knows whether the file is sound, and it opens none read-only that a
//! crash has left. Here its writes stay in memory, and are forgotten.

use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;

#[derive(Debug)]
pub struct View(Mutex<Content>);

#[derive(Debug)]
struct Content {
    file: File,
    /// How much of the file has never been cut off. After it come zeros, up to `len`.
    kept: u64,
    len: u64,
    /// Each offset with its bytes, oldest first. They are few: a header, and the state of the allocator.
    writes: Vec<(u64, Vec<u8>)>,
}

impl View {
    pub fn of(path: &Path) -> io::Result<View> {
        let file = File::open(path)?;
        let len = file.metadata()?.len();
        Ok(View(Mutex::new(Content { file, kept: len, len, writes: Vec::new() })))
    }
}

impl StorageBackend for View {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.lock().len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let content = &mut *self.0.lock();
        let end = offset.saturating_add(out.len() as u64);
        if end > content.len {
            return Err(io::Error::from(ErrorKind::UnexpectedEof).into());
        }
        let (from_file, zeros) = out.split_at_mut(content.kept.min(end).saturating_sub(offset) as usize);
        content.file.seek(SeekFrom::Start(offset))?;
        content.file.read_exact(from_file)?;
        zeros.fill(0);
        for (start, bytes) in &content.writes {
            let shared = offset.max(*start)..end.min(start + bytes.len() as u64);
            let after = |base: u64| (shared.start - base) as usize..(shared.end - base) as usize;
            if !shared.is_empty() {
                out[after(offset)].copy_from_slice(&bytes[after(*start)]);
            }
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let content = &mut *self.0.lock();
        content.len = len;
        content.kept = content.kept.min(len);
        for (start, bytes) in &mut content.writes {
            bytes.truncate(usize::try_from(len.saturating_sub(*start)).unwrap_or(usize::MAX));
        }
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let content = &mut *self.0.lock();
        content.len = content.len.max(offset + data.len() as u64);
        content.writes.push((offset, data.to_vec()));
        Ok(())
    }
}
