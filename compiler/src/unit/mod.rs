//! A checked program, and the ways to plan it once something is known of its inputs.

mod compiled;
mod costs;
mod phases;
mod shared;
mod stages;

pub use compiled::Compiled;
pub use phases::Phases;

use crate::assemble::{self, Starving, Supply, Survey};
use crate::check;
use crate::constant::{ConstId, Constants};
use crate::infer::{Flows, Scope, Types, infer, unseen_fields};
use crate::input::{InputId, Scalar};
use crate::interface::{Heading, Input, Question};
use crate::ir::{self, Estimate, Numbers, Role};
use crate::kind::Type;
use crate::lower::lower;
use crate::optimize::{
    begin_batch, composes, finish_batch, linearize, optimize, optimize_batch, orient, split_loaded, stratify,
    unread_inputs,
};
use crate::options::{Optimization, Options};
use crate::order::Order;
use crate::plan::Patience;
use crate::primitive::Primitive;
use crate::source::{Diagnostic, Severity, Sources};
use crate::term::{self, Asked, DefId, Request};
use crate::why::{self, Inquiry, Topic};
use std::path::PathBuf;
use std::sync::OnceLock;

pub struct Unit {
    terms: term::Program,
    types: Types,
    survey: Survey,
    path: Option<PathBuf>,
    sources: Sources,
    options: Options,
    /// All the outputs, with a guess for each doubt.
    lowered: ir::Program,
    warnings: Vec<Diagnostic>,
    headings: Vec<Vec<Heading>>,
    unread: OnceLock<Vec<(InputId, usize)>>,
}

/// What is known of the rows of an input.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Statistics {
    pub size: Option<Estimate>,
    /// For each column, if any rows have been seen.
    pub numbers: Vec<Numbers>,
    /// Likewise, the bytes of the longest string that has been seen.
    pub text_lengths: Vec<usize>,
    /// Whether it has no row, and the plan will never meet one.
    pub stays_empty: bool,
    /// For [`ir::Relation::few_rows`].
    #[serde(skip)]
    pub few_rows: Option<Vec<Vec<Option<ConstId>>>>,
}

/// How the rows of a growing run come, and who looks at it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// All at once.
    Batch,
    /// All at once, and rules wait even for relations that might never finish. If one does not, the run must begin
    /// again as a plain batch.
    Gamble,
    /// All at once, after a gamble in which a `freeze` has taken too long.
    Starved,
    /// All at once, and the outputs are read while they grow.
    Watched,
    /// Over several commits.
    Stream,
}

/// Which outputs a retractable engine can maintain.
#[derive(Clone)]
pub struct Partition {
    /// For each output, why it must be recomputed, if it must.
    reasons: Vec<Option<&'static str>>,
    trusts_guesses: bool,
}

impl Unit {
    /// The errors come with the files that they point into.
    pub fn compile(request: Request<'_>, options: Options) -> Result<Unit, (Vec<Diagnostic>, Sources)> {
        Unit::new(request, None, options)
    }

    /// The program whose one output answers a query of this one.
    pub fn ask(&self, question: &Question) -> Result<Unit, (Vec<Diagnostic>, Sources)> {
        let (text, path) = (&self.sources.files[0].text, self.path.as_deref());
        let request = Request { text, path, expression: None, settings: Some(&self.terms.settings) };
        // A query runs on one worker, and looks into rows that have no masks.
        let options = self.options.without(Optimization::Masks).without(Optimization::Replicate);
        Unit::new(request, Some(Asked { program: &self.terms, question }), options)
    }

    fn new(
        request: Request<'_>,
        asked: Option<Asked<'_>>,
        options: Options,
    ) -> Result<Unit, (Vec<Diagnostic>, Sources)> {
        let (terms, sources, mut found) = term::elaborate(request, asked);
        let Some(terms) = terms else {
            found.retain(|found| found.severity == Severity::Error);
            return Err((found, sources));
        };
        let scope = if asked.is_some() || request.expression.is_some() { Scope::Outputs } else { Scope::Everything };
        Unit::of_terms((terms, sources, found), scope, request.path.map(PathBuf::from), options)
    }

    fn of_terms(
        (mut terms, sources, mut found): (term::Program, Sources, Vec<Diagnostic>),
        scope: Scope,
        path: Option<PathBuf>,
        options: Options,
    ) -> Result<Unit, (Vec<Diagnostic>, Sources)> {
        let flows = Flows::new(&terms, scope);
        terms.unseen_fields = unseen_fields(&terms, &flows);
        let types = infer(&terms);
        let survey = Survey::new(&terms, &types);
        if let Err(error) = assemble::check((&terms, &types, &survey)) {
            return Err((vec![error], sources));
        }
        let lowered = lower((&terms, &types, &survey), &terms.outputs, Supply::Open, options, &|_| None);
        found.extend(check::mistakes(&terms, &sources, &flows, scope).into_iter().map(|mistake| mistake.warning));
        let headings = terms.outputs.iter().map(|&output| check::headings(&terms, &flows, output)).collect();
        Ok(Unit {
            terms,
            types,
            survey,
            path,
            sources,
            options,
            lowered,
            warnings: found,
            headings,
            unread: OnceLock::new(),
        })
    }

    fn analysed(&self) -> (&term::Program, &Types, &Survey) {
        (&self.terms, &self.types, &self.survey)
    }

    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    pub fn options(&self) -> Options {
        self.options
    }

    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    pub fn constants(&self) -> &Constants {
        &self.terms.constants
    }

    pub fn order(&self) -> &Order {
        &self.terms.order
    }

    pub fn inputs(&self) -> &[Input] {
        &self.terms.inputs
    }

    /// Whether the values in this column of an input make no difference to the outputs.
    pub fn ignores(&self, input: InputId, column: usize) -> bool {
        self.options.has(Optimization::Prune)
            && self.unread.get_or_init(|| unread_inputs(&self.lowered)).contains(&(input, column))
    }

    /// Whether the main file is a Soufflé program.
    pub fn is_souffle(&self) -> bool {
        self.terms.is_souffle
    }

    /// Those of the main file, and the inputs of the Soufflé programs that it imports.
    pub fn directives(&self) -> &[crate::souffle::Directive] {
        &self.terms.directives
    }

    pub fn width(&self) -> ir::Width {
        self.terms.settings.width.unwrap_or_default()
    }

    pub fn linkage(&self) -> &crate::souffle::Linkage {
        &self.terms.linkage
    }

    /// The numbers of the functors that the outputs need.
    pub fn called_functors(&self) -> std::collections::BTreeSet<u16> {
        let called = |report: &ir::Report| match report.finding {
            ir::Finding::Failure(ir::Op::Souffle(ir::Functor::Call(number) | ir::Functor::Fold(number), _)) => {
                Some(number)
            }
            _ => None,
        };
        self.lowered.reports.iter().filter_map(called).collect()
    }

    pub fn outputs(&self) -> impl ExactSizeIterator<Item = &str> {
        self.lowered.outputs.iter().map(|output| output.name.as_str())
    }

    /// The columns that an output declares, or else the fields of its records. Any other has none.
    pub fn headings(&self, output: usize) -> &[Heading] {
        &self.headings[output]
    }

    /// How an output's rows stand for its elements, and what each column holds apart from `'null`, where that is known.
    pub fn output_columns(&self, output: usize) -> Option<(&ir::Template, Vec<Option<Type>>)> {
        let output = &self.lowered.outputs[output];
        let (ir::OutputForm::Set { relation, template, .. } | ir::OutputForm::Value { relation, template }) =
            &output.form
        else {
            return None;
        };
        let copied = |column: usize| {
            let (input, column) = self.lowered.origin(*relation, column)?;
            Some(self.inputs()[input.index()].columns.get(column)?.1.scalar.kind())
        };
        let inferred = |column: usize| output.columns.as_ref()?.get(column).copied().filter(|kind| kind.is_known());
        let columns = 0..self.lowered.relations[*relation].arity;
        Some((template, columns.map(|column| inferred(column).or_else(|| copied(column))).collect()))
    }

    /// The definitions, the members of modules, and the built-in functions.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let named = self.terms.definitions.iter().filter(|definition| !definition.anonymous);
        named.map(|definition| definition.name.as_str()).chain(Primitive::BUILT_IN.iter().map(|&(name, _)| name))
    }

    /// Plans all the outputs for the grow-only rendering.
    pub fn growing(&self, arrival: Arrival, inputs: &[Statistics]) -> Compiled {
        self.plan_growing(&self.terms.outputs, arrival, inputs)
    }

    /// The phases of a Soufflé program's batch, or else its one plan. With `is_eager`, it is cut wherever it can be.
    pub fn phases(&self, inputs: &[Statistics], is_eager: bool) -> Result<Phases, Box<Compiled>> {
        let mut ir = self.lower_by_cost(&self.terms.outputs, Supply::Open, inputs, self.options);
        begin_batch(&mut ir, self.options);
        Phases::new(ir, is_eager).map_err(|ir| Box::new(self.plan_strata(*ir, self.options)))
    }

    fn plan_strata(&self, mut ir: ir::Program, options: Options) -> Compiled {
        finish_batch(&mut ir, options);
        if options.has(Optimization::Linearize) && options.has(Optimization::Masks) {
            orient(&mut ir);
        }
        Compiled::new(self, ir, Patience::ByStrata, options)
    }

    /// Whether a batch may run in phases.
    pub fn has_strata(&self) -> bool {
        self.is_souffle()
            && !self.lowered.gains_from_closed_inputs
            && self.options.has(Optimization::Stage)
            && self.options.has(Optimization::Phase)
    }

    /// Plans the outputs that cannot be maintained, if there are any, as a batch.
    pub fn recomputed(&self, partition: &Partition, inputs: &[Statistics]) -> Option<Compiled> {
        let outputs = self.select(&partition.reasons, true);
        (!outputs.is_empty()).then(|| self.plan_growing(&outputs, Arrival::Batch, inputs))
    }

    /// Plans the outputs that can be maintained, if there are any, as a batch. Running that tells the sizes for
    /// [`Compiled::maintained`].
    pub fn trial(&self, partition: &Partition, inputs: &[Statistics]) -> Option<Compiled> {
        let outputs = self.select(&partition.reasons, false);
        outputs.first()?;
        let supply = Supply::Stratified { trusts_guesses: partition.trusts_guesses };
        // The partition has only seen the guesses, and other choices could in principle close a cycle.
        let stratified = stratify(self.lower_by_cost(&outputs, supply, inputs, self.options), self.options)
            .or_else(|_| stratify(self.informed(self.lower_by_guess(&outputs, supply), inputs), self.options));
        let ir = stratified.expect("the partition has shown that these outputs can be stratified");
        // A search that ends early would not tell its size.
        let options = self.options.without(Optimization::Demand);
        Some(Compiled::new(self, ir, Patience::ForAll, options))
    }

    /// Whether some output is read from a cell.
    pub fn prints_from_cells(&self) -> bool {
        self.lowered.outputs.iter().any(|output| matches!(output.form, ir::OutputForm::Cell(_)))
    }

    /// Plans a batch that keeps journals. It is `None` only for [`Topic::Observations`], where those need cells after all.
    pub fn inquiry(&self, topic: Topic, inputs: &[Statistics]) -> Option<(Inquiry, Compiled)> {
        let is_stratified = topic == Topic::Observations;
        let supply = if is_stratified { Supply::Stratified { trusts_guesses: false } } else { Supply::Open };
        let mut options = self.options;
        options.has_captions = true;
        let (inquiry, mut run) = why::prepare(self.lower_by_cost(&self.terms.outputs, supply, inputs, options), topic);
        // The first two would let a row come before its premises, or from other ones. And a journal is of words.
        let options = [Optimization::Imply, Optimization::Linearize, Optimization::Unbox]
            .into_iter()
            .fold(self.options, Options::without);
        let patience = match () {
            _ if !options.has(Optimization::Stage) && !is_stratified => Patience::None,
            _ if self.is_souffle() => Patience::ByStrata,
            _ => Patience::ForAll,
        };
        if is_stratified {
            run = stratify(run, options).ok()?;
        } else {
            optimize(&mut run, options);
        }
        if self.options.has(Optimization::Linearize) {
            linearize(&mut run, |id| {
                inquiry.reasons.get(id.index()).is_some_and(|own| own.iter().any(|reason| composes(&reason.rule)))
            });
        }
        Some((inquiry, Compiled::new(self, run, patience, options)))
    }

    /// One that trusts guesses holds until a run stops with [`Code::WRONG_GUESS`](ir::Code).
    pub fn partition(&self, trusts_guesses: bool) -> Partition {
        let obstacle = |outputs: &[DefId]| {
            stratify(self.lower_by_guess(outputs, Supply::Stratified { trusts_guesses }), self.options).err()
        };
        let mut reasons = vec![None; self.terms.outputs.len()];
        if obstacle(&self.terms.outputs).is_some() {
            reasons = self.terms.outputs.iter().map(|&output| obstacle(&[output])).collect();
            // Outputs that share a function can together make a cycle that none makes alone.
            if let Some(why) = obstacle(&self.select(&reasons, false)) {
                reasons.iter_mut().for_each(|reason| *reason = reason.or(Some(why)));
            }
        }
        Partition { reasons, trusts_guesses }
    }

    fn select(&self, reasons: &[Option<&str>], recomputed: bool) -> Vec<DefId> {
        let outputs = self.terms.outputs.iter().zip(reasons);
        outputs.filter(|(_, reason)| reason.is_some() == recomputed).map(|(&output, _)| output).collect()
    }

    fn plan_growing(&self, outputs: &[DefId], arrival: Arrival, inputs: &[Statistics]) -> Compiled {
        // A query reads its rows in place.
        let mut ir = match self.lowered.gains_from_closed_inputs && arrival != Arrival::Stream && !self.terms.is_query {
            true => self.lower_closed(outputs, arrival, inputs),
            false => self.lower_by_cost(outputs, Supply::Open, inputs, self.options),
        };
        let waits = self.options.has(Optimization::Stage);
        if arrival == Arrival::Stream {
            ir.relations.iter_mut().for_each(|relation| relation.rows = None);
        }
        match arrival {
            Arrival::Stream => optimize(&mut ir, self.options),
            _ => optimize_batch(&mut ir, self.options),
        }
        if self.options.has(Optimization::Linearize)
            && self.options.has(Optimization::Masks)
            && arrival != Arrival::Stream
        {
            orient(&mut ir);
        }
        let twins =
            if arrival == Arrival::Stream && waits { split_loaded(&mut ir, self.inputs().len()) } else { vec![] };
        ir.debug_verify("orient and split_loaded");
        let patience = match arrival {
            Arrival::Batch | Arrival::Gamble | Arrival::Starved if waits && self.is_souffle() => Patience::ByStrata,
            Arrival::Batch | Arrival::Starved if waits => Patience::ForFinite,
            Arrival::Gamble if waits => Patience::ForAll,
            _ => Patience::None,
        };
        let mut compiled = Compiled::new(self, ir, patience, self.options);
        compiled.twins = twins;
        compiled.origin =
            compiled.plan.groups.iter().any(|group| group.may_starve).then(|| (outputs.into(), inputs.into()));
        compiled
    }

    fn lower_closed(&self, outputs: &[DefId], arrival: Arrival, inputs: &[Statistics]) -> ir::Program {
        let starving = match arrival {
            Arrival::Gamble => Starving::Rules,
            Arrival::Starved | Arrival::Watched => Starving::Code,
            _ => Starving::CodeIfSmall,
        };
        let mut sizes = Vec::from_iter(inputs.iter().map(|input| input.size.clone()));
        loop {
            let ir = self.lower_by_cost(outputs, Supply::Closed(&sizes, starving), inputs, self.options);
            let crowded = match ir.large_searches.is_empty() {
                true => Vec::new(),
                false => costs::crowded_inputs(ir.clone(), (self.constants(), self.options)),
            };
            if crowded.is_empty() {
                return ir;
            }
            crowded.into_iter().for_each(|input| sizes[input.index()] = None);
        }
    }

    fn lower_by_guess(&self, outputs: &[DefId], supply: Supply<'_>) -> ir::Program {
        match outputs == self.terms.outputs && matches!(supply, Supply::Open) {
            true => self.lowered.clone(),
            false => lower(self.analysed(), outputs, supply, self.options, &|_| None),
        }
    }

    fn lower_by_cost(
        &self,
        outputs: &[DefId],
        supply: Supply<'_>,
        inputs: &[Statistics],
        options: Options,
    ) -> ir::Program {
        let mut lowered = match options.has_captions {
            true => lower(self.analysed(), outputs, supply, options, &|_| None),
            false => self.lower_by_guess(outputs, supply),
        };
        if !lowered.doubts.is_empty() {
            let factored = lower(self.analysed(), outputs, supply, options, &|_| Some(true));
            let choices = costs::factors(self.informed(factored, inputs), (self.constants(), self.options));
            if lowered.doubts.iter().any(|doubt| choices.get(&doubt.span) == Some(&!doubt.is_factored)) {
                lowered = lower(self.analysed(), outputs, supply, options, &|span| choices.get(&span).copied());
            }
        }
        self.informed(lowered, inputs)
    }

    /// The program, with what is known of its inputs. That may be nothing.
    fn informed(&self, mut program: ir::Program, inputs: &[Statistics]) -> ir::Program {
        for relation in &mut program.relations {
            let Role::Input(input) = relation.role else { continue };
            inputs.get(input.index()).unwrap_or(&Statistics::default()).inform(relation, self.options);
            let declared = self.inputs()[input.index()].columns.iter().enumerate();
            for (numbers, (column, (_, kind))) in relation.numbers.iter_mut().zip(declared) {
                numbers.has_floats |= kind.scalar == Scalar::Float && !self.ignores(input, column);
            }
        }
        program
    }
}

impl Statistics {
    fn inform(&self, input: &mut ir::Relation, options: Options) {
        let Statistics { size, numbers, text_lengths, stays_empty, few_rows } = self.clone();
        input.few_rows = few_rows.filter(|_| options.has(Optimization::Prune));
        input.rows = size.as_ref().map(|size| size.rows as usize);
        input.estimate = size;
        input.stays_empty = stays_empty && options.has(Optimization::Prune);
        input.is_finished |= input.is_lent;
        input.text_lengths = text_lengths;
        input.numbers = numbers;
        input.numbers.resize(input.arity, Numbers::default());
    }
}

impl Partition {
    /// For each output, why it must be recomputed, if it must.
    pub fn reasons(&self) -> &[Option<&'static str>] {
        &self.reasons
    }
}
