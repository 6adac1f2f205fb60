//! The status line of a long run, on a terminal.

use crate::failure::say;
use lamvee::Engine;
use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

const QUIET: Duration = Duration::from_millis(500);
const REFRESH: Duration = Duration::from_millis(200);

pub struct Progress {
    start: Instant,
    /// When the line was last drawn, and the facts then.
    last: (Instant, u64),
    is_terminal: bool,
    is_shown: bool,
    /// When next to look whether the outputs are final, unless that has been said.
    next_look: Option<Instant>,
}

impl Progress {
    /// With `hints`, it says once when only `--until-final` would end the run.
    pub fn new(hints: bool) -> Progress {
        let start = Instant::now();
        let is_terminal = std::io::stderr().is_terminal();
        Progress {
            start,
            last: (start, 0),
            is_terminal,
            is_shown: false,
            next_look: hints.then_some(start + 2 * QUIET),
        }
    }

    pub fn tick(&mut self, activity: &str, engine: &Engine) {
        crate::memory::adapt(engine);
        let now = Instant::now();
        if !self.is_terminal || now - self.start < QUIET || now - self.last.0 < REFRESH {
            return;
        }
        if self.next_look.is_some_and(|next| now >= next) {
            self.next_look = (!engine.is_final()).then(|| Instant::now() + QUIET.max(10 * now.elapsed()));
            if self.next_look.is_none() {
                self.clear();
                say("note: every output is final, but the program is still running; --until-final would stop here");
            }
        }
        let usage = engine.usage();
        let rate = usage.facts.saturating_sub(self.last.1) as f64 / (now - self.last.0).as_secs_f64();
        let (facts, memory, seconds) =
            (scaled(usage.facts as f64), usage.memory >> 20, (now - self.start).as_secs_f64());
        let _ = write!(
            std::io::stderr(),
            "\r\x1b[K{activity}: {facts} facts, {} facts/s, {memory} MiB of memory, {seconds:.1} s",
            scaled(rate)
        );
        (self.last, self.is_shown) = ((now, usage.facts), true);
    }

    pub fn clear(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            let _ = write!(std::io::stderr(), "\r\x1b[K");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}

fn scaled(number: f64) -> String {
    let unit = [(1e9, "G"), (1e6, "M"), (1e3, "k")].into_iter().find(|&(size, _)| number >= size);
    unit.map_or(format!("{number:.0}"), |(size, name)| format!("{:.1}{name}", number / size))
}
