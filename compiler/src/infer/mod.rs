//! What each term can be. The pass emits no rule and refuses no program.
//!
//! It is a flow analysis. Each term has a *slot*, which gathers the [`Atom`]s that stand for its values, and the terms
//! around it say where those flow (`terms`, `primitives`). `graph` propagates them until nothing changes.
//!
//! ```text
//! def wrap x = {x}                       wrap     : function
//! def ids = wrap 1 \/ wrap 2             ids      : {int}
//! def names = wrap "a"                   names    : {string}
//! ```
//!
//! Each mention of a function analyses it anew, as Hindley and Milner's `let` does, so `ids` and `names` stay apart. A term
//! inside `wrap` is told as all that it is in any of those *instances*.
//!
//! Lowering gets [`Types`]. Checks and editors get [`Flows`], from a second run with more `detail`: it keeps the instances apart,
//! and visits a branch only once something can take it.
//!
//! Invariant: every value that a term has in any run, however partial, is covered.

mod detail;
mod fields;
mod flows;
mod graph;
mod nulls;
mod outline;
mod primitives;
mod summaries;
mod terms;

pub use fields::unseen_fields;
pub use flows::{Flows, Scope};
pub(crate) use graph::{Atom, Detail, Instance, Slot};
pub use outline::Outline;
pub(crate) use primitives::{numerics, senses};

use crate::kind::Type;
use crate::term::{Program, TermId};
use summaries::Crowds;

/// The findings. Of a term that no output leads to, they tell nothing.
#[derive(Default)]
pub struct Types {
    /// For each term, its slot in each instance.
    slots: Vec<Vec<Slot>>,
    /// For each slot.
    atoms: Vec<Vec<Atom>>,
    /// For each term, as [`Types::scalar`] tells it.
    scalars: Vec<Option<Type>>,
}

/// A program that would take too long gets no findings.
pub fn infer(program: &Program) -> Types {
    let _span = tracing::info_span!("infer").entered();
    let solved = Crowds::in_turn(|crowds| {
        let mut inference = terms::Inference::new(program, crowds);
        for &output in &program.outputs {
            inference.definition(output, terms::SHARED);
        }
        if inference.solve() { Ok(inference) } else { Err(()) }
    });
    let Ok(inference) = solved else {
        tracing::debug!("inference has given up");
        return Types::default();
    };
    let mut types = Types { slots: inference.slots, atoms: inference.graph.into_atoms(), scalars: Vec::new() };
    types.scalars = types.slots.iter().map(|slots| types.only_scalar(slots)).collect();
    types
}

impl Types {
    /// The kind of the term's values, if they are all ints, all floats, all strings, all booleans or all plain symbols.
    pub fn scalar(&self, term: TermId) -> Option<Type> {
        *self.scalars.get(term.index())?
    }

    pub fn outline(&self, term: TermId) -> Outline {
        match self.slots.get(term.index()) {
            Some(slots) if !slots.is_empty() => self.outline_of(slots, &mut { outline::MAX_PARTS }),
            _ => Outline::Anything,
        }
    }

    fn atoms_in<'a>(&'a self, slots: &'a [Slot]) -> impl Iterator<Item = Atom> + 'a {
        slots.iter().flat_map(|slot| self.atoms[slot.index()].iter().copied())
    }

    fn only_scalar(&self, slots: &[Slot]) -> Option<Type> {
        let mut kinds = self.atoms_in(slots).map(Atom::scalar);
        let first = kinds.next()??;
        kinds.all(|kind| kind == Some(first)).then_some(first)
    }
}
