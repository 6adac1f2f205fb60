//! The rules that every realm with cells shares: how to look through a reference.

use crate::ir::{
    Action, Cells, Expected, Finding, Generator, Op, Operand, RealmId, Relation, RelationId, Role, Step, Tag, Var,
};
use crate::lower::context::test;
use crate::lower::shape::{Shape, Type};
use crate::lower::{Context, Lowering};
use crate::source::Span;

/// A realm's relations over words of any kind. See [`Cells`] for the first three.
#[derive(Clone, Copy)]
pub struct Machinery {
    pub flow: RelationId,
    pub content: RelationId,
    /// Also the members of each iterated frozen set.
    pub element: RelationId,
    pub iterated: RelationId,
    /// `(function, argument)`
    pub call: RelationId,
    /// `(function, argument, result)`
    pub returned: RelationId,
    resolving: RelationId,
    /// `(word, the datum that it has turned out to be)`
    resolved: RelationId,
}

/// Variables for rules that are written out whole.
pub fn variables<const N: usize>() -> [Operand; N] {
    std::array::from_fn(|position| Operand::Var(Var::new(position)))
}

pub fn node(tag: Tag, whole: Operand, left: Operand, right: Operand) -> Step {
    Step::new(Action::Node(tag), [whole, left, right])
}

impl Lowering<'_> {
    pub fn shared_relation(&mut self, name: &str, arity: usize, realm: RealmId) -> RelationId {
        self.ir.add(Relation::new(format!("cell.{name}"), Span::default(), arity, Some(realm)))
    }

    pub fn shared_rule(&mut self, head: RelationId, columns: &[Operand], body: &[Step]) {
        self.emit(head, columns, &Context::new(RealmId::MAIN, Span::default(), body));
    }

    pub fn machinery(&mut self, realm: RealmId) -> Machinery {
        if let Some(&machinery) = self.dynamic.machinery.get(&realm) {
            return machinery;
        }
        let [flow, source, content, element] = ["flow", "source", "content", "element"].map(|name| {
            let relation = self.shared_relation(name, 2, realm);
            self.ir.relations[relation].role = Role::Cell;
            relation
        });
        self.ir.relations[content].determined_by = 1;
        let clash = self.ir.report(Finding::Clash, realm, Span::default());
        self.ir.realms[realm].cells =
            Some(Cells { flow, source, content, element, yields: vec![], observed: vec![], clash });
        let mut relation = |name: &str, arity: usize| self.shared_relation(name, arity, realm);
        let cells = Machinery {
            flow,
            content,
            element,
            iterated: relation("iterated", 1),
            call: relation("call", 2),
            returned: relation("returned", 3),
            resolving: relation("resolving", 1),
            resolved: relation("resolved", 2),
        };
        self.ir.relations[cells.returned].determined_by = 2;
        self.ir.relations[cells.resolved].determined_by = 1;
        self.ir.relations[cells.resolving].is_asked = true;
        self.dynamic.machinery.insert(realm, cells);
        [cells.iterated, cells.call, cells.resolving].into_iter().for_each(|relation| self.note_demand(relation));
        self.copying_rules(cells, source, realm);
        self.calling_rules(cells, realm);
        self.resolving_rules(cells, realm);
        cells
    }

    /// The relation of what the cells with this tag yield.
    pub fn yields(&mut self, tag: Tag, realm: RealmId, span: Span) -> RelationId {
        let relation = self.relation(".yields", 2, realm, span);
        self.ir.relations[relation].role = Role::Cell;
        self.ir.realms[realm].cells.iter_mut().for_each(|cells| cells.yields.push((tag, relation)));
        relation
    }

    /// A cell has all that the references in it have, and a versioned one has the lub of each version's payloads.
    fn copying_rules(&mut self, cells: Machinery, source: RelationId, realm: RealmId) {
        let (at, [cell, other, word, version, write]) = (Step::matching, variables());
        self.shared_rule(
            cells.flow,
            &[cell, word],
            &[at(source, vec![cell, other]), at(cells.content, vec![other, word])],
        );
        self.shared_rule(
            cells.element,
            &[cell, word],
            &[at(source, vec![cell, other]), at(cells.element, vec![other, word])],
        );
        let members = Step::new(Action::Generate(Generator::Members), [other, word]);
        self.shared_rule(cells.element, &[other, word], &[at(cells.iterated, vec![other]), members]);
        let payloads = at(self.yields(Tag::Payload, realm, Span::default()), vec![other, word]);
        let body = [payloads, node(Tag::Payload, other, cell, version), node(Tag::Write, write, version, word)];
        self.shared_rule(cells.content, &[cell, write], &body);
    }

    /// Law: `(f \/ g) a` is `f a \/ g a`.
    fn calling_rules(&mut self, cells: Machinery, realm: RealmId) {
        let (at, [function, argument, closure, result, cell]) = (Step::matching, variables());
        let applying = self.shared_relation("applying", 3, realm);
        let (applies, its_cell) =
            (at(applying, vec![function, argument, closure]), node(Tag::Call, cell, function, argument));
        let body = [
            at(cells.call, vec![function, argument]),
            test(Op::IsReference, function, true),
            at(cells.content, vec![function, closure]),
        ];
        self.shared_rule(applying, &[function, argument, closure], &body);
        self.shared_rule(cells.call, &[closure, argument], std::slice::from_ref(&applies));
        let returns = at(cells.returned, vec![closure, argument, result]);
        self.shared_rule(cells.flow, &[cell, result], &[applies, returns, its_cell.clone()]);
        if self.program.may_have_records() {
            let field = Step::new(Action::Compute(Op::Field, None), [function, argument, result]);
            let body = [at(cells.call, vec![function, argument]), field];
            self.shared_rule(cells.returned, &[function, argument, result], &body);
        }
        let yields = at(self.yields(Tag::Call, realm, Span::default()), vec![cell, result]);
        self.shared_rule(cells.returned, &[function, argument, result], &[yields, its_cell]);
    }

    /// A word resolves to a datum once its references have become data.
    fn resolving_rules(&mut self, cells: Machinery, realm: RealmId) {
        let (at, [word, left, right, datum, first, second]) = (Step::matching, variables());
        let asked = || at(cells.resolving, vec![word]);
        self.shared_rule(cells.resolved, &[word, word], &[asked(), test(Op::IsData, word, true)]);
        let (holds, pair) = (self.shared_relation("holds", 2, realm), self.shared_relation("open_pair", 3, realm));
        let body = [asked(), test(Op::IsReference, word, true), at(cells.content, vec![word, left])];
        self.shared_rule(holds, &[word, left], &body);
        self.shared_rule(cells.resolving, &[left], &[at(holds, vec![word, left])]);
        self.shared_rule(
            cells.resolved,
            &[word, datum],
            &[at(holds, vec![word, left]), at(cells.resolved, vec![left, datum])],
        );
        self.shared_rule(
            pair,
            &[word, left, right],
            &[asked(), test(Op::IsData, word, false), node(Tag::Pair, word, left, right)],
        );
        let open = || at(pair, vec![word, left, right]);
        self.shared_rule(cells.resolving, &[left], &[open()]);
        self.shared_rule(cells.resolving, &[right], &[open()]);
        let parts = [at(cells.resolved, vec![left, first]), at(cells.resolved, vec![right, second])];
        let body = [&[open()], &parts[..], &[node(Tag::Pair, datum, first, second)]].concat();
        self.shared_rule(cells.resolved, &[word, datum], &body);
    }

    /// Extends the context to each thing that the word is known to be: itself, unless it is a reference.
    pub fn inspect(&mut self, word: Operand, context: &mut Context) -> Operand {
        let (cells, content) = (self.machinery(context.realm), self.ir.fresh());
        self.checkpoint(context);
        let variables = context.variables();
        let seen = self.relation(".seen", variables.len() + 1, context.realm, context.span);
        let row = |last: Operand| [&variables[..], &[last]].concat();
        self.emit(seen, row(word), &context.and(Action::Compute(Op::IsReference, None), [word, Operand::FALSE]));
        self.emit(seen, row(content), &context.and(Action::Match(cells.content), [word, content]));
        context.steps.clear();
        context.wait_for(seen, row(content));
        content
    }

    /// Waits until the value is data.
    pub fn resolve(&mut self, value: &Shape, context: &mut Context) -> Option<Shape> {
        match *value {
            _ if value.any(&Shape::never_data) => None,
            Shape::Pair(ref left, ref right) => {
                Some(Shape::pair(self.resolve(left, context)?, self.resolve(right, context)?))
            }
            Shape::Word(word, Type::Any) => {
                let (cells, datum) = (self.machinery(context.realm), self.ir.fresh());
                self.request(cells.resolving, [word], context);
                context.wait_for(cells.resolved, [word, datum]);
                Some(Shape::Word(datum, Type::Data))
            }
            _ => Some(value.clone()),
        }
    }

    /// Warns if the word, or what it refers to, is of another kind.
    pub fn expect(&mut self, expected: Expected, word: Operand, kind: Type, context: &mut Context) {
        if kind != Type::Any {
            return self.report_failure(Op::Expect(expected), &[word], context);
        }
        let asked = self.relation(".expects", 1, context.realm, context.span);
        self.request(asked, [word], context);
        let (cells, content) = (self.machinery(context.realm), self.ir.fresh());
        let mut check = Context::new(context.realm, context.span, [Step::matching(asked, [word])]);
        self.report_failure(Op::Expect(expected), &[word], &check);
        let mut is_pair = check.clone();
        check.steps.extend([test(Op::IsReference, word, true), Step::matching(cells.content, [word, content])]);
        if expected != Expected::Countable {
            return self.report_failure(Op::Expect(expected), &[content], &check);
        }
        // Any part of an element can keep it from being counted.
        self.emit(asked, [content], &check);
        is_pair.steps.push(test(Op::IsData, word, false));
        for part in self.split(Tag::Pair, word, 2, &mut is_pair) {
            self.emit(asked, [part], &is_pair);
        }
    }
}
