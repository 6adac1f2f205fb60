//! Puts Soufflé's comparisons of floats, and of `unsigned` numbers of 64 bits, as plain ones, which indexes and windows can answer.
//!
//! Its floats differ only in that they can be infinite, or NaN. An `unsigned` has a stand-in that is right unless both sides are
//! vast, so there the plain comparison only narrows the search, and the real one stays.

use crate::ir::{Action, Functor, Numeric, Op, Operand, Program, Step, Var, Width};
use crate::primitive::Primitive;
use hashbrown::HashMap;

pub fn compare_plainly(program: &mut Program) {
    for rule in program.rules.iter_mut().filter(|rule| rule.body.iter().filter_map(Step::read).count() > 1) {
        let (first_fresh, mut comparable) = (rule.variables(), HashMap::<Operand, Operand>::new());
        for step in std::mem::take(&mut rule.body) {
            let Some((plain, numeric, width)) = plain_test(&step) else {
                rule.body.push(step);
                continue;
            };
            let mut plain = Step::new(Action::Compute(Op::Primitive(plain), None), &step.operands[..]);
            for side in &mut plain.operands[..2] {
                let fresh = Operand::Var(Var::new(first_fresh + comparable.len()));
                *side = *comparable.entry(*side).or_insert_with(|| {
                    let convert = Action::Compute(Op::Souffle(Functor::Comparable(numeric), width), None);
                    rule.body.push(Step::new(convert, [*side, fresh]));
                    fresh
                });
            }
            rule.body.push(plain);
            rule.body.extend((numeric == Numeric::Unsigned).then_some(step));
        }
    }
}

fn plain_test(step: &Step) -> Option<(Primitive, Numeric, Width)> {
    let [Operand::Var(_), Operand::Var(_), Operand::TRUE] = step.operands[..] else { return None };
    let Action::Compute(Op::Souffle(functor, width), None) = step.action else { return None };
    match functor {
        Functor::Less(Numeric::Float) => Some((Primitive::Less, Numeric::Float, width)),
        Functor::Less(numeric) | Functor::AtMost(numeric) => Some((Primitive::LessOrEqual, numeric, width)),
        _ => None,
    }
}
