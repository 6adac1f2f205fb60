//! Calls that run on a thread of the engine's own, so that async code need not block.

use crate::base::Error;
use async_channel::Receiver;
use std::future::Future;
use std::pin::Pin;
use std::sync::mpsc::{Sender, channel};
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

/// The thread that runs the calls, one at a time and in order. It starts with the first.
#[derive(Default)]
pub(super) struct Background(parking_lot::Mutex<Option<(Sender<Job>, JoinHandle<()>)>>);

impl Background {
    pub fn run<T: Send + 'static>(&self, call: impl FnOnce() -> Result<T, Error> + Send + 'static) -> Pending<T> {
        let (sender, receiver): (_, Receiver<Result<T, Error>>) = async_channel::bounded(1);
        let (mut thread, span) = (self.0.lock(), tracing::Span::current());
        if thread.is_none() {
            let (jobs, queue) = channel::<Job>();
            let spawned = std::thread::Builder::new()
                .name("lamvee:calls".to_owned())
                .spawn(move || queue.into_iter().for_each(|job| job()));
            *thread = spawned.ok().map(|handle| (jobs, handle));
        }
        // A job that cannot be sent is dropped with its sender, and the receiver then says so.
        let _ = thread.as_ref().map(|(jobs, _)| jobs.send(Box::new(move || _ = sender.try_send(span.in_scope(call)))));
        Pending(Box::pin(async move {
            receiver.recv().await.unwrap_or_else(|_| Err(Error::Internal("the engine's thread is gone".to_owned())))
        }))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some((jobs, thread)) = self.0.get_mut().take() {
            drop(jobs);
            let _ = thread.join();
        }
    }
}
