//! Tells a recursion's bounds by key, upwards and downwards in turn, as in Yen's form of Bellman-Ford.
//!
//! That takes a pass for each change of direction along the best path, so one or two where keys are numbered as they depend.
//! Where they are not, the sweep goes on in an order that a [`Survey`] finds.

use super::survey::Survey;
use crate::words::{Store, Unboxed};
use std::collections::BinaryHeap;

/// How many rows a sweep tells at once. Those that depend on each other are told again, and then it takes fewer.
const SWEPT_ROWS: usize = 32;
const FEWEST_SWEPT_ROWS: usize = 4;
const SMALL_HEAP: usize = 1 << 10;

/// A survey begins once the passes after so many have told as many rows as there are.
const PASSES_BY_KEY: usize = 2;

/// A row's first columns, as numbers that sort as they print. All their bits are flipped on the way up.
type Position = [u64; 3];

#[derive(Default)]
pub struct Sweep {
    /// The rows that this pass still comes to, greatest position first, and those that wait for the next.
    ahead: Ahead,
    behind: Vec<(Position, u32)>,
    /// Where the last turn began.
    cursor: Option<Position>,
    /// Where it ended, how many rows it told, and how many of those have come again.
    reach: Position,
    turn: usize,
    again: usize,
    is_descending: bool,
    /// How many rows this pass has told.
    told: usize,
    passes: usize,
    /// How many rows the passes have told that a better order would have spared.
    wasted: usize,
    may_survey: bool,
    pub survey: Option<Survey>,
}

impl Sweep {
    pub fn new(may_survey: bool) -> Sweep {
        Sweep { may_survey, ..Sweep::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.ahead.is_empty() && self.behind.is_empty() && self.survey.as_ref().is_none_or(Survey::is_empty)
    }

    pub fn push(&mut self, row: usize, mut key: impl Iterator<Item = Unboxed>, store: &Store) {
        let position = match &mut self.survey {
            Some(survey) => match survey.takes(row) {
                true => return,
                false => [survey.place(row).into(), 0, 0],
            },
            None => std::array::from_fn(|_| key.next().map_or(0, |value| store.sort_key_of(value).1)),
        };
        let position = if self.is_descending { position } else { position.map(|number| !number) };
        if self.cursor.is_none_or(|cursor| position <= cursor) {
            self.again += usize::from(position >= self.reach);
            self.ahead.push((position, row as u32));
        } else {
            self.behind.push((position, row as u32));
        }
    }

    pub fn next(&mut self, rows: usize) -> Vec<usize> {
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
        self.cursor = Some(self.ahead.peek().map_or(Position::default(), |(position, _)| position));
        let wanted = if 2 * std::mem::take(&mut self.again) > self.turn { self.turn / 2 } else { self.turn + 1 };
        self.turn = wanted.clamp(FEWEST_SWEPT_ROWS, SWEPT_ROWS);
        let mut next = Vec::with_capacity(self.turn);
        while (is_stuck || next.len() < self.turn)
            && let Some((position, row)) = self.ahead.pop()
        {
            self.reach = position;
            next.push(row as usize);
        }
        self.told += next.len();
        next
    }

    fn turn_round(&mut self, rows: usize) {
        let mut waiting = std::mem::take(&mut self.behind);
        waiting.extend(std::iter::from_fn(|| self.ahead.pop()));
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
        waiting.sort_unstable();
        self.ahead.sorted = waiting;
    }
}

/// A queue of rows, greatest position first. Most rows wait long, so they are sorted, and the heap has only the latest.
#[derive(Default)]
struct Ahead {
    sorted: Vec<(Position, u32)>,
    heap: BinaryHeap<(Position, u32)>,
}

impl Ahead {
    fn is_empty(&self) -> bool {
        self.sorted.is_empty() && self.heap.is_empty()
    }

    fn push(&mut self, entry: (Position, u32)) {
        self.heap.push(entry);
    }

    fn peek(&mut self) -> Option<(Position, u32)> {
        if self.heap.len() > SMALL_HEAP + self.sorted.len() / 8 {
            let mut latest = std::mem::take(&mut self.heap).into_vec();
            latest.sort_unstable();
            self.sorted.append(&mut latest);
            // This one merges the two runs.
            self.sorted.sort();
        }
        self.sorted.last().max(self.heap.peek()).copied()
    }

    fn pop(&mut self) -> Option<(Position, u32)> {
        if self.sorted.last() > self.heap.peek() { self.sorted.pop() } else { self.heap.pop() }
    }
}
