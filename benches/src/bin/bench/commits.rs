//! How long a commit of one edge takes, from the request's first byte to the `done` line.

use crate::measure::{percentile, side_by_side, spawn};
use crate::{Bench, count, heading, lamvee, program, row, sibling};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;
use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

/// Each is removed in one commit, and put back in the next.
const EDGES: usize = 500;

#[derive(Default, serde::Deserialize)]
struct Changes {
    added: Vec<serde::de::IgnoredAny>,
    removed: Vec<serde::de::IgnoredAny>,
}

struct Server {
    child: Child,
    answers: BufReader<ChildStdout>,
    milliseconds: Vec<f64>,
}

impl Server {
    fn start(command: &mut Command) -> Server {
        let mut child = spawn(command.stdin(Stdio::piped()));
        let mut server =
            Server { answers: BufReader::new(child.stdout.take().expect("a pipe")), child, milliseconds: vec![] };
        server.await_done(1 << 16);
        server
    }

    /// Gives the last piece of what came before the `done` line. A long line is read in pieces.
    fn await_done(&mut self, piece_bytes: u64) -> Vec<u8> {
        let (mut earlier, mut piece) = (Vec::new(), Vec::new());
        while !piece.ends_with(b"\"done\": true}\n") {
            earlier = std::mem::take(&mut piece);
            assert!(
                self.answers.by_ref().take(piece_bytes).read_until(b'\n', &mut piece).expect("a pipe") > 0,
                "no answer"
            );
        }
        earlier
    }

    /// Gives how many rows were added, and how many removed.
    fn commit(&mut self, verb: &str, edge: &str) -> [usize; 2] {
        let request = format!("{{\"{verb}\": \"edge\", \"rows\": [[{edge}]]}}\n{{\"commit\": true}}\n");
        let start = Instant::now();
        self.child.stdin.as_ref().expect("a pipe").write_all(request.as_bytes()).expect("a pipe");
        let line = self.await_done(u64::MAX);
        self.milliseconds.push(start.elapsed().as_secs_f64() * 1e3);
        let changes: Changes =
            if line.is_empty() { Changes::default() } else { serde_json::from_slice(&line).expect("changes") };
        [changes.added.len(), changes.removed.len()]
    }

    fn figures(mut self) -> [f64; 2] {
        self.child.kill().and_then(|()| self.child.wait()).expect("a child");
        [50, 99].map(|percent| percentile(self.milliseconds.clone(), percent))
    }
}

fn lines_of(folder: &Path) -> impl Iterator<Item = String> {
    BufReader::new(std::fs::File::open(folder.join("edge.facts")).expect("the input"))
        .lines()
        .map(|line| line.expect("text"))
}

fn stream(name: &str, folder: &Path) -> Command {
    let mut command = lamvee("stream", &program(name));
    command.arg("-F").arg(folder).args(["-j", "2"]);
    command
}

/// It prints what a stream's first commit does.
fn printing_run(name: &str, folder: &Path) -> Command {
    let mut command = lamvee("run", &program(name));
    command.arg("-F").arg(folder).args(["-j", "2", "--format", "json"]);
    command
}

pub fn run(bench: &Bench) {
    let inputs = [
        ("tc_sparse", 0.2, "tc", "closure"),
        ("reach", 1.0, "reach", "reach"),
        ("debian_numbered", 1.0, "tc", "closure"),
    ];
    let inputs = || inputs.into_iter().filter(|(input, ..)| bench.wants(input));
    let latencies = ["Lamvee's median", "99th percentile", "differential's median", "99th percentile"];
    let gains = ["ratio of medians", "times faster than `run`", "than `run --count`"];
    heading(&[&["input"], &latencies[..], &gains].concat());
    for (input, scale, name, peer) in inputs() {
        let folder = bench.input(input, scale);
        let edges = lines_of(&folder).choose_multiple(&mut SmallRng::seed_from_u64(bench.seed), EDGES);
        // The peer counts an edge that is listed twice twice, and Lamvee once.
        let mut listed: HashMap<String, usize> = edges.iter().map(|edge| (edge.clone(), 0)).collect();
        lines_of(&folder).for_each(|line| _ = listed.get_mut(&line).map(|count| *count += 1));
        let edges: Vec<String> = edges.into_iter().filter(|edge| listed[edge] == 1).collect();
        let mut own = Server::start(stream(name, &folder).arg("--retractable"));
        let mut other = Server::start(sibling("differential").arg(peer).arg(&folder).args(["2", "serve"]));
        // Turns of many commits keep each server warm, and still let a slow spell of the machine hit both.
        for turn in edges.chunks(50) {
            let requests =
                || turn.iter().flat_map(|edge| ["remove", "insert"].map(|verb| (verb, edge.replace('\t', ", "))));
            let [ours, theirs] = [&mut own, &mut other]
                .map(|server| requests().map(|(verb, edge)| server.commit(verb, &edge)).collect::<Vec<_>>());
            assert_eq!(ours, theirs, "{input}: the changes differ");
        }
        let (own, other) = (own.figures(), other.figures());
        let commands = [printing_run(name, &folder), count(name, &folder, 2)];
        let gains = side_by_side(bench.runs, commands).map(|fresh| fresh.seconds * 1e3 / own[0]);
        let gains =
            gains.map(|gain| if input == "tc_sparse" { bench.at_least(gain, 200.0) } else { format!("{gain:.0}") });
        let figures = [own[0], own[1], other[0], other[1]].map(|milliseconds| format!("{milliseconds:.3} ms"));
        row(&[&[input.to_owned()], &figures[..], &[bench.at_most(own[0] / other[0], 1.5)], &gains].concat());
    }

    heading(&["input", "first load of a stream that only inserts", "`run --format json`", "ratio of times"]);
    for (input, scale, name, _) in inputs() {
        let folder = bench.input(input, scale);
        let [first, whole] = side_by_side(bench.runs, [stream(name, &folder), printing_run(name, &folder)]);
        row(&[input.to_owned(), first.cell(), whole.cell(), bench.at_most(first.seconds / whole.seconds, 1.5)]);
    }
}
