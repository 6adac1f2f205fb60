//! `lamvee why`, and the part of it that the REPL shares.

use crate::arguments::{Resources, Why, WhyFormat};
use crate::failure::{Failure, warn};
use crate::inputs::{self, Found};
use crate::protocol::is_mendable;
use crate::supervise::{catch_interrupts, is_interrupted, supervise};
use lamvee::{Derivation, Engine, Error, Limit, Program, Query, Value};
use std::io::{BufWriter, Write};
use std::time::Instant;

/// What is to be explained.
pub struct Question {
    pub output: String,
    /// What the user has written for it, if the output has been made of an expression.
    pub expression: Option<String>,
    pub element: Value,
}

pub fn why(arguments: &Why) -> Result<(), Failure> {
    let (tuning, text) = (&arguments.resources.tuning, &arguments.output);
    let mut program = tuning.load(&arguments.program)?;
    let outputs = Vec::from_iter(program.outputs().map(String::from));
    let expression = (!outputs.contains(text) && text != "top").then(|| text.clone());
    if expression.is_some() {
        let compiled = tuning.compiler_for(&arguments.program).expression(text).load(&arguments.program);
        if compiled.is_err() && text.chars().all(|c| c.is_alphanumeric() || c == '_') {
            let known = if outputs.is_empty() {
                "it has none".to_owned()
            } else {
                format!("its outputs are {}", outputs.join(", "))
            };
            return Err(Failure::Input(format!("the program has no output `{text}`: {known}")));
        }
        program = compiled?;
    }
    warn(program.warnings());
    catch_interrupts();
    let element = element(arguments.row.as_deref().unwrap_or("botv"), &arguments.resources)?;
    let output =
        if expression.is_some() { Some("it".to_owned()) } else { outputs.into_iter().find(|name| name == text) };
    let (found, question) =
        (inputs::find_all(&program, &arguments.files)?, output.map(|output| Question { output, expression, element }));
    let (derivation, top) = ask(&program, found, question, &arguments.resources)?;

    let mut out = BufWriter::new(std::io::stdout().lock());
    match (arguments.format, arguments.depth) {
        (WhyFormat::Text, None) => write!(out, "{derivation}")?,
        (WhyFormat::Text, Some(depth)) => write!(out, "{}", derivation.text(depth as usize))?,
        (WhyFormat::Json, _) => writeln!(out, "{}", derivation.json())?,
        (WhyFormat::Dot, _) => write!(out, "{}", derivation.dot())?,
    }
    out.flush()?;
    top.map_or(Ok(()), |top| Err(top.into()))
}

/// The value of the expression that names an element.
pub fn element(row: &str, resources: &Resources) -> Result<Value, Failure> {
    let program = Program::compiler().expression(row).compile("")?;
    let engine = resources.engine(&program).batch().workers(1).start()?;
    let stopped =
        crate::run::compute(&engine, inputs::find(&program, &Default::default())?, resources.timeout, false, None)?;
    stopped.map_or_else(|| Ok(engine.snapshot("it")?.value()), Err)
}

/// Explains an element of an output, or without one a `top`. If the result is `top` where an element was asked for,
/// that is explained, and its error comes too.
pub fn ask(
    program: &Program,
    found: Found,
    question: Option<Question>,
    resources: &Resources,
) -> Result<(Derivation, Option<Error>), Failure> {
    // "Why not" asks queries.
    let builder = resources.engine(program);
    let (engine, start) = (if program.is_souffle() { builder } else { builder.retractable() }.start()?, Instant::now());
    let asker = engine.clone();
    let work = move || {
        found.load(&asker)?;
        warn(&asker.take_warnings());
        if asker.program().inputs().iter().any(|input| !input.key.is_empty()) {
            // Only a commit tells which row a key has. A `top` is met again below.
            asker.commit().map(drop).or_else(|error| if is_mendable(&error) { Ok(()) } else { Err(error) })?;
        }
        match question.map(|question| explain(&asker, &question)) {
            Some(Err(Failure::Engine(top @ Error::Top { .. }))) => match asker.why_top()? {
                Some(derivation) => Ok((derivation, Some(top))),
                None => Err(top.into()),
            },
            Some(answer) => Ok((answer?, None)),
            None => Ok((asker.why_top()?.ok_or_else(|| Failure::Input("the result is not `top`".to_owned()))?, None)),
        }
    };
    let watch = || {
        let late = resources.timeout.filter(|&timeout| start.elapsed() > timeout).map(Limit::Time);
        let limit = is_interrupted().then_some(Limit::Cancelled).or(late).inspect(|_| engine.cancel());
        limit.map_or(Ok(()), |limit| Err(Failure::Stopped(limit)))
    };
    supervise(work, watch)?
}

/// The error of an element that is absent tells why it is.
fn explain(engine: &Engine, Question { output, expression, element }: &Question) -> Result<Derivation, Failure> {
    let query = Query::new(expression.as_ref().unwrap_or(output));
    let commit = || if engine.program().is_souffle() { Ok(()) } else { engine.commit().map(drop) };
    if let Some(derivation) = engine.why(output, element)? {
        // Of a call, the question is whether it holds.
        let may_be_false = expression.is_some() && *element == Value::BotV && engine.why(output, false)?.is_some();
        if !may_be_false || commit().and_then(|()| engine.snapshot(output))?.value() != Value::Bool(false) {
            return Ok(derivation);
        }
    }
    commit()?;
    Err(Failure::Input(engine.why_not(&query, element)?.to_string()))
}
