//! What regions see of the machine, and their way back into it.
//!
//! A region writes into the machine's vectors, up to their capacity, and leaves it to the interpreter to make them larger.
//! It checks no index, which is most of its gain. Those that it uses are:
//!
//! - registers, of which the stack has a whole window after each call's base;
//! - addresses, in values whose kind it has tested. Each value in a register is a valid one;
//! - procedures in closures, and positions in frames and handlers, all of which come from the [`Code`].

use super::backend::Door;
use crate::machine::fibers::WINDOW;
use crate::machine::value::Value;
use crate::machine::{Halt, Machine, Stepped};
use lamvee_compiler::ir::{Code, Instruction};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// A region gives a position, with these bits or without.
pub const DECLINED: u32 = 1 << 31;
pub const STEPPED: u32 = 1 << 30;

/// Why regions have stopped.
pub enum Exit {
    /// No region starts at the instruction at hand.
    Arrived,
    /// It is left to the interpreter.
    Declined,
    /// It has been run in full, and the machine must see to what came of that.
    Stepped(Stepped),
}

/// A vector. Invariant: the items before `length` are initialised.
#[derive(Default)]
pub struct Lent {
    pub start: usize,
    pub length: usize,
    pub capacity: usize,
}

impl Lent {
    fn of<T: Copy>(vector: &mut Vec<T>) -> Lent {
        Lent { start: vector.as_mut_ptr().expose_provenance(), length: vector.len(), capacity: vector.capacity() }
    }

    /// # Safety
    /// It must be the vector that was lent, and only regions may have touched it since.
    unsafe fn return_to<T: Copy>(&self, vector: &mut Vec<T>) {
        debug_assert!(self.start == vector.as_ptr().addr() && self.length <= vector.capacity());
        // SAFETY: a region compares the length with the capacity before it adds an item, and then writes all its fields.
        unsafe { vector.set_len(self.length) }
    }
}

#[derive(Default)]
pub struct Exchange {
    machine: usize,
    /// The address of the stack, and of the last place in it where a call's registers can start.
    pub stack: usize,
    pub last_base: usize,
    pub heap: Lent,
    /// The slots that the collector must be told of a change in.
    pub old_slots: usize,
    pub frames: Lent,
    pub handlers: Lent,
    pub attempts: Lent,
    pub next_look: u64,
    /// Whether any test has been undecided.
    pub has_doubts: bool,
    /// Regions pass these two to each other, and write them here when they stop.
    pub registers: usize,
    pub fuel: u64,
    stepped: Option<std::thread::Result<Stepped>>,
}

impl Exchange {
    #[inline(always)]
    fn borrow(&mut self, machine: &mut Machine) {
        self.heap = Lent::of(&mut machine.heap.slots);
        self.handlers = Lent::of(&mut machine.running.handlers);
        self.next_look = machine.clock.next_look;
        self.has_doubts = machine.is_retrying || !machine.undecided.is_empty();
    }

    /// # Safety
    /// It must be the machine that regions have just run on.
    #[inline(always)]
    unsafe fn hand_back(&self, machine: &mut Machine, registers: usize, fuel: u64, position: u32) {
        // SAFETY: each of them was lent when Rust code last had the machine.
        unsafe {
            self.heap.return_to(&mut machine.heap.slots);
            self.frames.return_to(&mut machine.running.frames);
            self.handlers.return_to(&mut machine.running.handlers);
            self.attempts.return_to(&mut machine.attempts.open);
        }
        machine.running.base = (registers - self.stack) / size_of::<Value>();
        (machine.running.position, machine.clock.fuel) = (position as usize, fuel as u32);
    }
}

impl Machine {
    /// Runs regions, from the one that starts at the instruction at hand.
    #[inline]
    pub(super) fn enter(&mut self, door: Door) -> Exit {
        self.running.registers();
        let stack = self.running.stack.as_mut_ptr().expose_provenance();
        let place = |index: usize| stack + index * size_of::<Value>();
        let mut exchange = Exchange {
            stack,
            old_slots: self.heap.old,
            last_base: place(self.running.stack.len() - WINDOW),
            frames: Lent::of(&mut self.running.frames),
            attempts: Lent::of(&mut self.attempts.open),
            ..Exchange::default()
        };
        exchange.borrow(self);
        let (registers, fuel, position) =
            (place(self.running.base), self.clock.fuel.into(), self.running.position as u32);
        exchange.machine = std::ptr::from_mut(self).expose_provenance();
        // SAFETY: the regions were made for this machine, which keeps them and the tables that they name. See the top of the file.
        let exit = unsafe { door(&raw mut exchange, registers, fuel, position) };
        if let Some(stepped) = exchange.stepped.take() {
            return Exit::Stepped(stepped.unwrap_or_else(|panic| resume_unwind(panic)));
        }
        // SAFETY: they have just stopped.
        unsafe { exchange.hand_back(self, exchange.registers, exchange.fuel, exit & !DECLINED) };
        if exit & DECLINED == 0 { Exit::Arrived } else { Exit::Declined }
    }
}

/// The frequent instructions each have a function with only their own case.
pub fn stepper(instruction: Instruction) -> Door {
    [step::<0> as Door, step::<1>, step::<2>, step::<3>, step::<4>, step::<5>, step::<6>, step::<7>]
        [family(instruction)]
}

#[inline(always)]
fn family(instruction: Instruction) -> usize {
    match instruction {
        Instruction::Element { .. } => 1,
        Instruction::Give { .. } => 2,
        Instruction::Next { .. } => 3,
        Instruction::Recall { .. } => 4,
        Instruction::Split { .. } => 5,
        Instruction::Untag { .. } => 6,
        Instruction::UntagPair { .. } => 7,
        _ => 0,
    }
}

/// Runs an instruction in full, for a region, and gives the position to go on at. It must be no call, so that the stack, the
/// frames and the attempts stay where they are.
///
/// # Safety
/// Only a region may call it, with what it has been passed.
unsafe extern "C" fn step<const FAMILY: usize>(
    exchange: *mut Exchange,
    registers: usize,
    fuel: u64,
    position: u32,
) -> u32 {
    // SAFETY: `enter` holds both, and touches neither until the regions stop.
    let (exchange, machine) = unsafe {
        let exchange = &mut *exchange;
        let machine = &mut *std::ptr::with_exposed_provenance_mut::<Machine>(exchange.machine);
        exchange.hand_back(machine, registers, fuel, position);
        (exchange, machine)
    };
    let run = || match machine.code.instructions[position as usize] {
        instruction if FAMILY != 0 && family(instruction) == FAMILY => machine.step_with(instruction),
        _ => machine.step(),
    };
    // A panic cannot pass through regions.
    let next = match catch_unwind(AssertUnwindSafe(run)) {
        Ok(Ok(())) if !machine.attempts.is_spoilt => machine.running.position as u32,
        Ok(Err(Halt::Bot)) if !machine.attempts.is_spoilt => Code::FAIL,
        other => {
            exchange.stepped = Some(other);
            return STEPPED;
        }
    };
    debug_assert_eq!(exchange.stack, machine.running.stack.as_ptr().addr());
    exchange.borrow(machine);
    next
}
