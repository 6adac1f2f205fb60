//! Delays and reorders the work of one worker on purpose, from a seed, so that tests meet the schedules that are rare.
//!
//! A message that is held back keeps its capability, just as one that is still on its way does. So whatever happens
//! here could also happen on a slow machine, and no result may change.

/// The most turns that a worker sits out at a time.
const LONGEST_STALL: u64 = 40;

pub struct Scramble<Message> {
    state: u64,
    /// How seldom a stall begins, and how seldom a message is let through. Both differ from one seed to the next.
    stalls_one_in: u64,
    delivers_one_in: u64,
    stalled_for: u64,
    held: Vec<Message>,
}

impl<Message> Scramble<Message> {
    /// `place` tells apart the operators and workers that share a seed.
    pub fn new(seed: u64, place: impl std::hash::Hash) -> Self {
        let state = std::hash::BuildHasher::hash_one(&foldhash::quality::FixedState::default(), (seed, place));
        let mut scramble = Scramble { state, stalls_one_in: 1, delivers_one_in: 1, stalled_for: 0, held: vec![] };
        scramble.stalls_one_in = 2 << scramble.below(5);
        scramble.delivers_one_in = 1 << scramble.below(4);
        scramble
    }

    fn below(&mut self, end: u64) -> u64 {
        self.state = self.state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
        (self.state >> 32) % end
    }

    /// Leaves in `arrived` the messages to handle now, and tells whether the operator may have its turn at all.
    /// `wake` asks for another turn.
    pub fn intercept(&mut self, arrived: &mut Vec<Message>, wake: impl FnOnce()) -> bool {
        self.held.append(arrived);
        let stalls = self.stalls();
        if !stalls {
            *arrived = self.release();
        }
        if stalls || !self.held.is_empty() {
            wake();
        }
        !stalls
    }

    fn stalls(&mut self) -> bool {
        if self.stalled_for == 0 && self.below(self.stalls_one_in) == 0 {
            self.stalled_for = 2 + self.below(LONGEST_STALL);
        }
        self.stalled_for = self.stalled_for.saturating_sub(1);
        if self.stalled_for > 0 {
            // The other workers may be waiting for this core.
            std::thread::yield_now();
        }
        self.stalled_for > 0
    }

    /// Some of the messages, in any order.
    fn release(&mut self) -> Vec<Message> {
        let mut released = Vec::new();
        for _ in 0..self.held.len() {
            if self.below(self.delivers_one_in) == 0 {
                let chosen = self.below(self.held.len() as u64);
                released.push(self.held.swap_remove(chosen as usize));
            }
        }
        released
    }
}
