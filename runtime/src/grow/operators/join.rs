//! The plain join with a finished relation, which most rows go through. It first notes which rows meet, and then copies
//! their words a column at a time, in loops that decide nothing.

use crate::flow::BATCH_ROWS;
use crate::grow::tables::grouped::Grouped;
use crate::grow::tables::hashed::AHEAD;
use crate::words::Word;
use lamvee_compiler::plan::Node;
use smallvec::SmallVec;

/// The rows of so many meetings are still in the first cache when they are copied.
const MEETINGS: usize = 128;

/// Handles rows until the output is full, and tells how many words of them it took. The first words of each of the table's rows are `skipped`.
pub fn run(
    node: &Node,
    (table, skipped): (&Grouped, usize),
    key: &[usize],
    rows: &[Word],
    out: &mut Vec<Word>,
) -> usize {
    let join = Join { node, table, skipped, rows };
    match *key {
        [] => join.run(|_| [], out),
        [first] => join.run(|row| [row[first]], out),
        [first, second] => join.run(|row| [row[first], row[second]], out),
        _ => join.run(|row| SmallVec::<[Word; 8]>::from_iter(key.iter().map(|&at| row[at])), out),
    }
}

struct Join<'a> {
    node: &'a Node,
    table: &'a Grouped,
    skipped: usize,
    rows: &'a [Word],
}

/// Where each of the two rows starts among the words of its side.
type Meeting = [usize; 2];

impl Join<'_> {
    #[inline(never)]
    fn run<K: AsRef<[Word]>>(&self, key: impl Fn(&[Word]) -> K, out: &mut Vec<Word>) -> usize {
        let Join { node, table, rows, .. } = *self;
        let (width, stride, mut taken) = (node.width, table.stride(), 0);
        let (mut buckets, mut meetings, mut noted, mut given) = ([0; AHEAD], [[0; 2]; MEETINGS], 0, 0);
        while taken < rows.len() && given < BATCH_ROWS {
            let block = rows[taken..rows.len().min(taken + AHEAD * width)].chunks_exact(width);
            let mut count = 0;
            for (row, bucket) in block.clone().zip(&mut buckets) {
                (*bucket, count) = (table.bucket(key(row).as_ref()) as u64, count + 1);
            }
            if count > 1 {
                table.prefetch(&buckets[..count]);
            }
            for (row, &bucket) in block.zip(&buckets) {
                for found in table.run_in(key(row).as_ref(), bucket as usize) {
                    if noted == MEETINGS {
                        self.copy(&meetings, out);
                        noted = 0;
                    }
                    meetings[noted] = [taken, found * stride];
                    (noted, given) = (noted + 1, given + 1);
                }
                taken += width;
                if given >= BATCH_ROWS {
                    break;
                }
            }
        }
        self.copy(&meetings[..noted], out);
        taken
    }

    #[inline(never)]
    fn copy(&self, meetings: &[Meeting], out: &mut Vec<Word>) {
        let (start, width) = (out.len(), self.node.output.len());
        out.resize(start + meetings.len() * width, 0);
        let out = &mut out[start..];
        for (column, &at) in self.node.output.iter().enumerate() {
            let (side, words, offset) = match at.checked_sub(self.node.width) {
                None => (0, self.rows, at),
                Some(at) => (1, self.table.words(), self.skipped + at),
            };
            let words = words.get(offset..).unwrap_or_default();
            for (row, meeting) in out.chunks_exact_mut(width).zip(meetings) {
                row[column] = words[meeting[side]];
            }
        }
    }
}
