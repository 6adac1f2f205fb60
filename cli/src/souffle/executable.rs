//! What `-o` writes: a script that starts this binary, and then holds the settings and the preprocessed program.
//!
//! So it needs none of the sources, and may be moved or copied. It does need the binary that wrote it.

use super::{Jobs, Setup, jobs};
use crate::failure::{Failure, keep_quiet};
use crate::outputs;
use clap::Parser;
use lamvee::Program;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// The first argument that the script gives. Its own path comes next.
pub const MARK: &str = "--lamvee-executable";
/// What stands before the settings, which are a line of JSON.
const SETUP: &str = "\n# setup: ";

/// A Soufflé program that Lamvee runs.
#[derive(Parser)]
#[command(infer_long_args = true, args_override_self = true)]
pub struct Flags {
    #[arg(skip)]
    file: PathBuf,
    /// The folder of the inputs
    #[arg(short = 'F', long, value_name = "DIR")]
    facts: Option<PathBuf>,
    /// The folder of the outputs, - to print them, or "" for none
    #[arg(short = 'D', long, value_name = "DIR")]
    output: Option<OsString>,
    /// Worker threads, or auto
    #[arg(short, long, value_name = "N", value_parser = jobs)]
    jobs: Option<Jobs>,
    /// Has no effect
    #[arg(short, long, value_name = "FILE")]
    profile: Option<OsString>,
}

impl Flags {
    pub fn from_arguments(arguments: Vec<OsString>) -> Flags {
        Flags { file: arguments.first().cloned().unwrap_or_default().into(), ..Flags::parse_from(arguments) }
    }
}

pub(super) fn write(file: &Path, text: &str, setup: &Setup) -> Result<(), Failure> {
    let cannot = |why: &dyn std::fmt::Display| Failure::Input(format!("cannot write {}: {why}", file.display()));
    let binary = std::env::current_exe().map_err(|why| cannot(&why))?;
    let binary = binary
        .to_str()
        .filter(|path| !path.contains('\n'))
        .ok_or_else(|| cannot(&"this binary's path is not plain text"))?;
    let mut libraries = setup.libraries.clone();
    libraries.folders.extend(libraries.folders.is_empty().then(|| PathBuf::from(".")));
    for folder in &mut libraries.folders {
        *folder = std::path::absolute(&*folder).map_err(|why| cannot(&why))?;
    }
    let setup = serde_json::to_string(&Setup { libraries, ..setup.clone() }).map_err(|why| cannot(&why))?;
    let start = format!("exec '{}' {MARK} \"$0\" \"$@\" || exit", binary.replace('\'', "'\\''"));
    outputs::write_executable(file, &format!("#!/bin/sh\n{start}{SETUP}{setup}\n{text}"))
}

pub fn run(flags: Flags) -> Result<(), Failure> {
    let cannot = |why: &dyn std::fmt::Display| Failure::Input(format!("cannot read {}: {why}", flags.file.display()));
    let whole = std::fs::read_to_string(&flags.file).map_err(|why| cannot(&why))?;
    let parts = whole.split_once(SETUP).and_then(|(_, rest)| rest.split_once('\n'));
    let (setup, text) = parts.ok_or_else(|| cannot(&"it is not what `souffle -o` writes"))?;
    let kept: Setup = serde_json::from_str(setup).map_err(|why| cannot(&why))?;
    let (facts, output) = (flags.facts.or(kept.facts), flags.output.map(PathBuf::from).or(kept.output));
    let setup = Setup { facts, output, jobs: flags.jobs.or(kept.jobs), ..kept };
    keep_quiet();
    // Blank lines stand for the script's, so that a place in a message is one in this file.
    setup.run(&setup.compiler(Program::compiler())?.path(&flags.file).compile(&format!("\n\n\n{text}"))?)
}
