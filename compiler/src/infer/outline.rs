//! The findings on a term, as one tree.

use super::Types;
use super::graph::{Atom, Slot};
use crate::ir::Sense;
use crate::kind::Type;
use crate::term::TermId;
use hashbrown::HashSet;
use std::fmt;

/// An outline has about so many pairs and sets. That also cuts off one that would be infinite.
pub const MAX_PARTS: usize = 64;

/// What all the values of a term have in common.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outline {
    /// There is no value.
    Nothing,
    Scalar(Type),
    /// A symbol of an `order`.
    Ordered,
    /// One that is not frozen.
    Bound(Sense, Type),
    Pair(Box<Outline>, Box<Outline>),
    /// One that is not frozen.
    Set(Box<Outline>),
    FrozenSet(Box<Outline>),
    /// A record that is not frozen is one too.
    Function,
    Data,
    Anything,
}

impl Outline {
    /// Whether it is a bound, or a tuple with one.
    pub fn has_bound(&self) -> bool {
        match self {
            Outline::Pair(left, right) => left.has_bound() || right.has_bound(),
            other => matches!(other, Outline::Bound(..)),
        }
    }
}

impl Types {
    pub(super) fn outline_of(&self, slots: &[Slot], room: &mut usize) -> Outline {
        if let Some(kind) = self.only_scalar(slots) {
            return Outline::Scalar(kind);
        }
        let Some(first) = self.atoms_in(slots).next() else { return Outline::Nothing };
        // That of a part which every atom has.
        let mut part = |pick: &dyn Fn(Atom) -> Option<Slot>| {
            let mut parts: Vec<Slot> = self.atoms_in(slots).map(pick).collect::<Option<_>>()?;
            parts.sort_unstable();
            parts.dedup();
            *room = room.checked_sub(1)?;
            Some(Box::new(self.outline_of(&parts, room)))
        };
        let common = match first {
            Atom::Pair(..) => {
                let left = part(&|atom| if let Atom::Pair(left, _) = atom { Some(left) } else { None });
                let right = part(&|atom| if let Atom::Pair(_, right) = atom { Some(right) } else { None });
                left.zip(right).map(|(left, right)| Outline::Pair(left, right))
            }
            Atom::Set { frozen: is_frozen, .. } => part(&|atom| match atom {
                Atom::Set { element, frozen } if frozen == is_frozen => Some(element),
                _ => None,
            })
            .map(if is_frozen { Outline::FrozenSet } else { Outline::Set }),
            Atom::Kind(Type::Ordered) => self.atoms_in(slots).all(|atom| atom == first).then_some(Outline::Ordered),
            Atom::Bound { sense, number, frozen: false } => {
                self.atoms_in(slots).all(|atom| atom == first).then_some(Outline::Bound(sense, number))
            }
            _ => {
                let is_function = |atom| matches!(atom, Atom::Closure(..) | Atom::Record { frozen: false, .. });
                self.atoms_in(slots).all(is_function).then_some(Outline::Function)
            }
        };
        common.unwrap_or_else(|| if self.are_data(slots) { Outline::Data } else { Outline::Anything })
    }

    /// Whether all that the term can be is data.
    pub fn is_data(&self, term: TermId) -> bool {
        self.slots.get(term.index()).is_some_and(|slots| !slots.is_empty() && self.are_data(slots))
    }

    /// Whether it is a set that is not frozen, and all that its elements can be is data.
    pub fn is_set_of_data(&self, term: TermId) -> bool {
        let element = |atom| if let Atom::Set { element, frozen: false } = atom { Some(element) } else { None };
        let elements = self
            .slots
            .get(term.index())
            .and_then(|slots| self.atoms_in(slots).map(element).collect::<Option<Vec<_>>>());
        elements.is_some_and(|elements| !elements.is_empty() && self.are_data(&elements))
    }

    /// Whether the term may be a function or a record that is not frozen, or have one in its pairs and sets.
    pub fn may_hold_functions(&self, term: TermId) -> bool {
        self.may_hold(term, |atom| matches!(atom, Atom::Closure(..) | Atom::Record { frozen: false, .. }))
    }

    /// Whether the term may be data, and otherwise only a closure, `botv`, or pairs with those in them.
    pub fn is_likely_data(&self, term: TermId) -> bool {
        let grows = |atom| match atom {
            Atom::Set { frozen, .. } | Atom::Record { frozen, .. } | Atom::Bound { frozen, .. } => !frozen,
            Atom::Versioned(_) | Atom::Kind(Type::Ordered | Type::Any) => true,
            _ => false,
        };
        self.outline(term) == Outline::Anything && !self.may_hold(term, grows)
    }

    fn may_hold(&self, term: TermId, is_wanted: impl Fn(Atom) -> bool) -> bool {
        let Some(slots) = self.slots.get(term.index()) else { return true };
        let (mut pending, mut seen) = (slots.clone(), HashSet::new());
        while let Some(slot) = pending.pop() {
            if !seen.insert(slot) {
                continue;
            }
            for &atom in &self.atoms[slot.index()] {
                match atom {
                    _ if is_wanted(atom) => return true,
                    Atom::Pair(left, right) => pending.extend([left, right]),
                    Atom::Set { element, frozen: false } => pending.push(element),
                    _ => {}
                }
            }
        }
        false
    }

    fn are_data(&self, slots: &[Slot]) -> bool {
        let (mut pending, mut seen) = (slots.to_vec(), HashSet::new());
        while let Some(slot) = pending.pop() {
            for &atom in &self.atoms[slot.index()] {
                match atom {
                    Atom::Pair(left, right) => {
                        pending.extend([left, right].into_iter().filter(|&part| seen.insert(part)))
                    }
                    Atom::Set { frozen, .. } | Atom::Record { frozen, .. } | Atom::Bound { frozen, .. } if frozen => {}
                    _ if atom.scalar().is_some() || atom == Atom::DATA => {}
                    _ => return false,
                }
            }
        }
        true
    }
}

impl fmt::Display for Outline {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |kind: Type| match kind {
            Type::Int => "int",
            Type::Float => "float",
            Type::Str => "string",
            Type::Bool => "bool",
            _ => "symbol",
        };
        match self {
            Outline::Nothing => out.write_str("bot"),
            Outline::Scalar(kind) => out.write_str(name(*kind)),
            Outline::Bound(Sense::AtLeast, kind) => write!(out, "at_least {}", name(*kind)),
            Outline::Bound(Sense::AtMost, kind) => write!(out, "at_most {}", name(*kind)),
            Outline::Pair(left, right) => write!(out, "({left}, {right})"),
            Outline::Set(element) => write!(out, "{{{element}}}"),
            Outline::FrozenSet(element) => write!(out, "frozen {{{element}}}"),
            Outline::Ordered => out.write_str("ordered"),
            Outline::Function => out.write_str("function"),
            Outline::Data => out.write_str("data"),
            Outline::Anything => out.write_str("anything"),
        }
    }
}
