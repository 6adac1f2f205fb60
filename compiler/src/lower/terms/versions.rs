//! Versioned values whose payloads are data: a lub of them is the set of their writes.
//!
//! Equal versions must then have equal payloads, which a relation checks. Any other versioned value is a word.

use super::evaluate::Scope;
use crate::ir::{Expected, Finding, Merge, Op, Operand, Tag};
use crate::lower::shape::{Shape, Type};
use crate::lower::sites::site::SiteId;
use crate::lower::{Context, Lowering};
use crate::primitive::Primitive;
use crate::term::{Local, TermId};

/// How many ints a version has, if its shape tells.
pub fn width(version: &Shape) -> Option<usize> {
    match version {
        Shape::Word(_, Type::Int) => Some(1),
        Shape::Pair(first, rest) if width(first) == Some(1) => Some(1 + width(rest)?),
        _ => None,
    }
}

fn pointwise_max(a: &Shape, b: &Shape, lowering: &mut Lowering<'_>, context: &mut Context) -> Shape {
    match (a, b) {
        (Shape::Pair(w, x), Shape::Pair(y, z)) => {
            Shape::pair(pointwise_max(w, y, lowering, context), pointwise_max(x, z, lowering, context))
        }
        _ => {
            let words = [a, b].map(|part| lowering.word(part, context));
            Shape::Word(lowering.compute(Op::Primitive(Primitive::Max), &words, context), Type::Int)
        }
    }
}

impl Lowering<'_> {
    /// `versioned version payload`, for a version that has been checked.
    pub fn write(&mut self, version: Shape, payload: Shape, context: &mut Context) -> Shape {
        if width(&version).is_some() && payload.is_data() {
            return Shape::Versioned(Box::new(Shape::pair(version, payload)));
        }
        let words = [version, payload].map(|part| self.word(&part, context));
        Shape::Word(self.build(Tag::Write, &words, context), Type::Any)
    }

    /// Extends the context to the version and payload of each write of a value.
    pub fn each_write(&mut self, value: &Shape, context: &mut Context) -> Option<[Shape; 2]> {
        if let Shape::Versioned(writes) = value {
            let write = if let Shape::Set(..) = **writes { self.iterate(writes, context)? } else { (**writes).clone() };
            return self.components(write, context);
        }
        let word = self.word(value, context);
        self.expect(Expected::Versioned, word, Type::Any, context);
        let write = self.inspect(word, context);
        let parts = self.split(Tag::Write, write, 2, context);
        Some([Shape::Word(parts[0], Type::Data), Shape::Word(parts[1], Type::Any)])
    }

    /// One write of `bind local = value in body`.
    pub fn bind(
        &mut self,
        local: Local,
        value: TermId,
        body: TermId,
        scope: &mut Scope,
        context: &mut Context,
    ) -> Option<Shape> {
        let outer = self.value(value, scope, context)?;
        let [first, payload] = self.each_write(&outer, context)?;
        scope.insert(local, payload);
        let inner = self.value(body, scope, context)?;
        let [second, payload] = self.each_write(&inner, context)?;
        let version = if width(&first).is_some() && width(&first) == width(&second) {
            pointwise_max(&first, &second, self, context)
        } else {
            let words = [first, second].map(|version| self.word(&version, context));
            Shape::Word(self.compute_checked(Op::LaterVersion, &words, context), Type::Data)
        };
        Some(self.write(version, payload, context))
    }

    /// Makes the part of a site that holds all these values' writes, unless their versions may differ in width.
    pub fn close_writes(&mut self, site: SiteId, values: &[(&Context, &Shape)], key: &[Operand]) -> Option<SiteId> {
        let mut writes = Vec::new();
        for &(context, value) in values {
            let mut context = context.clone();
            let write = self.each_write(value, &mut context)?;
            writes.push((context, write));
        }
        let first = width(&writes[0].1[0])?;
        writes.iter().all(|(_, [version, _])| width(version) == Some(first)).then_some(())?;

        let mut part = self.open_part(site, 0);
        for (context, [version, payload]) in writes {
            part.empty(context.clone());
            part.element(context, Shape::pair(version, payload));
        }
        let part = self.close_part(part, key);

        let (visit, key) = (self.visit(part), self.ir.fresh_many(key.len()));
        let mut context = Context::new(visit.realm, visit.span, []);
        let [version, payload] =
            self.each_write(&Shape::Versioned(Box::new(Shape::Set(part, key.clone()))), &mut context)?;
        let mut row = key;
        version.map(&mut |word| *row.push_mut(word));
        row.push(self.word(&payload, &mut context));
        let payloads = self.relation(".payload", row.len(), visit.realm, visit.span);
        self.ir.relations[payloads].merge = Merge::Unique(self.ir.report(Finding::Clash, visit.realm, visit.span));
        self.emit(payloads, row, &context);
        Some(part)
    }

    pub fn word_of_writes(&mut self, writes: &Shape, context: &mut Context) -> Operand {
        if let Shape::Pair(version, payload) = writes {
            let words = [version, payload].map(|part| self.word(part, context));
            return self.build(Tag::Write, &words, context);
        }
        let (set, tag) = (self.word(writes, context), self.cell_tag_of(None, context));
        let cell = self.build(tag, &[set], context);
        let mut context = context.clone();
        if let Some(parts) = self.each_write(&Shape::Versioned(Box::new(writes.clone())), &mut context) {
            let parts = parts.map(|part| self.word(&part, &mut context));
            let (write, flow) = (self.build(Tag::Write, &parts, &mut context), self.machinery(context.realm).flow);
            self.emit(flow, [cell, write], &context);
        }
        cell
    }
}
