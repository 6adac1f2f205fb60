//! The lowering rule of each kind of term. `evaluate` dispatches to the others.

pub mod calls;
pub mod components;
pub mod evaluate;
pub mod loops;
pub mod primitives;
pub mod reductions;
pub mod souffle;
pub mod versions;
