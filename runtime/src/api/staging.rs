//! Rows that wait for the next commit.

use super::Input;
use crate::base::Error;
use crate::flow::BATCH_ROWS;
use crate::flow::Edit;
use crate::words::Word;
use lamvee_compiler::input::InputId;

pub struct Staging {
    pub edits: Vec<Edit>,
    /// How many of the rows count towards the limit.
    pub rows: usize,
    pub closed: Vec<bool>,
    /// For each input, a digest of all that it has been given. Only a cluster keeps it.
    pub digests: Vec<u64>,
    pub is_stopped: bool,
}

impl Staging {
    pub fn new(inputs: usize) -> Staging {
        Staging { edits: vec![], rows: 0, closed: vec![false; inputs], digests: vec![0; inputs], is_stopped: false }
    }

    pub fn check_open(&self, id: InputId, input: &Input) -> Result<(), Error> {
        match (self.is_stopped, self.closed[id.index()]) {
            (true, _) => Err(Error::Stopped),
            (_, true) => Err(Error::Closed(input.name.clone())),
            _ => Ok(()),
        }
    }

    pub fn add(&mut self, input: InputId, adds: bool, mut words: Vec<Word>, width: usize) {
        // Batches come off the end, so that many rows are never held twice.
        while words.len() > BATCH_ROWS * width {
            self.edits.push(Edit { input, adds, words: words.split_off(words.len() - BATCH_ROWS * width) });
            if words.len() * 2 < words.capacity() {
                words.shrink_to_fit();
            }
        }
        match self.edits.last_mut() {
            Some(last) if (last.input, last.adds) == (input, adds) && last.words.len() < BATCH_ROWS => {
                last.words.append(&mut words)
            }
            _ if words.is_empty() => {}
            _ => self.edits.push(Edit { input, adds, words }),
        }
    }
}
