//! What is known, or guessed, of a relation's size.

use hashbrown::HashMap;
use std::hash::Hash;
use std::sync::Arc;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Estimate {
    pub rows: f64,
    /// For each column, one over the chance that two rows agree in it. That is its number of values if they are
    /// equally common, and less if a few of them have most of the rows.
    pub variety: Vec<f64>,
    /// For each column, about how many values it has, rare ones included.
    pub values: Vec<f64>,
    /// Whether the rows were counted, and not guessed from those of other relations.
    pub is_measured: bool,
    /// Whether it is a guess at a recursion, or rests on one. Those can be wrong by any factor.
    pub is_rough: bool,
    /// About the least number in the last column, where that was measured.
    pub least: Option<f64>,
    /// A fingerprint of each key, in the order in which their bounds depend on each other, where a run has had to find that.
    #[serde(skip)]
    pub order: Option<Arc<[u64]>>,
}

impl Estimate {
    pub const SAMPLED_ROWS: usize = 2048;

    pub fn guessed(rows: f64, variety: Vec<f64>) -> Estimate {
        Estimate {
            rows,
            values: variety.clone(),
            variety,
            is_measured: false,
            is_rough: true,
            least: None,
            order: None,
        }
    }

    /// Which of so many rows to sample, in order.
    pub fn picks(rows: usize) -> Vec<usize> {
        Estimate::scattered(rows, Estimate::SAMPLED_ROWS)
    }

    /// The same, for a sample of up to `wanted` rows.
    pub fn scattered(rows: usize, wanted: usize) -> Vec<usize> {
        // Evenly spaced rows of a sorted file would never agree, so the picks are scattered.
        let scattered = |pick: usize| {
            let mixed = (pick as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            ((mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 16) as usize % rows
        };
        let mut picks: Vec<usize> =
            if rows <= wanted { (0..rows).collect() } else { (0..wanted).map(scattered).collect() };
        picks.sort_unstable();
        picks.dedup();
        picks
    }

    /// From a sample of the rows, one after another.
    pub fn sampled<T: Hash + Eq>(rows: u64, columns: usize, sample: &[T]) -> Estimate {
        let picked = sample.len() / columns.max(1);
        let pairs = (picked * picked.saturating_sub(1) / 2).max(1) as f64;
        let others = rows.saturating_sub(1) as f64;
        let variety = |column: usize| {
            let mut seen = HashMap::new();
            let mut agreeing = 0usize;
            for cell in sample.iter().skip(column).step_by(columns) {
                let earlier = seen.entry(cell).or_insert(0);
                agreeing += *earlier;
                *earlier += 1;
            }
            // A row agrees with itself, and with a share of the others.
            let variety = (1.0 + others) / (1.0 + others * agreeing as f64 / pairs);
            // A value that the sample has only once stands for others that it lacks.
            let rare = seen.values().filter(|&&count| count == 1).count() as f64;
            let unseen = rare * ((rows as f64 / picked.max(1) as f64).sqrt() - 1.0);
            (variety, variety.max(seen.len() as f64 + unseen))
        };
        let (variety, values) = (0..columns).map(variety).unzip();
        Estimate { rows: rows as f64, variety, values, is_measured: true, is_rough: false, least: None, order: None }
    }

    /// How many rows have given values in these columns. Columns are seldom independent, so each further one counts
    /// for less.
    pub fn matching(&self, columns: impl Iterator<Item = usize>) -> f64 {
        self.sharing(columns.map(|column| self.variety[column]))
    }

    /// The same, for a key whose parts have these varieties.
    pub fn sharing(&self, varieties: impl Iterator<Item = f64>) -> f64 {
        let mut varieties: Vec<f64> = varieties.map(|variety| variety.max(1.0)).collect();
        varieties.sort_by(|a, b| b.total_cmp(a));
        varieties.iter().zip(1..).fold(self.rows, |rows, (variety, rank)| rows / variety.powf(1.0 / f64::from(rank)))
    }
}
