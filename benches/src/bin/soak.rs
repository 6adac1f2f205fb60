//! What a service needs over months: flat memory, short pauses and quick queries.
//!
//! Each part runs in a process of its own, since memory is measured. The exit code is 1 if a target is missed.

use lamvee::{Change, Engine, Error, Program, Query};
use std::collections::HashSet;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

const PRODUCERS: i64 = 4;
const COMMITS: i64 = 200_000;
const PHASES: i64 = 10;
const FRESH_IDS: u64 = 10_000_000;
const WINDOW: u64 = 10_000;
const IDS_IN_A_COMMIT: u64 = 1_000;
const EDGES: i64 = 1_000_000;
const QUERIES: i64 = 2_000;

const MAX_GROWTH: f64 = 1.3;
const MAX_PAUSE: Duration = Duration::from_millis(100);
const MAX_QUERY: Duration = Duration::from_millis(1);

/// Tells whether its targets hold.
type Part = fn() -> Result<bool, Error>;
const PARTS: [(&str, Part); 4] =
    [("same_rows", same_rows), ("fresh_ids", fresh_ids), ("sliding_minimum", sliding_minimum), ("queries", queries)];

fn megabytes(engine: &Engine) -> f64 {
    engine.usage().memory as f64 / 1e6
}

/// Four producers add and remove the same rows, while a subscriber checks every change.
///
/// Node 1000 leads on through nine more, so an edge into it makes ten paths.
fn same_rows() -> Result<bool, Error> {
    let engine = Program::compile(include_str!("../../programs/tc.lv"))?.engine().workers(2).retractable().start()?;
    engine.insert("edge", (1000..1009).map(|node| (node, node + 1)))?;
    engine.commit()?;
    let (paths, start) = (engine.subscribe::<(i64, i64)>("path")?, Instant::now());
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
    Ok(true)
}

fn uuid(number: u64) -> String {
    let bits = u128::from(number + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835);
    let digits = format!("{bits:032x}");
    [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-")
}

/// Moves a window over so many ids, `step` at a time, and compares the memory at the end with that after a tenth.
fn slide(title: &str, program: &str, ids: u64, step: u64) -> Result<bool, Error> {
    let engine = Program::compile(program)?.engine().workers(2).retractable().start()?;
    let (mut early, mut longest) = (0.0, Duration::ZERO);
    for first in (0..ids).step_by(step as usize) {
        engine.insert("seen", (first..first + step).map(uuid))?;
        engine.remove("seen", (first..first + step).filter_map(|id| id.checked_sub(WINDOW)).map(uuid))?;
        let start = Instant::now();
        engine.commit()?;
        longest = longest.max(start.elapsed());
        if first + step == ids / 10 {
            early = megabytes(&engine);
        }
    }
    let late = megabytes(&engine);
    println!(
        "{title}, {ids} UUIDs in commits of {step}: {early:.1} MB after a tenth and {late:.1} MB at the end, which is \
         {:.2} times (≤ {MAX_GROWTH}). The longest commit took {longest:.1?} (≤ {MAX_PAUSE:?}).",
        late / early
    );
    Ok(late <= early * MAX_GROWTH && longest <= MAX_PAUSE)
}

fn fresh_ids() -> Result<bool, Error> {
    slide("A window", "input seen(id: string) output seen", FRESH_IDS, IDS_IN_A_COMMIT)
}

fn sliding_minimum() -> Result<bool, Error> {
    slide("Its minimum", "import set input seen(id: string) output least = set.min (freeze seen)", FRESH_IDS / 10, 10)
}

/// The graph is chains of ten nodes.
fn queries() -> Result<bool, Error> {
    let program =
        Program::compile(r"input edge(src: int, dst: int) def reaches x = {x} \/ for (x, y) in edge -> reaches y")?;
    let engine = program.engine().workers(2).retractable().start()?;
    engine.insert("edge", (0..EDGES).map(|edge| edge + edge / 9).map(|node| (node, node + 1)))?;
    engine.commit()?;
    let mut holds = true;
    for (expression, elements) in
        [("{ y | (x, y) in edge }", 1), ("{ w | (w, y) in edge, y == x + 1 }", 1), ("reaches x", 10)]
    {
        let mut times = Vec::new();
        for number in 0..=QUERIES {
            let (query, start) = (Query::new(expression).with("x", number * 7919 % (EDGES / 9) * 10), Instant::now());
            let answer = engine.query(&query)?;
            times.push(start.elapsed());
            assert_eq!(answer.value.to::<Vec<i64>>().map(|nodes| nodes.len()), Some(elements));
        }
        let first = times.remove(0);
        times.sort();
        let [median, slow] = [50, 99].map(|percent| times[times.len() * percent / 100]);
        println!(
            "`{expression}` among {EDGES} edges: {first:.1?} the first time, then {median:.1?} at the median \
             (≤ {MAX_QUERY:?}), and {slow:.1?} at the 99th percentile."
        );
        holds &= median <= MAX_QUERY;
    }
    Ok(holds)
}

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    let mut holds = true;
    if let Some(wanted) = std::env::args().nth(1) {
        let (_, part) = PARTS.iter().find(|(name, _)| *name == wanted).ok_or("there is no such part")?;
        holds = part()?;
    } else {
        for (name, _) in PARTS {
            holds &= Command::new(std::env::current_exe()?).arg(name).status()?.success();
        }
    }
    Ok(ExitCode::from(u8::from(!holds)))
}
