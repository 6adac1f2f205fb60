//! Whether a row stands, from the derivations that it gains and loses.
//!
//! A plain count is not enough in a recursion, where rows can hold each other up in a circle after their last reason
//! has gone. So a row has a `boundary`, and counts its derivations up to that round apart from the later ones.
//!
//! Invariant: a standing row has an early derivation, whose premises all have a lower rank than it has. So following
//! early derivations downwards ends at the inputs.
//!
//! When the last early derivation goes, the row falls, and its fall takes away the late derivations that rest on it.
//! If any are left by the last round that one belongs to, they are real, and the row rises again with that rank. A row
//! that gains a shorter derivation keeps its rank, so that an insertion disturbs nothing that is there. This is
//! delete-and-rederive, where the ranks keep the deletion from going too far, and the late count finds what to rederive.
//!
//! # A deletion in a cycle
//!
//! Take `seen(y) :- seen(x), edge(x, y)` from the root `r`, with the edges `r → a`, `a → b` and `b → a`. `seen(r)` has
//! rank 1. So `a` has rank 2, with an early derivation from `r` and a late one of round 4 from `b`, and `b` has rank 3.
//! Now `r → a` goes:
//!
//! | round | update | what comes of it |
//! |---|---|---|
//! | 2 | `a` loses its early derivation | `a` falls. It has a late one left, so it waits for round 4 |
//! | 3 | `b` loses the one from `a` | `b` falls, and has no other |
//! | 4 | `a` loses the one from `b` | `a` has none, and is gone |
//!
//! With a further path `r → c → d → b`, `b` would have a late derivation of round 4, and rise again then. That would give
//! `a` a derivation of round 5, and `a` would rise with that rank.
//!
//! # Why it is right, and why it ends
//!
//! A change of a row of rank `k` gives only updates of later rounds than `k`, and the rounds run in order. So once
//! round `k` has been visited, nothing of that round or before changes again in this commit.
//!
//! - *Nothing stands without a reason.* A row that stands after the round of its boundary has an early derivation. By
//!   induction on the rounds, its premises stand for good.
//! - *Nothing with a reason is missing.* Each derivation from standing rows is counted, and a row that has a count is
//!   visited again until it stands or has none.
//! - *It ends.* By the first point, a row that rises belongs to the new result and stays. So in one commit each row falls
//!   at most once, and then rises at most once. Each of those gives finitely many updates, and only an update puts a
//!   visit off. So the commit ends if the old and the new result are finite, and no ranks count up round a dead cycle.
//!
//! `tests/engine/cycles.rs` holds long runs of such commits to differential dataflow's `iterate`.

use super::update::{Round, Weight};
use crate::words::Word;
use std::collections::BTreeMap;

pub const SUPPORT_WORDS: usize = 6;
const ROUND_BITS: u32 = 30;

#[derive(Clone, Copy, Default)]
pub struct Support {
    early: Weight,
    late: Weight,
    boundary: Round,
    /// No late derivation is of a later round than this. The `State` is in the bits above.
    last_and_state: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Absent,
    /// It waits for its boundary, and all its early derivations are of just that round.
    Coming,
    /// It has fallen, and waits for its boundary.
    Returning,
    Standing,
}

/// What has come of a visit.
#[derive(Clone, Copy, PartialEq)]
pub enum Event {
    Nothing,
    Rise,
    Fall,
}

impl Support {
    #[inline(always)]
    pub fn load(words: &[Word]) -> Support {
        let wide = |at: usize| Weight::from(words[at + 1]) << 32 | Weight::from(words[at]);
        Support { early: wide(0), late: wide(2), boundary: words[4], last_and_state: words[5] }
    }

    #[inline(always)]
    pub fn words(self) -> [Word; SUPPORT_WORDS] {
        let Support { early, late, boundary, last_and_state } = self;
        [early as Word, (early >> 32) as Word, late as Word, (late >> 32) as Word, boundary, last_and_state]
    }

    #[inline(always)]
    fn state(self) -> State {
        [State::Absent, State::Coming, State::Returning, State::Standing][(self.last_and_state >> ROUND_BITS) as usize]
    }

    #[inline(always)]
    fn last(self) -> Round {
        self.last_and_state & ((1 << ROUND_BITS) - 1)
    }

    #[inline(always)]
    fn set(&mut self, state: State, last: Round) {
        assert!(last < 1 << ROUND_BITS, "the engine is planned afresh long before its rounds run out");
        self.last_and_state = (state as u32) << ROUND_BITS | last;
    }

    pub fn is_absent(self) -> bool {
        self.state() == State::Absent
    }

    pub fn is_standing(self) -> bool {
        self.state() == State::Standing
    }

    pub fn boundary(self) -> Round {
        self.boundary
    }

    /// Counts derivations of a round that is still to come. Tells whether the row must be visited at its boundary.
    #[inline(always)]
    pub fn add(&mut self, round: Round, weight: Weight) -> bool {
        match self.state() {
            State::Absent => {
                *self = Support { early: weight, late: 0, boundary: round, last_and_state: 0 };
                self.set(State::Coming, round);
                true
            }
            state if round > self.boundary => {
                self.late = self.late.wrapping_add(weight);
                self.set(state, self.last().max(round));
                false
            }
            State::Coming if round < self.boundary => {
                self.late = self.late.wrapping_add(self.early);
                (self.early, self.boundary) = (weight, round);
                true
            }
            state => {
                self.early = self.early.wrapping_add(weight);
                state == State::Standing && self.early == 0
            }
        }
    }

    /// Once all the derivations up to round `now` have been added. Unless the row is then standing or absent, it must be
    /// visited again at its boundary.
    #[inline(always)]
    pub fn visit(&mut self, now: Round) -> (Event, Option<Round>) {
        let (was_standing, last) = (self.is_standing(), self.last());
        if self.boundary != now || self.is_absent() {
            return (Event::Nothing, None);
        }
        if self.early != 0 {
            self.set(State::Standing, last);
            return (if was_standing { Event::Nothing } else { Event::Rise }, None);
        }
        let returns = self.late != 0;
        (self.early, self.late, self.boundary) = (self.late, 0, last);
        self.set(if returns { State::Returning } else { State::Absent }, last);
        (if was_standing { Event::Fall } else { Event::Nothing }, returns.then_some(last))
    }
}

/// What is to be visited, by round.
pub struct Agenda<T>(BTreeMap<Round, Vec<T>>);

impl<T> Agenda<T> {
    pub fn new() -> Self {
        Agenda(BTreeMap::new())
    }

    #[inline]
    pub fn push(&mut self, round: Round, item: T) {
        self.0.entry(round).or_default().push(item);
    }

    pub fn next_round(&self) -> Option<Round> {
        self.0.first_key_value().map(|(&round, _)| round)
    }

    pub fn take(&mut self, now: Round) -> Vec<T> {
        assert!(self.next_round().is_none_or(|next| next >= now), "a round has been passed over");
        self.0.remove(&now).unwrap_or_default()
    }
}
