//! Calls that run on a thread of the engine's own, so that async code need not block.

use crate::base::Error;
use async_channel::{Receiver, Sender};
use std::future::Future;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::thread::JoinHandle;

/// The result of a call that is under way. Await it, on any executor. Dropping it does not cancel the call.
#[must_use]
pub struct Pending<T>(Pin<Box<dyn Future<Output = Result<T, Error>> + Send>>);

impl<T> Future for Pending<T> {
    type Output = Result<T, Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(context)
    }
}

type Job = Box<dyn FnOnce() + Send>;
type Running = (Sender<Job>, Vec<JoinHandle<()>>);

/// The threads that run the calls, in order. They start with the first.
pub(super) struct Background {
    threads: usize,
    running: parking_lot::Mutex<Option<Running>>,
}

/// The job that makes a call, and its result. If the job is dropped, the result says so.
fn job<T: Send + 'static>(call: impl FnOnce() -> Result<T, Error> + Send + 'static) -> (Job, Pending<T>) {
    let ((sender, receiver), span) = (async_channel::bounded(1), tracing::Span::current());
    let result = async move {
        receiver.recv().await.unwrap_or_else(|_| Err(Error::Internal("the engine's thread is gone".to_owned())))
    };
    (Box::new(move || _ = sender.try_send(span.in_scope(call))), Pending(Box::pin(result)))
}

fn spawn(work: impl FnOnce() + Send + 'static) -> Option<JoinHandle<()>> {
    std::thread::Builder::new().name("lamvee:calls".to_owned()).spawn(work).ok()
}

/// Makes a call on a thread that ends with it.
pub(super) fn on_its_own<T: Send + 'static>(call: impl FnOnce() -> Result<T, Error> + Send + 'static) -> Pending<T> {
    let (job, pending) = job(call);
    spawn(job);
    pending
}

impl Background {
    pub fn new(threads: usize) -> Background {
        Background { threads, running: None.into() }
    }

    pub fn run<T: Send + 'static>(&self, call: impl FnOnce() -> Result<T, Error> + Send + 'static) -> Pending<T> {
        let ((job, pending), mut running) = (job(call), self.running.lock());
        let (jobs, _) = running.get_or_insert_with(|| {
            let (jobs, queue) = async_channel::unbounded::<Job>();
            let serve = |queue: Receiver<Job>| {
                spawn(move || std::iter::from_fn(|| queue.recv_blocking().ok()).for_each(|job| job()))
            };
            (jobs, std::iter::repeat_n(queue, self.threads).filter_map(serve).collect())
        });
        let _ = jobs.try_send(job);
        pending
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some((jobs, threads)) = self.running.get_mut().take() {
            drop(jobs);
            threads.into_iter().for_each(|thread| _ = thread.join());
        }
    }
}
