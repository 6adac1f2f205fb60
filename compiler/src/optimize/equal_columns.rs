//! Finds the columns that repeat an earlier one in every row, as those of a site that gets one value under several names do.
//! Their readers take the earlier one, and they are left a constant, which `prune` drops.

use crate::ir::{Action, Merge, Operand, Program, Rule, Step, simplify};
use crate::util::fixed_point;
use petgraph::unionfind::UnionFind;

/// For each column, the first that it always equals.
type Firsts = Vec<usize>;

/// Tells whether there were any.
pub fn merge(program: &mut Program) -> bool {
    let repeats = |row: &[Operand]| firsts_by(row.len(), |a, b| row[a] == row[b] && row[a].var().is_some());
    if program.rules.iter().all(|rule| repeated(&repeats(&rule.columns)).next().is_none()) {
        return false;
    }
    let firsts = firsts(program);
    let mut has_changed = false;
    program.rules.retain_mut(|rule| {
        let (mut equations, mut is_touched) = (Vec::new(), false);
        for step in &mut rule.body {
            for (column, first) in step.joined().into_iter().flat_map(|id| repeated(&firsts[id.index()])) {
                let own = std::mem::replace(&mut step.operands[column], Operand::UNIT);
                equations.push(Step::new(Action::Equal, [own, step.operands[first]]));
            }
        }
        for (column, _) in repeated(&firsts[rule.head.index()]) {
            (rule.columns[column], is_touched) = (Operand::UNIT, true);
        }
        is_touched |= !equations.is_empty();
        rule.body.append(&mut equations);
        has_changed |= is_touched;
        !is_touched || simplify(rule)
    });
    has_changed
}

fn repeated(firsts: &Firsts) -> impl Iterator<Item = (usize, usize)> {
    firsts.iter().copied().enumerate().filter(|(column, first)| column != first)
}

fn firsts_by(arity: usize, are_equal: impl Fn(usize, usize) -> bool) -> Firsts {
    (0..arity).map(|column| (0..column).find(|&earlier| are_equal(earlier, column)).unwrap_or(column)).collect()
}

/// It starts from the relations having no rows, and so finds what a recursion keeps equal. One that gets none has no columns here.
fn firsts(program: &Program) -> Vec<Firsts> {
    let (by_head, pinned) = (program.rules_by_head(), super::pinned(program));
    let all = program.relations.iter().zip(&pinned);
    let mut known = Vec::from_iter(all.map(|(relation, is_pinned)| is_pinned.then(|| (0..relation.arity).collect())));
    fixed_point(&program.dependencies(false), |id| {
        let before = known[id].clone();
        for &position in by_head[id].iter().filter(|_| !pinned[id]) {
            let Some(own) = of_rule(program, &program.rules[position], &known) else { continue };
            let so_far: &Firsts = known[id].as_ref().unwrap_or(&own);
            known[id] = Some(firsts_by(own.len(), |a, b| own[a] == own[b] && so_far[a] == so_far[b]));
        }
        known[id] != before
    });
    known.into_iter().map(Option::unwrap_or_default).collect()
}

fn of_rule(program: &Program, rule: &Rule, known: &[Option<Firsts>]) -> Option<Firsts> {
    let mut same = UnionFind::<usize>::new(rule.variables());
    for step in &rule.body {
        let Some(id) = step.joined() else { continue };
        for (column, first) in repeated(known[id.index()].as_ref()?) {
            if let (Some(a), Some(b)) = (step.operands[column].var(), step.operands[first].var()) {
                same.union(a.index(), b.index());
            }
        }
    }
    let keys = rule.columns.len() - usize::from(program.relations[rule.head].merge != Merge::Set);
    let class = |column: usize| Some(same.find(rule.columns[column].var()?.index())).filter(|_| column < keys);
    Some(firsts_by(rule.columns.len(), |a, b| class(a).is_some() && class(a) == class(b)))
}
