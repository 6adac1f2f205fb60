//! The program analyses of `examples`, on facts from real code: the `jar` tool of the JDK that `JAVA_HOME` names,
//! and the largest function of `clap_builder`, which this package depends on. Their extractors need Python.

use crate::measure::{once, side_by_side};
use crate::shuffle::shuffled;
use crate::{Bench, benches, cargo, count, heading, lamvee, program, row, sibling, souffle};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use std::collections::HashSet;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub const POINTS_TO: &str = "java_points_to";
pub const NAMES: [&str; 2] = [POINTS_TO, "borrow_check"];
/// The points-to analysis with contexts, on less of the JDK. It has no twin for a peer.
pub const TWO_OBJECTS: &str = "two_objects";
const SHUFFLES: usize = 4;

pub fn run(bench: &Bench) {
    let wanted = |name: &'static str| Some((name, bench.wants(name).then(|| facts(name))??));
    let analyses: Vec<_> = NAMES.into_iter().filter_map(wanted).collect();

    heading(&[&["analysis", "Lamvee", "Ascent, serial", "times faster"], souffle::columns()].concat());
    analyses.iter().for_each(|(name, folder)| beside_the_peers(bench, name, folder));

    heading(&[
        "analysis",
        "two workers",
        "one worker",
        "gain",
        "slowest shuffle",
        "ratio to the original",
        "shares of 16",
    ]);
    for (name, folder) in analyses.into_iter().chain(wanted(TWO_OBJECTS)) {
        let [two, one] = side_by_side(bench.runs, [count(name, &folder, 2), count(name, &folder, 1)]);
        assert_eq!(two.output, one.output, "{name}: the sizes differ between worker counts");
        let gain = bench.at_least(one.seconds / two.seconds, if two.seconds > 1.0 { 1.6 } else { 0.77 });
        let shuffles = if name == TWO_OBJECTS { Default::default() } else { slowest_shuffle(bench, name, &folder) };
        row(&[&[name.to_owned(), two.cell(), one.cell(), gain], &shuffles[..], &[shares(name, &folder)]].concat());
    }
}

/// The least and the greatest share of the counted work among 16 workers, which needs no 16 cores to measure.
fn shares(name: &str, folder: &Path) -> String {
    const WORKERS: usize = 16;
    let traced = count(name, folder, WORKERS).env("RUST_LOG", "lamvee::grow=debug").output().expect("lamvee").stderr;
    let work = |line: &str| line.split_once(" work=")?.1.split_whitespace().next()?.parse::<f64>().ok();
    // A batch may begin again, and only its last attempt finishes.
    let mut shares = Vec::from_iter(String::from_utf8_lossy(&traced).lines().filter_map(work));
    assert_eq!(shares.len(), WORKERS, "{name}: each worker tells of its work once");
    shares.sort_by(f64::total_cmp);
    let percent = |work: f64| 100.0 * work / shares.iter().sum::<f64>();
    format!("{:.1} to {:.1}%", percent(shares[0]), percent(shares[WORKERS - 1]))
}

fn beside_the_peers(bench: &Bench, name: &str, folder: &Path) {
    let mut ascent = sibling("ascent_analyses");
    ascent.arg(name).arg(folder);
    let [own, peer] = side_by_side(bench.runs, [count(name, folder, 2), ascent]);
    assert_eq!(own.output, peer.output, "{name}: the sizes differ from Ascent's");
    let cells = vec![name.to_owned(), own.cell(), peer.cell(), bench.at_least(peer.seconds / own.seconds, 5.0)];
    row(&[cells, souffle::cells(bench, count(name, folder, 2), name, folder)].concat());
}

fn slowest_shuffle(bench: &Bench, name: &str, folder: &Path) -> [String; 2] {
    let text = std::fs::read_to_string(program(name)).expect("the example");
    let mut dice = SmallRng::seed_from_u64(bench.seed);
    let race = |_| {
        let file = folder.with_extension("lv");
        std::fs::write(&file, shuffled(&text, &mut dice)).expect("room on the disk");
        let mut twin = lamvee("run", &file);
        twin.arg("-F").arg(folder).args(["--count", "-j", "2"]);
        let [original, twin] = side_by_side(bench.runs, [count(name, folder, 2), twin]);
        assert_eq!(twin.output, original.output, "{file:?}: the sizes differ from the original's");
        (twin.seconds / original.seconds, twin)
    };
    let (ratio, slowest) = (0..SHUFFLES).map(race).max_by(|a, b| a.0.total_cmp(&b.0)).expect("a shuffle");
    [slowest.cell(), bench.at_most(ratio, 1.5)]
}

/// The folder with an analysis's facts, which are extracted at the first call. There is none without a JDK.
pub fn facts(name: &str) -> Option<PathBuf> {
    let folder = benches().join("target/inputs").join(name);
    if folder.exists() {
        return Some(folder);
    }
    let draft = folder.with_extension("draft");
    let mut extract = Command::new("python3");
    extract.arg(program(name).with_file_name("extract.py")).arg(&draft);
    if [POINTS_TO, TWO_OBJECTS].contains(&name) {
        let Some(home) = std::env::var_os("JAVA_HOME") else {
            eprintln!("{name} is left out: JAVA_HOME is not set");
            return None;
        };
        let modules = ["java.base", "jdk.jartool"].map(|module| Path::new(&home).join(format!("jmods/{module}.jmod")));
        extract.arg("sun.tools.jar.Main").args(modules);
        if name == TWO_OBJECTS {
            extract.args(["--depth", "1"]);
        }
    } else {
        let [main, style, lexer] = sources_of(["clap_builder", "anstyle", "clap_lex"]);
        extract.arg(main).arg("--dep").arg(style).arg("--dep").arg(lexer).args(["--feature", "std"]);
    }
    once(&mut extract);
    std::fs::rename(draft, &folder).expect("a new folder");
    Some(folder)
}

/// The `lib.rs` of each of these dependencies.
fn sources_of<const N: usize>(crates: [&str; N]) -> [PathBuf; N] {
    let mut metadata = cargo();
    metadata.args(["metadata", "--format-version", "1"]).current_dir(benches()).stderr(Stdio::inherit());
    let metadata: serde_json::Value = serde_json::from_slice(&metadata.output().expect("cargo").stdout).expect("JSON");
    let packages = metadata["packages"].as_array().expect("a list of packages");
    crates.map(|name| {
        let package = packages.iter().find(|package| package["name"] == name).expect("a dependency");
        Path::new(package["manifest_path"].as_str().expect("a path")).with_file_name("src/lib.rs")
    })
}

pub fn reachable_methods(folder: &Path) -> HashSet<String> {
    let (text, file) = (std::fs::read_to_string(program(POINTS_TO)).expect("the example"), folder.with_extension("lv"));
    std::fs::write(&file, text.replace("output calls", "").replace("output points_to", "")).expect("room on the disk");
    let mut run = lamvee("run", &file);
    run.arg("-F").arg(folder).args(["--format", "facts"]);
    let printed = run.stderr(Stdio::inherit()).output().expect("lamvee").stdout;
    BufReader::new(&printed[..]).lines().map(|line| line.expect("text")).collect()
}
