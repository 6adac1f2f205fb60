//! The ways in which one rule gives a row.

use super::Record;
use super::facts::{Fact, Pattern, Timed};
use crate::base::limits::{Limit, Watchdog};
use crate::flow::scalar;
use crate::machine::{Machine, Pace};
use crate::words::{Word, boolean};
use lamvee_compiler::ir::{
    Action, Arithmetic, EntryId, Functor, Generator, Numeric, Op, Operand, RelationId, Rule, Step,
};
use lamvee_compiler::primitive::Primitive;
use lamvee_compiler::util::deeper;
use std::sync::Arc;

/// The matches of a body are first asked for so many rows, and then for so many times more, until one has no more.
const FEW_ROWS: usize = 4;
const MORE_ROWS: usize = 16;
const STEPS_BETWEEN_LOOKS: usize = 256;

pub struct Solver<'a, 'w> {
    pub record: &'a Record,
    watchdog: &'a mut Watchdog<'w>,
    steps: usize,
}

/// A rule that is partly solved.
#[derive(Clone)]
pub struct Partial {
    pub values: Vec<Option<Word>>,
    /// The rows that it has matched, each with the position of its step and its time.
    pub matched: Vec<(usize, u64, Fact)>,
    pub absent: Vec<Fact>,
    waiting: Vec<usize>,
}

/// What is asked of a rule.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// All its premises came before this time.
    pub before: u64,
    pub solutions: usize,
    /// It gives up once the lookups have done this much work in all.
    pub work: usize,
}

impl<'a, 'w> Solver<'a, 'w> {
    pub fn new(record: &'a Record, watchdog: &'a mut Watchdog<'w>) -> Self {
        Solver { record, watchdog, steps: 0 }
    }

    pub fn work(&self) -> usize {
        self.record.facts.work.load(std::sync::atomic::Ordering::Relaxed)
    }

    pub fn look_at_limits(&mut self) -> Result<(), Limit> {
        self.steps += 1;
        self.steps.is_multiple_of(STEPS_BETWEEN_LOOKS).then(|| self.watchdog.check()).flatten().map_or(Ok(()), Err)
    }

    /// Solutions whose head fits the pattern, those with the earliest rows first.
    pub fn solve(&mut self, rule: &Rule, head: &Pattern, bounds: Bounds) -> Result<Vec<Partial>, Limit> {
        let variables = rule
            .columns
            .iter()
            .filter_map(Operand::var)
            .fold(rule.variables(), |count, var| count.max(var.index() + 1));
        let mut start = Partial {
            values: vec![None; variables],
            matched: vec![],
            absent: vec![],
            waiting: (0..rule.body.len()).collect(),
        };
        let mut solutions = Vec::new();
        if rule
            .columns
            .iter()
            .zip(head)
            .all(|(&column, word)| word.is_none_or(|word| self.assign(&mut start, column, word)))
        {
            self.extend(rule, start, bounds, &mut solutions)?;
        }
        Ok(solutions)
    }

    pub fn value(&self, partial: &Partial, operand: Operand) -> Option<Word> {
        match operand {
            Operand::Var(var) => partial.values[var.index()],
            Operand::Const(constant) => Some(self.record.store.constant(constant)),
        }
    }

    fn assign(&self, partial: &mut Partial, operand: Operand, word: Word) -> bool {
        match operand {
            Operand::Var(var) => *partial.values[var.index()].get_or_insert(word) == word,
            Operand::Const(_) => self.value(partial, operand) == Some(word),
        }
    }

    fn extend(
        &mut self,
        rule: &Rule,
        mut partial: Partial,
        bounds: Bounds,
        solutions: &mut Vec<Partial>,
    ) -> Result<(), Limit> {
        self.look_at_limits()?;
        if !self.run_scalars(rule, &mut partial) {
            return Ok(());
        }
        if partial.waiting.is_empty() {
            partial.matched.sort_by_key(|&(at, ..)| at);
            solutions.push(partial);
            return Ok(());
        }
        let Some((at, rows)) = self.narrowest(rule, &partial, bounds.before) else { return Ok(()) };
        let step = &rule.body[at];
        partial.waiting.retain(|&other| other != at);
        for (time, row) in rows {
            if solutions.len() >= bounds.solutions || self.work() > bounds.work {
                break;
            }
            let mut next = partial.clone();
            if step.operands[step.needs()..]
                .iter()
                .zip(&row)
                .all(|(&operand, &word)| self.assign(&mut next, operand, word))
            {
                next.matched.extend(step.joined().map(|relation| (at, time, Fact { relation, row })));
                deeper(|| self.extend(rule, next, bounds, solutions))?;
            }
        }
        Ok(())
    }

    /// Runs each step that can run and has at most one outcome, and tells whether they all hold.
    fn run_scalars(&self, rule: &Rule, partial: &mut Partial) -> bool {
        loop {
            let is_due = |&at: &usize| {
                let step = &rule.body[at];
                step.joined().is_none()
                    && !matches!(step.action, Action::Generate(_))
                    && step.is_ready(|var| partial.values[var.index()].is_some())
            };
            if let Some(position) = partial.waiting.iter().position(is_due) {
                if !self.run_scalar(&rule.body[partial.waiting.remove(position)], partial) {
                    return false;
                }
            } else if let Some((operand, word)) =
                partial.waiting.iter().find_map(|&at| self.undone(&rule.body[at], partial))
            {
                self.assign(partial, operand, word);
            } else {
                return true;
            }
        }
    }

    fn run_scalar(&self, step: &Step, partial: &mut Partial) -> bool {
        let operands = &step.operands;
        let known: Vec<Option<Word>> = operands.iter().map(|&operand| self.value(partial, operand)).collect();
        if let Action::Settled(_, relation, _) = step.action {
            let pattern = &known[1..step.needs()];
            let found = self.record.facts.all(relation, pattern, u64::MAX).pop();
            let (is_present, row) = (found.is_some(), pattern.iter().flatten().copied().collect());
            match found {
                Some((time, _)) => partial.matched.push((usize::MAX, time, Fact { relation, row })),
                None => partial.absent.push(Fact { relation, row }),
            }
            return self.assign(partial, operands[step.needs()], boolean(is_present));
        }
        scalar::solve(step, &known, &self.record.store)
            .is_some_and(|words| operands.iter().zip(words).all(|(&operand, word)| self.assign(partial, operand, word)))
    }

    /// The one argument that a sum or a difference of ints lacks. Otherwise a count-down would search all its rows at
    /// each step.
    fn undone(&self, step: &Step, partial: &Partial) -> Option<(Operand, Word)> {
        let (store, &[a, b, result]) = (&self.record.store, &step.operands[..]) else { return None };
        let int = |operand: Operand| store.as_int(self.value(partial, operand)?);
        let (adds, wraps) = match step.action {
            Action::Compute(Op::Primitive(primitive @ (Primitive::Add | Primitive::Subtract)), _)
                if !self.record.inquiry.lowered.has_bound_words =>
            {
                (primitive == Primitive::Add, false)
            }
            Action::Compute(
                Op::Souffle(
                    Functor::Arithmetic(how @ (Arithmetic::Add | Arithmetic::Subtract), Numeric::Signed),
                    width,
                ),
                _,
            ) => (how == Arithmetic::Add, width.bits() == 32),
            _ => return None,
        };
        let (operand, number) = match (self.value(partial, a), self.value(partial, b)) {
            (None, Some(_)) if adds => (a, int(result)?.checked_sub(int(b)?)?),
            (None, Some(_)) => (a, int(result)?.checked_add(int(b)?)?),
            (Some(_), None) if adds => (b, int(result)?.checked_sub(int(a)?)?),
            _ => return None,
        };
        Some((operand, store.int(if wraps { (number as i32).into() } else { number })))
    }

    /// The match or the generator that has the fewest rows, with those.
    fn narrowest(&self, rule: &Rule, partial: &Partial, before: u64) -> Option<(usize, Vec<Timed>)> {
        let is_known = |operand: &Operand| self.value(partial, *operand).is_some();
        let mut steps = partial.waiting.clone();
        steps.retain(|&at| rule.body[at].is_ready(|var| is_known(&Operand::Var(var))));
        // A match without a key is the last resort, and a check is the first.
        let unknown = |&at: &usize| rule.body[at].operands.iter().filter(|operand| !is_known(operand)).count();
        let has_key = |at: &usize| unknown(at) < rule.body[*at].operands.len().max(1);
        if let Some(check) = steps.iter().copied().find(|at| unknown(at) == 0) {
            steps = vec![check];
        } else if steps.iter().any(has_key) {
            steps.retain(has_key);
        }
        let mut most = if steps.len() > 1 { FEW_ROWS } else { usize::MAX };
        while !steps.is_empty() {
            let mut best: Option<(usize, Vec<Timed>)> = None;
            for &at in &steps {
                let most = best.as_ref().map_or(most, |(_, rows)| rows.len() - 1);
                best = self.rows(&rule.body[at], partial, before, most).map(|rows| (at, rows)).or(best);
                if best.as_ref().is_some_and(|(_, rows)| rows.len() <= 1) {
                    break;
                }
            }
            if best.is_some() {
                return best;
            }
            most = most.saturating_mul(MORE_ROWS);
        }
        None
    }

    /// Calls code again. That ends, since it has ended in the run that is on record.
    fn answer(&self, entry: EntryId, arguments: &[Word]) -> Option<Word> {
        let (code, positions) = (&self.record.inquiry.lowered.entries[entry].code, Vec::from_iter(0..arguments.len()));
        let mut machine = Machine::new(
            Arc::clone(code),
            Arc::clone(&self.record.store),
            arguments.len(),
            &positions,
            Pace::new(None),
        );
        machine.ask(arguments);
        let mut answer = None;
        while answer.is_none() && machine.has_work() && self.watchdog.may_go_on() {
            machine.run(|_, word| answer = Some(word));
        }
        answer
    }

    fn rows(&self, step: &Step, partial: &Partial, before: u64, most: usize) -> Option<Vec<Timed>> {
        let (store, known) =
            (&self.record.store, Vec::from_iter(step.operands.iter().map(|&operand| self.value(partial, operand))));
        let Action::Generate(generator) = step.action else {
            let relation: RelationId = step.joined()?;
            return self.record.facts.some(relation, &known, before, most);
        };
        if let Generator::Call(entry) = generator {
            let (arguments, result) = known.split_at(step.needs());
            let answer = self.answer(entry, &arguments.iter().copied().collect::<Option<Vec<Word>>>()?);
            let fitting = answer.filter(|&answer| result[0].is_none_or(|result| result == answer));
            return Some(Vec::from_iter(fitting.map(|answer| (0, [answer][..].into()))));
        }
        let (first, last, result) = (known[0]?, known[step.needs() - 1]?, known[step.needs()]);
        if let (Generator::Range, Some(result)) = (generator, result) {
            let is_inside = (store.as_int(first)..store.as_int(last)).contains(&store.as_int(result))
                && store.as_int(first).is_some();
            return Some(Vec::from_iter(is_inside.then(|| (0, [result][..].into()))));
        }
        let fitting =
            store.generate(generator, first, last).filter(|found| result.is_none_or(|result| result == found[0]));
        let rows: Vec<Timed> = fitting.take(most.saturating_add(1)).map(|found| (0, found[..].into())).collect();
        (rows.len() <= most).then_some(rows)
    }
}
