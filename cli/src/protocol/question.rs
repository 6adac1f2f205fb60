//! Queries and `why`, with their answers.

use super::{failed, placed, quoted};
use crate::failure::warn;
use lamvee::{Answer, Diagnostic, Engine, Error, Limits, Query, Value};
use std::fmt::Display;

pub struct Question {
    /// An expression. For `why`, it may also be `top`.
    pub text: String,
    pub values: Vec<(String, Value)>,
    /// Only `why` has one.
    pub element: Option<Value>,
}

/// A question without an answer.
pub struct Refusal {
    message: String,
    /// As JSON.
    why_not: Option<String>,
}

impl From<String> for Refusal {
    fn from(message: String) -> Refusal {
        Refusal { message, why_not: None }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        failed(&error).into()
    }
}

impl Refusal {
    pub fn is_absence(&self) -> bool {
        self.why_not.is_some()
    }

    /// `more` is further fields, each after a comma.
    pub fn json(&self, more: &str) -> String {
        let why_not = self.why_not.as_ref().map(|json| format!(r#", "why_not": {json}"#)).unwrap_or_default();
        format!(r#"{{"error": {}{more}{why_not}}}"#, quoted(&self.message))
    }
}

/// What is left to do for an answer, which is a line of JSON.
pub type Work = Box<dyn FnOnce() -> Result<String, Refusal> + Send>;

impl Question {
    /// A query sees the commit of this moment, whenever its work is done. `more` is further fields for the answer.
    pub fn begin(self, engine: &Engine, limits: Limits, more: String) -> Result<Work, Refusal> {
        let is_bare = self.values.is_empty();
        let query = self
            .values
            .into_iter()
            .fold(Query::new(&self.text).limits(limits), |query, (name, value)| query.with(name, value));
        let Some(element) = self.element else {
            let pinned = engine.pin(&query)?;
            return Ok(Box::new(move || Ok(answered(&pinned.run()?, &more))));
        };
        let engine = engine.clone();
        Ok(Box::new(move || {
            let is_output = engine.program().outputs().any(|name| name == self.text);
            let found = match self.text.as_str() {
                output if is_output && is_bare => engine.why(output, &element)?,
                "top" => Some(engine.why_top()?.ok_or_else(|| "the result is not `top`".to_owned())?),
                _ => engine.why_query(&query, &element)?,
            };
            let Some(derivation) = found else {
                let absence = engine.why_not(&query, element)?;
                return Err(Refusal { message: absence.to_string(), why_not: Some(absence.json().to_string()) });
            };
            Ok(reply(derivation.json(), derivation.as_of().unwrap_or(0), derivation.warnings(), &more))
        }))
    }
}

fn answered(answer: &Answer, more: &str) -> String {
    // An output that is a set is a plain array, but an answer says what kind it is.
    let (open, close) = if answer.value.count().is_some() { (r#"{"set": "#, "}") } else { ("", "") };
    reply(format_args!("{open}{}{close}", answer.value.json()), answer.as_of, &answer.warnings, more)
}

fn reply(answer: impl Display, as_of: u64, warnings: &[Diagnostic], more: &str) -> String {
    warn(warnings);
    let texts = Vec::from_iter(warnings.iter().map(|warning| quoted(&placed(warning))));
    let warnings = if texts.is_empty() { String::new() } else { format!(r#", "warnings": [{}]"#, texts.join(", ")) };
    format!(r#"{{"answer": {answer}, "as_of": {as_of}{more}{warnings}}}"#)
}
