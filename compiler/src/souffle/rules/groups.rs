//! Aggregates, and negations of more than an atom.
//!
//! The solutions of a group's goals go into a relation, after their keys. That is a stratum of its own if the goals
//! find their keys by themselves. Otherwise the rule asks for its keys through a gate, as a `freeze` does.

use super::emit::{Body, Emitter, padded};
use super::goal::{Goal, Group, Variable, What, ground, with_inner};
use crate::ir::{Action, Arithmetic, Functor, Numeric, Operand, Query, RealmId, Reduction, RelationId, Seal};
use crate::souffle::syntax::ast::{Aggregator, Builtin};
use crate::souffle::{Checked, Kind};
use hashbrown::HashSet;
use indexmap::IndexSet;

impl Emitter<'_> {
    pub fn group(&mut self, group: &Group, goal: &Goal, body: &mut Body, variables: &[Variable]) -> Checked<()> {
        let mut keys = body.known(&group.keys);
        let (mut inner, seal) = self.enter(group, &keys, body);
        inner.live = [&group.keys[..], &group.witnesses, &group.counted, group.target.as_slice()].concat();
        self.goals(&group.goals, &mut inner, variables)?;
        let mut own_keys = inner.operands(&group.keys, variables)?;
        let Some(how) = group.how else {
            let rows = self.store(&padded(own_keys), &inner);
            body.steps.push(seal.lacks(rows, &padded(keys)));
            return Ok(());
        };
        let target = inner.operands(group.target.as_slice(), variables)?.pop();
        let kind = self.kinds[&goal.vars[0]];
        // The witness of an inner aggregate gives a sum or a count one answer for each of its values.
        if !group.witnesses.is_empty() && !matches!(how, Aggregator::Min | Aggregator::Max) {
            own_keys.extend(inner.operands(&group.witnesses, variables)?);
            keys.extend(self.known_or_fresh(&group.witnesses, body));
            let all = self.store(&own_keys, &inner);
            body.steps.push(seal.read(Query::Rows, all, &keys, &[]));
        }
        let result = match (how, target, kind) {
            (Aggregator::Min | Aggregator::Max, Some(target), _) => {
                let order = self.ranked(kind).map(|numeric| match numeric {
                    Numeric::Float => self.functor(Functor::Rank(numeric), &[target], &mut inner),
                    // Those that have the same top bit are in order.
                    _ => {
                        let shift = Functor::Arithmetic(Arithmetic::ShiftRightUnsigned, numeric);
                        let places = self.int(63);
                        self.functor(shift, &[target, places], &mut inner)
                    }
                });
                let value: Vec<Operand> = order.into_iter().chain([target]).collect();
                let rows = self.store(&[&own_keys[..], &value].concat(), &inner);
                let reduction = if how == Aggregator::Min { Reduction::Least } else { Reduction::Greatest };
                let best = self.extreme(reduction, rows, &keys, seal, body);
                if !group.witnesses.is_empty() {
                    let rows =
                        self.store(&[own_keys, value, inner.operands(&group.witnesses, variables)?].concat(), &inner);
                    let witnesses = self.known_or_fresh(&group.witnesses, body);
                    body.steps.push(seal.read(Query::Rows, rows, &keys, &[&best[..], &witnesses].concat()));
                }
                best[best.len() - 1]
            }
            (Aggregator::Gather, Some(target), _) => {
                let solution = self.tuple(&solution(group, &inner), &mut inner);
                own_keys.push(self.tuple(&[solution, target], &mut inner));
                let (rows, set) = (self.store(&own_keys, &inner), self.ir.fresh());
                body.steps.push(seal.read(Query::Collect, rows, &keys, &[set]));
                set
            }
            (_, Some(target), Kind::Number(numeric)) => {
                let target = match (how, group.target.and_then(|var| self.ranked(self.kinds[&var]))) {
                    (Aggregator::Mean, Some(Numeric::Unsigned)) => {
                        self.functor(Functor::FloatOfUnsigned, &[target], &mut inner)
                    }
                    _ => target,
                };
                let terms = match numeric {
                    Numeric::Float => {
                        [Functor::Finite, Functor::Oddity].map(|part| self.functor(part, &[target], &mut inner)).into()
                    }
                    _ => vec![target],
                };
                let rows = self.store(&[&own_keys[..], &terms, &solution(group, &inner)].concat(), &inner);
                let mut sums = Vec::new();
                for column in 0..terms.len() {
                    let exact = self.ir.fresh();
                    body.steps.push(seal.read(Query::Reduce(Reduction::Sum(column)), rows, &keys, &[exact]));
                    let total = self.watched(if column == 0 { Functor::Total(numeric) } else { Functor::OddTotal });
                    sums.push(self.compute(total, &[exact], body));
                }
                let add = Functor::Arithmetic(Arithmetic::Add, numeric);
                let sum = if let [only] = sums[..] { only } else { self.functor(add, &sums, body) };
                if how == Aggregator::Mean {
                    let count = self.count(rows, &keys, seal, body);
                    self.mean(sum, count, body)
                } else {
                    sum
                }
            }
            _ => {
                let rows = self.store(&[own_keys, padded(solution(group, &inner))].concat(), &inner);
                self.count(rows, &keys, seal, body)
            }
        };
        body.bind(goal.vars[0], result);
        Ok(())
    }

    /// The start of the group's own body, and how the rule reads its solutions.
    fn enter(&mut self, group: &Group, keys: &[Operand], body: &mut Body) -> (Body, Seal) {
        if self.stands_alone(group, body) {
            return (Body::new(RealmId::MAIN), Seal::STRATUM);
        }
        let (gate, token) = (self.gate(keys.len(), body.realm), self.ir.fresh());
        self.add(gate.request, keys, &body.steps);
        body.push(Action::Match(gate.sealed), [keys, &[token]].concat());
        let mut inner = Body::new(gate.realm);
        let admitted = self.known_or_fresh(&group.keys, &mut inner);
        inner.push(Action::Match(gate.admitted), admitted);
        (inner, Seal { realm: gate.realm, token })
    }

    /// Whether to compute the group for all keys. A join could have far more solutions than the rule asks about, but
    /// a gate inside a recursion would cost a round trip at each step.
    fn stands_alone(&self, group: &Group, outer: &Body) -> bool {
        let (goals, mut known) = (with_inner(&group.goals), HashSet::new());
        let joins = goals.iter().filter(|goal| matches!(goal.what, What::Atom(_) | What::Call(Builtin::Range))).count();
        group.keys.is_empty()
            || ground(&group.goals, &mut known)
                && group.keys.iter().all(|key| known.contains(key))
                && !goals.iter().any(|goal| self.can_fail(goal, outer))
                && (joins <= 1 || self.is_recursive(outer))
    }

    fn store(&mut self, row: &[Operand], body: &Body) -> RelationId {
        let rows = self.relation("group", row.len(), body.realm);
        self.add(rows, row, &body.steps);
        rows
    }

    /// How many rows start with the keys.
    pub fn count(&mut self, rows: RelationId, keys: &[Operand], seal: Seal, body: &mut Body) -> Operand {
        let (counts, count) = (self.relation("count", keys.len() + 1, seal.realm), self.ir.fresh());
        self.ir.relations[counts].count(rows);
        body.steps.push(seal.read(Query::Size, counts, keys, &[count]));
        count
    }

    /// The rest of the first or the last row that starts with the keys. Without such a row, the body fails.
    pub fn extreme(
        &mut self,
        how: Reduction,
        rows: RelationId,
        keys: &[Operand],
        seal: Seal,
        body: &mut Body,
    ) -> Vec<Operand> {
        let [list, cons, row, end] = [(); 4].map(|()| self.ir.fresh());
        body.steps.push(seal.read(Query::Reduce(how), rows, keys, &[list]));
        self.untuple(list, &[cons, row, end], body);
        let rest = self.ir.fresh_many(self.ir.relations[rows].arity - keys.len());
        self.untuple(row, &rest, body);
        rest
    }

    fn mean(&mut self, sum: Operand, count: Operand, body: &mut Body) -> Operand {
        let zero = self.int(0);
        let is_some = self.functor(Functor::Precedes, &[zero, count], body);
        body.push(Action::Equal, [is_some, Operand::TRUE]);
        let count = self.functor(Functor::Convert(Numeric::Float), &[count], body);
        self.functor(Functor::Arithmetic(Arithmetic::Divide, Numeric::Float), &[sum, count], body)
    }
}

/// The words that tell one solution of a key from another.
fn solution(group: &Group, body: &Body) -> Vec<Operand> {
    let given = body.known(&[&group.keys[..], &group.witnesses].concat());
    let words = group.counted.iter().filter_map(|var| body.values.get(var).copied());
    let words: IndexSet<Operand> = words.filter(|word| word.var().is_some() && !given.contains(word)).collect();
    words.into_iter().collect()
}
