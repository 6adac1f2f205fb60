//! What the analysis for checks adds: branches that nothing takes are left out, and some scalars are told apart.

use super::graph::{Atom, Detail, Instance, Slot, Use};
use super::nulls::Tests;
use super::terms::Inference;
use crate::constant::ConstId;
use crate::kind::Type;
use crate::primitive::Primitive::{self, *};
use crate::term::{Local, Program, TermId};
use hashbrown::HashMap;

pub struct Details {
    pub visits: HashMap<(TermId, Instance), Slot>,
    /// For each term, the instances that it has been visited in.
    pub instances: Vec<Vec<Instance>>,
    /// For the instance of a function, its mention, and the instance that that is in.
    pub callers: HashMap<Instance, (TermId, Instance)>,
    pub tests: Tests,
}

const EITHER: Atom = Atom::Kind(Type::Bool);

fn truth(holds: bool) -> Atom {
    Atom::Detail(Detail::Truth(holds))
}

impl Details {
    pub fn new(program: &Program) -> Details {
        let (visits, callers) = Default::default();
        Details { visits, instances: vec![Vec::new(); program.terms.len()], callers, tests: Tests::new(program) }
    }

    pub fn visit(&mut self, term: TermId, instance: Instance, slot: Slot) {
        self.visits.insert((term, instance), slot);
        self.instances[term.index()].push(instance);
    }
}

/// What a test makes of its first operand.
pub fn truth_after(primitive: Primitive, operand: Atom) -> Option<Atom> {
    match (primitive, operand) {
        (_, Atom::Botv) => None,
        (Condition, Atom::Detail(Detail::Truth(_) | Detail::Holds)) => Some(operand),
        (Not, Atom::Detail(Detail::Truth(holds))) => Some(truth(!holds)),
        (Not, Atom::Detail(Detail::Holds)) => Some(truth(false)),
        (IsPair, _) if !operand.is_opaque() => Some(truth(matches!(operand, Atom::Pair(..)))),
        (_, Atom::Bound { .. }) if primitive.is_ordering() => Some(Atom::Detail(Detail::Holds)),
        _ => (matches!(primitive, Condition | Not | IsPair) || primitive.is_ordering()).then_some(EITHER),
    }
}

/// Whether two atoms are equal, where a symbol tells.
fn are_equal(left: Atom, right: Atom) -> Option<bool> {
    match (left.plain(), right.plain()) {
        (Atom::Symbol(a), Atom::Symbol(b)) => Some(a == b),
        (Atom::Symbol(_), other) | (other, Atom::Symbol(_)) => {
            (!other.is_opaque() && other != Atom::Kind(Type::Symbol)).then_some(false)
        }
        _ => None,
    }
}

impl Inference<'_> {
    pub fn bind(&mut self, local: Local, value: Slot, instance: Instance) {
        let value = self.after_tests(local, value);
        self.locals.insert((instance, local), value);
    }

    /// The slot of a body that waits for a value, or for one at or above a threshold.
    pub fn after(&mut self, value: Slot, threshold: Option<ConstId>, body: TermId, instance: Instance) -> Slot {
        match self.details {
            Some(_) => self.graph.derived(value, |to| Use::Opens(threshold, body, instance, to)),
            None => self.term(body, instance),
        }
    }

    pub fn detailed_primitive(&mut self, primitive: Primitive, [first, last]: [Slot; 2]) -> Option<Slot> {
        self.details.as_ref()?;
        Some(match primitive {
            // Either answer leads to the same result, and these lead there soonest.
            IsColumn | IsPlain | IsCode | CanAwait => self.single(truth(matches!(primitive, IsColumn | IsPlain))),
            Equal | NotEqual | Reaches => {
                let how = |to| Use::Compared(primitive != NotEqual, [first, last], to);
                let result = self.graph.derived(first, how);
                self.graph.watch(last, how(result));
                result
            }
            Condition | Not | IsPair | Less | LessOrEqual | Greater | GreaterOrEqual => {
                self.graph.derived(first, |to| Use::Unary(primitive, to))
            }
            _ => return None,
        })
    }

    /// On any other use, the term is stuck on this atom.
    pub fn meet_in_detail(&mut self, atom: Atom, how: Use) {
        match how {
            Use::Opens(threshold, body, instance, to)
                if threshold.is_none_or(|own| self.may_reach(atom, own))
                    && self.details.as_ref().is_some_and(|details| !details.visits.contains_key(&(body, instance))) =>
            {
                let result = self.term(body, instance);
                self.graph.flow(result, to);
            }
            Use::Compared(is_equality, sides, to) => {
                for side in sides.into_iter().filter(|&side| self.graph.atoms(side).contains(&atom)).collect::<Vec<_>>()
                {
                    let other = if side == sides[0] { sides[1] } else { sides[0] };
                    let answers = self.graph.atoms(other).iter().map(|&other| are_equal(atom, other));
                    let answers = hashbrown::HashSet::<_>::from_iter(answers);
                    for answer in [None, Some(false), Some(true)].into_iter().filter(|own| answers.contains(own)) {
                        self.graph.add(to, answer.map_or(EITHER, |are_equal| truth(are_equal == is_equality)));
                    }
                }
            }
            Use::Looped(to) => self.graph.add(to, if atom == truth(true) { Atom::Detail(Detail::Holds) } else { atom }),
            Use::Tested(field, to) => {
                let tested = self.tested_atom(atom, field);
                self.graph.add(to, tested);
            }
            Use::Exercised if let Atom::Closure(..) = atom => {
                let (function, anything) = (self.single(atom), self.kind(Type::Any));
                let result = self.graph.derived(function, |to| Use::Call(anything, to));
                self.graph.watch(result, Use::Exercised);
            }
            _ => {}
        }
    }

    fn may_reach(&self, atom: Atom, threshold: ConstId) -> bool {
        match (atom, atom.plain()) {
            (Atom::Detail(Detail::Truth(false)), _) => threshold == ConstId::FALSE,
            (Atom::Detail(Detail::Truth(true) | Detail::Holds), _) => threshold == ConstId::TRUE,
            (_, Atom::Symbol(symbol)) => symbol == threshold,
            (_, plain) => plain.is_opaque() || plain == Atom::Kind(self.program.kind_of(threshold)),
        }
    }
}
