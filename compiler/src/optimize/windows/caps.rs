//! Stops a count where its rule stops caring. A rank changes with every row before it, but whether it is below 4 seldom does.

use crate::constant::Constant;
use crate::ir::{Action, Op, Operand, Program, Query, Rule, Step, Summary, Window};
use crate::primitive::Primitive;

/// Stops the count of a window just above the constants that it is compared with, if that is its only use.
pub fn cap_counts(program: &mut Program) {
    let mut rules = std::mem::take(&mut program.rules);
    rules.retain(|rule| !reports_overflow_of_count(program, rule));
    program.rules = rules;
    for position in 0..program.rules.len() {
        for at in 0..program.rules[position].body.len() {
            let rule = &program.rules[position];
            let Action::Settled(Query::Within(window), rows, realm) = rule.body[at].action else { continue };
            if window.summary == Summary::Count
                && let Some(most) = greatest_compared(program, rule, at).filter(|&most| most < u32::MAX.into())
            {
                let window = Window { summary: Summary::CountUpTo(most as u32 + 1), ..window };
                program.rules[position].body[at].action = Action::Settled(Query::Within(window), rows, realm);
            }
        }
    }
}

/// No count is so large that a small constant makes it overflow, as the 1 of a rank might seem to.
fn reports_overflow_of_count(program: &Program, rule: &Rule) -> bool {
    let counts = |step: &Step| matches!(step.action, Action::Settled(Query::Within(window), ..) if window.summary == Summary::Count);
    let is_count = |word: Operand| rule.body.iter().any(|step| counts(step) && step.operands.last() == Some(&word));
    let is_small = |word: Operand| matches!(program.literal(word), Some(Constant::Int(0..=0xffff_ffff)));
    let fails = |step: &Step| step.action == Action::Fails(Op::Primitive(Primitive::Add));
    let mut sums = rule.body.iter().filter(|step| fails(step)).map(|step| [step.operands[0], step.operands[1]]);
    sums.any(|[a, b]| is_count(a) && is_small(b) || is_small(a) && is_count(b))
}

/// The rule treats all results of this step alike that are above the number.
fn greatest_compared(program: &Program, rule: &Rule, giving: usize) -> Option<f64> {
    let value = |word: Operand| program.literal(word)?.number().filter(|&number| number >= 0.0);
    let (&result, given) = rule.body[giving].operands.split_last()?;
    if result.var().is_none() {
        return value(result);
    }
    let is_known = rule.body[..giving].iter().any(|step| step.operands.contains(&result)) || given.contains(&result);
    (!is_known && !rule.columns.contains(&result)).then_some(())?;
    let mut users = rule.body.iter().enumerate().filter(|&(at, step)| at != giving && step.operands.contains(&result));
    users.try_fold(0.0, |most: f64, (at, step)| {
        let (Action::Compute(Op::Primitive(primitive), _), &[a, b, own]) = (step.action, &step.operands[..]) else {
            return None;
        };
        let constant = value(if a == result { b } else { a }).filter(|_| own != result)?;
        match primitive {
            _ if primitive.is_ordering() => Some(most.max(constant)),
            Primitive::Equal | Primitive::NotEqual => Some(most.max(constant)),
            // As in a rank from 1. A small one cannot overflow.
            Primitive::Add if constant < u32::MAX.into() => Some(most.max(greatest_compared(program, rule, at)?)),
            _ => None,
        }
    })
}
