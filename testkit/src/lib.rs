//! What the tests and benchmarks share. None of it is part of the product.

pub mod cases;
pub mod random;
pub mod reference;

/// The seeds of a property test: `count` of them from 0, or as `LAMVEE_SEEDS=FIRST..END` says.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(chosen) = std::env::var("LAMVEE_SEEDS") else { return 0..count };
    let bounds = chosen.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    bounds.expect("LAMVEE_SEEDS is FIRST..END")
}
