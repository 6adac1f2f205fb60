//! The second front end: Soufflé's Datalog, to rules of the one IR.
//!
//! ```text
//! source → text → syntax → declare → rules
//! ```
//!
//! The result is a [`Module`]. Each of its relations is a definition, as a λ∨ module would have, and lowering copies
//! the rules that an output needs. A record is a tuple, `nil` is `'nil`, and `$Branch(a, b)` is `('Branch, a, b)`.

mod declare;
mod objections;
mod rules;
mod schema;
mod settings;
mod syntax;
mod text;

pub use schema::{Compound, Directive, Kind, Medium, NON_FINITE, Purpose, Schema, Signature, Sum, Types};
pub use settings::Settings;
pub use text::{Files, expand};

use crate::constant::Constants;
use crate::input::InputId;
use crate::ir::{self, RelationId};
use crate::source::{Diagnostic, Severity, Span};
use objections::Objections;
use std::path::Path;

type Checked<T> = Result<T, Diagnostic>;

#[derive(Clone, Debug)]
pub struct Module {
    pub rules: ir::Program,
    /// For each relation of the rules, its own rules, and the relations that must be computed if it is.
    pub by_head: Vec<Vec<usize>>,
    pub needs: Vec<Vec<usize>>,
    /// The variables of the clause that each rule comes from, unless the rule has been rewritten since.
    pub variables: hashbrown::HashMap<ir::Rule, Vec<ir::Variable>>,
    pub relations: Vec<Export>,
    pub directives: Vec<Directive>,
}

/// A relation that the program has declared.
#[derive(Clone, Debug)]
pub struct Export {
    pub name: String,
    pub span: Span,
    pub id: RelationId,
    pub schema: Schema,
    pub input: Option<InputId>,
}

/// What the operations of all modules refer to by number.
#[derive(Clone, Debug, Default)]
pub struct Linkage {
    pub functors: Vec<Signature>,
    /// The clauses whose arithmetic is [watched](ir::Width::Watched).
    pub places: indexmap::IndexSet<Span>,
}

/// Compiles one of the `files`, which is at `path`. Its inputs are numbered from `first_input`.
pub fn compile(
    (file, path): (u32, &Path),
    files: Files<'_>,
    first_input: usize,
    (constants, linkage): (&mut Constants, &mut Linkage),
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Module> {
    let settings = files.settings;
    let parsed = text::preprocess(file, path, files).and_then(syntax::parse);
    let parsed = parsed.map_err(|error| diagnostics.push(error)).ok()?;
    let has_failed = |found: &[Diagnostic]| found.iter().any(|found| found.severity == Severity::Error);
    let mut found = Vec::new();
    let declarations = declare::declare(&parsed, settings, linkage, &mut found).map_err(|error| found.push(error)).ok();
    let module = declarations.filter(|_| !has_failed(&found)).map(|declarations| {
        let mut objections = Objections::of(&parsed, &declarations);
        let module = rules::translate(&declarations, first_input, (constants, linkage), (&mut found, &mut objections));
        let is_legacy = parsed.pragmas.iter().any(|(key, _)| key == "legacy");
        found.extend(objections.report(settings.is_strict && !is_legacy));
        module
    });
    let module = module.filter(|_| !has_failed(&found));
    diagnostics.append(&mut found);
    module
}

/// The digits after a `0x` or a `0b`, with their radix. Literals, files and `to_number` spell those alike.
pub fn prefixed_digits(text: &str) -> Option<(&str, u32)> {
    [("0x", 16), ("0b", 2)].into_iter().find_map(|(prefix, radix)| Some((text.strip_prefix(prefix)?, radix)))
}

/// From the start of one span to the end of another, unless a macro or an `#include` has put them apart.
fn spanning(first: Span, last: Span) -> Span {
    if first.file == last.file { first.to(last) } else { first }
}
