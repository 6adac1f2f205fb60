//! Calls of the user's functors.
//!
//! A function in C may crash on an argument that the rest of the body rules out, and the planner is free to reorder a body. So
//! the steps before a call become a relation, with columns that only the call reads:
//!
//! ```text
//! size(x, @f(t)) :- token(x, t), number(t).      →      size.call(x, t) :- token(x, t), number(t).
//!                                                       size(x, n)      :- size.call(x, u), n = @f(u).
//! ```

use super::emit::{Body, Emitter};
use super::goal::{Goal, What};
use crate::ir::{Action, Functor, Op, Operand, RelationId, Step, Var};
use crate::primitive::Primitive;
use crate::souffle::syntax::ast::Builtin;
use hashbrown::HashSet;
use indexmap::IndexSet;

pub fn is_call(goal: &Goal) -> bool {
    matches!(goal.what, What::Call(Builtin::Functor(_) | Builtin::Fold(_)))
}

/// The position of the first atom that a call has an argument for. It can then be looked up, so it waits for that call, and
/// so do the atoms after it.
pub fn first_awaiting(waiting: &[&Goal], body: &Body) -> Option<usize> {
    let is_known = |var: &Var| body.values.contains_key(var);
    let mut results: HashSet<Var> = waiting.iter().filter(|goal| is_call(goal)).map(|goal| goal.vars[0]).collect();
    let mut before = 0;
    while std::mem::replace(&mut before, results.len()) < results.len() {
        for goal in waiting.iter().filter(|goal| !matches!(goal.what, What::Atom(_))) {
            if goal.is_ready(|var| is_known(var) || results.contains(var))
                && goal.vars.iter().any(|var| results.contains(var))
            {
                results.extend(goal.results());
            }
        }
    }
    let awaits = |var: &Var| results.contains(var) && !is_known(var);
    waiting.iter().position(|goal| matches!(goal.what, What::Atom(_)) && goal.vars.iter().any(awaits))
}

impl Emitter<'_> {
    pub fn call_functor(&mut self, position: usize, goal: &Goal, body: &mut Body) -> Operand {
        let number = self.declarations.functor(position).number;
        let folds = matches!(goal.what, What::Call(Builtin::Fold(_)));
        let op = self.op(if folds { Functor::Fold(number) } else { Functor::Call(number) });
        let mut arguments = body.known(&goal.vars[1..]);
        // The tests of a subsumption run on two rows of a table, in their order.
        if body.steps.iter().any(|step| step.read().is_some() || step.vars().next().is_some()) && !self.is_subsumption {
            arguments = self.guard(&arguments, body);
        }
        let (&first, others) = arguments.split_first().unwrap_or((&Operand::UNIT, &[]));
        let arguments = [first, self.tuple(others, body)];
        self.report_failure(op, &arguments, goal.span, body);
        self.compute(op, &arguments, body)
    }

    /// Makes a relation of the body so far, and gives the copies of the arguments.
    fn guard(&mut self, arguments: &[Operand], body: &mut Body) -> Vec<Operand> {
        let live = body.live.iter().filter_map(|var| body.values.get(var)).filter(|word| word.var().is_some());
        let live = Vec::from_iter(IndexSet::<Operand>::from_iter(live.copied()));
        let calls = self.relation("call", live.len() + arguments.len(), body.realm);
        self.ir.relations[calls].guards_call = true;
        self.add(calls, &[&live[..], arguments].concat(), &body.steps);
        let copies = self.ir.fresh_many(arguments.len());
        body.values.retain(|_, word| word.var().is_none() || live.contains(word));
        body.steps = vec![Step::matching(calls, [&live[..], &copies].concat())];
        copies
    }

    /// The columns that are lattices, each with its lub.
    pub fn lubs(&self, id: RelationId) -> Vec<(usize, Op)> {
        let lattices = self.declared(id).into_iter().flat_map(|declared| &declared.lattices);
        lattices
            .map(|(column, own)| (*column, self.op(Functor::Call(self.declarations.functor(own.lub).number))))
            .collect()
    }

    /// A table keeps both rows where a lub fails.
    pub fn report_failed_lubs(&mut self, id: RelationId) {
        let (lubs, row) = (self.lubs(id), self.ir.fresh_many(self.ir.relations[id].arity));
        let mut other = row.clone();
        lubs.iter().for_each(|&(column, _)| other[column] = self.ir.fresh());
        for (column, lub) in lubs {
            let sides = [row[column], other[column]];
            let differ = Step::new(
                Action::Compute(Op::Primitive(Primitive::NotEqual), None),
                [sides[0], sides[1], Operand::TRUE],
            );
            let body = Body::of([Step::matching(id, &row[..]), Step::matching(id, &other[..]), differ]);
            self.report_failure(lub, &sides, self.span, &body);
        }
    }
}
