//! Makes a window of a match with a limit, where a rule needs less than all of its rows. `ungate` does so for a `freeze`.
//!
//! | module | what the rule needs |
//! |---|---|
//! | `any` | some row, or the best number for its bound |
//! | `counts` | how many rows there are |
//! | `caps` | only whether those are a few |

mod any;
mod caps;
mod counts;

pub use caps::cap_counts;

use super::thaw::Finished;
use super::ungate::parts::{Parts, Range};
use crate::ir::{Analysis, Bindings, Operand, Program, Query, Relation, RelationId, Role, Rule, Seal, Step};
use crate::ir::{Summary, Window};

/// A key that leaves fewer rows than this needs no search among them.
const FEW_ROWS: f64 = 32.0;

/// Tells whether there was such a match.
pub fn make(program: &mut Program, may_await: Finished) -> bool {
    if program.has_bound_words || !program.rules.iter().any(has_order) {
        return false;
    }
    let analysis = Analysis::new(program);
    let strata = Strata { may_await: may_await(program, &analysis), component: analysis.component };
    counts::ask(program, &strata);
    any::ask(program, &strata);
    program.relations.len() > strata.component.len()
}

fn has_order(rule: &Rule) -> bool {
    rule.body.iter().any(|step| step.ordering().is_some())
}

/// Of the relations as they were before the pass.
struct Strata {
    may_await: Vec<bool>,
    component: Vec<usize>,
}

impl Strata {
    fn is_beside(&self, id: RelationId, head: RelationId) -> bool {
        self.component.get(id.index()) == self.component.get(head.index())
    }

    /// The matches that could become windows, from the last.
    fn candidates(&self, program: &Program, rule: &Rule) -> Vec<Step> {
        let head = &program.relations[rule.head];
        let is_open = rule.movable() == rule.body.len() && !head.is_journaled && !matches!(head.role, Role::Report(_));
        if !is_open || !has_order(rule) || rule.head.index() >= self.component.len() {
            return Vec::new();
        }
        let is_below = |id: RelationId| self.may_await[id.index()] && !self.is_beside(id, rule.head);
        rule.body.iter().rev().filter(|step| step.joined().is_some_and(is_below)).cloned().collect()
    }
}

/// A match, with the tests that put its rows in a range.
struct Ranged {
    source: RelationId,
    /// Its guards are the steps that ask.
    parts: Parts,
    /// What those know.
    known: Bindings,
    range: Range,
}

impl Ranged {
    /// The `rest` of the rule's steps has the `matched` one. New variables count from `fresh`.
    fn of(
        program: &Program,
        strata: &Strata,
        (rule, matched): (&Rule, &Step),
        [asking, rest]: [Vec<Step>; 2],
        fresh: usize,
    ) -> Option<Ranged> {
        let (id, columns) = (matched.joined()?, &matched.operands);
        let (parts, mut known) = (Parts::beside(asking, rest), Bindings::default());
        parts.guards.iter().for_each(|step| known.run(step));

        let (source, keyed) = (&program.relations[id], || (0..columns.len()).filter(|&at| known.knows(columns[at])));
        // A question costs a recursion a further round, which a few limits would not repay.
        let is_recursive = rule.body.iter().filter_map(Step::joined).any(|id| strata.is_beside(id, rule.head));
        let measured = source.estimate.as_ref().filter(|size| size.is_measured);
        let is_wide = !known.knows_all(&columns[..source.determined_by.min(source.arity)])
            && measured.map_or(!is_recursive, |size| size.matching(keyed()) >= FEW_ROWS);
        // A match that ties two others together is a way from the one to the other, which a question is not.
        let matches = || parts.guards.iter().filter(|step| step.joined().is_some());
        let shared = Vec::from_iter(
            keyed()
                .map(|at| columns[at])
                .filter(|own| own.var().is_some() && matches().any(|step| step.operands.contains(own))),
        );
        let is_link = !matches().any(|step| shared.iter().all(|own| step.operands.contains(own)));
        let is_wide = is_wide && !is_link && !source.has_key_in(columns, |own| known.knows(own));
        let reads = parts.of_rows.iter().filter(|step| step.read().is_some()).count();
        let asks_often = |step: &Step| step.matched().is_some_and(|(id, _)| program.relations[id].determined_by > 0);
        (source.role != Role::Cell && is_wide && reads == 1 && parts.guards.iter().any(asks_often)).then_some(())?;
        let ranged = Ranged { source: id, range: parts.range(fresh, program)?, parts, known };
        ranged.is_own(ranged.range.position).then_some(ranged)
    }

    /// Whether the rows tell the word, and the steps that ask do not.
    fn is_own(&self, word: Operand) -> bool {
        !self.known.knows(word) && self.parts.rows_know.knows(word)
    }

    /// Adds the ordered rows, and gives the step that asks them. With `also`, a word of the rows must equal a known one.
    fn ask(
        &self,
        program: &mut Program,
        rule: &Rule,
        (summary, element, answer): (Summary, &[Operand], Operand),
        also: Option<[Operand; 2]>,
    ) -> Step {
        let (Ranged { parts, range, .. }, span) = (self, rule.span);
        let mut key = Vec::from_iter(
            parts.of_rows.iter().flat_map(Step::vars).filter(|&var| self.known.has(var)).map(Operand::Var),
        );
        key.sort_unstable();
        key.dedup();
        let own_key = Vec::from_iter(key.iter().copied().chain(also.map(|[own, _]| own)));
        let row = [&own_key[..], &[range.position], element].concat();
        let head = program.add(Relation::new(format!("{}.ordered", program.label(self.source)), span, row.len(), None));
        program.rules.push_mut(Rule { head, columns: row, body: parts.of_rows.clone(), span }).renumber();

        let [low, high] = [range.low, range.high].map(|limited| Some(limited?.edge));
        let window = Window { keys: own_key.len(), low, high, summary, may_repeat: !element.contains(&range.position) };
        key.extend(also.map(|[_, known]| known));
        key.extend(range.low.iter().chain(&range.high).map(|limited| limited.limit));
        Seal::STRATUM.read(Query::Within(window), head, &key, &[answer])
    }
}
