//! Sets the rows that a stream starts with apart from those that come later, so that they can be indexed in bulk.
//!
//! Law: a match distributes over a union. So a rule that matches on `loaded ∪ later` is one rule for each of the two.

use crate::input::InputId;
use crate::ir::{Estimate, Program, Relation, RelationId, Role, Rule, Step};

/// A rule with this many matches on such inputs becomes eight rules.
const MAX_MATCHES: usize = 3;

/// Splits the inputs that have an estimate. Gives each with the input that its first rows must now go to, which is
/// numbered from `inputs` on and counts as closed.
pub fn split_loaded(program: &mut Program, inputs: usize) -> Vec<(InputId, InputId)> {
    let mut whole = super::read_whole(program);
    let is_large = |relation: &Relation| matches!(relation.role, Role::Input(_)) && relation.estimate.is_some();
    for rule in &program.rules {
        let large = || rule.body.iter().filter_map(Step::joined).filter(|&id| is_large(&program.relations[id]));
        // A `freeze` waits for all the rows anyway.
        if large().count() > MAX_MATCHES || program.freeze_realm(rule.head).is_some() {
            large().for_each(|id| whole[id.index()] = true);
        }
    }
    let mut split = Vec::new();
    for id in program.relation_ids().filter(|id| !whole[id.index()]) {
        let later = &mut program.relations[id];
        let (Role::Input(input), true) = (later.role, is_large(later)) else { continue };
        let twin = InputId::new(inputs + input.index());
        let loaded = Relation { role: Role::Input(twin), is_finished: true, ..later.clone() };
        // Joins then start from the later rows, and store nothing for the loaded ones alone.
        later.estimate = Some(Estimate { is_measured: true, ..Estimate::guessed(1.0, vec![1.0; later.arity]) });
        let loaded = program.add(loaded);
        program.rules =
            std::mem::take(&mut program.rules).into_iter().flat_map(|rule| variants(rule, id, loaded)).collect();
        split.push((input, twin));
    }
    split
}

fn variants(rule: Rule, later: RelationId, loaded: RelationId) -> Vec<Rule> {
    let matches: Vec<usize> = (0..rule.body.len()).filter(|&at| rule.body[at].joined() == Some(later)).collect();
    let mut rules = vec![rule];
    for at in matches {
        for position in 0..rules.len() {
            let mut variant = rules[position].clone();
            variant.body[at].action = crate::ir::Action::Match(loaded);
            rules.push(variant);
        }
    }
    rules
}
