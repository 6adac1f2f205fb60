//! Dates and timestamps as ints, and their texts.

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use jiff::{SignedDuration, Span};

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
pub const MICROS_IN_DAY: i64 = 86_400_000_000;
/// The years from -9999 to 9999.
pub const DAYS: std::ops::RangeInclusive<i64> = -4_371_587..=2_932_896;

/// Why a text is no date or timestamp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unreadable {
    /// Its day and its month could change places.
    TwoWays,
    /// It has more than its type holds: a time of day, nanoseconds or a leap second.
    TooExact,
    Other,
}

fn moment(micros: i64) -> Option<DateTime> {
    EPOCH.checked_add(SignedDuration::from_micros(micros)).ok()
}

fn date(days: i64) -> Option<Date> {
    EPOCH.date().checked_add(SignedDuration::from_secs(days.checked_mul(86_400)?)).ok()
}

fn days(date: Date) -> i64 {
    date.duration_since(EPOCH.date()).as_secs() / 86_400
}

fn micros(local: DateTime, offset: Option<Offset>) -> Result<i64, Unreadable> {
    if local.nanosecond() != 0 {
        return Err(Unreadable::TooExact);
    }
    let micros =
        local.duration_since(EPOCH).as_micros() as i64 - 1_000_000 * i64::from(offset.map_or(0, Offset::seconds));
    moment(micros).map(|_| micros).ok_or(Unreadable::Other)
}

/// ISO 8601, where slashes or dots may stand in a date that starts with its year, and ` UTC` for `Z`.
fn read(text: &str) -> Result<(DateTime, Option<Offset>), Unreadable> {
    let text = text.trim();
    let (day, rest) = text.split_at(text.find([' ', 'T', 't']).unwrap_or(text.len()));
    let parts =
        Vec::from_iter(day.split(['-', '/', '.']).map_while(|part| Some((part.parse::<u16>().ok()?, part.len()))));
    let text = match parts[..] {
        [(year, 4), (month, 1..=2), (day_of_month, 1..=2)] if day.split(['-', '/', '.']).count() == 3 => {
            format!("{year:04}-{month:02}-{day_of_month:02}{}", rest.strip_suffix(" UTC").unwrap_or(rest))
        }
        [(a @ 1..=12, 1..=2), (b @ 1..=12, 1..=2), _] if a != b => return Err(Unreadable::TwoWays),
        [(_, 1..=2), (_, 1..=2), (_, 1..=2)] => return Err(Unreadable::TwoWays),
        _ => text.to_owned(),
    };
    let pieces = Pieces::parse(&text).map_err(|_| Unreadable::Other)?;
    let (time, offset) = (pieces.time().unwrap_or(Time::midnight()), pieces.to_numeric_offset());
    // jiff reads a leap second as the one before it.
    if time.second() == 59 && text.get(17..19) == Some("60") {
        return Err(Unreadable::TooExact);
    }
    // A named zone would need a database that differs from machine to machine.
    if offset.is_none() && pieces.time_zone_annotation().is_some() {
        return Err(Unreadable::Other);
    }
    Ok((pieces.date().to_datetime(time), offset))
}

pub fn read_date(text: &str) -> Result<i64, Unreadable> {
    // Nearly every date in a file is so.
    if let (10, Ok(date)) = (text.len(), text.parse()) {
        return Ok(days(date));
    }
    let (local, _) = read(text)?;
    if local.time() == Time::midnight() { Ok(days(local.date())) } else { Err(Unreadable::TooExact) }
}

pub fn read_timestamp(text: &str) -> Result<i64, Unreadable> {
    read(text).and_then(|(local, offset)| micros(local, offset))
}

/// `None` outside the years that there are, here and in the next.
pub fn show_date(days: i64) -> Option<String> {
    date(days).map(|date| date.to_string())
}

pub fn show_timestamp(micros: i64) -> Option<String> {
    moment(micros).map(|moment| format!("{moment}Z"))
}

pub fn parse(form: &str, text: &str) -> Option<i64> {
    let fields = strtime::parse(form, text).ok()?;
    match fields.timestamp() {
        Some(timestamp) => Some(timestamp.as_microsecond()),
        None => micros(fields.to_datetime().ok()?, fields.offset()).ok(),
    }
}

pub fn format(form: &str, micros: i64) -> Option<String> {
    let mut fields = strtime::BrokenDownTime::from(moment(micros)?);
    fields.set_offset(Some(Offset::UTC));
    fields.to_string(form).ok()
}

/// The year, the month and the day as one int, as in 20240131.
pub fn to_digits(days: i64) -> Option<i64> {
    date(days).map(|date| i64::from(date.year()) * 10_000 + i64::from(date.month()) * 100 + i64::from(date.day()))
}

pub fn from_digits(digits: i64) -> Option<i64> {
    let (year, rest) = (digits.div_euclid(10_000).try_into().ok()?, digits.rem_euclid(10_000));
    Date::new(year, (rest / 100) as i8, (rest % 100) as i8).ok().map(days)
}

pub fn add_months(months: i64, day: i64) -> Option<i64> {
    date(day)?.checked_add(Span::new().try_months(months).ok()?).ok().map(days)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_reads_back() {
        for day in DAYS.step_by(97).chain([*DAYS.end()]) {
            assert_eq!(read_date(&show_date(day).unwrap()), Ok(day));
            let micros = day * MICROS_IN_DAY + day.rem_euclid(86_400) * 1_000_001;
            assert_eq!(read_timestamp(&show_timestamp(micros).unwrap()), Ok(micros));
        }
        assert_eq!((show_date(DAYS.start() - 1), show_date(DAYS.end() + 1)), (None, None));
    }

    #[test]
    fn what_is_not_sure_is_refused() {
        use Unreadable::*;
        for (text, expected) in [
            ("1970/1/2", Ok(1)),
            ("19700102", Ok(1)),
            ("1970-01-02 00:00:00", Ok(1)),
            ("1970-01-02 00:00:01", Err(TooExact)),
            ("01/02/1970", Err(TwoWays)),
            ("70-01-02", Err(TwoWays)),
            ("13.01.1970", Err(Other)),
            ("1970-02-30", Err(Other)),
            ("45000", Err(Other)),
        ] {
            assert_eq!(read_date(text), expected, "{text}");
        }
        assert_eq!(read_timestamp("1970-01-01 00:00:00.0000001"), Err(TooExact));
        assert_eq!(read_timestamp("1972-06-30T23:59:60Z"), Err(TooExact));
        assert_eq!(read_timestamp("1970-01-01 02:00:00+02"), Ok(0));
    }
}
