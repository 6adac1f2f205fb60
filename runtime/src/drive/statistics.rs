//! What the rows of the first commit tell the plan, which is made once they are there.

use crate::flow::Edit;
use crate::flow::row_set::RowSet;
use crate::words::unboxed::values;
use crate::words::{Store, Unboxed, Word};
use lamvee_compiler::Statistics;
use lamvee_compiler::constant::{ConstId, Constant, Constants};
use lamvee_compiler::input::InputId;
use lamvee_compiler::interface::Input;
use lamvee_compiler::ir::{Estimate, Numbers};
use lamvee_compiler::repr::Layout;

const SAMPLED_ROWS: usize = 4096;
/// Fewer rows than this say nothing of those that are still to come.
pub const TELLING_ROWS: usize = 1000;
/// One int in so many may be wider than its column, and is then interned.
const OUTLIERS: usize = 64;
/// With so many runs of words for each worker, their shares are about equal.
const RUNS_PER_WORKER: usize = 16;
const FEW_ROWS: usize = 16;
const MAX_GRAIN: u32 = 12;

/// Some rows of an input.
pub type Part<'a> = (&'a Layout, &'a [Word]);

/// The rows that the edits add to an input.
pub fn parts(edits: &[Edit], input: InputId) -> Vec<Part<'_>> {
    let own = edits.iter().filter(|edit| edit.input == input && edit.adds);
    own.map(|edit| (&edit.rows.layout, &edit.rows.words[..])).collect()
}

/// Those of each input, where the `edits` are one of so many equal `shares` of it.
pub fn of_edits(inputs: &[Input], edits: &[Edit], shares: usize, store: &Store) -> Vec<Statistics> {
    let of_input =
        |(id, input): (usize, &Input)| of_parts(&parts(edits, InputId::new(id)), input.arity(), shares, store);
    inputs.iter().enumerate().map(of_input).collect()
}

pub fn of_set(rows: &RowSet, store: &Store) -> Statistics {
    of_parts(&[(rows.layout(), rows.words())], rows.layout().arity(), 1, store)
}

pub fn of_parts(parts: &[Part<'_>], columns: usize, shares: usize, store: &Store) -> Statistics {
    let mut starts = vec![0];
    for (layout, words) in parts {
        starts.push(starts[starts.len() - 1] + words.len() / layout.width());
    }
    let row = |row: usize| {
        let part = starts.partition_point(|&start| start <= row) - 1;
        let (layout, words) = parts[part];
        values(layout, &words[(row - starts[part]) * layout.width()..][..layout.width()])
    };
    let count = starts[parts.len()];
    let sample: Vec<Unboxed> = Estimate::picks(count).into_iter().flat_map(row).collect();
    let bits = Vec::from_iter(sample.iter().map(|value| value.bits()));
    let of_column = |column: usize| sample.iter().skip(column).step_by(columns);
    let length =
        |&value: &Unboxed| if let Unboxed::Word(word) = value { store.as_str(word).map(str::len) } else { None };
    Statistics {
        stays_empty: false,
        few_rows: None,
        size: Some(Estimate::sampled((count * shares) as u64, columns, &bits)),
        numbers: (0..columns).map(|column| numbers(of_column(column), store)).collect(),
        text_lengths: (0..columns).map(|column| of_column(column).filter_map(length).max().unwrap_or(0)).collect(),
    }
}

/// The rows of an input that has only a few, with each value that is one of the `constants`.
pub fn few_rows(parts: &[Part<'_>], constants: &Constants, store: &Store) -> Option<Vec<Vec<Option<ConstId>>>> {
    let rows = parts
        .iter()
        .flat_map(|&(layout, words)| words.chunks_exact(layout.width()).map(move |row| values(layout, row)));
    let constant = |value: Unboxed| match store.unboxed(value) {
        Unboxed::Int(n) => Some(constants.find(&Constant::Int(n))),
        Unboxed::Float(x) => Some(constants.find(&Constant::float(x))),
        Unboxed::Word(word) => Some(constants.find(&Constant::Str(store.as_str(word)?.into()))),
    };
    rows.clone().nth(FEW_ROWS).is_none().then(|| rows.map(|row| row.map(constant).collect()).collect())?
}

fn numbers<'a>(sample: impl Iterator<Item = &'a Unboxed>, store: &Store) -> Numbers {
    let (mut has_floats, mut int_bits) = (false, Vec::new());
    for &value in sample {
        match store.unboxed(value) {
            Unboxed::Int(n) => int_bits.push(Numbers::of_int(n).int_bits),
            Unboxed::Float(_) => has_floats = true,
            Unboxed::Word(_) => {}
        }
    }
    int_bits.sort_unstable();
    Numbers { has_floats, int_bits: int_bits.iter().copied().nth_back(int_bits.len() / OUTLIERS).unwrap_or(0) }
}

/// The longest runs of consecutive words that can stay on one worker, with every column still spread evenly.
/// Ids that are near are often neighbours, so longer runs keep more rows where they are derived.
pub fn grain(inputs: &[Input], edits: &[Edit], workers: usize) -> u32 {
    let of_column = |parts: &[Part<'_>], column: usize| {
        let step = parts.iter().map(|(layout, words)| words.len() / layout.width()).sum::<usize>() / SAMPLED_ROWS + 1;
        let rows = parts.iter().flat_map(|&(layout, words)| {
            words.chunks_exact(layout.width()).step_by(step).filter_map(move |row| values(layout, row).nth(column))
        });
        let mut sample: Vec<u64> = rows.map(Unboxed::bits).collect();
        sample.sort_unstable();
        let is_even = |&grain: &u32| {
            let mut runs = sample.chunk_by(|a, b| a >> grain == b >> grain);
            runs.all(|run| run.len() * RUNS_PER_WORKER * workers <= sample.len())
        };
        (0..=MAX_GRAIN).rev().find(is_even).unwrap_or(0)
    };
    let columns = inputs.iter().enumerate().flat_map(|(id, input)| {
        let parts = parts(edits, InputId::new(id));
        (0..input.arity()).map(move |column| of_column(&parts, column))
    });
    columns.min().unwrap_or(0)
}
