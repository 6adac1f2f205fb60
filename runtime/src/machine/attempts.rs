//! Evaluating a record's field before anybody reads it.
//!
//! Nobody may be able to tell. So an attempt is abandoned where it would report, wait, leave a task behind or take long.
//! All that it has made until then is its own, and is garbage.

use super::Machine;
use lamvee_compiler::ir::{Code, ProcedureId};

/// An attempt that has taken so many steps is abandoned at the machine's next look, with those within it.
const MAX_STEPS: u64 = 1024;
/// After that, its field is left alone for so many steps for each that was lost.
const PAUSE_PER_STEP: u64 = 16;

pub struct Attempts {
    pub open: Vec<Attempt>,
    /// For each thunk's procedure, the step from which it is attempted again.
    pub resumes: Vec<u64>,
    /// Whether the instruction at hand has left out something that an attempt may not do.
    pub is_spoilt: bool,
}

#[derive(Clone, Copy)]
pub struct Attempt {
    pub procedure: ProcedureId,
    /// The position of its handler.
    pub handler: usize,
    pub began: u64,
}

impl Attempts {
    pub fn new(code: &Code) -> Attempts {
        Attempts { open: Vec::new(), resumes: vec![0; code.procedures.len()], is_spoilt: false }
    }

    pub fn is_within_one(&self) -> bool {
        !self.open.is_empty()
    }

    /// To be asked before anything that outlasts an attempt. If it is forbidden, the caller leaves it out.
    pub fn forbids(&mut self) -> bool {
        self.is_spoilt = self.is_within_one();
        self.is_spoilt
    }

    pub fn take_spoilt(&mut self) -> bool {
        std::mem::take(&mut self.is_spoilt) && self.is_within_one()
    }
}

impl Machine {
    pub(super) fn abandon_innermost(&mut self) {
        self.abandon(self.attempts.open.len() - 1);
    }

    /// Attempts cannot be put aside, so they go on past the end of a turn.
    pub(super) fn check_on_attempts(&mut self) {
        // A loop's instruction takes its step before it acts, so with one step it would never get on.
        self.clock.refuel(if self.clock.left() == 0 { 2 } else { self.pace.sample_distance });
        if self.clock.steps() - self.attempts.open[0].began > MAX_STEPS {
            self.abandon(0);
        }
    }

    fn abandon(&mut self, depth: usize) {
        let (Attempt { procedure, handler, began }, now) = (self.attempts.open[depth], self.clock.steps());
        self.attempts.resumes[procedure.index()] = now + PAUSE_PER_STEP * (now - began);
        self.attempts.open.truncate(depth + 1);
        self.running.handlers.truncate(handler + 1);
        self.running.leave_side();
        // The instruction there keeps the thunk.
        self.running.position -= 1;
    }
}
