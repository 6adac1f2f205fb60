//! What is known, or guessed, of a relation's size.

use hashbrown::HashMap;
use std::hash::Hash;

const SAMPLED_ROWS: usize = 2048;

#[derive(Clone, Debug)]
pub struct Estimate {
    pub rows: f64,
    /// For each column, one over the chance that two rows agree in it. That is its number of values if they are
    /// equally common, and less if a few of them have most of the rows.
    pub variety: Vec<f64>,
}

impl Estimate {
    /// From some of the rows. `cell` takes the positions of a row and a column.
    pub fn sampled<T: Hash + Eq>(rows: usize, columns: usize, cell: impl Fn(usize, usize) -> T) -> Estimate {
        // Evenly spaced rows of a sorted file would never agree, so the picks are scattered.
        let scattered = |pick: usize| {
            let mixed = (pick as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            ((mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 16) as usize % rows
        };
        let mut picks: Vec<usize> =
            if rows <= SAMPLED_ROWS { (0..rows).collect() } else { (0..SAMPLED_ROWS).map(scattered).collect() };
        picks.sort_unstable();
        picks.dedup();
        let (rows, pairs) = (rows.max(1) as f64, (picks.len() * picks.len().saturating_sub(1) / 2).max(1) as f64);
        let variety = |column: usize| {
            let (mut seen, mut agreeing) = (HashMap::new(), 0usize);
            for &row in &picks {
                let earlier = seen.entry(cell(row, column)).or_insert(0);
                agreeing += *earlier;
                *earlier += 1;
            }
            // A row agrees with itself, and with a share of the others.
            rows / (1.0 + (rows - 1.0) * agreeing as f64 / pairs)
        };
        Estimate { rows, variety: (0..columns).map(variety).collect() }
    }

    /// How many rows have given values in these columns. Columns are seldom independent, so each further one counts
    /// for less.
    pub fn matching(&self, columns: impl Iterator<Item = usize>) -> f64 {
        let mut varieties: Vec<f64> = columns.map(|column| self.variety[column].max(1.0)).collect();
        varieties.sort_by(|a, b| b.total_cmp(a));
        varieties.iter().zip(1..).fold(self.rows, |rows, (variety, rank)| rows / variety.powf(1.0 / f64::from(rank)))
    }
}
