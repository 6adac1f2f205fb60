//! How a site stores the lub of its results: the cheapest form that their shapes allow.

use super::site::{SiteId, State, Subject, Summary, Visit};
use crate::constant::ConstId;
use crate::ir::{Action, Doubt, Finding, Function, Merge, Op, Operand, Step, Var};
use crate::lower::shape::{Shape, Type};
use crate::lower::{Context, Lowering};
use crate::options::Optimization;
use crate::term::Joins;

/// From the narrowest to the widest.
#[derive(Clone, Default, PartialEq)]
pub enum Form {
    /// Always `bot`.
    #[default]
    Never,
    /// A row for each result. With `merged`, results are data that must agree, bounds that tighten, or ordered symbols.
    Value {
        shape: Shape,
        merged: bool,
    },
    /// A row for each element.
    Set {
        element: Option<Shape>,
        presence: Presence,
    },
    /// A pair, whose components are the lubs of two sites with the same keys.
    Pair([SiteId; 2]),
    /// The lub of the closures in some sites with the same keys, which each hold one kind.
    Functions(Vec<(Joins, SiteId)>),
    /// The writes in a site with the same keys.
    Versioned(SiteId),
    Cell,
}

/// Whether a set is there whenever it is asked for.
#[derive(Clone, Copy, PartialEq)]
pub enum Presence {
    Unknown,
    Certain,
    /// An earlier pass was wrong to be certain.
    Doubtful,
}

impl Presence {
    pub fn is_certain(self) -> bool {
        self == Presence::Certain
    }
}

/// The results of a site's body, each with the context that gives it.
pub struct Leaves {
    pub site: SiteId,
    list: Vec<(Context, Leaf)>,
    /// Whether several results may come for one key.
    pub overlap: bool,
    /// Whether the body chooses between results.
    pub branches: bool,
}

enum Leaf {
    Value(Shape),
    /// `{}`
    Empty,
    /// A member of the set that an `Empty` beside it stands for.
    Element(Shape),
    /// The site's own set, for another key.
    Recursion(Vec<Operand>),
}

impl Leaves {
    pub fn new(site: SiteId) -> Self {
        Leaves { site, list: vec![], overlap: false, branches: false }
    }

    pub fn value(&mut self, context: Context, value: Shape) {
        self.list.push((context, Leaf::Value(value)));
    }

    pub fn empty(&mut self, context: Context) {
        self.list.push((context, Leaf::Empty));
    }

    pub fn element(&mut self, context: Context, element: Shape) {
        self.list.push((context, Leaf::Element(element)));
    }

    pub fn recursion(&mut self, context: Context, key: Vec<Operand>) {
        self.list.push((context, Leaf::Recursion(key)));
    }

    /// The results, if each is a whole value.
    pub fn whole_values(&self) -> Option<Vec<(&Context, &Shape)>> {
        self.list
            .iter()
            .map(|(context, leaf)| if let Leaf::Value(value) = leaf { Some((context, value)) } else { None })
            .collect()
    }

    /// Law: `botv \/ v` is `v`.
    fn drop_needless_botv(&mut self) {
        let is_botv = |leaf: &Leaf| matches!(leaf, Leaf::Value(Shape::Word(Operand::Const(ConstId::BOTV), _)));
        let is_value = |leaf: &Leaf| matches!(leaf, Leaf::Empty | Leaf::Value(_)) && !is_botv(leaf);
        if self.list.iter().any(|(context, leaf)| is_value(leaf) && context.is_unconditional()) {
            self.list.retain(|(_, leaf)| !is_botv(leaf));
        }
    }

    fn values(&self) -> impl Iterator<Item = &Shape> {
        self.list.iter().filter_map(|(_, leaf)| if let Leaf::Value(value) = leaf { Some(value) } else { None })
    }

    fn recursions(&self) -> impl Iterator<Item = (&Context, &[Operand])> {
        self.list.iter().filter_map(|(context, leaf)| match leaf {
            Leaf::Recursion(key) => Some((context, &key[..])),
            _ => None,
        })
    }

    /// Whether an element tells which call gave it. Then a root reaches no more calls than it has elements, and
    /// factoring cannot lose, however many roots there are.
    fn elements_hold(&self, key: &[Operand]) -> bool {
        let holds_key = |element: &Shape| {
            let mut held = Vec::new();
            element.map(&mut |word| *held.push_mut(word));
            self.recursions().all(|(_, next)| key.iter().zip(next).all(|(own, next)| own == next || held.contains(own)))
        };
        self.list.iter().any(|(_, leaf)| matches!(leaf, Leaf::Element(element) if holds_key(element)))
    }

    /// Whether each call that recurses seems to give elements of its own.
    fn every_call_contributes(&self) -> bool {
        let filters = |step: &Step| matches!(step.action, Action::Compute(op, _) if op.is_test());
        let within = |given: &Context, recursing: &Context| {
            given.steps.len() <= recursing.steps.len()
                && given.steps.iter().zip(&recursing.steps).all(|(a, b)| a.action == b.action)
                || given.steps.iter().filter(|step| step.joined().is_some()).count() <= 2
                    && !given.steps.iter().any(filters)
        };
        let mut giving = self.list.iter().filter(|(_, leaf)| matches!(leaf, Leaf::Element(_) | Leaf::Value(_)));
        giving.any(|(given, _)| self.recursions().all(|(recursing, _)| within(given, recursing)))
    }
}

fn widen_all(shapes: impl Iterator<Item = Shape>) -> Option<Shape> {
    shapes.reduce(|a, b| a.widen(&b))
}

impl Form {
    fn value(shape: Shape, overlap: bool, branches: bool) -> Form {
        let shape =
            if overlap && shape.is_data() && !matches!(shape, Shape::Bound(..)) { shape.collapsed() } else { shape };
        // A branch on words that can grow gets a cell too: it keeps the words that stand for one result few.
        let merges = shape.is_data() || shape.sense().is_some() || shape.is_ordered();
        if overlap && !merges || branches && shape.any(&Shape::is_dynamic) {
            return Form::Cell;
        }
        Form::Value { shape: shape.numbered_for_rows(), merged: overlap }
    }

    /// Whether the rules that read one are right for the other.
    fn reads_as(&self, other: &Form) -> bool {
        match (self, other) {
            (Form::Value { shape, .. }, Form::Value { shape: other, .. }) => shape == other,
            _ => self == other,
        }
    }

    /// A form at least as wide as `self` that can hold the leaves which asked for `new`.
    fn widen(&self, new: Form, branches: bool) -> Form {
        match (self, new) {
            (Form::Set { element, presence: Presence::Certain }, Form::Never) => {
                Form::Set { element: element.clone(), presence: Presence::Doubtful }
            }
            // Its parts have been opened, and nothing would close them.
            (Form::Functions(_) | Form::Pair(_), _) => Form::Cell,
            (old, Form::Never) => old.clone(),
            (Form::Never, new) | (Form::Value { .. }, new @ Form::Set { .. }) => new,
            (Form::Value { shape: a, merged: m }, Form::Value { shape: b, merged: n }) => {
                Form::value(a.widen(&b), *m || n, branches)
            }
            (Form::Set { element: a, presence: p }, Form::Set { element: b, presence: q }) => {
                let element = widen_all(a.iter().cloned().chain(b)).map(|shape| shape.numbered_for_rows());
                let lost = *p == Presence::Doubtful || p.is_certain() && !q.is_certain();
                Form::Set { element, presence: if lost { Presence::Doubtful } else { q } }
            }
            _ => Form::Cell,
        }
    }
}

impl Lowering<'_> {
    /// Settles the site's form, and emits the rules that give its results. `key` is the variables of its body.
    pub fn close(&mut self, mut leaves: Leaves, key: &[Operand]) {
        let site = leaves.site;
        leaves.overlap |=
            matches!(self.key(site).subject, Subject::Term(term) if self.knowledge.unions.contains(&term));
        if self.options.has(Optimization::Specialize) {
            leaves.drop_needless_botv();
            if self.close_in_parts(&leaves, key) {
                return;
            }
        }
        let wanted = self.wanted_form(&leaves);
        let old = self.summary(site).clone();
        let form = if old.recursive && !old.is_expected { old.form.widen(wanted, leaves.branches) } else { wanted };
        let visit = self.visits[&site];
        let mut factored = self.options.has(Optimization::Factor)
            && matches!(form, Form::Set { .. })
            && leaves.recursions().next().is_some();
        if factored && old.many_roots && !(leaves.every_call_contributes() && leaves.elements_hold(key)) {
            factored = (self.factors)(visit.span).unwrap_or_else(|| leaves.every_call_contributes());
            self.ir.doubts.push(Doubt {
                span: visit.span,
                roots: visit.roots,
                result: visit.result,
                is_factored: factored,
            });
        }
        self.stale |= factored != old.factored || visit.state == State::Assumed && !form.reads_as(&old.form);
        *self.summary(site) = Summary { form: form.clone(), factored, is_expected: false, ..old };
        self.visits.insert(site, Visit { state: State::Closed, ..visit });
        self.caption_result(site);
        match form {
            Form::Never | Form::Pair(_) | Form::Functions(_) | Form::Versioned(_) => {}
            Form::Value { shape, merged } => {
                let function = Function { calls: visit.enter, result: visit.result, is_recursive: old.recursive };
                self.ir.functions.extend(shape.is_data().then_some(function));
                self.store_values(leaves, visit, key, &shape, merged)
            }
            Form::Set { element, presence } => self.store_set(leaves, visit, key, element, presence),
            Form::Cell => self.store_in_cell(leaves, visit, key),
        }
    }

    fn wanted_form(&mut self, leaves: &Leaves) -> Form {
        let only_values = leaves.values().count() == leaves.list.len();
        let only_sets = leaves.values().all(|value| matches!(value, Shape::Set(..)));
        let specialize = self.options.has(Optimization::Specialize);
        let built_in = matches!(self.key(leaves.site).subject, Subject::Input(_) | Subject::Primitive(_));
        if leaves.list.is_empty() {
            return Form::Never;
        }
        if only_values && !(only_sets && (leaves.overlap || leaves.branches)) {
            let shapes = leaves.values().map(|value| match specialize {
                true => value.generalized(false),
                false => Shape::Word(Operand::Var(Var(0)), Type::Any),
            });
            return widen_all(shapes).map_or(Form::Never, |shape| Form::value(shape, leaves.overlap, leaves.branches));
        }
        if !only_sets || !(specialize || built_in) {
            return Form::Cell;
        }
        // There, a frozen set's key is its value.
        let is_limit = matches!(self.key(leaves.site).subject, Subject::Limit(_));
        let mut elements = Vec::new();
        for (_, leaf) in &leaves.list {
            match leaf {
                Leaf::Element(element) if is_limit => elements.push(element.generalized(false)),
                Leaf::Element(element) => elements.push(element.generalized(false).by_value()),
                Leaf::Value(Shape::Set(other, _)) => elements.extend(self.element_shape(*other)),
                _ => {}
            }
        }
        let certain = leaves
            .list
            .iter()
            .any(|(context, leaf)| matches!(leaf, Leaf::Empty | Leaf::Value(_)) && context.is_unconditional());
        let element = widen_all(elements.into_iter()).map(|shape| shape.numbered_for_rows());
        Form::Set { element, presence: if certain { Presence::Certain } else { Presence::Unknown } }
    }

    /// `result(key, columns of the value)`.
    fn store_values(&mut self, leaves: Leaves, visit: Visit, key: &[Operand], shape: &Shape, merged: bool) {
        let merge = match shape.merging_sense() {
            Some(sense) => Merge::Bound(sense),
            None if merged && shape.is_ordered() => {
                self.join_symbols(visit);
                Merge::Set
            }
            None if merged => Merge::Unique(self.ir.report(Finding::Clash, visit.realm, visit.span)),
            None => Merge::Set,
        };
        let result = &mut self.ir.relations[visit.result];
        (result.arity, result.merge) = (key.len() + shape.columns(), merge);
        for (mut context, leaf) in leaves.list {
            if let Leaf::Value(value) = leaf {
                let columns = self.columns(&value, shape, &mut context);
                self.emit_result(visit.result, [key, &columns].concat(), &context);
            }
        }
    }

    /// A key has a row for each symbol that it is known to have reached, and the greatest is their lub.
    fn join_symbols(&mut self, visit: Visit) {
        let (key, symbols) = (self.ir.fresh_many(visit.keys), self.ir.fresh_many(2));
        let row = |symbol: Operand| [&key[..], &[symbol]].concat();
        let rows: Vec<Step> = symbols.iter().map(|&symbol| Step::matching(visit.result, row(symbol))).collect();
        let mut context = Context::new(visit.realm, visit.span, rows);
        self.report(Finding::Clash, &symbols, &context.and(Action::Fails(Op::SymbolLub), &symbols[..]));
        let lub = self.compute(Op::SymbolLub, &symbols, &mut context);
        self.emit(visit.result, row(lub), &context);
    }

    /// `result(key, columns of an element)` and `exists(key)`.
    ///
    /// A factored site has `visits(root, key)` for the calls that each root leads to, and gives their elements
    /// straight to the root.
    fn store_set(&mut self, leaves: Leaves, visit: Visit, key: &[Operand], element: Option<Shape>, presence: Presence) {
        let result = &mut self.ir.relations[visit.result];
        result.arity = key.len() + element.as_ref().map_or(0, Shape::columns);
        result.determined_by = result.arity;
        result.merge = element.as_ref().and_then(Shape::merging_sense).map_or(Merge::Set, Merge::Bound);

        self.store_references(&leaves, visit, key);

        let varying: Vec<usize> =
            (0..key.len()).filter(|&at| leaves.recursions().any(|(_, next)| next[at] != key[at])).collect();
        let row = |root: &[Operand], key: &[Operand]| {
            root.iter().copied().chain(varying.iter().map(|&at| key[at])).collect::<Vec<_>>()
        };
        let mut root = key.to_vec();
        let visits = (visit.roots != visit.enter).then(|| {
            varying.iter().for_each(|&at| root[at] = self.ir.fresh());
            let visits = self.relation(".visits", key.len() + varying.len(), visit.realm, visit.span);
            self.caption_visits(leaves.site, visits, &varying);
            self.emit(
                visits,
                row(key, key),
                &Context::new(visit.realm, visit.span, [Step::matching(visit.roots, key)]),
            );
            self.emit(
                visit.enter,
                key,
                &Context::new(visit.realm, visit.span, [Step::matching(visits, row(&root, key))]),
            );
            visits
        });

        for (mut context, mut leaf) in leaves.list {
            if let Some(visits) = visits {
                context.steps.retain(|step| step.action != Action::Demand(visit.enter));
                context.steps.insert(0, Step::matching(visits, row(&root, key)));
            }
            if let Leaf::Recursion(next) = leaf {
                if let Some(visits) = visits {
                    self.emit(visits, row(&root, &next), &context);
                    continue;
                }
                self.emit(visit.enter, &next[..], &context);
                if !presence.is_certain() {
                    context.push(Action::Match(visit.exists), &next[..]);
                }
                leaf = Leaf::Value(Shape::Set(leaves.site, next));
            }
            if !presence.is_certain() && !matches!(leaf, Leaf::Element(_)) {
                self.emit_result(visit.exists, &root[..], &context);
            }
            if let (Some(value), Some(shape)) = (self.leaf_element(leaf, &mut context), &element) {
                let columns = self.columns(&value, shape, &mut context);
                self.emit_result(visit.result, [&root[..], &columns].concat(), &context);
            }
        }
    }

    /// A set's rows hold frozen sets by value, so that equal ones are equal. But a loop does not mind if an element comes twice.
    /// So for loops there is a second relation, in which those sets are still rows, and can be summed up without being built.
    fn store_references(&mut self, leaves: &Leaves, visit: Visit, key: &[Operand]) {
        let mut giving = leaves.list.iter().filter(|(_, leaf)| !matches!(leaf, Leaf::Empty));
        let (Some((context, Leaf::Element(element))), None) = (giving.next(), giving.next()) else { return };
        let shape = element.generalized(false);
        // `why` speaks of the elements that the user has named.
        let is_wanted = self.options.has(Optimization::Speculate) && !self.options.has_captions;
        if is_wanted && shape.is_data() && shape != shape.by_value() && !self.summary(leaves.site).recursive {
            let (shape, mut context) = (shape.numbered_for_rows(), context.clone());
            let rows = self.relation(".groups", key.len() + shape.columns(), visit.realm, visit.span);
            let columns = self.columns(element, &shape, &mut context);
            self.emit_result(rows, [key, &columns].concat(), &context);
            self.references.insert(leaves.site, (rows, shape));
        }
    }

    fn leaf_element(&mut self, leaf: Leaf, context: &mut Context) -> Option<Shape> {
        match leaf {
            Leaf::Element(element) => Some(element),
            Leaf::Value(set) => self.iterate(&set, context),
            Leaf::Empty | Leaf::Recursion(_) => None,
        }
    }

    /// Results flow into the key's cell, and `result(key, word)` has what the cell yields.
    fn store_in_cell(&mut self, leaves: Leaves, visit: Visit, key: &[Operand]) {
        let (tag, cells) = (self.cell_tag(visit.span), self.machinery(visit.realm));
        for (mut context, leaf) in leaves.list {
            let (relation, word) = match leaf {
                Leaf::Value(value) => (cells.flow, self.word(&value, &mut context)),
                Leaf::Empty => (cells.flow, Operand::Const(ConstId::SET_MARK)),
                Leaf::Element(element) => (cells.element, self.element_word(&element, &mut context)),
                // Only a pass that took the site for a set has these, and it is stale.
                Leaf::Recursion(_) => continue,
            };
            let cell = self.build(tag, key, &mut context);
            self.emit(relation, [cell, word], &context);
        }
        let (yields, cell, word) = (self.yields(tag, visit.realm, visit.span), self.ir.fresh(), self.ir.fresh());
        let mut context = Context::new(visit.realm, visit.span, [Step::matching(yields, [cell, word])]);
        let mut row = self.split(tag, cell, key.len(), &mut context);
        row.push(word);
        self.ir.relations[visit.result].arity = row.len();
        self.emit(visit.result, row, &context);
    }
}
