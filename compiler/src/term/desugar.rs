//! Resolves names, and rewrites the sugar of expressions into core terms.

use super::modules::Parts;
use super::patterns::Rebinding;
use super::written::{Form, Subject, Written};
use super::{DefId, Definition, Lambda, Local, Program, Term, TermId};
use crate::constant::{ConstId, Constant};
use crate::input::ColumnType;
use crate::primitive::Primitive;
use crate::source::{Diagnostic, Span};
use crate::syntax::ast::{Arena, Clause, Expr, ExprId, Name, PatternId, Qualifier};
use crate::util::deeper;
use hashbrown::HashMap;
use lasso::Spur;

/// The names that a module declares.
type Headings = Vec<(Name, Option<ColumnType>)>;

#[derive(Default)]
pub(super) struct Namespace {
    pub definitions: HashMap<Spur, DefId>,
    pub imports: HashMap<Spur, usize>,
    pub outputs: Vec<(Name, Headings)>,
    pub is_standard: bool,
}

pub(super) struct Desugarer<'a> {
    pub arena: &'a Arena,
    pub program: &'a mut Program,
    pub diagnostics: &'a mut Vec<Diagnostic>,
    pub written: Written,
    /// The local names in scope, innermost last.
    pub scope: Vec<(Spur, Local)>,
    modules: &'a [Namespace],
    parts: &'a [Parts],
    module: usize,

    /// The anonymous definition `freeze name` of each name that is frozen whole.
    frozen: HashMap<DefId, DefId>,
}

impl<'a> Desugarer<'a> {
    pub fn new(
        arena: &'a Arena,
        modules: &'a [Namespace],
        parts: &'a [Parts],
        program: &'a mut Program,
        diagnostics: &'a mut Vec<Diagnostic>,
    ) -> Self {
        let (scope, frozen) = Default::default();
        Desugarer { arena, program, diagnostics, written: Written::default(), scope, modules, parts, module: 0, frozen }
    }

    /// Fills in the body of each definition, and the list of outputs.
    pub fn definitions(mut self) -> Written {
        for (def, parts) in self.parts.iter().enumerate() {
            self.module = parts.module;
            let span = self.program.definitions[def].span;
            let mut sides: Vec<TermId> =
                parts.input.map(|input| self.add(Term::Input(input), span)).into_iter().collect();
            sides.extend(parts.relation.map(|(module, at)| self.add(Term::Relation(module, at), span)));
            self.scope = parts.parameters.iter().map(|&(name, _)| (name, self.fresh())).collect();
            let mut by_arity = indexmap::IndexMap::<usize, Vec<Clause>>::new();
            parts
                .clauses
                .iter()
                .for_each(|clause| by_arity.entry(clause.params.len()).or_default().push(clause.clone()));
            for (arity, clauses) in by_arity {
                match arity {
                    0 => sides.extend(clauses.iter().map(|clause| self.expr(clause.body))),
                    _ => sides.push(self.function(
                        &clauses,
                        Some(self.program.definitions[def].name.clone()),
                        None,
                        span,
                    )),
                }
            }
            let mut body = self.lub(sides, span);
            for ((_, local), &(name, input)) in std::mem::take(&mut self.scope).into_iter().zip(&parts.parameters) {
                if !self.program.terms[body].free.contains(&local) {
                    let name = self.arena.names.resolve(&name);
                    let warning =
                        Diagnostic::warning(span, format!("the query does not use `{name:.60}`, which it is given"));
                    self.diagnostics.push(warning.help("a pattern compares with a value only where it has its name"));
                }
                let value = self.add(Term::Input(input), span);
                body = self.add(Term::Let { local, value, body }, span);
            }
            self.program.definitions[def].body = body;
        }
        self.module = 0;
        for (name, columns) in &self.modules[0].outputs {
            let Some(&def) = self.modules[0].definitions.get(&name.text) else {
                self.unknown(name.text, name.span);
                continue;
            };
            if !self.program.outputs.contains(&def) {
                self.program.outputs.push(def);
            }
            self.written.declarations.push((name.span, def));
            let heading = |&(name, kind): &(Name, _)| (self.arena.names.resolve(&name.text).to_owned(), kind);
            let headings = Vec::from_iter(columns.iter().map(heading));
            if !headings.is_empty()
                && self.written.headings.insert(def, headings.clone()).is_some_and(|old| old != headings)
            {
                self.diagnostics.push(Diagnostic::error(name.span, "this output has other columns already"));
            }
        }
        self.written
    }

    pub fn add(&mut self, term: Term, span: Span) -> TermId {
        self.program.add(term, span)
    }

    pub fn fresh(&mut self) -> Local {
        self.program.fresh()
    }

    pub fn is_standard(&self) -> bool {
        self.modules[self.module].is_standard
    }

    pub fn lookup(&self, name: Spur) -> Option<Local> {
        self.scope.iter().rfind(|(other, _)| *other == name).map(|&(_, local)| local)
    }

    pub fn lub(&mut self, sides: Vec<TermId>, span: Span) -> TermId {
        if let [only] = sides[..] { only } else { self.add(Term::Lub(sides), span) }
    }

    pub fn select(&mut self, record: TermId, field: Name, span: Span) -> TermId {
        let symbol = self.program.constants.symbol(self.arena.names.resolve(&field.text));
        let symbol = self.add(Term::Const(symbol), field.span);
        self.add(Term::Apply(record, symbol), span)
    }

    pub fn expr(&mut self, id: ExprId) -> TermId {
        let (arena, scope) = (self.arena, self.scope.len());
        let (expr, span) = &arena.exprs[id];
        let term = deeper(|| self.translate(expr, *span));
        self.scope.truncate(scope);
        term
    }

    fn exprs(&mut self, ids: &[ExprId]) -> Vec<TermId> {
        ids.iter().map(|&id| self.expr(id)).collect()
    }

    fn translate(&mut self, expr: &Expr, span: Span) -> TermId {
        let term = match *expr {
            Expr::Bot => Term::Bot,
            Expr::Top => Term::Top,
            Expr::Literal(constant) => Term::Const(constant),
            Expr::Name(name) => return self.name(name, span),
            Expr::Fun(ref clause) => {
                let function = self.function(std::slice::from_ref(clause), None, None, span);
                self.program.add_joins(function, span);
                return function;
            }
            Expr::Apply(function, argument) => self.application(function, argument),
            Expr::Field(record, field) => return self.field(record, field, span),
            Expr::Let { pattern, value, body } => {
                let value = self.subject(pattern, value);
                return self.matching(pattern, value, Rebinding::Shadows, |this| this.expr(body));
            }
            Expr::LetRec { name, ref function, body } => {
                let (itself, local) = (self.fresh(), self.fresh());
                self.written.binders.extend([(itself, name.span), (local, name.span)]);
                self.scope.push((name.text, itself));
                let text = self.arena.names.resolve(&name.text).to_owned();
                let value = self.function(std::slice::from_ref(function), Some(text), Some(itself), name.span);
                self.scope.push((name.text, local));
                Term::Let { local, value, body: self.expr(body) }
            }
            Expr::Bind { pattern, value, body } => {
                let (value, local) = (self.expr(value), self.fresh());
                let payload = self.add(Term::Local(local), span);
                let body = self.matching(pattern, payload, Rebinding::Shadows, |this| this.expr(body));
                Term::Bind { local, value, body }
            }
            Expr::If { condition, then, otherwise } => {
                let then = self.expr(then);
                let Some(otherwise) = otherwise else { return self.guarded(condition, then) };
                let otherwise = self.expr(otherwise);
                self.conditional(condition, [then, otherwise], Some("its `else` is never taken"), span)
            }
            Expr::And(left, right) => {
                let (right, no) = (self.expr(right), self.add(Term::Const(ConstId::FALSE), span));
                self.conditional(left, [right, no], None, span)
            }
            Expr::Or(left, right) => {
                let (right, yes) = (self.expr(right), self.add(Term::Const(ConstId::TRUE), span));
                self.conditional(left, [yes, right], Some("the right side of `||` is never tried"), span)
            }
            Expr::For(ref qualifiers, body) => return self.qualified(qualifiers, span, &|this| this.expr(body)),
            Expr::Comprehension(element, ref qualifiers) => {
                let singleton = |this: &mut Self| {
                    let element = this.expr(element);
                    this.add(Term::Set(vec![element]), span)
                };
                Term::Lub(vec![self.add(Term::Set(vec![]), span), self.qualified(qualifiers, span, &singleton)])
            }
            Expr::Case { subject, ref arms, otherwise } => {
                let (value, local) = (self.expr(subject), self.fresh());
                let mut body = self.alternatives(Form::Case { has_else: otherwise.is_some() }, arms, &[local], span);
                if let Some(otherwise) = otherwise {
                    let unmatched = self.unmatched(arms, local, otherwise);
                    body = self.add(Term::Choice(vec![body, unmatched]), span);
                }
                Term::Let { local, value, body }
            }
            Expr::Freeze(inner) => self.freeze(inner, span),
            Expr::Lub(ref sides) => Term::Lub(self.exprs(sides)),
            Expr::Operator(primitive, ref operands) => Term::Primitive(primitive, self.exprs(operands)),
            Expr::Cons(head, tail) => {
                let (head, tail) = (self.expr(head), self.expr(tail));
                return self.cons(head, tail, span);
            }
            Expr::Tuple(ref items) => {
                let nested = self.exprs(items).into_iter().rev().reduce(|rest, item| self.pair(item, rest, span));
                return nested.unwrap_or_else(|| self.add(Term::Const(ConstId::UNIT), span));
            }
            Expr::List(ref items) => {
                let nil = self.program.constants.intern(Constant::Pair(ConstId::NIL, ConstId::UNIT));
                let nil = self.add(Term::Const(nil), span);
                return self.exprs(items).into_iter().rfold(nil, |tail, head| self.cons(head, tail, span));
            }
            Expr::Set(ref items) => Term::Set(self.exprs(items)),
            Expr::Record(ref fields) => return self.record(fields, span),
        };
        self.add(term, span)
    }

    /// The value of a `let`.
    fn subject(&mut self, pattern: PatternId, value: ExprId) -> TermId {
        let value = self.expr(value);
        self.written.add_match(Form::Let, Subject::Term(value), pattern, self.arena.patterns[pattern].1);
        value
    }

    fn mention(&mut self, term: Term, span: Span) -> TermId {
        let term = self.add(term, span);
        self.written.mentions.push((span, term));
        term
    }

    /// The definition that a name means where no local variable hides it.
    pub fn global(&self, name: Spur) -> Option<DefId> {
        self.modules[self.module].definitions.get(&name).copied().filter(|_| self.lookup(name).is_none())
    }

    fn built_in(&self, name: Spur) -> Option<Primitive> {
        let hidden = || self.lookup(name).is_some() || self.global(name).is_some();
        let text = self.arena.names.resolve(&name);
        let internal = Primitive::internal(text).filter(|_| self.modules[self.module].is_standard);
        let position = self.program.settings.functions.iter().position(|function| function == text);
        let host = position.filter(|_| !self.modules[self.module].is_standard).and_then(|at| at.try_into().ok());
        host.map(Primitive::Host).or(Primitive::built_in(text)).or(internal).filter(|_| !hidden())
    }

    fn name(&mut self, name: Spur, span: Span) -> TermId {
        if let Some(term) = self.lookup(name).map(Term::Local).or_else(|| self.global(name).map(Term::Global)) {
            return self.mention(term, span);
        }
        let Some(primitive) = self.built_in(name) else { return self.unknown(name, span) };
        let params: Vec<Local> = (0..primitive.arity()).map(|_| self.fresh()).collect();
        let operands = params.iter().map(|&param| self.add(Term::Local(param), span)).collect();
        let body = self.add(Term::Primitive(primitive, operands), span);
        params
            .into_iter()
            .rfold(body, |body, param| self.add(Term::Lambda(Lambda { param, body, itself: None, fields: None }), span))
    }

    fn unknown(&mut self, name: Spur, span: Span) -> TermId {
        let (names, module) = (&self.arena.names, &self.modules[self.module]);
        let text = names.resolve(&name);
        let error = Diagnostic::error(span, format!("unknown name `{text}`"));
        if self.diagnostics.len() < 50 {
            self.diagnostics.push(if module.imports.contains_key(&name) {
                error.help(format!("`{text}` is a module: name one of its members, as in `{text}.member`"))
            } else if lamvee_stdlib::MODULES.iter().any(|(standard, _)| *standard == text) {
                error.help(format!("add `import {text}` for the standard module"))
            } else {
                let declared = self.scope.iter().map(|(name, _)| name).chain(module.definitions.keys());
                let built_in = Primitive::BUILT_IN.iter().map(|&(name, _)| name).chain(["true", "false", "botv"]);
                error.suggest(text, declared.map(|name| names.resolve(name)).chain(built_in))
            });
        }
        self.add(Term::Bot, span)
    }

    /// A built-in function with all its arguments is the primitive itself.
    fn application(&mut self, function: ExprId, argument: ExprId) -> Term {
        let (head, arguments) = match self.arena.exprs[function].0 {
            Expr::Apply(head, first) => (head, vec![first, argument]),
            _ => (function, vec![argument]),
        };
        if let Expr::Name(name) = self.arena.exprs[head].0
            && let Some(primitive) = self.built_in(name).filter(|primitive| primitive.arity() == arguments.len())
        {
            return Term::Primitive(primitive, self.exprs(&arguments));
        }
        Term::Apply(self.expr(function), self.expr(argument))
    }

    /// A module's member, or a record's field. A definition may share a module's name: the module's members win.
    fn field(&mut self, record: ExprId, field: Name, span: Span) -> TermId {
        if let Expr::Name(name) = self.arena.exprs[record].0
            && self.lookup(name).is_none()
            && let Some(&module) = self.modules[self.module].imports.get(&name)
        {
            let (members, names) = (&self.modules[module].definitions, &self.arena.names);
            if let Some(&def) = members.get(&field.text) {
                return self.mention(Term::Global(def), span);
            }
            if self.global(name).is_none() {
                let member = names.resolve(&field.text);
                let message = format!("the module `{}` has no member `{member}`", names.resolve(&name));
                let known = members.keys().map(|name| names.resolve(name));
                self.diagnostics.push(Diagnostic::error(field.span, message).suggest(member, known));
                return self.add(Term::Bot, span);
            }
        }
        let record = self.expr(record);
        self.select(record, field, span)
    }

    fn condition(&mut self, condition: ExprId) -> (TermId, Span) {
        let (operand, span) = (self.expr(condition), self.arena.exprs[condition].1);
        (self.add(Term::Primitive(Primitive::Condition, vec![operand]), span), span)
    }

    /// `if condition then body`. The sides of an `&&` become separate guards, which joins can use as keys.
    fn guarded(&mut self, condition: ExprId, body: TermId) -> TermId {
        if let Expr::And(left, right) = self.arena.exprs[condition].0 {
            let inner = self.guarded(right, body);
            return deeper(|| self.guarded(left, inner));
        }
        let (value, span) = self.condition(condition);
        self.add(Term::Threshold { symbol: ConstId::TRUE, value, body }, span)
    }

    /// `loss` tells what is lost if the condition cannot be false.
    fn conditional(
        &mut self,
        condition: ExprId,
        branches: [TermId; 2],
        loss: Option<&'static str>,
        span: Span,
    ) -> Term {
        let (value, _) = self.condition(condition);
        self.written.alternatives.extend(loss.map(|loss| (value, loss)));
        self.branching(value, branches, span)
    }

    /// Chooses by a term whose value is a boolean.
    pub fn branching(&mut self, value: TermId, [then, otherwise]: [TermId; 2], span: Span) -> Term {
        let local = self.fresh();
        let arms = [(ConstId::TRUE, then), (ConstId::FALSE, otherwise)].map(|(symbol, body)| {
            let value = self.add(Term::Local(local), span);
            self.add(Term::Threshold { symbol, value, body }, span)
        });
        Term::Let { local, value, body: self.add(Term::Choice(arms.into()), span) }
    }

    fn qualified(&mut self, qualifiers: &[Qualifier], span: Span, body: &dyn Fn(&mut Self) -> TermId) -> TermId {
        let Some((&first, rest)) = qualifiers.split_first() else { return body(self) };
        let inner = |this: &mut Self| deeper(|| this.qualified(rest, span, body));
        match first {
            Qualifier::Guard(condition) => {
                let inner = inner(self);
                self.guarded(condition, inner)
            }
            Qualifier::Let(pattern, value) => {
                let value = self.subject(pattern, value);
                self.matching(pattern, value, Rebinding::Shadows, inner)
            }
            Qualifier::Generator(pattern, source) => {
                let (set, local) = (self.expr(source), self.fresh());
                self.written.add_match(
                    Form::Generator(set),
                    Subject::Local(local),
                    pattern,
                    self.arena.patterns[pattern].1,
                );
                let element = self.add(Term::Local(local), span);
                let body = self.matching(pattern, element, Rebinding::Compares, inner);
                self.add(Term::For { local, set, body }, self.arena.patterns[pattern].1.to(self.arena.exprs[source].1))
            }
        }
    }

    /// A `freeze` without local variables has one value, so it becomes a definition that all its uses share.
    fn freeze(&mut self, inner: ExprId, span: Span) -> Term {
        let inner = self.expr(inner);
        if !self.program.terms[inner].free.is_empty() {
            self.program.standard_freezes.extend(self.modules[self.module].is_standard.then_some(inner));
            return Term::Freeze(inner);
        }
        let (def, mut name) = (DefId::new(self.program.definitions.len()), "freeze".to_owned());
        if let Term::Global(whole) = self.program.terms[inner].term {
            name = format!("freeze_{}", self.program.definitions[whole].name);
            let shared = *self.frozen.entry(whole).or_insert(def);
            if shared != def {
                return Term::Global(shared);
            }
        }
        let body = self.add(Term::Freeze(inner), span);
        self.program.definitions.push(Definition { name, span, body, anonymous: true });
        Term::Global(def)
    }

    fn pair(&mut self, left: TermId, right: TermId, span: Span) -> TermId {
        let term = match (&self.program.terms[left].term, &self.program.terms[right].term) {
            (&Term::Const(a), &Term::Const(b)) if self.program.is_data(a) && self.program.is_data(b) => {
                Term::Const(self.program.constants.intern(Constant::Pair(a, b)))
            }
            _ => Term::Pair(left, right),
        };
        self.add(term, span)
    }

    fn cons(&mut self, head: TermId, tail: TermId, span: Span) -> TermId {
        let (tag, cell) = (self.add(Term::Const(ConstId::CONS), span), self.pair(head, tail, span));
        self.pair(tag, cell, span)
    }

    fn record(&mut self, fields: &[(Name, ExprId)], span: Span) -> TermId {
        let mut by_name = indexmap::IndexMap::<ConstId, Vec<TermId>>::new();
        for &(name, value) in fields {
            let symbol = self.program.constants.symbol(self.arena.names.resolve(&name.text));
            by_name.entry(symbol).or_default().push(self.expr(value));
        }
        let fields = by_name.into_iter().map(|(symbol, values)| (symbol, self.lub(values, span))).collect();
        self.program.add_record(fields, span)
    }
}
