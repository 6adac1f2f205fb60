//! `ord` and `autoinc`. Soufflé numbers values as it meets them, which depends on its schedule. Here a number is a
//! position in a sorted set, so it is the same in every run.
//!
//! That set cannot be finished first where its values depend on their own numbers. Such a program has fingerprints for ordinals.

use super::emit::{Body, Emitter};
use crate::ir::{
    Action, Analysis, Arithmetic, Functor, Generator, Numeric, Op, Operand, Query, RealmId, RelationId, Role, Rule,
    Seal, Step, Var,
};
use crate::primitive::Primitive;
use crate::souffle::{Checked, Kind};
use crate::source::{Diagnostic, Span};
use hashbrown::{HashMap, HashSet};
use std::collections::BTreeSet;

const ADD: Functor = Functor::Arithmetic(Arithmetic::Add, Numeric::Signed);

/// What `ord` means in a program. It is the first of these that will do.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Ordinals {
    /// Ordinals are only compared, so their values are.
    #[default]
    Compared,
    Positions,
    Fingerprints,
}

#[derive(Default)]
pub struct Numbering {
    pub meaning: Ordinals,
    /// The values that have an ordinal, and each with that.
    ordinals: Option<[RelationId; 2]>,
    /// For each `ord`, the values that it is asked for.
    asked: Vec<RelationId>,
    /// The one row that has the first number which no `autoinc` so far has taken.
    next: Option<RelationId>,
}

/// The variables that tell one solution of a body from another. Soufflé loops only over an atom that gives something to
/// the head or to a later loop, and of any other it asks just whether it has a row.
fn distinguishing(body: &Body) -> Vec<Operand> {
    let mut first_bound_at = HashMap::new();
    for (position, step) in body.steps.iter().enumerate() {
        step.vars().for_each(|var| _ = first_bound_at.entry(var).or_insert(position));
    }
    let mut pending: Vec<Var> = match &body.wanted {
        Some(wanted) => wanted.iter().filter_map(|var| body.values.get(var)?.var()).collect(),
        None => first_bound_at.keys().copied().collect(),
    };
    let mut found = BTreeSet::new();
    while let Some(var) = pending.pop() {
        if found.insert(Operand::Var(var)) {
            pending.extend(body.steps[first_bound_at[&var]].vars());
        }
    }
    found.into_iter().collect()
}

impl Numbering {
    pub fn has_positions(&self) -> bool {
        self.ordinals.is_some()
    }
}

impl Emitter<'_> {
    /// The relation with the frozen set of the values as its one row, and that of each value with its position.
    fn numbered(&mut self, values: RelationId) -> [RelationId; 2] {
        let [all, numbered] =
            [("all", 1), ("numbered", 2)].map(|(suffix, arity)| self.relation(suffix, arity, RealmId::MAIN));
        (self.ir.relations[all].determined_by, self.ir.relations[numbered].determined_by) = (0, 1);
        let (set, value) = (self.ir.fresh(), self.ir.fresh());
        self.add(all, &[set], &[Seal::STRATUM.read(Query::Collect, values, &[], &[set])]);
        let mut body =
            Body::of([Step::matching(all, [set]), Step::new(Action::Generate(Generator::Members), [set, value])]);
        let position = self.functor(Functor::Position, &[set, value], &mut body);
        self.add(numbered, &[value, position], &body.steps);
        [all, numbered]
    }

    /// A number of its own for each solution of the body.
    pub fn counter(&mut self, span: Span, body: &mut Body) -> Checked<Operand> {
        if body.realm != RealmId::MAIN || self.is_recursive(body) {
            return Err(Diagnostic::error(
                span,
                "`autoinc` cannot be in a recursive rule, or in an aggregate with keys",
            ));
        }
        let parts = distinguishing(body);
        let (solution, solutions) = (self.tuple(&parts, body), self.relation("solutions", 1, RealmId::MAIN));
        self.add(solutions, &[solution], &body.steps);
        let ([all, numbered], next) = (self.numbered(solutions), self.relation("next", 1, RealmId::MAIN));
        self.ir.relations[next].determined_by = 0;

        let (set, position, earlier) = (self.ir.fresh(), self.ir.fresh(), self.numbering.next.replace(next));
        let first = if earlier.is_some() { self.ir.fresh() } else { self.int(0) };
        let starts = earlier.map(|earlier| Step::matching(earlier, [first]));
        let mut counts = Body::of(Vec::from_iter(starts.iter().cloned().chain([Step::matching(all, [set])])));
        let taken = self.compute(Op::Primitive(Primitive::Size), &[set], &mut counts);
        let end = self.functor(ADD, &[first, taken], &mut counts);
        self.add(next, &[end], &counts.steps);

        body.steps.extend(starts);
        body.push(Action::Match(numbered), [solution, position]);
        Ok(self.functor(ADD, &[first, position], body))
    }

    pub fn ordinal(&mut self, value: Operand, kind: Kind, body: &mut Body) -> Operand {
        if let Kind::Number(_) = kind {
            return self.functor(Functor::Bits, &[value], body);
        }
        if self.numbering.meaning == Ordinals::Fingerprints {
            return self.functor(Functor::Fingerprint, &[value], body);
        }
        let [values, numbered] = self.numbering.ordinals.unwrap_or_else(|| {
            let values = self.relation("ord", 1, RealmId::MAIN);
            [values, self.numbered(values)[1]]
        });
        self.numbering.ordinals = Some([values, numbered]);
        let (asked, number) = (self.relation("asked", 1, body.realm), self.ir.fresh());
        self.add(asked, &[value], &body.steps);
        self.numbering.asked.push(asked);
        body.push(Action::Match(numbered), [value, number]);
        number
    }

    /// Gathers the values of all `ord`s. Where those depend on an ordinal, the columns that they are copied from stand in.
    /// It is `None` if there are no such columns.
    pub fn finish_ordinals(&mut self) -> Option<()> {
        let Some([values, numbered]) = self.numbering.ordinals else { return Some(()) };
        let (is_late, by_head) = (Analysis::new(&self.ir).downstream([numbered]), self.ir.rules_by_head());
        let mut seen = HashSet::new();
        for asked in std::mem::take(&mut self.numbering.asked) {
            let (span, mut pending) = (self.ir.relations[asked].span, vec![(asked, 0)]);
            while let Some((id, column)) = pending.pop() {
                if !seen.insert((id, column)) {
                    continue;
                }
                if !is_late[id.index()] && self.ir.freeze_realm(id).is_none() {
                    let row = Operand::row(self.ir.relations[id].arity);
                    self.rule(values, &[row[column]], &[Step::matching(id, &row[..])], span);
                    continue;
                }
                let gate = self.ir.gates.iter().find(|gate| gate.admitted == id || gate.sealed == id);
                pending.extend(gate.map(|gate| (gate.request, column)));
                for &position in &by_head[id.index()] {
                    let rule = &self.ir.rules[position];
                    match (rule.columns[column], self.origin(rule, column, &is_late)) {
                        (constant @ Operand::Const(_), _) => self.rule(values, &[constant], &[], span),
                        (_, Some(origin)) => pending.push(origin),
                        _ => return None,
                    }
                }
            }
        }
        Some(())
    }

    /// A column of the body that the head's is a copy of. One that needs no ordinal is best.
    fn origin(&self, rule: &Rule, column: usize, is_late: &[bool]) -> Option<(RelationId, usize)> {
        let place = |(id, operands): (RelationId, &[Operand])| {
            Some((id, operands.iter().position(|&word| word == rule.columns[column])?))
        };
        let places = rule.body.iter().filter_map(Step::matched).filter_map(place);
        places.min_by_key(|&(id, _)| (is_late[id.index()], self.ir.relations[id].role == Role::Gate))
    }
}
