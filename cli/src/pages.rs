//! Huge pages make large tables quicker, and make a small run take tens of megabytes more. So a run starts without
//! them, and gets them once it is large.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const LARGE_BYTES: u64 = 40 << 20;

static WITHHELD: AtomicBool = AtomicBool::new(false);

/// A user who has turned them off keeps them off.
pub fn start_small() {
    #[cfg(target_os = "linux")]
    if rustix::thread::transparent_huge_pages_are_disabled() == Ok(false) {
        WITHHELD.store(rustix::thread::disable_transparent_huge_pages(true).is_ok(), Relaxed);
    }
}

pub fn adapt(engine: &lamvee::Engine) {
    if WITHHELD.load(Relaxed) && engine.usage().memory > LARGE_BYTES {
        WITHHELD.store(false, Relaxed);
        #[cfg(target_os = "linux")]
        let _ = rustix::thread::disable_transparent_huge_pages(false);
    }
}
