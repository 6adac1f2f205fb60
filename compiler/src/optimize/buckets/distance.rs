//! The orderings that a test of a difference implies: `abs (s - t) < 5` puts `t` between `s - 5` and `s + 5`.

use crate::ir::{Action, Op, Operand, Rule, Sense, Step, Var};
use crate::primitive::Primitive::{self, Abs, Add, Subtract};

/// A step that computes a bound, with the ordering that holds of it.
pub type Implied = (Step, [Operand; 2]);

pub fn implied(rule: &Rule, orderings: &[[Operand; 2]]) -> Vec<Implied> {
    let arguments = |primitive: Primitive, result: Operand| {
        let gives = |step: &&Step| {
            step.action == Action::Compute(Op::Primitive(primitive), None) && step.operands.last() == Some(&result)
        };
        rule.body.iter().find(gives).map(|step| (step.operands[0], step.operands[step.needs() - 1]))
    };
    let mut found = Vec::new();
    // `word` is at most, or at least, `from` plus or minus `width`.
    let mut add = |word: Operand, sense: Sense, from: Operand, primitive: Primitive, width: Operand| {
        let bound = Operand::Var(Var::new(rule.variables() + found.len()));
        let step = Step::new(Action::Compute(Op::Loosely(primitive, sense), None), [from, width, bound]);
        found.push((step, if sense == Sense::AtMost { [word, bound] } else { [bound, word] }));
    };
    for &[lesser, greater] in orderings {
        let distance = arguments(Abs, lesser).and_then(|(difference, _)| arguments(Subtract, difference));
        for (x, y) in
            arguments(Subtract, lesser).into_iter().chain(distance.into_iter().flat_map(|(x, y)| [(x, y), (y, x)]))
        {
            add(x, Sense::AtMost, y, Add, greater);
            add(y, Sense::AtLeast, x, Subtract, greater);
        }
        if let Some((x, y)) = arguments(Subtract, greater) {
            add(x, Sense::AtLeast, y, Add, lesser);
            add(y, Sense::AtMost, x, Subtract, lesser);
        }
    }
    found
}
