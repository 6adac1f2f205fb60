//! The timely workers of this process, and the channels that command them.

use crate::base::Error;
use parking_lot::Mutex;
use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;
use timely::communication::{AllocatorBuilder, WorkerGuards};
use timely::worker::Worker;

/// How long an idle worker polls before it sleeps. Waking a thread costs far more than a short exchange of rows.
const SPIN: Duration = Duration::from_micros(100);

/// Timely's channels between the workers, and what must live as long as they do.
pub type Network = (Vec<AllocatorBuilder>, Box<dyn Any + Send>);

pub struct Workers<Command> {
    commands: Vec<Sender<Command>>,
    threads: Vec<std::thread::Thread>,
    crashed: Arc<AtomicBool>,
    guards: Mutex<Option<WorkerGuards<()>>>,
}

pub fn local_network(threads: usize) -> Result<Network, Error> {
    let config =
        if threads == 1 { timely::CommunicationConfig::Thread } else { timely::CommunicationConfig::Process(threads) };
    config.try_build().map_err(Error::Internal)
}

impl<Command: Send + 'static> Workers<Command> {
    /// `work` must return once its channel is closed.
    pub fn start(
        network: Network,
        work: impl Fn(&mut Worker, Receiver<Command>) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let threads = network.0.len();
        let (commands, receivers): (Vec<_>, Vec<_>) =
            (0..threads).map(|_| channel()).map(|(to, from)| (to, Mutex::new(Some(from)))).unzip();
        let crashed = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&crashed);
        let has_core = std::thread::available_parallelism().is_ok_and(|cores| threads <= cores.get());
        let config =
            timely::WorkerConfig::default().idle_spin(if has_core && threads > 1 { SPIN } else { Duration::ZERO });
        let guards = timely::communication::initialize_from(network.0, network.1, move |allocator| {
            let _span = tracing::debug_span!("worker", index = allocator.index()).entered();
            let commands = receivers[allocator.index() % threads].lock().take().expect("each worker starts once");
            // A worker without a clock never parks.
            let clock = Some(std::time::Instant::now());
            let run =
                std::panic::AssertUnwindSafe(|| work(&mut Worker::new(config.clone(), allocator, clock), commands));
            flag.fetch_or(std::panic::catch_unwind(run).is_err(), Relaxed);
        });
        let guards = guards.map_err(Error::Internal)?;
        let threads = guards.guards().iter().map(|guard| guard.thread().clone()).collect();
        Ok(Workers { commands, threads, crashed, guards: Mutex::new(Some(guards)) })
    }
}

impl<Command> Workers<Command> {
    pub fn len(&self) -> usize {
        self.threads.len()
    }

    pub fn send(&self, worker: usize, command: Command) {
        // A worker that has crashed is noticed by `check`.
        let _ = self.commands.get(worker).map(|channel| channel.send(command));
        self.threads[worker].unpark();
    }

    /// Waits until the workers have ended. They take no commands after that.
    pub fn stop(&mut self) {
        self.commands.clear();
        self.threads.iter().for_each(std::thread::Thread::unpark);
        self.guards.get_mut().take();
    }

    pub fn check(&self) -> Result<(), Error> {
        if self.crashed.load(Relaxed) { Err(Error::Internal("a worker has panicked".to_owned())) } else { Ok(()) }
    }
}

impl<Command> Drop for Workers<Command> {
    fn drop(&mut self) {
        self.stop();
    }
}
