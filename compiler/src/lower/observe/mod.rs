//! Values that are read whole: by a `freeze`, or as an output.

pub mod freeze;
pub mod limits;
pub mod outputs;
pub mod pieces;

use crate::ir::{RealmId, RelationId};
use indexmap::IndexMap;

#[derive(Default)]
pub struct Observing {
    nesting: limits::Nesting,
    freezes: freeze::Freezes,
    /// For each realm, the words whose records it needs whole.
    needed_whole: IndexMap<RealmId, RelationId>,
}
