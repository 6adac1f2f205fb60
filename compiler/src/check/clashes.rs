//! Joins that are sure, or very likely, to be `top`.
//!
//! Two sides clash only where both have a value. Guards can keep them apart in ways that no check can follow, so one of the
//! two must have no guard.

use super::{Checker, Complaint};
use crate::constant::ConstId;
use crate::infer::{Atom, Detail};
use crate::kind::Type;
use crate::primitive::Primitive;
use crate::syntax::ast::{Pattern, PatternId};
use crate::term::written::{Arm, Form, Match};
use crate::term::{Term, TermId};
use crate::util::deeper;
use hashbrown::HashSet;

/// The most sides or arms that are compared with each other, and the most terms that are searched for a guard.
const MAX_SIDES: usize = 64;
const MAX_LOOKS: usize = 200;

impl Checker<'_> {
    pub(super) fn check_clashes(&self) {
        let matches = self.program.written.matches.iter().filter(|own| own.arms.len() > 1);
        let of_arms = HashSet::<_>::from_iter(matches.inspect(|own| self.check_arms(own)).map(|own| own.span));
        for (id, node) in self.program.terms.iter().enumerate() {
            match node.term {
                Term::Lub(ref sides) if !of_arms.contains(&node.span) => self.check_sides(TermId::new(id), sides),
                Term::For { .. } if !self.is_standard(node.span) => self.check_loop(TermId::new(id)),
                _ => {}
            }
        }
    }

    /// Whether nothing in the term is there to give `bot`.
    fn is_unguarded(&self, term: TermId) -> bool {
        self.has_no_guard(term, &mut HashSet::new())
    }

    fn has_no_guard(&self, term: TermId, seen: &mut HashSet<TermId>) -> bool {
        if !seen.insert(term) || seen.len() > MAX_LOOKS {
            return seen.len() <= MAX_LOOKS;
        }
        let mut has_none = |part: TermId| deeper(|| self.has_no_guard(part, seen));
        match *self.term(term) {
            Term::Const(_) | Term::Local(_) | Term::Lambda(_) | Term::Set(_) | Term::Input(_) | Term::Relation(..) => {
                true
            }
            Term::Bot | Term::Top | Term::Threshold { .. } | Term::For { .. } | Term::Bind { .. } => false,
            Term::Global(def) => has_none(self.program.definitions[def].body),
            Term::Lub(ref sides) => sides.iter().copied().any(has_none),
            Term::Choice(ref arms) => match arms[..] {
                [yes, no]
                    if let (
                        &Term::Threshold { symbol: ConstId::TRUE, body: yes, .. },
                        &Term::Threshold { symbol: ConstId::FALSE, body: no, .. },
                    ) = (self.term(yes), self.term(no)) =>
                {
                    has_none(yes) && has_none(no)
                }
                _ => false,
            },
            Term::Apply(..) => {
                let (mut head, mut arguments) = (term, Vec::new());
                while let Term::Apply(function, argument) = *self.term(head) {
                    arguments.push(argument);
                    head = function;
                }
                let Term::Global(def) = *self.term(head) else { return false };
                let into =
                    |body: TermId, _| if let Term::Lambda(own) = self.term(body) { Some(own.body) } else { None };
                let body = arguments.iter().try_fold(self.program.definitions[def].body, into);
                body.is_some_and(&mut has_none) && arguments.into_iter().all(has_none)
            }
            Term::Primitive(primitive, _) if primitive.is_ordering() && self.may_be_bound(term) => false,
            Term::Primitive(Primitive::Least | Primitive::Greatest, _) => false,
            ref strict => strict.children().into_iter().all(has_none),
        }
    }

    fn may_be_bound(&self, test: TermId) -> bool {
        self.describer.values(&self.flows.slots(test)).contains(&Atom::Detail(Detail::Holds))
    }

    /// Whether two values may be of one kind, all the way down.
    fn may_join(&self, lefts: &[Atom], rights: &[Atom], depth: usize) -> bool {
        let describer = &self.describer;
        let are_alike = |left: Atom, right: Atom| match (left.plain(), right.plain()) {
            _ if left.is_opaque() || right.is_opaque() => true,
            (Atom::Set { .. }, Atom::Set { .. }) | (Atom::Versioned(_), Atom::Versioned(_)) => true,
            (Atom::Closure(..) | Atom::Record { .. }, Atom::Closure(..) | Atom::Record { .. }) => true,
            (Atom::Bound { sense, number, .. }, Atom::Bound { sense: other, number: kind, .. }) => {
                (sense, number) == (other, kind)
            }
            (Atom::Symbol(_), Atom::Kind(Type::Symbol)) | (Atom::Kind(Type::Symbol), Atom::Symbol(_)) => true,
            (Atom::Pair(..), Atom::Pair(..)) => false,
            (left, right) => left == right,
        };
        let has_pair = |own: &[Atom]| own.iter().any(|atom| matches!(atom, Atom::Pair(..)));
        let are_open = |own: &[Atom]| {
            own.iter().any(|&atom| matches!(atom, Atom::Pair(a, b) if [a, b].iter().any(|&part| self.flows.atoms(part).contains(&Atom::Botv))))
        };
        lefts.is_empty()
            || rights.is_empty()
            || depth > 4
            || lefts.len() * rights.len() > MAX_SIDES * MAX_SIDES
            || lefts.iter().any(|&left| rights.iter().any(|&right| are_alike(left, right)))
            || has_pair(lefts) && has_pair(rights) && {
                let mut parts = describer.parts(lefts).into_iter().zip(describer.parts(rights));
                are_open(lefts) || are_open(rights) || parts.all(|(a, b)| self.may_join(&a, &b, depth + 1))
            }
    }

    /// Why two terms with these values clash, if they do.
    fn clash(
        &self,
        [left, right]: [TermId; 2],
        [lefts, rights]: [&[Atom]; 2],
    ) -> Option<(String, Option<&'static str>)> {
        let describer = &self.describer;
        let named = |term: TermId, values: &[Atom]| match *self.term(term) {
            Term::Const(constant) if !values.iter().any(|&atom| describer.is_list(atom)) => {
                format!("`{}`", self.program.constants.show(constant))
            }
            _ => describer.noun(values),
        };
        let both = || format!("{} and {}", named(left, lefts), named(right, rights));
        let are = |values: &[Atom], test: fn(&Atom) -> bool| !values.is_empty() && values.iter().all(test);
        if !self.may_join(lefts, rights, 0) {
            let has_set = [lefts, rights].iter().any(|own| are(own, |atom| matches!(atom, Atom::Set { .. })));
            return Some((both(), has_set.then_some("a set joins only with a set: write `{x}` for one element")));
        }
        if self.is_standard(self.span(left)) {
            return None;
        }
        let is_frozen = |own: &[Atom]| are(own, |atom| matches!(atom, Atom::Set { frozen: true, .. }));
        if (is_frozen(lefts) || is_frozen(rights))
            && [lefts, rights].iter().all(|own| !describer.elements(own).is_empty())
        {
            return Some((both(), Some("a frozen set cannot grow: join first, and freeze that")));
        }
        let is_one_value = |own: &[Atom]| match own {
            [Atom::Detail(Detail::Truth(true) | Detail::Holds), ..]
                if own.iter().all(|atom| matches!(atom, Atom::Detail(Detail::Truth(true) | Detail::Holds))) =>
            {
                Some(ConstId::TRUE)
            }
            [Atom::Detail(Detail::Truth(false))] => Some(ConstId::FALSE),
            [Atom::Symbol(symbol)] => Some(*symbol),
            _ => None,
        };
        let may_be_same = match (self.term(left), self.term(right)) {
            (Term::Const(a), Term::Const(b)) => a == b,
            (Term::Local(_), Term::Local(_)) => true,
            _ => {
                self.text(self.span(left)) == self.text(self.span(right))
                    || is_one_value(lefts).is_some() && is_one_value(lefts) == is_one_value(rights)
            }
        };
        (describer.are_plain_data(lefts) && describer.are_plain_data(rights) && !may_be_same).then(|| (both(), None))
    }

    fn check_sides(&self, lub: TermId, sides: &[TermId]) {
        let sides = &sides[..sides.len().min(MAX_SIDES)];
        // One side without a guard is enough to try the others on.
        let unguarded = std::cell::LazyCell::new(|| {
            sides
                .iter()
                .copied()
                .find(|&side| self.is_unguarded(side) && !matches!(self.term(side), Term::Const(ConstId::BOTV)))
        });
        self.judge(self.span(lub), self.flows.instances(lub), |instance| {
            let first = (*unguarded)?;
            let lefts = self.values_of(first, instance)?;
            sides.iter().filter(|&&side| side != first).find_map(|&other| {
                let (both, help) = self.clash([first, other], [&lefts, &self.values_of(other, instance)?])?;
                let help = help
                    .unwrap_or("different data have no join: collect them in a set, use a bound, or choose with `if`");
                let is_definition = self.text(self.span(lub)).chars().all(|c| c.is_alphanumeric() || c == '_');
                let subject =
                    if is_definition { format!("`{}`", self.text(self.span(lub))) } else { "this".to_owned() };
                let places = is_definition.then(|| {
                    format!(
                        "all its definitions are joined, here those at {} and {}; ",
                        self.place(self.span(first)),
                        self.place(self.span(other))
                    )
                });
                let complaint = Complaint::new(subject, format!("joins {both}, which is `top` unless they are equal"));
                Some(complaint.help(Some(format!("{}{help}", places.unwrap_or_default()))))
            })
        });
    }

    /// A big join of data over all the rows of a table.
    fn check_loop(&self, term: TermId) {
        let Term::For { set, mut body, .. } = *self.term(term) else { return };
        let mut bound = HashSet::new();
        loop {
            body = match *self.term(body) {
                Term::Let { local, body, .. } => {
                    bound.insert(local);
                    body
                }
                Term::LetPair { body, .. } => body,
                // Any other test may leave just one row.
                Term::Threshold { value, body, .. }
                    if matches!(self.term(value), Term::Primitive(Primitive::Condition, asked) if matches!(self.term(asked[0]), Term::Primitive(own, _) if own.is_ordering()))
                        && bound.len() < 3 =>
                {
                    body
                }
                _ => break,
            };
        }
        let varies = self.program.terms[body].free.iter().any(|local| bound.contains(local));
        if !varies || !self.is_many(set, 0) || !self.is_unguarded(body) {
            return;
        }
        self.judge(self.span(term), self.flows.instances(term), |instance| {
            let values = self.values_of(body, instance).filter(|values| self.describer.are_plain_data(values))?;
            let complaint = Complaint::new(
                "this `for`",
                format!("joins {} for each element, which is `top` unless all are equal", self.describer.noun(&values)),
            );
            Some(
                complaint.help(Some("to collect them, write `{ e | x in s }`; the module `set` has sums and extremes")),
            )
        });
    }

    /// Whether the set is there to have several elements. An input of one column may be just a parameter.
    fn is_many(&self, set: TermId, depth: usize) -> bool {
        match *self.term(set) {
            Term::Input(input) => self.program.inputs[input.index()].columns.len() > 1,
            Term::Primitive(primitive, _) => primitive == Primitive::Range,
            Term::Set(ref items) => items.len() > 1,
            Term::Global(def) => depth < 4 && self.is_many(self.program.definitions[def].body, depth + 1),
            _ => false,
        }
    }

    fn check_arms(&self, own: &Match) {
        if self.is_standard(own.span) {
            return;
        }
        let arms = &own.arms[own.arms.len().saturating_sub(MAX_SIDES)..];
        for (later, second) in arms.iter().enumerate() {
            let Some((first, (both, _))) =
                arms[..later].iter().find_map(|first| Some((first, self.clash_of_arms(first, second)?)))
            else {
                continue;
            };
            let (subject, help) = match own.form {
                Form::Function => (
                    "this clause",
                    "every clause that matches runs: tell them apart with `if`, or with `case` and `else`",
                ),
                _ => ("this arm", "every arm that matches runs: for all other values, write `else ->`"),
            };
            let predicate = format!(
                "also matches what the one at {} does, and {both} have no join",
                self.place(self.pattern_span(first.patterns[0]))
            );
            return self
                .warn(self.pattern_span(second.patterns[0]), Complaint::new(subject, predicate).help(Some(help)));
        }
    }

    fn clash_of_arms(&self, first: &Arm, second: &Arm) -> Option<(String, Option<&'static str>)> {
        let all = |test: &dyn Fn(PatternId, PatternId) -> bool| {
            first.patterns.iter().zip(&second.patterns).all(|(&a, &b)| test(a, b))
        };
        all(&|a, b| self.overlap(a, b, false)).then_some(())?;
        let bodies = [first.body?, second.body?];
        let takes_all = [all(&|a, b| self.overlap(a, b, true)), all(&|a, b| self.overlap(b, a, true))];
        let is_sure =
            |at: usize| takes_all[at] && !self.repeats_a_name([first, second][at]) && self.is_unguarded(bodies[at]);
        let are_constants = bodies.iter().all(|&body| matches!(self.term(body), Term::Const(_)));
        (is_sure(0) || is_sure(1) || are_constants && !self.repeats_a_name(first) && !self.repeats_a_name(second))
            .then_some(())?;
        let [lefts, rights] = bodies.map(|body| self.describer.values(&self.flows.slots(body)));
        self.clash(bodies, [&lefts, &rights])
    }

    /// Whether some value matches both patterns, or with `covers`, whether the first takes all that the second does.
    fn overlap(&self, a: PatternId, b: PatternId, covers: bool) -> bool {
        match (self.pattern(a), self.pattern(b)) {
            _ if self.is_catch_all(a) => true,
            _ if self.is_catch_all(b) => !covers,
            (Pattern::Literal(a), Pattern::Literal(b)) => a == b,
            (&Pattern::Pair(a, b), &Pattern::Pair(c, d)) => {
                deeper(|| self.overlap(a, c, covers) && self.overlap(b, d, covers))
            }
            _ => false,
        }
    }

    fn repeats_a_name(&self, arm: &Arm) -> bool {
        arm.patterns.iter().any(|&pattern| {
            let (mut seen, mut repeats) = (HashSet::new(), false);
            self.each_part(pattern, &[], &mut |part, _| {
                repeats |= matches!(*self.pattern(part), Pattern::Name(name) if !seen.insert(name));
            });
            repeats
        })
    }
}
