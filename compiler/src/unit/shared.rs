//! The definitions that queries share, and that an engine can therefore maintain as it does its outputs.

use super::Unit;
use crate::infer::Scope;
use crate::input::InputId;
use crate::ir::Role;
use crate::term::{DefId, Term};
use crate::util::{reachable, reversed};

impl Unit {
    /// The nearest values on the way from one of this program's queries to the inputs, by their positions in
    /// [`Question::kept`](crate::interface::Question). The way goes on through functions, and through those that it `passes`.
    pub fn shared_by(&self, query: &Unit, passes: impl Fn(usize) -> bool) -> Vec<usize> {
        let (own, asked) = (&self.terms, &query.terms);
        let body = |def: usize| &asked.terms[asked.definitions[DefId::new(def)].body].term;
        let is_given = |def: &usize| {
            asked
                .subterms(asked.definitions[DefId::new(*def)].body)
                .any(|node| matches!(node.term, Term::Input(_) | Term::Relation(..)))
        };
        let changes = reachable(&reversed(&asked.recursion.mentions), (0..asked.definitions.len()).filter(is_given));
        // The two programs number the declared definitions alike.
        let is_value = |def: usize| {
            let is_declared = own
                .definitions
                .get(def)
                .is_some_and(|own| !own.anonymous && own.span == asked.definitions[DefId::new(def)].span);
            let is_kept = matches!(body(def), Term::Input(_)) || own.outputs.contains(&DefId::new(def));
            is_declared
                && changes[def]
                && !is_kept
                && !matches!(body(def), Term::Lambda(_))
                && !passes(own.outputs.len() + def)
        };
        let onward = |(def, mentions): (usize, &Vec<usize>)| if is_value(def) { Vec::new() } else { mentions.clone() };
        let edges = Vec::from_iter(asked.recursion.mentions.iter().enumerate().map(onward));
        let met = reachable(&edges, asked.outputs.iter().map(|def| def.index()));
        (0..met.len()).filter(|&def| met[def] && is_value(def)).map(|def| own.outputs.len() + def).collect()
    }

    /// Whether the outputs depend on this input.
    pub fn reads(&self, input: InputId) -> bool {
        self.lowered.relations.iter().any(|relation| relation.role == Role::Input(input))
    }

    /// The program with that definition for its only output. Its constants and its inputs are this one's.
    pub fn only(&self, position: usize) -> Option<Unit> {
        let mut terms = self.terms.clone();
        terms.outputs = vec![terms.kept_definition(position)];
        Unit::of_terms((terms, self.sources.clone(), Vec::new()), Scope::Outputs, self.path.clone(), self.options).ok()
    }
}
