//! What each instruction has met while it was interpreted. A wrong forecast costs time, and changes no result.

use crate::machine::fibers::WINDOW;
use crate::machine::value::{Kind, Value};
use lamvee_compiler::ir::{Code, Instruction, Label};

pub struct Profile {
    pub notes: Vec<Notes>,
    /// For each instruction, the handler that is innermost there, if its own procedure has pushed one.
    pub handlers: Vec<Option<Label>>,
}

#[derive(Clone, Copy, Default)]
pub struct Notes {
    pub runs: u64,
    /// The runs that were no common case.
    pub steps: u64,
    /// How often the machine has found no region that starts here, and how often one has left the instruction to it.
    pub arrivals: u32,
    pub declines: u32,
    /// Whether that has been too often.
    pub is_odd: bool,
    /// For each of the first two operands, a bit for each kind.
    kinds: [u32; 2],
}

impl Notes {
    pub fn has_met(&self, operand: usize, kind: Kind) -> bool {
        self.kinds[operand] >> kind as u8 & 1 == 1
    }

    pub fn has_met_other_than(&self, operand: usize, kinds: &[Kind]) -> bool {
        kinds.iter().fold(self.kinds[operand], |met, &kind| met & !(1 << kind as u8)) != 0
    }

    /// Whether its uncommon cases are worth a way back into the region. That loses all that is known of the registers.
    pub fn is_often_uncommon(&self) -> bool {
        self.is_odd || 8 * self.steps > self.runs
    }
}

impl Profile {
    pub fn new(code: &Code) -> Profile {
        Profile { notes: vec![Notes::default(); code.instructions.len()], handlers: innermost_handlers(code) }
    }

    pub fn observe(&mut self, position: usize, instruction: Instruction, registers: &[Value; WINDOW]) {
        use Instruction::*;
        let notes = &mut self.notes[position];
        notes.runs += 1;
        let operands = match instruction {
            Add { a, b, .. } | Subtract { a, b, .. } | Multiply { a, b, .. } => [a, b],
            Test { a, b, .. } | Compare { a, b, .. } | Primitive { a, b, .. } | Pair { left: a, right: b, .. } => {
                [a, b]
            }
            Split { from, .. }
            | Untag { from, .. }
            | UntagPair { from, .. }
            | Next { set: from, .. }
            | Iterate { set: from } => [from; 2],
            _ => return,
        };
        for (kinds, register) in notes.kinds.iter_mut().zip(operands) {
            *kinds |= 1 << registers[usize::from(register)].kind() as u8;
        }
    }
}

fn innermost_handlers(code: &Code) -> Vec<Option<Label>> {
    let (mut handlers, mut is_seen) = (vec![None; code.instructions.len()], vec![false; code.instructions.len()]);
    let starts = code.procedures.iter().flat_map(|procedure| [procedure.start, procedure.memoized_start]);
    let mut pending = Vec::from_iter(starts.chain([Code::FAIL, Code::START]).map(|start| (start, None)));
    while let Some((label, handler)) = pending.pop() {
        let (position, mut instruction) = (label as usize, code.instructions[label as usize]);
        if label == Code::FAIL || std::mem::replace(&mut is_seen[position], true) {
            continue;
        }
        handlers[position] = handler;
        let inner = match instruction {
            Instruction::Open { then, .. } | Instruction::Try { then, .. } | Instruction::Attempt { then, .. } => {
                Some(then)
            }
            _ => handler,
        };
        pending.extend(instruction.goes_on().then_some((label + 1, inner)));
        if let Instruction::NextOwn { .. } = instruction {
            continue;
        }
        pending.extend(instruction.label_mut().map(|other| (*other, handler)));
    }
    handlers
}
