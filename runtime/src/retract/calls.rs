//! The nodes that call code. A call that is taken back runs again, and its answer and its `top` go as they came.
//!
//! So calls run one at a time, each to its very end, and what one has found is its own.

use super::update::{TRAILER, Weight, parts};
use crate::flow::emit::Emitter;
use crate::machine::{self, Machine, Pace};
use crate::value::Verdict;
use crate::words::{Collection, Store, UNIT, Word};
use lamvee_compiler::ir::Code;
use lamvee_compiler::plan::Node;
use lamvee_compiler::source::Span;
use std::sync::Arc;

/// The updates that have come to one node in this commit.
pub struct Calls<'a> {
    node: &'a Node,
    code: &'a Arc<Code>,
    arguments: &'a [usize],
    pace: Pace,
    updates: Vec<Word>,
    /// Where the update at hand starts, and the steps that it has taken.
    done: usize,
    pub steps: u64,
    machine: Option<Machine>,
}

/// What a call has to tell.
pub struct Told {
    pub span: Span,
    pub verdict: Verdict,
    /// For what ends the run, a word for the call's arguments, and the call's weight. A warning is never taken back.
    pub call: Word,
    pub weight: Weight,
}

impl<'a> Calls<'a> {
    pub fn new(node: &'a Node, code: &'a Arc<Code>, arguments: &'a [usize], pace: Pace) -> Self {
        Calls { node, code, arguments, pace, updates: Vec::new(), done: 0, steps: 0, machine: None }
    }

    pub fn add(&mut self, updates: &[Word]) {
        self.updates.extend_from_slice(updates);
    }

    pub fn has_work(&self) -> bool {
        self.done < self.updates.len()
    }

    pub fn growth(&self) -> usize {
        self.machine.as_ref().map_or(0, Machine::growth)
    }

    /// Takes a turn, and tells how many steps that was.
    pub fn run(&mut self, store: &Arc<Store>, out: &mut Vec<Word>, mut tell: impl FnMut(Told)) -> u64 {
        let (width, mut emitter, mut spent) = (self.node.width, Emitter::<0>::new(self.node, out), 0);
        while self.has_work() && spent < machine::TURN_STEPS {
            let update = &self.updates[self.done..self.done + width + TRAILER];
            let (row, _, weight) = parts(update);
            self.machine.take_if(|machine| !machine.suits(row));
            let new = || Machine::new(Arc::clone(self.code), Arc::clone(store), width, self.arguments, self.pace);
            let machine = self.machine.get_or_insert_with(new);
            if !machine.has_work() {
                machine.ask(row);
                self.steps = 0;
            }
            let steps = machine.run(|row, answer| {
                emitter.emit(row, &[answer]);
                emitter.out.extend_from_slice(&update[width..]);
            });
            (spent, self.steps) = (spent + steps, self.steps + steps);
            for (span, verdict) in
                machine.findings.extract_if(.., |(_, verdict)| matches!(verdict, Verdict::Warning(_)))
            {
                tell(Told { span, verdict, call: UNIT, weight: 1 });
            }
            if machine.has_work() {
                continue;
            }
            if let Some((span, verdict)) = machine.findings.first().cloned() {
                let arguments = Vec::from_iter(self.arguments.iter().map(|&at| row[at]));
                tell(Told { span, verdict, call: store.collection(Collection::Set, &arguments), weight });
                // What it has memoized would hide the same `top` from the next call.
                self.machine = None;
            }
            self.done += update.len();
        }
        if !self.has_work() {
            self.updates.clear();
            self.done = 0;
        }
        spent
    }
}
