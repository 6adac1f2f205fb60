//! `lamvee why`, and the part of it that the REPL shares.

use crate::arguments::{Resources, Why, WhyFormat};
use crate::failure::{Failure, warn};
use crate::inputs::{self, Found};
use crate::supervise::{catch_interrupts, is_interrupted, supervise};
use lamvee::{Derivation, Error, Limit, Program, Value};
use std::io::{BufWriter, Write};
use std::time::Instant;

pub fn why(arguments: &Why) -> Result<(), Failure> {
    let program = arguments.resources.tuning.load(&arguments.program)?;
    warn(program.warnings());
    let outputs: Vec<&str> = program.outputs().collect();
    let output = Some(arguments.output.as_str()).filter(|name| outputs.contains(name));
    if output.is_none() && arguments.output != "top" {
        let known = if outputs.is_empty() {
            "it has none".to_owned()
        } else {
            format!("its outputs are {}", outputs.join(", "))
        };
        return Err(Failure::Input(format!("the program has no output `{}`: {known}", arguments.output)));
    }
    catch_interrupts();
    let element = element(arguments.row.as_deref().unwrap_or("botv"), &arguments.resources)?;
    let found = inputs::find_all(&program, &arguments.files)?;
    let (derivation, top) = ask(&program, found, output.map(|name| (name, element)), &arguments.resources)?;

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
    question: Option<(&str, Value)>,
    resources: &Resources,
) -> Result<(Derivation, Option<Error>), Failure> {
    let (engine, start) = (resources.engine(program).start()?, Instant::now());
    let absence = match &question {
        Some((name, Value::BotV)) => format!("`{name}` is empty"),
        Some((name, element)) => format!("{element} is not in `{name}`"),
        None => "the result is not `top`".to_owned(),
    };
    let (asker, question) = (engine.clone(), question.map(|(name, element)| (name.to_owned(), element)));
    let work = move || {
        found.load(&asker)?;
        warn(&asker.take_warnings());
        match question.map(|(name, element)| asker.why(&name, element)) {
            Some(Err(top @ Error::Top { .. })) => match asker.why_top()? {
                Some(derivation) => Ok(Some((derivation, Some(top)))),
                None => Err(top),
            },
            answer => Ok(answer.unwrap_or_else(|| asker.why_top())?.map(|derivation| (derivation, None))),
        }
    };
    let watch = || {
        let late = resources.timeout.filter(|&timeout| start.elapsed() > timeout).map(Limit::Time);
        let limit = is_interrupted().then_some(Limit::Cancelled).or(late).inspect(|_| engine.cancel());
        limit.map_or(Ok(()), |limit| Err(Failure::Stopped(limit)))
    };
    supervise(work, watch)??.ok_or(Failure::Input(absence))
}
