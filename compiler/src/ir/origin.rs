//! Which column of an input the words in a column are copied from.

use super::{Action, Program, RelationId, Role, Step, Tag};
use crate::input::InputId;
use hashbrown::HashSet;

impl Program {
    /// One of them, if there are any. A bound counts as its number.
    pub fn origin(&self, relation: RelationId, column: usize) -> Option<(InputId, usize)> {
        let by_head = self.rules_by_head();
        let mut seen = HashSet::new();
        let mut pending = vec![(relation, column)];
        while let Some((relation, column)) = pending.pop() {
            if let Role::Input(input) = self.relations[relation].role {
                return Some((input, column));
            }
            for rule in by_head[relation.index()].iter().map(|&position| &self.rules[position]) {
                let word = rule.columns[column];
                let is_its_bound =
                    |step: &&Step| matches!(step.action, Action::Node(Tag::Bound(_))) && step.operands[0] == word;
                let word = rule.body.iter().find(is_its_bound).map_or(word, |bound| bound.operands[1]);
                for (source, operands) in rule.body.iter().filter_map(|step| step.matched()) {
                    let copied = (0..operands.len()).filter(|&at| operands[at] == word);
                    pending.extend(copied.map(|at| (source, at)).filter(|&place| seen.insert(place)));
                }
            }
        }
        None
    }
}
