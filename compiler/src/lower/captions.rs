//! Says what relations and variables stand for, if the options ask for that.

use super::shape::Shape;
use super::sites::forms::Form;
use super::sites::site::{SiteId, Subject};
use super::{Context, Lowering};
use crate::ir::{Caption, Operand, Phrase, RelationId, Variable};
use crate::term::{Local, TermId};

impl Lowering<'_> {
    pub fn note_variable(&mut self, local: Local, value: &Shape, context: &mut Context) {
        if self.options.has_captions
            && let Some(name) = self.program.names.get(&local)
        {
            context.named.push(Variable { name: name.clone(), value: self.phrase(value) });
        }
    }

    pub fn note_demand(&mut self, relation: RelationId) {
        self.ir.captions.demands.extend(self.options.has_captions.then_some(relation));
    }

    /// Whether the calls of this lambda must show as calls.
    pub fn shows_calls(&self, code: TermId) -> bool {
        self.options.has_captions && self.program.signatures.get(&code).is_some_and(|function| !function.is_standard)
    }

    /// For a site that has just got its form.
    pub fn caption_result(&mut self, site: SiteId) {
        let visit = self.visits[&site];
        let (Form::Value { shape, .. } | Form::Set { element: Some(shape), .. }) = self.summary(site).form.clone()
        else {
            return;
        };
        if self.options.has_captions {
            let row = Operand::row(visit.keys + shape.columns());
            let (name, is_named) = self.site_phrase(site, &row[..visit.keys]);
            let (name, value) = (name.into(), self.phrase(&shape.instantiate(&row[visit.keys..])).into());
            let is_set = matches!(self.summary(site).form, Form::Set { .. });
            let phrase = if is_set { Phrase::In(value, name) } else { Phrase::Is(name, value) };
            self.ir.captions.relations.insert(visit.result, Caption { phrase, is_named });
        }
    }

    /// For the relation of a site's keys, each with an element as one word.
    pub fn caption_words(&mut self, site: SiteId, relation: RelationId) {
        if self.options.has_captions {
            let (keys, row) = (self.visits[&site].keys, Operand::row(self.visits[&site].keys + 1));
            let phrase = Phrase::In(Phrase::Word(row[keys]).into(), self.site_phrase(site, &row[..keys]).0.into());
            self.ir.captions.relations.insert(relation, Caption { phrase, is_named: false });
        }
    }

    /// A row of `visits` is the key of a root, and then the `varying` words of a key that it leads to.
    pub fn caption_visits(&mut self, site: SiteId, visits: RelationId, varying: &[usize]) {
        if self.options.has_captions {
            let (keys, row) = (self.visits[&site].keys, Operand::row(self.ir.relations[visits].arity));
            let mut key = row[..keys].to_vec();
            varying.iter().zip(&row[keys..]).for_each(|(&at, &word)| key[at] = word);
            let ((root, is_named), (call, _)) = (self.site_phrase(site, &row[..keys]), self.site_phrase(site, &key));
            self.ir
                .captions
                .relations
                .insert(visits, Caption { phrase: Phrase::Includes(root.into(), call.into()), is_named });
        }
    }

    /// What the site is for this key, and whether the user has named it.
    fn site_phrase(&self, site: SiteId, key: &[Operand]) -> (Phrase, bool) {
        let (program, own) = (self.program, self.key(site));
        match own.subject {
            Subject::Definition(def) if !program.definitions[def].anonymous => {
                (Phrase::name(&program.definitions[def].name), true)
            }
            Subject::Definition(def) => (Phrase::Source(program.definitions[def].span), false),
            Subject::Input(input) => (Phrase::name(&program.inputs[input.index()].name), false),
            Subject::Relation(module, at) => (Phrase::name(&program.souffle[module].relations[at].name), false),
            Subject::Call(code) if let Some(signature) = program.signatures.get(&code) => {
                let [function, argument] = [0, 1].map(|at| own.variables[at].instantiate(key));
                let (body, scope) = self.open(&function, argument);
                let argument = |parameter: &Local| match scope.get(parameter) {
                    Some(value) if program.terms[body].free.contains(parameter) => self.phrase(value),
                    _ => Phrase::name("_"),
                };
                (Phrase::Call(signature.name.clone(), signature.parameters.iter().map(argument).collect()), true)
            }
            Subject::Call(term) | Subject::Term(term) | Subject::Primitive(term) => {
                (Phrase::Source(program.terms[term].span), false)
            }
            Subject::Part(whole, _) => (self.site_phrase(whole, key).0, false),
            Subject::Limit(reading) => (Phrase::Source(reading.span), false),
        }
    }

    fn phrase(&self, value: &Shape) -> Phrase {
        match value {
            &Shape::Word(word, _) => Phrase::Word(word),
            Shape::Pair(left, right) => Phrase::Pair(self.phrase(left).into(), self.phrase(right).into()),
            &Shape::Bound(kind, number) => Phrase::Bound(kind.sense, number),
            Shape::Set(site, key) | Shape::Frozen(site, _, key) => self.site_phrase(*site, key).0,
            Shape::Versioned(writes) => Phrase::Call("versioned".to_owned(), vec![self.phrase(writes)]),
            Shape::Record(fields, values) => {
                let record =
                    Phrase::Record(fields.iter().copied().zip(values.iter().map(|value| self.phrase(value))).collect());
                Phrase::Call("frozen".to_owned(), vec![record])
            }
            Shape::Function(code, captured) => match (self.fields_of_row(*code), self.program.signatures.get(code)) {
                (Some(fields), _) => Phrase::Record(
                    fields.iter().copied().zip(captured.iter().map(|value| self.phrase(value))).collect(),
                ),
                (_, Some(signature)) if signature.parameters.len() == 1 => Phrase::name(&signature.name),
                _ => Phrase::Source(self.program.terms[*code].span),
            },
        }
    }
}
