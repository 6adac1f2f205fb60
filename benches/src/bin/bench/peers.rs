//! Lamvee beside Ascent and hand-written differential dataflow.

use crate::inputs::Ids::{self, Plain, Scattered, Strings};
use crate::measure::{Measured, digest, once, side_by_side};
use crate::{Bench, count, heading, lamvee, program, row, sibling, souffle};
use std::path::Path;
use std::process::Command;

/// So much memory is always allowed, in MB.
const ALLOWANCE: f64 = 64.0;

pub struct Workload {
    pub title: &'static str,
    pub input: &'static str,
    pub program: &'static str,
    /// The peers' program.
    pub peer: &'static str,
    /// How many times faster than Ascent Lamvee should be.
    target: f64,
}

pub const WORKLOADS: &[Workload] = &[
    Workload {
        title: "closure of 12,000 random edges on 3,000 nodes",
        input: "tc_random",
        program: "tc",
        peer: "closure",
        target: 12.0,
    },
    Workload {
        title: "closure of a line of 3,000 nodes",
        input: "tc_line",
        program: "tc",
        peer: "closure",
        target: 3.0,
    },
    Workload {
        title: "closure of a random tree of 600,000 nodes",
        input: "tc_sparse",
        program: "tc",
        peer: "closure",
        target: 3.0,
    },
    Workload {
        title: "reachability over 5 million random edges",
        input: "reach",
        program: "reach",
        peer: "reach",
        target: 2.5,
    },
    Workload {
        title: "same generation on a grid of 200 by 200",
        input: "same_generation",
        program: "same_generation",
        peer: "same_generation",
        target: 3.0,
    },
    Workload {
        title: "points-to analysis of 33,000 statements",
        input: "andersen",
        program: "andersen",
        peer: "andersen",
        target: 3.0,
    },
    Workload {
        title: "triangles of a hub with a rim of 20,000",
        input: "triangles",
        program: "triangles",
        peer: "triangles",
        target: 30.0,
    },
    Workload {
        title: "shortest paths over 2.5 million edges",
        input: "shortest_paths",
        program: "shortest_paths",
        peer: "shortest_paths",
        target: 2.0,
    },
    Workload {
        title: "closure of the Debian graph, 3.5 million pairs of strings",
        input: "debian",
        program: "tc_strings",
        peer: "closure",
        target: 1.0,
    },
];

/// An input, its ids, and Lamvee's program. The target, and Ascent's program, are those of the workload.
const TWINS: &[(&str, Ids, &str)] = &[
    ("tc_random", Scattered, "tc"),
    ("tc_random", Strings, "tc_strings"),
    ("tc_random", Plain, "tc_left"),
    ("tc_random", Plain, "tc_nonlinear"),
    ("tc_line", Scattered, "tc"),
    ("tc_line", Strings, "tc_strings"),
    ("tc_line", Plain, "tc_left"),
    ("tc_line", Plain, "tc_nonlinear"),
    ("tc_sparse", Strings, "tc_strings"),
    ("tc_sparse", Plain, "tc_left"),
    ("tc_sparse", Plain, "tc_nonlinear"),
    ("reach", Scattered, "reach"),
    ("same_generation", Scattered, "same_generation"),
    ("same_generation", Plain, "same_generation_reordered"),
    ("andersen", Scattered, "andersen"),
    ("andersen", Plain, "andersen_reordered"),
    ("triangles", Scattered, "triangles_reordered"),
    ("shortest_paths", Scattered, "shortest_paths"),
];

/// The same, and a scale that gives the input more than 65,536 ids: they no longer fit in 16 bits.
const WIDE_TWINS: &[(&str, Ids, &str, f64)] =
    &[("same_generation", Scattered, "same_generation", 1.3), ("andersen", Scattered, "andersen", 4.0)];

fn ascent(peer: &str, folder: &Path, mode: &str) -> Command {
    let mut command = sibling("ascent");
    command.arg(peer).arg(folder).arg(mode).env("RAYON_NUM_THREADS", "2");
    command
}

/// Lamvee, serial Ascent and parallel Ascent, once their results are seen to agree.
pub fn race(bench: &Bench, name: &str, peer: &str, folder: &Path) -> [Measured; 3] {
    let rows = digest(lamvee("run", &program(name)).arg("-F").arg(folder).args(["--format", "facts"]));
    assert_eq!(rows, digest(&mut ascent(peer, folder, "rows")), "{name} on {folder:?}: the rows differ from Ascent's");
    let all = side_by_side(
        bench.runs,
        [count(name, folder, 2), ascent(peer, folder, "serial"), ascent(peer, folder, "parallel")],
    );
    assert!(all.iter().all(|other| other.size() == all[0].size()), "{name} on {folder:?}: the sizes differ");
    all
}

/// One run of the hand-written dataflow, if the workload has one.
pub fn differential(peer: &str, folder: &Path, own: &Measured) -> Option<Measured> {
    ["closure", "reach", "same_generation"].contains(&peer).then(|| {
        let measured = once(sibling("differential").arg(peer).arg(folder).args(["2", "count"]));
        assert_eq!(measured.size(), own.size(), "{folder:?}: the size differs from differential's");
        measured
    })
}

fn verdicts(bench: &Bench, [own, serial, parallel]: &[Measured; 3], target: f64) -> [String; 2] {
    let speed = bench.at_least(serial.seconds.min(parallel.seconds) / own.seconds, target);
    [speed, bench.at_most(own.megabytes / serial.megabytes.max(ALLOWANCE), 1.0)]
}

pub fn workloads(bench: &Bench) {
    let peers = ["Lamvee", "Ascent, serial", "Ascent, parallel", "differential"];
    heading(
        &[&["input", "result size"], &peers[..], &["times faster", "share of memory"], souffle::columns()].concat(),
    );
    for &Workload { input, program: name, peer, target, .. } in WORKLOADS.iter().filter(|row| bench.wants(row.input)) {
        let folder = bench.input(input, 1.0);
        let all = race(bench, name, peer, &folder);
        let differential = differential(peer, &folder, &all[0]).map(|measured| measured.cell());
        let figures = [all[0].cell(), all[1].cell(), all[2].cell(), differential.unwrap_or_default()];
        let names = [input.to_owned(), all[0].size().to_string()];
        let souffle = souffle::cells(bench, count(name, &folder, 2), name, &folder);
        row(&[&names[..], &figures, &verdicts(bench, &all, target), &souffle].concat());
    }
}

pub fn twins(bench: &Bench) {
    heading(&[
        "input",
        "ids",
        "program",
        "Lamvee",
        "Ascent, serial",
        "Ascent, parallel",
        "times faster",
        "share of memory",
    ]);
    let twins = TWINS.iter().map(|&(input, ids, name)| (input, ids, name, 1.0)).chain(WIDE_TWINS.iter().copied());
    for (input, ids, name, scale) in twins {
        let title = if scale == 1.0 { input.to_owned() } else { format!("{input} × {scale}") };
        if !bench.wants(&format!("{title} {ids:?} {name}")) {
            continue;
        }
        let &Workload { peer, target, .. } =
            WORKLOADS.iter().find(|row| row.input == input).expect("a twin has a workload");
        let all = race(bench, name, peer, &bench.input_with(input, scale, ids));
        let names = [title, format!("{ids:?}").to_lowercase(), name.to_owned()];
        row(&[&names[..], &all.each_ref().map(Measured::cell), &verdicts(bench, &all, target)].concat());
    }
}
