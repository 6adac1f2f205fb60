//! The cells of one column of a Parquet file, as values of the column that it is read into.

use crate::files::values::{cell_value, how_to_allow_null};
use crate::files::{Column, ColumnType};
use crate::value::Value;
use crate::words::{Store, Unboxed, boolean};
use lamvee_compiler::calendar::MICROS_IN_DAY;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{AsBytes, DataType};
use parquet::schema::types::ColumnDescriptor;

/// What a column's numbers or bytes stand for.
#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Plain,
    Unsigned,
    /// With its scale.
    Decimal(i32),
    /// With the nanoseconds in its unit.
    Time(i64),
    Uuid,
    /// All its cells are empty.
    Nothing,
}

const NANOS_IN_DAY: i64 = 1_000 * MICROS_IN_DAY;

/// What the file's column means, or what it is if the declared one cannot hold that.
pub fn meaning(stored: &ColumnDescriptor, column: &Column) -> Result<Meaning, String> {
    use ConvertedType::*;
    let (physical, logical) = (stored.physical_type(), stored.logical_type_ref());
    let (meaning, name) = match (logical, stored.converted_type(), physical) {
        _ if stored.max_rep_level() > 0 || stored.path().parts().len() > 1 => return Err("lists or structs".to_owned()),
        (Some(LogicalType::Unknown), ..) => return Ok(Meaning::Nothing),
        (Some(LogicalType::Timestamp(own)), ..) if own.unit == TimeUnit::NANOS => (Meaning::Time(1), "timestamp"),
        (Some(LogicalType::Timestamp(own)), ..) if own.unit == TimeUnit::MICROS => (Meaning::Time(1_000), "timestamp"),
        (Some(LogicalType::Timestamp(_)), ..) | (_, TIMESTAMP_MILLIS, _) => (Meaning::Time(1_000_000), "timestamp"),
        (_, TIMESTAMP_MICROS, _) => (Meaning::Time(1_000), "timestamp"),
        (_, _, Physical::INT96) => (Meaning::Time(1), "timestamp"),
        (Some(LogicalType::Uuid), ..) => (Meaning::Uuid, "string"),
        (_, DATE, _) => (Meaning::Time(NANOS_IN_DAY), "date"),
        (_, DECIMAL, _) => (Meaning::Decimal(stored.type_scale()), "decimal"),
        (_, UINT_8 | UINT_16 | UINT_32 | UINT_64, _) => (Meaning::Unsigned, "int"),
        (_, INT_8 | INT_16 | INT_32 | INT_64, _) | (None, NONE, Physical::INT32 | Physical::INT64) => {
            (Meaning::Plain, "int")
        }
        (_, UTF8 | ENUM | JSON, _) | (None, NONE, Physical::BYTE_ARRAY) => (Meaning::Plain, "string"),
        (None, NONE, Physical::FLOAT | Physical::DOUBLE) => (Meaning::Plain, "float"),
        (None, NONE, Physical::BOOLEAN) => (Meaning::Plain, "bool"),
        (Some(other), ..) => return Err(format!("the type {other:?}")),
        (_, other, _) => return Err(format!("the type {physical} ({other})")),
    };
    let suits = match name {
        "int" | "float" | "decimal" => matches!(column.kind, ColumnType::Int | ColumnType::Float),
        "date" | "timestamp" => column.kind.is_time(),
        "string" => column.kind == ColumnType::String || column.kind.is_time(),
        _ => column.kind == ColumnType::Bool,
    };
    if suits { Ok(meaning) } else { Err(format!("{name}s")) }
}

/// A cell's position among those asked for, and what is wrong with it.
pub type BadCell = (usize, String);

/// Some cells of a flat column. Only those whose level is not 0 have a value, and without gaps the levels may be left out.
pub struct Decoded<T> {
    levels: Vec<i16>,
    values: Vec<T>,
}

pub fn decode<T: DataType>(reader: &mut ColumnReaderImpl<T>, rows: usize) -> Result<Decoded<T::T>, BadCell> {
    let (mut levels, mut values) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
    let read = reader.read_records(rows, Some(&mut levels), None, &mut values);
    if read.map_err(|why| (0, format!("is damaged: {why}")))?.0 != rows {
        return Err((0, "is damaged: it ends early".to_owned()));
    }
    levels.truncate(if values.len() == rows { 0 } else { rows });
    Ok(Decoded { levels, values })
}

impl<T> Decoded<T> {
    #[inline(always)]
    pub fn each(&self, mut take: impl FnMut(Option<&T>) -> Result<(), String>) -> Result<(), BadCell> {
        let mut values = self.values.iter();
        for at in 0..self.levels.len().max(self.values.len()) {
            let is_there = self.levels.get(at).is_none_or(|&level| level > 0);
            take(if is_there { values.next() } else { None }).map_err(|why| (at, why))?;
        }
        Ok(())
    }
}

pub struct Cells<'a> {
    pub column: &'a Column,
    pub meaning: Meaning,
    pub store: &'a Store,
    /// Whether a decimal has had more digits than its float.
    pub has_rounded: bool,
    /// The words of recent strings, by the place of their bytes. Equal strings of one dictionary have one place.
    pub recent: Vec<Option<(parquet::data_type::ByteArray, Unboxed)>>,
}

impl Cells<'_> {
    pub fn read(&mut self, reader: &mut ColumnReader, rows: usize, into: &mut Vec<Unboxed>) -> Result<(), BadCell> {
        let is_unsigned = self.meaning == Meaning::Unsigned;
        match reader {
            ColumnReader::BoolColumnReader(own) => {
                self.convert(decode(own, rows)?, into, |_, &holds| Ok(Unboxed::Word(boolean(holds))))
            }
            ColumnReader::Int32ColumnReader(own) => {
                self.ints(decode(own, rows)?, into, |n| if is_unsigned { (n as u32).into() } else { n.into() })
            }
            ColumnReader::Int64ColumnReader(own) => {
                self.ints(decode(own, rows)?, into, |n| if is_unsigned { (n as u64).into() } else { n.into() })
            }
            ColumnReader::Int96ColumnReader(own) => self.convert(decode(own, rows)?, into, |this, moment| {
                let [low, high, day] = [0, 1, 2].map(|at| i128::from(moment.data()[at]));
                // The days count from the start of the Julian period.
                this.rare_int((day - 2_440_588) * i128::from(NANOS_IN_DAY) + (high << 32 | low))
            }),
            ColumnReader::FloatColumnReader(own) => {
                self.convert(decode(own, rows)?, into, |this, &x| this.float(x.into(), f32::MANTISSA_DIGITS))
            }
            ColumnReader::DoubleColumnReader(own) => {
                self.convert(decode(own, rows)?, into, |this, &x| this.float(x, f64::MANTISSA_DIGITS))
            }
            ColumnReader::ByteArrayColumnReader(own) => self.convert(decode(own, rows)?, into, |this, array| {
                let bytes = array.data();
                let at = (bytes.as_ptr().addr().wrapping_mul(0x9e37_79b9) >> 8) % this.recent.len();
                // The kept array holds its bytes in place, so no other string can come to lie there.
                match &this.recent[at] {
                    Some((known, value)) if std::ptr::eq(known.data(), bytes) => Ok(*value),
                    _ => this.bytes(bytes).inspect(|&value| this.recent[at] = Some((array.clone(), value))),
                }
            }),
            ColumnReader::FixedLenByteArrayColumnReader(own) => {
                self.convert(decode(own, rows)?, into, |this, array| this.bytes(array.as_bytes()))
            }
        }
    }

    #[inline(always)]
    fn convert<T>(
        &mut self,
        cells: Decoded<T>,
        into: &mut Vec<Unboxed>,
        convert: impl Fn(&mut Self, &T) -> Result<Unboxed, String>,
    ) -> Result<(), BadCell> {
        let null = self.column.is_optional.then(|| Unboxed::Word(self.store.null()));
        cells.each(|cell| {
            into.push(match cell {
                Some(cell) => convert(self, cell)?,
                None => null.ok_or_else(|| format!("is empty; {}", how_to_allow_null(self.column)))?,
            });
            Ok(())
        })
    }

    #[inline(always)]
    fn ints<T: Copy + Ord>(
        &mut self,
        cells: Decoded<T>,
        into: &mut Vec<Unboxed>,
        value: impl Fn(T) -> i128,
    ) -> Result<(), BadCell> {
        let ends = [cells.values.iter().copied().min(), cells.values.iter().copied().max()];
        let ends = ends.map(|end| i64::try_from(value(end?)).ok());
        let all = cells.values.iter().map(|&n| value(n) as i64);
        match ends.map(|end| self.scale_of(end?)) {
            [Some(None), Some(None)] if cells.levels.is_empty() => into.extend(all.map(Unboxed::Int)),
            [Some(Some(scale)), Some(_)] if cells.levels.is_empty() => {
                into.extend(all.map(|n| Unboxed::Float(n as f64 / scale)))
            }
            _ => return self.convert(cells, into, |this, &n| this.int(value(n))),
        }
        Ok(())
    }

    /// For an int that needs no check, as all do between two that need none: what divides it, if it stands for a float.
    fn scale_of(&self, n: i64) -> Option<Option<f64>> {
        match (self.meaning, self.column.kind) {
            (Meaning::Plain | Meaning::Unsigned, ColumnType::Int) => Some(None),
            (Meaning::Time(NANOS_IN_DAY), kind @ ColumnType::Date)
            | (Meaning::Time(1_000), kind @ ColumnType::Timestamp) => kind.holds(n).then_some(None),
            // Both sides of the division are exact, so it rounds only once.
            (Meaning::Decimal(scale @ 0..16), ColumnType::Float) if n.unsigned_abs() < 10u64.pow(15) => {
                Some(Some(10i64.pow(scale as u32) as f64))
            }
            _ => None,
        }
    }

    fn int(&mut self, n: i128) -> Result<Unboxed, String> {
        match i64::try_from(n).ok().and_then(|n| Some((n, self.scale_of(n)?))) {
            Some((n, scale)) => Ok(scale.map_or(Unboxed::Int(n), |scale| Unboxed::Float(n as f64 / scale))),
            None => self.rare_int(n),
        }
    }

    #[cold]
    fn rare_int(&mut self, n: i128) -> Result<Unboxed, String> {
        let (unit, whole) = match (self.meaning, self.column.kind) {
            (Meaning::Decimal(scale), ColumnType::Float) => {
                let x: f64 = format!("{n}e{}", -i64::from(scale)).parse().expect("that is how a float is written");
                let shortest = format!("{x:e}").replace('.', "");
                self.has_rounded |= n != 0 && shortest.split('e').next() != Some(n.to_string().trim_end_matches('0'));
                return cell_value(&Value::Float(x), self.column, self.store);
            }
            (Meaning::Decimal(scale), _) => {
                (u32::try_from(scale).ok().and_then(|scale| 10i128.checked_pow(scale)), Some(n))
            }
            (Meaning::Time(nanos), ColumnType::Date) => (Some(NANOS_IN_DAY.into()), n.checked_mul(nanos.into())),
            (Meaning::Time(nanos), _) => (Some(1_000), n.checked_mul(nanos.into())),
            _ => (Some(1), Some(n)),
        };
        let Some((unit, whole)) = unit.zip(whole).filter(|(unit, whole)| whole % unit == 0) else {
            return Err(match self.column.kind {
                ColumnType::Int => "has a fraction: declare a `float`",
                ColumnType::Date => "has a time of day: declare a `timestamp`",
                _ => "has nanoseconds, and a timestamp has whole microseconds",
            }
            .to_owned());
        };
        let n =
            i64::try_from(whole / unit).map_err(|_| format!("has {}, which does not fit in 64 bits", whole / unit))?;
        cell_value(&Value::Int(n), self.column, self.store)
    }

    /// pandas makes floats of a column of ints that has gaps. From 2 to the `precision` on, they may have been rounded.
    #[inline(always)]
    fn float(&self, x: f64, precision: u32) -> Result<Unboxed, String> {
        match self.column.kind {
            ColumnType::Float if x.is_finite() => Ok(Unboxed::Float(x)),
            ColumnType::Int if x.fract() == 0.0 && x.abs() < (1u64 << precision) as f64 => Ok(Unboxed::Int(x as i64)),
            kind => Err(format!(
                "has {x}, which is no {}",
                if kind == ColumnType::Int { "exact int" } else { "finite float" }
            )),
        }
    }

    fn bytes(&mut self, bytes: &[u8]) -> Result<Unboxed, String> {
        let hex =
            |range: std::ops::Range<usize>| String::from_iter(bytes[range].iter().map(|byte| format!("{byte:02x}")));
        let text = match self.meaning {
            Meaning::Decimal(_) if bytes.len() > 16 => return Err("has a decimal of more than 38 digits".to_owned()),
            Meaning::Decimal(_) => {
                let sign = if bytes.first().is_some_and(|&first| first >= 0x80) { -1 } else { 0 };
                let n = bytes.iter().fold(sign, |n: i128, &byte| n << 8 | i128::from(byte));
                return self.int(n);
            }
            Meaning::Uuid if bytes.len() == 16 => &[0..4, 4..6, 6..8, 8..10, 10..16].map(hex).join("-"),
            _ => str::from_utf8(bytes).map_err(|_| "has bytes that are not UTF-8")?,
        };
        match self.column.kind {
            ColumnType::String if text.len() <= crate::words::MAX_STRING_BYTES => {
                Ok(Unboxed::Word(self.store.string(text)))
            }
            _ => cell_value(&Value::from(text), self.column, self.store),
        }
    }
}
