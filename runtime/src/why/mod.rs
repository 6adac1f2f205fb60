//! Finds one derivation of a row, by solving rules backwards over the journals of a run.
//!
//! | module | job |
//! |---|---|
//! | `facts`, `buckets` | the journals, looked into by any columns |
//! | `solve` | the ways in which one rule gives a row |
//! | `premises` | all the ways to a row, those that no rule describes included |
//! | `search` | a well-founded choice among them, of small height |
//! | `goal` | from a question to the rows that answer it |
//! | `words`, `tree` | from rows to the user's terms |
//! | `derivation` | the result, as text, JSON and a drawing |

mod buckets;
mod derivation;
mod facts;
mod goal;
mod premises;
mod search;
mod solve;
mod tree;
mod words;

pub use derivation::Derivation;

use crate::base::limits::{Limit, Watchdog};
use crate::drive::{Journaled, Setting};
use crate::flow::Edit;
use crate::flow::outcome::Stop;
use crate::value::Value;
use crate::words::{Store, Word};
use facts::Facts;
use lamvee_compiler::Unit;
use lamvee_compiler::input::InputId;

use lamvee_compiler::source::Span;
use lamvee_compiler::why::{Inquiry, Topic};
use std::sync::Arc;

/// A finished run, which can answer any number of questions.
pub struct Record {
    pub store: Arc<Store>,
    pub top: Option<(Span, String)>,
    unit: Arc<Unit>,
    inquiry: Inquiry,
    facts: Facts,
    cells: Vec<crate::flow::outcome::Observation>,
    clashes: Vec<(u32, [Word; 3])>,
}

pub struct Found {
    pub derivation: Derivation,
    /// The rows of the inputs that it rests on, if it holds wherever those are there, whatever else is.
    pub sufficient: Option<Vec<(InputId, Vec<Word>)>>,
}

impl Record {
    /// `None` if the program cannot be planned for this topic.
    pub fn new(
        setting: &Setting,
        topic: Topic,
        edits: &[Edit],
        watchdog: &mut Watchdog<'_>,
    ) -> Result<Option<Record>, Stop> {
        let Some(Journaled { inquiry, compiled, store, edits, mut journals, cells, top }) =
            Journaled::run(setting, topic, edits, watchdog)?
        else {
            return Ok(None);
        };
        let clashes = journals.iter_mut().flat_map(|journals| std::mem::take(&mut journals.clashes)).collect();
        let unit = Arc::clone(&setting.unit);
        let facts = Facts::new(&inquiry, &compiled.plan, journals, &edits, &store);
        Ok(Some(Record { store, top, unit, inquiry, facts, cells, clashes }))
    }

    /// `None` if the output has no such element.
    pub fn why(&self, output: usize, element: &Value, watchdog: &mut Watchdog<'_>) -> Result<Option<Found>, Limit> {
        let solver = &mut solve::Solver::new(self, watchdog);
        let Some(goal) = solver.element(output, element)? else { return Ok(None) };
        solver.explain(goal).map(Some)
    }

    pub fn why_top(&self, watchdog: &mut Watchdog<'_>) -> Result<Option<Found>, Limit> {
        let solver = &mut solve::Solver::new(self, watchdog);
        self.top
            .clone()
            .map(|top| {
                let goal = solver.top(top);
                solver.explain(goal)
            })
            .transpose()
    }
}
