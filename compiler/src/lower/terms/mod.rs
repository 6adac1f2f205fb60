//! The lowering rule of each kind of term. `evaluate` dispatches to the others.

pub mod calls;
pub mod components;
pub mod cuts;
pub mod evaluate;
pub mod loops;
pub mod primitives;
pub mod reductions;
pub mod souffle;
pub mod versions;

use super::sites::site::SiteId;
use crate::term::TermId;

/// Where lowering is within the calls of the program.
#[derive(Default)]
pub struct Expansion {
    /// The functions being expanded in place, outermost first.
    pub inlining: Vec<TermId>,
    /// How many more terms the current definition or call may expand in place.
    pub allowance: u32,
    /// The calls being lowered, outermost first.
    pub calls: Vec<SiteId>,
}
