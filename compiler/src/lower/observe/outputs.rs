//! Outputs: the relations or cells that a reader finds their values in.

use crate::ir::{Merge, Op, Operand, Output, OutputForm, RealmId, RelationId, Step, Tag, Template};
use crate::lower::context::test;
use crate::lower::dynamic::cells::{node, variables};
use crate::lower::rows::held::Risk;
use crate::lower::shape::{BoundKind, Shape, Type};
use crate::lower::{Context, Lowering};
use crate::term::DefId;

impl Lowering<'_> {
    pub fn outputs(&mut self, outputs: &[DefId]) {
        for &def in outputs {
            let definition = &self.program.definitions[def];
            let mut context = Context::new(RealmId::MAIN, definition.span, []);
            let value = self.global(def, &mut context);
            let element = if let Some(Shape::Set(site, _)) = value { self.element_shape(site) } else { None };
            let columns = element
                .filter(|shape| shape.is_data() || shape.merging_sense().is_some())
                .map(|shape| column_types(&shape));
            let form = self.output(def, value, context);
            self.ir.outputs.push(Output { name: definition.name.clone(), form, columns });
        }
        self.finish_escapes();
        self.ir.has_bound_words = self.knowledge.bound_words;
        self.ir.literals = self.program.constants.numbers().collect();
        for (realm, observed) in std::mem::take(&mut self.observing.needed_whole) {
            self.observe_records(realm, observed);
        }
    }

    fn output(&mut self, def: DefId, value: Option<Shape>, mut context: Context) -> OutputForm {
        let element = if let Some(Shape::Set(site, _)) = value { self.element_shape(site) } else { None };
        let is_tabular = element.as_ref().is_none_or(|element| self.is_tabular(element));
        // Finding which of a set's rows are maximal would otherwise take a pass over them all at each commit.
        let has_rivals = |element: Shape| !(is_tabular && self.is_flat(&element)) && element.merging_sense().is_none();
        let has_rivals = element.is_some_and(has_rivals);
        match value {
            Some(ref set @ Shape::Set(..)) if self.can_observe() && has_rivals => {
                let exists = self.output_exists(&context);
                let element = self.each_maximal(set, &[], &mut context).map(|word| Shape::Word(word, Type::Data));
                let (relation, template) = self.output_rows(element, context);
                OutputForm::Set { relation, exists, template }
            }
            Some(ref set @ Shape::Set(..)) if is_tabular => {
                let exists = self.output_exists(&context);
                let element = self.iterate(set, &mut context);
                element.iter().for_each(|element| self.force_all(element, &mut context));
                let (relation, template) = self.output_rows(element, context);
                OutputForm::Set { relation, exists, template }
            }
            // `why` follows whole elements.
            Some(ref set @ Shape::Set(..))
                if self.keeps_shapes()
                    && !self.options.has_captions
                    && !self.knowledge.outputs_in_cells.contains(&def) =>
            {
                self.output_in_pieces(set, context.clone()).unwrap_or_else(|| {
                    self.knowledge.outputs_in_cells.insert(def);
                    self.stale = true;
                    self.output(def, value.clone(), context)
                })
            }
            Some(value) if !value.is_made_of_scalars() && self.can_observe() => {
                let word = self.observed_word(&value, &mut context);
                let (relation, template) = self.output_rows(Some(Shape::Word(word, Type::Data)), context);
                OutputForm::Value { relation, template }
            }
            Some(value) if !value.is_made_of_scalars() => {
                let (word, place) = (self.word(&value, &mut context), self.place(context.span, None));
                let (root, cells) = (self.build(Tag::Cell(place), &[], &mut context), self.machinery(RealmId::MAIN));
                self.emit(cells.flow, [root, word], &context);
                self.observe(Tag::Cell(place), root, &context);
                OutputForm::Cell(place)
            }
            value => {
                let (relation, template) = self.output_rows(value, context);
                OutputForm::Value { relation, template }
            }
        }
    }

    /// The relation that has its one row once an output is a set.
    pub fn output_exists(&mut self, context: &Context) -> RelationId {
        let exists = self.relation(".exists", 0, RealmId::MAIN, context.span);
        self.emit(exists, [], context);
        exists
    }

    fn output_rows(&mut self, value: Option<Shape>, mut context: Context) -> (RelationId, Template) {
        let shape = printed(value.as_ref().unwrap_or(&Shape::UNIT)).numbered_for_rows();
        let relation = self.relation(".output", shape.columns(), RealmId::MAIN, context.span);
        self.ir.relations[relation].merge = shape.merging_sense().map_or(Merge::Set, Merge::Bound);
        if let Some(value) = value {
            let columns = self.columns(&value, &shape, &mut context);
            self.emit(relation, columns, &context);
        }
        (relation, self.template(&shape))
    }

    /// Whether a template can make the value from a row.
    fn is_tabular(&self, value: &Shape) -> bool {
        value.leaves().into_iter().all(|leaf| match leaf {
            Shape::Function(code, values) => {
                self.is_plain_row(*code) && !values.is_empty() && values.iter().all(|value| self.is_tabular(value))
            }
            _ => leaf.is_data() || leaf.sense().is_some(),
        })
    }

    fn template(&self, shape: &Shape) -> Template {
        let word = |operand: Operand| match operand {
            Operand::Var(column) => Template::Column(column.index()),
            Operand::Const(constant) => Template::Const(constant),
        };
        match shape {
            Shape::Pair(left, right) => Template::Pair(Box::new(self.template(left)), Box::new(self.template(right))),
            Shape::Bound(kind, number) => Template::Bound(kind.sense, Box::new(word(*number))),
            Shape::Word(operand, _) => word(*operand),
            Shape::Function(code, values) => {
                let fields = self.printed_fields(*code, values);
                let may_lack = fields.iter().any(|&(field, value)| self.risk_of_field(field, value) == Risk::Bot);
                let fields = fields.into_iter().map(|(field, value)| (field, self.template(value))).collect();
                Template::Record { fields, may_lack, is_frozen: false }
            }
            Shape::Record(names, values) => {
                let fields = names.iter().copied().zip(values.iter().map(|value| self.template(value))).collect();
                Template::Record { fields, may_lack: false, is_frozen: true }
            }
            _ => unreachable!("an output's rows hold only words, pairs, bounds and records"),
        }
    }

    /// Readies the cell to be read as a whole value, which needs the fields of every record in it.
    pub fn observe(&mut self, tag: Tag, cell: Operand, context: &Context) {
        self.ir.realms[context.realm].cells.iter_mut().for_each(|cells| cells.observed.push(tag));
        let known = self.observing.needed_whole.get(&context.realm).copied();
        let observed = known.unwrap_or_else(|| self.shared_relation("observed", 1, context.realm));
        self.observing.needed_whole.insert(context.realm, observed);
        self.emit(observed, [cell], context);
    }

    /// Printing or freezing a record evaluates its fields, so rules follow those values and call each record that they find.
    fn observe_records(&mut self, realm: RealmId, observed: RelationId) {
        let closures = self.dynamic.escapes.closures.iter().filter(|((made_in, ..), _)| *made_in == realm);
        let records: Vec<_> =
            closures.filter_map(|(_, &place)| Some((place, self.ir.birthplaces[place].fields.clone()?))).collect();
        if records.is_empty() {
            return;
        }
        let (cells, at, [word, left, right, cell]) = (self.machinery(realm), Step::matching, variables());
        let (function, field) = (self.shared_relation("function", 2, realm), self.shared_relation("field", 2, realm));
        let seen = || at(observed, vec![word]);
        for (tag, part) in [(Tag::Pair, left), (Tag::Pair, right), (Tag::Write, right)] {
            self.shared_rule(observed, &[part], &[seen(), test(Op::IsData, word, false), node(tag, word, left, right)]);
        }
        let holds = |closure: bool| [seen(), at(cells.content, vec![word, left]), test(Op::IsClosure, left, closure)];
        self.shared_rule(observed, &[left], &holds(false));
        self.shared_rule(
            observed,
            &[left],
            &[seen(), at(cells.element, vec![word, left]), test(Op::IsData, left, false)],
        );
        self.shared_rule(function, &[word, left], &holds(true));
        self.shared_rule(function, &[word, word], &[seen(), test(Op::IsClosure, word, true)]);
        for (place, fields) in records {
            let (record, closure) = (self.ir.fresh(), self.ir.fresh());
            let mut context =
                Context::new(realm, self.ir.birthplaces[place].span, [at(function, vec![record, closure])]);
            self.split(Tag::Closure(place), closure, 2, &mut context);
            if let Some(Shape::Word(name, _)) = self.literal_table(&fields, &mut context) {
                self.emit(field, [record, name], &context);
            }
        }
        let (asked, its_cell) = (|| at(field, vec![word, left]), || node(Tag::Field, cell, word, left));
        self.shared_rule(cells.call, &[word, left], &[asked()]);
        self.shared_rule(
            cells.flow,
            &[cell, right],
            &[asked(), at(cells.returned, vec![word, left, right]), its_cell()],
        );
        self.shared_rule(observed, &[cell], &[asked(), its_cell()]);
    }
}

fn printed(shape: &Shape) -> Shape {
    match shape {
        Shape::Pair(left, right) => Shape::pair(printed(left), printed(right)),
        Shape::Function(code, values) => Shape::Function(*code, values.iter().map(printed).collect()),
        Shape::Record(names, values) if !values.is_empty() => {
            Shape::Record(names.clone(), values.iter().map(printed).collect())
        }
        _ if shape.sense().is_some() => shape.generalized(false),
        _ => shape.collapsed(),
    }
}

fn column_types(element: &Shape) -> Vec<Type> {
    let shape = printed(element).numbered_for_rows();
    let mut types = vec![Type::Data; shape.columns()];
    let mut leaves = shape.leaves();
    while let Some(leaf) = leaves.pop() {
        if let Shape::Record(_, values) = leaf {
            leaves.extend(values.iter().flat_map(Shape::leaves));
        }
        if let Shape::Word(Operand::Var(column), kind)
        | Shape::Bound(BoundKind { number: kind, .. }, Operand::Var(column)) = *leaf
        {
            types[column.index()] = kind;
        }
    }
    types
}
