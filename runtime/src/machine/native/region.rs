//! The blocks of a region, and its ways out.
//!
//! Instructions are written in their order, so all the jumps to one have been seen by then, but for those of loops. An
//! instruction first *requires* all that makes its case a common one, and only then changes anything.

use super::backend::{self, Parts, Tables};
use super::exchange::{self, DECLINED, STEPPED};
use super::profile::{Notes, Profile};
use super::registers::Known;
use crate::machine::Machine;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, SigRef, Value};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::{FunctionBuilder, Variable};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Code, Instruction, Label};
use lamvee_compiler::primitive::Primitive;
use std::collections::BTreeMap;

/// The time to compile grows faster than the size.
const MAX_INSTRUCTIONS: usize = 120;

pub struct Region<'a, 'b> {
    pub out: &'a mut FunctionBuilder<'b>,
    pub machine: &'a Machine,
    pub profile: &'a Profile,
    pub tables: &'a mut Tables,
    regions: usize,
    of_regions: SigRef,
    of_step: SigRef,
    pub exchange: Value,
    pub registers: Value,
    pub fuel: Variable,

    pub position: usize,
    pub known: Known,
    /// Where the instruction at hand goes in a case that is not common, and whether that must be run in full.
    uncommon: Option<Block>,
    pub is_odd: bool,
    /// The block that goes back to Rust.
    stop: Block,
    pending: BTreeMap<usize, (Block, Known)>,
    /// The instructions that later ones may jump back to. Nothing is known there.
    pub loops: HashMap<usize, Block>,
    written: Vec<usize>,
}

/// Gives the region's instructions.
pub fn translate(parts: Parts<'_, '_>, machine: &Machine, profile: &Profile, start: usize) -> Vec<usize> {
    let Parts { out, parameters: [exchange, registers, fuel, _], tables, regions, convention } = parts;
    let (first, stop) = (out.create_block(), out.create_block());
    let mut region = Region {
        machine,
        profile,
        tables,
        regions,
        of_regions: out.import_signature(backend::signature(CallConv::Tail)),
        of_step: out.import_signature(backend::signature(convention)),
        exchange,
        registers,
        fuel: out.declare_var(I64),
        position: start,
        known: Known::default(),
        uncommon: None,
        is_odd: false,
        stop,
        pending: [(start, (first, Known::default()))].into(),
        loops: [(start, first)].into(),
        written: Vec::new(),
        out,
    };
    region.out.def_var(region.fuel, fuel);
    region.out.ins().jump(first, &[]);
    let exit = region.out.append_block_param(stop, I32);
    while let Some((position, (block, known))) = region.pending.pop_first() {
        (region.position, region.known) = (position, known);
        region.write(block);
    }
    region.out.switch_to_block(stop);
    region.out.set_cold_block(stop);
    let fuel = region.out.use_var(region.fuel);
    backend::stop(region.out, [exchange, registers, fuel, exit]);
    region.written
}

impl<'a> Region<'a, '_> {
    pub fn code(&self) -> &'a Code {
        &self.machine.code
    }

    pub fn notes(&self) -> &'a Notes {
        &self.profile.notes[self.position]
    }

    fn write(&mut self, block: Block) {
        let instruction = self.code().instructions[self.position];
        self.written.push(self.position);
        self.out.switch_to_block(block);
        let procedure = self.code().procedure_at(self.position).map(|id| &self.code().procedures[id]);
        if matches!(instruction, Instruction::Next { .. } | Instruction::NextOwn { .. })
            || procedure.is_some_and(|own| own.loop_start == Some(self.position as Label))
        {
            self.loops.insert(self.position, block);
            self.known = Known::default();
        }
        let handlers = self.known.handlers.clone();
        self.is_odd = self.notes().is_often_uncommon();
        if !(self.arithmetic(instruction)
            || self.patterns(instruction)
            || self.control(instruction)
            || self.sets(instruction))
        {
            self.only_in_full();
        }
        let Some(uncommon) = self.uncommon.take() else { return };
        self.out.switch_to_block(uncommon);
        self.known = Known::with_handlers(handlers);
        match self.is_odd && can_step(instruction) {
            true => self.step(instruction),
            false => {
                self.out.set_cold_block(uncommon);
                self.decline();
            }
        }
    }

    pub fn uncommon(&mut self) -> Block {
        *self.uncommon.get_or_insert_with(|| self.out.create_block())
    }

    /// For an instruction that has no common case here.
    pub fn only_in_full(&mut self) {
        let uncommon = self.uncommon();
        self.is_odd = true;
        self.out.ins().jump(uncommon, &[]);
    }

    pub fn require(&mut self, condition: Value) {
        let (uncommon, rest) = (self.uncommon(), self.out.create_block());
        self.out.ins().brif(condition, rest, &[], uncommon, &[]);
        self.out.switch_to_block(rest);
    }

    pub fn forbid(&mut self, condition: Value) {
        let (uncommon, rest) = (self.uncommon(), self.out.create_block());
        self.out.ins().brif(condition, uncommon, &[], rest, &[]);
        self.out.switch_to_block(rest);
    }

    /// Writes a branch, which must end with a jump. What follows is for the condition's being false.
    pub fn when(&mut self, condition: Value, write: impl FnOnce(&mut Self)) {
        let (then, otherwise, known) = (self.out.create_block(), self.out.create_block(), self.known.clone());
        self.out.ins().brif(condition, then, &[], otherwise, &[]);
        self.out.switch_to_block(then);
        write(self);
        self.out.switch_to_block(otherwise);
        self.known = known;
    }

    pub fn go_on(&mut self) {
        self.go(self.position as Label + 1);
    }

    pub fn go_on_if(&mut self, condition: Value, otherwise: Label) {
        self.when(condition, Self::go_on);
        self.go(otherwise);
    }

    pub fn go(&mut self, label: Label) {
        let target = label as usize;
        if label == Code::FAIL {
            return self.end_side(false);
        }
        let has_room = self.written.len() + self.pending.len() < MAX_INSTRUCTIONS;
        let block = match self.pending.get_mut(&target) {
            Some((block, known)) => {
                known.keep_common(&self.known);
                *block
            }
            None if let Some(&block) = self.loops.get(&target) => block,
            None if target > self.position && self.profile.notes[target].runs > 0 && has_room => {
                let block = self.out.create_block();
                self.pending.insert(target, (block, self.known.clone()));
                block
            }
            None => return self.leave_for(label),
        };
        self.out.ins().jump(block, &[]);
    }

    pub fn leave_for(&mut self, label: Label) {
        let position = self.label(label);
        self.leave(self.registers, position);
    }

    pub fn label(&mut self, label: Label) -> Value {
        self.out.ins().iconst(I32, i64::from(label))
    }

    /// Goes on in another region.
    pub fn leave(&mut self, registers: Value, position: Value) {
        let (region, fuel) = (backend::region_at(self.out, self.regions, position), self.out.use_var(self.fuel));
        self.out.ins().return_call_indirect(self.of_regions, region, &[self.exchange, registers, fuel, position]);
    }

    /// Leaves the instruction at hand to the interpreter.
    pub fn decline(&mut self) {
        let exit = self.label(self.position as Label | DECLINED);
        self.out.ins().jump(self.stop, &[exit.into()]);
    }

    /// The same, where that is only for want of fuel.
    pub fn pause(&mut self) {
        self.out.set_cold_block(self.out.current_block().expect("a branch has begun"));
        self.decline();
    }

    fn step(&mut self, mut instruction: Instruction) {
        // The interpreter takes a loop's step before it looks at the case.
        if let Instruction::Next { .. } | Instruction::NextOwn { .. } | Instruction::Again { .. } = instruction {
            self.require_fuel();
            self.take_step();
        }
        let function = self.out.ins().iconst(I64, exchange::stepper(instruction) as usize as i64);
        let arguments =
            [self.exchange, self.registers, self.out.use_var(self.fuel), self.label(self.position as Label)];
        let call = self.out.ins().call_indirect(self.of_step, function, &arguments);
        let next = self.out.inst_results(call)[0];
        // It has pushed a handler of its own.
        if let Instruction::Unpark { .. } = instruction {
            self.known.handlers.clear();
        }
        let following = instruction.goes_on().then_some(self.position as Label + 1);
        let other = instruction.label_mut().copied().filter(|&label| label != Code::FAIL);
        for label in [following, other, Some(Code::FAIL)].into_iter().flatten() {
            let is_there = self.out.ins().icmp_imm_u(IntCC::Equal, next, i64::from(label));
            self.when(is_there, |this| this.go(label));
        }
        let is_stepped = self.equals(next, STEPPED.into());
        self.when(is_stepped, |this| _ = this.out.ins().jump(this.stop, &[next.into()]));
        self.leave(self.registers, next);
    }
}

/// Whether `steps` has all the instruction's cases, and none of them is a call or runs the user's own code.
pub fn can_step(instruction: Instruction) -> bool {
    use Instruction::*;
    match instruction {
        Instruction::Primitive { primitive, .. } => !matches!(primitive, self::Primitive::Host(_)),
        Add { .. } | Subtract { .. } | Multiply { .. } | Test { .. } | Compare { .. } | CompareInt { .. } => true,
        AddInt { .. } | SubtractInt { .. } | MultiplyInt { .. } | DivideInt { .. } | RemainderInt { .. } => true,
        If { .. } | Split { .. } | Untag { .. } | UntagPair { .. } | Reaches { .. } | Character { .. } => true,
        Given { .. }
        | Require { .. }
        | Freeze { .. }
        | Recall { .. }
        | Visit { .. }
        | Own { .. }
        | NextOwn { .. }
        | Unpark { .. }
        | Again { .. } => true,
        Mark { .. } | Give { .. } | Element { .. } | Distinct { .. } | Close { .. } | Answer { .. } => true,
        EmptySet { .. } | Iterate { .. } | Select { .. } | Foresee { .. } | Next { .. } => true,
        _ => false,
    }
}
