//! Writes the tables of docs/performance.md, all from one run, and the README's copy of the first.
//!
//! A table stands between `<!-- NAME -->` and `<!-- end -->`. It has figures and no targets: those are for us.

use crate::measure::{Measured, once, side_by_side};
use crate::server::stream;
use crate::{Bench, benches, commits, peers, why};
use std::process::Command;

/// The inputs that the README repeats.
const HEADLINES: [&str; 3] = ["reach", "same_generation", "debian"];

fn table(columns: &[&str], rows: &[Vec<String>]) -> String {
    let heading = format!("| {} |\n|{}\n", columns.join(" | "), "---|".repeat(columns.len()));
    rows.iter().fold(heading, |text, cells| format!("{text}| {} |\n", cells.join(" | ")))
}

fn write(page: &str, name: &str, table: &str) {
    let path = benches().join("..").join(page);
    let text = std::fs::read_to_string(&path).expect("a page of the manual");
    let mark = format!("<!-- {name} -->\n");
    let (before, rest) = text.split_once(&mark).expect("the table's mark");
    let (_, after) = rest.split_once("<!-- end -->").expect("the table's end");
    std::fs::write(path, format!("{before}{mark}{table}<!-- end -->{after}")).expect("a page of the manual");
}

fn cost(measured: &Measured) -> String {
    let digits = if measured.seconds < 10.0 { 2 } else { 0 };
    format!("{:.digits$} s, {:.0} MB", measured.seconds, measured.megabytes)
}

fn workloads(bench: &Bench) {
    let (mut rows, mut headlines) = (Vec::new(), Vec::new());
    for workload in peers::WORKLOADS {
        let folder = bench.input(workload.input, 1.0);
        let [own, serial, parallel] = peers::race(bench, workload.program, workload.peer, &folder);
        let ascent = if serial.seconds < parallel.seconds { serial } else { parallel };
        let differential = peers::differential(workload.peer, &folder, &own);
        let mut retractable = stream(workload.program, &folder);
        retractable.arg("--retractable");
        let [live] = side_by_side(bench.runs, [retractable]);
        let (_, why, _) = why::slowest_question(bench, workload.program, &folder);
        let (title, differential) = (workload.title.to_owned(), differential.as_ref().map(cost).unwrap_or_default());
        let row = vec![title, cost(&own), cost(&ascent), differential, cost(&why), cost(&live)];
        if HEADLINES.contains(&workload.input) {
            headlines.push(row[..4].to_vec());
        }
        rows.push(row);
    }
    let columns = ["workload", "Lamvee", "Ascent", "differential dataflow", "Lamvee's `why`", "first commit"];
    write("docs/performance.md", "workloads", &table(&columns, &rows));
    write("README.md", "workloads", &table(&columns[..4], &headlines));
}

fn commits(bench: &Bench) {
    let row = |workload: &commits::Workload| {
        let milliseconds = commits::latencies(bench, workload).into_iter().flatten();
        let figures = milliseconds.map(|milliseconds| format!("{milliseconds:.2} ms"));
        Vec::from_iter([workload.title.to_owned()].into_iter().chain(figures))
    };
    let columns = ["workload", "Lamvee's median", "99th percentile", "differential's median", "99th percentile"];
    write("docs/performance.md", "commits", &table(&columns, &Vec::from_iter(commits::WORKLOADS.iter().map(row))));
}

fn everyday(bench: &Bench) {
    let mut check = Command::new("python3");
    check.arg(benches().join("everyday/check.py")).arg(benches().join("../target/release/lamvee"));
    let table = once(check.args(["--table", "--seed", &bench.seed.to_string()])).output;
    write("docs/performance.md", "everyday", &table);
}

pub fn run(bench: &Bench) {
    workloads(bench);
    commits(bench);
    everyday(bench);
    println!("The tables are in docs/performance.md and README.md.");
}
