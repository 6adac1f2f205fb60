//! Rows that are given or read column by column, as data frames hold them.

use super::values::cell_value;
use super::{Column, ColumnType};
use crate::flow::BATCH_ROWS;
use crate::value::{Table, Value};
use crate::words::{CONS, Chunk, MAX_STRING_BYTES, NIL, Rows, Store, Unboxed, Word};
use lamvee_compiler::ir::{Sense, Template};
use lamvee_compiler::souffle::Kind;
use std::ops::Range;

/// Fewer rows than this are not worth a thread.
const MIN_PART_ROWS: usize = 16 * BATCH_ROWS;

/// The cells of one column, for [`Engine::insert_columns`](crate::Engine::insert_columns) and
/// [`Snapshot::with_columns`](crate::Snapshot::with_columns).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Cells<'a> {
    /// Ints.
    Ints(&'a [i64]),
    /// Floats. They can be given so, and are read as [`Values`](Self::Values).
    Floats(&'a [f64]),
    /// Strings.
    Strings(&'a [&'a str]),
    /// Anything else. [`Value::Bot`] is an empty cell.
    Values(&'a [Value]),
}

/// A row's position, and what is wrong with it.
type BadRow = (usize, String);

impl Cells<'_> {
    fn len(&self) -> usize {
        match self {
            Cells::Ints(cells) => cells.len(),
            Cells::Floats(cells) => cells.len(),
            Cells::Strings(cells) => cells.len(),
            Cells::Values(cells) => cells.len(),
        }
    }

    /// `above` is the value of the row before, where that is at hand.
    #[inline(always)]
    fn value(&self, row: usize, column: &Column, above: Option<Unboxed>, store: &Store) -> Result<Unboxed, BadRow> {
        let is_plain =
            |kind: ColumnType| column.kind == kind && matches!(column.souffle, None | Some((Kind::Symbol, _)));
        let checked = |cell: &Value| {
            cell_value(cell, column, store).map_err(|why| (row, format!("the column `{}` {why}", column.name)))
        };
        match *self {
            Cells::Ints(cells) if column.souffle.is_none() && column.kind.holds(cells[row]) => {
                Ok(Unboxed::Int(cells[row]))
            }
            Cells::Floats(cells) if is_plain(ColumnType::Float) && cells[row].is_finite() => {
                Ok(Unboxed::Float(cells[row]))
            }
            Cells::Strings(cells) if is_plain(ColumnType::String) && cells[row].len() <= MAX_STRING_BYTES => {
                let repeated = above.filter(|_| cells[row] == cells[row - 1]);
                Ok(repeated.unwrap_or_else(|| Unboxed::Word(store.string(cells[row]))))
            }
            Cells::Ints(cells) => checked(&Value::Int(cells[row])),
            Cells::Floats(cells) => checked(&Value::Float(cells[row])),
            Cells::Strings(cells) => checked(&Value::from(cells[row])),
            Cells::Values(cells) => checked(&cells[row]),
        }
    }
}

/// The rows in batches. `goes_on` is asked now and then, and the batches are not whole once it refuses.
pub fn column_chunks(
    cells: &[Cells<'_>],
    columns: &[Column],
    (store, threads): (&Store, usize),
    goes_on: &(dyn Fn() -> bool + Sync),
) -> Result<Vec<Chunk>, BadRow> {
    if cells.len() != columns.len() {
        return Err((0, format!("expected {} columns, found {}", columns.len(), cells.len())));
    }
    let (width, count) = (columns.len(), cells.iter().map(Cells::len).max().unwrap_or(0));
    if let Some((short, column)) = cells.iter().zip(columns).find(|(own, _)| own.len() < count) {
        return Err((short.len(), format!("the column `{}` has ended", column.name)));
    }
    let batch = |rows: Range<usize>| {
        let (mut chunk, mut above) = (Chunk::narrow(width, Vec::with_capacity(rows.len() * width)), vec![None; width]);
        for row in rows {
            for (at, (cells, column)) in cells.iter().zip(columns).enumerate() {
                let value = cells.value(row, column, above[at], store)?;
                chunk.push(at, *above[at].insert(value), store);
            }
        }
        Ok(chunk)
    };
    let size = count.div_ceil(threads).max(MIN_PART_ROWS);
    let part = |first: usize| -> Result<Vec<Chunk>, BadRow> {
        let end = count.min(first + size);
        let starts =
            (first..end).step_by(BATCH_ROWS).enumerate().take_while(|(number, _)| number % 64 < 63 || goes_on());
        starts.map(|(_, start)| batch(start..end.min(start + BATCH_ROWS))).collect()
    };
    std::thread::scope(|scope| {
        let others: Vec<_> = (size..count).step_by(size).map(|first| scope.spawn(move || part(first))).collect();
        let mut batches = part(0)?;
        for other in others {
            batches.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(batches)
    })
}

/// What [`Cells`] borrows.
enum Gathered<'a> {
    Ints(Vec<i64>),
    Strings(Vec<&'a str>),
    Values(Vec<Value>),
}

impl<'a> Gathered<'a> {
    /// `None` if a cell has parts, or makes its row a list.
    fn new(rows: &Rows, cell: &Template, store: &'a Store) -> Option<Self> {
        fn each<T>(rows: &Rows, at: usize, read: impl Fn(Word) -> Option<T>) -> Option<Vec<T>> {
            let mut cells = Vec::with_capacity(rows.len());
            rows.iter().try_for_each(|row| read(row[at]).map(|cell| cells.push(cell))).map(|()| cells)
        }
        match *cell {
            Template::Column(at) => each(rows, at, |word| store.as_int(word))
                .map(Gathered::Ints)
                .or_else(|| each(rows, at, |word| store.as_str(word)).map(Gathered::Strings))
                .or_else(|| {
                    let is_scalar = |word| word != CONS && word != NIL && store.is_scalar(word);
                    each(rows, at, |word| is_scalar(word).then(|| store.value(word))).map(Gathered::Values)
                }),
            Template::Bound(..) => Some(Gathered::Values(rows.iter().map(|row| store.element(cell, row)).collect())),
            Template::Const(_) | Template::Pair(..) | Template::Record { .. } | Template::Gathered { .. } => None,
        }
    }

    fn of_values(values: impl Iterator<Item = Unboxed> + Clone, sense: Option<Sense>, store: &'a Store) -> Self {
        let int =
            |value: Unboxed| if let (Unboxed::Int(n), None) = (store.unboxed(value), sense) { Some(n) } else { None };
        let string = |value: Unboxed| if let Unboxed::Word(word) = value { store.as_str(word) } else { None };
        let ints = values.clone().map(int).collect::<Option<_>>().map(Gathered::Ints);
        ints.or_else(|| values.clone().map(string).collect::<Option<_>>().map(Gathered::Strings))
            .unwrap_or_else(|| Gathered::Values(values.map(|value| store.component(value, sense)).collect()))
    }

    fn cells(&self) -> Cells<'_> {
        match self {
            Gathered::Ints(cells) => Cells::Ints(cells),
            Gathered::Strings(cells) => Cells::Strings(cells),
            Gathered::Values(cells) => Cells::Values(cells),
        }
    }
}

pub fn with_columns<T>(rows: &Rows, store: &Store, read: impl FnOnce(&[Cells<'_>]) -> T) -> Option<T> {
    let (mut columns, mut rest) = (Vec::new(), &rows.template);
    while let Template::Pair(left, right) = rest {
        columns.push(Gathered::new(rows, left, store)?);
        rest = right;
    }
    columns.push(Gathered::new(rows, rest, store)?);
    Some(read(&Vec::from_iter(columns.iter().map(Gathered::cells))))
}

pub fn with_table_columns<T>(table: &Table, store: &Store, read: impl FnOnce(&[Cells<'_>]) -> T) -> T {
    let columns = Vec::from_iter(table.columns().map(|(values, sense)| Gathered::of_values(values, sense, store)));
    read(&Vec::from_iter(columns.iter().map(Gathered::cells)))
}
