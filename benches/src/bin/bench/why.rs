//! What `lamvee why` costs beside a run that prints only sizes.

use crate::measure::{Measured, once, side_by_side};
use crate::{Bench, analyses, count, heading, lamvee, program, row};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

const QUESTIONS: usize = 3;
/// A shorter run counts as this long.
const LEAST_SECONDS: f64 = 0.1;

/// An input, and its program.
const WORKLOADS: &[(&str, &str)] = &[
    ("tc_random", "tc"),
    ("tc_random", "tc_nonlinear"),
    ("tc_line", "tc"),
    ("tc_sparse", "tc"),
    ("reach", "reach"),
    ("same_generation", "same_generation"),
    ("andersen", "andersen"),
    ("shortest_paths", "shortest_paths"),
    ("debian", "tc_strings"),
];

pub fn run(bench: &Bench) {
    heading(&["program", "input", "`why`", "`run --count`", "ratio of times"]);
    for &(input, name) in WORKLOADS.iter().filter(|(input, _)| bench.wants(input)) {
        judge(bench, name, input, &bench.input(input, 1.0));
    }
    for name in analyses::NAMES.into_iter().filter(|name| bench.wants(name)) {
        if let Some(folder) = analyses::facts(name) {
            judge(bench, name, "", &folder);
        }
    }
}

fn judge(bench: &Bench, name: &str, input: &str, folder: &Path) {
    let (ratio, why, run) = slowest_question(bench, name, folder);
    row(&[name.to_owned(), input.to_owned(), why.cell(), run.cell(), bench.at_most(ratio, 3.0)]);
}

/// The ratio of times, the question's cost, and that of a run.
pub fn slowest_question(bench: &Bench, name: &str, folder: &Path) -> (f64, Measured, Measured) {
    let (output, size) = largest_output(name, folder);
    let race = |element: String| {
        let mut why = lamvee("why", &program(name));
        why.args([&output, &element, "-j", "2", "-F"]).arg(folder);
        let [why, run] = side_by_side(bench.runs, [why, count(name, folder, 2)]);
        (why.seconds / run.seconds.max(LEAST_SECONDS), why, run)
    };
    let races = random_elements(bench, name, folder, &output, size).into_iter().map(race);
    races.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a question")
}

fn largest_output(name: &str, folder: &Path) -> (String, usize) {
    let printed = once(&mut count(name, folder, 2)).output;
    let sizes = printed.lines().filter_map(|line| {
        let mut words = line.split_whitespace();
        Some((words.next()?.to_owned(), words.last()?.parse().ok()?))
    });
    sizes.max_by_key(|&(_, size)| size).expect("an output")
}

/// Elements of an output, as expressions.
fn random_elements(bench: &Bench, name: &str, folder: &Path, output: &str, size: usize) -> Vec<String> {
    let mut dice = SmallRng::seed_from_u64(bench.seed);
    let picks: [usize; QUESTIONS] = std::array::from_fn(|_| dice.random_range(0..size));
    let written = folder.with_extension("outputs");
    once(lamvee("run", &program(name)).args(["--format", "facts", "-F"]).arg(folder).arg("-D").arg(&written));
    let file = File::open(written.join(output).with_extension("facts")).expect("an output");
    let lines = BufReader::new(file).lines().enumerate();
    let picked = lines.filter(|(at, _)| picks.contains(at)).map(|(_, line)| expression(&line.expect("text"))).collect();
    std::fs::remove_dir_all(written).expect("a folder of the benchmark's");
    picked
}

fn expression(line: &str) -> String {
    let literal = |cell: &str| match cell.trim_start_matches("at_most ").parse::<i64>() {
        Ok(_) => cell.to_owned(),
        Err(_) => format!("{cell:?}"),
    };
    format!("({})", line.split('\t').map(literal).collect::<Vec<_>>().join(", "))
}
