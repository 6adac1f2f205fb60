//! Failures as values, for a field that is computed before anyone reads it.
//!
//! The evaluator is the usual one. But its context *holds* failures back, so that every step that it adds is true:
//!
//! | usually | while failures are held |
//! |---|---|
//! | an operation that fails is reported, and ends the rule | it gives a fault, which `records` explains |
//! | a threshold query is a test | it gives a boolean |
//! | a choice is a site | all its arms are computed, and one is picked |
//! | a call may be a site | it is expanded in place |
//!
//! Those faults and booleans wait in a list, and decide at the end between the value and a fault. Where evaluation
//! could wait, or go on for ever, it gives up with `None`, and the field stays lazy.

use crate::constant::ConstId;
use crate::ir::{Op, Operand};
use crate::lower::shape::{Shape, Type};
use crate::lower::terms::evaluate::Scope;
use crate::lower::terms::primitives::is_infallible;
use crate::lower::{Context, Lowering};
use crate::primitive::{Primitive, TextFunction};
use crate::term::{Term, TermId};
use hashbrown::HashMap;

/// The most terms that one record may evaluate, those of its calls included.
const MAX_TERMS: u32 = 1_000;

/// What a fault in a word's place may stand for.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Risk {
    #[default]
    None,
    Top,
    /// Or `top`.
    Bot,
}

#[derive(Clone)]
pub struct Held {
    risks: HashMap<Operand, Risk>,
    /// In the order of evaluation.
    pending: Vec<Condition>,
    terms_left: u32,
}

/// What must be so for evaluation to have got this far.
#[derive(Clone, Copy, PartialEq)]
enum Condition {
    IsNoFault(Operand),
    IsTrue(Operand),
}

impl Held {
    fn risk_of(&self, words: &[Operand]) -> Risk {
        words.iter().filter_map(|word| self.risks.get(word)).copied().max().unwrap_or_default()
    }

    /// An operation passes on the first fault among its arguments, so its result can wait in their place.
    fn hand_over(&mut self, arguments: &[Operand]) {
        let mut risky = arguments.to_vec();
        risky.retain(|&word| self.risk_of(&[word]) > Risk::None);
        while let Some(word) = risky.pop()
            && self.pending.pop_if(|last| *last == Condition::IsNoFault(word)).is_some()
        {}
    }
}

impl Context {
    pub fn holds_failures(&self) -> bool {
        self.held.is_some()
    }

    pub fn risk(&self, value: &Shape) -> Risk {
        match (value, &self.held) {
            (Shape::Word(word, _), Some(held)) => held.risk_of(&[*word]),
            _ => Risk::None,
        }
    }

    /// Notes that the word may be a fault, which all that follows would have to wait for.
    pub fn run_risk(&mut self, word: Operand, risk: Risk) {
        if let Some(held) = self.held.as_mut().filter(|_| risk > Risk::None) {
            held.risks.insert(word, risk.max(held.risk_of(&[word])));
            held.pending.push(Condition::IsNoFault(word));
        }
    }
}

impl Lowering<'_> {
    /// Evaluates while failures are held. If that gives up, the context is as it was.
    pub fn holding_failures<T>(
        &mut self,
        context: &mut Context,
        evaluate: impl FnOnce(&mut Self, &mut Context) -> Option<T>,
    ) -> Option<T> {
        if context.holds_failures() {
            return evaluate(self, context);
        }
        let held = Held { risks: HashMap::new(), pending: Vec::new(), terms_left: MAX_TERMS };
        let mut attempt = Context { held: Some(Box::new(held)), ..context.clone() };
        let outer = std::mem::take(&mut self.expansion.inlining);
        let result = evaluate(self, &mut attempt);
        self.expansion.inlining = outer;
        result.inspect(|_| context.steps = attempt.steps)
    }

    /// Whether evaluation may go into this term, which is then charged for.
    pub fn may_evaluate(&self, term: TermId, context: &mut Context) -> bool {
        let Some(held) = &mut context.held else { return true };
        let terms = &self.program.terms;
        held.terms_left = held.terms_left.saturating_sub(1);
        held.terms_left > 0
            && match terms[term].term {
                Term::Global(def) => {
                    matches!(terms[self.program.definitions[def].body].term, Term::Lambda(_) | Term::Const(_))
                }
                Term::Primitive(primitive, _) => is_scalar(primitive) || primitive == Primitive::Force,
                Term::Const(_) | Term::Local(_) | Term::Lambda(_) | Term::Apply(..) | Term::Pair(..) => true,
                Term::Let { .. } | Term::LetPair { .. } | Term::Threshold { .. } | Term::Choice(_) | Term::Lub(_) => {
                    true
                }
                _ => false,
            }
    }

    /// The term's value, or in its place the first fault on the way to it. Only data can give way to a fault.
    pub fn value_or_fault(&mut self, term: TermId, scope: &mut Scope, context: &mut Context) -> Option<Shape> {
        self.settled_value(term, false, scope, context)
    }

    /// If the term `is_covered`, another takes over where its first condition is false.
    fn settled_value(
        &mut self,
        term: TermId,
        is_covered: bool,
        scope: &mut Scope,
        context: &mut Context,
    ) -> Option<Shape> {
        let outer = std::mem::take(&mut context.held.as_mut()?.pending);
        let value = self.value(term, scope, context)?;
        let mut pending = std::mem::replace(&mut context.held.as_mut()?.pending, outer);
        pending.pop_if(|last| matches!(value, Shape::Word(word, _) if *last == Condition::IsNoFault(word)));
        if pending.is_empty() {
            return Some(value);
        }
        value.is_data().then_some(())?;
        let mut word = self.word(&value, context);
        for (position, &condition) in pending.iter().enumerate().rev() {
            let (holds, risk) = match condition {
                Condition::IsTrue(holds) if is_covered && position == 0 => (holds, Risk::None),
                Condition::IsTrue(holds) => (holds, Risk::Bot),
                Condition::IsNoFault(word) => {
                    let equal = Op::Defer(Primitive::Equal, self.fault_number(Primitive::Equal, context.span));
                    (self.passing_faults(equal, &[word, word], Risk::None, context)?, Risk::None)
                }
            };
            word = self.passing_faults(Op::When, &[holds, word], risk, context)?;
        }
        Some(value.collapsed().instantiate(&[word]))
    }

    pub fn held_threshold(&mut self, symbol: ConstId, value: &Shape, context: &mut Context) -> Option<()> {
        self.program.is_data(symbol).then_some(())?;
        if !matches!(*value, Shape::Word(Operand::Const(known), _) if known == symbol) {
            let sides = [value.clone(), Shape::Word(Operand::Const(symbol), Type::Data)];
            let Shape::Word(holds, _) = self.held_primitive(Primitive::Equal, &sides, context)? else { return None };
            let held = context.held.as_mut()?;
            held.hand_over(&[holds]);
            held.pending.push(Condition::IsTrue(holds));
        }
        Some(())
    }

    pub fn held_choice(&mut self, arms: &[TermId], scope: &mut Scope, context: &mut Context) -> Option<Shape> {
        let (is_covered, mut chosen) = (self.is_conditional(arms, scope), None::<Shape>);
        for &arm in arms {
            let value = self.settled_value(arm, is_covered, scope, context).filter(Shape::is_data)?;
            let Some(earlier) = chosen.replace(value.clone()) else { continue };
            let words = [&earlier, &value].map(|part| self.word(part, context));
            let word = self.passing_faults(Op::Otherwise, &words, Risk::None, context)?;
            chosen = Some(earlier.collapsed().widen(&value.collapsed()).instantiate(&[word]));
        }
        if let Some(value @ Shape::Word(word, _)) = &chosen {
            context.run_risk(*word, context.risk(value));
        }
        chosen
    }

    /// Whether there is an arm for each value of a boolean.
    fn is_conditional(&self, arms: &[TermId], scope: &Scope) -> bool {
        let subject = |arm: TermId, wanted: ConstId| match self.program.terms[arm].term {
            Term::Threshold { symbol, value, .. } if symbol == wanted => self.local_of(value),
            _ => None,
        };
        let &[then, otherwise] = arms else { return false };
        subject(then, ConstId::TRUE).is_some_and(|local| {
            subject(otherwise, ConstId::FALSE) == Some(local) && matches!(scope[&local], Shape::Word(_, Type::Bool))
        })
    }

    pub fn held_primitive(&mut self, primitive: Primitive, values: &[Shape], context: &mut Context) -> Option<Shape> {
        values.iter().all(Shape::is_data).then_some(())?;
        let is_equality = matches!(primitive, Primitive::Equal | Primitive::NotEqual);
        let own = match is_equality || is_infallible(primitive, values, &self.program.constants) {
            true => Risk::None,
            false if has_right_kinds(primitive, values) => Risk::Top,
            false => Risk::Bot,
        };
        // A fault inside a pair makes the operation fail too.
        let inherited = values.iter().flat_map(Shape::leaves).map(|part| context.risk(part)).max().unwrap_or_default();
        let (words, risk) = (self.words(values, context), own.max(inherited));
        let op = match risk {
            Risk::None => Op::Primitive(primitive),
            _ => Op::Defer(primitive, self.fault_number(primitive, context.span)),
        };
        let result = self.compute(op, &words, context);
        context.held.as_mut()?.hand_over(&words);
        context.run_risk(result, risk);
        Some(Shape::Word(result, self.result_type(primitive, values)))
    }

    /// Runs an operation that passes faults on, and has a risk of its `own`.
    fn passing_faults(&mut self, op: Op, words: &[Operand], own: Risk, context: &mut Context) -> Option<Operand> {
        let result = self.compute(op, words, context);
        let held = context.held.as_mut()?;
        held.risks.insert(result, own.max(held.risk_of(words)));
        Some(result)
    }
}

/// Whether the primitive takes words and gives one, at little cost.
fn is_scalar(primitive: Primitive) -> bool {
    use Primitive::*;
    primitive.is_operator()
        || matches!(primitive, Datum | IsPair | HasField | Reaches)
        || matches!(
            primitive,
            Not | Condition
                | Negate
                | Length
                | ToString
                | ToInt
                | ToFloat
                | Min
                | Max
                | Abs
                | Float(_)
                | Bits(_)
                | Time(_)
        )
        || matches!(primitive, Text(function) if function != TextFunction::Join)
}

/// Whether the primitive can fail on these values only by being `top`.
fn has_right_kinds(primitive: Primitive, values: &[Shape]) -> bool {
    use Primitive::*;
    let all = |wanted: Type| values.iter().all(|value| matches!(value, Shape::Word(_, kind) if *kind == wanted));
    match primitive {
        Add | Subtract | Multiply | Divide | Remainder | Negate | Abs => all(Type::Int) || all(Type::Float),
        Concat => all(Type::Str),
        Bits(_) => all(Type::Int),
        Float(_) | ToInt | ToString => all(Type::Float),
        _ => false,
    }
}
