//! The bytes of a file, unpacked.

use super::Origin;
use flate2::bufread::GzDecoder;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

const GZIP_MAGIC: &[u8] = b"\x1f\x8b\x08";

/// The size of a regular file that is not packed.
pub fn plain_size(path: &Path) -> Option<u64> {
    let (size, mut start) = (path.metadata().ok().filter(|about| about.is_file())?.len(), [0; GZIP_MAGIC.len()]);
    std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).ok()?;
    (start != GZIP_MAGIC).then_some(size)
}

/// The content, unpacked if it is gzip. `None` if that is more than `limit` bytes.
pub(super) fn read(origin: &mut Origin, limit: u64) -> io::Result<Option<Vec<u8>>> {
    let (mut reader, size): (Box<dyn Read>, u64) = match origin {
        Origin::Reader(reader) => (Box::new(reader), 0),
        Origin::File(path) => std::fs::File::open(path)
            .and_then(|file| Ok((file.metadata()?.len(), file)))
            .map(|(size, file)| (Box::new(file) as _, size))?,
    };
    if size > limit {
        return Ok(None);
    }
    let mut start = Vec::new();
    reader.by_ref().take(GZIP_MAGIC.len() as u64).read_to_end(&mut start)?;
    let whole = start.as_slice().chain(reader);
    let mut bytes = Vec::with_capacity(size as usize + 1);
    let room = limit.saturating_add(1);
    if start == GZIP_MAGIC {
        let mut packed = BufReader::new(whole);
        while (bytes.len() as u64) < room && skip_padding(&mut packed)? {
            GzDecoder::new(&mut packed).take(room - bytes.len() as u64).read_to_end(&mut bytes)?;
        }
    } else {
        whole.take(room).read_to_end(&mut bytes)?;
    }
    Ok((bytes.len() as u64 <= limit).then_some(bytes))
}

/// Passes over the zeros that fill a tape's or a disk's last block, and tells whether another member follows.
fn skip_padding(packed: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let ahead = packed.fill_buf()?;
        match ahead.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!ahead.is_empty()),
            zeros => packed.consume(zeros),
        }
    }
}
