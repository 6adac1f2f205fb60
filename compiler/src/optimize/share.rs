//! Runs a long body once, where several rules have it and one head keeps all that the others need.
//!
//! ```text
//! calls(i, m) :- body.        both(i, m) :- body.
//! reached(m) :- body.    →    calls(i, m) :- both(i, m).    reached(m) :- both(i, m).
//! ```

use crate::ir::{Merge, Operand, Program, Relation, Role, Rule, Step};
use indexmap::{IndexMap, IndexSet};

/// With fewer matches than this, storing the rows costs as much as finding them again.
const LEAST_MATCHES: usize = 3;

pub fn share(program: &mut Program) {
    let mut alike = IndexMap::<_, Vec<usize>>::new();
    for (position, rule) in program.rules.iter().enumerate() {
        let head = &program.relations[rule.head];
        let matches = rule.body.iter().filter(|step| step.joined().is_some() && step.vars().next().is_some());
        let is_plain = head.role == Role::Plain && head.merge == Merge::Set && !rule.body.iter().any(Step::is_barrier);
        if is_plain && matches.count() >= LEAST_MATCHES {
            alike.entry((head.realm, rule.body.clone())).or_default().push(position);
        }
    }
    for ((realm, body), mut positions) in alike {
        let kept = |&at: &usize| IndexSet::<_>::from_iter(program.rules[at].columns.iter().filter_map(Operand::var));
        let widest = positions.iter().map(kept).max_by_key(IndexSet::len).unwrap_or_default();
        positions.retain(|at| kept(at).is_subset(&widest));
        let [first, _, ..] = positions[..] else { continue };
        let (span, columns) = (program.rules[first].span, Vec::from_iter(widest.into_iter().map(Operand::Var)));
        let name = format!("{}.shared", program.label(program.rules[first].head));
        let head = program.add(Relation::new(name, span, columns.len(), realm));
        for at in positions {
            program.rules[at].body = vec![Step::matching(head, &columns[..])];
            program.rules[at].renumber();
        }
        program.rules.push(Rule { head, columns, body, span });
    }
}
