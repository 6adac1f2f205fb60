//! Puts Soufflé's comparisons of floats, and of `unsigned` numbers of 64 bits, as plain ones, which indexes and windows can answer.
//!
//! Its floats differ only in that they can be infinite, or NaN. An `unsigned` has a stand-in that is right unless both sides are
//! vast, so there the plain comparison only narrows the search, and the real one stays. A window must be exact, and gets ranks, which
//! are dearer.

use crate::ir::{Action, Functor, Numeric, Op, Operand, Program, Step, Var, Width};
use crate::primitive::Primitive;
use hashbrown::HashMap;

pub fn compare_plainly(program: &mut Program) {
    let are_frozen = Vec::from_iter(program.relation_ids().map(|id| program.freeze_realm(id).is_some()));
    for rule in program.rules.iter_mut().filter(|rule| rule.body.iter().filter_map(Step::read).count() > 1) {
        let reads = rule.body.iter().filter_map(Step::read).count();
        let may_be_window = are_frozen[rule.head.index()] && reads == 2;
        let rows = Vec::from_iter(rule.body.iter().filter_map(Step::matched).map(|(_, row)| row.to_vec()));
        let (first_fresh, mut comparable) = (rule.variables(), HashMap::<Operand, Operand>::new());
        for step in std::mem::take(&mut rule.body) {
            let is_in_one_row = || rows.iter().any(|row| step.operands[..2].iter().all(|side| row.contains(side)));
            let Some((is_strict, numeric, width)) = test(&step).filter(|_| !is_in_one_row()) else {
                rule.body.push(step);
                continue;
            };
            let is_exact = numeric == Numeric::Float || may_be_window;
            let stand_in = if numeric == Numeric::Unsigned && is_exact { Functor::Rank } else { Functor::Comparable };
            let plain = if is_strict && is_exact { Primitive::Less } else { Primitive::LessOrEqual };
            let mut plain = Step::new(Action::Compute(Op::Primitive(plain), None), &step.operands[..]);
            for side in &mut plain.operands[..2] {
                let fresh = Operand::Var(Var::new(first_fresh + comparable.len()));
                *side = *comparable.entry(*side).or_insert_with(|| {
                    let convert = Action::Compute(Op::Souffle(stand_in(numeric), width), None);
                    rule.body.push(Step::new(convert, [*side, fresh]));
                    fresh
                });
            }
            rule.body.push(plain);
            rule.body.extend((!is_exact).then_some(step));
        }
    }
}

/// With whether it is strict.
fn test(step: &Step) -> Option<(bool, Numeric, Width)> {
    let [Operand::Var(_), Operand::Var(_), Operand::TRUE] = step.operands[..] else { return None };
    let Action::Compute(Op::Souffle(functor, width), None) = step.action else { return None };
    match functor {
        Functor::Less(numeric) => Some((true, numeric, width)),
        Functor::AtMost(numeric) => Some((false, numeric, width)),
        _ => None,
    }
}
