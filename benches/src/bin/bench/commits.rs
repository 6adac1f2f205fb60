//! How long a commit of one edge takes, from the request's first byte to the `done` line.

use crate::measure::side_by_side;
use crate::server::{Server, lines_of, printing_run, stream};
use crate::{Bench, count, heading, row, sibling};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;
use std::collections::HashMap;

/// Each is removed in one commit, and put back in the next.
const EDGES: usize = 500;

pub struct Workload {
    pub title: &'static str,
    input: &'static str,
    scale: f64,
    program: &'static str,
    peer: &'static str,
}

pub const WORKLOADS: &[Workload] = &[
    Workload {
        title: "closure of a random tree of 120,000 nodes",
        input: "tc_sparse",
        scale: 0.2,
        program: "tc",
        peer: "closure",
    },
    Workload {
        title: "reachability over 5 million random edges",
        input: "reach",
        scale: 1.0,
        program: "reach",
        peer: "reach",
    },
    Workload {
        title: "closure of the Debian graph, with numbers as ids",
        input: "debian_numbered",
        scale: 1.0,
        program: "tc",
        peer: "closure",
    },
];

/// The median and the 99th percentile in milliseconds, for Lamvee and for the peer.
pub fn latencies(bench: &Bench, &Workload { input, scale, program: name, peer, .. }: &Workload) -> [[f64; 2]; 2] {
    let folder = bench.input(input, scale);
    let edges = lines_of(&folder, "edge").choose_multiple(&mut SmallRng::seed_from_u64(bench.seed), EDGES);
    // The peer counts an edge that is listed twice twice, and Lamvee once.
    let mut listed: HashMap<String, usize> = edges.iter().map(|edge| (edge.clone(), 0)).collect();
    lines_of(&folder, "edge").for_each(|line| _ = listed.get_mut(&line).map(|count| *count += 1));
    let edges: Vec<String> = edges.into_iter().filter(|edge| listed[edge] == 1).collect();
    let mut own = Server::start(stream(name, &folder).arg("--retractable"));
    let mut other = Server::start(sibling("differential").arg(peer).arg(&folder).args(["2", "serve"]));
    // Turns of many commits keep each server warm, and still let a slow spell of the machine hit both.
    for turn in edges.chunks(50) {
        let requests =
            || turn.iter().flat_map(|edge| ["remove", "insert"].map(|verb| (verb, edge.replace('\t', ", "))));
        let [ours, theirs] = [&mut own, &mut other]
            .map(|server| requests().map(|(verb, edge)| server.commit(verb, "edge", &edge)).collect::<Vec<_>>());
        assert_eq!(ours, theirs, "{input}: the changes differ");
    }
    [own.figures(), other.figures()]
}

pub fn run(bench: &Bench) {
    let inputs = || WORKLOADS.iter().filter(|workload| bench.wants(workload.input));
    let percentiles = ["Lamvee's median", "99th percentile", "differential's median", "99th percentile"];
    let gains = ["ratio of medians", "times faster than `run`", "than `run --count`"];
    heading(&[&["input"], &percentiles[..], &gains].concat());
    for workload @ &Workload { input, scale, program: name, .. } in inputs() {
        let folder = bench.input(input, scale);
        let [own, other] = latencies(bench, workload);
        let commands = [printing_run(name, &folder), count(name, &folder, 2)];
        let gains = side_by_side(bench.runs, commands).map(|fresh| fresh.seconds * 1e3 / own[0]);
        let gains =
            gains.map(|gain| if input == "tc_sparse" { bench.at_least(gain, 200.0) } else { format!("{gain:.0}") });
        let figures = [own[0], own[1], other[0], other[1]].map(|milliseconds| format!("{milliseconds:.3} ms"));
        row(&[&[input.to_owned()], &figures[..], &[bench.at_most(own[0] / other[0], 1.5)], &gains].concat());
    }

    heading(&["input", "first load of a stream that only inserts", "`run --format json`", "ratio of times"]);
    for &Workload { input, scale, program: name, .. } in inputs() {
        let folder = bench.input(input, scale);
        let [first, whole] = side_by_side(bench.runs, [stream(name, &folder), printing_run(name, &folder)]);
        row(&[input.to_owned(), first.cell(), whole.cell(), bench.at_most(first.seconds / whole.seconds, 1.5)]);
    }
}
