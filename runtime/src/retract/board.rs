//! A short cut beside timely's progress tracking, for recursions that take very many small rounds.
//!
//! To hear of the frontier, a worker has to give up its operator, broadcast its own progress, and have timely propagate
//! it. That costs several times what a round of one row does. The workers share memory, so each also posts here when it
//! next has work, and goes straight on if the board shows that nothing earlier is left anywhere.

use super::timeline::Moment;
use std::sync::{Mutex, PoisonError};

pub struct Board(Mutex<Posts>);

struct Posts {
    /// For each worker: it does nothing before this moment, unless it is sent something.
    floors: Vec<Moment>,
    /// The parcels that have been sent, and that no floor accounts for yet.
    under_way: usize,
}

/// How many parcels a worker has taken in since its last post, and how many it is about to send.
pub struct Traffic {
    pub received: usize,
    pub sent: usize,
}

impl Board {
    pub fn new(workers: usize) -> Board {
        Board(Mutex::new(Posts { floors: vec![Moment::start_of(0); workers], under_way: 0 }))
    }

    /// Tells whether all the workers are done with the moments before this one's `floor`.
    pub fn post(&self, worker: usize, floor: Moment, traffic: Traffic) -> bool {
        let mut posts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        posts.floors[worker] = floor;
        posts.under_way = posts.under_way + traffic.sent - traffic.received;
        posts.under_way == 0 && posts.floors.iter().all(|&other| floor <= other)
    }
}
