//! Misspelt symbols, and cases that no clause takes.
//!
//! A function may be partial on purpose, and flows are merged within an instance: an interpreter's `apply` seems to get every
//! kind of value. So a case that falls through is a mistake only if it looks misspelt, if nothing in the program knows it, or
//! if nothing near the function does and the flow is likely to be real.

use super::fit::{Fit, Fits};
use super::patterns::Column;
use super::{Checker, Complaint};
use crate::constant::ConstId;
use crate::infer::{Atom, Instance};
use crate::kind::Type;
use crate::primitive::Primitive;
use crate::source::Span;
use crate::term::written::{Form, Subject};
use crate::term::{DefId, Term};
use hashbrown::{HashMap, HashSet};

/// For each symbol, the definitions that test for it.
pub type Takers = HashMap<ConstId, HashSet<DefId>>;

/// Past this, the cases of one match are not each tried on each arm.
const MAX_TRIALS: usize = 100_000;

impl Checker<'_> {
    pub(super) fn takers(&self) -> Takers {
        let mut takers = Takers::new();
        for node in &self.program.terms {
            let constant = |term: &_| if let Term::Const(own) = *self.term(*term) { Some(own) } else { None };
            let tested = match &node.term {
                &Term::Threshold { symbol, .. } => Some(symbol),
                Term::Primitive(Primitive::Equal | Primitive::NotEqual, sides) => sides.iter().find_map(constant),
                _ => None,
            };
            if let Some(symbol) = tested.filter(|&own| self.program.kind_of(own) == Type::Symbol) {
                takers.entry(symbol).or_default().extend(self.owner(node.span));
            }
        }
        takers
    }

    fn places(&self, symbol: ConstId) -> &[Span] {
        self.program.written.symbols.get(&symbol).map_or(&[], Vec::as_slice)
    }

    /// Whether a symbol that is written just once is a slip for the other. Short names such as `'lt` and `'le` differ little anyway.
    fn is_slip(&self, written: ConstId, meant: ConstId) -> bool {
        let [a, b] = [written, meant].map(|symbol| self.describer.name(symbol).to_lowercase());
        let letters = |name: &str| std::collections::BinaryHeap::from_iter(name.chars()).into_sorted_vec();
        let is_numbered =
            a.trim_end_matches(|c: char| c.is_ascii_digit()) == b.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_near = match strsim::osa_distance(&a, &b) {
            0 => true,
            _ if is_numbered => false,
            1 => {
                a.len().max(b.len()) >= 4 && a.chars().next() == b.chars().next()
                    || a.len() > 2 && letters(&a) == letters(&b)
            }
            2 => a.len().min(b.len()) >= 6 && a.chars().take(2).eq(b.chars().take(2)),
            _ => false,
        };
        written != meant && self.places(written).len() == 1 && is_near
    }

    /// For a symbol that these values are tested for.
    pub(super) fn check_spelling(&self, symbol: ConstId, span: Span, values: &[Atom]) {
        let tags = Vec::from_iter(values.iter().filter_map(|&atom| self.describer.tag(atom.plain())));
        if tags.contains(&symbol) || self.places(symbol).len() != 1 || self.is_full() {
            return;
        }
        if let Some(&meant) = tags.iter().find(|&&tag| self.is_slip(symbol, tag)) {
            let [written, other] = [symbol, meant].map(|own| self.program.constants.show(own));
            let place = self.places(meant).first().map_or(String::new(), |&own| format!(", as at {}", self.place(own)));
            let complaint = Complaint::new(format!("`{written}`"), "never comes here");
            self.warn(span, complaint.help(Some(format!("did you mean `{other}`{place}?"))));
        }
    }

    pub(super) fn check_cases(&self, column: &Column<'_>, takers: &Takers, known: &mut Fits) {
        let tags = indexmap::IndexSet::<ConstId>::from_iter(column.patterns.iter().filter_map(|&own| self.tag_of(own)));
        if tags.is_empty() || column.values.len() * column.patterns.len() > MAX_TRIALS {
            return;
        }
        let span = self.pattern_span(column.patterns[0]);
        let what = match (column.of.form, self.owner(span)) {
            (Form::Function, Some(def)) if self.program.definitions[def].span == column.of.span => {
                format!("no clause of `{}`", self.program.definitions[def].name)
            }
            _ => "no pattern here".to_owned(),
        };
        let mut slips = HashSet::new();
        for tag in column.values.iter().filter_map(|&atom| self.describer.tag(atom)).filter(|tag| !tags.contains(tag)) {
            if let Some(&meant) = tags.iter().find(|&&own| !self.is_full() && self.is_slip(tag, own)) {
                let [written, other] = [tag, meant].map(|own| self.program.constants.show(own));
                let complaint =
                    Complaint::new(format!("`{written}`"), format!("is taken by {}", what.trim_end_matches(" here")));
                let help = format!("did you mean `{other}`, which is tried at {}?", self.place(span));
                // If the pattern's symbol is as rare, the warning there names this place.
                if self.places(meant).len() > 1 {
                    self.warn(self.places(tag)[0], complaint.help(Some(help)));
                }
                slips.insert(tag);
            }
        }
        if !matches!(column.of.form, Form::Function | Form::Case { has_else: false })
            || !slips.is_empty()
            || self.gives_lattice(column)
        {
            return;
        }
        for &(instance, slot) in column.slots.iter().filter(|&&(instance, _)| !self.is_tentative(instance)) {
            let values = self.values(slot);
            let mut best = |atom: Atom| column.patterns.iter().map(|&own| self.fit(own, atom, known)).max();
            let fits = Vec::from_iter(values.iter().map(|&atom| best(atom)));
            let takes_none = fits.iter().all(|&fit| fit != Some(Fit::Maybe));
            // Where all are of another kind, that has been told.
            let is_told = fits.iter().all(|&fit| fit == Some(Fit::No));
            let is_lost = |&(&atom, fit): &(&Atom, Option<Fit>)| match self.describer.tag(atom) {
                _ if fit == Some(Fit::Maybe) || is_told || self.describer.is_list(atom) && !takes_none => false,
                Some(_) if self.describer.is_list(atom) => self.is_written_list(column, instance),
                Some(tag) if tags.contains(&tag) => fit == Some(Fit::No) && self.calls_itself(span),
                Some(tag) => (tags.len() > 1 || takes_none) && self.is_forgotten(tag, column, instance, takers),
                None => {
                    tags.len() > 1
                        && !column.patterns.iter().any(|&own| self.is_list_pattern(own))
                        && self.calls_itself(span)
                        && self.is_parameter(column)
                }
            };
            let Some((&lost, _)) = values.iter().zip(fits.iter().copied()).find(is_lost) else { continue };
            let shown = self.describer.shown(&[lost]);
            let made = self
                .describer
                .tag(lost)
                .filter(|_| !self.describer.is_list(lost))
                .and_then(|tag| self.places(tag).last());
            let origin = made.copied().or(self.flows.callers(instance).next().map(|(mention, _)| self.span(mention)));
            let help = format!(
                "so the result is `bot`{}",
                origin.map_or(String::new(), |own| format!("; see {}", self.place(own)))
            );
            return self.warn(span, Complaint::new(what, format!("takes `{shown}`")).help(Some(help)));
        }
    }

    /// Then a case without a clause adds nothing, which may be just right.
    fn gives_lattice(&self, column: &Column<'_>) -> bool {
        let slots =
            Vec::from_iter(column.of.arms.iter().filter_map(|arm| arm.body).flat_map(|body| self.flows.slots(body)));
        let grows = |atom: &Atom| matches!(atom, Atom::Set { .. } | Atom::Bound { .. } | Atom::Kind(Type::Ordered));
        let results = self.describer.values(&slots);
        results.iter().any(grows)
            || !results.is_empty()
                && results.iter().all(|&atom| atom == Atom::Detail(crate::infer::Detail::Truth(true)))
    }

    fn is_written_list(&self, column: &Column<'_>, instance: Instance) -> bool {
        let call = self.flows.callers(instance).next().map(|(mention, _)| self.span(self.whole_call(mention)));
        self.is_parameter(column) && call.is_some_and(|call| self.text(call).contains("[]"))
    }

    fn calls_itself(&self, span: Span) -> bool {
        self.owner(span).is_some_and(|def| self.program.recursion.mentions[def.index()].contains(&def.index()))
    }

    /// Whether the subject is an argument as it came, and no result of a call.
    fn is_parameter(&self, column: &Column<'_>) -> bool {
        let Subject::Local(_) = column.subject else { return false };
        let head =
            self.text(column.of.span).strip_prefix("case").and_then(|rest| rest.split(" of").next()).map(str::trim);
        let parameters =
            self.owner(column.of.span).map(|def| self.describer.parameters(def, self.sources)).unwrap_or_default();
        column.of.form == Form::Function
            || head.is_some_and(|name| parameters.split_whitespace().any(|own| own == name))
    }

    fn is_forgotten(&self, tag: ConstId, column: &Column<'_>, instance: Instance, takers: &Takers) -> bool {
        let (program, span) = (self.program, column.of.span);
        let is_recursive = |def: DefId| program.recursion.recursive[program.definitions[def].body.index()];
        let is_in_recursion = |span: Span| self.owner(span).is_some_and(is_recursive);
        let Some(others) = takers.get(&tag) else {
            return !self.places(tag).is_empty() && !self.places(tag).iter().any(|&own| is_in_recursion(own));
        };
        let Some(own) = self.owner(span) else { return false };
        let mentions = |user: DefId, used: DefId| program.recursion.mentions[user.index()].contains(&used.index());
        let callers =
            Vec::from_iter(self.flows.callers(instance).filter_map(|(mention, _)| self.owner(self.span(mention))));
        let is_function = |def: DefId| matches!(self.term(program.definitions[def].body), Term::Lambda(_));
        let is_near = |&other: &DefId| {
            let shares_caller =
                callers.iter().any(|&caller| caller == other || is_function(caller) && mentions(caller, other));
            other == own || mentions(own, other) || shares_caller
        };
        let is_real = self.calls_itself(span) || !is_recursive(own) && !callers.iter().copied().any(is_recursive);
        is_real && self.is_parameter(column) && !others.iter().any(is_near)
    }
}
