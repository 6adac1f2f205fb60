//! What a store knows of the world outside: the user's functions, and a wrap that is to be told.

use super::heap::hash;
use super::operations::Outcome;
use super::{Failure, Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Functor, Op, Width};
use lamvee_compiler::souffle::Kind;
use parking_lot::Mutex;
use std::sync::OnceLock;

const RECENT_CALLS: usize = 1 << 16;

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

type Call = (Callee, [Word; 2]);
type Slot = Mutex<Option<(Call, Word)>>;

#[derive(Default)]
pub struct Calls {
    /// By their hash. A join repeats its arguments, and a call outside costs far more than a look here.
    recent: OnceLock<Box<[Slot]>>,
    /// Each with its message, since a function that is not pure might not fail again.
    failed: Mutex<HashMap<Call, String>>,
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
        let (call, calls) = ((callee, [a, b]), &self.calls);
        let recent = calls.recent.get_or_init(|| (0..RECENT_CALLS).map(|_| Mutex::new(None)).collect());
        let slot = &recent[hash(call) as usize % RECENT_CALLS];
        if let Some((_, result)) = slot.lock().filter(|(known, _)| *known == call) {
            return Ok(result);
        }
        if calls.failed.lock().contains_key(&call) {
            return Err(Failure::Call(callee, [a, b]));
        }
        let result = host.call(callee, [a, b], self).map_err(|message| {
            calls.failed.lock().insert(call, message);
            Failure::Call(callee, [a, b])
        })?;
        *slot.lock() = Some((call, result));
        Ok(result)
    }

    pub fn why_call_failed(&self, callee: Callee, arguments: [Word; 2]) -> String {
        self.calls.failed.lock().get(&(callee, arguments)).cloned().unwrap_or_default()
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
