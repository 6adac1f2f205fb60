//! Passes what is known of a rule's head on to the recursive matches of its body.

use super::{Demand, Known};
use crate::ir::{Action, Bindings, Merge, Program, RelationId, Role, Rule, Step};
use crate::util::picked;
use hashbrown::HashMap;

/// The columns that demand can select by. A bound is no key, and the key of a call is selected by its callers already.
pub fn open_columns(program: &Program, id: RelationId, rules: &[usize]) -> Vec<usize> {
    let relation = &program.relations[id];
    let is_call = |step: &&Step| {
        step.joined().is_some_and(|id| program.relations[id].is_asked || program.relations[id].role == Role::Gate)
    };
    let is_asked = |column: usize| {
        let has_it =
            |rule: &Rule| rule.body.iter().filter(is_call).any(|call| call.operands.contains(&rule.columns[column]));
        rules.iter().any(|&position| has_it(&program.rules[position]))
    };
    (0..relation.arity - usize::from(relation.merge != Merge::Set)).filter(|&column| !is_asked(column)).collect()
}

/// Notes what a step binds. A bound may still tighten, so it tells nothing.
pub fn bind(program: &Program, step: &Step, bound: &mut Bindings) {
    let merges = step.joined().is_some_and(|id| program.relations[id].merge != Merge::Set);
    bound.bind_all(&step.operands[..step.operands.len() - usize::from(merges)]);
}

/// A recursive match: its position, the steps that come before it, and the columns that those give.
struct Passage {
    step: usize,
    after: Vec<usize>,
    columns: Vec<usize>,
}

/// Goes through the body from the known columns of the head: tests, then matches that have a key, then a recursive match.
/// It computes no new value, since what is wanted could then grow for ever where the recursion itself does not.
fn passages(program: &Program, rule: &Rule, known: &Known) -> Vec<Passage> {
    let (mut bound, mut taken, mut passages) = (Bindings::default(), Vec::new(), Vec::new());
    bound.bind_all(&picked(&rule.columns, &known[&rule.head]));
    let is_recursive = |at: usize| rule.body[at].joined().is_some_and(|id| known.contains_key(&id));
    let mut waiting = Vec::from_iter(0..rule.body.len());
    while waiting.iter().any(|&at| is_recursive(at)) {
        let can_pass = |&at: &usize| match &rule.body[at] {
            Step { action: Action::Match(_), operands } => {
                !is_recursive(at) && (operands.is_empty() || bound.has_any(operands))
            }
            Step { action: Action::Node(_), operands } => bound.knows(operands[0]),
            Step { action: Action::Compute(..), operands } => bound.knows_all(operands),
            _ => false,
        };
        let keys = |at: usize| {
            Vec::from_iter(
                (0..rule.body[at].operands.len()).filter(|&column| bound.knows(rule.body[at].operands[column])),
            )
        };
        let place = waiting.iter().position(can_pass).unwrap_or_else(|| {
            let recursive = (0..waiting.len()).rev().filter(|&place| is_recursive(waiting[place]));
            let place = recursive.max_by_key(|&place| keys(waiting[place]).len()).expect("one is waiting");
            passages.push(Passage { step: waiting[place], after: taken.clone(), columns: keys(waiting[place]) });
            place
        });
        bind(program, &rule.body[waiting[place]], &mut bound);
        taken.push(waiting.remove(place));
    }
    passages
}

/// Leaves the columns that the recursion's own rules know too. `None` if some relation has none left.
pub fn narrow(program: &Program, rules: &[usize], mut known: Known) -> Option<Known> {
    let mut has_shrunk = true;
    while std::mem::take(&mut has_shrunk) {
        for rule in rules.iter().map(|&position| &program.rules[position]) {
            for Passage { step, columns, .. } in passages(program, rule, &known) {
                let own = known.get_mut(&rule.body[step].joined()?)?;
                has_shrunk |= own.iter().any(|column| !columns.contains(column));
                own.retain(|column| columns.contains(column));
            }
        }
        known.values().all(|columns| !columns.is_empty()).then_some(())?;
    }
    Some(known)
}

impl Demand<'_> {
    /// Guards each rule by what is wanted of its head. Tells whether the rules want more than the seeds.
    pub(super) fn guard(
        &mut self,
        members: &[RelationId],
        known: &Known,
        wanted: &HashMap<RelationId, RelationId>,
    ) -> bool {
        let mut wants_more = false;
        for position in self.rules_of(members) {
            let rule = self.program.rules[position].clone();
            let guard = Step::matching(wanted[&rule.head], picked(&rule.columns, &known[&rule.head]));
            let mut is_implied = false;
            for Passage { step, after, .. } in passages(self.program, &rule, known) {
                let id = rule.body[step].joined().expect("a passage is a match");
                let (head, columns) = (wanted[&id], picked(&rule.body[step].operands, &known[&id]));
                if Step::matching(head, &columns[..]) == guard {
                    is_implied = true;
                    continue;
                }
                let body =
                    [guard.clone()].into_iter().chain(after.into_iter().map(|at| rule.body[at].clone())).collect();
                self.add_rule(Rule { head, columns, body, span: rule.span });
                wants_more = true;
            }
            if !is_implied {
                self.program.rules[position].body.insert(0, guard);
            }
        }
        wants_more
    }
}
