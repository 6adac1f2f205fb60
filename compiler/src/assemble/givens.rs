//! Code cannot wait for an input. Where a cut needs data that come from one, such as `elements (freeze rows)`, rules compute those
//! first. That is right only for terms that evaluation is sure to get to.

use super::Assembler;
use crate::input::InputId;
use crate::term::{Term, TermId};
use crate::util::deeper;
use hashbrown::HashSet;

struct Walk {
    cut: TermId,
    hoisted: Vec<TermId>,
    entered: HashSet<TermId>,
    /// Whether the code has done something that can fail or report, which a hoisted term would then come before.
    has_acted: bool,
}

impl Assembler<'_> {
    /// The terms for rules to evaluate, in the order in which evaluation gets to them.
    pub(super) fn hoist(&self, cut: TermId) -> Vec<TermId> {
        let mut walk = Walk { cut, hoisted: Vec::new(), entered: HashSet::new(), has_acted: false };
        self.walk(cut, &mut walk);
        walk.hoisted
    }

    fn walk(&self, term: TermId, walk: &mut Walk) {
        let (terms, meant) = (&self.program.terms, self.program.meant_by(term));
        if self.is_inert(term) || !walk.entered.insert(meant) {
            return;
        }
        if !self.survey.reads_inputs(term) {
            walk.has_acted = true;
            return;
        }
        let is_closed_enough = terms[term].free.iter().all(|local| terms[walk.cut].free.contains(local));
        // The list of a set's elements is better made in the machine's own heap, from the set or from its rows.
        let value = self.program.listed(meant).filter(|_| terms[term].free.is_empty()).unwrap_or(term);
        let is_list = self.program.listed(self.program.meant_by(value)).is_some();
        let may_come_first = !walk.has_acted || self.frozen_input(self.program.meant_by(value)).is_some();
        if term != walk.cut && is_closed_enough && !is_list && may_come_first && self.types.is_data(value) {
            walk.has_acted |= value != term;
            return walk.hoisted.push(term);
        }
        let (parts, acts) = match terms[meant].term {
            Term::Apply(..) => {
                let (function, arguments) = self.spine(meant);
                let together = self.known_lambda(function).map_or(1, |lambda| self.chain(lambda).len());
                let arguments = arguments.iter().take(together).map(|&(argument, _)| argument);
                ([function].into_iter().chain(arguments).collect(), true)
            }
            Term::Primitive(_, ref operands) => (operands.clone(), true),
            Term::Pair(first, second) | Term::Let { value: first, body: second, .. } => (vec![first, second], false),
            Term::LetPair { value, .. } | Term::Threshold { value, .. } => (vec![value], true),
            Term::Global(_) => (vec![meant], false),
            _ => (Vec::new(), true),
        };
        parts.into_iter().for_each(|part| deeper(|| self.walk(part, walk)));
        walk.has_acted |= acts;
    }

    /// The input and its term, if this is a `freeze` of one. That has a value, and reports nothing.
    pub(super) fn frozen_input(&self, term: TermId) -> Option<(TermId, InputId)> {
        let Term::Freeze(inner) = self.program.terms[term].term else { return None };
        let Term::Input(input) = self.program.terms[self.program.meant_by(inner)].term else { return None };
        Some((self.program.meant_by(inner), input))
    }
}
