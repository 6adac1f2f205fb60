//! Finds the keys that a match has only after some more steps, such as the parts of a tagged value.
//!
//! In `.., things(w), w = ('edge, v), v = (x, y)` with `x` known, no column of `things` is a key, so each row so far would
//! go through all of it. Stored as a relation of their own, those three steps have an index on `x`.

use super::order::{Order, Orderer, multiplies};
use crate::ir::{Action, Bindings, Functor, Op, Operand, Program, Role, Rule, Step};
use crate::primitive::Primitive;

/// A key that leaves no more rows than this is good enough.
const FEW_ROWS: f64 = 4.0;
/// Merging equal rows costs about one lookup, so it pays if each comes this often.
const MANY_REPEATS: f64 = 8.0;

/// Whether a match has many rows that agree in all the columns that the rule needs, and would make the same lookups.
pub fn is_repetitive(program: &Program, rule: &Rule, position: usize) -> bool {
    let (step, occurrences) = (&rule.body[position], rule.occurrences());
    let relation = step.joined().map(|id| &program.relations[id]).filter(|relation| !relation.is_lent);
    let Some(size) =
        relation.and_then(|relation| relation.estimate.as_ref()).filter(|size| size.is_measured || !size.is_rough)
    else {
        return false;
    };
    let is_needed = |at: &usize| step.operands[*at].var().is_some_and(|var| occurrences[var.index()] > 1);
    let needed: Vec<usize> = (0..step.operands.len()).filter(is_needed).collect();
    (1..step.vars().count()).contains(&needed.len())
        && (rule.body.iter().filter_map(Step::read).count() > 2 || rule.body.iter().any(searches_text))
        && needed.iter().map(|&at| size.values[at]).product::<f64>() * MANY_REPEATS <= size.rows
}

fn searches_text(step: &Step) -> bool {
    use Functor::{Contains, Matches, Substring};
    matches!(
        step.action,
        Action::Compute(Op::Souffle(Substring | Contains | Matches, _) | Op::Primitive(Primitive::Text(_)), _)
    )
}

/// The positions of the first such match in the order, and of the steps that lead from it to its keys.
pub fn hidden(program: &Program, rule: &Rule, order: &Order, orderer: &Orderer<'_>) -> Option<Vec<usize>> {
    let (movable, mut bound) = (&order.steps[..rule.movable()], Bindings::default());
    for (turn, &at) in movable.iter().enumerate() {
        let step = &rule.body[at];
        if let Some((relation, columns)) = step.matched().filter(|_| turn > 0)
            && let Some(reads) = with_its_gate(program, rule, at)
        {
            let is_keyless = !bound.has_any(columns);
            let is_wide = || !program.relations[relation].is_lent && orderer.fanout(step, &bound) > FEW_ROWS;
            // People expect a pattern to be looked up. To compute for all rows pays only where there is no other key.
            let follows = |step: &Step| matches!(step.action, Action::Node(_)) || is_keyless && computes(step);
            if is_keyless || is_wide() {
                let later: Vec<usize> =
                    movable[turn + 1..].iter().copied().filter(|&at| follows(&rule.body[at])).collect();
                if let Some(steps) = steps_to_keys(rule, &reads, &later, &bound) {
                    return Some(steps);
                }
            }
        }
        bound.run(step);
    }
    None
}

fn computes(step: &Step) -> bool {
    matches!(step.action, Action::Compute(_, None) | Action::Settled(..)) && step.matched().is_none()
}

/// The columns of the rule's head that a step computes from other ones.
pub fn computed_columns(rule: &Rule) -> impl Iterator<Item = usize> {
    let is_kept = |operand: &Operand| operand.var().is_none() || rule.columns.contains(operand);
    let gives = move |step: &Step, column: Operand| {
        let (arguments, results) = arguments_and_results(step);
        computes(step) && results.contains(&column) && arguments.iter().all(is_kept)
    };
    (0..rule.columns.len()).filter(move |&at| rule.body.iter().any(|step| gives(step, rule.columns[at])))
}

/// The steps that lead up to a call, if the order starts from its answer and can only check an argument, late.
///
/// An answer of `f (a % b)` cannot find `a` and `b`. Each row has gone through these steps anyway, in order to make its call.
pub fn caller(program: &Program, rule: &Rule, order: &Order, orderer: &Orderer<'_>) -> Option<Vec<usize>> {
    let (&start, others) = order.steps[..rule.movable()].split_first()?;
    let first = &program.relations[rule.body[0].joined()?];
    (first.is_asked || first.is_step).then_some(())?;
    let (mut given, mut has_joined) = (Vec::from_iter(rule.body[start].vars()), false);
    let mut late = Vec::new();
    for (at, step) in others.iter().map(|&at| (at, &rule.body[at])) {
        let is_given = |position: usize| step.operands[position].var().is_some_and(|var| given.contains(&var));
        if has_joined && at < start && computes(step) && is_given(step.needs()) {
            late.push(at);
        }
        if matches!(step.action, Action::Node(_)) && is_given(0) {
            given.extend(step.vars());
        }
        has_joined |= multiplies(step);
    }
    late.first()?;
    // Where the first match gives those arguments by itself, what the other matches add to it need not be stored.
    let (mut own, mut all, mut steps, mut fans_out) = (Bindings::default(), Bindings::default(), Vec::new(), false);
    for (at, step) in rule.body[..start].iter().enumerate() {
        if at == 0 || computes(step) && own.knows_all(arguments_and_results(step).0) {
            own.run(step);
            steps.push(at);
        } else {
            fans_out |= step.joined().is_some() && orderer.fanout(step, &all) > FEW_ROWS;
        }
        all.run(step);
    }
    Some(if fans_out && late.iter().all(|at| steps.contains(at)) { steps } else { (0..start).collect() })
}

/// The match, after the one that gives it a token if it reads a frozen set. `None` if that token comes from elsewhere.
fn with_its_gate(program: &Program, rule: &Rule, at: usize) -> Option<Vec<usize>> {
    let Some(token) = rule.body[at].operands[..rule.body[at].needs()].iter().find(|token| token.var().is_some()) else {
        return Some(vec![at]);
    };
    let is_gate = |step: &Step| {
        step.joined().is_some_and(|id| program.relations[id].role == Role::Gate) && step.operands.last() == Some(token)
    };
    Some(vec![rule.body[..rule.movable()].iter().position(is_gate)?, at])
}

/// A node is taken apart here.
fn arguments_and_results(step: &Step) -> (&[Operand], &[Operand]) {
    step.operands.split_at(if matches!(step.action, Action::Node(_)) { 1 } else { step.needs() })
}

/// The `reads`, and those of the `later` steps that lead from their rows alone to a variable that is `bound`.
fn steps_to_keys(rule: &Rule, reads: &[usize], later: &[usize], bound: &Bindings) -> Option<Vec<usize>> {
    let (mut own, mut following) = (Bindings::default(), Vec::new());
    let columns = || reads.iter().flat_map(|&at| rule.body[at].vars());
    reads.iter().for_each(|&at| own.run(&rule.body[at]));
    for &at in later {
        let (arguments, _) = arguments_and_results(&rule.body[at]);
        if own.knows_all(arguments) && !bound.knows_all(arguments) {
            own.run(&rule.body[at]);
            following.push(at);
        }
    }
    let (mut wanted, mut steps) = (bound.clone(), Vec::new());
    columns().for_each(|var| wanted.forget(var));
    for at in following.into_iter().rev() {
        let (arguments, results) = arguments_and_results(&rule.body[at]);
        if wanted.has_any(results) {
            wanted.bind_all(arguments);
            steps.push(at);
        }
    }
    (!steps.is_empty()).then(|| reads.iter().copied().chain(steps.into_iter().rev()).collect())
}
