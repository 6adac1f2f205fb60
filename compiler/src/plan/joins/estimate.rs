//! Guesses at the size of the relations that have not been measured. They only guide the plan.
//!
//! A column gets its variety from the columns that its values are copied or computed from. A relation gets its rows
//! from the best order of each rule that starts it, times a fixed growth if it is recursive.

use super::order::Orderer;
use crate::constant::{Constant, Constants};
use crate::ir::{
    Action, Analysis, Estimate, Generator, Merge, Op, Operand, Program, Query, RelationId, Role, Rule, Step,
};
use crate::primitive::Primitive;
use crate::util::{components, reversed, settle};

/// How many rows a recursion is taken to derive from one, for each column beyond the first, up to two.
const GROWTH: f64 = 8.0;
/// How many different sizes the groups of a count are taken to have.
const VARIETY_OF_COUNTS: f64 = 16.0;

const VARIETY_OF_CHARACTERS: f64 = 16.0;

/// Gives an estimate to each relation whose values all come from relations that have one.
pub fn estimate(program: &mut Program, constants: &Constants) {
    let analysis = Analysis::new(program);
    let mut by_head = vec![Vec::new(); program.relations.len()];
    for rule in program.rules.iter().cloned().chain(program.passing_rules()) {
        by_head[rule.head.index()].push(rule);
    }
    // The variety of each column. It is 0 until a rule gives the column a value, and infinite if nothing is known.
    let mut variety: Vec<Vec<f64>> = Vec::new();
    for (relation, rules) in program.relations.iter_mut().zip(&mut by_head) {
        if !relation.facts.is_empty() {
            let picks = Estimate::picks(relation.facts.len());
            let sample: Vec<_> = picks.into_iter().flat_map(|row| &relation.facts[row]).collect();
            relation.estimate = Some(Estimate::sampled(relation.facts.len() as u64, relation.arity, &sample));
        }
        relation.estimate.take_if(|known| !known.is_measured);
        if relation.estimate.is_some() {
            rules.clear();
        }
        let is_derived = matches!(relation.role, Role::Plain | Role::Gate | Role::Admitted { .. });
        let otherwise = || vec![if is_derived { 0.0 } else { f64::INFINITY }; relation.arity];
        variety.push(relation.estimate.as_ref().map_or_else(otherwise, |known| known.variety.clone()));
    }
    let known = |(relation, variety): (&crate::ir::Relation, &Vec<f64>)| {
        relation.estimate.as_ref().map_or(variety, |size| &size.values).clone()
    };
    let mut values: Vec<Vec<f64>> = program.relations.iter().zip(&variety).map(known).collect();
    let users = reversed(&analysis.dependencies);
    for members in components(&analysis.dependencies) {
        let rules = || members.iter().flat_map(|&member| &by_head[member]);
        for rule in rules().filter(|rule| {
            rule.body
                .iter()
                .filter_map(Step::read)
                .any(|id| analysis.component[id.index()] == analysis.component[members[0]])
        }) {
            forget_invented(program, rule, &mut variety[rule.head.index()]);
        }
        for columns in [&mut variety, &mut values] {
            settle(&members, &users, |id| {
                by_head[id].iter().fold(false, |changed, rule| widen(program, rule, columns, constants) | changed)
            });
        }
        let is_recursive = members.len() > 1 || analysis.dependencies[members[0]].contains(&members[0]);
        for &member in &members {
            let relation = &program.relations[member];
            if let (Role::Aggregate(_, source), None) = (relation.role, &relation.estimate) {
                // The source of one that nothing reads may have lost columns.
                let Some(keys) = variety[source.index()].get(..relation.arity - 1) else { continue };
                let rows = program.relations[source].estimate.as_ref().map(|all| all.rows.min(keys.iter().product()));
                variety[member] = [keys, &[VARIETY_OF_COUNTS]].concat();
                program.relations[member].estimate = rows.map(|rows| Estimate::guessed(rows, variety[member].clone()));
            } else if !by_head[member].is_empty() && variety[member].iter().all(|variety| variety.is_finite()) {
                // A recursion takes rare values far, so a few common ones count for less than they did at its start.
                for (variety, &values) in variety[member]
                    .iter_mut()
                    .zip(&values[member])
                    .filter(|(_, values)| is_recursive && values.is_finite())
                {
                    *variety = (*variety * values).sqrt().max(*variety);
                }
                let is_inside = |id: RelationId| analysis.component[id.index()] == analysis.component[member];
                let starting =
                    by_head[member].iter().filter(|rule| !rule.body.iter().filter_map(Step::read).any(is_inside));
                let derived: f64 =
                    starting.map(|rule| Orderer::new(program, rule, &analysis.component).cheapest(None).rows).sum();
                let free = &variety[member][..relation.arity - usize::from(relation.merge != Merge::Set)];
                let base = free.iter().copied().fold(derived, f64::max);
                let growth = GROWTH.powi(free.len().clamp(1, 3) as i32 - 1);
                // A few common values make a variety small, however many rare ones there are.
                let most = if free.len() > 1 { base.max(free.iter().product()) } else { free.iter().product() };
                let rows = if is_recursive { (base * growth).max(closure(base, free)) } else { base };
                let is_rough = |id: RelationId| {
                    program.relations[id].estimate.as_ref().is_none_or(|size| size.is_rough && !size.is_measured)
                };
                let is_rough = is_recursive
                    || by_head[member].iter().flat_map(|rule| &rule.body).filter_map(Step::read).any(is_rough);
                program.relations[member].estimate =
                    Some(Estimate { is_rough, ..Estimate::guessed(rows.min(most).max(1.0), variety[member].clone()) });
            }
        }
    }
}

/// Half way, by ratio, from the rows that a recursion starts with to all the pairs of its two widest columns. A plan
/// for too many rows wastes little, and one for too few can be quadratic.
fn closure(base: f64, variety: &[f64]) -> f64 {
    let mut variety = variety.to_vec();
    variety.sort_by(|a, b| b.total_cmp(a));
    (base * variety.iter().take(2).product::<f64>()).sqrt()
}

/// A recursion that computes a column, as a count-down does, can give it any number of values, however few it starts with.
fn forget_invented(program: &Program, rule: &Rule, variety: &mut [f64]) {
    let free = rule.columns.len() - usize::from(program.relations[rule.head].merge != Merge::Set);
    for (&column, variety) in rule.columns[..free].iter().zip(variety) {
        if (Rule { columns: vec![column], ..rule.clone() }).invents() {
            *variety = f64::INFINITY;
        }
    }
}

/// How long the strings in this operand can be, if they come straight from an input that has been seen.
fn text_length(program: &Program, rule: &Rule, text: Operand) -> Option<f64> {
    let known = rule.body.iter().filter_map(Step::matched).find_map(|(relation, columns)| {
        program.relations[relation].text_lengths.get(columns.iter().position(|&column| column == text)?)
    });
    known.filter(|&&length| length > 0).map(|&length| length as f64)
}

/// Raises the variety of the head's columns to what the rule can give them, and tells whether it did.
fn widen(program: &Program, rule: &Rule, variety: &mut [Vec<f64>], constants: &Constants) -> bool {
    let mut of_var = vec![f64::INFINITY; rule.variables()];
    let of = |of_var: &[f64], operand: &Operand| operand.var().map_or(1.0, |var| of_var[var.index()]);
    let narrow = |of_var: &mut [f64], operand: &Operand, limit: f64| {
        if let Some(var) = operand.var() {
            of_var[var.index()] = of_var[var.index()].min(limit);
        }
    };
    let int = |operand: Operand| match operand {
        Operand::Const(id) if let Constant::Int(n) = constants.get(id) => Some(*n as f64),
        _ => None,
    };
    for (relation, columns) in rule.body.iter().filter_map(Step::matched) {
        for (column, &variety) in columns.iter().zip(&variety[relation.index()]) {
            narrow(&mut of_var, column, variety);
        }
    }
    for step in &rule.body {
        if let Action::Settled(Query::Within(window), rows, _) = step.action {
            let own = &variety[rows.index()][window.keys + usize::from(window.summary.is_extreme())..];
            step.operands[step.needs()..].iter().zip(own).for_each(|(answer, &own)| narrow(&mut of_var, answer, own));
            continue;
        }
        let Some((result, arguments)) = step.operands.split_last() else { continue };
        let widest = arguments.iter().map(|argument| of(&of_var, argument)).fold(1.0, f64::max);
        let limit = match step.action {
            Action::Compute(op, _) if op.is_test() => 2.0,
            Action::Compute(Op::Primitive(Primitive::Remainder), _) => {
                int(arguments[1]).map_or(widest, |by| widest.min(by.abs()))
            }
            Action::Compute(Op::Primitive(Primitive::Divide), _) => {
                (widest / int(arguments[1]).map_or(1.0, |by| by.abs().max(1.0))).max(1.0)
            }
            Action::Compute(..) | Action::Settled(..) | Action::Generate(Generator::Buckets) => widest,
            Action::Generate(Generator::Chars) if let Some(length) = text_length(program, rule, arguments[0]) => {
                narrow(&mut of_var, &arguments[1], length);
                length.min(VARIETY_OF_CHARACTERS)
            }
            Action::Generate(Generator::Range) => match (int(arguments[0]), int(arguments[1])) {
                (Some(low), Some(high)) => (high - low).max(1.0),
                _ => continue,
            },
            _ => continue,
        };
        if step.matched().is_none() {
            narrow(&mut of_var, result, limit);
        }
    }
    let mut changed = false;
    for (column, variety) in rule.columns.iter().zip(&mut variety[rule.head.index()]) {
        changed |= of(&of_var, column) > *variety;
        *variety = variety.max(of(&of_var, column));
    }
    changed
}
