//! Which variables of an aggregate come from around it, which go out as witnesses, and which are its own.

use super::flatten::Flattener;
use super::goal::{Goal, Group, What, ground, with_inner};
use crate::ir::Var;
use crate::souffle::syntax::ast::{Aggregator, Literal, Test};
use hashbrown::{HashMap, HashSet};
use indexmap::IndexSet;
use petgraph::unionfind::UnionFind;

/// Equates the fields of equal records, since `[x, 1] = [2, y]` grounds both. Tells whether the goals can hold.
pub fn unify_compounds(goals: &mut Vec<Goal>, flattener: &Flattener<'_>) -> bool {
    let is_equation = |goal: &&Goal| matches!(goal.what, What::Test(Test::Equal, true));
    if !goals.iter().any(|goal| is_equation(&goal)) {
        return true;
    }
    let mut classes = UnionFind::<usize>::new(flattener.variables.len());
    goals.iter().filter(is_equation).for_each(|goal| _ = classes.union(goal.vars[0].index(), goal.vars[1].index()));
    loop {
        let (mut first, mut found) = (HashMap::<usize, &Goal>::new(), Vec::new());
        for goal in goals
            .iter()
            .filter(|goal| matches!(goal.what, What::Record | What::Branch(..) | What::Literal(Literal::Nil)))
        {
            let other = *first.entry(classes.find(goal.vars[0].index())).or_insert(goal);
            match (&goal.what, &other.what) {
                (What::Branch(sum, a), What::Branch(same, b)) if sum == same && a != b => return false,
                (What::Record, What::Literal(_)) | (What::Literal(_), What::Record) => return false,
                _ => {}
            }
            let pairs = goal.vars.iter().zip(&other.vars).filter(|(a, b)| classes.union(a.index(), b.index()));
            found.extend(pairs.map(|(&a, &b)| Goal {
                what: What::Test(Test::Equal, true),
                vars: vec![a, b],
                span: goal.span,
            }));
        }
        if found.is_empty() {
            return true;
        }
        drop(first);
        goals.append(&mut found);
    }
}

/// Fills in the keys and witnesses of the groups among the goals, and gives each group variables of its own.
///
/// The goals are `given` some variables, and must find those that are `wanted`.
pub fn scope(goals: &mut [Goal], given: &[Var], wanted: &[Var], flattener: &mut Flattener<'_>) {
    let groups: Vec<usize> = (0..goals.len()).filter(|&at| goals[at].group().is_some()).collect();
    if groups.is_empty() {
        return;
    }
    let outside: HashSet<Var> = goals.iter().flat_map(|goal| &goal.vars).chain(wanted).copied().collect();
    let grounded_without = |goals: &[Goal], left_out: usize| {
        let mut known: HashSet<Var> = given.iter().copied().collect();
        ground(goals.iter().enumerate().filter(|&(at, _)| at != left_out).map(|(_, goal)| goal), &mut known);
        known
    };
    // A witness of one aggregate may be a key of another, so all witnesses are found first.
    let (mut witnesses, known) = (Vec::new(), grounded_without(goals, goals.len()));
    for group in goals.iter().filter_map(Goal::group) {
        let (inner, mut found) = (group.grounded_inside(&known), group.variables());
        let extremes = with_inner(&group.goals).into_iter().filter_map(Goal::group).filter(|inner| inner.is_extreme());
        let of_inner: HashSet<Var> = extremes.flat_map(Group::variables).collect();
        let comes_out = |var: &Var| {
            if inner.contains(var) { group.is_extreme() } else { group.how.is_some() && of_inner.contains(var) }
        };
        found.retain(|var| outside.contains(var) && !known.contains(var) && comes_out(var));
        witnesses.push(found.into_iter().collect());
    }
    for (&at, witnesses) in groups.iter().zip(witnesses) {
        group_mut(&mut goals[at]).witnesses = witnesses;
    }
    let known: Vec<HashSet<Var>> = groups.iter().map(|&at| grounded_without(goals, at)).collect();
    for (&at, known) in groups.iter().zip(known) {
        let group = group_mut(&mut goals[at]);
        let (inner, mut renamed) = (group.grounded_inside(&known), HashMap::new());
        for var in group.variables().into_iter().filter(|var| !group.witnesses.contains(var)) {
            // In `min x : { a(x) }`, the target hides an `x` from around it.
            if known.contains(&var) && !(group.mentioned.contains(&var) && inner.contains(&var)) {
                group.keys.push(var);
            } else {
                let own = &flattener.variables[var.index()];
                renamed.insert(var, flattener.fresh(own.name.clone(), own.span));
            }
        }
        group.rename(&renamed);
        unify_compounds(&mut group.goals, flattener);
        let wanted: Vec<Var> = group.witnesses.iter().copied().chain(group.target).collect();
        scope(&mut group.goals, &group.keys, &wanted, flattener);
    }
}

fn group_mut(goal: &mut Goal) -> &mut Group {
    if let What::Group(group) = &mut goal.what { group } else { unreachable!("a group is here") }
}

impl Group {
    fn is_extreme(&self) -> bool {
        matches!(self.how, Some(Aggregator::Min | Aggregator::Max))
    }

    fn variables(&self) -> IndexSet<Var> {
        let inner = with_inner(&self.goals);
        let targets = inner.iter().filter_map(|goal| goal.group()?.target).chain(self.target);
        inner.iter().flat_map(|goal| goal.vars.iter().copied()).chain(targets).collect()
    }

    /// What it grounds, given all that is `known` around it but its target's variables.
    fn grounded_inside(&self, known: &HashSet<Var>) -> HashSet<Var> {
        let mut inner: HashSet<Var> = known.iter().copied().filter(|var| !self.mentioned.contains(var)).collect();
        ground(&self.goals, &mut inner);
        inner
    }

    fn rename(&mut self, renamed: &HashMap<Var, Var>) {
        let rename = |var: &mut Var| *var = renamed.get(var).copied().unwrap_or(*var);
        self.target.iter_mut().chain(&mut self.mentioned).chain(&mut self.counted).for_each(rename);
        for goal in &mut self.goals {
            goal.vars.iter_mut().for_each(rename);
            if let What::Group(inner) = &mut goal.what {
                inner.rename(renamed);
            }
        }
    }
}
