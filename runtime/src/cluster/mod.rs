//! One run on several processes, over timely's own transport.

mod common;
mod handshake;
mod link;
mod wire;

pub use handshake::{Identity, connect};
pub use wire::{Definition, Payload, Wire};

use crate::base::Error;
use crate::base::limits::Limit;
use crate::flow::outcome::Stop;
use lamvee_compiler::source::Span;
use serde::{Deserialize, Serialize};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The processes of a run, and which of them this one is. The transport is for a trusted network.
#[derive(Clone, Debug)]
pub struct Cluster {
    pub(crate) hosts: Vec<String>,
    pub(crate) index: usize,
    pub(crate) patience: Duration,
}

impl Cluster {
    /// `hosts` has a `host:port` for each process, the same in all of them. This process listens at `hosts[index]`.
    pub fn new(hosts: impl IntoIterator<Item = impl Into<String>>, index: usize) -> Cluster {
        Cluster { hosts: hosts.into_iter().map(Into::into).collect(), index, patience: Duration::from_secs(15) }
    }

    /// How long to wait for a process that has not come, or has fallen silent. By default it is 15 seconds.
    pub fn patience(self, patience: Duration) -> Cluster {
        Cluster { patience, ..self }
    }
}

/// A process's view of the running cluster.
pub struct Membership {
    pub hosts: Vec<String>,
    pub index: usize,
    /// The first process whose connection has ended, and how.
    lost: Arc<OnceLock<(usize, &'static str)>>,
}

impl Membership {
    pub fn check(&self) -> Result<(), Error> {
        let Some(&(process, how)) = self.lost.get() else { return Ok(()) };
        Err(Error::Cluster(format!("process {process} at {} {how}, so the run has no answer", self.hosts[process])))
    }
}

/// How a run has ended, as the first process tells the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Ending {
    Done,
    Top([u32; 3], String),
    Limit(Limit),
    Failed(String),
}

impl Ending {
    pub fn of(stop: &Stop) -> Ending {
        match stop {
            Stop::Top(span, message) => Ending::Top([span.file, span.start, span.end], message.clone()),
            Stop::Limit(limit, _) => Ending::Limit(limit.clone()),
            Stop::Failed(error) => Ending::Failed(error.to_string()),
        }
    }

    pub fn into_result(self) -> Result<(), Stop> {
        match self {
            Ending::Done => Ok(()),
            Ending::Top([file, start, end], message) => Err(Stop::Top(Span { file, start, end }, message)),
            Ending::Limit(limit) => Err(Stop::Limit(limit, None)),
            Ending::Failed(message) => Err(Stop::Failed(Error::Cluster(message))),
        }
    }
}
