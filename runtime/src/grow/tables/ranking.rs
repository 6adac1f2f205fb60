//! The order in which a recursion tells its bounds, so that few have to be told again. Any order gives the same result.
//!
//! Where bounds loosen along a path, that is tightest first, as in Dijkstra's algorithm. Where they tighten, that order
//! can take exponential time. The keys are then swept upwards and downwards in turn, as in Yen's form of Bellman-Ford. It
//! takes a pass for each change of direction along the best path, so one or two where keys are numbered as they depend.
//! Where they are not, the sweep goes on in an order that a [`Survey`] finds.

use super::survey::Survey;
use crate::words::unboxed::{load, values};
use crate::words::{Store, Unboxed, Word};
use lamvee_compiler::ir::Sense;
use lamvee_compiler::plan::Table;
use lamvee_compiler::repr::Layout;
use std::collections::BinaryHeap;
use std::ops::Range;

/// How many rows each turn looks at whatever their rank, so that bounds which tighten for ever starve no other.
const UNRANKED_ROWS: usize = 16;

/// How many rows a sweep tells at once. Those that depend on each other are told again.
const SWEPT_ROWS: usize = 32;

/// A survey begins once the passes after so many have told as many rows as there are.
const PASSES_BY_KEY: usize = 2;

/// A bound from here on is taken to stand for "none yet", and so is no good origin.
const INFINITY: f64 = 1e15;

pub enum Ranking {
    Tightest(Tightest),
    Sweep(Box<Sweep>),
}

impl Ranking {
    pub fn new(sense: Sense, table: &Table) -> Ranking {
        match table.sweeps {
            true => Ranking::Sweep(Box::new(Sweep { may_survey: table.is_whole_loop, ..Sweep::default() })),
            false => Ranking::Tightest(Tightest::new(sense)),
        }
    }

    #[inline]
    pub fn survey_mut(&mut self) -> Option<&mut Survey> {
        if let Ranking::Sweep(order) = self { order.survey.as_mut() } else { None }
    }

    pub fn survey(&self) -> Option<&Survey> {
        if let Ranking::Sweep(order) = self { order.survey.as_ref() } else { None }
    }

    pub fn is_empty(&self) -> bool {
        match self {
            Ranking::Tightest(order) => order.heap.is_empty(),
            Ranking::Sweep(order) => {
                order.ahead.is_empty() && order.behind.is_empty() && order.survey.as_ref().is_none_or(Survey::is_empty)
            }
        }
    }

    /// The `words` of the row with this number end in its bound.
    pub fn push(&mut self, row: usize, layout: &Layout, words: &[Word], store: &Store) {
        let (repr, offset) = layout.columns()[layout.arity() - 1];
        match self {
            Ranking::Tightest(order) => order.push(row, Unboxed::of(repr, load(repr, &words[offset..])), store),
            Ranking::Sweep(order) => order.push(row, values(layout, &words[..offset]), store),
        }
    }

    /// The rows to tell next, out of `rows`, unless they have been told already.
    pub fn next(&mut self, limit: usize, rows: usize) -> Vec<usize> {
        match self {
            Ranking::Tightest(order) => order.next(limit, rows),
            Ranking::Sweep(order) => order.next(rows),
        }
    }
}

/// A row's first columns, as numbers that sort as they print. All their bits are flipped on the way up.
type Position = [u64; 3];

#[derive(Default)]
pub struct Sweep {
    /// The rows that this pass still comes to, greatest position first, and those that wait for the next.
    ahead: BinaryHeap<(Position, u32)>,
    behind: Vec<(Position, u32)>,
    /// Where the last turn began.
    cursor: Option<Position>,
    is_descending: bool,
    /// How many rows this pass has told.
    told: usize,
    passes: usize,
    /// How many rows the passes have told that a better order would have spared.
    wasted: usize,
    may_survey: bool,
    survey: Option<Survey>,
}

impl Sweep {
    fn push(&mut self, row: usize, mut key: impl Iterator<Item = Unboxed>, store: &Store) {
        let position = match &mut self.survey {
            Some(survey) => match survey.takes(row) {
                true => return,
                false => [survey.place(row).into(), 0, 0],
            },
            None => std::array::from_fn(|_| key.next().map_or(0, |value| store.sort_key_of(value).1)),
        };
        let position = if self.is_descending { position } else { position.map(|number| !number) };
        if self.cursor.is_none_or(|cursor| position <= cursor) {
            self.ahead.push((position, row as u32));
        } else {
            self.behind.push((position, row as u32));
        }
    }

    fn next(&mut self, rows: usize) -> Vec<usize> {
        if let Some(row) = self.survey.as_mut().and_then(|survey| survey.next(rows)) {
            self.wasted += 1;
            return vec![row];
        }
        // A pass must end even if some bounds tighten for ever, or they would starve the rest.
        let is_stuck = self.told > SWEPT_ROWS * (rows + 1);
        if self.ahead.is_empty() || is_stuck {
            self.turn_round(rows);
        }
        // If a survey has taken all the rows, those that it gives back wait for its order.
        self.cursor = Some(self.ahead.peek().map_or(Position::default(), |&(position, _)| position));
        let count = if is_stuck { usize::MAX } else { SWEPT_ROWS };
        let next: Vec<usize> =
            std::iter::from_fn(|| self.ahead.pop()).take(count).map(|(_, row)| row as usize).collect();
        self.told += next.len();
        next
    }

    fn turn_round(&mut self, rows: usize) {
        let mut waiting = std::mem::take(&mut self.behind);
        waiting.extend(std::mem::take(&mut self.ahead));
        waiting.iter_mut().for_each(|(position, _)| *position = position.map(|number| !number));
        self.wasted += if self.passes < PASSES_BY_KEY { 0 } else { self.told };
        (self.is_descending, self.told, self.passes) = (!self.is_descending, 0, self.passes + 1);
        if self.may_survey && self.wasted > rows {
            self.survey.get_or_insert_default();
        }
        if let Some(survey) = &mut self.survey
            && survey.begin_pass(rows, self.wasted)
        {
            waiting.retain(|&(_, row)| !survey.takes(row as usize));
            waiting.iter_mut().for_each(|(position, row)| {
                *position = [survey.place(*row as usize).into(), 0, 0].map(|number: u64| !number)
            });
            (self.is_descending, self.wasted) = (false, 0);
        }
        self.ahead = waiting.into();
    }
}

pub struct Tightest {
    sense: Sense,
    /// A rank, above a row's number. A row that has tightened again is in here twice.
    heap: BinaryHeap<u64>,
    /// The first number that came. Ranks have few digits, which timestamps would all have in common.
    origin: Option<f64>,
    unranked: Range<usize>,
}

impl Tightest {
    fn new(sense: Sense) -> Tightest {
        Tightest { sense, heap: BinaryHeap::new(), origin: None, unranked: 0..0 }
    }

    fn push(&mut self, row: usize, number: Unboxed, store: &Store) {
        let number = store.roughly(number).unwrap_or(0.0);
        let number = number - *self.origin.get_or_insert(if number.abs() < INFINITY { number } else { 0.0 });
        let bits = (if self.sense == Sense::AtLeast { number } else { -number } as f32).to_bits();
        let rank = if bits >> 31 == 0 { bits | 1 << 31 } else { !bits };
        self.heap.push(u64::from(rank) << 32 | row as u64);
    }

    fn next(&mut self, limit: usize, rows: usize) -> Vec<usize> {
        if self.unranked.is_empty() {
            self.unranked = 0..rows;
        }
        let count = limit.min(self.heap.len() / 16 + UNRANKED_ROWS);
        let best = std::iter::from_fn(|| self.heap.pop()).take(count).map(|entry| entry as u32 as usize);
        best.chain(self.unranked.by_ref().take(UNRANKED_ROWS.min(count / 16))).collect()
    }
}
