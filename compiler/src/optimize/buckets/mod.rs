//! Turns a join on order into one on equality.
//!
//! In `point(x), interval(low, high), low <= x, x <= high`, each interval picks a *scale* near its width, and is covered
//! by a few buckets of that scale. Each point is filed under its bucket at every scale in use:
//!
//! ```text
//! scales(s)           :- interval(low, high), s = scale(low, high).
//! cover(b, low, high) :- interval(low, high), b in buckets(low, high).
//! filed(b, x)         :- point(x), scales(s), b = bucket(x, s).
//! ```
//!
//! The rule then joins `filed` with `cover`, and keeps its tests, so the buckets need only miss nothing. These are plain
//! rules: they are spread over workers and maintained like any others. Equal keys beside the tests stay part of the join,
//! and a second band, as for points in boxes, gives a second bucket.

mod distance;
mod sides;
mod unusual;

use crate::ir::{Action, Analysis, Generator, Merge, Op, Operand, Program, RelationId, Role, Rule, Step, Var};
use crate::primitive::Primitive;
use distance::Implied;
use hashbrown::HashSet;
use indexmap::IndexSet;
use sides::{Side, and, are_joined_well, define, meet_widely, note_few_rows, replaced};
use unusual::{fail_first, failing_side, failure_between, only_unusual};

/// `low <= point <= high`, or the same with `<`.
struct Band {
    low: Operand,
    point: Operand,
    high: Operand,
}

/// Whether a rule's match on the relation can be a side.
type IsFit<'a> = &'a dyn Fn(RelationId) -> bool;

pub fn index(program: &mut Program) {
    let component = Analysis::new(program).component;
    let is_plain = |id: RelationId| match program.relations[id].role {
        Role::Cell => program.cells_of(id).is_some_and(|cells| cells.element == id),
        _ => program.relations[id].merge == Merge::Set,
    };
    let is_plain: Vec<bool> = program.relation_ids().map(is_plain).collect();
    // Reports come last, when it is known which joins are left for them to share.
    let is_report = |at: &usize| matches!(program.relations[program.rules[*at].head].role, Role::Report(_));
    let (reports, others): (Vec<usize>, Vec<usize>) = (0..program.rules.len()).partition(is_report);
    let reads = |rule: &Rule| Vec::from_iter(rule.body.iter().filter_map(Step::read));
    let mut joins: Option<HashSet<Vec<RelationId>>> = None;
    for &position in others.iter().chain(&reports) {
        let rule = program.rules[position].clone();
        let has_order = rule.body.iter().any(|step| ordering(step).is_some());
        let may_fail = rule.body.iter().any(|step| matches!(step.action, Action::Fails(_)));
        if !(has_order || may_fail) || rule.body.iter().filter_map(Step::joined).count() < 2 {
            continue;
        }
        // What has been added here comes from relations that are fit.
        let is_fit = &|id: RelationId| {
            is_plain
                .get(id.index())
                .is_none_or(|&is_plain| is_plain && component[id.index()] != component[rule.head.index()])
        };
        let sides = sides_of(&rule, is_fit);
        let all_joins = || others.iter().map(|&at| reads(&program.rules[at])).collect();
        let is_alone =
            reports.binary_search(&position).is_ok() && !joins.get_or_insert_with(all_joins).contains(&reads(&rule));
        let better = match failing_side(&rule, &sides) {
            Some((side, at)) => has_order.then(|| fail_first(program, &rule, side, at)),
            None => match failure_between(program, &rule, &sides, is_alone) {
                Some(rare) => banded(program, &rare, is_fit).or(Some(rare)),
                None => banded(program, &rule, is_fit)
                    .or_else(|| with_joined_ends(program, &rule, is_fit))
                    .or_else(|| overlapping(program, &rule, is_fit))
                    .or_else(|| with_solved_tests(program, &rule, &sides)),
            },
        };
        program.rules[position] = better.unwrap_or(rule);
    }
}

fn sides_of(rule: &Rule, is_fit: IsFit<'_>) -> Vec<Side> {
    (0..rule.movable()).filter(|&at| rule.body[at].joined().is_some_and(is_fit)).map(|at| Side::of(rule, at)).collect()
}

fn banded(program: &mut Program, rule: &Rule, is_fit: IsFit<'_>) -> Option<Rule> {
    let written: Vec<[Operand; 2]> = rule.body.iter().filter_map(ordering).collect();
    let mut implied = distance::implied(program, rule);
    let with = |implied: &[Implied]| {
        let orderings = Vec::from_iter(written.iter().copied().chain(implied.iter().map(|own| own.limited.ordering())));
        let steps: IndexSet<&Step> = implied.iter().flat_map(|own| &own.steps).collect();
        (steps.into_iter().fold(rule.clone(), |rule, step| and(&rule, step.clone())), orderings)
    };
    // The first search tells which of the implied bounds are needed.
    let (all, orderings) = with(&implied);
    let (bands, ..) = find_bands(program, &all, &orderings, &sides_of(&all, is_fit))?;
    implied.retain(|own| bands.iter().any(|band| [band.low, band.high].contains(&own.limited.limit)));
    let (rule, orderings) = with(&implied);
    let sides = sides_of(&rule, is_fit);
    let (bands, points, intervals) = find_bands(program, &rule, &orderings, &sides)?;
    Some(through_buckets(program, &rule, &bands, points, intervals))
}

/// A band whose ends come from a join, as in `field(at, kind), size(kind, n), at <= x, x < at + n`. That join is stored first.
fn with_joined_ends(program: &mut Program, rule: &Rule, is_fit: IsFit<'_>) -> Option<Rule> {
    let (orderings, sides) = (Vec::from_iter(rule.body.iter().filter_map(ordering)), sides_of(rule, is_fit));
    let ends = bands(&orderings).find_map(|Band { low, point, high }| {
        let points = sides.iter().find(|side| side.binds(&[point]) && !side.binds(&[low]) && !side.binds(&[high]))?;
        let others = || sides.iter().filter(|side| !side.shares_with(points, rule));
        let pairs = others().flat_map(|first| others().map(move |second| (first, second)));
        let joined = pairs
            .filter(|(a, b)| a.steps[0] < b.steps[0] && a.shares_with(b, rule))
            .map(|(a, b)| a.with(rule, b.steps[0]));
        let gives_ends = |side: &Side| side.binds(&[low, high]);
        let ends = joined.into_iter().find(gives_ends).filter(|_| !sides.iter().any(gives_ends))?;
        (!are_joined_well(program, rule, points, &ends)).then_some(ends)
    })?;
    let stored = define(program, rule, "ends", ends.wanted(rule), ends.body(rule));
    let rule = replaced(rule, &ends.steps, vec![stored]);
    banded(program, &rule, is_fit).or(Some(rule))
}

/// Of two intervals that overlap, one starts inside the other. That is two bands, and a rule for starts that have no order.
fn overlapping(program: &mut Program, rule: &Rule, is_fit: IsFit<'_>) -> Option<Rule> {
    let (orderings, sides) = (Vec::from_iter(rule.body.iter().filter_map(ordering)), sides_of(rule, is_fit));
    let owner = |words: [Operand; 2], foreign: [Operand; 2]| {
        sides.iter().find(|side| side.binds(&words) && foreign.iter().all(|&word| !side.binds(&[word])))
    };
    let mut pairs = orderings.iter().flat_map(|first| orderings.iter().map(move |second| (*first, *second)));
    let (starts, [one, other]) = pairs.find_map(|([start, other_end], [other_start, end])| {
        let (own, others) = ([start, end], [other_start, other_end]);
        let both = [owner(own, others)?, owner(others, own)?];
        meet_widely(program, rule, both[0], both[1]).then_some(([start, other_start], both))
    })?;
    for answer in [Operand::TRUE, Operand::FALSE] {
        let test =
            Step::new(Action::Compute(Op::Primitive(Primitive::LessOrEqual), None), [starts[0], starts[1], answer]);
        let half = and(rule, test);
        let half = banded(program, &half, is_fit).unwrap_or(half);
        program.rules.push(half);
    }
    Some(only_unusual(program, rule, [(one, &starts[..1]), (other, &starts[1..])], None))
}

/// The rule with `t < s - k` beside `s - t > k`, and the same for `s`, so that either side can be searched from the other.
fn with_solved_tests(program: &Program, rule: &Rule, sides: &[Side]) -> Option<Rule> {
    let has_many =
        |side: &&Side| rule.body[side.steps[0]].joined().is_some_and(|id| program.relations[id].determined_by > 0);
    let owner = |word: Operand| sides.iter().filter(has_many).find(|side| side.binds(&[word]));
    let is_useful = |Implied { limited, steps }: &Implied| {
        let other_term = &steps[steps.len() - 1].operands[..1];
        let is_across =
            |side: &Side| !side.binds(other_term) && steps.iter().all(|step| !side.bound.has_any(&step.operands));
        owner(limited.word).is_some_and(is_across)
    };
    let useful = Vec::from_iter(distance::implied(program, rule).into_iter().filter(is_useful));
    let steps: IndexSet<Step> =
        useful.into_iter().flat_map(|own| own.steps.into_iter().chain([own.limited.test()])).collect();
    // A bound passes only the tests that it can never fail again, so no test of it may be turned round.
    if steps.is_empty() || program.has_bound_words {
        return None;
    }
    let mut rule = rule.clone();
    let end = rule.movable();
    rule.body.splice(end..end, steps);
    rule.renumber();
    Some(rule)
}

fn ordering(step: &Step) -> Option<[Operand; 2]> {
    step.ordering().map(|(operands, _)| operands)
}

fn bands(orderings: &[[Operand; 2]]) -> impl Iterator<Item = Band> + '_ {
    orderings.iter().flat_map(|&[low, point]| {
        orderings.iter().filter(move |[lesser, _]| *lesser == point).map(move |&[_, high]| Band { low, point, high })
    })
}

/// One or two bands on different points, with the side of those and the side of their intervals.
fn find_bands<'a>(
    program: &Program,
    rule: &Rule,
    orderings: &[[Operand; 2]],
    sides: &'a [Side],
) -> Option<(Vec<Band>, &'a Side, &'a Side)> {
    let bands = || bands(orderings);
    let has_point = |side: &Side, band: &Band| side.binds(&[band.point]) && !side.binds(&[band.low, band.high]);
    let has_ends = |side: &Side, band: &Band| side.binds(&[band.low, band.high]) && !side.binds(&[band.point]);
    bands().find_map(|band| {
        let points = sides.iter().find(|side| has_point(side, &band))?;
        let intervals = sides.iter().find(|side| has_ends(side, &band))?;
        let is_second = |other: &Band| {
            let is_apart = other.point != band.point && other.low != band.low && other.high != band.high;
            is_apart && has_point(points, other) && has_ends(intervals, other)
        };
        let second = bands().find(is_second);
        (!are_joined_well(program, rule, points, intervals))
            .then(|| ([band].into_iter().chain(second).collect(), points, intervals))
    })
}

fn through_buckets(program: &mut Program, rule: &Rule, bands: &[Band], points: &Side, intervals: &Side) -> Rule {
    let (mut scales, mut buckets) = (Vec::new(), Vec::new());
    let [mut scaling, mut covering] = [intervals.body(rule), intervals.body(rule)];
    let mut filing = Vec::new();
    for (at, &Band { low, point, high }) in bands.iter().enumerate() {
        let [scale, bucket] = [0, 1].map(|which| Operand::Var(Var::new(rule.variables() + 2 * at + which)));
        scaling.push(Step::new(Action::Compute(Op::Scale, None), [low, high, scale]));
        covering.push(Step::new(Action::Generate(Generator::Buckets), [low, high, bucket]));
        filing.push(Step::new(Action::Compute(Op::Bucket, None), [point, scale, bucket]));
        scales.push(scale);
        buckets.push(bucket);
    }
    let row = |side: &Side| [&buckets[..], &side.wanted(rule)].concat();
    let scales = define(program, rule, "scales", scales, scaling);
    note_few_rows(program, &scales);
    let cover = define(program, rule, "cover", row(intervals), covering);
    let filed = define(program, rule, "filed", row(points), [points.body(rule), vec![scales], filing].concat());
    replaced(rule, &[&points.steps[..], &intervals.steps].concat(), vec![filed, cover])
}
