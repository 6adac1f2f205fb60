//! The primitives. An operation of one argument ignores the second.

use super::evaluate::{Interpreter, Outcome, Stop};
use super::library;
use super::value::{Real, Value, Value::Float, Value::*};
use lamvee_compiler::ir::Sense;
use lamvee_compiler::primitive::Primitive::{self, *};
use std::collections::BTreeSet;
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
            (Datum, ..) if a.is_data() => a.clone(),
            (IsPair, ..) => Bool(matches!(a, Pair(_))),
            (HasField, Record(fields), name) => Bool(fields.contains_key(&*name.to_string())),
            (HasField, ..) => Bool(false),
            (Reaches, ..) => Bool(a.below(b, &self.program.order)),
            (Latest, Set(writes), _) if is_frozen(a) => return latest(writes).map(Some),
            (Add | Subtract | Multiply | Negate | Min | Max, a, b)
                if [a, b].iter().any(|value| matches!(value, Value::Bound(..))) =>
            {
                return on_bounds(primitive, a, b);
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
            (Sum, Int(_) | Float(_), _) => a.clone(),
            (Sum, ..) => return sum(a),
            (AddTerm, _, Pair(_)) => Value::tuple([Value::symbol("'cons"), a.clone(), b.clone()].into_iter()),
            (AddTerm, ..) => {
                let cons = |head: &Value, tail| Value::tuple([Value::symbol("'cons"), head.clone(), tail].into_iter());
                cons(a, cons(b, Value::pair(Value::symbol("'nil"), Unit)))
            }
            (AsFloat, Float(_), _) => a.clone(),
            // The engine's short cuts are checked against the long way.
            (IsPlain | IsColumn | IsCode | CanAwait, ..) => Bool(false),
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

/// Compares all pairs.
fn latest(writes: &BTreeSet<Value>) -> Result<Value, Stop> {
    let clock = |write: &Value| if let Pair(pair) = write { version(&pair.0) } else { None };
    let clocks = Vec::from_iter(writes.iter().filter_map(clock));
    if clocks.iter().any(|other| other.len() != clocks[0].len()) {
        return Err(Stop::Top);
    }
    let is_replaced =
        |own: Vec<i64>| clocks.iter().any(|other| *other != own && own.iter().zip(other).all(|(a, b)| a <= b));
    Ok(Frozen(Rc::new(Set(Rc::new(
        writes.iter().filter(|write| !clock(write).is_some_and(is_replaced)).cloned().collect(),
    )))))
}

/// Each bound is taken as the numbers that it allows, and the result is the end that theirs has.
fn on_bounds(primitive: Primitive, a: &Value, b: &Value) -> Outcome {
    // The way in which a number can still move.
    let parts = |value: &Value| match value {
        Value::Bound(sense, number) => (if *sense == Sense::AtLeast { 1.0 } else { -1.0 }, (**number).clone()),
        _ => (0.0, value.clone()),
    };
    if primitive == Negate {
        let minus_one = if matches!(parts(a).1, Int(_)) { Int(-1) } else { Float(Real(-1.0)) };
        return on_bounds(Multiply, a, &minus_one);
    }
    let ((left, x), (right, y)) = (parts(a), parts(b));
    let (roughly_x, roughly_y) = match (&x, &y) {
        (&Int(x), &Int(y)) => (x as f64, y as f64),
        (Float(x), Float(y)) => (x.0, y.0),
        _ => return Ok(None),
    };
    let sign = |number: f64| if number < 0.0 { -1.0 } else { 1.0 };
    let (moves, roughly): ([f64; 2], f64) = match primitive {
        Subtract if left == 0.0 => return Ok(None),
        Subtract => ([left, -right], roughly_x - roughly_y),
        Multiply if left * right != 0.0 => return Ok(None),
        Multiply => ([left * sign(roughly_y), right * sign(roughly_x)], roughly_x * roughly_y),
        _ => ([left, right], roughly_x + roughly_y),
    };
    let rises = moves[0] + moves[1] > 0.0;
    let number = if primitive.is_operator() { operator(primitive, &x, &y) } else { library::apply(primitive, &x, &y) };
    match number {
        _ if moves[0] * moves[1] < 0.0 => Ok(None),
        // A bound that overflows on its loose side says nothing.
        Err(Stop::Top) if (roughly > 0.0) != rises => Ok(None),
        number => {
            Ok(number?.map(|number| Value::Bound(if rises { Sense::AtLeast } else { Sense::AtMost }, Rc::new(number))))
        }
    }
}

fn operator(primitive: Primitive, a: &Value, b: &Value) -> Outcome {
    Ok(Some(match (primitive, a, b) {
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
