//! Factors a recursion that only passes its results upward into a search from each seed.
//!
//! In `path(x, z) :- edge(x, y), path(y, z)` with `x` known, guards would keep the paths of every node that a seed leads to.
//! But a seed's results are just those that the other rules give at the nodes that it visits.

use super::{Demand, Known, seeds};
use crate::ir::{Operand, RelationId, Rule, Step, Var};
use crate::util::picked;
use hashbrown::HashMap;

/// What a rule does in a search.
#[derive(Clone, Copy)]
enum Part {
    /// It has no recursive match, and gives results.
    Yields,
    /// The match at this position has the head's results, and is at another place.
    Moves(usize),
    /// Its recursive match is at the head's place, which nothing else looks at. It makes results from results.
    Extends,
}

fn others(arity: usize, known: &[usize]) -> Vec<usize> {
    (0..arity).filter(|column| !known.contains(column)).collect()
}

fn part(rule: &Rule, known: &Known) -> Option<Part> {
    let mut recursive = (0..rule.body.len()).filter_map(|at| Some((at, known.get(&rule.body[at].joined()?)?)));
    let Some((at, inner)) = recursive.next() else { return Some(Part::Yields) };
    recursive.next().is_none().then_some(())?;
    let (occurrences, outer, operands) = (rule.occurrences(), &known[&rule.head], &rule.body[at].operands);
    let only_passes = |of_head: &[usize], of_match: &[usize]| {
        let passed = picked(&rule.columns, of_head);
        passed == picked(operands, of_match)
            && passed.iter().all(|o| o.var().is_some_and(|var| occurrences[var.index()] == 2))
    };
    if only_passes(&others(rule.columns.len(), outer), &others(operands.len(), inner)) {
        return Some(Part::Moves(at));
    }
    (known.len() == 1 && only_passes(outer, inner)).then_some(Part::Extends)
}

impl Demand<'_> {
    /// Rewrites the recursion, if it is such a one and the search is the cheaper. All readers read the `entry`, which has so
    /// many `seeds` in the relation `roots`.
    pub(super) fn search(
        &mut self,
        members: &[RelationId],
        known: &Known,
        (entry, roots): (RelationId, RelationId),
        seeds: f64,
    ) -> bool {
        let (positions, relations) = (self.rules_of(members), &self.program.relations);
        let parts = positions.iter().map(|&position| part(&self.program.rules[position], known));
        let Some(parts) = parts.collect::<Option<Vec<Part>>>() else { return false };
        // Each place is handled once for each seed, where guards would have it once for each result.
        let results = others(relations[entry].arity, &known[&entry]);
        let values = seeds::values(self.program, &self.deriving, entry, &results);
        let is_cheaper = seeds <= values.unwrap_or(seeds::UNKNOWN_VALUES);
        // `why` needs the rows on the way.
        let is_plain = |&id: &RelationId| !relations[id].is_journaled && relations[id].merge == relations[entry].merge;
        if !is_cheaper || !members.iter().all(is_plain) || !parts.iter().any(|part| matches!(part, Part::Moves(_))) {
            return false;
        }

        let (width, span) = (known[&entry].len(), relations[entry].span);
        let visits: HashMap<RelationId, RelationId> =
            members.iter().map(|&id| (id, self.add_relation(id, "visits", width + known[&id].len()))).collect();
        let root = Operand::row(width);
        self.add_rule(Rule {
            head: visits[&entry],
            columns: root.repeat(2),
            body: vec![Step::matching(roots, root)],
            span,
        });
        for (position, part) in positions.into_iter().zip(parts) {
            let rule = &mut self.program.rules[position];
            let root = Vec::from_iter((0..width).map(|at| Operand::Var(Var::new(rule.variables() + at))));
            let visit =
                Step::matching(visits[&rule.head], [root.clone(), picked(&rule.columns, &known[&rule.head])].concat());
            match part {
                Part::Extends => continue,
                Part::Moves(at) => {
                    let step = rule.body.remove(at);
                    let id = step.joined().expect("a recursive step is a match");
                    (rule.head, rule.columns) = (visits[&id], [root, picked(&step.operands, &known[&id])].concat());
                }
                Part::Yields => {
                    let found = picked(&rule.columns, &others(rule.columns.len(), &known[&rule.head]));
                    let mut row = Vec::from_iter(known[&entry].iter().zip(root).chain(results.iter().zip(found)));
                    row.sort_unstable();
                    (rule.head, rule.columns) = (entry, row.into_iter().map(|(_, operand)| operand).collect());
                }
            }
            rule.body.insert(0, visit);
            rule.renumber();
        }
        true
    }
}
