use lamvee::{Engine, EngineBuilder, Error, Limits, Program, Value};
use lamvee_testkit::random::Dice;
use lamvee_testkit::reference::{self, Facts, Meaning};
use std::time::Duration;

pub use lamvee_testkit::{for_most_seeds, for_seeds};

const LONGEST: Duration = Duration::from_secs(60);

fn limits(time: Duration) -> Limits {
    Limits::default().time(time).facts(3_000_000).memory(4 << 30)
}

/// Keeps a test that diverges from taking the machine with it.
pub fn limited(builder: EngineBuilder) -> EngineBuilder {
    builder.limits(limits(LONGEST))
}

pub fn row(cells: &[reference::Value]) -> Value {
    Value::tuple(cells.iter().map(|cell| match cell {
        reference::Value::Int(n) => Value::Int(*n),
        reference::Value::Str(text) => Value::from(&**text),
        reference::Value::Float(x) => Value::Float(x.0),
        reference::Value::Symbol(..) => Value::Bot,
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
    run_within(builder, facts, LONGEST)
}

pub fn run_within(builder: EngineBuilder, facts: &Facts, time: Duration) -> Option<Meaning> {
    let engine = builder.limits(limits(time)).start().unwrap();
    for (name, rows) in facts {
        engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap();
        engine.close(name).unwrap();
    }
    commit(&engine)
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
