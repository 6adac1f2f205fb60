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
//! rules: they are spread over workers and maintained like any others. Equal keys beside the tests stay part of the join.

use crate::ir::{Action, Analysis, Generator, Merge, Op, Operand, Program, Relation, Role, Rule, Step, Var};
use crate::primitive::Primitive;

/// Equal keys that leave fewer rows than this need no help.
const FEW_ROWS: f64 = 32.0;

/// One match, and what can be computed from it alone.
struct Side {
    /// Positions in the body. The first is the match.
    steps: Vec<usize>,
    bound: Vec<bool>,
}

/// `low <= point <= high`, or the same with `<`.
struct Band {
    low: Operand,
    point: Operand,
    high: Operand,
}

pub fn index(program: &mut Program) {
    let component = Analysis::new(program).component;
    for position in 0..program.rules.len() {
        let rule = program.rules[position].clone();
        let orderings: Vec<[Operand; 2]> = rule.body.iter().filter_map(ordering).collect();
        if orderings.is_empty() || rule.body.iter().filter_map(Step::joined).count() < 2 {
            continue;
        }
        let is_fit = |at: &usize| {
            rule.body[*at].joined().is_some_and(|id| {
                let relation = &program.relations[id];
                let is_recursive = component[id.index()] == component[rule.head.index()];
                relation.merge == Merge::Set && relation.role != Role::Cell && !is_recursive
            })
        };
        let sides: Vec<Side> = (0..rule.movable()).filter(is_fit).map(|at| Side::of(&rule, at)).collect();
        if let Some((side, at)) = failing_side(&rule, &sides) {
            program.rules[position] = fail_first(program, &rule, side, at);
        } else if let Some((band, points, intervals)) = find_band(program, &rule, &orderings, &sides) {
            program.rules[position] = through_buckets(program, &rule, &band, points, intervals);
        }
    }
}

/// The lesser and the greater operand of a test.
fn ordering(step: &Step) -> Option<[Operand; 2]> {
    let (Action::Compute(Op::Primitive(test), None), &[a, b, answer]) = (step.action, &step.operands[..]) else {
        return None;
    };
    let ascends = matches!(test, Primitive::Less | Primitive::LessOrEqual) == (answer == Operand::TRUE);
    (test.is_ordering() && answer.var().is_none()).then_some(if ascends { [a, b] } else { [b, a] })
}

impl Side {
    fn of(rule: &Rule, start: usize) -> Side {
        let mut side = Side { steps: Vec::new(), bound: vec![false; rule.variables()] };
        let mut next = Some(start);
        while let Some(at) = next {
            side.steps.push(at);
            rule.body[at].vars().for_each(|var| side.bound[var.index()] = true);
            next = (0..rule.movable()).find(|at| !side.steps.contains(at) && side.can_run(&rule.body[*at]));
        }
        side
    }

    fn can_run(&self, step: &Step) -> bool {
        match step.action {
            Action::Compute(..) => self.binds(&step.operands[..step.needs()]),
            Action::Node(_) => self.binds(&step.operands[..1]) || self.binds(&step.operands[1..]),
            _ => false,
        }
    }

    fn binds(&self, operands: &[Operand]) -> bool {
        operands.iter().filter_map(Operand::var).all(|var| self.bound[var.index()])
    }

    fn body(&self, rule: &Rule) -> Vec<Step> {
        self.steps.iter().map(|&at| rule.body[at].clone()).collect()
    }

    /// Its variables that the head or the other steps use.
    fn wanted(&self, rule: &Rule) -> Vec<Operand> {
        let others = rule.body.iter().enumerate().filter(|(at, _)| !self.steps.contains(at));
        let used = others.flat_map(|(_, step)| step.vars()).chain(rule.columns.iter().filter_map(Operand::var));
        let mut wanted: Vec<Operand> = used.filter(|var| self.bound[var.index()]).map(Operand::Var).collect();
        wanted.sort_unstable();
        wanted.dedup();
        wanted
    }
}

fn find_band<'a>(
    program: &Program,
    rule: &Rule,
    orderings: &[[Operand; 2]],
    sides: &'a [Side],
) -> Option<(Band, &'a Side, &'a Side)> {
    for &[low, point] in orderings {
        for &[_, high] in orderings.iter().filter(|[lesser, _]| *lesser == point) {
            let points = sides.iter().find(|side| side.binds(&[point]) && !side.binds(&[low, high]));
            let intervals = sides.iter().find(|side| side.binds(&[low, high]) && !side.binds(&[point]));
            if let (Some(points), Some(intervals)) = (points, intervals)
                && !are_joined_well(program, rule, points, intervals)
            {
                return Some((Band { low, point, high }, points, intervals));
            }
        }
    }
    None
}

/// Whether a third match leads from one side to the other, or their equal keys are known to leave few rows.
fn are_joined_well(program: &Program, rule: &Rule, points: &Side, intervals: &Side) -> bool {
    let touches = |step: &Step, side: &Side, other: &Side| {
        step.vars().any(|var| side.bound[var.index()] && !other.bound[var.index()])
    };
    let is_bridge = |step: &Step| touches(step, points, intervals) && touches(step, intervals, points);
    let step = &rule.body[points.steps[0]];
    let keys = (0..step.operands.len()).filter(|&column| intervals.binds(&step.operands[column..=column]));
    let size = step.joined().and_then(|id| program.relations[id].estimate.as_ref());
    rule.body.iter().filter(|step| step.matched().is_some()).any(is_bridge)
        || size.is_some_and(|size| size.matching(keys) < FEW_ROWS)
}

fn through_buckets(program: &mut Program, rule: &Rule, band: &Band, points: &Side, intervals: &Side) -> Rule {
    let [scale, bucket] = [0, 1].map(|at| Operand::Var(Var::new(rule.variables() + at)));
    let with = |side: &Side, more: &[Step]| [&side.body(rule)[..], more].concat();
    let row = |side: &Side| [vec![bucket], side.wanted(rule)].concat();

    let its_scale = Step::new(Action::Compute(Op::Scale, None), [band.low, band.high, scale]);
    let scales = define(program, rule, "scales", vec![scale], with(intervals, &[its_scale]));
    note_few_rows(program, &scales);
    let its_buckets = Step::new(Action::Generate(Generator::Buckets), [band.low, band.high, bucket]);
    let cover = define(program, rule, "cover", row(intervals), with(intervals, &[its_buckets]));
    let its_bucket = Step::new(Action::Compute(Op::Bucket, None), [band.point, scale, bucket]);
    let filed = define(program, rule, "filed", row(points), with(points, &[scales, its_bucket]));
    replaced(rule, &[&points.steps[..], &intervals.steps].concat(), vec![filed, cover])
}

/// The side that decides alone whether an operation fails, and that step.
fn failing_side<'a>(rule: &Rule, sides: &'a [Side]) -> Option<(&'a Side, usize)> {
    let at = rule.body.iter().position(|step| matches!(step.action, Action::Fails(_)))?;
    Some((sides.iter().find(|side| side.binds(&rule.body[at].operands))?, at))
}

/// The rule that reports an overflow in `t <= s + 20` has only the other test, so no band. But hardly any row fails.
fn fail_first(program: &mut Program, rule: &Rule, side: &Side, at: usize) -> Rule {
    let side = Side { steps: [&side.steps[..], &[at]].concat(), bound: side.bound.clone() };
    let failing = define(program, rule, "failing", side.wanted(rule), side.body(rule));
    note_few_rows(program, &failing);
    replaced(rule, &side.steps, vec![failing])
}

/// Adds a relation with one rule, and gives the step that matches it.
fn define(program: &mut Program, user: &Rule, role: &str, columns: Vec<Operand>, body: Vec<Step>) -> Step {
    let Relation { name, realm, .. } = &program.relations[user.head];
    let head = program.add(Relation::new(format!("{name}.{role}"), user.span, columns.len(), *realm));
    program.rules.push_mut(Rule { head, columns: columns.clone(), body, span: user.span }).renumber();
    Step::matching(head, columns)
}

fn note_few_rows(program: &mut Program, step: &Step) {
    program.relations[step.joined().expect("a definition gives a match")].determined_by = 0;
}

/// The rule with `body` before its steps, and without those that are `gone`.
fn replaced(rule: &Rule, gone: &[usize], mut body: Vec<Step>) -> Rule {
    body.extend(rule.body.iter().enumerate().filter(|(at, _)| !gone.contains(at)).map(|(_, step)| step.clone()));
    let mut rule = Rule { body, ..rule.clone() };
    rule.renumber();
    rule
}
