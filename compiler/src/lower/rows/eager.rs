//! Evaluates the field of a record at once, by steps that always hold.
//!
//! What would stop evaluation gives a fault instead, which `records` explains. A choice computes all its arms and then
//! picks one, and a call is expanded in place. Anything that could wait, or go on for ever, is left lazy.

use crate::constant::ConstId;
use crate::ir::{Op, Operand};
use crate::lower::shape::{Shape, Type};
use crate::lower::terms::evaluate::Scope;
use crate::lower::terms::primitives::is_infallible;
use crate::lower::{Context, Lowering};
use crate::primitive::{Primitive, TextFunction};
use crate::source::Span;
use crate::term::{Term, TermId};
use crate::util::deeper;
use hashbrown::HashMap;

/// The most terms that one record may evaluate, those of its calls included.
const MAX_TERMS: u32 = 600;

/// What a fault in a word's place may stand for.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Risk {
    #[default]
    None,
    Top,
    /// Or `top`.
    Bot,
}

/// The evaluation of one record, which is thrown away if any part of it cannot be done.
pub struct Attempt {
    pub context: Context,
    risks: HashMap<Operand, Risk>,
    terms_left: u32,
    calls: Vec<TermId>,
}

/// A value, once each guard has turned out to be `true`. Only a value that is not data has guards.
struct Guarded {
    value: Shape,
    /// In the order of evaluation. Each is `true` or a fault.
    guards: Vec<Operand>,
}

impl Attempt {
    pub fn new(context: Context) -> Attempt {
        Attempt { context, risks: HashMap::new(), terms_left: MAX_TERMS, calls: Vec::new() }
    }

    pub fn risk(&self, value: &Shape) -> Risk {
        if let Shape::Word(word, _) = value { self.risk_of(&[*word]) } else { Risk::None }
    }

    fn risk_of(&self, words: &[Operand]) -> Risk {
        words.iter().filter_map(|word| self.risks.get(word)).copied().max().unwrap_or_default()
    }
}

impl Lowering<'_> {
    /// `None` if the field must stay lazy.
    pub fn field_at_once(&mut self, term: TermId, scope: &Scope, attempt: &mut Attempt) -> Option<Shape> {
        let Guarded { value, guards } = self.at_once(term, &mut scope.clone(), attempt)?;
        // A new closure holds whatever it mentions, so a row would gain nothing.
        let is_closure = |part: &Shape| matches!(part, Shape::Function(code, _) if self.fields_of_row(*code).is_none());
        let is_new = |part: &Shape| {
            is_closure(part) && !self.program.terms[term].free.iter().any(|local| scope[local].any(&|old| old == part))
        };
        (guards.is_empty() && !value.any(&is_new)).then_some(value)
    }

    /// The row that the term is sure to give, if any.
    pub fn row_at_once(&mut self, term: TermId, scope: &mut Scope, attempt: &mut Attempt) -> Option<Shape> {
        let Guarded { value, guards } = self.at_once(term, scope, attempt)?;
        (guards.is_empty() && matches!(value, Shape::Function(code, _) if self.is_plain_row(code))).then_some(value)
    }

    fn at_once(&mut self, term: TermId, scope: &mut Scope, attempt: &mut Attempt) -> Option<Guarded> {
        attempt.terms_left = attempt.terms_left.checked_sub(1)?;
        let mut guards = Vec::new();
        let last = deeper(|| self.after_guards(term, scope, &mut guards, attempt))?;
        guards.extend(last.guards);
        if guards.is_empty() || !last.value.is_data() {
            return Some(Guarded { value: last.value, guards });
        }
        let word = self.word(&last.value, &mut attempt.context);
        let word =
            guards.iter().rev().fold(word, |word, &guard| self.risky(Op::When, &[guard, word], Risk::None, attempt));
        Some(Guarded { value: last.value.collapsed().instantiate(&[word]), guards: Vec::new() })
    }

    /// Evaluates a term that what follows waits for.
    fn operand(
        &mut self,
        term: TermId,
        scope: &mut Scope,
        guards: &mut Vec<Operand>,
        attempt: &mut Attempt,
    ) -> Option<Shape> {
        let operand = self.at_once(term, scope, attempt)?;
        guards.extend(operand.guards);
        if let Shape::Word(word, _) = operand.value
            && attempt.risk(&operand.value) > Risk::None
        {
            let op = Op::Defer(Primitive::Equal, self.fault_number(Primitive::Equal, self.program.terms[term].span));
            guards.push(self.risky(op, &[word, word], Risk::None, attempt));
        }
        Some(operand.value)
    }

    fn after_guards(
        &mut self,
        term: TermId,
        scope: &mut Scope,
        guards: &mut Vec<Operand>,
        attempt: &mut Attempt,
    ) -> Option<Guarded> {
        let (program, node) = (self.program, &self.program.terms[term]);
        let value = match node.term {
            Term::Const(constant) => Shape::constant(program, constant),
            Term::Local(local) => scope[&local].clone(),
            Term::Global(def) => {
                let body = program.definitions[def].body;
                matches!(program.terms[body].term, Term::Lambda(_) | Term::Const(_)).then_some(())?;
                return self.at_once(body, scope, attempt);
            }
            Term::Pair(left, right) => {
                Shape::pair(self.operand(left, scope, guards, attempt)?, self.operand(right, scope, guards, attempt)?)
            }
            Term::Lambda(_) if program.rows.contains_key(&term) => {
                self.row(term, scope, attempt).map(|(row, values)| Shape::Function(row, values))?
            }
            Term::Lambda(_) => Shape::Function(term, node.free.iter().map(|local| scope[local].clone()).collect()),
            Term::Apply(function, argument) => {
                let function = self.operand(function, scope, guards, attempt)?;
                let argument = self.operand(argument, scope, guards, attempt)?;
                return self.applied_at_once(&function, argument, attempt);
            }
            Term::Let { local, value, body } => {
                let value = self.operand(value, scope, guards, attempt)?;
                scope.insert(local, value);
                return self.at_once(body, scope, attempt);
            }
            Term::LetPair { left, right, value, body } => {
                let Shape::Pair(first, second) = self.operand(value, scope, guards, attempt)? else { return None };
                scope.extend([(left, *first), (right, *second)]);
                return self.at_once(body, scope, attempt);
            }
            Term::Threshold { symbol, value, body } => {
                let value = self.operand(value, scope, guards, attempt)?;
                let arm = self.arm_at_once((symbol, &value), body, scope, attempt)?;
                if let Shape::Word(word, _) = arm {
                    attempt.risks.insert(word, Risk::Bot);
                }
                arm
            }
            Term::Lub(ref sides) => {
                let sides = sides.iter().map(|&side| self.row_at_once(side, scope, attempt));
                let sides: Vec<Shape> = sides.collect::<Option<_>>()?;
                self.joined_row(&sides, node.span)?
            }
            Term::Choice(ref arms) => self.choice_at_once(arms, scope, attempt)?,
            Term::Primitive(primitive, ref operands) if is_scalar(primitive) => {
                let operands = operands.iter().map(|&operand| Some(self.at_once(operand, scope, attempt)?.value));
                let operands: Vec<Shape> = operands.collect::<Option<_>>()?;
                self.deferred(primitive, node.span, &operands, attempt)?
            }
            _ => return None,
        };
        Some(Guarded { value, guards: Vec::new() })
    }

    fn applied_at_once(&mut self, function: &Shape, argument: Shape, attempt: &mut Attempt) -> Option<Guarded> {
        let Shape::Function(code, captured) = function else {
            return Some(Guarded { value: function.field(&argument)?.clone(), guards: Vec::new() });
        };
        if let Some(fields) = self.fields_of_row(*code) {
            let Shape::Word(Operand::Const(symbol), _) = argument else { return None };
            let value = captured[fields.iter().position(|&other| other == symbol)?].clone();
            if let Shape::Word(word, _) = value {
                attempt.risks.insert(word, self.risk_of_field(symbol, &value).max(attempt.risk(&value)));
            }
            return Some(Guarded { value, guards: Vec::new() });
        }
        (!attempt.calls.contains(code)).then_some(())?;
        let (body, mut scope) = self.open(function, argument);
        attempt.calls.push(*code);
        let result = self.at_once(body, &mut scope, attempt);
        attempt.calls.pop();
        result
    }

    /// The word of the body if the value is the symbol, and else one that is absent. Its risks leave that out.
    fn arm_at_once(
        &mut self,
        (symbol, value): (ConstId, &Shape),
        body: TermId,
        scope: &mut Scope,
        attempt: &mut Attempt,
    ) -> Option<Shape> {
        (self.program.is_data(symbol) && value.is_data()).then_some(())?;
        let sides = [value.clone(), Shape::Word(Operand::Const(symbol), Type::Data)];
        let holds = self.deferred(Primitive::Equal, self.program.terms[body].span, &sides, attempt)?;
        let result = self.at_once(body, scope, attempt).map(|result| result.value).filter(Shape::is_data)?;
        let words = [&holds, &result].map(|part| self.word(part, &mut attempt.context));
        Some(result.collapsed().instantiate(&[self.risky(Op::When, &words, Risk::None, attempt)]))
    }

    fn choice_at_once(&mut self, arms: &[TermId], scope: &mut Scope, attempt: &mut Attempt) -> Option<Shape> {
        let conditional = self.as_conditional(arms, scope);
        let mut chosen: Option<Shape> = None;
        for &arm in arms {
            let value = match (&self.program.terms[arm].term, &conditional) {
                (&Term::Threshold { symbol, body, .. }, Some(condition)) => {
                    self.arm_at_once((symbol, condition), body, scope, attempt)?
                }
                _ => self.at_once(arm, scope, attempt).map(|result| result.value).filter(Shape::is_data)?,
            };
            let Some(earlier) = chosen.replace(value.clone()) else { continue };
            let words = [&earlier, &value].map(|part| self.word(part, &mut attempt.context));
            let word = self.risky(Op::Otherwise, &words, Risk::None, attempt);
            chosen = Some(earlier.collapsed().widen(&value.collapsed()).instantiate(&[word]));
        }
        chosen
    }

    /// The boolean, if there is an arm for each of its values.
    fn as_conditional(&self, arms: &[TermId], scope: &Scope) -> Option<Shape> {
        let subject = |arm: TermId, wanted: ConstId| match self.program.terms[arm].term {
            Term::Threshold { symbol, value, .. } if symbol == wanted => self.local_of(value),
            _ => None,
        };
        let &[then, otherwise] = arms else { return None };
        let local = subject(then, ConstId::TRUE).filter(|&local| subject(otherwise, ConstId::FALSE) == Some(local))?;
        matches!(scope[&local], Shape::Word(_, Type::Bool)).then(|| scope[&local].clone())
    }

    fn deferred(&mut self, primitive: Primitive, span: Span, values: &[Shape], attempt: &mut Attempt) -> Option<Shape> {
        if !values.iter().all(Shape::is_data) {
            return None;
        }
        if let (Primitive::Condition, [known @ Shape::Word(_, Type::Bool)]) = (primitive, values) {
            return Some(known.clone());
        }
        let own = match matches!(primitive, Primitive::Equal | Primitive::NotEqual) || is_infallible(primitive, values)
        {
            true => Risk::None,
            false if has_right_kinds(primitive, values) => Risk::Top,
            false => Risk::Bot,
        };
        let words = self.words(values, &mut attempt.context);
        let op = match own.max(attempt.risk_of(&words)) {
            Risk::None => Op::Primitive(primitive),
            _ => Op::Defer(primitive, self.fault_number(primitive, span)),
        };
        Some(Shape::Word(self.risky(op, &words, own, attempt), self.result_type(primitive, values)))
    }

    /// Runs an operation that passes faults on, and has a risk of its `own`.
    fn risky(&mut self, op: Op, words: &[Operand], own: Risk, attempt: &mut Attempt) -> Operand {
        let result = self.compute(op, words, &mut attempt.context);
        attempt.risks.insert(result, own.max(attempt.risk_of(words)));
        result
    }
}

/// Whether the primitive takes words and gives one, at little cost.
fn is_scalar(primitive: Primitive) -> bool {
    use Primitive::*;
    primitive.is_operator()
        || matches!(
            primitive,
            Not | Condition | Negate | Length | ToString | ToInt | ToFloat | Min | Max | Abs | Float(_) | Bits(_)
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
