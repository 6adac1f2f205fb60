//! The one thread that commits. It takes all the transactions that wait, so that they share a sync.

use super::routes::Refused;
use crate::failure::warn;
use crate::protocol::{failed, is_mendable, quoted};
use hyper::StatusCode;
use lamvee::{Engine, Error, Transaction};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use tokio::sync::{oneshot, watch};

type Outcome = Result<String, Refused>;
type Waiting = (Transaction, oneshot::Sender<Outcome>);

pub struct Writer {
    /// Each connection has at most one transaction in it.
    queue: Mutex<Option<mpsc::Sender<Waiting>>>,
    pub last: Arc<LastCommit>,
}

pub struct LastCommit {
    pub number: AtomicU64,
    pub is_top: AtomicBool,
}

/// The receiver hears when the thread has ended, and with which error if the engine has stopped.
pub fn start(
    engine: Engine,
    is_top: bool,
    ending: watch::Sender<bool>,
) -> std::io::Result<(Writer, oneshot::Receiver<Result<(), Error>>)> {
    let ((sender, queue), (tell, told)) = (mpsc::channel(), oneshot::channel());
    let last = Arc::new(LastCommit { number: engine.last_commit().unwrap_or(0).into(), is_top: is_top.into() });
    let writer = Writer { queue: Mutex::new(Some(sender)), last: Arc::clone(&last) };
    std::thread::Builder::new().spawn(move || {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| write(&engine, &queue, &last)));
        ending.send_replace(true);
        let _ = outcome.map(|outcome| tell.send(outcome));
    })?;
    Ok((writer, told))
}

fn write(engine: &Engine, queue: &mpsc::Receiver<Waiting>, last: &LastCommit) -> Result<(), Error> {
    while let Ok(first) = queue.recv() {
        let (transactions, owners): (Vec<_>, Vec<_>) = std::iter::once(first).chain(queue.try_iter()).unzip();
        let mut fatal = None;
        for (outcome, owner) in engine.commit_all(transactions).into_iter().zip(owners) {
            let reply = match outcome {
                Err(error) if !is_mendable(&error) => {
                    let refused = Refused::new(StatusCode::INTERNAL_SERVER_ERROR, failed(&error));
                    fatal.get_or_insert(error);
                    Err(refused)
                }
                outcome => {
                    let number = last.number.fetch_add(1, Relaxed) + 1;
                    last.is_top.store(outcome.is_err(), Relaxed);
                    outcome.map(|_| format!(r#"{{"commit": {number}, "done": true}}"#)).map_err(|top| Refused {
                        status: StatusCode::CONFLICT,
                        json: format!(r#"{{"commit": {number}, "error": {}, "done": true}}"#, quoted(&failed(&top))),
                    })
                }
            };
            // Its client may have gone.
            let _ = owner.send(reply);
        }
        warn(&engine.take_warnings());
        fatal.map_or(Ok(()), Err)?;
    }
    Ok(())
}

impl Writer {
    /// It blocks until the commit is done.
    pub fn commit(&self, transaction: Transaction) -> Outcome {
        let stopping = || Refused::busy("the server is stopping, and has not committed this");
        let (owner, outcome) = oneshot::channel();
        self.queue.lock().as_ref().ok_or_else(stopping)?.send((transaction, owner)).map_err(|_| stopping())?;
        outcome.blocking_recv().map_err(|_| stopping())?
    }

    /// What waits already is still committed.
    pub fn close(&self) {
        self.queue.lock().take();
    }
}
