//! What Soufflé refuses, although it has a meaning here. Each objection is a warning, or an error in a strict run.
//!
//! A program that Soufflé accepts must never get one, so each check stays silent where it is not sure.

mod aggregates;
mod hints;
mod names;

use super::declare::Declarations;
use super::syntax::ast::{Body, Parsed, Term};
use crate::source::{Diagnostic, Severity, Span};

const MAX_OBJECTIONS: usize = 20;

#[derive(Default)]
pub struct Objections(Vec<Diagnostic>);

impl Objections {
    /// Those that need no types of variables.
    pub fn of(parsed: &Parsed, declarations: &Declarations<'_>) -> Self {
        let mut found = Objections::default();
        names::check(parsed, declarations, &mut found);
        hints::check(parsed, declarations, &mut found);
        parsed.components.iter().flat_map(|it| &it.clauses).for_each(|clause| aggregates::check(clause, &mut found));
        found
    }

    /// The instances of a component, and the ways through a disjunction, share their places.
    pub fn add(&mut self, span: Span, what: impl std::fmt::Display) {
        if self.0.len() < MAX_OBJECTIONS && self.0.iter().all(|earlier| earlier.span != span) {
            self.0.push(Diagnostic::warning(span, format!("Soufflé refuses this: {what}")));
        }
    }

    pub fn report(self, is_strict: bool) -> impl Iterator<Item = Diagnostic> {
        let severity = if is_strict { Severity::Error } else { Severity::Warning };
        self.0.into_iter().map(move |objection| Diagnostic { severity, ..objection })
    }
}

/// The parts of a body that must all hold.
fn conjuncts(body: &Body) -> impl Iterator<Item = &Body> {
    let mut pending = vec![body];
    std::iter::from_fn(move || {
        loop {
            match pending.pop()? {
                Body::All(parts) => pending.extend(parts.iter().rev()),
                other => return Some(other),
            }
        }
    })
}

fn variables<'a>(terms: impl IntoIterator<Item = &'a Term>) -> impl Iterator<Item = &'a str> {
    terms.into_iter().flat_map(Term::subterms).filter_map(Term::variable)
}
