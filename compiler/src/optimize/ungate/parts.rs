//! A rule of a realm, taken apart into what needs its keys and what does not.

use crate::ir::{Action, Bindings, Edge, Limited, Op, Operand, Program, RelationId, Rule, Step, Var, giving};
use crate::primitive::Primitive;

/// The number of the faults that stand for a limit which could not be computed. Nothing reads them.
const UNREAD_FAULT: u32 = 0;

#[derive(Clone)]
pub struct Parts {
    /// The matches on the admitted keys.
    pub guards: Vec<Step>,
    /// The steps that can run without those, in an order in which they can.
    pub of_rows: Vec<Step>,
    pub rows_know: Bindings,
    /// The other steps.
    pub of_keys: Vec<Step>,
}

/// The steps that need keys, as limits on one column of the rows.
pub struct Range {
    pub position: Operand,
    pub low: Option<Limited>,
    pub high: Option<Limited>,
    /// They compute the limits from the keys, and always hold.
    pub steps: Vec<Step>,
}

impl Parts {
    pub fn of(rule: &Rule, admitted: RelationId) -> Parts {
        let (guards, rest) = rule.body.iter().cloned().partition(|step| step.joined() == Some(admitted));
        Parts::beside(guards, rest)
    }

    /// For any steps that give the keys.
    pub fn beside(guards: Vec<Step>, mut of_keys: Vec<Step>) -> Parts {
        let (mut of_rows, mut rows_know) = (Vec::new(), Bindings::default());
        while let Some(at) = of_keys.iter().position(|step| rows_know.can_run(step)) {
            rows_know.run(of_rows.push_mut(of_keys.remove(at)));
        }
        Parts { guards, of_rows, rows_know, of_keys }
    }

    pub fn keys(&self) -> impl Iterator<Item = Operand> + '_ {
        self.guards.iter().flat_map(|guard| guard.operands.iter().copied())
    }

    pub fn sources(&self) -> usize {
        self.of_rows.iter().filter(|step| step.matched().is_some() && step.vars().next().is_some()).count()
    }

    /// Whether the rows hang together by their own variables, so that only the keys' absence makes no product of them.
    pub fn are_joined(&self) -> bool {
        let (mut known, mut left) = (Bindings::default(), Vec::from_iter(&self.of_rows));
        left.retain(|step| step.vars().next().is_some());
        let follows = |step: &Step, known: &Bindings| step.matched().is_none() || known.has_any(&step.operands);
        let mut next = left.iter().position(|step| step.matched().is_some());
        while let Some(at) = next {
            known.run(left.remove(at));
            next = left.iter().position(|step| known.can_run(step) && follows(step, &known));
        }
        left.is_empty()
    }

    /// `None` unless the steps that need keys come to limits on one column. New variables count from `fresh`.
    pub fn range(&self, fresh: usize, program: &Program) -> Option<Range> {
        let mut keys_know = Bindings::default();
        self.guards.iter().for_each(|guard| keys_know.run(guard));
        let (mut steps, mut mixed) = (Vec::new(), self.of_keys.clone());
        while let Some(at) = mixed.iter().position(|step| keys_know.can_run(step)) {
            let step = mixed.remove(at);
            steps.push(total(&step, &keys_know)?);
            keys_know.run(&step);
        }
        let tests = Vec::from_iter(mixed.extract_if(.., |step| step.ordering().is_some()));
        let written = |test: &Step| Limited::by(test)?.into_iter().find(|side| keys_know.knows(side.limit));
        let mut pending = tests.iter().rev().map(written).collect::<Option<Vec<_>>>()?;
        self.only_lead_to(&mixed, &pending).then_some(())?;
        let mut range = Range { position: Operand::UNIT, low: None, high: None, steps };
        let mut is_numeric = false;
        let mut limits = Vec::new();
        while let Some(limited) = pending.pop() {
            if self.rows_know.knows(limited.word) {
                limits.push(limited);
                continue;
            }
            let terms = limited.terms(&mixed);
            terms.first()?;
            for term in &terms {
                let unknowns = Vec::from_iter((0..term.needs()).filter(|&at| !keys_know.knows(term.operands[at])));
                let &[side] = &unknowns[..] else { return None };
                let (solved, step) = limited.through(term, side, range.next_variable(fresh), program)?;
                range.steps.push(step);
                pending.push(solved);
                is_numeric = true;
            }
        }
        range.position = limits.first()?.word;
        limits.into_iter().try_for_each(|limited| range.narrow(limited, is_numeric, fresh))?;
        Some(range)
    }

    /// Whether each of the steps computes a part of a limited word, and so tests nothing else.
    fn only_lead_to(&self, steps: &[Step], limits: &[Limited]) -> bool {
        let (mut words, mut is_part) = (Vec::from_iter(limits.iter().map(|own| own.word)), vec![false; steps.len()]);
        while let Some(word) = words.pop() {
            if let Some(at) = giving(steps, word).filter(|&at| !is_part[at] && !self.rows_know.knows(word)) {
                // Each argument must come before its use, so that solving ends.
                if steps[at].operands[..steps[at].needs()]
                    .iter()
                    .any(|&own| giving(steps, own).is_some_and(|later| later >= at))
                {
                    return false;
                }
                is_part[at] = true;
                words.extend(&steps[at].operands[..steps[at].needs()]);
            }
        }
        !is_part.contains(&false)
    }
}

impl Range {
    fn next_variable(&self, fresh: usize) -> Operand {
        Operand::Var(Var::new(fresh + self.steps.len()))
    }

    /// Of two limits at the same end, the tighter holds. Only for numbers can an open one be compared with a closed one.
    fn narrow(&mut self, mut limited: Limited, is_numeric: bool, fresh: usize) -> Option<()> {
        (limited.word == self.position).then_some(())?;
        if let Some(mut known) = if limited.is_upper { self.high } else { self.low } {
            if known.edge != limited.edge {
                let open = if known.edge == Edge::Open { &mut known } else { &mut limited };
                let (closed, step) = is_numeric.then(|| open.closed(self.next_variable(fresh)))?;
                self.steps.push(step);
                *open = closed;
            }
            let tighter = Op::Defer(if limited.is_upper { Primitive::Min } else { Primitive::Max }, UNREAD_FAULT);
            let limit = self.next_variable(fresh);
            self.steps.push(Step::new(Action::Compute(tighter, None), [known.limit, limited.limit, limit]));
            limited.limit = limit;
        }
        *(if limited.is_upper { &mut self.high } else { &mut self.low }) = Some(limited);
        Some(())
    }
}

/// A step that gives a new value, changed so that where it had none it gives one that nothing can be compared with.
fn total(step: &Step, known: &Bindings) -> Option<Step> {
    let (action, result) = match step.action {
        Action::Node(_) => (step.action, step.operands[0]),
        Action::Compute(Op::Primitive(primitive), None) => {
            (Action::Compute(Op::Defer(primitive, UNREAD_FAULT), None), step.operands[step.needs()])
        }
        Action::Compute(Op::Souffle(functor, _), None) if functor.is_total() => {
            (step.action, step.operands[step.needs()])
        }
        _ => return None,
    };
    (!known.knows(result)).then(|| Step { action, ..step.clone() })
}
