//! The part of a rule between two dataflow operators: it binds a row's words, runs scalar steps, and gives rows.

use super::Row;
use super::maintained::Shared;
use crate::outcome::Reported;
use crate::words::{Failure, Verdict, Word};
use lamvee_compiler::ir::{Action, Generator, Operand, Step};
use lamvee_compiler::source::Span;
use smallvec::SmallVec;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// A register, and whether a word that comes for it is new, or to be compared with what it has.
#[derive(Clone, Copy)]
struct Access {
    register: usize,
    is_new: bool,
}

pub type Results = SmallVec<[Row; 1]>;

pub struct Stage {
    shared: Arc<Shared>,
    span: Span,
    registers: Vec<Word>,
    loads: Vec<Access>,
    steps: Vec<(Action, Vec<Access>)>,
    output: Vec<usize>,
}

impl Stage {
    pub fn new(shared: &Arc<Shared>, span: Span, input: &[Operand], steps: &[Step], output: &[Operand]) -> Stage {
        let (mut operands, mut registers) = (Vec::new(), Vec::new());
        let mut access = |&operand: &Operand| match operands.iter().position(|&known| known == operand) {
            Some(register) => Access { register, is_new: false },
            None => {
                operands.push(operand);
                registers.push(if let Operand::Const(id) = operand { shared.store.constant(id) } else { 0 });
                Access { register: operands.len() - 1, is_new: operand.var().is_some() }
            }
        };
        let loads = input.iter().map(&mut access).collect();
        let steps = steps.iter().map(|step| (step.action, step.operands.iter().map(&mut access).collect())).collect();
        let output = output.iter().map(|operand| access(operand).register).collect();
        Stage { shared: Arc::clone(shared), span, registers, loads, steps, output }
    }

    /// The rows that come of one, which is given in parts.
    pub fn run(&mut self, parts: &[&[Word]]) -> Results {
        let (mut results, mut registers) = (Results::new(), std::mem::take(&mut self.registers));
        if unify(&mut registers, &self.loads, parts.iter().flat_map(|part| part.iter().copied())) {
            self.run_from(0, &mut registers, &mut results);
        }
        self.registers = registers;
        results
    }

    fn run_from(&self, first: usize, registers: &mut [Word], results: &mut Results) {
        let store = &self.shared.store;
        for (at, (action, operands)) in self.steps.iter().enumerate().skip(first) {
            let word = |position: usize| registers[operands[position].register];
            let last = operands.len() - 1;
            let passes = match *action {
                Action::Equal => word(0) == word(1),
                Action::Fails(op) => store.apply(op, word(0), word(last)).is_err_and(|why| why != Failure::Bot),
                Action::Compute(op, _) => store
                    .apply(op, word(0), word(last - 1))
                    .is_ok_and(|result| unify(registers, &operands[last..], [result])),
                Action::Node(tag) if operands[0].is_new => {
                    unify(registers, operands, [store.node(tag, word(1), word(2))])
                }
                Action::Node(tag) => store
                    .parts(tag, word(0))
                    .is_some_and(|(left, right)| unify(registers, &operands[1..], [left, right])),
                Action::Generate(generator) => {
                    let needs = if generator == Generator::Range { 2 } else { 1 };
                    let (low, high) = (word(0), word(needs - 1));
                    if let Some(refusal) = store.refuse_range(low, high).filter(|_| generator == Generator::Range) {
                        let verdict = Verdict::TooLarge(refusal);
                        return drop(self.shared.refusal.set(Reported { report: None, span: self.span, verdict }));
                    }
                    for found in store.generate(generator, low, high).take_while(|_| !self.shared.halted.load(Relaxed))
                    {
                        if unify(registers, &operands[needs..], found) {
                            self.run_from(at + 1, registers, results);
                        }
                    }
                    false
                }
                Action::Match(_) | Action::Demand(_) | Action::Settled(..) => {
                    unreachable!("reads are dataflow operators")
                }
            };
            if !passes {
                return;
            }
        }
        results.push(self.output.iter().map(|&register| registers[register]).collect());
    }
}

fn unify(registers: &mut [Word], accesses: &[Access], words: impl IntoIterator<Item = Word>) -> bool {
    accesses.iter().zip(words).all(|(access, word)| {
        if access.is_new {
            registers[access.register] = word;
        }
        registers[access.register] == word
    })
}
