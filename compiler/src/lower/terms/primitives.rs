//! Primitives. Known types save the checks, and keep bounds and sets as columns.

use super::evaluate::settled;
use crate::constant::{ConstId, Constants};
use crate::ir::{Action, Expected, Generator, Merge, Op, Operand, Query, Reduction, Sense, Step, Tag};
use crate::lower::context::test;
use crate::lower::shape::{BoundKind, Shape, Type};
use crate::lower::sites::forms::Leaves;
use crate::lower::sites::site::Subject;
use crate::lower::{Context, Lowering};
use crate::primitive::{Primitive, TextFunction};
use crate::term::{Term, TermId};
use Primitive::*;

impl Lowering<'_> {
    pub fn primitive(
        &mut self,
        term: TermId,
        primitive: Primitive,
        values: &[Shape],
        context: &mut Context,
    ) -> Option<Shape> {
        match (primitive, values) {
            (Condition, [known @ Shape::Word(_, Type::Bool)]) => Some(known.clone()),
            (Not, &[Shape::Word(known @ Operand::Const(_), Type::Bool)]) => Some(boolean(known == Operand::FALSE)),
            (Force, [value, Shape::Word(Operand::Const(field), _)]) => Some(self.force(value, *field, context)),
            (Datum, [value]) if value.is_data() => Some(value.clone()),
            (IsPair, [value]) if !matches!(value, Shape::Word(_, Type::Data | Type::Any)) => {
                Some(boolean(matches!(value, Shape::Pair(..))))
            }
            (Reaches, [literal, _]) if literal.is_data() && !context.holds_failures() => {
                let words = self.words(values, context);
                Some(Shape::Word(self.compute(Op::Primitive(Equal), &words, context), Type::Bool))
            }
            _ if context.holds_failures() => self.held_primitive(primitive, values, context),
            (Datum, [value]) => self.resolve(value, context),
            (Equal | NotEqual, [left, right]) => self.equality(primitive, left, right, context),
            (AtLeast | AtMost, &[Shape::Word(number, kind)]) if kind.is_number() => {
                let sense = if primitive == AtLeast { Sense::AtLeast } else { Sense::AtMost };
                Some(Shape::Bound(BoundKind { sense, number: kind, frozen: false }, number))
            }
            (Bound, &[Shape::Bound(kind, number)]) if kind.frozen => Some(Shape::Word(number, kind.number)),
            (Size, &[Shape::Frozen(site, realm, ref key)]) => {
                let (counted, size) = (self.counted(site), self.ir.fresh());
                context.steps.push(settled(Query::Size, counted, realm, key, &[size]));
                Some(Shape::Word(size, Type::Int))
            }
            (Number, [value @ Shape::Word(_, kind)]) if kind.is_number() => Some(value.clone()),
            (IsNumber, [value]) if let Some(answer) = is_number(value) => Some(boolean(answer)),
            (IsPlain, [function]) => Some(boolean(self.keeps_shapes() && self.is_plain_function(function))),
            (IsCode, _) => Some(boolean(false)),
            (CanAwait, [set]) => Some(boolean(self.can_await(set))),
            (SumOfAll, [terms]) => self.sum_of_all(terms, context),
            (IsColumn, [function, set]) => {
                let picks_numbers = self.picked_column(function, set).is_some_and(|(_, kind)| kind.is_number());
                Some(boolean(self.keeps_shapes() && picks_numbers))
            }
            (SumOfColumn, [function, set]) => self.sum_of_column(function, set, context),
            (Least, [set @ Shape::Frozen(..)]) => self.extreme(Reduction::Least, set, context),
            (Greatest, [set @ Shape::Frozen(..)]) => self.extreme(Reduction::Greatest, set, context),
            (Largest | Smallest, [count, set @ Shape::Frozen(..)]) if let Some(how) = self.end(primitive, count) => {
                self.first_elements(how, set, context)
            }
            // A list or a tuple may come cell by cell.
            (Sort | Text(TextFunction::Join) | Host(_), _) => self.on_data(primitive, values, context),
            (_, [Shape::Pair(..), _] | [_, Shape::Pair(..)]) if primitive.is_ordering() => {
                self.on_data(primitive, values, context)
            }
            (Member, [element, set]) => self.member(element, set, context),
            (Count, [set]) => self.count(term, set, context),
            (Range | Chars | Writes | Components | StrongComponents, _) => {
                let is_fit = |value: &Shape| match primitive {
                    Range => matches!(value, Shape::Word(_, Type::Int)),
                    Chars => matches!(value, Shape::Word(_, Type::Str)),
                    _ => primitive == Writes || matches!(value, Shape::Frozen(..)),
                };
                if !values.iter().all(is_fit) {
                    self.on_words(primitive, values, context)?;
                }
                let (site, key) = self.site(Subject::Primitive(term), values, values, context);
                self.enter(site, &key, context)
            }
            (Versioned, [version, payload]) => {
                let Some(version) = self.resolve(version, context) else {
                    return self.wrong_kind(primitive, &values[..1], context);
                };
                if super::versions::width(&version).is_none() {
                    let word = self.word(&version, context);
                    self.compute_checked(Op::Primitive(Versioned), &[word], context);
                }
                Some(self.write(version, payload.clone(), context))
            }
            _ if let Some(kind) = self.bound_operation(primitive, values) => {
                let number = |value: &Shape| match *value {
                    Shape::Bound(kind, number) => Shape::Word(number, kind.number),
                    _ => value.clone(),
                };
                let numbers = Vec::from_iter(values.iter().map(number));
                if !primitive.is_ordering() {
                    let words = self.words(&numbers, context);
                    return Some(Shape::Bound(
                        kind,
                        self.compute_checked(Op::Shift(primitive, kind.sense), &words, context),
                    ));
                }
                let Shape::Word(result, _) = self.on_words(primitive, &numbers, context)? else { return None };
                context.push(Action::Equal, [result, Operand::TRUE]);
                Some(Shape::Word(Operand::TRUE, Type::Bool))
            }
            _ => self.on_words(primitive, values, context),
        }
    }

    /// The kind of the bound that the operation gives or tests, if the shapes tell that it is one that bounds have.
    fn bound_operation(&self, primitive: Primitive, values: &[Shape]) -> Option<BoundKind> {
        let bound =
            values.iter().find_map(|value| if let Shape::Bound(kind, _) = *value { Some(kind) } else { None })?;
        let (mut senses, mut is_negative) = ([None; 2], false);
        for (sense, value) in senses.iter_mut().zip([values.first()?, values.last()?]) {
            match *value {
                Shape::Bound(kind, _) => *sense = Some(kind.sense),
                Shape::Word(Operand::Const(number), _) => {
                    is_negative = self.program.constants.get(number).is_negative()
                }
                // The sign of a factor decides the sense.
                Shape::Word(_, kind) if primitive != Multiply && (kind.is_known() || !self.knowledge.bound_words) => {}
                _ => return None,
            }
        }
        let sense = match senses {
            [Some(sense), None] if sense.can_pass(primitive) => sense,
            _ => Sense::after(primitive, senses, is_negative)?,
        };
        Some(BoundKind { sense, frozen: false, ..bound })
    }

    fn wrong_kind<T>(&mut self, primitive: Primitive, values: &[Shape], context: &Context) -> Option<T> {
        let found: Vec<&str> = values.iter().map(Shape::describe).collect();
        self.warn(format!("`{}` does not work on {}", primitive.name(), found.join(" and ")), context)
    }

    /// Waits until the values are data.
    fn on_data(&mut self, primitive: Primitive, values: &[Shape], context: &mut Context) -> Option<Shape> {
        let Some(data) = values.iter().map(|value| self.resolve(value, context)).collect::<Option<Vec<_>>>() else {
            return self.wrong_kind(primitive, values, context);
        };
        self.on_words(primitive, &data, context)
    }

    /// Leaves the primitive to the runtime, which looks at the words.
    fn on_words(&mut self, primitive: Primitive, values: &[Shape], context: &mut Context) -> Option<Shape> {
        if values.iter().any(|value| matches!(value, Shape::Set(..) | Shape::Function(..) | Shape::Versioned(_))) {
            return self.wrong_kind(primitive, values, context);
        }
        let words = self.words(values, context);
        let op = Op::Primitive(primitive);
        let result = if is_infallible(primitive, values, &self.program.constants) {
            self.compute(op, &words, context)
        } else {
            self.compute_checked(op, &words, context)
        };
        Some(Shape::Word(result, self.result_type(primitive, values)))
    }

    pub fn result_type(&mut self, primitive: Primitive, values: &[Shape]) -> Type {
        let kinds = types(values);
        match primitive {
            AtLeast | AtMost => {
                self.stale |= !std::mem::replace(&mut self.knowledge.bound_words, true);
                Type::Any
            }
            Add | Subtract | Multiply | Negate | Min | Max
                if self.knowledge.bound_words && values.iter().any(may_be_bound) =>
            {
                Type::Any
            }
            Min | Max => {
                if kinds[0] == kinds[1] && kinds[0].is_known() {
                    kinds[0]
                } else {
                    Type::Data
                }
            }
            Add | Subtract | Multiply | Divide | Remainder | Negate | Abs => {
                kinds.iter().copied().find(|kind| kind.is_number()).unwrap_or(Type::Data)
            }
            Number if kinds[0].is_number() => kinds[0],
            Time(function) => function.signature().1,
            Text(TextFunction::Split) => Type::Data,
            Text(
                TextFunction::StartsWith | TextFunction::EndsWith | TextFunction::Contains | TextFunction::Matches,
            ) => Type::Bool,
            Concat | ToString | Text(_) => Type::Str,
            Length | ToInt | Size | Bits(_) => Type::Int,
            ToFloat | AsFloat | Float(_) => Type::Float,
            Elements | Bound | Number | Sum | AddTerm | Sort | Least | Greatest | Largest | Smallest | Latest
            | Host(_) => Type::Data,
            _ => Type::Bool,
        }
    }

    /// Data are interned, so they are equal if their words are.
    fn equality(&mut self, primitive: Primitive, left: &Shape, right: &Shape, context: &mut Context) -> Option<Shape> {
        if left.any(&Shape::never_data) || right.any(&Shape::never_data) {
            return self.wrong_kind(primitive, &[left.clone(), right.clone()], context);
        }
        let (left, right) = (self.resolve(left, context)?, self.resolve(right, context)?);
        let words = match (&left, &right) {
            // The planner can see through these to the fields.
            (Shape::Record(f, a), Shape::Record(g, b)) if f == g => [a, b].map(|values| {
                let words = self.words(values, context);
                self.build(Tag::Pack, &words, context)
            }),
            _ => [self.word(&left, context), self.word(&right, context)],
        };
        Some(Shape::Word(self.compute(Op::Primitive(primitive), &words, context), Type::Bool))
    }

    fn member(&mut self, element: &Shape, set: &Shape, context: &mut Context) -> Option<Shape> {
        let Some(element) = self.resolve(element, context) else {
            return self.wrong_kind(Member, &[element.clone(), set.clone()], context);
        };
        let &Shape::Frozen(site, realm, ref key) = set else {
            return self.on_words(Member, &[element, set.clone()], context);
        };
        let (relation, mut row) = match self.element_shape(site).filter(|shape| spreads_like(&element, shape)) {
            Some(shape) => (self.visit(site).result, self.columns(&element, &shape, context)),
            None => (self.packed_elements(site), vec![self.word(&element, context)]),
        };
        let answer = self.ir.fresh();
        row.push(answer);
        context.steps.push(settled(Query::Contains, relation, realm, key, &row));
        Some(Shape::Word(answer, Type::Bool))
    }

    /// `tally(key, max n)` starts at 0, and follows the number of the key's rows.
    fn count(&mut self, term: TermId, set: &Shape, context: &mut Context) -> Option<Shape> {
        let direct =
            matches!(*set, Shape::Set(site, _) if self.element_shape(site).is_none_or(|shape| shape.is_data()));
        let set = if direct {
            set.clone()
        } else {
            let values = std::slice::from_ref(set);
            let (site, key) = self.site(Subject::Primitive(term), values, values, context);
            self.enter(site, &key, context)?
        };
        let Shape::Set(site, key) = set else { return None };
        let (counted, tally) =
            (self.counted(site), self.relation(".tally", key.len() + 1, context.realm, context.span));
        self.ir.relations[tally].merge = Merge::Bound(Sense::AtLeast);
        self.ir.relations[tally].determined_by = key.len();
        let (row, number) = (self.ir.fresh_many(key.len() + 1), self.ir.fresh());
        self.emit(tally, &row[..], &Context::new(context.realm, context.span, [Step::matching(counted, &row[..])]));
        self.request(tally, [&key[..], &[Operand::Const(ConstId::ZERO)]].concat(), context);
        context.wait_for(tally, [&key[..], &[number]].concat());
        Some(Shape::Bound(BoundKind { sense: Sense::AtLeast, number: Type::Int, frozen: false }, number))
    }

    /// The body of the site of a primitive that makes a set. For `count`, it is the set of the data elements.
    pub fn primitive_set(
        &mut self,
        term: TermId,
        values: &[Shape],
        mut context: Context,
        leaves: &mut Leaves,
    ) -> Option<()> {
        let Term::Primitive(primitive, _) = self.program.terms[term].term else { return None };
        if primitive == Components && self.is_stratified() && self.is_graph(&values[0]) {
            return self.maintained_components(&values[0], context, leaves);
        }
        if let Range | Chars | Components | StrongComponents = primitive {
            let mut operands = self.words(values, &mut context);
            leaves.empty(context.clone());
            let (position, character) = (self.ir.fresh(), self.ir.fresh());
            let (generator, element) = match primitive {
                Range => (Generator::Range, Shape::Word(position, Type::Int)),
                Components | StrongComponents => {
                    (Generator::Components { is_directed: primitive != Components }, Shape::Word(position, Type::Data))
                }
                _ => {
                    (Generator::Chars, Shape::pair(Shape::Word(position, Type::Int), Shape::Word(character, Type::Str)))
                }
            };
            operands.extend(&[position, character][..element.width()]);
            context.push(Action::Generate(generator), operands);
            leaves.element(context, element);
        } else if primitive == Writes {
            let [version, payload] = self.each_write(&values[0], &mut context)?;
            leaves.empty(context.clone());
            leaves.element(context, Shape::pair(version, payload));
        } else {
            let mut is_set = context.clone();
            match values[0] {
                Shape::Set(..) | Shape::Frozen(..) => leaves.empty(is_set),
                Shape::Word(word, kind) if !kind.is_known() => {
                    let content = if kind == Type::Any { self.inspect(word, &mut is_set) } else { word };
                    is_set.steps.push(test(Op::Expect(Expected::Set), content, true));
                    leaves.empty(is_set);
                }
                _ => {}
            }
            let element = self.iterate(&values[0], &mut context)?;
            self.warn_of_uncountable(&element, &mut context);
            let datum = self.resolve(&element, &mut context)?;
            leaves.element(context, datum);
        }
        Some(())
    }

    /// `count` passes over an element that is not data. That is worth a warning once it is sure to stay so.
    fn warn_of_uncountable(&mut self, element: &Shape, context: &mut Context) {
        for part in element.leaves() {
            if part.never_data() {
                let message = format!("`count` counts only data, and an element here holds {}", part.describe());
                self.warn::<()>(message, context);
            } else if let Shape::Word(word, Type::Any) = *part {
                self.expect(Expected::Countable, word, Type::Any, context);
            }
        }
    }
}

fn may_be_bound(value: &Shape) -> bool {
    matches!(value, Shape::Bound(..) | Shape::Word(_, Type::Data | Type::Any))
}

fn types(values: &[Shape]) -> Vec<Type> {
    values.iter().map(|value| if let Shape::Word(_, kind) = value { *kind } else { Type::Any }).collect()
}

pub fn is_infallible(primitive: Primitive, values: &[Shape], constants: &Constants) -> bool {
    let literal = |at: usize| match values[at] {
        Shape::Word(Operand::Const(id), _) => constants.get(id).number(),
        _ => None,
    };
    match (primitive, &types(values)[..]) {
        (Elements, _) => matches!(values[0], Shape::Frozen(..)),
        // These make no number larger.
        (Divide | Remainder, [kind, other]) => kind == other && literal(1).is_some_and(|divisor| divisor >= 1.0),
        (Multiply, [Type::Float, Type::Float]) => (0..2).filter_map(literal).any(|factor| factor.abs() <= 1.0),
        (Not, [Type::Bool]) | (Length, [Type::Str]) | (ToString | ToFloat, [Type::Int]) => true,
        (IsPair | HasField | Reaches | AddTerm, _) => true,
        (Number | AsFloat, [kind]) => kind.is_number(),
        (Text(TextFunction::StartsWith | TextFunction::EndsWith | TextFunction::Contains), [Type::Str, Type::Str]) => {
            true
        }
        (Min | Max | Less | LessOrEqual | Greater | GreaterOrEqual, _) => are_comparable(&values[0], &values[1]),
        _ => false,
    }
}

fn boolean(holds: bool) -> Shape {
    Shape::Word(if holds { Operand::TRUE } else { Operand::FALSE }, Type::Bool)
}

/// If the shape tells.
fn is_number(value: &Shape) -> Option<bool> {
    if let Shape::Word(_, kind) = value { kind.is_known().then(|| kind.is_number()) } else { Some(false) }
}

/// Whether `<` is sure to work on the two.
fn are_comparable(left: &Shape, right: &Shape) -> bool {
    match (left, right) {
        (Shape::Word(_, a), Shape::Word(_, b)) => a == b && (a.is_number() || *a == Type::Str),
        (Shape::Pair(a, b), Shape::Pair(c, d)) => are_comparable(a, c) && are_comparable(b, d),
        _ => false,
    }
}

/// Whether the value has a known part for each column of the shape.
fn spreads_like(value: &Shape, shape: &Shape) -> bool {
    match (value, shape) {
        (_, Shape::Word(..)) => true,
        (Shape::Pair(a, b), Shape::Pair(left, right)) => spreads_like(a, left) && spreads_like(b, right),
        (Shape::Record(f, values), Shape::Record(g, shapes)) => {
            f == g && values.iter().zip(shapes).all(|(value, shape)| spreads_like(value, shape))
        }
        _ => false,
    }
}
