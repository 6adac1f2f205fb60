//! Compiled programs.

use super::{Compiler, EngineBuilder};
use crate::base::{Diagnostic, Error};
use crate::files::{Column, Directive, Heading};
use crate::value::Value;
use crate::words::{FALSE, Host, Store};
use lamvee_compiler::ir::{Estimate, Template};
use lamvee_compiler::kind::Type;
use lamvee_compiler::source::{self, Sources};
use lamvee_compiler::{Arrival, Compiled, Unit};
use std::fmt::Write;
use std::path::PathBuf;
use std::sync::Arc;

/// A checked program. It is cheap to clone, and any number of engines can run it.
///
/// ```
/// let program = lamvee::Program::compile("output squares = { n * n | n in range 1 4 }")?;
/// let engine = program.engine().start()?;
/// engine.commit()?;
/// assert_eq!(engine.snapshot("squares")?.to_string(), "{1, 4, 9}");
/// # Ok::<(), lamvee::Error>(())
/// ```
#[derive(Clone)]
pub struct Program(pub(super) Arc<Checked>);

pub(super) struct Checked {
    pub unit: Arc<Unit>,
    pub host: std::panic::AssertUnwindSafe<Arc<dyn Host>>,
    warnings: Vec<Diagnostic>,
    inputs: Vec<Input>,
    /// For each output.
    pub headings: Vec<Arc<[Heading]>>,
    directives: Vec<Directive>,
}

/// An input that a program declares.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Input {
    /// Its name.
    pub name: String,
    /// Its columns, of which there is at least one.
    pub columns: Vec<Column>,
    /// The positions of the columns of its `key`, in the order in which that lists them. Without one there are none.
    pub key: Vec<usize>,
    /// The file that its `from` names.
    pub file: Option<PathBuf>,
}

/// What [`Program::explain`] writes. The texts are for people, and may change between releases.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Explain {
    /// The rules and the plan of a batch, and which outputs a retractable engine would recompute.
    Text,
    /// The dataflow of a batch, for Graphviz.
    Dot,
    /// The plan that a retractable engine maintains, and the outputs that it recomputes.
    Retractable,
}

/// Finding a line takes a pass over the source, so only the first so many diagnostics are kept.
const MAX_DIAGNOSTICS: usize = 100;

pub(super) fn located(mut found: Vec<source::Diagnostic>, sources: &Sources) -> Vec<Diagnostic> {
    found.sort();
    found.dedup();
    found.into_iter().take(MAX_DIAGNOSTICS).map(|found| Diagnostic::new(found, sources)).collect()
}

impl Program {
    pub(super) fn new(unit: Unit, host: Arc<dyn Host>) -> Program {
        let input = |input: &lamvee_compiler::interface::Input| Input {
            name: input.name.clone(),
            columns: (0..input.columns.len()).map(|position| Column::declared(input, position)).collect(),
            key: input.key.clone(),
            file: input.file.clone(),
        };
        let inputs = unit.inputs().iter().map(input).collect();
        let warnings = located(unit.warnings().to_vec(), unit.sources());
        let headings =
            (0..unit.outputs().len()).map(|output| unit.headings(output).iter().map(Heading::new).collect()).collect();
        let directives = unit.directives().iter().cloned().map(Directive).collect();
        Program(Arc::new(Checked {
            unit: Arc::new(unit),
            host: std::panic::AssertUnwindSafe(host),
            warnings,
            inputs,
            headings,
            directives,
        }))
    }

    /// Compiles source text. An `import` of a quoted path reads that file.
    ///
    /// # Errors
    /// [`Error::Compile`], with all the errors found.
    pub fn compile(source: &str) -> Result<Program, Error> {
        Compiler::default().compile(source)
    }

    /// A way to compile a file, or with other settings.
    pub fn compiler() -> Compiler {
        Compiler::default()
    }

    /// The text of the main file.
    pub fn source(&self) -> &str {
        &self.0.unit.sources().files[0].text
    }

    /// What the compiler found suspect.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// The inputs, in the order declared.
    pub fn inputs(&self) -> &[Input] {
        &self.0.inputs
    }

    /// Whether the main file is a Soufflé program.
    pub fn is_souffle(&self) -> bool {
        self.0.unit.is_souffle()
    }

    /// What a Soufflé program reads and writes, and what those that a program imports read.
    pub fn directives(&self) -> &[Directive] {
        &self.0.directives
    }

    /// The names of the outputs, in the order declared.
    pub fn outputs(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.unit.outputs()
    }

    /// A value with the form and the types of an output's elements, such as `(0, "", 0.0)`, for whoever needs a schema
    /// before there are rows. A part whose type is not known before the run is `'null`.
    pub fn prototype(&self, output: &str) -> Option<Value> {
        let unit = &self.0.unit;
        let (mut template, columns) = unit.output_columns(self.outputs().position(|name| name == output)?)?;
        if let Template::Gathered { element, .. } = template {
            template = element;
        }
        let store = Store::new(unit.constants(), unit.order(), None);
        store.link(unit.constants());
        let word = |kind: Option<Type>| match kind {
            Some(Type::Int) => store.int(0),
            Some(Type::Float) => store.float(0.0),
            Some(Type::Str) => store.string(""),
            Some(Type::Bool) => FALSE,
            Some(Type::Symbol | Type::Ordered) => store.symbol("'symbol"),
            _ => store.null(),
        };
        Some(store.element(template, &Vec::from_iter(columns.into_iter().map(word))))
    }

    /// Every word that means something in the program: its definitions, its modules' members, the built-in
    /// functions and the keywords.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.unit.names().chain(lamvee_compiler::KEYWORDS.iter().copied())
    }

    /// Prepares to run the program.
    pub fn engine(&self) -> EngineBuilder {
        EngineBuilder::new(self.clone())
    }

    /// How the program runs on inputs of unknown size. [`Engine::explain`](crate::Engine::explain) takes the rows into
    /// account.
    pub fn explain(&self, what: Explain) -> String {
        let unit = &self.0.unit;
        let compiled = match what {
            Explain::Retractable => unit.trial(&unit.partition(true), &[]).map(|trial| trial.maintained(unit, &[])),
            Explain::Text | Explain::Dot => Some(unit.growing(Arrival::Batch, &[])),
        };
        self.explanation(what, compiled.as_ref(), &[])
    }

    /// `real` has the size of each relation that has been run and counted.
    pub(super) fn explanation(&self, what: Explain, compiled: Option<&Compiled>, real: &[Option<Estimate>]) -> String {
        let (unit, mut text) = (&self.0.unit, String::new());
        // Writing to a string cannot fail.
        let _ = match (what, compiled) {
            (Explain::Dot, Some(compiled)) => return compiled.write_dot(&mut text).map_or(String::new(), |()| text),
            (_, Some(compiled)) => compiled.write_text(&mut text, unit, real).and_then(|()| writeln!(text)),
            (_, None) => Ok(()),
        };
        let partition = unit.partition(true);
        let own = compiled.filter(|compiled| compiled.is_maintained);
        let guessed = own.is_none().then(|| Some(unit.trial(&partition, &[])?.maintained(unit, &[]))).flatten();
        let mut upkeeps = own
            .or(guessed.as_ref())
            .into_iter()
            .flat_map(|maintained| (0..maintained.ir.outputs.len()).map(move |output| maintained.upkeep(output, unit)));
        for (name, reason) in self.outputs().zip(partition.reasons()) {
            let upkeep = if reason.is_none() { upkeeps.next().unwrap_or_default() } else { Vec::new() };
            let how = match reason {
                Some(reason) => format!("recomputed at each change of its inputs: {reason}"),
                None if upkeep.iter().any(|cost| cost.is_whole) => "maintained only in part".to_owned(),
                None => "maintained incrementally".to_owned(),
            };
            let _ = writeln!(text, "when retractable, {name} is {how}");
            let _ = upkeep.iter().try_for_each(|cost| writeln!(text, "  a change {}", cost.text));
        }
        text
    }

    /// Whether `'null` stands for an empty cell in this program.
    pub(super) fn has_optional_column(&self) -> bool {
        self.inputs().iter().flat_map(|input| &input.columns).any(|column| column.is_optional)
    }

    pub(super) fn diagnostic(&self, found: source::Diagnostic) -> Diagnostic {
        Diagnostic::new(found, self.0.unit.sources())
    }
}

impl std::fmt::Debug for Program {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Program")
            .field("inputs", &self.inputs())
            .field("outputs", &self.outputs().collect::<Vec<_>>())
            .finish()
    }
}
