//! Compiled programs.

use super::{Diagnostic, EngineBuilder, Error};
use crate::compiled::Compiled;
use crate::retract::Partition;
use lamvee_compiler::source::{self, Sources};
use lamvee_compiler::term::{self, MAX_SOURCE_BYTES, Request};
use lamvee_compiler::{Optimization, Options, ir};
use std::fmt::Write;
use std::io::Read;
use std::path::{Path, PathBuf};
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
    pub terms: term::Program,
    pub sources: Sources,
    pub options: Options,
    pub lowered: ir::Program,
    warnings: Vec<Diagnostic>,
    inputs: Vec<Input>,
}

/// An input that a program declares.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Input {
    /// Its name.
    pub name: String,
    /// Its columns, of which there is at least one.
    pub columns: Vec<Column>,
    /// The file that its `from` names.
    pub file: Option<PathBuf>,
}

/// A column of an [`Input`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Column {
    /// Its name.
    pub name: String,
    /// What it holds.
    pub kind: ColumnType,
    /// Whether it was declared with `?`, so that a cell may be the symbol `'null`.
    pub is_optional: bool,
}

/// What a [`Column`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// 64-bit ints.
    Int,
    /// Finite floats.
    Float,
    /// Strings.
    String,
}

/// What [`Program::explain`] writes. The texts are for people, and may change between releases.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Explain {
    /// The rules and the plan of a batch, and which outputs a retractable engine would recompute.
    Text,
    /// The dataflow of a batch, for Graphviz.
    Dot,
    /// The rules that a retractable engine maintains, and the outputs that it recomputes.
    Retractable,
}

/// Compiles with other than the usual settings.
#[derive(Clone, Debug, Default)]
pub struct Compiler {
    path: Option<PathBuf>,
    expression: Option<String>,
    options: Options,
}

impl Compiler {
    /// Names the source in messages. Imports and `from` files are relative to it, and else to the working directory.
    pub fn path(self, path: impl Into<PathBuf>) -> Self {
        Compiler { path: Some(path.into()), ..self }
    }

    /// Makes this expression, in the scope of the source, the only output. Its name is `it`.
    pub fn expression(self, expression: impl Into<String>) -> Self {
        Compiler { expression: Some(expression.into()), ..self }
    }

    /// Switches an optimisation off. No result changes.
    pub fn without(self, optimization: Optimization) -> Self {
        Compiler { options: self.options.without(optimization), ..self }
    }

    /// Reads and compiles a file.
    ///
    /// # Errors
    /// [`Error::Io`], [`Error::File`] if it is not text, or [`Error::Compile`].
    pub fn load(self, path: impl AsRef<Path>) -> Result<Program, Error> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let read = std::fs::File::open(path)
            .and_then(|file| file.take(2 * MAX_SOURCE_BYTES as u64 + 4).read_to_end(&mut bytes));
        read.map_err(Error::io(format!("cannot read {}", path.display())))?;
        let text = crate::files::decode_source(&bytes, &path.display().to_string()).map_err(Error::File)?;
        self.path(path).compile(&text)
    }

    /// Compiles source text.
    ///
    /// # Errors
    /// [`Error::Compile`], with all the errors found.
    pub fn compile(self, source: &str) -> Result<Program, Error> {
        let _span = tracing::info_span!("compile").entered();
        let request = Request { text: source, path: self.path.as_deref(), expression: self.expression.as_deref() };
        let (terms, sources, mut found) = term::elaborate(request);
        let Some(terms) = terms else {
            found.retain(|found| found.severity == source::Severity::Error);
            return Err(Error::Compile(located(found, &sources)));
        };
        let (lowered, of_shapes) = lamvee_compiler::lower(&terms, &terms.outputs, self.options);
        found.extend(of_shapes);
        found.retain(|warning| !sources.file(warning.span).standard);
        let column = |(name, kind): &(String, term::ColumnType)| {
            let is_optional = kind.is_optional;
            let kind = match kind.scalar {
                term::Scalar::Int => ColumnType::Int,
                term::Scalar::Float => ColumnType::Float,
                term::Scalar::String => ColumnType::String,
            };
            Column { name: name.clone(), kind, is_optional }
        };
        let input = |input: &term::Input| Input {
            name: input.name.clone(),
            columns: input.columns.iter().map(column).collect(),
            file: input.file.clone(),
        };
        let (inputs, warnings) = (terms.inputs.iter().map(input).collect(), located(found, &sources));
        Ok(Program(Arc::new(Checked { terms, sources, options: self.options, lowered, warnings, inputs })))
    }
}

/// Finding a line takes a pass over the source, so only the first so many diagnostics are kept.
const MAX_DIAGNOSTICS: usize = 100;

fn located(mut found: Vec<source::Diagnostic>, sources: &Sources) -> Vec<Diagnostic> {
    found.sort();
    found.dedup();
    found.into_iter().take(MAX_DIAGNOSTICS).map(|found| Diagnostic::new(found, sources)).collect()
}

impl Program {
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
        &self.0.sources.files[0].text
    }

    /// What the compiler found suspect.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// The inputs, in the order declared.
    pub fn inputs(&self) -> &[Input] {
        &self.0.inputs
    }

    /// The names of the outputs, in the order declared.
    pub fn outputs(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.lowered.outputs.iter().map(|output| output.name.as_str())
    }

    /// Every word that means something in the program: its definitions, its modules' members, the built-in
    /// functions and the keywords.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let defined = self
            .0
            .terms
            .definitions
            .iter()
            .filter(|definition| !definition.anonymous)
            .map(|definition| definition.name.as_str());
        defined
            .chain(term::Primitive::BUILT_IN.iter().map(|&(name, _)| name))
            .chain(lamvee_compiler::KEYWORDS.iter().copied())
    }

    /// Prepares to run the program.
    pub fn engine(&self) -> EngineBuilder {
        EngineBuilder::new(self.clone())
    }

    /// How the program runs.
    pub fn explain(&self, what: Explain) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = self.write_explanation(&mut text, what);
        text
    }

    fn write_explanation(&self, out: &mut String, what: Explain) -> std::fmt::Result {
        let Checked { terms, sources, options, lowered, .. } = &*self.0;
        if what != Explain::Retractable {
            let Compiled { mut ir, plan } = Compiled::new(lowered.clone(), *options);
            ir.distinguish_names(&lamvee_compiler::plan::in_use(&ir));
            if what == Explain::Dot {
                return plan.write_dot(out, &ir);
            }
            plan.write_text(out, &ir, &terms.constants, sources)?;
            writeln!(out)?;
        }
        let partition = Partition::new(terms, lowered.clone(), *options);
        for (name, reason) in self.outputs().zip(&partition.reasons) {
            match reason {
                Some(reason) => {
                    writeln!(out, "when retractable, {name} is recomputed at each change of its inputs: {reason}")
                }
                None => writeln!(out, "when retractable, {name} is maintained incrementally"),
            }?;
        }
        let Some(mut part) = partition.maintained.filter(|_| what == Explain::Retractable) else { return Ok(()) };
        part.ir.distinguish_names(&lamvee_compiler::plan::in_use(&part.ir));
        part.ir.rules.iter().try_for_each(|rule| writeln!(out, "  rule  {}", part.ir.show_rule(rule, &terms.constants)))
    }

    /// Whether `'null` stands for an empty cell in this program.
    pub(super) fn has_optional_column(&self) -> bool {
        self.inputs().iter().flat_map(|input| &input.columns).any(|column| column.is_optional)
    }

    pub(super) fn diagnostic(&self, found: source::Diagnostic) -> Diagnostic {
        Diagnostic::new(found, &self.0.sources)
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
