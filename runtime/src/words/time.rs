//! The functions of the module `time`.

use super::{Store, Word};
use lamvee_compiler::calendar;
use lamvee_compiler::primitive::TimeFunction::{self, *};

/// Each field of a form can give hundreds of bytes.
const MAX_FORM_BYTES: usize = 1 << 16;

impl Store {
    /// `None` for an argument that it does not work on.
    pub(super) fn time_function(&self, function: TimeFunction, a: Word, b: Word) -> Option<Word> {
        let form = || self.as_str(a).filter(|form| form.len() <= MAX_FORM_BYTES);
        Some(match function {
            ReadDate => self.int(calendar::read_date(self.as_str(a)?).ok()?),
            ReadTimestamp => self.int(calendar::read_timestamp(self.as_str(a)?).ok()?),
            ShowDate => self.string(&calendar::show_date(self.as_int(a)?)?),
            ShowTimestamp => self.string(&calendar::show_timestamp(self.as_int(a)?)?),
            Parse => self.int(calendar::parse(form()?, self.as_str(b)?)?),
            Format => self.string(&calendar::format(form()?, self.as_int(b)?)?),
            ToCalendar => self.int(calendar::to_digits(self.as_int(a)?)?),
            FromCalendar => self.int(calendar::from_digits(self.as_int(a)?)?),
            AddMonths => self.int(calendar::add_months(self.as_int(a)?, self.as_int(b)?)?),
        })
    }
}
