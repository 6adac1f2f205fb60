//! The built-in functions on numbers, lists and frozen sets, in the plainest way. `string` is left to its own examples.

use super::evaluate::{Outcome, Stop};
use super::primitives::{float, int};
use super::value::Value::{self, Float, Frozen, Int, Pair, Set, Str, Unit};
use lamvee_compiler::primitive::{BitFunction, FloatFunction, Primitive};
use std::collections::BTreeSet;
use std::rc::Rc;

pub fn list(items: Vec<Value>) -> Value {
    let cons = |tail, head| Value::pair(Value::symbol("'cons"), Value::pair(head, tail));
    items.into_iter().rfold(Value::pair(Value::symbol("'nil"), Unit), cons)
}

pub fn are_comparable(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Pair(a), Pair(b)) => are_comparable(&a.0, &b.0) && are_comparable(&a.1, &b.1),
        _ => matches!((a, b), (Int(_), Int(_)) | (Float(_), Float(_)) | (Str(_), Str(_))),
    }
}

fn elements(value: &Value) -> Option<Vec<Value>> {
    let (Frozen(_), Set(elements)) = (value, value.thawed()) else { return None };
    Some(Value::sorted(elements).into_iter().cloned().collect())
}

pub fn apply(primitive: Primitive, a: &Value, b: &Value) -> Outcome {
    Ok(match (primitive, a, b) {
        (Primitive::Min, ..) => are_comparable(a, b).then(|| a.min(b).clone()),
        (Primitive::Max, ..) => are_comparable(a, b).then(|| a.max(b).clone()),
        (Primitive::Abs, &Int(n), _) => Some(int(i128::from(n).abs())?),
        (Primitive::Abs, Float(x), _) => Some(float(x.0.abs())?),
        (Primitive::Float(function), Float(x), _) => Some(float(match (function, b) {
            (FloatFunction::Sqrt, _) => x.0.sqrt(),
            (FloatFunction::Exp, _) => x.0.exp(),
            (FloatFunction::Log, _) => x.0.ln(),
            (FloatFunction::Floor, _) => x.0.floor(),
            (FloatFunction::Ceil, _) => x.0.ceil(),
            (FloatFunction::Round, _) => x.0.round(),
            (FloatFunction::Pow, Float(y)) => x.0.powf(y.0),
            (FloatFunction::Pow, _) => return Ok(None),
        })?),
        (Primitive::Bits(function), &Int(x), &Int(y)) => Some(int(match function {
            BitFunction::And => (x & y).into(),
            BitFunction::Or => (x | y).into(),
            BitFunction::Xor => (x ^ y).into(),
            _ if y < 0 => return Err(Stop::Top),
            BitFunction::ShiftLeft => i128::from(x) * 2i128.pow(y.min(64) as u32),
            BitFunction::ShiftRight => i128::from(x).div_euclid(2i128.pow(y.min(64) as u32)),
        })?),
        (Primitive::Sort, ..) => {
            let (mut items, end) = a.unrolled();
            items.sort_by_cached_key(|item| item.sort_key());
            (a.is_data() && end.is_nil()).then(|| list(items.into_iter().cloned().collect()))
        }
        (Primitive::Least, ..) => elements(a).and_then(|all| all.first().cloned()),
        (Primitive::Greatest, ..) => elements(a).and_then(|all| all.last().cloned()),
        (Primitive::Largest, &Int(k), _) => {
            elements(b).map(|all| list(all.into_iter().rev().take(k.max(0) as usize).collect()))
        }
        (Primitive::Smallest, &Int(k), _) => {
            elements(b).map(|all| list(all.into_iter().take(k.max(0) as usize).collect()))
        }
        (Primitive::Components, ..) => elements(a).map(|edges| components(&edges, false)),
        (Primitive::StrongComponents, ..) => elements(a).map(|edges| components(&edges, true)),
        _ => None,
    })
}

/// Two nodes are in one component if each reaches the other.
fn components(edges: &[Value], is_directed: bool) -> Value {
    let mut paths = BTreeSet::new();
    for edge in edges {
        let Pair(ends) = edge else { continue };
        paths.extend([(&ends.0, &ends.1), (&ends.0, &ends.0), (&ends.1, &ends.1)]);
        paths.extend((!is_directed).then_some((&ends.1, &ends.0)));
    }
    let nodes: BTreeSet<&Value> = paths.iter().map(|&(from, _)| from).collect();
    for &middle in &nodes {
        let before: Vec<&Value> = nodes.iter().copied().filter(|&from| paths.contains(&(from, middle))).collect();
        let after: Vec<&Value> = nodes.iter().copied().filter(|&to| paths.contains(&(middle, to))).collect();
        paths.extend(before.iter().flat_map(|&from| after.iter().map(move |&to| (from, to))));
    }
    let frozen = |elements: BTreeSet<Value>| Frozen(Rc::new(Set(Rc::new(elements))));
    let component = |&x: &&Value| {
        frozen(nodes.iter().copied().filter(|&y| paths.contains(&(x, y)) && paths.contains(&(y, x))).cloned().collect())
    };
    Set(Rc::new(nodes.iter().map(component).collect()))
}
