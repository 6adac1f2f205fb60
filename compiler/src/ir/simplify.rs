//! Unification within one rule. It is what turns a repeated name or an `==` into a join key.

use super::{Action, Op, Operand, Query, Rule, Step, Tag};
use crate::primitive::Primitive;
use hashbrown::HashMap;

/// Simplifies the rule, and tells whether it can still derive anything.
pub fn simplify(rule: &mut Rule) -> bool {
    let mut values: Vec<Option<Operand>> = vec![None; rule.variables()];
    loop {
        let Some(equations) = extract_equations(rule) else { return false };
        if equations.is_empty() {
            break;
        }
        for [a, b] in equations {
            match (resolve(&values, a), resolve(&values, b)) {
                (a, b) if a == b => {}
                (Operand::Var(var), other) | (other, Operand::Var(var)) => values[var.index()] = Some(other),
                _ => return false,
            }
        }
        rule.operands_mut().for_each(|operand| *operand = resolve(&values, *operand));
    }
    remove_unused_nodes(rule);
    rule.renumber();
    let derives_itself = |step: &Step| step.joined() == Some(rule.head) && step.operands == rule.columns;
    !rule.body.iter().any(derives_itself)
}

fn resolve(values: &[Option<Operand>], mut operand: Operand) -> Operand {
    while let Some(value) = operand.var().and_then(|var| values[var.index()]) {
        operand = value;
    }
    operand
}

/// Removes the steps that amount to equations, and gives those. `None` is a contradiction.
fn extract_equations(rule: &mut Rule) -> Option<Vec<[Operand; 2]>> {
    let (mut equations, mut kept) = (Vec::new(), Vec::<Step>::with_capacity(rule.body.len()));
    // Nodes by their whole, and steps by what determines the rest of them.
    let mut wholes: HashMap<Operand, (Tag, usize)> = HashMap::new();
    let mut functions: HashMap<(Action, &[Operand]), usize> = HashMap::new();
    for step in &rule.body {
        if let Some(equation) = as_equation(step) {
            equations.push(equation);
            continue;
        }
        if let Action::Fails(op) = step.action
            && functions.contains_key(&(Action::Compute(op, None), &step.operands[..]))
        {
            return None;
        }
        let determining = match step.action {
            Action::Node(_) => &step.operands[1..],
            Action::Settled(Query::Rows | Query::Value, ..) => &step.operands[..],
            Action::Compute(..) | Action::Settled(..) => &step.operands[..step.needs()],
            _ => &step.operands[..],
        };
        let mut twin = functions.get(&(step.action, determining)).copied();
        if let Action::Node(tag) = step.action
            && let Some(&(other, position)) = wholes.get(&step.operands[0])
        {
            twin = Some((other == tag).then_some(position)?);
        }
        if let Some(twin) = twin {
            equations
                .extend(kept[twin].operands.iter().zip(&step.operands).map(|(&a, &b)| [a, b]).filter(|[a, b]| a != b));
            continue;
        }
        if let Action::Node(tag) = step.action {
            wholes.insert(step.operands[0], (tag, kept.len()));
        }
        functions.insert((step.action, determining), kept.len());
        kept.push(step.clone());
    }
    drop(functions);
    rule.body = kept;
    Some(equations)
}

fn as_equation(step: &Step) -> Option<[Operand; 2]> {
    let truth = |holds: bool| if holds { Operand::TRUE } else { Operand::FALSE };
    let boolean =
        |operand: Operand| [Operand::FALSE, Operand::TRUE].iter().position(|&b| b == operand).map(|at| at == 1);
    let primitive = match step.action {
        Action::Equal => return Some([step.operands[0], step.operands[1]]),
        Action::Compute(Op::Primitive(primitive), None) => primitive,
        _ => return None,
    };
    match (primitive, &step.operands[..]) {
        (Primitive::Equal | Primitive::NotEqual, &[a, b, result]) => {
            let when_equal = primitive == Primitive::Equal;
            if a == b || a.var().or(b.var()).is_none() {
                return Some([result, truth((a == b) == when_equal)]);
            }
            (result == truth(when_equal)).then_some([a, b])
        }
        (Primitive::Not | Primitive::Condition, &[a, b]) => {
            let (known, other) = boolean(a).map(|known| (known, b)).or(boolean(b).map(|known| (known, a)))?;
            Some([other, truth(known == (primitive == Primitive::Condition))])
        }
        _ => None,
    }
}

/// Building a word cannot fail, so one that nothing uses need not be built.
fn remove_unused_nodes(rule: &mut Rule) {
    let mut occurrences = rule.occurrences();
    for position in (0..rule.body.len()).rev() {
        let step = &rule.body[position];
        if matches!(step.action, Action::Node(_))
            && step.operands[0].var().is_some_and(|var| occurrences[var.index()] == 1)
        {
            rule.body.remove(position).vars().for_each(|var| occurrences[var.index()] -= 1);
        }
    }
}
