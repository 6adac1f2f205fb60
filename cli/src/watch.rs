//! `--watch`: prints what is new in each output.

use crate::failure::Failure;
use lamvee::{Engine, Snapshot, Value};
use std::io::{BufWriter, Write};
use std::time::Instant;

pub struct Watcher {
    /// For each output, its last snapshot, and whether anything of it has been printed.
    seen: Vec<(Option<Snapshot>, bool)>,
    next_look: Instant,
}

impl Watcher {
    pub fn new(engine: &Engine) -> Watcher {
        Watcher { seen: engine.program().outputs().map(|_| (None, false)).collect(), next_look: Instant::now() }
    }

    pub fn is_due(&self) -> bool {
        Instant::now() >= self.next_look
    }

    /// At the `last` look, an output that has not shown yet is printed even if it is `bot` or `{}`.
    pub fn look(&mut self, engine: &Engine, last: bool) -> Result<(), Failure> {
        let (start, mut out) = (Instant::now(), BufWriter::new(std::io::stdout().lock()));
        for (name, (seen, printed)) in engine.program().outputs().zip(&mut self.seen) {
            let now = engine.observe(name)?;
            if now.count().is_some() {
                let new: Box<dyn Iterator<Item = Value>> = match seen.as_ref() {
                    Some(earlier) => Box::new(now.elements_since(earlier)),
                    None => Box::new(now.elements()),
                };
                for element in new {
                    writeln!(out, "{name} += {element}")?;
                    *printed = true;
                }
            } else if now.value() != seen.as_ref().map_or(Value::Bot, Snapshot::value) {
                writeln!(out, "{name} = {now}")?;
                *printed = true;
            }
            if last && !*printed {
                writeln!(out, "{name} = {now}")?;
            }
            *seen = Some(now);
        }
        out.flush()?;
        // A look costs as much as the outputs are large, so looks get rarer as they grow.
        self.next_look = Instant::now() + start.elapsed();
        Ok(())
    }
}
