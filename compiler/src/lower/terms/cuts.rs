//! The terms that rules hand to code: `outcome(key, v) :- calls(key), v in call(key)`.

use super::evaluate::{Scope, settled};
use crate::assemble::{self, Argument, Assembly, Given, Refusal, Setting};
use crate::infer::Outline;
use crate::ir::{Action, Code, Entry, EntryId, Finding, Generator, Op, Operand, Query, RealmId, RelationId, Step};
use crate::lower::shape::{Shape, Type};
use crate::lower::sites::forms::Leaves;
use crate::lower::{Context, Lowering};
use crate::options::Optimization;
use crate::primitive::Primitive;
use crate::term::{Term, TermId};
use hashbrown::HashMap;
use std::rc::Rc;
use std::sync::Arc;

#[derive(Default)]
pub struct Cuts {
    /// `None` for a term that is left to rules.
    assembled: HashMap<(TermId, Vec<Argument>), Option<Rc<Assembly>>>,
    /// The relations of the calls and of their outcomes.
    relations: HashMap<(TermId, Vec<Argument>, RealmId), [RelationId; 2]>,
}

pub struct Cut {
    term: TermId,
    arguments: Vec<Argument>,
    assembly: Rc<Assembly>,
}

impl Lowering<'_> {
    /// The code for the term, if it is to have any.
    pub fn cut(&mut self, term: TermId, scope: &Scope, context: &Context) -> Option<Cut> {
        let free = &self.program.terms[term].free;
        // `why` shows the user's calls, so it needs them as rows.
        let is_wanted = self.options.has(Optimization::Compile) && !self.options.has_captions;
        let is_per_row = || free.iter().any(|local| scope[local].any(&varies));
        let may_starve = self.knowledge.starving.contains(&term);
        let arguments = match assemble::is_required(self.program, term) {
            true => vec![Argument::Word; free.len()],
            false
                if is_wanted
                    && (may_starve
                        || self.survey.is_cut(term)
                        || self.survey.is_guess(term)
                        || self.survey.gives_elements(term) && is_per_row())
                    && !context.holds_failures() =>
            {
                free.iter().map(|local| self.argument(&scope[local])).collect::<Option<_>>()?
            }
            false => return None,
        };
        if self.program.is_aggregate(term) && self.suits_relations(term, free.iter().map(|local| &scope[local])) {
            return None;
        }
        let assembled = self.cuts.assembled.entry((term, arguments.clone())).or_insert_with(|| {
            let setting = Setting { supply: self.supply, options: self.options, may_starve };
            let assembly = assemble::assemble((self.program, self.types, self.survey), term, &arguments, setting);
            self.ir.gains_from_closed_inputs |= assembly.as_ref().is_err_and(Refusal::is_for_an_input);
            assembly.inspect_err(|refusal| tracing::debug!(?refusal, "a term is left to rules")).ok().map(Rc::new)
        });
        Some(Cut { term, arguments, assembly: assembled.clone()? })
    }

    /// Whether an aggregate of these values is better left to rules: it gives a set, which code would have to intern, or
    /// its set is a relation, which they go through once, or must keep up with.
    fn suits_relations<'s>(&self, term: TermId, mut values: impl Iterator<Item = &'s Shape> + Clone) -> bool {
        let functions = values.clone().filter(|value| matches!(value, Shape::Function(..)));
        // Only a function that varies with more than the set's key goes through one set many times.
        let is_reused = |key: &[Operand]| {
            let is_foreign = |part: &Shape| matches!(part, Shape::Word(word, _) if varies(part) && !key.contains(word));
            functions.clone().any(|function| function.any(&is_foreign))
        };
        let is_relation =
            |value: &Shape| matches!(value, Shape::Frozen(.., key) if self.is_stratified() || !is_reused(key));
        matches!(self.types.outline(term), Outline::FrozenSet(_)) || values.any(is_relation)
    }

    fn may_decline(&self, term: TermId) -> bool {
        self.survey.is_guess(term) && !self.supply.trusts_guesses()
    }

    pub fn value_of_cut(&mut self, cut: Cut, scope: &mut Scope, context: &mut Context) -> Option<Shape> {
        match self.may_decline(cut.term) || self.survey.gives_elements(cut.term) {
            true => self.value_of_site(cut.term, scope, context),
            false => self.outcome(cut, scope, context).map(|datum| Shape::Word(datum, Type::Data)),
        }
    }

    /// Collects what the code gives. For a guess, it narrows the context to where the code has declined.
    pub fn collect_cut(
        &mut self,
        cut: Cut,
        scope: &mut Scope,
        mut context: Context,
        leaves: &mut Leaves,
    ) -> Option<Context> {
        let (term, word) = (cut.term, self.outcome(cut, scope, &mut context)?);
        let differs = Action::Compute(Op::Primitive(Primitive::NotEqual), None);
        if self.survey.gives_elements(term) {
            let kind = match self.types.outline(term) {
                Outline::Set(element) if let Outline::Scalar(kind) = *element => kind,
                _ => Type::Data,
            };
            leaves.empty(context.and(Action::Equal, [word, Operand::Const(Code::SET)]));
            leaves.element(
                context.and(differs, [word, Operand::Const(Code::SET), Operand::TRUE]),
                Shape::Word(word, kind),
            );
            return None;
        }
        if !self.may_decline(term) {
            leaves.value(context, self.with_inferred_kind(term, Shape::Word(word, Type::Data)));
            return None;
        }
        let declined = Operand::Const(Code::DECLINED);
        leaves.overlap = true;
        leaves.value(context.and(differs, [word, declined, Operand::TRUE]), Shape::Word(word, Type::Any));
        Some(context.and(Action::Equal, [word, declined]))
    }

    fn outcome(&mut self, cut: Cut, scope: &mut Scope, context: &mut Context) -> Option<Operand> {
        let (program, Cut { term, assembly, .. }) = (self.program, &cut);
        let mut key = Vec::new();
        match program.terms[*term].term {
            Term::Freeze(inner) if assemble::is_required(program, *term) => {
                let variables = self.data_variables(inner, scope, context)?;
                key = self.words(&variables, context);
            }
            _ => program.terms[*term].free.iter().for_each(|local| self.spread(&scope[local], &mut key, context)),
        }
        let mut givens = Vec::new();
        for &hoisted in &assembly.hoisted {
            let words = if program.terms[hoisted].free.is_empty() { &mut givens } else { &mut key };
            words.push(self.handed_over(Given::Value(hoisted), scope, context)?);
        }
        for &given in &assembly.givens[givens.len()..] {
            givens.push(self.handed_over(given, scope, context)?);
        }
        key.extend(givens);
        self.note_frozen_words();
        self.stale |= assembly.makes_bounds && !std::mem::replace(&mut self.knowledge.bound_words, true);
        let ([calls, outcome], result) = (self.relations_of(&cut, key.len(), context), self.ir.fresh());
        self.request(calls, &key[..], context);
        // It still runs, for its reports. But a datum that never comes would put the lub around it into a cell.
        if matches!(self.types.outline(*term), Outline::Nothing) {
            return None;
        }
        context.wait_for(outcome, [&key[..], &[result]].concat());
        Some(result)
    }

    /// The word for a hoisted term or a given.
    fn handed_over(&mut self, given: Given, scope: &mut Scope, context: &mut Context) -> Option<Operand> {
        let (program, Given::Value(term) | Given::Rows(term)) = (self.program, given);
        let listed = program.listed(program.meant_by(term)).filter(|_| program.terms[term].free.is_empty());
        let value = match program.terms[term].term {
            Term::Input(_) | Term::Relation(..) => self.freeze(term, &Scope::new(), context)?,
            _ => self.value(listed.unwrap_or(term), scope, context)?,
        };
        if let Shape::Frozen(site, realm, ref key) = value
            && (listed.is_some() || given == Given::Rows(term))
            && key.len() == 1
            && !self.is_stratified()
            && !self.options.has_captions
            && self.element_shape(site).is_some_and(|element| element.is_row())
        {
            let table = self.ir.fresh();
            context.steps.push(settled(Query::Table, self.visit(site).result, realm, key, &[table]));
            return Some(table);
        }
        let datum = self.resolve(&value, context)?;
        Some(self.word(&datum, context))
    }

    /// Adds the words of a value, as [`argument`](Self::argument) has laid them out.
    fn spread(&mut self, value: &Shape, words: &mut Vec<Operand>, context: &mut Context) {
        match value {
            Shape::Pair(left, right) => [left, right].into_iter().for_each(|part| self.spread(part, words, context)),
            Shape::Function(_, captured) => captured.iter().for_each(|part| self.spread(part, words, context)),
            datum => words.push(self.word(datum, context)),
        }
    }

    fn relations_of(&mut self, cut: &Cut, words: usize, context: &Context) -> [RelationId; 2] {
        let (realm, span) = (context.realm, self.program.terms[cut.term].span);
        if let Some(&known) = self.cuts.relations.get(&(cut.term, cut.arguments.clone(), realm)) {
            return known;
        }
        let (calls, outcome) =
            (self.relation(".call", words, realm, span), self.relation(".outcome", words + 1, realm, span));
        if !self.survey.gives_elements(cut.term) {
            self.ir.relations[outcome].determined_by = words;
        }
        let (entry, report) = (EntryId::new(self.ir.entries.len()), self.ir.report(Finding::Top, realm, span));
        self.ir.entries.push(Entry { code: Arc::clone(&cut.assembly.code), report });
        self.ir.large_searches.extend(cut.assembly.searched.iter().map(|&input| (calls, input)));
        let row = self.ir.fresh_many(words + 1);
        // An operator takes at least one word.
        let operands = if words == 0 { vec![Operand::UNIT, row[0]] } else { row.clone() };
        let body =
            [Step::matching(calls, &row[..words]), Step::new(Action::Generate(Generator::Call(entry)), operands)];
        self.emit(outcome, row, &Context::new(realm, span, body));
        self.cuts.relations.insert((cut.term, cut.arguments.clone(), realm), [calls, outcome]);
        [calls, outcome]
    }

    /// `None` for a value that can still grow, or that may have a failed field.
    fn argument(&self, value: &Shape) -> Option<Argument> {
        Some(match value {
            Shape::Pair(left, right) => Argument::Pair(Box::new(self.argument(left)?), Box::new(self.argument(right)?)),
            Shape::Function(code, captured) if !self.may_have_failed(*code, captured) => {
                Argument::Closure(*code, captured.iter().map(|part| self.argument(part)).collect::<Option<_>>()?)
            }
            other => other.is_data().then_some(Argument::Word)?,
        })
    }
}

pub fn varies(part: &Shape) -> bool {
    matches!(part, Shape::Word(Operand::Var(_), _))
}
