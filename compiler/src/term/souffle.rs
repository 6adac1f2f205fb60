//! A Soufflé program as a module: each of its relations is a definition.

use super::modules::{Loader, Parts};
use super::{DefId, Definition, TermId};
use crate::interface::Input;
use crate::souffle::{self, Export, Files, Purpose};
use crate::source::Diagnostic;
use crate::syntax::ast::Arena;
use crate::syntax::parse;
use std::path::Path;

/// Whether a file is a Soufflé program. A λ∨ program may have any name, even one that ends in `.dl`.
pub fn is_souffle(path: &Path, text: &str) -> bool {
    let mut errors = Vec::new();
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("dl"))
        && (parse(0, text, &mut Arena::default(), &mut errors).is_empty() && text.trim().is_empty()
            || !errors.is_empty())
}

impl Loader {
    pub(super) fn souffle_module(&mut self, module: usize, (file, path): (u32, &Path), prefix: &str) {
        let program = &mut self.program;
        program.is_souffle |= module == 0;
        let files = Files { sources: &mut self.sources, imported: &mut program.imported, settings: &program.settings };
        let (constants, first_input) = (&mut self.arena.constants, program.inputs.len());
        let shared = (constants, &mut program.linkage);
        let Some(compiled) = souffle::compile((file, path), files, first_input, shared, &mut self.diagnostics) else {
            return;
        };
        let mut by_name = hashbrown::HashMap::new();
        for (position, Export { name, span, schema, input, .. }) in compiled.relations.iter().enumerate() {
            let def = DefId::new(self.parts.len());
            let definition =
                Definition { name: format!("{prefix}{name}"), span: *span, body: TermId::default(), anonymous: false };
            program.definitions.push(definition);
            self.parts.push(Parts { module, relation: Some((program.souffle.len(), position)), ..Parts::default() });
            by_name.insert(name, def);
            // λ∨ has no dots in names, so it knows `a.b` as `a_b`, unless that is taken.
            let known = self.modules[module].definitions.entry(self.arena.names.get_or_intern(name.replace('.', "_")));
            let known = known.or_insert(def);
            *known = if name.contains('.') { *known } else { def };
            if input.is_some() {
                if program.inputs[..first_input].iter().any(|other| other.name == *name) {
                    self.diagnostics.push(Diagnostic::error(*span, format!("the input `{name}` is declared twice")));
                }
                let columns = schema.columns.iter().map(|(name, kind)| (name.clone(), kind.column_type())).collect();
                let (name, schema) = (name.clone(), Some(schema.clone()));
                program.inputs.push(Input { name, span: *span, columns, schema, ..Input::default() });
            }
        }
        for mut directive in compiled.directives.iter().cloned() {
            let def = by_name[&directive.relation];
            match directive.purpose {
                // Whoever imports the program may read any of its relations.
                Purpose::Input => directive.is_used |= module != 0,
                _ if module != 0 => continue,
                _ => program.outputs.extend((!program.outputs.contains(&def)).then_some(def)),
            }
            program.directives.push(directive);
        }
        drop(by_name);
        program.souffle.push(compiled);
    }
}
