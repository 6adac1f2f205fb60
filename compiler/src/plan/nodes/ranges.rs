//! Lookups in an index that is sorted: windows, and joins with one limit, as in `.., price(item, p), p > limit`.
//!
//! In a join the test stays in the rule, so the search need only miss nothing. If the rule asks only whether there is such a row, or
//! for the least or the greatest, the search ends there. Two limits make a band, which `optimize::buckets` has dealt with.

use super::builder::Builder;
use super::pipeline::{Pipeline, Slot};
use super::probes::{Index, Partner};
use super::traces::Need;
use crate::ir::{Action, Bindings, Edge, Limited, Merge, Op, Operand, Program, Query, Reduction, Relation, RelationId};
use crate::ir::{Rule, Sense, Step, Window};
use crate::options::Optimization;
use crate::plan::joins::order::{Order, multiplies};
use crate::plan::storage::homes;
use crate::plan::{Finds, Operator, Planned, Version};
use crate::repr::Repr;

/// A key that leaves fewer rows than this needs no search among them.
const FEW_ROWS: f64 = 32.0;
const SEVERAL_ROWS: f64 = 4.0;

/// The rows whose first word after the key lies beyond a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    /// Its position in the row that looks up.
    pub limit: usize,
    pub is_above: bool,
    pub edge: Edge,
    pub enough: Enough,
}

/// Which of the rows in a range a rule needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Enough {
    All,
    Any,
    /// Those with the least word, or the greatest.
    Least,
    Greatest,
}

/// For each relation of which only the least or only the greatest rows count: which, and the length of its key.
pub fn extremes(program: &Program, rules: &[Planned]) -> Vec<Option<(Enough, usize)>> {
    let mut ways = vec![None; program.relations.len()];
    for step in rules.iter().flat_map(|planned| &planned.rule.body) {
        let way = match step.action {
            Action::Settled(Query::Reduce(Reduction::Least), ..) => Some((Enough::Least, step.operands.len() - 2)),
            Action::Settled(Query::Reduce(Reduction::Greatest), ..) => {
                Some((Enough::Greatest, step.operands.len() - 2))
            }
            _ => None,
        };
        if let Some(relation) = step.read() {
            ways[relation.index()].get_or_insert(way).take_if(|known| Some(*known) != way);
        }
    }
    let only = homes::read_only_for_extremes(program);
    let extreme = |(id, relation): (usize, &Relation)| match relation.merge {
        Merge::Bound(Sense::AtMost) => Some((Enough::Least, relation.arity - 1)),
        Merge::Bound(Sense::AtLeast) => Some((Enough::Greatest, relation.arity - 1)),
        _ => ways[id].flatten().filter(|_| only[id]),
    };
    program.relations.iter().enumerate().map(extreme).collect()
}

/// Whether the order has its row of the head from the start, but for a bound. A search then needs only one end of its range.
pub fn may_end_early(program: &Program, rule: &Rule, order: &Order) -> bool {
    let keys = rule.columns.len() - usize::from(matches!(program.relations[rule.head].merge, Merge::Bound(_)));
    let is_at_start = |column: &Operand| column.var().is_none() || rule.body[order.steps[0]].operands.contains(column);
    rule.body.iter().any(|step| step.ordering().is_some()) && rule.columns[..keys].iter().all(is_at_start)
}

/// The positions of a finished match with a limit, and of the steps that filter or compute from its rows alone. Once those
/// are stored, the search finds only rows that count, and can be by a computed column.
pub fn prepared(
    program: &Program,
    rule: &Rule,
    order: &Order,
    is_finished: impl Fn(&Step) -> bool,
) -> Option<Vec<usize>> {
    let (movable, mut bound) = (&order.steps[..rule.movable()], Bindings::default());
    let is_frozen = program.freeze_realm(rule.head).is_some();
    for (turn, &at) in movable.iter().enumerate() {
        let step = &rule.body[at];
        let may_be_wide = !bound.has_any(&step.operands) || is_frozen;
        if turn > 0
            && may_be_wide
            && step.joined().is_some_and(|id| !program.relations[id].is_lent)
            && is_finished(step)
        {
            let (mut own, mut steps, mut needed, mut has_limit) = (Bindings::of(step), vec![at], 0, false);
            let is_limit = |word: &Operand| word.var().is_some() && bound.knows(*word);
            for &later in movable[turn + 1..].iter().take_while(|&&later| rule.body[later].read().is_none()) {
                let next = &rule.body[later];
                // A limit that this row puts on the other side is of no use in a search for this row.
                let is_solution = matches!(next.action, Action::Compute(Op::Solve(_), _));
                if !multiplies(next) && own.can_run(next) && !is_solution {
                    steps.push(later);
                    needed = if own.knows_all(&next.operands) { steps.len() } else { needed };
                    own.run(next);
                } else if let Some(([a, b], _)) = next.ordering()
                    && (is_limit(&a) && own.knows(b) || is_limit(&b) && own.knows(a))
                {
                    (needed, has_limit) = (steps.len(), true);
                }
            }
            // A search can end at the least row only if nothing that might fail is still to be computed from it.
            needed = if is_frozen { steps.len() } else { needed };
            if has_limit && needed > 1 {
                return Some(steps[..needed].to_vec());
            }
        }
        bound.run(step);
    }
    None
}

/// How a match is searched.
pub struct Search {
    /// The columns that are wanted after the key, the one with the limit first.
    pub payload: Vec<usize>,
    limited: Limited,
}

impl Builder<'_> {
    /// The search for a match, if one of the `later` steps gives it a limit.
    pub fn search_for(
        &self,
        step: &Step,
        later: &[&Step],
        bound: &Bindings,
        mut payload: Vec<usize>,
    ) -> Option<Search> {
        let (id, operands) = step.matched()?;
        let relation = &self.program.relations[id];
        let can_search = self.options.has(Optimization::Bucket)
            && relation.merge == Merge::Set
            && !relation.is_lent
            && !self.plan.groups[self.group_of[id.index()]].behind_gate;
        let limits = |limited: Limited| {
            let at = payload.iter().position(|&column| operands[column] == limited.word)?;
            (can_search && limited.limit.var().is_some() && bound.knows(limited.limit)).then_some((at, limited))
        };
        let (at, limited) = later.iter().copied().filter_map(Limited::by).flatten().find_map(limits)?;
        payload[..=at].rotate_right(1);
        Some(Search { payload, limited })
    }
}

impl Pipeline<'_, '_> {
    /// Joins a relation by a search, if that pays, and tells whether it has.
    pub fn search(&mut self, rule: &Rule, step: &Step, later: &[&Step], partner: Partner) -> bool {
        let Some((id, operands)) = step.matched() else { return false };
        let (key, payload) = self.key_and_payload(operands);
        let Some(Search { payload, limited }) = self.builder.search_for(step, later, &self.bound, payload) else {
            return false;
        };
        let found: Vec<Operand> = payload.iter().map(|&column| operands[column]).collect();
        // Under retraction each derivation counts.
        let enough = if partner == Partner::Finished { self.enough(rule, &found, later) } else { Enough::All };
        let version = match partner {
            Partner::Traced(version) => version,
            Partner::Finished if self.is_worth_searching(rule, step, later, &key, enough) => Version::After,
            _ => return false,
        };
        self.spell_out(&[operands, &[limited.limit]].concat());
        let (table, route) = match partner {
            Partner::Finished => {
                let (table, _, route) = self.arranged(id, &key, &payload, operands, Index::Sorted);
                (table, route)
            }
            _ => self.traced(&Need::sorted(id, operands, &key, &payload)),
        };
        let key = &self.builder.plan.tables[table].columns[..key.len()];
        let reads: Vec<Slot> =
            key.iter().map(|&column| operands[column]).chain([limited.limit]).map(Slot::Word).collect();
        self.node(&reads, route, |mut key| {
            let limit = key.pop().expect("the limit is read last");
            let range = Range { limit, is_above: !limited.is_upper, edge: limited.edge, enough };
            Operator::Lookup { table, index: None, key, finds: Finds::Range(range), version }
        });
        if partner != Partner::Finished {
            self.note_shares();
        }
        self.used(&step.operands);
        self.take_row(table, operands, reads.len() - 1, &[]);
        self.builder.plan.searches.push((rule.head, id, enough));
        true
    }

    /// Asks a sorted index for the answer of a window.
    pub fn look_within(&mut self, window: Window, id: RelationId, step: &Step) {
        let (asked, answers) = step.operands[1..].split_at(step.needs() - 1);
        let arity = self.builder.program.relations[id].arity;
        let (key, rest) = (Vec::from_iter(0..window.keys), Vec::from_iter(window.keys..arity));
        let mut row = asked[..window.keys].to_vec();
        row.extend(rest.iter().map(|_| Operand::Var(self.fresh())));
        self.spell_out(&step.operands);
        // Each row needs the whole answer, and no worker's share of it.
        self.once();
        let (table, _, route) = self.arranged(id, &key, &rest, &row, Index::Sorted);
        self.node(&Vec::from_iter(asked.iter().copied().map(Slot::Word)), route, |mut key| {
            let mut given = key.split_off(window.keys).into_iter();
            let limits = [window.low, window.high].map(|edge| edge.and_then(|_| given.next()));
            let finds = Finds::Within { window, limits, sum: Repr::Word };
            Operator::Lookup { table, index: None, key, finds, version: Version::After }
        });
        self.found(answers);
    }

    /// A sort pays only if there are several rows on each side.
    fn is_worth_searching(&self, rule: &Rule, step: &Step, later: &[&Step], key: &[usize], enough: Enough) -> bool {
        let relations = &self.builder.program.relations;
        let has_several = |step: &Step| {
            step.matched().map(|(id, _)| &relations[id]).is_some_and(|relation| {
                relation.determined_by > 0 && relation.estimate.as_ref().is_none_or(|size| size.rows >= SEVERAL_ROWS)
            })
        };
        let Some((id, operands)) = step.matched() else { return false };
        let measured = relations[id].estimate.as_ref().filter(|size| size.is_measured);
        if measured.is_some_and(|size| size.matching(key.iter().copied()) < SEVERAL_ROWS) {
            return false;
        }
        let is_wide = enough != Enough::All
            || key.iter().all(|&column| operands[column].var().is_none())
            || relations[id]
                .estimate
                .as_ref()
                .is_some_and(|size| size.is_measured && size.matching(key.iter().copied()) >= FEW_ROWS);
        let mut earlier = rule.body.iter().filter(|other| *other != step && !later.contains(other));
        is_wide && has_several(step) && earlier.any(has_several)
    }

    /// `found` are the variables that the match gives, the one with the limit first.
    fn enough(&self, rule: &Rule, found: &[Operand], later: &[&Step]) -> Enough {
        let uses = |operands: &[Operand]| operands.iter().filter(|operand| found.contains(operand)).count();
        // A variable that the match has twice is a test too.
        let is_only_tested = (1..found.len()).all(|at| !found[..at].contains(&found[at]))
            && later.iter().map(|step| uses(&step.operands)).sum::<usize>() == 1;
        match self.builder.extremes[rule.head.index()] {
            _ if !is_only_tested => Enough::All,
            _ if uses(&rule.columns) == 0 => Enough::Any,
            Some((end, keys)) if uses(&rule.columns[..keys]) == 0 && rule.columns[keys] == found[0] => end,
            _ => Enough::All,
        }
    }
}
