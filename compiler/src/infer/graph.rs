//! Slots, the atoms in them, and the work that a new atom brings.

use crate::constant::ConstId;
use crate::input::{InputId, Scalar};
use crate::ir::Sense;
use crate::kind::Type;
use crate::primitive::Primitive;
use crate::term::TermId;
use crate::util::index_type;
use hashbrown::HashSet;

index_type!(Slot);

/// One analysis of a definition, and of those in its recursion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instance(pub u32);

/// Some values. A value that joins have put together is covered piece by piece: `(1, botv) \/ (botv, 2)` is two pairs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Atom {
    /// All of that kind. `Any` comes only from what a query is given, so it holds no function.
    Kind(Type),
    /// An unordered symbol other than a boolean.
    Symbol(ConstId),
    Botv,
    Bound {
        sense: Sense,
        number: Type,
        frozen: bool,
    },
    Pair(Slot, Slot),
    Set {
        element: Slot,
        frozen: bool,
    },
    Closure(TermId, Instance),
    Record {
        lambda: TermId,
        instance: Instance,
        frozen: bool,
    },
    /// With its payload.
    Versioned(Slot),
    Detail(Detail),
}

/// Scalars that only [`Flows`](super::Flows) tells apart from others of their kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Detail {
    Truth(bool),
    /// The `true` of a test that is `bot` until it holds.
    Holds,
    /// The int that a sum of nothing is.
    EmptySum,
    /// A cell of a column of dates or timestamps.
    Time(Scalar),
    /// An empty cell. It `is_tested` once it has been in a variable that some condition looks at.
    Null {
        symbol: ConstId,
        input: InputId,
        column: u32,
        is_tested: bool,
    },
}

impl Atom {
    pub const DATA: Atom = Atom::Kind(Type::Data);

    /// Without its detail.
    pub fn plain(self) -> Atom {
        match self {
            Atom::Detail(Detail::Truth(_) | Detail::Holds) => Atom::Kind(Type::Bool),
            Atom::Detail(Detail::EmptySum | Detail::Time(_)) => Atom::Kind(Type::Int),
            Atom::Detail(Detail::Null { symbol, .. }) => Atom::Symbol(symbol),
            other => other,
        }
    }

    /// The kind, for data without parts.
    pub fn scalar(self) -> Option<Type> {
        match self.plain() {
            Atom::Kind(kind) if kind.is_known() && kind != Type::Ordered => Some(kind),
            Atom::Symbol(_) => Some(Type::Symbol),
            _ => None,
        }
    }

    /// Whether nothing is known of it, or only that it is data. Its parts are then as it is.
    pub fn is_opaque(self) -> bool {
        matches!(self, Atom::Kind(kind) if !kind.is_known())
    }
}

/// What becomes of each atom of a slot. The last slot is the one that gains.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Use {
    Flow(Slot),
    Freeze(Slot),
    /// What may be data passes.
    Datum(Slot),
    First(Slot),
    /// With a tag, only of the pairs that may start with it.
    Second(Option<ConstId>, Slot),
    /// Once the atom may be this tag, the one slot flows to the other.
    Tagged(ConstId, Slot, Slot),
    Element(Slot),
    /// The items of a list.
    Items(Slot),
    /// The same, from the pair of a head and a tail.
    Cell(Slot),
    Payload(Slot),
    /// The atom is applied to the first slot.
    Call(Slot, Slot),
    /// The atom is the argument of this record.
    Field(Atom, Slot),
    /// The atom is the only operand.
    Unary(Primitive, Slot),
    /// The atom is one of these operands.
    Binary(Primitive, [Slot; 2], Slot),
    /// Once the atom may pass the threshold, if there is one, the term is visited.
    Opens(Option<ConstId>, TermId, Instance, Slot),
    /// The atom is one side of an equality, which is turned round unless the flag is set.
    Compared(bool, [Slot; 2], Slot),
    /// The atom is a result of a loop's body.
    Looped(Slot),
    /// The atom is in a variable that a condition looks at, as a whole or at one field.
    Tested(Option<ConstId>, Slot),
    /// The atom is called with anything, and so is what that gives.
    Exercised,
}

#[derive(Default)]
pub struct Graph {
    atoms: Vec<Vec<Atom>>,
    uses: Vec<Vec<Use>>,
    known_atoms: HashSet<(Slot, Atom)>,
    known_uses: HashSet<(Slot, Use)>,
    pending: Vec<(Atom, Use)>,
    /// How many times an atom has met a use.
    pub work: usize,
}

impl Graph {
    pub fn slot(&mut self) -> Slot {
        self.atoms.push(Vec::new());
        self.uses.push(Vec::new());
        Slot::new(self.atoms.len() - 1)
    }

    /// A new slot with this atom.
    pub fn holding(&mut self, atom: Atom) -> Slot {
        let slot = self.slot();
        self.add(slot, atom);
        slot
    }

    /// A new slot that gains what the use makes of the source.
    pub fn derived(&mut self, source: Slot, how: impl FnOnce(Slot) -> Use) -> Slot {
        let slot = self.slot();
        self.watch(source, how(slot));
        slot
    }

    pub fn add(&mut self, slot: Slot, atom: Atom) {
        if self.known_atoms.insert((slot, atom)) {
            self.atoms[slot.index()].push(atom);
            self.pending.extend(self.uses[slot.index()].iter().map(|&how| (atom, how)));
            self.work += self.uses[slot.index()].len();
        }
    }

    pub fn has(&self, slot: Slot, atom: Atom) -> bool {
        self.known_atoms.contains(&(slot, atom))
    }

    pub fn watch(&mut self, slot: Slot, how: Use) {
        if self.known_uses.insert((slot, how)) {
            self.uses[slot.index()].push(how);
            self.pending.extend(self.atoms[slot.index()].iter().map(|&atom| (atom, how)));
            self.work += self.atoms[slot.index()].len();
        }
    }

    pub fn flow(&mut self, from: Slot, to: Slot) {
        self.watch(from, Use::Flow(to));
    }

    /// An atom and a use that have not met yet.
    pub fn next(&mut self) -> Option<(Atom, Use)> {
        self.pending.pop()
    }

    pub fn atoms(&self, slot: Slot) -> &[Atom] {
        &self.atoms[slot.index()]
    }

    pub fn into_atoms(self) -> Vec<Vec<Atom>> {
        self.atoms
    }
}
