//! An output's elements as the cells of its named columns.

use super::{ColumnType, Heading};
use crate::base::Error;
use crate::value::Value;
use lamvee_compiler::calendar::{show_date, show_timestamp};

/// The text of a date or a timestamp.
pub fn shown_time(cell: &Value, kind: Option<ColumnType>) -> Option<String> {
    match (cell, kind?) {
        (Value::AtLeast(number) | Value::AtMost(number) | Value::Frozen(number), _) => shown_time(number, kind),
        (&Value::Int(days), ColumnType::Date) => show_date(days),
        (&Value::Int(micros), ColumnType::Timestamp) => show_timestamp(micros),
        _ => None,
    }
}

/// The element, with each cell of a column of dates or timestamps changed.
fn with_times(element: Value, headings: &[Heading], change: &impl Fn(Value, ColumnType) -> Value) -> Value {
    let changed =
        |cell: Value, heading: Option<&Heading>| match heading.and_then(|own| own.kind).filter(|own| own.is_time()) {
            Some(kind) => change(cell, kind),
            None => cell,
        };
    match element {
        _ if !headings.iter().any(|own| own.kind.is_some_and(ColumnType::is_time)) => element,
        Value::Frozen(content) => Value::Frozen(with_times(*content, headings, change).into()),
        Value::Tuple(cells) => {
            Value::Tuple((0..).zip(cells).map(|(at, cell)| changed(cell, headings.get(at))).collect())
        }
        Value::Record(fields) => {
            let heading = |name: &String| headings.iter().find(|own| own.name == *name);
            Value::Record(
                fields.into_iter().map(|(name, cell)| (name.clone(), changed(cell, heading(&name)))).collect(),
            )
        }
        alone => changed(alone, headings.first()),
    }
}

/// The element with its dates and timestamps as texts, as JSON has them.
pub fn with_times_shown(element: Value, headings: &[Heading]) -> Value {
    with_times(element, headings, &|cell, kind| match cell {
        Value::Int(_) => shown_time(&cell, Some(kind)).map_or(cell, Value::Str),
        other => other,
    })
}

/// The other way round.
pub fn with_times_read(element: Value, headings: &[Heading]) -> Value {
    with_times(element, headings, &|cell, kind| match &cell {
        Value::Str(text) => super::cells::time(text, kind).map_or(cell, Value::Int),
        _ => cell,
    })
}

/// The parts of a tuple, or with `headings` one cell for each. A field that a record lacks is `bot`.
pub fn cells(element: Value, headings: &[Heading]) -> Result<Vec<Value>, Error> {
    let mut cells = match element {
        Value::Frozen(content) if !headings.is_empty() && matches!(*content, Value::Record(_)) => {
            return cells(*content, headings);
        }
        Value::Record(fields) if !headings.is_empty() => {
            let mut fields = Vec::from_iter(fields);
            let mut take = |name: &str| {
                Some(std::mem::replace(&mut fields.iter_mut().find(|(own, _)| own == name)?.1, Value::Bot))
            };
            return Ok(headings.iter().map(|own| take(&own.name).unwrap_or(Value::Bot)).collect());
        }
        Value::Tuple(cells) => Vec::from_iter(cells),
        alone => vec![alone],
    };
    if cells.len() < headings.len() {
        let (names, row) =
            (Vec::from_iter(headings.iter().map(|own| own.name.as_str())).join(", "), Value::tuple(cells));
        return Err(Error::Usage(format!("the row {:.80} is too short for the columns ({names})", row.to_string())));
    }
    if !headings.is_empty() && cells.len() > headings.len() {
        let rest = Value::tuple(cells.split_off(headings.len() - 1));
        cells.push(rest);
    }
    Ok(cells)
}
