//! Waits for the engine without the interpreter's lock, and with an ear for Ctrl-C.

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;
use std::time::{Duration, Instant};

/// How soon a signal is noticed.
const TICK: Duration = Duration::from_millis(20);

/// Does the work on a thread of its own. If a signal's handler raises, the work is left to itself, after `abandon`.
pub fn on_thread<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send + 'static,
    abandon: impl FnOnce(),
) -> PyResult<T> {
    let (sender, mut receiver) = channel();
    std::thread::Builder::new().name("lamvee:python".to_owned()).spawn(move || _ = sender.send(work()))?;
    loop {
        let own = &mut receiver;
        match py.detach(move || own.recv_timeout(TICK)) {
            Ok(result) => return Ok(result),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("internal error: a thread has panicked"));
            }
            Err(RecvTimeoutError::Timeout) if let Err(raised) = py.check_signals() => {
                abandon();
                return Err(raised);
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// `None` if the time runs out first.
pub fn until_ready<T>(
    py: Python<'_>,
    future: impl Future<Output = T>,
    timeout: Option<Duration>,
) -> PyResult<Option<T>> {
    let (mut future, start) = (std::pin::pin!(future), Instant::now());
    let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
    loop {
        if let Poll::Ready(result) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Ok(Some(result));
        }
        let left = timeout.map_or(TICK, |timeout| timeout.saturating_sub(start.elapsed()));
        if left.is_zero() {
            return Ok(None);
        }
        py.detach(|| std::thread::park_timeout(left.min(TICK)));
        py.check_signals()?;
    }
}
