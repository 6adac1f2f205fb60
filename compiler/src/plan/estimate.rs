//! Guesses at the size of relations, from the statistics of inputs and literals. They only guide the order of joins.

use super::order::Orderer;
use crate::ir::{Action, Analysis, Estimate, Merge, Operand, Program, Role, Rule, Step};
use crate::util::components;

/// How many rows a recursion is taken to derive from one, for each column beyond the first, up to two.
const GROWTH: f64 = 8.0;

/// Gives an estimate to each relation whose values all come from relations that have one.
pub(super) fn estimate(program: &mut Program, together: &[usize]) {
    let (analysis, by_head) = (Analysis::new(program), program.rules_by_head());
    // The variety of each column. It is 0 until a rule gives the column a value, and infinite if nothing is known.
    let mut variety: Vec<Vec<f64>> = Vec::new();
    for (relation, &unbounded) in program.relations.iter_mut().zip(&analysis.unbounded) {
        if !relation.facts.is_empty() {
            let facts = &relation.facts;
            relation.estimate = Some(Estimate::sampled(facts.len(), relation.arity, |row, column| facts[row][column]));
        }
        let is_derived = relation.role == Role::Plain && !unbounded;
        relation.estimate.take_if(|_| unbounded);
        let otherwise = || vec![if is_derived { 0.0 } else { f64::INFINITY }; relation.arity];
        variety.push(relation.estimate.as_ref().map_or_else(otherwise, |known| known.variety.clone()));
    }
    for members in components(&analysis.dependencies) {
        let rules: Vec<usize> = members.iter().flat_map(|&member| by_head[member].iter().copied()).collect();
        while rules.iter().fold(false, |changed, &rule| widen(&program.rules[rule], &mut variety) | changed) {}
        let is_recursive = members.len() > 1 || analysis.dependencies[members[0]].contains(&members[0]);
        for &member in members.iter().filter(|&&member| !by_head[member].is_empty()) {
            let (relation, variety) = (&program.relations[member], &variety[member]);
            let is_inside = |id: crate::ir::RelationId| analysis.component[id.index()] == analysis.component[member];
            let rules = by_head[member].iter().map(|&rule| &program.rules[rule]);
            let starting = rules.filter(|rule| !rule.body.iter().filter_map(|step| step.read()).any(is_inside));
            program.relations[member].estimate = variety.iter().all(|variety| variety.is_finite()).then(|| {
                let derived: f64 =
                    starting.map(|rule| Orderer::new(program, rule, together).from(None, false).rows).sum();
                let free = if relation.merge == Merge::Set { &variety[..] } else { &variety[..variety.len() - 1] };
                let base = free.iter().fold(derived + relation.facts.len() as f64, |most, &variety| most.max(variety));
                let growth = if is_recursive { GROWTH.powi(free.len().clamp(1, 3) as i32 - 1) } else { 1.0 };
                Estimate { rows: (base * growth).min(free.iter().product()).max(1.0), variety: variety.clone() }
            });
        }
    }
}

/// Raises the variety of the head's columns to what the rule can give them, and tells whether it did.
fn widen(rule: &Rule, variety: &mut [Vec<f64>]) -> bool {
    let mut of_var = vec![f64::INFINITY; rule.variables()];
    let of = |of_var: &[f64], operand: &Operand| operand.var().map_or(1.0, |var| of_var[var.index()]);
    let mut narrow = |operand: &Operand, limit: f64| {
        operand.var().into_iter().for_each(|var| of_var[var.index()] = of_var[var.index()].min(limit));
    };
    for (relation, columns) in rule.body.iter().filter_map(Step::matched) {
        columns.iter().zip(&variety[relation.index()]).for_each(|(column, &variety)| narrow(column, variety));
    }
    for step in rule.body.iter().filter(|step| matches!(step.action, Action::Compute(..))) {
        if let [arguments @ .., Operand::Var(result)] = &step.operands[..] {
            let widest = arguments.iter().map(|argument| of(&of_var, argument)).fold(1.0, f64::max);
            of_var[result.index()] = of_var[result.index()].min(widest);
        }
    }
    let mut changed = false;
    for (column, variety) in rule.columns.iter().zip(&mut variety[rule.head.index()]) {
        changed |= of(&of_var, column) > *variety;
        *variety = variety.max(of(&of_var, column));
    }
    changed
}
