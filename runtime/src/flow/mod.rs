//! What both renderings share: the scalar machine, the routing of rows, the workers' threads, and the way from rows to
//! an output's changes.

pub mod emit;
pub mod growth;
pub mod mirror;
pub mod outcome;
pub mod review;
pub mod router;
pub mod row_index;
pub mod row_set;
pub mod scalar;
pub mod scramble;
pub mod threads;

use crate::words::Chunk;
use lamvee_compiler::input::InputId;

/// How many rows a node takes, or gives, before the next node has its turn.
pub const BATCH_ROWS: usize = 2048;

/// The most rows of one table on one worker. Row numbers are 32 bits wide, with room for the batch that passes this.
pub const MAX_ROWS: usize = i32::MAX as usize;

/// The work that an operator may do before others have their turn, and what each batch counts for beyond its rows.
pub const SLICE: usize = 40_000;
pub const BATCH_COST: usize = 8;

/// For each worker, how many words may be on their way to others before no new work is begun.
pub const BACKLOG_WORDS: usize = 40_000;

/// Rows to add to an input, or to take from it. Until a commit takes it in, a removal may have only the columns of the key.
#[derive(Clone)]
pub struct Edit {
    pub input: InputId,
    pub adds: bool,
    pub rows: Chunk,
}
