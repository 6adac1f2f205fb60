//! `events LAMVEE [QUERY...]`: rows each second on an auction site's bids, in the manner of Nexmark.
//!
//! Each commit brings new bids, and takes away those that have expired. Every side sees all its changes, and they must agree.

mod differential;
mod ours;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const COMMITS: usize = 200;
const BIDS_IN_A_COMMIT: usize = 10_000;
/// So many commits later, a bid expires.
const LIFETIME: usize = 20;
const AUCTIONS: i64 = 50_000;
const RUNS: usize = 3;
/// The Rust API against differential dataflow, and the protocols against the Rust API.
const TARGETS: [f64; 2] = [1.5, 0.5];

const INPUTS: &str = "import set
input bid(id: int, auction: int, bidder: int, price: int, time: int)
input auction(id: int, seller: int, category: int)
output it = ";
const QUERIES: [(&str, &str); 4] = [
    ("filter", "{ (id, a, price) | (id, a, _, price, _) in bid, price > 90000 }"),
    ("join", "{ (id, seller, price) | (id, a, _, price, _) in bid, (a, seller, category) in auction, category < 2 }"),
    (
        "window",
        "{ (a, w, size (freeze { id | (id, a, _, _, time) in bid, time / 50000 == w })) | (_, a, _, _, t) in bid, w in {t / 50000} }",
    ),
    ("top", "{ (a, set.max (freeze { price | (_, a, _, price, _) in bid }), 0) | (_, a, _, _, _) in bid }"),
];

/// Id, auction, bidder, price and time.
type Bid = (i64, i64, i64, i64, i64);
type Row = (i64, i64, i64);

struct Workload {
    /// Id, seller and category.
    auctions: Vec<Row>,
    bids: Vec<Bid>,
}

impl Workload {
    fn new() -> Workload {
        let mut dice = SmallRng::seed_from_u64(30);
        let auctions = (0..AUCTIONS).map(|id| (id, dice.random_range(0..5_000), dice.random_range(0..10))).collect();
        let bid = |id: i64| {
            // Half of the bids are on a hundredth of the auctions.
            let among = if dice.random() { AUCTIONS / 100 } else { AUCTIONS };
            (id, dice.random_range(0..among), dice.random_range(0..100_000), dice.random_range(0..100_000), id)
        };
        Workload { auctions, bids: (0..(COMMITS * BIDS_IN_A_COMMIT) as i64).map(bid).collect() }
    }

    /// What each adds and removes.
    fn commits(&self) -> impl Iterator<Item = (&[Bid], &[Bid])> {
        let batches = || self.bids.chunks(BIDS_IN_A_COMMIT);
        batches().zip(std::iter::repeat_n(&[][..], LIFETIME).chain(batches()))
    }
}

/// Summed over the changes, it tells which rows there are in the end.
fn digest((a, b, c): Row, change: i64) -> i64 {
    (a.wrapping_mul(1_000_003) ^ b).wrapping_mul(998_244_353).wrapping_add(c).wrapping_mul(change)
}

fn main() {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let (binary, chosen) = arguments.split_first().expect("the path of the `lamvee` binary");
    let workload = &Workload::new();
    let rows = workload.commits().map(|(added, removed)| added.len() + removed.len()).sum::<usize>() as f64;
    let mut all_hold = true;
    println!("| query | differential dataflow | Rust API | stream | server |\n|---|---|---|---|---|");
    for (name, query) in
        QUERIES.into_iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|own| own == name))
    {
        let source = &format!("{INPUTS}{query}");
        let sides: [&dyn Fn(usize) -> (Duration, i64); 4] = [
            &|workers| differential::run(name, workload, workers),
            &|workers| ours::embedded(source, workload, workers),
            &|workers| ours::stream(binary, source, workload, workers),
            &|workers| ours::server(binary, source, workload, workers),
        ];
        let expected = sides[0](1).1;
        // Each side has the number of workers that suits it.
        let [peer, api, stream, server] = sides.map(|side| {
            let median = |workers| {
                let mut runs = Vec::from_iter((0..RUNS).map(|_| side(workers)));
                assert!(runs.iter().all(|&(_, digest)| digest == expected), "the rows of {name} differ");
                runs.sort();
                runs[RUNS / 2].0
            };
            rows / median(1).min(median(2)).as_secs_f64() / 1e6
        });
        all_hold &= api >= TARGETS[0] * peer && stream.min(server) >= TARGETS[1] * api;
        println!("| {name} | {peer:.1} | {api:.1} | {stream:.1} | {server:.1} |");
    }
    println!("\nMillions of rows each second. The targets {}.", if all_hold { "hold" } else { "do not all hold" });
    std::process::exit(i32::from(!all_hold));
}
