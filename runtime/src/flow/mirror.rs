//! From the changes of an output's rows to the changes that a subscriber is told.
//!
//! Where rows are the elements of a set, the two are the same, and nothing need be kept. Any other output is read whole,
//! and compared with what it was.

use super::outcome::{Difference, Observation, rows_are_elements, set_differences};
use crate::base::Error;
use crate::words::{Marks, Rows, Store, Word};
use hashbrown::HashSet;
use lamvee_compiler::ir::{OutputForm, Program};

/// Enough of an output's last value to tell how it changes.
#[derive(Clone)]
pub enum Mirror {
    /// It was a set whose rows are its elements.
    Rows,
    Whole(Observation),
}

/// What a commit has done to the relation of an output.
#[derive(Default)]
pub struct RowChanges {
    /// Whether the output is now a set.
    pub is_set: bool,
    pub added: Vec<Word>,
    pub removed: Vec<Word>,
}

impl Mirror {
    pub const UNSEEN: Mirror = Mirror::Whole(Observation::Bot);

    /// `read` tells whether the output is a set, and gives all the rows that it has now.
    pub fn follow(
        &mut self,
        (ir, output): (&Program, usize),
        store: &Store,
        RowChanges { is_set, added, removed }: RowChanges,
        read: impl FnOnce() -> Result<(bool, Vec<Word>), Error>,
    ) -> Result<Vec<Difference>, Error> {
        let form = &ir.outputs[output].form;
        let (true, OutputForm::Set { relation, template, .. }) = (rows_are_elements(ir, form), form) else {
            let (is_set, words) = read()?;
            return Ok(self.replace(Observation::new(ir, output, is_set, words, store), store));
        };
        let width = ir.relations[*relation].arity;
        let rows = |words: Vec<Word>| Rows { template: template.clone(), width, words };
        let last = std::mem::replace(self, if is_set { Mirror::Rows } else { Mirror::UNSEEN });
        // The relation can have rows, and change, while the output is `bot`.
        Ok(match (last, is_set) {
            (Mirror::Rows, true) => set_differences(true, true, rows(added), rows(removed)),
            (Mirror::Rows, false) => {
                let (added, mut before): (HashSet<&[Word]>, _) = (added.chunks_exact(width).collect(), removed);
                before.extend(read()?.1.chunks_exact(width).filter(|row| !added.contains(row)).flatten());
                set_differences(true, false, rows(vec![]), rows(before))
            }
            (Mirror::Whole(Observation::Bot), true) => set_differences(false, true, rows(read()?.1), rows(vec![])),
            (Mirror::Whole(last), true) => last.differences(&Observation::Set(rows(read()?.1)), store),
            (Mirror::Whole(last), false) => last.differences(&Observation::Bot, store),
        })
    }

    pub fn mark(&self, marks: &mut Marks) {
        if let Mirror::Whole(observation) = self {
            marks.add_all(observation.words());
        }
    }

    /// For an output that is always read whole.
    pub fn replace(&mut self, present: Observation, store: &Store) -> Vec<Difference> {
        let Mirror::Whole(last) = self else { unreachable!("an output is followed in one way") };
        let differences = last.differences(&present, store);
        *last = present;
        differences
    }
}
