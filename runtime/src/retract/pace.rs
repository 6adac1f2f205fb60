//! Holds a bound back to a later round, so that a recursion tells few of its bounds more than once. These are the orders of
//! `grow::tables::ranking`, put as rounds. Any pace gives the same result.
//!
//! A derivation must be given the same round when it goes as when it came. So a pace never changes, and it is made to suit
//! numbers of any scale, not just those of the first commit.

use super::update::Round;
use crate::words::unboxed::values;
use crate::words::{Store, Unboxed, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Estimate, Sense};
use lamvee_compiler::plan::Table;
use lamvee_compiler::repr::Layout;

/// A pace orders nothing unless its rounds outnumber the steps of a path.
const ROUNDS_PER_DOUBLING: f64 = 1024.0;
const LEAST_HELD: f64 = 1.0 / 1024.0;
const MOST_DOUBLINGS: f64 = 128.0;

/// The rounds of one pass over the keys. After the last pass, nothing is held back.
const PASS: Round = 1 << 25;
const PASSES: Round = 6;
/// Keys up to this far from the first one have so many rounds each. The others share those of a doubling of that distance.
const NEAR: u64 = 1 << 21;
const ROUNDS_PER_NEAR_KEY: u64 = 4;
const ROUNDS_PER_FAR_DOUBLING: f64 = 190_000.0;
/// Keys that share a round may depend on each other. So one that its pass has just gone by does not wait for the next.
const GRACE: Round = 16;

pub enum Pace {
    /// The least upper bounds first, as in Dijkstra's algorithm. Numbers are measured from the `origin`, so that times of day
    /// differ as much as distances do.
    Tightest { origin: f64 },
    /// In the order of the keys, upwards and downwards in turn. The `origin` has the columns of the first key that came.
    Sweep { layout: Layout, origin: Vec<u64> },
    /// The same, where the batch before the load has found a better order. A key that it did not have is not held back.
    Surveyed { layout: Layout, positions: HashMap<u64, Round> },
}

impl Pace {
    pub fn of(table: &Table, sense: Sense, size: Option<&Estimate>) -> Option<Pace> {
        match sense {
            _ if !table.prioritized => None,
            _ if let Some(order) = size.and_then(|size| size.order.as_ref()).filter(|_| table.sweeps) => {
                let position = |place: u64| {
                    (place * u64::from(PASS) / (order.len() as u64).max(u64::from(PASS) / ROUNDS_PER_NEAR_KEY)) as Round
                };
                let positions = order.iter().copied().zip((0..).map(position)).collect();
                Some(Pace::Surveyed { layout: table.layout.clone(), positions })
            }
            _ if table.sweeps => Some(Pace::Sweep { layout: table.layout.clone(), origin: Vec::new() }),
            Sense::AtMost => Some(Pace::Tightest { origin: size.and_then(|size| size.least).unwrap_or(0.0) }),
            Sense::AtLeast => None,
        }
    }

    /// The round for a derivation whose premises allow the `earliest`.
    pub fn round(&mut self, key: &[Word], bound: Unboxed, earliest: Round, store: &Store) -> Round {
        match self {
            Pace::Tightest { origin } => {
                let distance = store.roughly(bound).map_or(0.0, |number| number - *origin);
                let doublings = (distance.abs() / LEAST_HELD).max(1.0).log2().min(MOST_DOUBLINGS);
                earliest.max(((MOST_DOUBLINGS + doublings.copysign(distance)) * ROUNDS_PER_DOUBLING) as Round)
            }
            Pace::Sweep { layout, origin } => {
                let columns = || values(layout, key).map(|value| store.sort_key_of(value).1);
                if origin.is_empty() {
                    origin.extend(columns());
                }
                // A sum grows with each column, so a table of two indexes is filled along its diagonals.
                let offset: i64 = columns().zip(&*origin).map(|(column, &first)| rounds_between(first, column)).sum();
                next_visit((offset + i64::from(PASS / 2)).clamp(0, (PASS - 1).into()) as Round, earliest)
            }
            Pace::Surveyed { layout, positions } => {
                let position = positions.get(&store.fingerprint(values(layout, key)));
                position.map_or(earliest, |&position| next_visit(position, earliest))
            }
        }
    }
}

fn rounds_between(from: u64, to: u64) -> i64 {
    let distance = to.abs_diff(from);
    let far = if distance > NEAR { (distance as f64 / NEAR as f64).log2() * ROUNDS_PER_FAR_DOUBLING } else { 0.0 };
    let rounds = (distance.min(NEAR) * ROUNDS_PER_NEAR_KEY) as i64 + far as i64;
    if to < from { -rounds } else { rounds }
}

/// When a pass next comes to this position.
fn next_visit(position: Round, earliest: Round) -> Round {
    let visit = |pass: Round| pass * PASS + if pass.is_multiple_of(2) { position } else { PASS - 1 - position };
    (earliest / PASS..PASSES).map(visit).find(|round| round + GRACE >= earliest).unwrap_or(0).max(earliest)
}
