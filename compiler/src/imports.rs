//! Reads the files that a program imports or includes.

use hashbrown::HashMap;
use std::io::Read;
use std::path::{Path, PathBuf};

/// The largest source file.
pub const MAX_SOURCE_BYTES: usize = 16 << 20;

/// The canonical path and the text of each file that was imported, by the path that it was imported as.
pub type Imported = HashMap<PathBuf, (PathBuf, String)>;

/// A file's canonical path, and its text.
pub fn read_once(path: &Path, imported: &mut Imported) -> std::io::Result<(PathBuf, String)> {
    if let Some(known) = imported.get(path) {
        return Ok(known.clone());
    }
    let mut text = String::new();
    std::fs::File::open(path)?.take(MAX_SOURCE_BYTES as u64 + 1).read_to_string(&mut text)?;
    Ok(imported.entry(path.to_owned()).or_insert((path.canonicalize()?, text)).clone())
}
