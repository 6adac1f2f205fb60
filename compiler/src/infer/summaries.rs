//! Keeps slots small. Where each of many definitions adds a set or a row to the last, each slot would have an atom for all before
//! it. So past a few atoms of one *family*, a slot gets one more, whose parts take those of all the others.

use super::graph::{Atom, Slot};
use super::terms::Inference;
use crate::constant::ConstId;
use crate::term::TermId;
use hashbrown::HashMap;

/// An exact analysis that comes to a slot with so many atoms is likely to be quadratic.
const CROWD: usize = 48;
/// A slot keeps so many atoms as they are, and then as many again of each family.
const FEW_ATOMS: usize = 4;
/// The parts of a summary may need summaries too. In a list, that could go on for ever.
const MAX_DEPTH: u32 = 24;

/// What an analysis does where atoms pile up.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Crowds {
    #[default]
    GiveUp,
    /// In a recursion on trees, summaries can breed. So this gets little room.
    Merge,
    Endure,
}

impl Crowds {
    /// The first analysis that comes to an end, or else what the last has to say.
    pub fn in_turn<T, E>(analyse: impl Fn(Crowds) -> Result<T, E>) -> Result<T, E> {
        analyse(Crowds::GiveUp).or_else(|_| analyse(Crowds::Merge)).or_else(|_| analyse(Crowds::Endure))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Family {
    Set {
        frozen: bool,
    },
    /// With the tag that it is written with.
    Pair(Option<ConstId>),
    /// With the row that has its fields.
    Record {
        row: TermId,
        frozen: bool,
    },
}

#[derive(Default)]
pub struct Summaries {
    pub crowds: Crowds,
    pub has_given_up: bool,
    kept: HashMap<(Slot, Family), usize>,
    summaries: HashMap<(Slot, Family), Atom>,
    /// For each part of a summary, how many summaries it is inside.
    depths: HashMap<Slot, u32>,
}

impl Summaries {
    pub fn new(crowds: Crowds) -> Summaries {
        Summaries { crowds, ..Summaries::default() }
    }
}

impl Inference<'_> {
    /// Adds the atom, or one that covers it.
    pub(super) fn cover(&mut self, slot: Slot, atom: Atom) {
        let (crowds, count) = (self.summaries.crowds, self.graph.atoms(slot).len());
        self.summaries.has_given_up |= crowds == Crowds::GiveUp && count >= CROWD;
        let is_crowded = crowds == Crowds::Merge && count >= FEW_ATOMS && !self.graph.has(slot, atom);
        let Some(family) = is_crowded.then(|| self.family(atom)).flatten() else { return self.graph.add(slot, atom) };
        let depth = self.summaries.depths.get(&slot).copied().unwrap_or(0);
        let kept = self.summaries.kept.entry((slot, family)).or_default();
        if *kept < FEW_ATOMS || depth == MAX_DEPTH {
            *kept += 1;
            return self.graph.add(slot, atom);
        }
        let summary = match self.summaries.summaries.get(&(slot, family)) {
            Some(&summary) => summary,
            None => {
                let summary = self.blank_like(atom, family, depth + 1);
                self.summaries.summaries.insert((slot, family), summary);
                self.graph.add(slot, summary);
                summary
            }
        };
        for (from, to) in self.parts_of(atom).into_iter().zip(self.parts_of(summary)).filter(|(from, to)| from != to) {
            self.graph.flow(from, to);
        }
    }

    fn family(&self, atom: Atom) -> Option<Family> {
        match atom {
            Atom::Set { frozen, .. } => Some(Family::Set { frozen }),
            Atom::Pair(first, _) => Some(Family::Pair(match *self.graph.atoms(first) {
                [tag @ Atom::Symbol(symbol)] if self.singles.get(&tag) == Some(&first) => Some(symbol),
                _ => None,
            })),
            Atom::Record { lambda, frozen, .. } => {
                Some(Family::Record { row: *self.program.rows.get(&lambda)?, frozen })
            }
            _ => None,
        }
    }

    fn blank_like(&mut self, atom: Atom, family: Family, depth: u32) -> Atom {
        let mut part = || {
            let slot = self.graph.slot();
            self.summaries.depths.insert(slot, depth);
            slot
        };
        match (atom, family) {
            (Atom::Set { frozen, .. }, _) => Atom::Set { element: part(), frozen },
            (Atom::Pair(tag, _), Family::Pair(Some(_))) => Atom::Pair(tag, part()),
            (Atom::Record { lambda, instance, frozen }, _) => {
                let fields = Vec::from_iter(self.fields[&(instance, lambda)].iter().map(|&(name, _)| (name, part())));
                let instance = self.new_instance();
                self.fields.insert((instance, lambda), fields);
                Atom::Record { lambda, instance, frozen }
            }
            _ => Atom::Pair(part(), part()),
        }
    }

    /// In the same order for all of a family.
    fn parts_of(&self, atom: Atom) -> Vec<Slot> {
        match atom {
            Atom::Set { element, .. } => vec![element],
            Atom::Pair(first, second) => vec![first, second],
            Atom::Record { lambda, instance, .. } => {
                let mut fields = self.fields[&(instance, lambda)].clone();
                fields.sort_unstable();
                fields.into_iter().map(|(_, slot)| slot).collect()
            }
            _ => Vec::new(),
        }
    }
}
