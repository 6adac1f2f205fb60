//! Places in a text as the protocol has them, and files as URIs.

use serde_json::{Value, json};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// The protocol counts lines from 0, and within a line UTF-16 units.
pub struct Text {
    pub content: String,
    line_starts: Vec<usize>,
}

impl Text {
    pub fn new(content: String) -> Text {
        let ends_line = |&(at, end): &(usize, &str)| end == "\n" || !content[at + 1..].starts_with('\n');
        let later = content.match_indices(['\n', '\r']).filter(ends_line).map(|(at, _)| at + 1);
        Text { line_starts: [0].into_iter().chain(later).collect(), content }
    }

    /// A position beyond its line, or beyond the text, counts as the end of that.
    pub fn offset(&self, position: &Value) -> usize {
        let [line, mut units] = ["line", "character"].map(|key| position[key].as_u64().unwrap_or(0) as usize);
        let Some(&start) = self.line_starts.get(line) else { return self.content.len() };
        let is_there =
            |c: char| c == '\n' || c == '\r' || units.checked_sub(c.len_utf16()).map(|left| units = left).is_none();
        self.content[start..].find(is_there).map_or(self.content.len(), |at| start + at)
    }

    pub fn range(&self, bytes: Range<usize>) -> Value {
        let [start, end] = [bytes.start, bytes.end].map(|offset| {
            let offset = self.content.floor_char_boundary(offset);
            let line = self.line_starts.partition_point(|&start| start <= offset) - 1;
            json!({"line": line, "character": self.content[self.line_starts[line]..offset].encode_utf16().count()})
        });
        json!({"start": start, "end": end})
    }

    /// The bytes that a diagnostic of this text speaks of.
    pub fn bytes(&self, found: &lamvee::Diagnostic) -> Range<usize> {
        let line: usize = self.content.split_inclusive('\n').take(found.line() - 1).map(str::len).sum();
        let after = |start: usize, count: usize| {
            self.content[start..].char_indices().nth(count).map_or(self.content.len(), |(at, _)| start + at)
        };
        let start = after(line, found.column() - 1);
        start..after(start, found.length())
    }
}

/// For any other scheme than `file`, a name that at least has the right extension.
pub fn path_of(uri: &str) -> PathBuf {
    let encoded = uri.strip_prefix("file://").unwrap_or_else(|| uri.rsplit(['/', ':']).next().unwrap_or(uri));
    let path = percent_encoding::percent_decode_str(encoded).decode_utf8_lossy();
    PathBuf::from(path.strip_prefix('/').filter(|_| cfg!(windows)).unwrap_or(&path))
}

pub fn uri_of(path: &Path) -> String {
    const ESCAPED: &percent_encoding::AsciiSet =
        &percent_encoding::NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned()).to_string_lossy().replace('\\', "/");
    format!("file:///{}", percent_encoding::utf8_percent_encode(path.trim_start_matches('/'), ESCAPED))
}
