//! What the rows of the first commit tell the plan, which is made once they are there.

use crate::flow::Edit;
use crate::words::Word;
use lamvee_compiler::input::{Input, InputId};
use lamvee_compiler::ir::Estimate;

const SAMPLED_ROWS: usize = 4096;
/// Fewer rows than this say nothing of those that are still to come.
pub const TELLING_ROWS: usize = 1000;
/// With so many runs of words for each worker, their shares are about equal.
const RUNS_PER_WORKER: usize = 16;
const MAX_GRAIN: u32 = 12;

fn rows(edits: &[Edit], input: InputId) -> impl Iterator<Item = &[Word]> {
    edits.iter().filter(move |edit| edit.input == input && edit.adds).map(|edit| &edit.words[..])
}

/// The size of each input, where the `edits` are one of so many equal `shares` of it.
pub fn sizes(inputs: &[Input], edits: &[Edit], shares: usize) -> Vec<Option<Estimate>> {
    let of_input = |(id, input): (usize, &Input)| {
        Some(size(&Vec::from_iter(rows(edits, InputId::new(id))), input.columns.len(), shares))
    };
    inputs.iter().enumerate().map(of_input).collect()
}

pub fn size(parts: &[&[Word]], width: usize, shares: usize) -> Estimate {
    let mut starts = vec![0];
    for words in parts {
        starts.push(starts[starts.len() - 1] + words.len() / width);
    }
    let row = |row: usize| {
        let part = starts.partition_point(|&start| start <= row) - 1;
        &parts[part][(row - starts[part]) * width..][..width]
    };
    let count = starts[parts.len()];
    let sample: Vec<&Word> = Estimate::picks(count).into_iter().flat_map(row).collect();
    Estimate::sampled((count * shares) as u64, width, &sample)
}

/// The longest runs of consecutive words that can stay on one worker, with every column still spread evenly.
/// Ids that are near are often neighbours, so longer runs keep more rows where they are derived.
pub fn grain(inputs: &[Input], batches: &[Edit], workers: usize) -> u32 {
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
