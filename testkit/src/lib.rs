//! What the tests and benchmarks share. None of it is part of the product.

pub mod cases;
pub mod functors;
pub mod machine;
pub mod random;
pub mod reference;
pub mod souffle;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The seeds of a property test: `count` of them from 0, or as `LAMVEE_SEEDS=FIRST..END` says.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(chosen) = std::env::var("LAMVEE_SEEDS") else { return 0..count };
    let bounds = chosen.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    bounds.expect("LAMVEE_SEEDS is FIRST..END")
}

/// Runs the test for each seed, and names all the seeds that fail.
pub fn for_seeds(count: u64, test: impl Fn(u64) + std::panic::RefUnwindSafe) {
    let fails =
        |&seed: &u64| std::panic::catch_unwind(|| test(seed)).inspect_err(|_| eprintln!("^ seed {seed}\n")).is_err();
    let failed: Vec<u64> = seeds(count).filter(fails).take(8).collect();
    assert!(failed.is_empty(), "these seeds fail: {failed:?}; repeat one with LAMVEE_SEEDS=FIRST..END");
}

/// Like [`for_seeds`], for a test that gives `None` where it has to pass a seed over. It fails unless at least
/// `percent` of the seeds were compared.
pub fn for_most_seeds(count: u64, percent: u64, test: impl Fn(u64) -> Option<()> + std::panic::RefUnwindSafe) {
    let compared = AtomicU64::new(0);
    for_seeds(count, |seed| _ = compared.fetch_add(test(seed).is_some().into(), Relaxed));
    let (compared, tried) = (compared.into_inner(), seeds(count).count() as u64);
    println!("{compared} of {tried} seeds were compared");
    assert!(compared * 100 >= tried * percent, "only {compared} of {tried} seeds were compared");
}
