//! `lamvee check`.

use crate::arguments::{Check, is_souffle};
use crate::failure::{Failure, warn};
use lamvee::{Error, Severity};

pub fn check(Check { program, strict, tuning }: &Check) -> Result<(), Failure> {
    // A Soufflé program is also checked for the functors that its libraries lack.
    let found = match is_souffle(program) {
        true => tuning.load(program)?.warnings().to_vec(),
        false => tuning.compiler().analyze_file(program)?.diagnostics().to_vec(),
    };
    if found.iter().any(|own| *strict || own.severity() == Severity::Error) {
        return Err(Error::Compile(found).into());
    }
    warn(&found);
    Ok(())
}
