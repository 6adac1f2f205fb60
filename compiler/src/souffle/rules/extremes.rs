//! Subsumptions that keep the least or the greatest number of each key, with its witnesses, where no order of rows matters.
//!
//! ```text
//! route(a, c, hop, d + w) :- route(a, b, hop, d), link(b, c, w).      best(a, c, min d + w)   :- best(a, b, d), link(b, c, w).
//! route(a, b, _, d) <= route(a, b, _, e) :- e < d.                →   least(a, b, d)          :- final best(a, b, d).
//!                                                                     route(a, c, hop, d + w) :- route(a, b, hop, d),
//!                                                                                                link(b, c, w), least(a, c, d + w).
//! ```
//!
//! The numbers are found first, as bounds. The rules then run once more, for just the rows that have those numbers.

use super::emit::Emitter;
use crate::ir::{
    Action, Arithmetic, Functor, Merge, Numeric, Op, Operand, Query, RealmId, RelationId, Role, Rule, Seal, Sense,
    Step, Var,
};
use crate::primitive::Primitive;
use crate::souffle::Kind;
use crate::util::picked;
use hashbrown::{HashMap, HashSet};
use indexmap::IndexMap;

#[derive(Clone)]
pub struct Extreme {
    /// The columns of the key, and then that of the number.
    kept: Vec<usize>,
    witnesses: Vec<usize>,
    sense: Sense,
}

type Extremes = IndexMap<RelationId, Extreme>;

impl Extreme {
    fn column(&self) -> usize {
        self.kept[self.kept.len() - 1]
    }
}

/// A word that comes from the numbers of some matches.
#[derive(Clone)]
struct Number {
    sense: Sense,
    /// The positions of those whose number cannot get better without its getting better too.
    strictly_from: Vec<usize>,
}

/// Whether it makes no difference which of the worse rows a run has seen on the way. If so, gives the steps that the number
/// in the head needs.
///
/// A better number in the body must only ever give a better one in the head, and a head that keeps all its rows must not get
/// such a number at all. A witness may only go into the head's witnesses, and only with a number that follows its own strictly.
fn monotone_steps(rule: &Rule, extremes: &Extremes) -> Option<Vec<Step>> {
    let (mut numbers, mut witnesses) = (HashMap::<Operand, Number>::new(), HashMap::<Operand, Vec<usize>>::new());
    let (mut seen, mut steps) = (HashSet::new(), Vec::new());
    for (position, step) in rule.body.iter().enumerate() {
        let is_new = |word: Operand| {
            word.var().is_some()
                && !seen.contains(&word)
                && step.operands.iter().filter(|&&own| own == word).count() == 1
        };
        let is_apart = step.operands.iter().all(|word| !numbers.contains_key(word));
        let told_by = Vec::from_iter(step.operands.iter().filter_map(|word| witnesses.get(word)).flatten().copied());
        if !told_by.is_empty() {
            let result = match step.action {
                Action::Node(_) => step.operands[0],
                Action::Compute(Op::Souffle(functor, _), _) if functor.is_total() || functor.gives_text() => {
                    step.operands[step.needs()]
                }
                _ => return None,
            };
            (is_apart && is_new(result)).then_some(())?;
            witnesses.insert(result, told_by);
        } else {
            let result = match step.action {
                Action::Match(id) if is_apart && let Some(extreme) = extremes.get(&id) => {
                    for word in picked(&step.operands, &extreme.witnesses) {
                        witnesses.insert(is_new(word).then_some(word)?, vec![position]);
                    }
                    Some((
                        step.operands[extreme.column()],
                        Number { sense: extreme.sense, strictly_from: vec![position] },
                    ))
                }
                _ if is_apart => None,
                _ => computed(step, &numbers)?.map(|number| (step.operands[2], number)),
            };
            if let Some((word, number)) = result {
                numbers.insert(is_new(word).then_some(word)?, number);
            }
            steps.push(step.clone());
        }
        seen.extend(step.operands.iter().copied());
    }
    let own = extremes.get(&rule.head);
    let is_strictly_from = |position: &usize| {
        let number = own.and_then(|own| numbers.get(&rule.columns[own.column()]));
        number.is_some_and(|number| number.strictly_from.contains(position))
    };
    let may_hold = |(at, word): (usize, &Operand)| match (numbers.get(word), witnesses.get(word)) {
        (Some(number), _) => own.is_some_and(|own| (own.column(), own.sense) == (at, number.sense)),
        (_, Some(told_by)) => {
            own.is_some_and(|own| own.witnesses.contains(&at)) && told_by.iter().all(is_strictly_from)
        }
        _ => true,
    };
    rule.columns.iter().enumerate().all(may_hold).then_some(steps)
}

/// For a step on such numbers: `None` unless it is monotone, and then what it gives, unless it is a cut-off.
fn computed(step: &Step, numbers: &HashMap<Operand, Number>) -> Option<Option<Number>> {
    use Arithmetic::*;
    let Action::Compute(op, _) = step.action else { return None };
    let [left, right] = [0, 1].map(|at| numbers.get(&step.operands[at]));
    let sense = match (op, left.map(|own| own.sense), right.map(|own| own.sense)) {
        (Op::Souffle(Functor::Arithmetic(operator, _), _), left, right) => match (operator, left, right) {
            (Add | Min | Max, Some(left), Some(right)) if left == right => left,
            (Add | Min | Max | Subtract, Some(only), None) | (Add | Min | Max, None, Some(only)) => only,
            _ => return None,
        },
        (_, left, right) => {
            return (is_less(op).is_some() && left != Some(Sense::AtLeast) && right != Some(Sense::AtMost))
                .then_some(None);
        }
    };
    // Rounding can hide that a float has got better.
    let is_strict =
        matches!(op, Op::Souffle(Functor::Arithmetic(Add | Subtract, numeric), _) if numeric != Numeric::Float);
    let sources = left.into_iter().chain(right).filter(|_| is_strict).flat_map(|own| &own.strictly_from);
    Some(Some(Number { sense, strictly_from: sources.copied().collect() }))
}

/// For `<` and `<=` on numbers, whether it is strict.
fn is_less(op: Op) -> Option<bool> {
    match op {
        Op::Primitive(Primitive::Less) | Op::Souffle(Functor::Less(_), _) => Some(true),
        Op::Primitive(Primitive::LessOrEqual) | Op::Souffle(Functor::AtMost(_), _) => Some(false),
        _ => None,
    }
}

impl Emitter<'_> {
    fn extreme_of(&self, id: RelationId) -> Option<Extreme> {
        let (declared, subsumptions) = (self.declared(id)?, self.subsumptions(id)?);
        let [only] = &subsumptions[..] else { return None };
        let [Step { action: Action::Compute(op, _), operands }] = &only.tests[..] else { return None };
        let (is_strict, arity) = (is_less(*op).filter(|_| operands[2] == Operand::TRUE)?, only.worse.len());
        let sense_of = |column: usize| match [only.better[column], only.worse[column]] {
            [better, worse] if operands[..2] == [better, worse] => Some((column, Sense::AtMost)),
            [better, worse] if operands[..2] == [worse, better] => Some((column, Sense::AtLeast)),
            _ => None,
        };
        let (column, sense) = (0..arity).filter(|&column| !only.is_key(column)).find_map(sense_of)?;
        let (mut kept, witnesses): (Vec<usize>, Vec<usize>) =
            (0..arity).filter(|&at| at != column).partition(|&at| only.is_key(at));
        let variables: HashSet<Var> = only.worse.iter().chain(&only.better).filter_map(Operand::var).collect();
        let are_free = variables.len() == 2 * arity - kept.len();
        kept.push(column);
        let is_number = matches!(declared.schema.columns[column].1, Kind::Number(_));
        // Under `<=`, two witnesses of one number subsume each other.
        (are_free
            && is_number
            && (is_strict || witnesses.is_empty())
            && declared.domains.is_empty()
            && declared.lattices.is_empty()
            && declared.limit.is_none())
        .then_some(Extreme { kept, witnesses, sense })
    }

    /// Makes bounds of the members that drop rows, if that is right for them all.
    pub fn keep_extremes(&mut self, members: &[RelationId]) -> Option<()> {
        let dropping = members.iter().filter(|&&id| self.declared(id).is_some_and(|own| own.drops_rows()));
        let extremes: Extremes = dropping.map(|&id| Some((id, self.extreme_of(id)?))).collect::<Option<_>>()?;
        members.iter().all(|&id| self.ir.relations[id].role == Role::Plain).then_some(())?;
        let own_rules = self.ir.rules.iter().filter(|rule| members.contains(&rule.head));
        let bodies = own_rules.map(|rule| monotone_steps(rule, &extremes)).collect::<Option<Vec<_>>>()?;
        let rules = Vec::from_iter(self.ir.rules.extract_if(.., |rule| members.contains(&rule.head)));

        let (mut bounds, mut finals) = (HashMap::new(), HashMap::new());
        for (&id, Extreme { kept, witnesses, sense }) in &extremes {
            self.attend_to(id);
            let best = self.relation("best", kept.len(), RealmId::MAIN);
            (self.ir.relations[best].merge, self.ir.relations[best].determined_by) =
                (Merge::Bound(*sense), kept.len() - 1);
            let last = if witnesses.is_empty() { id } else { self.relation("least", kept.len(), RealmId::MAIN) };
            let (row, loose) = (self.ir.fresh_many(self.ir.relations[id].arity), self.ir.fresh());
            let own = picked(&row, kept);
            let has_some = Step::matching(best, [&own[..kept.len() - 1], &[loose]].concat());
            let body = [has_some, Seal::STRATUM.read(Query::Value, best, &own, &[])];
            self.add(last, if witnesses.is_empty() { &row } else { &own }, &body);
            bounds.insert(id, best);
            finals.extend((!witnesses.is_empty()).then_some((id, last)));
        }
        let narrowed = |to: &HashMap<RelationId, RelationId>, id: RelationId, row: &[Operand]| match to.get(&id) {
            Some(&narrow) => Step::matching(narrow, picked(row, &extremes[&id].kept)),
            None => Step::matching(id, row),
        };
        for (rule, body) in rules.into_iter().zip(bodies) {
            let of_bounds = |step: Step| step.joined().map(|id| narrowed(&bounds, id, &step.operands)).unwrap_or(step);
            let Step { action: Action::Match(head), operands: columns } = narrowed(&bounds, rule.head, &rule.columns)
            else {
                continue;
            };
            self.ir.rules.push(Rule {
                head,
                columns,
                body: body.into_iter().map(of_bounds).collect(),
                span: rule.span,
            });
            if finals.contains_key(&rule.head) {
                let occurrences = rule.occurrences();
                let is_used = |word: Operand| word.var().is_some_and(|var| occurrences[var.index()] > 1);
                let of_finals = |step: &Step| match step.joined().and_then(|id| Some((id, extremes.get(&id)?))) {
                    Some((id, own)) if !picked(&step.operands, &own.witnesses).into_iter().any(is_used) => {
                        narrowed(&finals, id, &step.operands)
                    }
                    _ => step.clone(),
                };
                let body = Vec::from_iter(rule.body.iter().map(of_finals).chain([narrowed(
                    &finals,
                    rule.head,
                    &rule.columns,
                )]));
                self.rule(rule.head, &rule.columns, &body, rule.span);
            }
        }
        for (id, extreme) in &extremes {
            if let Some(numeric) = self.ranked(self.declarations.get(*id).schema.columns[extreme.column()].1) {
                self.store_as_ranks(bounds[id], numeric);
            }
        }
        Some(())
    }

    /// A bound cannot hold an infinity, or sort as unsigned numbers do, so it holds their ranks.
    fn store_as_ranks(&mut self, best: RelationId, numeric: Numeric) {
        let width = self.width();
        let convert = |functor: Functor, from: Operand, to: Operand| {
            Step::new(Action::Compute(Op::Souffle(functor, width), None), [from, to])
        };
        for rule in &mut self.ir.rules {
            let (mut ranks, mut conversions) =
                ((rule.variables()..).map(|var| Operand::Var(Var::new(var))), Vec::new());
            for number in rule
                .body
                .iter_mut()
                .filter(|step| step.read() == Some(best))
                .filter_map(|step| step.operands.last_mut())
            {
                let rank = ranks.next().expect("variables do not run out");
                conversions.push(convert(Functor::Ranked(numeric), rank, std::mem::replace(number, rank)));
            }
            if let Some((number, rank)) = rule.columns.last_mut().filter(|_| rule.head == best).zip(ranks.next()) {
                conversions.push(convert(Functor::Rank(numeric), std::mem::replace(number, rank), rank));
            }
            rule.body.append(&mut conversions);
        }
    }
}
