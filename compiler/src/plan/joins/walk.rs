//! How a delta finds its partners: the part of the plan that says which joins there are, for both renderings.
//!
//! A rule has one *walk* for each step whose relation can change while the rule is in use. The walk starts from that
//! step's changed rows, and visits all the other steps. For `t(a, b, c) :- e(a, b), e(b, c), e(c, a)` over a growing
//! `e`, the first of three walks takes a new `e(a, b)`, and finds `c` by intersecting the other two matches.

use super::order::{Order, Orderer};
use crate::ir::{Bindings, Merge, Program, Rule, Step, Var};
use crate::options::{Optimization, Options};

/// The most matches that are intersected at once.
const MAX_RIVALS: usize = 4;
/// A match that is known to give fewer rows than this for a key is not worth weighing against others.
const WORTH_INTERSECTING: f64 = 4.0;

#[derive(Clone, Debug)]
pub struct Planned {
    pub rule: Rule,
    /// The steps whose relations can change while the rule is in use. All the others read finished relations.
    pub changing: Vec<usize>,
    /// One for each changing step. A rule without any has one walk, which runs once.
    pub walks: Vec<Walk>,
}

#[derive(Clone, Debug)]
pub struct Walk {
    /// The step whose rows it starts from. Without one it starts from a single empty row.
    pub start: Option<usize>,
    /// The other steps, in order. Several in one move are matches that are intersected.
    pub moves: Vec<Vec<usize>>,
    /// Whether it is needless in the first commit, where another walk of the rule finds all that there is.
    pub is_late: bool,
    /// The estimated number of rows that pass between its steps, if it starts from all the rows.
    pub cost: f64,
}

impl Walk {
    /// The walk that takes the steps in this order, except where matches can be intersected.
    pub fn new(program: &Program, rule: &Rule, order: &Order, options: Options) -> Walk {
        let start = order.steps.first().copied().filter(|&first| {
            // Lent rows are scanned only if there is no constant to look up, and more is asked than whether there are any.
            let step = &rule.body[first];
            let needs_all = || {
                let occurrences = rule.occurrences();
                step.vars().count() == step.operands.len() && step.vars().any(|var| occurrences[var.index()] > 1)
            };
            step.joined().is_some_and(|id| !program.relations[id].is_lent || needs_all())
        });
        Walk::from(start, program, rule, order, options)
    }

    /// The same, where the order's first step is `start`, whatever kind of read that is.
    pub fn from(start: Option<usize>, program: &Program, rule: &Rule, order: &Order, options: Options) -> Walk {
        let orderer = Orderer::new(program, rule, &[]);
        let mut bound = Bindings::default();
        let mut remaining = std::collections::VecDeque::from(order.steps.clone());
        let mut moves = Vec::new();
        while let Some(at) = remaining.pop_front() {
            let step = &rule.body[at];
            let mut together = vec![at];
            let is_narrow = |step: &Step| {
                let size = step.joined().and_then(|relation| program.relations[relation].estimate.as_ref());
                size.is_some_and(|size| size.is_measured || !size.is_rough)
                    && orderer.fanout(step, &bound) < WORTH_INTERSECTING
            };
            if let Some(own) =
                offered(program, step, &bound).filter(|_| options.has(Optimization::Intersect) && !is_narrow(step))
            {
                let is_rival = |other: &usize| offered(program, &rule.body[*other], &bound).as_ref() == Some(&own);
                together.extend(remaining.iter().copied().filter(is_rival).take(MAX_RIVALS - 1));
                remaining.retain(|other| !together.contains(other));
            }
            bound.run(step);
            if Some(at) != start {
                moves.push(together);
            }
        }
        Walk { start, moves, is_late: false, cost: order.cost }
    }

    /// Each step after the start, with the variables that are bound before its move.
    pub fn steps<'a>(&'a self, rule: &'a Rule) -> impl Iterator<Item = (usize, Bindings)> + 'a {
        let mut bound = self.start.map(|start| Bindings::of(&rule.body[start])).unwrap_or_default();
        self.moves.iter().flat_map(move |together| {
            let before = bound.clone();
            bound.run(&rule.body[together[0]]);
            together.iter().map(move |&at| (at, before.clone()))
        })
    }

    /// The first relation that it looks into.
    pub fn first_lookup<'a>(&self, rule: &'a Rule) -> Option<&'a Step> {
        self.moves.iter().map(|together| &rule.body[together[0]]).find(|step| step.read().is_some())
    }

    pub fn intersects(&self) -> bool {
        self.moves.iter().any(|together| together.len() > 1)
    }
}

/// The variables that a match would find values for, if it has a key and can be one side of an intersection.
fn offered(program: &Program, step: &Step, bound: &Bindings) -> Option<Vec<Var>> {
    let mut free: Vec<Var> =
        step.operands.iter().filter(|operand| !bound.knows(**operand)).filter_map(|o| o.var()).collect();
    free.sort_unstable();
    let is_keyed = bound.has_any(&step.operands);
    let are_distinct = free.windows(2).all(|pair| pair[0] != pair[1]);
    (program.relations[step.joined()?].merge == Merge::Set && is_keyed && !free.is_empty() && are_distinct)
        .then_some(free)
}
