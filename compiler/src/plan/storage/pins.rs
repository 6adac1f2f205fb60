//! Which groups stay on the first worker.
//!
//! Cells, lists and counters make long chains of small steps, and each change of worker costs a chain a round trip. Many chains side
//! by side share those trips. So such a group is spread only if it has much to do, and no recursion in it starts from few rows.

use super::groups::is_recursive;
use crate::ir::{Action, Bindings, Generator, Program, Relation, RelationId, Role, Rule, Step};
use crate::plan::{Group, GroupId, Telling};
use crate::util::{components, fixed_point, membership};

/// So many rows side by side are worth spreading.
const WIDE: f64 = 1_000.0;
/// A lookup that finds fewer rows than this may well follow a chain.
const BRANCHING: f64 = 2.0;

/// How many rows of a relation are under way at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breadth {
    Wide,
    Narrow,
    /// Few, and each leads to the next.
    Chain,
}

/// What is under way at once in a relation, up to [`WIDE`].
#[derive(Clone, PartialEq)]
struct Width {
    /// The rows that a rule gives, the distinct ones among them, and the values in each column.
    derived: f64,
    rows: f64,
    values: Vec<f64>,
}

impl Width {
    fn lub(self, other: Width) -> Width {
        let lub = |a: f64, b: f64| a.max(b).min(WIDE);
        let values = self.values.into_iter().zip(other.values).map(|(a, b)| lub(a, b)).collect();
        Width { derived: lub(self.derived, other.derived), rows: lub(self.rows, other.rows), values }
    }
}

/// The rules must still be as they were written, so that each starts from the call that it serves.
pub fn breadths(program: &Program) -> Vec<Breadth> {
    let passing = program.passing_rules();
    let mut by_head = vec![Vec::new(); program.relations.len()];
    program.rules.iter().chain(&passing).for_each(|rule| by_head[rule.head.index()].push(rule));

    let none = |relation: &Relation| Width { derived: 0.0, rows: 0.0, values: vec![0.0; relation.arity] };
    let mut widths = Vec::from_iter(program.relations.iter().map(none));
    fixed_point(&program.dependencies(true), |id| {
        let widest = by_head[id].iter().map(|rule| width(program, rule, &widths)).fold(widths[id].clone(), Width::lub);
        widest != std::mem::replace(&mut widths[id], widest.clone())
    });

    let start = |rule: &&Rule| Some(rule.body.first()?.joined()?.index());
    let starts: Vec<Vec<usize>> = by_head.iter().map(|rules| rules.iter().filter_map(start).collect()).collect();
    let component = membership(&components(&starts));
    let breadth = |id: usize| match widths[id].derived < WIDE {
        false => Breadth::Wide,
        true if starts[id].iter().any(|&other| component[other] == component[id]) => Breadth::Chain,
        true => Breadth::Narrow,
    };
    (0..by_head.len()).map(breadth).collect()
}

/// What the rule gives side by side, where its relations have these `widths`.
fn width(program: &Program, rule: &Rule, widths: &[Width]) -> Width {
    let (mut bound, mut width, mut values) = (Bindings::default(), 1.0, vec![1.0; rule.variables()]);
    let mut steps = Vec::from_iter(&rule.body);
    while !steps.is_empty() {
        // What can be computed may be the key of a match that is written before it.
        let computes = |step: &&Step| matches!(step.action, Action::Compute(..)) && bound.can_run(step);
        let step = steps.remove(steps.iter().position(computes).unwrap_or(0));
        let found = match step.matched() {
            Some((id, columns)) => {
                let relation = &program.relations[id];
                let key = || (0..columns.len()).filter(|&at| bound.knows(columns[at]));
                match &relation.estimate {
                    _ if key().filter(|&at| at < relation.determined_by).count() == relation.determined_by => 1.0,
                    Some(size) if size.is_rough && key().next().is_none() => size.rows.min(widths[id.index()].rows),
                    Some(size) if size.is_measured => {
                        key().fold(size.rows, |rows, at| rows / size.variety[at].max(1.0))
                    }
                    Some(size) => size.matching(key()),
                    None => widths[id.index()].rows,
                }
            }
            // The rule that gives a frozen set's members to the cells is there whether or not any has some.
            None if program.relations[rule.head].role == Role::Cell
                && step.action == Action::Generate(Generator::Members) =>
            {
                1.0
            }
            None if matches!(step.action, Action::Generate(Generator::Range | Generator::Members)) => {
                program.relations[rule.head].estimate.as_ref().map_or(WIDE, |size| size.rows)
            }
            None => 1.0,
        };
        width *= if found < BRANCHING { 1.0 } else { found };
        // A step that does not multiply the rows gives no more values than it takes.
        let taken: f64 = step.vars().filter(|&var| bound.has(var)).map(|var| values[var.index()]).product();
        let most = f64::min(width, if found < BRANCHING { taken } else { WIDE });
        let columns = step.matched().map_or(&step.operands[..], |(_, columns)| columns);
        for (at, var) in columns
            .iter()
            .enumerate()
            .filter_map(|(at, operand)| Some((at, operand.var().filter(|&var| !bound.has(var))?)))
        {
            values[var.index()] = match step.matched() {
                Some((id, _))
                    if let Some(size) = program.relations[id].estimate.as_ref().filter(|size| !size.is_rough) =>
                {
                    most.min(size.values[at])
                }
                Some((id, _)) => most.min(widths[id.index()].values[at].max(1.0)),
                None => most,
            };
        }
        bound.run(step);
    }
    let values = Vec::from_iter(rule.columns.iter().map(|column| column.var().map_or(1.0, |var| values[var.index()])));
    Width { derived: width, rows: width.min(values.iter().product()), values }
}

/// Where a group's rows are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// It has only plain relations.
    Plain,
    /// It works with cells or along a chain, on all workers.
    Spread,
    Pinned,
}

#[derive(Clone, Default)]
struct Work {
    /// The groups of the calls that it answers.
    calls: Vec<GroupId>,
    has_cells: bool,
    /// Whether its recursion works out the values that it goes on with, or is one of calls.
    steps: bool,
    is_wide: bool,
    has_chain: bool,
}

/// Relations that have no entry in `breadths` count as narrow.
pub fn placements(
    program: &Program,
    (groups, group_of): (&[Group], &[GroupId]),
    breadths: &[Breadth],
    may_pin: bool,
) -> Vec<Placement> {
    let mut work = vec![Work::default(); groups.len()];
    let has = |id: RelationId, breadth: Breadth| breadths.get(id.index()) == Some(&breadth);
    for rule in &program.rules {
        let (work, recurses) = (&mut work[group_of[rule.head.index()].index()], is_recursive(rule, group_of));
        let relations = || rule.body.iter().filter_map(Step::joined).chain([rule.head]);
        work.has_cells |= relations().any(|id| program.relations[id].role == Role::Cell);
        work.calls.extend(relations().filter(|&id| program.relations[id].is_asked).map(|id| group_of[id.index()]));
        let is_kept = |step: &Step| {
            step.operands[step.needs()..].iter().any(|it| it.var().is_some() && rule.columns.contains(it))
        };
        let computes = |step: &Step| matches!(step.action, Action::Compute(..)) && is_kept(step);
        work.steps |=
            recurses && (program.relations[rule.head].is_asked || rule.invents() || rule.body.iter().any(computes));
        work.is_wide |= has(rule.head, Breadth::Wide);
        work.has_chain |= has(rule.head, Breadth::Chain);
    }
    for cells in program.realms.iter().filter_map(|realm| realm.cells.as_ref()) {
        work[group_of[cells.flow.index()].index()].has_cells = true;
    }

    let mut placements = Vec::new();
    for (group, work) in groups.iter().zip(work) {
        // A recursion that steps is a chain of its own, or part of one that it goes along with.
        let is_pinned = |other: &GroupId| placements.get(other.index()) == Some(&Placement::Pinned);
        let goes_on = work.steps && (work.has_chain && !work.is_wide || group.follows.iter().any(is_pinned));
        // So is one that brings the answers back along it.
        let has_links = work.has_cells || goes_on || group.is_recursive && work.calls.iter().any(is_pinned);
        placements.push(match has_links {
            _ if may_pin && group.bounds == Telling::Sweep => Placement::Pinned,
            false => Placement::Plain,
            true if may_pin && (work.has_chain || !work.is_wide) => Placement::Pinned,
            true => Placement::Spread,
        });
    }
    placements
}
