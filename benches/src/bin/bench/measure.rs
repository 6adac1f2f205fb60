//! The time and the peak memory of whole processes.
//!
//! A child's peak is never reported below this process's, so the benchmark itself keeps little in memory.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::time::Instant;
use wait4::Wait4;

/// Commands run in turn until they have had their number of runs, and at least this many seconds together.
const LEAST_SECONDS: f64 = 1.5;
const MOST_RUNS: usize = 25;

#[derive(Clone, Default)]
pub struct Measured {
    pub seconds: f64,
    pub megabytes: f64,
    pub output: String,
}

impl Measured {
    /// The number that the output ends in.
    pub fn size(&self) -> u64 {
        self.output.split_whitespace().last().and_then(|size| size.parse().ok()).expect("a size")
    }

    pub fn cell(&self) -> String {
        format!("{:.3} ({:.0})", self.seconds, self.megabytes)
    }
}

pub fn spawn(command: &mut Command) -> Child {
    command.stdout(Stdio::piped()).spawn().unwrap_or_else(|why| panic!("{command:?}: {why}"))
}

/// Keeps the first megabyte of the output.
pub fn finish(mut child: Child, start: Instant) -> Measured {
    let (mut out, mut output) = (child.stdout.take().expect("a pipe"), String::new());
    out.by_ref().take(1 << 20).read_to_string(&mut output).expect("text");
    std::io::copy(&mut out, &mut std::io::sink()).expect("a pipe");
    let ended = child.wait4().expect("a child");
    assert!(ended.status.success(), "a command ended with {}", ended.status);
    Measured { seconds: start.elapsed().as_secs_f64(), megabytes: ended.rusage.maxrss as f64 / 1e6, output }
}

pub fn once(command: &mut Command) -> Measured {
    let start = Instant::now();
    finish(spawn(command.stdin(Stdio::null())), start)
}

pub fn percentile(mut figures: Vec<f64>, percent: usize) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() * percent / 100]
}

pub fn median(runs: &[Measured]) -> Measured {
    let of = |figure: fn(&Measured) -> f64| percentile(runs.iter().map(figure).collect(), 50);
    Measured { seconds: of(|run| run.seconds), megabytes: of(|run| run.megabytes), output: runs[0].output.clone() }
}

/// The median of each command. They take turns, so that a slow spell of the machine hits them all.
pub fn side_by_side<const N: usize>(runs: usize, mut commands: [Command; N]) -> [Measured; N] {
    let (start, mut all) = (Instant::now(), [const { Vec::new() }; N]);
    while all[0].len() < runs || all[0].len() < MOST_RUNS && start.elapsed().as_secs_f64() < LEAST_SECONDS {
        all.iter_mut().zip(&mut commands).for_each(|(runs, command)| runs.push(once(command)));
    }
    all.map(|runs| median(&runs))
}

/// A digest of the printed lines that ignores their order, and the word that Lamvee puts before a bound.
pub fn digest(command: &mut Command) -> u64 {
    let mut child = spawn(command);
    let lines = BufReader::new(child.stdout.take().expect("a pipe")).lines();
    let digest = lines.fold(0u64, |sum, line| {
        let mut hasher = DefaultHasher::new();
        line.expect("text").replace("at_most ", "").hash(&mut hasher);
        sum.wrapping_add(hasher.finish())
    });
    assert!(child.wait().is_ok_and(|status| status.success()), "{command:?} failed");
    digest
}
