//! `lamvee run` and `lamvee eval`.

use crate::arguments::{Eval, Files, OutputFormat, Resources, Run, Showing};
use crate::failure::{Failure, say, warn};
use crate::inputs::{self, Found};
use crate::outputs;
use crate::progress::Progress;
use crate::supervise::{catch_interrupts, clear_interrupt, is_interrupted, supervise};
use crate::watch::Watcher;
use lamvee::{Cluster, Engine, EngineBuilder, Error, Limit, Program};
use std::path::Path;
use std::time::{Duration, Instant};

pub fn run(run: &Run) -> Result<(), Failure> {
    let program = run.resources.tuning.load(&run.program)?;
    warn(program.warnings());
    let format =
        run.showing.format.unwrap_or(if run.directory.is_some() { OutputFormat::Csv } else { OutputFormat::Text });
    let is_rows = !matches!(format, OutputFormat::Text | OutputFormat::Json);
    // Unless a flag asks for something else, a Soufflé program says itself what is written, and how.
    let is_directed = program.is_souffle() && run.showing.format.is_none() && !run.showing.count && !run.showing.header;
    if is_rows && run.directory.is_none() && !run.showing.count && program.outputs().len() > 1 {
        return Err(Failure::Usage(
            "the rows of several outputs cannot share standard output: give a folder with -D".to_owned(),
        ));
    }
    if program.outputs().len() == 0 && !program.is_souffle() {
        say("warning: the program has no outputs; print a definition with `output NAME`");
    }
    let found = inputs::find_all(&program, &run.files)?;

    let mut builder = batch(&program, &run.resources, &run.showing);
    if run.profile.is_some() {
        builder = builder.profiled();
    }
    if let (Some(hosts), Some(index)) = (&run.hosts, run.process) {
        builder =
            builder.cluster(run.patience.into_iter().fold(Cluster::new(read_hosts(hosts)?, index), Cluster::patience));
    }
    let (engine, prints) = (builder.start()?, run.process.is_none_or(|index| index == 0));
    catch_interrupts();
    let mut watcher = (run.showing.watch && prints).then(|| Watcher::new(&engine));
    let stopped = compute(&engine, found, run.resources.timeout, !run.showing.until_final, watcher.as_mut())?;
    match (&mut watcher, &run.directory) {
        _ if !prints => {}
        (Some(watcher), _) => watcher.look(&engine, true)?,
        (None, folder) if stopped.is_some() && (is_directed || folder.is_some()) => {
            say("note: no file is written, since the outputs are not whole")
        }
        (None, folder) if is_directed => outputs::follow_directives(&engine, folder.as_deref())?,
        (None, Some(folder)) => {
            outputs::write_folder(&engine, folder, format, run.showing.header)?;
            if run.showing.count {
                outputs::print(&engine, &run.showing, OutputFormat::Text, true)?;
            }
        }
        (None, None) => outputs::print(&engine, &run.showing, format, true)?,
    }
    if let Some(detail) = run.profile.filter(|_| prints) {
        crate::profile::print(&engine, detail)?;
    }
    // The other processes of a cluster wait for the drop. Otherwise, freeing the tables would only cost time.
    if run.hosts.is_none() {
        std::mem::forget(engine);
    }
    stopped.map_or(Ok(()), Err)
}

pub fn eval(eval: &Eval) -> Result<(), Failure> {
    let program = eval.resources.tuning.compiler().expression(&eval.expression).compile("")?;
    warn(program.warnings());
    let engine = batch(&program, &eval.resources, &eval.showing).start()?;
    catch_interrupts();
    let mut watcher = eval.showing.watch.then(|| Watcher::new(&engine));
    let found = inputs::find(&program, &Files::default())?;
    let stopped = compute(&engine, found, eval.resources.timeout, !eval.showing.until_final, watcher.as_mut())?;
    match &mut watcher {
        Some(watcher) => watcher.look(&engine, true)?,
        None => outputs::print(&engine, &eval.showing, eval.showing.format.unwrap_or(OutputFormat::Text), false)?,
    }
    std::mem::forget(engine);
    stopped.map_or(Ok(()), Err)
}

fn batch(program: &Program, resources: &Resources, showing: &Showing) -> EngineBuilder {
    match resources.engine(program) {
        builder if showing.until_final => builder.until_final(),
        builder if showing.watch => builder.watched(),
        builder => builder.batch(),
    }
}

/// Loads and commits. If a limit stops that, there is still an observation to show, so the failure comes back as `Ok`.
pub fn compute(
    engine: &Engine,
    found: Found,
    timeout: Option<Duration>,
    hints: bool,
    mut watcher: Option<&mut Watcher>,
) -> Result<Option<Failure>, Failure> {
    let (start, mut progress) = (Instant::now(), Progress::new(hints));
    let late = || timeout.filter(|&timeout| start.elapsed() > timeout).map(Limit::Time);
    let loader = engine.clone();
    let loaded = supervise(
        move || found.load(&loader),
        || {
            progress.tick("reading", engine);
            // A read from a pipe may never return, so it is not waited for.
            is_interrupted()
                .then_some(Limit::Cancelled)
                .or_else(late)
                .map_or(Ok(()), |limit| Err(Failure::Stopped(limit)))
        },
    );
    let outcome = loaded.and_then(|loaded| {
        loaded?;
        progress.clear();
        warn(&engine.take_warnings());
        let (committer, mut overdue) = (engine.clone(), None);
        let committed = supervise(
            move || committer.commit(),
            || {
                overdue = late();
                if is_interrupted() || overdue.is_some() {
                    engine.cancel();
                }
                if let Some(watcher) = watcher.as_mut().filter(|watcher| watcher.is_due()) {
                    progress.clear();
                    watcher.look(engine, false)?;
                }
                progress.tick("running", engine);
                Ok(())
            },
        )?;
        match (committed, overdue) {
            (Err(Error::Limit { limit: Limit::Cancelled, .. }), Some(limit)) => Err(Failure::Stopped(limit)),
            (committed, _) => Ok(committed?),
        }
    });
    drop(progress);
    warn(&engine.take_warnings());
    match outcome {
        Ok(_) => Ok(None),
        Err(stopped @ (Failure::Stopped(_) | Failure::Engine(Error::Limit { .. }))) => {
            engine.cancel();
            clear_interrupt();
            Ok(Some(stopped))
        }
        Err(failure) => Err(failure),
    }
}

fn read_hosts(file: &Path) -> Result<Vec<String>, Failure> {
    let text = std::fs::read(file).map_err(|why| Failure::Input(format!("cannot read {}: {why}", file.display())))?;
    let (text, mut hosts) = (String::from_utf8_lossy(&text), Vec::<String>::new());
    for (line, number) in text.trim_start_matches('\u{feff}').lines().zip(1..) {
        let host = line.split('#').next().unwrap_or(line).trim();
        let well_formed = host.rsplit_once(':').is_some_and(|(name, port)| {
            !name.is_empty() && !name.contains(char::is_whitespace) && port.parse::<u16>().is_ok_and(|port| port > 0)
        });
        let complaint = match host {
            "" => continue,
            _ if text.contains('\0') => "save this file as UTF-8".to_owned(),
            _ if !well_formed => format!("expected host:port, found `{}`", host.escape_debug()),
            _ if hosts.iter().any(|other| other == host) => format!("{host} is listed twice"),
            _ => {
                hosts.push(host.to_owned());
                continue;
            }
        };
        return Err(Failure::Input(format!("{}:{number}: {complaint}", file.display())));
    }
    Ok(hosts)
}
