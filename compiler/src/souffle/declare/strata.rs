//! Which relations are recursive together, and the rule that no negation or aggregate is in such a cycle.

use super::{Declarations, Definition};
use crate::souffle::Purpose;
use crate::souffle::syntax::ast::{Atom, Body, Form, Term};
use crate::source::Diagnostic;
use crate::util::{components, membership, reachable};
use hashbrown::HashSet;

/// An atom, and what it stands under that needs its relation finished.
type Mention<'a> = (&'a Atom, Option<&'static str>);

pub const NEGATION: &str = "negation";

pub fn mentions<'a>(definition: &Definition<'a>) -> Vec<Mention<'a>> {
    let aggregates = |terms: &'a [Term]| {
        terms.iter().flat_map(Term::subterms).filter_map(|term| match &term.form {
            Form::Aggregate(.., body) => Some((&**body, Some("an aggregate"))),
            _ => None,
        })
    };
    let (mut found, mut pending) = (Vec::new(), vec![(&definition.clause.body, None)]);
    for head in definition.clause.dominant.iter().chain([definition.head]) {
        pending.extend(aggregates(&head.arguments));
    }
    while let Some((body, under)) = pending.pop() {
        match body {
            Body::All(parts) | Body::Any(parts) => pending.extend(parts.iter().map(|part| (part, under))),
            Body::Not(inner) if under == Some(NEGATION) => pending.push((inner, None)),
            Body::Not(inner) => pending.push((inner, under.or(Some(NEGATION)))),
            Body::Test(_, sides, _) => pending.extend(aggregates(&sides[..])),
            Body::Atom(atom) => {
                found.push((atom, under));
                pending.extend(aggregates(&atom.arguments));
            }
        }
    }
    found
}

impl Declarations<'_> {
    pub(super) fn stratify(&mut self, found: &mut Vec<Diagnostic>) {
        let (mut reads, mut awaited) = (vec![Vec::new(); self.relations.len()], Vec::new());
        for (reader, declared) in self.relations.values().enumerate() {
            for definition in &declared.definitions {
                for (atom, under) in mentions(definition) {
                    if found.len() > 100 {
                        return;
                    }
                    let Ok(read) = self.atom(atom, &definition.scope).map_err(|error| found.push(error)) else {
                        continue;
                    };
                    reads[reader].push(read.index());
                    awaited.extend(under.map(|under| (reader, read.index(), atom, under)));
                }
            }
        }
        self.strata = components(&reads);
        let stratum = membership(&self.strata);
        for (reader, read, atom, under) in awaited.into_iter().filter(|&(a, b, ..)| stratum[a] == stratum[b]).take(20) {
            let names = self.strata[stratum[reader]].iter().take(12).filter_map(|&id| self.relations.get_index(id));
            let names: Vec<&str> = names.map(|(name, _)| name.as_str()).collect();
            let (read, _) = self.relations.get_index(read).expect("an id is a position");
            let error =
                Diagnostic::error(atom.span, format!("recursion through {under}: `{read}` is not finished here"));
            found.push(error.help(format!("these relations depend on each other: {}", names.join(", "))));
        }

        let id = |name: &str| self.relations.get_index_of(name).expect("a directive's relation is declared");
        let outputs = self.directives.iter().filter(|directive| directive.purpose != Purpose::Input);
        let is_used = reachable(&reads, outputs.map(|directive| id(&directive.relation)));
        let mut has_directive = HashSet::new();
        for directive in &mut self.directives {
            directive.is_used = is_used[id(&directive.relation)];
            has_directive.insert(id(&directive.relation));
        }
        for (id, declared) in self.relations.values_mut().enumerate() {
            let is_fact = |definition: &Definition<'_>| {
                let mut terms = definition.head.arguments.iter().flat_map(Term::subterms);
                matches!(&definition.clause.body, Body::All(parts) if parts.is_empty())
                    && terms.all(|term| term.variable().is_none())
            };
            let is_plain = declared.domains.is_empty()
                && declared.limit.is_none()
                && declared.lattices.is_empty()
                && !declared.written.is("eqrel")
                && declared.definitions.iter().all(|definition| definition.clause.dominant.is_none());
            (declared.stratum, declared.is_used) = (stratum[id], is_used[id]);
            declared.is_inline = declared.written.is("inline")
                && is_plain
                && !has_directive.contains(&id)
                && !declared.definitions.iter().all(is_fact);
        }
        self.store_cycles_of_inline(reads);
    }

    /// Expanding a relation ends at those that are stored, so only a cycle without one would not end.
    fn store_cycles_of_inline(&mut self, mut reads: Vec<Vec<usize>>) {
        for read in &mut reads {
            read.retain(|&id| self.relations[id].is_inline);
        }
        for cycle in components(&reads).into_iter().filter(|ids| ids.len() > 1 || reads[ids[0]].contains(&ids[0])) {
            cycle.into_iter().for_each(|id| self.relations[id].is_inline = false);
        }
    }
}
