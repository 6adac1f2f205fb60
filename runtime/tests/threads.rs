//! Counts the threads of the process, and so has a process to itself.
#![cfg(target_os = "linux")]

use lamvee::{Limits, Program};
use std::time::{Duration, Instant};

fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

fn running_threads() -> usize {
    let states =
        std::fs::read_dir("/proc/self/task").unwrap().map(|task| std::fs::read_to_string(task?.path().join("stat")));
    states.flatten().filter(|state| state.contains(") R ")).count()
}

#[test]
fn threads_sleep_when_idle_and_end_with_their_engine() {
    let idle = Program::compile("input r(n: int) output r").unwrap();
    for builder in [idle.engine(), idle.engine().retractable()] {
        let (engine, start) = (builder.workers(2).start().unwrap(), Instant::now());
        engine.commit().unwrap();
        while running_threads() > 1 {
            assert!(start.elapsed() < Duration::from_secs(30), "an idle worker keeps running");
        }
    }
    std::thread::sleep(Duration::from_millis(100));
    let program = Program::compile("def from n = {n} \\/ from (n + 1) output all = from 0").unwrap();
    let (before, limits) = (threads(), Limits::default().time(Duration::from_secs(60)).memory(2 << 30));
    for builder in [program.engine(), program.engine().retractable()] {
        let engine = builder.workers(3).limits(limits).start().unwrap();
        let _pending = engine.commit_async();
        while threads() < before + 4 {
            std::thread::yield_now();
        }
        drop(engine);
        // The kernel lists a thread for a moment after it has been joined.
        let dropped = Instant::now();
        while threads() > before {
            assert!(dropped.elapsed() < Duration::from_secs(10), "{} threads are left", threads() - before);
        }
    }
}
