//! What an editor asks of a text, which may be half written: its diagnostics, and what its names are.

mod souffle;

use crate::assemble::{self, Survey};
use crate::check::{self, Describer};
use crate::infer::{Flows, Scope, infer};
use crate::primitive::Primitive;
use crate::source::{Diagnostic, Severity, Sources, Span};
use crate::syntax::KEYWORDS;
use crate::term::{self, DefId, Local, Program, Request, Term, TermId};
use std::collections::BTreeSet;

pub struct Reading {
    pub sources: Sources,
    pub diagnostics: Vec<Diagnostic>,
    program: Program,
    flows: Flows,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Function,
    Value,
    Input,
    Output,
    Variable,
    Field,
    Module,
    Type,
    Keyword,
}

#[derive(Clone, Debug)]
pub struct Named {
    pub name: String,
    pub kind: Kind,
    /// Its type.
    pub detail: Option<String>,
    /// The comment above its declaration.
    pub comment: Option<String>,
    pub declaration: Option<Span>,
}

impl Named {
    fn bare(name: &str, kind: Kind) -> Named {
        Named { name: name.to_owned(), kind, detail: None, comment: None, declaration: None }
    }
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

impl Reading {
    pub fn new(request: Request<'_>) -> Reading {
        let (program, sources, mut diagnostics) = term::salvage(request);
        let scope = if request.expression.is_some() { Scope::Outputs } else { Scope::Everything };
        let flows = Flows::new(&program, scope);
        // Only a recursion through `freeze` can be refused later on.
        let freezes_itself = |term: usize| assemble::is_required(&program, TermId::new(term));
        let has_error = |found: &[Diagnostic]| found.iter().any(|own| own.severity == Severity::Error);
        if !has_error(&diagnostics) && (0..program.terms.len()).any(freezes_itself) {
            let types = infer(&program);
            diagnostics.extend(assemble::check((&program, &types, &Survey::new(&program, &types))).err());
        }
        if has_error(&diagnostics) {
            diagnostics.retain(|own| own.severity == Severity::Error);
        } else {
            diagnostics.extend(check::mistakes(&program, &sources, &flows, scope).into_iter().map(|own| own.warning));
        }
        Reading { sources, diagnostics, program, flows }
    }

    fn describer(&self) -> Describer<'_> {
        Describer { program: &self.program, flows: &self.flows }
    }

    fn text(&self, span: Span) -> &str {
        &self.sources.file(span).text[span.start as usize..span.end as usize]
    }

    /// The lines above this place that start with the mark.
    fn comment(&self, span: Span, mark: &str) -> Option<String> {
        let above = self.sources.file(span).text[..span.start as usize].rsplit('\n').skip(1);
        let mut lines = Vec::from_iter(above.map_while(|line| line.trim().strip_prefix(mark)).map(str::trim).take(40));
        lines.reverse();
        (!lines.is_empty()).then(|| lines.join("\n"))
    }

    /// With the type that it has at a mention, or else at all.
    fn definition(&self, def: DefId, mention: Option<TermId>) -> Named {
        let (program, own) = (&self.program, &self.program.definitions[def]);
        let kind = match program.terms[own.body].term {
            Term::Lambda(ref lambda) if lambda.fields.is_none() => Kind::Function,
            _ if program.inputs.iter().any(|input| input.span == own.span) => Kind::Input,
            _ if program.outputs.contains(&def) => Kind::Output,
            _ => Kind::Value,
        };
        let detail = mention.into_iter().chain([own.body]).find_map(|term| self.describer().type_of_term(term));
        let detail = detail.or_else(|| {
            (kind == Kind::Function).then(|| format!("fun{}", self.describer().parameters(def, &self.sources)))
        });
        Named {
            name: own.name.clone(),
            kind,
            detail,
            comment: self.comment(own.span, "--"),
            declaration: Some(own.span),
        }
    }

    fn variable(&self, local: Local) -> Option<Named> {
        let span = *self.program.written.binders.get(&local)?;
        let detail = self.describer().type_of_local(local);
        Some(Named { detail, declaration: Some(span), ..Named::bare(self.text(span), Kind::Variable) })
    }

    /// The name at this byte of the main file.
    pub fn at(&self, offset: usize) -> Option<Named> {
        if self.program.is_souffle {
            return self.souffle_at(offset);
        }
        let (written, offset) = (&*self.program.written, u32::try_from(offset).ok()?);
        let covers = |span: &Span| span.file == 0 && (span.start..=span.end).contains(&offset);
        if let Some(&(_, term)) = written.mentions.iter().find(|(span, _)| covers(span)) {
            return match self.program.terms[term].term {
                Term::Global(def) => Some(self.definition(def, Some(term))),
                Term::Local(local) => self.variable(local),
                _ => None,
            };
        }
        if let Some(&(_, def)) = written.declarations.iter().find(|(span, _)| covers(span)) {
            return Some(self.definition(def, None));
        }
        // A pattern is translated more than once, and only one of its copies need be in use.
        let binders =
            written.binders.iter().filter(|(_, span)| covers(span)).filter_map(|(&local, _)| self.variable(local));
        binders
            .max_by_key(|own| own.detail.as_ref().map(|detail| (detail.len(), detail.clone())))
            .or_else(|| self.field_at(&covers))
    }

    fn field_at(&self, covers: &dyn Fn(&Span) -> bool) -> Option<Named> {
        self.program.terms.iter().enumerate().find_map(|(id, node)| {
            let Term::Apply(_, field) = node.term else { return None };
            let span = Some(self.program.terms[field].span).filter(covers)?;
            let is_field = matches!(self.program.terms[field].term, Term::Const(_))
                && self.text(node.span).ends_with(&format!(".{}", self.text(span)));
            is_field.then(|| Named {
                detail: self.describer().type_of_term(TermId::new(id)),
                ..Named::bare(self.text(span), Kind::Field)
            })
        })
    }

    /// What the main file declares, in order. An expression is the output `it`.
    pub fn outline(&self) -> Vec<Named> {
        if self.program.is_souffle && self.program.outputs.iter().all(|&def| self.program.definitions[def].name != "it")
        {
            return self
                .souffle_declarations()
                .filter(|own| own.declaration.is_some_and(|span| span.file == 0))
                .collect();
        }
        let is_own = |&def: &DefId| {
            let own = &self.program.definitions[def];
            !own.anonymous && (own.span.file == 0 || self.program.outputs.contains(&def))
        };
        (0..self.program.definitions.len())
            .map(DefId::new)
            .filter(is_own)
            .map(|def| self.definition(def, None))
            .collect()
    }

    /// What may stand where the word at this byte of the main file does.
    pub fn completions(&self, offset: usize) -> Vec<Named> {
        let text = &self.sources.files[0].text;
        let before = text[..text.floor_char_boundary(offset)].trim_end_matches(is_in_name);
        if self.program.is_souffle {
            return self.souffle_completions(before);
        }
        let (written, names) = (&*self.program.written, &self.program.written.names);
        let modules = lamvee_stdlib::MODULES.iter().map(|(name, _)| Named::bare(name, Kind::Module));
        if before.trim_end().ends_with("import") {
            return modules.collect();
        }
        if before.ends_with('\'') {
            let symbols = BTreeSet::from_iter(written.symbols.keys().map(|&own| self.program.constants.show(own)));
            return symbols.iter().filter_map(|own| Some(Named::bare(own.strip_prefix('\'')?, Kind::Value))).collect();
        }
        if let Some(owner) = before.strip_suffix('.') {
            let owner = &owner[owner.trim_end_matches(is_in_name).len()..];
            let Some((_, members)) = written.imports.iter().find(|(name, _)| names.resolve(name) == owner) else {
                return self.fields();
            };
            let member = |&(name, def): &(_, DefId)| Named {
                name: names.resolve(&name).to_owned(),
                ..self.definition(def, None)
            };
            let mut members = Vec::from_iter(members.iter().map(member).filter(|own| !own.name.starts_with('_')));
            members.sort_by(|a, b| a.name.cmp(&b.name));
            return members;
        }
        let mut all = self.outline();
        all.extend(written.imports.iter().map(|(name, _)| Named::bare(names.resolve(name), Kind::Module)));
        all.extend(Primitive::BUILT_IN.iter().map(|(name, _)| Named::bare(name, Kind::Function)));
        all.extend(KEYWORDS.iter().map(|word| Named::bare(word, Kind::Keyword)));
        // The declaration at hand may not parse, so its words stand in for its variables.
        let starts =
            || written.declarations.iter().filter(|(span, _)| span.file == 0).map(|(span, _)| span.start as usize);
        let start = starts().filter(|&start| start <= before.len()).max().unwrap_or(0);
        let end = starts().filter(|&start| start > offset).min().unwrap_or(text.len());
        let after = text[before.len()..end].trim_start_matches(is_in_name);
        let lines = [&text[start..before.len()], after]
            .into_iter()
            .flat_map(str::lines)
            .filter_map(|line| line.split("--").next());
        let words = BTreeSet::from_iter(
            lines.flat_map(|line| line.split(|c| !is_in_name(c))).filter(|word| word.starts_with(char::is_alphabetic)),
        );
        let known = BTreeSet::from_iter(all.iter().map(|own| own.name.clone()));
        all.extend(
            words.into_iter().filter(|word| !known.contains(*word)).map(|word| Named::bare(word, Kind::Variable)),
        );
        all
    }

    /// Those of all records and inputs.
    fn fields(&self) -> Vec<Named> {
        let of_inputs = self.program.inputs.iter().filter_map(|input| input.fields.as_ref());
        let symbols = self.program.row_of_fields.keys().chain(of_inputs).flatten();
        let names = BTreeSet::from_iter(symbols.map(|&symbol| self.program.constants.show(symbol)));
        names.iter().map(|name| Named::bare(&name[1..], Kind::Field)).collect()
    }
}
