//! New words for the ids that get into masks, so that the ids in one set are near each other and fill them.

mod forest;
mod numbers;

use crate::flow::Edit;
use crate::words::{Store, Word, is_reference, position, reference, small_int};
use forest::{Forest, Leaders};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::Compiled;
use lamvee_compiler::input::InputId;
use lamvee_compiler::interface::Input;
use lamvee_compiler::ir::{Action, Operand, RelationId, Role, Step};
use lamvee_compiler::plan::Plan;
use lamvee_compiler::repr::Repr;
use numbers::Numbers;

/// Ints below this keep standing for themselves.
const KEPT: Word = 1 << 10;
/// Inputs that give nothing to a mask still tell which ids are near. They are gone through, smallest first, up to so
/// many cells.
const FURTHER_CELLS: usize = 1 << 18;
const NONE: u32 = u32::MAX;
/// In place of the column of a word that is half of a number.
const HALF: u32 = NONE - 1;

/// Whether the values of some input get into masks.
pub fn has_ids(compiled: &Compiled) -> bool {
    !masked_sources(compiled).is_empty()
}

/// Must come before the store is linked, and sees every row that the program will get.
pub fn renumber(compiled: &Compiled, inputs: &[Input], batches: &mut [Edit], store: &Store, threads: usize) {
    let mut sources = masked_sources(compiled);
    if sources.is_empty() {
        return;
    }
    as_planned(&compiled.plan, batches, store, threads);
    // An interned int is slower to compute with.
    let computes = |step: &Step| match step.action {
        Action::Compute(op, _) => !op.is_test(),
        action => matches!(action, Action::Generate(_)),
    };
    let may_move_ints = !compiled.ir.rules.iter().flat_map(|rule| &rule.body).any(computes);
    let is_int_id = |word: Word| may_move_ints && word >= KEPT && word as i32 >= 0;
    add_small_inputs(&mut sources, inputs, batches);

    // The columns are numbered, from 0 for each input's first.
    let firsts: Vec<usize> =
        inputs.iter().scan(0, |next, input| Some(std::mem::replace(next, *next + input.arity()))).collect();
    let mut ids = Ids::new(inputs.iter().map(|input| input.arity()).sum());
    for Edit { input, rows, .. } in batches.iter_mut() {
        let Some(is_masked) = sources.get(input) else { continue };
        let mut columns = Vec::new();
        for ((at, &is_masked), repr) in (firsts[input.index()] as u32..).zip(is_masked).zip(rows.layout.reprs()) {
            match repr {
                Repr::Word => columns.push(if is_masked { at } else { NONE }),
                _ => columns.extend([HALF; 2]),
            }
        }
        ids.add(&mut rows.words, &columns, |word| small_int(word).is_none() || is_int_id(word));
    }
    let (order, numbers) = ids.masked_in_order();
    tracing::debug!(ids = order.len(), "renumbering");
    let mut reissued: Vec<Word> = order.iter().map(|&id| numbers.words[id as usize]).collect();
    let moves_ints = reissued.iter().any(|&word| small_int(word).is_some());
    if moves_ints {
        store.intern_ints_from(KEPT);
    }
    store.reissue(&mut reissued);
    let mut new = numbers.words.clone();
    order.into_iter().zip(reissued).for_each(|(id, word)| new[id as usize] = word);
    let renew = |word: &mut Word| {
        let id = match position(*word) {
            Some(id) if is_reference(*word) => Some(id),
            None if !(moves_ints && is_int_id(*word)) => return,
            _ => numbers.get(*word),
        };
        let known = id.map_or(*word, |id| new[id]);
        *word = small_int(known).map_or(known, |int| store.int(int));
    };
    for edit in batches {
        edit.rows.change_words(renew);
    }
}

/// Gives the rows the layouts that the plan takes them in, so that each wide id gets its word.
fn as_planned(plan: &Plan, batches: &mut [Edit], store: &Store, threads: usize) {
    let layouts: HashMap<_, _> = plan.inputs.iter().map(|&(input, node)| (input, &plan.nodes[node].layout)).collect();
    let differs = |edit: &&mut Edit| layouts.get(&edit.input).is_some_and(|&layout| *layout != edit.rows.layout);
    let mut pending = Vec::from_iter(batches.iter_mut().filter(differs));
    let (size, layouts) = (pending.len().div_ceil(threads).max(1), &layouts);
    std::thread::scope(|scope| {
        for part in pending.chunks_mut(size) {
            scope.spawn(move || part.iter_mut().for_each(|edit| edit.rows.convert(layouts[&edit.input], store)));
        }
    });
}

fn add_small_inputs(sources: &mut HashMap<InputId, Vec<bool>>, inputs: &[Input], batches: &[Edit]) {
    let mut cells: Vec<(usize, InputId)> = (0..inputs.len()).map(|input| (0, InputId::new(input))).collect();
    for edit in batches {
        cells[edit.input.index()].0 += edit.rows.words.len();
    }
    cells.retain(|(_, input)| !sources.contains_key(input));
    cells.sort_unstable();
    let mut total = 0;
    for (count, input) in cells {
        total += count;
        if total <= FURTHER_CELLS {
            sources.insert(input, vec![false; inputs[input.index()].arity()]);
        }
    }
}

/// The ids so far, where each is a neighbour of the next in its row.
struct Ids {
    numbers: Numbers,
    forest: Forest,
    /// For each id, a column that has it and leads to a mask, or [`NONE`].
    columns: Vec<u32>,
    /// Such columns hold the same kind of id if they share any.
    kinds: Leaders,
}

impl Ids {
    fn new(columns: usize) -> Ids {
        let mut kinds = Leaders::default();
        kinds.extend_to(columns);
        Ids { numbers: Numbers::new(), forest: Forest::default(), columns: Vec::new(), kinds }
    }

    /// Leaves each id's number in its cell, as a reference, which no input has otherwise.
    fn add(&mut self, rows: &mut [Word], columns: &[u32], is_id: impl Fn(Word) -> bool) {
        let (mut pairs, mut previous) = (Vec::with_capacity(rows.len()), None);
        let mut seen = Vec::with_capacity(rows.len());
        for (at, (offset, &column)) in (0..rows.len()).zip(columns.iter().enumerate().cycle()) {
            previous.take_if(|_| offset == 0);
            self.numbers.prepare(&rows[at..]);
            if column != HALF && is_id(rows[at]) {
                let id = self.numbers.add(rows[at]);
                rows[at] = reference(id);
                pairs.extend(previous.replace(id).map(|other| [other, id]));
                seen.extend((column != NONE).then_some((id, column)));
            }
        }
        self.forest.add(&pairs, self.numbers.words.len());
        self.columns.resize(self.numbers.words.len(), NONE);
        for (id, column) in seen {
            match &mut self.columns[id as usize] {
                known @ &mut NONE => *known = column,
                known => _ = self.kinds.unite(*known, column),
            }
        }
    }

    /// The ids that lead to masks, one kind after another.
    fn masked_in_order(mut self) -> (Vec<u32>, Numbers) {
        let mut order = if self.forest.is_scattered() { Vec::new() } else { self.forest.into_order() };
        order.retain(|&id| self.columns[id as usize] != NONE);
        order.sort_by_cached_key(|&id| self.kinds.leader(self.columns[id as usize]));
        (order, self.numbers)
    }
}

/// For the inputs whose values can end up in a masked column, which of their columns can.
fn masked_sources(Compiled { ir, plan, .. }: &Compiled) -> HashMap<InputId, Vec<bool>> {
    let mut pending: Vec<(RelationId, usize)> =
        plan.tables.iter().filter_map(|table| Some((table.relation, table.columns[table.block()?]))).collect();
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
