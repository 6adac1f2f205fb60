//! `time.date "2024-01-31"` is how a date is written, so it becomes a constant, as any other literal is.

use super::{Lambda, Program, Term, TermId};
use crate::calendar::{read_date, read_timestamp};
use crate::constant::Constant;
use crate::primitive::{Primitive, TimeFunction};
use crate::source::Diagnostic;

impl Program {
    pub(super) fn read_times(&mut self, warnings: &mut Vec<Diagnostic>) {
        for id in (0..self.terms.len()).map(TermId::new) {
            let Some((function, text)) = self.time_literal(id) else { continue };
            match if function == TimeFunction::ReadDate { read_date(text) } else { read_timestamp(text) } {
                Ok(n) => self.terms[id].term = Term::Const(self.constants.intern(Constant::Int(n))),
                Err(_) => {
                    let warning = Diagnostic::warning(
                        self.terms[id].span,
                        "this text is not in ISO 8601, or names no day that there is",
                    );
                    warnings.push(
                        warning.help("write it as \"2024-01-31\" or \"2024-01-31T09:30:00Z\", or use `time.parse`"),
                    );
                }
            }
        }
    }

    fn time_literal(&self, call: TermId) -> Option<(TimeFunction, &str)> {
        let term = |id: TermId| &self.terms[id].term;
        let &Term::Apply(function, argument) = term(call) else { return None };
        let (&Term::Global(def), &Term::Const(text)) = (term(function), term(argument)) else { return None };
        let &Term::Lambda(Lambda { body, .. }) = term(self.definitions[def].body) else { return None };
        let &Term::Let { body, .. } = term(body) else { return None };
        match (term(body), self.constants.get(text)) {
            (
                &Term::Primitive(Primitive::Time(own @ (TimeFunction::ReadDate | TimeFunction::ReadTimestamp)), _),
                Constant::Str(text),
            ) => Some((own, text)),
            _ => None,
        }
    }
}
