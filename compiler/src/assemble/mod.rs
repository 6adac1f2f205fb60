//! Core terms to [`Code`].
//!
//! Rules suit a recursion whose results are sets or bounds: they join many calls at once, and pass on only what is new.
//! They are a poor way to run a recursion on data, where each call would be a row. So lowering *cuts* the program at terms
//! whose value is data, which `survey` finds, and a rule calls the code for all that lies beneath.
//!
//! A cut is also the only way to run a `freeze` that a recursion passes through, since code completes each call alone.

mod bindings;
mod calls;
mod choices;
mod feeds;
mod givens;
mod lubs;
mod overlaps;
mod procedures;
mod records;
mod searches;
mod streams;
mod survey;
mod terms;
mod writer;

pub use survey::Survey;

use crate::infer::{Outline, Types};
use crate::input::InputId;
use crate::ir::{Code, Estimate, Instruction, Label, Register};
use crate::options::{Optimization, Options};
use crate::primitive::Primitive;
use crate::source::{Diagnostic, Span};
use crate::term::{Program, Term, TermId};
use bindings::{Binding, Scope};
use indexmap::IndexSet;
use procedures::{Current, Subject};
use std::sync::Arc;
use writer::Writer;

/// What rules and code may take for granted.
#[derive(Clone, Copy)]
pub enum Supply<'a> {
    /// Nothing: inputs may grow at any time.
    Open,
    /// The rendering keeps to strata, so rules may collect relations that no gate has seen finished. If it trusts
    /// guesses, a wrong one stops the run with [`Code::WRONG_GUESS`], and no rules stand by for that.
    Stratified { trusts_guesses: bool },
    /// All inputs are closed from the start. It has the size of each that code may read.
    Closed(&'a [Option<Estimate>], Starving),
}

/// What becomes of a `freeze` that reads inputs, and one of whose calls may not end. As rules it is several times quicker, but
/// that call would hold up the others.
#[derive(Clone, Copy, PartialEq)]
pub enum Starving {
    /// The run begins again if the calls take too long.
    Rules,
    CodeIfSmall,
    Code,
}

impl Supply<'_> {
    pub fn trusts_guesses(self) -> bool {
        matches!(self, Supply::Stratified { trusts_guesses: true })
    }
}

/// How a variable's value is made from the words of a call.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Argument {
    Word,
    Pair(Box<Argument>, Box<Argument>),
    /// A lambda, and the values of its free variables.
    Closure(TermId, Vec<Argument>),
}

/// A call brings the words of the free variables, then the values of `hoisted`, and then those of `givens`.
pub struct Assembly {
    pub code: Arc<Code>,
    /// The terms that rules evaluate first, in this order.
    pub hoisted: Vec<TermId>,
    /// They start with the hoisted terms that are closed.
    pub givens: Vec<Given>,
    /// The large inputs that it searches, where rules could too.
    pub searched: Vec<InputId>,
    pub makes_bounds: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Given {
    /// A closed term's value. An input is frozen, and for `elements s` it is the rows of `s`.
    Value(TermId),
    /// An input that is only searched: a table if it can be, and otherwise its frozen set.
    Rows(TermId),
}

/// How a term is to be assembled.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub supply: Supply<'a>,
    pub options: Options,
    /// Whether it is a `freeze` whose calls would hold each other up as rules, since one may not end.
    pub may_starve: bool,
}

/// Why a term is left to rules.
#[derive(Clone, Copy, Debug)]
pub struct Refusal {
    span: Span,
    what: &'static str,
}

const INPUT: &str = "an input";
const JOINS: &str = "a recursion with joins, which rules run better";
const REGISTERS: &str = "an expression that holds more than 255 values at once";

impl Refusal {
    /// Whether the term might have code once the inputs are closed.
    pub fn is_for_an_input(&self) -> bool {
        self.what == INPUT
    }
}

type Assembled<T = ()> = Result<T, Refusal>;

/// What becomes of a term's value.
#[derive(Clone, Copy, PartialEq)]
enum Goal {
    /// Only after this does the code go on with the next instruction.
    Into(Register),
    Return,
    /// It ends a side of the lub with this accumulator.
    Give(Register),
    /// It is a set, whose elements go to this one of the open `feeds`. That ends a side too.
    Feed(usize),
}

struct Assembler<'a> {
    program: &'a Program,
    types: &'a Types,
    survey: &'a Survey,
    /// Whether rules cannot run the term, so that the code must read inputs itself.
    is_required: bool,
    setting: Setting<'a>,
    /// Whether a recursion with joins may give sets and bounds.
    takes_lattices: bool,
    out: Writer,
    subjects: IndexSet<Subject>,
    givens: IndexSet<Given>,
    searched: Vec<InputId>,
    /// Whether it answers with the elements of a set, which rules could find too.
    gives_elements: bool,
    scope: Scope,
    /// Whether small functions are written in place and loops are fed.
    expands: bool,
    feeds: Vec<feeds::Feed>,
    /// The positions at which elements from several places come together.
    merges: Vec<Label>,
    current: Current,
    /// How many handlers the term at hand has around it, for lubs with several sides.
    nesting: usize,
    makes_bounds: bool,
    /// The machine can neither freeze a lub of records or a record whose fields answer for each other, nor join a record
    /// with a frozen one. These are the signs that it may have to.
    has_records: bool,
    has_ordered_fields: bool,
    freezes_functions: Option<Span>,
    joins_functions: Option<Span>,
}

/// The code for a term, whose free variables are made as `arguments` say.
pub fn assemble(
    facts: (&Program, &Types, &Survey),
    term: TermId,
    arguments: &[Argument],
    setting: Setting<'_>,
) -> Result<Assembly, Refusal> {
    let expands = setting.options.has(Optimization::Inline);
    match assemble_once(facts, term, arguments, setting, expands) {
        Err(Refusal { what: REGISTERS, .. }) if expands => assemble_once(facts, term, arguments, setting, false),
        outcome => outcome,
    }
}

fn assemble_once(
    (program, types, survey): (&Program, &Types, &Survey),
    term: TermId,
    arguments: &[Argument],
    setting: Setting<'_>,
    expands: bool,
) -> Result<Assembly, Refusal> {
    let node = &program.terms[term];
    let is_freeze = matches!(node.term, Term::Freeze(_));
    let is_required = is_required(program, term);
    let mut assembler = Assembler {
        program,
        types,
        survey,
        is_required,
        setting,
        takes_lattices: is_required
            || setting.may_starve
            || is_freeze && !node.free.is_empty() && !survey.reads_inputs(term)
            || survey.gives_elements(term),
        gives_elements: survey.gives_elements(term),
        out: Writer::new(node.span),
        subjects: [Subject::ApplyEach].into(),
        givens: IndexSet::new(),
        searched: Vec::new(),
        scope: Scope::default(),
        expands,
        feeds: Vec::new(),
        merges: Vec::new(),
        current: Current::new(0, true),
        nesting: 0,
        makes_bounds: false,
        has_records: false,
        has_ordered_fields: false,
        freezes_functions: None,
        joins_functions: None,
    };
    let hoisted = if is_freeze { Vec::new() } else { assembler.hoist(term) };
    let words = assembler.entry(term, arguments, &hoisted)?;
    assembler.procedures()?;
    let Assembler { has_records, has_ordered_fields, freezes_functions, joins_functions, .. } = assembler;
    if let Some(span) = freezes_functions.filter(|_| has_ordered_fields) {
        return Err(Refusal { span, what: "a `freeze` of a record with an ordered symbol for a field" });
    }
    let joins_records = joins_functions.filter(|_| has_records || has_ordered_fields);
    if let Some(span) = joins_records.filter(|_| freezes_functions.is_some() || !is_required) {
        return Err(Refusal { span, what: "a join of records that are not frozen yet" });
    }
    let code = Code { arguments: words, givens: assembler.givens.len(), ..assembler.out.finish() };
    tracing::trace!("a term has become code:\n{code}");
    Ok(Assembly {
        code: Arc::new(code),
        hoisted,
        givens: assembler.givens.into_iter().collect(),
        searched: assembler.searched,
        makes_bounds: assembler.makes_bounds,
    })
}

/// Whether the term is a `freeze` that a recursion passes through.
pub fn is_required(program: &Program, term: TermId) -> bool {
    matches!(program.terms[term].term, Term::Freeze(_)) && program.recursion.recursive[term.index()]
}

/// The error for the first `freeze` that needs code and can have none.
pub fn check((program, types, survey): (&Program, &Types, &Survey)) -> Result<(), Diagnostic> {
    let options = Options::default().without(Optimization::Inline);
    let setting = Setting { supply: Supply::Open, options, may_starve: false };
    for term in (0..program.terms.len()).map(TermId::new).filter(|&term| is_required(program, term)) {
        let arguments = vec![Argument::Word; program.terms[term].free.len()];
        if let Err(Refusal { span, what }) = assemble((program, types, survey), term, &arguments, setting) {
            let error = Diagnostic::error(span, format!("a recursion through `freeze` cannot have {what}"));
            return Err(error.help("move it out of the recursion, and pass its frozen value as an argument"));
        }
    }
    Ok(())
}

impl Argument {
    fn words(&self) -> usize {
        match self {
            Argument::Word => 1,
            Argument::Pair(left, right) => left.words() + right.words(),
            Argument::Closure(_, captured) => captured.iter().map(Argument::words).sum(),
        }
    }
}

impl Assembler<'_> {
    /// Gives the number of words that go into registers.
    fn entry(&mut self, term: TermId, arguments: &[Argument], hoisted: &[TermId]) -> Assembled<usize> {
        let terms = &self.program.terms;
        let words = arguments.iter().map(Argument::words).sum();
        self.out.registers(Code::FIRST_ARGUMENT)?;
        let mut next = self.out.registers(words)?;
        for &term in hoisted {
            if terms[term].free.is_empty() {
                self.givens.insert(Given::Value(self.program.meant_by(term)));
            } else {
                self.scope.hoisted.insert(term, self.out.register()?);
            }
        }
        let words = words + self.scope.hoisted.len();
        for (&local, argument) in terms[term].free.iter().zip(arguments) {
            let value = self.argument(argument, &mut next)?;
            self.scope.variables.insert(local, value);
        }
        let from = self.operand(term)?;
        if self.gives_elements {
            self.answer_with_elements(from)?;
        } else if self.survey.is_guess(term) {
            self.out.emit(Instruction::Offer { from, is_trusted: self.setting.supply.trusts_guesses() });
        } else {
            self.out.emit(Instruction::Primitive { to: from, primitive: Primitive::Datum, a: from, b: from });
            self.out.emit(Instruction::Answer { from });
        }
        Ok(words)
    }

    fn answer_with_elements(&mut self, set: Register) -> Assembled {
        let (seen, to) = (self.out.register()?, self.out.register()?);
        self.out.emit(Instruction::EmptySet { to: seen });
        self.gathering(false, Goal::Into(to), |this, lub| {
            let (set, then) = (this.iteration_of(set)?, this.out.label());
            this.out.emit(Instruction::Try { lub, then });
            let (from, literal) = (this.out.register()?, this.out.literal(Code::SET));
            this.out.emit(Instruction::Load { to: from, literal });
            this.out.emit(Instruction::Answer { from });
            this.out.place(then);
            this.each(set, lub, |this, from| {
                this.out.emit(Instruction::Primitive { to: from, primitive: Primitive::Datum, a: from, b: from });
                // Under retraction each answer counts.
                this.out.emit(Instruction::Distinct { seen, from });
                this.out.emit(Instruction::Answer { from });
                Ok(())
            })
        })?;
        self.out.emit(Instruction::Fail);
        Ok(())
    }

    fn argument(&mut self, argument: &Argument, next: &mut Register) -> Assembled<Binding> {
        let to = match argument {
            Argument::Word => std::mem::replace(next, *next + 1),
            Argument::Pair(left, right) => {
                let parts = [self.argument(left, next)?, self.argument(right, next)?];
                self.place(&Binding::Pair(parts.into()))?
            }
            &Argument::Closure(lambda, ref captured) => {
                let captured: Vec<_> =
                    captured.iter().map(|part| self.argument(part, next)).collect::<Assembled<_>>()?;
                if self.expands && self.program.fields(lambda).is_none() {
                    return self.bounded(Binding::Function(
                        bindings::Function { lambda, closure: None, captured, arguments: Vec::new() }.into(),
                    ));
                }
                let to = self.out.register()?;
                self.closure(lambda, &captured, to)?;
                to
            }
        };
        Ok(Binding::Register(to))
    }

    fn is_lattice(&self, term: TermId) -> bool {
        fn grows(outline: &Outline) -> bool {
            match outline {
                Outline::Pair(left, right) => grows(left) || grows(right),
                other => matches!(other, Outline::Set(_) | Outline::Bound(..) | Outline::Ordered),
            }
        }
        grows(&self.types.outline(term))
    }
}
