//! Learns when every worker is done with an epoch of a group.
//!
//! This is timely's progress protocol (Murray et al., "Naiad", section 3.3), for many small loops at once. An operator
//! for each group would cost each worker some 15 kB, and a channel for each pair of workers; a count costs 64 bytes.
//!
//! A *pointstamp* is a group and a time at which work may still come: a capability that a worker holds, or a parcel on
//! its way. Each worker broadcasts the changes to their counts, in batches that arrive whole and in order, and sums all
//! that it hears. The group's frontier is the least time whose count is positive.
//!
//! A worker may hear that a parcel was taken before it hears that it was sent, and that -1 may hide another +1 at the
//! same time. But a parcel is one hop later than the capability that it was sent under, whose release cannot have been
//! heard yet either. So some earlier count is still positive, and the frontier never runs ahead.

use lamvee_compiler::plan::GroupId;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};
use std::rc::Rc;
use std::sync::Arc;
use timely::Bincode;
use timely::communication::{Pull, Push};
use timely::progress::ChangeBatch;
use timely::worker::Worker;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time {
    pub epoch: u64,
    /// In a group whose tables admit rows round by round.
    pub round: u64,
    /// How often the work has gone from one worker to another.
    hops: u64,
}

impl Time {
    pub fn start_of(epoch: u64) -> Time {
        Time { epoch, round: 0, hops: 0 }
    }

    pub fn next_round(self) -> Time {
        Time { round: self.round + 1, hops: 0, ..self }
    }

    pub fn next_hop(self) -> Time {
        Time { hops: self.hops + 1, ..self }
    }
}

/// The workers of a process share one copy.
type Changes = Bincode<Arc<[((u32, Time), i64)]>>;

/// One group's counts, by time. None is zero.
type Counts = SmallVec<[(Time, i64); 2]>;

pub struct Frontiers {
    counts: Vec<Counts>,
    unsent: ChangeBatch<(u32, Time)>,
    sender: Box<dyn Push<Changes>>,
    receiver: Box<dyn Pull<Changes>>,
}

impl Frontiers {
    /// Each worker starts with a capability for the first epoch of each group.
    pub fn new(worker: &mut Worker, groups: usize) -> Frontiers {
        let (sender, receiver) = worker.broadcast(worker.new_identifier(), no_operator());
        let counts = vec![smallvec![(Time::default(), worker.peers() as i64)]; groups];
        Frontiers { counts, unsent: ChangeBatch::new(), sender, receiver }
    }

    pub fn count(&mut self, group: GroupId, time: Time, change: i64) {
        self.unsent.update((group.0, time), change);
    }

    /// Tells whether there was anything to send.
    pub fn broadcast(&mut self) -> bool {
        let has_changes = !self.unsent.is_empty();
        if has_changes {
            self.sender.send(Arc::from_iter(self.unsent.drain()).into());
            self.sender.done();
        }
        has_changes
    }

    /// Sums what has come, and names each group whose counts have changed, with its frontier.
    pub fn listen(&mut self, mut changed: impl FnMut(GroupId, Time)) {
        while let Some(Bincode { payload: changes }) = self.receiver.recv() {
            // They are sorted, and only all of a group's together leave its counts safe to read.
            for own in changes.chunk_by(|((a, _), _), ((b, _), _)| a == b) {
                let ((group, _), _) = own[0];
                let counts = &mut self.counts[group as usize];
                for &((_, time), change) in own {
                    add(counts, time, change);
                }
                let frontier = counts.iter().find(|&&(_, count)| count > 0);
                changed(GroupId(group), frontier.expect("each worker holds a capability for some epoch").0);
            }
        }
    }
}

/// The address of a channel whose messages only end a worker's sleep.
pub fn no_operator() -> Rc<[usize]> {
    Rc::new([usize::MAX])
}

fn add(counts: &mut Counts, time: Time, change: i64) {
    match counts.binary_search_by_key(&time, |&(time, _)| time) {
        Ok(at) if counts[at].1 + change == 0 => _ = counts.remove(at),
        Ok(at) => counts[at].1 += change,
        Err(at) => counts.insert(at, (time, change)),
    }
}
