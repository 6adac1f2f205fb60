//! Which column of an input the words in a column are copied from.

use super::{Program, RelationId, Role};
use crate::input::InputId;
use hashbrown::HashSet;

impl Program {
    /// One of them, if there are any.
    pub fn origin(&self, relation: RelationId, column: usize) -> Option<(InputId, usize)> {
        let by_head = self.rules_by_head();
        let mut seen = HashSet::new();
        let mut pending = vec![(relation, column)];
        while let Some((relation, column)) = pending.pop() {
            if let Role::Input(input) = self.relations[relation].role {
                return Some((input, column));
            }
            for rule in by_head[relation.index()].iter().map(|&position| &self.rules[position]) {
                for (source, operands) in rule.body.iter().filter_map(|step| step.matched()) {
                    let copied = (0..operands.len()).filter(|&at| operands[at] == rule.columns[column]);
                    pending.extend(copied.map(|at| (source, at)).filter(|&place| seen.insert(place)));
                }
            }
        }
        None
    }
}
