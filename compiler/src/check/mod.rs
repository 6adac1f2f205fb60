//! Warnings of what is sure, or very likely, to be a mistake. They come from [`Flows`], and refuse no program.
//!
//! A term is judged in each instance of its function, and only by *all* that can flow to it there: `x + 1` is a mistake if `x` can
//! only be a string, and none if it can also be an int. The warning points at the term if it fails in all instances, and else
//! at the call that makes it fail. For a term of a standard module, that is the user's innermost call.

mod clashes;
mod comparisons;
mod definitions;
mod describe;
mod fit;
mod operations;
mod outputs;
mod patterns;
mod recursions;
mod tags;

pub use describe::Describer;
pub use outputs::headings;

use crate::infer::{Atom, Flows, Instance, Scope, Slot};
use crate::source::{Diagnostic, EXPRESSION, Sources, Span};
use crate::term::{DefId, Program, Term, TermId};
use indexmap::IndexMap;

const MAX_MISTAKES: usize = 100;
/// How many of the calls that lead to a mistake its help names.
const MAX_CALLS_SHOWN: usize = 2;

pub struct Mistake {
    pub warning: Diagnostic,
    /// What the warning says is sure, if it says so.
    pub claim: Option<Claim>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    HasNoValue(TermId),
    /// The term is never this boolean.
    IsNever(bool, TermId),
    /// No value gets past the pattern of the generator or the `let` at this place.
    NeverMatches(Span),
}

/// What is wrong with a term in one instance.
struct Complaint {
    /// The start of the sentence. A standard function's name takes its place.
    subject: String,
    predicate: String,
    help: Option<String>,
    claim: Option<Claim>,
}

impl Complaint {
    fn new(subject: impl Into<String>, predicate: impl Into<String>) -> Complaint {
        Complaint { subject: subject.into(), predicate: predicate.into(), help: None, claim: None }
    }

    fn needs(subject: impl Into<String>, needed: &str, found: &str) -> Complaint {
        Complaint::new(subject, format!("needs {needed}, and gets {found}"))
    }

    fn help(self, help: Option<impl Into<String>>) -> Complaint {
        Complaint { help: help.map(Into::into).or(self.help), ..self }
    }

    fn claiming(self, claim: Claim) -> Complaint {
        Complaint { claim: Some(claim), ..self }
    }
}

struct Checker<'a> {
    program: &'a Program,
    sources: &'a Sources,
    flows: &'a Flows,
    describer: Describer<'a>,
    parents: Vec<Option<TermId>>,
    /// In the order of their places.
    declarations: Vec<(Span, DefId)>,
    /// One for each place.
    found: std::cell::RefCell<IndexMap<Span, Mistake>>,
}

pub fn mistakes(program: &Program, sources: &Sources, flows: &Flows, scope: Scope) -> Vec<Mistake> {
    if program.is_souffle && scope == Scope::Everything {
        return Vec::new();
    }
    let _span = tracing::info_span!("check").entered();
    let mut parents = vec![None; program.terms.len()];
    for (id, node) in program.terms.iter().enumerate() {
        node.term.children().into_iter().for_each(|child| parents[child.index()] = Some(TermId::new(id)));
    }
    let mut declarations = program.written.declarations.clone();
    declarations.sort_unstable();
    let describer = Describer { program, flows };
    let checker = Checker { program, sources, flows, describer, parents, declarations, found: Default::default() };

    if let Some(definition) = flows.given_up_at.map(|def| &program.definitions[def]) {
        let predicate = "leads to too many kinds of value, so the program is not checked for mistakes";
        checker.warn(definition.span, Complaint::new(format!("`{}`", definition.name), predicate));
    }
    checker.check_patterns();
    for term in (0..program.terms.len()).map(TermId::new) {
        checker.check_operation(term);
        checker.check_comparison(term);
    }
    checker.check_alternatives();
    checker.check_clashes();
    checker.check_recursions();
    checker.check_hiding();
    if scope == Scope::Everything {
        checker.check_outputs();
        checker.check_unused();
    }
    checker.found.into_inner().into_values().collect()
}

impl Checker<'_> {
    fn term(&self, term: TermId) -> &Term {
        &self.program.terms[term].term
    }

    fn span(&self, term: TermId) -> Span {
        self.program.terms[term].span
    }

    fn text(&self, span: Span) -> &str {
        &self.sources.file(span).text[span.start as usize..span.end as usize]
    }

    fn is_standard(&self, span: Span) -> bool {
        self.sources.file(span).standard
    }

    fn is_full(&self) -> bool {
        self.found.borrow().len() >= MAX_MISTAKES
    }

    fn place(&self, span: Span) -> String {
        let (line, column) = self.sources.position(span);
        format!("{}:{line}:{column}", self.sources.file(span).name)
    }

    /// The definition whose declaration has this place in it.
    fn owner(&self, span: Span) -> Option<DefId> {
        let after = self.declarations.partition_point(|(own, _)| (own.file, own.start) <= (span.file, span.start));
        self.declarations[..after].last().filter(|(own, _)| own.file == span.file).map(|&(_, def)| def)
    }

    /// What a slot holds besides `botv`, on which everything only waits.
    fn values(&self, slot: Slot) -> Vec<Atom> {
        self.describer.values(&[slot])
    }

    /// `None` if the term has no value there.
    fn values_of(&self, term: TermId, instance: Instance) -> Option<Vec<Atom>> {
        Some(self.values(self.flows.slot(term, instance)?)).filter(|values| !values.is_empty())
    }

    /// The application that has this term for its function, with all its arguments.
    fn whole_call(&self, mut term: TermId) -> TermId {
        while let Some(parent) = self.parents[term.index()]
            && matches!(*self.term(parent), Term::Apply(function, _) if function == term)
        {
            term = parent;
        }
        term
    }

    fn warn(&self, span: Span, complaint: Complaint) {
        if !self.is_standard(span) && !self.is_full() {
            let warning = Diagnostic::warning(span, format!("{} {}", complaint.subject, complaint.predicate));
            let mistake = Mistake { warning: Diagnostic { help: complaint.help, ..warning }, claim: complaint.claim };
            self.found.borrow_mut().entry(span).or_insert(mistake);
        }
    }

    /// Judges what stands at `span` in each of its instances.
    fn judge(&self, span: Span, instances: &[Instance], verdict: impl Fn(Instance) -> Option<Complaint>) {
        let complaints = instances.iter().filter(|_| !self.is_full()).filter_map(|&own| Some((own, verdict(own)?)));
        let mut complaints = Vec::from_iter(complaints.take(10 * MAX_MISTAKES));
        let is_everywhere = complaints.len() == instances.len() && !self.is_standard(span);
        if !is_everywhere || complaints.iter().any(|(_, complaint)| complaint.claim.is_none()) {
            complaints.iter_mut().for_each(|(_, complaint)| complaint.claim = None);
        }
        complaints.truncate(if is_everywhere { 1 } else { MAX_MISTAKES });
        for (instance, complaint) in complaints {
            self.blame(span, instance, complaint, is_everywhere);
        }
    }

    fn blame(&self, span: Span, instance: Instance, mut complaint: Complaint, is_everywhere: bool) {
        let mentions = self.flows.callers(instance).map(|(mention, _)| mention);
        // The user's own file is nearer to the mistake than a module that it imports.
        let is_own = |mention: &TermId| {
            self.span(*mention).file == 0 || self.sources.file(self.span(*mention)).name == EXPRESSION
        };
        let has_own = self.flows.callers(instance).any(|(mention, _)| is_own(&mention));
        let is_everywhere = is_everywhere && (span.file == 0 || !has_own);
        let mut mentions =
            mentions.filter(|mention| if has_own { is_own(mention) } else { !self.is_standard(self.span(*mention)) });
        complaint.claim = complaint.claim.filter(|_| is_everywhere);
        let (mut at, mut notes) = (span, Vec::from_iter(complaint.help.take()));
        if let Some(mention) = (!is_everywhere).then(|| mentions.next()).flatten() {
            let Term::Global(def) = *self.term(mention) else { return };
            let (callee, name) = (&self.program.definitions[def], self.text(self.span(mention)));
            at = self.span(self.whole_call(mention));
            if self.is_standard(callee.span) {
                complaint.subject = format!("`{name}`");
                notes.push(format!("it is called as `{name}{}`", self.describer.parameters(def, self.sources)));
            } else {
                complaint.subject = format!("in this call of `{name}`, {}", complaint.subject);
                notes.push(format!("that is at {}", self.place(span)));
            }
        }
        let calls = Vec::from_iter(mentions.take(MAX_CALLS_SHOWN).map(|mention| self.place(self.span(mention))));
        notes.extend((!calls.is_empty()).then(|| format!("the call is at {}", calls.join(", from "))));
        self.warn(at, complaint.help((!notes.is_empty()).then(|| notes.join("; "))));
    }
}
