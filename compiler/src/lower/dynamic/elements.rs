//! What the elements of a realm's cells can be.
//!
//! A set in a cell is a word, and tells nothing of its elements. But lowering sees each element that goes into a cell, so it
//! keeps their shapes. A loop over such a set then runs once for each *kind*, on parts that are known, and joins as a loop
//! over a plain relation does. Like a site's form, the kinds are assumed, and only widen from pass to pass.

use crate::ir::{Action, Generator, Op, Operand, RealmId, Tag, Var};
use crate::lower::context::test;
use crate::lower::shape::{Shape, Type};
use crate::lower::{Context, Lowering};
use crate::options::Optimization;

/// With more shapes than this that are not data, they become one.
const MAX_OPEN_SHAPES: usize = 4;
/// How often nested loops may lower one body.
const MAX_COPIES: usize = 16;

const ANY: Shape = Shape::Word(Operand::Var(Var(0)), Type::Any);
const DATA: Shape = Shape::Word(Operand::Var(Var(0)), Type::Data);

/// The shapes that have gone into one realm's cells.
#[derive(Clone, Default, PartialEq)]
pub struct Elements {
    data: Option<Shape>,
    /// No word has two of these.
    open: Vec<Shape>,
}

/// Some of the elements of a set in a cell.
#[derive(Clone)]
pub struct Kind {
    pub shape: Shape,
    /// Whether they are those that are data, or the others. With `None`, they are all that have the shape.
    is_data: Option<bool>,
}

/// The most precise shape that the words of both can be taken apart by.
fn common(a: &Shape, b: &Shape) -> Shape {
    match (a, b) {
        (Shape::Pair(w, x), Shape::Pair(y, z)) => Shape::pair(common(w, y), common(x, z)),
        // A closure's tag tells which of its captures are data.
        (Shape::Function(f, xs), Shape::Function(g, ys)) => {
            match f == g && xs.iter().zip(ys).all(|(x, y)| x.is_data() == y.is_data()) {
                true => Shape::Function(*f, xs.iter().zip(ys).map(|(x, y)| common(x, y)).collect()),
                false => ANY,
            }
        }
        _ => a.widen(b),
    }
}

/// The shape of those of its words that are data.
fn as_data(shape: &Shape) -> Option<Shape> {
    match shape {
        Shape::Pair(left, right) => Some(Shape::pair(as_data(left)?, as_data(right)?)),
        _ if shape.is_dynamic() => Some(DATA),
        _ => shape.is_data().then(|| shape.clone()),
    }
}

impl Elements {
    fn add(&mut self, shape: Shape) {
        let is_word = |shape: &Shape| matches!(shape, Shape::Word(..));
        if shape.is_data() {
            self.data = Some(self.data.as_ref().map_or(shape.clone(), |data| common(data, &shape)));
        } else if let Some(like) = self.open.iter_mut().find(|other| !is_word(&common(other, &shape))) {
            *like = common(like, &shape);
        } else if self.open.len() == MAX_OPEN_SHAPES || self.open.iter().chain([&shape]).any(is_word) {
            self.open = vec![self.open.iter().fold(shape, |all, other| common(&all, other))];
        } else {
            self.open.push(shape);
        }
    }

    fn kinds(&self) -> Vec<Kind> {
        let open = |is_data| self.open.iter().map(move |shape| Kind { shape: shape.clone(), is_data });
        let Some(data) = &self.data else { return open(None).collect() };
        let shape = self.open.iter().filter_map(as_data).fold(data.clone(), |all, other| common(&all, &other));
        let data = Kind { shape, is_data: (!self.open.is_empty()).then_some(true) };
        open(Some(false)).chain([data]).collect()
    }

    fn as_one(&self) -> Option<Kind> {
        let shape = self.data.iter().chain(&self.open).cloned().reduce(|all, other| common(&all, &other))?;
        Some(Kind { shape, is_data: None })
    }
}

impl Lowering<'_> {
    /// The value as one word, which is to be an element of a cell.
    pub fn element_word(&mut self, value: &Shape, context: &mut Context) -> Operand {
        let shape = self.readable(&value.generalized(false));
        self.note_element(context.realm, shape);
        self.word(value, context)
    }

    fn note_element(&mut self, realm: RealmId, shape: Shape) {
        let elements = self.knowledge.elements.entry(realm).or_default();
        let before = elements.clone();
        elements.add(shape);
        self.stale |= *elements != before && self.dynamic.iterating.contains(&realm);
    }

    /// As much of a shape as its word still shows.
    fn readable(&self, shape: &Shape) -> Shape {
        match shape {
            Shape::Pair(left, right) => Shape::pair(self.readable(left), self.readable(right)),
            Shape::Function(code, captured) if !self.program.is_join(*code) => {
                Shape::Function(*code, captured.iter().map(|part| self.readable(part)).collect())
            }
            Shape::Bound(kind, _) if !kind.frozen => shape.clone(),
            _ => shape.collapsed(),
        }
    }

    /// Notes that some word may be a frozen set, whose members can be any data.
    pub fn note_frozen_words(&mut self) {
        self.stale |= !std::mem::replace(&mut self.knowledge.frozen_words, true) && !self.dynamic.iterating.is_empty();
    }

    fn elements(&mut self, realm: RealmId) -> Elements {
        if !self.options.has(Optimization::Specialize) {
            return Elements { data: None, open: vec![ANY] };
        }
        self.dynamic.iterating.insert(realm);
        let elements = self.knowledge.elements.get(&realm).cloned().unwrap_or_default();
        if self.knowledge.frozen_words { Elements { data: Some(DATA), ..elements } } else { elements }
    }

    /// The kinds to run a loop for, each in a copy of the context, which this charges for them.
    pub fn kinds_of_elements(&mut self, context: &mut Context) -> Vec<Kind> {
        let elements = self.elements(context.realm);
        let kinds = elements.kinds();
        if context.copies * kinds.len() > MAX_COPIES {
            return elements.as_one().into_iter().collect();
        }
        context.copies *= kinds.len();
        kinds
    }

    /// Extends the context to each element of a frozen set, or of one that may be a cell.
    pub fn element_of_word(&mut self, set: Operand, kind: Type, context: &mut Context) -> Option<Shape> {
        if kind == Type::Data {
            let element = self.ir.fresh();
            context.push(Action::Generate(Generator::Members), [set, element]);
            return Some(Shape::Word(element, kind));
        }
        let kind = self.elements(context.realm).as_one()?;
        Some(self.element_of_cell(set, &kind, context))
    }

    pub fn element_of_cell(&mut self, set: Operand, kind: &Kind, context: &mut Context) -> Shape {
        let (cells, element) = (self.machinery(context.realm), self.ir.fresh());
        if self.knowledge.frozen_words || !self.options.has(Optimization::Specialize) {
            self.request(cells.iterated, [set], context);
        }
        context.wait_for(cells.element, [set, element]);
        context.steps.extend(kind.is_data.map(|is_data| test(Op::IsData, element, is_data)));
        self.taken_apart(element, &kind.shape, context)
    }

    /// The value of a word that [`word`](Self::word) has made from one of this shape.
    fn taken_apart(&mut self, word: Operand, shape: &Shape, context: &mut Context) -> Shape {
        match shape {
            Shape::Pair(left, right) => {
                let parts = self.split(Tag::Pair, word, 2, context);
                let [left, right] =
                    [(parts[0], left), (parts[1], right)].map(|(part, shape)| self.taken_apart(part, shape, context));
                self.pair(left, right, context)
            }
            Shape::Function(code, captured) => {
                let tag = self.closure_tag(*code, captured, context.realm);
                let parts = self.split(tag, word, captured.len(), context).into_iter().zip(captured);
                Shape::Function(*code, parts.map(|(part, shape)| self.taken_apart(part, shape, context)).collect())
            }
            &Shape::Bound(kind, _) => Shape::Bound(kind, self.split(Tag::Bound(kind.sense), word, 1, context)[0]),
            _ => shape.instantiate(&[word]),
        }
    }

    /// Whether the context loops over a cell's elements, and the operands do not depend on those.
    pub fn is_beside_elements(&self, operands: &[Operand], context: &Context) -> bool {
        let Some(cells) = self.dynamic.machinery.get(&context.realm) else { return false };
        let (mut earlier, mut dependent) = (Vec::new(), Vec::new());
        for step in &context.steps {
            let depends =
                step.action == Action::Match(cells.element) || step.vars().any(|var| dependent.contains(&var));
            let new: Vec<Var> = step.vars().filter(|var| !earlier.contains(var)).collect();
            dependent.extend(new.iter().filter(|_| depends));
            earlier.extend(new);
        }
        !dependent.is_empty() && !operands.iter().filter_map(Operand::var).any(|var| dependent.contains(&var))
    }
}
