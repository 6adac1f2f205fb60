//! What the rows of the first commit tell the plan, which is made once they are there.

use crate::words::Word;
use lamvee_compiler::ir;
use lamvee_compiler::term::{Input, InputId};

const SAMPLED_ROWS: usize = 4096;
const TELLING_ROWS: usize = 1000;
/// With so many runs of words for each worker, their shares are about equal.
const RUNS_PER_WORKER: usize = 16;
const MAX_GRAIN: u32 = 12;

pub type Batches = [(InputId, Vec<Word>)];

fn rows(batches: &Batches, input: InputId) -> impl Iterator<Item = &[Word]> {
    batches.iter().filter(move |(other, _)| *other == input).map(|(_, words)| &words[..])
}

/// Notes what the planner can use. Unless the rows are `complete`, a few of them say nothing of those to come.
pub fn note(program: &mut ir::Program, batches: &Batches, complete: bool) {
    for relation in &mut program.relations {
        let ir::Role::Input(input) = relation.role else { continue };
        let (parts, width) = (Vec::from_iter(rows(batches, input)), relation.arity);
        let mut starts = vec![0];
        parts.iter().for_each(|words| starts.push(starts[starts.len() - 1] + words.len() / width));
        let cell = |row: usize, column: usize| {
            let part = starts.partition_point(|&start| start <= row) - 1;
            parts[part][(row - starts[part]) * width + column]
        };
        let count = starts[parts.len()];
        relation.rows = complete.then_some(count);
        relation.estimate = (complete || count >= TELLING_ROWS).then(|| ir::Estimate::sampled(count, width, cell));
    }
}

/// The longest runs of consecutive words that can stay on one worker, with every column still spread evenly.
/// Ids that are near are often neighbours, so longer runs keep more rows where they are derived.
pub fn grain(inputs: &[Input], batches: &Batches, workers: usize) -> u32 {
    let of_column = |(input, width, column): (InputId, usize, usize)| {
        let step = rows(batches, input).map(<[Word]>::len).sum::<usize>() / width / SAMPLED_ROWS + 1;
        let sample = rows(batches, input).flat_map(|words| words.iter().skip(column).step_by(step * width));
        let mut sample: Vec<Word> = sample.copied().collect();
        sample.sort_unstable();
        let is_even = |&grain: &u32| {
            let mut runs = sample.chunk_by(|a, b| a >> grain == b >> grain);
            runs.all(|run| run.len() * RUNS_PER_WORKER * workers <= sample.len())
        };
        (0..=MAX_GRAIN).rev().find(is_even).unwrap_or(0)
    };
    let columns = inputs.iter().enumerate().flat_map(|(id, input)| {
        (0..input.columns.len()).map(move |column| (InputId::new(id), input.columns.len(), column))
    });
    columns.map(of_column).min().unwrap_or(0)
}
