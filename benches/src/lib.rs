//! What the peers share: a quick loader, and the way that they show a result.

use std::collections::HashMap;
use std::io::{BufWriter, Write};

/// A folder of `.facts` files. Strings get numbers as they come, as a careful user of a peer would do it.
pub struct Facts {
    folder: String,
    numbers: HashMap<Vec<u8>, u32>,
    names: Vec<String>,
}

impl Facts {
    pub fn new(folder: &str) -> Facts {
        Facts { folder: folder.to_owned(), numbers: HashMap::new(), names: vec![] }
    }

    pub fn rows<const N: usize, Row: From<[u32; N]>>(&mut self, relation: &str) -> Vec<Row> {
        let bytes = std::fs::read(format!("{}/{relation}.facts", self.folder)).expect("the benchmark writes the file");
        let is_end = |byte: &u8| *byte <= b'\n';
        let numeric = bytes.iter().take(4096).all(|byte| byte.is_ascii_digit() || is_end(byte));
        let (mut rows, mut rest) = (Vec::new(), &bytes[..]);
        while !rest.is_empty() {
            rows.push(Row::from(std::array::from_fn(|_| {
                let (mut length, mut number) = (0, 0u32);
                while !is_end(&rest[length]) {
                    number = number.wrapping_mul(10).wrapping_add(u32::from(rest[length] & 15));
                    length += 1;
                }
                let field = &rest[..length];
                rest = &rest[length + 1..];
                if numeric { number } else { self.intern(field) }
            })));
        }
        rows
    }

    /// The chosen columns of a file whose cells all count as names.
    pub fn columns<const N: usize, Row: From<[u32; N]>>(&mut self, relation: &str, chosen: [usize; N]) -> Vec<Row> {
        let text = std::fs::read_to_string(format!("{}/{relation}.facts", self.folder)).expect("an extracted file");
        let (mut rows, mut cells) = (Vec::new(), Vec::new());
        for line in text.lines() {
            cells.clear();
            cells.extend(line.split('\t'));
            rows.push(chosen.map(|column| self.intern(cells[column].as_bytes())));
        }
        rows.sort_unstable();
        rows.dedup();
        rows.into_iter().map(Row::from).collect()
    }

    pub fn intern(&mut self, name: &[u8]) -> u32 {
        self.numbers.get(name).copied().unwrap_or_else(|| {
            self.numbers.insert(name.to_vec(), self.names.len() as u32);
            self.names.push(String::from_utf8_lossy(name).into_owned());
            self.names.len() as u32 - 1
        })
    }

    /// Prints the rows in the `.facts` format.
    pub fn print<const N: usize>(&self, rows: impl Iterator<Item = [u32; N]>) {
        let mut out = BufWriter::new(std::io::stdout().lock());
        for (at, number) in rows.flat_map(|row| row.into_iter().enumerate()) {
            let end = if at + 1 == N { '\n' } else { '\t' };
            let written = match self.names.get(number as usize) {
                Some(name) => write!(out, "{name}{end}"),
                None => write!(out, "{number}{end}"),
            };
            written.expect("the benchmark reads it all");
        }
    }
}
