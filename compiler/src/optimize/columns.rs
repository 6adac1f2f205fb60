//! Drops the columns that hold one constant, and those that no rule reads.

use crate::constant::ConstId;
use crate::input::InputId;
use crate::ir::simplify;
use crate::ir::{Action, Merge, Operand, Program, Role, Rule, Step};
use indexmap::IndexMap;

/// What a column can hold, from the narrowest to the widest.
#[derive(Clone, Copy, PartialEq)]
enum Holds {
    Nothing,
    Only(ConstId),
    Many,
}

/// Tells whether anything was dropped.
pub fn prune(program: &mut Program) -> bool {
    let pinned = super::pinned(program);
    let holds = contents(program, &pinned);
    let read = read_columns(program, &pinned);
    let kept: Vec<Vec<bool>> = (holds.iter().zip(&read))
        .map(|(holds, read)| {
            holds.iter().zip(read).map(|(&holds, &read)| read && !matches!(holds, Holds::Only(_))).collect()
        })
        .collect();
    let narrow = |row: &mut Vec<Operand>, kept: &[bool]| {
        let mut kept = kept.iter();
        row.retain(|_| kept.next() == Some(&true));
        kept.len()
    };
    let mut changed = false;
    program.rules.retain_mut(|rule| {
        let touched =
            rule.body.iter().filter_map(Step::joined).chain([rule.head]).any(|r| kept[r.index()].contains(&false));
        if !touched {
            return true;
        }
        changed = true;
        let mut equations = Vec::new();
        for step in &mut rule.body {
            let Some(relation) = step.joined() else { continue };
            for (&operand, &holds) in step.operands.iter().zip(&holds[relation.index()]) {
                if let Holds::Only(constant) = holds {
                    equations.push(Step::new(Action::Equal, [operand, Operand::Const(constant)]));
                }
            }
            narrow(&mut step.operands, &kept[relation.index()]);
        }
        narrow(&mut rule.columns, &kept[rule.head.index()]);
        rule.body.extend(equations);
        simplify(rule)
    });
    for ((relation, kept), holds) in program.relations.iter_mut().zip(&kept).zip(&holds) {
        let key = ..relation.determined_by.min(kept.len());
        let key_lost = kept[key].iter().zip(holds).any(|(&kept, &holds)| !kept && holds == Holds::Many);
        relation.arity = kept.iter().filter(|&&kept| kept).count();
        relation.determined_by = if key_lost { relation.arity } else { kept[key].iter().filter(|&&kept| kept).count() };
    }
    changed
}

/// The columns of inputs whose values make no difference to anything.
pub fn unread_inputs(program: &Program) -> Vec<(InputId, usize)> {
    let (mut pinned, whole) = (super::pinned(program), super::read_whole(program));
    let input = |at: usize| if let Role::Input(input) = program.relations[at].role { Some(input) } else { None };
    for at in (0..pinned.len()).filter(|&at| input(at).is_some()) {
        pinned[at] = whole[at];
    }
    let mut is_read = IndexMap::<(InputId, usize), bool>::new();
    for (at, columns) in read_columns(program, &pinned).into_iter().enumerate() {
        let Some(input) = input(at) else { continue };
        for (column, read) in columns.into_iter().enumerate() {
            *is_read.entry((input, column)).or_default() |= read;
        }
    }
    is_read.into_iter().filter_map(|(column, read)| (!read).then_some(column)).collect()
}

/// Applies `update` to every rule, and again to the rules that it names, until it names none.
fn to_fixed_point<'a>(rules: &'a [Rule], mut update: impl FnMut(&'a Rule, &mut Vec<usize>)) {
    let mut pending: std::collections::VecDeque<usize> = (0..rules.len()).collect();
    let (mut queued, mut named) = (vec![true; rules.len()], Vec::new());
    while let Some(position) = pending.pop_front() {
        queued[position] = false;
        update(&rules[position], &mut named);
        pending.extend(named.drain(..).filter(|&other| !std::mem::replace(&mut queued[other], true)));
    }
}

fn contents(program: &Program, pinned: &[bool]) -> Vec<Vec<Holds>> {
    let mut holds: Vec<Vec<Holds>> = Vec::new();
    for (relation, &pinned) in program.relations.iter().zip(pinned) {
        let merges = |column: usize| relation.merge != Merge::Set && column + 1 == relation.arity;
        holds.push(
            (0..relation.arity)
                .map(|column| if pinned || merges(column) { Holds::Many } else { Holds::Nothing })
                .collect(),
        );
    }
    let mut readers = vec![Vec::new(); holds.len()];
    for (position, rule) in program.rules.iter().enumerate() {
        rule.body.iter().filter_map(Step::joined).for_each(|relation| readers[relation.index()].push(position));
    }
    to_fixed_point(&program.rules, |rule, again| {
        let mut values = vec![Holds::Many; rule.variables()];
        for step in &rule.body {
            let Some(relation) = step.joined() else { continue };
            for (operand, &column) in step.operands.iter().zip(&holds[relation.index()]) {
                match (operand.var(), column) {
                    (_, Holds::Nothing) => return,
                    (Some(var), Holds::Only(_)) => values[var.index()] = column,
                    _ => {}
                }
            }
        }
        let before = holds[rule.head.index()].clone();
        for (&operand, column) in rule.columns.iter().zip(&mut holds[rule.head.index()]) {
            let new = match operand {
                Operand::Const(constant) => Holds::Only(constant),
                Operand::Var(var) => values[var.index()],
            };
            *column = if *column == Holds::Nothing || *column == new { new } else { Holds::Many };
        }
        if before != holds[rule.head.index()] {
            again.extend(&readers[rule.head.index()]);
        }
    });
    holds
}

fn read_columns(program: &Program, pinned: &[bool]) -> Vec<Vec<bool>> {
    let all = program.relations.iter().zip(pinned);
    let mut read: Vec<Vec<bool>> =
        all.map(|(relation, &pinned)| vec![pinned || relation.merge != Merge::Set; relation.arity]).collect();
    let by_head = program.rules_by_head();
    to_fixed_point(&program.rules, |rule, again| {
        let mut uses = vec![0; rule.variables()];
        let in_head = rule
            .columns
            .iter()
            .zip(&read[rule.head.index()])
            .filter_map(|(column, &read)| column.var().filter(|_| read));
        rule.body.iter().flat_map(Step::vars).chain(in_head).for_each(|var| uses[var.index()] += 1);
        for step in &rule.body {
            let Some(relation) = step.joined() else { continue };
            let mut grew = false;
            for (operand, read) in step.operands.iter().zip(&mut read[relation.index()]) {
                if operand.var().is_none_or(|var| uses[var.index()] > 1) {
                    grew |= !std::mem::replace(read, true);
                }
            }
            again.extend(by_head[relation.index()].iter().filter(|_| grew));
        }
    });
    read
}
