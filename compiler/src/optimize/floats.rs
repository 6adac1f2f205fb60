//! Puts Soufflé's comparisons of two floats as plain ones, which indexes and windows can answer.
//!
//! They differ only in that its floats can be infinite, or NaN.

use crate::ir::{Action, Functor, Op, Operand, Program, Step, Var};
use crate::primitive::Primitive;
use hashbrown::HashMap;

pub fn compare_plainly(program: &mut Program) {
    for rule in program.rules.iter_mut().filter(|rule| rule.body.iter().filter_map(Step::read).count() > 1) {
        let (first_fresh, mut comparable) = (rule.variables(), HashMap::<Operand, Operand>::new());
        for mut step in std::mem::take(&mut rule.body) {
            if let Some(plain) = plain_test(&step) {
                step.action = Action::Compute(Op::Primitive(plain), None);
                for float in &mut step.operands[..2] {
                    let fresh = Operand::Var(Var::new(first_fresh + comparable.len()));
                    *float = *comparable.entry(*float).or_insert_with(|| {
                        let convert = Action::Compute(Op::Souffle(Functor::Comparable), None);
                        rule.body.push(Step::new(convert, [*float, fresh]));
                        fresh
                    });
                }
            }
            rule.body.push(step);
        }
    }
}

fn plain_test(step: &Step) -> Option<Primitive> {
    let [Operand::Var(_), Operand::Var(_), Operand::TRUE] = step.operands[..] else { return None };
    match step.action {
        Action::Compute(Op::Souffle(Functor::FloatLess), None) => Some(Primitive::Less),
        Action::Compute(Op::Souffle(Functor::FloatAtMost), None) => Some(Primitive::LessOrEqual),
        _ => None,
    }
}
