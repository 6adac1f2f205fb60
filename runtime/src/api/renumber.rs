//! Dense numbers for a few scattered int ids, so that sets of them fill their masks.

use crate::compiled::Compiled;
use crate::words::{Store, Word};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::{Action, Operand, RelationId, Role, Step};
use lamvee_compiler::plan::Value;
use lamvee_compiler::term::InputId;

/// Ints below this keep standing for themselves.
const KEPT: Word = 1 << 10;
/// With more ids than this, sets that hold a good part of them would not fit in memory.
const MAX_IDS: usize = 1 << 16;

/// Must come before the store is linked, and sees every row that the program will get.
pub fn renumber(compiled: &Compiled, batches: &mut [(InputId, Vec<Word>)], store: &Store) {
    // An interned int is slower to compute with.
    let computes = |step: &Step| match step.action {
        Action::Compute(op, _) => !op.is_test(),
        action => matches!(action, Action::Generate(_)),
    };
    let sources = masked_sources(compiled);
    if sources.is_empty() || compiled.ir.rules.iter().flat_map(|rule| &rule.body).any(computes) {
        return;
    }
    let is_id = |word: Word| word >= KEPT && word as i32 >= 0;
    // Each id, and whether it can get into a mask.
    let mut masked: HashMap<Word, bool> = HashMap::new();
    for (input, words) in batches.iter() {
        let columns = sources.get(input).map_or(&[false][..], Vec::as_slice);
        for (&word, &is_masked) in words.iter().zip(columns.iter().cycle()).filter(|(word, _)| is_id(**word)) {
            *masked.entry(word).or_default() |= is_masked;
        }
        if masked.len() > MAX_IDS {
            return;
        }
    }
    let mut ids: Vec<Word> = masked.keys().copied().collect();
    ids.sort_unstable_by_key(|id| (!masked[id], *id));
    let in_masks = &ids[..ids.partition_point(|id| masked[id])];
    if in_masks.chunk_by(|a, b| a >> 5 == b >> 5).count() * 16 <= in_masks.len() + 32 {
        return;
    }
    tracing::debug!(ids = ids.len(), "renumbering");
    store.intern_ints_from(KEPT);
    let numbers: HashMap<Word, Word> = ids.into_iter().map(|id| (id, store.int(id.into()))).collect();
    let words = batches.iter_mut().flat_map(|(_, words)| words);
    words.filter(|word| is_id(**word)).for_each(|word| *word = numbers[&*word]);
}

/// For the inputs whose values can end up in a masked column, which of their columns can.
fn masked_sources(Compiled { ir, plan }: &Compiled) -> HashMap<InputId, Vec<bool>> {
    let masks = plan.tables.iter().filter(|table| table.value == Value::Mask);
    let mut pending: Vec<(RelationId, usize)> =
        masks.map(|table| (table.relation, table.columns[table.columns.len() - 1])).collect();
    let (by_head, mut seen, mut sources) = (ir.rules_by_head(), HashSet::new(), HashMap::new());
    while let Some((relation, column)) = pending.pop() {
        if let Role::Input(input) = ir.relations[relation].role {
            sources.entry(input).or_insert_with(|| vec![false; ir.relations[relation].arity])[column] = true;
        } else if seen.insert((relation, column)) {
            for rule in by_head[relation.index()].iter().map(|&at| &ir.rules[at]) {
                let holds = |operand: &Operand| *operand == rule.columns[column];
                pending
                    .extend(rule.body.iter().find_map(|step| step.joined().zip(step.operands.iter().position(holds))));
            }
        }
    }
    sources
}
