//! Recursions that have no way out: a function that always needs its own result, and a set whose every element needs another.

use super::{Checker, Complaint};
use crate::constant::ConstId;
use crate::term::written::{Form, Match};
use crate::term::{DefId, Term, TermId};
use crate::util::{deeper, fixed_point};
use hashbrown::HashMap;

/// What is known so far, for each definition.
struct Ways<'a> {
    /// The clauses, if it is a function.
    clauses: HashMap<DefId, &'a Match>,
    may_end: Vec<bool>,
    may_have_element: Vec<bool>,
}

impl Checker<'_> {
    pub(super) fn check_recursions(&self) {
        let program = self.program;
        let mut ways = Ways { clauses: HashMap::new(), may_end: Vec::new(), may_have_element: Vec::new() };
        for own in program.written.matches.iter().filter(|own| own.form == Form::Function) {
            let is_whole = |&def: &DefId| {
                program.definitions[def].span == own.span
                    && matches!(self.term(program.definitions[def].body), Term::Lambda(_))
            };
            ways.clauses.extend(self.owner(own.span).filter(is_whole).map(|def| (def, own)));
        }
        // What is in no recursion is not to blame, whatever it calls.
        ways.may_end = program.definitions.iter().map(|own| !program.recursion.recursive[own.body.index()]).collect();
        ways.may_have_element = ways.may_end.clone();
        fixed_point(&program.recursion.mentions, |def| {
            let bodies = self.bodies(DefId::new(def), &ways);
            let found = [
                ways.may_end[def] || bodies.iter().any(|&body| self.may_end(body, &ways)),
                ways.may_have_element[def] || bodies.iter().any(|&body| self.may_have_element(body, &ways)),
            ];
            found
                != [
                    std::mem::replace(&mut ways.may_end[def], found[0]),
                    std::mem::replace(&mut ways.may_have_element[def], found[1]),
                ]
        });
        for (def, definition) in program.definitions.iter().enumerate() {
            if definition.anonymous || definition.name.starts_with('_') {
                continue;
            }
            if !ways.may_end[def] {
                self.tell_endless(DefId::new(def), &ways);
            } else if !ways.may_have_element[def] {
                let complaint = Complaint::new(
                    format!("`{}`", definition.name),
                    "is always empty: each element needs another one first",
                );
                self.warn(
                    definition.span,
                    complaint.help(Some("join it with a case that needs none, as in `edge \\/ { … }`")),
                );
            }
        }
    }

    fn bodies(&self, def: DefId, ways: &Ways<'_>) -> Vec<TermId> {
        match ways.clauses.get(&def) {
            Some(own) => own.arms.iter().filter_map(|arm| arm.body).collect(),
            None => vec![self.program.definitions[def].body],
        }
    }

    /// The definition whose result the term is, if that is in the term's own recursion.
    fn callee(&self, mut term: TermId, ways: &Ways<'_>) -> Option<DefId> {
        let mut arguments = 0;
        while let Term::Apply(function, _) = *self.term(term) {
            (term, arguments) = (function, arguments + 1);
        }
        let Term::Global(def) = *self.term(term) else { return None };
        let is_result = arguments == ways.clauses.get(&def).map_or(0, |own| own.subjects.len());
        (is_result && self.program.recursion.recursive[term.index()]).then_some(def)
    }

    fn may_end(&self, term: TermId, ways: &Ways<'_>) -> bool {
        let ends = |part: TermId| deeper(|| self.may_end(part, ways));
        match self.term(term) {
            _ if !self.program.recursion.recursive[term.index()] => true,
            _ if self.callee(term, ways).is_some_and(|def| !ways.may_end[def.index()]) => false,
            Term::Lambda(_) | Term::Set(_) => true,
            Term::Lub(sides) | Term::Choice(sides) => sides.iter().copied().any(ends),
            strict => strict.children().into_iter().all(ends),
        }
    }

    fn may_have_element(&self, term: TermId, ways: &Ways<'_>) -> bool {
        let has_one = |part: TermId| deeper(|| self.may_have_element(part, ways));
        match *self.term(term) {
            _ if let Some(def) = self.callee(term, ways) => ways.may_have_element[def.index()],
            Term::Set(ref items) => !items.is_empty(),
            Term::Lub(ref sides) | Term::Choice(ref sides) => sides.iter().copied().any(has_one),
            Term::For { set, body, .. } => has_one(set) && has_one(body),
            Term::Let { body, .. } | Term::LetPair { body, .. } | Term::Threshold { body, .. } => has_one(body),
            _ => true,
        }
    }

    fn tell_endless(&self, def: DefId, ways: &Ways<'_>) {
        let (definition, bodies) = (&self.program.definitions[def], self.bodies(def, ways));
        let patterns = Vec::from_iter(
            ways.clauses.get(&def).iter().flat_map(|own| &own.arms).flat_map(|arm| arm.patterns.clone()),
        );
        let has = |tag: ConstId| {
            bodies.iter().chain([&definition.body]).any(|&body| {
                self.program
                    .subterms(body)
                    .any(|node| matches!(node.term, Term::Threshold { symbol, .. } if symbol == tag))
            })
        };
        let makes_list =
            self.program.subterms(definition.body).any(|node| matches!(node.term, Term::Const(ConstId::CONS)));
        // A bare loop is written to stand for `bot`.
        let is_bare = bodies.iter().all(|&body| self.callee(body, ways).is_some())
            && patterns.iter().all(|&own| self.is_catch_all(own));
        let (why, help) = match (has(ConstId::CONS) && !has(ConstId::NIL), makes_list) {
            _ if is_bare => return,
            (true, _) => ("it has no clause for the empty list", "add one for `[]`"),
            (_, true) => (
                "each cell of the list waits for the rest",
                "let the stream start with nothing known: `(head :: rest) \\/ botv`",
            ),
            _ => ("each call waits for another", "add a case that does not recurse"),
        };
        let complaint = Complaint::new(format!("`{}`", definition.name), format!("is always `bot`: {why}"));
        self.warn(definition.span, complaint.help(Some(help)));
    }
}
