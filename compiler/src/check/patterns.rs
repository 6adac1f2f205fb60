//! Patterns that can never match.

use super::fit::{Fit, Fits};
use super::{Checker, Claim, Complaint};
use crate::constant::Constant;
use crate::infer::{Atom, Instance, Slot};
use crate::kind::Type;
use crate::source::Span;
use crate::syntax::ast::{Pattern, PatternId};
use crate::term::written::{Form, Match, Subject};
use crate::term::{Term, TermId};

/// One subject of a match.
pub struct Column<'a> {
    pub of: &'a Match,
    /// That of each arm.
    pub patterns: Vec<PatternId>,
    pub slots: Vec<(Instance, Slot)>,
    pub subject: Subject,
    /// What it is in any instance.
    pub values: Vec<Atom>,
}

impl Checker<'_> {
    pub(super) fn check_patterns(&self) {
        let takers = self.takers();
        for own in &self.program.written.matches {
            for (position, &subject) in own.subjects.iter().enumerate() {
                let patterns = Vec::from_iter(own.arms.iter().map(|arm| arm.patterns[position]));
                if self.is_full() || patterns.iter().all(|&pattern| self.is_catch_all(pattern)) {
                    continue;
                }
                let slots = match subject {
                    Subject::Local(local) => self.flows.local(local).to_vec(),
                    Subject::Term(term) => {
                        self.flows.instances(term).iter().copied().zip(self.flows.slots(term)).collect()
                    }
                };
                let values = self.describer.values(&Vec::from_iter(slots.iter().map(|&(_, slot)| slot)));
                let column = Column { of: own, patterns, slots, subject, values };
                let known = &mut Fits::new();
                if self.is_standard(own.span) {
                    self.check_kinds(&column, known);
                    continue;
                }
                if let Form::Generator(set) = own.form {
                    self.check_width(column.patterns[0], set);
                }
                self.check_parts(&column);
                self.check_kinds(&column, known);
                self.check_dead_arms(&column, known);
                self.check_cases(&column, &takers, known);
            }
        }
    }

    /// What a pattern takes, in words.
    fn wanted(&self, pattern: PatternId) -> String {
        match self.pattern(pattern) {
            _ if self.is_list_pattern(pattern) => "a list".to_owned(),
            Pattern::Record(_) => "a record".to_owned(),
            Pattern::Pair(..)
                if self.tag_of(pattern).is_none()
                    && self.components(pattern).iter().all(|&part| self.is_catch_all(part)) =>
            {
                format!("a tuple of {} parts", self.components(pattern).len())
            }
            _ => format!("`{:.60}`", self.text(self.pattern_span(pattern))),
        }
    }

    fn mismatch(&self, subject: &str, pattern: PatternId, values: &[Atom]) -> Complaint {
        let mut help = match (self.pattern(pattern), values[0]) {
            (_, Atom::Set { .. }) if self.is_list_pattern(pattern) => {
                Some("`elements (freeze s)` is the list of a set's elements".to_owned())
            }
            (_, Atom::Set { .. }) => Some("take its elements with a generator, as in `(x, y) in s`".to_owned()),
            (Pattern::Pair(..), Atom::Record { .. }) => {
                Some("a record's pattern names its fields, as in `{a, b = p}`".to_owned())
            }
            (Pattern::Record(_), Atom::Pair(..)) => {
                Some("the rows of `input r{…}` are records, and those of `input r(…)` tuples".to_owned())
            }
            (_, found) => self.general_mend(found),
        };
        self.each_part(pattern, values, &mut |part, values| {
            let Pattern::Literal(literal) = *self.pattern(part) else { return };
            let own = match self.program.kind_of(literal) {
                Type::Symbol => Atom::Symbol(literal),
                kind => Atom::Kind(kind),
            };
            if help.is_none() && values.iter().all(|value| value.scalar().is_some() && value.scalar() != own.scalar()) {
                help = self.conversion(values, &[own]).or_else(|| self.conversion(&[own], values));
            }
        });
        Complaint::needs(subject, &self.wanted(pattern), &self.describer.noun(values)).help(help)
    }

    /// Whether the term is one side of a `\/`, where another side may take over.
    pub(super) fn has_alternative(&self, term: TermId) -> bool {
        self.parents[term.index()].is_some_and(|parent| matches!(self.term(parent), Term::Lub(_)))
    }

    /// Whether the call that has made the instance is one side of a `\/`.
    pub(super) fn is_tentative(&self, instance: Instance) -> bool {
        self.flows.callers(instance).next().is_some_and(|(mention, _)| self.has_alternative(self.whole_call(mention)))
    }

    /// Warns where no value is even of the kind that some arm takes.
    fn check_kinds(&self, column: &Column<'_>, known: &mut Fits) {
        let (first, form) = (column.patterns[0], column.of.form);
        let (span, known) = (self.pattern_span(first), std::cell::RefCell::new(known));
        let instances = Vec::from_iter(column.slots.iter().map(|&(instance, _)| instance));
        let slots = hashbrown::HashMap::<Instance, Slot>::from_iter(column.slots.iter().copied());
        let is_query = |pattern: PatternId| matches!(self.pattern(pattern), Pattern::Literal(_));
        // A threshold query is there to wait.
        if form == (Form::Case { has_else: true }) || form == Form::Let && is_query(first) {
            return;
        }
        self.judge(span, &instances, |instance| {
            let values = self.values(slots[&instance]);
            let fits = |pattern| values.iter().any(|&atom| self.fit(pattern, atom, &mut known.borrow_mut()) != Fit::No);
            if values.is_empty() || column.patterns.iter().copied().any(fits) {
                return None;
            }
            let is_partial = match column.subject {
                Subject::Term(value) => self.parents[value.index()].is_some_and(|whole| self.has_alternative(whole)),
                Subject::Local(_) => self.is_tentative(instance) && !matches!(form, Form::Generator(_)),
            };
            if is_partial && !self.is_standard(span) {
                return None;
            }
            let complaint = self.mismatch("this pattern", first, &values);
            Some(if matches!(form, Form::Generator(_) | Form::Let) {
                complaint.claiming(Claim::NeverMatches(span))
            } else {
                complaint
            })
        });
    }

    /// Misspelt symbols and fields, and tuples that would take a list apart.
    fn check_parts(&self, column: &Column<'_>) {
        for &pattern in &column.patterns {
            self.each_part(pattern, &column.values, &mut |part, values| match self.pattern(part) {
                _ if values.is_empty() => {}
                &Pattern::Literal(symbol) if matches!(self.program.constants.get(symbol), Constant::Symbol(_)) => {
                    self.check_spelling(symbol, self.pattern_span(part), values)
                }
                Pattern::Record(fields) if values.iter().all(|atom| matches!(atom, Atom::Record { .. })) => {
                    let is_choice = column.patterns.len() > 1 || column.of.form == Form::Case { has_else: true };
                    for &(field, _) in fields.iter().filter(|_| !is_choice) {
                        let missing = self.field_symbol(field).and_then(|symbol| self.missing_field(values, symbol));
                        missing.into_iter().for_each(|complaint| self.warn(self.pattern_span(pattern), complaint));
                    }
                }
                &Pattern::Pair(first, _)
                    if matches!(self.pattern(first), Pattern::Name(_))
                        && values.iter().all(|&atom| self.describer.is_list(atom))
                        // The cell inside `x :: xs` is a pair too.
                        && self.text(self.pattern_span(part)).starts_with('(') =>
                {
                    let complaint = self.mismatch("this pattern", part, values);
                    self.warn(
                        self.pattern_span(part),
                        complaint.help(Some("a list's pattern is `[a, b]` or `x :: rest`")),
                    );
                }
                _ => {}
            });
        }
    }

    /// An arm for a case that never comes is usual. One that fails on the very case that it is for is not.
    fn check_dead_arms(&self, column: &Column<'_>, known: &mut Fits) {
        for &pattern in &column.patterns {
            let tag = self.tag_of(pattern);
            let is_meant = |atom: &Atom| match *self.pattern(pattern) {
                _ if atom.is_opaque() => true,
                Pattern::Literal(_) if tag.is_none() => column.of.form != Form::Let,
                Pattern::Literal(_) if column.values.iter().all(|&own| own == Atom::Kind(Type::Str)) => {
                    tag != self.program.null()
                }
                _ => tag.is_some() && !self.is_list_pattern(pattern) && self.describer.tag(*atom) == tag,
            };
            let meant = Vec::from_iter(column.values.iter().copied().filter(is_meant));
            let is_overloaded = tag.is_none() && meant.iter().any(|atom| atom.scalar().is_none());
            if !meant.is_empty()
                && !is_overloaded
                && meant.iter().all(|&atom| self.fit(pattern, atom, known) == Fit::No)
            {
                // Another arm may be for that form of the case.
                let is_taken = |atom: &Atom| {
                    tag.is_some()
                        && column
                            .patterns
                            .iter()
                            .any(|&other| self.tag_of(other) == tag && self.fit(other, *atom, known) != Fit::No)
                };
                if !meant.iter().any(is_taken) {
                    self.warn(self.pattern_span(pattern), self.mismatch("this pattern", pattern, &meant));
                }
            }
        }
    }

    /// A pattern with another number of parts than a table has columns. With too few it does match, which is seldom meant.
    fn check_width(&self, pattern: PatternId, set: TermId) {
        let (&Term::Global(def), parts) = (self.term(set), self.components(pattern)) else { return };
        let (definition, mut widths, mut columns) = (&self.program.definitions[def], Vec::new(), None);
        let mut pending = vec![definition.body];
        while let Some(term) = pending.pop() {
            match *self.term(term) {
                Term::Lub(ref sides) | Term::Choice(ref sides) => pending.extend(sides),
                Term::For { body, .. }
                | Term::Let { body, .. }
                | Term::LetPair { body, .. }
                | Term::Threshold { body, .. } => pending.push(body),
                Term::Set(ref items) => widths.extend(items.iter().take(8).map(|&item| self.written_width(item))),
                Term::Input(input)
                    if let own = &self.program.inputs[input.index()]
                        && own.given.is_none()
                        && own.fields.is_none() =>
                {
                    widths.push(own.columns.len());
                    columns = Some(Vec::from_iter(own.columns.iter().map(|(name, _)| name.as_str())).join(", "));
                }
                _ => widths.push(1),
            }
        }
        let Some(&width) = widths.first().filter(|&&first| widths.iter().all(|&own| own == first)) else { return };
        let last = self.text(self.pattern_span(parts[parts.len() - 1]));
        let takes_rest = width == 1
            || parts.len() < width && ["_", "rest", "row", "others"].contains(&last)
            || self.tag_of(pattern).is_some();
        if parts.len() == 1 || parts.len() == width || columns.is_none() && takes_rest {
            return;
        }
        let predicate = format!(
            "has {} parts, but `{}` has {width} column{}",
            parts.len(),
            definition.name,
            if width == 1 { "" } else { "s" }
        );
        let names = columns.map_or(String::new(), |columns| format!("the columns are ({columns}); "));
        let help = format!("{names}write `_` for one that you do not need");
        self.warn(self.pattern_span(pattern), Complaint::new("this pattern", predicate).help(Some(help)));
    }

    /// The parts of a tuple as it is written, so `(a, (b, c))` has two.
    fn written_width(&self, mut term: TermId) -> usize {
        let (span, mut width): (Span, _) = (self.span(term), 1);
        while let (&Term::Pair(_, rest), true) = (self.term(term), self.span(term) == span) {
            (term, width) = (rest, width + 1);
        }
        let is_flat = self.text(span).matches(['(', '[', ':']).count() == 1 || width > 1;
        let (&Term::Const(mut constant), true) = (self.term(term), self.span(term) == span && is_flat) else {
            return width;
        };
        while let Constant::Pair(_, rest) = *self.program.constants.get(constant) {
            (constant, width) = (rest, width + 1);
        }
        if self.text(span).starts_with('(') { width } else { 1 }
    }
}
