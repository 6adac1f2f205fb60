//! Code cannot wait for an input. Where a cut needs data that come from one, such as `elements (freeze rows)`, rules compute those
//! first. That is right only for terms that evaluation is sure to get to.

use super::{Assembled, Assembler, Given, Goal, INPUT, Starving, Supply};
use crate::input::InputId;
use crate::ir::{Estimate, Instruction, Path};
use crate::options::Optimization;
use crate::primitive::Primitive;
use crate::term::{Term, TermId};
use crate::util::deeper;
use hashbrown::HashSet;

/// Code may go through an input of up to so many rows again and again. Rules share a larger one among the workers.
const SMALL_ROWS: f64 = 5_000.0;
/// In a larger one, a search must leave about so many at most. Rules could narrow more down by a range.
const FEW_MATCHES: f64 = 100.0;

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

    /// The position of the given that is the term's value.
    pub(super) fn given(&self, term: TermId) -> Option<u32> {
        Some(self.givens.get_index_of(&Given::Value(self.program.meant_by(term)))? as u32)
    }

    /// Delivers the term's value if rules hand that over, and tells whether they do.
    pub(super) fn deliver_given(&mut self, term: TermId, goal: Goal) -> Assembled<bool> {
        let (program, meant) = (self.program, self.program.meant_by(term));
        let is_given = self.given(term).is_some();
        match program.terms[meant].term {
            Term::Input(input) if self.setting.may_starve && self.is_small(input) => {
                self.hand_over(Given::Value(meant), true, goal)?
            }
            Term::Input(_) | Term::Relation(..) if self.is_required => {
                self.hand_over(Given::Value(meant), true, goal)?
            }
            Term::Input(_) | Term::Relation(..) => self.out.refuse(INPUT)?,
            _ if program.listed(meant).is_some_and(|set| is_given || self.readable_input(set).is_some()) => self
                .making(goal, |this, to| {
                    this.hand_over(Given::Value(meant), false, Goal::Into(to))?;
                    this.out.emit(Instruction::Primitive { to, primitive: Primitive::Elements, a: to, b: to });
                    Ok(())
                })?,
            _ if is_given => self.hand_over(Given::Value(meant), false, goal)?,
            _ if let Some(input) = self.readable_input(term).filter(|_| self.register_of(term).is_none()) => {
                self.hand_over(Given::Value(input), false, goal)?
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub(super) fn hand_over(&mut self, given: Given, thawed: bool, goal: Goal) -> Assembled {
        let given = self.givens.insert_full(given).0 as u32;
        self.simply(goal, |to| Instruction::Given { to, given, thawed })
    }

    /// The input's term, if this is a `freeze` of one that code may read.
    fn readable_input(&self, term: TermId) -> Option<TermId> {
        let (mention, input) = self.frozen_input(self.program.meant_by(term))?;
        (self.is_small(input) || matches!(self.setting.supply, Supply::Closed(..)) && self.current.runs_once)
            .then_some(mention)
    }

    fn size_of(&self, input: InputId) -> Option<&Estimate> {
        if let Supply::Closed(sizes, _) = self.setting.supply { sizes.get(input.index())?.as_ref() } else { None }
    }

    /// Or must pass for that, in a `freeze` that has starved as rules.
    pub(super) fn is_small(&self, input: InputId) -> bool {
        self.setting.may_starve && matches!(self.setting.supply, Supply::Closed(_, Starving::Code))
            || self.size_of(input).is_some_and(|size| size.rows <= SMALL_ROWS)
    }

    /// Whether code may look for the rows of the input that have keys in these places. Only rules join a large one to sets and bounds.
    pub(super) fn may_search(&self, input: InputId, paths: &[Path]) -> bool {
        let is_narrow = |size: &Estimate| {
            size.matching(paths.iter().filter_map(|path| path.column(size.variety.len()))) <= FEW_MATCHES
        };
        // Records would each have to be interned first.
        let has_tuples = self.program.inputs[input.index()].fields.is_none();
        let takes_large = has_tuples && !self.takes_lattices && self.setting.options.has(Optimization::Resume);
        !paths.is_empty()
            && (self.is_required || self.is_small(input) || takes_large && self.size_of(input).is_some_and(is_narrow))
    }

    /// The input and its term, if this is a `freeze` of one. That has a value, and reports nothing.
    pub(super) fn frozen_input(&self, term: TermId) -> Option<(TermId, InputId)> {
        let Term::Freeze(inner) = self.program.terms[term].term else { return None };
        let Term::Input(input) = self.program.terms[self.program.meant_by(inner)].term else { return None };
        Some((self.program.meant_by(inner), input))
    }
}
