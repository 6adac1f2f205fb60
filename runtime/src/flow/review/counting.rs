//! Counts what any order of a rule would pass from step to step, by running it on a sample.
//!
//! Each set of steps keeps a few of its solutions. A further step is run on those, and what it gives for them is scaled up.
//! Unlike a formula over the columns' varieties, that sees which values go together.

use super::Picked;
use crate::flow::scalar::solve;
use crate::words::slots::{hash, scattered};
use crate::words::{Store, Word, boolean};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::{Action, Bindings, Generator, Operand, Query, Rule, Step};
use smallvec::SmallVec;
use std::rc::Rc;

/// A generator is run on so many solutions, for so many results each.
const GENERATING: usize = 32;
const MAX_GENERATED: usize = 1 << 10;
/// To find nothing in a sample counts as finding this much.
const NOTHING: f64 = 0.5;

/// Some of the solutions of a set of steps.
#[derive(Clone)]
struct Solutions {
    /// A word for each variable of the rule, one solution after another.
    words: Vec<Word>,
    /// The variables that have values in those, and all that the steps bind. The sample tells nothing of the rest.
    known: Bindings,
    bound: Bindings,
    /// About how many there are in all.
    rows: f64,
}

/// The hash of each row's key, with the row, in order. A rare collision only costs a solution.
type Index = Vec<(u32, u32)>;

fn hash_of(key: impl Iterator<Item = Word>) -> u32 {
    (scattered(hash(key)) >> 32) as u32
}

pub struct Counter<'a> {
    rule: &'a Rule,
    /// For each step.
    relations: &'a [Picked],
    store: &'a Store,
    /// The words of a solution, and how many solutions are kept of each set of steps.
    stride: usize,
    kept: usize,
    solved: HashMap<Vec<usize>, Rc<Solutions>>,
    run_before: HashSet<(Vec<usize>, usize)>,
    indexes: HashMap<(usize, Vec<usize>), Rc<Index>>,
}

impl<'a> Counter<'a> {
    pub fn new(rule: &'a Rule, relations: &'a [Picked], store: &'a Store, kept: usize) -> Self {
        let stride = rule.variables().max(1);
        let start =
            Solutions { words: vec![0; stride], known: Bindings::default(), bound: Bindings::default(), rows: 1.0 };
        let solved = HashMap::from([(Vec::new(), Rc::new(start))]);
        Counter { rule, relations, store, stride, kept, solved, run_before: HashSet::new(), indexes: HashMap::new() }
    }

    /// The rows after these steps. Where the sample tells nothing, the last is taken to give `guess` rows for one.
    pub fn rows(&mut self, steps: &[usize], guess: f64) -> f64 {
        let sorted = |steps: &[usize]| {
            let mut set = steps.to_vec();
            set.sort_unstable();
            set
        };
        let (set, (&last, earlier)) = (sorted(steps), steps.split_last().expect("a beginning has a step"));
        let (before, step) = (Rc::clone(&self.solved[&sorted(earlier)]), &self.rule.body[last]);
        // Where one order has lost the whole sample, its figure is only an upper guess, and another order may know better.
        let known = self.solved.get(&set).cloned();
        let is_run = !before.words.is_empty() && !self.run_before.insert((set.clone(), last));
        if let Some(known) = known.as_ref().filter(|known| !known.words.is_empty() || is_run) {
            return known.rows;
        }
        let mut after = match self.run(last, &before) {
            Some((words, found)) => {
                let rows = before.rows * found / (before.words.len() / self.stride) as f64;
                let mut after = Solutions { words, rows, known: before.known.clone(), bound: before.bound.clone() };
                after.known.run(step);
                after
            }
            None => Solutions { rows: before.rows * guess, ..Solutions::clone(&before) },
        };
        after.bound.run(step);
        let best =
            known.filter(|known| after.words.is_empty() && known.rows < after.rows).unwrap_or_else(|| Rc::new(after));
        self.solved.entry(set).insert(best).get().rows
    }

    /// Some of what the step gives for the sample, and about how much that is in all.
    fn run(&mut self, id: usize, before: &Solutions) -> Option<(Vec<Word>, f64)> {
        let step = &self.rule.body[id];
        if before.words.is_empty() || step.vars().any(|var| before.bound.has(var) && !before.known.has(var)) {
            return None;
        }
        match step.action {
            Action::Match(_) | Action::Demand(_) => Some(self.join(id, &step.operands, before)),
            Action::Settled(Query::Rows | Query::Value, ..) => Some(self.join(id, &step.operands[1..], before)),
            Action::Settled(Query::Contains, ..) => Some(self.test(id, &step.operands[1..], before)),
            Action::Settled(..) | Action::Generate(Generator::Call(_) | Generator::Components { .. }) => None,
            Action::Generate(generator) => Some(self.generate(generator, step, before)),
            _ => Some(self.compute(step, before)),
        }
    }

    fn value(&self, operand: Operand, solution: &[Word]) -> Word {
        match operand {
            Operand::Var(var) => solution[var.index()],
            Operand::Const(id) => self.store.constant(id),
        }
    }

    /// Appends the solution with these words for the operands, unless they contradict it or each other.
    fn extend(
        &self,
        solution: &[Word],
        known: &Bindings,
        (operands, words): (&[Operand], &[Word]),
        into: &mut Vec<Word>,
    ) {
        let start = into.len();
        into.extend_from_slice(solution);
        for (operand, &word) in operands.iter().zip(words) {
            operand.var().filter(|&var| !known.has(var)).into_iter().for_each(|var| into[start + var.index()] = word);
        }
        if operands.iter().zip(words).any(|(&operand, &word)| self.value(operand, &into[start..]) != word) {
            into.truncate(start);
        }
    }

    fn index(&mut self, id: usize, columns: &[usize]) -> Rc<Index> {
        let picked = &self.relations[id];
        let build = || {
            let entry = |at: usize| (hash_of(columns.iter().map(|&column| picked.row(at)[column])), at as u32);
            let mut index = Index::from_iter((0..picked.len).map(entry));
            index.sort_unstable();
            Rc::new(index)
        };
        Rc::clone(self.indexes.entry((id, columns.to_vec())).or_insert_with(build))
    }

    /// For each solution, the picked rows that agree with it.
    fn matches<'i>(&self, index: &'i Index, key: &[Operand], before: &Solutions) -> Vec<&'i [(u32, u32)]> {
        let of_solution = |solution: &[Word]| {
            let hash = hash_of(key.iter().map(|&operand| self.value(operand, solution)));
            let rest = &index[index.partition_point(|&(other, _)| other < hash)..];
            &rest[..rest.partition_point(|&(other, _)| other == hash)]
        };
        before.words.chunks_exact(self.stride).map(of_solution).collect()
    }

    /// How many rows of the relation each picked one stands for.
    fn weight(&self, id: usize) -> f64 {
        let picked = &self.relations[id];
        (picked.rows as f64 / picked.len.max(1) as f64).max(1.0)
    }

    fn join(&mut self, id: usize, operands: &[Operand], before: &Solutions) -> (Vec<Word>, f64) {
        let columns = Vec::from_iter((0..operands.len()).filter(|&at| before.known.knows(operands[at])));
        let (index, key) = (self.index(id, &columns), Vec::from_iter(columns.iter().map(|&at| operands[at])));
        let matches = self.matches(&index, &key, before);
        let total: usize = matches.iter().map(|rows| rows.len()).sum();
        // One match is taken from each of so many equal stretches, from a place that differs between them.
        let (wanted, mut words) = (total.min(self.kept), Vec::new());
        let (mut solution, mut passed) = (0, 0);
        for stretch in 0..wanted {
            let (start, end) = (stretch * total / wanted, (stretch + 1) * total / wanted);
            let pick = start + (scattered(stretch as u64) >> 32) as usize % (end - start);
            while passed + matches[solution].len() <= pick {
                (passed, solution) = (passed + matches[solution].len(), solution + 1);
            }
            let row = self.relations[id].row(matches[solution][pick - passed].1 as usize);
            self.extend(
                &before.words[solution * self.stride..][..self.stride],
                &before.known,
                (operands, row),
                &mut words,
            );
        }
        let passing = (words.len() / self.stride) as f64 / wanted.max(1) as f64;
        (words, (total as f64 * passing).max(NOTHING) * self.weight(id))
    }

    /// The operands are a row, and then whether the relation has it.
    fn test(&mut self, id: usize, operands: &[Operand], before: &Solutions) -> (Vec<Word>, f64) {
        let (key, answer) = operands.split_at(operands.len() - 1);
        let (index, mut words) = (self.index(id, &Vec::from_iter(0..key.len())), Vec::new());
        let matches = self.matches(&index, key, before);
        for (solution, rows) in before.words.chunks_exact(self.stride).zip(&matches) {
            self.extend(solution, &before.known, (answer, &[boolean(!rows.is_empty())]), &mut words);
        }
        let all = matches.len() as f64;
        let present = (matches.iter().filter(|rows| !rows.is_empty()).count() as f64 * self.weight(id)).min(all);
        let found = match answer[0] {
            Operand::TRUE => present,
            Operand::FALSE => all - present,
            _ => (words.len() / self.stride) as f64,
        };
        (words, found.max(NOTHING))
    }

    fn generate(&self, generator: Generator, step: &Step, before: &Solutions) -> (Vec<Word>, f64) {
        let (arguments, results) = step.operands.split_at(step.needs());
        let (all, mut words) = (before.words.len() / self.stride, Vec::new());
        let tried = before.words.chunks_exact(self.stride).step_by(all.div_ceil(GENERATING));
        let share = tried.len() as f64 / all as f64;
        for solution in tried {
            let [first, last] = [0, arguments.len() - 1].map(|at| self.value(arguments[at], solution));
            for found in self.store.generate(generator, first, last).take(MAX_GENERATED) {
                self.extend(solution, &before.known, (results, &found), &mut words);
            }
        }
        let found = words.len() / self.stride;
        let kept = words.chunks_exact(self.stride).step_by(found.div_ceil(self.kept).max(1));
        (kept.flatten().copied().collect(), (found as f64).max(NOTHING) / share)
    }

    fn compute(&self, step: &Step, before: &Solutions) -> (Vec<Word>, f64) {
        let mut words = Vec::new();
        for solution in before.words.chunks_exact(self.stride) {
            let known = |&operand: &Operand| before.known.knows(operand).then(|| self.value(operand, solution));
            let known: SmallVec<[Option<Word>; 4]> = step.operands.iter().map(known).collect();
            if let Some(found) = solve(step, &known, self.store) {
                self.extend(solution, &before.known, (&step.operands, &found), &mut words);
            }
        }
        let found = (words.len() / self.stride) as f64;
        (words, found.max(NOTHING))
    }
}
