//! The evaluation rules. A result of `None` is `bot`.

use super::Facts;
use super::value::Value::{self, *};
use lamvee_compiler::constant::{ConstId, Constant};
use lamvee_compiler::infer::Outline;
use lamvee_compiler::term::{DefId, Lambda, Local, Program, Term, TermId};
use lamvee_compiler::util::deeper;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// Values that nest deeper than this are given up on, since comparing them would overflow the stack.
const MAX_DEPTH: u32 = 200;

pub enum Stop {
    Top,
    TooBig,
}

pub type Outcome = Result<Option<Value>, Stop>;
type Scope = BTreeMap<Local, Value>;

pub struct Interpreter<'a> {
    pub program: &'a Program,
    inputs: Vec<Value>,
    steps: u64,
    pub starved: bool,
    /// A `freeze` waits for a limit, so it starts again with all the fuel.
    full_fuel: u32,
    calls: BTreeMap<(TermId, u32, Scope), Option<Value>>,
    /// For each term, what its values must fit, if that is to be checked. And how many have.
    pub outlines: Vec<Outline>,
    pub outlined: u64,
}

/// Gives up with `bot` if there is no value.
macro_rules! strict {
    ($outcome:expr) => {
        match $outcome? {
            Some(value) => value,
            None => return Ok(None),
        }
    };
}

impl<'a> Interpreter<'a> {
    pub fn new(program: &'a Program, facts: &Facts, steps: u64) -> Self {
        let rows = |name: &String| facts.get(name).into_iter().flatten().map(|row| Value::tuple(row.iter().cloned()));
        let inputs = program.inputs.iter().map(|input| Set(Rc::new(rows(&input.name).collect()))).collect();
        let (calls, outlines) = Default::default();
        Interpreter { program, inputs, steps, starved: false, full_fuel: 0, calls, outlines, outlined: 0 }
    }

    pub fn outputs(&mut self, fuel: u32) -> Result<String, Stop> {
        self.full_fuel = fuel;
        let outputs = &self.program.outputs;
        let line = |&def: &DefId| {
            let definition = &self.program.definitions[def];
            let value =
                self.call(definition.body, Scope::new(), fuel)?.map(|value| self.observe(&value, 0)).transpose()?;
            Ok(format!("{} = {}\n", definition.name, value.map_or("bot".to_owned(), |value| value.to_string())))
        };
        outputs.iter().map(line).collect()
    }

    pub fn spend(&mut self, steps: usize) -> Result<(), Stop> {
        self.steps = self.steps.checked_sub(steps as u64).ok_or(Stop::TooBig)?;
        Ok(())
    }

    /// Charges for the value's size, which bounds the cost of comparing it.
    fn weigh(&mut self, value: &Value, depth: u32) -> Result<(), Stop> {
        self.spend(if depth > MAX_DEPTH { usize::MAX } else { 1 })?;
        let mut inner = |part: &Value| self.weigh(part, depth + 1);
        match value {
            Pair(pair) => inner(&pair.0).and_then(|()| inner(&pair.1)),
            Set(elements) => elements.iter().try_for_each(inner),
            Function(closures) => closures.iter().flat_map(|(_, captured)| captured).try_for_each(inner),
            Versioned(writes) => writes.values().try_for_each(inner),
            Frozen(content) => inner(content),
            Str(text) => self.spend(text.len()),
            _ => Ok(()),
        }
    }

    fn constant(&self, id: ConstId) -> Value {
        match self.program.constants.get(id) {
            _ if id == ConstId::UNIT => Unit,
            _ if id == ConstId::TRUE || id == ConstId::FALSE => Bool(id == ConstId::TRUE),
            Constant::BotV | Constant::SetMark => BotV,
            Constant::Symbol(name) => Symbol((**name).into(), self.program.order.contains(id).then_some(id)),
            Constant::Int(n) => Int(*n),
            Constant::Float(bits) => Float(super::value::Real(f64::from_bits(*bits))),
            Constant::Str(text) => Str((**text).into()),
            Constant::Pair(left, right) => Value::pair(self.constant(*left), self.constant(*right)),
        }
    }

    fn lub(&self, a: &Value, b: &Value) -> Result<Value, Stop> {
        let order = &self.program.order;
        Ok(match (a, b) {
            (Set(x), Set(y)) => Value::set(x.union(y).cloned(), order),
            (Pair(x), Pair(y)) => Value::pair(self.lub(&x.0, &y.0)?, self.lub(&x.1, &y.1)?),
            (Function(x), Function(y)) => Function(Rc::new(x.union(y).cloned().collect())),
            (Symbol(_, Some(x)), Symbol(_, Some(y))) => self.constant(order.lub(*x, *y).ok_or(Stop::Top)?),
            (Versioned(x), Versioned(y)) if x.keys().zip(y.keys()).all(|(v, w)| v.len() == w.len()) => {
                let mut writes = (**x).clone();
                for (version, payload) in y.iter() {
                    writes.insert(version.clone(), self.lub(x.get(version).unwrap_or(&BotV), payload)?);
                }
                Versioned(Rc::new(writes))
            }
            _ if a.below(b, order) => b.clone(),
            _ if b.below(a, order) => a.clone(),
            _ => return Err(Stop::Top),
        })
    }

    fn lub_all(&self, results: Vec<Option<Value>>) -> Outcome {
        let values: Vec<Value> = results.into_iter().flatten().collect();
        let sets: Option<Vec<_>> =
            values.iter().map(|value| if let Set(elements) = value { Some(elements) } else { None }).collect();
        match sets {
            _ if values.is_empty() => Ok(None),
            Some(sets) => {
                Ok(Some(Value::set(sets.into_iter().flat_map(|set| set.iter().cloned()), &self.program.order)))
            }
            None => values.iter().try_fold(BotV, |sum, value| self.lub(&sum, value)).map(Some),
        }
    }

    fn call(&mut self, body: TermId, scope: Scope, fuel: u32) -> Outcome {
        self.starved |= fuel == 0;
        scope.values().try_for_each(|value| self.weigh(value, 0))?;
        let Some(fuel) = fuel.checked_sub(1) else { return Ok(None) };
        let key = (body, fuel, scope);
        if let Some(known) = self.calls.get(&key) {
            return Ok(known.clone());
        }
        let result = self.evaluate(body, &mut key.2.clone(), fuel)?;
        result.iter().try_for_each(|value| self.weigh(value, 0))?;
        self.calls.insert(key, result.clone());
        Ok(result)
    }

    fn lambda(&self, code: TermId) -> &'a Lambda {
        let Term::Lambda(lambda) = &self.program.terms[code].term else { unreachable!("a closure's code is a lambda") };
        lambda
    }

    fn apply(&mut self, function: &Value, argument: &Value, fuel: u32) -> Outcome {
        if let Record(fields) = function.thawed() {
            return Ok(fields.get(&*argument.thawed().to_string()).cloned());
        }
        let Function(closures) = function else { return Ok(None) };
        let enter = |closure: &(TermId, Vec<Value>)| {
            let lambda = self.lambda(closure.0);
            let mut scope: Scope =
                self.program.terms[closure.0].free.iter().copied().zip(closure.1.iter().cloned()).collect();
            scope.insert(lambda.param, argument.clone());
            scope.extend(lambda.itself.map(|itself| (itself, Function(Rc::new([closure.clone()].into())))));
            self.call(lambda.body, scope, fuel)
        };
        let results = closures.iter().map(enter).collect::<Result<_, _>>()?;
        self.lub_all(results)
    }

    fn evaluate(&mut self, term: TermId, scope: &mut Scope, fuel: u32) -> Outcome {
        self.spend(1)?;
        let result = deeper(|| self.step(term, scope, fuel))?;
        if let (Some(value), Some(outline)) = (&result, self.outlines.get(term.index())) {
            assert!(value.fits(outline), "{value} at {:?} is not {outline}", self.program.terms[term].span);
            self.outlined += u64::from(*outline != Outline::Anything);
        }
        Ok(result)
    }

    fn evaluate_all(&mut self, terms: &[TermId], scope: &mut Scope, fuel: u32) -> Result<Vec<Option<Value>>, Stop> {
        terms.iter().map(|&term| self.evaluate(term, scope, fuel)).collect()
    }

    fn step(&mut self, term: TermId, scope: &mut Scope, fuel: u32) -> Outcome {
        let (node, order) = (&self.program.terms[term], &self.program.order);
        let mut go = |term: TermId| self.evaluate(term, scope, fuel);
        match node.term {
            Term::Bot => Ok(None),
            Term::Top => Err(Stop::Top),
            Term::Const(id) => Ok(Some(self.constant(id))),
            Term::Local(local) => Ok(Some(scope[&local].clone())),
            Term::Input(input) => Ok(Some(self.inputs[input.index()].clone())),
            Term::Relation(..) => unreachable!("the reference interpreter is given no Soufflé programs"),
            Term::Global(def) => self.call(self.program.definitions[def].body, Scope::new(), fuel),
            Term::Lambda(_) => Ok(Some(Function(Rc::new(
                [(term, node.free.iter().map(|local| scope[local].clone()).collect())].into(),
            )))),
            Term::Pair(left, right) => Ok(Some(Value::pair(strict!(go(left)), strict!(go(right))))),
            Term::Apply(function, argument) => {
                let (function, argument) = (strict!(go(function)), strict!(go(argument)));
                self.apply(&function, &argument, fuel)
            }
            Term::Primitive(primitive, ref operands) => {
                let first = strict!(go(operands[0]));
                let second = if let Some(&second) = operands.get(1) { strict!(go(second)) } else { Unit };
                self.primitive(primitive, &first, &second)
            }
            Term::Set(ref items) => {
                Ok(Some(Value::set(self.evaluate_all(items, scope, fuel)?.into_iter().flatten(), order)))
            }
            Term::Lub(ref sides) | Term::Choice(ref sides) => {
                let results = self.evaluate_all(sides, scope, fuel)?;
                self.lub_all(results)
            }
            Term::Let { local, value, body } => {
                let value = strict!(go(value));
                scope.insert(local, value);
                self.evaluate(body, scope, fuel)
            }
            Term::LetPair { left, right, value, body } => {
                let Pair(pair) = strict!(go(value)) else { return Ok(None) };
                scope.extend([(left, pair.0.clone()), (right, pair.1.clone())]);
                self.evaluate(body, scope, fuel)
            }
            Term::Threshold { symbol, value, body } => {
                let value = strict!(go(value));
                if self.constant(symbol).below(&value, order) { self.evaluate(body, scope, fuel) } else { Ok(None) }
            }
            Term::For { local, set, body } => {
                let Set(elements) = strict!(go(set)).thawed().clone() else { return Ok(None) };
                let results = self.for_each(local, elements.iter(), body, scope, fuel)?;
                self.lub_all(results)
            }
            Term::Bind { local, value, body } => {
                let Versioned(writes) = strict!(go(value)) else { return Ok(None) };
                let results = self.for_each(local, writes.values(), body, scope, fuel)?;
                self.restamp(writes.keys().zip(results))
            }
            Term::Freeze(inner) if node.free.iter().all(|local| scope[local].is_data()) => {
                let own = node.free.iter().map(|local| (*local, scope[local].clone())).collect();
                let limit = strict!(self.call(inner, own, self.full_fuel));
                Ok(frozen(&self.observe(&limit, 0)?))
            }
            Term::Freeze(_) => Ok(None),
        }
    }

    fn for_each<'v>(
        &mut self,
        local: Local,
        values: impl Iterator<Item = &'v Value>,
        body: TermId,
        scope: &mut Scope,
        fuel: u32,
    ) -> Result<Vec<Option<Value>>, Stop> {
        let instance = |value: &Value| {
            scope.insert(local, value.clone());
            self.evaluate(body, scope, fuel)
        };
        values.map(instance).collect()
    }

    /// The join of each result's writes, each moved up to the version that it came of.
    fn restamp<'v>(&self, results: impl Iterator<Item = (&'v Vec<i64>, Option<Value>)>) -> Outcome {
        let mut moved = Vec::new();
        for (outer, result) in results {
            let Some(Versioned(writes)) = result else { continue };
            for (inner, payload) in writes.iter() {
                if inner.len() != outer.len() {
                    return Err(Stop::Top);
                }
                let version = outer.iter().zip(inner).map(|(a, b)| *a.max(b)).collect();
                moved.push(Some(Versioned(Rc::new([(version, payload.clone())].into()))));
            }
        }
        self.lub_all(moved)
    }

    /// Opens records, and makes other functions opaque.
    fn observe(&mut self, value: &Value, depth: u32) -> Result<Value, Stop> {
        self.spend(if depth > MAX_DEPTH { usize::MAX } else { 1 })?;
        let order = &self.program.order;
        let mut inner = |part: &Value| self.observe(part, depth + 1);
        Ok(match value {
            Pair(pair) => Value::pair(inner(&pair.0)?, inner(&pair.1)?),
            Set(elements) => Value::set(elements.iter().map(inner).collect::<Result<Vec<_>, _>>()?, order),
            Versioned(writes) => Versioned(Rc::new(
                writes
                    .iter()
                    .map(|(version, payload)| Ok((version.clone(), inner(payload)?)))
                    .collect::<Result<_, _>>()?,
            )),
            Function(closures) => {
                let fields: Option<Vec<_>> =
                    closures.iter().map(|(code, _)| self.lambda(*code).fields.as_ref()).collect();
                let Some(fields) = fields else { return Ok(Function(Rc::default())) };
                let mut record = BTreeMap::new();
                for field in fields.into_iter().flatten().map(|&id| self.constant(id)).collect::<BTreeSet<_>>() {
                    if let Some(value) = self.apply(value, &field, self.full_fuel)? {
                        record.insert(field.to_string().into(), self.observe(&value, depth + 1)?);
                    }
                }
                Record(Rc::new(record))
            }
            _ => value.clone(),
        })
    }
}

fn frozen(value: &Value) -> Option<Value> {
    match value {
        _ if value.is_data() => Some(value.clone()),
        Pair(pair) => Some(Value::pair(frozen(&pair.0)?, frozen(&pair.1)?)),
        Set(elements) => Some(Frozen(Rc::new(Set(Rc::new(elements.iter().map(frozen).collect::<Option<_>>()?))))),
        Record(fields) => {
            let fields = fields.iter().map(|(name, value)| Some((name.clone(), frozen(value)?)));
            Some(Frozen(Rc::new(Record(Rc::new(fields.collect::<Option<_>>()?)))))
        }
        Symbol(..) | Bound(..) => Some(Frozen(Rc::new(value.clone()))),
        _ => None,
    }
}
