//! How well values fit a pattern.

use super::Checker;
use crate::constant::{ConstId, Constant};
use crate::infer::{Atom, Detail, Slot};
use crate::kind::Type;
use crate::syntax::ast::{Name, Pattern, PatternId};
use crate::util::deeper;
use hashbrown::HashMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// The value is of another kind or width.
    No,
    /// It is another case of what may be the same type: another symbol, or a tuple with another tag.
    OtherCase,
    Maybe,
}

/// The best fit of each pattern and slot so far.
pub type Fits = HashMap<(PatternId, Slot), Fit>;

fn is_list_tag(tag: ConstId) -> bool {
    tag == ConstId::CONS || tag == ConstId::NIL
}

impl Checker<'_> {
    pub(super) fn pattern(&self, pattern: PatternId) -> &Pattern {
        &self.program.written.patterns[pattern].0
    }

    pub(super) fn pattern_span(&self, pattern: PatternId) -> crate::source::Span {
        self.program.written.patterns[pattern].1
    }

    pub(super) fn is_catch_all(&self, pattern: PatternId) -> bool {
        matches!(self.pattern(pattern), Pattern::Wildcard | Pattern::Name(_))
    }

    /// The symbol that a pattern is, or starts with.
    pub(super) fn tag_of(&self, pattern: PatternId) -> Option<ConstId> {
        let first = if let Pattern::Pair(first, _) = *self.pattern(pattern) { first } else { pattern };
        let Pattern::Literal(tag) = *self.pattern(first) else { return None };
        (self.program.kind_of(tag) == Type::Symbol).then_some(tag)
    }

    pub(super) fn is_list_pattern(&self, pattern: PatternId) -> bool {
        self.tag_of(pattern).is_some_and(is_list_tag)
    }

    /// The parts of a tuple, or else the pattern alone.
    pub(super) fn components(&self, mut pattern: PatternId) -> Vec<PatternId> {
        let mut parts = Vec::new();
        while let (&Pattern::Pair(first, second), false) = (self.pattern(pattern), self.is_list_pattern(pattern)) {
            parts.push(first);
            pattern = second;
        }
        parts.push(pattern);
        parts
    }

    pub(super) fn field_symbol(&self, field: Name) -> Option<ConstId> {
        let name = self.program.written.names.resolve(&field.text);
        self.program.constants.find(&Constant::Symbol(format!("'{name}").into()))
    }

    /// For a part of a value. A `botv` there may be filled in by another value that it is joined with.
    fn fit_of_part(&self, pattern: PatternId, slot: Slot, known: &mut Fits) -> Fit {
        if let Some(&fit) = known.get(&(pattern, slot)) {
            return fit;
        }
        let is_open = |atom: Atom| matches!(atom, Atom::Botv | Atom::Record { frozen: false, .. });
        let each = |&atom: &Atom| if is_open(atom) { Fit::Maybe } else { deeper(|| self.fit(pattern, atom, known)) };
        let fit = self.flows.atoms(slot).iter().map(each).max().unwrap_or(Fit::Maybe);
        known.insert((pattern, slot), fit);
        fit
    }

    pub(super) fn fit(&self, pattern: PatternId, atom: Atom, known: &mut Fits) -> Fit {
        let is_tagged = |tag: Option<ConstId>| tag.is_some_and(|tag| !is_list_tag(tag));
        match (self.pattern(pattern), atom.plain()) {
            _ if self.is_catch_all(pattern) || atom.is_opaque() => Fit::Maybe,
            (&Pattern::Literal(literal), own) if own.scalar().is_some() || own == Atom::Kind(Type::Ordered) => {
                let is_symbol = |kind: Type| matches!(kind, Type::Symbol | Type::Ordered);
                let (wanted, found) = (self.program.kind_of(literal), own.scalar().unwrap_or(Type::Ordered));
                match (atom, own) {
                    (Atom::Detail(Detail::Holds), _) if literal == ConstId::FALSE => Fit::OtherCase,
                    (_, Atom::Symbol(symbol)) if symbol == literal => Fit::Maybe,
                    (_, Atom::Kind(kind)) if kind == wanted => Fit::Maybe,
                    _ if is_symbol(wanted) && is_symbol(found) => Fit::OtherCase,
                    _ => Fit::No,
                }
            }
            (&Pattern::Pair(first, second), Atom::Pair(left, right)) => {
                let head = self.fit_of_part(first, left, known);
                match self.tag_of(pattern) {
                    Some(tag) if head == Fit::OtherCase => {
                        if is_list_tag(tag) == self.describer.is_list(atom) {
                            head
                        } else {
                            Fit::No
                        }
                    }
                    _ if head == Fit::No => head,
                    _ => head.min(self.fit_of_part(second, right, known)),
                }
            }
            (Pattern::Record(_), Atom::Closure(..) | Atom::Record { frozen: false, .. }) => Fit::Maybe,
            (Pattern::Record(fields), Atom::Record { .. }) => {
                let each = |&(field, part): &(Name, PatternId)| {
                    let own = self.flows.fields(atom).iter().find(|(name, _)| Some(*name) == self.field_symbol(field));
                    own.map_or(Fit::No, |&(_, slot)| self.fit_of_part(part, slot, known))
                };
                fields.iter().map(each).min().unwrap_or(Fit::Maybe)
            }
            (_, own) if is_tagged(self.tag_of(pattern)) && is_tagged(self.describer.tag(own)) => {
                if self.tag_of(pattern) == self.describer.tag(own) { Fit::No } else { Fit::OtherCase }
            }
            _ => Fit::No,
        }
    }

    /// Visits the pattern and its parts, each with the values that can come to it.
    pub(super) fn each_part(&self, pattern: PatternId, values: &[Atom], visit: &mut dyn FnMut(PatternId, &[Atom])) {
        visit(pattern, values);
        match self.pattern(pattern) {
            &Pattern::Pair(first, second) => {
                let tag = self.tag_of(pattern);
                let has_tag =
                    |atom: &Atom| tag.is_none() || self.describer.tag(*atom).is_none_or(|own| Some(own) == tag);
                let is_vague = values.iter().any(|atom| atom.is_opaque());
                let [mut firsts, _] = self.describer.parts(values);
                let [_, mut seconds] = self.describer.parts(&Vec::from_iter(values.iter().copied().filter(has_tag)));
                [&mut firsts, &mut seconds].into_iter().for_each(|own| own.extend(is_vague.then_some(Atom::DATA)));
                deeper(|| self.each_part(first, &firsts, visit));
                deeper(|| self.each_part(second, &seconds, visit));
            }
            Pattern::Record(fields) => {
                let known = self.describer.fields(values);
                for &(field, part) in fields {
                    let slots = self.field_symbol(field).and_then(|name| known.get(&name));
                    deeper(|| self.each_part(part, &self.describer.values(slots.map_or(&[], Vec::as_slice)), visit));
                }
            }
            _ => {}
        }
    }
}
