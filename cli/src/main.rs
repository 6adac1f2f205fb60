//! The `lamvee` command: a thin client of the `lamvee` crate.

mod arguments;
mod check;
mod explain;
mod failure;
mod inputs;
mod lsp;
mod memory;
mod outputs;
mod profile;
mod progress;
mod protocol;
mod repl;
mod run;
mod serve;
mod souffle;
mod stream;
mod supervise;
mod watch;
mod why;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use failure::Failure;
use std::io::Write;
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::prelude::*;

fn main() {
    memory::free_promptly();
    let command = souffle::impersonated().unwrap_or_else(|| Arguments::parse().command);
    if matches!(command, Command::Run(_) | Command::Eval(_) | Command::Souffle(_) | Command::Compiled(_)) {
        memory::start_small();
    }
    if let Some(targets) =
        std::env::var("RUST_LOG").ok().and_then(|filter| filter.parse::<tracing_subscriber::filter::Targets>().ok())
    {
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_span_events(FmtSpan::CLOSE);
        tracing_subscriber::registry().with(lines).with(targets).init();
    }
    std::process::exit(execute(command).map_or_else(Failure::report, |()| 0));
}

fn execute(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run(run) => run::run(&run),
        Command::Eval(eval) => run::eval(&eval),
        Command::Stream(stream) => stream::stream(&stream),
        Command::Serve(serve) => serve::serve(&serve),
        Command::Repl(repl) => repl::repl(&repl),
        Command::Check(check) => check::check(&check),
        Command::Lsp { tuning, .. } => lsp::serve(&tuning),
        Command::Souffle(flags) => souffle::souffle(*flags),
        Command::Compiled(flags) => souffle::executable::run(flags),
        Command::Why(why) => why::why(&why),
        Command::Explain(explain) => explain::explain(&explain),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "lamvee", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}
