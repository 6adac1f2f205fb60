//! Dense numbers for a few scattered int ids, so that sets of them fill their masks.

use crate::compiled::Compiled;
use crate::words::{Store, Word};
use hashbrown::HashMap;
use lamvee_compiler::ir::Action;
use lamvee_compiler::plan::Value;
use lamvee_compiler::term::InputId;

/// Ints below this keep standing for themselves.
const KEPT: Word = 1 << 10;
/// With more ids than this, sets that hold a good part of them would not fit in memory.
const MAX_IDS: usize = 1 << 16;

/// Must come before the store is linked, and sees every row that the program will get.
pub fn renumber(compiled: &Compiled, batches: &mut [(InputId, Vec<Word>)], store: &Store) {
    // An interned int is slower to compute with.
    let computes = |action: Action| {
        matches!(action, Action::Generate(_)) || matches!(action, Action::Compute(op, _) if !op.is_test())
    };
    if !compiled.plan.tables.iter().any(|table| table.value == Value::Mask)
        || compiled.ir.rules.iter().flat_map(|rule| &rule.body).any(|step| computes(step.action))
    {
        return;
    }
    let is_id = |word: Word| word >= KEPT && word as i32 >= 0;
    let mut numbers: HashMap<Word, Word> = HashMap::new();
    for (_, words) in batches.iter() {
        words.iter().filter(|&&word| is_id(word)).for_each(|&word| _ = numbers.insert(word, 0));
        if numbers.len() > MAX_IDS {
            return;
        }
    }
    let mut ids: Vec<Word> = numbers.keys().copied().collect();
    ids.sort_unstable();
    if ids.chunk_by(|a, b| a >> 5 == b >> 5).count() * 16 <= ids.len() + 32 {
        return;
    }
    tracing::debug!(ids = ids.len(), "renumbering");
    store.intern_ints_from(KEPT);
    numbers.extend(ids.into_iter().map(|id| (id, store.int(id.into()))));
    batches
        .iter_mut()
        .flat_map(|(_, words)| words)
        .filter(|word| is_id(**word))
        .for_each(|word| *word = numbers[&*word]);
}
