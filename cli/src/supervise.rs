//! Long work runs on a thread of its own, so that the main one can answer Ctrl-C and show how it goes.

use crate::failure::Failure;
use lamvee::Limit;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

const TICK: Duration = Duration::from_millis(10);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// From here on, Ctrl-C sets a flag. A second one, before the flag is cleared, ends the process.
pub fn catch_interrupts() {
    on_interrupt(|| {
        if INTERRUPTED.swap(true, Relaxed) {
            crate::outputs::discard_drafts();
            std::process::exit(Failure::Stopped(Limit::Cancelled).report());
        }
    });
}

/// Handles Ctrl-C and the signals that ask a process to end. Under `nohup`, a hang-up stays ignored.
pub fn on_interrupt(handler: impl FnMut() + Send + 'static) {
    #[cfg(unix)]
    // SAFETY: no handler of ours is involved, and ignoring a signal is sound at any time.
    let ignore_hang_up = || unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        #[cfg(unix)]
        let was_ignored = ignore_hang_up() == libc::SIG_IGN;
        // Without a handler, Ctrl-C still ends the process.
        let _ = ctrlc::set_handler(handler);
        #[cfg(unix)]
        if was_ignored {
            ignore_hang_up();
        }
    });
}

pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

pub fn clear_interrupt() {
    INTERRUPTED.store(false, Relaxed);
}

/// Runs `work`, and calls `tick` now and then until it ends. If `tick` fails, the work is left to itself.
pub fn supervise<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
    mut tick: impl FnMut() -> Result<(), Failure>,
) -> Result<T, Failure> {
    let (sender, receiver) = channel();
    let thread = std::thread::Builder::new().spawn(move || _ = sender.send(work()));
    thread.map_err(|why| Failure::Input(format!("cannot start a thread: {why}")))?;
    loop {
        match receiver.recv_timeout(TICK) {
            Ok(result) => return Ok(result),
            Err(RecvTimeoutError::Timeout) => tick()?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(lamvee::Error::Internal("a thread has panicked".to_owned()).into());
            }
        }
    }
}

/// Makes a write past `ulimit -f` fail as one to a full disk does, and not end the process without a word.
pub fn survive_file_size_limit() {
    #[cfg(unix)]
    // SAFETY: ignoring a signal runs no code of ours.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}
