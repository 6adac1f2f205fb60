//! Values as plain trees: their order, their join and their text.

use lamvee_compiler::constant::{ConstId, write_float, write_string};
use lamvee_compiler::infer::Outline;
use lamvee_compiler::ir::Sense;
use lamvee_compiler::kind::Type;
use lamvee_compiler::order::Order;
use lamvee_compiler::term::TermId;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Display, Formatter, Result};
use std::rc::Rc;

/// The variants are in printing order. Only frozen values sort elsewhere.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    BotV,
    Unit,
    Bool(bool),
    Int(i64),
    Float(Real),
    Str(Rc<str>),
    /// With its quote, and its id if it is ordered.
    Symbol(Rc<str>, Option<ConstId>),
    Bound(Sense, Rc<Value>),
    Pair(Rc<(Value, Value)>),
    Set(Rc<BTreeSet<Value>>),
    /// A function, once it has been observed to be a record.
    Record(Rc<BTreeMap<Rc<str>, Value>>),
    /// Lambdas with the values of their free variables. An observed function has none.
    Function(Rc<BTreeSet<(TermId, Vec<Value>)>>),
    Versioned(Rc<BTreeMap<Vec<i64>, Value>>),
    Frozen(Rc<Value>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Real(pub f64);

impl Eq for Real {}

impl Ord for Real {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Real {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

use Value::*;

impl Value {
    pub fn pair(left: Value, right: Value) -> Value {
        Pair(Rc::new((left, right)))
    }

    pub fn tuple(items: impl DoubleEndedIterator<Item = Value>) -> Value {
        items.rev().reduce(|rest, item| Value::pair(item, rest)).unwrap_or(Unit)
    }

    pub fn symbol(name: &str) -> Value {
        Symbol(name.into(), None)
    }

    /// The set of the elements that no other dominates.
    pub fn set(elements: impl IntoIterator<Item = Value>, order: &Order) -> Value {
        let all: BTreeSet<Value> = elements.into_iter().collect();
        let dominated = |x: &&Value| !x.is_data() && all.iter().any(|y| y != *x && x.below(y, order));
        let dominated: Vec<Value> = all.iter().filter(dominated).cloned().collect();
        Set(Rc::new(if dominated.is_empty() {
            all
        } else {
            all.into_iter().filter(|x| !dominated.contains(x)).collect()
        }))
    }

    pub fn is_data(&self) -> bool {
        match self {
            Pair(pair) => pair.0.is_data() && pair.1.is_data(),
            _ => matches!(self, Unit | Bool(_) | Int(_) | Float(_) | Str(_) | Symbol(_, None) | Frozen(_)),
        }
    }

    pub fn fits(&self, outline: &Outline) -> bool {
        match (outline, self) {
            (Outline::Anything, _) | (Outline::Function, Function(_)) | (Outline::Ordered, Symbol(_, Some(_))) => true,
            (Outline::Data, _) => self.is_data(),
            (Outline::Scalar(kind), _) => matches!(
                (kind, self),
                (Type::Int, Int(_))
                    | (Type::Float, Float(_))
                    | (Type::Str, Str(_))
                    | (Type::Bool, Bool(_))
                    | (Type::Symbol, Unit | Symbol(_, None))
            ),
            (Outline::Bound(sense, kind), Bound(same, number)) => sense == same && number.fits(&Outline::Scalar(*kind)),
            (Outline::Pair(left, right), Pair(pair)) => pair.0.fits(left) && pair.1.fits(right),
            (Outline::Set(element), Set(elements)) => elements.iter().all(|value| value.fits(element)),
            (Outline::FrozenSet(element), Frozen(content)) => content.fits(&Outline::Set(element.clone())),
            _ => false,
        }
    }

    pub fn thawed(&self) -> &Value {
        if let Frozen(content) = self { content } else { self }
    }

    pub fn below(&self, other: &Value, order: &Order) -> bool {
        match (self, other) {
            _ if self == other => true,
            (BotV, _) => true,
            (Frozen(_), _) => false,
            (_, Frozen(content)) => self.below(content, order),
            (Symbol(_, Some(a)), Symbol(_, Some(b))) => order.lub(*a, *b) == Some(*b),
            (Pair(a), Pair(b)) => a.0.below(&b.0, order) && a.1.below(&b.1, order),
            (Set(a), Set(b)) => a.iter().all(|x| b.contains(x) || b.iter().any(|y| x.below(y, order))),
            (Bound(sense, a), Bound(same, b))
                if sense == same && std::mem::discriminant(&**a) == std::mem::discriminant(&**b) =>
            {
                (a < b) == (*sense == Sense::AtLeast)
            }
            (Function(a), Function(b)) => a.is_subset(b),
            (Record(a), Record(b)) => a.iter().all(|(key, x)| b.get(key).is_some_and(|y| x.below(y, order))),
            (Versioned(a), Versioned(b)) => a.iter().all(|(key, x)| b.get(key).is_some_and(|y| x.below(y, order))),
            _ => false,
        }
    }

    /// The value that decides where this one prints.
    pub fn sort_key(&self) -> Value {
        match self {
            Frozen(content) => content.sort_key(),
            Bound(sense, number) => {
                Bound(*sense, Rc::new(Value::pair(Bool(matches!(**number, Int(_))), (**number).clone())))
            }
            Pair(pair) => Value::pair(pair.0.sort_key(), pair.1.sort_key()),
            Set(elements) => Set(Rc::new(elements.iter().map(Value::sort_key).collect())),
            Record(fields) => {
                Record(Rc::new(fields.iter().map(|(name, value)| (name.clone(), value.sort_key())).collect()))
            }
            Versioned(writes) => {
                Versioned(Rc::new(writes.iter().map(|(version, value)| (version.clone(), value.sort_key())).collect()))
            }
            _ => self.clone(),
        }
    }

    pub fn sorted(elements: &BTreeSet<Value>) -> Vec<&Value> {
        let mut sorted: Vec<&Value> = elements.iter().collect();
        sorted.sort_by_cached_key(|element| element.sort_key());
        sorted
    }

    pub fn is_nil(&self) -> bool {
        matches!(self, Pair(pair) if pair.0 == Value::symbol("'nil") && pair.1 == Unit)
    }

    fn as_cons(&self) -> Option<&(Value, Value)> {
        match self {
            Pair(pair) if let (true, Pair(cell)) = (pair.0 == Value::symbol("'cons"), &pair.1) => Some(cell),
            _ => None,
        }
    }

    /// The heads of a list, and what comes after them.
    pub fn unrolled(&self) -> (Vec<&Value>, &Value) {
        let (mut heads, mut rest) = (Vec::new(), self);
        while let Some((head, tail)) = rest.as_cons() {
            heads.push(head);
            rest = tail;
        }
        (heads, rest)
    }

    fn is_partial_list(&self) -> bool {
        self.as_cons().is_some() && !self.unrolled().1.is_nil()
    }

    fn as_argument(&self) -> String {
        let text = self.to_string();
        let loose =
            text.starts_with('-') || self.is_partial_list() || matches!(self, Bound(..) | Frozen(_) | Versioned(_));
        if loose { format!("({text})") } else { text }
    }
}

fn joined(items: impl IntoIterator<Item = impl ToString>, between: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(between)
}

impl Display for Value {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        match self {
            BotV => write!(out, "botv"),
            Unit => write!(out, "()"),
            Bool(holds) => write!(out, "{holds}"),
            Int(n) => write!(out, "{n}"),
            Float(x) => write_float(out, x.0),
            Str(text) => write_string(out, text),
            Symbol(name, _) => write!(out, "{name}"),
            Bound(Sense::AtLeast, number) => write!(out, "at_least {}", number.as_argument()),
            Bound(Sense::AtMost, number) => write!(out, "at_most {}", number.as_argument()),
            Frozen(content) => write!(out, "frozen {}", content.as_argument()),
            Set(elements) => write!(out, "{{{}}}", joined(Value::sorted(elements), ", ")),
            Record(fields) if fields.is_empty() => write!(out, "{{=}}"),
            Record(fields) => write!(
                out,
                "{{{}}}",
                joined(fields.iter().map(|(name, value)| format!("{} = {value}", &name[1..])), ", ")
            ),
            Function(_) => write!(out, "<fun>"),
            Versioned(writes) => {
                let superseded = |version: &Vec<i64>| {
                    writes.keys().any(|other| other != version && version.iter().zip(other).all(|(a, b)| a <= b))
                };
                let latest = writes.iter().filter(|(version, _)| !superseded(version));
                let clock = |version: &[i64]| Value::tuple(version.iter().map(|&n| Int(n))).as_argument();
                write!(
                    out,
                    "{}",
                    joined(
                        latest.map(|(version, payload)| format!(
                            "versioned {} {}",
                            clock(version),
                            payload.as_argument()
                        )),
                        " \\/ "
                    )
                )
            }
            Pair(_) => match self.unrolled() {
                (heads, rest) if rest.is_nil() => write!(out, "[{}]", joined(heads, ", ")),
                (heads, rest) if !heads.is_empty() => {
                    let heads = heads
                        .iter()
                        .map(|head| if head.is_partial_list() { format!("({head})") } else { head.to_string() });
                    write!(out, "{} :: {rest}", joined(heads, " :: "))
                }
                (_, mut rest) => {
                    let mut items = Vec::new();
                    while let (Pair(pair), false) = (rest, rest.is_nil() || rest.as_cons().is_some()) {
                        items.push(&pair.0);
                        rest = &pair.1;
                    }
                    write!(out, "({}, {rest})", joined(items, ", "))
                }
            },
        }
    }
}
