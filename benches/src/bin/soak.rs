//! Four producers add and remove the same rows for a long time, while a subscriber checks every change.

use lamvee::{Change, Engine, Error, Program};
use std::collections::HashSet;

const PRODUCERS: i64 = 4;
const COMMITS: i64 = 200_000;
const PHASES: i64 = 10;
const NEW_STRINGS: u64 = 1_000_000;

fn megabytes(engine: &Engine) -> f64 {
    engine.usage().memory as f64 / 1e6
}

/// Node 1000 leads on through nine more, so an edge into it makes ten paths.
fn same_rows() -> Result<(), Error> {
    let engine = Program::compile(include_str!("../../programs/tc.lv"))?.engine().workers(2).retractable().start()?;
    engine.insert("edge", (1000..1009).map(|node| (node, node + 1)))?;
    engine.commit()?;
    let (paths, start) = (engine.subscribe::<(i64, i64)>("path")?, std::time::Instant::now());
    let subscriber = std::thread::spawn(move || {
        let (mut replica, mut changes) = (HashSet::new(), 0);
        for change in std::iter::from_fn(|| paths.recv()).flatten() {
            changes += 1;
            match change {
                Change::Added(path) => assert!(replica.insert(path), "{path:?} came twice"),
                Change::Removed(path) => assert!(replica.remove(&path), "{path:?} was not there"),
                other => panic!("{other:?}"),
            }
        }
        (replica.len(), changes)
    });
    let produce = |producer: i64| -> Result<(), Error> {
        for step in 0..COMMITS / PHASES / PRODUCERS / 2 {
            let row = [(producer * 100 + step % 100, 1000)];
            engine.insert("edge", row).and_then(|()| engine.commit())?;
            engine.remove("edge", row).and_then(|()| engine.commit())?;
        }
        Ok(())
    };
    let mut memory = Vec::new();
    for _ in 0..PHASES {
        std::thread::scope(|scope| {
            (0..PRODUCERS).for_each(|producer| _ = scope.spawn(move || produce(producer).expect("a commit")));
        });
        memory.push(format!("{:.1}", megabytes(&engine)));
    }
    drop(engine);
    assert_eq!(subscriber.join().expect("the subscriber"), (45, 45 + 10 * COMMITS));
    println!(
        "{COMMITS} commits from {PRODUCERS} threads took {:.0?}, and the subscriber got every change.",
        start.elapsed()
    );
    println!("Resident MB after each tenth: {}.", memory.join(", "));
    Ok(())
}

fn new_strings() -> Result<(), Error> {
    let engine = Program::compile("input seen(id: string) output seen")?.engine().workers(2).retractable().start()?;
    let mut before = 0.0;
    for batch in 0..=NEW_STRINGS / 1000 {
        let rows = || (0..1000).map(|at| format!("{:020}", batch * 1000 + at));
        engine.insert("seen", rows()).and_then(|()| engine.commit())?;
        engine.remove("seen", rows()).and_then(|()| engine.commit())?;
        before = if batch == 0 { megabytes(&engine) } else { before };
    }
    let each = (megabytes(&engine) - before) * 1e6 / NEW_STRINGS as f64;
    println!("Each of {NEW_STRINGS} new strings of 20 bytes, inserted and removed, left {each:.0} bytes behind.");
    Ok(())
}

fn main() -> Result<(), Error> {
    same_rows()?;
    new_strings()
}
