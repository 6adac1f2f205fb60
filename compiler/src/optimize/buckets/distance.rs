//! The limits that a test of a linear term implies: `abs (s - t) < 5` puts `t` between `s - 5` and `s + 5`.

use crate::ir::{Limited, Operand, Program, Rule, Step, Var};

/// Terms of terms are solved this deep.
const MAX_DEPTH: usize = 4;

/// A limit on one term, with the steps that compute it.
pub struct Implied {
    pub limited: Limited,
    pub steps: Vec<Step>,
}

pub fn implied(program: &Program, rule: &Rule) -> Vec<Implied> {
    let body = &rule.body[..rule.movable()];
    let written = body.iter().filter_map(Limited::by).flatten();
    let mut found = Vec::from_iter(written.map(|limited| Implied { limited, steps: Vec::new() }));
    let (written, mut next) = (found.len(), 0);
    while let Some(Implied { limited, steps }) = found.get(next).filter(|known| known.steps.len() < MAX_DEPTH) {
        let (limited, steps) = (*limited, steps.clone());
        for (term, side) in limited.terms(body).iter().flat_map(|term| [(term, 0), (term, 1)]) {
            let limit = Operand::Var(Var::new(rule.variables() + found.len()));
            if let Some((limited, step)) =
                limited.through(term, side, limit, program).filter(|(own, _)| own.word.var().is_some())
            {
                found.push(Implied { limited, steps: [&steps[..], &[step]].concat() });
            }
        }
        next += 1;
    }
    found.split_off(written)
}
