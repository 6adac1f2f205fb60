//! The recursions that run one call after another: which those are, and their code.

pub mod commands;
pub mod routines;
