//! The limits that a test of a sum or a difference implies: `abs (s - t) < 5` puts `t` between `s - 5` and `s + 5`.

use crate::ir::{Action, Limited, Op, Operand, Rule, Step, Var};
use crate::primitive::Primitive::{Abs, Subtract};

/// Sums of sums are solved this deep.
const MAX_DEPTH: usize = 3;

/// A limit on one term, with the steps that compute it.
pub struct Implied {
    pub limited: Limited,
    pub steps: Vec<Step>,
}

pub fn implied(rule: &Rule) -> Vec<Implied> {
    let body = &rule.body[..rule.movable()];
    let written = body.iter().filter_map(Limited::by).flatten();
    let mut found = Vec::from_iter(written.map(|limited| Implied { limited, steps: Vec::new() }));
    let (written, mut next) = (found.len(), 0);
    while let Some(Implied { limited, steps }) = found.get(next).filter(|known| known.steps.len() < MAX_DEPTH) {
        let (limited, steps) = (*limited, steps.clone());
        for (term, side) in terms(body, limited).iter().flat_map(|term| [(term, 0), (term, 1)]) {
            let limit = Operand::Var(Var::new(rule.variables() + found.len()));
            if let Some((limited, step)) =
                limited.through(term, side, limit).filter(|(own, _)| own.word.var().is_some())
            {
                found.push(Implied { limited, steps: [&steps[..], &[step]].concat() });
            }
        }
        next += 1;
    }
    found.split_off(written)
}

/// The steps that give the limited word. An upper limit on `abs (s - t)` is one on both `s - t` and `t - s`.
fn terms(body: &[Step], limited: Limited) -> Vec<Step> {
    let giving = |word: Operand| {
        body.iter().find(move |step| matches!(step.action, Action::Compute(..)) && step.operands.last() == Some(&word))
    };
    let is = |step: &&Step, primitive| step.action == Action::Compute(Op::Primitive(primitive), None);
    let distance = giving(limited.word).filter(|step| is(step, Abs) && limited.is_upper);
    match distance.and_then(|step| giving(step.operands[0])).filter(|step| is(step, Subtract)) {
        Some(Step { action, operands }) => {
            [[0, 1], [1, 0]].map(|[a, b]| Step::new(*action, [operands[a], operands[b], limited.word])).into()
        }
        None => giving(limited.word).cloned().into_iter().collect(),
    }
}
