//! Arrow's dates and timestamps, which are ints in a program.

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Date64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::types::{TimestampMillisecondType, TimestampNanosecondType, TimestampSecondType};
use arrow_array::{ArrayRef, ArrowPrimitiveType, new_null_array};
use arrow_schema::{DataType, TimeUnit};
use lamvee::ColumnType;
use std::sync::Arc;

const NANOS_IN_DAY: i128 = 86_400_000_000_000;

/// The cells as days or as microseconds, or else what they have. `None` for an array of any other type.
pub fn read(array: &ArrayRef, kind: ColumnType) -> Option<Result<Vec<Option<i64>>, &'static str>> {
    fn cells<T: ArrowPrimitiveType<Native: Into<i128>>>(array: &ArrayRef, nanos: i128) -> Vec<Option<i128>> {
        array.as_primitive::<T>().iter().map(|cell| cell.map(|n| n.into() * nanos)).collect()
    }
    let nanos = match array.data_type() {
        DataType::Date32 => cells::<Date32Type>(array, NANOS_IN_DAY),
        DataType::Date64 => cells::<Date64Type>(array, 1_000_000),
        DataType::Timestamp(TimeUnit::Second, _) => cells::<TimestampSecondType>(array, 1_000_000_000),
        DataType::Timestamp(TimeUnit::Millisecond, _) => cells::<TimestampMillisecondType>(array, 1_000_000),
        DataType::Timestamp(TimeUnit::Microsecond, _) => cells::<TimestampMicrosecondType>(array, 1_000),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => cells::<TimestampNanosecondType>(array, 1),
        _ => return None,
    };
    let (unit, too_exact) = match kind {
        ColumnType::Date => (NANOS_IN_DAY, "a time of day: declare a `timestamp`"),
        _ => (1_000, "nanoseconds, and a timestamp has whole microseconds"),
    };
    let whole = |n: i128| {
        if n % unit == 0 { i64::try_from(n / unit).map_err(|_| "a year out of range") } else { Err(too_exact) }
    };
    Some(nanos.into_iter().map(|cell| cell.map(whole).transpose()).collect())
}

/// A column of ints as one of dates or timestamps, if that is its type.
pub fn typed(array: &ArrayRef, kind: Option<ColumnType>) -> Result<ArrayRef, String> {
    let ints = if array.null_count() == array.len() || array.data_type().is_null() {
        &new_null_array(&DataType::Int64, array.len())
    } else {
        array
    };
    let ints = ints.as_primitive_opt::<Int64Type>();
    let misfit = || "a column of dates or timestamps has another value".to_owned();
    Ok(match kind {
        Some(ColumnType::Date) => {
            Arc::new(ints.ok_or_else(misfit)?.try_unary::<_, Date32Type, _>(i32::try_from).map_err(|_| misfit())?)
        }
        Some(ColumnType::Timestamp) => {
            Arc::new(ints.ok_or_else(misfit)?.reinterpret_cast::<TimestampMicrosecondType>().with_timezone("UTC"))
        }
        _ => Arc::clone(array),
    })
}
