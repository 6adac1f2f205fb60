//! The benchmark: `cargo run --release --manifest-path benches/Cargo.toml`. docs/performance.md has the method.
//!
//! It prints Markdown tables. Results that disagree end it with a panic, and a missed target with exit code 1.

mod analyses;
mod cluster;
mod commits;
mod drop_in;
mod growth;
mod inputs;
mod live;
mod manual;
mod measure;
mod peers;
mod plans;
mod plot;
mod ratios;
mod server;
mod shuffle;
mod souffle;
mod why;

use clap::{Parser, ValueEnum};
use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Suite {
    /// Each workload beside Ascent and differential dataflow
    Peers,
    /// The same with other ids and other forms of the rules
    Twins,
    /// Program analyses on real facts: beside the peers, with one worker, and with their atoms shuffled
    Analyses,
    /// `lamvee souffle` on a large analysis with functors, beside Soufflé
    DropIn,
    /// What `lamvee why` costs beside a run
    Why,
    /// What `--retractable` costs to load, and gains at a commit
    Live,
    /// Lamvee beside itself: abstraction, size, workers and start-up
    Ratios,
    /// Demand, joins in any order, rows that come late, large programs, and memory
    Plans,
    /// Datafun's workloads at growing sizes, beside the reference interpreter
    Growth,
    /// Commits of one edge, beside differential dataflow
    Commits,
    /// Several processes on loopback
    Cluster,
    /// 200,000 commits from four threads
    Soak,
    /// Rewrites the tables of the manual. It runs only if it is named
    Manual,
}

#[derive(Parser)]
struct Bench {
    /// [default: all]
    suites: Vec<Suite>,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How often each command runs. Quick ones run more often
    #[arg(long, default_value_t = 3)]
    runs: usize,
    /// Only the rows whose names hold this text
    #[arg(long, default_value = "")]
    only: String,
    /// Use the binaries as they are
    #[arg(long)]
    no_build: bool,
    #[arg(skip)]
    missed: Cell<usize>,
}

fn benches() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// A binary of this package.
fn sibling(name: &str) -> Command {
    Command::new(std::env::current_exe().expect("this binary has a path").with_file_name(name))
}

fn program(name: &str) -> PathBuf {
    if name == analyses::TWO_OBJECTS {
        return program(analyses::POINTS_TO).with_file_name("two_objects.lv");
    }
    if analyses::NAMES.contains(&name) {
        return benches().join(format!("../examples/{name}/analysis.lv"));
    }
    benches().join(format!("programs/{name}{}", if name.ends_with(".dl") { "" } else { ".lv" }))
}

fn lamvee(subcommand: &str, program: &Path) -> Command {
    let mut command = Command::new(benches().join("../target/release/lamvee"));
    command.arg(subcommand).arg(program).env_remove("RUST_LOG");
    command
}

/// `lamvee run --count`
fn count(name: &str, folder: &Path, workers: usize) -> Command {
    let mut command = lamvee("run", &program(name));
    command.arg("-F").arg(folder).args(["--count", "-j", &workers.to_string()]);
    command
}

impl Bench {
    fn wants(&self, row: &str) -> bool {
        row.contains(&self.only)
    }

    fn judged(&self, figure: f64, is_met: bool, target: String) -> String {
        self.missed.set(self.missed.get() + usize::from(!is_met));
        let digits = if figure < 10.0 { 2 } else { 0 };
        format!("{figure:.digits$} ({target}{})", if is_met { "" } else { ", **missed**" })
    }

    /// A figure, with its target.
    fn at_least(&self, figure: f64, target: f64) -> String {
        self.judged(figure, figure >= target, format!("≥ {target}"))
    }

    fn at_most(&self, figure: f64, target: f64) -> String {
        self.judged(figure, figure <= target, format!("≤ {target}"))
    }
}

fn heading(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

fn row(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}

fn cargo() -> Command {
    Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()))
}

fn build() {
    let lamvee =
        cargo().args(["build", "--release", "--target-dir", "target"]).current_dir(benches().join("..")).status();
    let peers = cargo().args(["build", "--release", "--bins"]).current_dir(benches()).status();
    assert!(
        [lamvee, peers].iter().all(|status| status.as_ref().is_ok_and(|status| status.success())),
        "the build failed"
    );
}

fn main() -> ExitCode {
    let bench = Bench::parse();
    if !bench.no_build {
        build();
    }
    let is_wanted =
        |suite: &&Suite| bench.suites.contains(suite) || bench.suites.is_empty() && **suite != Suite::Manual;
    for suite in Suite::value_variants().iter().filter(is_wanted) {
        match suite {
            Suite::Peers => peers::workloads(&bench),
            Suite::Twins => peers::twins(&bench),
            Suite::Analyses => analyses::run(&bench),
            Suite::DropIn => drop_in::run(&bench),
            Suite::Why => why::run(&bench),
            Suite::Live => live::run(&bench),
            Suite::Ratios => ratios::run(&bench),
            Suite::Plans => plans::run(&bench),
            Suite::Growth => growth::run(&bench),
            Suite::Commits => commits::run(&bench),
            Suite::Cluster => cluster::run(&bench),
            Suite::Manual => manual::run(&bench),
            Suite::Soak => {
                println!();
                let holds = sibling("soak").status().is_ok_and(|status| status.success());
                bench.missed.set(bench.missed.get() + usize::from(!holds));
            }
        }
    }
    println!("\nTargets missed: {}", bench.missed.get());
    ExitCode::from(u8::from(bench.missed.get() > 0))
}
