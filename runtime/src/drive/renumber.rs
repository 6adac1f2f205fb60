//! New words for the ids of a small input, so that the ids in one set are near each other and fill its masks.

use crate::flow::Edit;
use crate::words::{Store, Word, small_int};
use hashbrown::hash_map::Entry;
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::Compiled;
use lamvee_compiler::input::{Input, InputId};
use lamvee_compiler::ir::{Action, Operand, RelationId, Role, Step};
use lamvee_compiler::plan::Value;

/// Ints below this keep standing for themselves.
const KEPT: Word = 1 << 10;

/// Must come before the store is linked, and sees every row that the program will get.
pub fn renumber(compiled: &Compiled, inputs: &[Input], batches: &mut [Edit], store: &Store) {
    let sources = masked_sources(compiled);
    // An interned int is slower to compute with.
    let computes = |step: &Step| match step.action {
        Action::Compute(op, _) => !op.is_test(),
        action => matches!(action, Action::Generate(_)),
    };
    let ints = !compiled.ir.rules.iter().flat_map(|rule| &rule.body).any(computes);
    let is_id = |word: Word| small_int(word).is_none() || ints && word >= KEPT && word as i32 >= 0;
    if sources.is_empty() {
        return;
    }
    let Some(graph) = Graph::new(inputs, batches, &sources, is_id) else { return };
    tracing::debug!(ids = graph.ids.len(), "renumbering");
    if ints {
        store.intern_ints_from(KEPT);
    }
    let (mut order, mut words) = (graph.depth_first(), vec![0; graph.ids.len()]);
    order.sort_by_key(|&id| !graph.masked[id]);
    order.into_iter().for_each(|id| words[id] = store.reissue(graph.ids[id]));
    let cells = batches.iter_mut().flat_map(|edit| &mut edit.words).filter(|word| is_id(**word));
    cells.zip(graph.cells).for_each(|(word, id)| *word = words[usize::from(id)]);
}

/// The ids of the inputs, where each is a neighbour of those that follow it in a row.
#[derive(Default)]
struct Graph {
    ids: Vec<Word>,
    /// For each id, whether it can get into a mask.
    masked: Vec<bool>,
    /// The position in `ids` of each cell that holds one.
    cells: Vec<u16>,
    edges: Vec<[u16; 2]>,
}

impl Graph {
    fn new(
        inputs: &[Input],
        batches: &[Edit],
        sources: &HashMap<InputId, Vec<bool>>,
        is_id: impl Fn(Word) -> bool,
    ) -> Option<Graph> {
        let (mut graph, mut positions) = (Graph::default(), HashMap::<Word, u16>::new());
        for Edit { input, words, .. } in batches {
            let is_masked = sources.get(input).map_or(&[][..], Vec::as_slice);
            for row in words.chunks_exact(inputs[input.index()].columns.len()) {
                let mut previous = None;
                for (column, &word) in row.iter().enumerate().filter(|(_, word)| is_id(**word)) {
                    let id = match positions.entry(word) {
                        Entry::Occupied(known) => *known.get(),
                        Entry::Vacant(new) => {
                            graph.ids.push(word);
                            graph.masked.push(false);
                            // With more ids than these, sets that hold a good part of them would not fit in memory.
                            *new.insert(u16::try_from(graph.ids.len() - 1).ok()?)
                        }
                    };
                    graph.masked[usize::from(id)] |= is_masked.get(column) == Some(&true);
                    graph.cells.push(id);
                    graph.edges.extend(previous.replace(id).map(|previous| [previous, id]));
                }
            }
        }
        Some(graph)
    }

    /// An order in which ids that are near in the graph are mostly near.
    fn depth_first(&self) -> Vec<usize> {
        // Half `h` of edge `e` is `2 * e + h`, and the halves at each id are linked.
        let (ends, mut first) = (self.edges.as_flattened(), vec![usize::MAX; self.ids.len()]);
        let link = |(half, &id): (usize, &u16)| std::mem::replace(&mut first[usize::from(id)], half);
        let next: Vec<usize> = ends.iter().enumerate().map(link).collect();
        let (mut seen, mut order, mut pending) =
            (vec![false; first.len()], Vec::new(), Vec::from_iter((0..first.len()).rev()));
        while let Some(id) = pending.pop() {
            if !std::mem::replace(&mut seen[id], true) {
                order.push(id);
                let halves = std::iter::successors(Some(first[id]), |&half| next.get(half).copied());
                let others = halves.filter_map(|half| ends.get(half ^ 1)).map(|&other| usize::from(other));
                pending.extend(others.filter(|&other| !seen[other]));
            }
        }
        order
    }
}

/// For the inputs whose values can end up in a masked column, which of their columns can.
fn masked_sources(Compiled { ir, plan, .. }: &Compiled) -> HashMap<InputId, Vec<bool>> {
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
