//! Comparisons that can never hold or never answer, and conditions that can never be false.

use super::describe::without_empty_sums;
use super::{Checker, Claim, Complaint};
use crate::constant::{ConstId, Constant};
use crate::infer::{Atom, Detail, Instance};
use crate::kind::Type;
use crate::primitive::Primitive::*;
use crate::term::{Term, TermId};

/// How many parts of two values are compared before they pass for alike.
const MAX_LOOKS: usize = 200;

impl Checker<'_> {
    pub(super) fn check_comparison(&self, term: TermId) {
        let Term::Primitive(primitive @ (Equal | NotEqual | Member), ref sides) = *self.term(term) else { return };
        let (span, instances) = (self.span(term), self.flows.instances(term));
        let subject = match primitive {
            Member => "`member`".to_owned(),
            _ if self.span(sides[1]) == span => format!("the repeated name `{}`", self.text(span)),
            _ => format!("`{}`", primitive.name()),
        };
        self.judge(span, instances, |instance| {
            let (lefts, mut rights) = (self.values_of(sides[0], instance)?, self.values_of(sides[1], instance)?);
            if primitive == Member {
                rights.iter().all(|atom| matches!(atom, Atom::Set { .. })).then_some(())?;
                rights = self.describer.elements(&rights);
            }
            let compared = [&lefts, &rights].into_iter().take(if primitive == Member { 1 } else { 2 });
            if let Some(part) = compared.into_iter().find_map(|own| self.describer.growing_part(own)) {
                let help = self.general_mend(part).unwrap_or_else(|| match part {
                    Atom::Kind(Type::Ordered) => {
                        "an ordered symbol can still rise: ask with a pattern, or freeze it".to_owned()
                    }
                    _ => "freeze it first; to ask whether a set is empty, `size (freeze s) == 0`".to_owned(),
                });
                let predicate = format!("never answers: it waits for data, and gets {}", self.describer.noun(&[part]));
                return Some(Complaint::new(&subject, predicate).help(Some(help)).claiming(Claim::HasNoValue(term)));
            }
            if self.may_be_equal(&without_empty_sums(&lefts), &without_empty_sums(&rights), &mut { MAX_LOOKS }) {
                let start = self.stray_argument(instance, &lefts, &rights).filter(|_| self.span(sides[1]) == span)?;
                rights = vec![start];
            }
            // A function that is written for any value may well test it for `'none`.
            let is_general = self.flows.callers(instance).next().is_some() || self.program.is_query;
            let [left, right] = [&lefts, &rights].map(|own| own.iter().all(|&atom| self.describer.tag(atom).is_some()));
            let has_strings = lefts.iter().chain(&rights).any(|&atom| atom == Atom::Kind(Type::Str));
            let is_null = |own: &[Atom]| self.program.null().is_some_and(|null| own == [Atom::Symbol(null)]);
            if is_general && left != right && (!has_strings || is_null(&lefts) || is_null(&rights)) {
                return None;
            }
            let [found, wanted] = [&lefts, &rights].map(|own| self.describer.noun(own));
            let complaint = Complaint::new(&subject, format!("compares {found} with {wanted}, which never match"));
            let complaint = complaint.help(self.conversion(&lefts, &rights).or(self.conversion(&rights, &lefts)));
            let is_sure = primitive != Member && self.are_apart_for_sure(&lefts, &self.values_of(sides[1], instance)?);
            Some(if is_sure { complaint.claiming(Claim::IsNever(primitive != NotEqual, term)) } else { complaint })
        });
        for (literal, other) in [(sides[0], sides[1]), (sides[1], sides[0])] {
            if let Term::Const(symbol) = *self.term(literal)
                && matches!(self.program.constants.get(symbol), Constant::Symbol(_))
            {
                let values = self.describer.values(&self.flows.slots(other));
                let values = if primitive == Member { self.describer.elements(&values) } else { values };
                self.check_spelling(symbol, self.span(literal), &values);
            }
        }
    }

    /// A search goes on with what it finds, so its variable seems to be of the right kind even where its first value is not.
    fn stray_argument(&self, instance: Instance, column: &[Atom], sought: &[Atom]) -> Option<Atom> {
        let (&[held], (mention, outer)) = (column, self.flows.callers(instance).next()?) else { return None };
        let (mut call, mut arguments) = (self.whole_call(mention), Vec::new());
        while let Term::Apply(function, argument) = *self.term(call) {
            arguments.extend(self.values_of(argument, outer).filter(|own| own.len() == 1).into_iter().flatten());
            call = function;
        }
        let is_plain = |atom: &Atom| matches!(atom, Atom::Kind(Type::Int | Type::Float | Type::Str));
        (is_plain(&held) && !arguments.contains(&held)).then_some(())?;
        arguments.into_iter().find(|own| is_plain(own) && sought.contains(own))
    }

    fn are_apart_for_sure(&self, lefts: &[Atom], rights: &[Atom]) -> bool {
        let is_scalar = |own: &[Atom]| own.iter().all(|atom| atom.scalar().is_some());
        (is_scalar(lefts) || is_scalar(rights)) && !self.may_be_equal(lefts, rights, &mut { MAX_LOOKS })
    }

    /// How to make values of the first kind from those of the second.
    pub(super) fn conversion(&self, lefts: &[Atom], rights: &[Atom]) -> Option<String> {
        let mend = match (*lefts.first()?, rights.first()?.plain()) {
            (Atom::Detail(Detail::Time(_)), Atom::Kind(Type::Str)) => "`time.date` and `time.timestamp` read a text",
            (_, Atom::Symbol(symbol)) if Some(symbol) == self.program.null() => {
                "only a column with `?` after its type can be empty"
            }
            (Atom::Symbol(_), Atom::Kind(Type::Str)) => {
                "a symbol is written `'name`, and a string `\"name\"`; files hold strings"
            }
            (Atom::Kind(Type::Float), Atom::Kind(Type::Int)) => {
                "ints and floats never mix: write `2.0` for `2`, or convert with `to_float`"
            }
            (Atom::Kind(Type::Int | Type::Float), Atom::Kind(Type::Str)) => {
                "are two columns mixed up? Otherwise, convert with `to_int`, `to_float` or `to_string`"
            }
            (Atom::Pair(..), _) => {
                "a tuple needs a part for each column, and the last part of a pattern takes all that is left"
            }
            _ => return None,
        };
        Some(mend.to_owned())
    }

    /// By their kinds and widths. All symbols and tags count as one kind.
    fn may_be_equal(&self, lefts: &[Atom], rights: &[Atom], room: &mut usize) -> bool {
        let describer = &self.describer;
        if lefts.is_empty()
            || rights.is_empty()
            || *room == 0
            || lefts.iter().chain(rights).any(|atom| atom.is_opaque())
        {
            return true;
        }
        *room -= 1;
        let both = |test: &dyn Fn(Atom) -> bool| [lefts, rights].iter().all(|own| own.iter().any(|&atom| test(atom)));
        let is_symbolic = |atom: Atom| {
            describer.tag(atom.plain()).is_some() && !describer.is_list(atom)
                || matches!(atom, Atom::Kind(Type::Symbol | Type::Ordered))
        };
        let mut parts = |[a, b]: [Vec<Atom>; 2]| self.may_be_equal(&a, &b, room);
        [Type::Int, Type::Float, Type::Str, Type::Bool]
            .into_iter()
            .any(|kind| both(&|atom| atom.plain() == Atom::Kind(kind)))
            || both(&is_symbolic)
            || both(&|atom| matches!(atom, Atom::Bound { .. }))
            || both(&|atom| describer.is_list(atom))
            || both(&|atom| matches!(atom, Atom::Set { .. }))
                && parts([lefts, rights].map(|own| describer.elements(own)))
            || both(&|atom| matches!(atom, Atom::Record { .. }))
            || both(&|atom| matches!(atom, Atom::Pair(..)))
                && describer.parts(lefts).into_iter().zip(describer.parts(rights)).all(|(a, b)| parts([a, b]))
    }

    pub(super) fn check_alternatives(&self) {
        let nots = (0..self.program.terms.len())
            .map(TermId::new)
            .filter(|&term| matches!(self.term(term), Term::Primitive(Not, _)));
        let nots = nots.map(|term| (term, "`not` of it is never true"));
        for (test, loss) in self.program.written.alternatives.iter().copied().chain(nots) {
            let (Term::Primitive(_, asked), false) = (self.term(test), self.is_standard(self.span(test))) else {
                continue;
            };
            self.judge(self.span(test), self.flows.instances(test), |instance| {
                (self.values_of(asked[0], instance)? == [Atom::Detail(Detail::Holds)]).then_some(())?;
                let complaint = Complaint::new("this test", format!("is `true` or waits, so {loss}"));
                let help = "a bound or a set can still grow: freeze it, and ask with `bound`, `size` or `member`";
                Some(complaint.help(Some(help)).claiming(Claim::IsNever(false, asked[0])))
            });
        }
        for (id, node) in self.program.terms.iter().enumerate() {
            let Term::Primitive(primitive, ref operands) = node.term else { continue };
            let is_false = |term: TermId| matches!(self.term(term), Term::Const(ConstId::FALSE));
            self.judge(node.span, self.flows.instances(TermId::new(id)), |instance| {
                let values = || self.values_of(operands[0], instance);
                match primitive {
                    Equal if is_false(operands[1]) && values()? == [Atom::Detail(Detail::Holds)] => {
                        Some(Complaint::new("this test", "is `true` or waits, so it never equals `false`"))
                    }
                    Datum => {
                        let found = self.describer.noun(&[self.describer.growing_part(&values()?)?]);
                        let complaint = Complaint::new(
                            "the `else` arm",
                            format!("never runs: it waits for data, and gets {found}"),
                        );
                        Some(
                            complaint.help(Some("freeze the value first")).claiming(Claim::HasNoValue(TermId::new(id))),
                        )
                    }
                    _ => None,
                }
            });
        }
    }
}
