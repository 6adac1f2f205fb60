//! What the rows of a batch tell its plan, since they are all there before it is made.

use crate::words::Word;
use lamvee_compiler::ir;
use lamvee_compiler::term::{Input, InputId};

const SAMPLED_ROWS: usize = 4096;
/// With so many runs of words for each worker, their shares are about equal.
const RUNS_PER_WORKER: usize = 16;
const MAX_GRAIN: u32 = 12;

type Batches = [(InputId, Vec<Word>)];

fn rows(batches: &Batches, input: InputId) -> impl Iterator<Item = &[Word]> {
    batches.iter().filter(move |(other, _)| *other == input).map(|(_, words)| &words[..])
}

pub fn note_sizes(program: &mut ir::Program, batches: &Batches) {
    for relation in &mut program.relations {
        if let ir::Role::Input(input) = relation.role {
            relation.rows = Some(rows(batches, input).map(|words| words.len() / relation.arity).sum());
        }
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
