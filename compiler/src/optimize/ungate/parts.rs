//! A rule of a realm, taken apart into what needs its keys and what does not.

use crate::ir::{Action, Bindings, Limited, Op, Operand, RelationId, Rule, Step, Var};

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
        let (guards, mut of_keys): (Vec<Step>, Vec<Step>) =
            rule.body.iter().cloned().partition(|step| step.joined() == Some(admitted));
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

    /// `None` unless the steps that need keys come to a lower and an upper limit at most. New variables count from `fresh`.
    pub fn range(&self, fresh: usize) -> Option<Range> {
        let mut keys_know = Bindings::default();
        self.guards.iter().for_each(|guard| keys_know.run(guard));
        let (mut steps, mut mixed) = (Vec::new(), self.of_keys.clone());
        while let Some(at) = mixed.iter().position(|step| keys_know.can_run(step)) {
            let step = mixed.remove(at);
            steps.push(total(&step, &keys_know)?);
            keys_know.run(&step);
        }
        let tests = Vec::from_iter(mixed.extract_if(.., |step| step.ordering().is_some()));
        let (mut limits, mut used) = (Vec::new(), vec![false; mixed.len()]);
        for test in tests {
            let mut limited = Limited::by(&test)?.into_iter().find(|side| keys_know.knows(side.limit))?;
            while !self.rows_know.knows(limited.word) {
                let limit = Operand::Var(Var::new(fresh + steps.len()));
                let solve = |(at, step): (usize, &Step)| {
                    let side = (0..2).find(|side| keys_know.knows(step.operands[1 - side]))?;
                    Some((at, limited.through(step, side, limit)?))
                };
                let (at, (solved, step)) = mixed.iter().enumerate().find_map(solve)?;
                (used[at], limited) = (true, solved);
                steps.push(step);
            }
            limits.push(limited);
        }
        let position = limits.first()?.word;
        let [low, high] = [false, true].map(|is_upper| limits.iter().copied().find(|own| own.is_upper == is_upper));
        let are_all_taken = low.iter().chain(&high).filter(|own| own.word == position).count() == limits.len();
        (are_all_taken && !used.contains(&false)).then_some(Range { position, low, high, steps })
    }
}

/// A step that gives a new value, changed so that where it had none it gives one that nothing can be compared with.
fn total(step: &Step, known: &Bindings) -> Option<Step> {
    let (action, result) = match step.action {
        Action::Node(_) => (step.action, step.operands[0]),
        Action::Compute(Op::Primitive(primitive), None) => {
            (Action::Compute(Op::Defer(primitive, UNREAD_FAULT), None), step.operands[step.needs()])
        }
        Action::Compute(Op::Souffle(functor), None) if functor.is_total() => (step.action, step.operands[step.needs()]),
        _ => return None,
    };
    (!known.knows(result)).then(|| Step { action, ..step.clone() })
}
