//! What is known of a text without planning it, for `check` and for editors.

use super::program::located;
use crate::base::Diagnostic;
use lamvee_compiler::editor::{Kind, Named, Reading};
use std::ops::Range;

/// The diagnostics and the names of a source, which may be wrong or half written. [`Compiler::analyze`](crate::Compiler::analyze)
/// makes one. Offsets are bytes of that source.
///
/// ```
/// let analysis = lamvee::Program::compiler().analyze("def twice n = 2 * n  output four = twice 2");
/// assert!(analysis.diagnostics().is_empty());
/// assert_eq!(analysis.at(5).and_then(|symbol| symbol.detail).as_deref(), Some("int -> int"));
/// ```
pub struct Analysis {
    reading: Reading,
    diagnostics: Vec<Diagnostic>,
}

/// Something that a source names.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Symbol {
    /// Its name.
    pub name: String,
    /// What it is.
    pub kind: SymbolKind,
    /// What it can be, as a type. The text is for people, and may change between releases.
    pub detail: Option<String>,
    /// The comment above its declaration.
    pub comment: Option<String>,
    /// The file that declares it, as diagnostics name it, and the bytes of its name there. A standard module is no file.
    pub declaration: Option<(String, Range<usize>)>,
}

/// What a [`Symbol`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SymbolKind {
    /// A function or a functor.
    Function,
    /// Any other definition, or a Soufflé relation.
    Value,
    /// An input.
    Input,
    /// An output.
    Output,
    /// A local variable.
    Variable,
    /// A field of a record.
    Field,
    /// A module, or a Soufflé component.
    Module,
    /// A Soufflé type.
    Type,
    /// A word of the language.
    Keyword,
}

impl Analysis {
    pub(super) fn new(mut reading: Reading) -> Analysis {
        Analysis { diagnostics: located(std::mem::take(&mut reading.diagnostics), &reading.sources), reading }
    }

    /// The errors, or if there are none the warnings.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// What is named at this offset.
    pub fn at(&self, offset: usize) -> Option<Symbol> {
        self.reading.at(offset).map(|named| self.symbol(named))
    }

    /// What the source declares. An [expression](crate::Compiler::expression) comes last, as the output `it`.
    pub fn outline(&self) -> Vec<Symbol> {
        self.reading.outline().into_iter().map(|named| self.symbol(named)).collect()
    }

    /// What may stand in place of the word at this offset.
    pub fn completions(&self, offset: usize) -> Vec<Symbol> {
        self.reading.completions(offset).into_iter().map(|named| self.symbol(named)).collect()
    }

    fn symbol(&self, Named { name, kind, detail, comment, declaration }: Named) -> Symbol {
        let kind = match kind {
            Kind::Function => SymbolKind::Function,
            Kind::Value => SymbolKind::Value,
            Kind::Input => SymbolKind::Input,
            Kind::Output => SymbolKind::Output,
            Kind::Variable => SymbolKind::Variable,
            Kind::Field => SymbolKind::Field,
            Kind::Module => SymbolKind::Module,
            Kind::Type => SymbolKind::Type,
            Kind::Keyword => SymbolKind::Keyword,
        };
        let place = declaration.map(|span| (self.reading.sources.file(span), span)).filter(|(file, _)| !file.standard);
        let declaration = place.map(|(file, span)| (file.name.clone(), span.start as usize..span.end as usize));
        Symbol { name, kind, detail, comment, declaration }
    }
}

impl std::fmt::Debug for Analysis {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Analysis").field(&self.diagnostics).finish()
    }
}
