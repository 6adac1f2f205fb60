//! Soufflé's check that a variable's atoms agree on its subtype, and that the head has room for it.

use super::goal::{Goal, Variable, What, with_inner};
use crate::ir::{RelationId, Var};
use crate::souffle::declare::{Declarations, Extent};
use crate::souffle::objections::Objections;
use crate::souffle::syntax::ast::{Atom, Builtin, Test};
use petgraph::unionfind::UnionFind;

/// What the atoms of a body say of a variable.
#[derive(Clone)]
enum Known {
    Nothing,
    /// With the first type that it was given.
    Within(Extent, usize),
    /// Something other than an atom may narrow it.
    Unsure,
}

pub struct Checker<'a> {
    pub declarations: &'a Declarations<'a>,
    pub variables: &'a [Variable],
    /// Whether the goals are one of several ways through a clause. Soufflé drops a way that only adds to another.
    pub is_alternative: bool,
    pub found: &'a mut Objections,
}

impl Checker<'_> {
    /// The `goals` must have types that agree in their primitives.
    pub fn check(&mut self, (id, head): (RelationId, &Atom), row: &[Var], goals: &[Goal]) {
        let types = &self.declarations.types;
        // Soufflé gives both sides of any comparison one type.
        let mut classes = UnionFind::<usize>::new(self.variables.len());
        for goal in
            goals.iter().filter(|goal| matches!(goal.what, What::Test(Test::Equal | Test::Less | Test::AtMost, _)))
        {
            classes.union(goal.vars[0].index(), goal.vars[1].index());
        }
        let class = |var: &Var| classes.find(var.index());
        let mut known = vec![Known::Nothing; self.variables.len()];
        for goal in goals.iter().filter(|goal| goal.span != head.span) {
            let unsure = match &goal.what {
                What::Literal(_) | What::Test(..) | What::Absent(..) | What::Atom(_) => continue,
                What::Call(builtin) if !matches!(builtin, Builtin::Functor(_) | Builtin::Fold(_)) => continue,
                What::Group(group) => with_inner(&group.goals),
                _ => Vec::new(),
            };
            let named = goal.group().into_iter().flat_map(|group| group.keys.iter().chain(&group.witnesses));
            let vars = unsure.into_iter().chain([goal]).flat_map(|goal| &goal.vars).chain(named);
            vars.for_each(|var| known[class(var)] = Known::Unsure);
        }
        for goal in goals {
            let What::Atom(read) = goal.what else { continue };
            for (var, &own) in goal.vars.iter().zip(&self.declarations.get(read).column_types) {
                self.narrow(&mut known[class(var)], own, *var, goal);
            }
        }
        for ((var, term), &declared) in row.iter().zip(&head.arguments).zip(&self.declarations.get(id).column_types) {
            if let (Known::Within(extent, first), Some(room)) = (&known[class(var)], types.subtypes.extent(declared))
                && !types.subtypes.includes(room, extent)
            {
                let (given, declared) = (types.name(*first), types.name(declared));
                self.found
                    .add(term.span, format_args!("this has the type `{given}`, which is no subtype of `{declared}`"));
            }
        }
    }

    fn narrow(&mut self, known: &mut Known, own: usize, var: Var, atom: &Goal) {
        let types = &self.declarations.types;
        match (&mut *known, types.subtypes.extent(own)) {
            (Known::Unsure, _) | (_, None) => *known = Known::Unsure,
            (Known::Nothing, Some(extent)) => *known = Known::Within(extent.clone(), own),
            (Known::Within(so_far, first), Some(extent)) => {
                *so_far = types.subtypes.common(so_far, extent);
                if so_far.is_empty() && !self.is_alternative {
                    let name = self.variables[var.index()].name.as_ref();
                    let what = name.map_or("a term".to_owned(), |name| format!("`{name}`"));
                    let (first, own) = (types.name(*first), types.name(own));
                    self.found.add(atom.span, format_args!("{what} cannot be both `{first}` and `{own}`"));
                    *known = Known::Unsure;
                }
            }
        }
    }
}
