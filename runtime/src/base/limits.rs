//! Limits on time, facts and memory, and the watch that is kept on them during a commit.

use crate::base::machine;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// How often a waiting host looks at the limits.
pub const POLL: Duration = Duration::from_millis(5);

/// A smaller allocation is not worth a look at the memory in use.
const LARGE_BYTES: usize = 4 << 20;

/// How long a query may take if no limit says.
const QUERY_TIME: Duration = Duration::from_secs(10);

/// What an engine may use. Passing a limit stops the engine.
///
/// ```
/// let limits = lamvee::Limits::default().time(std::time::Duration::from_secs(5)).facts(10_000_000);
/// let engine = lamvee::Program::compile("output two = 1 + 1")?.engine().limits(limits).start()?;
/// # Ok::<(), lamvee::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    time: Option<Duration>,
    facts: Option<u64>,
    memory: Option<u64>,
}

impl Limits {
    /// The longest that one commit may take. By default there is no limit.
    pub fn time(self, time: Duration) -> Self {
        Limits { time: Some(time), ..self }
    }

    /// The most facts that the engine may hold, intermediate ones included. By default there is no limit.
    pub fn facts(self, facts: u64) -> Self {
        Limits { facts: Some(facts), ..self }
    }

    /// The most resident memory of the whole process, in bytes. By default it is half of what the machine or the
    /// process's control group has, and at most a quarter of what `ulimit -d` and `ulimit -v` allow.
    pub fn memory(self, bytes: u64) -> Self {
        Limits { memory: Some(bytes), ..self }
    }

    /// The limits of a query that has asked for `self`, in an engine with those limits. It may take only half of the
    /// memory that is left, so that the engine does not pass its own limit.
    pub(crate) fn for_query(self, engine: Limits) -> Limits {
        let half_way = resident_bytes().midpoint(engine.memory_bytes());
        Limits {
            time: self.time.or(engine.time).or(Some(QUERY_TIME)),
            facts: self.facts.or(engine.facts),
            memory: Some(self.memory.map_or(half_way, |own| own.min(half_way))),
        }
    }

    pub(crate) fn memory_bytes(&self) -> u64 {
        static DEFAULT: OnceLock<u64> = OnceLock::new();
        self.memory.unwrap_or_else(|| *DEFAULT.get_or_init(machine::default_memory))
    }
}

/// Why a run was stopped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Limit {
    /// It took longer than this.
    Time(Duration),
    /// It had more facts than this.
    Facts(u64),
    /// It used more bytes than this.
    Memory(u64),
    /// One value was too large, as the text says.
    Size(String),
    /// [`Engine::cancel`](crate::Engine::cancel) was called.
    Cancelled,
}

impl fmt::Display for Limit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Limit::Time(time) => write!(out, "the time limit of {} s was reached", time.as_secs_f64()),
            Limit::Facts(facts) => write!(out, "the limit of {facts} facts was passed"),
            Limit::Memory(bytes) => {
                write!(out, "the memory limit of {:.0} MiB was reached", *bytes as f64 / f64::from(1 << 20))
            }
            Limit::Size(what) => write!(out, "a size limit was passed: {what}"),
            Limit::Cancelled => write!(out, "the run was cancelled"),
        }
    }
}

/// The counts that the workers and the host share.
pub struct Gauges {
    pub limits: Limits,
    facts: AtomicI64,
    work: AtomicU64,
    cancelled: Arc<AtomicBool>,
    /// The bytes that tables are about to take, and whether one has been refused them.
    reserved: AtomicU64,
    has_refused: AtomicBool,
}

/// Bytes that count as in use until this is dropped, by when they are.
pub struct Reservation<'a>(&'a Gauges, u64);

impl Drop for Reservation<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.1 > 0 {
            self.0.reserved.fetch_sub(self.1, Relaxed);
        }
    }
}

pub fn resident_bytes() -> u64 {
    memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem as u64)
}

impl Gauges {
    pub fn new(limits: Limits) -> Gauges {
        Gauges {
            limits,
            facts: AtomicI64::new(0),
            work: AtomicU64::new(0),
            cancelled: Arc::default(),
            reserved: AtomicU64::new(0),
            has_refused: AtomicBool::new(false),
        }
    }

    /// For a further run in an engine. It counts its own facts, takes at most half of the memory that is left, and is
    /// cancelled with the engine.
    pub fn beside(engine: &Gauges) -> Gauges {
        let limits = Limits { time: engine.limits.time, ..Limits::default().for_query(engine.limits) };
        Gauges { cancelled: Arc::clone(&engine.cancelled), ..Gauges::new(limits) }
    }

    /// Likewise, with the limits that a query would get.
    pub fn with_limits_beside(engine: &Gauges, limits: Limits) -> Gauges {
        Gauges { cancelled: Arc::clone(&engine.cancelled), ..Gauges::new(limits.for_query(engine.limits)) }
    }

    pub fn facts(&self) -> u64 {
        self.facts.load(Relaxed).max(0) as u64
    }

    pub fn add_facts(&self, count: i64) {
        if count != 0 {
            self.facts.fetch_add(count, Relaxed);
        }
    }

    pub fn work(&self) -> u64 {
        self.work.load(Relaxed)
    }

    pub fn add_work(&self, work: usize) {
        self.work.fetch_add(work as u64, Relaxed);
    }

    pub fn most_facts(&self) -> u64 {
        self.limits.facts.unwrap_or(u64::MAX)
    }

    pub fn has_too_many_facts(&self) -> bool {
        self.limits.facts.is_some_and(|limit| self.facts() > limit)
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }

    /// The limit that the facts here and `elsewhere` pass, if they do.
    pub fn fact_limit(&self, elsewhere: u64) -> Option<Limit> {
        self.limits.facts.filter(|&limit| self.facts() + elsewhere > limit).map(Limit::Facts)
    }

    /// Asks before a large allocation. After a refusal, the [`Watchdog`] tells of the memory limit.
    #[inline]
    pub fn reserve(&self, bytes: usize) -> Option<Reservation<'_>> {
        if bytes < LARGE_BYTES {
            return Some(Reservation(self, 0));
        }
        let reservation = Reservation(self, bytes as u64);
        let reserved = self.reserved.fetch_add(reservation.1, Relaxed) + reservation.1;
        if resident_bytes() + reserved > self.limits.memory_bytes() {
            self.has_refused.store(true, Relaxed);
        }
        (!self.has_refused.load(Relaxed)).then_some(reservation)
    }

    pub fn has_refused(&self) -> bool {
        self.has_refused.load(Relaxed)
    }

    pub fn memory_limit(&self) -> Option<Limit> {
        let limit = self.limits.memory_bytes();
        (resident_bytes() > limit).then_some(Limit::Memory(limit))
    }
}

/// Watches one commit.
pub struct Watchdog<'a> {
    gauges: &'a Gauges,
    start: Instant,
    measured: Instant,
}

impl<'a> Watchdog<'a> {
    pub fn new(gauges: &'a Gauges) -> Self {
        Watchdog { gauges, start: Instant::now(), measured: Instant::now() }
    }

    /// Whether there is time left, and nobody has cancelled.
    pub fn may_go_on(&self) -> bool {
        !self.gauges.is_cancelled() && self.gauges.limits.time.is_none_or(|limit| self.start.elapsed() <= limit)
    }

    /// The limit that has been passed, if one has.
    pub fn check(&mut self) -> Option<Limit> {
        let (gauges, now) = (self.gauges, Instant::now());
        let memory = (now - self.measured >= POLL).then(|| {
            self.measured = now;
            gauges.memory_limit()
        });
        let time = gauges.limits.time.filter(|&limit| now - self.start > limit).map(Limit::Time);
        let refusal = gauges.has_refused().then(|| Limit::Memory(gauges.limits.memory_bytes()));
        let memory = refusal.or(memory.flatten());
        gauges.is_cancelled().then_some(Limit::Cancelled).or(time).or(gauges.fact_limit(0)).or(memory)
    }
}
