//! Machine code for the instructions that run hot, from Cranelift.
//!
//! A machine that has been busy for a while interprets one instruction at a time, and notes what it meets. Where it comes
//! often, it compiles a *region*: the instructions that follow, up to the next call or return. Regions jump to each other
//! through a table. They keep all state where the interpreter has it, so either can take over before any instruction, and
//! a region needs only the common cases.
//!
//! | file | job |
//! |---|---|
//! | `profile` | what each instruction has met |
//! | `exchange` | what regions see of the machine, and their way back into it |
//! | `backend` | Cranelift, and the memory for its code |
//! | `region` | the blocks of a region, and its ways out |
//! | `registers` | values in registers and in the heap |
//! | `arithmetic`, `patterns`, `control`, `sets` | the instructions |

mod arithmetic;
mod backend;
mod control;
mod exchange;
mod patterns;
mod profile;
mod region;
mod registers;
mod sets;

use super::Machine;
use super::interpret::Pause;
use super::results::Results;
use backend::Backend;
use exchange::Exit;
use profile::Profile;

/// An instruction may send a region back to the interpreter so many times as often as makes it hot. Then the region is made again.
const PATIENCE: u32 = 8;

#[derive(Default)]
pub enum Tier {
    #[default]
    Cold,
    Warm(Box<Native>),
    /// Cranelift does not know the processor, or the system allows no new code.
    Unavailable,
}

pub struct Native {
    profile: Profile,
    backend: Backend,
    /// Each region's instructions. It starts at the first.
    regions: Vec<Vec<usize>>,
}

impl Machine {
    /// Runs instructions until one needs more than registers and the heap.
    pub(super) fn proceed(&mut self) -> Pause {
        if matches!(self.tier, Tier::Cold) && self.clock.steps() >= self.pace.warm_steps {
            let native = |backend| Native { profile: Profile::new(&self.code), backend, regions: Vec::new() };
            self.results = Results::with_room();
            let backend = Backend::new(self.code.instructions.len());
            self.tier = backend.map_or_else(unavailable, |backend| Tier::Warm(Box::new(native(backend))));
        }
        let mut may_enter = true;
        loop {
            let Tier::Warm(native) = &mut self.tier else { return self.interpret::<false>() };
            let position = self.running.position;
            if may_enter && let Some(door) = native.backend.door_at(position) {
                match self.enter(door) {
                    Exit::Arrived => {}
                    Exit::Declined => may_enter = false,
                    Exit::Stepped(outcome) => return Pause::Stepped(outcome),
                }
                continue;
            }
            let (notes, hot) = (&mut native.profile.notes[position], self.pace.hot_runs);
            if may_enter && notes.runs > 0 && notes.arrivals >= hot {
                notes.arrivals = 0;
                self.compile();
                continue;
            }
            if may_enter {
                notes.arrivals += 1;
            } else if self.clock.fuel > 1 && region::can_step(self.code.instructions[position]) {
                notes.declines = notes.declines.saturating_add(1);
                if notes.declines > PATIENCE * hot && !std::mem::replace(&mut notes.is_odd, true) {
                    native.forget_regions_with(position);
                }
            }
            native.profile.observe(position, self.code.instructions[position], self.running.registers());
            may_enter = true;
            match self.interpret::<true>() {
                Pause::Done => {}
                Pause::Step if let Tier::Warm(native) = &mut self.tier => {
                    native.profile.notes[position].steps += 1;
                    return Pause::Step;
                }
                other => return other,
            }
        }
    }

    /// Makes a region that starts at the instruction at hand.
    fn compile(&mut self) {
        let Tier::Warm(mut native) = std::mem::take(&mut self.tier) else { return };
        let start = self.running.position;
        let compiled = native.backend.add(start, |parts| region::translate(parts, self, &native.profile, start));
        self.tier = compiled.map_or_else(unavailable, |instructions| {
            tracing::trace!(start, instructions = instructions.len(), "a region is compiled");
            native.regions.push(instructions);
            Tier::Warm(native)
        });
    }
}

impl Native {
    fn forget_regions_with(&mut self, position: usize) {
        for region in self.regions.extract_if(.., |region| region.contains(&position)) {
            self.backend.remove(region[0]);
        }
    }
}

fn unavailable(why: String) -> Tier {
    tracing::debug!(why, "functions stay interpreted");
    Tier::Unavailable
}
