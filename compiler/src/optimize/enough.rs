//! Asks a range for no more than its rule needs. A search then goes through no rows, and few changes of them show.
//!
//! A maintained rule would otherwise count every derivation. And a rank would change with every row before it, although its
//! rule only asks whether it is below 4.

use super::thaw::finite_sets;
use super::ungate::parts::Parts;
use crate::constant::Constant;
use crate::ir::{Action, Analysis, Bindings, Merge, Op, Operand, Program, Query, Relation, Role, Rule, Seal, Sense};
use crate::ir::{Step, Summary, Var, Window};
use crate::primitive::Primitive;

/// A key that leaves fewer rows than this needs no search among them.
const FEW_ROWS: f64 = 32.0;

pub fn ask_finite_for_one(program: &mut Program) {
    ask_for_one(program, finite_sets);
}

pub fn ask_strata_for_one(program: &mut Program) {
    ask_for_one(program, |program, _| {
        program.relations.iter().map(|own| own.merge == Merge::Set && !own.is_lent).collect()
    });
}

/// Makes a window of each match with a limit, of which a rule needs just some row, or the best number for its bound.
///
/// ```text
/// outbid(i) :- bid(i, a, p), bid(_, a, q), q > p.   →   outbid(i) :- bid(i, a, p), (_) = least of final ordered(a, p < _).
///                                                       ordered(a, q, ()) :- bid(_, a, q).
/// ```
fn ask_for_one(program: &mut Program, may_await: impl Fn(&Program, &Analysis) -> Vec<bool>) {
    let has_order = |rule: &Rule| rule.body.iter().any(|step| step.ordering().is_some());
    if program.has_bound_words || !program.rules.iter().any(has_order) {
        return;
    }
    let analysis = Analysis::new(program);
    let (may_await, component) = (may_await(program, &analysis), analysis.component);
    for position in 0..program.rules.len() {
        let mut rule = program.rules[position].clone();
        let head = &program.relations[rule.head];
        let is_report = matches!(head.role, Role::Report(_));
        if !has_order(&rule) || rule.movable() < rule.body.len() || head.is_journaled || is_report {
            continue;
        }
        let own = component[rule.head.index()];
        let is_recursive = rule.body.iter().filter_map(Step::joined).any(|id| component[id.index()] == own);
        let is_below =
            |step: &Step| step.matched().is_some_and(|(id, _)| may_await[id.index()] && component[id.index()] != own);
        for step in Vec::from_iter(rule.body.iter().rev().filter(|step| is_below(step)).cloned()) {
            rule = with_window(program, &rule, &step, is_recursive).unwrap_or(rule);
        }
        program.rules[position] = rule;
    }
}

/// The steps that can run without the match, in an order in which they can, and the others.
fn without(rule: &Rule, matched: &Step) -> (Vec<Step>, Vec<Step>) {
    let (mut known, mut apart, mut rest) = (Bindings::default(), Vec::new(), rule.body.clone());
    while let Some(at) = rest.iter().position(|step| step != matched && known.can_run(step)) {
        known.run(apart.push_mut(rest.remove(at)));
    }
    (apart, rest)
}

fn with_window(program: &mut Program, rule: &Rule, matched: &Step, is_recursive: bool) -> Option<Rule> {
    let ((id, columns), (asking, mut rest)) = (matched.matched()?, without(rule, matched));
    // The window waits for the relation, so it needs no token.
    *rest.iter_mut().find(|step| *step == matched)? = Step::matching(id, columns);
    let parts = Parts::beside(asking, rest);
    let mut known = Bindings::default();
    parts.guards.iter().for_each(|step| known.run(step));
    let (source, is_own) = (&program.relations[id], |word: Operand| !known.knows(word) && parts.rows_know.knows(word));
    let keyed = Vec::from_iter((0..columns.len()).filter(|&at| known.knows(columns[at])));
    let measured = source.estimate.as_ref().filter(|size| size.is_measured);
    // A question costs a recursion a further round, which a few limits would not repay.
    let is_wide = (0..source.determined_by.min(source.arity)).any(|at| !keyed.contains(&at))
        && measured.map_or(!is_recursive, |size| size.matching(keyed.iter().copied()) >= FEW_ROWS);
    let reads = parts.of_rows.iter().filter(|step| step.read().is_some()).count();
    let asks_often = |step: &Step| step.matched().is_some_and(|(id, _)| program.relations[id].determined_by > 0);
    (source.role != Role::Cell && is_wide && reads == 1 && parts.guards.iter().any(asks_often)).then_some(())?;

    let fresh = rule.variables();
    let range = parts.range(fresh + 1, program).filter(|range| is_own(range.position))?;
    let (summary, element, answer) = match (program.relations[rule.head].merge, rule.columns.split_last()) {
        _ if known.knows_all(&rule.columns) => (Summary::Least, Operand::UNIT, Operand::Var(Var::new(fresh))),
        (Merge::Bound(sense), Some((&number, key))) if known.knows_all(key) && is_own(number) => {
            (if sense == Sense::AtMost { Summary::Least } else { Summary::Greatest }, number, number)
        }
        _ => return None,
    };
    let mut key =
        Vec::from_iter(parts.of_rows.iter().flat_map(Step::vars).filter(|&var| known.has(var)).map(Operand::Var));
    key.sort_unstable();
    key.dedup();
    let row = [&key[..], &[range.position, element]].concat();
    let head = program.add(Relation::new(format!("{}.ordered", program.label(id)), rule.span, row.len(), None));
    program.rules.push_mut(Rule { head, columns: row, body: parts.of_rows, span: rule.span }).renumber();

    let [low, high] = [range.low, range.high].map(|limited| Some(limited?.edge));
    let window = Window { keys: key.len(), low, high, summary, may_repeat: true };
    key.extend(range.low.iter().chain(&range.high).map(|limited| limited.limit));
    let asks = Seal::STRATUM.read(Query::Within(window), head, &key, &[answer]);
    let mut rule = Rule { body: [parts.guards, range.steps, vec![asks]].concat(), ..rule.clone() };
    rule.renumber();
    Some(rule)
}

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
