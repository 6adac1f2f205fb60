//! Columns of values to a Parquet file.

use crate::base::Error;
use crate::files::values::is_null;
use crate::files::{ColumnType, Heading};
use crate::value::Value;
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, TimestampType, Type as Physical};
use parquet::column::writer::ColumnWriter;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use std::sync::Arc;

const GROUP_ROWS: usize = 1 << 17;

/// A bound is its number, and a symbol its name. `None` is an empty cell.
fn plain(cell: &Value) -> Option<&Value> {
    match cell {
        Value::AtLeast(content) | Value::AtMost(content) | Value::Frozen(content) => plain(content),
        _ => Some(cell).filter(|&cell| *cell != Value::Bot && !is_null(cell)),
    }
}

/// The declared type, or else that of the cells. A sum of no floats is the int 0, so ints may stand among floats.
/// `None` if there is neither.
fn column_type(heading: &Heading, cells: &[Value]) -> Result<Option<ColumnType>, Error> {
    if heading.kind.is_none() && cells.iter().find_map(plain).is_none() {
        return Ok(None);
    }
    let fits = |kind: ColumnType, cell: &Value| match *cell {
        Value::Int(n) => kind.holds(n) || kind == ColumnType::Float && n as f64 as i128 == i128::from(n),
        Value::Float(_) => kind == ColumnType::Float,
        Value::Bool(_) => kind == ColumnType::Bool,
        Value::Str(_) | Value::Symbol(_) => kind == ColumnType::String,
        _ => false,
    };
    let misfit = |kind: ColumnType| cells.iter().filter_map(plain).find(|cell| !fits(kind, cell));
    let all = [ColumnType::Int, ColumnType::Float, ColumnType::String, ColumnType::Bool];
    let kinds = if heading.kind.is_some() { heading.kind.as_slice() } else { &all };
    kinds.iter().copied().find(|&kind| misfit(kind).is_none()).map(Some).ok_or_else(|| {
        let first = cells.iter().find_map(plain).and_then(|first| kinds.iter().find(|&&kind| fits(kind, first)));
        let cell = misfit(*first.unwrap_or(&kinds[0])).map_or(String::new(), Value::to_string);
        Error::Usage(format!(
            "the column `{}` cannot hold {cell:.80}: in Parquet it has scalars of one type",
            heading.name
        ))
    })
}

fn field(name: &str, kind: Option<ColumnType>) -> Result<Arc<Type>, ParquetError> {
    let in_utc = TimestampType { is_adjusted_to_u_t_c: true, unit: TimeUnit::MICROS };
    let (physical, logical) = match kind {
        None => (Physical::INT32, Some(LogicalType::Unknown)),
        Some(ColumnType::Int) => (Physical::INT64, None),
        Some(ColumnType::Float) => (Physical::DOUBLE, None),
        Some(ColumnType::String) => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        Some(ColumnType::Bool) => (Physical::BOOLEAN, None),
        Some(ColumnType::Date) => (Physical::INT32, Some(LogicalType::Date)),
        Some(ColumnType::Timestamp) => (Physical::INT64, Some(LogicalType::Timestamp(in_utc))),
    };
    let builder = Type::primitive_type_builder(name, physical).with_repetition(Repetition::OPTIONAL);
    builder.with_logical_type(logical).build().map(Arc::new)
}

fn write_cells(writer: &mut ColumnWriter<'_>, cells: &[Value]) -> Result<usize, ParquetError> {
    fn all<T>(cells: &[Value], convert: impl Fn(&Value) -> Option<T>) -> Vec<T> {
        cells.iter().filter_map(plain).filter_map(convert).collect()
    }
    let levels = Vec::from_iter(cells.iter().map(|cell| i16::from(plain(cell).is_some())));
    let levels = Some(&levels[..]);
    match writer {
        ColumnWriter::BoolColumnWriter(own) => own.write_batch(&all(cells, Value::to), levels, None),
        ColumnWriter::Int32ColumnWriter(own) => own.write_batch(&all(cells, Value::to), levels, None),
        ColumnWriter::Int64ColumnWriter(own) => own.write_batch(&all(cells, Value::to), levels, None),
        ColumnWriter::DoubleColumnWriter(own) => {
            own.write_batch(&all(cells, |cell| cell.to().or_else(|| cell.to::<i64>().map(|n| n as f64))), levels, None)
        }
        ColumnWriter::ByteArrayColumnWriter(own) => {
            let text = |cell: &Value| {
                if let Value::Str(text) | Value::Symbol(text) = cell { Some(text.as_str().into()) } else { None }
            };
            own.write_batch(&all(cells, text), levels, None)
        }
        _ => unreachable!("no field has another type"),
    }
}

pub fn write(out: &mut dyn std::io::Write, headings: &[Heading], columns: Vec<Vec<Value>>) -> Result<(), Error> {
    let kinds =
        headings.iter().zip(&columns).map(|(own, cells)| column_type(own, cells)).collect::<Result<Vec<_>, _>>()?;
    let encode = || {
        let fields = headings.iter().zip(kinds).map(|(own, kind)| field(&own.name, kind)).collect::<Result<_, _>>()?;
        let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), properties.into())?;
        for first in (0..columns[0].len()).step_by(GROUP_ROWS) {
            let mut group = file.next_row_group()?;
            for cells in &columns {
                let mut writer = group.next_column()?.expect("the schema has each column");
                write_cells(writer.untyped(), &cells[first..cells.len().min(first + GROUP_ROWS)])?;
                writer.close()?;
            }
            group.close()?;
        }
        file.into_inner()
    };
    encode()
        .map_err(std::io::Error::other)
        .and_then(|bytes| out.write_all(&bytes))
        .map_err(Error::io("cannot write the output"))
}
