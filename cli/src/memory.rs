//! How the process takes memory from the system.
//!
//! mimalloc gives memory back after 30 ms, and not after a second. On the benchmark's tc_sparse, same_generation and
//! reach, that lowers the peak by 20%, 21% and 27%, for 25%, 5% and 15% more time. `MIMALLOC_PURGE_DELAY=999` undoes it.

use mimalloc::MiMalloc;
use std::alloc::{GlobalAlloc, Layout};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// mimalloc. Where the system refuses memory before the engine's own limit is reached, the process ends as it would at
/// that limit, and not with an abort.
struct Allocator;

fn unless_refused(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        refused();
    }
    block
}

/// Nothing here may take memory.
#[cold]
fn refused() -> ! {
    static IS_ENDING: AtomicBool = AtomicBool::new(false);
    while IS_ENDING.swap(true, Relaxed) {
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    let _ = std::io::stderr()
        .write_all(b"stopped: the system has refused more memory (ulimit -d or -v, or --max-memory set too high)\n");
    std::process::exit(4)
}

// SAFETY: each call goes to mimalloc as it is, and gives its result as it is or does not return.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unless_refused(unsafe { MiMalloc.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unless_refused(unsafe { MiMalloc.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unless_refused(unsafe { MiMalloc.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

const LARGE_BYTES: u64 = 128 << 20;
/// Files of this size have so many rows that faults on small pages would take a fifth of a short run. With smaller ones,
/// huge pages gain only where runs follow each other at once: on a virtual machine, those that have lain free are slow to come back.
const LARGE_INPUT_BYTES: u64 = 8 << 20;

static WITHHELD: AtomicBool = AtomicBool::new(false);

/// Gives freed tables back after 30 ms and not after a second, by when a run has as a rule passed its peak.
/// It must be called before any thread starts.
pub fn free_promptly() {
    // The crate has no name for `mi_option_purge_delay`. Its default shows that the number is right, and that the user has set no other.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    // SAFETY: the calls read and write one integer in a table, whose bounds they check, and no other thread is running.
    unsafe {
        if libmimalloc_sys::mi_option_get(PURGE_DELAY) == 1000 {
            libmimalloc_sys::mi_option_set(PURGE_DELAY, 30);
        }
    }
}

/// Huge pages make large tables quicker, and make a small run take tens of megabytes more. So a run starts without
/// them, and gets them from [`adapt`] once it is large, or from [`expect_input`]. A user who has turned them off keeps them off.
pub fn start_small() {
    #[cfg(target_os = "linux")]
    if rustix::thread::transparent_huge_pages_are_disabled() == Ok(false) {
        WITHHELD.store(rustix::thread::disable_transparent_huge_pages(true).is_ok(), Relaxed);
    }
}

pub fn adapt(engine: &lamvee::Engine) {
    if WITHHELD.load(Relaxed) && engine.usage().memory > LARGE_BYTES {
        allow_huge_pages();
    }
}

/// Is told the size of the files that a run is about to read.
pub fn expect_input(bytes: u64) {
    if bytes > LARGE_INPUT_BYTES {
        allow_huge_pages();
    }
}

fn allow_huge_pages() {
    if WITHHELD.swap(false, Relaxed) {
        #[cfg(target_os = "linux")]
        let _ = rustix::thread::disable_transparent_huge_pages(false);
    }
}
