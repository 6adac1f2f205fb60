//! Counts the rows of a table that become equal to others only because some columns are left out.

use arrow_array::ArrayRef;
use arrow_row::{RowConverter, SortField};
use arrow_schema::ArrowError;
use std::hash::BuildHasher;

/// The chunks of each column. All columns are cut alike.
type Chunks = [Vec<ArrayRef>];

/// So many rows are encoded at a time.
const SLICE_ROWS: usize = 1 << 14;

/// A hash of each row.
fn hashes(columns: &Chunks) -> Result<Vec<u64>, ArrowError> {
    let mut hashes = Vec::new();
    for chunk in 0..columns[0].len() {
        let fields = columns.iter().map(|chunks| SortField::new(chunks[chunk].data_type().clone()));
        let converter = RowConverter::new(fields.collect())?;
        let length = columns[0][chunk].len();
        for start in (0..length).step_by(SLICE_ROWS) {
            let slices = columns.iter().map(|chunks| chunks[chunk].slice(start, SLICE_ROWS.min(length - start)));
            let rows = converter.convert_columns(&Vec::from_iter(slices))?;
            hashes.extend(rows.iter().map(|row| foldhash::quality::FixedState::default().hash_one(row.data())));
        }
    }
    Ok(hashes)
}

fn distinct<T: Ord>(mut items: Vec<T>) -> usize {
    items.sort_unstable();
    items.dedup();
    items.len()
}

pub fn merged_rows(declared: &Chunks, others: &Chunks) -> Result<usize, ArrowError> {
    if others.is_empty() {
        return Ok(0);
    }
    let parts = hashes(declared)?;
    let kept = distinct(parts.clone());
    // As a rule no row repeats, and the other columns need not be read.
    if kept == parts.len() {
        return Ok(0);
    }
    Ok(distinct(parts.into_iter().zip(hashes(others)?).collect()) - kept)
}
