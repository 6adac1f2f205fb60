//! What an atom says of a column that is a lattice.
//!
//! A known value must be at or below the row's. A variable in several such columns is their meet, which must not be the bottom.
//! A negation holds unless the row's value meets the given one.

use super::flatten::Flattener;
use super::goal::{Goal, Group, What, ground};
use crate::ir::Var;
use crate::souffle::Checked;
use crate::souffle::declare::Lattice;
use crate::souffle::syntax::ast::{Builtin, Test};
use crate::source::{Diagnostic, Span};
use hashbrown::HashSet;
use indexmap::IndexMap;

fn equal(a: Var, b: Var, holds: bool, span: Span) -> Goal {
    Goal { what: What::Test(Test::Equal, holds), vars: vec![a, b], span }
}

impl Flattener<'_> {
    pub fn read_lattices(&mut self, goals: &mut Vec<Goal>) -> Checked<()> {
        // Each variable that is written in such a column, with those that take its places.
        let mut places = IndexMap::<Var, (&Lattice<'_>, Span, Vec<Var>)>::new();
        for goal in goals.iter_mut() {
            match &mut goal.what {
                What::Atom(id) => {
                    for (column, lattice) in &self.declarations.get(*id).lattices {
                        let held = self.fresh(None, goal.span);
                        let written = std::mem::replace(&mut goal.vars[*column], held);
                        places.entry(written).or_insert((lattice, goal.span, Vec::new())).2.push(held);
                    }
                }
                What::Absent(..) => self.negate_lattices(goal)?,
                What::Group(group) => self.read_lattices(&mut group.goals)?,
                _ => {}
            }
        }
        let mut known = HashSet::new();
        for (written, (lattice, span, held)) in places {
            ground(&*goals, &mut known);
            if known.contains(&written) {
                for held in held {
                    let meet = self.meet(lattice, [held, written], span, goals)?;
                    goals.push(equal(meet, written, true, span));
                }
                continue;
            }
            let meet =
                held[1..].iter().try_fold(held[0], |so_far, &next| self.meet(lattice, [so_far, next], span, goals))?;
            goals.push(equal(written, meet, true, span));
            if held.len() > 1 {
                self.above_bottom(lattice, meet, span, goals)?;
            }
        }
        Ok(())
    }

    fn negate_lattices(&mut self, goal: &mut Goal) -> Checked<()> {
        let (What::Absent(id, columns), span) = (&goal.what, goal.span) else { return Ok(()) };
        let declared = self.declarations.get(*id);
        let given = Vec::from_iter(declared.lattices.iter().filter(|(column, _)| columns.contains(column)));
        if given.is_empty() {
            return Ok(());
        }
        let (mut row, mut goals) =
            (Vec::from_iter(declared.schema.columns.iter().map(|_| self.fresh(None, span))), Vec::new());
        columns.iter().zip(&goal.vars).for_each(|(&column, &var)| row[column] = var);
        for (column, lattice) in given {
            let written = std::mem::replace(&mut row[*column], self.fresh(None, span));
            let meet = self.meet(lattice, [row[*column], written], span, &mut goals)?;
            self.above_bottom(lattice, meet, span, &mut goals)?;
        }
        goals.push(Goal { what: What::Atom(*id), vars: row, span });
        *goal = Goal { what: What::Group(Box::new(Group { goals, ..Group::default() })), vars: vec![], span };
        Ok(())
    }

    fn meet(&mut self, lattice: &Lattice<'_>, [a, b]: [Var; 2], span: Span, into: &mut Vec<Goal>) -> Checked<Var> {
        let glb = lattice.glb.ok_or_else(|| Diagnostic::error(span, "this needs a `Glb`, and the lattice has none"))?;
        let meet = self.fresh(None, span);
        into.push(Goal { what: What::Call(Builtin::Functor(glb)), vars: vec![meet, a, b], span });
        Ok(meet)
    }

    fn above_bottom(&mut self, lattice: &Lattice<'_>, value: Var, span: Span, into: &mut Vec<Goal>) -> Checked<()> {
        let bottom = self.closed_term(lattice.bottom, &lattice.scope, into)?;
        into.push(equal(value, bottom, false, span));
        Ok(())
    }
}
