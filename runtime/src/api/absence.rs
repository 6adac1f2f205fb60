//! Why something does not hold, as text and as JSON.

use crate::value::{Value, separated};
use std::fmt::{self, Display, Formatter};

/// Why a value is not there: for each clause that could have given it, where that ends.
///
/// It displays as `lamvee why` prints it. That text is for people, and may change between releases.
#[derive(Clone, Debug)]
pub struct Absence {
    pub(super) fact: String,
    pub(super) clauses: Vec<Attempt>,
}

#[derive(Clone, Debug)]
pub(super) struct Attempt {
    pub file: String,
    pub line: usize,
    /// The generators and tests that hold, and the first that does not.
    pub passed: Vec<String>,
    pub failed: String,
    /// How many ways get that far, and the values of the variables in the first few.
    pub ways: usize,
    pub samples: Vec<Vec<(String, String)>>,
    /// Why the first of those fails, if it asks a definition.
    pub because: Option<Absence>,
}

impl Absence {
    fn write(&self, out: &mut Formatter<'_>, indent: &str) -> fmt::Result {
        out.write_str(&self.fact)?;
        for (at, Attempt { file, line, passed, failed, ways, samples, because }) in self.clauses.iter().enumerate() {
            let (lead, inner) = if at + 1 == self.clauses.len() {
                ("└─", format!("{indent}   "))
            } else {
                ("├─", format!("{indent}│  "))
            };
            write!(out, "\n{indent}{lead} {file}:{line} fails at: {failed}")?;
            if !passed.is_empty() {
                write!(out, "\n{inner}after {}", passed.join(", "))?;
            }
            for sample in samples.iter().filter(|sample| !sample.is_empty()) {
                write!(
                    out,
                    "\n{inner}with {}",
                    Vec::from_iter(sample.iter().map(|(name, value)| format!("{name} = {value}"))).join(", ")
                )?;
            }
            if *ways > samples.len() {
                write!(out, "\n{inner}and {} more", ways - samples.len())?;
            }
            if let Some(because) = because {
                write!(out, "\n{inner}")?;
                because.write(out, &inner)?;
            }
        }
        Ok(())
    }

    /// An object with `"fact"` and `"clauses"`, on one line. The manual describes it, under "Why".
    pub fn json(&self) -> impl Display + '_ {
        fmt::from_fn(|out| self.write_json(out))
    }

    fn write_json(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let text = |out: &mut Formatter<'_>, text: &String| write!(out, "{}", Value::from(text.as_str()).json());
        out.write_str(r#"{"fact": "#)?;
        text(out, &self.fact)?;
        separated(out, [r#", "clauses": ["#, ", ", "]}"], self.clauses.iter(), |out, own| {
            let [file, failed] = [&own.file, &own.failed].map(|text| Value::from(text.as_str()));
            write!(
                out,
                r#"{{"file": {}, "line": {}, "failed": {}, "ways": {}"#,
                file.json(),
                own.line,
                failed.json(),
                own.ways
            )?;
            separated(out, [r#", "passed": ["#, ", ", "]"], own.passed.iter(), text)?;
            separated(out, [r#", "with": ["#, ", ", "]"], own.samples.iter(), |out, sample| {
                separated(out, ["{", ", ", "}"], sample.iter(), |out, (name, value)| {
                    text(out, name).and_then(|()| out.write_str(": ")).and_then(|()| text(out, value))
                })
            })?;
            own.because
                .iter()
                .try_for_each(|because| out.write_str(r#", "because": "#).and_then(|()| because.write_json(out)))?;
            out.write_str("}")
        })
    }
}

impl Display for Absence {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.write(out, "")
    }
}
