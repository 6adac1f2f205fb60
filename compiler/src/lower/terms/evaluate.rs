//! The lowering rule of each core term.

use crate::constant::{ConstId, Constant};
use crate::ir::{Action, Expected, Finding, Op, Operand, Query, RealmId, Relation, Step, Tag};
use crate::lower::shape::{MAX_WIDTH, Shape, Type};
use crate::lower::sites::forms::Leaves;
use crate::lower::sites::site::{SiteKey, Subject};
use crate::lower::{Context, Lowering, RealmKey};
use crate::term::{DefId, Local, Term, TermId};
use crate::util::deeper;
use hashbrown::HashMap;

/// The values of the local variables. Binders are unique, so entries never need removing.
pub type Scope = HashMap<Local, Shape>;

impl Lowering<'_> {
    /// Evaluates a term, and narrows the context to where it has a result. `None` is a result that is always `bot`.
    pub fn value(&mut self, term: TermId, scope: &mut Scope, context: &mut Context) -> Option<Shape> {
        self.may_evaluate(term, context).then_some(())?;
        let node = &self.program.terms[term];
        let outer = (std::mem::replace(&mut context.span, node.span), context.depth);
        context.depth += 1;
        let value = deeper(|| match node.size > 8 && context.is_long() && !matches!(node.term, Term::Lambda(_)) {
            true => self.value_of_site(term, scope, context),
            false => self.value_in_place(term, scope, context),
        });
        (context.span, context.depth) = outer;
        Some(self.with_inferred_kind(term, value?))
    }

    fn value_in_place(&mut self, term: TermId, scope: &mut Scope, context: &mut Context) -> Option<Shape> {
        let node = &self.program.terms[term];
        match node.term {
            _ if let Some(cut) = self.cut(term, scope, context) => self.value_of_cut(cut, scope, context),
            Term::Bot => None,
            Term::Top => {
                self.report(Finding::Top, &[], context);
                None
            }
            Term::Const(constant) => Some(Shape::constant(self.program, constant)),
            Term::Local(local) => Some(scope[&local].clone()),
            Term::Global(def) => self.global(def, context),
            Term::Input(input) => self.given_set(Subject::Input(input), context),
            Term::Relation(module, at) => self.given_set(Subject::Relation(module, at), context),
            Term::Lambda(_) => {
                let (code, mut captured) = match self.record_as_row(term, scope, context) {
                    Some(row) => row,
                    None if context.holds_failures() && self.program.rows.contains_key(&term) => return None,
                    None => (term, node.free.iter().map(|local| scope[local].clone()).collect()),
                };
                if captured.iter().map(Shape::width).sum::<usize>() > MAX_WIDTH {
                    captured = captured.iter().map(|value| self.as_word(value, context)).collect();
                }
                Some(Shape::Function(code, captured))
            }
            Term::Apply(function, argument) => {
                let (function, argument) =
                    (self.value(function, scope, context)?, self.value(argument, scope, context)?);
                self.apply(&function, argument, context)
            }
            Term::Pair(left, right) => {
                let (left, right) = (self.value(left, scope, context)?, self.value(right, scope, context)?);
                Some(self.pair(left, right, context))
            }
            Term::Let { .. } | Term::LetPair { .. } | Term::Threshold { .. } => {
                let body = self.eliminate(term, scope, context)?;
                context.depth -= 1;
                self.value(body, scope, context)
            }
            Term::Choice(ref arms) => match self.possible_arms(arms, scope)[..] {
                [] => None,
                [only] => self.value(only, scope, context),
                ref arms if context.holds_failures() => self.held_choice(arms, scope, context),
                _ => self.value_of_site(term, scope, context),
            },
            Term::Lub(_) if let Some(row) = self.lub_as_row(term, scope, context) => Some(row),
            Term::Lub(_) if context.holds_failures() => None,
            Term::Set(_) | Term::Lub(_) | Term::For { .. } | Term::Bind { .. } => {
                self.value_of_site(term, scope, context)
            }
            Term::Freeze(inner) => self.freeze_as_written((term, inner), scope, context),
            Term::Primitive(primitive, ref operands) => {
                let values = operands.iter().map(|&operand| self.value(operand, scope, context));
                let values: Vec<Shape> = values.collect::<Option<_>>()?;
                self.primitive(term, primitive, &values, context)
            }
        }
    }

    /// What is there whether or not anything asks for it.
    fn given_set(&mut self, subject: Subject, context: &mut Context) -> Option<Shape> {
        let site = self.site_id(SiteKey { realm: RealmId::MAIN, subject, variables: vec![] });
        self.result(site, &[], context)
    }

    pub fn value_of_site(&mut self, term: TermId, scope: &Scope, context: &mut Context) -> Option<Shape> {
        let values: Vec<Shape> = self.program.terms[term].free.iter().map(|local| scope[local].clone()).collect();
        let (site, key) = self.site(Subject::Term(term), &values, &values, context);
        self.enter(site, &key, context)
    }

    /// Evaluates a term whose result goes straight into a site's lub. Law: lubs associate, so inner ones need no site.
    pub fn collect(&mut self, term: TermId, scope: &mut Scope, mut context: Context, leaves: &mut Leaves) {
        let node = &self.program.terms[term];
        context.span = node.span;
        if let Some(cut) = self.cut(term, scope, &context).filter(|_| !context.is_long()) {
            let Some(declined) = self.collect_cut(cut, scope, context, leaves) else { return };
            context = declined;
        }
        deeper(|| {
            let value = match node.term {
                _ if context.is_long() => self.value(term, scope, &mut context),
                Term::Lub(_) if let Some(row) = self.lub_as_row(term, scope, &mut context) => Some(row),
                Term::Lub(ref sides) => {
                    leaves.overlap = true;
                    return sides.iter().for_each(|&side| self.collect(side, scope, context.clone(), leaves));
                }
                Term::Choice(ref arms) => {
                    let arms = self.possible_arms(arms, scope);
                    leaves.branches |= arms.len() > 1;
                    return arms.iter().for_each(|&arm| self.collect(arm, scope, context.clone(), leaves));
                }
                Term::For { local, set, body } => {
                    leaves.overlap = true;
                    let Some(set) = self.value(set, scope, &mut context) else { return };
                    return self.collect_loop(&set, (local, body), scope, context, leaves);
                }
                Term::Let { .. } | Term::LetPair { .. } | Term::Threshold { .. } => {
                    let Some(body) = self.eliminate(term, scope, &mut context) else { return };
                    return self.collect(body, scope, context, leaves);
                }
                Term::Set(ref items) => return self.set_literal(items, scope, context, leaves),
                Term::Apply(function, argument) => {
                    let Some(function) = self.value(function, scope, &mut context) else { return };
                    let Some(argument) = self.value(argument, scope, &mut context) else { return };
                    return self.collect_application(term, (&function, argument), context, leaves);
                }
                Term::Bind { local, value, body } => {
                    leaves.overlap = true;
                    self.bind(local, value, body, scope, &mut context)
                }
                _ => self.value_in_place(term, scope, &mut context),
            };
            if let Some(value) = value {
                leaves.value(context, self.with_inferred_kind(term, value));
            }
        })
    }

    /// Runs the head of a `let` or a threshold query, and gives its body.
    pub fn eliminate(&mut self, term: TermId, scope: &mut Scope, context: &mut Context) -> Option<TermId> {
        match self.program.terms[term].term {
            Term::Let { local, value, body } => {
                let value = self.value(value, scope, context)?;
                self.note_variable(local, &value, context);
                scope.insert(local, value);
                Some(body)
            }
            Term::LetPair { left, right, value, body } => {
                let value = self.value(value, scope, context)?;
                let parts = self.components(value, context)?;
                scope.extend([left, right].into_iter().zip(parts));
                Some(body)
            }
            Term::Threshold { symbol, value, body } => {
                let value = self.value(value, scope, context)?;
                self.threshold(symbol, &value, context).then_some(body)
            }
            _ => None,
        }
    }

    /// The arms that do not start with a threshold query which is known to fail.
    fn possible_arms(&self, arms: &[TermId], scope: &Scope) -> Vec<TermId> {
        let ruled_out = |arm: TermId| {
            if let Term::Threshold { symbol, value, .. } = self.program.terms[arm].term
                && let Term::Local(local) = self.program.terms[value].term
                && let Shape::Word(Operand::Const(known), _) = scope[&local]
            {
                return known != symbol && self.program.is_data(symbol);
            }
            false
        };
        arms.iter().copied().filter(|&arm| !ruled_out(arm)).collect()
    }

    pub fn global(&mut self, def: DefId, context: &mut Context) -> Option<Shape> {
        let body = self.program.definitions[def].body;
        if let Term::Lambda(_) | Term::Const(_) | Term::Input(_) | Term::Relation(..) = self.program.terms[body].term {
            return self.value(body, &mut Scope::new(), context);
        }
        let subject = Subject::Definition(def);
        if self.knowledge.on_demand[def.index()] {
            let site = self.site_id(SiteKey { realm: context.realm, subject, variables: vec![] });
            return self.enter(site, &[], context);
        }
        let realm = self.realm(RealmKey::Definition(def));
        let site = self.site_id(SiteKey { realm, subject, variables: vec![] });
        if !self.visits.contains_key(&site) {
            let visit = self.visit(site);
            self.emit(visit.roots, [], &Context::new(realm, visit.span, []));
        }
        if self.ir.realms[context.realm].owner != realm {
            self.report(Finding::Uses(realm), &[], context);
        }
        self.result(site, &[], context)
    }

    pub fn pair(&mut self, left: Shape, right: Shape, context: &mut Context) -> Shape {
        match left.width() + right.width() > MAX_WIDTH {
            true => Shape::pair(self.as_word(&left, context), self.as_word(&right, context)),
            false => Shape::pair(left, right),
        }
    }

    pub fn components(&mut self, pair: Shape, context: &mut Context) -> Option<[Shape; 2]> {
        let (whole, kind) = match pair {
            Shape::Pair(left, right) => return Some([*left, *right]),
            Shape::Word(Operand::Const(constant), _) => match *self.program.constants.get(constant) {
                Constant::Pair(left, right) => {
                    return Some([left, right].map(|part| Shape::constant(self.program, part)));
                }
                _ => return None,
            },
            _ if context.holds_failures() => return None,
            Shape::Word(word, Type::Data) => (word, Type::Data),
            Shape::Word(word, Type::Any) => (self.inspect(word, context), Type::Any),
            _ => return None,
        };
        let parts = self.split(Tag::Pair, whole, 2, context);
        Some([Shape::Word(parts[0], kind), Shape::Word(parts[1], kind)])
    }

    /// Requires the value to be at or above the symbol, and tells whether it can be. Atoms never go by reference.
    fn threshold(&mut self, symbol: ConstId, value: &Shape, context: &mut Context) -> bool {
        if context.holds_failures() {
            return self.held_threshold(symbol, value, context).is_some();
        }
        let (&Shape::Word(word, kind), Shape::Word(literal, wanted)) = (value, Shape::constant(self.program, symbol))
        else {
            return false;
        };
        match word {
            _ if kind.is_known() && kind != wanted => return false,
            _ if matches!(wanted, Type::Any | Type::Ordered) => {
                context.push(Action::Compute(Op::Reaches, None), [literal, word, Operand::TRUE])
            }
            Operand::Const(known) => return known == symbol,
            Operand::Var(_) => context.push(Action::Equal, [word, literal]),
        }
        true
    }

    /// Extends the context to each element of the set.
    pub fn iterate(&mut self, set: &Shape, context: &mut Context) -> Option<Shape> {
        match *set {
            Shape::Set(site, ref key) => {
                let (visit, shape) = (self.visit(site), self.element_shape(site)?);
                // A set with an element exists.
                context.steps.retain(|step| step.action != Action::Match(visit.exists) || step.operands != *key);
                let columns = self.ir.fresh_many(shape.columns());
                context.push(Action::Match(visit.result), [&key[..], &columns].concat());
                Some(shape.instantiate(&columns))
            }
            Shape::Frozen(site, realm, ref key) => {
                let (visit, shape) = (self.visit(site), self.element_shape(site)?);
                let columns = self.ir.fresh_many(shape.columns());
                context.steps.push(settled(Query::Rows, visit.result, realm, key, &columns));
                Some(shape.instantiate(&columns))
            }
            Shape::Word(word, kind) if !kind.is_known() => {
                self.expect(Expected::Set, word, kind, context);
                self.element_of_word(word, kind, context)
            }
            _ => self.warn(format!("expected a set, found {}", set.describe()), context),
        }
    }

    /// Several constant elements become one relation of facts.
    fn set_literal(&mut self, items: &[TermId], scope: &mut Scope, mut context: Context, leaves: &mut Leaves) {
        leaves.empty(context.clone());
        let constant = |item: &TermId| match self.program.terms[*item].term {
            Term::Const(constant) if items.len() > 1 && self.program.is_data(constant) => Some(constant),
            _ => None,
        };
        let constants: Vec<ConstId> = items.iter().filter_map(constant).collect();
        let others: Vec<TermId> = items.iter().filter(|item| constant(item).is_none()).copied().collect();
        for item in others {
            let mut context = context.clone();
            if let Some(element) = self.value(item, scope, &mut context) {
                leaves.element(context, element);
            }
        }
        if let Some(element) = self.literal_table(&constants, &mut context) {
            leaves.element(context, element);
        }
    }

    /// Extends the context to each of the constants.
    pub fn literal_table(&mut self, constants: &[ConstId], context: &mut Context) -> Option<Shape> {
        let shapes = constants.iter().map(|&constant| Shape::constant(self.program, constant).generalized(false));
        let shape = shapes.reduce(|a, b| a.widen(&b))?.numbered_for_rows();
        let row = |&constant: &ConstId| {
            let (mut row, mut pending) = (Vec::new(), vec![(constant, &shape)]);
            while let Some((constant, shape)) = pending.pop() {
                match (self.program.constants.get(constant), shape) {
                    (&Constant::Pair(a, b), Shape::Pair(left, right)) => pending.extend([(b, &**right), (a, &**left)]),
                    _ => row.push(constant),
                }
            }
            row
        };
        let facts = constants.iter().map(row).collect();
        let (columns, table) = (
            self.ir.fresh_many(shape.columns()),
            self.relation(".literal", shape.columns(), context.realm, context.span),
        );
        self.ir.relations[table] = Relation { facts, realm: None, ..self.ir.relations[table].clone() };
        context.push(Action::Match(table), &columns[..]);
        Some(shape.instantiate(&columns))
    }
}

/// A read of a finished relation. The token is the last of `key`, and `rest` follows the key's other words.
pub fn settled(
    query: Query,
    relation: crate::ir::RelationId,
    realm: RealmId,
    key: &[Operand],
    rest: &[Operand],
) -> Step {
    let (key, token) = key.split_at(key.len() - 1);
    Step::new(Action::Settled(query, relation, realm), [token, key, rest].concat())
}
