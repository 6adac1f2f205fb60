//! The primitives. An operation of one argument ignores the second.

use super::evaluate::{Interpreter, Outcome, Stop};
use super::library;
use super::value::{Real, Value, Value::Float, Value::*};
use lamvee_compiler::ir::Sense;
use lamvee_compiler::primitive::Primitive::{self, *};
use std::rc::Rc;

pub fn int(n: i128) -> Result<Value, Stop> {
    n.try_into().map(Int).or(Err(Stop::Top))
}

pub fn float(x: f64) -> Result<Value, Stop> {
    if x.is_finite() { Ok(Float(Real(x + 0.0))) } else { Err(Stop::Top) }
}

fn version(value: &Value) -> Option<Vec<i64>> {
    match value {
        Int(n) => Some(vec![*n]),
        Pair(pair) if let Int(n) = pair.0 => Some([vec![n], version(&pair.1)?].concat()),
        _ => None,
    }
}

impl Interpreter<'_> {
    pub fn primitive(&mut self, primitive: Primitive, a: &Value, b: &Value) -> Outcome {
        let set = |elements: Vec<Value>| Value::set(elements, &self.program.order);
        let is_frozen = |value: &Value| matches!(value, Frozen(_));
        Ok(Some(match (primitive, a.thawed(), b.thawed()) {
            (Equal | NotEqual, ..) if a.is_data() && b.is_data() => Bool((a == b) == (primitive == Equal)),
            (Condition | Not, Bool(holds), _) => Bool(*holds == (primitive == Condition)),
            (Size, Set(elements), _) if is_frozen(a) => Int(elements.len() as i64),
            (Member, _, Set(elements)) if is_frozen(b) && a.is_data() => Bool(elements.contains(a)),
            (Elements, Set(elements), _) if is_frozen(a) => {
                library::list(Value::sorted(elements).into_iter().cloned().collect())
            }
            (Primitive::Bound, Value::Bound(_, number), _) if is_frozen(a) => (**number).clone(),
            (Count, Set(elements), _) => {
                Value::Bound(Sense::AtLeast, Rc::new(Int(elements.iter().filter(|x| x.is_data()).count() as i64)))
            }
            (AtLeast, Int(_) | Float(_), _) => Value::Bound(Sense::AtLeast, Rc::new(a.clone())),
            (AtMost, Int(_) | Float(_), _) => Value::Bound(Sense::AtMost, Rc::new(a.clone())),
            (Primitive::Versioned, ..) if let Some(version) = version(a) => {
                Value::Versioned(Rc::new([(version, b.clone())].into()))
            }
            (Writes, Value::Versioned(writes), _) => set(writes
                .iter()
                .map(|(version, payload)| Value::pair(Value::tuple(version.iter().map(|&n| Int(n))), payload.clone()))
                .collect()),
            (Range, &Int(low), &Int(high)) => {
                self.spend(high.saturating_sub(low).max(0) as usize)?;
                Set(Rc::new((low..high).map(Int).collect()))
            }
            (Chars, Str(text), _) => {
                set(text.chars().zip(0..).map(|(c, at)| Value::pair(Int(at), Str(c.to_string().into()))).collect())
            }
            (Length, Str(text), _) => Int(text.chars().count() as i64),
            (Negate, &Int(n), _) => int(-i128::from(n))?,
            (Negate, Float(x), _) => float(-x.0)?,
            (ToString, Int(_) | Float(_), _) => Str(a.to_string().into()),
            (ToFloat | AsFloat, &Int(n), _) => float(n as f64)?,
            (ToFloat, Str(text), _) if let Ok(x) = text.trim().parse() => float(x)?,
            (ToInt, Float(x), _) => int(x.0 as i128)?,
            (ToInt, Str(text), _) if let Ok(n) = text.trim().parse() => int(n)?,
            (IsNumber, ..) if *a != BotV => Bool(matches!(a, Int(_) | Float(_))),
            (Number, Int(_) | Float(_), _) => a.clone(),
            (Sum, ..) => return sum(a),
            (AsFloat, Float(_), _) => a.clone(),
            // The engine's short cuts are checked against the long way.
            (IsPlain | IsColumn, ..) => Bool(false),
            (_, a, b) if primitive.is_operator() => return operator(primitive, a, b),
            _ => return library::apply(primitive, a, b),
        }))
    }
}

/// Floats are added without loss, as numbers that do not overlap (Shewchuk's method), and the smallest first.
fn sum(mut list: &Value) -> Outcome {
    let (mut ints, mut floats) = (Vec::new(), Vec::<f64>::new());
    while let Pair(tagged) = list
        && let Pair(cell) = &tagged.1
    {
        match cell.0 {
            Int(n) => ints.push(i128::from(n)),
            Float(Real(mut carried)) => {
                for part in &mut floats {
                    let rounded = carried + *part;
                    let of_part = rounded - carried;
                    *part = (carried - (rounded - of_part)) + (*part - of_part);
                    carried = rounded;
                }
                floats.push(carried);
            }
            _ => return Ok(None),
        }
        list = &cell.1;
    }
    match (ints.is_empty(), floats.is_empty()) {
        (_, true) => int(ints.iter().sum()).map(Some),
        (true, _) => float(floats.iter().sum()).map(Some),
        _ => Ok(None),
    }
}

/// A bound that overflows on its loose side says nothing.
fn shifted(primitive: Primitive, sense: Sense, a: &Value, b: &Value) -> Outcome {
    let is_negative = matches!(a, Int(..0)) || matches!(a, Float(x) if x.0 < 0.0);
    match operator(primitive, a, b) {
        Err(Stop::Top) if is_negative == (sense == Sense::AtLeast) => Ok(None),
        number => Ok(number?.map(|number| Value::Bound(sense, Rc::new(number)))),
    }
}

fn operator(primitive: Primitive, a: &Value, b: &Value) -> Outcome {
    Ok(Some(match (primitive, a, b) {
        (Add, Value::Bound(sense, x), Value::Bound(same, y)) if sense == same => {
            return shifted(Add, *sense, x, y);
        }
        (Add | Subtract, Value::Bound(sense, x), Int(_) | Float(_)) => {
            return shifted(primitive, *sense, x, b);
        }
        (Add, Int(_) | Float(_), Value::Bound(sense, y)) => return shifted(Add, *sense, a, y),
        (Greater | GreaterOrEqual, Value::Bound(Sense::AtLeast, x), _)
        | (Less | LessOrEqual, Value::Bound(Sense::AtMost, x), _) => {
            return Ok(operator(primitive, x, b)?.filter(|answer| *answer == Bool(true)));
        }
        _ if primitive.is_ordering() && library::are_comparable(a, b) => Bool(match primitive {
            Less => a < b,
            LessOrEqual => a <= b,
            Greater => a > b,
            _ => a >= b,
        }),
        (Concat, Str(x), Str(y)) => Str(format!("{x}{y}").into()),
        (Divide | Remainder, Int(_), Int(0)) => return Err(Stop::Top),
        (Add, &Int(x), &Int(y)) => int(i128::from(x) + i128::from(y))?,
        (Subtract, &Int(x), &Int(y)) => int(i128::from(x) - i128::from(y))?,
        (Multiply, &Int(x), &Int(y)) => int(i128::from(x) * i128::from(y))?,
        (Divide, &Int(x), &Int(y)) => int(i128::from(x) / i128::from(y))?,
        (Remainder, &Int(x), &Int(y)) => int(i128::from(x) % i128::from(y))?,
        (Add, Float(x), Float(y)) => float(x.0 + y.0)?,
        (Subtract, Float(x), Float(y)) => float(x.0 - y.0)?,
        (Multiply, Float(x), Float(y)) => float(x.0 * y.0)?,
        (Divide, Float(x), Float(y)) => float(x.0 / y.0)?,
        (Remainder, Float(x), Float(y)) => float(x.0 % y.0)?,
        _ => return Ok(None),
    }))
}
