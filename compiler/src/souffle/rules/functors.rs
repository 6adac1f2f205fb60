//! Literals, constraints and built-in functors, once their types are known.

use super::emit::{Body, Emitter};
use super::goal::{Goal, What};
use crate::constant::{ConstId, Constant};
use crate::ir::{Action, Arithmetic, Functor, Generator, Numeric, Op, Operand, RealmId, RelationId, Width};
use crate::primitive::Primitive;
use crate::souffle::syntax::ast::{Builtin, Literal, Test};
use crate::souffle::{Checked, Kind};
use crate::source::Diagnostic;

const FLOAT: Kind = Kind::Number(Numeric::Float);

impl Emitter<'_> {
    pub fn literal(&mut self, literal: &Literal, kind: Kind) -> Operand {
        let is_wide = self.width() == Width::Wide;
        Operand::Const(self.constants.intern(match *literal {
            Literal::Nil => return Operand::Const(ConstId::NIL),
            Literal::Symbol(ref text) => Constant::Str((**text).into()),
            Literal::Float(wide, narrow) => Constant::float(if is_wide { wide } else { narrow.into() }),
            Literal::Integer(n) if kind == FLOAT => Constant::float(if is_wide { n as f64 } else { (n as f32).into() }),
            Literal::Integer(n) | Literal::Unsigned(n) => Constant::Int(n as i64),
        }))
    }

    pub fn width(&self) -> Width {
        self.declarations.types.types.width
    }

    /// The kind of number, if that [needs ranks](Width::needs_ranks).
    pub fn ranked(&self, kind: Kind) -> Option<Numeric> {
        if let Kind::Number(numeric) = kind { self.width().needs_ranks(numeric).then_some(numeric) } else { None }
    }

    pub fn op(&self, functor: Functor) -> Op {
        Op::Souffle(functor, self.width())
    }

    /// An operation that the user has written, whose wrap may be worth telling.
    pub fn watched(&mut self, functor: Functor) -> Op {
        if self.declarations.settings.width.is_some() || !functor.can_wrap() {
            return self.op(functor);
        }
        let place = self.linkage.places.insert_full(self.span).0;
        Op::Souffle(functor, place.try_into().map_or(Width::Narrow, Width::Watched))
    }

    pub fn functor(&mut self, functor: Functor, arguments: &[Operand], body: &mut Body) -> Operand {
        self.compute(self.op(functor), arguments, body)
    }

    pub fn can_fail(&self, goal: &Goal, body: &Body) -> bool {
        let kind = |at: usize| self.kinds[&goal.vars[at]];
        match goal.what {
            What::Call(Builtin::Arithmetic(Arithmetic::Divide | Arithmetic::Remainder)) => {
                let is_safe =
                    matches!(body.values.get(&goal.vars[2]), Some(&Operand::Const(by)) if by != ConstId::ZERO);
                kind(0) != FLOAT && !is_safe
            }
            What::Call(Builtin::Arithmetic(Arithmetic::Add) | Builtin::Convert(_)) => kind(1) == Kind::Symbol,
            What::Call(Builtin::Range) => kind(0) == FLOAT,
            What::Call(Builtin::Functor(_) | Builtin::Fold(_)) => true,
            What::Call(Builtin::Concatenate) | What::Test(Test::Matches, _) => true,
            _ => false,
        }
    }

    fn apply(&mut self, op: Op, arguments: &[Operand], goal: &Goal, body: &mut Body) -> Operand {
        if self.can_fail(goal, body) {
            self.report_failure(op, arguments, goal.span, body);
        }
        self.compute(op, arguments, body)
    }

    pub fn test(&mut self, goal: &Goal, body: &mut Body) {
        let (sides, ranked) = (body.known(&goal.vars), self.ranked(self.kinds[&goal.vars[0]]));
        let (mut left, mut right) = (sides[0], sides[1]);
        let (op, holds) = match goal.what {
            What::Test(test @ (Test::Less | Test::AtMost), holds) => {
                if !holds {
                    (left, right) = (right, left);
                }
                let op = match (ranked, (test == Test::Less) == holds) {
                    (Some(numeric), true) => self.op(Functor::Less(numeric)),
                    (Some(numeric), false) => self.op(Functor::AtMost(numeric)),
                    (None, true) => Op::Primitive(Primitive::Less),
                    (None, false) => Op::Primitive(Primitive::LessOrEqual),
                };
                (op, true)
            }
            What::Test(Test::Equal, holds) => (Op::Primitive(Primitive::NotEqual), !holds),
            What::Test(Test::Matches, holds) => (self.op(Functor::Matches), holds),
            What::Test(Test::Contains, holds) => (self.op(Functor::Contains), holds),
            What::Precedes(holds) => (self.op(Functor::Precedes), holds),
            What::Same(holds) => {
                let [left_kind, right_kind] = [0, 1].map(|at| self.kinds[&goal.vars[at]]);
                if left_kind != right_kind {
                    (left, right) = (self.ordinal(left, left_kind, body), self.ordinal(right, right_kind, body));
                }
                if holds {
                    return body.push(Action::Equal, [left, right]);
                }
                (Op::Primitive(Primitive::NotEqual), true)
            }
            _ => unreachable!("only tests come here"),
        };
        let answer = self.apply(op, &[left, right], goal, body);
        body.push(Action::Equal, [answer, if holds { Operand::TRUE } else { Operand::FALSE }]);
    }

    pub fn call(&mut self, builtin: Builtin, goal: &Goal, body: &mut Body) -> Checked<Operand> {
        let (mut arguments, kind) = (body.known(&goal.vars[1..]), self.kinds[&goal.vars[0]]);
        let numeric = if let Kind::Number(numeric) = kind { numeric } else { Numeric::Signed };
        let arithmetic = |operator: Arithmetic| Functor::Arithmetic(operator, numeric);
        let is_of_unsigned = goal.vars.get(1).and_then(|var| self.ranked(self.kinds[var])) == Some(Numeric::Unsigned);
        let op = match builtin {
            Builtin::Functor(position) | Builtin::Fold(position) => return Ok(self.call_functor(position, goal, body)),
            Builtin::Range => return Ok(self.range(numeric, &arguments, goal, body)),
            Builtin::Counter => return self.counter(goal.span, body),

            Builtin::Ordinal => return Ok(self.ordinal(arguments[0], self.kinds[&goal.vars[1]], body)),
            Builtin::Length => return Ok(self.functor(Functor::Length, &arguments, body)),
            Builtin::Show if is_of_unsigned => return Ok(self.functor(Functor::ShowUnsigned, &arguments, body)),
            Builtin::Convert(Numeric::Float) if is_of_unsigned => {
                return Ok(self.functor(Functor::FloatOfUnsigned, &arguments, body));
            }
            Builtin::Show => return Ok(self.functor(Functor::Show, &arguments, body)),
            Builtin::Convert(to) => return Ok(self.apply(self.op(Functor::Convert(to)), &arguments, goal, body)),
            Builtin::Substring => {
                arguments = vec![arguments[0], self.tuple(&arguments[1..], body)];
                self.op(Functor::Substring)
            }
            Builtin::Negate => {
                arguments.insert(0, self.literal(&Literal::Integer(0), kind));
                self.watched(arithmetic(Arithmetic::Subtract))
            }
            Builtin::Complement => {
                arguments.push(self.int(-1));
                self.watched(arithmetic(Arithmetic::Xor))
            }
            Builtin::LogicalNot => {
                arguments.push(self.int(1));
                self.watched(arithmetic(Arithmetic::OneTrue))
            }
            Builtin::Arithmetic(operator) if kind != Kind::Symbol => self.watched(arithmetic(operator)),
            Builtin::Arithmetic(Arithmetic::Min) => Op::Primitive(Primitive::Min),
            Builtin::Arithmetic(Arithmetic::Max) => Op::Primitive(Primitive::Max),
            Builtin::Arithmetic(_) | Builtin::Concatenate => self.op(Functor::Concatenate),
        };
        Ok(arguments[1..].iter().fold(arguments[0], |left, &right| self.apply(op, &[left, right], goal, body)))
    }

    fn range(&mut self, numeric: Numeric, arguments: &[Operand], goal: &Goal, body: &mut Body) -> Operand {
        let step = arguments
            .get(2)
            .copied()
            .unwrap_or_else(|| self.functor(Functor::Direction(numeric), &arguments[..2], body));
        let (ends, member) = (self.tuple(&arguments[..2], body), self.ir.fresh());
        if numeric == Numeric::Float {
            let all = self.apply(self.op(Functor::FloatRange), &[ends, step], goal, body);
            body.push(Action::Generate(Generator::Members), [all, member]);
            return member;
        }
        let count = self.functor(Functor::Steps(numeric), &[ends, step], body);
        body.push(Action::Generate(Generator::Range), [Operand::Const(ConstId::ZERO), count, member]);
        let distance = self.functor(Functor::Arithmetic(Arithmetic::Multiply, numeric), &[member, step], body);
        self.functor(Functor::Arithmetic(Arithmetic::Add, numeric), &[arguments[0], distance], body)
    }

    /// If no branch of the type has a field: each value, with its position among them by name.
    fn enumeration(&mut self, sum: usize) -> Option<RelationId> {
        let sum = Some(&self.declarations.types.types.sums[sum]).filter(|sum| sum.is_enumeration())?;
        let table = self.relation("enumeration", 2, RealmId::MAIN);
        self.ir.relations[table].realm = None;
        for (branch, index) in sum.by_name().into_iter().zip(0..) {
            let tag = self.constants.symbol(&branch.name);
            let row =
                [Constant::Pair(tag, ConstId::UNIT), Constant::Int(index)].map(|part| self.constants.intern(part));
            self.ir.relations[table].facts.push(row.into());
        }
        Some(table)
    }

    /// `as` holds in both directions.
    pub fn cast(&mut self, goal: &Goal, body: &mut Body) -> Checked<()> {
        let (result, argument) = (goal.vars[0], goal.vars[1]);
        let [from, to] = if body.values.contains_key(&argument) { [argument, result] } else { [result, argument] };
        let value = match (self.kinds[&from], self.kinds[&to]) {
            (given, wanted) if given == wanted => body.values[&from],
            (Kind::Sum(sum), Kind::Number(wanted)) if let Some(indexes) = self.enumeration(sum) => {
                let index = self.ir.fresh();
                body.push(Action::Match(indexes), [body.values[&from], index]);
                self.functor(Functor::FromBits(wanted), &[index], body)
            }
            (Kind::Number(_), Kind::Sum(sum)) if let Some(indexes) = self.enumeration(sum) => {
                let (value, index) = (self.ir.fresh(), self.functor(Functor::Bits, &[body.values[&from]], body));
                body.push(Action::Match(indexes), [value, index]);
                value
            }
            (given, Kind::Number(wanted)) => {
                let bits = self.ordinal(body.values[&from], given, body);
                if wanted == Numeric::Signed { bits } else { self.functor(Functor::FromBits(wanted), &[bits], body) }
            }
            (given, wanted) => {
                let [given, wanted] = [given, wanted].map(|kind| self.declarations.types.types.name(kind));
                let message = format!("Lamvee does not support `as` from `{given}` to `{wanted}`");
                return Err(
                    Diagnostic::error(goal.span, message).help("the answer would depend on how values are stored")
                );
            }
        };
        body.bind(to, value);
        Ok(())
    }
}
