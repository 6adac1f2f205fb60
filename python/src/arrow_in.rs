//! Rows from anything with the Arrow stream interface.

use crate::merged::merged_rows;
use crate::rows::Target;
use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::{ArrayStreamReader, FFI_ArrowArrayStream};
use arrow_array::types::{Decimal128Type, Float32Type, Float64Type, Int64Type};
use arrow_array::{Array, ArrayReader, ArrayRef, downcast_integer_array};
use arrow_schema::DataType;
use lamvee::{Cells, Column, ColumnType, Error, Value};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use std::borrow::Cow;
use std::collections::HashMap;

pub const CAPSULE: &std::ffi::CStr = c"arrow_array_stream";

pub fn take_stream(table: &Bound<'_, PyAny>) -> PyResult<FFI_ArrowArrayStream> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(CAPSULE))?;
    // SAFETY: by Arrow's PyCapsule interface, a capsule of this name holds a stream that its consumer may move out.
    // That leaves a released one behind for the capsule's destructor. There is no way to Arrow's memory without this.
    Ok(unsafe { FFI_ArrowArrayStream::from_raw(stream.cast().as_ptr()) })
}

/// Gives the warnings. The inner error is the engine's, and the outer one is what is wrong with the table.
pub fn stage(
    target: &Target,
    input: &str,
    adds: bool,
    stream: FFI_ArrowArrayStream,
) -> Result<Result<Vec<String>, Error>, String> {
    let Some(declared) = target.engine.program().inputs().iter().find(|own| own.name == input) else {
        return Ok(Err(Error::UnknownInput(input.to_owned())));
    };
    let mut chunks = read(stream, &declared.columns)?;
    let others = chunks.split_off(declared.columns.len());
    let mut warnings = Vec::new();
    // A removal that is said twice loses nothing.
    match if adds && declared.key.is_empty() { merged_rows(&chunks, &others) } else { Ok(0) } {
        Ok(0) => {}
        Ok(merged) => warnings.push(format!(
            "`{input}` loses {merged} {} of its table: only a column that is not declared tells them from others. \
             An input is a set; to count or sum every row, declare that column too",
            if merged == 1 { "row" } else { "rows" }
        )),
        Err(why) => warnings.push(format!("rows of `{input}` repeat, and may differ in other columns: {why}")),
    }
    let converted = |(chunks, column)| Converted::new(chunks, column, &mut warnings);
    let columns: Vec<Converted<'_>> =
        chunks.iter().map(Vec::as_slice).zip(&declared.columns).map(converted).collect::<Result<_, _>>()?;
    if adds {
        let cells = Vec::from_iter(columns.iter().map(Converted::cells));
        return Ok(target.insert_columns(input, &cells).map(|()| warnings));
    }
    let rows = chunks[0].iter().map(|chunk| chunk.len()).sum();
    let mut rows = (0..rows).map(|row| Value::tuple(columns.iter().map(|column| column.value(row))));
    Ok(target.edit(input, false, &mut rows).map(|()| warnings))
}

/// The chunks of each declared column, and then of the others. A stream of plain arrays, as a series gives, is one column.
fn read(stream: FFI_ArrowArrayStream, columns: &[Column]) -> Result<Vec<Vec<ArrayRef>>, String> {
    let reader = ArrayStreamReader::try_new(stream).map_err(|why| why.to_string())?;
    let positions = match reader.field().data_type() {
        DataType::Struct(fields) => {
            let names: Vec<&str> = fields.iter().map(|field| field.name().as_str()).collect();
            let declared: Vec<usize> =
                columns.iter().map(|column| position(&names, &column.name)).collect::<Result<_, _>>()?;
            // That is how PyArrow keeps an index of pandas that has no name.
            let is_other = |at: &usize| !declared.contains(at) && !names[*at].starts_with("__index_level_");
            declared.iter().copied().chain((0..names.len()).filter(is_other)).map(Some).collect()
        }
        _ if columns.len() == 1 => vec![None],
        _ => return Err(format!("expected {} columns, found a single array", columns.len())),
    };
    let mut chunks = vec![Vec::new(); positions.len()];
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
    Floats(Cow<'a, [f64]>),
    Strings(Vec<&'a str>),
    Values(Vec<Value>),
}

impl<'a> Converted<'a> {
    fn new(chunks: &'a [ArrayRef], column: &Column, warnings: &mut Vec<String>) -> Result<Self, String> {
        let is_whole = chunks.iter().all(|chunk| chunk.logical_null_count() == 0);
        if matches!(column.kind, ColumnType::Date | ColumnType::Timestamp)
            && let Some(times) =
                chunks.iter().map(|chunk| crate::times::read(chunk, column.kind)).collect::<Option<Result<Vec<_>, _>>>()
        {
            let times = times.map_err(|what| format!("the column `{}` has {what}", column.name))?.concat();
            return Ok(match is_whole {
                true => Converted::Ints(times.into_iter().flatten().collect()),
                false => Converted::Values(times.into_iter().map(|time| time.map_or(Value::Bot, Value::Int)).collect()),
            });
        }
        if let Some(ints) = chunks.iter().map(|chunk| ints(chunk)).collect::<Option<Vec<_>>>().filter(|_| is_whole) {
            return Ok(Converted::Ints(
                <[_; 1]>::try_from(ints).map_or_else(|several| several.concat().into(), |[only]| only),
            ));
        }
        let are_plain_floats = is_whole && column.kind == ColumnType::Float;
        let floats = |chunk: &'a ArrayRef| {
            let floats = &chunk.as_primitive_opt::<Float64Type>()?.values()[..];
            (are_plain_floats && floats.iter().all(|x| x.is_finite())).then_some(floats)
        };
        if let Some(floats) = chunks.iter().map(floats).collect::<Option<Vec<_>>>() {
            return Ok(Converted::Floats(if let [only] = floats[..] { only.into() } else { floats.concat().into() }));
        }
        let mut all = Vec::new();
        if is_whole && chunks.iter().all(|chunk| strings(chunk, &mut all)) {
            return Ok(Converted::Strings(all));
        }
        let mut numbers = Numbers { wants_ints: column.kind == ColumnType::Int, ..Numbers::default() };
        let values = chunks.iter().map(|chunk| values(chunk, &mut numbers)).collect::<Result<Vec<_>, _>>();
        let values = values.map_err(|what| format!("the column `{}` has {what}", column.name))?.concat();
        if numbers.has_rounded {
            warnings.push(format!("the column `{}` has decimals with more digits than a float holds", column.name));
        }
        Ok(Converted::Values(values))
    }

    fn cells(&self) -> Cells<'_> {
        match self {
            Converted::Ints(cells) => Cells::Ints(cells),
            Converted::Floats(cells) => Cells::Floats(cells),
            Converted::Strings(cells) => Cells::Strings(cells),
            Converted::Values(cells) => Cells::Values(cells),
        }
    }

    fn value(&self, row: usize) -> Value {
        match self {
            Converted::Ints(cells) => cells[row].into(),
            Converted::Floats(cells) => cells[row].into(),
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

/// Turns the floats and decimals of one column into the numbers that it holds.
#[derive(Default)]
struct Numbers {
    wants_ints: bool,
    /// The digits that each float was made from, where another decimal could give the same.
    long_decimals: HashMap<u64, i128>,
    has_rounded: bool,
}

const TOO_LARGE: &str = "an int that does not fit in 64 bits";

impl Numbers {
    /// pandas makes floats of a column of ints that has gaps. From 2 to the `precision` on, they may have been rounded.
    fn float(&self, x: f64, precision: u32) -> Value {
        let is_int = self.wants_ints && x.fract() == 0.0 && x.abs() < (1u64 << precision) as f64;
        if is_int { Value::Int(x as i64) } else { Value::Float(x) }
    }

    fn decimal(&mut self, digits: i128, scale: i8) -> Result<Value, String> {
        let one = u32::try_from(scale).ok().and_then(|scale| 10i128.checked_pow(scale));
        if let Some(one) = one.filter(|&one| one == 1 || self.wants_ints && digits % one == 0) {
            return i64::try_from(digits / one).map(Value::Int).map_err(|_| TOO_LARGE.to_owned());
        }
        let x: f64 = format!("{digits}e{}", -i32::from(scale)).parse().expect("that is how a float is written");
        if digits.unsigned_abs() >= 10u128.pow(f64::DIGITS) {
            if *self.long_decimals.entry(x.to_bits()).or_insert(digits) != digits {
                return Err(format!("two decimals that are both {x} as floats: round them, or cast them to strings"));
            }
            let shortest = format!("{x:e}").replace('.', "");
            self.has_rounded |= shortest.split('e').next() != Some(digits.to_string().trim_end_matches('0'));
        }
        Ok(Value::Float(x))
    }
}

fn values(array: &dyn Array, numbers: &mut Numbers) -> Result<Vec<Value>, String> {
    let mut texts = Vec::new();
    let mut values: Vec<Value> = match array.data_type() {
        _ if array.logical_null_count() == array.len() => vec![Value::Bot; array.len()],
        _ if strings(array, &mut texts) => texts.into_iter().map(Value::from).collect(),
        kind if kind.is_integer() => ints(array).ok_or(TOO_LARGE)?.iter().map(Value::from).collect(),
        DataType::Boolean => array.as_boolean().values().iter().map(Value::Bool).collect(),
        DataType::Float64 => {
            let cells = array.as_primitive::<Float64Type>().values().iter();
            cells.map(|&x| numbers.float(x, f64::MANTISSA_DIGITS)).collect()
        }
        DataType::Float32 => {
            let cells = array.as_primitive::<Float32Type>().values().iter();
            cells.map(|&x| numbers.float(x.into(), f32::MANTISSA_DIGITS)).collect()
        }
        &DataType::Decimal128(_, scale) => {
            let cells = array.as_primitive::<Decimal128Type>().iter();
            cells.map(|cell| numbers.decimal(cell.unwrap_or(0), scale)).collect::<Result<_, _>>()?
        }
        DataType::Dictionary(..) => {
            let (words, keys) =
                (values(array.as_any_dictionary().values(), numbers)?, array.as_any_dictionary().normalized_keys());
            keys.into_iter().map(|key| words[key].clone()).collect()
        }
        other => return Err(format!("the type {other}: cast it, or declare the column with its own type")),
    };
    for (value, is_valid) in values.iter_mut().zip(array.logical_nulls().iter().flatten()) {
        if !is_valid {
            *value = Value::Bot;
        }
    }
    Ok(values)
}
