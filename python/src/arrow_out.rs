//! An output as an Arrow table.

use crate::arrow_in::CAPSULE;
use arrow_array::builder::{BooleanBuilder, Float64Builder, Int64Builder, LargeStringBuilder};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{
    ArrayRef, Int64Array, NullArray, RecordBatch, RecordBatchIterator, RecordBatchOptions, new_null_array,
};
use arrow_schema::{Field, Schema};
use lamvee::{Cells, ColumnType, Value};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use std::sync::Arc;

#[pyclass(frozen, module = "lamvee._native")]
pub struct Table(RecordBatch);

#[pymethods]
impl Table {
    fn rows(&self) -> usize {
        self.0.num_rows()
    }

    fn columns(&self) -> Vec<String> {
        self.0.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let reader = RecordBatchIterator::new([Ok(self.0.clone())], self.0.schema());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), CAPSULE)
    }
}

/// A column takes the type of its first cell that is not null.
enum Builder {
    Nulls(usize),
    Ints(Int64Builder),
    Floats(Float64Builder),
    Bools(BooleanBuilder),
    Strings(LargeStringBuilder),
    Symbols(LargeStringBuilder),
}

impl Builder {
    /// Tells whether the cell fits.
    fn push(&mut self, cell: &Value) -> bool {
        match (&mut *self, cell) {
            (_, Value::Symbol(name)) if name == "null" => self.push_null(),
            (_, Value::AtLeast(content) | Value::AtMost(content) | Value::Frozen(content)) => {
                return self.push(content);
            }
            (Builder::Ints(ints), &Value::Int(n)) => ints.append_value(n),
            (Builder::Floats(floats), &Value::Float(x)) => floats.append_value(x),
            (Builder::Bools(bools), &Value::Bool(holds)) => bools.append_value(holds),
            (Builder::Strings(texts), Value::Str(text)) | (Builder::Symbols(texts), Value::Symbol(text)) => {
                texts.append_value(text)
            }
            (&mut Builder::Nulls(count), _) => {
                *self = match cell {
                    Value::Int(_) => Builder::Ints(Int64Builder::new()),
                    Value::Float(_) => Builder::Floats(Float64Builder::new()),
                    Value::Bool(_) => Builder::Bools(BooleanBuilder::new()),
                    Value::Str(_) => Builder::Strings(LargeStringBuilder::new()),
                    Value::Symbol(_) => Builder::Symbols(LargeStringBuilder::new()),
                    _ => return false,
                };
                (0..count).for_each(|_| self.push_null());
                return self.push(cell);
            }
            _ => return false,
        }
        true
    }

    fn push_null(&mut self) {
        match self {
            Builder::Nulls(count) => *count += 1,
            Builder::Ints(ints) => ints.append_null(),
            Builder::Floats(floats) => floats.append_null(),
            Builder::Bools(bools) => bools.append_null(),
            Builder::Strings(texts) | Builder::Symbols(texts) => texts.append_null(),
        }
    }

    fn finish(self) -> ArrayRef {
        match self {
            Builder::Nulls(count) => Arc::new(NullArray::new(count)),
            Builder::Ints(mut ints) => Arc::new(ints.finish()),
            Builder::Floats(mut floats) => Arc::new(floats.finish()),
            Builder::Bools(mut bools) => Arc::new(bools.finish()),
            Builder::Strings(mut texts) | Builder::Symbols(mut texts) => Arc::new(texts.finish()),
        }
    }
}

fn array(column: &Cells<'_>) -> Option<ArrayRef> {
    match column {
        Cells::Ints(ints) => Some(Arc::new(Int64Array::from(ints.to_vec()))),
        Cells::Strings(texts) => {
            let mut builder = LargeStringBuilder::with_capacity(texts.len(), texts.iter().map(|text| text.len()).sum());
            texts.iter().for_each(|text| builder.append_value(text));
            Some(Arc::new(builder.finish()))
        }
        Cells::Values(values) => {
            let mut builder = Builder::Nulls(0);
            values.iter().all(|value| builder.push(value)).then(|| builder.finish())
        }
        _ => None,
    }
}

fn numbered(width: usize) -> Vec<String> {
    (1..=width).map(|number| format!("column{number}")).collect()
}

fn field_names(element: &Value) -> Option<impl Iterator<Item = &String>> {
    match element {
        Value::Record(fields) => Some(fields.iter().map(|(name, _)| name)),
        Value::Frozen(content) => field_names(content),
        _ => None,
    }
}

/// Appends the cells of a tuple or a record, or else the element itself.
fn cells<'a>(element: &'a Value, into: &mut dyn FnMut(&'a Value)) {
    match element {
        Value::Tuple(items) => items.iter().for_each(into),
        Value::Record(fields) => fields.iter().for_each(|(_, value)| into(value)),
        Value::Frozen(content) => cells(content, into),
        _ => into(element),
    }
}

impl Table {
    /// Without `names`, the columns have those of the fields, or are numbered.
    pub fn new(elements: impl Iterator<Item = Value>, names: Option<Vec<String>>) -> Result<Table, String> {
        let mut elements = elements.peekable();
        let fields: Option<Vec<String>> = elements.peek().and_then(field_names).map(|names| names.cloned().collect());
        let mut width = 0;
        elements.peek().into_iter().for_each(|first| cells(first, &mut |_| width += 1));
        let names = names.or(fields.clone()).unwrap_or_else(|| numbered(width));
        // Fields go by name, and cells by position.
        let order: Vec<usize> = match &fields {
            Some(fields) => {
                let position = |name: &String| {
                    fields
                        .iter()
                        .position(|field| field == name)
                        .ok_or_else(|| format!("the records have no field `{name}`"))
                };
                names.iter().map(position).collect::<Result<_, _>>()?
            }
            None if elements.peek().is_some() && names.len() != width => {
                return Err(format!("the rows have {width} columns, and {} are named", names.len()));
            }
            None => (0..names.len()).collect(),
        };

        let (mut builders, mut rows) = (Vec::from_iter((0..width.max(order.len())).map(|_| Builder::Nulls(0))), 0);
        for element in elements {
            let (mut at, mut fits) = (0, fields.iter().flatten().eq(field_names(&element).into_iter().flatten()));
            cells(&element, &mut |cell| {
                fits &= at < width && (fields.is_some() && !order.contains(&at) || builders[at].push(cell));
                at += 1;
            });
            if !fits || at != width {
                return Err(format!(
                    "{:.80} fits no table with the elements before it: a column holds scalars of one type",
                    element.to_string()
                ));
            }
            rows += 1;
        }
        let arrays: Vec<ArrayRef> = builders.into_iter().map(Builder::finish).collect();
        Table::of_arrays(order.into_iter().map(|at| Arc::clone(&arrays[at])).collect(), names, rows)
    }

    /// The quick way. Where it gives `None`, [`Table::new`] knows what to do, or what is wrong.
    pub fn of_columns(columns: &[Cells<'_>], names: Option<&[String]>) -> Option<Table> {
        let names = names.map_or_else(|| numbered(columns.len()), <[String]>::to_vec);
        let arrays: Vec<ArrayRef> = columns.iter().map(array).collect::<Option<_>>()?;
        let rows = arrays.first().map(|first| first.len()).filter(|&rows| rows > 0 && names.len() == arrays.len())?;
        Table::of_arrays(arrays, names, rows).ok()
    }

    /// Gives the columns that have no cell to show their type that of a table with one made-up row.
    pub fn typed_like(self, prototype: impl FnOnce() -> Option<Table>) -> Table {
        let (rows, own) = (self.0.num_rows(), self.0.columns());
        if rows > 0 && own.iter().all(|column| !column.data_type().is_null()) {
            return self;
        }
        let fits = |like: &Table| like.rows() == 1 && (rows == 0 || like.columns() == self.columns());
        let Some(like) = prototype().filter(fits) else { return self };
        let typed = |(at, model): (usize, &ArrayRef)| match own.get(at) {
            Some(column) if !column.data_type().is_null() => Arc::clone(column),
            _ => new_null_array(model.data_type(), rows),
        };
        let columns = like.0.columns().iter().enumerate().map(typed).collect();
        Table::of_arrays(columns, like.columns(), rows).unwrap_or(self)
    }

    /// Gives the columns of dates and timestamps their types.
    pub fn with_times(self, kinds: &[Option<ColumnType>]) -> Result<Table, String> {
        let typed = |(at, column)| crate::times::typed(column, kinds.get(at).copied().flatten());
        Table::of_arrays(
            self.0.columns().iter().enumerate().map(typed).collect::<Result<_, _>>()?,
            self.columns(),
            self.rows(),
        )
    }

    fn of_arrays(columns: Vec<ArrayRef>, names: Vec<String>, rows: usize) -> Result<Table, String> {
        let fields: Vec<Field> = names
            .into_iter()
            .zip(&columns)
            .map(|(name, column)| Field::new(name, column.data_type().clone(), true))
            .collect();
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)
            .map(Table)
            .map_err(|why| why.to_string())
    }
}
