//! The grammar of the command line.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use lamvee::{Compiler, EngineBuilder, Format, Limits, Optimization, Program, WordSize};
use std::path::{Path, PathBuf};
use std::time::Duration;

const EXAMPLES: &str = "\
Examples:
  lamvee eval '{ n * n | n in range 1 5 }'
  lamvee run paths.lv -i edge=edges.csv
  lamvee run paths.lv -F facts/ -D results/
  lamvee run analysis.dl -F facts -D out
  lamvee stream paths.lv --retractable < changes.jsonl

Exit codes: 0 done, 1 bad program or input, 2 wrong usage, 3 top, 4 stopped by a limit or Ctrl-C.";

const RUN_EXAMPLES: &str = "\
Examples:
  lamvee run paths.lv -i edge=edges.csv --count
  lamvee run paths.lv -F facts/ -D results/ --format tsv
  lamvee run evens.lv --watch --timeout 2
  lamvee run paths.lv -F facts/ --hosts hosts.txt --process 0";

const WHY_EXAMPLES: &str = r#"Examples:
  lamvee why paths.lv path '(1, 3)' -i edge=edges.csv
  lamvee why analysis.dl Reachable '"main"' -F facts --format dot | dot -Tsvg > why.svg
  lamvee why policy.lv 'check "ada" "read" "plan"'
  lamvee why clash.lv top"#;

const STREAM_EXAMPLES: &str = r#"Example:
  lamvee stream paths.lv --retractable
  {"insert": "edge", "rows": [[1, 2], [2, 3]]}
  {"remove": "edge", "rows": [[1, 2]]}
  {"commit": true}
  {"query": "{ y | (x, y) in path }", "with": {"x": 2}}"#;

const SERVE_EXAMPLES: &str = r#"A server is always retractable and strict.

Example:
  lamvee serve paths.lv --state paths.state
  curl localhost:8080/transaction -d '{"insert": "edge", "rows": [[1, 2], [2, 3]]}'
  curl localhost:8080/query -d '{"query": "{ y | (x, y) in path }", "with": {"x": 1}}'
  curl localhost:8080/events/path"#;

/// Runs λ∨ programs: higher-order Datalog whose values only grow.
#[derive(Parser)]
#[command(name = "lamvee", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a program, and print its outputs
    #[command(after_help = RUN_EXAMPLES)]
    Run(Run),
    /// Print the value of one expression
    #[command(after_help = "Example:\n  lamvee eval 'graph.closure {(1, 2), (2, 3)}'")]
    Eval(Eval),
    /// Show a program's errors and warnings, without running it
    Check(Check),
    /// Serve an editor: the Language Server Protocol, on standard input and output
    Lsp {
        /// Some editors pass this, and it is the only way
        #[arg(long, hide = true)]
        stdio: bool,
        #[command(flatten)]
        tuning: Tuning,
    },
    /// Show a program's rules and its plan; with -F or -i, the plan for those rows
    #[command(after_help = "Example:\n  lamvee explain paths.lv --format dot | dot -Tsvg > plan.svg")]
    Explain(Explain),
    /// Show how an element of an output comes about, down to rows of the inputs, or why it does not
    #[command(after_help = WHY_EXAMPLES)]
    Why(Why),
    /// Try expressions and definitions one at a time
    Repl(Repl),
    /// Keep a program's outputs up to date, with changes as JSON Lines on standard input and output
    #[command(after_help = STREAM_EXAMPLES)]
    Stream(Stream),
    /// Serve a program over HTTP: transactions, queries, why, and changes as server-sent events
    #[command(after_help = SERVE_EXAMPLES)]
    Serve(Serve),
    /// Run a Soufflé program with Soufflé's own flags, as this binary does under the name `souffle`
    Souffle(Box<crate::souffle::Flags>),
    #[command(skip)]
    Compiled(crate::souffle::executable::Flags),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(lamvee completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct Run {
    #[arg(value_hint = ValueHint::FilePath)]
    pub program: PathBuf,
    #[command(flatten)]
    pub files: Files,
    /// Write each output to DIR/NAME.csv, or as --format says; a Soufflé program prints them if DIR is -
    #[arg(short = 'D', long = "output-dir", value_name = "DIR", conflicts_with = "watch", value_hint = ValueHint::DirPath)]
    pub directory: Option<PathBuf>,
    #[command(flatten)]
    pub showing: Showing,
    /// Show the rules that did most work, on standard error; `full` adds the other lines, and the plan with its real sizes
    #[arg(long, value_name = "DETAIL", num_args = 0..=1, require_equals = true, default_missing_value = "short")]
    pub profile: Option<Detail>,
    #[command(flatten)]
    pub resources: Resources,
    /// Run on several processes: FILE has a host:port on each line
    #[arg(long, value_name = "FILE", requires = "process", help_heading = "Cluster")]
    pub hosts: Option<PathBuf>,
    /// This process's line in the hosts file, from 0
    #[arg(long, value_name = "INDEX", requires = "hosts", help_heading = "Cluster")]
    pub process: Option<usize>,
    /// How long to wait for a process that has not come, or has fallen silent [default: 15]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, requires = "hosts", help_heading = "Cluster")]
    pub patience: Option<Duration>,
}

#[derive(Args)]
pub struct Check {
    #[arg(value_hint = ValueHint::FilePath)]
    pub program: PathBuf,
    /// Exit with code 1 if there is a warning
    #[arg(long)]
    pub strict: bool,
    #[command(flatten)]
    pub tuning: Tuning,
}

#[derive(Args)]
pub struct Explain {
    #[arg(value_hint = ValueHint::FilePath)]
    pub program: PathBuf,
    #[arg(long, value_enum, default_value_t)]
    pub format: ExplainFormat,
    /// Show the plan that `stream --retractable` maintains
    #[arg(long, conflicts_with = "format")]
    pub retractable: bool,
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub tuning: Tuning,
}

#[derive(Args)]
pub struct Why {
    #[arg(value_hint = ValueHint::FilePath)]
    pub program: PathBuf,
    /// The name of an output, an expression such as a call, or `top`
    pub output: String,
    /// The element, as an expression; `botv` in it fits anything [default: botv]
    #[arg(allow_negative_numbers = true)]
    pub row: Option<String>,
    #[arg(long, value_enum, default_value_t)]
    pub format: WhyFormat,
    /// How many levels of the tree the text shows; ten links of a chain count as one [default: 6]
    #[arg(long, value_name = "LEVELS", value_parser = clap::value_parser!(u32).range(1..))]
    pub depth: Option<u32>,
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub resources: Resources,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum WhyFormat {
    #[default]
    Text,
    Json,
    Dot,
}

#[derive(Args)]
pub struct Eval {
    #[arg(allow_hyphen_values = true)]
    pub expression: String,
    #[command(flatten)]
    pub showing: Showing,
    #[command(flatten)]
    pub resources: Resources,
}

#[derive(Args)]
pub struct Stream {
    #[arg(value_hint = ValueHint::FilePath)]
    pub program: PathBuf,
    /// Allow rows to be removed, and queries
    #[arg(long)]
    pub retractable: bool,
    /// Refuse a row with an unknown key, and give no answer that would have warnings
    #[arg(long)]
    pub strict: bool,
    /// Keep the inputs' rows in this folder, and start from its last commit if it has one
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub state: Option<PathBuf>,
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub resources: Resources,
}

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    pub stream: Stream,
    /// Any address but a loopback one needs --token-file; port 0 takes a free port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    pub listen: String,
    /// Take only requests with the header `Authorization: Bearer` and the text of this file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub token_file: Option<PathBuf>,
    /// Let POST /backup copy the state into a new folder in this one
    #[arg(long, value_name = "DIR", requires = "state", value_hint = ValueHint::DirPath)]
    pub backup_dir: Option<PathBuf>,
    /// The largest body of a request
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = "64M", help_heading = "Limits")]
    pub max_body: u64,
    /// The most open connections; half of them may be subscriptions
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = clap::value_parser!(u16).range(1..), help_heading = "Limits")]
    pub max_connections: u16,
    /// The most queries, whys and snapshots at work at a time
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = clap::value_parser!(u16).range(1..), help_heading = "Limits")]
    pub max_queries: u16,
    /// Stop a query after this long [default: --timeout, or 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Limits")]
    pub query_timeout: Option<Duration>,
}

#[derive(Args)]
pub struct Repl {
    /// A program to load first
    #[arg(value_hint = ValueHint::FilePath)]
    pub program: Option<PathBuf>,
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub resources: Resources,
}

#[derive(Args, Clone, Default)]
pub struct Files {
    /// Read an input from a file, or from standard input if FILE is -
    #[arg(short = 'i', long = "input", value_name = "NAME=FILE", value_parser = named_file)]
    pub named: Vec<(String, PathBuf)>,
    /// Read each input from DIR/NAME.facts, .csv, .tsv, .jsonl, .json or .parquet, each perhaps with .gz
    #[arg(short = 'F', long = "fact-dir", value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub folder: Option<PathBuf>,
    /// The format of inputs whose name does not give it, such as a pipe
    #[arg(long, value_name = "FORMAT", value_parser = input_format())]
    pub input_format: Option<Format>,
    /// The first row of these CSV or TSV inputs, or of all, is a header, even if it has other names
    #[arg(long, value_name = "NAME", num_args = 0..=1, require_equals = true, value_delimiter = ',')]
    pub input_header: Option<Vec<String>>,
    /// The encoding of input files that are not Unicode, such as windows-1251
    #[arg(long, value_name = "LABEL")]
    pub encoding: Option<String>,
}

#[derive(Args)]
pub struct Showing {
    /// [default: text, or csv with -D]
    #[arg(long, value_enum)]
    pub format: Option<OutputFormat>,
    /// Start CSV and TSV with a row of column names
    #[arg(long)]
    pub header: bool,
    /// Print only the number of elements of each output that is a set
    #[arg(long)]
    pub count: bool,
    /// Print the outputs as they grow
    #[arg(long, conflicts_with_all = ["format", "count", "header"])]
    pub watch: bool,
    /// Stop once every output is data; a later top goes unseen
    #[arg(long)]
    pub until_final: bool,
}

#[derive(Args)]
pub struct Resources {
    /// Worker threads [default: all cores]
    #[arg(short = 'j', long = "workers", value_name = "WORKERS", value_parser = clap::value_parser!(u16).range(1..=256))]
    workers: Option<u16>,
    /// Stop after this long; in a stream or the REPL, for each commit, query or evaluation
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Limits")]
    pub timeout: Option<Duration>,
    /// Stop at this many facts, intermediate ones included
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_facts: Option<u64>,
    /// Stop at this much memory, such as 500M or 2G [default: half the machine's]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Limits")]
    max_memory: Option<u64>,
    #[command(flatten)]
    pub tuning: Tuning,
}

#[derive(Args)]
pub struct Tuning {
    /// Switch optimisations off; no result changes
    #[arg(long, value_name = "OPTIMIZATION", value_delimiter = ',', value_parser = optimization(), hide_short_help = true)]
    without: Vec<Optimization>,
    /// Define macros, as "NAME NAME=TEXT"
    #[arg(short = 'M', long = "macro", value_name = "MACROS", help_heading = "Soufflé programs")]
    macros: Vec<String>,
    /// Look for included files in this folder too
    #[arg(short = 'I', long = "include-dir", value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Soufflé programs")]
    include: Vec<PathBuf>,
    /// How many bits numbers have [default: 32, with a warning if one wraps]
    #[arg(long, value_name = "BITS", value_parser = word_size, help_heading = "Soufflé programs")]
    word_size: Option<WordSize>,
    #[command(flatten, next_help_heading = "Soufflé programs")]
    libraries: Libraries,
}

#[derive(Args, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Libraries {
    /// Take functors from libNAME.so, which runs with your rights [default for a .dl file: functors]
    #[arg(short = 'l', long = "libraries", value_name = "NAME")]
    pub names: Vec<String>,
    /// Look for libraries in this folder, before the system's [default: .]
    #[arg(short = 'L', long = "library-dir", value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub folders: Vec<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum OutputFormat {
    Text,
    Json,
    Csv,
    Tsv,
    Facts,
    Jsonl,
    Parquet,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum ExplainFormat {
    #[default]
    Text,
    Dot,
}

impl Libraries {
    /// With `has_default`, Soufflé's usual library stands in if none is named.
    pub fn add_to(&self, compiler: Compiler, has_default: bool) -> Compiler {
        let has_default = self.names.is_empty() && (has_default || !self.folders.is_empty());
        let names = self.names.iter().map(String::as_str).chain(has_default.then_some("functors"));
        names.filter(|name| !name.is_empty()).fold(compiler, |compiler, name| {
            if name.contains('/') {
                return compiler.library([name]);
            }
            let folders =
                self.folders.iter().map(PathBuf::as_path).chain(self.folders.is_empty().then_some(Path::new(".")));
            let file = format!("{}{name}{}", std::env::consts::DLL_PREFIX, std::env::consts::DLL_SUFFIX);
            compiler.library(folders.map(|folder| folder.join(&file)).chain([PathBuf::from(&file)]))
        })
    }
}

/// A compiler with Soufflé's `-M` and `-I`.
pub fn preprocessing(macros: &[String], include: &[PathBuf]) -> Compiler {
    let macros = macros.iter().flat_map(|macros| macros.split_whitespace());
    include.iter().fold(macros.fold(Program::compiler(), Compiler::define), Compiler::include)
}

pub fn is_souffle(program: &Path) -> bool {
    program.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("dl"))
}

impl Tuning {
    pub fn compiler(&self) -> Compiler {
        self.libraries.add_to(self.without_libraries(), false)
    }

    pub fn load(&self, program: impl AsRef<Path>) -> Result<Program, lamvee::Error> {
        self.compiler_for(program.as_ref()).load(program)
    }

    pub fn compiler_for(&self, program: &Path) -> Compiler {
        self.libraries.add_to(self.without_libraries(), is_souffle(program))
    }

    fn without_libraries(&self) -> Compiler {
        let compiler = self.word_size.into_iter().fold(preprocessing(&self.macros, &self.include), Compiler::word_size);
        self.without.iter().copied().fold(compiler, Compiler::without)
    }
}

impl Resources {
    /// An engine with these workers and limits.
    pub fn engine(&self, program: &Program) -> EngineBuilder {
        let limits = self.timeout.into_iter().fold(Limits::default(), Limits::time);
        let limits =
            self.max_memory.into_iter().fold(self.max_facts.into_iter().fold(limits, Limits::facts), Limits::memory);
        self.workers.map(usize::from).into_iter().fold(program.engine().limits(limits), EngineBuilder::workers)
    }
}

fn optimization() -> impl TypedValueParser<Value = Optimization> {
    let names: Vec<&'static str> = Optimization::ALL.iter().map(|optimization| &*optimization.name().leak()).collect();
    PossibleValuesParser::new(names)
        .try_map(|name| Optimization::ALL.iter().copied().find(|known| known.name() == name).ok_or("unknown"))
}

fn input_format() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::ALL.iter().map(|format| format.extension()))
        .try_map(|name| Format::ALL.iter().copied().find(|known| known.extension() == name).ok_or("unknown"))
}

pub fn word_size(text: &str) -> Result<WordSize, &'static str> {
    match text {
        "32" => Ok(WordSize::Bits32),
        "64" => Ok(WordSize::Bits64),
        _ => Err("expected 32 or 64"),
    }
}

fn named_file(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (name, file) =
        text.split_once('=').filter(|(name, file)| !name.is_empty() && !file.is_empty()).ok_or("expected NAME=FILE")?;
    Ok((name.to_owned(), file.into()))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds, such as 2 or 0.5")
}

/// Bytes, with K, M, G or T for powers of 1024.
fn size(text: &str) -> Result<u64, &'static str> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_uppercase();
    let power =
        ["", "K", "M", "G", "T"].iter().position(|prefix| matches!(unit.strip_prefix(prefix), Some("" | "B" | "IB")));
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024f64.powi(power as i32));
    bytes.filter(|bytes| *bytes >= 1.0).map(|bytes| bytes as u64).ok_or("expected a size, such as 500M or 2G")
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Detail {
    Short,
    Full,
}
