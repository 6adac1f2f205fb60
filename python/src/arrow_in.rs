//! Rows from anything with the Arrow stream interface.

use crate::rows::Target;
use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::{ArrayStreamReader, FFI_ArrowArrayStream};
use arrow_array::types::{Decimal128Type, Float32Type, Float64Type, Int64Type};
use arrow_array::{Array, ArrayReader, ArrayRef, downcast_integer_array};
use arrow_schema::DataType;
use lamvee::{Cells, Column, Error, Value};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use std::borrow::Cow;

pub const CAPSULE: &std::ffi::CStr = c"arrow_array_stream";

pub fn take_stream(table: &Bound<'_, PyAny>) -> PyResult<FFI_ArrowArrayStream> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(CAPSULE))?;
    // SAFETY: by Arrow's PyCapsule interface, a capsule of this name holds a stream that its consumer may move out.
    // That leaves a released one behind for the capsule's destructor. There is no way to Arrow's memory without this.
    Ok(unsafe { FFI_ArrowArrayStream::from_raw(stream.cast().as_ptr()) })
}

/// The inner error is the engine's, and the outer one is what is wrong with the table.
pub fn stage(
    target: &Target,
    input: &str,
    adds: bool,
    stream: FFI_ArrowArrayStream,
) -> Result<Result<(), Error>, String> {
    let Some(declared) = target.engine.program().inputs().iter().find(|own| own.name == input) else {
        return Ok(Err(Error::UnknownInput(input.to_owned())));
    };
    let chunks = read(stream, &declared.columns)?;
    let converted = |(chunks, column)| Converted::new(chunks, column);
    let columns: Vec<Converted<'_>> =
        chunks.iter().map(Vec::as_slice).zip(&declared.columns).map(converted).collect::<Result<_, _>>()?;
    if adds {
        return Ok(target.insert_columns(input, &Vec::from_iter(columns.iter().map(Converted::cells))));
    }
    let rows = chunks[0].iter().map(|chunk| chunk.len()).sum();
    Ok(target.edit(
        input,
        false,
        &mut (0..rows).map(|row| Value::tuple(columns.iter().map(|column| column.value(row)))),
    ))
}

/// The chunks of each column. A stream of plain arrays, as a series gives, is one column.
fn read(stream: FFI_ArrowArrayStream, columns: &[Column]) -> Result<Vec<Vec<ArrayRef>>, String> {
    let reader = ArrayStreamReader::try_new(stream).map_err(|why| why.to_string())?;
    let positions = match reader.field().data_type() {
        DataType::Struct(fields) => {
            let names: Vec<&str> = fields.iter().map(|field| field.name().as_str()).collect();
            columns.iter().map(|column| position(&names, &column.name).map(Some)).collect::<Result<_, _>>()?
        }
        _ if columns.len() == 1 => vec![None],
        _ => return Err(format!("expected {} columns, found a single array", columns.len())),
    };
    let mut chunks = vec![Vec::new(); columns.len()];
    for batch in reader {
        let batch = batch.map_err(|why| why.to_string())?;
        if batch.as_struct_opt().is_some_and(|rows| rows.null_count() > 0) {
            return Err("a whole row is null".to_owned());
        }
        for (chunks, position) in chunks.iter_mut().zip(&positions) {
            let chunk = position.map_or(&batch, |at| batch.as_struct().column(at));
            // Offsets and UTF-8 are the producer's word until here.
            chunk.to_data().validate_full().map_err(|why| why.to_string())?;
            chunks.push(chunk.clone());
        }
    }
    Ok(chunks)
}

/// The field with this very name, or else with it in another case.
fn position(names: &[&str], wanted: &str) -> Result<usize, String> {
    let fits = |name: &str| {
        if names.contains(&wanted) { name == wanted } else { name.to_lowercase() == wanted.to_lowercase() }
    };
    match Vec::from_iter((0..names.len()).filter(|&at| fits(names[at])))[..] {
        [only] => Ok(only),
        [] => Err(format!("it has no column `{wanted}`: its columns are {}", names.join(", "))),
        _ => Err(format!("it has the column `{wanted}` twice")),
    }
}

enum Converted<'a> {
    Ints(Cow<'a, [i64]>),
    Strings(Vec<&'a str>),
    Values(Vec<Value>),
}

impl<'a> Converted<'a> {
    fn new(chunks: &'a [ArrayRef], column: &Column) -> Result<Self, String> {
        let is_whole = chunks.iter().all(|chunk| chunk.logical_null_count() == 0);
        if let Some(ints) = chunks.iter().map(|chunk| ints(chunk)).collect::<Option<Vec<_>>>().filter(|_| is_whole) {
            return Ok(Converted::Ints(
                <[_; 1]>::try_from(ints).map_or_else(|several| several.concat().into(), |[only]| only),
            ));
        }
        let mut all = Vec::new();
        if is_whole && chunks.iter().all(|chunk| strings(chunk, &mut all)) {
            return Ok(Converted::Strings(all));
        }
        let values = chunks.iter().map(|chunk| values(chunk)).collect::<Result<Vec<_>, _>>();
        Ok(Converted::Values(values.map_err(|what| format!("the column `{}` has {what}", column.name))?.concat()))
    }

    fn cells(&self) -> Cells<'_> {
        match self {
            Converted::Ints(cells) => Cells::Ints(cells),
            Converted::Strings(cells) => Cells::Strings(cells),
            Converted::Values(cells) => Cells::Values(cells),
        }
    }

    fn value(&self, row: usize) -> Value {
        match self {
            Converted::Ints(cells) => cells[row].into(),
            Converted::Strings(cells) => cells[row].into(),
            Converted::Values(cells) => cells[row].clone(),
        }
    }
}

/// `None` for another type, or if one is too large.
#[allow(clippy::useless_conversion, clippy::unnecessary_fallible_conversions, reason = "one body serves every width")]
fn ints(array: &dyn Array) -> Option<Cow<'_, [i64]>> {
    if let Some(own) = array.as_primitive_opt::<Int64Type>() {
        return Some(Cow::Borrowed(own.values()));
    }
    downcast_integer_array!(
        array => array.iter().map(|cell| cell.map_or(Some(0), |n| i64::try_from(n).ok())).collect(),
        _ => None,
    )
}

/// Appends the strings, with an empty one for a null, and tells whether the array has strings.
fn strings<'a>(array: &'a dyn Array, into: &mut Vec<&'a str>) -> bool {
    match array.data_type() {
        DataType::Utf8 => into.extend(array.as_string::<i32>().iter().map(Option::unwrap_or_default)),
        DataType::LargeUtf8 => into.extend(array.as_string::<i64>().iter().map(Option::unwrap_or_default)),
        DataType::Utf8View => into.extend(array.as_string_view().iter().map(Option::unwrap_or_default)),
        DataType::Dictionary(..) => {
            let (array, mut words) = (array.as_any_dictionary(), Vec::new());
            if !strings(array.values(), &mut words) || words.is_empty() {
                return false;
            }
            into.extend(array.normalized_keys().into_iter().map(|key| words[key]));
        }
        _ => return false,
    }
    true
}

fn values(array: &dyn Array) -> Result<Vec<Value>, String> {
    let (too_large, mut texts) = (|| "an int that does not fit in 64 bits".to_owned(), Vec::new());
    let mut values: Vec<Value> = match array.data_type() {
        _ if array.logical_null_count() == array.len() => vec![Value::Bot; array.len()],
        _ if strings(array, &mut texts) => texts.into_iter().map(Value::from).collect(),
        kind if kind.is_integer() => ints(array).ok_or_else(too_large)?.iter().map(Value::from).collect(),
        DataType::Float64 => array.as_primitive::<Float64Type>().values().iter().map(Value::from).collect(),
        DataType::Float32 => {
            array.as_primitive::<Float32Type>().values().iter().map(|&x| Value::Float(x.into())).collect()
        }
        &DataType::Decimal128(_, scale) => {
            let value = |n: i128| match scale {
                0 => i64::try_from(n).map(Value::Int).map_err(|_| too_large()),
                _ => format!("{n}e{}", -i32::from(scale)).parse().map(Value::Float).map_err(|why| format!("{why}")),
            };
            array
                .as_primitive::<Decimal128Type>()
                .iter()
                .map(|cell| value(cell.unwrap_or(0)))
                .collect::<Result<_, _>>()?
        }
        DataType::Dictionary(..) => {
            let (words, keys) =
                (values(array.as_any_dictionary().values())?, array.as_any_dictionary().normalized_keys());
            keys.into_iter().map(|key| words[key].clone()).collect()
        }
        other => return Err(format!("the type {other}: cast it to an int, a float or a string")),
    };
    for (value, is_valid) in values.iter_mut().zip(array.logical_nulls().iter().flatten()) {
        if !is_valid {
            *value = Value::Bot;
        }
    }
    Ok(values)
}
