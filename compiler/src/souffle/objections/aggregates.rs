//! Terms that Soufflé cannot schedule: aggregates that seem to wait for each other, and a counter in a fact.

use super::{Objections, conjuncts, variables};
use crate::souffle::syntax::ast::{Body, Builtin, Clause, Form, Term, Test};
use crate::source::Span;
use hashbrown::HashSet;

/// Each is compared with each.
const MAX_AGGREGATES: usize = 100;

/// An aggregate, read without the rest of its clause.
struct Alone<'a> {
    span: Span,
    /// The variables that are arguments of its atoms, and those that it only compares.
    gives: HashSet<&'a str>,
    needs: HashSet<&'a str>,
}

pub fn check(clause: &Clause, found: &mut Objections) {
    if conjuncts(&clause.body).next().is_none() {
        let terms = clause.heads.iter().flat_map(|head| &head.arguments).flat_map(Term::subterms);
        for counter in terms.filter(|term| matches!(term.form, Form::Call(Builtin::Counter, _))) {
            found.add(counter.span, "a fact cannot have `autoinc`");
        }
    }
    let all: Vec<Alone<'_>> = conjuncts(&clause.body).filter_map(alone).take(MAX_AGGREGATES).collect();
    let waits = |a: &Alone<'_>, b: &Alone<'_>| !a.needs.is_disjoint(&b.gives);
    for aggregate in all.iter().filter(|a| all.iter().any(|b| waits(a, b) && waits(b, a))) {
        found.add(aggregate.span, "two aggregates each compare a variable that an atom of the other has");
    }
}

fn alone(literal: &Body) -> Option<Alone<'_>> {
    let Body::Test(_, sides, span) = literal else { return None };
    let body =
        sides.iter().find_map(|side| if let Form::Aggregate(.., body) = &side.form { Some(body) } else { None })?;
    let (mut gives, mut needs, mut may_give) = (HashSet::new(), HashSet::new(), Vec::from_iter(&sides[..]));
    for part in conjuncts(body) {
        match part {
            Body::Atom(atom) => {
                gives.extend(atom.arguments.iter().filter_map(Term::variable));
                may_give.extend(&atom.arguments);
            }
            Body::Test(Test::Equal, sides, _) => may_give.extend(&sides[..]),
            Body::Test(_, sides, _) => needs.extend(variables(&sides[..])),
            _ => {}
        }
    }
    variables(may_give).for_each(|name| _ = needs.remove(name));
    Some(Alone { span: *span, gives, needs })
}
