//! The settings of a compilation.

use super::program::located;
use super::{Analysis, Program};
use crate::base::Error;
use crate::host::{Closure, Library, Registry};
use crate::value::{FromValue, Value};
use lamvee_compiler::editor::Reading;
use lamvee_compiler::ir::Width;
use lamvee_compiler::souffle::{Settings, expand};
use lamvee_compiler::source::File;
use lamvee_compiler::{MAX_SOURCE_BYTES, Optimization, Options, Request, Unit};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// How many bits the numbers of a Soufflé program have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WordSize {
    /// As in a build of Soufflé from its source.
    Bits32,
    /// As in its packages.
    Bits64,
}

#[derive(Clone, Default)]
struct Functions(Vec<(String, Closure)>);

impl std::fmt::Debug for Functions {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_list().entries(self.0.iter().map(|(name, _)| name)).finish()
    }
}

// A panic in a closure is caught, and fails the run.
impl std::panic::UnwindSafe for Functions {}
impl std::panic::RefUnwindSafe for Functions {}

/// Compiles with other than the usual settings.
#[derive(Clone, Debug, Default)]
pub struct Compiler {
    path: Option<PathBuf>,
    expression: Option<String>,
    options: Options,
    settings: Settings,
    functions: Functions,
    libraries: Vec<Library>,
}

impl Compiler {
    /// Names the source in messages. Imports and `from` files are relative to it, and else to the working directory.
    ///
    /// A name that ends in `.dl` makes the source a Soufflé program.
    pub fn path(self, path: impl Into<PathBuf>) -> Self {
        Compiler { path: Some(path.into()), ..self }
    }

    /// Makes this expression, in the scope of the source, the only output. Its name is `it`.
    pub fn expression(self, expression: impl Into<String>) -> Self {
        Compiler { expression: Some(expression.into()), ..self }
    }

    /// Defines a macro for Soufflé programs, as `NAME` or `NAME=TEXT`.
    pub fn define(mut self, definition: impl Into<String>) -> Self {
        self.settings.macros.push(definition.into());
        self
    }

    /// Adds a folder in which the `#include` of Soufflé programs looks.
    pub fn include(mut self, folder: impl Into<PathBuf>) -> Self {
        self.settings.folders.push(folder.into());
        self
    }

    /// Sets the size of the numbers in Soufflé programs. Without this they have 32 bits, and the first wrap is a warning.
    pub fn word_size(mut self, size: WordSize) -> Self {
        self.settings.width = Some(if size == WordSize::Bits64 { Width::Wide } else { Width::Narrow });
        self
    }

    /// Makes the source a Soufflé program whatever its name.
    pub fn souffle(mut self) -> Self {
        self.settings.is_souffle = true;
        self
    }

    /// Whether to refuse a Soufflé program for its subtypes, names and hints, as Soufflé does. Otherwise these are warnings.
    pub fn strict(mut self, is_strict: bool) -> Self {
        self.settings.is_strict = is_strict;
        self
    }

    /// Adds a shared library of Soufflé's functors, which is the first of these files that can be opened. A name without a folder
    /// is left to the system's loader.
    ///
    /// It is opened only if the program calls a functor that is no [function](Self::function). It then runs with all the rights of
    /// the process, and its functions must be as the program declares them.
    pub fn library<P: Into<PathBuf>>(mut self, candidates: impl IntoIterator<Item = P>) -> Self {
        self.libraries.push(Library(candidates.into_iter().map(Into::into).collect()));
        self
    }

    /// Defines a `.functor` of a Soufflé program, or a name in a λ∨ program. Several arguments come as a tuple.
    ///
    /// The function must be pure: it may be called on any thread, any number of times. A panic makes the result `top`, at the
    /// place of the call, and so does an argument that is no `A`.
    ///
    /// ```
    /// let program = lamvee::Program::compiler()
    ///     .function("repeat", |(text, times): (String, u32)| text.repeat(times as usize))
    ///     .compile(r#"output lines = { repeat ("ab", n) | n in {1, 2} }"#)?;
    /// let engine = program.engine().start()?;
    /// engine.commit()?;
    /// assert_eq!(engine.snapshot("lines")?.to_string(), r#"{"ab", "abab"}"#);
    /// # Ok::<(), lamvee::Error>(())
    /// ```
    pub fn function<A: FromValue, R: Into<Value>>(
        self,
        name: impl Into<String>,
        function: impl Fn(A) -> R + Send + Sync + 'static,
    ) -> Self {
        self.try_function(name, move |arguments| {
            let argument =
                Value::tuple(arguments).to().ok_or_else(|| format!("it takes a `{}`", std::any::type_name::<A>()));
            argument.map(&function)
        })
    }

    /// Defines a [function](Self::function) that can fail. It gets each argument of a functor apart, and the one argument of a λ∨
    /// function. An error makes the result `top`, with its message.
    pub fn try_function<R: Into<Value>, E: std::fmt::Display>(
        mut self,
        name: impl Into<String>,
        function: impl Fn(Vec<Value>) -> Result<R, E> + Send + Sync + 'static,
    ) -> Self {
        let name = name.into();
        let closure = move |arguments| function(arguments).map(Into::into).map_err(|error| error.to_string());
        self.functions.0.retain(|(other, _)| *other != name);
        self.functions.0.push((name, Arc::new(closure)));
        self.settings.functions = self.functions.0.iter().map(|(name, _)| name.clone()).collect();
        self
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
        self.path(path.as_ref()).compile(&read_source(path.as_ref())?)
    }

    /// Reads a Soufflé program, and gives it as one text that needs no other file and no macro.
    ///
    /// # Errors
    /// Those of [`load`](Self::load), as far as the preprocessor finds them.
    pub fn preprocess(&self, path: impl AsRef<Path>) -> Result<String, Error> {
        let path = path.as_ref();
        let file = File { name: path.display().to_string(), text: read_source(path)?, standard: false };
        expand(file, path, &self.settings).map_err(|(error, sources)| Error::Compile(located(vec![error], &sources)))
    }

    /// Checks source text, and finds what its names are. It plans nothing and opens no library, so it is quick and cannot fail.
    pub fn analyze(&self, source: &str) -> Analysis {
        let (path, expression) = (self.path.as_deref(), self.expression.as_deref());
        Analysis::new(Reading::new(Request { text: source, path, expression, settings: Some(&self.settings) }))
    }

    /// Reads and [analyzes](Self::analyze) a file.
    ///
    /// # Errors
    /// [`Error::Io`], or [`Error::File`] if it is not text.
    pub fn analyze_file(self, path: impl AsRef<Path>) -> Result<Analysis, Error> {
        Ok(self.path(path.as_ref()).analyze(&read_source(path.as_ref())?))
    }

    /// Compiles source text.
    ///
    /// # Errors
    /// [`Error::Compile`], with all the errors found.
    pub fn compile(self, source: &str) -> Result<Program, Error> {
        let _span = tracing::info_span!("compile").entered();
        let (path, expression) = (self.path.as_deref(), self.expression.as_deref());
        let request = Request { text: source, path, expression, settings: Some(&self.settings) };
        let unit = Unit::compile(request, self.options)
            .map_err(|(found, sources)| Error::Compile(located(found, &sources)))?;
        let registry = Registry::new(&unit, self.functions.0, &self.libraries);
        let registry = registry.map_err(|found| Error::Compile(located(found, unit.sources())))?;
        Ok(Program::new(unit, Arc::new(registry)))
    }
}

fn read_source(path: &Path) -> Result<String, Error> {
    let mut bytes = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(2 * MAX_SOURCE_BYTES as u64 + 4).read_to_end(&mut bytes));
    read.map_err(Error::io(format!("cannot read {}", path.display())))?;
    Ok(crate::files::decode_source(&bytes, &path.display().to_string()).map_err(Error::File)?.into())
}
