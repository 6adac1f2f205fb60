//! New words for the ids that get into masks, so that the ids in one set are near each other and fill them.

use crate::flow::Edit;
use crate::words::{Store, Word, is_reference, position, reference, small_int};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::Compiled;
use lamvee_compiler::input::{Input, InputId};
use lamvee_compiler::ir::{Action, Operand, RelationId, Role, Step};

/// Ints below this keep standing for themselves.
const KEPT: Word = 1 << 10;
/// Inputs that give nothing to a mask still tell which ids are near. They are gone through, smallest first, up to so
/// many cells.
const FURTHER_CELLS: usize = 1 << 18;
const NONE: u32 = u32::MAX;

/// Must come before the store is linked, and sees every row that the program will get.
pub fn renumber(compiled: &Compiled, inputs: &[Input], batches: &mut [Edit], store: &Store) {
    let mut sources = masked_sources(compiled);
    if sources.is_empty() {
        return;
    }
    // An interned int is slower to compute with.
    let computes = |step: &Step| match step.action {
        Action::Compute(op, _) => !op.is_test(),
        action => matches!(action, Action::Generate(_)),
    };
    let may_move_ints = !compiled.ir.rules.iter().flat_map(|rule| &rule.body).any(computes);
    let is_int_id = |word: Word| may_move_ints && word >= KEPT && word as i32 >= 0;
    add_small_inputs(&mut sources, inputs, batches);

    let mut forest = Forest::default();
    // The columns are numbered, from 0 for each input's first.
    let firsts: Vec<usize> =
        inputs.iter().scan(0, |next, input| Some(std::mem::replace(next, *next + input.columns.len()))).collect();
    forest.kinds = Leaders((0..inputs.iter().map(|input| input.columns.len() as u32).sum()).collect());
    for Edit { input, words, .. } in batches.iter_mut() {
        let Some(is_masked) = sources.get(input) else { continue };
        let columns: Vec<u32> = (firsts[input.index()] as u32..)
            .zip(is_masked)
            .map(|(at, &is_masked)| if is_masked { at } else { NONE })
            .collect();
        for row in words.chunks_exact_mut(columns.len()) {
            forest
                .add(row.iter_mut().zip(&columns).filter(|(word, _)| small_int(**word).is_none() || is_int_id(**word)));
        }
    }
    let order = forest.masked_in_order();
    let Forest { mut numbers, words: mut new, .. } = forest;
    tracing::debug!(ids = order.len(), "renumbering");
    let moves_ints = order.iter().any(|&id| is_int_id(new[id as usize]));
    if moves_ints {
        store.intern_ints_from(KEPT);
    }
    for id in order {
        new[id as usize] = store.reissue(new[id as usize]);
    }
    for word in batches.iter_mut().flat_map(|edit| &mut edit.words) {
        let id = match position(*word) {
            Some(id) if is_reference(*word) => id,
            None if !(moves_ints && is_int_id(*word)) => continue,
            _ => *numbers.of(*word) as usize,
        };
        let known = new.get(id).copied().unwrap_or(*word);
        *word = small_int(known).map_or(known, |int| store.int(int));
    }
}

fn add_small_inputs(sources: &mut HashMap<InputId, Vec<bool>>, inputs: &[Input], batches: &[Edit]) {
    let mut cells: Vec<(usize, InputId)> = (0..inputs.len()).map(|input| (0, InputId::new(input))).collect();
    for edit in batches {
        cells[edit.input.index()].0 += edit.words.len();
    }
    cells.retain(|(_, input)| !sources.contains_key(input));
    cells.sort_unstable();
    let mut total = 0;
    for (count, input) in cells {
        total += count;
        if total <= FURTHER_CELLS {
            sources.insert(input, vec![false; inputs[input.index()].columns.len()]);
        }
    }
}

/// A number for each word, or [`NONE`].
#[derive(Default)]
struct Numbers {
    of_entries: Vec<u32>,
    of_ints: HashMap<Word, u32>,
}

impl Numbers {
    #[inline]
    fn of(&mut self, word: Word) -> &mut u32 {
        let Some(at) = position(word) else { return self.of_ints.entry(word).or_insert(NONE) };
        if at >= self.of_entries.len() {
            self.of_entries.resize(at + 1, NONE);
        }
        &mut self.of_entries[at]
    }
}

/// Disjoint sets: for each member, one that is nearer to its set's leader.
#[derive(Default)]
struct Leaders(Vec<u32>);

impl Leaders {
    fn leader(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            self.0[member as usize] = self.0[self.0[member as usize] as usize];
            member = self.0[member as usize];
        }
        member
    }

    /// Tells whether the two were apart.
    fn unite(&mut self, a: u32, b: u32) -> bool {
        let (a, b) = (self.leader(a), self.leader(b));
        self.0[a.max(b) as usize] = a.min(b);
        a != b
    }
}

/// A spanning forest of the ids, where each is a neighbour of the next in its row.
#[derive(Default)]
struct Forest {
    numbers: Numbers,
    words: Vec<Word>,
    /// For each id, a column that has it and leads to a mask, or [`NONE`].
    columns: Vec<u32>,
    /// Such columns hold the same kind of id if they share any.
    kinds: Leaders,
    trees: Leaders,
    edges: Vec<[u32; 2]>,
}

impl Forest {
    /// Leaves each id's number in its cell, as a reference, which no input has otherwise.
    fn add<'a>(&mut self, row: impl Iterator<Item = (&'a mut Word, &'a u32)>) {
        let mut previous = None;
        for (word, &column) in row {
            let number = self.numbers.of(*word);
            if *number == NONE {
                *number = self.words.len() as u32;
                self.words.push(*word);
                self.columns.push(column);
                self.trees.0.push(*number);
            }
            let id = *number;
            *word = reference(id);
            let known = &mut self.columns[id as usize];
            if *known == NONE {
                *known = column;
            } else if column != NONE && column != *known {
                self.kinds.unite(*known, column);
            }
            let Some(other) = previous.replace(id) else { continue };
            if self.trees.unite(other, id) {
                self.edges.push([other, id]);
            }
        }
    }

    /// An order in which siblings are side by side, and so are all the ids below any one, for each kind in turn.
    fn masked_in_order(&mut self) -> Vec<u32> {
        // Half `h` of edge `e` is `2 * e + h`, and the halves at each id are linked.
        let (edges, mut first) = (std::mem::take(&mut self.edges), std::mem::take(&mut self.trees.0));
        let ends = edges.as_flattened();
        first.fill(NONE);
        let link = |(half, &id): (u32, &u32)| std::mem::replace(&mut first[id as usize], half);
        let next: Vec<u32> = (0..).zip(ends).map(link).collect();

        let (mut seen, mut order, mut pending) = (vec![false; first.len()], Vec::new(), Vec::new());
        let mut found = Vec::new();
        for root in 0..first.len() as u32 {
            found.push(root);
            loop {
                found.retain(|&id| !std::mem::replace(&mut seen[id as usize], true));
                order.extend(found.iter().rev().filter(|&&id| self.columns[id as usize] != NONE));
                pending.append(&mut found);
                let Some(id) = pending.pop() else { break };
                let halves = std::iter::successors(Some(first[id as usize]), |&half| next.get(half as usize).copied());
                found.extend(halves.filter_map(|half| ends.get(half as usize ^ 1)));
            }
        }
        order.sort_by_cached_key(|&id| self.kinds.leader(self.columns[id as usize]));
        order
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
