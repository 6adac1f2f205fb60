//! What a store knows of the world outside: the user's functions, and a wrap that is to be told.

use super::operations::Outcome;
use super::{Failure, Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Functor, Op, Width};
use lamvee_compiler::souffle::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Callee {
    /// A `.functor`, which gets its first argument and the tuple of the others.
    Functor(u16),
    /// A name in a λ∨ program, which has one argument.
    Function(u16),
}

pub trait Host: Send + Sync {
    /// An error is a whole message for the user.
    fn call(&self, callee: Callee, arguments: [Word; 2], store: &Store) -> Result<Word, String>;
}

/// The symbols and records that a library has seen, with their positions in its tables. Each type of each module, which
/// the address of its types stands for, has entries of its own.
#[derive(Default)]
pub struct Crossings {
    pub out: HashMap<(usize, Kind, Word), i64>,
    pub back: HashMap<(usize, Kind, i64), Word>,
}

/// An operation whose result has not fitted 32 bits. A sum has itself for its only argument.
pub struct Wrap {
    pub place: u16,
    pub functor: Functor,
    pub arguments: Vec<i64>,
}

impl Store {
    pub(super) fn call(&self, callee: Callee, a: Word, b: Word) -> Outcome {
        let host = self.host.as_ref().ok_or(Failure::Bot)?;
        // The message is kept, since a function that is not pure might not fail again.
        if self.has_failed_call.get().is_some() && self.failed_calls.lock().contains_key(&(callee, [a, b])) {
            return Err(Failure::Call(callee, [a, b]));
        }
        host.call(callee, [a, b], self).map_err(|message| {
            self.failed_calls.lock().insert((callee, [a, b]), message);
            self.has_failed_call.get_or_init(|| ());
            Failure::Call(callee, [a, b])
        })
    }

    pub fn why_call_failed(&self, callee: Callee, arguments: [Word; 2]) -> String {
        self.failed_calls.lock().get(&(callee, arguments)).cloned().unwrap_or_default()
    }

    /// The operation as it runs. Only the first wrap is told, so later ones need not be looked at.
    #[inline]
    pub fn as_it_runs(&self, op: Op) -> Op {
        match op {
            Op::Souffle(functor, Width::Watched(_)) if self.wrap.get().is_some() => Op::Souffle(functor, Width::Narrow),
            _ => op,
        }
    }
}
