//! The meaning of a program, straight from the rules of the calculus.
//!
//! Calls that are deeper than the fuel are cut off as `bot`, and the meaning is the limit as the fuel grows. Like the
//! paper's prototype, it recomputes everything for each amount of fuel. It shares only the parser with the engine.

mod claims;
mod evaluate;
mod library;
mod primitives;
mod value;

pub use claims::check_claims;
pub use value::{Real, Value};

use evaluate::{Interpreter, Stop};
use lamvee_compiler::infer::infer;
use lamvee_compiler::term::{Program, Request, TermId, elaborate};
use std::collections::BTreeMap;

/// The rows of each input.
pub type Facts = BTreeMap<String, Vec<Vec<Value>>>;

#[derive(Clone, Debug, PartialEq)]
pub enum Meaning {
    /// What `lamvee run` prints.
    Outputs(String),
    Top,
}

pub struct Reference(Program);

impl Reference {
    /// `None` for a program that does not compile.
    pub fn new(text: &str) -> Option<Reference> {
        elaborate(Request { text, ..Request::default() }, None).0.map(Reference)
    }

    /// The observation with this much fuel, and whether any call was cut off. `None` if it takes more than `steps`.
    pub fn with_fuel(&self, facts: &Facts, fuel: u32, steps: u64) -> Option<(Meaning, bool)> {
        let mut interpreter = Interpreter::new(&self.0, facts, steps);
        match interpreter.outputs(fuel) {
            Ok(text) => Some((Meaning::Outputs(text), interpreter.starved)),
            Err(Stop::Top) => Some((Meaning::Top, false)),
            Err(Stop::TooBig) => None,
        }
    }

    /// Panics if some term has a value that inference rules out. Tells how many values it has had a say on.
    pub fn check_inference(&self, facts: &Facts, fuel: u32, steps: u64) -> u64 {
        let (types, mut interpreter) = (infer(&self.0), Interpreter::new(&self.0, facts, steps));
        interpreter.outlines = (0..self.0.terms.len()).map(|term| types.outline(TermId::new(term))).collect();
        let _ = interpreter.outputs(fuel);
        interpreter.outlined
    }

    /// The meaning, if no call is cut off, or if the observation stays the same when the fuel is doubled.
    pub fn meaning(&self, facts: &Facts, fuel: u32, steps: u64) -> Option<Meaning> {
        let (first, starved) = self.with_fuel(facts, fuel, steps)?;
        (!starved || self.with_fuel(facts, 2 * fuel, steps)?.0 == first).then_some(first)
    }
}
