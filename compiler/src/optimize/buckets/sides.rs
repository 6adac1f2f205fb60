//! The two sides of a join, and the tools to give one a relation of its own.

use crate::ir::{Action, Bindings, Operand, Program, Relation, Rule, Step};

/// Equal keys that leave fewer rows than this need no help.
const FEW_ROWS: f64 = 32.0;

/// One match, and what can be computed from it alone.
pub struct Side {
    /// Positions in the body. The first is the match.
    pub steps: Vec<usize>,
    pub bound: Bindings,
}

impl Side {
    pub fn of(rule: &Rule, start: usize) -> Side {
        Side { steps: Vec::new(), bound: Bindings::default() }.with(rule, start)
    }

    /// The side with one more match.
    pub fn with(&self, rule: &Rule, start: usize) -> Side {
        let mut side = Side { steps: self.steps.clone(), bound: self.bound.clone() };
        let mut next = Some(start);
        while let Some(at) = next {
            side.steps.push(at);
            side.bound.run(&rule.body[at]);
            next = (0..rule.movable()).find(|at| !side.steps.contains(at) && side.can_run(&rule.body[*at]));
        }
        side
    }

    fn can_run(&self, step: &Step) -> bool {
        matches!(step.action, Action::Compute(..) | Action::Node(_)) && self.bound.can_run(step)
    }

    /// Whether its match has a variable of the other.
    pub fn shares_with(&self, other: &Side, rule: &Rule) -> bool {
        other.bound.has_any(&rule.body[self.steps[0]].operands)
    }

    pub fn binds(&self, operands: &[Operand]) -> bool {
        self.bound.knows_all(operands)
    }

    pub fn body(&self, rule: &Rule) -> Vec<Step> {
        self.steps.iter().map(|&at| rule.body[at].clone()).collect()
    }

    /// Its variables that the head or the other steps use.
    pub fn wanted(&self, rule: &Rule) -> Vec<Operand> {
        let others = rule.body.iter().enumerate().filter(|(at, _)| !self.steps.contains(at));
        let used = others.flat_map(|(_, step)| step.vars()).chain(rule.columns.iter().filter_map(Operand::var));
        let mut wanted: Vec<Operand> = used.filter(|&var| self.bound.has(var)).map(Operand::Var).collect();
        wanted.sort_unstable();
        wanted.dedup();
        wanted
    }
}

/// Whether a third match leads from one side to the other, or their equal keys are known to leave few rows.
pub fn are_joined_well(program: &Program, rule: &Rule, points: &Side, intervals: &Side) -> bool {
    let touches =
        |step: &Step, side: &Side, other: &Side| step.vars().any(|var| side.bound.has(var) && !other.bound.has(var));
    let is_bridge = |step: &Step| touches(step, points, intervals) && touches(step, intervals, points);
    let leaves_few = |side: &Side, other: &Side| {
        let step = &rule.body[side.steps[0]];
        let keys = (0..step.operands.len()).filter(|&column| other.binds(&step.operands[column..=column]));
        step.joined()
            .and_then(|id| program.relations[id].estimate.as_ref())
            .is_some_and(|size| size.matching(keys) < FEW_ROWS)
    };
    // Intervals that are few now may be many after the next commit.
    rule.body.iter().filter(|step| step.matched().is_some()).any(is_bridge)
        || leaves_few(points, intervals)
        || program.has_closed_inputs && leaves_few(intervals, points)
}

/// Whether each row of one side is known to meet many of the other.
pub fn meet_widely(program: &Program, rule: &Rule, one: &Side, other: &Side) -> bool {
    let has_key = one.steps.iter().any(|&at| other.bound.has_any(&rule.body[at].operands));
    let is_measured = rule.body[one.steps[0]].joined().is_some_and(|id| program.relations[id].estimate.is_some());
    (!has_key || is_measured) && !are_joined_well(program, rule, one, other)
}

/// Adds a relation with one rule, and gives the step that matches it.
pub fn define(program: &mut Program, user: &Rule, role: &str, columns: Vec<Operand>, body: Vec<Step>) -> Step {
    let Relation { name, realm, .. } = &program.relations[user.head];
    let head = program.add(Relation::new(format!("{name}.{role}"), user.span, columns.len(), *realm));
    program.rules.push_mut(Rule { head, columns: columns.clone(), body, span: user.span }).renumber();
    Step::matching(head, columns)
}

pub fn note_few_rows(program: &mut Program, step: &Step) {
    program.relations[step.joined().expect("a definition gives a match")].determined_by = 0;
}

/// The rule with `body` before its steps, and without those that are `gone`.
pub fn replaced(rule: &Rule, gone: &[usize], mut body: Vec<Step>) -> Rule {
    body.extend(rule.body.iter().enumerate().filter(|(at, _)| !gone.contains(at)).map(|(_, step)| step.clone()));
    let mut rule = Rule { body, ..rule.clone() };
    rule.renumber();
    rule
}

/// The rule with one more step.
pub fn and(rule: &Rule, step: Step) -> Rule {
    Rule { body: [&[step], &rule.body[..]].concat(), ..rule.clone() }
}
