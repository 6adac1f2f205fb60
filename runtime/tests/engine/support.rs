use lamvee::{Engine, EngineBuilder, Error, Limits, Program, Value};
use lamvee_testkit::random::Dice;
use lamvee_testkit::reference::{self, Facts, Meaning};
use std::time::Duration;

/// Keeps a test that diverges from taking the machine with it.
pub fn limited(builder: EngineBuilder) -> EngineBuilder {
    builder.limits(Limits::default().time(Duration::from_secs(60)).facts(3_000_000).memory(4 << 30))
}

pub fn row(cells: &[reference::Value]) -> Value {
    Value::tuple(cells.iter().map(|cell| match cell {
        reference::Value::Int(n) => Value::Int(*n),
        reference::Value::Str(text) => Value::from(&**text),
        other => panic!("{other} is no cell"),
    }))
}

pub fn printed(engine: &Engine) -> String {
    engine.program().outputs().map(|name| format!("{name} = {}\n", engine.snapshot(name).unwrap())).collect()
}

/// Commits, and gives the outputs. `None` is for a run that was stopped by a limit.
pub fn commit(engine: &Engine) -> Option<Meaning> {
    match engine.commit() {
        Ok(_) => Some(Meaning::Outputs(printed(engine))),
        Err(Error::Top { .. }) => Some(Meaning::Top),
        Err(Error::Limit { .. }) => None,
        Err(other) => panic!("{other}"),
    }
}

pub fn run(builder: EngineBuilder, facts: &Facts) -> Option<Meaning> {
    let engine = limited(builder).start().unwrap();
    for (name, rows) in facts {
        engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap();
        engine.close(name).unwrap();
    }
    commit(&engine)
}

/// Runs the test for each seed, and names all the seeds that fail.
pub fn for_seeds(count: u64, test: impl Fn(u64) + std::panic::RefUnwindSafe) {
    let fails =
        |&seed: &u64| std::panic::catch_unwind(|| test(seed)).inspect_err(|_| eprintln!("^ seed {seed}\n")).is_err();
    let failed: Vec<u64> = lamvee_testkit::seeds(count).filter(fails).take(8).collect();
    assert!(failed.is_empty(), "these seeds fail: {failed:?}; repeat one with LAMVEE_SEEDS=FIRST..END");
}

/// What a program without inputs prints. It must end by itself.
pub fn outputs_of(text: &str) -> String {
    let program = Program::compile(text).unwrap_or_else(|why| panic!("{why}"));
    let engine = limited(program.engine().batch().workers(2)).start().unwrap();
    engine.commit().unwrap_or_else(|why| panic!("{why}"));
    printed(&engine)
}

/// The text with a few of its bytes changed, dropped, repeated or replaced by one of `pieces`.
pub fn mutated(text: &[u8], pieces: &[&[u8]], dice: &mut Dice) -> Vec<u8> {
    let mut text = text.to_vec();
    for _ in 0..1 + dice.below(4) {
        let start = dice.below(text.len() + 1);
        let range = start..text.len().min(start + dice.below(6));
        let replacement = match dice.below(5) {
            0 => vec![],
            1 => vec![dice.below(256) as u8],
            2 => text[range.clone()].repeat(3),
            _ => dice.pick(pieces).to_vec(),
        };
        text.splice(range, replacement);
    }
    text
}
