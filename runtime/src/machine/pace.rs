//! How often the machine looks up from its work. No result depends on it.

/// About a millisecond.
pub const TURN_STEPS: u64 = 1 << 15;

#[derive(Clone, Copy)]
pub struct Pace {
    pub turn_steps: u64,
    /// The steps between two samples are from half of this to one and a half. At a fixed distance, they could miss a cycle.
    pub sample_distance: u32,
    /// A heap with so many slots is never collected. It stays in the processor's cache.
    pub free_slots: usize,
    /// A stream that is made by recursion comes in pieces of so many elements, so that its reader finds them in the cache.
    pub piece: usize,
    /// After so many steps, an instruction that is reached so many times gets machine code.
    pub warm_steps: u64,
    pub hot_runs: u32,
}

impl Pace {
    /// A scrambled run has small programs do what otherwise only large ones do.
    pub fn new(scramble: Option<u64>) -> Pace {
        let Some(seed) = scramble else {
            return Pace {
                turn_steps: TURN_STEPS,
                sample_distance: 1024,
                free_slots: 1 << 15,
                piece: 4096,
                warm_steps: 1 << 17,
                hot_runs: 1024,
            };
        };
        let digit = |place: u64| 1 << (seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (62 - 2 * place) & 3);
        Pace {
            turn_steps: 4 * digit(0) * digit(1),
            sample_distance: 2 * digit(2) as u32,
            free_slots: 0,
            piece: digit(3) as usize,
            // Compiling takes long, so one run in 16 does.
            warm_steps: if digit(4) * digit(5) == 1 { 0 } else { u64::MAX },
            hot_runs: digit(6) as u32,
        }
    }
}
