//! What `--retractable` costs at the first load, and what it gains at a later commit, beside a plain run.

use crate::measure::side_by_side;
use crate::server::{Server, lines_of, printing_run, stream};
use crate::{Bench, analyses, count, heading, row};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;
use std::path::Path;

const WORKLOADS: [&str; 4] = ["triangles", "andersen", "reach", "shortest_paths"];
/// A plain run counts as at least this much.
const LEAST_SECONDS: f64 = 0.1;
const LEAST_MEGABYTES: f64 = 64.0;
/// Each is removed in one commit, and put back in the next.
const ASSIGNMENTS: usize = 200;

pub fn run(bench: &Bench) {
    heading(&["program", "first load", "`run --format json`", "ratio of times", "of memory"]);
    for name in analyses::NAMES.into_iter().chain(WORKLOADS).filter(|name| bench.wants(name)) {
        let folder = if WORKLOADS.contains(&name) { Some(bench.input(name, 1.0)) } else { analyses::facts(name) };
        let Some(folder) = folder else { continue };
        let mut retractable = stream(name, &folder);
        retractable.arg("--retractable");
        let [load, plain] = side_by_side(bench.runs, [retractable, printing_run(name, &folder)]);
        let time = bench.at_most(load.seconds / plain.seconds.max(LEAST_SECONDS), 8.0);
        let memory = bench.at_most(load.megabytes / plain.megabytes.max(LEAST_MEGABYTES), 5.0);
        row(&[name.to_owned(), load.cell(), plain.cell(), time, memory]);
    }
    if bench.wants(analyses::POINTS_TO)
        && let Some(folder) = analyses::facts(analyses::POINTS_TO)
    {
        remove_assignments(bench, &folder);
    }
}

/// Most of a JDK's methods are never reached, and their assignments change nothing. These are from the others.
fn remove_assignments(bench: &Bench, folder: &Path) {
    let name = analyses::POINTS_TO;
    let reachable = analyses::reachable_methods(folder);
    let assignments = lines_of(folder, "AssignLocal")
        .filter(|line| line.rsplit_once('\t').is_some_and(|(_, method)| reachable.contains(method)))
        .choose_multiple(&mut SmallRng::seed_from_u64(bench.seed), ASSIGNMENTS);
    let mut server = Server::start(stream(name, folder).arg("--retractable"));
    for line in assignments {
        let cell = |text: &str| {
            if text.parse::<i64>().is_ok() { text.to_owned() } else { serde_json::json!(text).to_string() }
        };
        let cells = line.split('\t').map(cell).collect::<Vec<_>>().join(", ");
        let [[_, lost], [regained, _]] = ["remove", "insert"].map(|verb| server.commit(verb, "AssignLocal", &cells));
        assert_eq!(lost, regained, "{line}: putting it back does not undo its removal");
    }
    let [median, rare] = server.figures();
    let [fresh] = side_by_side(bench.runs, [count(name, folder, 2)]);
    heading(&["commit of one assignment: median", "99th percentile", "times faster than `run --count`"]);
    row(&[format!("{median:.3} ms"), format!("{rare:.3} ms"), bench.at_least(fresh.seconds * 1e3 / median, 100.0)]);
}
