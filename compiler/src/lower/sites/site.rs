//! Sites: the terms that run once for each value of their free variables, and keep their results in relations.

use super::forms::{Form, Leaves};
use crate::input::InputId;
use crate::ir::{Action, BirthplaceId, Operand, RealmId, Relation, RelationId, Role, Step, Tag, Template, Var};
use crate::lower::observe::limits::Reading;
use crate::lower::shape::{BoundKind, MAX_WIDTH, Shape, Type};
use crate::lower::{Context, Lowering};
use crate::options::Optimization;
use crate::source::Span;
use crate::term::{DefId, Term, TermId};
use crate::util::{deeper, index_type, picked};

index_type!(SiteId);

/// With this many more sites than terms, new sites take their variables as words, so that there are few more.
const SPARE_SITES: usize = 4_000;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SiteKey {
    pub realm: RealmId,
    pub subject: Subject,
    pub variables: Vec<Shape>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Subject {
    /// A term, with its free variables.
    Term(TermId),
    /// The body of this lambda, with the function and its argument.
    Call(TermId),
    Definition(DefId),
    Input(InputId),
    /// As in [`Term::Relation`].
    Relation(usize, usize),
    /// The set that this primitive makes or counts, with its arguments.
    Primitive(TermId),
    /// One side of another site's lub, with the same variables.
    Part(SiteId, usize),
    /// A set that is made in order to read a value's limit.
    Limit(Reading),
}

/// What is assumed of a site.
#[derive(Clone, Default, PartialEq)]
pub struct Summary {
    pub form: Form,
    /// Whether it was ever needed before it was lowered. From then on its form only widens, so that the passes end.
    pub recursive: bool,
    /// Whether the form is only what inference expects.
    pub is_expected: bool,
    pub factored: bool,
    /// Whether some call from outside has arguments that are not constants.
    pub many_roots: bool,
}

/// A site in one pass.
#[derive(Clone, Copy)]
pub struct Visit {
    pub realm: RealmId,
    pub span: Span,
    pub keys: usize,
    /// The keys that the body runs for.
    pub enter: RelationId,
    /// The keys that callers ask for. It is `enter`, unless the site is factored.
    pub roots: RelationId,
    /// A key, and a result or an element.
    pub result: RelationId,
    /// The keys whose result is a set and not `bot`.
    pub exists: RelationId,
    pub state: State,
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Open,
    /// Open, and its summary has been relied on.
    Assumed,
    Closed,
}

impl Lowering<'_> {
    pub fn summary(&mut self, site: SiteId) -> &mut Summary {
        &mut self.knowledge.sites[site.index()]
    }

    pub fn key(&self, site: SiteId) -> &SiteKey {
        self.knowledge.sites.get_index(site.index()).expect("site ids come from this map").0
    }

    /// The site's form, as far as it is known.
    pub fn form(&mut self, site: SiteId) -> Form {
        self.visit(site);
        if let Some(visit) = self.visits.get_mut(&site).filter(|visit| visit.state == State::Open) {
            visit.state = State::Assumed;
            if !std::mem::replace(&mut self.summary(site).recursive, true) {
                self.first_assumption(site);
            }
            let parts = match &self.summary(site).form {
                Form::Functions(parts) => parts.len(),
                Form::Pair(parts) => parts.len(),
                _ => 0,
            };
            (0..parts).for_each(|side| _ = self.open_part(site, side));
        }
        self.summary(site).form.clone()
    }

    /// The site has just turned out to be recursive.
    fn first_assumption(&mut self, site: SiteId) {
        if let Some(form) = self.expected_form(site) {
            (self.summary(site).form, self.summary(site).is_expected) = (form, true);
        } else if let Form::Pair(_) | Form::Versioned(_) = self.summary(site).form {
            // For all that is known, these could nest for ever. So the recursion gets a cell.
            (self.summary(site).form, self.stale) = (Form::Never, true);
        }
    }

    /// The shape of a set's elements, unless it has none.
    pub fn element_shape(&mut self, site: SiteId) -> Option<Shape> {
        if let Form::Set { element, .. } = self.form(site) { element } else { None }
    }

    /// The site whose variables have these shapes, or wider ones, and its key for the `values`.
    pub fn site(
        &mut self,
        subject: Subject,
        shapes: &[Shape],
        values: &[Shape],
        context: &mut Context,
    ) -> (SiteId, Vec<Operand>) {
        let mut columns = 0;
        let variables = shapes.iter().map(|shape| shape.numbered(&mut columns)).collect();
        let mut key = SiteKey { realm: context.realm, subject, variables };
        let crowded = self.knowledge.sites.len() > self.program.terms.len() + SPARE_SITES;
        if !self.options.has(Optimization::Specialize) || (crowded && !self.knowledge.sites.contains_key(&key)) {
            columns = 0;
            let word =
                |shape: &Shape| Shape::Word(Operand::Var(Var(0)), if shape.is_data() { Type::Data } else { Type::Any });
            let widest = |(position, shape): (usize, &Shape)| match (subject, position, shape) {
                (Subject::Call(_), 0, Shape::Function(code, captured)) => {
                    Shape::Function(*code, captured.iter().map(word).collect())
                }
                _ => word(shape),
            };
            key.variables = shapes.iter().enumerate().map(widest).map(|shape| shape.numbered(&mut columns)).collect();
        }
        let mut operands = vec![Operand::UNIT; columns];
        for (value, shape) in values.iter().zip(&key.variables) {
            self.fit(value, shape, &mut operands, context);
        }
        (self.site_id(key), operands)
    }

    /// Whether values keep their shapes when they go into a site, now and for a good while.
    pub fn keeps_shapes(&self) -> bool {
        self.options.has(Optimization::Specialize)
            && self.knowledge.sites.len() < self.program.terms.len() + SPARE_SITES / 2
    }

    pub fn site_id(&mut self, key: SiteKey) -> SiteId {
        let entry = self.knowledge.sites.entry(key);
        let site = SiteId::new(entry.index());
        entry.or_default();
        site
    }

    /// Runs a site from the context, and gives its result.
    pub fn enter(&mut self, site: SiteId, key: &[Operand], context: &mut Context) -> Option<Shape> {
        let roots = self.visit(site).roots;
        self.request(roots, key, context);
        self.result(site, key, context)
    }

    /// The result of a site that has been asked for this key.
    pub fn result(&mut self, site: SiteId, key: &[Operand], context: &mut Context) -> Option<Shape> {
        let visit = self.visit(site);
        match self.form(site) {
            Form::Never => None,
            Form::Value { shape, .. } => {
                let columns = self.ir.fresh_many(shape.columns());
                context.push(Action::Match(visit.result), [key, &columns].concat());
                context.waits |= !key.is_empty();
                Some(shape.instantiate(&columns))
            }
            Form::Set { presence, .. } => {
                if !presence.is_certain() {
                    context.push(Action::Match(visit.exists), key);
                }
                Some(Shape::Set(site, key.to_vec()))
            }
            Form::Pair([left, right]) => {
                let (left, right) = (self.result(left, key, context)?, self.result(right, key, context)?);
                Some(self.pair(left, right, context))
            }
            Form::Functions(parts) => self.joined_closures(&parts, key, context),
            Form::Versioned(writes) => Some(Shape::Versioned(Box::new(self.result(writes, key, context)?))),
            Form::Cell => {
                let word = self.ir.fresh();
                context.wait_for(visit.result, [key, &[word]].concat());
                Some(Shape::Word(word, Type::Any))
            }
        }
    }

    /// Lowers the site, unless this pass has begun to.
    pub fn visit(&mut self, site: SiteId) -> Visit {
        if let Some(&visit) = self.visits.get(&site) {
            return visit;
        }
        let key = self.key(site).clone();
        if let Subject::Part(whole, _) = key.subject {
            self.form(whole);
            if let Some(&visit) = self.visits.get(&site) {
                return visit;
            }
        }
        let Visit { realm, span, keys, enter, .. } = self.begin_visit(site);
        let columns = self.ir.fresh_many(keys);
        let values = key.variables.iter().map(|shape| shape.instantiate(&columns)).collect();
        let context = Context::new(realm, span, [Step::new(Action::Demand(enter), &columns[..])]);
        let mut leaves = Leaves::new(site);
        deeper(|| self.body(key.subject, values, context, &mut leaves));
        self.close(leaves, &columns);
        self.visits[&site]
    }

    /// Makes the site's relations.
    pub fn begin_visit(&mut self, site: SiteId) -> Visit {
        let key = self.key(site).clone();
        let (span, suffix) = match key.subject {
            Subject::Part(whole, _) => (self.visits[&whole].span, ".side"),
            Subject::Limit(reading) => (reading.span, ".limit"),
            Subject::Term(term) | Subject::Primitive(term) => (self.program.terms[term].span, ".part"),
            Subject::Call(lambda) => (self.program.terms[lambda].span, ""),
            Subject::Definition(def) => (self.program.definitions[def].span, ""),
            Subject::Relation(module, at) => (self.program.souffle[module].relations[at].span, ".rows"),
            Subject::Input(input) => (self.program.inputs[input.index()].span, ""),
        };
        let (realm, keys) = (key.realm, key.variables.iter().map(Shape::columns).max().unwrap_or(0));
        let mut relation = |role: &str| self.relation(&format!("{suffix}{role}"), keys, realm, span);
        let (enter, result, exists, roots) =
            (relation(".calls"), relation(""), relation(".exists"), relation(".roots"));
        let roots = if self.summary(site).factored { roots } else { enter };
        self.ir.relations[enter].is_asked = true;
        self.note_demand(enter);
        self.note_demand(roots);
        self.visits.insert(site, Visit { realm, span, keys, enter, roots, result, exists, state: State::Open });
        self.visits[&site]
    }

    fn body(&mut self, subject: Subject, values: Vec<Shape>, context: Context, leaves: &mut Leaves) {
        let program = self.program;
        let (term, mut scope) = match subject {
            Subject::Term(term) => {
                let mut scope = program.terms[term].free.iter().copied().zip(values).collect();
                return self.collect(term, &mut scope, context, leaves);
            }
            Subject::Input(input) => return self.input(input, context, leaves),
            Subject::Relation(module, at) => return self.souffle_relation(module, at, context, leaves),
            Subject::Primitive(term) => return self.primitive_set(term, &values, context, leaves).unwrap_or_default(),
            Subject::Limit(reading) => return self.limit_set(reading, &values[0], context, leaves).unwrap_or_default(),
            // Only a shape from an earlier pass leads here, and the whole has no such part now.
            Subject::Part(..) => return,
            Subject::Call(_) => self.open(&values[0], values[1].clone()),
            Subject::Definition(def) => (program.definitions[def].body, Default::default()),
        };
        let allowance = program.terms[term].size.saturating_mul(4).saturating_add(1_000);
        let outer =
            (std::mem::take(&mut self.expansion.inlining), std::mem::replace(&mut self.expansion.allowance, allowance));
        self.expansion.calls.push(leaves.site);
        self.collect(term, &mut scope, context, leaves);
        self.expansion.calls.pop();
        (self.expansion.inlining, self.expansion.allowance) = outer;
    }

    fn input(&mut self, input: InputId, mut context: Context, leaves: &mut Leaves) {
        let declared = &self.program.inputs[input.index()];
        let columns =
            self.ir.fresh_many(declared.given.as_ref().map_or(declared.columns.len(), |given| given.columns.len()));
        let relation = Relation::new(declared.name.clone(), declared.span, columns.len(), None);
        let is_set = declared.given.as_ref().is_none_or(|given| given.is_set);
        let (is_lent, determined_by) = (self.program.borrows_rows && is_set, if is_set { columns.len() } else { 0 });
        let relation = self.ir.add(Relation {
            role: Role::Input(input),
            key: declared.key.clone(),
            is_lent,
            determined_by,
            ..relation
        });
        context.steps.clear();
        if is_set {
            leaves.empty(context.clone());
        }
        context.push(Action::Match(relation), &columns[..]);
        if let Some(given) = &declared.given {
            let value = self.given(&given.template, &given.columns).instantiate(&columns);
            return if is_set { leaves.element(context, value) } else { leaves.value(context, value) };
        }
        let optional = if self.program.is_null_data() { Type::Data } else { Type::Any };
        let mut words = Vec::new();
        for (&column, (_, kind)) in columns.iter().zip(&declared.columns) {
            words.push(Shape::Word(column, if kind.is_optional { optional } else { kind.scalar.kind() }));
        }
        if let Some(symbols) = &declared.fields {
            let is_shown = self.options.has_captions || !self.options.has(Optimization::Prune);
            let is_kept = |&column: &usize| is_shown || !self.program.unseen_fields.contains(&(input, column));
            let mut order = Vec::from_iter((0..words.len()).filter(is_kept));
            order.sort_by_key(|&at| &declared.columns[at].0);
            let row = Shape::Record(picked(symbols, &order), order.iter().map(|&at| words[at].clone()).collect());
            let row = if row.width() > MAX_WIDTH { self.as_word(&row, &mut context) } else { row };
            leaves.element(context, row);
        } else if let Some(row) = words.into_iter().rev().reduce(|rest, word| self.pair(word, rest, &mut context)) {
            leaves.element(context, row);
        }
    }

    fn given(&self, template: &Template, types: &[Type]) -> Shape {
        match template {
            &Template::Column(column) => Shape::Word(Operand::Var(Var::new(column)), types[column]),
            Template::Record { fields, is_frozen: true, .. } => {
                let (names, values) = fields.iter().map(|(name, field)| (*name, self.given(field, types))).unzip();
                Shape::Record(names, values)
            }
            Template::Const(_) | Template::Record { .. } | Template::Gathered { .. } => {
                unreachable!("only data and bounds are given, all in columns")
            }
            Template::Pair(left, right) => Shape::pair(self.given(left, types), self.given(right, types)),
            Template::Bound(sense, number) => match self.given(number, types) {
                Shape::Word(word, number) => Shape::Bound(BoundKind { sense: *sense, number, frozen: false }, word),
                _ => unreachable!("a bound holds a number"),
            },
        }
    }

    /// The lambda that a call site runs.
    pub fn callee(&self, site: SiteId) -> Option<TermId> {
        if let Subject::Call(lambda) = self.key(site).subject { Some(lambda) } else { None }
    }

    /// A tag for the closures or cells made at `span`.
    pub fn place(&mut self, span: Span, lambda: Option<TermId>) -> BirthplaceId {
        let fields = lambda.and_then(|lambda| match &self.program.terms[lambda].term {
            Term::Lambda(lambda) => lambda.fields.clone(),
            _ => None,
        });
        self.ir.birthplaces.push(crate::ir::Birthplace { span, fields });
        BirthplaceId::new(self.ir.birthplaces.len() - 1)
    }

    pub fn cell_tag(&mut self, span: Span) -> Tag {
        Tag::Cell(self.place(span, None))
    }

    /// Whether the site's result, or an element somewhere in it, could be a reference to a cell.
    pub fn may_hold_references(&self, site: SiteId) -> bool {
        let (pending, mut seen) = (std::cell::RefCell::new(vec![site]), hashbrown::HashSet::new());
        let dynamic = |part: &Shape| {
            if let Shape::Set(inner, _) = part {
                pending.borrow_mut().push(*inner);
            }
            part.is_dynamic()
        };
        loop {
            let Some(site) = pending.borrow_mut().pop() else { return false };
            match &self.knowledge.sites[site.index()].form {
                _ if !seen.insert(site) => {}
                Form::Cell => return true,
                Form::Pair(parts) => pending.borrow_mut().extend(parts),
                Form::Functions(parts) => pending.borrow_mut().extend(parts.iter().map(|&(_, closures)| closures)),
                Form::Value { shape, .. } | Form::Set { element: Some(shape), .. } if shape.any(&dynamic) => {
                    return true;
                }
                _ => {}
            }
        }
    }
}
