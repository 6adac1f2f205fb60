//! `lamvee souffle`, and this binary under the name `souffle`.

pub mod executable;

use crate::arguments::{Command, Files, Libraries, preprocessing, word_size};
use crate::failure::{Failure, keep_quiet, warn};
use crate::supervise::catch_interrupts;
use crate::{inputs, outputs, run};
use clap::{Parser, ValueHint};
use lamvee::{Compiler, Program, WordSize};
use serde::{Deserialize, Serialize};
use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The release of Soufflé whose language and flags these are.
const VERSION: &str = "2.5";
const IGNORED: &str = "Accepted, with no effect";

/// Runs a Soufflé program with Lamvee. Numbers have 64 bits, unless LAMVEE_WORD_SIZE is 32.
#[derive(Parser)]
#[command(name = "souffle", infer_long_args = true, args_override_self = true, disable_version_flag = true)]
pub struct Flags {
    #[arg(required_unless_present = "version", value_hint = ValueHint::FilePath)]
    program: Option<PathBuf>,
    /// The folder of the inputs [default: .]
    #[arg(short = 'F', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    fact_dir: Option<PathBuf>,
    /// The folder of the outputs, or - to print them [default: .]
    #[arg(short = 'D', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    output_dir: Option<PathBuf>,
    /// Worker threads, or auto [default: 1]
    #[arg(short, long, value_name = "N", value_parser = jobs)]
    jobs: Option<Jobs>,
    /// Define macros, as "NAME NAME=TEXT"
    #[arg(short = 'M', long = "macro", value_name = "MACROS")]
    macros: Vec<String>,
    /// Look for included files in this folder too
    #[arg(short = 'I', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    include_dir: Vec<PathBuf>,
    #[command(flatten)]
    libraries: Libraries,
    /// Write an executable that takes --facts, --output and --jobs, and do not run it
    #[arg(short = 'o', long, value_name = "FILE")]
    dl_program: Option<PathBuf>,
    /// Run the program, even with -o
    #[arg(short, long, short_alias = 'C', alias = "compile-many")]
    compile: bool,
    /// Give fact-dir, output-dir, jobs, libraries or library-dir as KEY:VALUE; other keys have no effect
    #[arg(short = 'P', long, value_name = "KEY:VALUE")]
    pragma: Vec<String>,
    /// Only check the program
    #[arg(long)]
    parse_errors: bool,
    /// Accept what Soufflé would refuse for its subtypes, names or hints
    #[arg(long)]
    legacy: bool,
    /// Show Lamvee's warnings
    #[arg(short, long)]
    verbose: bool,
    /// Show none, even with -v
    #[arg(short = 'w', long)]
    no_warn: bool,
    /// Show the version and the word size
    #[arg(long)]
    version: bool,
    #[command(flatten, next_help_heading = IGNORED)]
    ignored: Ignored,
    #[command(flatten)]
    refused: Refused,
}

/// These tune Soufflé.
#[derive(clap::Args)]
#[group(skip)]
struct Ignored {
    #[arg(long)]
    no_preprocessor: bool,
    #[arg(long, value_name = "COMMAND")]
    preprocessor: Option<String>,
    #[arg(short, long, value_name = "FILE")]
    auto_schedule: Option<String>,
    #[arg(long)]
    emit_statistics: bool,
    #[arg(short, long, value_name = "FILE")]
    profile: Option<String>,
    #[arg(long)]
    profile_frequency: bool,
    #[arg(short = 'z', long, value_name = "TRANSFORMERS")]
    disable_transformers: Option<String>,
    #[arg(long, value_name = "RELATIONS")]
    inline_exclude: Option<String>,
    #[arg(short, long, value_name = "RELATIONS")]
    magic_transform: Option<String>,
    #[arg(long, value_name = "RELATIONS")]
    magic_transform_exclude: Option<String>,
    #[arg(short = 'N', long, value_name = "NAMESPACE")]
    generate_namespace: Option<String>,
    #[arg(short = 'W', long, value_name = "WARNING")]
    warn: Vec<String>,
    #[arg(long, value_name = "WARNING")]
    wno: Vec<String>,
}

/// These ask for what only Soufflé has.
#[derive(clap::Args)]
#[group(skip)]
struct Refused {
    #[arg(short, long, hide = true)]
    generate: Option<String>,
    #[arg(short = 'G', long, hide = true)]
    generate_many: Option<String>,
    #[arg(short, long, hide = true)]
    swig: Option<String>,
    #[arg(short = 't', long, hide = true)]
    provenance: Option<String>,
    #[arg(short = 'r', long, hide = true)]
    debug_report: Option<String>,
    #[arg(long, hide = true)]
    show: Vec<String>,
    #[arg(long, hide = true)]
    live_profile: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Jobs {
    Auto,
    Exactly(u16),
}

fn jobs(text: &str) -> Result<Jobs, &'static str> {
    let count = || text.parse().ok().filter(|&count| count > 0).map(|count: u16| Jobs::Exactly(count.min(256)));
    (text == "auto").then_some(Jobs::Auto).or_else(count).ok_or("expected auto, or a number from 1")
}

/// What a program runs with. An executable keeps it.
#[derive(Clone, Serialize, Deserialize)]
struct Setup {
    facts: Option<PathBuf>,
    output: Option<PathBuf>,
    jobs: Option<Jobs>,
    libraries: Libraries,
    word_size: String,
}

/// The command, if this process has been started as Soufflé or as a program that `-o` has written.
pub fn impersonated() -> Option<Command> {
    let mut arguments = std::env::args_os();
    let (name, first) = (arguments.next()?, arguments.next());
    if first.is_some_and(|first| first == executable::MARK) {
        return Some(Command::Compiled(executable::Flags::from_arguments(Vec::from_iter(arguments))));
    }
    (Path::new(&name).file_stem() == Some(OsStr::new("souffle"))).then(|| Command::Souffle(Box::new(Flags::parse())))
}

impl Refused {
    fn check(&self) -> Result<(), Failure> {
        let cpp = "asks for C++, and Lamvee makes none: -o writes an executable";
        let insides = "shows Soufflé's insides: see `lamvee explain` and `lamvee run --profile`";
        let all = [
            (self.generate.is_some(), "-g (--generate)", cpp),
            (self.generate_many.is_some(), "-G (--generate-many)", cpp),
            (self.swig.is_some(), "-s (--swig)", cpp),
            (self.provenance.is_some(), "-t (--provenance)", "is Soufflé's own: see `lamvee why`"),
            (self.debug_report.is_some(), "-r (--debug-report)", insides),
            (self.show.iter().any(|what| what != "parse-errors"), "--show", insides),
            (self.live_profile, "--live-profile", insides),
        ];
        all.into_iter()
            .find(|(is_given, ..)| *is_given)
            .map_or(Ok(()), |(_, flag, why)| Err(Failure::Usage(format!("{flag} {why}"))))
    }
}

impl Setup {
    fn new(flags: &Flags) -> Result<Setup, Failure> {
        let mut setup = Setup {
            facts: flags.fact_dir.clone(),
            output: flags.output_dir.clone(),
            jobs: flags.jobs,
            libraries: flags.libraries.clone(),
            word_size: std::env::var("LAMVEE_WORD_SIZE")
                .ok()
                .filter(|size| !size.is_empty())
                .unwrap_or("64".to_owned()),
        };
        for (key, value) in flags.pragma.iter().filter_map(|pragma| pragma.split_once(':')) {
            match key {
                "fact-dir" => _ = setup.facts.get_or_insert(value.into()),
                "output-dir" => _ = setup.output.get_or_insert(value.into()),
                "jobs" => {
                    _ = setup.jobs.get_or_insert(jobs(value).map_err(|why| Failure::Usage(format!("-P jobs: {why}")))?)
                }
                "libraries" => setup.libraries.names.push(value.to_owned()),
                "library-dir" => setup.libraries.folders.push(value.into()),
                _ => {}
            }
        }
        setup.size().map(|_| setup)
    }

    fn size(&self) -> Result<WordSize, Failure> {
        word_size(&self.word_size).map_err(|why| Failure::Usage(format!("LAMVEE_WORD_SIZE: {why}")))
    }

    fn compiler(&self, compiler: Compiler) -> Result<Compiler, Failure> {
        Ok(self.libraries.add_to(compiler.souffle().word_size(self.size()?), true))
    }

    /// An empty name for the folder of the outputs leaves them unwritten.
    fn run(&self, program: &Program) -> Result<(), Failure> {
        let found = inputs::find_all(program, &Files { folder: self.facts.clone(), ..Files::default() })?;
        let engine = match self.jobs.unwrap_or(Jobs::Exactly(1)) {
            Jobs::Auto => program.engine(),
            Jobs::Exactly(workers) => program.engine().workers(workers.into()),
        };
        let engine = engine.batch().start()?;
        catch_interrupts();
        run::compute(&engine, found, None, false, None)?.map_or(Ok(()), Err)?;
        if self.output.as_ref().is_none_or(|folder| !folder.as_os_str().is_empty()) {
            outputs::follow_directives(&engine, self.output.as_deref())?;
        }
        // Freeing the tables would only cost time.
        std::mem::forget(engine);
        Ok(())
    }
}

pub fn souffle(flags: Flags) -> Result<(), Failure> {
    let setup = Setup::new(&flags)?;
    let Some(path) = flags.program.as_ref().filter(|_| !flags.version) else {
        // Build scripts take the word size from the third line.
        let (rule, bits, own) = ("-".repeat(76), &setup.word_size, env!("CARGO_PKG_VERSION"));
        let lines = format!("Version: {VERSION}\nWord size: {bits} bits\nOptions enabled: ffi sqlite zlib");
        return Ok(writeln!(
            std::io::stdout(),
            "{rule}\n{lines}\n{rule}\nThis is Lamvee {own}, standing in for Soufflé."
        )?);
    };
    flags.refused.check()?;
    // Drivers take any text on standard error for trouble.
    if flags.no_warn || !flags.verbose {
        keep_quiet();
    }
    let compiler = setup.compiler(preprocessing(&flags.macros, &flags.include_dir))?;
    // Each of these makes Soufflé accept more.
    let is_lenient = flags.legacy
        || flags.ignored.inline_exclude.is_some()
        || flags.ignored.disable_transformers.is_some()
        || flags.pragma.iter().any(|pragma| pragma.starts_with("legacy") || pragma.starts_with("inline-exclude"));
    let program = compiler.clone().strict(!is_lenient).load(path)?;
    warn(program.warnings());
    if flags.parse_errors || !flags.refused.show.is_empty() {
        return Ok(());
    }
    if let Some(file) = &flags.dl_program {
        executable::write(file, &compiler.preprocess(path)?, &setup)?;
    }
    if flags.dl_program.is_none() || flags.compile { setup.run(&program) } else { Ok(()) }
}
