//! The code under construction, with its labels, registers and literals.

use super::{Assembled, REGISTERS, Refusal};
use crate::constant::ConstId;
use crate::ir::{Code, Instruction, Label, Literal, Path, Procedure, Register};
use crate::source::Span;
use indexmap::IndexSet;

pub struct Writer {
    code: Code,
    /// Until the code is finished, an instruction's label is a position in here.
    labels: Vec<Label>,
    last_target: Label,
    constants: IndexSet<ConstId>,
    paths: IndexSet<Vec<Path>>,
    /// The term at hand.
    pub span: Span,
    /// The registers from this one on are free.
    pub free: Register,
}

impl Writer {
    pub fn new(span: Span) -> Writer {
        let mut writer = Writer {
            code: Code::default(),
            labels: Vec::new(),
            last_target: 0,
            constants: IndexSet::new(),
            paths: IndexSet::new(),
            span,
            free: 0,
        };
        let fail = writer.here();
        debug_assert_eq!(fail, Code::FAIL);
        writer.emit(Instruction::Fail);
        writer.free = 2;
        writer.emit(Instruction::Apply { at: 1, is_tail: false });
        writer.emit(Instruction::Give { lub: 0, from: 1 });
        writer.free = 0;
        debug_assert_eq!(writer.position(), Code::START);
        writer
    }

    pub fn emit(&mut self, mut instruction: Instruction) {
        if let (Some(&Instruction::Move { to, from: first }), Instruction::Move { to: next, from: second }) =
            (self.code.instructions.last(), instruction)
            && usize::from(next) == usize::from(to) + 1
            && second != to
            && self.last_target != self.position()
        {
            instruction = Instruction::MoveTwo { to, first, second };
            self.code.instructions.pop();
            self.code.spans.pop();
            self.code.live.pop();
        }
        self.code.instructions.push(instruction);
        self.code.spans.push(self.span);
        self.code.live.push(self.free);
    }

    /// The position of the next instruction.
    pub fn position(&self) -> Label {
        self.code.instructions.len() as Label
    }

    pub fn since(&self, position: Label) -> &[Instruction] {
        &self.code.instructions[position as usize..]
    }

    pub fn replace(&mut self, position: Label, instruction: Instruction) {
        self.code.instructions[position as usize] = instruction;
    }

    /// A label that is still to be placed.
    pub fn label(&mut self) -> Label {
        self.labels.push(Label::MAX);
        self.labels.len() as Label - 1
    }

    pub fn place(&mut self, label: Label) {
        self.last_target = self.position();
        self.labels[label as usize] = self.last_target;
    }

    pub fn here(&mut self) -> Label {
        let label = self.label();
        self.place(label);
        label
    }

    pub fn literal(&mut self, constant: ConstId) -> Literal {
        self.constants.insert_full(constant).0 as Literal
    }

    pub fn paths(&mut self, paths: Vec<Path>) -> u32 {
        self.paths.insert_full(paths).0 as u32
    }

    /// Takes so many registers in a row, and gives the first.
    pub fn registers(&mut self, count: usize) -> Assembled<Register> {
        let free = Register::try_from(usize::from(self.free) + count);
        let free = free.or(self.refuse(REGISTERS))?;
        Ok(std::mem::replace(&mut self.free, free))
    }

    pub fn register(&mut self) -> Assembled<Register> {
        self.registers(1)
    }

    /// Copies registers into new ones in a row, and gives the first.
    pub fn copies(&mut self, sources: &[Register]) -> Assembled<Register> {
        let first = self.registers(sources.len())?;
        sources.iter().zip(first..).for_each(|(&from, to)| self.emit(Instruction::Move { to, from }));
        Ok(first)
    }

    pub fn refuse<T>(&self, what: &'static str) -> Assembled<T> {
        Err(Refusal { span: self.span, what })
    }

    pub fn add(&mut self, procedure: Procedure) {
        self.code.procedures.push(procedure);
    }

    pub fn finish(mut self) -> Code {
        for label in self.code.instructions.iter_mut().filter_map(Instruction::label_mut) {
            *label = self.labels[*label as usize];
        }
        Code { constants: self.constants.into_iter().collect(), paths: self.paths.into_iter().collect(), ..self.code }
    }
}
