//! A process that speaks the stream protocol, timed from a request's first byte to the `done` line.

use crate::measure::{percentile, spawn};
use crate::{lamvee, program};
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

#[derive(Default, serde::Deserialize)]
struct Changes {
    added: Vec<serde::de::IgnoredAny>,
    removed: Vec<serde::de::IgnoredAny>,
}

pub struct Server {
    child: Child,
    answers: BufReader<ChildStdout>,
    milliseconds: Vec<f64>,
}

impl Server {
    pub fn start(command: &mut Command) -> Server {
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

    /// Gives how many rows the last output that changed has gained, and how many it has lost.
    pub fn commit(&mut self, verb: &str, input: &str, cells: &str) -> [usize; 2] {
        let request = format!("{{\"{verb}\": \"{input}\", \"rows\": [[{cells}]]}}\n{{\"commit\": true}}\n");
        let start = Instant::now();
        self.child.stdin.as_ref().expect("a pipe").write_all(request.as_bytes()).expect("a pipe");
        let line = self.await_done(u64::MAX);
        self.milliseconds.push(start.elapsed().as_secs_f64() * 1e3);
        let changes: Changes =
            if line.is_empty() { Changes::default() } else { serde_json::from_slice(&line).expect("changes") };
        [changes.added.len(), changes.removed.len()]
    }

    /// The median and the 99th percentile of the commits, in milliseconds.
    pub fn figures(mut self) -> [f64; 2] {
        self.child.kill().and_then(|()| self.child.wait()).expect("a child");
        [50, 99].map(|percent| percentile(self.milliseconds.clone(), percent))
    }
}

pub fn lines_of(folder: &Path, input: &str) -> impl Iterator<Item = String> + use<> {
    BufReader::new(std::fs::File::open(folder.join(format!("{input}.facts"))).expect("the input"))
        .lines()
        .map(|line| line.expect("text"))
}

pub fn stream(name: &str, folder: &Path) -> Command {
    let mut command = lamvee("stream", &program(name));
    command.arg("-F").arg(folder).args(["-j", "2"]);
    command
}

/// It prints what a stream's first commit does.
pub fn printing_run(name: &str, folder: &Path) -> Command {
    let mut command = lamvee("run", &program(name));
    command.arg("-F").arg(folder).args(["-j", "2", "--format", "json"]);
    command
}
