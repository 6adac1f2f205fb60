//! Several processes of one worker each, on loopback.

use crate::measure::{Measured, finish, median, once, spawn};
use crate::{Bench, benches, count, heading, row};
use std::fs::File;
use std::net::TcpListener;
use std::path::Path;
use std::time::Instant;

/// The time and the memory of the slowest and the largest process, and the bytes that all of them sent.
fn together(name: &str, folder: &Path, processes: usize) -> (Measured, u64) {
    let (hosts, log) =
        (benches().join("target/hosts"), |index: usize| benches().join(format!("target/process{index}.log")));
    let free: Vec<TcpListener> =
        (0..processes).map(|_| TcpListener::bind("127.0.0.1:0").expect("a free port")).collect();
    let lines: String = free.into_iter().map(|port| format!("{}\n", port.local_addr().expect("an address"))).collect();
    std::fs::write(&hosts, lines).expect("a new file");
    let start = Instant::now();
    let launch = |index: usize| {
        let mut command = count(name, folder, 1);
        command.arg("--hosts").arg(&hosts).args(["--process", &index.to_string()]);
        spawn(command.env("RUST_LOG", "lamvee::cluster=info").stderr(File::create(log(index)).expect("a new file")))
    };
    let ended: Vec<Measured> =
        (0..processes).map(launch).collect::<Vec<_>>().into_iter().map(|child| finish(child, start)).collect();
    let megabytes = ended.iter().map(|process| process.megabytes).fold(0.0, f64::max);
    let logs: String = (0..processes).map(|index| std::fs::read_to_string(log(index)).expect("a log")).collect();
    let sent = logs.split_whitespace().filter_map(|word| word.strip_prefix("bytes=")?.parse::<u64>().ok()).sum();
    (Measured { seconds: ended[processes - 1].seconds, megabytes, output: ended[0].output.clone() }, sent)
}

pub fn run(bench: &Bench) {
    heading(&[
        "input",
        "processes",
        "one process, two workers",
        "cluster",
        "ratio of times",
        "ratio of memory",
        "bytes sent for each result",
    ]);
    for (input, name) in [("tc_sparse", "tc"), ("debian", "tc_strings"), ("reach", "reach")]
        .into_iter()
        .filter(|(input, _)| bench.wants(input))
    {
        let folder = bench.input(input, 1.0);
        for processes in [2, 4] {
            let run = |_| (once(&mut count(name, &folder, 2)), together(name, &folder, processes));
            let (alone, (spread, sent)): (Vec<_>, (Vec<_>, Vec<_>)) = (0..2 * bench.runs + 1).map(run).unzip();
            let (alone, spread) = (median(&alone), median(&spread));
            assert_eq!(alone.output, spread.output);
            let figure = |ratio: f64, target: Option<f64>| {
                target.map_or(format!("{ratio:.2}"), |target| bench.at_most(ratio, target))
            };
            let time = figure(spread.seconds / alone.seconds, (processes == 2 && input != "reach").then_some(2.0));
            let memory =
                figure(spread.megabytes / alone.megabytes, (processes == 4 && input == "tc_sparse").then_some(0.45));
            let bytes = format!("{:.1}", sent[0] as f64 / alone.size() as f64);
            row(&[input.to_owned(), processes.to_string(), alone.cell(), spread.cell(), time, memory, bytes]);
        }
    }
}
